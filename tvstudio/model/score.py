"""Scoring an iterate: its energy, how well it holds the constraints, and a proven lower bound."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.model import fused_score
from tvstudio.model.data_maps import Counts
from tvstudio.model.duality import lower_bound
from tvstudio.model.feasible import on_levels, repaired
from tvstudio.model.problem import Problem
from tvstudio.operators.base import aligned

_SUM_ULPS = 8  # An allowance for the error of pairwise sums, in units of the last place.


@dataclass
class Iterate:
    """A solver's state. The arrays may be the solver's own, and change at its next step.

    Signs follow the saddle function `⟨p, D x⟩ + ⟨q, r⟩ + ⟨z, Ψ r⟩ − ⟨s, u⟩`, so for ROF `u = f + div p / λ`.
    """

    x: np.ndarray  #: The planar picture, followed by the prior's own unknowns if it has any.
    p: np.ndarray  #: Dual of the prior.
    q: np.ndarray | None = None  #: Dual of the data term; needed where `p` does not imply it.
    z: np.ndarray | None = None  #: Dual of the wavelet bound.
    s: np.ndarray | None = None  #: Dual of `u ≥ 0`.
    steps: int = 1  #: Iterations done since the last yield.
    spare: bool = False  #: Nobody needs its arrays any more, so a warm start may take them over.

    def copy(self, dtype: Any) -> "Iterate":
        """With new arrays of `dtype`."""
        q, z, s = (None if dual is None else aligned(dual, dtype) for dual in (self.q, self.z, self.s))
        return Iterate(aligned(self.x, dtype), aligned(self.p, dtype), q, z, s)


class Score(NamedTuple):
    x: np.ndarray  #: What was scored: the iterate, made feasible where that can be done.
    energy: float
    lower_bound: float | None
    violation: float
    relaxed_energy: float  #: The energy before rounding to the levels.
    prior_energy: float = 0.0  #: The prior's part of `energy`; zero where that is not summed by itself.


def score(problem: Problem, iterate: Iterate) -> Score:
    """Judge an iterate. Nothing in it is trusted to be feasible."""
    x = iterate.x
    if fused_score.applies(problem) and (sums := fused_score.energy_and_bound(problem, x, iterate.p)):
        return Score(x, sums[0], _allowing_for_rounding(sums[1], sums[0], x), 0.0, sums[0])
    x, r = repaired(problem, x)
    energy, violation, of_prior = _energy_and_violation(problem, x, r)
    relaxed = energy
    if problem.levels is not None:
        x = on_levels(problem, x)
        energy, violation, of_prior = _energy_and_violation(problem, x, problem.residual(x))
    bound = lower_bound(problem, iterate.p, iterate.q, iterate.z, r, iterate.s)
    bound = None if bound is None else _allowing_for_rounding(bound, energy, x)
    return Score(x, energy, bound, violation, relaxed, of_prior)


def _allowing_for_rounding(bound: float, energy: float, x: np.ndarray) -> float:
    """The sums behind a bound are as large as the energy, which far from the optimum dwarfs the bound itself."""
    return min(max(0.0, bound - _SUM_ULPS * float(np.finfo(x.dtype).eps) * max(energy, bound)), energy)


def _energy_and_violation(problem: Problem, x: np.ndarray, r: np.ndarray) -> tuple[float, float, float]:
    """And the prior's part of that energy."""
    seen, field = problem.observed(x.dtype), problem.derivative.forward(x)
    violations = [problem.data.violation(r, seen), problem.prior.violation(field)]
    if problem.operator and isinstance(problem.data, Counts):  # With negative entries, a mean may stay below zero.
        violations.append(-float(problem.data.mean_counts(r, seen).min()) / (float(seen.f.mean()) or 1))
    if problem.bound:
        violations.append(problem.bound.violation(problem.bound.basis().forward(r)))
    checkpoint()
    of_prior = problem.prior.value(field)
    return problem.data.value(r, seen) + of_prior, float(max(violations)), of_prior
