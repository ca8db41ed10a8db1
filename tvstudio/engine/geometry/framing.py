"""Where a step's input lies in the original picture, and looking up one picture's pixels in another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box

_DECIMALS = 9  # Rounding to these makes a shift or a quarter turn exact again after an inversion.


class Framing(NamedTuple):
    """A picture's size, and the rows of the matrix from a pixel's (x, y, 1) to the same point in the original."""

    size: tuple[int, int]
    rows: tuple[tuple[float, ...], ...]

    @classmethod
    def whole(cls, size: tuple[int, int]) -> "Framing":
        return cls(size, ((1, 0, 0), (0, 1, 0), (0, 0, 1)))

    def then(self, placement: np.ndarray, size: tuple[int, int]) -> "Framing":
        """The framing of a task's result of `size`, given the task's `placement` in this one."""
        return Framing(size, tuple(map(tuple, (self.rows @ placement).tolist())))

    def to(self, other: "Framing") -> np.ndarray:
        """The matrix from this picture's (x, y, 1) to those of `other`."""
        return np.linalg.solve(other.rows, self.rows).round(_DECIMALS)


def corners_of(box: Box, matrix: np.ndarray) -> np.ndarray:
    """The x and the y of the outer corners of `box` under `matrix`. Whole numbers are the centres of pixels."""
    x, y = np.meshgrid([box.left - 0.5, box.right - 0.5], [box.top - 0.5, box.bottom - 0.5])
    return (matrix @ [x.ravel(), y.ravel(), np.ones(4)])[:2]


def resampled(crop: Callable[[Box], np.ndarray], size: tuple[int, int], matrix: np.ndarray, box: Box) -> np.ndarray:
    """The pixels of `box`, interpolated linearly in a plane of `size` whose parts `crop` gives; NaN beyond that plane.

    `matrix` leads from the (x, y, 1) of `box` to those of the plane.
    """
    x, y = positions(matrix, box)
    inside = (x > -0.5) & (x < size[1] - 0.5) & (y > -0.5) & (y < size[0] - 0.5)
    if not inside.any():
        return np.full(box.shape, np.nan, np.float32)
    window = Box(int(y.min()), int(x.min()), int(y.max()) + 1, int(x.max()) + 1).grown(1, size)
    plane = crop(window).astype(np.float32)
    values = scipy.ndimage.map_coordinates(plane, [y - window.top, x - window.left], order=1, mode="nearest")
    return np.where(inside, values, np.float32(np.nan))


def positions(matrix: np.ndarray, box: Box, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The x and the y to which `matrix` takes every `step`-th pixel of `box`."""
    rows, columns = np.ogrid[box.top : box.bottom : step, box.left : box.right : step]
    x, y = (row[0] * columns + row[1] * rows + row[2] for row in matrix[:2])
    return x, y
