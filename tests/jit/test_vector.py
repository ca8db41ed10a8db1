"""The vector operations against NumPy."""

import numba
import numpy as np
import pytest

from tvstudio.jit import vector as v


@numba.njit
def real_operations(x, y, out):
    a, b = v.load(x, 1), v.load(y, 0)
    results = (
        (a + b) * (a - b) / b, 2 - 0.1 * a, a / 3 + 1, v.multiply_add(a, b, a), v.multiply_add(0.5, b, a),
        v.sqrt(v.absolute(a)), v.rsqrt(b), v.clip(a, 0 - b, b), v.left_neighbours(a, b), v.first_lanes(5, a),
        v.load_masked(x, 2, 3, b), v.load_masked(x, 0, 99, b), v.broadcast(x[0]),
    )  # fmt: skip
    for k in range(len(results)):
        v.store(out, k * v.LANES, results[k])
    v.store_masked(out, len(results) * v.LANES, 7, a)
    return v.sum_lanes(a), v.sum_lanes(v.load_half(x, 3))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_real_vectors(dtype, rng):
    x, b, out = rng.normal(size=17).astype(dtype), rng.uniform(0.2, 1, 16).astype(dtype), np.full((14, 16), 9, dtype)
    sums, a, lane, close = real_operations(x, b, out), x[1:], np.arange(16), 50 * np.finfo(dtype).eps
    expected = [
        (a + b) * (a - b) / b, 2 - 0.1 * a, a / 3 + 1, a * b + a, 0.5 * b + a,
        np.abs(a) ** 0.5, b**-0.5, np.clip(a, -b, b), [a[-1], *b[:-1]], a * (lane < 5),
        [*x[2:5], *b[3:]], x[:16], [x[0]] * 16, np.where(lane < 7, a, 9),
    ]  # fmt: skip
    np.testing.assert_allclose(out, expected, rtol=close, atol=close)
    np.testing.assert_allclose(sums, [a.sum(), x[3:11].sum()], atol=close)


@numba.njit
def complex_operations(x, out, transposed):
    a, b = v.load(x, 0), v.load(x, 8)
    v.store(out, 0, (a + b) * x[2, 0] - 0.5 * b)
    v.store(out, 8, v.times_minus_i(a) + v.conjugate(b))
    v.transpose(x, 0, 8, transposed, 1, 9)


def test_complex_vectors(rng):
    x = rng.normal(size=(8, 16)).astype(np.float32).view(np.complex64)
    out, transposed = np.zeros((2, 8), np.complex64), np.zeros((8, 9), np.complex64)
    complex_operations(x, out, transposed)
    np.testing.assert_allclose(out, [(x[0] + x[1]) * x[2, 0] - 0.5 * x[1], -1j * x[0] + x[1].conj()], atol=1e-5)
    np.testing.assert_array_equal(transposed, np.pad(x.T, [(0, 0), (1, 0)]))


def test_a_vector_of_another_precision_is_not_stored():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda x, out: v.store(out, 0, v.load(x, 0)))(np.ones(16), np.ones(16, np.float32))


@numba.njit
def least_with_its_number(rows, out):
    least = v.tagged(v.load(rows[0], 0), 8, 0)
    for k in range(1, len(rows)):
        least = v.minimum(least, v.tagged(v.load(rows[k], 0), 8, k))
    v.store(out, 0, least)


def test_a_tag_travels_with_its_value(rng):
    rows, out = rng.uniform(1, 2, (7, 16)).astype(np.float32), np.empty(16, np.float32)
    least_with_its_number(rows, out)
    np.testing.assert_allclose(out, rows.min(axis=0), rtol=2e-6)
    np.testing.assert_array_equal(out.view(np.uint32) % 8, rows.argmin(axis=0))
