"""A gap is said to cover the result only when the result is that problem's solution."""

import json
import re
import time

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks
from tvstudio import interrupts
from tvstudio.cli import main
from tvstudio.document.wording import curve_title, verdict
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.report import Report
from tvstudio.engine.sources.image import SourceImage

PICTURE = (blocks((48, 56), noise=0.08) * 170).astype(np.float64)
MASK = np.zeros((48, 56), bool)
MASK[20:23, 10:40] = True


def outcome_of(name, **settings):
    return restore(tasks()[name](**settings), SourceImage(PICTURE, MASK if name == "inpaint" else None))


@pytest.mark.parametrize(
    ("name", "settings", "covers"),
    [
        ("denoise", {}, "last stage"),
        ("denoise", {"model": "tv"}, "result"),
        ("denoise", {"weight": 0.05}, "result"),
        ("denoise", {"model": "tgv"}, "result"),
        ("despeckle", {"method": "tv-l1"}, "result"),
        ("deblur", {"model": "tv"}, "result"),
        ("inpaint", {}, None),
        ("inpaint", {"model": "tv"}, "result"),
        ("inpaint", {"model": "tv-l1"}, "last stage"),
        ("destripe", {"angle": 90}, "result"),
        ("decompose", {}, "result"),
        ("decompose", {"layer": "texture"}, "last stage"),
        ("synthesize", {"smoothness": 0.8}, "last stage"),
    ],
    ids=str,
)
def test_what_the_gap_covers(name, settings, covers):
    outcome = outcome_of(name, **settings)
    report = outcome.report
    assert report.gap_covers == covers
    words = verdict(report._replace(gap=report.gap and 1e-4))
    assert ("of the optimum" in words) == (covers == "result")
    assert ("last stage" in words.lower()) == (covers == "last stage")
    assert ("last stage" in curve_title(outcome.curve.scope, covers is not None)) == (covers == "last stage")
    if covers:
        assert outcome.posed.formula.startswith("Last stage") == (covers == "last stage")


def test_a_gap_that_covers_the_result_holds_for_the_formula_as_printed():
    outcome = outcome_of("denoise", model="tv")
    weight = float(re.search(r"\+ ([\d.e-]+)/2", outcome.posed.formula)[1])
    assert f"λ = {weight:.3g}" in outcome.measurements.summary

    def energy(u):
        dy, dx = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
        return np.hypot(dy, dx).sum() + weight / 2 * ((u - PICTURE) ** 2).sum()

    least = energy(tv.solve(tv.Problem(PICTURE, tv.L2(weight)), tol=1e-7).image)
    assert energy(outcome.image()) <= least * (1 + 2e-4)
    assert energy(outcome_of("denoise").image()) > least * 1.002, "The default's result is no solution of it."


@pytest.mark.parametrize(
    ("name", "settings", "shown"),
    [
        ("denoise", {"weight": 0.0703}, "0.0703/2"),
        ("denoise", {"form": "constrained", "sigma": 12}, "n · 12²"),
        ("denoise", {"model": "dictionary", "threshold": 55}, "≤ 55"),
        ("despeckle", {"method": "tv-l1", "weight": 1.3, "data_huber": 2, "tv_huber": 3}, "; 3) + 1.3 · Σ huber(r; 2)"),
        ("deblur", {"weight": 0.6}, "0.6/2"),
        ("denoise", {}, "f is the filter's result"),
    ],
    ids=str,
)
def test_the_formula_shows_what_was_typed(name, settings, shown):
    assert shown in outcome_of(name, max_iter=2, **settings).posed.formula


@pytest.mark.parametrize(
    ("flags", "covers"), [([], "last stage"), (["--model", "tv"], "result"), (["--strength", "0"], None)]
)
def test_json_says_what_the_gap_covers(flags, covers, tmp_path, capsys):
    np.save(tmp_path / "a.npy", PICTURE)
    assert main(["denoise", str(tmp_path / "a.npy"), "-o", str(tmp_path / "b.npy"), "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["gap_covers"] == covers


def test_time_held_at_a_checkpoint_is_not_solve_time(monkeypatch):
    real, held = time.perf_counter, [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: real() + held[0])

    def pause_for_a_day():
        held[0] += 86_400

    with interrupts.watching(pause_for_a_day):
        outcomes = [outcome_of("denoise", model="tv"), outcome_of("inpaint")]
    assert held[0] > 0
    assert all(each.report.seconds < 86_400 > each.curve.records[-1].seconds for each in outcomes)


def test_a_hand_over_in_one_tile_is_named():
    first, second = (Report(name, "converged", 1e-5, 0, 9, 0.1) for name in ("pdhg", "chambolle-pock"))
    assert Report.merged([first, first]).solver == "pdhg"
    assert Report.merged([Report.merged([first, second]), first]).solver == "pdhg, chambolle-pock"
