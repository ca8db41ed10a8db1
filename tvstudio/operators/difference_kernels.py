"""The passes of `Differences`: the map, its adjoint, and the dual steps of two solvers fused with them.

A picture is (channels, depth, height, width) inside a halo that wraps, so that every tap is a fixed flat offset. A
field is (components, channels, depth, height, width), without one. Each kernel does the planes `start` to `stop`, a
row at a time, through `rows`: scratch with one line of whole vectors for each component and channel, and then one
spare component.
"""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import (
    LANES,
    broadcast,
    inlined,
    load,
    load_masked,
    maximum,
    sqrt,
    store,
    store_masked,
)


class Taps(NamedTuple):
    """Each component as a sum of up to four shifted copies of the picture."""

    counts: np.ndarray  #: (components,)
    offsets: np.ndarray  #: (components, 4), in the haloed picture.
    factors: np.ndarray  #: (components, 4)
    strides: np.ndarray  #: In the haloed picture: the first sample, then a channel, a plane and a row.
    exists_at_row: np.ndarray  #: (components, depth, height): 1 where the component exists, else 0.
    exists_at_column: np.ndarray  #: (components, width in whole vectors), likewise.


@lean_kernel
def forward(u: Any, p: Any, taps: Taps, rows: Any, start: int, stop: int) -> None:
    components, channels, _, height, width = p.shape
    for z in range(start, stop):
        for y in range(height):
            _gather(u, taps, rows, z, y)
            for k in range(components):
                for c in range(channels):
                    line, target = rows[k, c], p[k, c, z, y]
                    for x in range(0, width, LANES):
                        _write(target, x, load(line, x) * _exists(taps, k, z, y, x))


@lean_kernel
def adjoint(p: Any, out: Any, taps: Taps, rows: Any, start: int, stop: int) -> None:
    """Add `Dᵀp` to `out`. It reaches one plane beyond its own on either side."""
    components, channels, _, height, width = p.shape
    for z in range(start, stop):
        for y in range(height):
            for k in range(components):
                for c in range(channels):
                    line, source = rows[k, c], p[k, c, z, y]
                    for x in range(0, width, LANES):
                        store(line, x, _read(source, x) * _exists(taps, k, z, y, x))
            _scatter(rows, taps, out, z, y)


@lean_kernel
def ascend(u: Any, p: Any, ends: Any, numbers: Any, taps: Taps, rows: Any, start: int, stop: int) -> None:
    """Chambolle–Pock: move `p` by α times the way to the dual prox of `p + σDu`.

    `numbers` holds σ, α and 1 + σ·huber. Components share a norm from one of `ends` to the next.
    """
    channels, height, width = p.shape[1], p.shape[3], p.shape[4]
    sigma, alpha, least = numbers[0], numbers[1], broadcast(numbers[2])
    zero = broadcast(p.dtype.type(0))
    for z in range(start, stop):
        for y in range(height):
            _gather(u, taps, rows, z, y)
            for group in range(len(ends) - 1):
                for x in range(0, width, LANES):
                    squares = zero
                    for k in range(ends[group], ends[group + 1]):
                        for c in range(channels):
                            trial = (_read(p[k, c, z, y], x) + sigma * load(rows[k, c], x)) * _exists(taps, k, z, y, x)
                            store(rows[k, c], x, trial)
                            squares = squares + trial * trial
                    scale = 1 / maximum(sqrt(squares), least)
                    for k in range(ends[group], ends[group + 1]):
                        for c in range(channels):
                            old = _read(p[k, c, z, y], x)
                            _write(p[k, c, z, y], x, old + alpha * (load(rows[k, c], x) * scale - old))


