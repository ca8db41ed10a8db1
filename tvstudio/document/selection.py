"""The shapes that the mask tools paint. Points are (x, y), and pixel (0, 0) spans 0–1 in both.

A pixel is in a shape when its centre is.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from tvstudio.engine.geometry.blocks import tiles
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.filters.morphology import dilated
from tvstudio.interrupts import checkpoint

Point = tuple[float, float]
_LONGEST_PIECE = 128  # A long slanted stroke is painted in pieces, whose boxes hug it.


class Painting(NamedTuple):
    """What the tools paint on: the mask on screen, and the user's own part in it.

    Where a task makes a mask of its own, the user's corrections are kept apart, so they outlast a new search.
    """

    shown: Mask
    added: Mask
    spared: Mask | None = None  #: None if the task makes no mask.

    @property
    def shape(self) -> tuple[int, int]:
        return self.shown.shape

    def painted(self, box: Box, flags: np.ndarray, value: bool = True) -> "Painting":
        added = self.added.painted(box, flags, value)
        if self.spared is None:
            return Painting(added, added)
        return Painting(self.shown.painted(box, flags, value), added, self.spared.painted(box, flags, not value))


Paintable = TypeVar("Paintable", Mask, Painting)


def stroked(mask: Paintable, start: Point, end: Point, diameter: float, value: bool) -> Paintable:
    """With a round brush dragged from `start` to `end`. Even the finest leaves an unbroken line."""
    if diameter <= 2:
        start, end = ((math.floor(x) + 0.5, math.floor(y) + 0.5) for x, y in (start, end))
    count = 1 + int(math.dist(start, end) / max(_LONGEST_PIECE, diameter))
    points = np.linspace(start, end, count + 1)
    for k in range(count):
        if patch := _capsule(points[k], points[k + 1], diameter / 2, mask.shape):
            mask = mask.painted(patch.box, patch.pixels, value)
    return mask


def filled(mask: Paintable, outline: Sequence[Point], value: bool) -> Paintable:
    """With the inside of a closed outline painted. Where it crosses itself, all that it winds round counts."""
    points = np.array(outline, float)
    box = _box_about(points, 0, mask.shape)
    if box is None:
        return mask
    turns = np.zeros((box.shape[0], box.shape[1] + 1), np.int8)
    centres = np.arange(box.top, box.bottom) + 0.5
    for (x0, y0), (x1, y1) in zip(points, np.roll(points, -1, axis=0), strict=True):
        rows = np.flatnonzero((centres >= min(y0, y1)) & (centres < max(y0, y1)))
        if rows.size:
            crossings = x0 + (centres[rows] - y0) * (x1 - x0) / (y1 - y0)
            columns = np.clip(np.ceil(crossings - 0.5) - box.left, 0, box.shape[1]).astype(int)
            turns[rows, columns] += 1 if y1 > y0 else -1
    return mask.painted(box, turns.cumsum(axis=1, dtype=np.int8)[:, :-1] != 0, value)


def corners(start: Point, end: Point) -> list[Point]:
    """The outline of the rectangle between two points."""
    return [start, (end[0], start[1]), end, (start[0], end[1])]


def with_colour(mask: Paintable, pixels: np.ndarray, colour: np.ndarray, tolerance: float, value: bool) -> Paintable:
    """With every pixel painted whose channels are all within `tolerance` of `colour`."""
    for box in (block.box for block in tiles(mask.shape)):
        checkpoint()
        distance = np.abs(np.atleast_3d(pixels[box.slices]) - np.asarray(colour, np.float64))
        mask = mask.painted(box, np.asarray((distance <= tolerance).all(axis=2)), value)
    return mask


def with_brightness(mask: Paintable, pixels: np.ndarray, least: float, most: float) -> Paintable:
    """With every pixel painted whose brightest channel lies between `least` and `most`."""
    for box in (block.box for block in tiles(mask.shape)):
        checkpoint()
        brightness = np.atleast_3d(pixels[box.slices]).max(axis=2)
        mask = mask.painted(box, (brightness >= least) & (brightness <= most))
    return mask


def grown(mask: Mask) -> Mask:
    """One pixel wider all round."""
    return Mask.of(dilated(mask.array(), 1, square=True))


def shrunk(mask: Mask) -> Mask:
    """One pixel narrower all round, except along the picture's border."""
    return Mask.of(~dilated(~mask.array(), 1, square=True))


def inverted(mask: Mask) -> Mask:
    return Mask.of(~mask.array())


def _capsule(start: np.ndarray, end: np.ndarray, radius: float, shape: tuple[int, int]) -> Patch | None:
    patch = squared_distances(start, end, radius, shape)
    return patch and Patch(patch.box, patch.pixels <= radius**2 + 1e-9)


def squared_distances(start: np.ndarray, end: np.ndarray, radius: float, shape: tuple[int, int]) -> Patch | None:
    """From the line between two points, for the pixels in the box that reaches `radius` beyond it."""
    box = _box_about(np.array([start, end]), radius, shape)
    if box is None:
        return None
    (dx, dy), (rows, columns) = end - start, np.ogrid[box.slices]
    x, y = columns + 0.5 - start[0], rows + 0.5 - start[1]
    along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy or 1), 0, 1)
    return Patch(box, (x - along * dx) ** 2 + (y - along * dy) ** 2)


def _box_about(points: np.ndarray, reach: float, shape: tuple[int, int]) -> Box | None:
    (left, top), (right, bottom) = np.floor(points.min(axis=0) - reach), np.ceil(points.max(axis=0) + reach)
    return Box(int(top), int(left), int(bottom), int(right)).overlap(Box.of(shape))
