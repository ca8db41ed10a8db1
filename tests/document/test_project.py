import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import tvstudio as tv
from tvstudio.document import project, snippets
from tvstudio.document.document import State
from tvstudio.engine.steps.step import Step
from tvstudio.errors import Cancelled
from tvstudio.interrupts import watching
from tvstudio.tasks.denoise.task import Denoise

DATA = Path(__file__).parents[1] / "data"
VERSION_1 = DATA / "version-1.tvproj"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("projects") / "scratch.tvproj"


def rewritten(path, name, change):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return path


def test_version_1_opens_whole():
    """This file and its recipe stay as they are for good."""
    document = project.load(VERSION_1)
    picture, steps = document.picture, document.state.steps
    assert np.array_equal(picture.pixels, np.arange(2 * 20 * 24, dtype=np.uint16).reshape(2, 20, 24) * 37 % 4096)
    assert (picture.axes, picture.metadata.unit, picture.metadata.resolution) == ("ZYX", "um", (4, 4))
    assert (document.name, document.state.current, picture.alpha.sum()) == ("cells é.tif", 3, 255 * 959)
    assert np.array_equal(document.reference.pixels, picture.pixels // 2)
    names = ["degrade", "despeckle", "inpaint", "deblur", "denoise", "decompose", "synthesize"]
    assert [step.task.name for step in steps] == names and steps[4].task.strength == 1.5
    assert np.array_equal(steps[2].mask.array(), np.eye(20, 24, dtype=bool))
    assert np.array_equal(steps[3].task.psf.array(), np.array([[1, 2], [3, 2]]) / 8)
    assert tv.Recipe.load(DATA / "version-1.json").steps == steps
    assert tv.Recipe(steps).apply(picture).pixels.shape == (2, 20, 24)


def test_version_1_keeps_its_models_and_its_slices_when_it_is_saved_again(scratch):
    document = project.load(VERSION_1)
    project.save(scratch, project.Snapshot.of(document))
    with zipfile.ZipFile(scratch) as archive:
        saved = json.loads(archive.read("project.json"))
    assert saved["version"] == 2 and project.load(scratch).state == document.state
    for old, new in zip(json.loads((DATA / "version-1.json").read_bytes())["steps"], saved["steps"], strict=True):
        assert {key: new[key] for key in old if key != "mask"} == {key: old[key] for key in old if key != "mask"}
        assert new.get("across", "slices") == "slices"


@pytest.mark.parametrize(("header", "across"), [({}, "slices"), ({"version": 1}, "slices"), ({"version": 2}, "auto")])
def test_only_version_2_leaves_a_stack_to_the_task(header, across):
    steps = [{"task": "denoise"}, {"task": "deblur"}, {"task": "denoise", "across": "time"}]
    recipe = tv.Recipe.parse(json.dumps(header | {"steps": steps}))
    assert [step.task.across for step in recipe.steps] == [across, across, "time"]


def test_copied_python_states_the_version_that_it_means():
    recipe, names = tv.Recipe((Step(Denoise()),)), {}
    exec(snippets.python(recipe, Path("in.tif"), Path("out.tif")).partition("picture =")[0], names)
    assert names["recipe"] == recipe


def test_version_2_opens_whole():
    """This file and its recipe stay as they are for good."""
    document = project.load(DATA / "version-2.tvproj")
    picture, steps = document.picture, document.state.steps
    assert np.array_equal(picture.pixels, project.load(VERSION_1).picture.pixels) and picture.notes == ("A note.",)
    assert (picture.metadata.channels[0].name, picture.metadata.optics.na) == ("DAPI", 1.4)
    assert [step.task.name for step in steps] == ["inpaint", "deblur", "denoise", "levels", "crop"]
    inpaint, deblur, denoise, levels, crop = steps
    assert inpaint.task.find_defects and np.array_equal(inpaint.task.spared.array(), np.eye(20, 24, 2, dtype=bool))
    assert not deblur.enabled and deblur.task.needs_volume and deblur.task.light == "linear"
    assert (denoise.amount.fraction, denoise.task.across, denoise.task.spacing) == (0.5, "depth", (0.5, 0.25, 0.25))
    assert np.allclose(denoise.amount.map.array(), np.tile(np.arange(24) / 255, (20, 1)))
    assert np.allclose(levels.amount.map.array(), np.tile(np.linspace(0, 1, 24), (20, 1))) and levels.task.gamma == 2
    assert (crop.task.box, crop.task.angle, crop.task.turn) == ((4, 4, 12, 10), 2, "left")
    assert tv.Recipe.load(DATA / "version-2.json").steps == steps
    assert tv.Recipe(steps).apply(picture).pixels.shape == (2, 12, 10)


@given(
    hnp.arrays(
        hnp.boolean_dtypes() | hnp.integer_dtypes() | hnp.floating_dtypes(), hnp.array_shapes(min_dims=2, max_dims=3)
    ),
    st.text(),
    st.booleans(),
)
def test_round_trip(scratch, pixels, name, compress):
    picture, state = tv.Picture(pixels.T), State(project.load(VERSION_1).state.steps, -1)
    project.save(scratch, project.Snapshot(name, picture, None, state), compress)
    again = project.open_document(scratch)
    assert (again.name, again.state, again.reference, again.modified) == (name, state, None, False)
    assert (again.picture.pixels.dtype, again.picture.pixels.shape) == (picture.pixels.dtype, picture.pixels.shape)
    assert again.picture.pixels.tobytes() == picture.pixels.tobytes()


@given(st.data())
def test_a_damaged_project_is_refused_or_unharmed(scratch, data):
    content = bytearray(VERSION_1.read_bytes())
    at = data.draw(st.integers(0, len(content) - 1))
    content[at] ^= data.draw(st.integers(1, 255))
    scratch.write_bytes(content[:at] if data.draw(st.booleans()) else content)
    try:
        document = project.load(scratch)
    except tv.InputError as error:
        assert scratch.name in str(error)
    else:
        whole = project.load(VERSION_1)
        assert document.state == whole.state and np.array_equal(document.picture.pixels, whole.picture.pixels)


def test_a_newer_version_is_refused_by_name(scratch):
    rewritten(scratch, "project.json", lambda text: json.dumps(json.loads(text) | {"version": 7, "layers": []}))
    with pytest.raises(tv.InputError, match="version 7"):
        project.load(scratch)


def test_a_pickle_is_never_loaded(scratch):
    np.save(pickled := io.BytesIO(), np.array([[{}]], object), allow_pickle=True)
    with pytest.raises(tv.InputError, match="not a whole array of numbers"):
        project.load(rewritten(scratch, "picture.npy", lambda _: pickled.getvalue()))


def test_a_cancelled_save_leaves_the_old_file(tmp_path):
    def cancel():
        raise Cancelled

    (path := tmp_path / "work.tvproj").write_bytes(b"old")
    with watching(cancel), pytest.raises(Cancelled):
        project.save(path, project.Snapshot.of(project.load(VERSION_1)))
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
