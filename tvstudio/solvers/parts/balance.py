"""Step sizes for primal-dual methods that adapt to the scale of the problem."""

import math
from collections.abc import Sequence

import numpy as np

from tvstudio.operators.base import copied, dot, pieces

_SAFETY = 0.99  # Keeps the step condition strict.
_SHORTEST_EPOCH = 20  # Iterations. Over fewer, the distances covered are mostly oscillation.
_EPOCHS_IN_A_RUN = 4  # An epoch lasts a quarter of the run so far, so that the steps settle.
_MOST_CHANGE = 9  # A measured ratio is believed up to this factor from the present one.
_LOWEST, _HIGHEST = 1e-3, 1e4  # Over the first ratio. Beyond these, a variable at rest would freeze the others.


class Balance:
    """One primal step `τ`, and a dual step `σᵢ` for each linear map, with `τ Σ σᵢ‖Kᵢ‖² < 1`.

    The error bound of Chambolle–Pock is least when the steps are in proportion to the distances still to go.
    Those are unknown, so the distances covered in the last epoch stand in. Epochs lengthen, so the steps
    change ever more seldom. `ratios` holds each dual's distance over the primal's.
    """

    def __init__(self, ratios: Sequence[float], norms: Sequence[float], arrays: Sequence[np.ndarray]) -> None:
        self.ratios, self._norms = list(ratios), norms
        self._first = self.ratios
        self._at_epoch_start = [copied(array) for array in arrays]
        self._done, self._epoch_end = 0, _SHORTEST_EPOCH

    @property
    def tau(self) -> float:
        return _SAFETY / sum(ratio * norm for ratio, norm in zip(self.ratios, self._norms, strict=True))

    @property
    def sigmas(self) -> list[float]:
        return [ratio / norm for ratio, norm in zip(self.ratios, self._norms, strict=True)]

    def advance(self, steps: int, arrays: Sequence[np.ndarray]) -> None:
        """Note `steps` more iterations. `arrays` are the primal and then the duals."""
        self._done += steps
        if self._done < self._epoch_end:
            return
        self._epoch_end = self._done + max(_SHORTEST_EPOCH, self._done // _EPOCHS_IN_A_RUN)
        primal, *duals = map(_caught_up, self._at_epoch_start, arrays)
        if primal:
            self.ratios = [
                _towards(ratio, dual / primal, first)
                for ratio, dual, first in zip(self.ratios, duals, self._first, strict=True)
            ]


def _caught_up(old: np.ndarray, new: np.ndarray) -> float:
    """Their distance. `old` becomes a copy of `new`."""
    square = 0.0
    for part in pieces(old.shape):
        old[part] -= new[part]
        square += dot(old[part], old[part])
        old[part] = new[part]
    return math.sqrt(square)


def _towards(ratio: float, measured: float, first: float) -> float:
    """Half way from `ratio` to `measured` on a log scale, within the limits."""
    moved = math.sqrt(ratio * min(max(measured, ratio / _MOST_CHANGE), ratio * _MOST_CHANGE))
    return min(max(moved, first * _LOWEST), first * _HIGHEST)
