"""Filtering groups of similar patches, by shrinking their coefficients in a separable transform.

A stack holds a group's patches one after the other, as a flat float32 array. `blocks.py` and `rows.py` have the other
terms. The hard threshold works on wavelets and Wiener's gain on cosines, so that the second does not confirm the first
one's errors.
"""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.filters.patches import transforms
from tvstudio.filters.patches.blocks import HALO, REACH, SIDE, STRIDE, WIDTH, PatchBlock
from tvstudio.filters.patches.matching import GROUP, Groups
from tvstudio.filters.patches.rows import FIRST, add_rows, load_patch, load_rows, ring_offset, transform_rows
from tvstudio.filters.patches.transforms import from_cosines, from_haar, from_wavelets, to_cosines, to_haar, to_wavelets
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import (
    LANES,
    broadcast,
    clip,
    inlined,
    load,
    load_half,
    maximum,
    multiply_add,
    store,
    sum_lanes,
)
from tvstudio.operators.base import aligned

#: The hard threshold is a ramp of this width, relative to the threshold's power, so that rounding cannot flip it.
RAMP = 0.5
_AREA = SIDE * SIDE
STACK = GROUP * _AREA
SCRATCH = 2 * STACK + LANES  #: The stack, then the pilot's, and room to read a row beyond it.
# Where each table starts. The first three have an entry for each coefficient of a stack, the others of a patch.
_VARIANCE, _POWER, _BACK = 0, STACK, 2 * STACK
_LEFT, _RIGHT, _ABOVE, _BELOW, _MEAN, _WINDOW, _ACROSS, _BACK_ACROSS = range(3 * STACK, 3 * STACK + 8 * _AREA, _AREA)


class Rule(NamedTuple):
    """How one plane's groups are shrunk."""

    tables: np.ndarray
    level: np.float32  #: The mean variance, which the tables are relative to.
    own_weight: np.float32

    @classmethod
    def of(
        cls, variances: np.ndarray, is_wiener: bool, neighbours: float, own_weight: float, window: np.ndarray
    ) -> "Rule":
        """The rule for (slots, 8, 8) noise `variances`, which a group's gain multiplies.

        If `is_wiener`, the coefficients get Wiener's gain, for the pilot's power plus the fraction `neighbours` of that
        at each adjacent frequency. Otherwise those of less power than the noise are dropped. The group's mean is never
        shrunk, and its first patch counts `own_weight` times as much as the others.
        """
        transform, level = transforms.COSINE if is_wiener else transforms.WAVELET, variances.mean()
        slots, (rows, columns) = transforms.SLOT_SQUARES[:, None, None], np.indices((SIDE, SIDE))
        power = 1 / (slots * transform.squares[rows]) / (1 if is_wiener else RAMP * variances / level)
        power[0, 0, 0] = 0  # The mean says nothing of its neighbours.
        adjacent = neighbours * np.array([columns > 0, columns < SIDE - 1, rows > 0, rows < SIDE - 1])
        others = [rows + columns == 0, window[rows], transform.matrix.T, np.linalg.inv(transform.matrix).T * window]
        tables = variances / level, power, transform.back[rows] / slots, adjacent, others
        return cls(aligned(np.concatenate(tables).ravel(), np.float32), np.float32(level), np.float32(own_weight))


class PlaneJob(NamedTuple):
    """The arrays for filtering one plane of one block."""

    block: PatchBlock
    pattern: int  #: The groups to filter.
    gains: np.ndarray  #: The factor on the noise's variance, for each corner of the lattice in the padded plane.
    noisy: np.ndarray  #: This and the next three are padded planes.
    pilot: np.ndarray
    sums: np.ndarray  #: Gets the weighted patches.
    weights: np.ndarray  #: Gets their weights, at their corners.
    rows: np.ndarray  #: The row transforms of `noisy`, `pilot` and `sums`. Those of `sums` are zero before and after.
    scratch: np.ndarray


@lean_kernel
def threshold_groups(groups: Groups, count: int, rule: Rule, work: PlaneJob) -> None:
    _filter_groups(groups, count, rule, work, False)


@lean_kernel
def wiener_groups(groups: Groups, count: int, rule: Rule, work: PlaneJob) -> None:
    _filter_groups(groups, count, rule, work, True)


