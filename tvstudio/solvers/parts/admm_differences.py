"""ADMM for the priors on `Differences`: volumes, uneven spacing and the Hessian.

A volume leaves no room for spare arrays. So each split keeps one array, from which its value and its dual both follow,
and one pass updates it and adds its share of the next right-hand side. The grid is always periodic.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import bands, in_parallel
from tvstudio.model.data import L1, Poisson
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.model.weighted import Weighted
from tvstudio.operators import difference_kernels
from tvstudio.operators.base import copied
from tvstudio.operators.blur import fold
from tvstudio.operators.differences import Differences, Layout
from tvstudio.operators.fourier import fast_grid, from_spectra, to_spectra
from tvstudio.solvers.kernels import voxel_splits
from tvstudio.solvers.kernels.fused_steps import clip_of, group_ends
from tvstudio.solvers.parts.admm_penalties import first_penalties
from tvstudio.solvers.parts.admm_splits import RELAXATION
from tvstudio.solvers.parts.balance import Balance
from tvstudio.solvers.registry import Steps

_EPOCH = 10  # Iterations between looks at the penalties.
_PACE = 2  # `Balance` counts Chambolle–Pock iterations, and one of ADMM gets about as far as two of those.
_SAMPLES = 30_000  # So many entries of a split tell how far it has moved.
_HEADROOM = 30  # How far a penalty may rise above its first value.


class _Grid:
    """The periodic domain, and where the frame and the scene lie on it."""

    def __init__(self, problem: Problem) -> None:
        blur, space = problem.convolution, problem.shape[1:]
        self.shape = (problem.shape[0], *(blur.grid if blur else fast_grid(space)))
        padded = blur is not None and blur.border != "periodic"
        self.frame: Any = blur.inner if blur and padded else (..., *(slice(0, size) for size in space))
        self.reach: Any = (..., *(slice(0, size) for size in (blur.padded if blur else space)))
        self.scene: Any = self.reach if blur and blur.border == "unknown" else self.frame

    def extended(self, x: np.ndarray, part: Any, mode: Any = "constant") -> np.ndarray:
        """`x`, which lies at `part`, padded to fill the grid."""
        margins = [(each.start, size - each.stop) for each, size in zip(part[1:], self.shape[1:], strict=True)]
        checkpoint()
        return np.pad(x, [(0, 0)] * (x.ndim - len(margins)) + margins, mode)


class _Split:
    """A penalty `rho` that follows the distances which the split's value and dual cover."""

    t: np.ndarray
    _boost = 1.0  # The best penalty, over the ratio of those distances.

    def __init__(self, rho: float, headroom: float = _HEADROOM) -> None:
        self.rho = self._rho_of_t = rho
        self._ceiling = rho * headroom
        self._balance: Balance | None = None

    def dual(self) -> np.ndarray:
        raise NotImplementedError

    def adapt(self) -> None:
        step = 1 + self.t.size // _SAMPLES
        while math.gcd(step, self.t.size) > 1:  # Otherwise only some columns would be seen.
            step += 1
        dual = self.dual().reshape(-1)[::step]
        sample = [self._value(self.t.reshape(-1)[::step], dual), dual]
        if self._balance is None:
            self._balance = Balance([self.rho / self._boost], [1], sample)
        else:
            self._balance.advance(_PACE * _EPOCH, sample)
            self.rho = min(self._boost * self._balance.ratios[0], self._ceiling)

    def _value(self, t: np.ndarray, dual: np.ndarray) -> np.ndarray:
        return t - dual / self.rho


class _Field(_Split):
    """The differences, on which the prior acts. Its `t` is `dual + ρ·value`."""

    _boost = 2.0

    def __init__(self, problem: Problem, differences: Differences, grid: _Grid, p: np.ndarray, rho: float) -> None:
        super().__init__(rho)
        self._layout = Layout(differences, grid.shape, p.dtype, grid.scene[1:])
        self._ends, self._huber = group_ends(problem.prior, p), problem.prior.huber
        self._p = p if p.shape[1:] == grid.shape else grid.extended(p, grid.scene)
        self.t, self._u, self._out = copied(self._p), self._layout.blank(), self._layout.blank()
        self._share, self._radii = np.empty(grid.shape, p.dtype), np.empty((0, 0, 0), p.dtype)
        if isinstance(problem.prior, Weighted):
            radii = problem.prior.weights.astype(p.dtype, copy=False)[None]
            radii = radii if radii.shape[1:] == grid.shape[1:] else grid.extended(radii, grid.scene, "edge")
            self._radii = np.ascontiguousarray(radii).reshape(self._layout.field(self.t).shape[2:])

    def dual(self) -> np.ndarray:
        """As of the last `update` that was asked for it."""
        return self._p

    def update(self, u: np.ndarray, relaxation: float, with_dual: bool) -> np.ndarray:
        """Returns its share of the right-hand side, in the same array each time."""
        layout, old, rho = self._layout, self._rho_of_t, self.rho
        numbers = [(1 - relaxation) * rho / old, relaxation * rho, 1 + old * self._huber, 1 + rho * self._huber]
        self._out.fill(0)
        layout.run(
            difference_kernels.update_split, layout.haloed(u, self._u), layout.field(self.t),
            layout.field(self._p)[: None if with_dual else 0], self._out, self._ends, self._radii,
            np.array(numbers, u.dtype),
        )  # fmt: skip
        self._rho_of_t = rho
        np.copyto(self._share, layout.folded(self._out))
        return self._share

    def _value(self, t: np.ndarray, dual: np.ndarray) -> np.ndarray:
        return (t - dual) / self.rho


