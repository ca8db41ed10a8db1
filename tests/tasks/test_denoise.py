"""The Denoise task: its results, its settings and its odd inputs."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import tvstudio as tv
from benchmarks.camera import photograph
from tests.reference import blocks
from tvstudio.engine.geometry import blocks as geometry
from tvstudio.engine.running import live as engine
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.noise.model import split
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.denoise.task import Denoise
from tvstudio.tasks.models import MODELS, variation_of

pytestmark = pytest.mark.filterwarnings("error")

EVERY_MODEL = ["auto", *MODELS]
SAMPLES = Path(__file__).resolve().parents[2] / "resources" / "samples"
CLEAN = tv.read(SAMPLES / "camera.png").pixels[60:220, 150:310].astype(np.float32)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape).astype(np.float32)
SMALL = NOISY[40:88, 40:96]


def best_rof(picture, clean):
    weights = np.geomspace(0.4, 6, 14) / (picture - clean).std()
    problems = (tv.Problem(picture.astype(np.float32), tv.L2(weight)) for weight in weights)
    return max(psnr(tv.solve(problem, tol=1e-3).image, clean, 255) for problem in problems)


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_the_automatic_weight_is_nearly_the_best(sigma, rng):
    picture = CLEAN + rng.normal(0, sigma, CLEAN.shape)
    assert psnr(tv.denoise(picture, model="tv"), CLEAN, 255) > best_rof(picture, CLEAN) - 0.2


@pytest.mark.parametrize(("model", "gain"), [("auto", 0.8), ("nonlocal", 0.4), ("tgv", -0.2), ("dictionary", -0.2)])
def test_the_models_against_the_best_rof(model, gain):
    assert psnr(tv.denoise(NOISY, model=model), CLEAN, 255) > best_rof(NOISY, CLEAN) + gain


def test_a_microscopes_noise(shared_data):
    noisy, clean = (tv.read(shared_data / "real" / f"fluo_fmd_{name}.png").pixels for name in ("noisy", "gt"))
    assert psnr(tv.denoise(noisy), clean) >= 36


def test_a_cameras_noise(shared_data):
    clean = tv.read(shared_data / "colour" / "kodim23.png").pixels[100:300, 50:300].astype(np.float32)
    picture = photograph(clean, 100)
    assert psnr(tv.denoise(picture), clean, 255) > best_rof(picture, clean) + 0.3


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_a_clean_picture_is_nearly_untouched_until_the_strength_is_raised(model):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Denoise changed nothing")
        assert psnr(tv.denoise(CLEAN, model=model), CLEAN, 255) > 45
    drawing = blocks((40, 40), 1, noise=0).round(1)
    with pytest.warns(RuntimeWarning, match="Denoise changed nothing. No noise found"):
        assert tv.denoise(drawing, model=model) == pytest.approx(drawing, abs=1e-3)
    assert variation_of(tv.denoise(drawing, 4, model)) < 0.99 * variation_of(drawing)


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_a_typed_weight_is_plain_rof(model):
    expected = tv.solve(tv.Problem(SMALL, tv.L2(0.05)), tol=1e-7).image
    assert tv.denoise(SMALL, model=model, weight=0.05, tol=1e-7) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("model", ["tv", "tgv", "nonlocal"])
def test_the_constrained_form_removes_the_typed_noise(model):
    removed = tv.denoise(SMALL, model=model, form="constrained", sigma=15) - SMALL
    assert np.sqrt(np.mean(removed**2)) == pytest.approx(15, rel=1e-3)


def test_the_ball_keeps_the_typed_share():
    result = tv.denoise(SMALL, model="ball", share=0.3)
    assert variation_of(result[..., None]) == pytest.approx(0.3 * variation_of(SMALL[..., None]), rel=1e-3)


@pytest.mark.parametrize("solver", ["pdhg", "chambolle", "bcd", "chambolle-pock"])
def test_a_named_solver_gives_the_same_picture(solver):
    outcome = engine.restore(Denoise(model="tv", solver=solver), SourceImage(SMALL))
    assert (outcome.report.solver, outcome.report.stop) == (solver, "converged")
    assert (outcome.image() - tv.denoise(SMALL, model="tv")).std() < 0.3


@pytest.mark.parametrize(
    "settings",
    [*({"model": model} for model in EVERY_MODEL), {"model": "ball", "share": 0.3}, {"form": "constrained"}],
    ids=str,
)
def test_more_strength_smooths_more(settings):
    results = [tv.denoise(SMALL[..., None], strength, **settings) for strength in (0, 0.01, 0.5, 1, 1.5, 4)]
    assert (np.diff([variation_of(result) for result in results]) < 0).all()
    assert np.abs(results[1] - results[0]).max() < 3


@pytest.mark.parametrize("settings", [{"weight": 1e-20}, {"sigma": 1e20}], ids=str)
def test_boundless_smoothing_converges_to_a_flat_picture(settings):
    assert tv.denoise(SMALL, **settings).std() < 0.01


def test_the_colour_control_acts_on_colour_alone():
    picture = (blocks((64, 64), 3, 0.1) * 170).astype(np.float32)
    planes = [split(tv.denoise(picture, colour_noise=amount)) for amount in (0, 0.5, 1, 4)]
    roughness = np.array([np.diff(each[1:, :12, 36:]).std() for each in planes])
    assert (np.diff(roughness) < 0).all() and roughness[0] > 0.85 * np.diff(split(picture)[1:, :12, 36:]).std()
    assert (planes[0][0] - planes[-1][0]).std() < 0.1 * (split(picture)[0] - planes[-1][0]).std()


@pytest.mark.parametrize("model", EVERY_MODEL)
@pytest.mark.parametrize(
    "picture",
    [
        SMALL[:1, :1],
        SMALL[:1],
        SMALL[:, :2],
        np.full((20, 20, 3), 9, np.uint8),
        blocks((20, 24), 4),
        np.where(np.eye(*SMALL.shape), np.nan, SMALL),
    ],
    ids=["pixel", "row", "two-columns", "constant", "four-channels", "nan"],
)
def test_odd_pictures(picture, model):
    result = tv.denoise(picture, model=model)
    assert (result.shape, result.dtype) == (picture.shape, picture.dtype) and np.isfinite(result).all()
    assert result.std() <= np.nanstd(picture)


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_units_and_offsets_make_no_difference(model):
    picture = np.clip(NOISY, 0, 255).astype(np.uint8)
    expected = tv.denoise(picture.astype(float), model=model)
    assert np.abs(tv.denoise(picture / np.float32(255), model=model) * 255 - expected).max() < 1
    assert np.abs((tv.denoise(picture / 8 + 40_000, model=model) - 40_000) * 8 - expected).max() < 1


def test_a_hot_pixel_does_not_upset_the_rest():
    picture = NOISY.copy()
    picture[3, 3] = 60_000
    with pytest.warns(RuntimeWarning, match="left unchanged: 1 hot or dead pixel"):
        result = tv.denoise(picture)
    assert psnr(result[30:], CLEAN[30:], 255) > psnr(tv.denoise(NOISY)[30:], CLEAN[30:], 255) - 0.15


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "ball"},
        {"model": "ball", "share": 0.2},
        {"form": "constrained"},
        {"model": "tgv"},
        {"model": "nonlocal"},
    ],
    ids=str,
)
def test_tiles_agree_with_the_whole(settings, monkeypatch):
    whole = tv.denoise(NOISY, **settings)
    monkeypatch.setattr(geometry, "WHOLE", 5000)
    monkeypatch.setattr(geometry, "TILE", 80)
    outcome = engine.restore(Denoise(**settings), SourceImage(NOISY))
    assert outcome.report.pieces == 4
    assert (outcome.image() - whole).std() < 0.4


def test_quick_tv_is_shown_before_the_result_and_leaves_no_trace():
    class Looking(Watcher):
        def wants_frame(self):
            return True

        def show(self, frame):
            frames.append(psnr(frame.picture.array(), CLEAN, 255))

    frames = []
    outcome = engine.restore(Denoise(), SourceImage(NOISY), Looking())
    assert psnr(NOISY, CLEAN, 255) + 3 < frames[0] < frames[-1] - 0.5
    assert outcome.report.gap <= 1e-4 and np.array_equal(outcome.image(), tv.denoise(NOISY))


def test_senseless_combinations_give_their_reason():
    assert "two constraints" in Denoise(form="constrained").unavailable("model", "ball")
    assert "TGV" in Denoise(model="tgv").unavailable("solver", "pdhg")
    assert Denoise().unavailable("solver", "bcd") is Denoise().unavailable("model", "ball") is None
    with pytest.raises(tv.InputError, match="two constraints"):
        tv.denoise(SMALL, model="ball", form="constrained")
    with pytest.raises(tv.InputError, match=r"weight.*negative"):
        tv.denoise(SMALL, weight=-1)
