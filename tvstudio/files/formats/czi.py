"""Zeiss's CZI. czifile parses and decodes the tiles, and they are put together here.

Its releases of 2019, the last for Python 3.11, and of 2026 share little more than that list of tiles.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import czifile
import imagecodecs
import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.damage import Damaged
from tvstudio.files.limits import Wanted
from tvstudio.files.metadata import instrument
from tvstudio.files.metadata.instrument import AxisLayout, number
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Picture
from tvstudio.interrupts import checkpoint

ZSTD, ZSTD_WITH_HEADER = 5, 6
_IMAGE = "Metadata/Information/Image/"


class _Tile(NamedTuple):
    """Positions and sizes are by the letter of their axis. S is a pixel's samples."""

    scene: int
    order: int  #: Where the tiles of a mosaic overlap, the last one shows.
    start: dict[str, int]
    size: dict[str, int]  #: What it covers.
    stored: dict[str, int]  #: Its own size, which is smaller in a pyramid's reduced copies.
    dtype: np.dtype
    read: Callable[[], np.ndarray]


def scenes(path: Path) -> list[str]:
    with _opened(path) as czi:
        named = _xml(czi).iterfind(_IMAGE + "Dimensions/S/Scenes/Scene")
        names = {scene.get("Index"): scene.get("Name", "") for scene in named}
        return [names.get(str(scene), "") for scene in sorted({tile.scene for tile in _tiles(czi)})]


