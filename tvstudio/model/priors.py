"""Priors: what a picture costs, as a function of a field of its derivatives."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.data import huber
from tvstudio.model.water_filling import cap_for_excess
from tvstudio.operators.base import Derivative, dot, pieces, spatial_axes, total
from tvstudio.operators.custom import CustomMap
from tvstudio.operators.differences import Differences
from tvstudio.operators.gradient import Gradient
from tvstudio.operators.second_order import SecondOrder
from tvstudio.properties import cached_property


def lengths(field: np.ndarray) -> np.ndarray:
    """At each pixel, one Euclidean norm across the components and channels of `field`."""
    out = np.empty(field.shape[2:], np.result_type(field, 1.0))
    by_pixel = np.moveaxis(field, (0, 1), (-2, -1))
    for part in pieces(out.shape):
        out[part] = np.sqrt(np.einsum("...dc,...dc->...", by_pixel[part], by_pixel[part]))
    return out


class Prior:
    """The base of all priors. To state one of your own, derive from it and write `forward` and `adjoint`.

    The prior is then `Σ |forward(u)|`: at each pixel, one Euclidean length across the components and the channels.
    `chambolle-pock` solves it with any data term and operator, to a proven gap.

    Attributes
    ----------
    formula : str
        The prior as a line of text, for `Problem.formula` and the window.
    groups : list of (slice, float)
        The components that share a length, each group with a positive weight. By default all do, with weight 1.
    huber : float
        Below this length the cost is quadratic. By default it is 0.

    Notes
    -----
    Both methods see the picture with its channels first: (channels, height, width), also if it is grey. The adjoint is
    tested, and the norm estimated, as for an `Operator`.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> class AlongRows(tv.Prior):
    ...     formula = "Σ |∂x u|"
    ...     def forward(self, u):
    ...         return [np.roll(u, -1, axis=-1) - u]
    ...     def adjoint(self, field):
    ...         return np.roll(field[0], 1, axis=-1) - field[0]
    >>> noisy = np.random.default_rng(0).normal(0, 1, (8, 8))
    >>> tv.solve(tv.Problem(noisy, tv.L2(1), AlongRows())).converged
    True
    """

    constraint: ClassVar[bool] = False  #: Its value is zero where it holds.
    # A bound or a result would be wrong if one of these two were claimed falsely, so each prior must claim them itself.
    clipping_helps: ClassVar[bool] = False  #: Clipping a picture's values never raises it.
    ignores_constants: ClassVar[bool] = False  #: Adding a constant to a channel does not change it.
    huber: float = 0

    @cached_property  # Unlike a property, it lets a subclass's `__init__` set its own.
    def formula(self) -> str:
        return f"{type(self).__name__}(u)"

    def forward(self, u: np.ndarray) -> Any:
        """The components of the field, as a list of arrays that each have the shape of `u`. It must be linear."""
        raise InputError(f"The prior {type(self).__name__} needs the methods forward(u) and adjoint(field).")

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        """The transpose of `forward`: from the components, stacked along a first axis, to a picture."""
        raise InputError(f"The prior {type(self).__name__} has forward(u), but also needs adjoint(field).")

    def in_units(self, factor: float) -> "Prior":
        """The prior that has the same effect on a picture whose values are `factor` times as large."""
        return self

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        """The linear map, for a scene that looks like the planar `picture`."""
        return CustomMap(self.forward, self.adjoint, picture.shape)

    @cached_property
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
    """Total variation: the sum over all pixels of the length of the gradient, taken by forward differences.

    Parameters
    ----------
    isotropic : bool, optional
        If False, the sizes of the differences along each axis are added up instead, which favours upright edges.
    huber : float, optional
        Below this length a gradient costs `|∇u|² / (2 huber)`, which lessens staircases.
    weights : array, optional
        Multiplies the cost of each pixel's gradient. It has the picture's shape, without the channels. An edge is cheap
        where the weight is low, and free where it is zero.

    Notes
    -----
    The channels always share one length, which keeps their edges together.

    References
    ----------
    .. [1] L. Rudin, S. Osher and E. Fatemi, "Nonlinear total variation based noise removal algorithms", Physica D 60,
       1992, 259–268.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> step = np.repeat([[0.0, 1.0]], 4, axis=1) * np.ones((8, 1))
    >>> weights = np.ones((8, 8))
    >>> weights[:, 3] = 0.1  # The difference from column 3 to column 4 is cheap.
    >>> [round(np.ptp(tv.solve(tv.Problem(step, tv.L2(1), prior)).image).item(), 1)
    ...  for prior in (tv.TV(), tv.TV(weights=2 * weights))]
    [0.5, 0.9]
    """

    isotropic: bool = True
    huber: float = 0
    weights: Any = field(default=None, repr=False, kw_only=True)
    clipping_helps = ignores_constants = True

    def __post_init__(self) -> None:
        if np.ndim(self.isotropic):
            raise InputError("isotropic must be True or False. Name an array of weights: TV(weights=array).")
        if self.weights is not None:
            object.__setattr__(self, "weights", checks.sample_map("array of weights", self.weights))
        object.__setattr__(self, "isotropic", bool(self.isotropic))
        object.__setattr__(self, "huber", checks.number("huber", self.huber))

    @property
    def formula(self) -> str:
        term = "|∇u|" if self.isotropic else "|∂x u| + |∂y u|"
        return f"Σ huber({term}; {self.huber:.3g})" if self.huber else f"Σ {term}"

    def in_units(self, factor: float) -> "TV":
        return replace(self, huber=self.huber * factor)

    def groups_of(self, field: np.ndarray) -> list[tuple[slice, float]]:
        return self.groups if self.isotropic else [(slice(k, k + 1), 1.0) for k in range(len(field))]

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return Gradient(periodic, spatial_axes(picture))


@dataclass(frozen=True)
class Hessian(Prior):
    """The sum of the Frobenius norms of the second differences, plus `tv` times the isotropic total variation.

    It suits smooth specimens, which TV would cut into steps.

    Parameters
    ----------
    tv : float, optional
        The weight of the total variation. Without it, a ramp costs nothing up to the border.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> ramp = np.arange(8.0) * np.ones((8, 1))
    >>> bool(np.allclose(tv.solve(tv.Problem(ramp, tv.L2(1), tv.Hessian())).image, ramp, atol=0.01))
    True
    """

    tv: float = 0
    ignores_constants = True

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

    It keeps edges as TV does, and ramps too. Its differences never wrap, even under a periodic blur.

    Parameters
    ----------
    ratio : float, optional
        The weight of the second-order term. The higher it is, the more the result resembles TV's.

    References
    ----------
    .. [1] K. Bredies, K. Kunisch and T. Pock, "Total generalized variation", SIAM Journal on Imaging Sciences 3, 2010,
       492–526.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.arange(16.0) + np.random.default_rng(0).normal(0, 1, (16, 16))
    >>> tv.solve(tv.Problem(noisy, tv.L2(1), tv.TGV()), tol=1e-3).converged
    True
    """

    ratio: float = 2
    ignores_constants = True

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
    """The constraint `TV(u) ≤ radius`, with isotropic TV, in place of a weighted prior.

    Parameters
    ----------
    radius : float
        The most total variation that the result may have, in the picture's units.

    References
    ----------
    .. [1] J. M. Fadili and G. Peyré, "Total variation projection with first order schemes", IEEE Transactions on Image
       Processing 20, 2011, 657–669.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> step = np.repeat([[0.0, 1.0]], 4, axis=1) * np.ones((8, 1))  # Its total variation is 8.
    >>> round(np.ptp(tv.solve(tv.Problem(step, tv.L2(1), tv.TVBall(4))).image).item(), 2)
    0.5
    """

    radius: float
    constraint = clipping_helps = ignores_constants = True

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
