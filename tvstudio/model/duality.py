"""Lower bounds on the minimum, from any dual point, however infeasible.

Weak duality needs `Dᵀp + Kᵀy = 0`, where `y` is the multiplier of the residual. There are three ways there:

* Where the problem has a `value_range`, the equation is not needed: each pixel takes the value in that range
  that minimises its data term plus `⟨Dᵀp, u⟩`.
* Otherwise, with neither a linear map nor a mask, the equation gives `y`.
* Otherwise `y` is the solver's, less its part along the prior's null space, and `p` is corrected to match.
  Where that null space is unknown, as for a prior that the user wrote, only duals that already hold the equation to
  within rounding count. `solvers/projection.py` makes them.

In the last two, `p` and `y` are then scaled down together until both are feasible. Under `u ≥ 0` the
equation is `Dᵀp + Kᵀy = s`, for the solver's multiplier `s ≥ 0`, which is scaled with them. Where that
leaves little of the bound, as in a sparse scene under a blur, `y` is raised until the left side is such an `s` itself.
"""

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.model.data import L2, NoiseLevel
from tvstudio.model.data_maps import Counts
from tvstudio.model.measured import PlanarOperator
from tvstudio.model.problem import Problem
from tvstudio.operators.base import copied, dot, length, spatial_axes, total
from tvstudio.operators.custom import CustomMap

# Each round reflects `p` into its feasible set and corrects it again, so that less is lost by scaling. That wins
# a small factor, which is worth its time only once the overshoot is small enough to be near a tolerance.
_FURTHER_ROUNDS = 3
_NEARLY_FEASIBLE = 1.01
_FAR_FROM_FEASIBLE = 1.1
_LARGE = (
    4_000_000  # From so many samples on, raising `y` takes seconds, and is tried only if there is no bound without.
)
_ROUNDING_ERRORS, _FINEST_EQUATION = 10, 1e-11  # Conjugate gradients in float64 reach the second.
_UNSEEN = 1e-4  # A share of the light that rounding in a transform could feign.
_WELL_SEEN = 0.3  # About what a voxel at the frame's edge sends into the frame.


def lower_bound(
    problem: Problem, p: np.ndarray, q: np.ndarray | None, z: np.ndarray | None, r: np.ndarray,
    s: np.ndarray | None = None,
) -> float | None:  # fmt: skip
    """A bound from the duals of prior, data term, wavelet bound and `u ≥ 0`; None if the model has none."""
    seen, derivative = problem.observed(p.dtype), problem.derivative
    given, p = p, derivative.admit(problem.prior.dual_prox(copied(p), 0.0))
    if value_range := problem.value_range(p.dtype):
        return _within_range(problem, p, *value_range)
    bound_part = 0 if z is None or not problem.bound else seen.masked(problem.bound.basis().adjoint(z))
    s = np.maximum(s, 0) if problem.nonnegative and s is not None else None
    if not problem.linear_map and seen.known is None:
        y = (0 if s is None else s) - derivative.adjoint(p)[: problem.shape[0]]
    elif isinstance(derivative, CustomMap):
        return 0.0 if q is None else _if_balanced(problem, given, seen.masked(q), s, z, bound_part)
    elif (null_space := derivative.null_space(p.shape)) is None:
        return None
    elif q is None and not (isinstance(problem.data, L2) and p.any()):
        return 0.0  # A start that has no duals yet. No energy is negative.
    else:
        given, q = p, _data_dual(problem, q, r)
        y, s = _orthogonal(problem, null_space, q + bound_part, s)
        p = _balanced(problem, p, y, s)
        may_raise = problem.nonnegative and not problem.bound and problem.prior.overshoot(p) > _FAR_FROM_FEASIBLE
        if may_raise:
            bound = _scaled_down(problem, p, y, s)
            del p, y, s
            is_worth_it = bound <= 0 or r.size < _LARGE
            return max(bound, _raised(problem, given, q, null_space)) if is_worth_it else bound
    return _scaled_down(problem, p, y, s, z, bound_part)


def _scaled_down(
    problem: Problem, p: np.ndarray, y: np.ndarray, s: np.ndarray | None, z: np.ndarray | None = None,
    bound_part: np.ndarray | int = 0,
) -> float:  # fmt: skip
    """The dual energy of a point that holds the equation."""
    checkpoint()
    seen, q = problem.observed(p.dtype), y - bound_part
    scale = 1 / max(1, problem.prior.overshoot(p), problem.data.overshoot(q))
    bound_conjugate = 0 if z is None or not problem.bound else problem.bound.threshold * total(np.abs(z))
    p *= scale
    conjugates = problem.data.conjugate(q * scale, seen) + problem.prior.conjugate(p)
    at_floor = 0 if s is None else dot(s, problem.floor(s.dtype))
    return -scale * (dot(y, seen.f) + bound_conjugate - at_floor) - conjugates


