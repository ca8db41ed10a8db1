import json
import os
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image, ImageCms
from PIL.ExifTags import GPS, IFD, Base

from tvstudio.errors import Cancelled, InputError
from tvstudio.files import Metadata, Picture, atomic_path, check_writable, read, write

GREY = np.arange(20, dtype=np.uint8).reshape(4, 5)
ANY_TYPE = ("u1", "i1", "u2", "i2", "u4", "i4", "i8", "u8", "f2", "f4", "f8", ">u2")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and limits")


@st.composite
def pictures(draw, dtypes, channels=(1, 3), stacks=("",), alpha=True):
    dtype, count, stack = (draw(st.sampled_from(options)) for options in (dtypes, channels, stacks))
    shape = tuple(draw(st.integers(1, 5)) for _ in stack + "YX")
    pixels = draw(arrays(dtype, shape + (count,) * (count > 1)))
    cover = draw(st.none() | arrays(dtype, shape)) if alpha else None
    return Picture(pixels, stack + "YX" + "S" * (count > 1), cover)


@pytest.mark.parametrize(
    ("suffix", "strategy"),
    [
        (".png", pictures(("u1", "u2"))),
        (".tif", pictures(ANY_TYPE, (1, 2, 3, 4, 5), ("", "Z", "C", "TZC", "CZ", "I"))),
        (".pnm", pictures(("u1", "u2"), alpha=False)),
        (".bmp", pictures(("u1",), alpha=False)),
        (".npy", pictures(ANY_TYPE, (1, 2, 3, 4), alpha=False)),
    ],
)
@settings(max_examples=80)
@given(data=st.data())
def test_round_trips_are_exact(tmp_path_factory, suffix, strategy, data):
    picture, path = data.draw(strategy), tmp_path_factory.getbasetemp() / f"round{suffix}"
    assert write(path, picture) == []
    back = read(path)
    assert back.axes == picture.axes
    np.testing.assert_array_equal(back.pixels, picture.pixels, strict=True)
    np.testing.assert_array_equal(back.alpha, picture.alpha, strict=True)


@pytest.mark.parametrize("suffix", [".gif", ".webp"])
@pytest.mark.parametrize("stack", [(), (3,)])
def test_transparent_gif_and_lossless_webp(tmp_path, rng, suffix, stack):
    pixels = rng.integers(0, 256, (*stack, 12, 20, 3), np.uint8)
    alpha = 255 * rng.integers(0, 2, pixels.shape[:-1], np.uint8)
    assert write(tmp_path / f"a{suffix}", Picture(pixels, "T" * len(stack) + "YXS", alpha), quality=100) == []
    back = read(tmp_path / f"a{suffix}")
    assert np.array_equal(back.alpha, alpha) and np.array_equal(back.pixels[alpha > 0], pixels[alpha > 0])


