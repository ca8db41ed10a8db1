"""The map inside second-order total generalised variation."""

from dataclasses import dataclass

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.operators.base import Derivative, aligned, copied, zeros
from tvstudio.operators.gradient import Gradient

_HALF_ROOT = 0.5**0.5


@dataclass(frozen=True)
class SecondOrder(Derivative):
    """From the picture `u` and a slope field `w`, stacked, to `(∇u − w, sym ∇w)`: five components.

    The grid is staggered. Each slope lives where its difference does, and `sym ∇w` only where both ends
    exist, so a plane costs nothing, right up to the border. Its mixed component is scaled to make the
    Euclidean length the Frobenius norm. Entries that do not exist are zero.
    """

    norm = 12**0.5
    components = 5

    def unknowns(self, u: np.ndarray) -> np.ndarray:
        x = zeros((3 * len(u), *u.shape[1:]), u.dtype)
        x[: len(u)] = u
        return x

    def forward(self, x: np.ndarray) -> np.ndarray:
        u, down, along = np.split(x, 3)
        down, along = down[:, :-1], along[:, :, :-1]
        p = zeros((5, *u.shape), x.dtype)
        p[0, :, :-1] = np.diff(u, axis=1) - down
        p[1, :, :, :-1] = np.diff(u, axis=2) - along
        checkpoint()
        p[2, :, :-2] = np.diff(down, axis=1)
        p[3, :, :, :-2] = np.diff(along, axis=2)
        checkpoint()
        p[4, :, :-1, :-1] = (np.diff(down, axis=2) + np.diff(along, axis=1)) * _HALF_ROOT
        return p

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        slopes = _symmetric_adjoint(y[2:])
        slopes[0, :, :-1] -= y[0, :, :-1]
        slopes[1, :, :, :-1] -= y[1, :, :, :-1]
        return np.concatenate([Gradient().adjoint(y[:2]), *slopes])

    def admit(self, p: np.ndarray) -> np.ndarray:
        admitted = copied(p)
        admitted[:2] = _symmetric_adjoint(p[2:])
        return admitted

    def null_space(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        return [np.ones(shape[-2:]), *np.indices(shape[-2:], float)]

    def balance(self, p: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Integrate the excess twice: along rows what has no mean or slope there, the rest down columns."""
        field = self.admit(aligned(p, np.float64))
        excess = target - Gradient().adjoint(field[:2])
        x = np.arange(excess.shape[2]) - (excess.shape[2] - 1) / 2
        mean = excess.mean(axis=2, keepdims=True)
        slope = (excess * x).sum(axis=2, keepdims=True) / max(x @ x, 0.5)
        field[2] += mean.cumsum(1).cumsum(1)
        checkpoint()
        field[3] += (excess - mean - slope * x).cumsum(2).cumsum(2)
        field[4] += slope.cumsum(1) * x.cumsum() * _HALF_ROOT
        return aligned(self.admit(field), p.dtype)


def _symmetric_adjoint(s: np.ndarray) -> np.ndarray:
    checkpoint()
    w = zeros(s[:2].shape, s.dtype)
    down, along, mixed = s[0, :, :-2], s[1, :, :, :-2], s[2, :, :-1, :-1] * _HALF_ROOT
    w[0, :, 1:-1] += down
    w[0, :, :-2] -= down
    w[1, :, :, 1:-1] += along
    w[1, :, :, :-2] -= along
    checkpoint()
    w[0, :, :-1, 1:] += mixed
    w[0, :, :-1, :-1] -= mixed
    w[1, :, 1:, :-1] += mixed
    w[1, :, :-1, :-1] -= mixed
    return w
