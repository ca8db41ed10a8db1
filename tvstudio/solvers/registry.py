"""The list of solvers, which feeds `solve`, the menus, the docs and the tests.

A solver is an endless generator in any module of `algorithms`, marked with `@solver`:

    def name(problem, start, *, option=default):
        ...set-up...
        while True:
            request = yield Iterate(x, p)
            ...one update...

`start` is an `Iterate` of the right shapes and dtype that the solver may overwrite. The first yield shows
the state before any update. A solver may ignore `request`, or do up to `request.steps` updates at once and say
how many in `Iterate.steps`. It returns only if it can make no more progress.
"""

import inspect
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from tvstudio import checks
from tvstudio.discovery import import_all
from tvstudio.errors import InputError
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate, Score


class IterationRequest(NamedTuple):
    """What the driver sends to a solver."""

    steps: int  #: Iterations left before the next check.
    score: Score | None  #: The latest check if there has been one, for solvers that steer by the gap.


Steps = Generator[Iterate, IterationRequest, None]
Refusal = Callable[[Problem], str | None]
Algorithm = TypeVar("Algorithm", bound=Callable[..., Steps])


@dataclass(frozen=True)
class Solver:
    name: str
    steps: Callable[..., Steps]
    summary: str  #: One line for the menus.
    source: str  #: The paper and section, in short. The module's docstring has them in full.
    refusal: Refusal  #: Why it cannot take a problem, completing "It …"; None if it can.
    rank: Callable[[Problem], float] = lambda problem: 0  #: The highest is the automatic choice.
    check_every: int = 10  #: Iterations between checks of the gap; at 1 the checks never thin out.
    max_iter: int = 20_000  #: The limit when the caller sets none.
    float32_iterations: int | None = None  #: The most that it may do in float32; at 0 it starts in float64.
    fallback: str | None = None  #: The solver that takes over when this one returns.
    smoothed: bool = False  #: It minimises a smoothed energy, so its gap stops at the smoothing error.
    baseline: bool = False  #: It does not minimise the energy, and is there to be compared with.

    @property
    def options(self) -> dict[str, Any]:
        """The keyword-only arguments of `steps`, with their defaults."""
        parameters = inspect.signature(self.steps).parameters.values()
        return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


_solvers: dict[str, Solver] = {}


def solver(name: str, **entry: Any) -> Callable[[Algorithm], Algorithm]:
    """Register a generator under `name`; `entry` holds the other fields of `Solver`."""

    def register(steps: Algorithm) -> Algorithm:
        _solvers[name] = Solver(name, steps, **entry)
        return steps

    return register


def solvers() -> dict[str, Solver]:
    """Every solver that is registered by now, by name, in alphabetical order."""
    import_all("tvstudio.solvers.algorithms")
    return dict(sorted(_solvers.items()))


def solver_names(problem: Problem) -> list[str]:
    """List the solvers that can solve a problem.

    Parameters
    ----------
    problem : Problem
        The problem to solve.

    Returns
    -------
    list of str
        Names for `solve` and `race`, with the automatic choice first.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> tv.solver_names(tv.Problem(np.tri(8), tv.L2(1), tv.TVBall(5)))[:2]
    ['ball-nesterov', 'chambolle-pock']
    """
    _check(problem)
    able = [entry for entry in solvers().values() if not entry.baseline and entry.refusal(problem) is None]
    return [entry.name for entry in sorted(able, key=lambda entry: -entry.rank(problem))]


def contestants(problem: Problem) -> list[str]:
    """What the Lab races: `solver_names`, and then the baselines that take `problem`."""
    baselines = [name for name, entry in solvers().items() if entry.baseline and entry.refusal(problem) is None]
    return solver_names(problem) + baselines


def choose(problem: Problem, name: str) -> Solver:
    """The solver called `name`, or the best one for `"auto"`."""
    _check(problem)
    if checks.one_of("solver", name, ["auto", *solvers()]) == "auto":
        return solvers()[solver_names(problem)[0]]
    if reason := solvers()[name].refusal(problem):
        others = ", ".join(solver_names(problem))
        raise InputError(f"The solver {name} cannot take this problem: it {reason}. Use one of: {others}.")
    return solvers()[name]


def _check(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, not {type(problem).__name__}. Wrap it: Problem(image, ...).")


def only(
    problem: Problem,
    data: tuple[type, ...],
    prior: tuple[type, ...],
    *,
    blur: bool = False,
    operator: bool = False,
    mask: bool = False,
    bound: bool = False,
    levels: bool = False,
    nonnegative: bool = False,
    huber: bool = False,
    colour: bool = True,
    volume: bool = False,
    isotropic: bool | None = None,
) -> str | None:
    """The usual refusal: name the terms that a solver takes, and allow further parts by keyword."""
    if problem.operator and not operator:
        return "takes no operator"
    if not volume and not problem.on_square_pixels:
        return "takes no volume" if len(problem.shape) > 3 else "takes no spacing"
    for part, kinds in ((problem.data, data), (problem.prior, prior)):
        if not isinstance(part, kinds):
            given = getattr(part, "label", type(part).__name__)
            return f"needs {' or '.join(kind.__name__ for kind in kinds)}, not {given}"
    if isotropic not in (None, getattr(problem.prior, "isotropic", isotropic)):
        return f"needs {'isotropic' if isotropic else 'anisotropic'} TV"
    extras = {
        "blur": (blur, problem.blur is not None),
        "missing pixels": (mask, problem.mask is not None),
        "wavelet bound": (bound, problem.bound is not None),
        "grey levels": (levels, problem.levels is not None),
        "constraint u ≥ 0": (nonnegative, problem.nonnegative),
        "Huber smoothing": (huber, bool(problem.prior.huber or getattr(problem.data, "huber", 0))),
        "colour": (colour, problem.shape[0] > 1),
    }
    return next((f"takes no {name}" for name, (allowed, present) in extras.items() if present and not allowed), None)
