"""Rectangles of a picture, tilings, and pictures made of patches."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

TILE = 768  #: The longest side of a tile, before its margin.
WHOLE = 1_300_000  #: Pictures of up to this many pixels are solved in one piece.


class Box(NamedTuple):
    """Rows `top` up to `bottom`, columns `left` up to `right`."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> Self:
        return cls(0, 0, shape[0], shape[1])

    @classmethod
    def around(cls, mask: np.ndarray) -> Self | None:
        """The least box that holds all that is set in `mask`."""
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
        """Wider by `margin` all round, but within a picture of `shape`."""
        return Box(
            max(self.top - margin, 0), max(self.left - margin, 0),
            min(self.bottom + margin, shape[0]), min(self.right + margin, shape[1]),
        )  # fmt: skip

    def overlap(self, other: "Box") -> "Box | None":
        box = Box(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return box if min(box.shape) > 0 else None

    def within(self, outer: "Box") -> "Box":
        """The same box, measured from `outer`'s corner."""
        return Box(self.top - outer.top, self.left - outer.left, self.bottom - outer.top, self.right - outer.left)

    def sampled(self, window: "Box", step: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """Of every `step`-th pixel of `window`, those in this box: their slices here, and among the samples."""
        here, there = [], []
        for first, last, origin, end in zip(self[:2], self[2:], window[:2], window[2:], strict=True):
            start, stop = (-((origin - edge) // step) for edge in (max(first, origin), min(last, end)))
            here.append(slice(origin + start * step - first, min(last, end) - first, step))
            there.append(slice(start, stop))
        return tuple(here), tuple(there)


class Region(NamedTuple):
    """`outer` is solved, and `core` is kept of it."""

    core: Box
    outer: Box


def tiles(box: Box, margin: int, shape: tuple[int, ...]) -> list[Region]:
    """Cover `box` in a picture of `shape`: in one piece if it is small, else in tiles of equal size."""
    side = max(box.shape) if box.area <= WHOLE else max(TILE, 4 * margin)
    rows, columns = (
        list(itertools.pairwise(np.linspace(first, last, -((first - last) // side) + 1).astype(int).tolist()))
        for first, last in ((box.top, box.bottom), (box.left, box.right))
    )
    cores = [Box(top, left, bottom, right) for top, bottom in rows for left, right in columns]
    return [Region(core, core.grown(margin, shape)) for core in cores]


def nearest_first(regions: list[Region], focus: Box) -> list[Region]:
    def distance(region: Region) -> tuple[bool, int]:
        top, left, bottom, right = (mine - its for mine, its in zip(region.core, focus, strict=True))
        return region.core.overlap(focus) is None, (top + bottom) ** 2 + (left + right) ** 2

    return sorted(regions, key=distance)


class Patch(NamedTuple):
    box: Box
    pixels: np.ndarray


@dataclass(frozen=True, eq=False)
class Patchwork:
    """`base` with `patches` laid over it in order. Nothing is copied until it is asked for."""

    base: np.ndarray
    patches: tuple[Patch, ...] = ()

    def crop(self, box: Box, step: int = 1) -> np.ndarray:
        """Every `step`-th pixel of `box`, as a new array."""
        layers = [Patch(Box.of(self.base.shape), self.base), *(each for each in self.patches if each.box.overlap(box))]
        lowest = max(k for k, layer in enumerate(layers) if layer.box.overlap(box) == box)
        out = np.empty((*(-(-side // step) for side in box.shape), *self.base.shape[2:]), self.base.dtype)
        for layer in layers[lowest:]:
            here, there = layer.box.sampled(box, step)
            source, target = layer.pixels[here], out[there]
            if step > 1 and out.ndim == 3:  # NumPy strides far faster along rows than across a few channels.
                for channel in range(out.shape[2]):
                    target[..., channel] = source[..., channel]
            else:
                target[...] = source
        return out

    def array(self) -> np.ndarray:
        return self.crop(Box.of(self.base.shape))
