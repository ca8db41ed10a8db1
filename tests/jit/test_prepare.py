import os
import subprocess
import sys
from multiprocessing.connection import wait
from pathlib import Path

import psutil
import pytest

from tvstudio.cli import main
from tvstudio.engine.protocol.task import tasks
from tvstudio.interrupts import reporting
from tvstudio.jit import cache
from tvstudio.prepare import run
from tvstudio.prepare.background import BackgroundPreparation
from tvstudio.prepare.examples import Example, examples

ROOT = Path(__file__).parents[2]
OTHERS = "prepared", "draft"  # The files in the cache that are no kernels.

# Other pictures and settings than those of the examples. It prints each kernel that had to be compiled.
USE = """
import itertools, warnings, numpy as np, tvstudio as tv
from numba.core import event
from tests.reference import blocks
from tests.solvers.test_registry import CASES, KINDS
from tvstudio.tasks.models import MODELS

def use(x, models):
    mask = np.random.default_rng(0).random(x.shape[:2]) < 0.2
    mask[0, 0], mask[20:50, 30:60] = False, True
    tv.denoise(x), tv.despeckle(x), tv.despeckle(x, method="tv-l1"), tv.inpaint(x, mask), tv.decompose(x)
    if min(x.shape[:2]) > 40:
        tv.synthesize(x, max_iter=9), tv.estimate_noise(x), tv.deblur(x, tv.psf.disk(2), max_iter=9)
    for model, tol in itertools.product(models, (None, 1e-7)):
        settings = {"model": model, "tol": tol, "max_iter": 9, **({"share": 0.4} if model == "ball" else {})}
        tv.denoise(x, **settings)
        if "dictionary" not in model:
            tv.inpaint(x, mask, **settings)
        if model != "ball":
            tv.deblur(x, tv.psf.disk(2), **settings)
    if models:
        tv.estimate_psf(x), tv.despeckle(x, levels=(0, 1), max_iter=9)
        tv.deblur(x, tv.psf.disk(2), noise="impulse", mask=mask, max_iter=9)

warnings.simplefilter("ignore")
with event.install_recorder("numba:compile") as compiles:
    for channels in (0, 3):
        picture = blocks((90, 110), channels, 0.03).clip(0, 1)
        use(picture, MODELS)
        frozen = picture.astype(np.float32)
        frozen.flags.writeable = False
        whole = (255 * picture).astype(np.uint8)
        for x in frozen, np.asfortranarray(whole), (4095 * picture).astype(np.uint16), whole[:1], whole[:9, :1]:
            use(x, [])
        tv.solve(tv.Problem(frozen), max_iter=3)
    for (kind, solver), tol in itertools.product(CASES, (1e-2, 1e-8)):
        tv.solve(KINDS[kind](), solver, tol, max_iter=12)
for _, each in compiles.buffer:
    if each.is_start and each.data["dispatcher"].py_func.__module__.startswith("tvstudio"):
        print(each.data["dispatcher"].py_func, each.data["args"])
"""


def python(*words):
    return subprocess.run([sys.executable, *words], cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True).stdout


def test_after_it_nothing_is_compiled(tmp_path, monkeypatch):
    """To save time it starts from the usual cache, and then only what it says that it needs is carried over."""
    assert python("-m", "tvstudio", "prepare", "--quiet") == ""
    record = run._record_name()
    entries = {name: cache.read_entry(name) for name in [record, *cache.read_entry(record).decode().split()]}
    monkeypatch.setenv("TVSTUDIO_CACHE", str(tmp_path))
    for name, content in entries.items():
        cache.write_entry(name, content)
    assert run.is_prepared()
    assert python("-c", USE) == ""


@pytest.fixture
def runs(tmp_path, monkeypatch):
    """An empty cache, and examples that only note their task and write an entry."""
    done = []

    def work(task):
        done.append(task)
        cache.entries_used.add(task)
        cache.write_entry(task, b"code")

    few = [("denoise", True), ("deblur", True), ("denoise", False), ("deblur", False)]
    monkeypatch.setenv("TVSTUDIO_CACHE", str(tmp_path / "kernels"))
    monkeypatch.setattr(cache, "entries_used", set())
    monkeypatch.setattr(run, "examples", lambda: [Example(*each, lambda task=each[0]: work(task)) for each in few])
    return done


def test_it_does_nothing_again_until_a_kernel_is_lost(runs, capsys):
    assert [main(["prepare"]), main(["prepare", "--quiet"]), len(runs)] == [0, 0, 4]
    assert capsys.readouterr().out == f"The kernels are ready in {cache.cache_folder()}\n"
    next(cache.cache_folder().glob("deblur.*")).write_bytes(b"")
    assert [run.is_prepared(), main(["prepare"]), len(runs), run.is_prepared()] == [False, 0, 8, True]


def test_the_current_task_goes_first_and_progress_is_reported(runs):
    shares = []
    with reporting(shares.append):
        run.prepare(lambda: "deblur")
    assert runs == ["deblur", "denoise", "deblur", "denoise"]
    assert shares == [0.25, 0.5, 0.75, 1]


def test_a_cache_that_cannot_be_written_is_named_before_any_work(runs, capsys):
    cache.cache_folder().touch()
    assert [main(["prepare"]), runs] == [1, []]
    assert f"Cannot keep compiled kernels in {cache.cache_folder()}" in capsys.readouterr().err


def test_every_task_that_restores_has_an_everyday_example():
    assert {each.task for each in examples() if each.everyday} >= {name for name, k in tasks().items() if k.restores}


def test_the_background_process_has_low_priority_and_starts_with_the_current_task(tmp_path, monkeypatch):
    monkeypatch.setenv("TVSTUDIO_CACHE", str(tmp_path))
    preparation = BackgroundPreparation()
    try:
        preparation.prefer("inpaint")
        while not (kernels := [path.name for path in tmp_path.glob("*") if not path.name.startswith(OTHERS)]):
            assert not wait([preparation.process.sentinel], 0.05)
        niceness = psutil.Process(preparation.process.pid).nice()
    finally:
        preparation.stop()
    assert niceness == getattr(psutil, "IDLE_PRIORITY_CLASS", 19)
    assert not any(name.startswith(("search", "filter_groups")) for name in kernels)  # Denoise's.
    assert not preparation.process.is_alive()


@pytest.mark.parametrize("ending", ["quit", "killed"])
def test_the_window_starts_it_and_it_ends_with_the_window(ending, tmp_path):
    program = """
import multiprocessing, sys
from PySide6.QtCore import QTimer
from tvstudio.gui import app

def report(window):
    print(multiprocessing.active_children()[0].pid, flush=True)
    input()
    window.close()

def start(*arguments, start=app.start):
    window = start(*arguments)
    QTimer.singleShot(0, lambda: report(window))
    return window

app.start = start
sys.exit(app.run())
"""
    folders = dict.fromkeys(("TVSTUDIO_CACHE", "XDG_DATA_HOME", "XDG_CONFIG_HOME"), str(tmp_path))
    environment, pipe = os.environ | folders | {"TVSTUDIO_PREPARE": ""}, subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=ROOT, env=environment, stdin=pipe, stdout=pipe
    ) as window:
        assert psutil.pid_exists(int(window.stdout.readline()))
        if ending == "killed":
            window.kill()
        window.communicate(b"\n", timeout=300)  # The output stays open for as long as any child lives.
    assert (window.returncode == 0) == (ending == "quit")
    assert len(list(tmp_path.glob("*.tvkernel"))) < 20, "It ran on to the end."
