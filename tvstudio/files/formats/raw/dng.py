"""What a DNG asks of its development and LibRaw does not do: lens shading, the default crop and the baseline exposure.

The tags and opcodes are those of Adobe's Digital Negative Specification, version 1.6.
"""

import math
import struct
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tvstudio.files.damage import Damaged
from tvstudio.files.metadata import ifd

VERSION, SUBFILE_TYPE, PHOTOMETRIC = 50706, 254, 262
CROP_ORIGIN, CROP_SIZE, ACTIVE_AREA = 50719, 50720, 50829
BASELINE_EXPOSURE, BASELINE_OFFSET = 50730, 51109
#: The lists of opcodes: for the stored values, for the linear mosaic, and for the demosaiced picture.
STORED, LINEAR, DEMOSAICED = 51008, 51009, 51022
_SENSOR_DATA = (32803, 34892)
_VIGNETTE, _GAIN_MAP = 3, 9
_OPCODE_NAMES = dict.fromkeys((1, 2, 14), "lens distortion") | dict.fromkeys((4, 5), "bad pixels")
_NUMBER_CODES = {ifd.RATIONAL: "I", 10: "i", 11: "f", 12: "d"}
_GAIN_MAP_HEADER = struct.Struct(">4i6I4dI")


class Shading(NamedTuple):
    """Gains for some of the sites of the active area."""

    rows: range
    columns: range
    planes: range | None  #: None is every one.
    #: From rows, columns and a plane, counted from the first of `planes`, to a table of gains.
    gains: Callable[[np.ndarray, np.ndarray, int], np.ndarray]
    demosaiced: bool  #: Its planes are colours, even where the file holds a mosaic.


class Dng:
    def __init__(self, main: ifd.Directory, sensor: ifd.Directory, order: str) -> None:
        self._tags, self._order = main | sensor, order

    @classmethod
    def of(cls, directories: list[ifd.Directory], order: str) -> "Dng | None":
        """None for a raw file of another kind."""
        if directories and VERSION in directories[0]:
            for tags in directories:
                own = cls({}, tags, order)
                if own._numbers(PHOTOMETRIC, 0)[0] in _SENSOR_DATA and own._numbers(SUBFILE_TYPE, 0)[0] == 0:
                    return cls(directories[0], tags, order)
        return None

    @property
    def baseline_exposure(self) -> float:
        """In stops."""
        return float(np.clip(self._numbers(BASELINE_EXPOSURE, 0)[0] + self._numbers(BASELINE_OFFSET, 0)[0], -8, 8))

    def active_area(self, shape: tuple[int, ...]) -> tuple[slice, slice]:
        """The part of the stored sensor data that saw the scene."""
        top, left, bottom, right = map(int, self._numbers(ACTIVE_AREA, 0, 0, *shape[:2]))
        return slice(top, bottom), slice(left, right)

    def default_crop(self, shape: tuple[int, ...]) -> tuple[float, float, float, float] | None:
        """Top, left, bottom and right in the stored sensor data. None if there is none."""
        rows, columns = self.active_area(shape)
        (left, top), (width, height) = self._numbers(CROP_ORIGIN, 0, 0), self._numbers(CROP_SIZE, 0, 0)
        top, left = top + rows.start, left + columns.start
        return (top, left, top + height, left + width) if min(width, height) >= 1 else None

    def shadings(self, size: tuple[int, int], notes: list[str]) -> list[Shading]:
        """For an active area of this height and width. The other corrections are named in `notes`."""
        found, others = [], []
        try:
            for tag in (STORED, LINEAR, DEMOSAICED):
                for code, body in self._opcodes(tag):
                    if tag != STORED and code in (_VIGNETTE, _GAIN_MAP):
                        found.append((_gain_map if code == _GAIN_MAP else _vignette)(body, size, tag == DEMOSAICED))
                    else:
                        others.append(_OPCODE_NAMES.get(code, "the sensor's response"))
        except (Damaged, struct.error):
            notes.append("The DNG's corrections, such as for lens shading, are damaged and were not applied.")
            return []
        if others:
            notes.append(f"The DNG's corrections for {' and '.join(dict.fromkeys(others))} were not applied.")
        return found

    def _opcodes(self, tag: int) -> Iterator[tuple[int, bytes]]:
        """Each one's number and parameters. They are big-endian, whatever the file is."""
        field, at = self._tags.get(tag), 4
        data = field.data if isinstance(field, ifd.Field) else b""
        for _ in range(int.from_bytes(data[:4])):
            code, _, _, size = struct.unpack_from(">4I", data, at)
            yield code, data[at + 16 : at + 16 + size]
            at += 16 + size

    def _numbers(self, tag: int, *default: float) -> tuple[float, ...]:
        """A tag's values, if it has as many as `default`, and all are finite."""
        if not isinstance(field := self._tags.get(tag), ifd.Field):
            return default
        values: list[float] = list(field.integers(self._order))
        if code := _NUMBER_CODES.get(field.type):
            values = [value for (value,) in struct.iter_unpack(self._order + code, field.data)]
            if code in "Ii":
                values = [top / bottom if bottom else math.nan for top, bottom in np.reshape(values, (-1, 2)).tolist()]
        return tuple(values) if len(values) == len(default) and all(map(math.isfinite, values)) else default


