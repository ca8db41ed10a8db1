"""CZI, ND2, LIF, MRC, FITS, OME and folders of frames: reading them, and their scenes."""

import gzip
import json
import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

from tests.files import builders
from tvstudio.errors import InputError
from tvstudio.files import Channel, Optics, read, scenes, write

DATA = np.random.default_rng(0).integers(0, 60000, (2, 3, 2, 12, 16), np.uint16)  # Scene, Z, C, Y, X.
BYTES = DATA.astype(np.uint8)


def czi(zstd=False):
    places = np.ndindex(DATA.shape[:3])
    return builders.czi([(DATA[s, z, c], {"X": 500 * s, "C": c, "Z": z, "S": s}) for s, z, c in places], zstd)


def zarr_image(path, pixels, version=2, **more):
    units = {"t": ("time", "millisecond"), "z": ("space", "nanometer"), "y": ("space", "micrometer")}
    axes = [{"name": name, "type": kind, "unit": unit} for name, (kind, unit) in (units | {"x": units["y"]}).items()]
    level = {"path": "s0", "coordinateTransformations": [{"type": "scale", "scale": [50, 300, 0.1, 0.1]}]}
    stated = {"multiscales": [{"axes": axes, "datasets": [level]}], **more}
    group = zarr.create_group(path, zarr_format=version, attributes={"ome": stated} if version == 3 else stated)
    group.create_array("s0", shape=pixels.shape, dtype=pixels.dtype, chunks=(1, 1, 8, 8))[...] = pixels
    return path


@pytest.mark.parametrize("zstd", [False, True])
def test_a_czi_has_its_scenes_calibration_channels_and_optics(tmp_path, zstd):
    (path := tmp_path / "a.czi").write_bytes(czi(zstd))
    assert scenes(path) == ["A1", "B2"] and "2 scenes" in read(path).notes[0]
    picture = read(path, scene="B2")
    metadata = picture.metadata
    np.testing.assert_array_equal(picture.pixels, DATA[1])
    assert (picture.axes, picture.notes, metadata.unit, metadata.spacing) == ("ZCYX", (), "um", 0.3)
    assert metadata.pixel_size == pytest.approx((0.1, 0.1))
    assert metadata.channels == (Channel("DAPI", (0, 0, 255), emission=0.465), Channel("GFP", (0, 255, 0)))
    assert metadata.optics == Optics(1.4, 1.515, 1.2, "confocal")
    for wrong in (0, 3, "C3", 1.5):
        with pytest.raises(InputError, match=r"no scene.*1 \(A1\), 2 \(B2\)"):
            read(path, scene=wrong)


def test_a_czi_mosaic_is_put_together_without_its_pyramid(read_bytes):
    left, right = DATA[0, 0]
    tiles = [(right, {"X": 6, "M": 1}), (left, {"X": -8, "M": 0}), (left[:6], {"X": -8, "M": 2}, 12, 32)]
    np.testing.assert_array_equal(read_bytes(builders.czi(tiles)).pixels, np.hstack([left[:, :14], right]))


def test_a_lifs_images_and_positions_are_scenes(tmp_path):
    (path := tmp_path / "a.lif").write_bytes(builders.lif({"one": BYTES[:1], "tiles": BYTES}))
    assert scenes(path) == ["one", "tiles, position 1", "tiles, position 2"]
    for scene, pixels in ((1, BYTES[0]), (3, BYTES[1])):
        picture = read(path, scene=scene)
        np.testing.assert_array_equal(picture.pixels, pixels)
    assert (picture.axes, picture.metadata.spacing) == ("ZCYX", 0.5)
    assert picture.metadata.pixel_size == pytest.approx((0.2, 0.2))
    assert [channel.colour for channel in picture.metadata.channels] == [(0, 255, 255), (255, 0, 255)]
    assert picture.metadata.optics == Optics(1.3, 1.46, 0.9, "confocal")


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_an_mrc_has_its_voxel_size(tmp_path, compression):
    with mrcfile.new(path := tmp_path / "a.map.gz", DATA[0, :, 0], compression) as file:
        file.voxel_size = 1.5, 1.5, 4
    picture = read(path)
    np.testing.assert_array_equal(picture.pixels, DATA[0, :, 0])
    assert (picture.axes, picture.metadata.unit, picture.metadata.spacing) == ("ZYX", "Å", 4)
    assert picture.metadata.pixel_size == pytest.approx((1.5, 1.5))


