"""A Crop's box as the user handles it: a tilted rectangle that is moved, resized and held to an aspect ratio."""

import math
from typing import NamedTuple

import numpy as np

from tvstudio.document.selection import Point
from tvstudio.tasks.adjust.crop import Crop

Grip = tuple[int, int]  #: Across and down: −1 or 1 for an edge, 0 for neither. (0, 0) holds the whole box.


class CropBox(NamedTuple):
    """Points are (x, y), and whole numbers are the edges of pixels."""

    centre: Point
    sides: Point
    angle: float  #: By how many degrees it is tilted clockwise in the input.
    limits: Point  #: The input's width and height.

    @classmethod
    def of(cls, crop: Crop, size: tuple[int, int]) -> "CropBox":
        """What `crop` keeps of an input of `size`."""
        unturned = crop.replace(turn="none")
        height, width = unturned.result_size(size)
        x, y, _ = unturned.placement(size) @ ((width - 1) / 2, (height - 1) / 2, 1) + 0.5
        return cls((x, y), (width, height), crop.angle, (size[1], size[0]))

    def setting(self) -> tuple[int, ...]:
        width, height = map(round, self.sides)
        return max(0, round(self.centre[0] - width / 2)), max(0, round(self.centre[1] - height / 2)), width, height

    def grip_at(self, point: Point, reach: float) -> Grip | None:
        """None where a drag draws a new box: outside this one, or inside one that has no room to move."""
        at, half = self._rotation.T @ np.subtract(point, self.centre), np.divide(self.sides, 2)
        if (np.abs(at) > half + reach).any():
            return None
        across, down = (np.sign(at) * (np.abs(at) >= half - np.minimum(reach, half / 2))).astype(int).tolist()
        return None if not (across or down) and self._is_largest else (across, down)

    def dragged(self, grip: Grip | None, start: Point, end: Point, ratio: float | None) -> "CropBox":
        """The box after a drag. It stays inside the picture, and has the `ratio` of its long side to its short one."""
        rotation, half = self._rotation, np.divide(self.sides, 2)
        if grip == (0, 0):
            reach = np.abs(rotation) @ half
            x, y = np.clip(np.add(self.centre, np.subtract(end, start)), reach, self.limits - reach)
            return self._replace(centre=(x, y))
        if grip is None:
            anchor, held = np.clip(start, 0, self.limits), np.ones(2)
            span = rotation.T @ (np.clip(end, 0, self.limits) - anchor)
        else:
            anchor, held = self.centre - rotation @ (grip * half), np.abs(grip)
            moved = np.clip(self.centre + rotation @ (grip * half) + np.subtract(end, start), 0, self.limits)
            span = np.where(held, rotation.T @ (moved - anchor), self.sides)
        if ratio:
            wide = abs(span[0]) >= abs(span[1]) if held.all() else self.sides[0] >= self.sides[1]
            shape = np.array([ratio, 1] if wide else [1, ratio])
            span = np.copysign(shape * (np.abs(span) * held / shape).max(), span)
        return self._fitted(anchor, span, held)

    def with_ratio(self, ratio: float) -> "CropBox":
        """The largest box of this ratio inside this one, lying the same way."""
        shape = np.array([ratio, 1] if self.sides[0] >= self.sides[1] else [1, ratio])
        width, height = shape * (self.sides / shape).min()
        return self._replace(sides=(width, height))

    @property
    def _rotation(self) -> np.ndarray:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return np.array([[cos, -sin], [sin, cos]])

    @property
    def _is_largest(self) -> bool:
        reach = np.abs(self._rotation) @ self.sides
        is_tight = reach > np.subtract(self.limits, 3 if self.angle else 0.5)
        return bool(is_tight.any() if self.angle else is_tight.all())

    def _fitted(self, anchor: np.ndarray, span: np.ndarray, held: np.ndarray) -> "CropBox":
        """The box that spans from `anchor`, shrunk towards it until it is inside. It is centred where not `held`."""
        corners = self._rotation @ ((np.indices((2, 2)).reshape(2, 4).T - (1 - held) / 2) * span).T
        room = np.where(corners > 0, (self.limits - anchor)[:, None], -anchor[:, None])
        span = span * np.divide(room, corners, out=np.ones_like(corners), where=np.abs(corners) > 1e-6).clip(0, 1).min()
        (x, y), (width, height) = anchor + self._rotation @ (held * span / 2), np.abs(span)
        return self._replace(centre=(x, y), sides=(width, height))
