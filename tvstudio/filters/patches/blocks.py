"""Where the patch filter takes its patches, and the blocks in which it works.

Patches are 8×8, with their corners on a lattice of 4 pixels. A cell is 8×8 pixels, so it holds four such corners, and
a pattern says which of them get a group. A block is a rectangle of cells, small enough to stay in the cache, with a
halo in which similar patches are sought. Within it, a patch is named by its corner: `row · WIDTH + column`, counted
from the halo's top left. Nothing checks bounds.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tvstudio.jit.vector import LANES

SIDE, STRIDE = 8, 4
REACH = 13  #: How far similar patches are sought, in pixels.
HALO = 2 * SIDE
PAD = 2 * HALO  #: The padding that a plane needs all round, so that every block lies inside it.
#: Bit `2·row + column` stands for that corner of a cell.
CHEQUERED, ONE_CORNER = 0b1001, 0b0001
#: The most columns of cells in a block. Each has a vector lane, and the last one's patches reach into one more.
MOST_COLUMNS = LANES - 1
MOST_ROWS = 36
#: The stride of a block's rows. The two extra pixels keep rows from sharing the sets of the cache.
WIDTH = (LANES + 4) * SIDE + 2
MOST_HEIGHT = (MOST_ROWS + 1) * SIDE + 2 * HALO


class PatchBlock(NamedTuple):
    """A rectangle of cells that one thread filters at a time."""

    top: int  #: The first row of its halo, in the padded plane.
    left: int
    rows: int  #: The number of rows of cells.
    columns: int


def blocks_over(shape: tuple[int, ...], phase: np.ndarray) -> list[list[PatchBlock]]:
    """The blocks that cover a plane of `shape`, whose first pixel lies `phase` past a cell's corner.

    They come in sets, within which no block overlaps another.
    """
    firsts = (-STRIDE - (phase - STRIDE) % SIDE).tolist()
    down, along = (-((first - size) // SIDE) for first, size in zip(firsts, shape, strict=True))
    bands = -(-down // MOST_ROWS)
    cuts = [down * k // bands for k in range(bands + 1)], [*range(0, along, MOST_COLUMNS), along]
    rows, columns = (
        [(PAD + first - HALO + SIDE * start, stop - start) for start, stop in itertools.pairwise(each)]
        for first, each in zip(firsts, cuts, strict=True)
    )
    return [
        [PatchBlock(top, left, height, width) for left, width in columns[j::2] for top, height in rows[i::2]]
        for i, j in itertools.product(range(2), repeat=2)
    ]
