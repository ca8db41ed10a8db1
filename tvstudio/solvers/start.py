"""Where a solve starts: cold, from a picture, or from an earlier result."""

from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.data import NoiseLevel
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.operators.base import aligned, length, spatial_axes, zeros
from tvstudio.operators.custom import CustomMap
from tvstudio.solvers.result import Progress


def first_iterate(problem: Problem, start: Any, dtype: type) -> Iterate:
    """A state of new arrays: cold, or from a picture, or from whatever fits of an earlier result."""
    seen = problem.observed(dtype)
    if _flat_is_feasible(problem, dtype):
        u = problem.scene(np.broadcast_to(_mean(seen.f), seen.f.shape) / problem.gain)
    elif start is None:
        u = problem.first_guess(dtype)
    elif isinstance(start, Progress) and _fits(problem, start):
        return _resumed(problem, start, dtype)
    else:
        u = problem.planar(_checked(problem, start.image if isinstance(start, Progress) else start), dtype)
    return Iterate(
        aligned(problem.derivative.unknowns(u), dtype), zeros((problem.derivative.components, *u.shape), dtype)
    )


def recycled(earlier: Progress) -> Progress:
    """A start whose arrays the next solve may overwrite, which saves copying them."""
    earlier._state.spare = True
    return earlier


def _flat_is_feasible(problem: Problem, dtype: type) -> bool:
    """Then it is the minimiser, at an energy of zero, which iterating would only approach."""
    if (
        not isinstance(problem.data, NoiseLevel)
        or problem.bound
        or problem.operator
        or not problem.prior.ignores_constants
    ):
        return False
    seen = problem.observed(dtype)
    return length(seen.f - _mean(seen.f)) <= problem.data.radius(seen)


def _mean(f: np.ndarray) -> np.ndarray:
    return f.mean(axis=spatial_axes(f), keepdims=True, dtype=np.float64).astype(f.dtype)


def _checked(problem: Problem, picture: Any) -> np.ndarray:
    start = checks.real_array("picture", picture)
    if start.shape != problem.picture_shape:
        raise InputError(f"start has shape {start.shape} but the picture has {problem.picture_shape}. They must match.")
    if not np.isfinite(start).all():
        raise InputError("start holds NaN or infinite values. Fill them, or pass None.")
    return start


def _fits(problem: Problem, earlier: Progress) -> bool:
    same_kind = type(earlier.problem.derivative) is type(problem.derivative)
    same_field = len(earlier._state.p) == problem.derivative.components
    return same_kind and same_field and earlier.problem.shape == problem.shape


def _reframed(array: np.ndarray, before: Problem, problem: Problem, fill: Any) -> np.ndarray:
    """From one scene to another about the same frame, as when a PSF under an unknown border changes size."""
    old, new = (np.array(_margins(each)) for each in (before, problem))
    if (old == new).all():
        return array
    sizes = array.shape[-len(old) :]
    cut: Any = [np.s_[first : size - last] for (first, last), size in zip((old - new).clip(0), sizes, strict=True)]
    return np.pad(array[(..., *cut)], [(0, 0)] * (array.ndim - len(old)) + (new - old).clip(0).tolist(), fill)


def _margins(problem: Problem) -> tuple[tuple[int, int], ...]:
    blur = problem.convolution
    return blur.margins if blur and blur.border == "unknown" else ((0, 0),) * (len(problem.shape) - 1)


def _resumed(problem: Problem, earlier: Progress, dtype: type) -> Iterate:
    old, before = earlier._state, earlier.problem
    x, p = _reframed(old.x, before, problem, "edge"), _reframed(old.p, before, problem, "constant")
    free = old.spare and x.dtype == dtype and x.flags.carray and p.flags.carray
    state = Iterate(x, p) if free else Iterate(aligned(x, dtype), aligned(p, dtype))
    if (shift := before.offset - problem.offset).any():
        state.x[: len(shift)] += shift.astype(dtype)
    if isinstance(problem.derivative, CustomMap) or before.prior != problem.prior:  # The user's `==` may raise.
        problem.prior.dual_prox(state.p, 0.0)
    seen = problem.observed(dtype)
    is_alike = old.q is not None and old.q.shape == seen.f.shape and bool(before.operator) == bool(problem.operator)
    state.q = seen.masked(old.q.astype(dtype)) if old.q is not None and is_alike else None
    state.z = None if old.z is None or not problem.bound else old.z.astype(dtype)
    if old.s is not None and problem.nonnegative:
        state.s = _reframed(old.s, before, problem, "constant").astype(dtype)
    return state
