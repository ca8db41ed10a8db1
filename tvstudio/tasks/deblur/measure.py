"""What the Deblur task measures of a picture once, whatever the PSF."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.camera import MEASURED, Camera, counts_of, noise_of
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import InputError
from tvstudio.estimate.blur import noise as blur_noise
from tvstudio.estimate.blur.light import Srgb, most_contrasted
from tvstudio.estimate.blur.noise import BlurNoise
from tvstudio.estimate.blur.noise_kind import has_specks
from tvstudio.estimate.blur.resizing import binned
from tvstudio.estimate.blur.weight import Spectrum, WeightChoice, deblurring_weight
from tvstudio.estimate.defects import impulses
from tvstudio.filters.deconvolution import luma_and_chroma

_OUTLIER = 0.08  # This far from its neighbours' median, a sample of a blurred picture is a speck.
_DARK = (
    0.06  # A picture whose median is within this fraction of its range from its least value lies on a dark background.
)
# A scene is sparse if its brightest tenth holds this fraction of the flux. In photographs it holds a quarter to a half,
# and in pictures of beads nearly all.
_SPARSE = 0.6
_CROPS = 192, 4  # The side of the squares that stand for a large picture, and how many lie along each side.
_KIND_CROPS = 128, 3  # Fewer and smaller squares are enough to tell the kind of noise.
# The usual values of white. Values may pass them by half, as noise and earlier steps make them do.
_WHITES = 1, 255, 65535


class Signal(NamedTuple):
    """The power spectrum and the noise of some channels of a blurred picture."""

    spectrum: Spectrum
    noise: BlurNoise

    def under(self, psf: np.ndarray, error: float) -> WeightChoice:
        return deblurring_weight(self.spectrum, psf, self.noise, error)


@dataclass(frozen=True, eq=False)
class BlurEvidence:
    """The measurements of a blurred picture that do not depend on the PSF, in task units."""

    kind: str  #: The kind of noise: "gaussian", "poisson" or "impulse".
    shape: tuple[int, ...]  #: The height and width of the whole picture.
    signal: Signal  #: The spectrum and noise of all channels, or of the luma if there is `chroma`.
    chroma: Signal | None = None
    zero: float = 0  #: The value of a pixel that got no photons, from which counts start.
    brightness: float = 1  #: The mean, above `zero`.
    floor: float | None = None  #: On a dark background, or for counts: the least value that the scene can have.
    sparse: bool = False  #: Whether most of the flux is in few of the pixels.
    top: float = 1  #: Where the range ends, but for a few bright points.
    highlights: bool = False  #: Whether some highlights are clipped.
    srgb: Srgb = Srgb()  # noqa: RUF009
    photograph: bool = False  #: Whether it has the channels, range and noise of a photograph, and so may be sRGB.
    stuck: impulses.SaltAndPepper | None = None  #: The salt and pepper, which is sought only under impulse noise.
    outliers: float = 0  #: The fraction of specks among the samples that are not stuck.

    def describe(self, sigma: float) -> str:
        """One line for the user, given σ in the picture's units."""
        if self.stuck:
            fraction = self.stuck.fraction + self.outliers * (1 - self.stuck.fraction)
            return f"Specks found: {fraction:.{int(fraction < 0.01)}%} of the picture"
        summary = f"{'Photon noise' if self.kind == 'poisson' else 'Noise'} found: σ ≈ {sigma:.3g}"
        return summary + ("; clipped highlights are allowed for" if self.highlights else "")


@per_image()
def noise_kind(source: SourceImage, camera: Camera = MEASURED) -> str:
    if counts_of(source, camera):
        return "poisson"
    parts = source.crops(*_KIND_CROPS)
    crops, missing = [part.pixels for part in parts], [_missing(part) for part in parts]
    return "impulse" if has_specks(crops, missing, blur_noise.rounding_step(crops[0])) else "gaussian"


@per_image(keep=3)
def measure_blurred(source: SourceImage, kind: str, apart: bool, camera: Camera = MEASURED) -> BlurEvidence:
    """Measure `source` for a `kind` of noise, which may be `"auto"`. `apart` asks for luma and chroma, where it can."""
    counts = counts_of(source, camera) if kind == "auto" or (kind == "poisson" and camera != MEASURED) else None
    kind, zero = noise_kind(source, camera) if kind == "auto" else kind, None
    if counts:
        zero = min(counts.zero, 0.0) if camera == MEASURED else counts.zero
    if kind == "poisson" and zero is None:
        _check_counts(source)
    parts, (low, span) = source.crops(*_CROPS), source.units
    crops, missing = [part.pixels for part in parts], [_missing(part) for part in parts]
    if kind == "impulse":
        return _under_specks(source, parts)
    zero, top, chroma = -low / span if zero is None else zero, 1.0, None
    # Read noise puts the start of the counts below zero, but no intensity is negative.
    if camera.offset is None and (low >= 0 or source.file_type.kind == "u"):
        zero = max(zero, -low / span)
    if kind == "poisson":
        signal = Signal(Spectrum.of(crops), BlurNoise(max(noise_of(source, camera).variance ** 0.5, blur_noise.LEAST)))
    else:
        top = blur_noise.usual_top(crops)
        usual = [blur_noise.without_bright_points(crop, top) for crop in crops]
        if apart and source.image.shape[2] == 3 and source.missing is None:
            planes = [np.moveaxis(luma_and_chroma(crop), 0, 2) for crop in usual]
            usual, chroma = [each[..., :1] for each in planes], _signal([each[..., 1:] for each in planes[::3]], top)
        if np.mean([unknown.mean() for unknown in missing]) > 0.01:
            signal = Signal(Spectrum.of(usual), blur_noise.noise_among(crops, missing))
        else:
            signal = _signal(usual, top)
    step = 1 + int((source.box.area / 2e6) ** 0.5)  # A few bright sources are enough to ring, so look everywhere.
    sample = source.units.inward(source.image[::step, ::step])
    if source.missing is not None:
        sample = sample[~source.missing[::step, ::step]]
    evidence = BlurEvidence(
        kind, source.image.shape[:2], signal, chroma, zero,
        brightness=max(float(np.mean([crop.mean() for crop in crops])) - zero, 1e-3),
        floor=zero if kind == "poisson" else _dark_floor(crops, zero, top),
        sparse=kind == "poisson" and _is_sparse(crops), top=top, highlights=blur_noise.has_clipped_highlights([sample]),
    )  # fmt: skip
    return _with_srgb(evidence, source, crops)


