"""What Inpaint, Despeckle, Decompose and Synthesize owe to every kind of picture."""

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks


def inpaint(picture):
    return tv.inpaint(picture, np.arange(picture.shape[0] * picture.shape[1]).reshape(picture.shape[:2]) % 5 == 1)


def cartoon(picture):
    return tv.decompose(picture)[0]


TASKS = [inpaint, tv.despeckle, cartoon, tv.synthesize]
ODD = {
    "one pixel": np.ones((1, 1)),
    "row": blocks((1, 40)),
    "column": blocks((40, 1), 3),
    "constant": np.full((9, 9), 7, np.uint8),
    "two channels": blocks(channels=2),
    "four channels": blocks(channels=4).astype(np.float32),
    "holed": np.where(blocks() > 1, np.nan, blocks()),
    "pedestal": (40000 + 20 * blocks()).astype(np.uint16),
    "bilevel": blocks() > 0.5,
}


@pytest.mark.filterwarnings("error", "ignore:Despeckle changed nothing")
@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("task", TASKS)
def test_odd_pictures(task, name):
    picture, before = ODD[name], ODD[name].copy()
    result = task(picture)
    assert np.array_equal(picture, before, equal_nan=True)
    assert result.shape == picture.shape
    assert task is cartoon or result.dtype == picture.dtype
    assert float(np.nanmin(picture)) - 0.01 <= result.min() <= result.max() <= float(np.nanmax(picture)) + 0.01


@pytest.mark.parametrize("task", TASKS)
def test_the_dtype_does_not_matter(task, rng):
    picture = np.clip(150 * blocks((40, 44), noise=0.02), 0, 255).astype(np.uint8)
    picture[rng.random(picture.shape) < 0.05] = 255
    expected = task(picture).astype(float)
    for other, scale in ((picture * np.uint16(257), 257), (picture / 255, 1 / 255), (picture.astype(np.float32), 1)):
        assert np.abs(task(other) / scale - expected).max() <= 1
