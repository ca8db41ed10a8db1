"""Racing solvers on one problem, one after another, so that their times are fair."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index
from tvstudio.engine.running.report import Posed
from tvstudio.engine.running.runner import Runner
from tvstudio.engine.sources.volume import Volume
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.lab.metrics import peak_of, psnr
from tvstudio.model.problem import Problem
from tvstudio.solvers.driver import solve
from tvstudio.solvers.result import Progress, Record, Result

MILESTONES = (1e-2, 1e-4, 1e-6)
_ENDINGS = {"cancelled": "out of time", "max_iter": "iteration limit"}
_WARM_UP_ITERATIONS = 2


def header(gaps: Sequence[float] = MILESTONES) -> list[str]:
    names = [np.format_float_scientific(gap, precision=2, trim="-", exp_digits=1) for gap in gaps]
    return ["Solver", *(f"{what} to {name}" for name in names for what in ("Iterations", "Seconds")), "Ended"]


HEADER = header()


@dataclass
class Lap:
    """One solver's run. The lists only grow, so another thread may read them meanwhile."""

    solver: str
    records: list[Record] = field(default_factory=list)
    psnrs: list[float] = field(default_factory=list)
    running: list[str] = field(default_factory=list)  #: The solver at work at each check, which a hand-over changes.
    ending: str = ""

    def reached(self, gap: float) -> Record | None:
        return next(
            (each for each in self.records if each.gap is not None and max(each.gap, each.violation) <= gap), None
        )

    def run(
        self, problem: Problem, tol: float, seconds: float, quality: Callable[[Progress], float] = lambda _: math.nan
    ) -> Result | None:
        """None if the solver fails, which `ending` then tells.

        As in the papers, the gap is checked after every iteration, and on the clock.
        """

        def checked(progress: Progress) -> bool:
            self.psnrs.append(quality(progress))
            self.running.append(progress.solver)
            self.records.append(progress.record())
            return progress.seconds > seconds

        try:
            solve(problem, self.solver, tol, _WARM_UP_ITERATIONS)  # Compiles, off the clock.
            result = solve(problem, self.solver, tol, callback=checked, check_every=1, _borrow=True)
        except InputError as error:
            self.ending = str(error)
            return None
        hand_overs = f", by {' then '.join(result.solvers)}" if len(result.solvers) > 1 else ""
        self.ending = _ENDINGS.get(result.stop, result.stop) + hand_overs
        return result

    def row(self, gaps: Sequence[float] = MILESTONES) -> list[str]:
        """Its line under the `header` of these gaps."""
        marks = [self.reached(gap) for gap in gaps]
        pairs = [(str(mark.iterations), f"{mark.seconds:.3g}") if mark else ("–", "–") for mark in marks]
        return [self.solver, *(cell for pair in pairs for cell in pair), self.ending]


def plain(step: Step) -> Step:
    """With plain TV in place of an automatic model, since that is the problem most of the solvers are for."""
    automatic = getattr(step.task, "model", None) == "auto"
    return Step(step.task.replace(model="tv"), step.mask) if automatic else step


def pose(slices: Slices, step: Step, index: Index = (), focus: Box | None = None) -> Posed:
    """The problem that `step` solves; on a large picture, that of the block nearest `focus`."""
    work = slices.work(Step(step.task.replace(solver="auto", max_iter=1), step.mask), index)
    blocks = sorted(work.blocks, key=partial(Block.distance, view=work.view(focus, index)))
    if blocks and isinstance(work.source, Volume):
        blocks = [work.source.block_in_view(focus, index)]
    for block in blocks:
        if posed := Runner(work.task, work.task.part(work.source, block), block).pose(work.measurements):
            return _in_plane(posed, work.view(focus, index)[0][0] - block.outer[0][0]) if posed.problem.axes else posed
    raise InputError(f"With these settings {step.task.name} has no energy to minimise, so there is nothing to race.")


def race(
    posed: Posed, laps: Sequence[Lap], tol: float = 1e-6, seconds: float = 10, reference: np.ndarray | None = None
) -> None:
    """Fill in `laps`, for a step's problem. `reference` is the clean picture of which that covers a part."""
    quality = _quality(posed, reference)
    for lap in laps:
        lap.run(posed.problem, tol, seconds, quality)


def table(laps: Sequence[Lap], gaps: Sequence[float] = MILESTONES) -> str:
    """The iterations and seconds that each solver took to each of the `gaps`, as aligned lines of text."""
    rows = [header(gaps), *(lap.row(gaps) for lap in laps)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _in_plane(posed: Posed, plane: int) -> Posed:
    return posed._replace(output=lambda voxels: posed.output(voxels)[plane])


def _quality(posed: Posed, reference: np.ndarray | None) -> Callable[[Progress], float]:
    if reference is None:
        return lambda progress: math.nan
    part, peak = reference[posed.box.slices], peak_of(reference)
    if posed.problem.axes and part.ndim == 3:  # A volume's problem is that of its first channel.
        part = part[..., 0]
    return lambda progress: psnr(posed.output(progress.image), part, peak)
