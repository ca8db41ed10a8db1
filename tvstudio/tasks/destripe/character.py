"""What kind of stripes a picture has: how long they are, and whether they add to the scene or multiply it."""

import math

import numpy as np

from tvstudio.tasks.destripe.cells import Cells
from tvstudio.tasks.destripe.weights import interpolation

SHORTEST = 8.0  #: The least length of a stripe, in pixels.
_MOST_LINES = 1024
_STRETCH = 8  # Rows.
_UNFADED = 0.8  # Stripes that keep this correlation over half the frame count as crossing it.
_ZEROS = -0.01, -0.05, -0.15, -0.4, -1.0  # The levels at which a gain may have no effect, in a range from 0 to 1.
_WORTH_A_GAIN = 0.005  # The fraction of the misfit that a gain must explain beyond what an offset does.


def length_of(cells: Cells) -> float:
    """The rows over which the stripes' correlation falls to a half; infinite if they cross the frame."""
    steps, weights = _sample(cells).merged(max(cells.height // _STRETCH, 8))
    bends, weights = np.diff(steps), np.sqrt(np.minimum(weights[:, 1:], weights[:, :-1]))
    if len(bends) < 8 or not weights.any():
        return math.inf
    limit = np.quantile(np.abs(bends[weights > 0]), 0.9)  # A few edges of the scene would outweigh all the stripes.
    weighted = weights * bends.clip(-limit, limit)
    products, totals = weighted @ weighted.T, weights @ weights.T
    lags = np.arange(2, len(bends) * 2 // 3)
    covariance = np.array([np.trace(products, lag) / (np.trace(totals, lag) + 1e-30) for lag in lags.tolist()])
    if covariance[0] <= 0:
        return math.inf
    correlation, rows = covariance / covariance[0], lags * cells.height / len(bends)
    if (faded := np.flatnonzero(correlation < 0.5)).size:
        pair = [faded[0], faded[0] - 1]
        return float(np.interp(0.5, correlation[pair], rows[pair]))
    far = np.s_[len(lags) // 2 :]
    kept = float(correlation[far].mean())
    return math.inf if kept > _UNFADED else float(rows[far].mean()) * math.log(0.5) / math.log(kept)


def zero_of(cells: Cells, length: float) -> float | None:
    """The level at which stripes that multiply the scene vanish. None if they are better explained as offsets."""
    cells = _sample(cells)
    steps, weights = cells.steps[0], 1 / cells.variance[0]
    hats = interpolation(cells.centres, 1 + min(math.ceil(cells.height / length), len(steps) // 4), cells.height)

    def misfit(factor: np.ndarray) -> float:
        trust = weights
        for _ in range(2):
            pattern = hats.T @ (trust * factor * steps) / (hats.T @ (trust * factor**2) + np.float32(1e-30))
            squares = weights * (steps - factor * (hats @ pattern)) ** 2
            trust = weights / (1 + 4 * squares)
        return float(np.log1p(4 * squares).sum(dtype=np.float64))

    least, zero = min((misfit(cells.level - np.float32(zero)), zero) for zero in _ZEROS)
    return zero if least < (1 - _WORTH_A_GAIN) * misfit(np.ones_like(steps)) else None


def _sample(cells: Cells) -> Cells:
    """The first plane, in runs of lines from all over the picture."""
    links = cells.steps.shape[2]
    if links <= _MOST_LINES:
        return cells
    chosen = np.flatnonzero(np.arange(links) // 64 % math.ceil(links / _MOST_LINES) == 0)
    return cells._replace(
        steps=cells.steps[:1, :, chosen], variance=cells.variance[:1, :, chosen], level=cells.level[:, chosen]
    )
