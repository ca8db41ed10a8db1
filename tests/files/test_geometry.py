"""Positions and calibration: in every format, they follow the pixels, or go with a note."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS

import tvstudio as tv
from tests.files import samples
from tvstudio.document import project
from tvstudio.files import Metadata
from tvstudio.files.geometry import Geometry

ROWS, COLUMNS = np.mgrid[:60, :80].astype(np.float32)
STACK = np.random.default_rng(0).integers(1, 999, (4, 20, 30), np.uint16)
BOX = {"box": [7, 10, 50, 41]}
CROPS = [
    [BOX],
    *([BOX | {"turn": turn}] for turn in ("left", "right", "half")),
    [BOX | {"angle": 9, "turn": "left"}, {"box": [3, 4, 20, 25]}],
]
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 80.0, "CRVAL2": 20.0, "CRPIX1": 30.0, "CRPIX2": 25.5}
CD = {"CD1_1": -1e-3, "CD1_2": 2e-4, "CD2_1": 1e-4, "CD2_2": 1.1e-3}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 3, "B_ORDER": 2, "A_2_1": 1e-4, "B_1_1": 2e-3}
SOLUTIONS = {
    "CD": SKY | CD,
    "top-down": SKY | CD | {"ROWORDER": "TOP-DOWN"},
    "CROTA": SKY | {"CDELT1": -1e-3, "CDELT2": 2e-3, "CROTA2": 25.0},
    "PC": SKY | {"CDELT1": -1e-3, "CDELT2": 2e-3, "PC1_2": 0.1},
    "PC of old": SKY | {"CDELT1": -1e-3, "CDELT2": 2e-3, "PC001002": 0.1, "PC02_01": 0.2},
    "CD of old": SKY | {"CD001001": -1e-3, "CD001002": 2e-4, "CD002002": 1e-3},
    "SIP": SKY | CD | SIP,
}


def cropped(picture, *crops):
    return tv.Recipe.parse(json.dumps({"steps": [{"task": "crop", **crop} for crop in crops]})).apply(picture)


def through_fits(tmp_path, values, cards, *crops):
    """The values, the header and the notes of the export."""
    fits.writeto(tmp_path / "a.fits", values, fits.Header(cards), overwrite=True)
    notes = tv.write(tmp_path / "b.fits", cropped(tv.read(tmp_path / "a.fits"), *crops))
    return *fits.getdata(tmp_path / "b.fits", header=True, memmap=False), " ".join(notes)


def sky(header, x, y):
    with warnings.catch_warnings(action="ignore"):
        return WCS(fits.Header(header), naxis=2).all_pix2world(x, y, 0)


@pytest.mark.parametrize("crops", CROPS)
@pytest.mark.parametrize("solution", SOLUTIONS)
def test_each_pixel_keeps_its_place_in_the_sky(tmp_path, solution, crops):
    """The two planes hold each pixel's old column and row, so the result tells where it came from."""
    (x, y), header, notes = through_fits(tmp_path, np.stack([COLUMNS, ROWS]), SOLUTIONS[solution], *crops)
    rows, columns = np.indices(x.shape)
    np.testing.assert_allclose(sky(header, columns, rows), sky(SOLUTIONS[solution], x, y), atol=1e-6, rtol=0)
    assert not notes


def test_a_plate_solution_follows_a_cut_and_goes_with_a_turn(shared_data, tmp_path):
    path = shared_data / "formats" / "science" / "HorseHead.fits"
    tv.write(tmp_path / "a.fits", cropped(tv.read(path), {"box": [100, 200, 300, 400]}))
    old, new = fits.getheader(path), fits.getheader(tmp_path / "a.fits")
    np.testing.assert_allclose(sky(new, 0, 0), sky(old, 100, 893 - 600), atol=1e-8, rtol=0)
    notes = tv.write(tmp_path / "a.fits", cropped(tv.read(path), {"turn": "half"}))
    new = fits.getheader(tmp_path / "a.fits")
    assert "the plate solution" in notes[0] and "AMDX1" not in new and new["CD1_1"] == -old["CD1_1"]
    # The linear solution that remains is within 2″ of the plate's at the centre.
    np.testing.assert_allclose(sky(new, 445, 446), sky(old, 445, 446), atol=2 / 3600, rtol=0)


