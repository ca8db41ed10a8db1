"""Blocks: the overlapping parts in which a slice or a volume is solved. A slice's blocks are one plane deep."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from tvstudio.engine.geometry.box import Box

TILE = 768  #: The longest side of a slice's block, before its margin.
WHOLE = 1_300_000  #: Slices of up to this many pixels are solved in one piece.
#: The most voxels in a volume's block with its padding, without a blur and with one. At a check each takes up to 200
#: bytes.
MOST_VOXELS = {False: 5_000_000, True: 10_000_000}

Extent = tuple[range, ...]  #: A range of indices along each of any number of axes.


class Block(NamedTuple):
    """A part of a slice or volume: `outer` is solved, and only `core` is kept.

    Both run over planes, rows and columns.
    """

    core: Extent
    outer: Extent

    @classmethod
    def around(cls, core: Extent, margin: Sequence[int], shape: Sequence[int]) -> Self:
        sides = zip(core, margin, shape, strict=True)
        return cls(core, tuple(range(max(part.start - more, 0), min(part.stop + more, n)) for part, more, n in sides))

    @classmethod
    def flat(cls, core: Box, outer: Box) -> Self:
        """A block of a slice."""
        return cls(extent_of(core), extent_of(outer))

    @property
    def box(self) -> Box:
        """The rows and columns of `core`."""
        return box_of(self.core)

    @property
    def outer_box(self) -> Box:
        return box_of(self.outer)

    @property
    def inner(self) -> tuple[slice, ...]:
        """The slices that pick `core` out of an array that holds `outer`."""
        return slices_within(self.core, self.outer)

    def size(self, padding: Sequence[int] = (0, 0, 0)) -> int:
        """The number of pixels or voxels that are solved."""
        return math.prod(len(part) + more for part, more in zip(self.outer, padding, strict=True))

    def distance(self, view: Extent) -> tuple[bool, float]:
        """A key that sorts the blocks which overlap `view` first, and then by the distance between the centres."""
        return overlap(self.core, view) is None, math.dist(_centre(self.core), _centre(view))


def cover(shape: Sequence[int], margin: Sequence[int], padding: Sequence[int] = (0, 0, 0)) -> list[Block]:
    """Blocks of equal size that cover planes, rows and columns of `shape`. `padding` is what a solve adds to each."""
    counts = _slice_counts(shape, max(margin)) if shape[0] == 1 else _volume_counts(shape, margin, padding)
    cuts = [
        [range(n * k // count, n * (k + 1) // count) for k in range(count)]
        for n, count in zip(shape, counts, strict=True)
    ]
    return [Block.around(core, margin, shape) for core in itertools.product(*cuts)]


def tiles(size: Sequence[int], margin: int = 0) -> list[Block]:
    """The blocks of a slice whose shape starts with this height and width."""
    return cover((1, *size[:2]), (0, margin, margin))


def extent_of(box: Box, plane: int = 0) -> Extent:
    return range(plane, plane + 1), range(box.top, box.bottom), range(box.left, box.right)


def box_of(extent: Extent) -> Box:
    _, rows, columns = extent
    return Box(rows.start, columns.start, rows.stop, columns.stop)


def extent_about(centre: Sequence[float], size: Sequence[int], shape: Sequence[int]) -> Extent:
    """An extent of `size`, as nearly centred as an array of `shape` allows."""
    firsts = [max(0, min(int(at) - n // 2, whole - n)) for at, n, whole in zip(centre, size, shape, strict=True)]
    return tuple(range(first, min(first + n, whole)) for first, n, whole in zip(firsts, size, shape, strict=True))


def overlap(first: Extent, second: Extent) -> Extent | None:
    common = tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))
    return common if all(common) else None


def slices_of(extent: Extent) -> tuple[slice, ...]:
    return tuple(slice(part.start, part.stop) for part in extent)


def slices_within(inner: Extent, outer: Extent) -> tuple[slice, ...]:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def _centre(extent: Extent) -> list[float]:
    return [(part.start + part.stop) / 2 for part in extent]


def _slice_counts(shape: Sequence[int], margin: int) -> list[int]:
    """The number of blocks along each axis of a slice.

    A large one is cut into squares that stay in the processor's cache.
    """
    side = max(shape) if math.prod(shape) <= WHOLE else max(TILE, 4 * margin)
    return [-(-n // side) for n in shape]


def _volume_counts(shape: Sequence[int], margin: Sequence[int], padding: Sequence[int]) -> list[int]:
    """The number of blocks along each axis of a volume.

    It is cut only as far as memory demands, and each further cut goes where it adds the least overlap.
    """
    counts = [1, 1, 1]

    def size() -> int:
        sides = zip(shape, counts, margin, padding, strict=True)
        return math.prod(min(-(-n // count) + min(count - 1, 2) * more, n) + pad for n, count, more, pad in sides)

    while size() > MOST_VOXELS[any(padding)] and math.prod(counts) < math.prod(shape):
        counts[max(range(3), key=lambda k: (shape[k] - counts[k]) / counts[k] / (1 + margin[k] + padding[k]))] += 1
    return counts
