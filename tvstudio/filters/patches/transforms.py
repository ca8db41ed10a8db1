"""The transforms of a group: of eight values, across or down a patch, and of sixteen, across its slots.

Down a patch and across slots they are butterflies on vectors, which leave out every factor that they can. So each
comes with the factors that put its coefficients right.
"""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.jit.vector import inlined, multiply_add
from tvstudio.operators.block_dct import COSINES, SIDE

_ROOT_HALF = 0.5**0.5
_TAN_1, _TAN_2, _TAN_3 = np.tan(np.pi / 16 * np.arange(1, 4)).tolist()
_LIFT = 22 / 128  # On eight periodic values, the wavelet bior1.5 is Haar's with one step of lifting.


class Transform(NamedTuple):
    """A transform of eight values, and the factors that its unnormalised butterflies need."""

    matrix: np.ndarray  #: The transform's matrix, whose rows have unit length.
    squares: np.ndarray  #: The squared lengths of the butterflies' rows.
    back: np.ndarray  #: What each of the butterflies' coefficients is multiplied by before the way back.


def _wavelets() -> Transform:
    pixels = np.eye(SIDE)
    highs = pixels[::2] - pixels[1::2]
    a, b, c, d = pixels[::2] + pixels[1::2] + _LIFT * (np.roll(highs, -1, 0) - np.roll(highs, 1, 0))
    rows = np.array([a + b + c + d, a + b - c - d, a - b, c - d, *highs])
    squares = (rows**2).sum(axis=1)
    return Transform(rows / squares[:, None] ** 0.5, squares, 1 / np.array([8, 8, 4, 4, 2, 2, 2, 2]))


def _cosines() -> Transform:
    squares = np.where(np.arange(SIDE) % 4, 4 / np.cos(np.pi / 16 * np.array([0, 1, 2, 3, 0, 3, 2, 1])) ** 2, 8)
    return Transform(COSINES, squares, 1 / squares)


WAVELET, COSINE = _wavelets(), _cosines()
#: The squared length of the Haar wavelet that ends up in each slot. Its inverse is the factor before the way back.
SLOT_SQUARES = np.array([16, *(2 * (k & -k) for k in range(1, 16))])


@inlined
def to_cosines(x: Any) -> Any:
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    d0, d1, d2, d3 = x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4]
    e0, e1, e2, e3 = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    u0, u1 = _plus_and_minus(d0, _ROOT_HALF, d1 + d2)
    v0, v1 = _plus_and_minus(d3, _ROOT_HALF, d1 - d2)
    (y2, y6), (y1, y7), (y3, y5) = _turned(e2, _TAN_2, e3), _turned(u0, _TAN_1, v0), _turned(u1, -_TAN_3, v1)
    return e0 + e1, y1, y2, y3, e0 - e1, y5, y6, y7


@inlined
def from_cosines(y: Any) -> Any:
    e0, e1 = y[0] + y[4], y[0] - y[4]
    (e2, e3), (u0, v0), (u1, v1) = (
        _turned(y[2], -_TAN_2, y[6]),
        _turned(y[1], -_TAN_1, y[7]),
        _turned(y[3], _TAN_3, y[5]),
    )
    s0, s1, s2, s3 = e0 + e2, e1 + e3, e1 - e3, e0 - e2
    d0, d3 = u0 + u1, v0 + v1
    d1, d2 = _plus_and_minus((u0 - u1) * _ROOT_HALF, _ROOT_HALF, v0 - v1)
    return s0 + d0, s1 + d1, s2 + d2, s3 + d3, s3 - d3, s2 - d2, s1 - d1, s0 - d0


@inlined
def to_wavelets(x: Any) -> Any:
    h0, h1, h2, h3 = x[0] - x[1], x[2] - x[3], x[4] - x[5], x[6] - x[7]
    odd, even = (h1 - h3) * _LIFT, (h2 - h0) * _LIFT
    y0, y2, y1, y3 = to_haar(x[0] + x[1] + odd, x[2] + x[3] + even, x[4] + x[5] - odd, x[6] + x[7] - even)
    return y0, y1, y2, y3, h0, h1, h2, h3


@inlined
def from_wavelets(y: Any) -> Any:
    a, b, c, d = from_haar(y[0], y[2], y[1], y[3])
    odd, even = (y[5] - y[7]) * _LIFT, (y[6] - y[4]) * _LIFT
    a, b, c, d = a - odd, b - even, c + odd, d + even
    return a + y[4], a - y[4], b + y[5], b - y[5], c + y[6], c - y[6], d + y[7], d - y[7]


@inlined
def to_haar(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The unnormalised Haar transform of four values.

    For sixteen, it is applied within each four, and then among the first of the fours.
    """
    return (a + b) + (c + d), a - b, (a + b) - (c + d), c - d


@inlined
def from_haar(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + c) + b, (a + c) - b, (a - c) + d, (a - c) - d


@inlined
def _plus_and_minus(a: Any, factor: float, b: Any) -> Any:
    return multiply_add(factor, b, a), multiply_add(-factor, b, a)


@inlined
def _turned(a: Any, tangent: float, b: Any) -> Any:
    """Rotate (a, b) by the angle of this `tangent`, and divide by the angle's cosine."""
    return multiply_add(tangent, b, a), multiply_add(-tangent, a, b)
