"""A whole stack as it stands during a run: its input, with restored blocks laid over it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.box import Box, Patch, Patchwork

Block = tuple[slice, ...]  #: A stretch of every axis of a picture, with its start and stop stated.


class Overlay(NamedTuple):
    block: Block
    pixels: np.ndarray  #: With every axis of the picture.


@dataclass(frozen=True, eq=False)
class StackFrame:
    """Its arrays are never written to again. Nothing is copied until it is asked for."""

    base: Any
    overlays: tuple[Overlay, ...] = ()  #: Later ones lie on top.
    pending: tuple[Block, ...] = ()  #: Those still provisional.
    scope: Block = ()  #: All that the run will restore.
    amount: Amount = FULL  #: What `cut` takes of the overlays.
    rows: int = 0  #: The axis of the rows, which only an amount needs.

    def cut(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """`base[key]` with the overlays, for a key of numbers and of slices without a step."""
        block = block_of(key, self.base.shape)
        out = np.array(self.base[block])
        for overlay in self.overlays:
            if common := _overlap(block, overlay.block):
                out[_within(common, block)] = overlay.pixels[_within(common, overlay.block)]
        if not self.amount.is_full:
            before, (down, along) = self.base[block], block[self.rows : self.rows + 2]
            for at in np.ndindex(out.shape[: self.rows]):
                out[at] = self.amount.mixed(before[at], out[at], Box(down.start, along.start, down.stop, along.stop))
        return out[tuple(slice(None) if isinstance(each, slice) else 0 for each in key)]

    def covers(self, index: tuple[int, ...]) -> bool:
        """Whether the run restores the slice at `index`."""
        return bool(self.scope) and _crosses(self.scope, index)

    def covers_axis(self, axis: int) -> bool:
        """Whether the run restores every slice along `axis`."""
        return bool(self.scope) and (self.scope[axis].start, self.scope[axis].stop) == (0, self.base.shape[axis])

    def at(self, index: tuple[int, ...]) -> tuple[Patchwork, tuple[Box, ...]]:
        """The picture at `index`, and the boxes in it that are provisional."""
        rows = len(index)

        def box(block: Block) -> Box:
            return Box(block[rows].start, block[rows + 1].start, block[rows].stop, block[rows + 1].stop)

        pending = tuple(dict.fromkeys(box(block) for block in self.pending if _crosses(block, index)))
        boxes = dict.fromkeys(box(overlay.block) for overlay in self.overlays if _crosses(overlay.block, index))
        patches = tuple(Patch(each, self.cut((*index, *each.slices))) for each in boxes)
        return Patchwork(self.base[index], patches), pending


def block_of(key: tuple[Any, ...], shape: tuple[int, ...]) -> Block:
    parts = (*key, *[slice(None)] * (len(shape) - len(key)))
    return tuple(
        slice(*part.indices(size)[:2]) if isinstance(part, slice) else slice(part, part + 1)
        for part, size in zip(parts, shape, strict=True)
    )


def overlay_at(key: tuple[Any, ...], shape: tuple[int, ...], pixels: np.ndarray) -> Overlay:
    """`pixels`, as what `key` picks from a picture of `shape`."""
    block = block_of(key, shape)
    return Overlay(block, pixels.reshape([part.stop - part.start for part in block]))


def _crosses(block: Block, index: tuple[int, ...]) -> bool:
    return all(part.start <= at < part.stop for part, at in zip(block, index, strict=False))


def _overlap(first: Block, second: Block) -> Block | None:
    common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return common if all(part.start < part.stop for part in common) else None


def _within(inner: Block, outer: Block) -> Block:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))
