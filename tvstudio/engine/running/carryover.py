"""What one live run leaves for the next, so that a slider or a brush is followed at once."""

from collections.abc import Hashable
from typing import Any

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.protocol.stages import FinalSolve, Solve
from tvstudio.engine.running.work import Piece
from tvstudio.solvers.result import Progress


class WarmStarts:
    """The last iterate of each stage, for one task on one block."""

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
        """The key under which a stage's iterate is kept.

        All final stages have the same key, so after a change of model the solver starts afresh, and the window shows
        its whole convergence curve.
        """
        return None if isinstance(stage, FinalSolve) else stage.name


class Carryover:
    """The iterates and finished blocks that are kept between live runs, for one slice of one step's input."""

    def __init__(self) -> None:
        self.pieces: dict[Hashable, Piece] = {}  #: A local task's finished blocks, keyed by all that they depend on.
        self._latest: tuple[Any, Any, WarmStarts] | None = None

    def has(self, source: Any, block: Block, kind: type) -> bool:
        return self._latest is not None and self._latest[0] == (source, block, kind)

    def resumed(self, source: Any, block: Block, kind: type) -> tuple[Any, WarmStarts]:
        """The part of `source` for `block`, and the iterates that this `kind` of task left there.

        The part is the same object until the view moves, so what is cached on it lasts.
        """
        if not (self._latest and self.has(source, block, kind)):
            self._latest = (source, block, kind), source.part_for(block), WarmStarts()
        return self._latest[1:]
