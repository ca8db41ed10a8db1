"""What one live run leaves for the next, so that a slider or a brush is followed at once."""

from collections.abc import Hashable
from typing import NamedTuple

from tvstudio.engine.geometry.box import Box, Patch, Region
from tvstudio.engine.protocol.stages import FinalSolve, Solve
from tvstudio.engine.running.report import Curve, Report
from tvstudio.engine.sources.image import SourceImage
from tvstudio.solvers.result import Progress


class Piece(NamedTuple):
    """One region's share of a result."""

    patch: Patch
    marks: Patch | None = None
    report: Report | None = None
    curve: Curve | None = None
    rounding: float = 0  #: What rounding and clipping to the picture's dtype added to its sum.


class WarmStarts:
    """The last iterate of each stage, for one task on one region."""

    def __init__(self) -> None:
        self._latest: dict[str | None, tuple[str, Progress]] = {}

    def get(self, stage: Solve) -> Progress | None:
        name, progress = self._latest.get(self._slot(stage), ("", None))
        fits = progress and name == stage.name and progress.problem.image.shape == stage.problem.image.shape
        return progress if progress and fits and progress.problem.levels is None else None

    def keep(self, stage: Solve, progress: Progress) -> None:
        self._latest[self._slot(stage)] = stage.name, progress

    @staticmethod
    def _slot(stage: Solve) -> str | None:
        """Final stages share a slot, so a change of model starts cold and shows its whole curve."""
        return None if isinstance(stage, FinalSolve) else stage.name


class Carryover:
    """For one slice of one step's input."""

    def __init__(self) -> None:
        self.pieces: dict[Hashable, Piece] = {}  #: A local task's regions, under all that they depend on.
        #: The tiles of a run that left others out, with the picture and the task that they are of.
        self.tiles: tuple[SourceImage, object, dict[Region, Piece]] | None = None
        self._in_view: tuple[SourceImage, Box, SourceImage] | None = None
        self._starts: tuple[SourceImage, type, WarmStarts] | None = None

    def in_view(self, source: SourceImage, box: Box) -> SourceImage:
        """`box` of `source`: the same object until the view moves, so that what is cached on it lasts."""
        if self._in_view is None or self._in_view[:2] != (source, box):
            self._in_view = source, box, source.part(box)
        return self._in_view[2]

    def starts(self, part: SourceImage, kind: type) -> WarmStarts:
        """Those of a `kind` of task on `part`. Any others are dropped."""
        if self._starts is None or self._starts[:2] != (part, kind):
            self._starts = part, kind, WarmStarts()
        return self._starts[2]
