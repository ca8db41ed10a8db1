"""`register_solver`: the way in for a solver that the user has written."""

import copy
import functools
import inspect
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.solvers.registry import Refusal, Steps, solver, solvers


def register_solver(
    name: str,
    steps: Callable[..., Any] | None = None,
    *,
    summary: str = "",
    source: str = "",
    refusal: Refusal | None = None,
    max_iter: int = 20_000,
) -> Any:
    """Make a solver of your own known to `solve`, `race` and `show`. Registering a name again replaces it.

    Parameters
    ----------
    name : str
        The name to ask for. The automatic choice never falls on a new name.
    steps : generator function, optional
        `steps(problem, start)` yields `(u, p)` once before its first update and then after each, without end. Leave it
        out to use `register_solver` as a decorator. Its keyword-only arguments become options of `solve`.
    summary : str, optional
        One line for the Lab.
    source : str, optional
        Where the method was published.
    refusal : callable, optional
        It gets a problem, and returns None if the solver takes it, or else the reason as words that follow "it", such
        as "needs L2". By default the solver is offered for every problem.
    max_iter : int, optional
        The limit on iterations when the caller sets none.

    Returns
    -------
    callable
        `steps` itself, or a decorator that returns it.

    Notes
    -----
    `u` is the picture with its channels first, and `p` the dual variable of the prior. They start as `start.x` and
    `start.p`, which the solver may overwrite. With a linear map or a mask and any data term but `L2`, yield
    `(u, p, q)`, where `q` is the dual variable of the residual. The problem offers `residual(u)`, `forward`, `adjoint`
    and `norm`; `derivative.forward`, `.adjoint` and `.norm`; and `prior.dual_prox(p, step)`.

    The solver neither stops nor scores itself, so a mistake in it can keep the gap open but cannot feign convergence.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> @tv.register_solver("condat-vu", refusal=lambda problem: None if type(problem.data) is tv.L2 else "needs L2")
    ... def condat_vu(problem, start):
    ...     u, p, D, weight = start.x, start.p, problem.derivative, problem.data.weight
    ...     tau = 1 / (weight * problem.norm**2 + D.norm**2)
    ...     while True:
    ...         yield u, p
    ...         old, u = u, u - tau * (weight * problem.adjoint(problem.residual(u)) + D.adjoint(p))
    ...         p = problem.prior.dual_prox(p + D.forward(2 * u - old), 1)
    >>> tv.solve(tv.Problem(np.tri(8), tv.L2(4)), "condat-vu", tol=1e-3).converged
    True
    """
    if not isinstance(name, str) or name in ("", "auto") or "," in name:
        raise InputError('A solver needs a name, as in @register_solver("mine"), without commas and other than "auto".')
    if refusal is not None and not callable(refusal):
        raise InputError("refusal must be a function of the problem, or None.")
    entry = {"summary": summary, "source": source, "refusal": functools.partial(_reason, refusal)}
    limit = checks.whole("max_iter", max_iter, 1)

    def register(steps: Callable[..., Any]) -> Callable[..., Any]:
        if not callable(steps):
            raise InputError(f"The solver {name} must be a generator function, not {type(steps).__name__}.")
        replaced = solvers().get(name)  # This loads the package's own first, so they cannot replace it later.
        rank = {"rank": replaced.rank} if replaced else {}
        solver(name, **entry, **rank, max_iter=limit)(_checked(name, steps))
        return steps

    return register if steps is None else register(steps)


def _reason(refusal: Refusal | None, problem: Problem) -> str | None:
    """Every automatic choice asks every solver, so a refusal that fails must not stop the others from solving."""
    try:
        return (refusal(problem) or None) if refusal else None
    except Exception as error:
        return f"has a refusal that raised {error!r}"


def _checked(name: str, steps: Callable[..., Any]) -> Callable[..., Steps]:
    """The solver as the driver expects it: each state is an `Iterate` whose arrays have the right shapes and dtype."""

    @functools.wraps(steps)
    def run(problem: Problem, start: Iterate, **options: Any) -> Steps:
        shapes = {"u": start.x.shape, "p": start.p.shape, "q": problem.observed(start.x.dtype).f.shape}
        lent = copy.copy(problem)
        vars(lent).update(_observed={})  # Its own measurements: writing to them must not change what is scored.
        dtype, states = start.x.dtype, steps(lent, start, **options)
        if not inspect.isgenerator(states):
            raise InputError(f"The solver {name} must yield (u, p) at every iteration, and not return a result.")
        yield from _converted(name, states, shapes, dtype)

    return run


def _converted(name: str, states: Generator[Any, Any, Any], shapes: dict[str, tuple[int, ...]], dtype: Any) -> Steps:
    request, has_begun = None, False
    with closing(states):
        while True:
            try:
                state = states.send(request)
            except StopIteration:
                if has_begun:
                    return
                raise InputError(f"The solver {name} ended before it had yielded (u, p) once.") from None
            arrays = [state.x, state.p, state.q] if isinstance(state, Iterate) else state
            if not isinstance(arrays, tuple | list) or len(arrays) not in (2, 3):
                raise InputError(f"The solver {name} must yield (u, p) or (u, p, q), not {type(state).__name__}.")
            for (letter, shape), array in zip(shapes.items(), arrays, strict=False):
                if np.shape(array) != shape and not (array is None and letter == "q"):
                    raise InputError(f"The solver {name} yields a {letter} of shape {np.shape(array)}, not {shape}.")
            u, p, *q = (np.ascontiguousarray(each, dtype) for each in arrays if each is not None)
            if not all(np.isfinite(each).all() for each in (u, p, *q)):
                raise InputError(f"The solver {name} diverged: it yields NaN or infinite values. Shorten its steps.")
            more = {"z": state.z, "s": state.s, "steps": state.steps} if isinstance(state, Iterate) else {}
            request, has_begun = (yield Iterate(u, p, *q, **more)), True  # type: ignore[arg-type]
