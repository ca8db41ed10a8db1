import numpy as np
import pytest

from tvstudio.operators.fourier import fast_grid, from_spectrum, to_spectrum

# Every radix, lengths that do and do not fill their last block of lanes, and lengths left to SciPy.
SHAPES = [(32, 32), (45, 50), (3, 75, 36), (2, 2, 64, 270), (125, 162), (40, 62), (37, 64), (48, 45), (1, 1), (8, 6)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_agrees_with_numpy_both_ways_and_leaves_its_input(rng, shape, dtype):
    x = rng.normal(size=shape).astype(dtype)
    before, wanted, tolerance = x.copy(), np.fft.rfft2(x.astype(float)), 20 * np.finfo(dtype).eps
    spectrum = to_spectrum(x)
    back = from_spectrum(spectrum, shape[-1])
    assert (spectrum.real.dtype, back.dtype) == (dtype, dtype)
    np.testing.assert_allclose(spectrum, wanted, rtol=0, atol=tolerance * np.abs(wanted).max())
    np.testing.assert_allclose(back, before, rtol=0, atol=4 * tolerance)
    np.testing.assert_array_equal(x, before)


def test_takes_views(rng):
    x = rng.normal(size=(100, 70)).astype(np.float32).T[3:67, ::2]
    np.testing.assert_allclose(to_spectrum(x), np.fft.rfft2(x), atol=1e-3)
    np.testing.assert_allclose(from_spectrum(np.asfortranarray(to_spectrum(x)), 50), x, atol=1e-5)


def test_a_fast_grid_holds_the_shape_and_has_an_even_width():
    assert fast_grid((530, 530)) == (540, 540)
    assert fast_grid((131, 131)) == (135, 144)
