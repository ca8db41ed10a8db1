"""Conjugate gradients for the smoothest fill under a weighted Laplacian `L`.

Problem: minimise `½ ⟨L u, M L u⟩ + α/2 ⟨u, M L u⟩` over the missing samples. The first term resists bending and
the second stretching, like a plate under the tension `α`. `M` mixes the channels.
Update: conjugate gradients on `L M (L + α) u = 0`, scaled by its diagonal.
The problem has no useful lower bound, so progress is a residual. This is not a registered solver.
"""

import numpy as np

from tvstudio.jit.compiled import kernel, lean_kernel
from tvstudio.jit.vector import LANES, broadcast, load_masked, store_masked, sum_lanes
from tvstudio.operators.stencil import Stencil, framed, spans, unframed

TENSION = 0.25  #: The tension α. Without it, slopes at the rim of a large hole overshoot inside it.
_LEAST_DIAGONAL = 1e-3  # A floor on the preconditioner, for a sample with no weight to any neighbour.
_CONVERGED = 1e-20  # A squared residual that leaves no direction to take.


class Descent:
    """The state of the iteration that fills the `missing` samples, (1 or C, H, W), of the planar picture `start`."""

    def __init__(self, start: np.ndarray, missing: np.ndarray) -> None:
        anywhere = np.asarray(missing.any(axis=0))
        self._inner, self._outer = spans(anywhere), spans(anywhere, 1)
        self._u, self._free = framed(start), framed(missing)
        self._count = np.count_nonzero(missing) * (len(start) // len(missing))
        self._laplacian, self._mixed, self._product, self._r, self._d = np.zeros((5, *self._u.shape), np.float32)
        self.picture = unframed(self._u, start.shape)  #: A view of the iterate.

    def restart(self, stencil: Stencil, metric: np.ndarray | None = None) -> None:
        """Go on from the iterate under another `L` and `M`."""
        self._stencil = stencil
        self._metric = np.eye(len(self._u), dtype=np.float32) if metric is None else metric.astype(np.float32)
        self._scale = self._free / _diagonal(stencil.weights, stencil.stride)
        self._apply_hessian(self._u)
        np.negative(self._product, out=self._r)
        self._residual_square = _advance(self._u, self._r, self._d, self._product, self._scale, 0.0, self._inner)
        _next_direction(self._d, self._r, self._scale, 0.0, self._inner)

    def step(self) -> float:
        """Make one update, and return the root-mean-square change of the missing samples."""
        self._apply_hessian(self._d)
        curvature = _dot(self._d, self._product, self._inner)
        if min(curvature, self._residual_square) < _CONVERGED:
            return 0.0
        length, before = self._residual_square / curvature, self._residual_square
        change = length * (_dot(self._d, self._d, self._inner) / self._count) ** 0.5
        self._residual_square = _advance(self._u, self._r, self._d, self._product, self._scale, length, self._inner)
        _next_direction(self._d, self._r, self._scale, self._residual_square / before, self._inner)
        return change

    def energy(self) -> float:
        """The energy in and beside the holes, which is the whole energy up to a constant."""
        self._stencil.apply(self._u, self._laplacian, self._outer)
        _mix_channels(self._laplacian, self._u, self._metric, self._mixed, self._outer)
        return _dot(self._laplacian, self._mixed, self._outer) / 2

    def _apply_hessian(self, x: np.ndarray) -> None:
        self._stencil.apply(x, self._laplacian, self._outer)
        _mix_channels(self._laplacian, x, self._metric, self._mixed, self._outer)
        self._stencil.apply(self._mixed, self._product, self._inner)


@kernel
def _diagonal(weights: np.ndarray, stride: int) -> np.ndarray:
    """The diagonal of `L (L + α)`.

    It must be exact: a few samples scaled too high make the iteration amplify rounding.
    """
    out = np.full(weights.shape[1], _LEAST_DIAGONAL, np.float32)
    first = stride + 1
    inner, e, sw, s, se = out[first:], weights[0, first:], weights[1, first:], weights[2, first:], weights[3, first:]
    w, ne, n, nw = weights[0, stride:], weights[1, 2:], weights[2, 1:], weights[3]
    for k in range(len(inner)):
        degree = squares = np.float32(0)
        for weight in (e[k], sw[k], s[k], se[k], w[k], ne[k], n[k], nw[k]):
            degree, squares = degree + weight, squares + weight * weight
        inner[k] += degree * (degree + np.float32(TENSION)) + squares
    return out


@lean_kernel
def _mix_channels(laplacian: np.ndarray, x: np.ndarray, metric: np.ndarray, out: np.ndarray, where: np.ndarray) -> None:
    """`out ← M (laplacian + α x)`."""
    for span in range(len(where)):
        a, b = where[span, 0], where[span, 1]
        for channel in range(len(x)):
            target = out[channel, a:b]
            for k in range(b - a):
                target[k] = 0
            for other in range(len(x)):
                mixing, first, second = metric[channel, other], laplacian[other, a:b], x[other, a:b]
                for k in range(b - a if mixing else 0):
                    target[k] += mixing * (first[k] + np.float32(TENSION) * second[k])


@lean_kernel
def _dot(x: np.ndarray, y: np.ndarray, where: np.ndarray) -> float:
    """The inner product of `x` and `y` over the spans `where`.

    Each span is summed in float32, and the spans in float64.
    """
    result, zero = 0.0, broadcast(np.float32(0))
    for channel in range(len(x)):
        first, second = x[channel], y[channel]
        for span in range(len(where)):
            sums, end = zero, where[span, 1]
            for at in range(where[span, 0], end, LANES):
                sums = sums + load_masked(first, at, end - at, zero) * load_masked(second, at, end - at, zero)
            result += sum_lanes(sums)
    return result


@lean_kernel
def _advance(
    u: np.ndarray,
    r: np.ndarray,
    d: np.ndarray,
    product: np.ndarray,
    scale: np.ndarray,
    length: float,
    where: np.ndarray,
) -> float:
    """Move `length` along `d`, and return the scaled residual's squared size. `scale` is 0 on known samples."""
    result, zero = 0.0, broadcast(np.float32(0))
    for channel in range(len(u)):
        us, rs, ds, products, scales = u[channel], r[channel], d[channel], product[channel], scale[channel % len(scale)]
        for span in range(len(where)):
            sums, end = zero, where[span, 1]
            for at in range(where[span, 0], end, LANES):
                count = end - at
                moved = load_masked(us, at, count, zero) + length * load_masked(ds, at, count, zero)
                residual = load_masked(rs, at, count, zero) - length * load_masked(products, at, count, zero)
                sums = sums + load_masked(scales, at, count, zero) * residual * residual
                store_masked(us, at, count, moved)
                store_masked(rs, at, count, residual)
            result += sum_lanes(sums)
    return result


@lean_kernel
def _next_direction(d: np.ndarray, r: np.ndarray, scale: np.ndarray, kept: float, where: np.ndarray) -> None:
    """`d ← scale · r + kept · d`."""
    beta = np.float32(kept)
    for channel in range(len(d)):
        for span in range(len(where)):
            a, b = where[span, 0], where[span, 1]
            ds, rs, scales = d[channel, a:b], r[channel, a:b], scale[channel % len(scale), a:b]
            for k in range(b - a):
                ds[k] = scales[k] * rs[k] + beta * ds[k]
