"""Where a picture's holes are, as regions that stay the same when a stroke is added elsewhere.

The picture is cut into fixed cells, and a region is the box around one cell's holes. A deep hole cannot be cut
without a seam, so the cells that it spans are joined. If those are too many for one solve the hole is vast:
its inside comes from a small copy of the picture, and each cell solves only the rim.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tvstudio.estimate.fill import steered_fill
from tvstudio.interrupts import checkpoint
from tvstudio.tasks.regions import Box, Region
from tvstudio.tasks.source import Source

MARGIN = 48
_BLOCK = 16  # Holes are looked for in squares of this side.
_CELL = 16  # Blocks along a cell's side.
_MOST_JOINED = (1024 // _BLOCK) ** 2
_SMALL_COPY = 512**2
_RIM = 16  # How far into a vast hole the full-size fill reaches.


class Layout(NamedTuple):
    regions: list[Region]
    vast: list[Box]  #: Around each vast hole, with known pixels to spare.


def layout(source: Source) -> Layout:
    return source.remember("layout", lambda: _layout(source.holes) if source.holes is not None else Layout([], []))


def with_vast_holes_filled(part: Source, pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Write the inside of any vast hole into a region's `pixels`, and return what is still `missing`."""
    whole = part.parent
    boxes = [box for box in layout(whole).vast if box.overlap(part.box)] if whole else []
    if whole is None or not boxes:
        return missing
    inside, missing = ndimage.minimum_filter(missing, 2 * _RIM + 1), missing.copy()
    for box in boxes:
        common = box.overlap(part.box) or box
        small = whole.remember(("small copy", box), lambda box=box: _small_copy(whole, box))  # type: ignore[misc]
        here = common.within(part.box).slices
        values = part.units.inward(_enlarged(small, _factor(box), common.within(box)))
        np.copyto(pixels[here], values, where=inside[here][..., None])
        missing[here] &= ~inside[here]
    return missing


def _layout(holes: np.ndarray) -> Layout:
    touched, covered = _blocks(holes)
    cuts = [[*range(0, max(size - _CELL // 2 + 1, 1), _CELL), size] for size in touched.shape]
    deep = _deep(covered)
    vast = [box for box in _joined(deep) if _in_cells(box, cuts).area > _MOST_JOINED]
    groups = _joined([_in_cells(box, cuts) for box in deep if not any(box.overlap(each) for each in vast)])
    vast = _joined(vast + [group for group in groups if group.area > _MOST_JOINED])
    groups = [group for group in groups if group.area <= _MOST_JOINED]
    busy = np.logical_or.reduceat(np.logical_or.reduceat(touched, cuts[0][:-1]), cuts[1][:-1], axis=1)
    cells = [Box(cuts[0][i], cuts[1][j], cuts[0][i + 1], cuts[1][j + 1]) for i, j in np.argwhere(busy)]
    regions = []
    for cell in groups + [cell for cell in cells if not any(cell.overlap(group) for group in groups)]:
        if found := Box.around(touched[cell.slices]):
            core = _in_pixels(
                Box(*(edge + corner for edge, corner in zip(found, cell[:2] * 2, strict=True))), holes.shape
            )
            margin = MARGIN if covered[cell.grown(1, touched.shape).slices].any() else 32
            regions.append(Region(core, core.grown(margin, holes.shape)))
    return Layout(regions, _joined([_in_pixels(box, holes.shape).grown(2 * MARGIN, holes.shape) for box in vast]))


def _blocks(holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The blocks that hold some hole, and those that hold nothing else."""
    starts = np.arange(0, holes.shape[1], _BLOCK)
    touched, covered = np.zeros((2, -(-len(holes) // _BLOCK), len(starts)), bool)
    for row in range(len(touched)):
        if (band := holes[row * _BLOCK : (row + 1) * _BLOCK]).any():
            touched[row] = np.logical_or.reduceat(band.any(axis=0), starts)
            covered[row] = np.logical_and.reduceat(band.all(axis=0), starts)
    return touched, covered


def _deep(covered: np.ndarray) -> list[Box]:
    """Around each hole that is two blocks wide, in blocks."""
    if not covered.any():
        return []
    wide = ndimage.minimum_filter(covered, 2, mode="nearest")
    labels, _ = ndimage.label(ndimage.maximum_filter(wide, 3), np.ones((3, 3)))
    boxes = [Box(rows.start, columns.start, rows.stop, columns.stop) for rows, columns in ndimage.find_objects(labels)]
    return [box.grown(1, covered.shape) for box in boxes]


def _joined(boxes: list[Box]) -> list[Box]:
    """Boxes that do not overlap, each around some that did."""
    done: list[Box] = []
    for box in boxes:
        while met := [other for other in done if other.overlap(box)]:
            done = [other for other in done if other not in met]
            tops, lefts, bottoms, rights = zip(box, *met, strict=True)
            box = Box(min(tops), min(lefts), max(bottoms), max(rights))
        done.append(box)
    return done


def _in_cells(box: Box, cuts: list[list[int]]) -> Box:
    """Grown to the cells' edges."""
    first = (max(cut for cut in edges if cut <= edge) for edge, edges in zip(box[:2], cuts, strict=True))
    last = (min(cut for cut in edges if cut >= edge) for edge, edges in zip(box[2:], cuts, strict=True))
    return Box(*first, *last)


def _in_pixels(box: Box, shape: tuple[int, ...]) -> Box:
    return Box(*(edge * _BLOCK for edge in box)).grown(0, shape)


def _factor(box: Box) -> int:
    return max(2, math.ceil((box.area / _SMALL_COPY) ** 0.5))


def _small_copy(source: Source, box: Box) -> np.ndarray:
    """The means of the known pixels over squares, filled where there are none, in the picture's own units."""
    assert source.missing is not None
    factor, image, missing = _factor(box), source.image[box.slices], source.missing[box.slices]
    starts, sums, counts = np.arange(0, box.shape[1], factor), [], []
    for top in range(0, box.shape[0], factor):
        checkpoint()
        known = ~missing[top : top + factor, :, None]
        sums.append(np.add.reduceat(np.where(known, image[top : top + factor], 0).sum(axis=0, dtype=float), starts))
        counts.append(np.add.reduceat(known.sum(axis=0), starts))
    small = Source(np.array(sums) / np.maximum(counts, 1), gone := np.equal(counts, 0))
    return small.units.outward(steered_fill(small.units.inward(small.image), gone), small.image.dtype)


def _enlarged(small: np.ndarray, factor: int, box: Box) -> np.ndarray:
    """`box` of the full-size picture, by linear interpolation."""
    for first, last in ((box.top, box.bottom), (box.left, box.right)):
        at = np.clip((np.arange(first, last) + 0.5) / factor - 0.5, 0, len(small) - 1)
        below, share = at.astype(int), (at % 1)[:, None, None]
        small = (small[below] * (1 - share) + small[np.ceil(at).astype(int)] * share).swapaxes(0, 1)
    return small
