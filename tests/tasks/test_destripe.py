"""Destripe: what it removes, what it leaves alone, and what its gap proves."""

import json
from functools import partial

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import tvstudio as tv
from benchmarks.stripe_cases import curtains, every_column, one_in_ten, psnr, striped
from tests.engine.test_properties import FLAWS, backwards, not_a_number
from tests.reference import optimum
from tvstudio.cli import main
from tvstudio.engine.geometry import blocks
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.solvers.kernels.banded import solve_grid
from tvstudio.tasks.destripe.lines import Lines
from tvstudio.tasks.destripe.task import Destripe

SCENE = data.camera()[40:232, 150:374] * np.float32(0.7) + 40
COLOUR = data.astronaut()[20:212, 100:324] * np.float32(0.6) + 40
COLUMNS = striped(SCENE, every_column, 0)


def run(pixels, axes="", **settings):
    return Slices(tv.Picture(pixels, axes)).run_all(Step(Destripe(**settings)))


def gain(pixels, scene=SCENE, **settings):
    """In dB."""
    return psnr(run(pixels, **settings).picture.pixels, scene) - psnr(pixels, scene)


def slanting(angle, shape, rng):
    rows, columns = np.indices(shape)
    places = 400 + rows * np.cos(np.radians(angle)) + columns * np.sin(np.radians(angle))
    profile = ndimage.gaussian_filter1d(rng.normal(size=800), 0.7)
    return ndimage.map_coordinates(8 * profile / profile.std(), [places], order=5)


@pytest.mark.parametrize(
    ("kind", "least", "lengths"), [(every_column, 9, None), (one_in_ten, 12, None), (curtains, 5, (60, 160))]
)
def test_upright_stripes_are_measured_and_removed(kind, least, lengths):
    finished = run(pixels := striped(SCENE, kind, 1))
    used = finished.used
    assert psnr(finished.picture.pixels, SCENE) > psnr(pixels, SCENE) + least
    assert (used["angle"], used["kind"], finished.note) == (90, "offset", None)
    assert lengths[0] < used["length"] < lengths[1] if lengths else used["length"] == "whole frame"


@pytest.mark.parametrize("angle", [0, 1.2, 30, 45, 88, 135, 160])
def test_any_angle_is_found(angle):
    pixels = striped(SCENE, partial(slanting, angle), 0)
    finished = run(pixels)
    assert finished.used["angle"] == pytest.approx(angle, abs=0.15)
    assert psnr(finished.picture.pixels, SCENE) > psnr(pixels, SCENE) + 5
    assert gain(pixels, angle=angle - 180) > 5


def test_the_angle_runs_anticlockwise_as_that_of_a_motion_blur(rng):
    streaks = ndimage.convolve(rng.normal(size=SCENE.shape), tv.psf.motion(91, 30), mode="wrap")
    assert run(SCENE + 10 * streaks / streaks.std()).used["angle"] == pytest.approx(30, abs=1)


@pytest.mark.parametrize("slope", [-0.7, 0.013, 1])
def test_resampling_to_the_lines_and_back_returns_a_smooth_picture(slope):
    lines, picture = Lines(False, slope), ndimage.gaussian_filter(SCENE, 2)[None]
    rows, (height, width) = np.arange(len(SCENE)), SCENE.shape
    back = lines.scattered(lines.gathered(picture, rows, height), rows, height, width)
    assert np.abs(back - picture)[..., 9:-9].max() < 0.3


def test_rows_and_columns_go_in_one_step(rng):
    pixels = COLUMNS + rng.normal(0, 6, (len(SCENE), 1))
    finished = run(pixels)
    assert (finished.used["angle"], finished.used["second_angle"], finished.report.gap_covers) == (90, 0, "result")
    assert psnr(finished.picture.pixels, SCENE) > psnr(pixels, SCENE) + 7


def test_curtains_on_top_of_stripes_that_cross_the_frame_go_too(rng):
    pixels = COLUMNS + curtains(SCENE.shape, rng, 3.5, (30, 0.6))
    assert gain(pixels) > gain(pixels, length=1e6) + 1.5


def test_shadows_are_found_to_multiply_even_over_an_offset(rng):
    pixels = rng.normal(SCENE * np.exp(curtains(SCENE.shape, rng, 0.15, (150, 0.8))), 1) + 500
    assert run(pixels).used["kind"] == "gain"
    assert gain(pixels, SCENE + 500) > gain(pixels, SCENE + 500, kind="offset") + 1
    assert gain(pixels - 500, kind="gain") > 8


@pytest.mark.parametrize("channels", [1, 3])
def test_colour_stripes_go_and_grey_ones_leave_the_colours_alone(channels, rng):
    pixels = rng.normal(COLOUR + rng.normal(0, 6, (len(COLOUR), 1, channels)), 1)
    result = tv.destripe(pixels)
    assert psnr(result, COLOUR) > psnr(pixels, COLOUR) + 6
    assert (np.ptp(result - pixels, axis=2).max() < 0.01) == (channels == 1)


