"""A prior whose strength varies from voxel to voxel."""

from dataclasses import dataclass, field

import numpy as np

from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.model.priors import TV, Hessian, Prior, lengths
from tvstudio.operators.base import Derivative, dot


@dataclass(frozen=True, eq=False)
class Weighted(Prior):
    """`prior` with the length at each voxel multiplied by that voxel's entry in `weights`.

    `weights` is positive and has the shape of the scene, without an axis of channels.
    """

    prior: TV | Hessian
    weights: np.ndarray = field(repr=False)
    clipping_helps = False

    def __post_init__(self) -> None:
        if self.prior.huber or not self.weights.min() > 0:
            raise InputError("A weighted prior needs positive weights, and takes no Huber smoothing.")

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
        return sum(dot(self.weights, lengths(field[part])) for part, _ in self.groups_of(field))

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        for part, _ in self.groups_of(p):
            excess = np.maximum(lengths(p[part]) / self.weights, 1)
            for component in p[part]:
                checkpoint()
                component /= excess
        return p

    def overshoot(self, p: np.ndarray) -> float:
        return max(float((lengths(p[part]) / self.weights).max()) for part, _ in self.groups_of(p))


def unweighted(prior: Prior) -> Prior:
    return prior.prior if isinstance(prior, Weighted) else prior