class _Voxels(_Split):
    """A split of the grid's shape, under one of the terms of `voxel_splits`."""

    def __init__(self, problem: Problem, grid: _Grid, floor: bool, t: np.ndarray, rho: float) -> None:
        super().__init__(rho, 1.5 if isinstance(problem.data, L1) and not floor else _HEADROOM)
        self.t, self._data, seen = t, problem.data, problem.observed(t.dtype)
        self._dual = np.empty_like(t)
        self._arrays: tuple[np.ndarray, ...]
        if floor:
            self._term, self._arrays = voxel_splits.FLOOR, (problem.floor(t.dtype),) * 2
        else:
            self._term = voxel_splits.COUNTS if isinstance(problem.data, Poisson) else voxel_splits.CLIPPED
            arrays = seen.f, np.ones_like(seen.f) if seen.known is None else seen.known
            self._arrays = tuple(each if each.shape == t.shape else grid.extended(each, grid.frame) for each in arrays)

    def update(self, source: np.ndarray, relaxation: float, out: np.ndarray) -> None:
        """Add its share of the right-hand side to `out`; or, if that is `source`, replace it."""
        old, self._rho_of_t = self._rho_of_t, self.rho
        numbers = [relaxation, self.rho, old / self.rho, *self._prox_numbers(old), *self._prox_numbers(self.rho)]
        self._numbers = np.array(numbers, source.dtype)
        for planes in zip(source, self.t, *self._arrays, out, strict=True):
            _in_bands(voxel_splits.update, [self._term], planes, [self._numbers])

    def dual(self) -> np.ndarray:
        for planes in zip(self.t, *self._arrays, self._dual, strict=True):
            _in_bands(voxel_splits.duals, [self._term], planes, [self._numbers])
        return self._dual

    def _prox_numbers(self, rho: float) -> tuple[float, float]:
        return (0, self._data.weight / rho) if isinstance(self._data, Poisson) else clip_of(self._data, 1 / rho)


class _Mirrored(_Split):
    """The picture itself, held to mirror the frame in its margins."""

    def __init__(self, problem: Problem, grid: _Grid, u: np.ndarray, rho: float) -> None:
        assert problem.convolution
        super().__init__(rho)
        self.t, self._margins, self._reach = u.copy(), problem.convolution.margins, grid.reach
        self._copies, self._excess = fold(np.ones_like(u[:1][grid.reach]), self._margins), np.zeros_like(u)

    def resume(self, pull: np.ndarray, frame: Any) -> None:
        """With the dual that carries `pull`, the data's on the whole grid, from the margins into the `frame`."""
        self._excess[self._reach] = pull[self._reach] / -self.rho
        self._excess[frame] += fold(pull[self._reach], self._margins) / self.rho
        self.t += self._excess

    def update(self, source: np.ndarray, relaxation: float, out: np.ndarray) -> None:
        value = self.t - self._excess
        self.t = value + self._rho_of_t / self.rho * self._excess + relaxation * (source - value)
        mean, self._rho_of_t = fold(self.t[self._reach].copy(), self._margins) / self._copies, self.rho
        self._excess[self._reach] = self.t[self._reach] - np.pad(mean, ((0, 0), *self._margins), "symmetric")
        out += self.rho * (self.t - 2 * self._excess)

    def dual(self) -> np.ndarray:
        return self._excess * self._rho_of_t


