"""What a step says of itself, and what the frames of a stack share."""

import json
import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tvstudio as tv
from tests.tasks.test_denoise import SAMPLES
from tvstudio.cli import main
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.adjust.levels import Levels
from tvstudio.tasks.deblur.task import Deblur
from tvstudio.tasks.denoise.task import Denoise

pytestmark = pytest.mark.filterwarnings("error")
CAMERA = data.camera()[100:228, 190:318].astype(np.float64)


def test_every_task_reads_the_same_noise_in_the_sample_stack():
    counts = tv.read(SAMPLES / "simulated-cells.ome.tif").pixels[0]
    slices, truth = Slices(tv.Picture(counts, "ZYX")), np.sqrt(counts[12].mean() - 100)
    for task in (Denoise(across="depth"), Denoise(across="slices"), Deblur(across="depth"), Deblur(across="slices")):
        used = slices.work(Step(task), (12,)).measurements.used
        assert used["noise"] == pytest.approx(truth, rel=0.04) and used["offset"] == pytest.approx(100, abs=2)


def test_frames_share_the_cameras_noise_unless_theirs_is_another(rng):
    light = ndimage.gaussian_filter(CAMERA, 2) * np.array([1, 0.8, 0.6, 0.4, 0.3, 1])[:, None, None]
    frames = 100 + 2.0 * rng.poisson(light)
    frames[-1] += rng.normal(0, 40, CAMERA.shape)
    used = Slices(tv.Picture(frames, "TYX")).run_all(Step(Denoise(across="slices"))).used
    truth = np.sqrt(4 * light.mean(axis=(1, 2)) + [0, 0, 0, 0, 0, 1600])
    np.testing.assert_allclose(used["noise"], truth, rtol=0.08)


def test_one_speckled_frame_is_despeckled_as_if_it_were_alone(rng):
    frames = np.clip(CAMERA + rng.normal(0, 2, (5, 128, 128)), 1, 254).astype(np.uint8)
    frames[1][rng.random((128, 128)) < 0.2] = 255
    assert np.array_equal(tv.despeckle(frames, axes="TYX")[1], tv.despeckle(frames[1]))


def test_a_stretch_clips_a_thousandth_of_a_whole_stack_at_each_end(rng):
    frames = (rng.normal(1000, 30, (9, 100, 100)) * np.linspace(0.5, 2, 9)[:, None, None]).astype(np.uint16)
    result = Slices(tv.Picture(frames, "TYX")).run_all(Step(Levels(stretch="together"))).picture.pixels
    assert [np.mean(result == end) for end in (0, 65535)] == pytest.approx([0.001, 0.001], abs=0.0003)


def test_a_cosmic_ray_does_not_set_the_white_of_a_stretch_in_floats(rng):
    picture = rng.normal(1000, 30, (100, 100))
    picture[50, 50] = 60_000
    assert Slices(tv.Picture(picture)).run_all(Step(Levels(stretch="together"))).picture.pixels.max() < 1200


def test_a_result_that_does_not_explain_the_data_gets_a_note(rng):
    seen = ndimage.gaussian_filter(CAMERA, 1.2) + rng.normal(0, 0.5, CAMERA.shape)
    tv.deblur(seen, tv.psf.gaussian(1.2))
    with pytest.warns(RuntimeWarning, match="blur does not explain the data.*Check its shape and size"):
        tv.deblur(seen, tv.psf.gaussian(2.5))


def test_a_result_that_leaves_far_more_than_the_noise_gets_a_note(rng, monkeypatch):
    monkeypatch.setattr("tvstudio.tasks.denoise.task._FINISH", 0.001)
    with pytest.warns(RuntimeWarning, match=r"what Denoise leaves over is \d+ times the noise"):
        tv.denoise(CAMERA + rng.normal(0, 3, CAMERA.shape))


@pytest.mark.parametrize("axes", ["YX", "ZYX"])
def test_a_typed_offset_and_gain_are_used(axes, rng):
    light = np.broadcast_to(ndimage.gaussian_filter(CAMERA, 2).repeat(2, 0).repeat(2, 1) / 4, (4, 256, 256))[
        0 if axes == "YX" else ...
    ]
    slices = Slices(tv.Picture(100 + 2.0 * rng.poisson(light), axes))
    for typed in ({"offset": 100, "gain": 2}, {"offset": 100}, {"gain": 2}):
        used = slices.run_all(Step(Denoise(**typed))).used
        assert (used["offset"], used["gain"]) == (pytest.approx(100, abs=5), pytest.approx(2, rel=0.08))
        assert all(used[name] == value for name, value in typed.items())
    with pytest.raises(tv.InputError, match="offset, 500, is above the picture's mean"):
        slices.run_all(Step(Denoise(offset=500)))


def test_a_dark_frame_does_not_refuse_a_typed_offset(rng):
    frames = (
        100 + 2.0 * rng.poisson(CAMERA[None, :64, :64] * [[[1]], [[0]], [[1]]] / 4) + rng.normal(-0.1, 2, (3, 64, 64))
    )
    for typed in ({"offset": 100, "gain": 2}, {"offset": 100}):
        assert tv.denoise(frames, axes="TYX", across="slices", **typed)[1].std() < 0.5


