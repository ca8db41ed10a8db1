"""Pictures that span several files: each is read once, and none of its files is written."""

import shutil

import numpy as np
import pytest
import tifffile

import tvstudio as tv
from tests.files import builders
from tvstudio.batch.plan import plan
from tvstudio.batch.run import run
from tvstudio.cli import main
from tvstudio.document import project
from tvstudio.document.export import ExportOptions, export
from tvstudio.document.folder import pictures_beside
from tvstudio.files.reading import read_lazily
from tvstudio.files.sources import replaced_by

PLANES = np.random.default_rng(0).integers(0, 4000, (3, 12, 16), np.uint16)
POSITIONS = np.random.default_rng(1).integers(0, 4000, (3, 2, 4, 2, 12, 16), np.uint16)
COPY = '{"steps": []}'


def frames(folder):
    folder.mkdir()
    paths = [folder / f"z{z}.tif" for z in range(3)]
    for path, plane in zip(paths, PLANES, strict=True):
        tifffile.imwrite(path, plane)
    return paths


@pytest.fixture(params=["frames", "OME-TIFF", "companion", "Micro-Manager"])
def several(request, tmp_path):
    """What to open, and another of its files."""
    folder = tmp_path / "in"
    if request.param == "frames":
        return folder, frames(folder)[1]
    if request.param == "Micro-Manager":
        return builders.micro_manager(folder, POSITIONS, with_ome=False)[::2]
    return builders.ome_set(folder, PLANES, "s.companion.ome" if request.param == "companion" else None)[::2]


def test_nothing_writes_over_one_of_a_pictures_files(several, tmp_path, capsys):
    source, other = several
    before, link = other.read_bytes(), tmp_path / "link.tif"
    link.symlink_to(other)
    saved = tmp_path / "a.tvproj"
    project.save(saved, project.Snapshot.of(project.open_document(source)))
    tv.write(tmp_path / "plain.tif", PLANES[0])
    for command in (["apply", COPY, source], ["export", saved], ["deblur", tmp_path / "plain.tif", "--psf", source]):
        assert main([*map(str, command), "-o", str(link)]) == 1
        assert "would overwrite the input" in capsys.readouterr().err
    with pytest.raises(tv.InputError, match="part of the original"):
        tv.write(other, tv.Recipe.parse('{"steps": [{"task": "crop", "turn": "left"}]}').apply(tv.read(source)))
    assert other.read_bytes() == before


def test_a_result_may_join_the_frames_folder_and_a_single_file_may_be_written_back(tmp_path):
    path = frames(tmp_path / "in")[0]
    for _ in range(2):
        assert main(["apply", COPY, str(path.parent), "-o", str(path.parent / "result.tif")]) == 0
    tv.write(path, tv.read(path), dtype="float32")
    assert tv.read(path).pixels.dtype == np.float32


@pytest.mark.parametrize("described_in", [None, "s.companion.ome", "s_Z1.ome.tif"])
def test_a_set_is_one_stack_from_its_folder_or_any_file(tmp_path, described_in):
    paths = builders.ome_set(tmp_path, PLANES, described_in)
    for path in (tmp_path, *paths):
        for picture in (tv.read(path), read_lazily(path, above=0)):
            np.testing.assert_array_equal(picture.pixels, PLANES)
            assert (picture.axes, picture.notes, picture.metadata.unit) == ("ZYX", (), "um")
            assert set(paths) <= set(picture.sources)


def statuses(folder, results):
    return [entry.status for entry in run(tv.Recipe(), plan([folder], results), 1)]


def test_a_batch_does_a_set_once_and_again_when_a_companion_changes(tmp_path):
    paths = builders.ome_set(tmp_path / "in", PLANES)
    assert [statuses(tmp_path / "in", tmp_path / "out") for _ in range(2)] == [["done"], ["skipped"]]
    opened = read_lazily(paths[0], above=0).pixels.origin
    shutil.copyfile(builders.ome_set(tmp_path / "new", PLANES + 1)[2], paths[2])
    assert statuses(tmp_path / "in", tmp_path / "out") == ["done"]
    np.testing.assert_array_equal(tv.read(tmp_path / "out" / paths[0].name).pixels, [*PLANES[:2], PLANES[2] + 1])
    assert read_lazily(paths[0], above=0).pixels.origin != opened  # So unfinished pieces are not taken up either.


def test_a_set_that_lacks_a_file_loses_none_of_the_others(tmp_path):
    builders.ome_set(tmp_path / "in", PLANES)[2].unlink()
    np.testing.assert_array_equal(tv.read(tmp_path / "in").pixels, PLANES[:2])
    assert statuses(tmp_path / "in", tmp_path / "out") == ["done", "done"]


def test_a_renamed_copy_is_no_companion_of_its_original(tmp_path):
    shutil.copyfile(builders.ome_set(tmp_path / "in", PLANES[:1])[0], tmp_path / "in" / "copy.ome.tif")
    assert len(plan([tmp_path / "in"], tmp_path / "out").items) == 2