def test_fits_images_are_scenes_with_the_bottom_row_first(tmp_path):
    first, second = DATA[0, 0]
    units = [fits.PrimaryHDU(header=fits.Header({"OBJECT": "M 31"})), fits.ImageHDU(first, name="SCI")]
    units += [fits.CompImageHDU(second, fits.Header({"ROWORDER": "TOP-DOWN"}), name="RAW")]
    fits.HDUList(units).writeto(path := tmp_path / "a.fits")
    (tmp_path / "a.fits.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert scenes(path) == ["SCI", "RAW"] and any("M 31" in card for card in read(path).metadata.fits_cards)
    np.testing.assert_array_equal(read(tmp_path / "a.fits.gz").pixels, first[::-1])
    np.testing.assert_array_equal(read(path, scene="RAW").pixels, second)


@pytest.mark.parametrize("version", [2, 3])
def test_an_ome_zarr_of_either_version(tmp_path, version):
    shown = {"channels": [{"label": "GFP", "color": "00FF00", "window": {"start": 5, "end": 900}}]}
    path = zarr_image(tmp_path / "a.zarr", DATA[0], version, omero=shown)
    picture = read(path / ("zarr.json" if version == 3 else ".zattrs"))
    np.testing.assert_array_equal(picture.pixels, DATA[0])
    assert (picture.axes, picture.notes, picture.metadata.spacing, picture.metadata.interval) == ("TZYX", (), 0.3, 0.05)
    assert picture.metadata.channels == (Channel("GFP", (0, 255, 0), (5, 900)),)


def test_a_plates_fields_are_scenes(tmp_path):
    plate = zarr.create_group(tmp_path, zarr_format=2, attributes={"plate": {"wells": [{"path": "B/3"}]}})
    plate.create_group("B/3", attributes={"well": {"images": [{"path": "0"}, {"path": "1"}]}})
    for field in range(2):
        zarr_image(tmp_path / "B" / "3" / str(field), DATA[field])
    assert scenes(tmp_path) == ["B/3/0", "B/3/1"]
    np.testing.assert_array_equal(read(tmp_path, scene=2).pixels, DATA[1])


def test_a_zarr_that_lacks_chunks_says_so_and_a_cut_chunk_is_refused(tmp_path):
    first, second, *_ = (zarr_image(tmp_path, DATA[0]) / "s0").glob("0*")
    first.unlink()
    assert "1 of 24 chunks are absent" in read(tmp_path).notes[0]
    second.write_bytes(second.read_bytes()[:20])
    with pytest.raises(InputError, match="damaged, truncated"):
        read(tmp_path)


@pytest.mark.parametrize(
    "stated", ["{", "[]", '{"multiscales": 3}', '{"multiscales": [{"datasets": [{"path": "x"}]}]}']
)
def test_a_broken_zarr_description_is_refused(tmp_path, stated):
    (zarr_image(tmp_path, DATA[0]) / ".zattrs").write_text(stated)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path)