def fibres():
    """Forty that glow, and are all within a degree or two of the columns."""
    rng, (rows, columns) = np.random.default_rng(0), np.indices((300, 300))
    places = (columns - rng.uniform(0, 300) - rng.normal(0, 0.02) * rows for _ in range(40))
    return rng.poisson(20 + sum(60 * np.exp(-(each**2) / 3) for each in places)).astype(np.uint16)


def with_lines():
    """A level horizon, a fence of upright posts, and an upright fibre, as a lens would draw them."""
    scene = np.full((192, 224), 170.0)
    scene[80:] = 90
    scene[120:170, np.arange(224) % 12 < 4] = 200
    scene[10:100, 150] += 90
    return ndimage.gaussian_filter(scene, 0.8)


@pytest.mark.parametrize(
    "make",
    [
        lambda: striped(with_lines(), lambda *_: 0, 0),
        fibres,
        data.brick,
        data.text,
        data.page,
        data.grass,
        lambda: COLOUR,
    ],
)
def test_a_picture_without_stripes_comes_back_as_it_was_with_a_note(make):
    with pytest.warns(RuntimeWarning, match="No stripes were found"):
        assert np.array_equal(tv.destripe(make()), make())


@pytest.mark.parametrize("turns", [0, 1])
def test_the_scenes_own_lines_outlast_stripes_along_them(turns):
    scene = np.rot90(with_lines(), turns)
    error = tv.destripe(striped(scene, every_column, 0, noise=0.5)) - scene
    beside = (
        np.delete(error, np.s_[78:82], axis=1) if turns else error
    )  # On the horizon itself, nothing tells them apart.
    assert np.abs(beside.mean(axis=0) - error.mean()).max() < 8 and beside.std() < 2  # The lines are 80 to 110 high.


def test_one_faulty_column_goes_but_the_rule_of_a_table_stays(rng):
    pixels = rng.normal(SCENE, 1)
    faulty, ruled = pixels.copy(), pixels.copy()
    faulty[:, 100] += 20
    ruled[20:-20, 100] += 20
    assert np.abs(tv.destripe(faulty) - pixels).mean(axis=0).max() < 2
    assert np.array_equal(run(ruled).picture.pixels, ruled)


def test_clipped_highlights_get_no_stripes():
    pixels = np.clip(COLUMNS, 0, 255).astype(np.uint8)
    pixels[np.hypot(*np.indices(SCENE.shape) - 100) < 30] = 255
    assert (tv.destripe(pixels, survey=False)[85:115, 85:115] == 255).all()


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_costs_the_far_part_little(flaw):
    pixels = COLUMNS + 300 if flaw is not_a_number else (COLUMNS + 300).astype(np.uint16)
    flaw(flawed := pixels.copy())
    result, far = run(flawed).picture.pixels, np.s_[:, 48:]
    assert psnr(result[far], SCENE[far]) > psnr(tv.destripe(pixels)[far], SCENE[far]) - 1
    assert np.array_equal(np.isnan(result), np.isnan(flawed))


def test_the_result_follows_a_scaling_and_a_transposition():
    expected = tv.destripe(COLUMNS)
    assert np.abs((tv.destripe(COLUMNS.astype(float) * 1e-4 + 7) - 7) / 1e-4 - expected).max() < 0.1
    assert np.abs(tv.destripe(COLUMNS.T).T - expected).max() < 0.1


def test_a_large_picture_is_one_problem_and_so_has_no_seams(monkeypatch):
    expected = tv.destripe(COLUMNS)
    monkeypatch.setattr(blocks, "WHOLE", 3000)
    monkeypatch.setattr(blocks, "TILE", 48)
    assert np.array_equal(tv.destripe(COLUMNS), expected)
    assert np.ptp(expected - COLUMNS, axis=0).max() < 1e-3


@pytest.mark.parametrize("shape", [(1, 1), (3, 50), (4, 4), (5, 40), (40, 5), (9, 9, 3), (30, 26)])
@pytest.mark.parametrize("angle", [None, 90, 33])
def test_small_pictures_are_taken(shape, angle, rng):
    assert np.isfinite(run(rng.random(shape), angle=angle).picture.pixels).all()


def test_strength_and_length_act_as_they_say():
    pixels = striped(SCENE, curtains, 0)
    removed = {strength: pixels - tv.destripe(pixels, strength) for strength in (0.5, 1, 3)}
    assert np.abs(2 * removed[0.5] - removed[1]).max() < 0.01 and removed[3].std() > 1.02 * removed[1].std()
    short, long = (np.diff(pixels - tv.destripe(pixels, length=each), axis=0).std() for each in (20, 2000))
    assert short > 2 * long
    assert run(pixels, strength=0.5).report.gap_covers == "last stage"