@pytest.mark.parametrize(
    ("order", "crop"),
    [
        *((order, {"box": box}) for order in ("TOP-DOWN", "BOTTOM-UP") for box in ([1, 0, 40, 40], [2, 3, 40, 40])),
        ("TOP-DOWN", {"box": [1, 2, 40, 41], "turn": "left"}),
    ],
)
def test_the_bayer_pattern_follows_the_sites(tmp_path, order, crop):
    sites = np.tile(np.uint8([list(b"GR"), list(b"BG")]), (30, 40))  # Each holds the letter of its colour.
    values, header, _ = through_fits(tmp_path, sites, {"BAYERPAT": "RGGB", "XBAYROFF": 1, "ROWORDER": order}, crop)
    assert (header["BAYERPAT"], header["XBAYROFF"]) == (values[:2, :2].tobytes().decode(), 0)


@pytest.mark.parametrize("crop", [{"angle": 3}, {"box": [0, 0, 40, 41]}, {"turn": "left"}])
def test_a_bayer_pattern_in_doubt_goes_with_a_note(tmp_path, crop):
    _, header, notes = through_fits(tmp_path, ROWS, {"BAYERPAT": "RGGB", "DATASEC": "[1:70,1:60]"}, crop)
    assert not {"BAYERPAT", "DATASEC"} & set(header) and "the Bayer pattern, the detector's sections" in notes


def test_pixels_that_have_no_place_in_the_original_lose_its_coordinates(tmp_path):
    fits.writeto(tmp_path / "a.fits", STACK[0], fits.Header(SKY))
    picture = tv.read(tmp_path / "a.fits")
    texture = tv.Recipe.parse('{"steps": [{"task": "synthesize", "smoothness": 0}]}').apply(picture)
    for changed in (texture, replace(picture, pixels=picture.pixels[5:])):
        assert "the sky coordinates" in tv.write(tmp_path / "b.fits", changed)[0]
        assert "CRPIX1" not in fits.getheader(tmp_path / "b.fits")


@pytest.mark.parametrize("shape", [(6, 1), (1, 6), (1, 1), (2, 1, 3)])
def test_a_cubes_axes_keep_their_numbers(tmp_path, shape):
    cube = np.random.default_rng(0).random((*shape, 8, 10), np.float32)
    values, header, notes = through_fits(tmp_path, cube, SKY | {"CTYPE3": "STOKES", "CTYPE4": "FREQ"})
    np.testing.assert_array_equal(values, cube.astype(">f4"), strict=True)
    assert (header["CTYPE4"], notes) == ("FREQ", "")
    assert tv.read(tmp_path / "b.fits").axes == tv.read(tmp_path / "a.fits").axes


def exported_xmp(tmp_path, attributes, elements, *crops):
    packet = samples.xmp(attributes, elements)
    notes = tv.write(
        tmp_path / "a.png", cropped(tv.Picture(ROWS.astype(np.uint8), metadata=Metadata(xmp=packet)), *crops)
    )
    return tv.read(tmp_path / "a.png").metadata.xmp.decode(), " ".join(notes)


def test_a_panorama_becomes_a_part_of_its_sphere_or_goes(tmp_path):
    stated = {"Left": 100, "Top": 20, "ImageWidth": 160, "ImageHeight": 120}  # Of a picture twice as large.
    tags = " ".join(f'GPano:CroppedArea{name}Pixels="{value}"' for name, value in stated.items())
    tags += ' xmlns:GPano="http://ns.google.com/photos/1.0/panorama/"'
    text, notes = exported_xmp(tmp_path, tags, "", BOX)
    assert (re.findall(r'Pixels="(\d+)"', text), notes) == (["114", "40", "100", "82"], "")
    text, notes = exported_xmp(tmp_path, tags, "", {"angle": 2})
    assert "CroppedArea" not in text and "the panorama tags" in notes


