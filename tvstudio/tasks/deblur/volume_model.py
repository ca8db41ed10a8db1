"""The problem by which a volume is deconvolved, and measuring what it needs."""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.volumes import deconvolution
from tvstudio.estimate.volumes.deconvolution import AdaptiveWeights, Sharpness, block_means, brightness
from tvstudio.estimate.volumes.gaps import busiest, filled
from tvstudio.model.data import L1, L2, Data, Poisson
from tvstudio.model.priors import TV, Hessian
from tvstudio.model.problem import Problem
from tvstudio.model.weighted import Weighted
from tvstudio.operators.blur import Blur
from tvstudio.operators.fourier import fast_grid
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.volume_parts import local_mean
from tvstudio.tasks.volume_psf import OPTICAL

_LOST = 0.002  # The fraction of a PSF's flux that may be cut off along each axis.
_WIDEST_HALF = 48, 64, 64
_WIDEST_PADDING = 32, 32, 32  # What reaches further is so faint and smooth that it may wrap round.
_CHEAP_PADDING = 16
# No microscope is quite its formula. What a formula misses is taken for noise of this fraction of the signal, which
# lowers the weight by up to the second number.
_OPTICS_ERROR, _MOST_CAUTION = 0.04, 4
_SHARPENING = 4  # About how much steeper a scene's edges are than those of the data.
_PILOT, _PILOT_HALF, _PILOT_ITERATIONS = (20, 48, 48), (10, 16, 16), 12
FIRST_PASS = 20  #: The iterations of plain TV from which the prior's weights are taken.
# ADMM's first penalties under those weights, over those without them. Stiff ones give the best picture in a short run.
# In a long one they would leave peaks to grow, and the inside of a saturated object to fill, for a long time.
_STIFF, _SOFT, _LONG_RUN = (2, 1), (0.2, 0.07), 60