@pytest.mark.parametrize("flaw", ["wide margin", "blank middle", "saturated half"])
def test_a_large_flaw_does_not_spoil_the_rest_of_a_volume(flaw, rng):
    warnings.filterwarnings("ignore", "Not part of the scene")
    light = np.stack([ndimage.gaussian_filter(CAMERA[:48, :48], 1) / 4] * 8)
    seen = 100 + 2.0 * rng.poisson(light)
    flawed = {
        "wide margin": np.pad(seen, ((0, 0), (0, 0), (0, 100))),
        "blank middle": np.concatenate([seen, np.zeros((12, 48, 48)), 100 + 2.0 * rng.poisson(light)]),
        "saturated half": np.dstack(
            [seen, np.minimum(100 + 2.0 * rng.poisson(np.linspace(50, 1500, 48), seen.shape), 400)]
        ),
    }[flaw]
    errors = [np.std(tv.denoise(each, axes="ZYX")[:8, :, :40] - 2 * light[..., :40]) for each in (seen, flawed)]
    assert errors[1] < 1.06 * errors[0]


@pytest.mark.parametrize("first", [{"task": "denoise"}, {"task": "crop", "angle": 2}])
def test_floats_between_steps_do_no_worse_than_rounding(first, rng):
    warnings.simplefilter("ignore")
    sharp, blur = np.pad(CAMERA, 16, constant_values=255), {"task": "deblur", "psf": "gaussian:1.5"}
    seen = np.clip(ndimage.gaussian_filter(CAMERA, 1.5) + rng.normal(0, 2, CAMERA.shape), 0, 255)
    seen = np.pad(seen.round().astype(np.uint8), 16, constant_values=255)
    one, two, both = (tv.Recipe.parse(json.dumps({"steps": steps})) for steps in ([first], [blur], [first, blur]))
    truth = one.apply(sharp) if first["task"] == "crop" else sharp
    errors = [np.std((each - truth)[20:-20, 20:-20]) for each in (two.apply(one.apply(seen)), both.apply(seen))]
    assert errors[1] < 1.06 * errors[0]


def test_margins_stay_where_a_setting_needs_them(rng):
    seen = np.pad(ndimage.gaussian_filter(CAMERA[:40], 3) + rng.normal(0, 2, (40, 128)), ((44, 44), (0, 0)))
    with pytest.warns(RuntimeWarning, match="constant margins"):
        assert not tv.deblur(seen, tv.psf.gaussian(3, 45))[:44].any()
    with pytest.warns(RuntimeWarning) as caught:
        tv.denoise(seen, noise_area=(0, 30, 20, 20))
    assert "area lies in a margin" in str(caught[-1].message)


def test_the_record_and_the_json_hold_the_values_that_were_used(tmp_path, capsys, rng):
    tv.write(tmp_path / "in.tif", noisy := (CAMERA + rng.normal(0, 20, CAMERA.shape)).astype(np.float32))
    assert main(["denoise", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif"), "--model=tv", "--json"]) == 0
    used, result = json.loads(capsys.readouterr().out)["used"], tv.read(tmp_path / "out.tif")
    record = json.loads(result.metadata.provenance)
    assert record["used"] == [used] and record["version"] == tv.__version__ != "1.0.0"
    assert used["noise"] == pytest.approx(20, rel=0.1) and used["prior"] == "TV"
    assert used["iterations"] > 0 and used["gap"] <= 1e-4
    assert np.abs(tv.denoise(noisy, model="tv", weight=used["weight"]) - result.pixels).max() < 0.5


def test_levels_are_not_rounded_before_a_deeper_export(tmp_path):
    tv.write(tmp_path / "ramp.png", np.tile(np.arange(256, dtype=np.uint8), (8, 1)))
    assert (
        main(["levels", str(tmp_path / "ramp.png"), "--gamma=2", "-o", str(tmp_path / "a.tif"), "--dtype=uint16"]) == 0
    )
    expected = 65535 * (np.arange(256) / 255) ** 0.5
    np.testing.assert_allclose(tv.read(tmp_path / "a.tif").pixels[0], expected, atol=0.51)


def test_an_amount_of_zero_returns_masked_voxels_as_they_came(rng):
    stack = rng.poisson(50, (6, 24, 24)).astype(np.uint16)
    result = tv.deblur(stack, np.ones((3, 3, 3)), mask=rng.random(stack.shape) < 0.02, axes="ZYX", amount=0.0)
    assert np.array_equal(result, stack)


def test_floats_on_disk_get_the_range_that_they_get_in_memory(tmp_path, monkeypatch, rng):
    stack = rng.random((8, 64, 64), np.float32) * 0.9
    stack[3, 5, 5] = 5e4
    tv.write(tmp_path / "in.ome.tif", tv.Picture(stack, "ZYX"))
    for name, limit in (("memory.ome.tif", "100"), ("disk.ome.tif", "0.01")):
        monkeypatch.setenv("TVSTUDIO_MAX_MEGAPIXELS", limit)
        assert (
            main(["apply", '{"steps": []}', str(tmp_path / "in.ome.tif"), "-o", str(tmp_path / name), "--dtype=uint16"])
            == 0
        )
    memory, disk = (tv.read(tmp_path / name, max_pixels=1e6).pixels for name in ("memory.ome.tif", "disk.ome.tif"))
    assert np.array_equal(memory, disk) and np.median(disk) > 20_000
