"""Running the stages that a task states for one region: with the user's settings, a clock, frames and a curve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.engine.geometry.box import Box, Patch, Region
from tvstudio.engine.mosaic import Mosaic
from tvstudio.engine.protocol.stages import (
    Fill,
    Filter,
    FinalSolve,
    Highlight,
    Preview,
    Sketch,
    Solve,
    Stage,
    Stages,
    TexturedFill,
)
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.carryover import Piece, WarmStarts
from tvstudio.engine.running.report import Curve, Posed, Report, Scope
from tvstudio.engine.running.rounding import rounding_of
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.filters.fill.steered import TOLERANCE, FillProgress, steered_fill
from tvstudio.interrupts import clock
from tvstudio.solvers.driver import solve
from tvstudio.solvers.result import Progress, Record, Result, scene_of
from tvstudio.solvers.start import recycled

_PREVIEW = {"tol": 1e-3, "max_iter": 12, "check_every": 3}  # Enough for the eye, in about the time of four frames.
_FILL_CHECK_EVERY = 5  # The energy of a fill costs as much as an iteration.


class StageRunner(ABC):
    """Runs stages, on pixels of any shape. A subclass says how they reach the user."""

    def __init__(self, task: Task, watcher: Watcher, starts: WarmStarts | None) -> None:
        self._task, self._watcher, self._starts = task, watcher, starts
        self._begun: set[str] = set()
        self._marks: np.ndarray | None = None
        self._report: Report | None = None
        self._curve: Curve | None = None
        self.posed: Posed | None = None
        self.warm = False  #: Whether some stage began from an earlier run's iterate.

    @abstractmethod
    def _show(self, pixels: np.ndarray) -> None: ...

    @abstractmethod
    def _posed(self, stage: FinalSolve) -> Posed: ...

    def _run(self, stages: Stages) -> tuple[np.ndarray, Report | None]:
        began, result = clock(), None
        while True:
            try:
                stage = stages.send(result)
            except StopIteration as end:
                return end.value, self._report and self._report._replace(seconds=clock() - began)
            result = self._do(stage)

    def _pose(self, stages: Stages) -> Posed | None:
        result = None
        try:
            while not isinstance(stage := stages.send(result), FinalSolve):
                result = self._do(stage)
        except StopIteration:
            return None
        return self._posed(stage)

    def _do(self, stage: Stage) -> Any:
        match stage:
            case FinalSolve():
                return self._solve_finally(stage)
            case Solve():
                return self._solve(stage, Scope(stage.name, final=False), dict(stage.options))
            case Preview() if self._watcher.carryover or self._watcher.wants_frame():
                self._do(Solve(stage.name, stage.pose(), options=_PREVIEW))
            case Sketch() if self._watcher.wants_frame():
                self._show(stage.compute())
            case Filter():
                self._show(pixels := stage.compute())
                return pixels
            case Fill():
                return self._fill(stage)
            case TexturedFill():
                return self._texture(stage)
            case Highlight():
                self._marks = stage.marks
        return None

    def _solve_finally(self, stage: FinalSolve) -> np.ndarray:
        task, options = self._task, dict(stage.options)
        if task.solver != "auto":  # The task's other options are for the solver that it would have chosen.
            options = {name: options.get(name) for name in ("tol", "settle", "max_iter")} | {"solver": task.solver}
        if task.tol is not None:
            options |= {"tol": task.tol, "settle": None, "max_iter": None}
        options["tol"] = options.get("tol") or task.default_tol
        options["max_iter"] = task.max_iter or options.get("max_iter")
        self.posed = self._posed(stage)
        result = self._solve(stage, self.posed.scope, options)
        self._report = Report(
            result.solver, result.stop, result.gap, result.violation, result.iterations, result.seconds,
            result.energy_ratio, scope=self.posed.scope,
        )  # fmt: skip
        return scene_of(result) if stage.gives_scene else stage.to_pixels(result.image)

    def _solve(self, stage: Solve, scope: Scope, options: dict[str, Any]) -> Result:
        start, self._curve = stage.start, Curve(scope)
        earlier = self._starts.get(stage) if self._starts and stage.name not in self._begun else None
        self._begun.add(stage.name)  # A stage that repeats within a run says itself where each repeat starts.
        if earlier is not None:
            start, self.warm = recycled(earlier), True
            if self._watcher.wants_frame():  # A slider is moving, and a check takes as long as a frame.
                options["glimpse"] = lambda picture: self._show(stage.to_pixels(picture))

        def checked(progress: Progress) -> None:
            if self._starts:
                self._starts.keep(stage, progress)
            self._record(progress.record())
            if progress.iterations and self._watcher.wants_frame():
                self._show(stage.to_pixels(stage.problem.view(progress._x)))

        return solve(stage.problem, start=start, callback=checked, _borrow=True, **options)

    def _fill(self, stage: Fill) -> np.ndarray:
        began, tol, scope = clock(), self._task.tol or TOLERANCE, Scope(stage.name)
        self._curve = Curve(scope)

        def stepped(now: FillProgress) -> None:
            settled, seconds = now.residual <= tol, clock() - began
            stop = "settled" if settled else "max_iter"
            self._report = Report("conjugate-gradient", stop, None, 0.0, now.iterations, seconds, scope=scope)
            if settled or now.iterations % _FILL_CHECK_EVERY == 1:
                self._record(Record(now.iterations, seconds, now.descent.energy(), None, None, 0.0, now.residual))
                self._show(np.moveaxis(now.descent.picture, 0, 2))

        return steered_fill(stage.pixels, stage.missing, tol, self._task.max_iter, stepped)

    def _texture(self, stage: TexturedFill) -> np.ndarray | None:
        began, scope = clock(), Scope(stage.name)
        self._curve = curve = Curve(scope)

        def stepped(draw: Callable[[], np.ndarray], energy: float, change: float) -> None:
            rounds, seconds = len(curve.records) + 1, clock() - began
            self._report = Report("patch-match", "settled", None, 0.0, rounds, seconds, scope=scope)
            self._record(Record(rounds, seconds, energy, None, None, 0.0, change))
            if self._watcher.wants_frame():
                self._show(draw())

        return stage.compute(stepped)

    def _record(self, record: Record) -> None:
        assert self._curve
        self._curve.records.append(record)
        self._watcher.checked(self._curve)


class Runner(StageRunner):
    """One task on one region, of which `part` is the outer box."""

    def __init__(
        self, task: Task, part: SourceImage, region: Region, mosaic: Mosaic, watcher: Watcher,
        starts: WarmStarts | None = None,
    ) -> None:  # fmt: skip
        super().__init__(task, watcher, starts)
        self._part, self._region, self._mosaic = part, region, mosaic

    def run(self, measurements: Measurements) -> Piece:
        pixels, report = self._run(self._task.stages(self._part, measurements))
        piece = self._piece(pixels)._replace(report=report, curve=self._curve)
        if self._task.restores and not self._task.local:
            core = self._region.core.within(self._region.outer)
            piece = piece._replace(rounding=rounding_of(self._part, core, pixels, piece.patch.pixels))
        return piece

    def pose(self, measurements: Measurements) -> Posed | None:
        """Run the stages before the final solve, and return its problem unsolved. None if there is no such solve."""
        return self._pose(self._task.stages(self._part, measurements))

    def _posed(self, stage: FinalSolve) -> Posed:
        task, part = self._task, self._part
        return Posed(
            stage.problem, lambda picture: task.output(part, stage.to_pixels(picture)), part.box, part.units.span,
            Scope(stage.name, not (stage.gives_scene and stage.uncovered), stage.uncovered), stage.observed,
        )  # fmt: skip

    def _show(self, pixels: np.ndarray) -> None:
        if self._watcher.wants_frame():
            self._watcher.show(self._mosaic.frame(self._piece(pixels)))

    def _piece(self, pixels: np.ndarray) -> Piece:
        """The one way from a task's pixels to the user's, for frames and results alike."""
        out, box = self._task.output(self._part, pixels), self._region.core
        core = box.within(self._region.outer).slices
        marks = None if self._marks is None else Patch(box, self._marks[core])
        if self._mosaic.single:  # Only then may the result differ from the picture in size.
            return Piece(Patch(Box.of(out.shape), out), marks)
        return Piece(Patch(box, out[core].copy()), marks)
