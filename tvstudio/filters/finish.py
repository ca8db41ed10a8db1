"""The steps after the patch filter: reweighting its finest bands, and putting back what it removed that was not noise.

All of these work on one (H, W) plane.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from tvstudio.jit.compiled import lean_kernel
from tvstudio.operators.binomial import response, scales, smoothed
from tvstudio.operators.block_dct import SIDE

BANDS = (1, 1)  #: The spacings of the binomial filters that part the bands: blurs of σ 0.7 and 1 pixel.
_SPOTS = (1, 1, 2)  # Features are sought with blurs of σ 0.7, 1 and 1.7 pixels.
_SURROUNDINGS = (3, 6, 12)  # A blur of σ 10 pixels.
# Thresholds in σ of the noise. Gaussian noise passes the first at one pixel in 2000, and the second at one in 150,000.
_DOUBTFUL, _CERTAIN = 3.5, 4.5
_SPREAD = 4  # What is put back reaches from a feature's peak to where the blur of that has fallen to one part in this.
_FLUX_BLUR = (1, 2, 4, 8)  # A blur of σ 6.5 pixels, which passes a twentieth of white noise.
_TEXTURE = (1, 2, 3)  # A blur of σ 2.6 pixels.
_NOISE_KEPT = 0.5  # The fraction of the noise that the most Detail puts back where the picture is plain.
_TINY = 1e-20


def bands(plane: np.ndarray) -> list[np.ndarray]:
    """The finest frequency bands of `plane`, the finest first."""
    return [finer - coarser for finer, coarser in pairwise([plane, *scales(plane, BANDS)])]


def with_bands(plane: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """`plane` with each of its `bands` added again, times that band's weight."""
    return sum((np.float32(weight) * band for weight, band in zip(weights, bands(plane), strict=True)), plane)


def faint_features(removed: np.ndarray, spectrum: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The part of `removed` that is, at some scale, too strong for noise of this `spectrum` times these `factors`.

    A lone star or spot has no similar patches, so the filter averages it with the background around it. It then stands
    out in what was removed, under a blur of its own size. Where more was removed all around than the noise should
    account for, that is the measure instead.
    """
    left, (power, capped) = removed.copy(), np.empty((2, *removed.shape), np.float32)
    for count in range(1, len(_SPOTS) + 1):
        blurs = _SPOTS[:count]
        *_, finer, blurred = left, *scales(left, blurs)
        passed = response(blurs, np.pi * (np.arange(SIDE) + 0.25) / SIDE) ** 2
        variance = np.float32(spectrum @ np.outer(passed, passed).ravel() / SIDE**2)
        _relative_power(blurred.ravel(), factors.ravel(), variance, power.ravel(), capped.ravel())
        if power.max() > _DOUBTFUL**2:
            _to_belief(power.ravel(), smoothed(capped, *_SURROUNDINGS).ravel())
            _take_out(smoothed(power, *blurs).ravel(), finer.ravel(), left.ravel())
    return np.subtract(removed, left, out=left)


@lean_kernel
def _relative_power(values: Any, factors: Any, variance: Any, power: Any, capped: Any) -> None:
    for k in range(len(values)):
        power[k] = values[k] * values[k] / (factors[k] * variance + np.float32(_TINY))
        capped[k] = min(power[k], np.float32(_CERTAIN**2))


@lean_kernel
def _to_belief(power: Any, around: Any) -> None:
    for k in range(len(power)):
        excess = power[k] / max(around[k], np.float32(1)) - np.float32(_DOUBTFUL**2)
        power[k] = min(max(excess * np.float32(1 / (_CERTAIN**2 - _DOUBTFUL**2)), np.float32(0)), np.float32(1))


@lean_kernel
def _take_out(belief: Any, features: Any, left: Any) -> None:
    for k in range(len(left)):
        left[k] -= min(np.float32(_SPREAD) * belief[k], np.float32(1)) * features[k]


def lost_flux(removed: np.ndarray) -> np.ndarray:
    """The local mean of what was removed. Photon noise is skewed, so a filter that trusts flat patches loses flux."""
    return smoothed(removed, *_FLUX_BLUR)


def texture_and_noise(noisy: np.ndarray, clean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The fine part of what was removed: all of it where the picture has texture, and some of it elsewhere."""
    removed = noisy - clean
    return (removed - smoothed(removed, *_TEXTURE)) * (_NOISE_KEPT + (1 - _NOISE_KEPT) * _textured(clean, variance))


def softening(clean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The change to `clean` that removes fine texture no stronger than the noise, and leaves edges."""
    return (smoothed(clean, *_SPOTS) - clean) * (1 - _textured(clean, _SPREAD * variance))


def _textured(clean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """A weight from 0 to 1 for each pixel, which passes a half where the fine detail around it reaches a quarter of the
    noise's σ.
    """
    power = 16 * smoothed((clean - smoothed(clean, *_SPOTS)) ** 2, *_TEXTURE)
    return power / (power + variance + _TINY)