def load(path: Path, wanted: Wanted) -> Picture:
    with _opened(path) as czi:
        tiles, root = _tiles(czi), _xml(czi)
        scene = sorted({tile.scene for tile in tiles})[wanted.scene]
        tiles = [tile for tile in tiles if tile.scene == scene]
        tiles = [tile for tile in tiles if tile.stored["X"] >= tile.size["X"]] or _finest(tiles)
        layout, values, notes = _assembled(tiles, wanted.limit)
    x, y, z = (number(root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value"), 1e6) for axis in "XYZ")
    x, y = (side and side * tiles[0].size[axis] / tiles[0].stored[axis] for side, axis in ((x, "X"), (y, "Y")))
    times = root.findtext(_IMAGE + "Dimensions/T/Positions/List/Offsets", "").split()
    interval = number(root.findtext(_IMAGE + "Dimensions/T/Positions/Interval/Increment"))
    metadata = instrument.calibrated(x, y, z, "um", instrument.typical_step(times) or interval)
    metadata = replace(metadata, left_out=("the rest of the CZI's settings, and its attachments",))
    picture = layout.picture(layout.arranged(values), metadata)
    picture = replace(picture, notes=(*picture.notes, *notes))
    return instrument.described(picture, _channels(root, values.dtype), _optics(root))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        header = file.read(104)
        # Without its directory, which comes late, czifile would gather the tiles that are left in silence.
        positions = [int.from_bytes(header[at : at + 8], "little") for at in (84, 92)]
        if len(header) < 104 or max(positions) + 32 > path.stat().st_size:
            raise Damaged("it ends early")
        file.seek(0)
        with warnings.catch_warnings(action="ignore"), czifile.CziFile(file) as czi:
            yield czi


def _xml(czi: Any) -> Element:
    try:
        return ElementTree.fromstring(czi.metadata() or "<ImageDocument/>")
    except ElementTree.ParseError:
        raise Damaged("its description is broken") from None


def _tiles(czi: Any) -> list[_Tile]:
    entries = czi.subblock_directory
    if any(entry.file_part for entry in entries):
        raise InputError("it is one part of a CZI in several files. Save it as one file in ZEN.")
    tiles = [_tile(czi, entry) for entry in entries]
    if any(not {"X", "Y"} <= tile.size.keys() or min(*tile.size.values(), *tile.stored.values()) < 1 for tile in tiles):
        raise Damaged("a tile's size is broken")
    return tiles


def _tile(czi: Any, entry: Any) -> _Tile:
    old = not hasattr(entry, "dims")
    letters = entry.axes if old else entry.dims
    start, size, stored = (
        dict(zip(letters, map(int, each), strict=True)) for each in (entry.start, entry.shape, entry.stored_shape)
    )
    if not old:
        read = lambda: entry.read_segment_data(czi).data()  # noqa: E731
        return _Tile(entry.scene_index, entry.mosaic_index, start, size, stored, entry.dtype, read)
    scene = start.get("S", 0)
    for values in (start, size, stored):
        values.pop("S", None)
        values["S"] = values.pop("0")
    dtype = np.dtype(entry.dtype).base
    return _Tile(scene, entry.mosaic_index or 0, start, size, stored, dtype, partial(_decoded, entry, dtype))


def _decoded(entry: Any, dtype: np.dtype) -> np.ndarray:
    """A tile by the old czifile, which predates Zstandard, the compression that ZEN now uses."""
    if entry.compression not in (ZSTD, ZSTD_WITH_HEADER):
        return entry.data_segment().data(resize=False)
    data, size = entry.data_segment().data(raw=True), math.prod(entry.stored_shape) * dtype.itemsize
    header = data[: data[0]] if data and entry.compression == ZSTD_WITH_HEADER else b""
    values = np.frombuffer(imagecodecs.zstd_decode(data[len(header) :], out=size), np.uint8)
    if len(values) != size:
        raise Damaged("a tile has the wrong length")
    if len(header) == 3 and header[2] & 1 and dtype.itemsize == 2:  # All low bytes come before all high ones.
        values = values.reshape(2, -1).T.ravel()
    pixels = values.view(dtype).reshape(entry.stored_shape)
    return pixels[..., [2, 1, 0, 3][: pixels.shape[-1]]] if pixels.shape[-1] > 2 else pixels


def _finest(tiles: list[_Tile]) -> list[_Tile]:
    """The largest level of a pyramid that lacks its base."""
    factors = [round(tile.size["X"] / tile.stored["X"]) for tile in tiles]
    least = min(factors)
    return [tile for tile, factor in zip(tiles, factors, strict=True) if factor == least]


def _assembled(tiles: list[_Tile], limit: float) -> tuple[AxisLayout, np.ndarray, list[str]]:
    first = tiles[0]
    letters = list(first.size)
    if any(list(tile.size) != letters for tile in tiles):
        raise Damaged("its tiles have different axes")
    starts = np.array([list(tile.start.values()) for tile in tiles])
    scale = [first.stored[letter] / first.size[letter] for letter in letters]
    starts = np.rint((starts - starts.min(axis=0)) * scale).astype(np.int64)
    shape = (starts + [list(tile.stored.values()) for tile in tiles]).max(axis=0).tolist()
    shape[-1] = min(shape[-1], 3)  # ZEN leaves a fourth sample unused.
    layout = AxisLayout(letters, shape)
    layout.check_size(limit)
    values = np.zeros(shape, np.result_type(*{tile.dtype for tile in tiles}))
    covered = np.zeros(shape[:-1], bool)
    for tile, start in sorted(zip(tiles, starts.tolist(), strict=True), key=lambda pair: pair[0].order):
        checkpoint()
        pixels, sides = tile.read(), list(tile.stored.values())
        if pixels.size != math.prod(sides):
            raise Damaged("a tile has the wrong length")
        place = tuple(slice(at, at + side) for at, side in zip(start[:-1], sides, strict=False))
        values[place], covered[place] = pixels.reshape(sides)[..., :3], True
    return layout, values, [] if covered.all() else ["Parts that were not recorded are 0."]


def _channels(root: Element, dtype: np.dtype) -> list[Channel]:
    settings = root.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    for index, element in enumerate(root.findall(_IMAGE + "Dimensions/Channels/Channel") or settings):
        shown = settings[index] if index < len(settings) else element
        # The display's ends are shares of the type's range.
        ends = shown.findtext("Low", "0"), shown.findtext("High") if dtype.kind == "u" else None
        channel = Channel(
            element.get("Name") or element.findtext("Fluor") or "",
            instrument.hex_colour(shown.findtext("Color") or element.findtext("Color")),
            instrument.display_range(*ends, 256**dtype.itemsize - 1),
            number(element.findtext("EmissionWavelength"), 1e-3),
            number(element.findtext("ExcitationWavelength"), 1e-3),
        )
        channels.append(channel)
    return channels


def _optics(root: Element) -> Optics:
    objectives = root.findall("Metadata/Information/Instrument/Objectives/Objective") or [Element("")]
    used = [each.get("Id") for each in root.iterfind(_IMAGE + "ObjectiveSettings/ObjectiveRef")]
    objective = next((each for each in objectives if each.get("Id") in used), objectives[0])
    index = objective.findtext("ImmersionRefractiveIndex") or root.findtext(
        _IMAGE + "ObjectiveSettings/RefractiveIndex"
    )
    channel = _IMAGE + "Dimensions/Channels/Channel/"
    return Optics(
        number(objective.findtext("LensNA")),
        number(index) or instrument.IMMERSIONS.get(objective.findtext("Immersion", "").lower()),
        number(root.findtext(channel + "PinholeSizeAiry")),
        instrument.microscope(root.findtext(channel + "AcquisitionMode")),
        number(objective.findtext("NominalMagnification")),
    )
