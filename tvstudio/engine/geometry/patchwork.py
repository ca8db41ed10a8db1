"""A picture or a stack as it stands during a run: its input, with the finished blocks laid over it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.blocks import Extent, overlap, slices_of, slices_within
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.units import exact_type, stored

Index = tuple[int, ...]  #: A slice's index along each stack axis; empty for a single picture.


class Patch(NamedTuple):
    """New pixels for `box`. They have one leading axis for each of `stack`."""

    box: Box
    pixels: np.ndarray
    stack: Extent = ()  #: The slices that it covers.
    sample: int | None = None  #: The one colour sample that it holds; None if it holds them all.

    @property
    def key(self) -> tuple[Any, ...]:
        """The index that picks this patch's position out of the whole picture."""
        return *slices_of(self.stack), *self.box.slices, *([] if self.sample is None else [self.sample])

    def in_slice(self, index: Index) -> "Patch":
        """This patch of a single slice, as a patch of the stack at `index`."""
        return self._replace(pixels=self.pixels[(None,) * len(index)], stack=slice_extent(index)) if index else self


@dataclass(frozen=True, eq=False)
class Patchwork:
    """`base` with `patches` laid over it in order. Nothing is copied, blended or rounded until it is asked for."""

    base: Any
    patches: tuple[Patch, ...] = ()
    rows: int = 0  #: The axis of the rows, which is the number of stack axes.
    dtype: np.dtype | None = None  #: The dtype of what is read from it; None for that of `base`.
    amount: Amount = FULL  #: How much of the patches is taken.

    def crop(self, box: Box, step: int = 1, stack: Extent = ()) -> np.ndarray:
        """Every `step`-th pixel of `box` in the slices `stack`, as a new array."""
        dtype = self.dtype or self.base.dtype
        if self.amount.is_full:
            return self._laid(self.patches, box, step, stack, dtype)
        before = self._laid((), box, step, stack, self.base.dtype)
        after = self._laid(self.patches, box, step, stack, exact_type(self.base.dtype))
        return stored(self.amount.mixed(before, after, box, step, self.rows), dtype)

    def cut(self, key: tuple[int | slice, ...] = ()) -> np.ndarray:
        """The array that `key` picks out of the whole. `key` holds integers, and slices without a step."""
        parts = (*key, *[slice(None)] * (len(self.base.shape) - len(key)))
        picks = [range(size)[part] for size, part in zip(self.base.shape, parts, strict=True)]
        extent = tuple(pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks)
        rows, columns = extent[self.rows : self.rows + 2]
        out = self.crop(Box(rows.start, columns.start, rows.stop, columns.stop), 1, extent[: self.rows])
        kept = tuple(slice(None) if isinstance(pick, range) else 0 for pick in picks[: self.rows + 2])
        return out[(*kept, *parts[self.rows + 2 :])]

    def array(self) -> np.ndarray:
        return self.cut()

    def at(self, index: Index) -> "Patchwork":
        """The patchwork of the slice at `index` of a stack."""
        here = slice_extent(index)
        patches = tuple(
            patch._replace(pixels=patch.pixels[slices_within(here, patch.stack)][(0,) * len(index)], stack=())
            for patch in self.patches
            if overlap(patch.stack, here) is not None
        )
        return replace(self, base=self.base[index], patches=patches, rows=0)

    def blended(self, amount: Amount) -> "Patchwork":
        """A copy whose patches are blended in by `amount`, unless that has a map of another size."""
        return replace(self, amount=amount) if amount.fits(self.base.shape[self.rows :]) else self

    def _laid(self, patches: tuple[Patch, ...], box: Box, step: int, stack: Extent, dtype: np.dtype) -> np.ndarray:
        shape = self.base.shape
        layers = [Patch(Box.of(shape[self.rows :]), self.base, tuple(map(range, shape[: self.rows])))]
        for patch in patches:
            if (common := patch.box.overlap(box)) and (slices := overlap(patch.stack, stack)) is not None:
                hides_the_rest = common == box and slices == stack and patch.sample is None
                layers = [patch] if hides_the_rest else [*layers, patch]
        out = np.empty((*map(len, stack), *(-(-side // step) for side in box.shape), *shape[self.rows + 2 :]), dtype)
        for layer in layers:
            slices = overlap(layer.stack, stack) or ()
            here, there = layer.box.sampled(box, step)
            source = layer.pixels[(*slices_within(slices, layer.stack), *here)]
            key: Any = *slices_within(slices, stack), *there, *([] if layer.sample is None else [layer.sample])
            target = out[key]
            _copy(source, target, by_channel=step > 1 and target.ndim == self.rows + 3)
        return out


def slice_extent(index: Index) -> Extent:
    return tuple(range(at, at + 1) for at in index)


def _copy(source: np.ndarray, target: np.ndarray, by_channel: bool) -> None:
    """Copy `source` into `target`, converting its dtype.

    NumPy strides far faster along rows than across a few channels, so a reduced view is copied `by_channel`.
    """
    for part in [(..., channel) for channel in range(target.shape[-1])] if by_channel else [(...,)]:
        if target.size:
            target[part] = stored(source[part], target.dtype)
