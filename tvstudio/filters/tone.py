"""Giving back the tones that averaging takes from a camera's heavy noise.

A sensor's noise is symmetric about the true light. The tone curve then stretches its dark side, and clipping cuts that
off, so its mean is no longer the true value. Both keep the order of the values, so the median still is, whatever the
curve. Noise that was added after the curve has its median at its mean, and nothing changes.
"""

import numpy as np

from tvstudio.estimate.noise.model import PositionMap
from tvstudio.operators.binomial import smoothed

_CELL = 4  # The side of the squares whose values are counted together.
_AROUND = (1, 2, 4)  # In cells: a blur of σ 13 pixels, which stays within a tile's margin.
_SCATTER = (1, 2, 4)  # In pixels: a blur of σ 3.2.
_STEP, _BINS = 0.2, 13  # The histogram's bins are this many σ wide, and centred on 0.
_TINY = 1e-12


def median_shift(noisy: np.ndarray, clean: np.ndarray, black: float, origin: tuple[int, int] = (0, 0)) -> np.ndarray:
    """How far the local median of an (H, W) channel lies above its local mean. `clean` is its denoised form.

    `black` is the value of no light. `origin` is where the channel lies in the whole picture, so that tiles count in
    the same cells where they overlap.
    """
    removed = noisy - clean
    sigma = np.sqrt(smoothed(removed**2, *_SCATTER) + _TINY)
    rows, columns = (np.arange(size) + first % _CELL for first, size in zip(origin, noisy.shape, strict=True))
    grid = rows[-1] // _CELL + 1, columns[-1] // _CELL + 1
    cells = np.add.outer(rows // _CELL * grid[1], columns // _CELL).ravel()

    def local_sums(values: np.ndarray, bins: np.ndarray | int = 0, count: int = 1) -> np.ndarray:
        size = grid[0] * grid[1]
        sums = np.bincount(bins * size + cells, values.ravel(), count * size).reshape(count, *grid)
        return np.array([smoothed(each, *_AROUND) for each in sums])

    scores = removed / sigma
    place = np.clip(scores / _STEP + _BINS // 2, 0, _BINS - 1.001).ravel()
    bins, upper = place.astype(np.intp), place % 1
    counts = local_sums(1 - upper, bins, _BINS) + local_sums(upper, bins + 1, _BINS)
    total, ends = counts.sum(axis=0), counts.cumsum(axis=0)
    median = _STEP * (np.clip(1 + (total / 2 - ends) / (counts + _TINY), 0, 1).sum(axis=0) - _BINS / 2)
    down, across = (_CELL * np.arange(size) + (_CELL - 1) / 2 for size in grid)
    shift = sigma * PositionMap(down, across, median - local_sums(scores)[0] / total).at(rows, columns)
    # Other causes of skew, such as stars and photon counts, are kept out by what the two causes can do. A curve
    # darkens the mean by at most σ² over the value, and only clipping at black can lighten it.
    above = np.maximum(clean - black, 0)
    clipped = smoothed(np.clip(1 - (noisy - black) / (_STEP * sigma), 0, 1), *_SCATTER)
    return np.asarray(np.clip(shift, -np.minimum(sigma * clipped, above), sigma**2 / np.maximum(above, sigma)))
