"""A prior whose strength varies from pixel to pixel."""

from dataclasses import dataclass, field

import numpy as np

from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.model.data import huber
from tvstudio.model.priors import TV, Hessian, Prior, lengths
from tvstudio.operators.base import Derivative, dot
from tvstudio.operators.custom import CustomMap


@dataclass(frozen=True, eq=False)
class Weighted(Prior):
    """`prior` with its cost at each pixel or voxel multiplied by that one's entry in `weights`.

    `weights` is positive and has the shape of the scene, without an axis of channels. A `Problem` puts this in place of
    a `TV` that has weights, so that no solver that was written for plain TV can take it by mistake.
    """

    prior: TV | Hessian
    weights: np.ndarray = field(repr=False)
    label = "TV with weights"  #: What a solver's refusal calls it.
    ignores_constants = True

    def __post_init__(self) -> None:
        if not self.weights.min() > 0:
            raise InputError("A weighted prior needs positive weights.")

    @property
    def huber(self) -> float:  # type: ignore[override]
        return self.prior.huber

    @property
    def clipping_helps(self) -> bool:  # type: ignore[override]
        return self.prior.clipping_helps

    @property
    def formula(self) -> str:
        return self.prior.formula.replace("Σ ", "Σ w·")

    def groups_of(self, field: np.ndarray) -> list[tuple[slice, float]]:
        return self.prior.groups_of(field)

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        if picture.shape[1:] != self.weights.shape:
            raise InputError(f"The weights have shape {self.weights.shape}, but the scene has {picture.shape[1:]}.")
        return self.prior.derivative(picture, periodic)

    def value(self, field: np.ndarray) -> float:
        return sum(dot(self.weights, huber(lengths(field[part]), self.huber)) for part, _ in self.groups_of(field))

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        least = 1 + step * self.huber / self.weights if self.huber else 1
        for part, _ in self.groups_of(p):
            excess = np.maximum(lengths(p[part]) / self.weights, least)
            for component in p[part]:
                checkpoint()
                component /= excess
        return p

    def conjugate(self, p: np.ndarray) -> float:
        return self.huber / 2 * dot(p / self.weights, p) if self.huber else 0.0

    def overshoot(self, p: np.ndarray) -> float:
        return max(float((lengths(p[part]) / self.weights).max()) for part, _ in self.groups_of(p))


@dataclass(frozen=True, eq=False)
class PartlyFree(Prior):
    """Weighted TV in which some weights are zero. The map leaves out those pixels' differences.

    Zeros may cut the picture into parts whose levels are all free, so the gradient's way to a bound does not hold.
    """

    weighted: Weighted  #: With 1 in place of each zero.
    counted: np.ndarray = field(repr=False)  #: False where the weight is zero.
    spacing: tuple[float, ...] | None
    label = "TV with weights of zero"
    clipping_helps = ignores_constants = True

    @property
    def formula(self) -> str:
        return self.weighted.formula

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        gradient = self.weighted.derivative(picture, periodic)
        gradient = gradient.spaced(self.spacing) if self.spacing else gradient
        return _CountedGradient(gradient, self.counted, picture.shape)

    def value(self, field: np.ndarray) -> float:
        return self.weighted.value(field)

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        return self.weighted.dual_prox(p, step)

    def conjugate(self, p: np.ndarray) -> float:
        return self.weighted.conjugate(p)

    def overshoot(self, p: np.ndarray) -> float:
        return self.weighted.overshoot(p)


class _CountedGradient(CustomMap):
    """The gradient at the `counted` pixels, and zero at the others. It has the problem's spacing built in."""

    def __init__(self, gradient: Derivative, counted: np.ndarray, shape: tuple[int, ...]) -> None:
        self._gradient, self._counted = gradient, counted
        super().__init__(self._differences, self._transposed, shape)

    def _differences(self, u: np.ndarray) -> np.ndarray:
        return self._gradient.forward(u) * self._counted

    def _transposed(self, p: np.ndarray) -> np.ndarray:
        return self._gradient.adjoint(p * self._counted)

    def spaced(self, spacing: tuple[float, ...]) -> Derivative:
        return self


def unweighted(prior: Prior) -> Prior:
    return prior.prior if isinstance(prior, Weighted) else prior