def frames_with(stripes, rng):
    scenes = np.stack([np.roll(SCENE, 31 * k, axis=1)[:96] for k in range(len(stripes))])
    return scenes, rng.normal(scenes + stripes, 1).astype(np.float32)


def test_a_fixed_pattern_is_measured_over_the_frames(rng):
    scenes, frames = frames_with(np.tile(rng.normal(0, 8, 224), (6, 1, 1)), rng)
    shared, single = run(frames, "TYX"), run(frames, "TYX", pattern="varying")
    assert (shared.used["pattern"], single.used["pattern"]) == ("fixed", "varying")
    assert psnr(shared.picture.pixels, scenes) > psnr(single.picture.pixels, scenes) + 1
    assert np.ptp(frames - shared.picture.pixels, axis=0).max() < 0.01


def test_frames_with_stripes_of_their_own_are_treated_singly(rng):
    _, frames = frames_with(rng.normal(0, 8, (4, 1, 224)), rng)
    finished = run(frames, "TYX")
    assert finished.used["pattern"] == "varying"
    assert np.abs(finished.picture.pixels[2] - tv.destripe(frames[2])).max() < 0.01


def test_a_frame_without_the_pattern_does_not_get_its_negative(rng):
    stripes = np.tile(rng.normal(0, 8, 224), (9, 1, 1))
    stripes[0] = 0
    _, frames = frames_with(stripes, rng)
    frames[4] = 0
    result = run(frames, "TYX").picture.pixels
    assert np.array_equal(result[[0, 4]], frames[[0, 4]]) and (result[1] - frames[1]).std() > 6


def test_a_cluster_and_the_disk_give_the_pixels_of_memory(rng, tmp_path):
    _, frames = frames_with(np.tile(rng.normal(0, 8, 224), (3, 1, 1)), rng)
    finished = Slices(tv.Picture(frames, "TYX")).run_all(Step(Destripe()), tmp_path, backwards)
    assert np.array_equal(finished.picture.pixels, run(frames, "TYX").picture.pixels)


@pytest.mark.parametrize("kind", [every_column, partial(curtains, size=(15, 0.8))])
def test_the_gap_holds_against_cvxpy(kind):
    outcome = restore(Destripe(angle=90), SourceImage(striped(SCENE[:48, :40], kind, 0)))
    problem = outcome.posed.problem
    least, last = optimum(problem), outcome.curve.records[-1]
    assert (outcome.report.stop, outcome.report.gap_covers) == ("converged", "result")
    assert last.lower_bound <= least * (1 + 1e-6) and last.energy == pytest.approx(least, rel=1.01e-3)
    assert tv.solve(problem, tol=1e-9).energy == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("width", [1, 2, 15, 16, 17, 33])
def test_the_banded_solve_agrees_with_a_dense_one(width, rng):
    near, far, right = rng.uniform(-1, 1, (3, 5, width))
    near[:, -1] = far[-1] = 0
    upper = np.diag(near.ravel()[:-1], 1) + np.diag(far.ravel()[:-width], width)
    expected = np.linalg.solve(4.1 * np.eye(right.size) + upper + upper.T, right.ravel())
    assert np.allclose(solve_grid(np.full_like(right, 4.1), near, far, right).ravel(), expected, atol=1e-12)


def test_the_command_and_a_recipe_give_the_pixels_of_the_function(tmp_path, capsys):
    tv.write(source := tmp_path / "in.png", pixels := np.clip(COLUMNS, 0, 255).astype(np.uint8))
    assert main(["destripe", str(source), "-o", str(tmp_path / "out.png"), "--length", "900", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["task"] == "destripe"
    assert np.array_equal(tv.read(tmp_path / "out.png").pixels, tv.destripe(pixels, length=900))
    assert Destripe.from_json(json.loads(json.dumps(Destripe(angle=0).to_json()))) == Destripe(angle=0)


def test_denoise_sends_banding_to_destripe_which_then_costs_little(rng):
    grainy = rng.normal(COLOUR, 8)
    banded = grainy + rng.normal(0, 4, (len(COLOUR), 1, 1))
    with pytest.warns(RuntimeWarning, match="banding along its rows.*Destripe first"):
        tv.denoise(banded, model="tv")
    with np.testing.assert_no_warnings():
        assert psnr(tv.denoise(tv.destripe(banded)), COLOUR) > psnr(tv.denoise(grainy), COLOUR) - 2.5


@pytest.mark.parametrize("level", [0, 255])
def test_an_empty_or_full_channel_does_not_hide_the_stripes_of_the_others(level, rng):
    pixels = np.clip(rng.normal(COLOUR + rng.normal(0, 6, (224, 1)), 1), 0, 255).astype(np.uint8)
    pixels[..., 2] = level
    result = tv.destripe(pixels)
    assert psnr(result[..., :2], COLOUR[..., :2]) > psnr(pixels[..., :2], COLOUR[..., :2]) + 6
    assert (result[..., 2] == level).all()
