"""The hot loops of the search for random impulses.

Planes are float32, flat, and mirrored by `BORDER` pixels all round, so a neighbour is a fixed step away. A kernel
skips the first and last rows, which it cannot reach; only the picture inside the border is valid.
"""

from collections.abc import Sequence

import numpy as np

from tvstudio.estimate.defects.impulses import SAME_VALUE
from tvstudio.jit.compiled import lean_kernel

BORDER = 4
_RUN = 1024  # Samples that are taken through several loops while they stay in the fastest cache.
_NEAR, _MID, _FAR = np.float32(0.8), np.float32(0.41), np.float32(0.135)  # A Gaussian of σ 1.5 beside a centre of 1.
# The weights, in a direction's roughness, of its errors nearby and of the difference between its two neighbours.
_ERROR_WEIGHT, _GAP_WEIGHT = np.float32(0.7), np.float32(0.15)
_COPIES = np.float32(0.03 / 8)  # The chance that a clean sample repeats a neighbour, as at a corner or a line's end.
_HALF = np.float32(0.5)
_STUDENT_PEAK = np.float32(0.385)  # Γ(4) / (√(7π) Γ(7/2)).
_LARGEST_SQUARE = np.float32(1e7)  # Keeps the density clear of float32's slow subnormal numbers.


def median(u: np.ndarray, stride: int) -> np.ndarray:
    """The median of each 3×3 square of a flat plane."""
    out = np.zeros_like(u)
    _median(u, stride, np.empty((3, len(u) - 2 * stride), u.dtype), out[stride + 1 :])
    return out


