"""Running the stages that a task states for one block: with the user's settings, a clock, frames and a curve."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.engine.protocol.stages import (
    Fill,
    Filter,
    FinalSolve,
    Highlight,
    Preview,
    Sketch,
    Solve,
    Stage,
    TexturedFill,
)
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.account import WORST_MISFIT
from tvstudio.engine.running.carryover import WarmStarts
from tvstudio.engine.running.report import Curve, Posed, Report, Scope
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.running.work import BlockReport, Piece
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import exact_type
from tvstudio.engine.sources.volume import VolumePart
from tvstudio.errors import InputError
from tvstudio.filters.fill.steered import TOLERANCE, FillProgress, steered_fill
from tvstudio.interrupts import clock
from tvstudio.model.data import L2
from tvstudio.operators.base import length
from tvstudio.solvers.driver import solve
from tvstudio.solvers.result import Progress, Record, Result, scene_of
from tvstudio.solvers.start import recycled

_PREVIEW = {"tol": 1e-3, "max_iter": 12, "check_every": 3}  # Enough for the eye, in about the time of four frames.
_LEAST_CHANGE = 1e-3  # A picture of floats that changes by less than this fraction of its range counts as unchanged.
_FILL_CHECK_EVERY = 5  # The energy of a fill costs as much as an iteration.


class Runner:
    """Runs the stages of one task on one block, whose outer extent `part` holds.

    `show` gets the piece as it evolves.
    """

    def __init__(
        self, task: Task, part: SourceImage | VolumePart, block: Block, watcher: Watcher | None = None,
        show: Callable[[Piece], None] | None = None, starts: WarmStarts | None = None,
    ) -> None:  # fmt: skip
        self._task, self._part, self._block = task, part, block
        self._watcher, self._post, self._starts = watcher or Watcher(), show, starts
        self._begun: set[str] = set()
        self._marks: np.ndarray | None = None
        self._report: Report | None = None
        self._curve: Curve | None = None
        self._posed: Posed | None = None
        self._residual: float | None = None  # The root-mean-square residual of a solve under a blur.
        self._noise: float | None = None
        self._warm = False

    def run(self, measurements: Measurements) -> Piece:
        began, stages, result = clock(), self._task.stages(self._part, measurements), None
        self._noise = measurements.noise_level
        if self._part.is_unknown:
            return self._piece(self._part.pixels, exact_type(self._part.image.dtype))
        while True:
            try:
                stage = stages.send(result)
            except StopIteration as end:
                pixels = end.value
                break
            result = self._do(stage)
        report = self._report and self._report._replace(seconds=clock() - began)
        piece = self._piece(pixels, exact_type(self._part.image.dtype))
        return piece._replace(
            block_report=BlockReport(report, self._changed(piece.patch), self._misfit(pixels), self._used()),
            curve=self._curve, posed=self._posed, warm=self._warm,
        )  # fmt: skip

    def pose(self, measurements: Measurements) -> Posed | None:
        """Run the stages before the final solve, and return its problem unsolved. None if there is no such solve."""
        if self._part.is_unknown:
            return None
        stages, result = self._task.stages(self._part, measurements), None
        try:
            while not isinstance(stage := stages.send(result), FinalSolve):
                result = self._do(stage)
        except StopIteration:
            return None
        return _posed(self._task, self._part, stage)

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
        self._posed = posed = _posed(task, self._part, stage)
        result = self._solve(stage, posed.scope, options)
        self._report = Report(
            result.solver, result.stop, result.gap, result.violation, result.iterations, result.seconds,
            result.energy_ratio, scope=posed.scope,
        )  # fmt: skip
        if self._noise and stage.problem.blur:
            self._residual = _residual_of(result, self._noise)
        return scene_of(result) if stage.gives_scene else stage.to_pixels(result.image)

    def _solve(self, stage: Solve, scope: Scope, options: dict[str, Any]) -> Result:
        start, self._curve = stage.start, Curve(scope)
        earlier = self._starts.get(stage) if self._starts and stage.name not in self._begun else None
        self._begun.add(stage.name)  # A stage that repeats within a run says itself where each repeat starts.
        if earlier is not None:
            start, self._warm = recycled(earlier), True
        # A slider is moving, and a check takes as long as a frame; in a volume, as long as several.
        is_followed = self._starts and (stage.problem.axes or (earlier is not None and self._watcher.wants_frame()))
        if is_followed or (self._post and "_look_every" in options):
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

    def _show(self, pixels: np.ndarray) -> None:
        if self._post and self._watcher.wants_frame():
            self._post(self._piece(pixels, self._part.shown_type))

    def _piece(self, pixels: np.ndarray, dtype: np.dtype) -> Piece:
        """Convert a task's pixels to a piece in the picture's own units. Frames and results alike go through here."""
        task, part, block = self._task, self._part, self._block
        if task.keeps_size and pixels.shape[:2] != part.image.shape[:2]:
            raise InputError(f"{task.name} changed the picture's size, which only a task without keeps_size may do.")
        out = task.output(part, pixels, dtype)
        patch = part.patch(block, out) if task.keeps_size else Patch(Box.of(out.shape), out)
        return Piece(patch, marks=None if self._marks is None else part.patch(block, self._marks))

    def _changed(self, patch: Patch) -> bool:
        """Whether `patch` differs visibly from the input.

        A few rows nearly always tell, so the rest is looked at only if they are unchanged.
        """
        part = self._part
        if not self._task.keeps_size:
            return True
        before = part.patch(self._block, part.shaped(part.original)).pixels
        least = 0.5 if part.stored_type.kind in "iub" else _LEAST_CHANGE * part.units.span
        with np.errstate(invalid="ignore", over="ignore"):
            return any(
                (np.abs(np.subtract(new, old, dtype=np.float64)) >= least).any()
                or (np.isfinite(new) != np.isfinite(old)).any()
                for new, old in ((patch.pixels[::64], before[::64]), (patch.pixels, before))
            )

    def _misfit(self, pixels: np.ndarray) -> float:
        """The root-mean-square residual over the noise's σ. Without a blur, the residual is what was removed."""
        if not self._noise:
            return 0.0
        if self._residual is None:
            removed = (pixels[::3, ::5] - self._part.pixels[::3, ::5]).ravel()
            removed = removed[np.isfinite(removed)]
            self._residual = float(np.sqrt(np.mean(removed**2))) if removed.size else 0.0
        return self._residual / self._noise

    def _used(self) -> dict[str, Any]:
        if self._posed is None:
            return {}
        problem, weight = self._posed.problem, self._posed.weight
        terms = {"prior": type(problem.prior).__name__, "data_term": type(problem.data).__name__}
        return terms | ({} if weight is None else {"weight": weight})


def _posed(task: Task, part: SourceImage | VolumePart, stage: FinalSolve) -> Posed:
    def output(picture: np.ndarray) -> np.ndarray:
        return task.output(part, stage.to_pixels(picture), part.shown_type)

    scope = Scope(stage.name, not (stage.gives_scene and stage.uncovered), stage.uncovered)
    return Posed(stage.problem, output, part.box.moved(*part.corner), part.units.span, scope, stage.observed)


def _residual_of(solution: Result, noise: float) -> float:
    """The root mean square of `blur(u) − f`. The energy bounds that of `L2`, which mostly saves the convolution."""
    problem = solution.problem
    samples = problem.observed(np.float32).samples
    if isinstance(problem.data, L2):
        most = (2 * solution.energy / (problem.data.weight * samples)) ** 0.5
        if most < WORST_MISFIT * noise:
            return float(most)
    return length(problem.residual(solution._x)) / samples**0.5
