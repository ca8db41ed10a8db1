"""`tv.show`: the window on any problem, under each kind of event loop."""

import gc
import os
import subprocess
import sys

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

import tvstudio as tv
from tests.reference import blocks

TRUTH = blocks((12, 16), noise=0)
MATRIX = np.random.default_rng(0).normal(size=(120, TRUTH.size))
SENSED = tv.Problem(MATRIX @ TRUTH.ravel(), tv.L2(0.1), operator=tv.Operator(MATRIX, TRUTH.shape))
LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def show(qtbot):
    windows = []

    def opened(*arguments, wait=True, **more):
        windows.append(window := tv.show(*arguments, **more))
        window.wait = lambda: qtbot.waitUntil(lambda: not window.busy, timeout=300_000)
        if wait:
            window.wait()
        return window

    yield opened
    for window in windows:
        window.close()
        window.deleteLater()


def test_the_slider_solves_again_and_the_picture_and_the_curve_follow(show):
    window = show(SENSED, tol=1e-3, reference=TRUTH)
    first, shown = window.result, window.pictures.items[1].image.copy()
    assert first.converged and "of the optimum" in window.status.text() and "PSNR" in window.plot.scores.text()
    assert len(window.plot.curve.getData()[0]) == len(first.history)
    assert np.corrcoef(shown.ravel(), first.image.ravel())[0, 1] > 0.999
    for _ in range(2):
        QTest.keyClick(window.parameter.slider, Qt.Key.Key_PageDown)
    assert window.result is None
    window.wait()
    assert window.problem.data.weight == 0.01 and "0.01/2" in window.formula.text() and SENSED.data.weight == 0.1
    assert window.result.energy == pytest.approx(tv.solve(SENSED.reweighted(0.01)).energy, 2e-3)
    assert (window.pictures.items[1].image != shown).any()


def test_a_typed_weight_is_taken_and_a_wrong_one_is_refused(show):
    window = show(tv.Problem(blocks(), tv.L2(8)))
    for text, status in (("2e4", "optimum"), ("-3", "must be a positive number")):
        window.parameter.field.selectAll()
        QTest.keyClicks(window.parameter.field, text)
        QTest.keyClick(window.parameter.field, Qt.Key.Key_Return)
        window.wait()
        assert window.result.problem.data.weight == 2e4 and status in window.status.text()


@pytest.mark.parametrize(
    ("problem", "parameter"),
    [
        (tv.Problem(blocks(channels=3), tv.NoiseLevel(0.1)), "Noise level σ"),
        (tv.Problem(blocks(channels=2), tv.L2(1), tv.TVBall(9)), "Radius"),
        (tv.Problem(np.where(np.eye(11, 14), np.nan, blocks()), tv.Exact()), None),
        (tv.Problem(np.stack([blocks()] * 3), tv.L2(8), axes="ZYX"), "Weight λ"),
        (tv.Problem(blocks(), tv.L2(1 + blocks() ** 2), blur=tv.Blur(tv.psf.box(3), "unknown")), "Weight λ"),
        (tv.Problem(np.zeros((1, 50), np.uint8)), "Weight λ"),
    ],
    ids=["colour", "two channels", "exact", "volume", "weights", "blank row"],
)
def test_every_kind_of_problem_is_shown_and_tuned(show, problem, parameter):
    window = show(problem, tol=1e-2)
    assert (window.parameter and window.parameter.slider.accessibleName()) == parameter
    if parameter:
        QTest.keyClick(window.parameter.slider, Qt.Key.Key_Right)
        window.wait()
        assert window.problem.formula != problem.formula
    assert window.result.converged and window.pictures.items[1].image.shape[:2] == problem.shape[-2:]
    assert window.pictures.plane.isVisible() == (problem.axes == "ZYX")
    assert window.pictures.channel.isVisible() == (problem.shape[0] == 2)


def test_the_lab_races_the_problem_and_exports_its_curves(show, tmp_path):
    window = show(tv.Problem(np.stack([blocks((5, 6))] * 3), tv.L2(8), axes="ZYX", nonnegative=True))
    QTest.mouseClick(window.tabs.tabBar(), LEFT, pos=window.tabs.tabBar().tabRect(1).center())
    QTest.mouseClick(window.race.go, LEFT)
    window.wait()
    assert [(lap.solver, lap.ending) for lap in window.race.laps] == [
        ("admm", "converged"),
        ("chambolle-pock", "converged"),
    ]
    window.race._ask_save = lambda *_: tmp_path / "race.csv"
    QTest.mouseClick(window.race.export, LEFT)
    assert "6 x 5 x 3 x 1" in (tmp_path / "race.csv").read_text() and "u >= 0" in (tmp_path / "race.csv").read_text()


def test_stop_and_close_end_an_endless_solve_and_leave_the_collector_as_it_was(show, qtbot):
    @tv.register_solver("endless", max_iter=10**12)
    def endless(problem, start):
        while True:
            yield start

    was_on, window = gc.isenabled(), show(SENSED, "endless", wait=False)
    QTest.mouseClick(window.stop, LEFT)
    window.wait()
    assert window.status.text() == "Stopped." and window.result is None
    QTest.mouseClick(window.restart, LEFT)
    assert window.busy and not gc.isenabled()
    window.close()
    assert not window.busy and gc.isenabled() == was_on


def test_an_error_in_the_users_code_is_shown(show):
    @tv.register_solver("failing")
    def failing(problem, start):
        yield start
        raise ZeroDivisionError("my mistake")

    assert "ZeroDivisionError: my mistake" in show(SENSED, "failing").status.text()


def python(program, **environment):
    variables = {name: value for name, value in (os.environ | environment).items() if value}
    done = subprocess.run(
        [sys.executable, "-"], input=program, env=variables, capture_output=True, text=True, timeout=300
    )
    return done.stdout + done.stderr


def test_a_script_waits_until_each_window_is_closed():
    program = """
import numpy as np, tvstudio as tv
from tvstudio.gui.problem.window import ProblemWindow
tick = ProblemWindow._tick
def tick_and_close(window):
    tick(window)
    if window.result and window._timer.isActive():
        window.close()
ProblemWindow._tick = tick_and_close
for weight in (1, 2):
    window = tv.show(tv.Problem(np.tri(8), tv.L2(weight)))
    print(window.result.stop, window.isVisible())
"""
    assert python(program).count("converged False") == 2


def test_under_ipythons_qt_loop_it_returns_at_once():
    program = """
from IPython.terminal.interactiveshell import TerminalInteractiveShell
shell = TerminalInteractiveShell.instance()
shell.active_eventloop = "qt6"  # As %gui qt sets it at a terminal.
shell.run_cell("import numpy as np, tvstudio as tv; print('shown', tv.show(tv.Problem(np.tri(8))).isVisible())")
"""
    assert "shown True" in python(program)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can be without a display")
def test_without_a_display_it_says_so():
    program = "import numpy as np, tvstudio as tv; tv.show(tv.Problem(np.tri(8)))"
    assert "InputError: There is no display" in python(program, DISPLAY="", WAYLAND_DISPLAY="", QT_QPA_PLATFORM="")
