"""A fault in the program, or in how it fits a library, is never blamed on the file."""

import imagecodecs
import numpy as np
import pytest
import tifffile

from tvstudio.document import project
from tvstudio.document.document import Document
from tvstudio.errors import InputError
from tvstudio.files import Picture, read, read_mask, read_psf, write

GREY = np.arange(20, dtype=np.uint8).reshape(4, 5)
READERS = {"picture": read, "mask": lambda path: read_mask(path, GREY.shape), "PSF": read_psf}


def failing(kind):
    def fail(*args, **kwargs):
        raise kind("a fault of ours")

    return fail


@pytest.mark.parametrize("kind", [AttributeError, ValueError, KeyError])
@pytest.mark.parametrize("suffix", [".png", ".tif", ".jpg", ".webp", ".bmp", ".gif", ".pgm", ".npy"])
@pytest.mark.parametrize("reader", READERS)
def test_our_own_error_passes_through_a_reader(tmp_path, monkeypatch, reader, suffix, kind):
    write(tmp_path / f"a{suffix}", GREY)
    monkeypatch.setattr(Picture, "__post_init__", failing(kind))
    with pytest.raises(kind, match="a fault of ours") as caught:
        READERS[reader](tmp_path / f"a{suffix}")
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize("kind", [ValueError, KeyError, RuntimeError])
def test_our_own_error_passes_through_loading_a_project(tmp_path, monkeypatch, kind):
    project.save(tmp_path / "a.tvproj", project.Snapshot.of(Document(Picture(GREY), "a")))
    monkeypatch.setattr(Picture, "__post_init__", failing(kind))
    with pytest.raises(kind, match="a fault of ours") as caught:
        project.load(tmp_path / "a.tvproj")
    assert not isinstance(caught.value, InputError)


def test_a_method_that_a_library_dropped_is_not_damage(tmp_path, monkeypatch):
    write(tmp_path / "a.tif", GREY)
    monkeypatch.delattr(tifffile.TiffPageSeries, "asarray")
    with pytest.raises(AttributeError, match="asarray"):
        read(tmp_path / "a.tif")


def test_a_mismatch_inside_a_library_names_the_library(tmp_path, monkeypatch):
    write(tmp_path / "a.tif", GREY)
    monkeypatch.delattr(tifffile.FileHandle, "read_array")
    with pytest.raises(InputError, match=r"library tifffile failed.*AttributeError") as caught:
        read(tmp_path / "a.tif")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("suffix", [".jxl", ".npy", ".jpg", ".webp", ".bmp"])
def test_a_refusal_is_in_our_own_words(tmp_path, suffix):
    noise, path = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8), tmp_path / f"a{suffix}"
    path.write_bytes(imagecodecs.jpegxl_encode(noise)) if suffix == ".jxl" else write(path, noise)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(
        InputError, match=r"\((it ends early|its pixel data has the wrong length|it cannot be decoded)\)"
    ):
        read(path)
