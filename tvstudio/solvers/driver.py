"""The one loop that drives every solver: iterate, check, tell the caller, and stop."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.problem import Problem
from tvstudio.model.score import Score, score
from tvstudio.solvers.history import History
from tvstudio.solvers.iteration import Iteration
from tvstudio.solvers.precision import first_dtype, held_up_by_rounding
from tvstudio.solvers.registry import choose
from tvstudio.solvers.result import Progress, Result, snapshot
from tvstudio.solvers.start import first_iterate
from tvstudio.solvers.tightening import Tightening

_GLIMPSE_ITERATIONS = 2  # Enough for a warm start to show which way a slider moved.


def solve(
    problem: Problem,
    solver: str = "auto",
    tol: float = 1e-4,
    max_iter: int | None = None,
    start: Progress | np.ndarray | None = None,
    callback: Callable[[Progress], Any] | None = None,
    *,
    settle: float | None = None,
    check_every: int | None = None,
    glimpse: Callable[[np.ndarray], Any] | None = None,
    _borrow: bool = False,
    _look_every: int | None = None,
    _prior_tol: float = 0,
    **options: Any,
) -> Result:
    """Minimise `problem` until the relative duality gap is within `tol`.

    `start` is an earlier result or a picture. `callback` gets a `Progress` at every check, and stops the run
    by returning True. `settle` also stops it, once the residual falls that low: use it where the bound lags
    far behind the picture. `check_every` fixes the iterations between checks. `glimpse` gets the picture
    two iterations in, ahead of the first check. Both may keep what they get. `options` go to the solver.

    `_borrow` is for this package's own use. It saves a copy at every check by lending `callback` and `glimpse` the
    solver's own arrays, which change once they return. So is `_look_every`, for problems whose checks are dear: that
    often between checks, `glimpse` gets the picture and the residual is taken, and once that settles a check follows.
    The start then goes unchecked. And so is `_prior_tol`: the run has also settled once the energy is proven to be
    within that share of the prior's energy from the minimum. The rest of the energy is mostly the noise's.
    """
    if not all(each is None or callable(each) for each in (callback, glimpse)):
        raise InputError("callback and glimpse must be functions, or None.")
    chosen, tol = choose(problem, solver), checks.number("tol", tol)
    limit = chosen.max_iter if max_iter is None else checks.whole("max_iter", max_iter)
    every = None if check_every is None else checks.whole("check_every", check_every, 1)
    for name in options:
        checks.one_of(f"option for {chosen.name}", name, chosen.options)
    history = History(problem, tol, None if settle is None else checks.number("settle", settle), _prior_tol)
    iteration = Iteration(problem, chosen, options, first_iterate(problem, start, first_dtype(problem, tol, chosen)))
    tightening = Tightening(problem, tol, limit)

    def call_back(progress: Progress) -> Any:
        return callback and callback(progress if _borrow else snapshot(progress))

    def show() -> None:
        if glimpse:
            history.off_clock(lambda: glimpse((problem.view if _borrow else problem.picture)(iteration.state.x)))

    def advance(count: int, scored: Score | None) -> None:
        due = min(iteration.done + count, limit)
        while True:
            to_next_look = _look_every - iteration.done % _look_every if _look_every else due
            iteration.advance(min(due - iteration.done, to_next_look), scored)
            if iteration.done >= due or iteration.stalled or history.settles(iteration.state.x, iteration.done):
                return
            show()

    def is_last() -> bool:
        return iteration.done >= limit or iteration.stalled or history.settles(iteration.state.x, iteration.done)

    def check() -> Score:
        rounds = 0 if chosen.baseline else tightening.spend(iteration.done, history.records, is_last)
        return tightening.score(iteration.state, rounds) if rounds else score(problem, iteration.state)

    if _look_every:
        history.settles(iteration.state.x, 0)
    if glimpse:
        iteration.advance(min(_GLIMPSE_ITERATIONS, limit), None)
        show()
    if _look_every:  # Looks and checks fall on the same iterations, whether or not anyone watches.
        advance(max((every or chosen.check_every) - iteration.done, 0), None)
    while True:
        scored = check()
        now: dict[str, Any] = vars(history.add(scored, iteration.done)) | {
            "problem": problem,
            "solver": iteration.solvers[-1],
            "solvers": iteration.solvers,
            "_state": iteration.state,
            "_x": scored.x,
        }
        cancelled = history.off_clock(partial(call_back, Progress(**now)))
        ends = {"cancelled": cancelled, "stalled": iteration.stalled, "max_iter": iteration.done >= limit}
        if stop := history.stop_reason(scored) or next((name for name, ended in ends.items() if ended), None):
            break
        if iteration.in_float32 and held_up_by_rounding(history.records):
            iteration.move_to_float64()
        advance(every or history.interval(chosen.check_every), scored)
    iteration.close()
    ratio = scored.energy / scored.relaxed_energy if scored.relaxed_energy else 1.0
    return Result(**now, stop=stop, history=history.records, energy_ratio=ratio)


def iterated(problem: Problem, count: int, start: np.ndarray | None = None, **options: Any) -> np.ndarray:
    """The picture after `count` iterations of the automatic solver, in float32 and unchecked: for trials."""
    iteration = Iteration(problem, choose(problem, "auto"), options, first_iterate(problem, start, np.float32))
    iteration.advance(count, None)
    iteration.close()
    return problem.picture(iteration.state.x)
