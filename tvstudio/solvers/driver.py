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
from tvstudio.solvers.projection import Projection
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

    Parameters
    ----------
    problem : Problem
        The energy to minimise.
    solver : str, optional
        One of `solver_names(problem)`. By default it is the first of them.
    tol : float, optional
        The gap at which to stop. At 1e-4, no picture has an energy that is more than 0.01 % lower than the result's.
    max_iter : int, optional
        The most iterations. Each solver has a limit of its own.
    start : Result or array, optional
        An earlier result, even of another problem or solver, or a picture.
    callback : callable, optional
        At every check it gets the figures and the `image` so far, as a `Result` has them, and may keep them. It stops
        the run by returning True.
    settle : float, optional
        Also stop once the change in one iteration, over the picture's range, is this small. Use it where the bound lags
        far behind the picture.
    check_every : int, optional
        The iterations between checks of the gap. By default checks thin out as the run goes on.
    glimpse : callable, optional
        It gets the picture two iterations in, ahead of the first check, and may keep it.
    **options
        Options of the solver, such as `step`.

    Returns
    -------
    Result
        The picture, its energy, a proven lower bound on the minimum, and why the run stopped. A run that reaches its
        limit raises nothing, so look at `converged`.

    Notes
    -----
    No solver scores itself. The problem makes the solver's dual variables feasible and evaluates the dual energy there,
    which by weak duality no picture can undercut.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(32) + np.random.default_rng(0).normal(0, 0.1, (32, 32))
    >>> result = tv.solve(tv.Problem(noisy, tv.L2(10)), tol=1e-5)
    >>> result.converged, result.gap <= 1e-5
    (True, True)
    >>> smoother = tv.solve(tv.Problem(noisy, tv.L2(5)), "fista", start=result)
    """
    # Three arguments are for this package's own use. `_borrow` saves a copy at every check by lending `callback` and
    # `glimpse` the solver's own arrays, which change once they return. `_look_every` is for problems whose checks are
    # dear: that often between checks, `glimpse` gets the picture and the residual is taken, and once that settles a
    # check follows. The start then goes unchecked. With `_prior_tol`, the run has also settled once the energy is
    # proven to be within that fraction of the prior's energy from the minimum. The rest is mostly the noise's energy.
    if not all(each is None or callable(each) for each in (callback, glimpse)):
        raise InputError("callback and glimpse must be functions, or None.")
    chosen, tol = choose(problem, solver), checks.number("tol", tol)
    limit = chosen.max_iter if max_iter is None else checks.whole("max_iter", max_iter)
    every = None if check_every is None else checks.whole("check_every", check_every, 1)
    for name in options:
        checks.one_of(f"option for {chosen.name}", name, chosen.options)
    history = History(problem, tol, None if settle is None else checks.number("settle", settle), _prior_tol)
    iteration = Iteration(problem, chosen, options, first_iterate(problem, start, first_dtype(problem, tol, chosen)))
    tightening, projection = Tightening(problem, tol, limit), Projection(problem)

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
        if rounds:
            return tightening.score(iteration.state, rounds)
        return score(problem, projection.at_check(iteration.state, iteration.done, is_last))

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
