"""What the engine says of a run: how it ended, which stage its gap covers, and the problem that it solved."""

from dataclasses import dataclass, field
from typing import NamedTuple

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.stages import PixelMap
from tvstudio.model.problem import Problem
from tvstudio.solvers.result import Record

_BEST_TO_WORST = ("converged", "rounded", "settled", "stalled", "max_iter", "cancelled")


class Scope(NamedTuple):
    """The stage that a gap or a residual belongs to."""

    stage: str = ""
    final: bool = True  #: False if the stage only prepares a later one.
    uncovered: str | None = None  #: Whatever else shapes the result.

    @property
    def is_result(self) -> bool:
        """Whether the picture that the user gets is this stage's solution."""
        return self.final and self.uncovered is None


@dataclass(frozen=True, eq=False)
class Curve:
    """The convergence records of one stage. `records` only grows, so another thread may read it meanwhile."""

    scope: Scope = field(default_factory=Scope)
    records: list[Record] = field(default_factory=list)


class Report(NamedTuple):
    """How the final stages of a result ended: the worst gap and violation, and the sums of the rest."""

    solver: str
    stop: str
    gap: float | None
    violation: float
    iterations: int
    seconds: float  #: The time of all stages, without the time spent paused.
    energy_ratio: float = 1.0
    pieces: int = 1  #: The number of blocks. The gap holds for each block's own problem.
    scope: Scope = Scope()

    @classmethod
    def merged(cls, reports: list["Report"]) -> "Report | None":
        if not reports:
            return None
        solvers, stops, gaps, violations, iterations, seconds, ratios, pieces, scopes = zip(*reports, strict=True)
        names = ", ".join(dict.fromkeys(name for each in solvers for name in each.split(", ")))
        return cls(
            names, max(stops, key=_BEST_TO_WORST.index), None if None in gaps else max(gaps), max(violations),
            sum(iterations), sum(seconds), max(ratios), sum(pieces), min(scopes, key=lambda scope: scope.is_result),
        )  # fmt: skip

    def under(self, amount: Amount) -> "Report":
        """This report for a result that is blended with the input by `amount`, and so is no longer the solution that
        the gap is of.
        """
        if amount.is_full or not self.scope.is_result:
            return self
        return self._replace(scope=self.scope._replace(uncovered="the amount"))

    @property
    def finished(self) -> bool:
        """Whether the solve ended by itself, rather than at the iteration limit or by being cancelled."""
        return self.stop not in ("max_iter", "cancelled")

    @property
    def gap_covers(self) -> str | None:
        return None if self.gap is None else "result" if self.scope.is_result else "last stage"


class Posed(NamedTuple):
    """The problem of a task's final stage, in task units, and the way from it to what the user sees."""

    problem: Problem
    output: PixelMap  #: Converts the problem's picture to the block's pixels in the picture's own units.
    box: Box  #: The part of the picture that it covers.
    span: float  #: The picture's own units per task unit.
    scope: Scope
    observed: str | None  #: A description of the problem's data; None if they are the step's input.

    @property
    def weight(self) -> float | None:
        """The weight λ, in the picture's own units. None for a model that has a constraint instead."""
        data = self.problem.data.in_units(self.span)
        return None if self.problem.prior.constraint else getattr(data, "weight", None)

    @property
    def formula(self) -> str:
        """The energy as text, in the picture's own units, which are those of the settings."""
        formula = self.problem.formula_in(self.span, self.observed)
        order = "Last" if self.scope.final else "Early"
        return formula if self.scope.is_result else f"{order} stage ({self.scope.stage}): {formula}"
