"""The level at which values must be capped to lose a given sum: the heart of the projection onto a TV ball."""

from typing import Any

import numpy as np

from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, broadcast, load_masked, sum_lanes, where_greater


def cap_for_excess(values: np.ndarray, excess: float, passes: int = 30) -> float:
    """The `t ≥ 0` for which `Σ max(values − t, 0) = excess`, or 0 if the values sum to less.

    Newton's method from zero lands on it exactly, nearly always within a few passes. If it has not after
    `passes`, a median search takes over, so the time is linear whatever the values.
    """
    flat, level = values.ravel(), 0.0
    for _ in range(passes):
        above_sum, above_count = _above(flat, level)
        if not above_count or (higher := (above_sum - excess) / above_count) <= level:
            return level
        level = higher
    return _level_by_medians(flat, excess)


_BLOCK = 16 * LANES  # So few are summed in the values' own precision, and the blocks in float64.


@lean_kernel
def _above(values: Any, level: float) -> tuple[float, float]:
    """The sum and the count of the values above `level`, which is not negative."""
    above_sum = above_count = 0.0
    zero = broadcast(values.dtype.type(0))
    for start in range(0, len(values), _BLOCK):
        sums = counts = zero
        end = min(start + _BLOCK, len(values))
        for at in range(start, end, LANES):
            some = load_masked(values, at, end - at, zero)
            above = where_greater(some, zero + level, zero + 1, zero)
            sums, counts = sums + above * some, counts + above
        above_sum, above_count = above_sum + sum_lanes(sums), above_count + sum_lanes(counts)
    return above_sum, above_count


def _level_by_medians(values: np.ndarray, excess: float) -> float:
    """Each round splits the candidates at their median and settles one half."""
    candidates = values.copy()
    above_sum, above_count = 0.0, 0
    while candidates.size:
        middle = candidates.size // 2
        candidates.partition(middle)
        upper_sum = above_sum + float(candidates[middle:].sum(dtype=np.float64))
        upper_count = above_count + candidates.size - middle
        if upper_sum - upper_count * float(candidates[middle]) <= excess:
            above_sum, above_count, candidates = upper_sum, upper_count, candidates[:middle]
        else:
            candidates = candidates[middle + 1 :]
    return max(0.0, (above_sum - excess) / above_count) if above_count else float(values.max())
