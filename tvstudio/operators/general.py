"""`Operator`: any linear map from a picture to measurements, given as a matrix, an object or two functions."""

import math
from functools import partial
from typing import Any

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.operators.base import LinearMap
from tvstudio.operators.probing import Function, adjoint_error, estimated_norm
from tvstudio.properties import cached_property


class Operator(LinearMap):
    """A linear map from a real picture to measurements, for a `Problem`.

    Parameters
    ----------
    operator : matrix, LinearOperator or (forward, adjoint)
        A dense or sparse matrix, or a SciPy or PyLops `LinearOperator`, acts on the picture flattened in row-major
        order. Of a pair of functions, `forward` takes an array of `shape` and returns measurements of any shape, real
        or complex, and `adjoint` takes those back to `shape`. Of a complex adjoint, the real part is taken.
    shape : tuple of int
        The picture's shape: (height, width), (height, width, channels), or that of a volume whose axes the `Problem`
        names. One number means a signal of that length.

    Attributes
    ----------
    norm : float
        An estimate of the greatest singular value, with a margin of 2 %. It sets the solvers' steps.
    measurement_shape : tuple of int
        The shape of what `forward` returns.

    Raises
    ------
    InputError
        If the map is not linear or the adjoint is wrong. Both are tested on random arrays, to 3 parts in 100,000.

    Notes
    -----
    The functions get arrays of their own in double precision, which they may overwrite. They must give the same answer
    every time, and `tv.show` calls them from a background thread. A matrix is not copied, so do not change it later.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> def halve(u):
    ...     return u.reshape(8, 2, 8, 2).mean(axis=(1, 3))
    >>> def adjoint(y):
    ...     return np.kron(y, np.ones((2, 2))) / 4
    >>> A = tv.Operator((halve, adjoint), (16, 16))
    >>> small = A.forward(np.tri(16))
    >>> tv.solve(tv.Problem(small, tv.L2(100), operator=A)).image.shape
    (16, 16)
    """

    def __init__(self, operator: Any, shape: Any) -> None:
        self.shape = _checked_shape(shape)
        self._forward, self._adjoint = _functions(operator, self.shape)
        first = _numbers("forward", self._forward(np.random.default_rng(0).random(self.shape)))
        if not first.size:
            raise InputError(f"The operator gives no measurements: their shape is {first.shape}.")
        self.measurement_shape, self.is_complex = first.shape, np.iscomplexobj(first)
        error = adjoint_error(self.forward, self.adjoint, self.shape, "operator")
        self.precision = max(error, float(np.finfo(np.float64).eps))  #: The relative error of its own arithmetic.

    def __repr__(self) -> str:
        return f"Operator(from {self.shape} to {'complex ' * self.is_complex}{self.measurement_shape})"

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        return estimated_norm(self.forward, self.adjoint, self.shape)

    def forward(self, x: Any) -> np.ndarray:
        """The measurements of the picture `x`."""
        picture = np.array(checks.real_array("picture", x), np.float64, order="C")
        if picture.shape != self.shape:
            raise InputError(f"The operator takes a picture of shape {self.shape}, not {picture.shape}.")
        measured = _numbers("forward", self._forward(picture))
        if measured.shape != self.measurement_shape:
            raise InputError(f"The operator's forward gave shape {self.measurement_shape}, and now {measured.shape}.")
        return measured.astype(np.complex128 if self.is_complex else np.float64)

    def adjoint(self, y: Any) -> np.ndarray:
        """The real picture that the conjugate transpose makes of the measurements `y`."""
        if np.size(y) != math.prod(self.measurement_shape):
            raise InputError(f"The adjoint takes measurements of shape {self.measurement_shape}, not {np.shape(y)}.")
        measured = np.array(y, np.complex128) if self.is_complex else np.array(np.real(y), np.float64)
        picture = _numbers("adjoint", self._adjoint(np.ascontiguousarray(measured).reshape(self.measurement_shape)))
        if picture.shape not in (self.shape, (math.prod(self.shape),)):
            raise InputError(f"The operator's adjoint gives shape {picture.shape}, but the picture has {self.shape}.")
        return picture.real.astype(np.float64).reshape(self.shape)


def _checked_shape(shape: Any) -> tuple[int, ...]:
    if np.ndim(shape) > 1 or not 1 <= np.size(shape) <= 4:
        raise InputError("The operator's shape is that of the picture, such as (height, width): one to four numbers.")
    return tuple(checks.whole("Each side of the shape", side, 1) for side in np.ravel(shape).tolist())


def _array(values: Any) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError("The operator has, or returns, parts of unequal shapes. Join them into one array.") from None


def _numbers(function: str, values: Any) -> np.ndarray:
    array = _array(values)
    if array.dtype.kind not in "biufc":
        raise InputError(f"The operator's {function} must return an array of numbers, not {type(values).__name__}.")
    if not np.isfinite(array).all():
        raise InputError(f"The operator's {function} gives NaN or infinite values.")
    return array


def _functions(operator: Any, shape: tuple[int, ...]) -> tuple[Function, Function]:
    """The forward map and the adjoint of any kind of operator, as functions of arrays."""
    if isinstance(operator, Operator):
        return operator.forward, operator.adjoint
    if isinstance(operator, tuple | list) and len(operator) == 2 and all(map(callable, operator)):
        return operator[0], operator[1]
    if hasattr(operator, "matvec") and hasattr(operator, "rmatvec"):
        _check_columns(operator.shape, shape)
        if (dims := tuple(getattr(operator, "dims", shape))) != shape and sorted(dims) == sorted(shape):
            raise InputError(f"The operator's dims are {dims}, but the shape {shape} has them in another order.")
        return partial(_matvec, operator), partial(_rmatvec, operator)
    if callable(operator) or (isinstance(operator, tuple | list) and any(map(callable, operator))):
        raise InputError(
            "An operator needs two functions, the map and its adjoint: Operator((forward, adjoint), shape)."
        )
    is_sparse = scipy.sparse.issparse(operator)
    matrix = scipy.sparse.csr_array(operator) if is_sparse else _array(operator)
    if matrix.dtype.kind not in "biufc" or matrix.ndim != 2:
        raise InputError(
            "An operator is a 2-D matrix, a LinearOperator, or a pair of functions (forward, adjoint), "
            f"not {f'an array of shape {matrix.shape}' if matrix.ndim else type(operator).__name__}."
        )
    _check_columns(matrix.shape, shape)
    matrix = matrix.astype(np.result_type(matrix.dtype, np.float64), copy=False)
    transposed = matrix.T.tocsr() if is_sparse else matrix.T  # type: ignore[union-attr]
    return partial(_product, matrix), partial(_product, transposed)


def _product(matrix: Any, values: np.ndarray) -> Any:
    """Pictures are real, so only the transpose meets the conjugate. The real part is then that of the adjoint."""
    return matrix @ values.ravel().conj()


def _matvec(operator: Any, x: np.ndarray) -> Any:
    return np.ravel(operator.matvec(x.ravel()))


def _rmatvec(operator: Any, y: np.ndarray) -> Any:
    try:
        return np.ravel(operator.rmatvec(y))
    except NotImplementedError as error:
        raise InputError("The LinearOperator has no adjoint. Give it an rmatvec.") from error


def _check_columns(size: tuple[int, int], shape: tuple[int, ...]) -> None:
    if size[1] != math.prod(shape):
        hint = " Its transpose would fit." if size[0] == math.prod(shape) else ""
        raise InputError(
            f"The operator has {size[1]} columns, but a picture of shape {shape} has {math.prod(shape)} samples.{hint}"
        )
