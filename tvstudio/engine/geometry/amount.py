"""Amount: how much of a step's result is taken, and where. It is blended in after the solve, whatever the task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.box import Box, Patchwork, tiles
from tvstudio.engine.running.report import Report
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.lazy import Block, LazyArray
from tvstudio.interrupts import checkpoint


@dataclass(frozen=True)
class Amount:
    """`share` of the result, times the `map` if there is one. One map serves every slice of a stack."""

    share: float = 1.0
    map: AmountMap | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "share", checks.number("amount", self.share, 0, 1))

    @classmethod
    def of(cls, value: Any) -> "Amount":
        """From what a public function is given: a number, or an (H, W) map."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        is_one = value is None or bool(np.isscalar(value))
        return cls(value) if is_one else cls(map=AmountMap.of(value))

    @property
    def is_full(self) -> bool:
        return self.share == 1 and self.map is None

    def touches(self, box: Box) -> bool:
        """Whether any of the result is taken in `box`."""
        return self.share > 0 and (self.map is None or self.map.touches(box))

    def fits(self, size: tuple[int, ...]) -> bool:
        return self.map is None or self.map.shape == size[:2]

    def check_fits(self, size: tuple[int, ...]) -> None:
        if self.map and not self.fits(size):
            rows, columns = self.map.shape
            raise InputError(
                f"The amount map is {columns}×{rows} but the picture is {size[1]}×{size[0]}. Paint or load another."
            )

    def mixed(self, before: np.ndarray, after: np.ndarray, box: Box, step: int = 1) -> np.ndarray:
        """`before` and `after` are every `step`-th pixel of `box`. At 0 and 1 one of them is copied bit for bit."""
        shares = np.asarray(self.share * (self.map.crop(box, step) if self.map else np.ones((1, 1))))
        if before.dtype.kind in "iu" and before.dtype.itemsize <= 2:  # For these the formula is exact at 0 and 1.
            return _between(before, after, shares[..., None] if before.ndim == 3 else shares)
        out = np.array(after if self.share else before)
        if not self.share or (between := Box.around(shares < 1)) is None:
            return out
        part = between.slices if self.map else ()
        first, shares = before[part], shares[part].reshape(shares[part].shape + (1,) * (before.ndim - 2))
        if shares.any():
            np.copyto(out[part], _between(first, after[part], shares), where=(shares < 1) & np.isfinite(first))
        np.copyto(out[part], first, where=shares == 0)
        return out

    def over(self, before: np.ndarray, result: Patchwork) -> Patchwork:
        """One slice's `result`, blended as it is looked at."""
        if self.is_full or not self.fits(before.shape) or result.base.shape != before.shape:
            return result
        return Blend(result.base, result.patches, before=before, amount=self)

    def blended(self, before: Picture, after: Any) -> Any:
        """The pixels of a whole step, from its input and its full result. If that stays on disk, so do they."""
        if self.is_full:
            return after
        rows = len(before.stack_shape)

        def read(index: tuple[int, ...], block: Block) -> np.ndarray:
            box = Box(block[0].start, block[1].start, block[0].stop, block[1].stop)
            key: Any = (*index, *block)
            return self.mixed(before.pixels[key], after[key], box)

        if isinstance(after, LazyArray):
            return LazyArray.of_slices(before.stack_shape, after.shape[rows:], after.dtype, read, after.limit)
        out = np.empty_like(after)
        for index in np.ndindex(before.stack_shape):
            for box, _ in tiles(Box.of(before.size), 0, before.size):
                checkpoint()
                key: Any = (*index, *box.slices)
                out[key] = read(index, box.slices)
        return out

    def qualified(self, report: Report | None) -> Report | None:
        """A blend is no longer the solution that the gap is of."""
        if report is None or self.is_full or not report.scope.is_result:
            return report
        return report._replace(scope=report.scope._replace(uncovered="the amount"))


FULL = Amount()


@dataclass(frozen=True, eq=False, kw_only=True)
class Blend(Patchwork):
    """A result with its amount blended in where it is looked at, so the cost follows the screen's size."""

    before: np.ndarray
    amount: Amount

    def crop(self, box: Box, step: int = 1) -> np.ndarray:
        return self.amount.mixed(Patchwork(self.before).crop(box, step), super().crop(box, step), box, step)


def _between(first: np.ndarray, second: np.ndarray, shares: np.ndarray) -> np.ndarray:
    precision = np.float32 if first.dtype.itemsize <= 2 else np.float64
    with np.errstate(invalid="ignore", over="ignore"):  # What is not finite is not used.
        change = np.subtract(second, first, dtype=precision)
        change *= shares.astype(precision, copy=False)
        change += first
        return (change if first.dtype.kind == "f" else np.rint(change, out=change)).astype(first.dtype)
