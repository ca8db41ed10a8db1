"""The linear map inside a prior that the user has written as two functions."""

import numpy as np

from tvstudio.errors import InputError
from tvstudio.operators.base import Derivative
from tvstudio.operators.probing import Function, adjoint_error, estimated_norm


class CustomMap(Derivative):
    """From a planar picture of `shape` to a field. Nothing is assumed of it, not even that a constant costs nothing.

    Its null space is unknown, so a lower bound under an operator or a mask comes from `solvers/projection.py`.
    """

    def __init__(self, forward: Function, adjoint: Function, shape: tuple[int, ...]) -> None:
        self._forward, self._adjoint, self._shape = forward, adjoint, shape
        self.components = len(self.forward(np.zeros(shape)))
        error = adjoint_error(self.forward, self.adjoint, shape, "prior")
        self.precision = max(error, float(np.finfo(np.float64).eps))  #: The relative error of its own arithmetic.
        self.norm = estimated_norm(self.forward, self.adjoint, shape)

    def spaced(self, spacing: tuple[float, ...]) -> Derivative:
        if any(step != 1 for step in spacing):
            raise InputError("A prior of your own takes no spacing. Divide by it in the prior's forward and adjoint.")
        return self

    def forward(self, x: np.ndarray) -> np.ndarray:
        parts = self._forward(x.copy())
        parts = parts[None] if isinstance(parts, np.ndarray) and parts.shape == self._shape else parts
        if not isinstance(parts, np.ndarray | list | tuple) or {np.shape(each) for each in parts} != {self._shape}:
            raise InputError(
                f"The prior's forward must return a list of arrays that each have the shape of its argument, "
                f"{self._shape}. Pad differences with zeros at the border."
            )
        return _real("forward", parts, x.dtype)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        picture = np.asarray(self._adjoint(y.copy()))
        if picture.shape not in (self._shape, (1, *self._shape)):
            raise InputError(f"The prior's adjoint must return an array of shape {self._shape}, not {picture.shape}.")
        return _real("adjoint", picture, y.dtype).reshape(self._shape)


def _real(function: str, values: object, dtype: np.dtype) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise InputError(f"The prior's {function} must return finite real numbers. Split complex ones into two parts.")
    return np.array(array, dtype, order="C")