@inlined
def _filter_groups(groups: Any, count: int, rule: Any, work: Any, is_wiener: bool) -> None:
    stack, block, rows, lines = work.scratch, work.block, work.rows, (FIRST, FIRST)
    for n in range(count):
        first, last = groups.starts[n], groups.starts[n + 1]
        y, x = divmod(np.int64(groups.corners[first]), WIDTH)
        if not work.pattern >> ((y - HALO) // STRIDE % 2 * 2 + (x - HALO) // STRIDE % 2) & 1:
            continue
        if y + REACH + SIDE > lines[1]:
            lines = _move_on(work, rule.tables, lines, (y - REACH, y + REACH + SIDE), is_wiener)
        gain = rule.level * work.gains[(block.top + y) // STRIDE, (block.left + x) // STRIDE]
        if is_wiener:
            _gather(rows[1], groups, first, last, stack, STACK, is_wiener)
            _to_power(stack, rule.tables)
        _gather(rows[0], groups, first, last, stack, 0, is_wiener)
        weight = np.float32(1) / _shrink(stack, rule.tables, gain if is_wiener else np.float32(1) / gain, is_wiener)
        _scatter(stack, groups, first, last, np.sqrt(weight) if is_wiener else weight, rule, work, is_wiener)
    _move_on(work, rule.tables, lines, (lines[1], lines[1]), is_wiener)


@inlined
def _move_on(work: Any, tables: Any, old: Any, new: Any, is_wiener: bool) -> Any:
    """Advance the ring buffers from the `old` range of lines to the `new` one, which is returned."""
    add_rows(work.rows[2], work.block, old[0], new[0], tables[_BACK_ACROSS:], work.sums)
    transform_rows(work.noisy, work.block, old[1], new[1], tables[_ACROSS:], work.rows[0])
    if is_wiener:
        transform_rows(work.pilot, work.block, old[1], new[1], tables[_ACROSS:], work.rows[1])
    return new


@inlined
def _gather(rows: Any, groups: Any, first: Any, last: Any, stack: Any, start: int, is_wiener: bool) -> None:
    """Write the coefficients of a group's patches to `stack`. A blend is rare, so it is added up there."""
    slot = -1
    for e in range(first, last):
        patch, at = load_patch(rows, np.int64(groups.corners[e])), start + groups.slots[e] * _AREA
        patch, fraction = to_cosines(patch) if is_wiener else to_wavelets(patch), groups.fractions[e]
        if groups.slots[e] == slot:
            for row in range(SIDE):
                store(stack, at + row * SIDE, multiply_add(fraction, patch[row], load_half(stack, at + row * SIDE)))
        else:
            for row in range(SIDE):
                store(stack, at + row * SIDE, fraction * patch[row])
        slot = groups.slots[e]


@inlined
def _scatter(
    stack: Any, groups: Any, first: Any, last: Any, weight: Any, rule: Any, work: Any, is_wiener: bool
) -> None:
    window, sums = load_rows(rule.tables, _WINDOW, SIDE), work.rows[2]
    for e in range(first, last):
        patch, corner = load_rows(stack, groups.slots[e] * _AREA, SIDE), groups.corners[e]
        patch = from_cosines(patch) if is_wiener else from_wavelets(patch)
        fraction = (weight if e > first else rule.own_weight * weight) * groups.fractions[e]
        for row in range(SIDE):
            at = ring_offset(corner + row * WIDTH)
            store(sums, at, multiply_add(fraction * window[row], patch[row], load_half(sums, at)))
        y = corner // np.uint32(WIDTH)
        work.weights[np.uint64(work.block.top + y), np.uint64(work.block.left + corner - y * WIDTH)] += fraction


@inlined
def _across(stack: Any, at: int) -> Any:
    """Haar's transform across the sixteen slots, returned as four tuples of four."""
    a, b, c, d = (
        _four(stack, at),
        _four(stack, at + 4 * _AREA),
        _four(stack, at + 8 * _AREA),
        _four(stack, at + 12 * _AREA),
    )
    first = to_haar(a[0], b[0], c[0], d[0])
    return (
        (first[0], a[1], a[2], a[3]),
        (first[1], b[1], b[2], b[3]),
        (first[2], c[1], c[2], c[3]),
        (first[3], d[1], d[2], d[3]),
    )


@inlined
def _four(stack: Any, at: int) -> Any:
    return to_haar(load(stack, at), load(stack, at + _AREA), load(stack, at + 2 * _AREA), load(stack, at + 3 * _AREA))


@inlined
def _to_power(stack: Any, tables: Any) -> None:
    for part in range(0, _AREA, LANES):
        a, b, c, d = _across(stack, STACK + part)
        _store_power(stack, tables, part, a)
        _store_power(stack, tables, part + 4 * _AREA, b)
        _store_power(stack, tables, part + 8 * _AREA, c)
        _store_power(stack, tables, part + 12 * _AREA, d)


@inlined
def _store_power(stack: Any, tables: Any, start: int, values: Any) -> None:
    for k in range(4):
        at = start + k * _AREA
        store(stack, STACK + at, values[k] * values[k] * load(tables, _POWER + at))


@inlined
def _shrink(stack: Any, tables: Any, gain: Any, is_wiener: bool) -> Any:
    """Shrink a group in place, transforming there and back across the slots. Returns the relative variance that passes.

    For the threshold, `gain` is inverted.
    """
    passed = zero = broadcast(np.float32(0))
    for part in range(0, _AREA, LANES):
        a, b, c, d = _across(stack, part)
        a, passed = _shrunk_four(a, stack, tables, part, 0, gain, load(tables, _MEAN + part), passed, is_wiener)
        b, passed = _shrunk_four(b, stack, tables, part, 4, gain, zero, passed, is_wiener)
        c, passed = _shrunk_four(c, stack, tables, part, 8, gain, zero, passed, is_wiener)
        d, passed = _shrunk_four(d, stack, tables, part, 12, gain, zero, passed, is_wiener)
        first = from_haar(a[0], b[0], c[0], d[0])
        _store_four(stack, part, from_haar(first[0], a[1], a[2], a[3]))
        _store_four(stack, part + 4 * _AREA, from_haar(first[1], b[1], b[2], b[3]))
        _store_four(stack, part + 8 * _AREA, from_haar(first[2], c[1], c[2], c[3]))
        _store_four(stack, part + 12 * _AREA, from_haar(first[3], d[1], d[2], d[3]))
    return sum_lanes(passed)


@inlined
def _store_four(stack: Any, at: int, values: Any) -> None:
    for k in range(4):
        store(stack, at + k * _AREA, values[k])


@inlined
def _shrunk_four(
    values: Any, stack: Any, tables: Any, part: int, slot: int, gain: Any, least: Any, passed: Any, is_wiener: bool
) -> Any:
    """Shrink the coefficients of four slots. Of the first, at least the fraction `least` is kept."""
    at = part + slot * _AREA
    a, passed = _shrunk(
        values[0], maximum(_kept(values[0], stack, tables, part, at, gain, is_wiener), least), tables, at, passed
    )
    at += _AREA
    b, passed = _shrunk(values[1], _kept(values[1], stack, tables, part, at, gain, is_wiener), tables, at, passed)
    at += _AREA
    c, passed = _shrunk(values[2], _kept(values[2], stack, tables, part, at, gain, is_wiener), tables, at, passed)
    at += _AREA
    d, passed = _shrunk(values[3], _kept(values[3], stack, tables, part, at, gain, is_wiener), tables, at, passed)
    return (a, b, c, d), passed


@inlined
def _shrunk(value: Any, kept: Any, tables: Any, at: int, passed: Any) -> Any:
    return value * load(tables, _BACK + at) * kept, multiply_add(kept * load(tables, _VARIANCE + at), kept, passed)


@inlined
def _kept(value: Any, stack: Any, tables: Any, part: int, at: int, gain: Any, is_wiener: bool) -> Any:
    """The fraction of each coefficient that is kept: a ramp about the threshold, or Wiener's gain."""
    if not is_wiener:
        zero = broadcast(np.float32(0))
        ramp = multiply_add(gain, value * value * load(tables, _POWER + at), zero - (1 / RAMP - 0.5))
        return clip(ramp, zero, zero + 1)
    here = STACK + at
    power = multiply_add(load(tables, _LEFT + part), load(stack, here - 1), load(stack, here))
    power = multiply_add(load(tables, _RIGHT + part), load(stack, here + 1), power)
    power = multiply_add(load(tables, _ABOVE + part), load(stack, here - SIDE), power)
    power = multiply_add(load(tables, _BELOW + part), load(stack, here + SIDE), power)
    return power / multiply_add(gain, load(tables, _VARIANCE + at), power)
