"""A painted mask that is small, immutable, and cheap to change a little."""

import base64
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.box import Box
from tvstudio.errors import InputError
from tvstudio.files.limits import pixel_limit

_SIDE = 256


@dataclass(frozen=True)
class Mask:
    """A boolean mask, stored as packed bits in square cells. Empty cells are left out.

    A changed mask shares every cell that the change did not touch, so a stroke's undo step costs only the
    cells under it.
    """

    shape: tuple[int, int]
    cells: Mapping[Box, bytes] = field(default_factory=dict, repr=False)

    def __hash__(self) -> int:
        return hash((self.shape, frozenset(self.cells.items())))

    def __bool__(self) -> bool:
        return bool(self.cells)

    @classmethod
    def of(cls, flags: np.ndarray) -> "Mask":
        return cls((flags.shape[0], flags.shape[1])).painted(Box.of(flags.shape), flags)

    def painted(self, box: Box, flags: np.ndarray, value: bool = True) -> "Mask":
        """A copy that has `value` wherever `flags`, which covers `box`, is set."""
        cells = dict(self.cells)
        for cell, common in cells_under(box, self.shape):
            if (part := flags[common.within(box).slices]).any():
                bits = self._unpacked(cell)
                bits[common.within(cell).slices][part] = value
                cells[cell] = np.packbits(bits).tobytes()
                if not bits.any():
                    del cells[cell]
        return Mask(self.shape, cells)

    def crop(self, box: Box, step: int = 1) -> np.ndarray:
        """The mask at every `step`-th pixel of `box`, as a boolean array."""
        out = np.zeros([-(-side // step) for side in box.shape], bool)
        for cell, _ in cells_under(box, self.shape):
            if cell in self.cells:
                source, target = cell.sampled(box, step)
                out[target] = self._unpacked(cell)[source]
        return out

    def array(self) -> np.ndarray:
        return self.crop(Box.of(self.shape))

    def check_fits(self, size: tuple[int, ...], what: str = "mask") -> None:
        if self.shape != size:
            (height, width), (rows, columns) = size, self.shape
            raise InputError(
                f"The {what} is {columns}×{rows} but the picture is {width}×{height}. Paint or load another."
            )

    def to_json(self) -> dict[str, Any]:
        """The mask for JSON. Its rows of bits are unpadded, with the first pixel in the highest bit, deflated and
        encoded in Base64.
        """
        bits = base64.b64encode(zlib.compress(np.packbits(self.array()).tobytes())).decode()
        return {"width": self.shape[1], "height": self.shape[0], "bits": bits}

    @classmethod
    def from_json(cls, values: Any) -> "Mask":
        if not isinstance(values, dict) or values.keys() != {"width", "height", "bits"}:
            raise InputError("A mask needs exactly the keys width, height and bits.")
        shape = size_from_json(values, "mask")
        return cls.of(_bits(inflated(values["bits"], -(-shape[0] * shape[1] // 8), shape, "mask's bits"), shape))

    def _unpacked(self, cell: Box) -> np.ndarray:
        return _bits(self.cells[cell], cell.shape) if cell in self.cells else np.zeros(cell.shape, bool)


def cells_under(box: Box, shape: tuple[int, int]) -> Iterator[tuple[Box, Box]]:
    """The cells of a picture of `shape` that `box` meets, each with the part that they share."""
    for top in range(max(box.top, 0) // _SIDE * _SIDE, min(box.bottom, shape[0]), _SIDE):
        for left in range(max(box.left, 0) // _SIDE * _SIDE, min(box.right, shape[1]), _SIDE):
            cell = Box(top, left, min(top + _SIDE, shape[0]), min(left + _SIDE, shape[1]))
            if common := cell.overlap(box):
                yield cell, common


def size_from_json(values: dict[str, Any], what: str) -> tuple[int, int]:
    height, width = (checks.whole(f"The {what}'s {name}", values[name], 1) for name in ("height", "width"))
    if height * width > pixel_limit(None):
        raise InputError(f"The {what} is too large: {width}×{height}.")
    return height, width


def inflated(text: Any, size: int, shape: tuple[int, int], what: str) -> bytes:
    """Decode and inflate Base64 `text`, which must hold exactly `size` bytes."""
    try:
        stream = zlib.decompressobj()
        packed = stream.decompress(base64.b64decode(text, validate=True), size + 1)
    except (ValueError, TypeError, zlib.error) as error:
        raise InputError(f"The {what} are damaged.") from error
    if len(packed) != size or not stream.eof:
        raise InputError(f"The {what} do not make {shape[1]}×{shape[0]} pixels.")
    return packed


def _bits(packed: bytes, shape: tuple[int, int]) -> np.ndarray:
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]).view(bool).reshape(shape)
