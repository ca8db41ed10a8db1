"""A map of fractions from 0 to 1 that is small, immutable, and cheap to change a little."""

import base64
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import cells_under, inflated, size_from_json
from tvstudio.errors import InputError

_TYPES: dict[str, np.dtype] = {"uint8": np.dtype("u1"), "float32": np.dtype("<f4")}
_STEPS = np.float32(255)  # What is painted has this many steps, so that it is stored in bytes.
_Cell = tuple[str, bytes]  # A key of `_TYPES`, and the values; only one if they are all the same.


@dataclass(frozen=True)
class AmountMap:
    """An amount for each pixel, stored in square cells like a `Mask`.

    A changed map shares the cells that stay the same, and cells of 0 are left out.
    """

    shape: tuple[int, int]
    cells: Mapping[Box, _Cell] = field(default_factory=dict, repr=False)

    def __hash__(self) -> int:
        return hash((self.shape, frozenset(self.cells.items())))

    @classmethod
    def of(cls, values: Any) -> "AmountMap":
        fractions = checks.real_array("amount", values)
        if fractions.ndim != 2 or not fractions.size:
            raise InputError(f"amount must be a number or an (H, W) map, not an array of shape {fractions.shape}.")
        if not (fractions.min() >= 0 and fractions.max() <= 1):
            raise InputError(
                f"amount must lie from 0 to 1, but the map runs from {fractions.min()} to {fractions.max()}."
            )
        return cls((fractions.shape[0], fractions.shape[1])).changed(
            Box.of(fractions.shape), lambda box, _: fractions[box.slices]
        )

    @classmethod
    def full(cls, shape: tuple[int, int]) -> "AmountMap":
        return cls(shape, {cell: ("uint8", b"\xff") for cell, _ in cells_under(Box.of(shape), shape)})

    def changed(self, box: Box, change: Callable[[Box, np.ndarray], Any]) -> "AmountMap":
        """A copy that is changed within `box`.

        `change` is given each part of `box` with its values, and returns the new ones.
        """
        cells = dict(self.cells)
        for cell, common in cells_under(box, self.shape):
            values, part = self._unpacked(cell).copy(), common.within(cell).slices
            values[part] = change(common, values[part])
            if not values.any():
                cells.pop(cell, None)
            elif (packed := _packed(values)) != cells.get(cell):
                cells[cell] = packed
        return AmountMap(self.shape, cells)

    def painted(self, box: Box, cover: np.ndarray, value: bool = True) -> "AmountMap":
        """A copy raised to `cover`, which spans `box`; or with `value` False, lowered to `1 − cover`.

        Painting the same again adds nothing.
        """

        def change(part: Box, values: np.ndarray) -> np.ndarray:
            paint = cover[part.within(box).slices].astype(np.float32)
            return np.maximum(values, stepped(paint)) if value else np.minimum(values, stepped(1 - paint))

        return self.changed(box, change)

    def crop(self, box: Box, step: int = 1) -> np.ndarray:
        """The map's values at every `step`-th pixel of `box`, as float32."""
        out = np.zeros([-(-side // step) for side in box.shape], np.float32)
        for cell, _ in cells_under(box, self.shape):
            if cell in self.cells:
                source, target = cell.sampled(box, step)
                out[target] = self._unpacked(cell, source)
        return out

    def array(self) -> np.ndarray:
        return self.crop(Box.of(self.shape))

    def touches(self, box: Box) -> bool:
        """Whether the map is above 0 anywhere in `box`."""
        return any(
            cell in self.cells and (common == cell or self._unpacked(cell, common.within(cell).slices).any())
            for cell, common in cells_under(box, self.shape)
        )

    def to_json(self) -> dict[str, Any]:
        """The map for JSON. Its rows are little-endian floats, or bytes in which 255 stands for 1, deflated and encoded
        in Base64.
        """
        in_bytes = all(kind == "uint8" for kind, _ in self.cells.values())
        kind, values = ("uint8", np.rint(self.array() * _STEPS)) if in_bytes else ("float32", self.array())
        text = base64.b64encode(zlib.compress(values.astype(_TYPES[kind]).tobytes())).decode()
        return {"width": self.shape[1], "height": self.shape[0], "type": kind, "values": text}

    @classmethod
    def from_json(cls, values: Any) -> "AmountMap":
        if not isinstance(values, dict) or values.keys() != {"width", "height", "type", "values"}:
            raise InputError("An amount map needs exactly the keys width, height, type and values.")
        shape, dtype = size_from_json(values, "amount map"), _TYPES[checks.one_of("type", values["type"], _TYPES)]
        data = inflated(values["values"], shape[0] * shape[1] * dtype.itemsize, shape, "amount map's values")
        return cls.of(_fractions(np.frombuffer(data, dtype).reshape(shape)))

    def _unpacked(self, cell: Box, part: tuple[slice, ...] = ()) -> np.ndarray:
        kind, data = self.cells.get(cell, ("uint8", b"\0"))
        values = np.frombuffer(data, _TYPES[kind])
        if values.size == 1:
            return np.broadcast_to(_fractions(values), cell.shape)[part]
        return _fractions(values.reshape(cell.shape)[part])


def stepped(fractions: np.ndarray) -> np.ndarray:
    """`fractions` rounded to the nearest values that can be stored in bytes."""
    return np.rint(np.clip(fractions, 0, 1).astype(np.float32, copy=False) * _STEPS) / _STEPS


def _fractions(stored: np.ndarray) -> np.ndarray:
    return stored / _STEPS if stored.dtype.kind == "u" else stored


def _packed(values: np.ndarray) -> _Cell:
    values = values[:1, :1] if values.min() == values.max() else values
    levels = np.rint(values * _STEPS)
    kind, stored = ("uint8", levels) if np.array_equal(levels / _STEPS, values) else ("float32", values)
    return kind, stored.astype(_TYPES[kind]).tobytes()
