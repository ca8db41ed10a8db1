"""An `Operator` and its measurements in the form that solvers use."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.model.axes import from_planes, planes_of
from tvstudio.operators.base import LinearMap, dot, length
from tvstudio.operators.general import Operator

_ROUNDING_ERRORS = 100  # A picture whose measurements are within this many rounding errors of zero is invisible.
_MOST_BESIDE_PEDESTAL = 0.1  # A flat picture is a pedestal if it explains all but this fraction of the measurements.
_GUESS_STEPS = 12  # Enough to find the picture's range, and too few to amplify much noise.


def checked_measurements(values: Any, operator: Operator) -> np.ndarray:
    """`values` as an array that `operator` could have given. A flat operator fits any shape of the right size."""
    is_complex = not np.ma.is_masked(values) and _is_complex(values)
    array = np.asarray(values) if is_complex else checks.real_array("array of measurements", values)
    expected = operator.measurement_shape
    if array.size != math.prod(expected) or (array.shape != expected and min(array.ndim, len(expected)) > 1):
        raise InputError(f"The measurements have shape {array.shape}, but the operator gives {expected}.")
    if is_complex and not operator.is_complex:
        raise InputError("The measurements are complex, but the operator is real. Pass their real part.")
    return np.atleast_1d(array)


def _is_complex(values: Any) -> bool:
    try:
        return bool(np.iscomplexobj(values))
    except ValueError:  # A ragged list, which `real_array` refuses in its own words.
        return False


class SeenPart(NamedTuple):
    """The singular value decomposition of an operator on a few pictures, without the values that are only rounding."""

    pictures: np.ndarray  #: Orthonormal, one flat planar picture a row.
    images: np.ndarray  #: Orthonormal likewise: the known measurements of each picture, divided by its size.
    sizes: np.ndarray
    is_complete: np.ndarray  #: For each channel, whether no invisible combination of the pictures has a part in it.


class PlanarOperator(LinearMap):
    """From a planar picture to measurements in one row, or in two: the real parts and the imaginary parts."""

    def __init__(self, operator: Operator, axes: str | None) -> None:
        self._operator, self._axes, self.norm = operator, axes, operator.norm
        self._seen: dict[int, SeenPart] = {}

    def rows(self, measurements: np.ndarray) -> np.ndarray:
        """Measurements as solvers hold them. A flag or a weight is one row, which broadcasts over both."""
        flat = measurements.ravel()
        return np.stack([flat.real, flat.imag]) if self._operator.is_complex else flat[None]

    def forward(self, x: np.ndarray) -> np.ndarray:
        checkpoint()
        picture = from_planes(x, self._axes, self._operator.shape)
        return self.rows(self._operator.forward(picture)).astype(x.dtype, copy=False)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        checkpoint()
        picture = self._operator.adjoint(y[0] + 1j * y[1] if len(y) == 2 else y[0])
        return np.ascontiguousarray(planes_of(picture, self._axes), y.dtype)

    def seen_part(self, null_space: list[np.ndarray], known: np.ndarray | None) -> SeenPart:
        """What the `known` measurements show of a prior's pictures of zero cost, each put in each channel in turn.

        The answer is kept. It serves all problems that share this object, as the priors' null spaces differ in size.
        """
        if len(null_space) not in self._seen:
            shape = planes_of(np.broadcast_to(0, self._operator.shape), self._axes).shape
            u, sizes, _ = np.linalg.svd(np.reshape(null_space, (len(null_space), -1)).T, full_matrices=False)
            pictures = np.kron(np.eye(shape[0]), u.T[sizes > 1e-9 * sizes[0]])
            images = [self.forward(each.reshape(shape)) * (1 if known is None else known) for each in pictures]
            left, sizes, right = np.linalg.svd(np.reshape(images, (len(images), -1)), full_matrices=False)
            seen = sizes > _ROUNDING_ERRORS * self._operator.precision * self.norm
            unseen = 1 - np.square(left[:, seen]).sum(axis=1).reshape(shape[0], -1).min(axis=1)
            is_complete = (seen.sum() == len(pictures)) | (unseen < _ROUNDING_ERRORS * np.finfo(np.float64).eps)
            part = SeenPart(left.T[seen] @ pictures, right[seen], sizes[seen], is_complete)
            self._seen[len(null_space)] = part
        return self._seen[len(null_space)]

    def pedestal(self, f: np.ndarray, known: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
        """The value in each channel of the flat picture that best explains `f`; zeros unless it explains nearly all."""
        part = self.seen_part([np.ones(shape[1:])], known)
        values = (f if known is None else f * known).ravel()
        along = part.images @ values
        is_pedestal = length(values - along @ part.images) < _MOST_BESIDE_PEDESTAL * length(values)
        flat = (along / part.sizes) @ part.pictures if is_pedestal else np.zeros(shape)
        return flat.reshape(shape).mean(axis=tuple(range(1, len(shape))), keepdims=True)

    def least_squares(self, f: np.ndarray, known: np.ndarray | None) -> np.ndarray:
        """A rough picture that explains the `known` entries of `f`: a few steps of conjugate gradients from zero."""
        weights = 1 if known is None else known
        r = f * weights
        direction = gradient = self.adjoint(r)
        u, square = np.zeros_like(gradient), dot(gradient, gradient)
        enough = square * max(self._operator.precision, 1e-6) ** 2 * 100
        for _ in range(_GUESS_STEPS):
            if square <= enough:
                break
            image = self.forward(direction) * weights
            step = square / dot(image, image)
            u, r = u + step * direction, r - step * image
            gradient, previous = self.adjoint(r), square
            square = dot(gradient, gradient)
            direction = gradient + square / previous * direction
        return u