def mirror(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Mirror the border again, in place. `rows` and `columns` give the index that each row and column copies."""
    _mirror(planes.reshape(len(planes), len(rows), len(columns)), rows, columns)
    return planes


def neighbour_sum(x: np.ndarray, stride: int) -> np.ndarray:
    """A weighted sum over each 7×7 square, without its centre. `x` is not negative."""
    out = np.empty_like(x)
    _neighbour_sum(x, stride, np.empty(_RUN + 6, x.dtype), out)
    return out


def predict(
    f: np.ndarray, u: np.ndarray, weights: np.ndarray, steps: Sequence[int], stride: int, floor: float
) -> np.ndarray:
    """Predict `f` from opposite pairs of neighbours in `u`, weighted by how well each direction does nearby."""
    out, weight_sum = np.zeros_like(f), np.full(f.shape[1], 1e-30, np.float32)
    support = neighbour_sum(weights.sum(axis=0), stride) + np.float32(1e-3)
    errors, gaps = np.zeros((2, f.shape[1]), np.float32)
    for step in steps:
        _direction_errors(f, u, weights, step, errors, gaps)
        _add_direction(u, step, neighbour_sum(errors, stride), support, gaps, np.float32(floor), out, weight_sum)
    return np.divide(out, weight_sum, out=out)


def density(r: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The likelihood of each residual `r` for a clean sample, under Student's distribution of this `scale`."""
    out = np.empty_like(r)
    _density(r, scale, out)
    return out


def count_similar(f: np.ndarray, r: np.ndarray, fraction: float, steps: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """How many neighbours, and opposite pairs, differ from each sample by less than a `fraction` of its residual."""
    singles, pairs = np.zeros((2, *f.shape), np.uint8)
    for step in steps:
        _count_similar(f.ravel(), r.ravel(), np.float32(fraction), step, singles.ravel(), pairs.ravel())
    return singles, pairs


@lean_kernel
def clean_probability(
    likelihood: np.ndarray, known: np.ndarray, odds: np.float32, joint: bool, out: np.ndarray
) -> None:
    """Write each sample's probability of being clean to `out`.

    If `joint`, the worst channel decides for a whole pixel, with an allowance for there being several.
    """
    for start in range(0, out.shape[1], _RUN):
        for c in range(len(out)):
            target, present = out[c, start : start + _RUN], known[c, start:]
            first, last = (0, len(out)) if joint else (c, c + 1)
            for other in range(first, last):
                own = likelihood[other, start:]
                for k in range(len(target)):
                    target[k] = own[k] if other == first else min(target[k], own[k])
            scaled = odds / np.float32(last - first)
            for k in range(len(target)):
                target[k] = target[k] / (target[k] + scaled) * np.float32(present[k])


@lean_kernel
def others_residual(r: np.ndarray, weights: np.ndarray, prior: np.float32, out: np.ndarray, sums: np.ndarray) -> None:
    """The weighted mean residual of the other channels, shrunk by a `prior` weight. `sums` is two planes of zeros."""
    weighted, whole = sums[0], sums[1]
    for c in range(len(r)):
        own, weight = r[c], weights[c]
        for k in range(len(own)):
            weighted[k] += weight[k] * own[k]
            whole[k] += weight[k]
    for c in range(len(r)):
        own, weight, target = r[c], weights[c], out[c]
        for k in range(len(own)):
            target[k] = (weighted[k] - weight[k] * own[k]) / (whole[k] - weight[k] + prior)


@lean_kernel
def add_copy_likelihood(likelihood: np.ndarray, f: np.ndarray, u: np.ndarray, scale: np.ndarray, step: int) -> None:
    """Add to `likelihood` the chance that a sample repeats a neighbour `step` away."""
    target, own, scales, after = likelihood[step:], f[step:], scale[step:], u[2 * step :]
    for k in range(len(after)):
        sharpness = np.float32(2) / scales[k]
        target[k] += _COPIES * (_student(own[k] - u[k], sharpness) + _student(own[k] - after[k], sharpness))


@lean_kernel
def _direction_errors(
    f: np.ndarray, u: np.ndarray, weights: np.ndarray, step: int, errors: np.ndarray, gaps: np.ndarray
) -> None:
    """Add up, over the channels, the weighted error of a direction's mean and the gap between its ends."""
    for start in range(0, len(errors) - 2 * step, _RUN):
        stop = min(start + _RUN, len(errors) - 2 * step)
        error, gap = errors[start + step : stop + step], gaps[start + step :]
        for k in range(len(error)):
            error[k] = gap[k] = 0
        for c in range(len(f)):
            before, after, own, weight = (
                u[c, start:],
                u[c, start + 2 * step :],
                f[c, start + step :],
                weights[c, start + step :],
            )
            for k in range(len(error)):
                error[k] += weight[k] * abs(own[k] - _HALF * (before[k] + after[k]))
            for k in range(len(error)):
                gap[k] += abs(before[k] - after[k])


@lean_kernel
def _add_direction(
    u: np.ndarray,
    step: int,
    roughness: np.ndarray,
    support: np.ndarray,
    gaps: np.ndarray,
    floor: np.float32,
    out: np.ndarray,
    weight_sum: np.ndarray,
) -> None:
    """Add one direction's prediction to `out`, with a weight that falls as (roughness / support)⁻⁵. `roughness` is
    overwritten with that weight.
    """
    per_channel, weight = _GAP_WEIGHT / np.float32(len(u)), roughness[step:]
    for k in range(len(roughness)):
        smoothness = floor / (_ERROR_WEIGHT * roughness[k] / support[k] + per_channel * gaps[k] + floor)
        roughness[k] = smoothness * smoothness * smoothness * smoothness * smoothness
        weight_sum[k] += roughness[k]
    for c in range(len(u)):
        before, after, target = u[c], u[c, 2 * step :], out[c, step:]
        for k in range(len(after)):
            target[k] += weight[k] * _HALF * (before[k] + after[k])


@lean_kernel
def _density(r: np.ndarray, scale: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(r)):
        out[k] = _student(r[k], np.float32(1) / scale[k])


@lean_kernel
def _student(r: np.float32, sharpness: np.float32) -> np.float32:
    """Student's density with seven degrees of freedom."""
    z = r * sharpness
    fall = np.float32(1) / (np.float32(1) + np.minimum(z * z, _LARGEST_SQUARE) * np.float32(1 / 7))
    return _STUDENT_PEAK * sharpness * (fall * fall) * (fall * fall)


@lean_kernel
def _median(u: np.ndarray, stride: int, columns: np.ndarray, out: np.ndarray) -> None:
    """Write the median of each 3×3 square to `out`, found from the square's three sorted columns."""
    level, below, low, middle, high = u[stride:], u[2 * stride :], columns[0], columns[1], columns[2]
    for k in range(len(below)):
        low[k], high[k] = min(u[k], level[k], below[k]), max(u[k], level[k], below[k])
        middle[k] = _middle(u[k], level[k], below[k])
    for k in range(len(below) - 2):
        least, most = max(low[k], low[k + 1], low[k + 2]), min(high[k], high[k + 1], high[k + 2])
        out[k] = _middle(least, _middle(middle[k], middle[k + 1], middle[k + 2]), most)


@lean_kernel
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@lean_kernel
def _neighbour_sum(x: np.ndarray, stride: int, line: np.ndarray, out: np.ndarray) -> None:
    edge = 3 * stride + 3
    for k in range(edge):
        out[k] = out[len(out) - 1 - k] = 0
    for start in range(edge, len(x) - edge, _RUN):
        target, own = out[start : min(start + _RUN, len(x) - edge)], x[start:]
        _smooth(x[start - edge :], stride, line[: len(target) + 6])
        _smooth(line, 1, target)
        for k in range(len(target)):
            target[k] = max(target[k] - own[k], np.float32(0))


@lean_kernel
def _smooth(x: np.ndarray, step: int, out: np.ndarray) -> None:
    a, b, c, d, e, f, g = x, x[step:], x[2 * step :], x[3 * step :], x[4 * step :], x[5 * step :], x[6 * step :]
    for k in range(len(out)):
        out[k] = d[k] + _NEAR * (c[k] + e[k]) + _MID * (b[k] + f[k]) + _FAR * (a[k] + g[k])


@lean_kernel
def _count_similar(
    f: np.ndarray, r: np.ndarray, fraction: np.float32, step: int, singles: np.ndarray, pairs: np.ndarray
) -> None:
    own, after, residual, single, pair = f[step:], f[2 * step :], r[step:], singles[step:], pairs[step:]
    for k in range(len(after)):
        reach = fraction * abs(residual[k]) - np.float32(SAME_VALUE)
        first, second = np.uint8(abs(own[k] - f[k]) < reach), np.uint8(abs(own[k] - after[k]) < reach)
        single[k] += first + second
        pair[k] += first & second


@lean_kernel
def _mirror(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    for plane in planes:
        for i in range(BORDER, len(rows) - BORDER):
            for j in range(-BORDER, BORDER):
                plane[i, j] = plane[i, columns[j]]
        for i in range(-BORDER, BORDER):
            for j in range(len(columns)):
                plane[i, j] = plane[rows[i], j]