def _gain_map(body: bytes, size: tuple[int, int], demosaiced: bool) -> Shading:
    """A grid of gains over the picture, interpolated linearly, and held constant beyond its rim."""
    top, left, bottom, right, plane, planes, *rest = _GAIN_MAP_HEADER.unpack_from(body)
    pitch, points, spacing, origin, depth = rest[:2], rest[2:4], rest[4:6], rest[6:8], rest[8]
    if min(*pitch, *points, depth) < 1 or len(body) != _GAIN_MAP_HEADER.size + 4 * math.prod(points) * depth:
        raise Damaged("a gain map has the wrong length")
    grid = np.frombuffer(body, ">f4", offset=_GAIN_MAP_HEADER.size).reshape(*points, depth).astype(np.float32)
    is_spaced = all(step > 0 or count == 1 for step, count in zip(spacing, points, strict=True))
    if not (is_spaced and np.isfinite([*spacing, *origin]).all() and np.isfinite(grid).all() and grid.min() > 0):
        raise Damaged("a gain map holds impossible numbers")

    def gains(rows: np.ndarray, columns: np.ndarray, plane: int) -> np.ndarray:
        table = grid[..., min(plane, depth - 1)]
        for axis, sites in enumerate((rows, columns)):
            last = points[axis] - 1
            place = np.clip(((sites + 0.5) / size[axis] - origin[axis]) / (spacing[axis] or 1), 0, last)
            below = place.astype(int)
            weight = np.expand_dims(place - below, 1 - axis).astype(np.float32)
            table = table.take(below, axis) * (1 - weight) + table.take(np.minimum(below + 1, last), axis) * weight
        return table

    if bottom <= top or right <= left:  # An empty area stands for the whole picture.
        top, left, (bottom, right) = 0, 0, size
    if min(top, left) < 0:
        raise Damaged("a gain map lies outside the picture")
    rows, columns = range(top, min(bottom, size[0]), pitch[0]), range(left, min(right, size[1]), pitch[1])
    return Shading(rows, columns, range(plane, plane + planes), gains, demosaiced)


def _vignette(body: bytes, size: tuple[int, int], demosaiced: bool) -> Shading:
    """A gain of 1 + k₀r² + … + k₄r¹⁰, where r is 1 at the corner that lies farthest from the optical centre."""
    *factors, across, down = values = struct.unpack(">7d", body)
    if not all(abs(value) < 1e6 for value in values):
        raise Damaged("a vignette holds impossible numbers")
    y, x = down * size[0], across * size[1]
    farthest = max(y, size[0] - y) ** 2 + max(x, size[1] - x) ** 2

    def gains(rows: np.ndarray, columns: np.ndarray, plane: int) -> np.ndarray:
        squares = ((rows[:, None] + 0.5 - y) ** 2 + (columns + 0.5 - x) ** 2) / farthest
        return np.polynomial.polynomial.polyval(squares, [1, *factors])

    return Shading(range(size[0]), range(size[1]), None, gains, demosaiced)
