"""Where a picture's holes are, as blocks that stay the same when a stroke is added elsewhere.

The picture is cut into fixed cells, and a block is the box around one cell's holes, with a margin that grows with
their width. A deep hole cannot be cut without a seam, so the cells that it spans are joined. If those are too many
for one solve the hole is vast: its inside comes from a small copy of the picture, and each cell solves only the rim.
For the textured fill, the cells that a wide hole spans are joined too, as far as they stay few.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.filters.morphology import dilated, wider_than

WIDE = 12  #: Holes of more than this many pixels across can be textured.
_NEAR_REACH, _FAR_REACH = 128, 512  # How many pixels away a hole's texture may come from, and a deep hole's.
SQUARE = 16  #: Holes are looked for in squares of this side. Everything below is counted in them.
_CELL = 16
_DEEP = 5  # The width, in squares, from which a hole is not cut.
# The most squares in one block. The textured fill is the quicker, and takes larger holes whole.
_MOST_JOINED, _MOST_TEXTURED = 64**2, 128**2
_CONTEXT = 4
_LEAST_SOLID = 0.05  # The fraction of the known pixels that must have only known ones around them.
WIDEST_MARGIN = (_DEEP + 1) * SQUARE


class VastHole(NamedTuple):
    """A region of holes that spans too many cells to be solved as one block."""

    box: Box  #: The region in pixels, with known ones to spare.
    inside: np.ndarray  #: For each square of the box, whether it takes its fill from the small copy.
    near: np.ndarray  #: For each square of the box, whether its known pixels enter the small copy.


class HoleLayout(NamedTuple):
    """The blocks in which a picture's holes are filled."""

    blocks: list[Block]
    vast: list[VastHole]
    reaches: dict[Box, int]  #: For the outer box of each block with wide holes: how far beyond it they take texture.


@per_image(keep=2)
def layout(source: SourceImage, textured: bool, /) -> HoleLayout:
    return HoleLayout([], [], {}) if source.holes is None else _layout(source.holes, textured)