class VolumeModel(NamedTuple):
    """How a volume is deconvolved, in task units."""

    psf: np.ndarray
    kind: str  #: The kind of noise.
    zero: float | None  #: The level of zero intensity, below which the scene cannot go; None if there is none.
    level: float  #: The typical level, above `zero`.
    sigma: float  #: The noise's σ at that level.
    steps: tuple[float, ...]
    relief: float  #: The typical level of the data above their darkest.
    clipped: float  #: What clipping the counts at `zero` adds to their mean.
    edge: float  #: The scene's typical slope.
    prior: TV | Hessian
    weight: float  #: The weight of the `L2` term that smooths as much at the typical level.
    terms: np.ndarray  #: The features by which the prior and the weight were chosen.
    adaptive_weights: AdaptiveWeights | None = None
    caution: float = 1  #: What the weight is divided by, for the PSF's error.

    @property
    def penalty(self) -> float:
        """ADMM's initial penalty. A sparse scene does better with a stiffer one, which also holds `u ≥ 0`."""
        return float(np.clip(self.edge / self.relief, 2, 8)) / (self.edge + self.sigma)

    def weighted_penalties(self, iterations: int) -> dict[str, Any]:
        """ADMM's options for a run of at most so many iterations, once the prior is `weighted`."""
        on_prior, on_data = _STIFF if iterations < _LONG_RUN else _SOFT
        return {"penalty": on_prior * self.penalty, "data_penalty": on_data}

    def with_core(self) -> "VolumeModel":
        """This model with only the middle of the PSF, which serves a few iterations as well, on a much smaller grid."""
        return self._replace(psf=_cropped(self.psf, _PILOT_HALF))

    def under(self, prior: TV | Hessian | None, adaptive: bool) -> "VolumeModel":
        """This model with `prior`, or else the best one, and the weight that suits it: plain, or if `adaptive`, once it
        is `weighted`.
        """
        prior = prior or deconvolution.best_prior(self.terms)
        weight = deconvolution.best_weight(self.terms, self.sigma, prior, adaptive)
        return self._replace(prior=prior, weight=weight / self.caution)

    def weighted(self, scene: np.ndarray) -> Weighted:
        """The prior, made weaker where `scene`, a first estimate, is bright."""
        assert self.adaptive_weights
        return Weighted(self.prior, self.adaptive_weights.weights(scene))

    def data(self, strength: float = 1) -> Data:
        weight = self.weight / strength
        if self.kind == "impulse":
            return L1(weight * self.sigma)
        return Poisson(weight * self.level) if self.kind == "poisson" else L2(weight)

    def problem(self, voxels: np.ndarray, data: Data, border: str = "unknown") -> tuple[Problem, np.ndarray, Any]:
        """The problem for `voxels`, a start for it, and the slices that pick the frame out of both.

        The unknown border is a strip of missing voxels on a periodic grid. One strip serves two opposite sides, which
        for a large PSF halves what the border costs.
        """
        intensity, psf = voxels - np.float32(self.zero or 0), self.psf
        if self.kind == "poisson":
            intensity = np.maximum(intensity, 0)
        grid = intensity.shape
        if border == "unknown":
            grid = fast_grid(np.maximum(np.add(grid, padding(psf)), psf.shape).tolist())
        else:
            psf = _cropped(psf, [(n - 1) // 2 if k > n else k for n, k in zip(grid, psf.shape, strict=True)])
        pads = [((n - k) // 2, (n - k + 1) // 2) for n, k in zip(grid, intensity.shape, strict=True)]
        problem = Problem(
            np.pad(intensity, pads, constant_values=np.nan), data, self.prior,
            Blur(psf, "periodic" if border == "unknown" else border), axes="ZYX", spacing=self.steps,
            nonnegative=self.zero is not None,
        )  # fmt: skip
        frame = tuple(slice(before, before + size) for (before, _), size in zip(pads, intensity.shape, strict=True))
        return problem, np.pad(filled(intensity), pads, "edge"), frame


def padding(psf: np.ndarray) -> tuple[int, ...]:
    """The padding of the periodic grid along each axis.

    A small PSF gets room for both sides, and a large one half, as its outer parts are faint.
    """
    sizes = np.array(psf.shape)
    return tuple(np.minimum(np.maximum(sizes // 2, np.minimum(sizes - 1, _CHEAP_PADDING)), _WIDEST_PADDING).tolist())


def _cropped(psf: np.ndarray, halves: Any) -> np.ndarray:
    kept = psf[
        tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n, half in zip(psf.shape, halves, strict=True))
    ]
    return np.asarray(kept / kept.sum()) if kept.sum() > 0.1 * psf.sum() else psf


@per_image()
def trimmed_psf(volume: Volume, blur: Psf) -> tuple[np.ndarray, str | None]:
    """The PSF on the voxels of `volume`, without its nearly empty margins; and a warning about it, or None."""
    psf, note = blur.for_volume(volume) if blur.is_volume else (blur.array()[None], None)
    halves = []
    for axis, size in enumerate(psf.shape):
        flux = np.bincount(np.abs(np.arange(size) - size // 2), np.abs(np.moveaxis(psf, axis, 0)).sum(axis=(1, 2)))
        halves.append(int(np.searchsorted(flux.cumsum(), (1 - _LOST) * flux.sum())))
    return _cropped(psf, np.minimum(halves, _WIDEST_HALF)), note


@per_image()
def _crop(volume: Volume) -> np.ndarray:
    crop = busiest(volume.sample[0], _PILOT)
    return crop if np.isfinite(crop).any() else np.zeros_like(crop)


@per_image()
def first_model(volume: Volume, blur: Psf, kind: str) -> tuple[VolumeModel, NoiseCurve]:
    """A first model and the noise, measured in the blurred data, whose edges are softer than the scene's."""
    voxels, units = volume.sample
    noise, known = volume.noise, voxels.ravel()[:: 1 + voxels.size // 100_003]
    darkest = float(np.nanpercentile(known, 1)) if np.isfinite(known).any() else 0.0
    kind, true_zero = kind if kind != "auto" else "poisson" if noise.gain else "gaussian", -units.low / units.span
    # Where too much background was subtracted, the scene goes below zero, and further than its blurred image does.
    means = block_means(voxels)
    floor = min(true_zero, 2 * float(np.percentile(means, 10)) - true_zero)
    zero = floor if means.min() > floor - noise.variance**0.5 else None  # A signed volume has no floor.
    clipped = 0.0
    # Too high an offset would cut off faint signal, so it is lowered by twice its standard error.
    if kind == "poisson":
        lowest = true_zero if darkest >= true_zero else -np.inf
        zero = max(noise.zero - 2 * noise.zero_error, lowest) if noise.gain else min(true_zero, darkest)
        clipped = float(np.nan_to_num(np.maximum(zero - known, 0)).mean())
    soft = local_mean(filled(_crop(volume)), (0.7, 1, 1))
    level = max(brightness(soft - (zero or 0)), 1e-6)
    sigma = noise.at(level + (zero or 0)) ** 0.5
    relief = max(brightness(soft - soft.min()), sigma)
    psf, sharpness = trimmed_psf(volume, blur)[0], Sharpness.of(soft, sigma)
    terms = deconvolution.terms(sharpness, sigma, relief, level, psf, volume.steps)
    model = VolumeModel(
        psf, kind, zero, level, sigma, volume.steps, relief, clipped, _SHARPENING * sharpness.edge, TV(),
        deconvolution.first_weight(terms, sigma), terms,
    )  # fmt: skip
    return model, noise


@per_image()
def piloted_model(volume: Volume, blur: Psf, kind: str) -> VolumeModel:
    """The model after a short pilot solve of the most detailed part.

    That shows how sharp the scene is, which sets the prior and the weight.
    """
    model, crop = first_model(volume, blur, kind)[0], _crop(volume)
    problem, start, frame = model.with_core().problem(crop, model.data())
    sharpness = Sharpness.of(iterated(problem, _PILOT_ITERATIONS, start, penalty=model.penalty)[frame], model.sigma)
    adaptive_weights = AdaptiveWeights.of(volume.sample[0] - np.float32(model.zero or 0), model.sigma, sharpness.peak)
    terms = np.concatenate([model.terms, sharpness.terms(model.sigma), [adaptive_weights.term]])
    caution = min(1 + (_OPTICS_ERROR * model.relief / model.sigma) ** 2, _MOST_CAUTION) if blur.shape in OPTICAL else 1
    return model._replace(edge=sharpness.edge, terms=terms, adaptive_weights=adaptive_weights, caution=caution).under(
        TV(), adaptive=False
    )
