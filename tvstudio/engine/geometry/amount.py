"""Amount: how much of a step's result is taken, and where. It is blended in after the solve, whatever the task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.units import exact_type, stored
from tvstudio.errors import InputError


@dataclass(frozen=True)
class Amount:
    """How much of a step's result is blended with its input: `fraction`, times the `map` if there is one.

    One map serves every slice of a stack.
    """

    fraction: float = 1.0
    map: AmountMap | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "fraction", checks.number("amount", self.fraction, 0, 1))

    @classmethod
    def of(cls, value: Any) -> "Amount":
        """The amount for the argument of a public function, which is a number or an (H, W) map."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        is_one = value is None or bool(np.isscalar(value))
        return cls(value) if is_one else cls(map=AmountMap.of(value))

    @property
    def is_full(self) -> bool:
        return self.fraction == 1 and self.map is None

    def touches(self, box: Box) -> bool:
        """Whether any of the result is taken in `box`."""
        return self.fraction > 0 and (self.map is None or self.map.touches(box))

    def fits(self, size: tuple[int, ...]) -> bool:
        return self.map is None or self.map.shape == size[:2]

    def check_fits(self, size: tuple[int, ...]) -> None:
        if self.map and not self.fits(size):
            rows, columns = self.map.shape
            raise InputError(
                f"The amount map is {columns}×{rows} but the picture is {size[1]}×{size[0]}. Paint or load another."
            )

    def mixed(self, before: np.ndarray, after: np.ndarray, box: Box, step: int = 1, rows: int = 0) -> np.ndarray:
        """Blend every `step`-th pixel of `box`. `rows` is the axis of the rows in both arrays.

        Where the amount is 0 or 1, the value before or after is returned exactly.
        """
        fractions = np.asarray(self.fraction * (self.map.crop(box, step) if self.map else np.ones((1, 1))), np.float32)
        fractions = fractions.reshape(fractions.shape + (1,) * (before.ndim - rows - 2))
        with np.errstate(invalid="ignore", over="ignore"):  # What is not finite is replaced below.
            out = np.multiply(after, fractions, dtype=np.result_type(before, after, np.float32))
            out += before * (1 - fractions.astype(out.dtype))
        if before.dtype.kind in "iu" and before.dtype.itemsize <= 4:
            return out
        out = stored(out, exact_type(before.dtype))
        np.copyto(out, after, where=(fractions == 1) | ~np.isfinite(before))
        np.copyto(out, before, where=fractions == 0)
        return out


FULL = Amount()
