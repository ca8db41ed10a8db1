"""What kind of stripes a picture has: how long they are, and whether they add to the scene or multiply it."""

import math

import numpy as np
import scipy

from tvstudio.tasks.destripe.cells import Cells
from tvstudio.tasks.destripe.evidence import clearest_width, has_dense_stripes, lone_lines, widened
from tvstudio.tasks.destripe.weights import interpolation

SHORTEST = 8.0  #: The least length of a stripe, in pixels.
_MOST_LINES = 512
_STRETCH = 8  # Rows.
_RUN = 41  # Neighbouring lines that are sampled together, and over which calm is judged.
_UNFADED = 0.8  # Stripes that keep this correlation over half the frame count as crossing it.
_MOSTLY_CONSTANT = 3  # Where a fading part lies on stripes that cross the frame, their length is so many times its.
_ZEROS = -0.01, -0.05, -0.15, -0.4, -1.0  # The levels at which a gain may have no effect, in a range from 0 to 1.
_WORTH_A_GAIN = 0.005  # The fraction of the misfit that a gain must explain beyond what an offset does.


def length_of(cells: Cells) -> float:
    """The rows over which the stripes' correlation falls to a half; infinite if they cross the frame.

    Stripes that seem to cross it get a finite length if taking them out would leave others. Lone lines are judged by
    themselves too, since a faulty element of a detector may drift while the rest are steady.
    """
    length = _calm_length(sample := _sample(cells), clearest_width(sample))
    if length == math.inf and has_dense_stripes(rest := _without_constant_stripes(sample)):
        length = _MOSTLY_CONSTANT * _calm_length(rest, 1)
    if len(lone := lone_lines(cells) - 1):
        bends, known = _bends(cells, 1)
        own = _half_length(bends[:, lone], known[:, lone], cells.height)
        own = own if own < cells.height / 4 else math.inf  # So few lines prove only a quick drift.
        length = min(length, own) if has_dense_stripes(sample) else own  # Otherwise `length` is the scene's.
    return length


def _calm_length(cells: Cells, width: int) -> float:
    bends, known = _bends(cells, width)
    # The calmest parts count most, since an edge or a fence of the scene would outweigh all the stripes.
    energy = scipy.ndimage.uniform_filter1d(bends**2, _RUN) / scipy.ndimage.uniform_filter1d(known, _RUN).clip(0.01)
    usual = np.quantile(energy[known > 0], 0.25) if known.any() else 0
    return _half_length(bends, known / (energy.clip(0) + usual + 1e-12), cells.height)


def _without_constant_stripes(cells: Cells) -> Cells:
    return cells._replace(steps=cells.steps[:1] - cells.merged(1)[0], variance=cells.variance[:1])


def _bends(cells: Cells, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The second differences across the lines, in short stretches; and 1 where they are known, else 0."""
    steps, weights = widened(*cells.merged(max(cells.height // _STRETCH, 8)), width)
    known = (np.minimum(weights[:, 1:], weights[:, :-1]) > 0).astype(np.float64)
    return np.diff(steps) * known, known


def _half_length(bends: np.ndarray, weights: np.ndarray, height: int) -> float:
    weighted = weights * bends
    products, totals = weighted @ weighted.T, weights @ weights.T
    lags = np.array([lag for lag in range(2, len(bends) * 2 // 3) if np.trace(totals, lag) > 0])
    covariance = np.array([np.trace(products, lag) / np.trace(totals, lag) for lag in lags.tolist()])
    if len(lags) < 2 or covariance[0] <= 0:
        return math.inf
    correlation, rows, far = covariance / covariance[0], lags * height / len(bends), np.s_[len(lags) // 2 :]
    if (kept := float(correlation[far].mean())) > 0.5:
        return math.inf if kept > _UNFADED else float(rows[far].mean()) * math.log(0.5) / math.log(kept)
    faded = int(np.argmax(correlation <= 0.5))
    return float(np.interp(0.5, correlation[[faded, faded - 1]], rows[[faded, faded - 1]]))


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
    chosen = np.flatnonzero(np.arange(links) // _RUN % math.ceil(links / _MOST_LINES) == 0)
    return cells._replace(
        steps=cells.steps[:1, :, chosen], variance=cells.variance[:1, :, chosen], level=cells.level[:, chosen]
    )
