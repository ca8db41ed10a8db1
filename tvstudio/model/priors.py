"""Priors: what a picture costs, as a function of a field of its derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from tvstudio import checks
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, broadcast, load_masked, sum_lanes, where_greater
from tvstudio.model.data import huber
from tvstudio.operators.base import Derivative, dot, pieces, spatial_axes, total
from tvstudio.operators.differences import Differences
from tvstudio.operators.gradient import Gradient
from tvstudio.operators.second_order import SecondOrder


def lengths(field: np.ndarray) -> np.ndarray:
    """At each pixel, one Euclidean norm across the components and channels of `field`."""
    out = np.empty(field.shape[2:], np.result_type(field, 1.0))
    by_pixel = np.moveaxis(field, (0, 1), (-2, -1))
    for part in pieces(out.shape):
        out[part] = np.sqrt(np.einsum("...dc,...dc->...", by_pixel[part], by_pixel[part]))
    return out


class Prior(ABC):
    """By default, a weighted sum of the lengths of groups of components, smoothed below `huber`."""

    constraint: ClassVar[bool] = False  #: Its value is zero where it holds.
    clipping_helps: ClassVar[bool] = True  #: Clipping a picture's values never raises it.
    huber: float = 0

    @property
    @abstractmethod
    def formula(self) -> str: ...

    def in_units(self, factor: float) -> "Prior":
        """The prior that has the same effect on a picture whose values are `factor` times as large."""
        return self

    @abstractmethod
    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        """The linear map, for a scene that looks like the planar `picture`."""

    @property
    def groups(self) -> list[tuple[slice, float]]:
        """The components that share a norm, each group with its weight."""
        return [(slice(None), 1.0)]

    def groups_of(self, field: np.ndarray) -> list[tuple[slice, float]]:
        """`groups`, for priors in which they depend on how many components `field` has."""
        return self.groups

    def value(self, field: np.ndarray) -> float:
        return sum(weight * total(huber(lengths(field[part]), self.huber)) for part, weight in self.groups_of(field))

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        """The prox of `step · conjugate`; at step 0, the nearest feasible field. It overwrites `p`."""
        for part, weight in self.groups_of(p):
            p[part] /= np.maximum(lengths(p[part]) / weight, 1 + step * self.huber / weight)
        return p

    def conjugate(self, p: np.ndarray) -> float:
        """The greatest `⟨p, field⟩ − value(field)`, for a `p` whose `overshoot` is at most 1."""
        if not self.huber:
            return 0.0
        return sum(self.huber / (2 * weight) * dot(p[part], p[part]) for part, weight in self.groups_of(p))

    def overshoot(self, p: np.ndarray) -> float:
        """What `p` must be divided by to have a finite conjugate, if that is above 1."""
        return max(float(lengths(p[part]).max()) / weight for part, weight in self.groups_of(p))

    def violation(self, field: np.ndarray) -> float:
        """How far a constraint is broken, relative to its own size."""
        return 0.0


@dataclass(frozen=True)
class TV(Prior):
    """Total variation: the gradient's length, or if not `isotropic` the sum over its directions.

    Channels always share a norm, which keeps their edges together.
    """

    isotropic: bool = True
    huber: float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "isotropic", bool(self.isotropic))
        object.__setattr__(self, "huber", checks.number("huber", self.huber))

    @property
    def formula(self) -> str:
        term = "|∇u|" if self.isotropic else "|∂x u| + |∂y u|"
        return f"Σ huber({term}; {self.huber:.3g})" if self.huber else f"Σ {term}"

    def in_units(self, factor: float) -> "TV":
        return TV(self.isotropic, self.huber * factor)

    def groups_of(self, field: np.ndarray) -> list[tuple[slice, float]]:
        return self.groups if self.isotropic else [(slice(k, k + 1), 1.0) for k in range(len(field))]

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return Gradient(periodic, spatial_axes(picture))


@dataclass(frozen=True)
class Hessian(Prior):
    """The sum of the Frobenius norms of the second differences, plus `tv` times the isotropic total variation.

    It suits smooth specimens, which TV would cut into steps. Without `tv`, a ramp costs nothing up to the border.
    """

    tv: float = 0
    clipping_helps = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "tv", checks.number("tv", self.tv))

    @property
    def formula(self) -> str:
        return "Σ |∇²u|" + (f" + {self.tv:.3g} · Σ |∇u|" if self.tv else "")

    def groups_of(self, field: np.ndarray) -> list[tuple[slice, float]]:
        slopes = field.ndim - 2
        return [(slice(0, slopes), 1.0), (slice(slopes, None), 1.0)] if self.tv else self.groups

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return Differences((1.0,) * (picture.ndim - 1), periodic, self.tv, curvature=True)


@dataclass(frozen=True)
class TGV(Prior):
    """Second-order total generalised variation: the least `Σ |∇u − w| + ratio · Σ |sym ∇w|` over slopes `w`.

    Its differences never wrap, even under a periodic blur.
    """

    ratio: float = 2
    clipping_helps = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "ratio", checks.positive("The TGV ratio", self.ratio))

    @property
    def formula(self) -> str:
        return f"Σ |∇u − w| + {self.ratio:.3g} · Σ |sym ∇w|"

    @property
    def groups(self) -> list[tuple[slice, float]]:
        return [(slice(0, 2), 1.0), (slice(2, 5), self.ratio)]

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return SecondOrder()


@dataclass(frozen=True)
class TVBall(Prior):
    """The constraint `TV(u) ≤ radius`, with isotropic TV."""

    radius: float
    constraint = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", checks.positive("The radius", self.radius))

    @property
    def formula(self) -> str:
        return f"Σ |∇u| ≤ {self.radius:.4g}"

    def in_units(self, factor: float) -> "TVBall":
        return TVBall(self.radius * factor)

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return Gradient(periodic, spatial_axes(picture))

    def value(self, field: np.ndarray) -> float:
        return 0.0

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        if step:
            size = lengths(p)
            cap = cap_for_excess(size, step * self.radius)
            p *= cap / np.maximum(size, max(cap, float(np.finfo(p.dtype).tiny)))
        return p

    def conjugate(self, p: np.ndarray) -> float:
        return self.radius * float(lengths(p).max())

    def overshoot(self, p: np.ndarray) -> float:
        return 0.0

    def violation(self, field: np.ndarray) -> float:
        return max(0, total(lengths(field)) / self.radius - 1)


def cap_for_excess(values: np.ndarray, excess: float, passes: int = 30) -> float:
    """The `t ≥ 0` for which `Σ max(values − t, 0) = excess`, or 0 if the values sum to less.

    Newton's method from zero lands on it exactly, nearly always within a few passes. If it has not after
    `passes`, a median search takes over, so the time is linear whatever the values.
    """
    flat, level = values.ravel(), 0.0
    for _ in range(passes):
        above_sum, above_count = _above(flat, level)
        if not above_count or (higher := (above_sum - excess) / above_count) <= level:
            return level
        level = higher
    return _level_by_medians(flat, excess)


_BLOCK = 16 * LANES  # So few are summed in the values' own precision, and the blocks in float64.


@lean_kernel
def _above(values: Any, level: float) -> tuple[float, float]:
    """The sum and the count of the values above `level`, which is not negative."""
    above_sum = above_count = 0.0
    zero = broadcast(values.dtype.type(0))
    for start in range(0, len(values), _BLOCK):
        sums = counts = zero
        end = min(start + _BLOCK, len(values))
        for at in range(start, end, LANES):
            some = load_masked(values, at, end - at, zero)
            above = where_greater(some, zero + level, zero + 1, zero)
            sums, counts = sums + above * some, counts + above
        above_sum, above_count = above_sum + sum_lanes(sums), above_count + sum_lanes(counts)
    return above_sum, above_count


def _level_by_medians(values: np.ndarray, excess: float) -> float:
    """Each round splits the candidates at their median and settles one half."""
    candidates = values.copy()
    above_sum, above_count = 0.0, 0
    while candidates.size:
        middle = candidates.size // 2
        candidates.partition(middle)
        upper_sum = above_sum + float(candidates[middle:].sum(dtype=np.float64))
        upper_count = above_count + candidates.size - middle
        if upper_sum - upper_count * float(candidates[middle]) <= excess:
            above_sum, above_count, candidates = upper_sum, upper_count, candidates[:middle]
        else:
            candidates = candidates[middle + 1 :]
    return max(0.0, (above_sum - excess) / above_count) if above_count else float(values.max())
