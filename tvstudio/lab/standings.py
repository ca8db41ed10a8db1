"""`tv.race`: the Lab's race on any problem, without the window."""

from collections.abc import Iterable, Sequence

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.lab.race import MILESTONES, Lap, table
from tvstudio.model.problem import Problem
from tvstudio.solvers.registry import choose, solver_names
from tvstudio.solvers.result import Result


class Standings(dict[str, Result]):
    """Each solver's result by its name. It prints as a table, which also names the solvers that failed, and why."""

    def __init__(self, laps: Sequence[Lap], results: Sequence[Result | None], tol: float) -> None:
        super().__init__((lap.solver, result) for lap, result in zip(laps, results, strict=True) if result)
        self._table = table(laps, [gap for gap in MILESTONES if gap > tol] + [tol] * (tol > 0))

    def __repr__(self) -> str:
        return self._table


def race(
    problem: Problem, solvers: Iterable[str] | None = None, tol: float = 1e-4, *, seconds: float = 10
) -> Standings:
    """Run several solvers on one problem, one after another and each from a cold start.

    Parameters
    ----------
    problem : Problem
        The energy to minimise.
    solvers : sequence of str, optional
        Their names. By default all of `solver_names(problem)`.
    tol : float, optional
        The relative duality gap at which each stops.
    seconds : float, optional
        The time that each may take. One that runs out of it has the `stop` "cancelled".

    Returns
    -------
    dict of str to Result
        Each solver's result, in the order in which they ran. Its `history` has the figures of every iteration. Printed,
        the dict is a table of the iterations and seconds that each took to each gap. A solver that diverged has a line
        in the table, and no result.

    Notes
    -----
    The gap is checked after every iteration, as in the papers, and the seconds include that. They leave out compiling.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(32) + np.random.default_rng(0).normal(0, 0.1, (32, 32))
    >>> results = tv.race(tv.Problem(noisy, tv.L2(10)), ["fista", "chambolle"], tol=1e-3)
    >>> results["fista"].iterations < results["chambolle"].iterations
    True
    """
    asked = solver_names(problem) if solvers is None else [solvers] if isinstance(solvers, str) else solvers
    if not isinstance(asked, Iterable):
        raise InputError(f"solvers must be a list of names, or None, not {type(solvers).__name__}.")
    laps = [Lap(name) for name in dict.fromkeys(choose(problem, name).name for name in asked)]
    if not laps:
        raise InputError("solvers is empty. Name at least one, or pass None for all that take the problem.")
    tol, seconds = checks.number("tol", tol), checks.positive("seconds", seconds)
    return Standings(laps, [lap.run(problem, tol, seconds) for lap in laps], tol)
