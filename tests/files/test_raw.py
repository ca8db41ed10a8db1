"""Developing a raw file: its brightness, lens shading, crop and hot pixels."""

import struct
import zipfile

import numpy as np
import pytest
import rawpy
import scipy

from tests.files import builders
from tvstudio.document import project
from tvstudio.document.document import Document
from tvstudio.files import colour, read
from tvstudio.files.formats.raw import mosaic
from tvstudio.files.reading import read_lazily

SHAPE = (96, 128)
GREY = np.full(SHAPE, 0.2)
X_TRANS = np.reshape(["RGB".index(letter) for letter in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"], (6, 6))
BAYER = np.array([[0, 1], [3, 2]])


@pytest.fixture
def develop(tmp_path):
    """Gives the linear values, and the notes as one text."""

    def run(scene, *tags, orientation=1):
        picture = read(builders.dng(tmp_path / "a.dng", scene, orientation, tags, black=256))
        return colour.srgb_curve(picture.pixels / 65535), " ".join(picture.notes)

    return run


def opcodes(tag, *pairs):
    listed = b"".join(struct.pack(">4I", code, 0x01030000, 1, len(body)) + body for code, body in pairs)
    return tag, 7, len(listed) + 4, struct.pack(">I", len(pairs)) + listed


def gain_map(grid, top=0, left=0, pitch=1, planes=1):
    rows, columns, depth = np.atleast_3d(grid).shape
    numbers = top, left, *SHAPE, 0, planes, pitch, pitch, rows, columns, 1 / (rows - 1), 1 / (columns - 1), 0, 0, depth
    return 9, struct.pack(">10I4dI", *numbers) + np.array(grid, ">f4").tobytes()


def test_brightness_does_not_depend_on_the_brightest_part(develop):
    for brightest in (0.5, 0.8, 1):
        scene = GREY.copy()
        scene[:16, :16] = brightest
        assert develop(scene)[0][50, 50] == pytest.approx([0.2] * 3, abs=0.002)


@pytest.mark.parametrize("stops", [-1, 1.5])
def test_the_baseline_exposure_is_honoured_and_clips_nothing(develop, stops):
    ramp = np.tile(np.linspace(0, 1, SHAPE[1]), (SHAPE[0], 1))
    green = develop(ramp, (50730, "2i", 1, (round(10 * stops), 10)))[0][48, 4:-4, 1]
    np.testing.assert_allclose(green[:25], 2**stops * ramp[0, 4:29], atol=0.004)
    assert (np.diff(green[::2]) > 0).all()


@pytest.mark.parametrize("kind", ["each site", "each colour", "radial"])
def test_lens_shading_is_corrected(develop, kind):
    y, x = (np.mgrid[: SHAPE[0], : SHAPE[1]] + 0.5) / np.reshape(SHAPE, (2, 1, 1))
    slopes = np.array([1.5, 0.8, 0.3])  # By colour. The gain rises twice as fast downwards as to the right.
    grids = 1 + np.multiply.outer([[0, 0.25, 0.5], [1, 1.25, 1.5]], slopes)
    gain = 1 + (y + x / 2) * np.tile(slopes[[[0, 1], [1, 2]]], (48, 64))
    if kind == "each site":
        tag = opcodes(51009, *(gain_map(grids[..., a + b], a, b, 2) for a, b in np.ndindex(2, 2)))
    elif kind == "each colour":
        tag = opcodes(51022, gain_map(grids, planes=3))
    else:
        squares = (((y - 0.5) * 96) ** 2 + ((x - 0.5) * 128) ** 2) / 80**2
        gain = 1 + 0.8 * squares + 0.4 * squares**2
        tag = opcodes(51022, (3, struct.pack(">7d", 0.8, 0.4, 0, 0, 0, 0.5, 0.5)))
    linear, notes = develop(0.4 / gain, tag)
    assert np.abs(linear[2:-2, 2:-2] - 0.4).max() < 0.01 and not notes


@pytest.mark.parametrize(("opcode", "words"), [((1, bytes(68)), "lens distortion were not"), ((9, b"cut"), "damaged")])
def test_a_correction_that_is_not_applied_is_named(develop, opcode, words):
    linear, notes = develop(GREY, opcodes(51022, opcode))
    assert words in notes and np.abs(linear - 0.2).max() < 0.002


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_default_crop_is_cut_from_the_active_area_and_turned_as_libraw_turns(develop, tmp_path, orientation):
    scene = scipy.ndimage.zoom(np.random.default_rng(0).uniform(0.2, 0.6, (6, 8)), 16)
    area = 50829, "I", 4, (2, 4, 94, 124)
    crop = (50719, "I", 2, (6, 8)), (50720, "2I", 2, (216, 2, 76, 1))  # It is centred, so it fits every turn.
    whole = develop(scene, area, orientation=orientation)[0]
    with rawpy.imread(str(tmp_path / "a.dng")) as raw:
        theirs = raw.postprocess(gamma=(1, 1), output_bps=16, use_camera_wb=True, no_auto_bright=True) / 65535
    np.testing.assert_allclose(whole, theirs, atol=1e-3)
    top, left = (6, 8) if orientation > 4 else (8, 6)
    np.testing.assert_array_equal(develop(scene, area, *crop, orientation=orientation)[0], whole[top:-top, left:-left])


def test_a_noisy_shadow_keeps_its_median_and_highlights_stay_white(develop):
    scene = 0.004 + np.random.default_rng(0).normal(0, 0.01, (2048, 128))
    scene[:, 100:] = 4
    linear = develop(scene)[0]
    assert np.median(linear[:, :90], axis=(0, 1)) == pytest.approx([0.004] * 3, abs=0.0007)
    assert linear[:, 110:].min() > 0.999


def test_hot_pixels_leave_no_trace(develop):
    scene = GREY + np.random.default_rng(0).normal(0, 0.003, SHAPE)
    sound, notes = develop(scene)
    assert not notes
    scene[[0, 20, 41, 60, 95], [0, 31, 50, 90, 127]] = 4
    mended, notes = develop(scene)
    assert "Hot pixels were mended" in notes and np.abs(mended - sound).max() < 0.03


@pytest.mark.parametrize("pattern", [BAYER, X_TRANS], ids=["Bayer", "X-Trans"])
def test_stars_are_not_taken_for_hot_pixels(pattern):
    rng, colours = np.random.default_rng(0), np.tile(pattern, (120 // len(pattern),) * 2)
    y, x = np.mgrid[:120, :120]
    places = np.mgrid[10:120:20, 10:120:20].reshape(2, -1).T + rng.uniform(-3, 3, (36, 2))
    stars = sum(rng.uniform(300, 3000) * np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * 0.7**2)) for a, b in places)
    sound = rng.poisson((100 + stars) * np.array([0.5, 1, 0.6, 1])[colours]).astype(np.uint16)
    counts, hot = sound.copy(), (np.array([20, 41, 60, 81]), np.array([20, 40, 61, 81]))
    counts[hot] += 1000
    assert mosaic.mend_hot_pixels(counts, colours, len(pattern), 0, 4095) == 4
    assert np.abs(counts.astype(int) - sound).max() < 50


def test_a_released_project_that_links_to_raw_frames_keeps_its_pixels(tmp_path):
    (folder := tmp_path / "frames").mkdir()
    scene, crop = np.full(SHAPE, 0.8), [(50720, "I", 2, (100, 80))]
    paths = [builders.dng(folder / f"t{k}.dng", scene, tags=crop) for k in range(2)]
    with rawpy.imread(str(paths[0])) as raw:
        old = raw.postprocess(gamma=(2.4, 12.92), output_bps=16, use_camera_wb=True, no_auto_bright=True)
    picture = read_lazily(folder, above=0, first_edition=True)
    project.save(tmp_path / "new.tvproj", project.Snapshot.of(Document(picture, "frames")))
    with zipfile.ZipFile(tmp_path / "new.tvproj") as new, zipfile.ZipFile(tmp_path / "a.tvproj", "w") as released:
        released.writestr("project.json", new.read("project.json"))
    for _ in range(2):  # And after it has been saved again.
        document = project.load(tmp_path / "a.tvproj")
        np.testing.assert_array_equal(document.picture.pixels[1], old)
        project.save(tmp_path / "a.tvproj", project.Snapshot.of(document))
    assert read(folder).size == (80, 100)


def test_glints_in_a_sharp_photograph_are_not_taken_for_hot_pixels(shared_data):
    """Each site that stands out in this one has a bright neighbour of another colour."""
    assert not read(shared_data / "formats" / "camera" / "RAW_NIKON_D1.NEF").notes


def test_what_is_over_exposed_is_white_under_a_negative_baseline_exposure(develop):
    assert develop(50 * GREY, (50730, "2i", 1, (-5, 10)))[0][48, 64] == pytest.approx([1] * 3, abs=0.002)
