import shutil
from pathlib import Path

import pytest

import tvstudio as tv
from tests.batch.common import RECIPE, TEXT, make
from tvstudio.batch.plan import plan
from tvstudio.batch.run import run
from tvstudio.cli import main


def test_names_never_collide(tmp_path):
    make(tmp_path, "x/a.png", "x/a.jpg", "y/A.png", "y/a-2.png")
    for suffix in (None, "png", "tif"):
        items = plan([tmp_path / "x", tmp_path / "y"], tmp_path / "out", suffix).items
        assert len({item.target.name.lower() for item in items}) == 4
    items = plan([tmp_path / "x"], tmp_path / "out", "png").items
    assert [item.target.name for item in items] == ["a.jpg.png", "a.png"]


def test_inputs_are_never_overwritten(tmp_path):
    folder = make(tmp_path / "in", "a.png")
    (tmp_path / "link").symlink_to(folder)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "a.png").symlink_to(folder / "a.png")
    for output in (folder, tmp_path / "link", tmp_path / "out"):
        with pytest.raises(tv.InputError, match="overwrite the input"):
            plan([folder], output)


def test_an_original_inside_the_output_folder_is_an_input_too(tmp_path):
    with pytest.raises(tv.InputError, match="overwrite the input"):
        plan([make(tmp_path, "a.png", "best/a.png")], tmp_path / "best")


def test_results_in_a_subfolder_are_no_inputs_beside_their_sources(tmp_path):
    photos = make(tmp_path / "old", "a.png", "day/b.png")
    assert [entry.status for entry in run(RECIPE, plan([photos], photos / "exported", "jpg"), 1)] == ["done"] * 2
    photos = make(photos.rename(tmp_path / "moved"), "exported/mine.png")
    planned = plan([photos], photos / "restored")
    assert [item.source.name for item in planned.items] == ["a.png", "b.png", "mine.png"]
    assert planned.notes == ["Passed over earlier results of these pictures (2), in: day, exported."]
    assert len(plan([photos / "exported"], tmp_path / "next").items) == 3
    (photos / "a.png").unlink()  # Its result is now all that there is of it.
    assert "a.jpg" in [item.source.name for item in plan([photos], photos / "restored").items]


def test_pictures_without_a_reader_are_named_and_counted(tmp_path, capsys):
    folder = make(tmp_path / "day.raw", "a.jpg", "thumbnail.tif", "web.jpg")
    (folder / "thumbnail.tif").rename(folder / "a.vsi")  # Like a real one, it starts as a TIFF.
    (folder / "web.jpg").rename(folder / "web.jfif")
    (folder / "cells.zarr").mkdir()
    for name in ("b.heic", "c.czi", "a.xmp", "b.xmp", "cells.zarr/0"):
        (folder / name).write_bytes(b"something")
    (folder / "more").symlink_to(make(tmp_path / "elsewhere", "d.png"))
    assert main(["batch", TEXT, str(folder), "-o", str(tmp_path / "out"), "--format", "png", "--jobs", "1"]) == 1
    out, err = capsys.readouterr()
    assert out == "2 done, 0 skipped as already done, 4 failed\n"
    assert all(f"failed: {folder / name}: " in err for name in ("a.vsi", "b.heic", "c.czi", "cells.zarr"))
    assert "not a picture: .xmp (2), linked folder (1)." in err
    assert sorted(path.name for path in (tmp_path / "out").glob("[!.]*")) == ["a.png", "web.png"]


def test_no_real_camera_or_microscope_file_is_passed_over(shared_data, tmp_path):
    folder = shutil.copytree(shared_data / "formats" / "camera", tmp_path / "camera")
    planned = plan([folder, shared_data / "formats" / "science"], tmp_path / "out")
    assert planned.size == 18 and planned.others == []  # The LIF has three scenes.
    assert [path.suffix for path in planned.unreadable] == [".dcm"]


def test_a_folder_that_cannot_be_listed_is_a_failure(tmp_path, monkeypatch):
    folder, listing = make(tmp_path / "in", "a.png", "locked/b.png"), Path.iterdir

    def refusing(path):
        if path.name == "locked":
            raise PermissionError(13, "Permission denied")
        return listing(path)

    monkeypatch.setattr(Path, "iterdir", refusing)
    planned = plan([folder], tmp_path / "out")
    assert planned.size == 2 and "Permission denied" in planned.unreadable[folder / "locked"]
