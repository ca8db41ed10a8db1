"""Crop, with straightening and quarter turns."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, Highlight, Stages
from tvstudio.engine.protocol.task import Measurements, Task, task
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import Units, exact_type
from tvstudio.errors import InputError
from tvstudio.files import Metadata
from tvstudio.interrupts import checkpoint

_QUARTERS = {"none": 0, "left": 1, "half": 2, "right": 3}  # Anticlockwise, as NumPy counts them.
_NEARLY_ALL = 0.98  # Of the box. A rounded edge may cut off a row or a column, which needs no note.
_BAND = 128  # Rows that are resampled at a time.
_SPLINE_REACH = 12  # A cubic spline's prefilter falls by a factor of 3.7 a pixel, so to about 1e-7 here.


@task
@dataclass(frozen=True, kw_only=True)
class Crop(Task):
    name = "crop"
    summary = "Cut out a part, straighten it and turn it"
    order = 7
    restores = False
    keeps_size = False

    box: tuple[float, ...] = setting(
        (), "Box", "The part to keep: its left, top, width and height in the input's pixels. None keeps it all."
    )
    angle: float = setting(
        0.0, "Straighten", "Turn the picture anticlockwise by this many degrees. The box shrinks to stay inside it.",
        limits=(-45, 45), slider=(-10, 10), unit="°",
    )  # fmt: skip
    turn: str = setting(
        "none", "Turn", "Quarter turns, which lose nothing.",
        choices={"none": "None", "left": "Left", "right": "Right", "half": "Upside down"},
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.box and (len(self.box) != 4 or min(self.box[2:]) < 1 or any(each % 1 for each in self.box)):
            raise InputError("box must be four whole numbers: left, top, and a width and height of at least 1.")

    @property
    def is_off(self) -> bool:
        return not (self.box or self.angle or _QUARTERS[self.turn])

    def measure(self, source: SourceImage) -> Measurements:
        height, width = self.result_size(source.image.shape)
        rows, columns = source.image.shape[:2]
        is_cut = bool(self.box) and self._box((rows, columns)).area < _NEARLY_ALL * self.box[2] * self.box[3]
        note = f"The box reaches beyond the picture, which is {columns} × {rows}, so only a part of it is kept."
        return Measurements(f"The result is {width} × {height}", note=note if is_cut else None)

    def stages(self, source: SourceImage, measurements: Measurements) -> Stages:
        yield Highlight(self._cut_away(source.image.shape))
        dtype = exact_type(source.image.dtype) if self.angle else source.image.dtype
        return (yield Filter("crop", lambda: self.moved(source.image, dtype)))

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Values that were only moved lose nothing in their own type."""
        return source.shaped(pixels)

    def moved(self, plane: np.ndarray, dtype: np.dtype | None = None) -> np.ndarray:
        kept = self._straightened(plane, dtype or plane.dtype) if self.angle else plane[self._box(plane.shape).slices]
        return np.rot90(kept, _QUARTERS[self.turn]).copy()

    def carried(self, metadata: Metadata) -> Metadata:
        """Positions are not changed here: they follow `placement` when the picture is written."""
        resolution, lost = metadata.resolution, metadata.left_out
        if resolution and _QUARTERS[self.turn] % 2:
            resolution = resolution[1], resolution[0]
        if resolution and self.angle and not math.isclose(*resolution, rel_tol=0.01):
            resolution, lost = None, (*lost, "the pixel size, since pixels that are not square were straightened")
        tables = () if self.angle or _QUARTERS[self.turn] else metadata.jpeg_tables
        return dataclasses.replace(metadata, resolution=resolution, left_out=lost, jpeg_tables=tables)

    def result_size(self, size: tuple[int, ...]) -> tuple[int, int]:
        """The height and width of what is kept of an input of `size`."""
        height, width = self._size(size)
        return (width, height) if _QUARTERS[self.turn] % 2 else (height, width)

    def placement(self, size: tuple[int, int]) -> np.ndarray:
        (centre, rotation), quarters = self._frame(size), _QUARTERS[self.turn]
        sides = np.array(self.result_size(size))
        linear = rotation @ np.linalg.matrix_power([[0, 1], [-1, 0]], quarters)  # Of rows and columns.
        matrix = np.eye(3)
        matrix[:2, :2], matrix[:2, 2] = linear[::-1, ::-1], (centre - linear @ (sides - 1) / 2)[::-1]
        return matrix

    def _box(self, shape: tuple[int, ...]) -> Box:
        left, top, width, height = map(int, self.box or (0, 0, shape[1], shape[0]))
        if box := Box(top, left, top + height, left + width).overlap(Box.of(shape)):
            return box
        raise InputError(f"The box lies outside the picture, which is {shape[1]} × {shape[0]}. Choose another.")

    def _frame(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The box's centre, and the rotation from the result's (row, column) about its centre to the input's."""
        box, angle = self._box(shape), math.radians(self.angle)
        centre = np.array([box.top + box.bottom - 1, box.left + box.right - 1]) / 2
        return centre, np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])

    def _size(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """The size of the box, reduced in proportion where its tilted corners would leave the picture."""
        (centre, rotation), sides = self._frame(shape), np.array(self._box(shape).shape)
        room = np.minimum(centre + 0.5, np.array(shape[:2]) - 0.5 - centre)
        scale = min(1, (room / (np.abs(rotation) @ sides / 2)).min())
        height, width = np.maximum(1, np.floor(sides * scale)).astype(int).tolist()
        return height, width

    def _cut_away(self, shape: tuple[int, ...]) -> np.ndarray:
        (centre, rotation), cut = self._frame(shape), np.zeros(shape[:2], bool)
        rows, columns = (np.arange(size, dtype=np.float32) - float(at) for size, at in zip(shape, centre, strict=False))
        for (down, across), side in zip(rotation.T.tolist(), self._size(shape), strict=True):
            cut |= np.abs(down * rows[:, None] + across * columns) > side / 2
        return cut

    def _straightened(self, plane: np.ndarray, dtype: np.dtype) -> np.ndarray:
        (centre, rotation), size = self._frame(plane.shape), self._size(plane.shape)
        layers = np.atleast_3d(plane)
        out = np.empty((*size, layers.shape[2]), dtype)
        for top in range(0, size[0], _BAND):
            checkpoint()
            offsets = np.mgrid[top : min(top + _BAND, size[0]), : size[1]] - (np.reshape(size, (2, 1, 1)) - 1) / 2
            positions = np.tensordot(rotation, offsets, 1) + centre.reshape(2, 1, 1)
            first = max(0, int(positions[0].min()) - _SPLINE_REACH)
            rows = layers[first : int(positions[0].max()) + _SPLINE_REACH + 1]
            positions[0] -= first
            values = np.dstack([_sampled(rows[..., k], positions) for k in range(layers.shape[2])])
            out[top : top + _BAND] = Units(0, 1).outward(values, dtype)
        return out.reshape(size + plane.shape[2:])


def _sampled(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate by a cubic spline, or linearly if there is a NaN, which the spline would spread everywhere."""
    order = 3 if np.isfinite(values).all() else 1
    return scipy.ndimage.map_coordinates(values.astype(np.float64), positions, order=order, mode="nearest")
