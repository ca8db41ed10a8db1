"""Converting a block to and from the row transforms from which its patches are gathered.

A row of eight pixels lies in many patches, so it is transformed once: a block's `rows` hold, for each corner, the eight
coefficients of the row that starts there. They are a ring buffer, which holds only the lines within reach of the groups
in hand, and so stays in the cache.
"""

from typing import Any

import numpy as np

from tvstudio.filters.patches.blocks import HALO, PAD, REACH, SIDE, STRIDE, WIDTH, PatchBlock
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import (
    LANES,
    broadcast,
    inlined,
    load,
    load_half,
    load_masked,
    multiply_add,
    store,
    store_masked,
)

FIRST = HALO - REACH  #: The first line and column that a patch can have.
_RING = 8192  # The corners in the ring buffer: a power of two, and more than those of `2 · (REACH + SIDE)` lines.
ROWS = _RING * SIDE


@inlined
def ring_offset(corner: Any) -> Any:
    """The index at which a corner's coefficients start in `rows`."""
    return (np.int64(corner) & (_RING - 1)) * SIDE


@lean_kernel
def transform_rows(plane: Any, block: PatchBlock, start: int, stop: int, transposed: Any, rows: Any) -> None:
    """Fill in the block's lines `start` to `stop` from a padded plane, given the transposed matrix of the transform."""
    basis = load_rows(transposed, 0, SIDE)
    for y in range(start, stop):
        line = plane[block.top + y, block.left :]
        for x in range(FIRST, _last_column(block) + 1):
            store(rows, ring_offset(y * WIDTH + x), _combination(line, x, basis))


@lean_kernel
def add_rows(rows: Any, block: PatchBlock, start: int, stop: int, inverse: Any, plane: Any) -> None:
    """Transform those lines' rows back, add each to the padded plane where it starts, and leave zeros in its place.

    Rows that start eight pixels apart do not overlap, so they are taken in turn: each write then waits for no other.
    """
    basis, zero = load_rows(inverse, 0, SIDE), load_half(inverse, 0) * 0
    for y in range(start, stop):
        line = plane[block.top + y, block.left :]
        for phase in range(SIDE):
            for x in range(FIRST + phase, _last_column(block) + 1, SIDE):
                at = ring_offset(y * WIDTH + x)
                store(line, x, load_half(line, x) + _combination(rows, at, basis))
                store(rows, at, zero)


@inlined
def load_patch(rows: Any, corner: Any) -> Any:
    return (
        load_half(rows, ring_offset(corner)), load_half(rows, ring_offset(corner + WIDTH)),
        load_half(rows, ring_offset(corner + 2 * WIDTH)), load_half(rows, ring_offset(corner + 3 * WIDTH)),
        load_half(rows, ring_offset(corner + 4 * WIDTH)), load_half(rows, ring_offset(corner + 5 * WIDTH)),
        load_half(rows, ring_offset(corner + 6 * WIDTH)), load_half(rows, ring_offset(corner + 7 * WIDTH)),
    )  # fmt: skip


@lean_kernel
def divide(sums: Any, weights: Any, window: Any, line: Any, out: Any, start: int, stop: int) -> None:
    """Write rows `start` to `stop` of the weighted mean to `out`, without the padding.

    `weights` lie at the corners of windows.
    """
    width, one = out.shape[1], broadcast(np.float32(1))
    for y in range(start, stop):
        for x in range(PAD - SIDE, PAD + width, LANES):
            total = broadcast(np.float32(0))
            for k in range(SIDE):
                total = multiply_add(window[k], load(weights[PAD + y - k], x), total)
            store(line, x, total)
        for x in range(PAD, PAD + width, LANES):
            total, count = broadcast(np.float32(0)), PAD + width - x
            for k in range(SIDE):
                total = multiply_add(window[k], load_masked(line, x - k, count, one), total)
            store_masked(out[y], x - PAD, count, load(sums[PAD + y], x) / total)


@inlined
def load_rows(values: Any, start: int, stride: int) -> Any:
    """Load eight rows of eight values, `stride` apart, as vectors."""
    return (
        load_half(values, start), load_half(values, start + stride),
        load_half(values, start + 2 * stride), load_half(values, start + 3 * stride),
        load_half(values, start + 4 * stride), load_half(values, start + 5 * stride),
        load_half(values, start + 6 * stride), load_half(values, start + 7 * stride),
    )  # fmt: skip


@inlined
def _last_column(block: Any) -> int:
    return int(HALO + block.columns * SIDE - STRIDE + REACH)


@inlined
def _combination(factors: Any, start: int, vectors: Any) -> Any:
    """The sum of eight `vectors`, each times one of the `factors` from `start` on."""
    result = factors[np.uint64(start)] * vectors[0]
    for k in range(1, SIDE):
        result = multiply_add(factors[np.uint64(start + k)], vectors[k], result)
    return result
