"""The two hot loops of the textured fill: finding a donor patch for each patch of a hole, and letting those vote.

Pictures are (H, W, D) float32, where D divides `LANES`, so that a lane always holds the same channel. The last channel
is the roughness. Patches are named by their top left corners.
"""

from typing import NamedTuple

import numpy as np

from tvstudio.jit.compiled import kernel
from tvstudio.jit.vector import LANES, broadcast, inlined, load, store, sum_lanes

PATCH = 8  #: The side of a patch.
_COHERENCE = np.float32(0.09)  # The discount on a donor, for each neighbouring patch whose own donor continues it.
_FIRST_REACH = 16  # The first radius of the random search about the best donor. It halves at each trial.
_WORST = np.float32(1e30)


class Target(NamedTuple):
    """The picture that is being filled."""

    values: np.ndarray
    weights: np.ndarray  #: The weight of each value when patches are compared.
    free: np.ndarray  #: (H, W): the pixels to fill.
    stride: int  #: Its patches lie on a grid, this many pixels apart.


class Donors(NamedTuple):
    """The picture that patches are copied from."""

    values: np.ndarray
    allowed: np.ndarray  #: Flags for the patches that may be used.
    corners: np.ndarray  #: Their flat indices in `allowed`.
    penalties: np.ndarray  #: The factor on the cost for each offset, as `offset_penalties` lays them out.
    halvings: int  #: How many times the picture had been halved when `penalties` were computed.
    likely: np.ndarray  #: (N, 2): the offsets of least penalty, best first.


class Matches(NamedTuple):
    """The best donor so far for each patch of the target's grid."""

    corners: np.ndarray  #: The donor's top left corner.
    costs: np.ndarray  #: The mean squared difference.
    shifts: np.ndarray  #: The mean difference in each channel.


@inlined
def _random(state: int) -> tuple[int, int]:
    """The next state of Lehmer's generator, and a number of 23 bits."""
    state = state * 48271 % 2147483647
    return state, state >> 8


@inlined
def _direction(k: int) -> tuple[int, int]:
    """The step (rows, columns) of direction `k`: up, left, down or right."""
    return (k - 1) * (1 - k % 2), (k - 2) * (k % 2)


@inlined
def _cost(
    values: np.ndarray, weights: np.ndarray, top: int, left: int, donor: np.ndarray, y: int, x: int,
    forgiven: np.float32, sums: np.ndarray,
) -> np.float32:  # fmt: skip
    """The weighted squared difference of two patches, less `forgiven` times the square of each channel's summed
    difference.

    Those sums are written to `sums`.
    """
    depth = values.shape[2]
    linear = squares = broadcast(np.float32(0))
    for row in range(PATCH):
        here, there = ((top + row) * values.shape[1] + left) * depth, ((y + row) * donor.shape[1] + x) * depth
        for k in range(0, PATCH * depth, LANES):
            difference = load(values, here + k) - load(donor, there + k)
            weighted = load(weights, here + k) * difference
            linear, squares = linear + weighted, squares + weighted * difference
    store(sums, 0, linear)
    cost = sum_lanes(squares)
    for channel in range(depth - 1):
        total = sums[channel]
        for k in range(channel + depth, LANES, depth):
            total += sums[k]
        sums[channel] = total
        cost -= forgiven * total * total
    return max(cost, np.float32(0))


