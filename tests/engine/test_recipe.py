import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvstudio as tv
from tests.reference import blocks
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.blur_setting import Psf

PICTURE = np.clip(blocks((48, 56), noise=0.06) * 170, 0, 255).astype(np.uint8)
MASK = np.eye(48, 56, dtype=bool)
DENOISE = Step(tasks()["denoise"](strength=1.5, model="tv"))
RECIPE = tv.Recipe(
    (Step(tasks()["inpaint"](), Mask.of(MASK)), DENOISE, Step(tasks()["deblur"](psf=Psf.of(tv.psf.gaussian(0.7)))))
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=5,
)


def test_a_recipe_is_its_tasks_in_turn_and_rounds_only_at_the_end():
    floats = PICTURE.astype(np.float32)
    expected = tv.deblur(tv.denoise(tv.inpaint(floats, MASK), 1.5, model="tv"), tv.psf.gaussian(0.7))
    np.testing.assert_array_equal(RECIPE.apply(floats), expected)
    denoised = tv.denoise(tv.inpaint(floats, MASK), 1.5, model="tv")
    np.testing.assert_array_equal(tv.Recipe(RECIPE.steps[:2]).apply(PICTURE), np.floor(denoised + 0.5))
    assert np.abs(RECIPE.apply(PICTURE) - expected.clip(0, 255)).mean() < 0.4  # Deblur allows for the file's rounding.


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
def test_it_loads_after_a_windows_editor_has_saved_it(encoding, tmp_path):
    RECIPE.save(path := tmp_path / "recipe.json")
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert tv.Recipe.load(path) == RECIPE


@given(st.data())
def test_any_settings_survive_the_round_trip(data):
    task = data.draw(st.sampled_from(list(tasks().values())))()
    for name, spec in task.specs().items():
        values = st.booleans() if spec.kind is bool else st.sampled_from(list(spec.choices())) if spec.choices else None
        if spec.kind in (int, float):
            values = st.floats(max(spec.limits[0], 1e-6), min(spec.limits[1], 1e6)).map(spec.kind)
        if values is not None:
            with contextlib.suppress(tv.InputError):
                task = task.replace(**{name: data.draw(values)})
    recipe = tv.Recipe((Step(task),))
    assert tv.Recipe.parse(recipe.text()) == recipe


@given(st.data(), JSON)
def test_a_damaged_recipe_is_refused_or_still_sound(data, junk):
    values = json.loads(RECIPE.text())
    holder = data.draw(st.sampled_from([values, *values["steps"], values["steps"][0]["mask"]]))
    holder[data.draw(st.sampled_from(list(holder)))] = junk
    try:
        recipe = tv.Recipe.parse(json.dumps(values))
    except tv.InputError as error:
        assert str(error)
    else:
        assert tv.Recipe.parse(recipe.text()).text() == recipe.text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"steps": [{"task": "denoise", "strenght": 2}]}', "Step 1.*'strenght'.*'strength'"),
        ('{"steps": [{"task": "denoize"}]}', "'denoize'"),
        ('{"steps": [{"taks": "denoise"}]}', "'taks'"),
        ('{"stpes": []}', "'stpes'.*'steps'"),
        ('{"steps": [{"task": "denoise", "strength": "2"}]}', "strength must be a finite number"),
        ('{"steps": [{"task": "denoise", "strength": 1, "strength": 2}]}', "twice"),
        ('{"version": 3, "steps": [], "new": 1}', "version 3"),
        ('{"steps": [\n{"task": "denoise",}]}', "line 2"),
        ("[" * 100_000, "nested"),
    ],
    ids=range(9),
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.Recipe.parse(text)


def test_a_mask_of_another_size_names_both():
    with pytest.raises(tv.InputError, match=r"56×48.*30×20"):
        RECIPE.apply(PICTURE[:20, :30])


def test_a_stack_is_done_slice_by_slice_with_one_strength():
    stack = np.array([blocks((48, 56), noise=0.02 * (k + 1), seed=k) for k in range(3)], np.float32)
    slices = Slices(tv.Picture(stack, "ZYX"))
    assert len({slices.run(DENOISE, (k,)).posed.problem.data for k in range(3)}) == 1
    result = slices.run_all(DENOISE).picture
    assert result.axes == "ZYX" and result.pixels.shape == stack.shape
    np.testing.assert_array_equal(result.pixels[2], slices.run(DENOISE, (2,)).image())


def test_channels_of_a_stack_are_measured_apart():
    stack = np.array([blocks((48, 56), noise=0.02), 100 * blocks((48, 56), noise=0.1)], np.float32)
    result = tv.Recipe((DENOISE,)).apply(tv.Picture(stack, "CYX")).pixels
    np.testing.assert_array_equal(result, [tv.denoise(channel, 1.5, model="tv") for channel in stack])


@pytest.mark.parametrize("step", RECIPE.steps, ids=lambda step: step.task.name)
def test_transparent_pixels_do_not_bleed(step):
    alpha = np.full(PICTURE.shape, 255, np.uint8)
    alpha[10:30, 20:40] = 0
    dark, light = (
        tv.Recipe((step,)).apply(tv.Picture(np.where(alpha, PICTURE, np.uint8(v)), alpha=alpha)) for v in (0, 255)
    )
    np.testing.assert_array_equal(dark.pixels[alpha > 0], light.pixels[alpha > 0])
    assert np.array_equal(dark.alpha, alpha) and (light.pixels[alpha == 0] == 255).all()


@pytest.mark.parametrize("blank", [0, np.nan])
def test_a_dropped_frame_does_not_set_the_strength_of_a_stack(blank):
    stack = np.array([blocks((48, 56), seed=k) for k in range(5)], np.float32)
    stack[2] = blank
    result = tv.Recipe((DENOISE,)).apply(tv.Picture(stack, "TYX")).pixels
    assert max((result[k] - blocks((48, 56), noise=0, seed=k)).std() for k in (0, 1, 3, 4)) < 0.04
    np.testing.assert_array_equal(result[2], stack[2])


def test_a_choice_may_be_written_in_capitals():
    recipe = tv.Recipe.parse('{"steps": [{"task": "denoise", "model": "TV"}]}')
    assert recipe.steps[0].task.model == "tv"
