"""Block matching: grouping each patch of a block with those most like it. `blocks.py` defines the terms.

A group has `GROUP` slots, in order of distance. A plain sort would make the result jump by several levels whenever
rounding swaps two nearly equal distances. So where distances nearly tie, a slot holds a blend of those patches, and the
groups are a continuous function of the picture.

The cells of a row are searched together, one in each vector lane, and without a branch. For that the pixels are first
deinterleaved by their column within a cell. Distances are summed over squares of 4×4, each of which serves four
patches.
"""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.filters.patches.blocks import HALO, MOST_COLUMNS, MOST_HEIGHT, MOST_ROWS, SIDE, STRIDE, WIDTH, PatchBlock
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, broadcast, inlined, load, maximum, minimum, multiply_add, sqrt, store, tagged
from tvstudio.operators.base import zeros

GROUP = 16
# Both are in units of the noise's σ. Wider blending is steadier, but slower.
TIE = 6e-3  #: Euclidean distances that differ by less than this are blended.
STEP_PENALTY = 5e-4  #: Each step counts as so much more distant than the one before, which separates equal patches.
BATCH = 4  #: The number of steps is a multiple of this.
# The candidates that are kept, besides the patch itself. The spare ones may be blended into the last slots.
_KEPT = GROUP + 1
_MOST_STEPS = 512  # A distance carries its step's number in its last bits.
_CELLS = LANES + 2 * HALO // SIDE  # The number of cells in a row of deinterleaved pixels.
_LINE = SIDE * _CELLS
_SUMS = (_MOST_STEPS + 1) * LANES
# The relative precision of a distance. With less noise than that, patches that tie may be far from alike.
_RESOLUTION = np.float32(1e-6)
_NEAR, _FAR = 1e-20, 1e30  # Every distance lies between these two.


class Groups(NamedTuple):
    """The groups of one block.

    Entry `e` puts the patch at `corners[e]` into the slot `slots[e]`, and the `fractions` of one slot add up to 1.
    """

    starts: np.ndarray  #: Group `n` has the entries from `starts[n]` to `starts[n + 1]`. The first is its own patch.
    slots: np.ndarray
    corners: np.ndarray
    fractions: np.ndarray

    @classmethod
    def allocate(cls) -> "Groups":
        """Arrays that are large enough for any block. Only the part that is written takes memory."""
        most = 4 * MOST_ROWS * MOST_COLUMNS
        entries = (np.empty(most * GROUP * _KEPT, dtype) for dtype in (np.uint8, np.uint32, np.float32))
        return cls(np.zeros(most + 1, np.uint64), *entries)


class SearchSteps(NamedTuple):
    """The steps from a patch to its candidates, and how the distance at each step is weighted."""

    moves: np.ndarray  #: For each step, the offset from the patch's corner to the candidate's.
    #: (steps, 8): among the deinterleaved pixels, the offset from a cell to where each of its columns moves.
    deinterleaved: np.ndarray
    factors: np.ndarray  #: For each step, a factor on the squared distance.
    penalties: np.ndarray  #: For each step, a number that is added to the distance.
    tie: np.float32

    @classmethod
    def of(cls, steps: np.ndarray, sigma: float, locality: float) -> "SearchSteps":
        """The search over `steps`, given as (rows, columns).

        Each step's distance counts a fraction `locality` more than the one before.
        """
        order, (cells, columns) = np.arange(len(steps)), np.divmod(np.arange(SIDE) + steps[:, 1:], SIDE)
        return cls(
            steps @ [WIDTH, 1], steps[:, :1] * _LINE + columns * _CELLS + cells,
            ((1 + locality * order) ** 2).astype(np.float32), (_NEAR + STEP_PENALTY * sigma * order).astype(np.float32),
            np.float32(TIE * sigma),
        )  # fmt: skip


class Scratch(NamedTuple):
    """One thread's working arrays for the search."""

    deinterleaved: np.ndarray  #: The block's pixels by row, then by column within a cell, then by cell.
    #: The squared differences of two rows of squares, the left and the right one of each cell, by step.
    sums: np.ndarray
    distances: np.ndarray  #: The distance at each step.
    nearest: np.ndarray  #: The least distances in order, each with its step's number.
    costs: np.ndarray  #: The least distances of one lane.
    corners: np.ndarray

    @classmethod
    def allocate(cls) -> "Scratch":
        sizes = MOST_HEIGHT * _LINE, 4 * _SUMS, _SUMS, _KEPT * LANES, _KEPT + 1
        return cls._make([*(zeros((size,), np.float32) for size in sizes), np.zeros(_KEPT, np.uint32)])


@lean_kernel
def match(guide: Any, block: PatchBlock, pattern: int, search: SearchSteps, scratch: Scratch, groups: Groups) -> int:
    """Write a group for each corner of the `pattern`, matching on the padded plane `guide`, and return the number of
    groups.
    """
    for y in range((block.rows + 1) * SIDE + 2 * HALO - STRIDE):
        row, line = guide[block.top + y, block.left :], scratch.deinterleaved[y * _LINE :]
        for cell in range(block.columns + 1 + _CELLS - LANES):
            for x in range(SIDE):
                line[np.uint64(x * _CELLS + cell)] = row[np.uint64(cell * SIDE + x)]
    count = 0
    for r in range(2 * block.rows + 1):
        lower, upper = 2 * (r % 2) * _SUMS, 2 * (1 - r % 2) * _SUMS
        for half in range(2):
            _sum_squares(
                scratch, (HALO + STRIDE * r) * _LINE + HALO // SIDE, half * STRIDE, search, lower + half * _SUMS
            )
        for half in range(2 if r else 0):
            if pattern >> (2 * (1 - r % 2) + half) & 1:
                _select(scratch, upper, lower, half, search)
                for cell in range(block.columns):
                    corner = (HALO + STRIDE * (r - 1)) * WIDTH + HALO + cell * SIDE + half * STRIDE
                    _fill_slots(scratch, cell, corner, search, groups, count)
                    count += 1
    return count