@lean_kernel
def update_split(
    u: Any, t: Any, p: Any, out: Any, ends: Any, radii: Any, numbers: Any, taps: Taps, rows: Any, start: int, stop: int
) -> None:
    """ADMM's step on the split `z = Du`, which also adds `Dᵀ(ρz − p)` to `out`, reaching as far as `adjoint`.

    The state is `t = p + ρz` alone, since `p` is its dual prox. It becomes `p + keep·(t − p) + pull·Du`. `numbers`
    holds `keep`, `pull`, and 1 + ρ·huber before and after. `p` is written too, unless it is empty. A difference that
    does not exist is free: its dual is zero. `radii` (depth, height, width) bounds the length of the dual at each
    voxel; if it is empty, the bound is 1.
    """
    channels, height, width = t.shape[1], t.shape[3], t.shape[4]
    keep, pull, least_before, least = numbers[0], numbers[1], broadcast(numbers[2]), broadcast(numbers[3])
    scales = rows[len(t), 0]
    for z in range(start, stop):
        for y in range(height):
            _gather(u, taps, rows, z, y)
            for group in range(len(ends) - 1):
                _dual_scales(t, taps, ends[group], ends[group + 1], radii, least_before, z, y, scales)
                for k in range(ends[group], ends[group + 1]):
                    in_row, in_column = taps.exists_at_row[k, z, y], taps.exists_at_column[k]
                    for c in range(channels):
                        state, line = t[k, c, z, y], rows[k, c]
                        for x in range(0, width, LANES):
                            old = _read(state, x)
                            dual = old * (load(in_column, x) * in_row) * load(scales, x)
                            _write(state, x, dual + keep * (old - dual) + pull * load(line, x))
                _dual_scales(t, taps, ends[group], ends[group + 1], radii, least, z, y, scales)
                for k in range(ends[group], ends[group + 1]):
                    in_row, in_column = taps.exists_at_row[k, z, y], taps.exists_at_column[k]
                    for c in range(channels):
                        state, line = t[k, c, z, y], rows[k, c]
                        duals = p[k, c, z, y] if len(p) else state[:0]
                        for x in range(0, width, LANES):
                            new = _read(state, x)
                            dual = new * (load(in_column, x) * in_row) * load(scales, x)
                            store(line, x, new - dual - dual)
                            if len(duals):
                                _write(duals, x, dual)
            _scatter(rows, taps, out, z, y)


@inlined
def _dual_scales(t: Any, taps: Any, first: int, last: int, radii: Any, least: Any, z: int, y: int, scales: Any) -> None:
    """What the dual prox multiplies a row of the components `first` to `last` by."""
    width, zero = t.shape[4], broadcast(t.dtype.type(0))
    for x in range(0, width, LANES):
        store(scales, x, zero)
    for k in range(first, last):
        in_row, in_column = taps.exists_at_row[k, z, y], taps.exists_at_column[k]
        for c in range(t.shape[1]):
            state = t[k, c, z, y]
            for x in range(0, width, LANES):
                held = _read(state, x)
                store(scales, x, load(scales, x) + held * held * (load(in_column, x) * in_row))
    if len(radii):
        row = radii[z, y]
        for x in range(0, width, LANES):
            radius = load_masked(row, x, width - x, least)
            store(scales, x, radius / maximum(sqrt(load(scales, x)), radius))
    else:
        for x in range(0, width, LANES):
            store(scales, x, 1 / maximum(sqrt(load(scales, x)), least))


@lean_kernel
def _gather(u: Any, taps: Taps, rows: Any, z: int, y: int) -> None:
    """One row of every component, whether it exists or not."""
    for k in range(len(taps.counts)):
        count, offsets, factors = taps.counts[k], taps.offsets[k], taps.factors[k]
        for c in range(rows.shape[1]):
            line, first = rows[k, c], _first(taps, c, z, y)
            i0, i1, i2, i3 = first + offsets[0], first + offsets[1], first + offsets[2], first + offsets[3]
            f0, f1, f2, f3 = factors[0], factors[1], factors[2], factors[3]
            for x in range(0, len(line), LANES):
                value = f0 * load(u, i0 + x) + f1 * load(u, i1 + x)
                if count > 2:
                    value = value + (f2 * load(u, i2 + x) + f3 * load(u, i3 + x))
                store(line, x, value)


@lean_kernel
def _scatter(rows: Any, taps: Taps, out: Any, z: int, y: int) -> None:
    for k in range(len(taps.counts)):
        for c in range(rows.shape[1]):
            line = rows[k, c]
            for tap in range(taps.counts[k]):
                at, factor = _first(taps, c, z, y) + taps.offsets[k, tap], taps.factors[k, tap]
                for x in range(0, len(line), LANES):
                    store(out, at + x, load(out, at + x) + factor * load(line, x))


@inlined
def _first(taps: Any, c: int, z: int, y: int) -> int:
    return int(taps.strides[0] + c * taps.strides[1] + z * taps.strides[2] + y * taps.strides[3])


@inlined
def _exists(taps: Any, k: int, z: int, y: int, x: int) -> Any:
    return load(taps.exists_at_column[k], x) * taps.exists_at_row[k, z, y]


@inlined
def _read(row: Any, x: int) -> Any:
    """A vector of `row`, with zeros beyond its end."""
    if x + LANES <= len(row):
        return load(row, x)
    return load_masked(row, x, len(row) - x, broadcast(row.dtype.type(0)))


@inlined
def _write(row: Any, x: int, value: Any) -> None:
    if x + LANES <= len(row):
        store(row, x, value)
    else:
        store_masked(row, x, len(row) - x, value)
