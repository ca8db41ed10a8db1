"""The steps of Chambolle–Pock in compiled passes, for plain, second-order and nonlocal TV.

Each pass takes the picture a row at a time, so its intermediate values stay in cache, and threads take bands of
rows. Arrays are planar and C-ordered. Entries of `p` that belong to no difference are zero and stay so.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.jit.compiled import bands, in_parallel, lean_kernel
from tvstudio.model.data import L1, L2, Data, Observed
from tvstudio.model.priors import TV, Hessian, Prior
from tvstudio.model.problem import Problem
from tvstudio.operators import difference_kernels
from tvstudio.operators.differences import Differences, Layout
from tvstudio.operators.gradient import Gradient
from tvstudio.operators.patch_graph import PatchGraph
from tvstudio.operators.second_order import SecondOrder
from tvstudio.solvers.kernels.sweeps import NO_REACH


def applies(problem: Problem) -> bool:
    if isinstance(problem.derivative, Differences):  # Its kernel takes only groups of weight 1.
        return isinstance(problem.prior, TV | Hessian)
    known = isinstance(problem.derivative, SecondOrder | PatchGraph) or problem.derivative == Gradient()
    return known and type(problem.prior).dual_prox is Prior.dual_prox  # The kernel has that prox built in.


def group_ends(prior: Prior, p: np.ndarray) -> np.ndarray:
    """Where each group of components begins, and where the last one ends."""
    return np.array([0, *(part.indices(len(p))[1] for part, _ in prior.groups_of(p))])


def ascend(problem: Problem, p: np.ndarray, ahead: np.ndarray, sigma: float, relaxation: float) -> None:
    """Move `p` by `relaxation` times the way to `dual_prox(p + σ D ahead)`."""
    graph, prior = problem.derivative, problem.prior
    if isinstance(graph, Differences):
        layout, steps = (
            Layout(graph, ahead.shape, p.dtype),
            np.array([sigma, relaxation, 1 + sigma * prior.huber], p.dtype),
        )
        layout.run(difference_kernels.ascend, layout.haloed(ahead), layout.field(p), group_ends(prior, p), steps)
        return
    groups = np.array([part.indices(len(p))[:2] for part, _ in prior.groups_of(p)])
    radii = np.array([(weight, 1 + sigma * prior.huber / weight) for _, weight in prior.groups_of(p)], p.dtype)
    numbers = np.array([sigma, relaxation, 0.5**0.5], p.dtype)
    links = (graph.targets, graph.weights) if isinstance(graph, PatchGraph) else _NO_LINKS

    def work(rows: tuple[int, int]) -> None:
        trial, scale = np.zeros((*p.shape[:2], p.shape[3]), p.dtype), np.empty(p.shape[3], p.dtype)
        _ascend(p, ahead, ahead.reshape(len(ahead), -1), *links, groups, radii, numbers, *rows, trial, scale)

    _by_rows(work, p)


def adjoint(problem: Problem, p: np.ndarray, out: np.ndarray) -> np.ndarray:
    """`Dᵀp`, which may be written to `out`."""
    if isinstance(problem.derivative, PatchGraph | Differences):
        return problem.derivative.adjoint(p)
    _by_rows(lambda rows: _adjoint(p, out, p.dtype.type(0.5**0.5), *rows), p)
    return out


def descend(
    x: np.ndarray, adjoint_p: np.ndarray, ahead: np.ndarray, seen: Observed, data: Data, tau: float, relaxation: float
) -> None:
    """Set `ahead` to `2 new − x`, where `new = prox(x − τ Dᵀp)`, and move `x` `relaxation` times the way to `new`."""
    numbers = np.array([tau, *clip_of(data, tau), relaxation], x.dtype)
    known = seen.f[:0] if seen.known is None else seen.known
    height = math.prod(x.shape[1:-1])  # The planes of a volume count as one tall picture.
    arrays = [each.reshape(len(each), height, x.shape[-1]) for each in (x, adjoint_p, ahead, seen.f, known)]
    _by_rows(lambda rows: _descend(*arrays, numbers, *rows), arrays[0])


def clip_of(data: Data, tau: float) -> tuple[float, float]:
    """The prox of `L2`, `L1` and `Exact` takes `clip(slope · r, ±reach)` from the residual: (slope, reach)."""
    if isinstance(data, L2):
        return tau * data.weight / (1 + tau * data.weight), NO_REACH
    if isinstance(data, L1):
        return tau * data.weight / (data.huber + tau * data.weight), tau * data.weight
    return 1.0, NO_REACH


_NO_LINKS = np.zeros((0, 0, 0), np.uint32), np.zeros((0, 0, 0), np.float32)


def _by_rows(work: Callable[[tuple[int, int]], None], array: np.ndarray) -> None:
    in_parallel(work, bands(array.shape[-2], array.size // 4))


@lean_kernel
def _ascend(
    p: Any, x: Any, flat: Any, targets: Any, weights: Any, groups: Any, radii: Any, numbers: Any,
    first: int, last: int, trial: Any, scale: Any,
) -> None:  # fmt: skip
    """`trial[k, c]` takes a row of differences. Those of the last columns, which do not exist, are never written."""
    channels, height = p.shape[1], p.shape[2]
    for i in range(first, last):
        for c in range(channels):
            if len(targets):
                for k in range(len(targets)):
                    _link_differences(flat[c], x[c, i], targets[k, i], weights[k, i], trial[k, c])
                continue
            below = min(i + 1, height - 1)
            _subtract(x[c, below], x[c, i], trial[0, c])
            _subtract(x[c, i, 1:], x[c, i], trial[1, c])
            if len(x) > channels:
                _slope_differences(x[channels + c], x[2 * channels + c], i, numbers[2], trial, c)
        for g in range(len(groups)):
            _project(p, trial, i, groups[g, 0], groups[g, 1], radii[g], numbers, scale)


@lean_kernel
def _subtract(first: Any, second: Any, out: Any) -> None:
    for j in range(len(first)):
        out[j] = first[j] - second[j]


@lean_kernel
def _link_differences(plane: Any, own: Any, targets: Any, weights: Any, out: Any) -> None:
    for j in range(len(own)):
        out[j] = weights[j] * (plane[targets[j]] - own[j])


@lean_kernel
def _slope_differences(down: Any, along: Any, i: int, half_root: Any, trial: Any, c: int) -> None:
    """Complete a row of `SecondOrder.forward`, whose first two components hold the gradient."""
    a, b, mixed = down[i], along[i, :-1], trial[4, c]
    _accumulate(b, trial[1, c], True)
    _subtract(b[1:], b, trial[3, c])
    _subtract(down[i + 1] if i < len(down) - 2 else a, a, trial[2, c])
    if i == len(down) - 1:
        _subtract(a, a, mixed)
        return
    _accumulate(a, trial[0, c], True)
    right, below = a[1:], along[i + 1]
    for j in range(len(b)):
        mixed[j] = (right[j] - a[j] + below[j] - b[j]) * half_root


@lean_kernel
def _accumulate(values: Any, out: Any, negated: bool) -> None:
    for j in range(len(values)):
        out[j] += -values[j] if negated else values[j]


@lean_kernel
def _project(p: Any, trial: Any, i: int, first: int, last: int, radius: Any, numbers: Any, scale: Any) -> None:
    """`radius` holds the group's weight and Huber's damping, `1 + σ · width / weight`."""
    sigma, relaxation, weight, least = numbers[0], numbers[1], radius[0], (radius[0] * radius[1]) ** 2
    for j in range(len(scale)):
        scale[j] = 0
    for k in range(first, last):
        for c in range(p.shape[1]):
            old, step = p[k, c, i], trial[k, c]
            for j in range(len(scale)):
                scale[j] += (old[j] + sigma * step[j]) ** 2
    for j in range(len(scale)):
        scale[j] = weight / np.sqrt(max(scale[j], least))
    for k in range(first, last):
        for c in range(p.shape[1]):
            old, step = p[k, c, i], trial[k, c]
            for j in range(len(scale)):
                old[j] += relaxation * ((old[j] + sigma * step[j]) * scale[j] - old[j])


@lean_kernel
def _adjoint(p: Any, out: Any, half_root: Any, first: int, last: int) -> None:
    channels = p.shape[1]
    for i in range(first, last):
        for c in range(channels):
            _minus_divergence(p[0, c], p[1, c, i], i, out[c, i])
            if len(out) == channels:
                continue
            a, b, mixed = out[channels + c, i], out[2 * channels + c, i], p[4, c]
            row, above, along = mixed[i], mixed[max(i - 1, 0)], p[3, c, i]
            factor = half_root if i else half_root - half_root
            down, slope_down, slope_along = p[2, c, i], p[0, c, i], p[1, c, i]
            for j in range(len(a)):
                a[j] = -slope_down[j] - down[j] - half_root * row[j]
            for j in range(len(b)):
                b[j] = factor * above[j] - slope_along[j] - along[j] - half_root * row[j]
            if i:
                _accumulate(p[2, c, i - 1], a, False)
            _accumulate(along[:-1], b[1:], False)
            right = a[1:]
            for j in range(len(right)):
                right[j] += half_root * row[j]


@lean_kernel
def _minus_divergence(down: Any, along: Any, i: int, out: Any) -> None:
    row = down[i]
    for j in range(len(out)):
        out[j] = -row[j] - along[j]
    _accumulate(along[:-1], out[1:], False)
    if i:
        _accumulate(down[i - 1], out, False)


@lean_kernel
def _descend(x: Any, adjoint_p: Any, ahead: Any, f: Any, known: Any, numbers: Any, first: int, last: int) -> None:
    """Planes beyond those of `f` are the prior's own unknowns, which have no data term."""
    tau, slope, reach, relaxation = numbers[0], numbers[1], numbers[2], numbers[3]
    for c in range(len(x)):
        for i in range(first, last):
            u, step, out = x[c, i], adjoint_p[c, i], ahead[c, i]
            for j in range(len(u)):
                out[j] = -tau * step[j]
            if c < len(f):
                target = f[c, i]
                weights = known[c, i] if len(known) else target
                for j in range(len(u)):
                    taken = min(max(slope * (u[j] - target[j] + out[j]), -reach), reach)
                    out[j] -= weights[j] * taken if len(known) else taken
            for j in range(len(u)):
                u[j], out[j] = u[j] + relaxation * out[j], u[j] + out[j] + out[j]