@pytest.mark.parametrize("with_ome", [True, False])
def test_micro_managers_positions_are_scenes(tmp_path, with_ome):
    paths = builders.micro_manager(tmp_path / "in", POSITIONS, with_ome)
    assert tv.scenes(paths[1]) == (["Pos0", "Pos1", "Pos2"] if with_ome else [""] * 3)
    for picture in (tv.read(paths[0], scene=3), tv.read(tmp_path / "in", scene=3), read_lazily(paths[1], 3, above=0)):
        np.testing.assert_array_equal(picture.pixels, POSITIONS[2])
        assert picture.axes == "TZCYX"
    assert statuses(tmp_path / "in", tmp_path / "out") == ["done"] * 3
    np.testing.assert_array_equal([tv.read(path).pixels for path in sorted(tmp_path.glob("out/a*"))], POSITIONS)


@pytest.mark.parametrize(
    ("name", "picture", "words"),
    [
        ("a.ome.tif", tv.Picture(POSITIONS, "RTZCYX"), "holds the axes"),
        ("a.zarr", tv.Picture(POSITIONS, "RTZCYX"), "holds the axes"),
        ("a.ome.tif", tv.Picture(PLANES.astype(np.int64), "ZYX"), "cannot hold int64"),
        ("a.png", tv.Picture(PLANES, "ZYX"), "not a stack"),
        ("a.jpg", tv.Picture(PLANES), "grey or RGB"),
        ("a.webp", tv.Picture(np.zeros((1, 17000), np.uint8)), "pixels a side"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_restoration(tmp_path, name, picture, words):
    with pytest.raises(tv.InputError, match=words):
        export(tmp_path / name, picture, tv.Recipe(), ExportOptions(), lambda: pytest.fail("It was restored first."))


def test_the_strip_of_a_folders_pictures_lists_a_set_once(tmp_path):
    paths = builders.ome_set(tmp_path, PLANES)
    tv.write(other := tmp_path / "a.png", PLANES[0])
    assert (pictures_beside(other), pictures_beside(paths[1])) == ([other, paths[0]], [other, paths[1]])


def test_an_index_that_claims_absurdly_many_positions_leaves_the_files_own_pages(tmp_path):
    path = builders.micro_manager(tmp_path, POSITIONS, with_ome=False)[0]
    path.write_bytes(path.read_bytes().replace(b'"Positions": 3, ', b'"Positions":3000,').replace(b"}  ", b"} ", 1))
    picture = tv.read(path)
    np.testing.assert_array_equal(picture.pixels, POSITIONS[0].reshape(-1, 12, 16))
    assert tv.scenes(path) == [""] and "read in their order" in picture.notes[0]


@pytest.mark.parametrize("depth", [1, 3])
def test_each_image_of_a_set_is_read_from_its_own_file(tmp_path, depth):
    """Uncompressed files of one layout, so that the wrong file has pixels at the same offset."""
    stacks = POSITIONS[:, 0, :depth, 0]
    paths = builders.ome_positions(tmp_path, stacks)
    for path in (tmp_path, *paths):
        for scene, stack in enumerate(stacks, 1):
            np.testing.assert_array_equal(tv.read(path, scene=scene).pixels, stack.squeeze())


@pytest.mark.parametrize("count", [1, 3])
def test_a_file_that_its_description_does_not_name_gives_its_own_pixels(tmp_path, count):
    """A changed copy, which has no UUID to know itself by."""
    first = builders.ome_set(tmp_path / "in", PLANES[:count])[0]
    description = tifffile.tiffcomment(first).replace(' UUID="urn:uuid:0"', "")
    tifffile.imwrite(copy := tmp_path / "in" / "z.ome.tif", PLANES[0] + 1, description=description, metadata=None)
    picture = tv.read(copy)
    np.testing.assert_array_equal(picture.pixels, PLANES[0] + 1)
    assert (picture.sources, bool(picture.notes)) == ((copy,), count > 1)
    assert [item.source for item in plan([tmp_path / "in"], tmp_path / "out").items] == [first, copy]


def test_the_frames_of_a_folders_other_scenes_are_not_overwritten(tmp_path, capsys):
    folder = frames(tmp_path / "in")[0].parent
    for k in range(2):
        tifffile.imwrite(folder / f"dark{k}.tif", PLANES[k])
    assert main(["apply", COPY, str(folder), "-o", str(folder / "dark1.tif")]) == 1
    assert "would overwrite the input" in capsys.readouterr().err


def test_a_zarr_result_does_not_replace_the_folder_that_holds_an_input(tmp_path, monkeypatch):
    (results := tmp_path / "out").mkdir()
    for path in (tmp_path / "a.zarr", results / "a.zarr", inner := results / "a.zarr" / "labels.png"):
        tv.write(path, PLANES[0])
    with pytest.raises(tv.InputError, match="would overwrite the input"):
        plan([tmp_path / "a.zarr", inner], results)
    (tmp_path / "OUT2").symlink_to(results)
    monkeypatch.setattr("os.path.realpath", str)  # The link now acts as another spelling on a disk that ignores case.
    assert replaced_by(tmp_path / "OUT2" / "a.zarr", [inner]) == inner


def test_a_file_without_its_companions_description_opens_singly_with_a_note(tmp_path):
    path = builders.ome_set(tmp_path, PLANES, "s.companion.ome")[1]
    (tmp_path / "s.companion.ome").unlink()
    picture = tv.read(path)
    np.testing.assert_array_equal(picture.pixels, PLANES[1])
    assert "read alone" in picture.notes[0]
