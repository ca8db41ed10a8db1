"""What holds for every registered task, on pictures and on stacks. A new task is covered without a line here."""

import pickle
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.batch.test_cluster import farm  # noqa: F401
from tvstudio.batch.cluster import spread_over
from tvstudio.engine.geometry import blocks
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.blur_setting import Psf

SHAPES = {2: (96, 128), 3: (8, 48, 72)}
# For the tasks whose defaults would change nothing, or draw other noise for every input.
SETTINGS = {
    "crop": {"turn": "left"},
    "levels": {"stretch": "together"},
    "degrade": {"noise": "none", "blur": True},
}
IDLE_ON_SOUND_INPUT = "Despeckle changed nothing", "Destripe changed nothing"
KEEPING_SIZE = [name for name, kind in tasks().items() if kind.keeps_size]
every_dimension = pytest.mark.parametrize("dimensions", SHAPES)


@cache
def shot(dimensions):
    """A scene, what a camera with an offset records of it, and the PSF."""
    rng, shape = np.random.default_rng(dimensions), SHAPES[dimensions]
    field = ndimage.gaussian_filter(rng.normal(size=shape), 4, mode="wrap")
    scene = 60 + 200 * (field > 0) + 40 * field / field.std()
    point = np.pad(np.ones((1,) * dimensions), 3)
    psf = ndimage.gaussian_filter(point, 1.0)
    seen = 100 + rng.poisson(ndimage.convolve(scene.clip(5), psf))
    return 100 + scene.clip(5), seen.astype(np.float32), psf


def step_for(name, dimensions):
    kind, settings = tasks()[name], dict(SETTINGS.get(name, {}))
    if name == "deblur":
        settings["psf"] = Psf.of(shot(dimensions)[2])
    if issubclass(kind, Volumetric) and dimensions == 3:
        settings["across"] = "depth"
    return kind(**settings)


def holes(size):
    flags = np.zeros(size, bool)
    flags[12:15, -30:-8] = flags[20:40, -14:-12] = True
    return flags


def slices_of(pixels):
    return Slices(tv.Picture(pixels, "ZYX"[-pixels.ndim :]))


def run(name, pixels, mask=None):
    task = step_for(name, pixels.ndim)
    mask = Mask.of(holes(pixels.shape[-2:]) if mask is None else mask) if task.local else None
    return slices_of(pixels).run_all(Step(task, mask))


@cache
def sound(name, dimensions, dtype=np.float32):
    return run(name, shot(dimensions)[1].astype(dtype)).picture.pixels


def rms(difference):
    return float(np.sqrt(np.mean(np.square(difference, dtype=np.float64))))


def white_margin(pixels):
    pixels[..., :9] = 4095


def black_wedge(pixels):
    rows, columns = np.indices(pixels.shape[-2:])
    pixels[..., rows + 2 * columns < 40] = 0


def hot_pixels(pixels):
    pixels[..., [5, 17, 30], [4, 11, 7]] = 4000


def cosmic_ray(pixels):
    pixels.reshape(-1, *pixels.shape[-2:])[0, 20, 8:11] = 60_000


def dead_pixels(pixels):
    pixels[..., [6, 25], [9, 5]] = 0


def scale_bar(pixels):
    pixels[..., 36:40, 4:20] = 4095


def not_a_number(pixels):
    pixels[..., 10:20, 4:12] = np.nan


def dropped_frame(pixels):
    pixels[0] = 0


FLAWS = [white_margin, black_wedge, hot_pixels, cosmic_ray, dead_pixels, scale_bar, not_a_number]
CASES = [(dimensions, flaw) for dimensions in SHAPES for flaw in FLAWS] + [(3, dropped_frame)]


@pytest.mark.parametrize(("dimensions", "flaw"), CASES, ids=lambda each: getattr(each, "__name__", each))
@pytest.mark.parametrize("name", KEEPING_SIZE)
def test_a_flaw_costs_the_far_part_at_most_half_a_decibel(name, dimensions, flaw):
    scene, seen, _ = shot(dimensions)
    seen = seen if flaw is not_a_number else seen.astype(np.uint16)
    flaw(flawed := seen.copy())
    far = np.s_[4:] if flaw is dropped_frame else np.s_[..., 36:]
    result, expected = run(name, flawed).picture.pixels[far], sound(name, dimensions, seen.dtype)[far]
    assert 20 * np.log10(rms(result - scene[far]) / rms(expected - scene[far])) < 0.5


@every_dimension
@pytest.mark.parametrize("flaw", [white_margin, black_wedge, scale_bar])
@pytest.mark.parametrize("name", [name for name in KEEPING_SIZE if tasks()[name].flaws != "measured"])
def test_margins_and_labels_return_as_they_came_with_a_note(name, flaw, dimensions):
    flaw(flawed := shot(dimensions)[1].copy())
    finished, drawn = run(name, flawed), flawed != shot(dimensions)[1]
    assert np.array_equal(finished.picture.pixels[drawn], flawed[drawn])
    assert ("label" if flaw is scale_bar else "margin") in finished.note


@every_dimension
@pytest.mark.parametrize("name", tasks())
def test_sound_input_gets_no_note_from_the_survey(name, dimensions):
    notes = run(name, shot(dimensions)[1]).notes
    assert [note for note in notes if not note.startswith(IDLE_ON_SOUND_INPUT)] == []


