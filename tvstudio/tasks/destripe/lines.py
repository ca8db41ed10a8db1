"""The parallel lines along which stripes run, and resampling between them and the picture's grid."""

import math
from typing import NamedTuple, Self

import numpy as np
import scipy

_LOBES = 4  # Of the Lanczos kernel. Stripes have detail up to the highest frequency, which fewer would damp.


class Lines(NamedTuple):
    """Lines one pixel apart, which run down the picture, or down its transpose, and move `slope` to the right a row."""

    transposed: bool
    slope: float = 0.0

    @classmethod
    def at(cls, angle: float) -> Self:
        """At `angle` degrees anticlockwise from the rows."""
        angle = (angle + 45) % 180 - 45
        if angle < 45:
            return cls(True, -math.tan(math.radians(angle)))
        return cls(False, math.tan(math.radians(angle - 90)))

    @property
    def angle(self) -> float:
        tilt = math.degrees(math.atan(self.slope))
        return -tilt % 180 if self.transposed else 90 + tilt

    @property
    def stretch(self) -> float:
        """The length of a line from one row to the next."""
        return math.hypot(1, self.slope)

    def upright(self, pixels: np.ndarray) -> np.ndarray:
        """A view of `pixels` in which the lines run downwards."""
        return pixels.swapaxes(0, 1) if self.transposed else pixels

    def crossing(self, height: int, width: int) -> int:
        """How many cross an upright picture of this size."""
        return width + math.ceil(abs(self.slope) * (height - 1))

    def gathered(self, planes: np.ndarray, rows: np.ndarray, height: int) -> np.ndarray:
        """(planes, rows, lines) from these `rows` of an upright picture. Beyond its sides, the lines hold NaN."""
        if not self.slope:
            return planes
        width = planes.shape[2]
        out = np.full((*planes.shape[:2], self.crossing(height, width)), np.nan, planes.dtype)
        for k, start in enumerate(self._starts(rows, height)):
            first = math.ceil(start)
            inside = width - (first > start)
            out[:, k, first : first + inside] = _shifted(planes[:, k], first - start)[:, :inside]
        return out

    def scattered(self, values: np.ndarray, rows: np.ndarray, height: int, width: int) -> np.ndarray:
        """The way back from `gathered`."""
        if not self.slope:
            return values
        out = np.empty((*values.shape[:2], width), values.dtype)
        for k, start in enumerate(self._starts(rows, height)):
            out[:, k] = _shifted(values[:, k], start % 1)[:, int(start) : int(start) + width]
        return out

    def _starts(self, rows: np.ndarray, height: int) -> list[float]:
        """Where among the lines the first pixel of each row lies."""
        return [abs(self.slope) * (height - 1 - row if self.slope > 0 else row) for row in rows.tolist()]


COLUMNS, ROWS = Lines(False), Lines(True)


def _shifted(values: np.ndarray, fraction: float) -> np.ndarray:
    """`values` at `fraction` of a sample further along their last axis."""
    distances = np.arange(-_LOBES + 1, _LOBES + 1) - fraction
    taps = np.sinc(distances) * np.sinc(distances / _LOBES)
    return np.asarray(scipy.ndimage.correlate1d(values, taps / taps.sum(), mode="nearest", origin=-1))