def _raised(problem: Problem, p: np.ndarray, y: np.ndarray, null_space: list[np.ndarray]) -> float:
    """The bound from raising `y`. It overwrites `p`.

    Unknowns that the data hardly see would need it raised far, so it is also tried with `p` corrected for those.
    """
    linear_map, s = problem.linear_map, problem.derivative.adjoint(p)
    if not linear_map or len(s) != problem.shape[0]:
        return 0.0
    upward = np.maximum(problem.data.weight - y, 0) if isinstance(problem.data, Counts) else np.ones_like(y)
    upward = problem.observed(y.dtype).masked(upward)
    reach = linear_map.adjoint(upward)
    if (most := float(reach.max())) <= 0:
        return 0.0
    s += linear_map.adjoint(y)

    def raised(least: float) -> tuple[np.ndarray, np.ndarray]:
        """`y` and `s`, which hold the equation wherever the `reach` is above this share of the most."""
        checkpoint()
        step = -float(np.divide(s, reach, out=np.zeros_like(s), where=reach > least * most).min(initial=0))
        checkpoint()
        return y + step * upward, np.maximum(s + step * reach, 0)

    bound, least = 0.0, float(reach.min()) / most
    if least <= _WELL_SEEN:
        lifted, slack = _orthogonal(problem, null_space, *raised(_WELL_SEEN))
        bound = _scaled_down(problem, _balanced(problem, p, lifted, slack), lifted, slack)
    return max(bound, _scaled_down(problem, p, *raised(_UNSEEN))) if least > _UNSEEN else bound


def _within_range(problem: Problem, p: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    seen = problem.observed(p.dtype)
    v = problem.derivative.adjoint(p)
    checkpoint()
    r = problem.data.tilted_minimiser(seen.masked(v), seen)
    checkpoint()
    if not isinstance(problem.data, NoiseLevel):  # The others are sums over pixels, which can be clipped one by one.
        r = np.clip(r, low - seen.f, high - seen.f)
    checkpoint()
    r = seen.masked(r)
    u = seen.f + r if seen.known is None else np.where(seen.known, seen.f + r, np.where(v > 0, low, high))
    return problem.data.value(r, seen) + dot(v, u) - problem.prior.conjugate(p)


def _data_dual(problem: Problem, q: np.ndarray | None, r: np.ndarray) -> np.ndarray:
    if q is not None:
        return problem.observed(r.dtype).masked(q)
    assert isinstance(problem.data, L2)
    return problem.data.weight * r


def _orthogonal(
    problem: Problem, null_space: list[np.ndarray], y: np.ndarray, s: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """`y` with the least change, on the known samples, that makes `Kᵀy − s` orthogonal to the null space; and `s`."""
    checkpoint()
    if problem.operator:
        return _orthogonal_under_operator(problem, null_space, y, s)
    known = problem.observed(y.dtype).known
    if len(null_space) == 1:  # Constants, which a blur leaves constant.
        counts = y[0].size if known is None else known.sum(axis=spatial_axes(y), dtype=np.float64)
        sums = np.array([total(plane) for plane in y])
        if s is not None:
            sums -= np.array([total(plane) for plane in s]) / problem.gain
        means = (sums / counts).astype(y.dtype).reshape(-1, *[1] * (y.ndim - 1))
        return y - (means if known is None else means * known), s
    shapes = problem.forward(np.array(null_space, y.dtype)).reshape(len(null_space), -1).astype(np.float64)
    for channel, plane in enumerate(y):
        basis = shapes if known is None else shapes * known[channel].ravel()
        wanted = 0 if s is None else np.reshape(null_space, (len(null_space), -1)) @ s[channel].ravel()
        weights = np.linalg.pinv(basis @ basis.T, rcond=1e-12) @ (basis @ plane.ravel() - wanted)
        plane -= (weights @ basis).reshape(plane.shape)
    return y, s


def _orthogonal_under_operator(
    problem: Problem, null_space: list[np.ndarray], y: np.ndarray, s: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """An operator may mix the channels, and may not see a picture of zero cost at all.

    No change of `y` can then balance the part of `s` along that picture, so `s` is dropped in its channels.
    """
    assert isinstance(problem.linear_map, PlanarOperator)
    pictures, images, sizes, complete = problem.linear_map.seen_part(null_space, problem.observed(np.float64).known)
    s = None if s is None else s * complete.reshape(-1, *[1] * (s.ndim - 1))
    wanted = 0 if s is None else pictures @ s.ravel() / sizes
    return y - ((images @ y.ravel() - wanted) @ images).reshape(y.shape).astype(y.dtype), s


def rounding_of(problem: Problem) -> float:
    """How nearly the duals' equation can be held, relative to its terms, at the precision of the user's functions."""
    maps = problem.operator, problem.derivative
    return _ROUNDING_ERRORS * max(_FINEST_EQUATION, *(getattr(each, "precision", 0) for each in maps))


def _if_balanced(
    problem: Problem, p: np.ndarray, q: np.ndarray, s: np.ndarray | None, z: np.ndarray | None,
    bound_part: np.ndarray | int,
) -> float:  # fmt: skip
    """The bound from duals that hold the equation to within rounding, and else zero."""
    y = q + bound_part
    from_data = problem.adjoint(y)
    excess = problem.derivative.adjoint(p) + from_data - (0 if s is None else s)
    if length(excess) > rounding_of(problem) * length(from_data):
        return 0.0
    return _scaled_down(problem, copied(p), y, s, z, bound_part)


def _balanced(problem: Problem, p: np.ndarray, y: np.ndarray, s: np.ndarray | None) -> np.ndarray:
    target = (0 if s is None else s) - problem.adjoint(y)
    checkpoint()
    p = problem.derivative.balance(p, target)
    for _ in range(_FURTHER_ROUNDS):
        if not 1 < problem.prior.overshoot(p) < _NEARLY_FEASIBLE:
            break
        p = problem.derivative.balance(2 * problem.prior.dual_prox(copied(p), 0.0) - p, target)
    return p
