"""The level of white noise in a picture."""

import numpy as np

from tvstudio.estimate.noise.cells import TINY
from tvstudio.interrupts import checkpoint
from tvstudio.operators.base import cosines

_SIDE = 8
_MOST_BLOCKS = 20_000
# Bounds on the ratio of the two quantiles of the eigenvalues, after allowing for chance. Gratings in white noise reach
# 1.05, and photographs start at 1.17.
_FLAT, _SLOPING = 1.08, 1.16
_QUANTILES = 0.25, 0.875
# The same quantiles of a semicircle of radius 2, over which chance spreads the eigenvalues.
_SEMICIRCLE = np.array([-0.81, 1.27])
_FEWEST_BLOCKS = 500
_GAP = 3  # The side of a window that fits between two lines of the smallest print.
_CALMEST = 0.1  # The fraction of the windows that are measured.
_MEDIAN_LOW, _MEDIAN_HIGH = 4.351, 2.366  # The medians of χ² for a window's five low frequencies, and its three high.
_WHITE = 0.6, 0.75  # Between these ratios of the weakest high frequency to the strongest, they come to count as white.
_BARE = 0.05, 0.1  # Between these fractions of windows that hold only noise, there comes to be a bare ground.
_MARKED = 3, 5  # Between these ratios of all the power to the noise's, marks come to stand out from that ground.


def noise_level(pixels: np.ndarray) -> float:
    """The σ of white noise in an (H, W, C) picture, as the root mean square over its channels.

    Blocks are ranked by their low cosine frequencies and the flattest are measured at their high ones. White
    noise is independent between the two, so the choice avoids texture without favouring weak noise.
    """
    return float(np.sqrt(np.mean([_variance(plane) for plane in np.moveaxis(np.atleast_3d(pixels), 2, 0)])))


def plateau(coefficients: np.ndarray) -> float:
    """The variance of the white noise that is proven to be in (blocks, frequencies) `coefficients`; else 0.

    White noise raises all eigenvalues of their covariance alike, while even a strong pattern fills only a few. So if
    most are as level as chance allows (the law of Marchenko and Pastur), they are the noise's.
    """
    count, size = coefficients.shape
    if count < _FEWEST_BLOCKS:
        return 0.0
    values = np.linalg.eigvalsh((doubles := coefficients.astype(float)).T @ doubles / count)
    low, high = np.quantile(values, _QUANTILES) / (1 + _SEMICIRCLE * (size / count) ** 0.5)
    return float(low * np.clip((_SLOPING - high / low) / (_SLOPING - _FLAT), 0, 1)) if low > 0 else 0.0


def between_marks(coefficients: np.ndarray) -> float:
    """The variance of the white noise on a bare ground between strong marks, such as print; else 0.

    Dense print leaves no block of 8×8 `coefficients` empty, but many windows of 3×3 pixels. As in `noise_level`, they
    are chosen by their low frequencies and measured at their high ones. The reading counts only if it is white, if
    enough windows are as level as that noise would leave them, and if the rest hold far more. Textures and halftones
    fail one of these.
    """
    if len(coefficients) < _FEWEST_BLOCKS // 4:
        return 0.0
    some = coefficients[:: 1 + len(coefficients) // (4 * _FEWEST_BLOCKS)].reshape(-1, _SIDE, _SIDE)
    blocks = cosines(_SIDE).T @ some @ cosines(_SIDE)
    windows = np.lib.stride_tricks.sliding_window_view(blocks, (_GAP, _GAP), (1, 2)).reshape(-1, _GAP**2)
    power = (windows @ np.kron(cosines(_GAP), cosines(_GAP)).T)[:, 1:] ** 2
    is_high = np.add.outer(np.arange(_GAP), np.arange(_GAP)).ravel()[1:] >= _GAP
    low = power[:, ~is_high].sum(axis=1)
    high = power[low <= np.quantile(low, _CALMEST)][:, is_high]
    if (variance := float(np.median(high.sum(axis=1))) / _MEDIAN_HIGH) < TINY:
        return 0.0
    each = np.median(high, axis=0) + TINY
    white = np.interp(each.min() / each.max(), _WHITE, (0, 1))
    bare = np.interp(2 * np.mean(low < _MEDIAN_LOW * variance), _BARE, (0, 1))
    marked = np.interp(power.mean() / variance, _MARKED, (0, 1))
    return float(variance * white * bare * marked)


def _variance(plane: np.ndarray) -> float:
    checkpoint()
    shape = min(_SIDE, plane.shape[0]), min(_SIDE, plane.shape[1])
    step = max(2, int((plane.size / _MOST_BLOCKS) ** 0.5))
    blocks = np.lib.stride_tricks.sliding_window_view(plane, shape)[::step, ::step].reshape(-1, shape[0] * shape[1])
    blocks = blocks[(blocks != blocks[:, :1]).any(axis=1)]
    cut = ((blocks == plane.min()) | (blocks == plane.max())).mean(axis=1) > 0.15  # Clipping hides noise.
    if np.count_nonzero(~cut) > len(blocks) / 4:
        blocks = blocks[~cut]
    frequency = np.add.outer(*(np.arange(size) for size in shape)).ravel()
    high = frequency > frequency.max() / 2
    if not len(blocks) or not high.any():
        return 0.0
    power = ((blocks - blocks[:, :1]) @ np.kron(*map(cosines, shape)).T.astype(np.result_type(blocks, np.float32))) ** 2
    calmest = np.argsort(power[:, ~high & (frequency > 0)].sum(axis=1))[: max(64, len(blocks) // 10)]
    return float(power[calmest][:, high].mean())
