"""Stacks that stay on disk, made so by a low limit: a piece at a time, after a kill, and on a cluster."""

import json
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy

import tvstudio as tv
from tests.batch.common import TEXT
from tests.batch.test_cluster import farm  # noqa: F401
from tvstudio.cli import main
from tvstudio.document import project
from tvstudio.document.document import State
from tvstudio.document.export import ExportOptions, export
from tvstudio.document.pipeline import Pipeline
from tvstudio.engine.geometry import blocks
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.running.disk_sink import DiskSink
from tvstudio.errors import Cancelled
from tvstudio.files.reading import read_lazily
from tvstudio.interrupts import reporting

SMOOTH = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(10, 96, 96)), 3)
STACK = tv.Picture(np.random.default_rng(1).poisson(60 + 50 * (SMOOTH > 0)).astype(np.uint16), "ZYX")
DENOISE = '{"steps": [{"task": "denoise", "across": "depth"}]}'
DEBLUR = json.dumps({"steps": [{"task": "deblur", "psf": np.full((3, 3, 3), 1 / 27).tolist(), "max_iter": 10}]})
SEVERAL = json.dumps(
    {
        "steps": [
            {"task": "despeckle"},
            {"task": "decompose", "enabled": False},
            {"task": "denoise", "model": "tv", "amount": 0.5},
            {"task": "crop", "turn": "left"},
        ]
    }
)
# The command, with small blocks, in a process that dies as it is about to keep its third piece.
DYING = """
import os, signal, sys
from tvstudio.cli import main
from tvstudio.engine.geometry import blocks
from tvstudio.engine.running.disk_sink import DiskSink
blocks.MOST_VOXELS[False], put, kept = 50_000, DiskSink.put, []
DiskSink.put = lambda *given: os.kill(os.getpid(), signal.SIGKILL) if len(kept) == 2 else kept.append(put(*given))
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TVSTUDIO_MAX_MEGAPIXELS", "0.092")  # just under the stack's size
    monkeypatch.setitem(blocks.MOST_VOXELS, False, 50_000)
    monkeypatch.setitem(blocks.MOST_VOXELS, True, 120_000)
    tv.write("in.ome.tif", STACK)


def check(path, recipe):
    np.testing.assert_array_equal(tv.read(path, max_pixels=1e6).pixels, tv.Recipe.parse(recipe).apply(STACK).pixels)


@pytest.mark.parametrize(
    ("recipe", "out"),
    [(DENOISE, "out.ome.zarr"), (DEBLUR, "out.ome.tif"), (SEVERAL, "out.tif")],
    ids=["denoise", "deblur", "several steps"],
)
@pytest.mark.filterwarnings("ignore:deblur did not converge")
def test_the_pixels_are_those_of_a_run_in_memory(tmp_path, recipe, out):
    shares = []
    with reporting(shares.append):
        export(tmp_path / out, read_lazily("in.ome.tif"), tv.Recipe.parse(recipe), ExportOptions())
    check(out, recipe)
    assert len(set(shares)) > 3 and shares[-1] >= 0.9
    assert {path.name for path in tmp_path.iterdir()} == {"in.ome.tif", out}


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_killed_run_leaves_no_result_and_goes_on_where_it_was(tmp_path, monkeypatch, capsys):
    call = ["apply", DENOISE, "in.ome.tif", "-o", "out.ome.zarr"]
    assert subprocess.run([sys.executable, "-c", DYING, *call], check=False).returncode == -signal.SIGKILL
    assert {path.name for path in tmp_path.iterdir()} == {"in.ome.tif", "out.ome.zarr.unfinished"}
    with pytest.raises(tv.InputError):
        tv.read("out.ome.zarr.unfinished")
    kept, put = [], DiskSink.put
    monkeypatch.setattr(DiskSink, "put", lambda *arguments: (kept.append(arguments[1]), put(*arguments)))
    assert main(call) == 0 and "went on from" in capsys.readouterr().err
    assert len(kept) == next(tv.Recipe.parse(DENOISE).run(STACK)).report.pieces - 2
    check("out.ome.zarr", DENOISE)


def test_blocks_that_the_amount_does_not_touch_are_not_solved(tmp_path):
    shares = np.zeros(STACK.size)
    shares[:10, :10] = 0.5
    recipe = tv.Recipe((replace(tv.Recipe.parse(DENOISE).steps[0], amount=Amount.of(shares)),))
    (finished,) = export(tmp_path / "a.tif", read_lazily("in.ome.tif"), recipe, ExportOptions()).steps
    check("a.tif", recipe.text())
    assert finished.report.pieces == next(recipe.run(STACK)).report.pieces <= 2


def stopped(path, error, recipe=TEXT):
    def report(share):
        if share > 0.3 and list(path.parent.glob("*.unfinished/*/*.piece")):
            raise error

    with reporting(report), pytest.raises(error):
        export(path, read_lazily("in.ome.tif"), tv.Recipe.parse(recipe), ExportOptions())


def test_the_pieces_of_another_recipe_or_input_are_not_used(tmp_path):
    stopped(tmp_path / "a.tif", KeyboardInterrupt, SEVERAL)
    assert main(["apply", TEXT, "in.ome.tif", "-o", "a.tif"]) == 0
    tv.write("in.ome.tif", tv.Picture(STACK.pixels[:, ::-1], "ZYX"))
    stopped(tmp_path / "b.tif", KeyboardInterrupt)
    tv.write("in.ome.tif", STACK)
    assert main(["apply", TEXT, "in.ome.tif", "-o", "b.tif"]) == 0
    check("a.tif", TEXT)
    check("b.tif", TEXT)


def test_cancel_leaves_nothing(tmp_path):
    stopped(tmp_path / "a.zarr", Cancelled)
    assert [path.name for path in tmp_path.iterdir()] == ["in.ome.tif"]


def test_what_cannot_work_is_refused_before_the_work(tmp_path, monkeypatch, capsys):
    (tmp_path / "mine.tif.unfinished" / "notes").mkdir(parents=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(9, 9, 1000))
    for out, words in (("a.npy", "written in parts"), ("mine.tif", "is in the way"), ("a.tif", "are free")):
        assert main(["apply", TEXT, "in.ome.tif", "-o", out]) == 1 and words in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["in.ome.tif", "mine.tif.unfinished", "notes"]


def test_the_input_is_never_replaced(tmp_path, capsys):
    with pytest.raises(tv.InputError, match="being read from there"):
        export(tmp_path / "in.ome.tif", read_lazily("in.ome.tif"), tv.Recipe(), ExportOptions())
    tv.write("a.zarr", STACK.pixels[0])
    assert main(["apply", TEXT, "a.zarr/0", "-o", "a.zarr"]) == 1 and "overwrite the input" in capsys.readouterr().err


def test_a_project_links_to_the_stack_and_moves_with_it(tmp_path, capsys):
    document = project.open_document(tmp_path / "in.ome.tif")
    document.state = State(tv.Recipe.parse(TEXT).steps)
    project.save(tmp_path / "a.tvproj", project.Snapshot.of(document))
    assert (tmp_path / "a.tvproj").stat().st_size < 2000
    (tmp_path / "moved").mkdir()
    (tmp_path / "in.ome.tif").rename("moved/in.ome.tif")
    assert main(["export", "a.tvproj", "-o", "a.tif"]) == 1 and "which is not there" in capsys.readouterr().err
    (tmp_path / "a.tvproj").rename("moved/a.tvproj")
    assert main(["export", "moved/a.tvproj", "-o", "a.tif"]) == 0
    check("a.tif", TEXT)


def test_an_applied_step_is_kept_on_disk_only_while_it_is_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *names, **more: tmp_path)
    recipe = tv.Recipe.parse(TEXT)
    result = Pipeline(read_lazily("in.ome.tif")).result(recipe.steps).picture
    np.testing.assert_array_equal(result.pixels[4], recipe.apply(STACK).pixels[4])
    assert result.lazy and list((tmp_path / "stacks").iterdir())
    del result
    assert not list((tmp_path / "stacks").iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_cluster_gives_the_same_pixels_although_a_worker_is_killed(farm, monkeypatch):  # noqa: F811
    stuck, _, put = farm.add_worker(), farm.add_worker(), DiskSink.put
    stuck.send_signal(signal.SIGSTOP)  # It keeps the blocks that it is given, so it dies holding some.
    monkeypatch.setattr(DiskSink, "put", lambda *arguments: (stuck.kill(), put(*arguments)))
    for recipe in (DENOISE, TEXT):
        assert main(["apply", recipe, "in.ome.tif", "-o", "out.ome.zarr", "--scheduler", farm.address]) == 0
        check("out.ome.zarr", recipe)
    tv.write("one.png", STACK.pixels[0])
    assert main(["apply", TEXT, "one.png", "-o", "one.tif", "--scheduler", farm.address]) == 0
    np.testing.assert_array_equal(tv.read("one.tif").pixels, tv.Recipe.parse(TEXT).apply(STACK.pixels[0]))
    assert stuck.wait() == -signal.SIGKILL
