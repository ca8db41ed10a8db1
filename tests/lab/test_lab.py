import csv

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tests.reference import blocks
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.arrays import apply
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.lab import metrics, race
from tvstudio.lab.race_csv import save_csv
from tvstudio.lab.sweep import sweep
from tvstudio.solvers.algorithms import pdhg
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.degrade import Degrade

GREY = np.full((200, 200), 120, np.uint8)
BYTES = (blocks((24, 30)).clip(0) * 160).astype(np.uint8)
TV_STEP = Step(tasks()["denoise"](model="tv"))


def test_each_noise_has_its_stated_size():
    assert apply(Degrade(sigma=20), GREY).std() == pytest.approx(20, rel=0.02)
    assert apply(Degrade(noise="poisson", photons=255), GREY).var() == pytest.approx(120, rel=0.03)
    speckled = apply(Degrade(noise="salt-and-pepper", impulses=30), GREY)
    assert [(speckled == value).mean() for value in (0, 255)] == pytest.approx([0.15, 0.15], abs=0.01)
    assert (apply(Degrade(noise="random", impulses=30), GREY) != 120).mean() == pytest.approx(0.3, abs=0.01)


def test_blur_holes_and_seed():
    picture, task = blocks((30, 40)), Degrade(noise="none", blur=True, psf=Psf(shape="disk", size=2))
    np.testing.assert_allclose(apply(task, picture), ndimage.convolve(picture, tv.psf.disk(2)), atol=1e-5)
    holed = Degrade(noise="none", missing=40)
    assert (
        np.array_equal(apply(holed, GREY) == 0, holed.holes(GREY.shape))
        and 0.39 < holed.holes(GREY.shape).mean() < 0.41
    )
    assert np.array_equal(apply(Degrade(), GREY), apply(Degrade(), GREY))
    assert not np.array_equal(apply(Degrade(), GREY), apply(Degrade(seed=1), GREY))


def test_the_scores_match_their_definitions(rng):
    clean, other = rng.integers(0, 200, (2, 11, 11), np.uint8)
    assert metrics.psnr(clean + 5, clean) == pytest.approx(20 * np.log10(255 / 5))
    assert metrics.snr(clean + 5, clean) == pytest.approx(10 * np.log10(clean.var() / 25))
    weights = tv.psf.gaussian(1.5, 11).ravel()  # An 11×11 picture has just one whole window.
    x, y = (np.average(each.ravel(), weights=weights) for each in (clean, other))
    (xx, xy), (_, yy) = np.cov(clean.ravel(), other.ravel(), aweights=weights, bias=True)
    expected = (2 * x * y + 2.55**2) * (2 * xy + 7.65**2) / ((x * x + y * y + 2.55**2) * (xx + yy + 7.65**2))
    assert metrics.ssim(other, clean) == pytest.approx(expected)


def test_a_race_counts_the_iterations_of_a_plain_solve_and_survives_a_refusal():
    posed = race.pose(Slices(tv.Picture(blocks((40, 50)))), TV_STEP)
    laps = [race.Lap(name) for name in ("multiplier", "pdhg")]
    race.race(posed, laps, tol=1e-4, seconds=1000, reference=blocks((40, 50), noise=0))
    assert "cannot take" in laps[0].ending and laps[1].psnrs[-1] > laps[1].psnrs[0] + 5
    assert laps[1].reached(1e-4).iterations == tv.solve(posed.problem, "pdhg", check_every=1).iterations


def test_a_sweep_shows_what_each_strength_would_give():
    picture, box = blocks((100, 120)).astype(np.float32), Box(40, 50, 60, 70)
    for strength, pixels, *_ in sweep(Slices(tv.Picture(picture)), TV_STEP, (), box):
        np.testing.assert_allclose(pixels, tv.denoise(picture, strength, model="tv")[box.slices], atol=0.01)


def test_a_sweeps_weights_are_those_to_type_and_its_psnrs_those_they_give():
    clean, noisy = (np.clip(blocks((60, 70), noise=noise) * 160, 0, 255).astype(np.uint8) for noise in (0, 0.1))
    for sample in sweep(Slices(tv.Picture(noisy)), TV_STEP, (), Box.of(noisy.shape), clean):
        typed = tv.solve(tv.Problem(noisy, tv.L2(sample.weight))).image
        assert sample.psnr == pytest.approx(metrics.psnr(typed.round(), clean), abs=0.3) and not sample.last_stage


@pytest.mark.parametrize("settings", [{"form": "constrained"}, {"model": "ball"}], ids=str)
def test_a_constrained_model_has_no_weight_to_sweep(settings):
    step, picture = Step(TV_STEP.task.replace(**settings)), blocks((30, 30))
    sample = next(sweep(Slices(tv.Picture(picture)), step, (), Box.of(picture.shape)))
    assert sample.weight is None and sample.psnr is None


def raced(tmp_path, step, solver, **limits):
    posed, lap = race.pose(Slices(tv.Picture(BYTES)), step), race.Lap(solver)
    race.race(posed, [lap], **limits)
    save_csv(tmp_path / "race.csv", posed, [lap])
    return lap, list(csv.DictReader((tmp_path / "race.csv").read_text("ascii").splitlines()))


def test_a_races_csv_states_its_problem_after_the_columns_of_version_1(tmp_path):
    lap, rows = raced(tmp_path, Step(TV_STEP.task.replace(weight=0.04321)), "fista", tol=1e-3, seconds=1000)
    assert ",".join(rows[0]).startswith("solver,iterations,seconds,energy,lower_bound,gap,violation,residual,psnr,")
    assert {tuple(row.values())[9:13] for row in rows} == {
        (
            "fista",
            "min sum |grad u| + 0.0432/2 * ||r||^2; where r = u - f",
            "0.04321",
            "30 x 24 x 1 from column 0 and row 0",
        )
    }
    stated = tv.solve(tv.Problem(BYTES, tv.L2(float(rows[0]["weight"]))))
    assert float(rows[-1]["energy"]) * float(rows[-1]["scale"]) == pytest.approx(stated.energy, rel=2e-3)
    unquoted = np.genfromtxt(tmp_path / "race.csv", delimiter=",", names=True)
    assert unquoted["gap"].tolist() == [record.gap for record in lap.records]


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (tasks()["deblur"](model="dictionary"), ["k conv u", "Psi r||_inf <=", "unknown border", "sym8"]),
        (tasks()["denoise"](model="tv", variation="anisotropic", form="constrained"), ["|dx u|", "subject to"]),
        (tasks()["despeckle"](method="tv-l1"), ["||r||_1"]),
    ],
    ids=["deblur", "denoise", "despeckle"],
)
def test_other_problems_are_stated_in_plain_text(task, words, tmp_path):
    _, (row, *_) = raced(tmp_path, Step(task), "chambolle-pock", seconds=0)
    statement = row["problem"] + row["picture"]
    assert all(word in statement for word in words) and not set(statement) & set(",\\")


def test_a_race_says_when_a_solver_handed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(pdhg, "_denoising", lambda problem, state: lambda k, wanted: wanted)
    lap, rows = raced(tmp_path, TV_STEP, "pdhg", tol=1e-3, seconds=1000)
    assert lap.ending == "converged, by pdhg then chambolle-pock"
    assert [(row["solver"], row["running"]) for row in (rows[0], rows[-1])] == [
        ("pdhg", "pdhg"),
        ("pdhg", "chambolle-pock"),
    ]
