"""An estimate of the clean picture, by filtering groups of similar patches together.

It follows BM3D (Dabov, Foi, Katkovnik and Egiazarian): a pass of hard thresholds, then a Wiener pass steered by the
first. Here each coefficient has its own noise variance, by frequency, colour plane, brightness and position.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.estimate.noise.model import NoiseModel, halved_planes, join, split
from tvstudio.filters.finish import faint_features
from tvstudio.filters.patches.blocks import CHEQUERED, ONE_CORNER, SIDE
from tvstudio.filters.patches.passes import Pass, filtered, padded
from tvstudio.filters.patches.tuning import FITTED, Tuning
from tvstudio.jit.compiled import lean_kernel
from tvstudio.operators.binomial import smoothed

# Groups overlap so much that twice as many, in any one pass, gain only about 0.01 dB.
_FULL_SIZE = Pass(2, CHEQUERED, ONE_CORNER), Pass(0, CHEQUERED, ONE_CORNER)
_HALF_SIZE = Pass(2, ONE_CORNER, ONE_CORNER), Pass(0, CHEQUERED, CHEQUERED)
_BLURS = (1, 1), (1,), (1,)  # Blurs of σ 1 and 0.7 pixels, which leave the lowest frequencies of each half-size plane.
_HEAVY = 0.12  # A σ at which even white noise leaves blotches.
_COARSE = 1.2  # A coarseness above that of white noise by more than the estimate's scatter.

Correction = Callable[[np.ndarray], np.ndarray]  #: Changes the (planes, H, W) result of a pass.


def filter_patches(pixels: np.ndarray, noises: list[NoiseModel], origin: tuple[int, int] = (0, 0)) -> np.ndarray:
    """Denoise (H, W, C) float32 pixels that run from about 0 to 1.

    `origin` is where they lie in the whole picture, so that tiles use the same patches where they overlap.
    """
    out = np.empty_like(pixels)
    for noise in noises:
        out[..., noise.channels] = join(filter_planes(split(pixels[..., noise.channels]), noise, origin))
    return out


def filter_planes(
    planes: np.ndarray, noise: NoiseModel, origin: tuple[int, int] = (0, 0), correct: Correction | None = None,
    tuning: Tuning = FITTED, half_size: bool = True,
) -> np.ndarray:  # fmt: skip
    """Denoise the luma and chroma planes of one group of channels. `correct` is applied between the two passes.

    Blotches wider than a patch slip through the filter, so the lowest frequencies come from a half-size picture.
    """
    corner, noise = np.array(origin), noise.scaled(1, tuning.chroma**0.5)
    fine = _both_passes(_FULL_SIZE, planes, noise, corner, correct, tuning)
    blotchy = len(planes) > 1 or noise.coarseness > _COARSE or noise.variances[0] > _HEAVY**2
    if not (half_size and blotchy) or min(planes.shape[1:]) < 4 * SIDE:
        return fine
    odd, small_noise = corner % 2, noise.halved().scaled(*2 * [tuning.half_size**0.5])
    corrections = _both_passes(_HALF_SIZE, _halved(planes, odd), small_noise, corner // 2, None, tuning)
    corrections -= _halved(fine, odd)
    for plane, correction, blur in zip(fine, corrections, _BLURS, strict=False):
        _add_doubled(smoothed(correction, *blur), odd, plane)
    return fine


def blotch_correction(
    planes: np.ndarray, clean: np.ndarray, noise: NoiseModel, origin: tuple[int, int] = (0, 0), tuning: Tuning = FITTED
) -> np.ndarray:
    """The change that gives `clean`, the filtered `planes`, the lowest frequencies of a filtered quarter-size picture.

    A camera's noise is strongest at low frequencies, and leaves blotches that are too wide even for half the size.
    A small coloured object is as wide as a blotch, so what is too strong for noise is put back.
    """
    change = np.zeros_like(clean)
    if min(planes.shape[1:]) < 8 * SIDE:
        return change
    corner = np.array(origin)
    odd, half_odd = corner % 2, corner // 2 % 2
    half, half_clean = _halved(planes, odd), _halved(clean, odd)
    small, small_noise = _halved(half, half_odd), noise.halved().halved()
    corrections = _both_passes(_HALF_SIZE, small, small_noise.scaled(1, tuning.chroma**0.5), corner // 4, None, tuning)
    factors = small_noise.factors(corrections[0], tuple(corner // 4))
    for plane, noisy, spectrum in zip(corrections, small, small_noise.spectra, strict=True):
        plane += faint_features(noisy - plane, spectrum, factors)
    corrections -= _halved(half_clean, half_odd)
    for plane, correction, blur in zip(change, corrections, _BLURS, strict=False):
        _add_doubled(smoothed(correction, *blur), half_odd, between := np.zeros_like(half[0]))
        _add_doubled(between, odd, plane)
    return change


def _add_doubled(small: np.ndarray, odd: np.ndarray, plane: np.ndarray) -> None:
    rimmed = np.pad(small, 1, "edge")
    _add_enlarged(rimmed, *odd.tolist(), np.empty((2, 2 * rimmed.shape[1]), np.float32), plane)


def _halved(planes: np.ndarray, odd: np.ndarray) -> np.ndarray:
    margins = [(before, (size + before) % 2) for size, before in zip(planes.shape[1:], odd, strict=True)]
    return halved_planes(np.pad(planes, [(0, 0), *margins], "edge"))


@lean_kernel
def _add_enlarged(small: Any, top: int, left: int, scratch: Any, plane: Any) -> None:
    """Upsample `small` by two with linear interpolation, and add it to `plane`, skipping `top` rows and `left` columns.

    `small` has a rim of one pixel.
    """
    line, wide, near, far = scratch[0], scratch[1], np.float32(0.75), np.float32(0.25)
    for y in range(len(plane)):
        row = (y + top) // 2 + 1
        own, other, target, shifted = small[row], small[row + 2 * ((y + top) % 2) - 1], plane[y], wide[left:]
        for x in range(len(own)):
            line[x] = near * own[x] + far * other[x]
        for x in range(len(own) - 2):
            wide[2 * x], wide[2 * x + 1] = near * line[x + 1] + far * line[x], near * line[x + 1] + far * line[x + 2]
        for x in range(len(target)):
            target[x] += shifted[x]


def _both_passes(
    passes: tuple[Pass, Pass], planes: np.ndarray, noise: NoiseModel, origin: np.ndarray, correct: Correction | None,
    tuning: Tuning,
) -> np.ndarray:  # fmt: skip
    """Run the hard-threshold pass and then the Wiener pass, and return a blend of their results."""
    noisy = padded(planes)
    pilot = filtered(passes[0], noisy, None, noise, origin, tuning)
    pilot = correct(pilot) if correct else pilot
    result = filtered(passes[1], noisy, padded(pilot), noise, origin, tuning)
    result *= np.float32(1 - tuning.pilot)
    pilot *= np.float32(tuning.pilot)
    return np.add(result, pilot, out=result)
