"""A rectangle of a picture."""

from typing import NamedTuple, Self

import numpy as np


class Box(NamedTuple):
    """The rectangle of rows `top` up to `bottom` and columns `left` up to `right`, with the ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> Self:
        return cls(0, 0, shape[0], shape[1])

    @classmethod
    def around(cls, mask: np.ndarray) -> Self | None:
        """The bounding box of all that is set in `mask`, or None if nothing is."""
        rows = np.flatnonzero(mask.any(axis=1))
        if not rows.size:
            return None
        columns = np.flatnonzero(mask[rows[0] : rows[-1] + 1].any(axis=0))
        return cls(int(rows[0]), int(columns[0]), int(rows[-1]) + 1, int(columns[-1]) + 1)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    def grown(self, margin: int, shape: tuple[int, ...]) -> "Box":
        """This box widened by `margin` all round, but kept within a picture of `shape`."""
        return Box(
            max(self.top - margin, 0), max(self.left - margin, 0),
            min(self.bottom + margin, shape[0]), min(self.right + margin, shape[1]),
        )  # fmt: skip

    def overlap(self, other: "Box") -> "Box | None":
        box = Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return box if min(box.shape) > 0 else None

    def within(self, outer: "Box") -> "Box":
        """The same box, measured from `outer`'s corner."""
        return self.moved(-outer.top, -outer.left)

    def moved(self, down: int, across: int) -> "Box":
        return Box(self.top + down, self.left + across, self.bottom + down, self.right + across)

    def sampled(self, window: "Box", step: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Locate this box in a view that takes every `step`-th pixel of `window`.

        Returns the slices of the common pixels in this box, and in that view.
        """
        here, there = [], []
        for first, last, origin, end in zip(self[:2], self[2:], window[:2], window[2:], strict=True):
            start, stop = (-((origin - edge) // step) for edge in (max(first, origin), min(last, end)))
            here.append(slice(origin + start * step - first, min(last, end) - first, step))
            there.append(slice(start, stop))
        return tuple(here), tuple(there)
