"""Raw, HEIC, AVIF and JPEG XL."""

import io
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.files import builders
from tvstudio.errors import InputError
from tvstudio.files import colour, read, write
from tvstudio.files.metadata.exif import Exif

HEIC = Path(__file__).parents[1] / "data" / "ramp-10-bit.heic"  # Red rises to the right, and green downwards.
NEEDS_HEIC = pytest.mark.skipif(sys.version_info >= (3, 15), reason="pi-heif is not installed with this Python")
DEEP = np.random.default_rng(0).integers(0, 1024, (24, 40, 3), np.uint16)


def box(kind, body):
    return struct.pack(">I4s", len(body) + 8, kind) + body


def avif(pixels=DEEP):
    return bytes(
        imagecodecs.avif_encode(
            pixels, level=100, bitspersample=10, pixelformat=imagecodecs.AVIF.PIXEL_FORMAT.YUV444, speed=10
        )
    )


@pytest.mark.parametrize("name", ["a.dng", "a.tif"])
def test_a_raw_is_developed_upright_with_its_white_balance_and_not_taken_for_its_preview(tmp_path, name):
    scene = np.full((64, 96), 0.18)
    scene[:, 48:] = 0.6
    picture = read(builders.dng(tmp_path / name, scene, orientation=6))
    assert (picture.pixels.shape, picture.pixels.dtype) == ((96, 64, 3), np.uint16)
    # In sRGB, 18 % and 60 % of the light are 0.461 and 0.798.
    np.testing.assert_allclose(picture.pixels[[20, 76], 32] / 65535, [3 * [0.461], 3 * [0.798]], atol=0.01)
    write(tmp_path / "out.jpg", picture)
    exif = Image.open(tmp_path / "out.jpg").getexif()
    assert (exif[271], exif[272], exif.get(274, 1)) == ("Acme", "One", 1)


def test_a_raw_keeps_its_noise(tmp_path):
    scene = 0.4 + np.random.default_rng(0).normal(0, 0.02, (64, 96))
    light = colour.srgb_curve(read(builders.dng(tmp_path / "a.dng", scene)).pixels / 65535)
    assert light.mean(axis=2)[8:-8, 8:-8].std() > 0.01


def test_a_plain_tiff_under_a_raws_name_is_a_tiff(tmp_path):
    tifffile.imwrite(tmp_path / "a.nef", DEEP)
    np.testing.assert_array_equal(read(tmp_path / "a.nef").pixels, DEEP)


@NEEDS_HEIC
def test_a_ten_bit_heic_keeps_its_depth():
    pixels = read(HEIC).pixels
    assert pixels.shape == (64, 100, 3) and len(np.unique(pixels)) > 400
    np.testing.assert_allclose(pixels[32, :, 0] / 65535, np.linspace(0, 1, 100), atol=0.02)


@pytest.mark.parametrize("encode", [avif, lambda: imagecodecs.jpegxl_encode(DEEP, lossless=True, bitspersample=10)])
def test_ten_bits_are_kept_and_white_is_white(read_bytes, encode):
    pixels = read_bytes(bytes(encode())).pixels
    assert pixels.dtype == np.uint16 and np.abs(pixels / 65535 * 1023 - DEEP).max() < 2


