"""The window says which stage a gap covers, and keeps its curve."""

import dataclasses

import pytest

import tvstudio as tv
from tvstudio.solvers import registry
from tvstudio.solvers.registry import solvers


def points(studio):
    return len(studio.window.plot.curve.getData()[0])


def test_one_click_leads_to_the_papers_model_and_back(studio, noisy):
    studio.open(noisy)
    automatic, title = studio.shown, studio.window.plot.title
    assert studio.status.startswith("Noise removed · Last stage") and "patch filter" in title.toolTip()
    assert studio.panel.editor("model").isVisible() and not studio.panel.fold.heading.isChecked()
    studio.click(studio.panel.papers)
    studio.wait()
    assert "of the optimum" in studio.status and "stage" not in studio.status + title.text()
    assert studio.session.request.curve.records[0].gap > 0.1, "The curve starts from the noisy picture."
    assert points(studio) > 3 and (studio.shown == tv.denoise(noisy, model="tv")).all()
    studio.click(studio.panel.papers)
    studio.wait()
    assert (studio.shown == automatic).all() and studio.status.startswith("Noise removed · Last stage")


@pytest.mark.parametrize("settings", [{"weight": 0.05}, {"model": "tgv", "solver": "chambolle-pock"}], ids=str)
def test_the_way_back_undoes_whatever_rules_the_automatic_result_out(studio, noisy, settings):
    studio.open(noisy[:32, :32])
    default = studio.session.step.task
    studio.session.tune(default.replace(**settings))
    assert studio.panel.papers.text().startswith("Back")
    studio.click(studio.panel.papers)
    assert studio.session.step.task == default


def test_loading_a_reference_keeps_the_curve(studio, noisy):
    path = studio.open(noisy)
    studio.click(studio.panel.papers)
    studio.wait()
    before = points(studio)
    studio.through_dialog(lambda: studio.menu("reference"), path)
    studio.wait()
    assert "PSNR" in studio.window.plot.scores.text() and points(studio) == before > 3


def test_a_stalled_solve_keeps_its_curve(studio, noisy, monkeypatch):
    entry = solvers()["chambolle"]

    def gives_up_at_a_check(problem, start):
        steps = entry.steps(problem, start)
        request = yield next(steps)
        for _ in range(30):
            request = yield steps.send(request)

    monkeypatch.setitem(registry._solvers, "chambolle", dataclasses.replace(entry, steps=gives_up_at_a_check))
    studio.open(noisy)
    studio.session.tune(studio.session.step.task.replace(model="tv", solver="chambolle"))
    studio.wait()
    assert studio.session.outcome.report.stop == "stalled" and points(studio) > 3
