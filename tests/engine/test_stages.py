"""The cache, and the warnings that the engine gives for any task."""

import gc
import warnings
import weakref

import numpy as np
import pytest

import tvstudio as tv
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage


def test_the_cache_keeps_the_latest_results_of_each_picture():
    calls = []

    @per_image(keep=2)
    def scaled(source, factor):
        calls.append(factor)
        return source.image * factor

    first, second = SourceImage(np.ones((2, 2))), SourceImage(np.zeros((2, 2)))
    assert [scaled(first, factor).max() for factor in (1, 2, 1, 3, 1, 2)] == [1, 2, 1, 3, 1, 2]
    assert calls == [1, 2, 3, 2] and scaled.has(first, 1) and not scaled.has(first, 3)
    assert scaled(second, 2).max() == 0


@pytest.mark.parametrize("name", tasks())
def test_no_task_keeps_its_picture_alive(name, rng):
    source = SourceImage(rng.random((40, 40)), np.eye(40, dtype=bool))
    restore(tasks()[name](), source)
    reference = weakref.ref(source)
    del source
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize("shape", [(12, 40, 48), (3, 40, 48), (60, 24, 24)])
@pytest.mark.parametrize("call", [tv.despeckle, tv.estimate_noise])
def test_a_volume_that_is_taken_for_channels_brings_a_warning(shape, call, rng):
    with pytest.warns(UserWarning, match=f"{shape[2]} channels") as caught:
        call(rng.random(shape))
    assert caught[0].filename == __file__


def test_a_few_real_channels_bring_no_warning(rng):
    with warnings.catch_warnings(action="error"):
        assert tv.estimate_noise(rng.random((40, 48, 7))) > 0


def test_rounding_that_loses_light_is_named_and_floats_keep_it(rng):
    counts = rng.poisson(0.2, (2, 64, 64)).astype(np.uint16)
    with pytest.warns(RuntimeWarning, match=r"sum by -\d\d+ %.*float32"):
        tv.denoise(counts[0], weight=0.3)
    recipe, stack = tv.Recipe.parse('{"steps": [{"task": "denoise", "weight": 0.3}]}'), tv.Picture(counts, "TYX")
    (rounded,), (kept,) = recipe.run(stack), recipe.run(stack, np.float32)
    assert "uint16" in rounded.note and kept.note is None
    assert kept.picture.pixels.sum() == pytest.approx(counts.sum(), rel=2e-3)
