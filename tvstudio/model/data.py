"""Data terms: what a residual `r = blur(u) − f` costs.

Callers keep `r` and its dual `q` at zero on missing pixels.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.operators.base import dot, length, pieces, total


class Observed(NamedTuple):
    """The picture as solvers see it: planar, centred, and filled with its mean where it is missing."""

    f: np.ndarray
    known: np.ndarray | None  #: 1 or 0 for each sample, in `f`'s shape and dtype; None if all are known.
    samples: int  #: How many are known.

    def masked(self, x: np.ndarray) -> np.ndarray:
        """`x` with zeros where the picture is missing."""
        return x if self.known is None else x * self.known


def huber(magnitude: np.ndarray, width: float) -> np.ndarray:
    """`t²/2ε` below `ε = width`, else `t − ε/2`."""
    if not width:
        return magnitude
    inner = np.minimum(magnitude, width)
    return inner * (magnitude - inner / 2) / width


class Data(ABC):
    """A convex function of the residual."""

    constraint: ClassVar[bool] = False  #: Its value is zero where it holds.
    clipping_helps: ClassVar[bool] = True  #: Clipping a picture to the observed range never raises it.

    @property
    @abstractmethod
    def formula(self) -> str: ...

    def in_units(self, factor: float) -> "Data":
        """The term that has the same effect on a picture whose values are `factor` times as large."""
        return self

    @abstractmethod
    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        """The `x` that minimises `step · value(x) + ‖x − r‖²/2`, as a new array."""

    @abstractmethod
    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        """The greatest `⟨q, r⟩ − value(r)`, for a `q` whose `overshoot` is at most 1."""

    @abstractmethod
    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        """The `r` that minimises `value(r) + ⟨v, r⟩`; infinite where nothing stops it."""

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return 0.0

    def overshoot(self, q: np.ndarray) -> float:
        """What `q` must be divided by to have a finite conjugate, if that is above 1."""
        return 0.0

    def violation(self, r: np.ndarray, seen: Observed) -> float:
        """How far a constraint is broken, relative to its own size."""
        return 0.0


@dataclass(frozen=True)
class L2(Data):
    """`weight/2 · Σ r²`, for Gaussian noise."""

    weight: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", checks.positive("The weight", self.weight))

    @property
    def formula(self) -> str:
        return f"{self.weight:.3g}/2 · ‖r‖²"

    def in_units(self, factor: float) -> "L2":
        return L2(self.weight / factor)

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return self.weight / 2 * dot(r, r)

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        return r / (1 + step * self.weight)

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return dot(q, q) / (2 * self.weight)

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return v / -self.weight


@dataclass(frozen=True)
class L1(Data):
    """`weight · Σ |r|`, for impulses; quadratic below `huber`."""

    weight: float
    huber: float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", checks.positive("The weight", self.weight))
        object.__setattr__(self, "huber", checks.number("huber", self.huber))

    @property
    def formula(self) -> str:
        return f"{self.weight:.3g} · " + (f"Σ huber(r; {self.huber:.3g})" if self.huber else "‖r‖₁")

    def in_units(self, factor: float) -> "L1":
        return L1(self.weight, self.huber * factor)

    def value(self, r: np.ndarray, seen: Observed) -> float:
        return self.weight * total(huber(np.abs(r), self.huber))

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        reach = step * self.weight
        return r - np.clip(r * (reach / (reach + self.huber)), -reach, reach)

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return self.huber / (2 * self.weight) * dot(q, q)

    def overshoot(self, q: np.ndarray) -> float:
        return float(np.abs(q).max()) / self.weight

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return np.where(np.abs(v) <= self.weight, v * (-self.huber / self.weight), np.copysign(np.inf, -v))


@dataclass(frozen=True)
class Poisson(Data):
    """`weight · Σ (m − f + f·log(f/m))` for the mean `m = f + r`: photon counts."""

    weight: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", checks.positive("The weight", self.weight))

    @property
    def formula(self) -> str:
        return f"{self.weight:.3g} · KL(f ‖ f + r)"

    def value(self, r: np.ndarray, seen: Observed) -> float:
        def divergence(r: np.ndarray, f: np.ndarray) -> float:
            ratio = np.divide(r, f, out=np.zeros_like(r), where=f > 0)
            floor = np.finfo(r.dtype).eps - 1  # A mean that rounded to zero would cost infinitely much.
            return total(r - f * np.log1p(np.maximum(ratio, floor)))

        return self.weight * sum(divergence(r[part], seen.f[part]) for part in pieces(r.shape))

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        reach = step * self.weight
        half = (r + seen.f - reach) / 2
        return half + np.sqrt(half * half + reach * seen.f) - seen.f

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        def of_piece(q: np.ndarray, f: np.ndarray) -> float:
            share = np.where(f > 0, q / self.weight, 0)
            with np.errstate(divide="ignore"):
                return dot(f, np.log1p(-np.minimum(share, 1)) + share)

        return -self.weight * sum(of_piece(q[part], seen.f[part]) for part in pieces(q.shape))

    def overshoot(self, q: np.ndarray) -> float:
        return float(q.max()) / self.weight * (1 + 4 * float(np.finfo(q.dtype).eps))

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        slope = self.weight + v
        return np.divide(-v * seen.f, slope, out=np.full_like(v, np.inf), where=slope > 0)


@dataclass(frozen=True)
class NoiseLevel(Data):
    """The constraint `Σ r² ≤ count · sigma²` over the known samples."""

    sigma: float
    constraint = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", checks.positive("The noise level sigma", self.sigma))

    @property
    def formula(self) -> str:
        return f"‖r‖² ≤ n · {self.sigma:.3g}²"

    def in_units(self, factor: float) -> "NoiseLevel":
        return NoiseLevel(self.sigma * factor)

    def radius(self, seen: Observed) -> float:
        return self.sigma * seen.samples**0.5

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        return r / max(1, length(r) / self.radius(seen))

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return self.radius(seen) * length(q)

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return v * (-self.radius(seen) / (length(v) or 1))

    def violation(self, r: np.ndarray, seen: Observed) -> float:
        return max(0, length(r) / self.radius(seen) - 1)


@dataclass(frozen=True)
class Exact(Data):
    """The constraint `r = 0`: known pixels keep their values."""

    constraint = True

    @property
    def formula(self) -> str:
        return "r = 0"

    def prox(self, r: np.ndarray, step: float, seen: Observed) -> np.ndarray:
        return np.zeros_like(r)

    def conjugate(self, q: np.ndarray, seen: Observed) -> float:
        return 0.0

    def tilted_minimiser(self, v: np.ndarray, seen: Observed) -> np.ndarray:
        return np.zeros_like(v)

    def violation(self, r: np.ndarray, seen: Observed) -> float:
        return length(r) / (length(seen.f) or 1)
