"""Data terms: what a residual `r = A u − f` costs, where `A` is the problem's blur or operator, if it has one.

Callers keep `r` and its dual `q` at zero on missing pixels.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.operators.base import dot, length, pieces, total


class Observed(NamedTuple):
    """The measurements as solvers see them: planar, centred, and filled with their mean where they are missing."""

    f: np.ndarray
    known: np.ndarray | None  #: 1 or 0 for each sample, in `f`'s shape and dtype; None if all are known.
    samples: int  #: How many are known. A complex one counts once.

    def masked(self, x: np.ndarray) -> np.ndarray:
        """`x` with zeros where the picture is missing."""
        return x if self.known is None else x * self.known


def huber(magnitude: np.ndarray, width: float) -> np.ndarray:
    """`t²/2ε` below `ε = width`, else `t − ε/2`."""
    if not width:
        return magnitude
    inner = np.minimum(magnitude, width)
    return inner * (magnitude - inner / 2) / width


def _is_array(values: Any) -> bool:
    return isinstance(values, list | tuple) or bool(getattr(values, "ndim", 0))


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
    """The data term `weight/2 · Σ |r|²`, for Gaussian noise.

    Parameters
    ----------
    weight : float or array
        λ: the higher it is, the closer the result stays to the measurements. For noise of standard deviation σ in a
        photograph, about `1/σ` suits TV. An array gives each measurement, or each pixel, a weight of its own, such as
        its inverse variance. A weight of zero marks a measurement as missing.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(16) + np.random.default_rng(0).normal(0, 0.1, (16, 16))
    >>> tv.solve(tv.Problem(noisy, tv.L2(10))).converged
    True
    >>> trust = np.linspace(5, 50, 16) * np.ones((16, 1))
    >>> tv.solve(tv.Problem(noisy, tv.L2(trust))).converged
    True
    """

    weight: Any

    def __post_init__(self) -> None:
        is_map = _is_array(self.weight)
        weight = checks.sample_map("array of weights", self.weight) if is_map else self.weight
        object.__setattr__(self, "weight", weight if is_map else checks.positive("The weight", weight))

    @property
    def formula(self) -> str:
        return "1/2 · Σ c·|r|²" if np.ndim(self.weight) else f"{self.weight:.3g}/2 · ‖r‖²"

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
    """The data term `weight · Σ |r|`, for impulses and outliers.

    Parameters
    ----------
    weight : float
        With TV and no operator, a disk is removed whatever its contrast if its radius is below `2 / weight`.
    huber : float, optional
        Below this size a residual costs `r² / (2 huber)`, which makes the term smooth.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> speckled = np.zeros((9, 9))
    >>> speckled[4, 4] = 100
    >>> bool(tv.solve(tv.Problem(speckled, tv.L1(1))).image.max() < 1)
    True
    """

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
    """The data term `weight · Σ (m − f + f·log(f/m))`, for photon counts `f` with the mean `m = A u + background`.

    Parameters
    ----------
    weight : float
        The higher it is, the closer the result stays to the counts.
    background : float or array, optional
        The mean counts that do not come from the picture, such as dark counts or scatter: one number, or one for each
        measurement. The result does not include them. To keep it from going below zero, give the `Problem`
        `nonnegative=True`.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> counts = np.random.default_rng(0).poisson(20 + 5, (32, 32))
    >>> result = tv.solve(tv.Problem(counts, tv.Poisson(2, background=5)))
    >>> round(float(result.image.mean()))
    20
    """

    weight: float
    background: Any = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "weight", checks.positive("The weight", self.weight))
        is_map, given = _is_array(self.background), self.background
        background = checks.sample_map("background", given) if is_map else checks.number("The background", given)
        object.__setattr__(self, "background", background)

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

    def mean_counts(self, r: np.ndarray, seen: Observed) -> np.ndarray:
        """What the model expects each count to be. A picture is feasible only if none is negative."""
        return r + seen.f


@dataclass(frozen=True)
class NoiseLevel(Data):
    """The constraint `Σ |r|² ≤ count · sigma²` over the known measurements, in place of a weighted data term.

    Parameters
    ----------
    sigma : float
        The noise's standard deviation, in the measurements' units. For complex ones it is the root mean square of the
        noise's modulus.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(16) + np.random.default_rng(0).normal(0, 0.1, (16, 16))
    >>> result = tv.solve(tv.Problem(noisy, tv.NoiseLevel(0.1)))
    >>> round(float(np.std(result.image - noisy)), 2)
    0.1
    """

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
    """The constraint `r = 0`: the result agrees exactly with every known measurement.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> holed = np.ones((8, 8))
    >>> holed[3:5, 3:5] = np.nan
    >>> round(float(tv.solve(tv.Problem(holed, tv.Exact())).image[3, 3]), 2)
    1.0
    """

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
