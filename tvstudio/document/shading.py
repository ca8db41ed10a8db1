"""The soft shapes that paint an amount map. Points are as in `selection`."""

import math
from itertools import pairwise

import numpy as np
import scipy

from tvstudio.document.selection import Point, squared_distances
from tvstudio.engine.geometry.amount_map import AmountMap, stepped
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.interrupts import checkpoint

_BOX_PASSES = 3  # As many box filters in a row are within a few percent of a Gaussian, at any radius for one cost.


def begun(shares: AmountMap | None, shape: tuple[int, int], adding: bool) -> AmountMap:
    """The first stroke that adds limits the step to itself; the first that erases leaves it everywhere else."""
    return shares or (AmountMap(shape) if adding else AmountMap.full(shape))


def stroked(shares: AmountMap, start: Point, end: Point, diameter: float, softness: float, adding: bool) -> AmountMap:
    """With a round brush that fades out over the outer `softness` of its radius."""
    radius, count = max(diameter / 2, 1), 1 + int(math.dist(start, end) / max(128, diameter))
    for first, last in pairwise(np.linspace(start, end, count + 1)):
        if patch := squared_distances(first, last, radius, shares.shape):
            depth = (radius - np.sqrt(patch.pixels)) / max(softness * radius, 1)
            shares = shares.painted(patch.box, _eased(depth), adding)
    return shares


def with_mask(shares: AmountMap, mask: Mask, adding: bool) -> AmountMap:
    for cell in mask.cells:
        shares = shares.painted(cell, mask.crop(cell), adding)
    return shares


def with_gradient(shares: AmountMap, start: Point, end: Point, adding: bool) -> AmountMap:
    """Full up to `start`, and fading to nothing at `end`."""
    (dx, dy), (height, width) = np.subtract(end, start).tolist(), shares.shape
    x, y = np.arange(width, dtype=np.float32) + 0.5 - start[0], np.arange(height, dtype=np.float32) + 0.5 - start[1]
    along = (x * dx + y[:, None] * dy) / (dx * dx + dy * dy)
    return shares.painted(Box.of(shares.shape), _eased(1 - along), adding)


def feathered(shares: AmountMap, radius: float) -> AmountMap:
    """With each edge spread over about `radius` to either side."""
    values, width = shares.array(), 2 * max(1, round(radius / _BOX_PASSES)) + 1
    for _ in range(_BOX_PASSES):
        checkpoint()
        values = scipy.ndimage.uniform_filter(values, width, mode="nearest")
    return AmountMap.of(stepped(values))


def inverted(shares: AmountMap) -> AmountMap:
    return shares.changed(Box.of(shares.shape), lambda _, values: stepped(1 - values))


def _eased(shares: np.ndarray) -> np.ndarray:
    """Smoothstep: a ramp from 0 to 1 without the kinks at its ends, which the eye would see as lines."""
    shares = np.clip(shares, 0, 1)
    return shares * shares * (3 - 2 * shares)
