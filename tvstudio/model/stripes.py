"""The problem whose solution is a picture's stripes, sampled at a few knots along each of them.

Arrays are (planes, knots, lines): a stripe runs down the knots of one line. The planes do not interact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.model.data import L2, huber
from tvstudio.model.priors import Prior
from tvstudio.model.problem import Problem
from tvstudio.operators.base import Derivative, dot, total


class StripeDifferences(Derivative):
    """The weighted differences of the stripes `scale · u`: from line to line, and from knot to knot."""

    components = 2

    def __init__(self, scale: np.ndarray, weights: np.ndarray) -> None:
        self.scale, self.weights = scale, weights
        self.norm = 2 * float(scale.max()) * float(np.hypot(weights[0].max(), weights[1].max())) or 1.0

    def forward(self, x: np.ndarray) -> np.ndarray:
        stripes, field = self.scale * x, np.zeros(self.weights.shape, x.dtype)
        field[0, ..., :-1] = self.weights[0, ..., :-1] * np.diff(stripes, axis=2)
        field[1, :, :-1] = self.weights[1, :, :-1] * np.diff(stripes, axis=1)
        return field

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        across, along = self.weights[0, ..., :-1] * y[0, ..., :-1], self.weights[1, :, :-1] * y[1, :, :-1]
        out = np.zeros(self.scale.shape)
        out[..., 1:] += across
        out[..., :-1] -= across
        out[:, 1:] += along
        out[:, :-1] -= along
        return np.asarray(self.scale * out, y.dtype)


@dataclass(frozen=True, eq=False)
class StripeVariation(Prior):
    """Huber's total variation of the scene across the stripes, plus that of the stripes along themselves.

    With `s = scale · u` it is `Σ ρ(across · (∂x s − steps)) + Σ ρ(along · ∂y s)`, where `ρ(t)` is `t²/2` up to `corner`
    and rises in a line from there. `steps` are the picture's differences from each line to the next. All arrays have
    the shape of `u`; the last line of `across` and the last knot of `along` must be zero.
    """

    steps: np.ndarray
    across: np.ndarray
    along: np.ndarray
    scale: np.ndarray
    corner: float

    @property
    def formula(self) -> str:
        return "Σ huber(w ∂⊥(f − s)) + Σ huber(a ∂∥s)"

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        return StripeDifferences(self.scale, np.stack([self.across, self.along]))

    def misfit(self, field: np.ndarray) -> np.ndarray:
        """The arguments of `ρ`, as a new array."""
        out = field.copy()
        out[0] -= self.across * self.steps
        return out

    def value(self, field: np.ndarray) -> float:
        return self.corner * total(huber(np.abs(self.misfit(field)), self.corner))

    def dual_prox(self, p: np.ndarray, step: float) -> np.ndarray:
        if step:
            p[0] -= step * self.across * self.steps
            p /= 1 + step
        return np.clip(p, -self.corner, self.corner, out=p)

    def conjugate(self, p: np.ndarray) -> float:
        return dot(p, p) / 2 + dot(p[0], self.across * self.steps)

    def overshoot(self, p: np.ndarray) -> float:
        return float(np.abs(p).max()) / self.corner


class StripeProblem(Problem):
    """`StripeVariation` plus `‖u‖²/2`, which keeps the stripes small where their `scale` is."""

    @classmethod
    def of(cls, prior: StripeVariation) -> "StripeProblem":
        return cls(np.moveaxis(np.zeros(prior.scale.shape), 0, 2), L2(1), prior)

    def formula_in(self, factor: float, observed: Any = None) -> str:
        """The weights are measured in the picture's units, so the energy does not depend on them."""
        return f"min {self.prior.formula} + ‖s/σ‖²/2, where s is the stripes and w, a and σ are measured"