@pytest.mark.skipif(".avif" not in Image.registered_extensions(), reason="needs a Pillow that writes AVIF")
@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_avif_is_turned_as_pillow_turns_it(read_bytes, orientation):
    from PIL import ImageOps

    exif, data = Image.Exif(), io.BytesIO()
    exif[274], exif[271] = orientation, "Acme"
    Image.fromarray((DEEP // 4).astype(np.uint8)).save(data, "AVIF", exif=exif, quality=100, subsampling="4:4:4")
    picture = read_bytes(data.getvalue())
    np.testing.assert_allclose(picture.pixels, ImageOps.exif_transpose(Image.open(data)), atol=3)
    assert b"Acme" in picture.metadata.exif and Exif.parse(picture.metadata.exif).number(274) in (None, 1)


@pytest.mark.parametrize("shape", [(24, 40), (24, 40, 2), (24, 40, 3), (300, 17, 4)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_jpeg_xl_of_every_kind(read_bytes, shape, dtype):
    pixels = (np.random.default_rng(0).random(shape) * (1 if dtype == np.float32 else 255)).astype(dtype)
    picture = read_bytes(bytes(imagecodecs.jpegxl_encode(pixels, lossless=True)))
    assert (picture.alpha is not None) == (shape[2:] in ((2,), (4,)))
    np.testing.assert_array_equal(np.atleast_3d(picture.pixels), np.atleast_3d(pixels)[..., : picture.channels])


def test_jpeg_xl_metadata_is_read_packed_or_not(read_bytes):
    exif = Image.Exif()
    exif[271] = "Acme"
    xmp = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"/></x:xmpmeta>'
    data = bytes(imagecodecs.jpegxl_encode(DEEP, lossless=True, usecontainer=True))
    data += box(b"Exif", bytes(4) + exif.tobytes()[6:]) + box(b"brob", b"xml " + imagecodecs.brotli_encode(xmp))
    metadata = read_bytes(data).metadata
    assert b"Acme" in metadata.exif and metadata.xmp == xmp


@pytest.fixture(params=["raw", pytest.param("HEIC", marks=NEEDS_HEIC), "AVIF", "JPEG XL"])
def whole(request, tmp_path):
    makers = {
        "raw": lambda: builders.dng(tmp_path / "a.dng", np.full((64, 96), 0.5)).read_bytes(),
        "HEIC": HEIC.read_bytes,
        "AVIF": avif,
        "JPEG XL": lambda: bytes(imagecodecs.jpegxl_encode(DEEP, lossless=True)),
    }
    return makers[request.param]()


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_a_truncated_file_is_refused(read_bytes, whole, share):
    with pytest.raises(InputError, match=r"damaged|truncated"):
        read_bytes(whole[: int(share * len(whole))])


def test_an_items_type_that_is_not_text_is_refused(read_bytes):
    data = HEIC.read_bytes()
    with pytest.raises(InputError, match="list of items is broken"):
        read_bytes(data.replace(b"hvc1", b"hv\xff1", 1))


def test_the_size_limit_holds(tmp_path, whole):
    (tmp_path / "file").write_bytes(whole)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path / "file", max_pixels=500)


def test_an_absurd_size_is_refused_from_the_header(read_bytes):
    claims = [b"\xff\x0a" + (0b110 | (10**6 - 1) << 3 | 1 << 33 | 1 << 36).to_bytes(8, "little")]
    for data in (avif(), HEIC.read_bytes()):
        at = data.index(b"ispe") + 8
        claims.append(data[:at] + struct.pack(">II", 10**6, 10**6) + data[at + 8 :])
    for data in claims:
        with pytest.raises(InputError, match=r"1000000 × 1000000\), over the limit"):
            read_bytes(data)


@pytest.mark.parametrize(
    ("name", "shape", "dtype", "maker"),
    [
        pytest.param("IMG_8565.HEIC", (4032, 3024, 3), np.uint8, b"Apple", marks=NEEDS_HEIC),
        ("PowerShotG2_CRW_0305.CRW", (1720, 2312, 3), np.uint16, b"Canon"),
        ("RAW_NIKON_D1.NEF", (1324, 2012, 3), np.uint16, b"NIKON"),
        ("bench_oriented_brg_input.jxl", (500, 606, 3), np.uint8, b""),
        ("cosmos1650_yuv444_10bpc_p3pq.avif", (428, 1024, 3), np.uint16, b""),
        ("paris_icc_exif_xmp.avif", (302, 403, 3), np.uint8, b"Google"),
    ],
)
def test_real_files_open_whole_and_not_when_cut(shared_data, tmp_path, name, shape, dtype, maker):
    path = shared_data / "formats" / "camera" / name
    picture = read(path)
    assert (picture.pixels.shape, picture.pixels.dtype) == (shape, dtype) and maker in (picture.metadata.exif or b"")
    (tmp_path / name).write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=r"damaged|truncated"):
        read(tmp_path / name)


def test_without_pi_heif_avif_opens_and_heic_says_what_it_needs(read_bytes, monkeypatch):
    monkeypatch.setitem(sys.modules, "pi_heif", None)
    monkeypatch.delitem(sys.modules, "tvstudio.files.formats.heif", raising=False)
    assert read_bytes(avif()).pixels.shape == DEEP.shape
    with pytest.raises(InputError, match=r"HEIC needs the package pi-heif.*Python 3\.14"):
        read(HEIC)


@NEEDS_HEIC
@pytest.mark.parametrize("name", ["IMG_8565.HEIC", "paris_icc_exif_xmp.avif"])
def test_the_containers_metadata_is_what_libheif_finds(shared_data, name):
    import pi_heif

    path = shared_data / "formats" / "camera" / name
    metadata, stated = read(path).metadata, pi_heif.open_heif(path).info
    assert metadata.icc == stated["icc_profile"] and bool(metadata.xmp) == bool(stated.get("xmp"))
    assert Exif.parse(metadata.exif).tags[272].data == Exif.parse(stated["exif"]).tags[272].data


@pytest.mark.parametrize(("name", "rgb"), [("straight", (100, 50, 20)), ("premultiplied", (200, 100, 40))])
def test_jpeg_xl_is_made_straight_if_it_is_premultiplied(name, rgb):
    """Both files store (100, 50, 20) at half cover. They differ in the flag that jxlinfo calls alpha_premultiplied."""
    picture = read(HEIC.with_name(f"{name}.jxl"))
    np.testing.assert_allclose([*picture.pixels[0, 0], picture.alpha[0, 0]], (*rgb, 128), atol=1)


def test_lossy_jpeg_xl_with_a_profile_keeps_its_shadows():
    picture = colour.in_srgb(read(HEIC.with_name("dark.jxl")), [])  # The greys 0 to 63, by cjxl.
    greys = np.rint(picture.pixels[..., 1] / 257)
    assert len(np.unique(greys)) >= 55 and np.abs(greys - np.arange(64)).mean() < 2