def _layout(holes: np.ndarray, textured: bool) -> HoleLayout:
    touched, covered = _squares(holes)
    widths, deep = _widths(covered), np.zeros_like(covered)
    if widths.max() == _DEEP:
        deep = scipy.ndimage.maximum_filter(widths == _DEEP, _DEEP + 4)
    cuts = [[*range(0, max(size - _CELL // 2 + 1, 1), _CELL), size] for size in touched.shape]
    groups, vast = _groups(deep, cuts, _MOST_TEXTURED if textured else _MOST_JOINED)
    busy = np.logical_or.reduceat(np.logical_or.reduceat(touched, cuts[0][:-1]), cuts[1][:-1], axis=1)
    cells = [Box(cuts[0][i], cuts[1][j], cuts[0][i + 1], cuts[1][j + 1]) for i, j in np.argwhere(busy)]
    wide = _wide_squares(holes, cells, touched.shape) if textured else np.zeros_like(touched)
    for box in vast:
        wide[box.slices] &= ~scipy.ndimage.binary_propagation(deep[box.slices], mask=wide[box.slices])
    for span in _spans(wide, cuts):
        (joined,) = (box for box in _joined([*groups, span]) if box.overlap(span))
        if joined.area <= _MOST_JOINED:
            groups = [*(group for group in groups if not group.overlap(joined)), joined]
    blocks, reaches = [], {}
    for cell in groups + [cell for cell in cells if not any(cell.overlap(group) for group in groups)]:
        if bounds := Box.around(touched[cell.slices]):
            core = Box(*(edge + corner for edge, corner in zip(bounds, cell[:2] * 2, strict=True)))
            width = int(widths[core.grown(2, widths.shape).slices].max())
            outer = core.grown(2 + (1 if width == _DEEP else width), widths.shape)
            blocks.append(Block.flat(_in_pixels(core, holes.shape), _in_pixels(outer, holes.shape)))
            if wide[core.slices].any():
                reaches[blocks[-1].outer_box] = _FAR_REACH if width == _DEEP else _NEAR_REACH
    return HoleLayout(blocks, [_vast(box, deep, holes.shape) for box in vast], reaches)


def has_only_scattered_pixels(missing: np.ndarray) -> bool:
    """Whether the known pixels are so scattered that they show neither texture nor noise."""
    return bool(np.count_nonzero(~dilated(missing, 2)) < _LEAST_SOLID * np.count_nonzero(~missing))


def _wide_squares(holes: np.ndarray, cells: list[Box], shape: tuple[int, ...]) -> np.ndarray:
    """The squares that hold a part of some wide hole."""
    wide = np.zeros(shape, bool)
    for cell in cells:
        core = _in_pixels(cell, holes.shape)
        outer = core.grown(SQUARE, holes.shape)
        if (flags := wider_than(holes[outer.slices], WIDE)).any() and not has_only_scattered_pixels(
            holes[outer.slices]
        ):
            wide[cell.slices] = _squares(flags[core.within(outer).slices])[0]
    return wide


def _squares(holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The squares that hold some hole, and those that hold nothing else."""
    starts = np.arange(0, holes.shape[1], SQUARE)
    touched, covered = np.zeros((2, -(-len(holes) // SQUARE), len(starts)), bool)
    for row in range(len(touched)):
        if (band := holes[row * SQUARE : (row + 1) * SQUARE]).any():
            touched[row] = np.logical_or.reduceat(band.any(axis=0), starts)
            covered[row] = np.logical_and.reduceat(band.all(axis=0), starts)
    return touched, covered


def _widths(covered: np.ndarray) -> np.ndarray:
    """The side of the largest covered area about each square, up to `_DEEP`. The picture's border mirrors."""
    widths = covered.astype(np.uint8)
    for side in range(2, _DEEP + 1):
        if widths.max() == side - 1:
            widths[scipy.ndimage.minimum_filter(covered, side)] = side
    return widths


def _groups(deep: np.ndarray, cuts: list[list[int]], most: int) -> tuple[list[Box], list[Box]]:
    """The joined cells around the deep holes, and the boxes around the vast ones."""
    joined = _joined(_spans(deep, cuts))
    vast = _joined([box.grown(_CONTEXT, deep.shape) for box in joined if box.area > most])
    return [box for box in joined if box.area <= most], vast


def _spans(squares: np.ndarray, cuts: list[list[int]]) -> list[Box]:
    """The cells around each connected set of `squares`."""
    bounds = scipy.ndimage.find_objects(scipy.ndimage.label(squares)[0]) if squares.any() else []
    return [_in_cells(Box(rows.start, columns.start, rows.stop, columns.stop), cuts) for rows, columns in bounds]


def _vast(box: Box, deep: np.ndarray, shape: tuple[int, ...]) -> VastHole:
    inside = deep[box.slices]
    return VastHole(_in_pixels(box, shape), inside, scipy.ndimage.maximum_filter(inside, 2 * _CONTEXT + 1))


def _joined(boxes: list[Box]) -> list[Box]:
    """Merge overlapping `boxes` into their bounding boxes, until none overlap."""
    done: list[Box] = []
    for box in boxes:
        while met := [other for other in done if other.overlap(box)]:
            done = [other for other in done if other not in met]
            tops, lefts, bottoms, rights = zip(box, *met, strict=True)
            box = Box(min(tops), min(lefts), max(bottoms), max(rights))
        done.append(box)
    return done


def _in_cells(box: Box, cuts: list[list[int]]) -> Box:
    """`box` grown to the edges of the cells that it touches."""
    first = (max(cut for cut in edges if cut <= edge) for edge, edges in zip(box[:2], cuts, strict=True))
    last = (min(cut for cut in edges if cut >= edge) for edge, edges in zip(box[2:], cuts, strict=True))
    return Box(*first, *last)


def _in_pixels(box: Box, shape: tuple[int, ...]) -> Box:
    return Box(*(edge * SQUARE for edge in box)).grown(0, shape)
