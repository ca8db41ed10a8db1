"""Where a step's input lies in the original picture, and looking up one picture's pixels in another."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image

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


def resampled(
    crop: Callable[[Box], np.ndarray], size: tuple[int, int], matrix: np.ndarray, box: Box, extend: bool = False
) -> np.ndarray:
    """The pixels of `box`, interpolated linearly in a plane of `size` whose parts `crop` gives.

    `matrix` leads from the (x, y, 1) of `box` to those of the plane. Beyond the plane is NaN, or with `extend` the
    value at its edge.
    """
    x, y = corners_of(box, matrix)
    needed = Box(math.floor(y.min()), math.floor(x.min()), math.ceil(y.max()) + 1, math.ceil(x.max()) + 1)
    if not (extend or needed.overlap(Box.of(size))):
        return np.full(box.shape, np.nan, np.float32)
    rows, columns = (np.arange(needed[axis], needed[axis + 2]).clip(0, size[axis] - 1) for axis in (0, 1))
    window = Box(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1)
    plane = crop(window)
    if (extend or window == needed) and plane.min() == plane.max():
        return np.full(box.shape, plane[0, 0], np.float32)
    if extend and window != needed:
        plane, window = plane[np.ix_(rows - window.top, columns - window.left)], needed
    # Pillow is several times as fast as SciPy here, and the window waits. It counts from the corners of pixels.
    corner = matrix[:2] @ (box.left - 0.5, box.top - 0.5, 1) + 0.5 - (window.left, window.top)
    how = Image.Resampling.BILINEAR if (matrix % 1).any() else Image.Resampling.NEAREST
    terms = np.column_stack([matrix[:2, :2], corner]).ravel().tolist()
    source = Image.fromarray(plane.astype(np.float32, copy=False))
    return np.asarray(source.transform(box.shape[::-1], Image.Transform.AFFINE, terms, how, fillcolor=math.nan))


def positions(matrix: np.ndarray, box: Box, step: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The x and the y to which `matrix` takes every `step`-th pixel of `box`."""
    rows, columns = np.ogrid[box.top : box.bottom : step, box.left : box.right : step]
    x, y = (row[0] * columns + row[1] * rows + row[2] for row in matrix[:2])
    return x, y
