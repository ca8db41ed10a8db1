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
from tvstudio.model.score import Iterate, Score, score
from tvstudio.model.weighted import Weighted, unweighted
from tvstudio.operators.base import copied, length
from tvstudio.solvers.parts.admm_differences import Splitting
from tvstudio.solvers.parts.admm_splits import RELAXATION
from tvstudio.solvers.result import Record


class Sweep(NamedTuple):
    """The natural logarithms of the penalties in the first round and in the last."""

    differences: tuple[float, float]  #: Times the mean step from one sample of the picture to the next.
    blurred: tuple[float, float]  #: Over that on the differences.
    copies: tuple[float, float]  #: Likewise.
    powers: tuple[float, float]  #: Those two also follow these powers of the typical size of `q`.


SWEEPS = {
    TV: Sweep((-6.9, -9.9), (4.0, 1.8), (0.6, -1.5), (-0.8, -0.4)),
    Hessian: Sweep((-6.1, -9.5), (-1.6, -0.1), (-3.2, -1.4), (-0.8, 0.0)),
}
# Under a weak prior `p` has no room to give. This sweep leaves the work to `q`, and suits the bound that raises it.
_BY_THE_DATA = Sweep((-9, -10), (9, 5), (-1, -1), (0, 0))
_WEAK_PRIOR = 80  # The typical size of `q` from which that sweep is tried first. `p` is about 1.
_POOR = 0.02  # A gap at which the other sweep is worth a try.
_EARNING = 6  # Iterations that pay for one round.
_FEWEST, _MOST = 6, 24  # Rounds. Fewer gain nothing, and more gain little.


class Tightening:
    """Says at which checks of a solve the duals are tightened, by how many rounds, and by which sweep."""

    def __init__(self, problem: Problem, tol: float, limit: int) -> None:
        terms = type(unweighted(problem.prior)) in SWEEPS and isinstance(problem.data, L2 | L1 | Poisson | Exact)
        self._applies = (
            terms
            and not (isinstance(problem.prior, Weighted) and problem.prior.huber)
            and problem.blur is not None
            and not problem.bound
        )
        self._problem, self._tol, self._limit, self._spent_at = problem, tol, limit, 0
        self._gaps: dict[Sweep, float] = {}  # What each last gave.

    def spend(self, done: int, records: list[Record], is_last: Callable[[], bool]) -> int:
        """The rounds for the check after `done` iterations. They are saved up, unless they may end the run."""
        rounds = min((done - self._spent_at) // _EARNING, _MOST)
        if not self._applies or rounds < _FEWEST:
            return 0
        spare = self._limit - done >= _EARNING * _MOST // 2
        seldom = done - (records[-1].iterations if records else 0) >= _EARNING * _FEWEST
        due = spare and (rounds == _MOST or (rounds >= _MOST // 2 and self._may_close(records)))
        if not (seldom or due or is_last()):
            return 0
        self._spent_at = done
        return rounds

    def score(self, iterate: Iterate, rounds: int) -> Score:
        """With tightened duals, by the sweep that has done better."""
        problem = self._problem
        sweeps = [SWEEPS[type(unweighted(problem.prior))], *[_BY_THE_DATA] * problem.nonnegative]
        if _size(problem, iterate.q) > _WEAK_PRIOR:
            sweeps.reverse()
        sweep = min(sweeps, key=lambda each: self._gaps.get(each, _POOR))
        scored = score(problem, tightened(problem, iterate, rounds, sweep))
        self._gaps[sweep] = 1 - (scored.lower_bound or 0) / (scored.energy or 1)
        return scored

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
    sweep = sweep or SWEEPS[type(unweighted(problem.prior))]
    first, last = np.transpose(sweep[:3]) + np.log1p(_size(problem, q)) * np.array([0, *sweep.powers])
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


def _size(problem: Problem, q: np.ndarray | None) -> float:
    """The root mean square of `q`, as it would be under a PSF that sums to 1."""
    return 0.0 if q is None else float(abs(problem.gain) * length(q) / problem.observed(q.dtype).samples ** 0.5)
