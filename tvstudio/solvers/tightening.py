"""Duals that prove more than a solver's own, under a blur.

A bound needs `Dᵀp + Kᵀq = s`, with each dual within its limits. A solver's duals keep the limits but miss the equation
by a little. Mending it pushes a few entries of `p` beyond their limit, and scaling all of `p` back loses most of the
bound. ADMM with vanishing penalties is the Douglas–Rachford method between the equation and the limits: a few rounds,
on a copy, bring the duals near both. The ratios of the penalties say which dual gives way, and at which frequencies.
They are swept, as in an alternating-direction solver, so that every scale has its turn.

Nothing here is trusted. `model/duality.py` makes these duals feasible as it does any others.
`python -m benchmarks.gap fit` fits the sweeps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvstudio.model.data import L1, L2, Exact, Poisson
from tvstudio.model.priors import TV, Hessian
from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.operators.base import copied
from tvstudio.solvers.parts.admm_differences import Splitting
from tvstudio.solvers.parts.admm_splits import RELAXATION
from tvstudio.solvers.result import Record


class Sweep(NamedTuple):
    """The natural logarithms of the penalties in the first round and in the last."""

    differences: tuple[float, float]  #: Times the mean step from one sample of the picture to the next.
    blurred: tuple[float, float]  #: Over that on the differences.
    copies: tuple[float, float]  #: Likewise.


SWEEPS = {
    TV: Sweep((-6.8, -9.6), (1.7, 1.3), (-0.7, -1.5)),
    Hessian: Sweep((-5.7, -9.3), (-1.8, -0.9), (-2.8, -1.6)),
}
_EARNING = 6  # Iterations that pay for one round.
_FEWEST, _MOST = 6, 24  # Rounds. Fewer gain nothing, and more gain little.


class Budget:
    """Says at which checks of a solve the duals are tightened, and by how many rounds."""

    def __init__(self, problem: Problem, tol: float, limit: int) -> None:
        terms = type(problem.prior) in SWEEPS and isinstance(problem.data, L2 | L1 | Poisson | Exact)
        self._applies = terms and problem.blur is not None and not problem.bound
        self._tol, self._limit, self._spent_at = tol, limit, 0

    def spend(self, done: int, records: list[Record], is_last: Callable[[], bool]) -> int:
        """The rounds for the check after `done` iterations. They are saved up, unless they may end the run."""
        rounds = min((done - self._spent_at) // _EARNING, _MOST)
        if not self._applies or rounds < _FEWEST:
            return 0
        spare = self._limit - done >= _EARNING * _MOST // 2
        due = spare and (rounds == _MOST or (rounds >= _MOST // 2 and self._may_close(records)))
        if not (due or is_last()):
            return 0
        self._spent_at = done
        return rounds

    def _may_close(self, records: list[Record]) -> bool:
        """What the energy lost in the second half of a run is seldom less than what it has yet to lose."""
        halfway = [each for each in records if 2 * each.iterations <= records[-1].iterations] if records else []
        return not halfway or halfway[-1].energy - records[-1].energy <= self._tol * records[-1].energy


def tightened(problem: Problem, iterate: Iterate, rounds: int, sweep: Sweep | None = None) -> Iterate:
    """The same picture with new duals. A round costs about as much as an iteration."""
    x, q = iterate.x, iterate.q
    if q is None and isinstance(problem.data, L2):
        q = problem.data.weight * problem.residual(x)
    step = max(float(np.abs(np.diff(x[..., ::3, :], append=x[..., ::3, -1:])).mean()), 1e-6 * problem.spread)
    first, last = np.transpose(sweep or SWEEPS[type(problem.prior)])
    schedule = [
        (rho / step, rho / step * mu / problem.gain**2, rho / step * nu)
        for rho, mu, nu in np.exp(np.linspace(first, last, rounds)).tolist()
    ]
    splitting = Splitting(problem, Iterate(x, copied(iterate.p), q, s=iterate.s), schedule[0])
    for done, penalties in enumerate(schedule, 1):
        splitting.solve()
        splitting.impose(penalties)
        splitting.update(RELAXATION, done == rounds)
    found = splitting.state()
    return Iterate(x, found.p, found.q, s=found.s)
