"""Whether a solve iterates in float32 or float64, and when it moves from the one to the other.

float32 is twice as fast, but its rounding puts a floor under the gap. A run starts in float64 where that floor is
known to be too high. Otherwise `Iteration.move_to_float64` moves it, for one of two reasons: the solver's
`float32_iterations` are used up, or the gap is `held_up_by_rounding`.
"""

import bisect

import numpy as np

from tvstudio.model.data import L2
from tvstudio.model.data_maps import WeightedL2
from tvstudio.model.problem import Problem
from tvstudio.operators.custom import CustomMap
from tvstudio.solvers.registry import Solver
from tvstudio.solvers.result import Record

_TIGHTEST_FLOAT32_TOLERANCE = 2e-5  # Four times the highest gap at which float32 was seen to stall on photographs.
_FLOAT32_NOISE = 2e-7  # The rounding error of an iterate, as a share of its values: about two units in the last place.
_FLOAT32_MAGNITUDES = 1e-9, 1e9  # Between these, sums of squares neither underflow nor overflow.
_GREATEST_SMOOTHING = 1e3  # In picture ranges. Beyond it, `u = f + div p / λ` magnifies the rounding of `p` too much.
_LEAST_RESIDUAL = 0.01  # In picture ranges. Assumed for a solver whose float32 iterations are limited anyway.
_LONG_RUN = 1000  # Iterations. Before that, a slow stretch is no evidence of rounding.
#: Doubling the iterations of a first-order method should halve its gap. Keeping more than this share is a stall.
STALLED_SHARE = 0.7


def first_dtype(problem: Problem, tol: float, solver: Solver) -> type:
    """float32, unless its rounding would hold the gap above `tol` or its squares would overflow."""
    if problem.operator or isinstance(problem.derivative, CustomMap):  # The user's functions work in float64.
        return np.float64
    magnitude = max(problem.spread, *(float(np.abs(end - problem.offset).max()) for end in problem.extremes))
    # Rounding roughens flat regions by a share of the values, while the energy is of the size of the residual.
    data = problem.data
    residual = 1 / data.weight if isinstance(data, L2 | WeightedL2) else getattr(data, "sigma", magnitude)
    if solver.float32_iterations:
        residual = max(residual, _LEAST_RESIDUAL * problem.spread)
    float32_serves = (
        tol >= _TIGHTEST_FLOAT32_TOLERANCE
        and magnitude * _FLOAT32_NOISE <= tol * min(residual, problem.spread)
        and residual <= _GREATEST_SMOOTHING * problem.spread
        and _FLOAT32_MAGNITUDES[0] < magnitude < _FLOAT32_MAGNITUDES[1]
    )
    return np.float32 if float32_serves and solver.float32_iterations != 0 else np.float64


def held_up_by_rounding(history: list[Record]) -> bool:
    """Whether a long run has hardly lowered its gap in the second half of its iterations."""
    last = history[-1]
    if last.iterations < _LONG_RUN or last.gap is None:
        return False
    halfway = history[bisect.bisect(history, last.iterations // 2, key=lambda each: each.iterations) - 1]
    return last.gap > STALLED_SHARE * (halfway.gap or 0)
