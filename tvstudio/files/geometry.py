"""Where a picture's pixels lie: in the picture that was read, and through that on the microscope's stage."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from tvstudio.errors import InputError

IDENTITY = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)


@dataclass(frozen=True)
class Geometry:
    """The one statement of position. A step that moves pixels changes only this, and every export reads it.

    All else that refers to positions, such as a FITS header's sky coordinates or the faces marked in XMP, stays as the
    file had it, and is brought up to date when it is written. Coordinates are (x, y), with whole numbers at the
    pixels' centres and y running downwards.
    """

    #: The x, y and z of the first pixel as it was read, in the metadata's unit, and its time in seconds.
    origin: tuple[float, float, float, float] | None = None
    #: The first two rows of `matrix`. None if the pixels have no place in the original, as in a synthesised texture.
    to_original: tuple[float, ...] | None = IDENTITY
    original_size: tuple[int, int] | None = None  #: Its height and width. None while no pixel has moved.

    def __post_init__(self) -> None:
        for name, count in (("origin", 4), ("to_original", 6), ("original_size", 2)):
            if (values := getattr(self, name)) is not None:
                is_list = isinstance(values, tuple | list) and len(values) == count
                if not (is_list and all(isinstance(each, int | float) and abs(each) < 1e30 for each in values)):
                    raise InputError(f"The geometry's {name} must be {count} numbers.")
                object.__setattr__(self, name, tuple(values))
        if self.to_original and not math.isclose(abs(np.linalg.det(self.matrix)), 1, rel_tol=1e-6):
            raise InputError("The geometry's to_original may only shift and turn.")
        if min(self.original_size or (1,)) < 1 or (self.to_original != IDENTITY and not self.original_size):
            raise InputError("The geometry of pixels that have moved needs the original's height and width.")

    def __bool__(self) -> bool:
        """Whether it states anything."""
        return self != Geometry()

    @property
    def matrix(self) -> np.ndarray:
        """From a pixel's (x, y, 1) to those of the same point in the picture that was read."""
        return np.reshape([*(self.to_original or IDENTITY), 0, 0, 1], (3, 3)).astype(float)

    @property
    def shift(self) -> tuple[float, float] | None:
        """Where the first pixel lies in the original. None if the picture was also turned, or is unrelated."""
        if self.to_original is None or not np.array_equal(self.matrix[:2, :2], np.eye(2)):
            return None
        return self.to_original[2], self.to_original[5]

    def moved(self, matrix: np.ndarray | None, size: tuple[int, int], new_size: tuple[int, ...]) -> Self:
        """After a step on a picture of `size`. `matrix` leads from its result to its input, if anything does."""
        if size == new_size and matrix is not None and np.array_equal(matrix, np.eye(3)):
            return self
        is_related = matrix is not None and self.to_original is not None
        to_original = tuple((self.matrix @ matrix)[:2].ravel().tolist()) if is_related else None
        return replace(self, to_original=to_original, original_size=self.original_size or size)

    def to_json(self) -> dict[str, Any]:
        return {name: value and list(value) for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, values: object) -> Self:
        names = [item.name for item in fields(cls)]
        if not isinstance(values, dict) or values.keys() - set(names):
            raise InputError(f"The metadata's geometry may have only the keys {', '.join(names)}.")
        return cls(**values)

    @classmethod
    def at(cls, *origin: Any) -> Self:
        """From a file's x, y, z and time, of which the last may be missing. Nonsense counts as not stated."""
        try:
            x, y, z, time = (float(each or 0) for each in (*origin, 0, 0)[:4])
            return cls((x, y, z, time)) if any((x, y, z, time)) else cls()
        except (TypeError, ValueError, OverflowError):
            return cls()