def test_an_ome_tiffs_images_are_scenes_with_their_own_metadata(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif") as tiff:
        for k in range(2):
            channels = {"Name": [f"a{k}", "b"], "Color": [-16776961, 16711935], "EmissionWavelength": [610, 510]}
            stated = {"axes": "ZCYX", "Name": f"well {k}", "PhysicalSizeZ": k + 1, "Channel": channels}
            tiff.write(DATA[k], metadata=stated)
    picture = read(path, scene=2)
    np.testing.assert_array_equal(picture.pixels, DATA[1])
    assert scenes(path) == ["well 0", "well 1"] and (picture.metadata.spacing, picture.notes) == (2, ())
    assert picture.metadata.channels[0] == Channel("a1", (255, 0, 0), emission=0.61)


def test_numbered_frames_are_stacked_by_number(tmp_path):
    frames = DATA.reshape(-1, 12, 16)
    for number, frame in zip([*range(1, 12), 14], frames, strict=True):
        write(tmp_path / f"run2_t{number}.png", frame)
    write(tmp_path / "overview.png", frames[0, :4])
    picture = read(tmp_path)
    np.testing.assert_array_equal(picture.pixels, frames)
    assert picture.axes == "TYX" and "gaps, the first after 11" in picture.notes[1]
    write(tmp_path / "run2_t12.png", frames[0, :4])
    with pytest.raises(InputError, match=r"run2_t12\.png differs from run2_t1\.png"):
        read(tmp_path)


def test_each_number_in_the_frames_names_is_an_axis(tmp_path):
    for z, c in np.ndindex(3, 2):
        write(tmp_path / f"cells_z{z:03}_ch{c}.tif", DATA[0, z, c])
    assert read(tmp_path).axes == "ZCYX" and np.array_equal(read(tmp_path).pixels, DATA[0])
    (tmp_path / "cells_z001_ch1.tif").unlink()
    with pytest.raises(InputError, match="3 × 2 numbered frames, only 5"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("IM0001", bytes(128) + b"DICM", "DICOM.*Convert it to TIFF"),
        ("a.dcm", b"II*\0".ljust(128, b"\0") + b"DICM", "DICOM"),
        ("a.png", b"8BPS\0\1", "Photoshop.*TIFF or PNG"),
        ("a.ims", b"\x89HDF\r\n\x1a\n", "Imaris.*OME-TIFF"),
        ("a.nii.gz", gzip.compress(bytes(400)), "NIfTI"),
        ("a.mp4", b"\0\0\0\x18ftypisom", "video.*numbered frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(500))
    with pytest.raises(InputError, match=words):
        read(tmp_path / name)


@pytest.fixture(params=["czi", "lif", "mrc", "fits"])
def whole(request, tmp_path):
    mrcfile.write(tmp_path / "mrc", np.tile(DATA[0, 0], (1, 4, 4)))
    fits.writeto(tmp_path / "fits", np.tile(DATA[0, 0], (1, 8, 8)))
    (tmp_path / "czi").write_bytes(czi())
    (tmp_path / "lif").write_bytes(builders.lif({"one": np.tile(BYTES[:1], (4, 4))}))
    return tmp_path / request.param


@pytest.mark.parametrize("share", [0.03, 0.5, 0.9])
def test_a_truncated_file_is_refused(read_bytes, whole, share):
    with pytest.raises(InputError, match="damaged, truncated"):
        read_bytes(whole.read_bytes()[: int(share * whole.stat().st_size)])


def test_an_absurd_size_is_refused_from_the_header(read_bytes, whole):
    data = whole.read_bytes()
    claims = {
        "czi": lambda: builders.czi([(DATA[0, 0, 0], {"X": 0, "M": 0}), (DATA[0, 0, 0], {"X": 10**9, "M": 1})]),
        "lif": lambda: builders.lif({"one": BYTES[:1]}, claimed_width=10**9),
        "mrc": lambda: struct.pack("<i", 10**9) + data[4:],
        "fits": lambda: data.replace(b"NAXIS1  =" + b"128".rjust(21), b"NAXIS1  =" + b"1000000000".rjust(21)),
    }
    with pytest.raises(InputError, match="over the limit"):
        read_bytes(claims[whole.name]())


def test_an_absurd_zarr_is_refused(tmp_path):
    stated = zarr_image(tmp_path, DATA[0]) / "s0" / ".zarray"
    stated.write_text(json.dumps(json.loads(stated.read_text()) | {"shape": [1, 10**6, 10**6, 10**6]}))
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path)


def test_an_nd2_that_ends_after_its_header_is_refused(read_bytes):
    header = struct.pack("<IIQ32s64s", 0x0ABECEDA, 32, 64, b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0")
    with pytest.raises(InputError, match="ND2 file is damaged, truncated"):
        read_bytes(header + bytes(4000))


def test_a_real_nd2_equals_the_librarys_array(shared_data):
    import nd2

    picture = read(path := shared_data / "formats" / "science" / "cluster.nd2")
    np.testing.assert_array_equal(picture.pixels, nd2.imread(path))
    metadata = picture.metadata
    assert (picture.axes, metadata.spacing, metadata.optics.na) == ("TZCYX", 0.5, 0.95)
    assert [channel.emission for channel in metadata.channels] == [0.525, 0.7]


@pytest.mark.parametrize(
    ("name", "axes", "shape"),
    [
        ("CD_s_1_t_3_c_2_z_5.czi", "TCZYX", (3, 2, 5, 170, 240)),
        ("RGB-multichannel.czi", "CYXS", (7, 81, 147, 3)),
        ("cluster.nd2", "TZCYX", (3, 10, 2, 31, 38)),
        ("LeicaLASX_wavelength-sweep_example.lif", "EYX", (20, 64, 64)),
        ("EMD-3197.map", "ZYX", (20, 20, 20)),
        ("HorseHead.fits", "YX", (893, 891)),
    ],
)
def test_real_files_open_convert_to_ome_and_are_refused_when_cut(shared_data, tmp_path, name, axes, shape):
    picture = read(path := shared_data / "formats" / "science" / name)
    assert (picture.axes, picture.pixels.shape) == (axes, shape)
    for suffix in (".ome.tif", ".ome.zarr"):
        write(tmp_path / f"a{suffix}", picture)
        back = read(tmp_path / f"a{suffix}")
        np.testing.assert_array_equal(back.pixels, picture.pixels)
        assert (back.metadata.channels, back.metadata.optics) == (picture.metadata.channels, picture.metadata.optics)
    (tmp_path / name).write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="damaged, truncated"):
        read(tmp_path / name, scene=len(scenes(path)))


def by_limnd2(name):
    """A file that Nikon's own library wrote."""
    return gzip.decompress((Path(__file__).parents[1] / "data" / f"{name}.nd2.gz").read_bytes())


def test_a_colour_nd2_is_rgb(read_bytes):
    assert read_bytes(by_limnd2("orange")).pixels[0, 0].tolist() == [200, 100, 10]


def test_an_nd2_without_time_stamps_has_its_planned_interval(read_bytes):
    picture = read_bytes(by_limnd2("frames"))
    assert (picture.pixels[:, 0, 0].tolist(), picture.metadata.interval) == ([0, 1, 2], 0.15)


@pytest.mark.parametrize("missing", [None, (1, 1), (0, 2)])
def test_a_gap_among_overlapping_tiles_is_named(read_bytes, missing):
    places = [place for place in np.ndindex(3, 3) if place != missing]
    tiles = [(DATA[0, 0, 0], {"Y": 8 * y, "X": 10 * x, "M": k}) for k, (y, x) in enumerate(places)]
    assert read_bytes(builders.czi(tiles)).notes == ("Parts that were not recorded are 0.",) * bool(missing)


def test_a_tile_that_a_tiff_lacks_is_named(read_tiff):
    tile = np.ones((16, 16), np.uint8)
    picture = read_tiff(iter([tile, None, tile, tile]), shape=(32, 32), dtype=np.uint8, tile=(16, 16))
    assert picture.pixels.sum() == 3 * 256 and "does not store are 0" in picture.notes[0]


def test_a_lifs_emission_is_the_band_in_use_and_not_the_one_before_a_sweep(read_bytes):
    def bands(kind, *ends):
        stated = (f'<MultiBand Channel="{k}" LeftWorld="{at}" RightWorld="{at + 80}"/>' for k, at in enumerate(ends))
        return f"<{kind}>{''.join(stated)}</{kind}>"

    detectors = '<Detector Channel="0" IsActive="1"/><Detector Channel="1" IsActive="1"/>'
    settings = bands("Spectro", 460, 570) + bands("PreLambdaSpectro", 380, 390) + detectors
    channels = read_bytes(builders.lif({"one": BYTES[:1]}, settings=settings)).metadata.channels
    assert [channel.emission for channel in channels] == [0.5, 0.61]
