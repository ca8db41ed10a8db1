"""First and second differences of a picture or a volume with any spacing, on compiled kernels."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import bands, in_parallel
from tvstudio.jit.vector import LANES
from tvstudio.operators import difference_kernels as kernels
from tvstudio.operators.base import Derivative, zeros
from tvstudio.operators.fourier import from_spectra, to_spectra
from tvstudio.operators.gradient import Gradient
from tvstudio.properties import cached_property

Shifts = dict[tuple[int, ...], float]  #: One component: the factor of each shifted copy of the picture.
_SLAB = 4  # Planes. A slab writes one plane beyond its ends, so every other slab can be done at once.
_LONG = 10_000_000  # Samples of a field. A pass over more would hold up a cancel.


@dataclass(frozen=True)
class Differences(Derivative):
    """Over as many last axes as `spacing` has, two or three: `slope` times the gradient, then the Hessian.

    The gradient is left out if `slope` is zero, and the Hessian unless `curvature`. The Hessian's pure entries are
    centred, and its mixed ones are forward differences along both axes, scaled to make the Euclidean length the
    Frobenius norm. An entry is zero where it would reach beyond the border, unless `periodic`.
    """

    spacing: tuple[float, ...]
    periodic: bool = False
    slope: float = 1.0
    curvature: bool = False

    @cached_property
    def shifts(self) -> list[Shifts]:
        units = np.eye(len(self.spacing), dtype=int)

        def component(factor: float, *terms: tuple[Any, int]) -> Shifts:
            return {tuple(shift.tolist()): factor * sign for shift, sign in terms}

        found = []
        for unit, step in zip(units, self.spacing, strict=True) if self.slope else ():
            found.append(component(self.slope / step, (unit, 1), (0 * unit, -1)))
        for i, j in self._pairs if self.curvature else ():
            a, b, area = units[i], units[j], self.spacing[i] * self.spacing[j]
            pure, mixed = ((a, 1), (0 * a, -2), (-a, 1)), ((a + b, 1), (a, -1), (b, -1), (0 * a, 1))
            found.append(component(1 / area, *pure) if i == j else component(2**0.5 / area, *mixed))
        return found

    @property
    def components(self) -> int:  # type: ignore[override]
        return len(self.shifts)

    @property
    def norm(self) -> float:  # type: ignore[override]
        return math.sqrt(self._squared(self._gradient.norm**2))

    def spaced(self, spacing: tuple[float, ...]) -> "Differences":
        return replace(self, spacing=spacing)

    def eigenvalues(self, shape: tuple[int, ...]) -> np.ndarray:
        """Those of `adjoint(forward(x))` if it were periodic, in the real Fourier basis."""
        return np.asarray(self._squared(replace(self._gradient, periodic=True).eigenvalues(shape)))

    def forward(self, x: np.ndarray) -> np.ndarray:
        p, layout = np.empty((self.components, *x.shape), x.dtype), Layout(self, x.shape, x.dtype)
        layout.run(kernels.forward, layout.haloed(x), layout.field(p))
        return p

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        layout = Layout(self, y.shape[1:], y.dtype)
        out = layout.blank()
        layout.run(kernels.adjoint, layout.field(np.ascontiguousarray(y)), out)
        return np.ascontiguousarray(layout.folded(out))

    def null_space(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """The constants, and for the Hessian alone the ramps too."""
        ramps = [] if self.slope or self.periodic else list(np.indices(shape[2:], float))
        return [np.broadcast_to(1.0, shape[2:]), *ramps]

    def balance(self, p: np.ndarray, target: np.ndarray) -> np.ndarray:
        """By one solve if periodic. Otherwise the excess is integrated, to a gradient or on to a Hessian."""
        excess, gradient = target - self.adjoint(p), self._gradient
        if self.periodic:
            eigenvalues = self.eigenvalues(excess.shape).astype(p.dtype)
            eigenvalues.flat[0] = np.inf
            balanced = self.forward(from_spectra(to_spectra(excess) / eigenvalues, excess.shape[-1]))
            balanced += p
            return balanced
        slopes, balanced = gradient.integrated(excess), p.copy()
        if self.slope:
            balanced[: len(slopes)] += slopes / self.slope
            return balanced
        for i, slope in enumerate(slopes):
            head, tail = ((slice(None),) * (i + 1) + (part,) for part in (np.s_[:-1], np.s_[1:]))
            for j, part in enumerate(gradient.integrated(slope[head]) if slope[head].size else ()):
                entry = balanced[self._pairs.index((min(i, j), max(i, j)))]
                entry[tail if i == j else head] += part if i == j else part * 0.5**0.5
        return balanced

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(len(self.spacing)), 2))

    @property
    def _gradient(self) -> Gradient:
        return Gradient(self.periodic, tuple(range(-len(self.spacing), 0)), self.spacing)

    def _squared(self, laplacian: Any) -> Any:
        return laplacian * (self.slope**2 + self.curvature * laplacian)


class Layout:
    """`Differences` on planar arrays of one `shape`, in the form that the kernels take.

    Differences exist within `scene`, which is one slice an axis. The rows of a flat picture serve as its planes.
    """

    def __init__(
        self, differences: Differences, shape: tuple[int, ...], dtype: Any, scene: tuple[slice, ...] | None = None
    ) -> None:
        channels, *space = shape
        line = -(-space[-1] // LANES) * LANES
        self._dtype, self._space = dtype, space
        self._haloed = (channels, *(size + 2 for size in space[:-1]), line + LANES)
        self._inner: Any = (slice(None), *(slice(1, size + 1) for size in space))
        self._field = (differences.components, channels, space[0], math.prod(space[1:-1]), space[-1])
        self._rows, count = (differences.components + 1, channels, line), differences.components
        steps = [math.prod(self._haloed[axis + 1 :]) for axis in range(len(shape))]
        self._taps = taps = kernels.Taps(
            np.array([len(each) for each in differences.shifts]), np.zeros((count, 4), np.int64),
            np.zeros((count, 4), dtype), np.array([sum(steps[1:]), *steps[:2], steps[-2]]),
            np.zeros((count, *self._field[2:4]), dtype), np.zeros((count, line), dtype),
        )  # fmt: skip
        for k, component in enumerate(differences.shifts):
            shifts = np.array(list(component))
            taps.offsets[k, : len(shifts)], taps.factors[k, : len(shifts)] = shifts @ steps[1:], [*component.values()]
            spans = scene or [slice(0, size) for size in space]
            if not differences.periodic:
                reaches = zip(spans, shifts.min(axis=0), shifts.max(axis=0), strict=True)
                spans = [slice(span.start - back, span.stop - ahead) for span, back, ahead in reaches]
            taps.exists_at_row[(k, *spans[:-1])] = taps.exists_at_column[k, spans[-1]] = 1

    def blank(self) -> np.ndarray:
        """Zeros, with a halo."""
        return np.zeros(self._haloed, self._dtype)

    def haloed(self, x: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`x` inside a halo that wraps. `out` is an earlier result or a `blank` to write it to."""
        out = self.blank() if out is None else out
        out[self._inner] = x
        for axis, size in enumerate(self._space, 1):
            along = out.swapaxes(0, axis)
            along[0], along[size + 1] = along[size], along[1]
        return out

    def folded(self, haloed: np.ndarray) -> np.ndarray:
        """The adjoint of `haloed`, as a view of its argument, which it overwrites."""
        for axis, size in enumerate(self._space, 1):
            along = haloed.swapaxes(0, axis)
            along[size] += along[0]
            along[1] += along[size + 1]
        return haloed[self._inner]

    def field(self, p: np.ndarray) -> np.ndarray:
        """A view of the C-ordered `p` with the five axes that the kernels take."""
        return p.reshape(self._field)

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """The even slabs, then the odd ones. They are the same for any number of threads, and so are the sums."""

        def work(starts: range) -> None:
            rows = zeros(self._rows, self._dtype)
            for start in starts:
                if samples > _LONG:
                    checkpoint()
                kernel(*arguments, self._taps, rows, start, min(start + slab, depth))

        depth, samples = self._field[2], math.prod(self._field)
        slab = max(_SLAB, depth // 32)  # The many short rows of a flat picture would cost a call each.
        for first in (0, slab):
            starts = range(first, depth, 2 * slab)
            in_parallel(work, [starts[begin:end] for begin, end in bands(len(starts), samples // 8)])
