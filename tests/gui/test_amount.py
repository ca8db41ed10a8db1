"""Painting where a step applies."""

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import tvstudio as tv
from tests.gui.conftest import LEFT
from tvstudio.engine.geometry import blocks
from tvstudio.tasks.denoise.task import Denoise

CTRL = Qt.KeyboardModifier.ControlModifier


def shares(studio):
    studio.wait()
    return studio.session.step.amount.map.array()


def test_a_rectangle_limits_denoise_to_the_sky_without_a_new_solve(studio, noisy):
    studio.open(noisy)
    full, request, expected = studio.shown, studio.session.request, noisy.copy()
    studio.tool("rectangle")
    studio.drag((0, 0), (128, 40))
    expected[:40] = full[:40]
    assert studio.session.step.task == Denoise() and np.array_equal(studio.shown, expected)
    assert [studio.on_screen(100, y) for y in (20, 70)] == [full[20, 100].tolist(), noisy[70, 100].tolist()]
    studio.slide(studio.window.amounts.share.slider, 0.5)
    amount = studio.session.step.amount
    assert 0.4 < amount.fraction < 0.6 and studio.session.request is request and not studio.session.busy
    assert np.array_equal(studio.export("out.png").pixels, studio.shown)
    assert np.abs(studio.shown - (noisy + amount.fraction * (expected - noisy.astype(float)))).max() < 0.51
    studio.keys("Z", CTRL)
    studio.keys("Z", CTRL)
    assert np.array_equal(studio.shown, full) and studio.session.request is request


def test_the_soft_brush_shows_as_it_goes_and_escape_drops_it(studio, noisy):
    studio.open(noisy)
    full, viewport = studio.shown, studio.canvas.viewport()
    studio.keys("b")
    QTest.mousePress(viewport, LEFT, pos=studio.at(90, 48))
    assert np.array_equal(studio.shown[:, :55], noisy[:, :55])
    assert np.array_equal(studio.shown[42:54, 84:96], full[42:54, 84:96])
    studio.keys(Qt.Key.Key_Escape)
    QTest.mouseRelease(viewport, LEFT, pos=studio.at(90, 48))
    assert np.array_equal(studio.shown, full) and not studio.session.document.modified
    studio.keys("e")
    studio.drag((90, 48), (100, 48))
    across = shares(studio)[48:, 95]
    assert not across[:14].any() and (np.diff(across[16:29]) > 0).all() and (across[31:] == 1).all()


def test_gradient_invert_lasso_feather_and_the_map_s_file(studio, noisy):
    studio.open(noisy)
    studio.keys("g")
    studio.drag((100, 20), (100, 60))
    ramp = shares(studio)
    assert (ramp[:19] == 1).all() and not ramp[61:].any() and ramp[40, 0] == pytest.approx(0.5, abs=0.04)
    studio.keys("I", CTRL)
    assert np.allclose(shares(studio), 1 - ramp, atol=1e-6)
    studio.keys("D", CTRL)
    studio.keys("l")
    studio.drag((30, -5), (130, -5), (130, 100), (30, 100))
    studio.keys("F", CTRL)
    edge = shares(studio)[48]
    assert not edge[:14].any() and (edge[46:] == 1).all() and (np.diff(edge[20:40]) > 0).all()
    step, path = studio.session.step, studio.folder / "amount.png"
    studio.through_dialog(lambda: studio.menu("save amount"), path)
    studio.wait()
    studio.keys("D", CTRL)
    studio.through_dialog(lambda: studio.menu("load amount"), path)
    studio.wait()
    assert studio.session.step == step


def test_in_deblur_the_tools_paint_the_amount_or_the_mask(studio, noisy):
    studio.open(grey := noisy[:48, :64, 0])
    studio.task("deblur")
    studio.tool("rectangle")
    studio.drag((40, 5), (60, 20))
    assert np.array_equal(studio.shown[20:], grey[20:]) and not studio.mask.any()
    studio.choose(studio.window.amounts.target.field, "mask")
    studio.drag((45, 8), (48, 10))
    assert studio.mask.sum() == 6 and shares(studio).sum() == 300


def test_painting_into_a_tile_that_was_left_out_solves_it(studio, noisy, monkeypatch):
    monkeypatch.setattr(blocks, "WHOLE", 5000)
    monkeypatch.setattr(blocks, "TILE", 64)
    monkeypatch.setattr(Denoise, "margin", lambda *_: 8)
    studio.open(noisy)
    studio.tool("rectangle")
    studio.drag((5, 5), (20, 20))
    studio.choose(studio.panel.editor("model").field, "tv")
    studio.wait()
    assert len(studio.session.outcome.skipped) == 3
    studio.drag((100, 70), (120, 90))
    painted = shares(studio)
    assert len(studio.session.outcome.skipped) == 2
    assert np.array_equal(studio.shown, np.where(painted[..., None], tv.denoise(noisy, model="tv"), noisy))
