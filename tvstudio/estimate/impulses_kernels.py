"""The hot loops of the search for random impulses.

Planes are float32, flat, and mirrored by `BORDER` pixels all round, so a neighbour is a fixed step away. Each
kernel leaves the first and last rows that it cannot reach at zero; only the picture inside the border is valid.
"""

import numpy as np

from tvstudio.operators.compiled import kernel

BORDER = 4
_TAPS = (0.8, 0.41, 0.135)  # A Gaussian of σ 1.5 beside a centre of 1.
_PAIR = np.float32(0.15)  # How much a direction's two ends count when they disagree.
_COPIES = np.float32(0.03)  # The chance that a clean sample repeats a neighbour, as at a corner or a line's end.


@kernel
def median(u: np.ndarray, stride: int) -> np.ndarray:
    """Of each 3×3 square, from its sorted columns."""
    n = len(u) - 2 * stride
    low, middle, high, out = np.empty(n, u.dtype), np.empty(n, u.dtype), np.empty(n, u.dtype), np.zeros_like(u)
    above, level, below, target = u[:n], u[stride:], u[2 * stride :], out[stride + 1 :]
    for k in range(n):
        low[k], high[k] = min(above[k], level[k], below[k]), max(above[k], level[k], below[k])
        middle[k] = _middle(above[k], level[k], below[k])
    for k in range(n - 2):
        least, most = max(low[k], low[k + 1], low[k + 2]), min(high[k], high[k + 1], high[k + 2])
        target[k] = _middle(least, _middle(middle[k], middle[k + 1], middle[k + 2]), most)
    return out


@kernel
def around(x: np.ndarray, stride: int) -> np.ndarray:
    """A weighted sum over each 7×7 square, without its centre. `x` is not negative."""
    return np.maximum(_smoothed(_smoothed(x, 1), stride) - x, np.float32(0))


@kernel
def predict(
    f: np.ndarray, u: np.ndarray, trust: np.ndarray, steps: np.ndarray, stride: int, floor: float
) -> np.ndarray:
    """Each sample of the planes `f` from pairs of its neighbours in `u`, weighted by how well each direction does nearby."""
    channels, size = f.shape
    first, n = stride + 1, size - 2 * stride - 2
    out, total = np.zeros_like(f), np.full(size, 1e-30, np.float32)
    support, say = around(trust.sum(axis=0), stride) + np.float32(1e-3), np.empty(n, np.float32)
    for step in steps:
        errors, gaps = np.zeros(size, np.float32), np.zeros(n, np.float32)
        for c in range(channels):
            a, b, fs, ws, es = (
                u[c, first - step :],
                u[c, first + step :],
                f[c, first:],
                trust[c, first:],
                errors[first:],
            )
            for k in range(n):
                es[k] += ws[k] * abs(fs[k] - np.float32(0.5) * (a[k] + b[k]))
                gaps[k] += abs(a[k] - b[k])
        rough, totals = (around(errors, stride) / support)[first:], total[first:]
        for k in range(n):
            ease = np.float32(floor) / (
                np.float32(0.7) * rough[k] + _PAIR * gaps[k] / np.float32(channels) + np.float32(floor)
            )
            say[k] = ease * ease * ease * ease * ease
            totals[k] += say[k]
        for c in range(channels):
            a, b, target = u[c, first - step :], u[c, first + step :], out[c, first:]
            for k in range(n):
                target[k] += say[k] * np.float32(0.5) * (a[k] + b[k])
    return out / total


@kernel
def density(r: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """How likely each residual is of a clean sample."""
    out = np.empty_like(r)
    for k in range(len(r)):
        out[k] = _student(r[k], np.float32(1) / scale[k])
    return out


@kernel
def allow_copies(likely: np.ndarray, f: np.ndarray, u: np.ndarray, scale: np.ndarray, steps: np.ndarray) -> None:
    """Add to `likely` the chance that a sample is near one of its neighbours."""
    first = steps.max()
    target, fs, sharpness = likely[first:-first], f[first:], np.float32(2) / scale[first:]
    for step in steps:
        a, b = u[first - step :], u[first + step :]
        for k in range(len(target)):
            both = _student(fs[k] - a[k], sharpness[k]) + _student(fs[k] - b[k], sharpness[k])
            target[k] += _COPIES / np.float32(8) * both


@kernel
def company(f: np.ndarray, r: np.ndarray, steps: np.ndarray, share: float) -> tuple[np.ndarray, np.ndarray]:
    """How many neighbours are within `share` of a sample's residual from it, and how many opposite pairs."""
    first = steps.max()
    singles, pairs = np.zeros(len(f), np.uint8), np.zeros(len(f), np.uint8)
    fs, reach, ones, twos = f[first:], np.float32(share) * np.abs(r[first:]), singles[first:-first], pairs[first:]
    for step in steps:
        a, b = f[first - step :], f[first + step :]
        for k in range(len(ones)):
            left, right = abs(fs[k] - a[k]) < reach[k], abs(fs[k] - b[k]) < reach[k]
            ones[k] += np.uint8(left) + np.uint8(right)
            twos[k] += np.uint8(left & right)
    return singles, pairs


@kernel
def _student(r: np.float32, sharpness: np.float32) -> np.float32:
    """Student's density with seven degrees of freedom."""
    z = r * sharpness
    fall = np.float32(1) / (np.float32(1) + min(z * z, np.float32(1e7)) * np.float32(1 / 7))
    return np.float32(0.385) * sharpness * (fall * fall) * (fall * fall)


@kernel
def _middle(a: np.float32, b: np.float32, c: np.float32) -> np.float32:
    return max(min(a, b), min(max(a, b), c))


@kernel
def _smoothed(x: np.ndarray, step: int) -> np.ndarray:
    out = np.zeros_like(x)
    near, mid, far = np.float32(_TAPS[0]), np.float32(_TAPS[1]), np.float32(_TAPS[2])
    a, b, c, d, e, f, g = x, x[step:], x[2 * step :], x[3 * step :], x[4 * step :], x[5 * step :], x[6 * step :]
    target = out[3 * step :]
    for k in range(len(g)):
        target[k] = d[k] + near * (c[k] + e[k]) + mid * (b[k] + f[k]) + far * (a[k] + g[k])
    return out
