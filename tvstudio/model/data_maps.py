"""Data terms that differ from one measurement to the next, or that join the two parts of a complex one.

A `Problem` puts one of these in place of the `L2`, `L1` or `Poisson` that it was given. They are not subclasses of
those, so no solver that was written for one weight can take them by mistake. Their arrays are laid out as `Observed.f`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from tvstudio.model.data import L1, Data, Observed, Poisson, huber
from tvstudio.operators.base import dot, total


@dataclass(frozen=True, eq=False)
class WeightedL2(Data):
    """`weight/2 · Σ relative · r²`. The `relative` weights are positive, with a mean of 1 over the known samples."""

    weight: float
    relative: np.ndarray = field(repr=False)
    label = "L2 with an array of weights"  #: What a solver's refusal calls it.

    @property
    def formula(self) -> str:
        return f"{self.weight:.3g}/2 · Σ c·|r|²"

    def in_units(self, factor: float) -> "WeightedL2":
        return replace(self, weight=self.weight / factor)

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return dot(self._weights(r) * r, r) / 2

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        return r / (1 + step * self._weights(r))

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return dot(q / self._weights(q), q) / 2

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return v / -self._weights(v)

    def _weights(self, like: np.ndarray) -> np.ndarray:
        return (self.weight * self.relative).astype(like.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class PoissonOverBackground(Data):
    """`Poisson` for the mean `f + r + background`. The background is zero where samples are missing."""

    weight: float
    background: np.ndarray = field(repr=False)
    label = "Poisson with a background"
    clipping_helps = False

    @property
    def formula(self) -> str:
        return f"{self.weight:.3g} · KL(f ‖ f + r + b)"

    def in_units(self, factor: float) -> "PoissonOverBackground":
        return replace(self, background=self.background * factor)

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return Poisson(self.weight).value(r + self._background(r), seen)

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        return Poisson(self.weight).prox(r + self._background(r), step, seen) - self._background(r)

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return Poisson(self.weight).conjugate(q, seen) - dot(q, self._background(q))

    def overshoot(self, q: np.ndarray) -> float:
        return Poisson(self.weight).overshoot(q)

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return Poisson(self.weight).tilted_minimiser(v, seen) - self._background(v)

    def mean_counts(self, r: np.ndarray, seen: Observed) -> np.ndarray:
        return r + seen.f + self._background(r)

    def _background(self, like: np.ndarray) -> np.ndarray:
        return self.background.astype(like.dtype, copy=False)


@dataclass(frozen=True)
class ComplexL1(Data):
    """`L1` of the modulus of a residual whose rows are its real and imaginary parts."""

    weight: float
    huber: float
    label = "L1 on complex measurements"

    @property
    def formula(self) -> str:
        return L1(self.weight, self.huber).formula

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return self.weight * total(huber(np.hypot(*r), self.huber))

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        reach = step * self.weight
        return r * (1 - reach / np.maximum(np.hypot(*r), reach + self.huber))

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return self.huber / (2 * self.weight) * dot(q, q)

    def overshoot(self, q: np.ndarray) -> float:
        return float(np.hypot(*q).max()) / self.weight

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        raise NotImplementedError  # It is asked for only without an operator, where nothing is complex.


Counts = Poisson | PoissonOverBackground  #: The data terms whose measurements are photon counts.