class Splitting:
    """The splits of a problem, from a `start`. It takes over `start.p`.

    `penalties` are those on the differences, on the blurred picture, and on each further copy of the picture.
    """

    def __init__(self, problem: Problem, start: Iterate, penalties: tuple[float, float, float]) -> None:
        self._grid = grid = _Grid(problem)
        blur, dtype, (rho, mu, nu) = problem.convolution, start.x.dtype, penalties
        differences = problem.derivative.spaced(problem.spacing or (1.0,) * (len(problem.shape) - 1))
        assert isinstance(differences, Differences)
        self._u = u = grid.extended(start.x, grid.scene, "symmetric")
        self._gains = gains = blur.spectrum_in(dtype) if blur else None
        self._blurred = u.copy() if gains is None else from_spectra(to_spectra(u) * gains, u.shape[-1])
        self._field = _Field(problem, differences, grid, start.p, rho)
        self._data = _Voxels(problem, grid, False, copied(self._blurred), mu)
        self._floor = _Voxels(problem, grid, True, copied(u), nu) if problem.nonnegative else None
        mirrored = _Mirrored(problem, grid, u, nu) if blur and blur.border == "reflect" else None
        self._copies = [split for split in (self._floor, mirrored) if split]
        if start.q is not None:
            self._data.t[grid.frame] += start.q / mu
        if start.q is not None and mirrored and gains is not None:
            pull = from_spectra(to_spectra(grid.extended(start.q, grid.frame)) * gains.conj(), u.shape[-1])
            mirrored.resume(pull, grid.frame)
        if self._floor and start.s is not None:
            self._floor.t[grid.scene] -= start.s / nu
        checkpoint()
        self._roughness = differences.eigenvalues(grid.shape).astype(dtype)
        checkpoint()
        self._power = 1 if gains is None else abs(gains) ** 2
        self._factors = np.empty_like(self._roughness)
        self._spectrum: Any = None
        self._soft: Any = None
        self._invert()
        checkpoint()
        self.update(1, False)

    def solve(self) -> None:
        """The picture and its blur, from the right-hand sides that the last `update` left."""
        width = self._u.shape[-1]
        self._spectrum = to_spectra(self._sharp, self._spectrum)
        if self._gains is None:
            self._spectrum *= self._factors
        else:
            self._soft = to_spectra(self._blurred, self._soft)
            for pair in zip(self._spectrum, self._soft, strict=True):
                _in_bands(voxel_splits.solve_spectra, [], (*pair, self._gains, self._factors), [])
            self._blurred = from_spectra(self._soft, width, self._blurred)
        self._u = from_spectra(self._spectrum, width, self._u)

    def update(self, relaxation: float, with_dual: bool) -> None:
        """The blurred picture's right-hand side takes its place, or without a blur is added to the picture's."""
        self._sharp = self._field.update(self._u, relaxation, with_dual)
        for split in self._copies:
            split.update(self._u, relaxation, self._sharp)
        source, out = (self._u, self._sharp) if self._gains is None else (self._blurred, self._blurred)
        self._data.update(source, relaxation, out)

    def adapt(self) -> None:
        """Call it between `solve` and `update`, after an update `with_dual`."""
        for split in (self._field, self._data, *self._copies):
            split.adapt()
        self._invert()

    def impose(self, penalties: tuple[float, float, float]) -> None:
        """Call it between `solve` and `update`."""
        self._field.rho, self._data.rho, nu = penalties
        for split in self._copies:
            split.rho = nu
        self._invert()

    def state(self, steps: int = 1) -> Iterate:
        """After an update `with_dual`."""
        scene, frame = self._grid.scene, self._grid.frame
        s = np.negative(dual := self._floor.dual(), out=dual)[scene] if self._floor else None
        return Iterate(self._u[scene], self._field.dual()[scene], self._data.dual()[frame], s=s, steps=steps)

    def _invert(self) -> None:
        """Scaled step by step, which needs no other array."""
        out, mu = self._factors, self._data.rho
        np.multiply(self._roughness, self._field.rho / mu, out=out)
        out += self._power
        out += sum(split.rho for split in self._copies) / mu
        np.divide(1 / mu, out, out=out)


def iterate(problem: Problem, start: Iterate, penalty: float, data_penalty: float) -> Steps:
    """It takes as many steps as it is asked for, since only the last needs its duals written out."""
    request = yield start
    rho, mu, nu = first_penalties(problem, penalty)
    splitting, done = Splitting(problem, start, (rho, data_penalty * mu, nu)), 0
    while True:
        for left in reversed(range(request.steps)):
            splitting.solve()
            if done and done % _EPOCH == 0:
                splitting.adapt()
            done += 1
            splitting.update(RELAXATION, not left or done % _EPOCH == 0)
        request = yield splitting.state(request.steps)


def _in_bands(kernel: Callable[..., None], before: list[Any], arrays: Any, after: list[Any]) -> None:
    flat = [array.reshape(-1) for array in arrays]
    in_parallel(lambda band: kernel(*before, *flat, *after, *band), bands(len(flat[0]), len(flat[0]) // 4))