def test_marked_faces_follow_the_pixels_or_go(tmp_path):
    faces = "".join(
        f'<rdf:li rdf:parseType="Resource"><mwg-rs:Area stArea:x="{x}" stArea:y="0.5" stArea:w="0.1" stArea:h="0.2"/>'
        "</rdf:li>"
        for x in (0.25, 0.9)
    )
    regions = f"<mwg-rs:RegionList><rdf:Bag>{faces}</rdf:Bag></mwg-rs:RegionList>"
    text, notes = exported_xmp(tmp_path, "", regions, {"box": [10, 0, 40, 50], "turn": "left"})
    assert list(map(float, re.findall(r'stArea:\w="([\d.]+)"', text))) == [30 / 50, 30 / 40, 12 / 50, 8 / 40]
    assert "some marked regions" in notes


def ome_zarr(path, changes, unit="micrometer", version="0.4", common=()):
    axes = [{"name": name, "type": "space"} | ({"unit": unit} if unit else {}) for name in "zyx"]
    if version == "0.6":
        changes = [{"type": "sequence", "transformations": changes, "output": {"name": "stage"}}]
    systems = {"coordinateSystems": [{"name": "other", "axes": []}, {"name": "stage", "axes": axes}]}
    multiscale = {"datasets": [{"path": "0", "coordinateTransformations": changes}]}
    multiscale |= {"coordinateTransformations": list(common)} | (systems if version == "0.6" else {"axes": axes})
    stated = {"version": version, "multiscales": [multiscale]}
    group = zarr.create_group(
        path, zarr_format=2 + (version > "0.4"), attributes=stated if version == "0.4" else {"ome": stated}
    )
    group.create_array("0", shape=STACK.shape, dtype=STACK.dtype)[...] = STACK
    return tv.read(path)


def scale(*values):
    return {"type": "scale", "scale": list(values)}


def translation(*values):
    return {"type": "translation", "translation": list(values)}


def written_changes(path):
    return json.loads((path / ".zattrs").read_text())["multiscales"][0]["datasets"][0]["coordinateTransformations"]


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
@pytest.mark.parametrize("unit", ["micrometer", None])
@pytest.mark.parametrize("by_way_of", [".zarr", ".tif", ".tvproj"])
def test_scale_and_translation_are_kept_and_follow_a_cut(tmp_path, version, unit, by_way_of):
    picture = ome_zarr(tmp_path / "a.zarr", [scale(2, 0.25, 0.25), translation(-3, 1234.5, 60)], unit, version)
    if by_way_of == ".tvproj":
        project.save(tmp_path / "b.tvproj", project.Snapshot.of(project.open_document(tmp_path / "a.zarr")))
        picture = project.load(tmp_path / "b.tvproj").picture
    else:
        assert tv.write(tmp_path / f"b{by_way_of}", picture) == []
        picture = tv.read(tmp_path / f"b{by_way_of}")
    assert [*picture.notes, *tv.write(tmp_path / "c.zarr", cropped(picture, {"box": [8, 4, 10, 10]}))] == []
    assert written_changes(tmp_path / "c.zarr") == [scale(2, 0.25, 0.25), translation(-3, 1235.5, 62)]


def test_a_transformation_of_all_levels_is_applied_and_one_of_another_kind_is_named(tmp_path):
    picture = ome_zarr(tmp_path / "a.zarr", [scale(1, 1, 1), translation(1, 2, 3)], common=[scale(2, 0.5, 0.5)])
    assert (picture.geometry.origin, picture.metadata.spacing) == ((1.5, 1, 2, 0), 2)
    picture = ome_zarr(tmp_path / "b.zarr", [scale(2, 1, 1)], version="0.6", common=[{"type": "affine"}])
    assert picture.metadata.spacing == 2 and "left out: affine" in picture.notes[0]


