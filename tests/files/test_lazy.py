"""Stacks that stay on disk."""

import json
import subprocess
import sys

import numpy as np
import pytest
import tifffile

from tvstudio.errors import InputError
from tvstudio.files import Picture, read, write
from tvstudio.files.reading import read_lazily

PIXELS = np.random.default_rng(0).integers(0, 60000, (6, 2, 40, 50), np.uint16)
KEYS = [
    (2, 1),
    (slice(1, 3), 0, slice(7, 33), slice(17, 49)),
    (-1, ..., 2),
    (slice(None, None, -4), 1, slice(0, 40, 3)),
]


@pytest.fixture(autouse=True)
def low_limit(monkeypatch):
    monkeypatch.setenv("TVSTUDIO_MAX_MEGAPIXELS", "0.008")  # four slices
    monkeypatch.setattr("tvstudio.files.lazy.ALWAYS_ALLOWED", 0)


def check(path, pixels=PIXELS):
    with pytest.raises(InputError, match="over the limit"):
        read(path)
    picture = read_lazily(path)
    assert picture.lazy and (picture.pixels.shape, picture.pixels.dtype) == (pixels.shape, pixels.dtype)
    for key in KEYS:
        np.testing.assert_array_equal(picture.pixels[key], pixels[key])
    return picture


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "bigtiff": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"rowsperstrip": 7},
        {"rowsperstrip": 7, "compression": "lzw", "predictor": True},
        {"tile": (16, 32), "compression": "zlib", "byteorder": ">"},
    ],
)
def test_any_block_of_a_tiff(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS, metadata={"axes": "ZCYX"}, photometric="minisblack", **options)
    assert check(tmp_path / "a.tif").axes == "ZCYX"


@pytest.mark.parametrize("planar", [False, True])
def test_any_block_of_an_rgb_tiff(tmp_path, planar):
    pixels = np.stack([PIXELS, PIXELS // 2, PIXELS // 3], -1)
    stored, layout = (np.moveaxis(pixels, -1, 2), "separate") if planar else (pixels, "contig")
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", planarconfig=layout, rowsperstrip=16)
    check(tmp_path / "a.tif", pixels)


def test_any_block_of_a_folder_of_frames(tmp_path):
    for z, pixels in enumerate(PIXELS):
        write(tmp_path / f"z{z}.tif", Picture(pixels, "CYX"))
    check(tmp_path)


@pytest.mark.parametrize("first", [".tif", ".ome.zarr"])
@pytest.mark.parametrize("second", [".tif", ".ome.tif", ".ome.zarr"])
def test_it_is_written_in_parts(tmp_path, first, second):
    write(tmp_path / f"a{first}", Picture(PIXELS, "ZCYX"))
    write(tmp_path / f"b{second}", check(tmp_path / f"a{first}"))
    check(tmp_path / f"b{second}")


@pytest.mark.parametrize(("pixels", "dtype"), [(PIXELS, "uint8"), (PIXELS, "float32"), (PIXELS / 6e4, "uint16")])
def test_its_type_changes_as_it_would_in_memory(tmp_path, pixels, dtype):
    write(tmp_path / "a.tif", Picture(pixels, "ZCYX"))
    write(tmp_path / "whole.tif", Picture(pixels, "ZCYX"), dtype=dtype)
    write(tmp_path / "parts.tif", read_lazily(tmp_path / "a.tif"), dtype=dtype)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "parts.tif"), tifffile.imread(tmp_path / "whole.tif"))


def test_the_limit_applies_to_what_is_held_at_once(tmp_path, monkeypatch):
    write(tmp_path / "a.tif", Picture(PIXELS, "ZCYX"))
    with pytest.raises(InputError, match="written in parts"):
        write(tmp_path / "a.npy", read_lazily(tmp_path / "a.tif"))
    with pytest.raises(InputError, match="in memory at once"):
        np.asarray(read_lazily(tmp_path / "a.tif").pixels)
    monkeypatch.setenv("TVSTUDIO_MAX_MEGAPIXELS", "0.001")
    with pytest.raises(InputError, match=r"50 × 40\), over the limit"):
        read_lazily(tmp_path / "a.tif")


def test_a_file_that_is_cut_or_changes_is_refused(tmp_path):
    write(path := tmp_path / "a.ome.tif", Picture(PIXELS, "ZCYX"))
    picture = read_lazily(path)
    path.write_bytes(path.read_bytes()[:30_000])
    with pytest.raises(InputError, match="changed since it was opened"):
        picture.pixels[0, 0]
    with pytest.raises(InputError, match="damaged, truncated"):
        read_lazily(path)


@pytest.mark.parametrize("slices", [10**6, 10**12])
def test_a_zarr_that_claims_far_more_than_it_holds_is_refused(tmp_path, slices):
    write(tmp_path / "a.zarr", Picture(PIXELS, "ZCYX"))
    stated = tmp_path / "a.zarr" / "0" / ".zarray"
    stated.write_text(json.dumps(json.loads(stated.read_text()) | {"shape": [2, slices, 40, 50]}))
    with pytest.raises(InputError, match="it claims"):
        read_lazily(tmp_path / "a.zarr")


def test_no_formats_library_loads_at_start_up():
    program = "import sys, tvstudio.cli.dispatch, tvstudio.gui.window; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "tvstudio.files" in loaded
    assert not {"rawpy", "pi_heif", "czifile", "nd2", "liffile", "mrcfile", "astropy", "zarr", "dask"} & set(loaded)


@pytest.mark.parametrize(
    "shown", [{"colormap": np.outer([0, 257, 0], np.arange(256)).astype("u2")}, {"photometric": 0}]
)
def test_an_imagej_stack_stays_on_disk_however_it_is_shown(tmp_path, shown):
    stack, path = np.random.default_rng(0).integers(0, 200, (4, 12, 16), np.uint8), tmp_path / "a.tif"
    tifffile.imwrite(path, stack, description="ImageJ=1.54f\nimages=4\nslices=4\n", metadata=None, **shown)
    lazy, whole = read_lazily(path, above=0), read(path)
    assert lazy.lazy and (lazy.metadata, lazy.notes) == (whole.metadata, whole.notes)
    np.testing.assert_array_equal(lazy.pixels, stack)
