"""Measuring what lies on top of a blur: noise of each kind, JPEG's blocks, and clipped highlights.

Pictures are (H, W, C), with values from 0 to 1. A blur leaves little detail, so high differences are mostly noise.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.estimate.noise.curve import noise_curve, planes_of
from tvstudio.estimate.noise.white import noise_level
from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import mapped

LEAST = 5e-4  #: The least σ that is ever assumed, since no PSF is known better than that.
_USUAL_NOISE = 0.01  # The σ that is assumed where too few neighbours are known to measure any.
_BAND, _REACH = 128, 7  # The rows that are despeckled at a time, and how far beyond them the filters look.
_THIRD = 20**0.5  # The norm of a third difference.
_CLIPPED = 0.99
_USUAL = 0.02, 0.97  # The quantiles between which a picture's ordinary range lies, whatever bright sources it holds.
_STRUCTURE = 10  # Noise alone spans 4 σ between those quantiles. A range of fewer σ than this is an empty background.
_GLOW = 9  # Pixels across which a bright point is taken to spread, beyond where it stands out.


class BlurNoise(NamedTuple):
    """Estimates of the noise's σ in a blurred picture."""

    white: float  #: Measured at the finest scale.
    coarse: float = 0  #: Measured at twice that scale, where correlated noise shows, but more detail too.
    blocks: float = 0  #: The σ of JPEG's rounding.
    exact: bool = True  #: Whether `white` is the only estimate, so that there is no other to weigh it against.


def gaussian_noise(crops: list[np.ndarray], least: float = LEAST) -> BlurNoise:
    """Estimate the noise of crops that have no missing samples. The σ at the finest scale is at least `least`."""
    readings = mapped(lambda crop: (noise_level(crop), noise_level(crop[::2, ::2]), _blocks(crop)), crops)
    white, coarse, blocks = np.median(readings, axis=0).tolist()
    return BlurNoise(max(white, least), coarse, blocks, exact=False)


def noise_among(crops: list[np.ndarray], missing: list[np.ndarray]) -> BlurNoise:
    """Estimate the noise from the samples that are not `missing`.

    For noise that varies, this is the root mean square.
    """
    curve = noise_curve(
        [plane for crop, unknown in zip(crops, missing, strict=True) for plane in planes_of(crop, unknown)]
    )
    return BlurNoise(max(curve.variance**0.5, LEAST) if curve.level else _USUAL_NOISE)


def without_specks(pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A rough picture with neither the `missing` samples nor other outliers."""
    out = np.empty(pixels.shape, np.result_type(pixels, np.float32))

    def fill(top: int) -> None:
        first = max(top - _REACH, 0)
        band, unknown = (each[first : top + _BAND + _REACH] for each in (pixels, missing))
        known = (~unknown).astype(np.float32)
        total, count = (scipy.ndimage.gaussian_filter(each, (1, 1, 0)) for each in (band * known, known))
        filled = np.where(unknown & (count > 1e-6), total / np.maximum(count, 1e-6), band)
        for size in ((5, 1, 1), (1, 5, 1), (3, 3, 1)):
            checkpoint()
            filled = scipy.ndimage.median_filter(filled, size)
        out[top : top + _BAND] = filled[top - first :][:_BAND]

    mapped(fill, range(0, len(pixels), _BAND))
    return out


def usual_top(crops: list[np.ndarray]) -> float:
    """The value above which lie only a few bright points.

    It is 1 if there are none, or if they are all that there is.
    """
    low, high = np.quantile(np.concatenate([crop[::3, ::3].ravel() for crop in crops]), _USUAL).tolist()
    top = 2 * high - low
    if top >= 0.75 or min(crops[0].shape[:2]) < 2 * _GLOW:
        return 1.0
    return top if high - low > max(_STRUCTURE * noise_level(crops[0]), 1e-6) else 1.0


def without_bright_points(pixels: np.ndarray, top: float) -> np.ndarray:
    """`pixels` with everything above `top` filled in smoothly from its surroundings."""
    if pixels.max() <= top:
        return pixels
    known = scipy.ndimage.minimum_filter(pixels.max(axis=2) <= top, _GLOW)[..., None].astype(np.float32)
    total, count, near = (
        scipy.ndimage.gaussian_filter(each, (width, width, 0))
        for each, width in ((pixels * known, _GLOW / 2), (known, _GLOW / 2), (known, 1))
    )
    fill = (total + 1e-6 * top / 2) / (count + 1e-6)
    return fill + known * np.maximum(2 * near - 1, 0) * (pixels - fill)


def rounding_step(pixels: np.ndarray) -> float:
    """The quantisation step of the values, if so few distinct ones occur that it matters; otherwise 0."""
    values = np.unique(pixels[:64])
    return float(np.diff(values).min()) if 2 < len(values) <= 256 else 0.0


def has_clipped_highlights(crops: list[np.ndarray]) -> bool:
    """Whether samples pile up at the top of the range, which happens only where they were clipped."""
    top = sum(np.count_nonzero(clipped(crop)) for crop in crops)
    below = sum(np.count_nonzero(crop >= _CLIPPED - 0.04) for crop in crops) - top
    return bool(top >= 12 and top > below / 2)


def clipped(pixels: np.ndarray) -> np.ndarray:
    return pixels >= _CLIPPED


def _blocks(pixels: np.ndarray) -> float:
    """The σ of JPEG's rounding.

    Each block is rounded on its own, so differences stand out at one phase in eight, in both directions.
    """
    grey, excess = pixels.mean(axis=2), []
    if min(grey.shape) < 48:
        return 0.0
    for plane in (grey, grey.T):
        sizes = np.abs(np.diff(plane, 3, axis=0)).mean(axis=1)
        phases = np.array([sizes[phase::8].mean() for phase in range(8)]) ** 2
        excess.append(max(0.0, float(phases.max() - 1.2 * np.median(phases))))
    return 2.4 * min(excess) ** 0.5 / _THIRD
