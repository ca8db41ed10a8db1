"""The checks of a solve: their figures, when the next is due, and whether they say that the run is over."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.interrupts import clock
from tvstudio.model.problem import Problem
from tvstudio.model.score import Score
from tvstudio.operators.base import length
from tvstudio.solvers.result import Record

_ROUNDING_ULPS = 64  # What a sum over a picture may be off by, in units of the last place.
_PIXEL_ULPS = 4  # What one pixel of an iterate may be off by.
_LEVELS_MARGIN = 4  # Rounding to levels is exact only once the relaxed problem is solved well within the tolerance.
_MOST_THINNING = 10  # A check costs a few iterations, so long runs check up to this many times more seldom.
_MOST_COMPARED = 4_000_000  # Samples. Of a larger picture, some of the rows tell how much it changes.
_OVERSHOOT = 1.05  # Aim a little beyond the predicted end: falling just short would cost a further check.


class History:
    """The `records` of a run, and its clock."""

    def __init__(self, problem: Problem, tol: float, settle: float | None, prior_tol: float = 0) -> None:
        self._problem, self._tol, self._settle, self._prior_tol = problem, tol, settle, prior_tol
        self.records: list[Record] = []
        self._began = clock()
        self._best_bound = 0.0
        self._previous: tuple[int, np.ndarray, float | None] | None = None  # The iterations, picture and residual.

    def off_clock(self, function: Callable[[], Any]) -> Any:
        """Call `function` without counting its time as the solver's."""
        entered = clock()
        answer = function()
        self._began += clock() - entered
        return answer

    def add(self, scored: Score, done: int) -> Record:
        """Record the check made after `done` iterations."""
        if not math.isfinite(scored.energy):
            raise InputError("The energy is not finite: the solver diverged or the values overflow. Try solver='auto'.")
        bound = gap = None
        if scored.lower_bound is not None:
            self._best_bound = max(self._best_bound, scored.lower_bound)
            bound = min(self._best_bound, scored.energy)
            gap = (scored.energy - bound) / scored.energy if scored.energy else 0.0
        residual = self._residual(scored.x, done) if gap is None or self._settle is not None else None
        seconds = clock() - self._began
        self.records.append(Record(done, seconds, scored.energy, bound, gap, scored.violation, residual))
        return self.records[-1]

    def settles(self, x: np.ndarray, done: int) -> bool:
        """Whether the residual of an iterate between checks is low enough to stop."""
        if self._settle is None:
            return False
        residual = self._residual(x, done)
        return residual is not None and residual <= self._settle

    def stop_reason(self, scored: Score) -> str | None:
        """The `Result.stop` that the latest check calls for, if any."""
        record, eps = self.records[-1], float(np.finfo(scored.x.dtype).eps)
        distance = record.residual if record.gap is None else record.gap
        if record.violation <= max(self._tol, _ROUNDING_ULPS * eps):
            if distance is not None and distance <= self._tol:
                return "converged"
            if self._only_rounding_is_left(scored, eps):
                return "stalled"
        relaxed_is_solved = self._best_bound >= scored.relaxed_energy * (1 - self._tol / _LEVELS_MARGIN)
        if self._problem.levels is not None and relaxed_is_solved:
            return "rounded"
        if self._settle is not None and record.residual is not None and record.residual <= self._settle:
            return "settled"
        if record.gap is not None and record.gap * record.energy < self._prior_tol * scored.prior_energy:
            return "settled"
        return None

    def interval(self, usual: int) -> int:
        """Iterations to the next check. They never depend on the clock, so results repeat exactly.

        Checks thin out as a run goes on. A gap falls like a power of the iteration count, so where it alone
        ends the run, the next check aims at where the last two say that it will meet the tolerance.
        """
        done = self.records[-1].iterations
        regular = 1 if usual == 1 else usual * min(_MOST_THINNING, 1 + done // (_MOST_THINNING * usual))
        if usual == 1 or self._settle is not None or len(self.records) < 3:
            return regular
        before, now = self.records[-2:]
        if not 0 < self._tol < (now.gap or 0) < (before.gap or 0):
            return regular
        power = math.log((before.gap or 0) / (now.gap or 1)) / math.log(done / before.iterations)
        ahead = done * math.expm1(min(math.log((now.gap or 0) / self._tol) / power, math.log(2)))
        return min(max(math.ceil(_OVERSHOOT * ahead), regular // 3), max(regular, 3 * usual))

    def _only_rounding_is_left(self, scored: Score, eps: float) -> bool:
        """Where the minimum is zero no relative gap can close; the energy just sinks into the rounding."""
        if self._best_bound or len(self.records) < 2:
            return False
        problem, seen = self._problem, self._problem.observed(scored.x.dtype)

        def cost(error: float) -> float:
            """The energy of a picture that is off by `error` at every pixel."""
            roughness = 0 if problem.prior.constraint else error * seen.f.size
            return roughness + problem.data.value(seen.masked(np.full_like(seen.f, error)), seen)

        first = min(self.records[0].energy, cost(problem.spread))  # A wild start must not set the scale.
        floor = max(_ROUNDING_ULPS * eps * first, cost(_PIXEL_ULPS * eps * float(np.abs(seen.f).max())))
        return scored.energy <= floor

    def _residual(self, x: np.ndarray, done: int) -> float | None:
        picture, residual = x[: self._problem.shape[0]], None
        picture = picture[..., :: 1 + picture.size // _MOST_COMPARED, :].copy()
        if self._problem.nonnegative:  # As what is scored was.
            np.maximum(picture, self._problem.floor(x.dtype), out=picture)
        if self._previous:
            before, earlier, residual = self._previous
            if done > before:
                residual = length(picture - earlier) / picture.size**0.5 / self._problem.spread / (done - before)
        self._previous = done, picture, residual
        return residual