@kernel
def search(
    target: Target, patches: np.ndarray, donors: Donors, matches: Matches, leeway: np.float32, draws: int,
    settled: np.float32, state: int,
) -> None:  # fmt: skip
    """One sweep of PatchMatch over `patches`, which are indices into the grid. `state` seeds it.

    Each patch tries its own donor, its neighbours', `draws` from anywhere or at a likely offset, and some ever nearer
    to its best. The fraction `leeway` of a difference in tone costs nothing. Unless `settled` is 0, each then paints
    the free pixels of less weight than that, and gives them that weight, so that the next patches continue it.
    """
    values, weights, free, stride = target
    donor, allowed, corners, penalties, halvings, likely = donors
    donor_corners, costs, shifts = matches
    (height, width, depth), (rows, columns) = values.shape, allowed.shape
    sums, around = np.empty(LANES, np.float32), np.empty((4, 2), np.int64)
    for patch in range(len(patches)):
        i, j = patches[patch, 0], patches[patch, 1]
        top, left, mass = i * stride, j * stride, np.float32(1e-6)
        for row in range(PATCH):
            for column in range(PATCH):
                mass += weights[top + row, left + column, 0]
        for k in range(4):
            down, along = _direction(k)
            a, b = min(max(i + down, 0), len(donor_corners) - 1), min(max(j + along, 0), donor_corners.shape[1] - 1)
            around[k, 0], around[k, 1] = donor_corners[a, b, 0] - down * stride, donor_corners[a, b, 1] - along * stride
        best, best_y, best_x, reach, trial, nudges = (
            _WORST,
            donor_corners[i, j, 0],
            donor_corners[i, j, 1],
            _FIRST_REACH,
            -1,
            0,
        )
        while nudges < 4:
            y, x = best_y, best_x
            if trial >= 4:
                state, first = _random(state)
                state, second = _random(state)
                if trial < 4 + draws and trial % 2:
                    rank = first % len(likely) * second >> 23
                    y, x = top + likely[rank, 0], left + likely[rank, 1]
                elif trial < 4 + draws:
                    y, x = divmod(corners[((first << 23) + second) % len(corners)], columns)
                elif reach:
                    y, x, reach = y + first % (2 * reach + 1) - reach, x + second % (2 * reach + 1) - reach, reach // 2
                else:
                    down, along = _direction(nudges)
                    y, x, nudges = y + down, x + along, nudges + 1
            elif trial >= 0:
                y, x = around[trial, 0], around[trial, 1]
            trial += 1
            if not (0 <= y < rows and 0 <= x < columns and allowed[y, x]) or (trial and y == best_y and x == best_x):
                continue
            cost, factor = _cost(values, weights, top, left, donor, y, x, leeway / mass, sums), np.float32(1)
            for k in range(4):
                if around[k, 0] == y and around[k, 1] == x:
                    factor -= _COHERENCE
            factor *= penalties[(y - top + height) >> halvings, (x - left + width) >> halvings]
            if cost * factor < best or best == _WORST:
                best, best_y, best_x, costs[i, j] = cost * factor, y, x, cost / mass
                for channel in range(depth - 1):
                    shifts[i, j, channel] = sums[channel] / mass
        donor_corners[i, j, 0], donor_corners[i, j, 1] = best_y, best_x
        for row in range(PATCH if settled else 0):
            for column in range(PATCH):
                y, x = top + row, left + column
                if free[y, x] and weights[y, x, 0] < settled:
                    for channel in range(depth - 1):
                        shift = leeway * shifts[i, j, channel]
                        values[y, x, channel] = donor[best_y + row, best_x + column, channel] + shift
                        weights[y, x, channel] = settled


@kernel
def vote(
    target: Target, patches: np.ndarray, donor: np.ndarray, matches: Matches, leeway: np.float32, trust: np.ndarray,
    window: np.ndarray,
) -> None:  # fmt: skip
    """Make each free pixel the mean of the shifted donors that cover it, weighted by `trust` times `window`."""
    values, _, free, stride = target
    donor_corners, _, shifts = matches
    totals = np.zeros(free.shape, np.float32)
    for patch in range(len(patches)):
        i, j = patches[patch, 0], patches[patch, 1]
        for row in range(PATCH):
            for column in range(PATCH):
                y, x = i * stride + row, j * stride + column
                if free[y, x]:
                    weight = trust[patch] * window[row] * window[column]
                    totals[y, x] += weight
                    fraction, v, u = (
                        weight / totals[y, x],
                        donor_corners[i, j, 0] + row,
                        donor_corners[i, j, 1] + column,
                    )
                    for channel in range(values.shape[2]):
                        value = donor[v, u, channel] + leeway * shifts[i, j, channel]
                        values[y, x, channel] += fraction * (value - values[y, x, channel])