@per_image(keep=2)
def reduced(source: SourceImage, factor: int) -> SourceImage:
    """`source`, which has no missing pixels, binned by `factor` and kept in the same units."""
    small = SourceImage(binned(source.image, factor), units=source.units)
    top, left = (edge // factor for edge in source.box[:2])
    small.box = Box(top, left, top + len(small.image), left + small.image.shape[1])
    return small


@per_image(keep=3)
def contrasted(source: SourceImage, reduction: int) -> np.ndarray | None:
    """The squares of the reduced picture that best tell whether linear RGB or the stored values were blurred."""
    side, count = _CROPS
    parts = source.crops(side * reduction, max(2, count // reduction))
    return most_contrasted([binned(part.pixels, reduction) for part in parts])


@per_image()
def ignored(source: SourceImage, evidence: BlurEvidence) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The samples of a block that must have no influence, and a start that is free of them."""
    if evidence.stuck is None and source.missing is None:
        return None, None
    if evidence.stuck is None:
        return _missing(source), source.pixels
    mask = _missing(source) | impulses.extremes(_unfilled(source), evidence.stuck)
    return mask, blur_noise.without_specks(source.pixels, mask)


def _signal(crops: list[np.ndarray], top: float) -> Signal:
    return Signal(Spectrum.of(crops), blur_noise.gaussian_noise(crops, blur_noise.LEAST * top))


def _is_sparse(crops: list[np.ndarray]) -> bool:
    """Whether the brightest tenth of the pixels holds most of the flux above the background."""
    values = np.sort(np.concatenate([binned(crop, 4).ravel() for crop in crops]))
    flux = values - values[len(values) // 10]
    return bool(flux[-len(flux) // 10 :].sum() > _SPARSE * flux.sum())


def _dark_floor(crops: list[np.ndarray], zero: float, top: float) -> float | None:
    """A lower bound for a scene on a dark background, or None for any other.

    It is `zero`, or under a camera's offset a little below the background. A background below zero is its own floor.
    """
    background = float(np.median(np.concatenate([crop[::3, ::3].ravel() for crop in crops])))
    return min(max(zero, -background), background) if background < _DARK * top else None


def _with_srgb(evidence: BlurEvidence, source: SourceImage, crops: list[np.ndarray]) -> BlurEvidence:
    """`evidence` with the picture's sRGB curve, and with whether it looks like a photograph."""
    low, span = source.units
    white = next((white for white in _WHITES if low + span <= 1.5 * white), max(low + span, 1))
    srgb = Srgb(low / span, white / span).fitted_to(crops)
    usual = evidence.kind == "gaussian" and source.image.shape[2] in (1, 3) and low > -white / 4 and span > white / 8
    return replace(evidence, srgb=srgb, photograph=usual)


def _under_specks(source: SourceImage, parts: list[SourceImage]) -> BlurEvidence:
    """Measure a picture that has impulse noise, leaving the impulses out."""
    crops = [part.pixels for part in parts]
    stuck = impulses.salt_and_pepper([_unfilled(part) for part in parts])
    masks = [_missing(part) | impulses.extremes(_unfilled(part), stuck) for part in parts]
    rough = [blur_noise.without_specks(crop, mask) for crop, mask in zip(crops, masks, strict=True)]
    specks = [(np.abs(crop - guess) > _OUTLIER) & ~mask for crop, guess, mask in zip(crops, rough, masks, strict=True)]
    fraction = sum(int(each.sum()) for each in specks) / max(1, sum(int((~mask).sum()) for mask in masks))
    noise = blur_noise.noise_among(crops, [mask | speck for mask, speck in zip(masks, specks, strict=True)])
    signal = Signal(Spectrum.of(rough), noise)
    return _with_srgb(
        BlurEvidence("impulse", source.image.shape[:2], signal, stuck=stuck, outliers=fraction), source, rough
    )


def _unfilled(source: SourceImage) -> np.ndarray:
    """The pixels with mid-grey where they are missing.

    Copies of a neighbouring speck would pass for a truly black or white region.
    """
    return np.where(_missing(source), np.float32(0.5), source.pixels)


def _missing(source: SourceImage) -> np.ndarray:
    return np.broadcast_to(False if source.missing is None else source.missing[..., None], source.image.shape)


def _check_counts(source: SourceImage) -> None:
    """Refuse negative counts.

    The floats of an earlier step may dip below zero where the file's own type cannot, and are accepted.
    """
    if source.units.low < 0 and source.file_type.kind != "u":
        raise InputError(
            f"Photon counts cannot be negative, but the least is {source.units.low:g}. "
            'Clip them at zero, add back the background that was subtracted, or use noise="gaussian".'
        )