def test_the_origin_in_ome_tiff_and_imagej_and_where_it_cannot_go(tmp_path):
    metadata = Metadata(resolution=(4, 4), unit="um", spacing=2, geometry=Geometry.at(10, -20, 6))
    picture = cropped(tv.Picture(STACK, "ZYX", metadata=metadata), {"box": [8, 4, 10, 10]})
    assert tv.write(tmp_path / "a.ome.tif", picture) == tv.write(tmp_path / "a.tif", picture) == []
    (plane,) = ome_types.from_xml(tifffile.tiffcomment(tmp_path / "a.ome.tif"), validate=True).images[0].pixels.planes
    assert (plane.position_x, plane.position_y, plane.position_z) == (12, -19, 6)
    back = tv.read(tmp_path / "a.ome.tif")
    assert (back.geometry.origin, back.metadata.left_out) == ((12, -19, 6, 0), ())
    assert "xorigin=-48.0\nyorigin=76.0\nzorigin=-3.0" in tifffile.tiffcomment(tmp_path / "a.tif")
    for name, result in (("b.npy", picture), ("b.tif", cropped(picture, {"turn": "left"}))):
        assert "the position of the first pixel" in tv.write(tmp_path / name, result)[0]
        assert tv.read(tmp_path / name).geometry.origin is None


@pytest.mark.parametrize(("axes", "dtype"), [("TCZYX", "u2"), ("CZYX", "u1"), ("TZYX", "i2")])
def test_a_stack_that_imagejs_tiff_cannot_hold_is_written_as_omes(tmp_path, axes, dtype):
    pixels = np.random.default_rng(0).integers(0, 99, (3, 2, 5, 8, 9)[-len(axes) :]).astype(dtype)
    tv.write(tmp_path / "a.tif", tv.Picture(pixels, axes, metadata=Metadata(resolution=(4, 4), unit="um", spacing=2)))
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert ome_types.from_xml(tiff.ome_metadata, validate=True).images[0].pixels.physical_size_z == 2
        assert tiff.series[0].axes == axes and np.array_equal(tiff.asarray(), pixels)


@pytest.mark.parametrize(
    ("resolution", "unit", "is_size"),
    [(72, "inch", False), (28.35, "cm", False), (4800, "inch", True), (50, "cm", True)],
)
def test_a_resolution_for_printing_is_no_pixel_size(tmp_path, resolution, unit, is_size):
    picture = tv.Picture(STACK[0], metadata=Metadata(resolution=(resolution, resolution), unit=unit))
    notes = tv.write(tmp_path / "a.ome.tif", picture) + tv.write(tmp_path / "a.zarr", picture)
    assert ("PhysicalSizeX" in tifffile.tiffcomment(tmp_path / "a.ome.tif")) == is_size
    assert (written_changes(tmp_path / "a.zarr") != [scale(1, 1)]) == is_size
    assert ["72 dpi is for printing" in note for note in notes] == [True] * (0 if is_size else 2)


def test_72_dpi_beside_a_slice_spacing_makes_no_voxel(read_tiff):
    stated = {"axes": "ZYX", "PhysicalSizeZ": 0.3}
    metadata = read_tiff(STACK, ome=True, photometric="minisblack", resolution=(72, 72), metadata=stated).metadata
    assert (metadata.resolution, metadata.spacing, metadata.unit) == (None, 0.3, "um")


@pytest.mark.parametrize(("state", "unit", "side"), [("on", "um", 0.65), ("off", "inch", 1 / 72)])
def test_metaseries_states_its_own_pixel_size(read_tiff, state, unit, side):
    stated = {"state": state, "x": 0.65, "y": 0.65, "units": "um"}
    entries = "".join(
        f'<prop id="spatial-calibration-{key}" type="string" value="{at}"/>' for key, at in stated.items()
    )
    description = f"<MetaData><PlaneInfo>{entries}</PlaneInfo></MetaData>"
    picture = read_tiff(STACK[0], description=description, software="MetaSeries", resolution=(72, 72), metadata=None)
    assert (picture.metadata.unit, picture.metadata.pixel_size) == (unit, pytest.approx((side, side)))


def test_omes_time_stamps_give_the_frame_interval(read_tiff):
    planes = {"DeltaT": [0, 30, 250, 280, 500, 530, 900, 930], "DeltaTUnit": ["ms"] * 8}
    picture = read_tiff(STACK.reshape(4, 2, 10, 30), ome=True, metadata={"axes": "TZYX", "Plane": planes})
    assert picture.metadata.interval == 0.25