@lean_kernel
def _sum_squares(scratch: Scratch, start: int, column: int, search: SearchSteps, target: int) -> None:
    """The squared differences in the square at this `column` of each cell, for every step."""
    deinterleaved, own = scratch.deinterleaved, start + column * _CELLS
    a, b, c, d = (
        _down(deinterleaved, own),
        _down(deinterleaved, own + _CELLS),
        _down(deinterleaved, own + 2 * _CELLS),
        _down(deinterleaved, own + 3 * _CELLS),
    )
    for s in range(len(search.moves)):
        moved = search.deinterleaved[s, column:]
        left = _squares(a, _down(deinterleaved, start + moved[0])) + _squares(b, _down(deinterleaved, start + moved[1]))
        right = _squares(c, _down(deinterleaved, start + moved[2])) + _squares(
            d, _down(deinterleaved, start + moved[3])
        )
        store(scratch.sums, target + s * LANES, left + right)


@inlined
def _down(deinterleaved: Any, at: int) -> Any:
    return (
        load(deinterleaved, at),
        load(deinterleaved, at + _LINE),
        load(deinterleaved, at + 2 * _LINE),
        load(deinterleaved, at + 3 * _LINE),
    )


@inlined
def _squares(own: Any, other: Any) -> Any:
    a, b, c, d = own[0] - other[0], own[1] - other[1], own[2] - other[2], own[3] - other[3]
    return multiply_add(d, d, multiply_add(c, c, multiply_add(b, b, a * a)))


@lean_kernel
def _select(scratch: Scratch, upper: int, lower: int, half: int, search: SearchSteps) -> None:
    """Keep each lane's least distances in order, by insertion without a branch.

    Each distance sinks through the list, and leaves the lesser one at every position.
    """
    nearest = scratch.nearest
    for at in range(0, _KEPT * LANES, LANES):
        store(nearest, at, broadcast(np.float32(_FAR)))
    for s in range(0, len(search.moves), BATCH):
        a, b = _distance(scratch, upper, lower, half, search, s), _distance(scratch, upper, lower, half, search, s + 1)
        c, d = (
            _distance(scratch, upper, lower, half, search, s + 2),
            _distance(scratch, upper, lower, half, search, s + 3),
        )
        for at in range(0, _KEPT * LANES, LANES):
            least = load(nearest, at)
            least, a = minimum(least, a), maximum(least, a)
            least, b = minimum(least, b), maximum(least, b)
            least, c = minimum(least, c), maximum(least, c)
            least, d = minimum(least, d), maximum(least, d)
            store(nearest, at, least)


@inlined
def _distance(scratch: Any, upper: int, lower: int, half: int, search: Any, s: int) -> Any:
    """The distances at step `s`, tagged with `s`.

    A patch in the right half of a cell takes its right squares from the next cell, which is the next lane.
    """
    sums, left, right = scratch.sums, s * LANES + half * _SUMS, s * LANES + (1 - half) * _SUMS + half
    square = (load(sums, upper + left) + load(sums, upper + right)) + (
        load(sums, lower + left) + load(sums, lower + right)
    )
    distance = sqrt(square * search.factors[np.uint64(s)]) + search.penalties[np.uint64(s)]
    store(scratch.distances, s * LANES, distance)
    return tagged(distance, _MOST_STEPS, s)


@lean_kernel
def _fill_slots(scratch: Scratch, lane: int, corner: int, search: SearchSteps, groups: Groups, n: int) -> None:
    """Write the entries of group `n`.

    A candidate's fraction of a slot falls linearly with the difference between its distance and the slot's own.
    """
    costs, corners, end = scratch.costs, scratch.corners, np.int64(groups.starts[n])
    for k in range(_KEPT):  # The tags have blurred the order a little.
        s = np.float32(scratch.nearest[np.uint64(k * LANES + lane)]).view(np.uint32) % np.uint32(_MOST_STEPS)
        cost, position = scratch.distances[np.uint64(s * LANES + lane)], k
        while position and costs[position - 1] > cost:
            costs[position], corners[position] = costs[position - 1], corners[position - 1]
            position -= 1
        costs[position], corners[position] = cost, corner + search.moves[s]
    end = _enter(groups, end, 0, corner, np.float32(1))
    for k in range(GROUP - 1):
        first, last, tie = k, k + 1, search.tie - _RESOLUTION * costs[k]
        while first and costs[k] - costs[first - 1] < tie:
            first -= 1
        while last < _KEPT and costs[last] - costs[k] < tie:
            last += 1
        if last == first + 1:
            end = _enter(groups, end, k + 1, corners[k], np.float32(1))
            continue
        whole = np.float32(0)
        for other in range(first, last):
            whole += tie - abs(costs[other] - costs[k])
        for other in range(first, last):
            end = _enter(groups, end, k + 1, corners[other], (tie - abs(costs[other] - costs[k])) / whole)
    groups.starts[n + 1] = end


@inlined
def _enter(groups: Any, end: int, slot: int, corner: int, fraction: Any) -> int:
    at = np.uint64(end)
    groups.slots[at], groups.corners[at], groups.fractions[at] = slot, corner, fraction
    return end + 1
