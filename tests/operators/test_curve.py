import numpy as np
import pytest

from tvstudio.operators.curve import interpolated


@pytest.mark.parametrize(("knots", "heights"), [([0.2], [3]), ([0, 0.1, 0.7, 1.5], [1, 2, 0, 4])])
def test_a_curve_is_numpys_interpolation(knots, heights, rng):
    values = rng.uniform(-1, 2, (30, 50)).T
    found = interpolated(values, np.array(knots), np.array(heights))
    assert found == pytest.approx(np.interp(values, knots, heights), abs=3e-3)