@pytest.mark.parametrize(
    ("values", "expected", "note"),
    [
        (np.array([-10, 0.4, 127.6, 300]), [0, 0, 128, 255], "clipped (2 of 4)"),
        (np.array([-0.1, 0.25, 1.2, np.inf], "f4"), [0, 16384, 65535, 65535], "clipped (3 of 4)"),
        (np.array([np.nan, 1], "f2"), [0, 65535], "not numbers"),
        (np.array([-5, 40000, 300], "i4"), [0, 40000, 300], "clipped (1 of 3)"),
        (np.array([0, 255]), [0, 255], "0 to 255"),
        (np.array([-3.0, -1.0, 3.0]), [0, 21845, 65535], "-3 to 3"),
        (np.array([0, 1e-6, 3e-6]), [0, 21845, 65535], "0 to 3e-06"),
        (np.array([-1.7e308, 1.7e308]), [0, 65535], "1.7e+308"),
        (np.array([-128, 127], "i1"), [0, 65535], "-128 to 127"),
        (np.array([0.0, 0.0]), [0, 0], "0 to 1"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_values_round_and_clip(tmp_path, values, expected, note):
    assert note in " ".join(write(tmp_path / "a.png", values[None]))
    assert read(tmp_path / "a.png").pixels.tolist() == [expected]


@given(arrays(st.sampled_from(ANY_TYPE), (1, 6), elements={"allow_nan": False}))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_values_never_wrap(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "order.bmp"
    write(path, np.sort(values))
    assert (np.diff(read(path).pixels.astype(int)) >= 0).all()


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4"])
def test_an_arrays_fourth_channel_is_alpha_on_the_same_scale(tmp_path, dtype):
    array = np.array([[[10, 20, 255, 128]]], dtype)
    write(tmp_path / "a.png", array)
    write(tmp_path / "a.tif", array)
    png, tif = read(tmp_path / "a.png"), read(tmp_path / "a.tif")
    assert (png.pixels.tolist(), png.alpha.tolist()) == ([[[10, 20, 255]]], [[128]])
    assert np.array_equal(tif.pixels, array[..., :3] if dtype == "u1" else array)


def test_losses_are_told(tmp_path, rng):
    deep = Picture(np.array([[0, 385, 386, 65535]], np.uint16), alpha=np.array([[0.0, 1, 1, 1]]))
    notes = " ".join(write(tmp_path / "a.bmp", deep))
    assert "16-bit" in notes and "put on white" in notes
    assert read(tmp_path / "a.bmp").pixels.tolist() == [[255, 1, 2, 255]]
    colours = rng.integers(0, 256, (30, 30, 3), np.uint8)
    for name, note in {"a.gif": "256 colours", "a.pgm": "made grey", "a.jpg": "compression"}.items():
        assert note in " ".join(write(tmp_path / name, colours))
    assert "reopen as YXS" in write(tmp_path / "a.npy", Picture(colours, "ZYX"))[0]


@pytest.fixture
def photograph(tmp_path, rng):
    tags = Image.Exif()
    tags.update({Base.Orientation: 6, Base.Make: "Acme", Base.ImageDescription: "A harbour"})
    tags[IFD.Exif] = {Base.DateTimeOriginal: "2020:01:02 03:04:05", Base.ExifImageWidth: 16}
    tags[IFD.GPSInfo] = {GPS.GPSLatitudeRef: "N"}
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    image = Image.fromarray(rng.integers(0, 256, (8, 16, 3), np.uint8))
    image.save(tmp_path / "source.jpg", exif=tags, icc_profile=icc, dpi=(300, 150))
    return read(tmp_path / "source.jpg")


@pytest.mark.parametrize("first", [".png", ".tif"])
@pytest.mark.parametrize("second", [".png", ".tif", ".jpg", ".webp"])
def test_metadata_survives_two_exports(tmp_path, photograph, first, second):
    assert write(tmp_path / f"a{first}", photograph) == []
    notes = write(tmp_path / f"b{second}", read(tmp_path / f"a{first}"))
    with Image.open(tmp_path / f"b{second}") as image:
        tags = image.getexif()
        assert image.size == (8, 16) and tags.get(Base.Orientation, 1) == 1
        assert (tags[Base.Make], tags[Base.ImageDescription]) == ("Acme", "A harbour")
        assert tags.get_ifd(IFD.Exif) == {
            Base.DateTimeOriginal: "2020:01:02 03:04:05",
            Base.ExifImageWidth: 8,
        }
        assert tags.get_ifd(IFD.GPSInfo) == {GPS.GPSLatitudeRef: "N"}
        assert image.info["icc_profile"] == photograph.metadata.icc
        if second == ".webp":
            assert "resolution" in notes[0]
        else:
            assert image.info["dpi"] == pytest.approx((150, 300), abs=0.02)


def test_metadata_that_does_not_fit_is_named(tmp_path, photograph):
    assert write(tmp_path / "a.bmp", photograph) == ["Not kept in BMP: the colour profile, the EXIF data."]
    assert "colour profile" in write(tmp_path / "a.png", Picture(GREY, metadata=photograph.metadata))[0]
    microns = Picture(GREY, metadata=Metadata(resolution=(20, 20), unit="um"))
    assert "pixel size" in write(tmp_path / "a.jpg", microns)[0]
    assert "damaged" in write(tmp_path / "a.png", Picture(GREY, metadata=Metadata(exif=b"nonsense")))[0]


@pytest.mark.parametrize(("dtype", "imagej"), [("u2", True), ("f8", False)])
def test_a_stack_keeps_its_calibration(tmp_path, photograph, rng, dtype, imagej):
    metadata = Metadata(exif=photograph.metadata.exif, resolution=(4, 2), unit="um", spacing=0.7, interval=3)
    stack = Picture(rng.integers(0, 4096, (2, 3, 6, 7)).astype(dtype), "TZYX", metadata=metadata)
    assert write(tmp_path / "a.tif", stack) == []
    back = read(tmp_path / "a.tif")
    assert np.array_equal(back.pixels, stack.pixels) and b"Acme" in back.metadata.exif
    assert back.metadata.to_json() | {"exif": ""} == metadata.to_json() | {"exif": ""}
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert (tiff.is_imagej, len(tiff.pages)) == (imagej, 6)


def test_png_keeps_a_gamma_that_is_not_srgb(tmp_path):
    write(tmp_path / "a.png", Picture(GREY, metadata=Metadata(gamma=1.0)))
    with Image.open(tmp_path / "a.png") as image:
        assert image.info["gamma"] == read(tmp_path / "a.png").metadata.gamma == 1


def test_metadata_as_json(photograph):
    assert Metadata.from_json(json.loads(json.dumps(photograph.metadata.to_json()))) == photograph.metadata


@pytest.mark.parametrize(
    "values",
    [[], {"dpi": 1}, {"icc": "é"}, {"exif": 3}, {"resolution": [1]}, {"spacing": float("nan")}, {"unit": 2}],
)
def test_damaged_metadata_is_refused(values):
    with pytest.raises(InputError, match="metadata"):
        Metadata.from_json(values)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(3),), "shape"),
        ((np.ones((0, 3)),), "empty"),
        (([["a"]],), "real numbers"),
        ((GREY, "XY"), "axes"),
        ((GREY, "YX", GREY.T), "alpha"),
    ],
)
def test_a_picture_checks_its_parts(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Picture(*arguments)


def test_refusals_leave_the_old_file(tmp_path):
    path = tmp_path / "a.webp"
    path.write_bytes(b"old")
    for picture, quality, cause in (
        (np.ones((2, 2, 5)), 95, "5 channels"),
        (np.ones((1, 20000)), 95, "16383"),
        (GREY, 0, "quality"),
    ):
        with pytest.raises(InputError, match=cause):
            write(path, picture, quality=quality)
    with pytest.raises(InputError, match="stack of 2"):
        write(tmp_path / "a.png", Picture(np.ones((2, 4, 5)), "ZYX"))
    with pytest.raises(Cancelled), atomic_path(path) as draft:
        draft.write_bytes(b"half")
        raise Cancelled
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a.xyz", "not a known"),
        ("a", "no extension"),
        ("no/a.png", "does not exist"),
        ("d.png", "is a folder"),
    ],
)
def test_check_writable(tmp_path, name, cause):
    (tmp_path / "d.png").mkdir()
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_an_unwritable_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # permissions do not bind root
    with pytest.raises(InputError, match="not writable"):
        write(tmp_path / "a.png", GREY)


@posix
def test_links_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / "target.png", tmp_path / "link.png"
    target.touch()
    usual = target.stat().st_mode
    target.chmod(0o640)
    link.symlink_to(target)
    write(link, GREY)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    assert np.array_equal(read(target).pixels, GREY)
    write(tmp_path / "new.png", GREY)
    assert (tmp_path / "new.png").stat().st_mode == usual


FULL_DISK = """
import resource, sys, numpy as np
from tvstudio.errors import InputError
from tvstudio.files import write
resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))
for path in sys.argv[1:]:
    try:
        write(path, np.random.default_rng(0).integers(0, 256, (20, 20, 3), np.uint8))
    except InputError as error:
        print(error)
"""


@posix
def test_a_full_disk_damages_nothing(tmp_path):
    paths = [tmp_path / f"a.{suffix}" for suffix in ("png", "tif", "jpg", "webp", "bmp", "gif", "ppm", "npy")]
    for path in paths:
        path.write_bytes(b"old")
    output = subprocess.check_output([sys.executable, "-B", "-c", FULL_DISK, *paths], text=True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {p.name: b"old" for p in paths}
    assert output.count("Nothing was changed") == len(paths)
