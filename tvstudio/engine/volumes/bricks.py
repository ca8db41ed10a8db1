"""Cutting a volume into overlapping bricks, and restoring one. A brick's result depends only on the arguments."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.stages import FinalSolve, Solve
from tvstudio.engine.protocol.volumetric import VolumeMeasurements, Volumetric
from tvstudio.engine.running.carryover import WarmStarts
from tvstudio.engine.running.report import Curve, Posed, Report, Scope
from tvstudio.engine.running.runner import StageRunner
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import Units
from tvstudio.engine.sources.volume import Span
from tvstudio.solvers.result import Result

#: In one solve, with its padding: without a blur, and with one. At a check each takes up to 200 bytes.
MOST_VOXELS = {False: 5_000_000, True: 10_000_000}
_SUM_TOLERANCE = 0.009  # A volume's light may change by this share, which leaves room for rounding within 1 %.


class Brick(NamedTuple):
    """`outer` is solved, and `core` is kept of it."""

    core: Span
    outer: Span

    @classmethod
    def around(cls, core: Any, margin: tuple[int, ...], shape: tuple[int, ...]) -> "Brick":
        sides = zip(core, margin, shape, strict=True)
        z, y, x = (slice(max(part.start - extra, 0), min(part.stop + extra, size)) for part, extra, size in sides)
        return cls(core, (z, y, x))

    @property
    def inner(self) -> tuple[slice, ...]:
        """`core`, measured from `outer`'s corner."""
        return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(self.core, self.outer, strict=True))

    @property
    def box(self) -> Box:
        """The rows and columns of `core`."""
        return Box(self.core[1].start, self.core[2].start, self.core[1].stop, self.core[2].stop)


class Restored(NamedTuple):
    voxels: np.ndarray  #: The brick's core: floats in the picture's own units.
    report: Report | None = None
    curve: Curve | None = None
    posed: Posed | None = None


def bricks(shape: tuple[int, ...], measurements: VolumeMeasurements) -> list[Brick]:
    """Cover a volume of `shape` with bricks of equal size. Each further cut goes where it adds the least overlap."""
    margin, padding, counts = measurements.margin, measurements.padding, [1, 1, 1]

    def size(counts: list[int]) -> int:
        sides = zip(shape, counts, margin, padding, strict=True)
        return math.prod(min(-(-n // count) + min(count - 1, 2) * extra, n) + pad for n, count, extra, pad in sides)

    while size(counts) > MOST_VOXELS[any(padding)] and math.prod(counts) < math.prod(shape):
        counts[max(range(3), key=lambda k: (shape[k] - counts[k]) / counts[k] / (1 + margin[k] + padding[k]))] += 1
    cuts = [
        [slice(n * k // count, n * (k + 1) // count) for k in range(count)]
        for n, count in zip(shape, counts, strict=True)
    ]
    return [Brick.around(core, margin, shape) for core in itertools.product(*cuts)]


def restore_brick(task: Volumetric, measurements: VolumeMeasurements, voxels: np.ndarray, brick: Brick) -> Restored:
    """`voxels` are `Volume.read(brick.outer)`. The function, its arguments and its result can all be pickled."""
    return BrickRunner(task, measurements, brick, Watcher()).run(voxels)._replace(posed=None)


def light_factor(seen: float, restored: float) -> float:
    """What a volume's result is scaled by about `dark`, given the sums above that level before and after."""
    if min(seen, restored) <= 0:
        return 1.0
    return float(np.clip(restored, seen * (1 - _SUM_TOLERANCE), seen * (1 + _SUM_TOLERANCE)) / restored)


def stored(voxels: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Restored voxels in the picture's dtype. Integers are rounded and clipped."""
    return Units(0, 1).outward(voxels.reshape(len(voxels), -1, 1), dtype).reshape(voxels.shape)


class BrickRunner(StageRunner):
    """One task on one brick. `show` gets its core at every frame. With `starts`, the result is only to look at."""

    _task: Volumetric

    def __init__(
        self, task: Volumetric, measurements: VolumeMeasurements, brick: Brick, watcher: Watcher,
        show: Callable[[np.ndarray], None] | None = None, starts: WarmStarts | None = None, plane: int = 0,
    ) -> None:  # fmt: skip
        """`plane` is the one of the core that stands for it in the Lab."""
        super().__init__(task, watcher, starts)
        self._measurements, self._brick, self._post, self._plane = measurements, brick, show, plane
        self._dtype = np.dtype(np.float32)

    def run(self, voxels: np.ndarray) -> Restored:
        if np.isnan(voxels).all():
            return Restored(voxels[self._brick.inner])
        pixels, report = self._run(self._stages(voxels))
        posed, self.posed = (
            self.posed,
            None,
        )  # It refers back to this runner, and the cycle would keep its arrays alive.
        return Restored(self._core(pixels), report, self._curve, posed)

    def pose(self, voxels: np.ndarray) -> Posed | None:
        return None if np.isnan(voxels).all() else self._pose(self._stages(voxels))

    def _stages(self, voxels: np.ndarray) -> Any:
        self._dtype = voxels.dtype
        return self._task.volume_stages(self._measurements.units.inward(voxels), self._measurements)

    def _core(self, pixels: np.ndarray) -> np.ndarray:
        return self._measurements.units.outward(pixels[self._brick.inner], self._dtype)

    def _solve(self, stage: Solve, scope: Scope, options: dict[str, Any]) -> Result:
        if self._starts:
            options = options | {"glimpse": lambda picture: self._show(stage.to_pixels(picture))}
        return super()._solve(stage, scope, options)

    def _posed(self, stage: FinalSolve) -> Posed:
        return Posed(
            stage.problem, lambda picture: self._core(stage.to_pixels(picture))[self._plane], self._brick.box,
            self._measurements.units.span, Scope(stage.name, uncovered=stage.uncovered), stage.observed,
        )  # fmt: skip

    def _show(self, pixels: np.ndarray) -> None:
        if self._post and self._watcher.wants_frame():
            self._post(self._core(pixels))
