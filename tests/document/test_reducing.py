"""Exports that are reduced to a long side."""

import hashlib
import json

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image
from PIL.ExifTags import Base

import tvstudio as tv
from tvstudio.batch.plan import plan
from tvstudio.batch.run import run
from tvstudio.cli import main
from tvstudio.document.export import ExportOptions, export
from tvstudio.files import Metadata
from tvstudio.files.atomic import state_of
from tvstudio.files.geometry import Geometry
from tvstudio.files.reading import read_lazily

CROP = tv.Recipe.parse('{"steps": [{"task": "crop", "box": [10, 4, 60, 30]}]}')
NOTHING = tv.Recipe()


def small(path, picture, side, recipe=NOTHING):
    export(path, picture, recipe, ExportOptions(long_side=side))
    return tv.read(path)


def test_the_pixels_are_those_of_pillows_lanczos_and_never_enlarged(tmp_path, rng):
    pixels = rng.uniform(0, 1, (50, 83)).astype(np.float32)
    expected = Image.fromarray(pixels).resize((30, 18), Image.Resampling.LANCZOS)
    np.testing.assert_allclose(small(tmp_path / "a.tif", tv.Picture(pixels), 30).pixels, expected, atol=1e-5)
    assert np.array_equal(small(tmp_path / "b.tif", tv.Picture(pixels), 200).pixels, pixels)


def test_the_greatest_float_does_not_overflow(tmp_path):
    pixels = np.where(np.tri(40, 60), np.finfo(np.float32).min, 0).astype(np.float32)
    assert np.isfinite(small(tmp_path / "a.tif", tv.Picture(pixels), 15).pixels).all()


def test_what_is_transparent_or_not_a_number_does_not_bleed(tmp_path):
    pixels, alpha = np.full((40, 60, 3), 200, np.uint8), np.full((40, 60), 255, np.uint8)
    pixels[:, 31:] = alpha[:, 31:] = 0
    result = small(tmp_path / "a.png", tv.Picture(pixels, alpha=alpha), 15)
    assert (result.pixels[result.alpha > 20] == 200).all() and 150 < result.alpha[0, 7] < 230
    floats = np.where(alpha, np.float32(3), np.nan)
    result = small(tmp_path / "a.tif", tv.Picture(floats), 15).pixels
    assert (result[:, :8] == 3).all() and np.isnan(result[:, 9:]).all()


def test_a_stack_keeps_its_place_and_scale_in_memory_and_from_disk(tmp_path):
    """Each pixel's value is its x on the stage."""
    metadata = Metadata(resolution=(2, 2), unit="um", spacing=3, geometry=Geometry.at(100, 50))
    stage = np.broadcast_to(100 + np.arange(80, dtype=np.float32) / 2, (3, 40, 80))
    tv.write(source := tmp_path / "in.ome.tif", tv.Picture(stage, "ZYX", metadata=metadata))
    for picture in (tv.read(source), read_lazily(source, above=1)):
        result = small(tmp_path / "out.ome.tif", picture, 20, CROP)
        assert result.pixels.shape == (3, 10, 20) and result.metadata.spacing == 3
        assert result.metadata.pixel_size == pytest.approx((1.5, 1.5))
        assert result.pixels[1, 5, 10] == pytest.approx(result.geometry.origin[0] + 15, abs=0.01)


def test_the_sky_stays_where_it_was(tmp_path):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval = ["RA---TAN", "DEC--TAN"], [30, 40]
    sky.wcs.crpix, sky.wcs.cdelt = [20, 10], [-0.01, 0.01]
    header = sky.to_header()
    header.update(XPIXSZ=4.0, BAYERPAT="RGGB")
    fits.writeto(tmp_path / "in.fits", np.ones((30, 60), np.float32), header)
    small(tmp_path / "out.fits", tv.read(tmp_path / "in.fits"), 20)
    header = fits.getheader(tmp_path / "out.fits")
    np.testing.assert_allclose(WCS(header).wcs_pix2world([[4, 7]], 0), sky.wcs_pix2world([[13, 22]], 0))
    assert header["XPIXSZ"] == 12 and "BAYERPAT" not in header


def test_a_scan_keeps_its_size_on_paper(tmp_path):
    exif = Image.Exif()
    exif.update({Base.XResolution: 600, Base.YResolution: 600, Base.ResolutionUnit: 2})
    Image.new("RGB", (80, 40)).save(tmp_path / "in.jpg", dpi=(600, 600), exif=exif)
    assert not main(
        ["apply", '{"steps": []}', str(tmp_path / "in.jpg"), "-o", str(tmp_path / "a.jpg"), "--long-side=20"]
    )
    with Image.open(tmp_path / "a.jpg") as image:
        assert (image.size, image.info["dpi"], image.getexif()[Base.XResolution]) == ((20, 10), (150, 150), 150)


def test_a_ledger_changes_only_where_the_long_side_is_used(tmp_path):
    tv.write(source := tmp_path / "a.png", np.eye(40, dtype=np.uint8))
    planned, options = plan([source], tmp_path / "out"), ExportOptions(srgb=True)

    def status(options):
        return [entry.status for entry in run(NOTHING, planned, 1, export=options)]

    assert status(options) == ["done"]
    recipe = hashlib.sha256(f"{NOTHING.text()} 95 None True () True".encode()).hexdigest()  # As released.
    stamp = ascii((recipe, str(source), [state_of(source), state_of(tmp_path / "out" / "a.png")]))
    ledger = json.loads((tmp_path / "out" / ".tvstudio-batch.json").read_text())
    assert ledger["a.png"]["stamp"] == hashlib.sha256(stamp.encode()).hexdigest()
    assert [status(options._replace(long_side=10)) for _ in range(2)] == [["done"], ["skipped"]]