@every_dimension
@pytest.mark.parametrize(("factor", "offset"), [(1e-4, 0), (37, 0), (1, 5000)])
@pytest.mark.parametrize("name", tasks())
def test_scaling_or_offsetting_the_input_does_the_same_to_the_result(name, factor, offset, dimensions):
    scene, seen, _ = shot(dimensions)
    if name == "levels" and factor < 1:  # Floats below 1 are stretched to white, which is 1.
        factor = 0.3
    result = (run(name, factor * seen.astype(np.float64) + offset).picture.pixels - offset) / factor
    assert rms(result - sound(name, dimensions)) < 0.1 * rms(seen - scene)


@every_dimension
@pytest.mark.parametrize("name", KEEPING_SIZE)
def test_turning_the_input_turns_the_result(name, dimensions):
    """Differences and patches lie on a grid, so the result is as good, but not the same to the last bit."""
    scene, seen, _ = shot(dimensions)
    turned = run(name, np.rot90(seen, axes=(-2, -1)), np.rot90(holes(seen.shape[-2:]))).picture.pixels
    result, expected = np.rot90(turned, axes=(-1, -2)), sound(name, dimensions)
    assert abs(20 * np.log10(rms(result - scene) / rms(expected - scene))) < 0.3
    assert rms(result - expected) < 0.5 * rms(seen - scene)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "WHOLE", 3000)
    monkeypatch.setattr(blocks, "TILE", 48)
    monkeypatch.setattr(blocks, "MOST_VOXELS", {False: 24_000, True: 60_000})


def flawed_step(name, dimensions):
    pixels = shot(dimensions)[1].astype(np.uint16)
    black_wedge(pixels)
    hot_pixels(pixels)
    task = step_for(name, dimensions)
    task = task.replace(max_iter=10) if task.restores else task
    return pixels, Step(task, Mask.of(holes(pixels.shape[-2:])))


def backwards(jobs):
    """A spread that sends everything through pickle, and finishes the last job first."""
    for key, job in reversed([(key, pickle.dumps(job)) for key, job in jobs]):
        yield key, pickle.loads(pickle.dumps(pickle.loads(job)()))


@every_dimension
@pytest.mark.parametrize("name", tasks())
def test_memory_and_disk_give_the_same_pixels_and_account_in_any_order(name, dimensions, small_blocks, tmp_path):
    pixels, step = flawed_step(name, dimensions)
    expected = slices_of(pixels).run_all(step)
    for folder, spread in (("a", None), ("b", backwards), ("b", pytest.fail)):  # The last finds all its blocks done.
        finished = slices_of(pixels).run_all(step, tmp_path / folder, spread)
        assert np.array_equal(finished.picture.pixels, expected.picture.pixels)
        assert (finished.summary, finished.note) == (expected.summary, expected.note)


def test_dask_gives_the_same_pixels(farm, small_blocks, tmp_path):  # noqa: F811
    farm.add_worker()
    for name in tasks():
        for dimensions in SHAPES:
            pixels, step = flawed_step(name, dimensions)
            folder = tmp_path / f"{name}-{dimensions}"
            finished = slices_of(pixels).run_all(step, folder, lambda jobs: spread_over(farm.address, jobs))
            assert np.array_equal(finished.picture.pixels, slices_of(pixels).run_all(step).picture.pixels), folder.name


@every_dimension
@pytest.mark.parametrize("name", [name for name in tasks() if name not in KEEPING_SIZE])
def test_a_result_of_another_size_does_not_depend_on_the_size_of_a_block(name, dimensions, request):
    expected = sound(name, dimensions)
    request.getfixturevalue("small_blocks")
    assert np.array_equal(run(name, shot(dimensions)[1]).picture.pixels, expected)


def other_values(task, name):
    """Some that differ from the default. A choice may be what the automatic one comes to, so all are tried."""
    spec, default = task.specs()[name], getattr(task, name)
    if spec.choices:
        return [each for each in spec.choices() if each != default]
    if spec.kind is bool:
        return [not default]
    value = 0.05 if name == "tol" else default * 2 if default and default * 2 <= spec.limits[1] else 3
    return [spec.kind(min(value, spec.limits[1]))]


PLAIN_SETTINGS = [
    (name, setting)
    for name, kind in tasks().items()
    for setting, spec in kind.specs().items()
    if spec.kind in (str, bool, int, float)
]


@pytest.mark.parametrize(("name", "setting"), PLAIN_SETTINGS)
def test_a_setting_acts_or_is_named_in_a_note_or_is_refused(name, setting):
    pixels, rng = shot(2)[1].copy(), np.random.default_rng(0)
    if name == "inpaint":  # Dust to find.
        pixels = ndimage.gaussian_filter(pixels, 2)
        pixels[60:64, 30:34] = pixels[80, 20:60] = pixels[40:43, 60:63] = 450
    if name == "despeckle":
        pixels += (rng.random(pixels.shape) < 0.03) * rng.uniform(-150, 150, pixels.shape).astype(np.float32)
    if name != "inpaint":
        white_margin(pixels)
    flags = holes(pixels.shape)
    flags[60:80, 70:90] = True
    task, mask = step_for(name, 2), Mask.of(flags)
    usual = slices_of(pixels).run_all(Step(task, mask))

    def is_heeded(value):
        try:
            changed = slices_of(pixels).run_all(Step(task.replace(**{setting: value}), mask))
        except tv.InputError:
            return True
        acts = not np.array_equal(changed.picture.pixels, usual.picture.pixels) or changed.used != usual.used
        return acts or f"({setting})" in (changed.note or "")

    assert any(map(is_heeded, other_values(task, setting)))
