"""Deblur's default: TV on the luma, refined by the patch filter, with the chroma following the luma."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np

from tvstudio.engine.protocol.stages import Filter, FinalSolve, PixelMap, Sketch, Stage, Stages
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.blur.noise import clipped
from tvstudio.estimate.noise.model import NoiseModel
from tvstudio.filters.deconvolution import Deconvolution, coloured, luma_and_chroma, with_detail, with_flux_of
from tvstudio.filters.patches.collaborative import filter_patches
from tvstudio.tasks.deblur import wrapped
from tvstudio.tasks.deblur.highlights import separate_bright_sources
from tvstudio.tasks.deblur.measure import BlurEvidence
from tvstudio.tasks.deblur.setup import LIMIT, SETTLED, BlurDomain, Setup

Planes = Generator[Stage, Any, np.ndarray]  #: Stages that end in a planar frame.

# The figures below did best on crops of six photographs under shake, disks and Gaussians, at 0.3 to 3 % noise.
# The change per iteration, as a fraction of the range, below which the refinement gains nothing.
_ROUGHLY_SETTLED = 1e-3
# Half-quadratic splitting. In each round the filter's σ is the first number times the geometric mean of the noise
# and `_USUAL_NOISE`; the second, times the noise's variance over the filter's, couples the result to the last one.
_ONE_ROUND, _TWO_ROUNDS = ((4.0, 0.22),), ((5.0, 0.33), (3.0, 0.25))
_USUAL_NOISE = 0.01
# Up to this width of PSF, in pixels, the second round is left out: it adds 0.1 dB, for half as much time again.
_WIDE = 9
_LAST_COUPLING = 0.35  # A last step gives back the texture that the blur passed and the filter took.
# A typical regularisation of the Wiener filter. In a noisier picture the last step would give back mostly noise.
_USUAL_SMOOTHNESS = 0.01
# The fraction of white that is added to linear RGB before encoding it, since shadows beside an edge hold the noise of
# its bright side.
_LIFT = 0.02
_COUNTS_LIFT = 0.3  # The fraction of the mean that is likewise added to counts before their root is taken.
# A factor on the filter's σ in linear RGB, where the encoding curve is flatter and the filter does more.
_IN_LINEAR_RGB = 0.65
# A factor on the Wiener filter's regularisation of chroma, since the guided filter smooths again.
_CHROMA_SMOOTHNESS = 0.6
# A camera's colour noise is coarse, and passes for scene. So the chroma's gradient is believed only up to this fraction
# of the luma's, and up to what a colourful photograph has.
_CHROMA_SLOPE, _STEEPEST_CHROMA = 0.63, 0.08
_GUIDE_NOISE = 2.0  # The guided filter's noise level, in the same terms as the patch filter's σ.
_CHROMA_COUPLING = 0.3

_FLUX_REACH = 4  # Flux is conserved within squares of this many PSF widths across.
_PLASTIC = 1.324717957244746  # The plastic number, whose powers spread dithering thresholds most evenly over a plane.


class Automatic:
    """The stages of the automatic model on one block.

    Arrays are planar, and hold values in the domain in which the blur acted.
    """

    def __init__(self, source: SourceImage, setup: Setup) -> None:
        self._source, self._setup, self._evidence = source, setup, setup.evidence
        self._linear = Deconvolution(setup.blur.psf, source.box.shape, source.missing)

    def stages(self) -> Stages:
        arguments = self._source, self._evidence, self._setup.domain, self._setup.blur.psf.tolist()
        if (self._evidence.highlights or self._evidence.top < 1) and not _without_bright_sources.has(*arguments):
            yield Sketch(self._sketch)
        self._observed, self._bright_sources = _without_bright_sources(*arguments)
        planes = np.moveaxis(self._observed, 2, 0)
        if not self._is_refined():
            sharp = (yield from self._tv(planes, lambda frame: frame, SETTLED))[self._linear.frame]
        elif self._evidence.chroma and self._setup.mask is None:  # One slice of a stack may have holes.
            sharp = yield from self._luma_then_chroma(luma_and_chroma(self._observed))
        else:
            sharp = yield from self._refined(planes, lambda frame: frame)
        pixels = self._shown(self._with_observed_flux(sharp, planes) if self._setup.nonnegative else sharp)
        return self._dithered(pixels) if self._setup.measured.dithers else pixels

    def _sketch(self) -> np.ndarray:
        """A quick Wiener deconvolution, which follows a slider while the bright sources are being separated."""
        setup = self._setup
        observed = np.moveaxis(setup.domain.of(self._source.pixels), 2, 0)
        sharp = self._linear.wiener(observed, setup.measured.choice.smoothness * setup.strength)[self._linear.frame]
        return setup.to_pixels(np.moveaxis(sharp, 0, 2))

    def _is_refined(self) -> bool:
        """Whether the patch filter refines the TV result.

        Specks would pass through its steps towards the data, and beads are gathered best by TV alone.
        """
        return self._evidence.kind == "gaussian" or (self._evidence.kind == "poisson" and not self._evidence.sparse)

    def _shown(self, frame: np.ndarray) -> np.ndarray:
        picture = np.moveaxis(frame, 0, 2)
        return self._setup.to_pixels(picture if self._bright_sources is None else picture + self._bright_sources)

    def _tv(self, planes: np.ndarray, whole: Callable[[np.ndarray], np.ndarray], settle: float) -> Planes:
        """Deblur `planes` by TV, and return the scene with its margins.

        `whole` makes all channels of a frame of `planes`.
        """
        setup, evidence, luma = self._setup, self._evidence, len(planes) < self._observed.shape[2]
        scaling = "the scaling that keeps the light" if setup.nonnegative else None
        options, observed = {"settle": settle * evidence.top, "max_iter": LIMIT}, setup.observed
        observed = f"the luma of {observed or 'the picture'}" if luma else observed
        frame: Any = ...
        if wraps := wrapped.suits(self._source, setup):
            problem, quick = wrapped.posed(planes, setup, self._linear)
            frame, options = self._linear.frame, options | quick
            observed = f"{observed or 'the picture'}, continued beyond the tile"
        else:
            problem = setup.problem(np.moveaxis(planes, 0, 2))
        scene = yield FinalSolve(
            "tv", problem, lambda u: self._shown(whole(np.moveaxis(u, 2, 0)[frame])), start=setup.start,
            options=options, gives_scene=True, uncovered="the patch filter" if self._is_refined() else scaling,
            observed=observed,
        )  # fmt: skip
        if wraps:
            wrapped.mend_edges(scene := self._linear.scene_of(scene), planes, self._source, setup)
        if setup.blur.border == "unknown":
            return scene
        return np.pad(
            scene, ((0, 0), *self._linear.margins), "wrap" if setup.blur.border == "periodic" else "symmetric"
        )

    def _luma_then_chroma(self, planes: np.ndarray) -> Planes:
        """Deblur luma and chroma separately.

        The chroma gets a Wiener filter, and then takes its edges from the luma.
        """
        linear, measured, strength = self._linear, self._setup.measured, self._setup.strength
        assert measured.chroma
        least = (measured.choice.sigma / min(_CHROMA_SLOPE * measured.choice.slope, _STEEPEST_CHROMA)) ** 2
        smoothness = max(_CHROMA_SMOOTHNESS * measured.chroma.smoothness, least) * strength
        soft = linear.wiener(planes, smoothness)
        chroma = soft[1:][linear.frame]
        luma = yield from self._refined(planes[:1], lambda frame: coloured(frame, chroma))
        noise = _GUIDE_NOISE * (measured.chroma.sigma * _USUAL_NOISE * strength) ** 0.5
        chroma[...] = with_detail(chroma, soft[:1][linear.frame], luma, noise)
        return coloured(luma, linear.nearest(soft[1:], planes[1:], _CHROMA_COUPLING + smoothness)[linear.frame])

    def _refined(self, planes: np.ndarray, whole: Callable[[np.ndarray], np.ndarray]) -> Planes:
        """Deblur `planes` by TV, and then alternate between the patch filter and steps back towards the data."""
        setup, linear = self._setup, self._linear
        scene = yield from self._tv(planes, whole, _ROUGHLY_SETTLED)
        sigma = setup.measured.choice.sigma * setup.strength**0.5
        unit = (sigma * _USUAL_NOISE * self._evidence.top) ** 0.5 * (_IN_LINEAR_RGB if setup.measured.srgb else 1)

        def refine(level: float, coupling: float) -> np.ndarray:
            nonlocal scene
            scene = linear.nearest(scene, planes, coupling * (sigma / level) ** 2)
            scene[linear.frame] = self._filtered(scene[linear.frame], level)
            return self._shown(whole(scene[linear.frame]))

        for level, coupling in _TWO_ROUNDS if max(setup.blur.psf.shape) > _WIDE else _ONE_ROUND:
            yield Filter("patch filter", partial(refine, level * unit, coupling))
        noisiness = setup.measured.choice.smoothness / _USUAL_SMOOTHNESS
        return linear.nearest(scene, planes, _LAST_COUPLING * max(max(noisiness, 1) * setup.strength, 1))[linear.frame]

    def _filtered(self, planes: np.ndarray, sigma: float) -> np.ndarray:
        there, back = self._stabilising_transform()
        pixels = there(np.ascontiguousarray(np.moveaxis(planes, 0, 2)))
        groups = [slice(0, 3)] if len(planes) == 3 else [slice(c, c + 1) for c in range(len(planes))]
        filtered = filter_patches(pixels, [NoiseModel.white(each, sigma) for each in groups], self._source.box[:2])
        return np.moveaxis(back(filtered), 2, 0)

    def _stabilising_transform(self) -> tuple[PixelMap, PixelMap]:
        """A variance-stabilising transform, after which noise is about as strong at any brightness, and its inverse."""
        if srgb := self._setup.measured.srgb:
            lift = np.float32(_LIFT * srgb.gain * srgb.white)
            return lambda linear_rgb: srgb.to_stored(
                linear_rgb + lift
            ), lambda stored: srgb.to_linear_rgb(stored) - lift
        if self._evidence.kind == "poisson":
            mean = np.float32(self._evidence.brightness)
            lift = _COUNTS_LIFT * mean
            return (
                lambda counts: 2 * np.sqrt(mean * np.maximum(counts + lift, 0)),
                lambda root: root**2 / (4 * mean) - lift,
            )
        return lambda pixels: pixels, lambda pixels: pixels

    def _with_observed_flux(self, sharp: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """`sharp` scaled to the local flux of `observed`.

        TV takes flux from counts, and clipping at the floor adds some.
        """
        sharp, missing = np.maximum(sharp, 0), self._source.missing
        reblurred = self._linear.blurred(np.pad(sharp, ((0, 0), *self._linear.margins), "symmetric"))
        observed = observed if missing is None else np.where(missing, reblurred, observed)
        least, side = min(float(observed.min()), 0), _FLUX_REACH * max(self._setup.blur.psf.shape)
        return with_flux_of(sharp - least, reblurred - least, observed - least, side) + least

    def _dithered(self, pixels: np.ndarray) -> np.ndarray:
        """`pixels` rounded to whole counts at thresholds that vary evenly from pixel to pixel, which keeps every local
        sum.
        """
        (top, left, bottom, right), (low, span) = self._source.box, self._source.units
        thresholds = np.add.outer(np.arange(top, bottom) * _PLASTIC**-2, np.arange(left, right) / _PLASTIC) % 1
        counts = np.floor(pixels * span + (low % 1 + 0.001 + 0.998 * thresholds[..., None]))
        return ((counts - low % 1) / span).astype(np.float32)


@per_image()
def _without_bright_sources(
    source: SourceImage, evidence: BlurEvidence, domain: BlurDomain, psf: list[list[float]]
) -> tuple[np.ndarray, np.ndarray | None]:
    """The block in the blur's domain without its very bright sources, and those sources deblurred, or None if it has
    none.
    """
    observed = domain.of(source.pixels)
    if not evidence.highlights and evidence.top == 1:
        return observed, None
    cut = clipped(source.pixels) & evidence.highlights
    bright = cut | (source.pixels > evidence.top)
    if not bright.any():
        return observed, None
    top = float(domain.of(np.full(1, evidence.top, np.float32))[0])
    rest, bright_sources = separate_bright_sources(observed, bright, cut, top, np.array(psf), source.missing)
    return np.maximum(rest, 0) if domain.counts else rest, bright_sources
