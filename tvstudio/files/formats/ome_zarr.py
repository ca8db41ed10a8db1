"""OME-Zarr: versions 0.1 to 0.6 are read, and 0.4, which the most programs open, is written."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from tvstudio import __version__
from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import ZARR_FILES, is_zarr
from tvstudio.files.damage import Damaged, damaged_file, explained
from tvstudio.files.formats.table import Format
from tvstudio.files.lazy import BLOCK_BYTES, Block, LazyArray, blocks
from tvstudio.files.limits import Wanted
from tvstudio.files.metadata import calibration, instrument, ngff
from tvstudio.files.metadata.instrument import AxisLayout
from tvstudio.files.picture import Picture
from tvstudio.files.reading import reading

OURS = "tvstudio"  # The attribute for what the standard has no place for.
EXTRAS = ("icc", "exif", "xmp", "iptc", "comment", "channels", "optics", "labels", "info", "provenance")
#: A chunk's side by axis: 2 MiB of 16-bit values, which serves views of a slice and of a volume alike.
CHUNK = {"Z": 16, "Y": 256, "X": 256}
COMPRESSOR: Any = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1}
#: No picture compresses by more than this, so a header that claims more is wrong, or its chunks are gone.
MOST_COMPRESSION = 10_000


def scenes(path: Path) -> list[str]:
    return list(_images(path))


def load(path: Path, wanted: Wanted) -> Picture:
    node = list(_images(path).values())[wanted.scene]
    stated = ngff.attributes(node.attrs.asdict())
    with _well_formed():
        array: Any = (
            node if isinstance(node, zarr.Array) else _child(node, stated["multiscales"][0]["datasets"][0]["path"])
        )
        if not hasattr(array, "chunks"):
            raise Damaged("its pixels are missing")
        ours = stated.get(OURS, {})
        letters = ngff.letters(stated, getattr(array.metadata, "dimension_names", None), array.shape)
        layout = AxisLayout(_as_written(letters, ours), array.shape, ours.get("axes", ""))
        notes: list[str] = []
        metadata, extras = ngff.calibration_of(stated, letters, notes), ours.get("metadata", {})
        # Viewers need a colour and a range for each channel, so those count only if someone has changed them.
        channels = [] if ours.get("omero") == stated.get("omero") else ngff.channels_of(stated)
    lazy = wanted.stays_on_disk(*layout.extent)
    if array.dtype.kind not in "buif":
        raise InputError(f"it holds {array.dtype} values, and a picture needs real numbers.")
    if math.prod(array.chunks) > 4 * max(wanted.limit, BLOCK_BYTES):
        raise InputError(f"its chunks of {' × '.join(map(str, array.chunks))} are over the size limit.")
    notes += _check_chunks(path / array.path, array, lazy)

    def fetch(block: Block) -> np.ndarray:
        places = dict(zip(layout.kept, block, strict=True))
        with reading(path), explained(damaged_file("OME-Zarr")):
            return layout.arranged(array[tuple(places.get(axis, slice(None)) for axis in range(array.ndim))])

    samples = layout.shape[-1] if layout.axes.endswith("S") else 1
    pixels = (
        LazyArray(layout.shape, array.dtype, fetch, wanted.limit * samples) if lazy else layout.arranged(array[...])
    )
    has_labels = node is not array and (path / node.path / "labels").is_dir()
    picture = layout.picture(pixels, replace(metadata, left_out=("the OME-Zarr's label images",) * has_labels))
    picture = replace(picture, notes=(*picture.notes, *notes))
    return instrument.with_extras(instrument.described(picture, channels), extras)


def _as_written(letters: list[str], ours: dict[str, Any]) -> list[str]:
    """The letters that the axes had before they were written, where the standard has none for them."""
    return [str(ours.get("letters", {}).get(letter, letter)) for letter in letters]


@contextmanager
def _well_formed() -> Iterator[None]:
    """The attributes are JSON of any shape, so looking something up in them can fail in any of these ways."""
    try:
        yield
    except (InputError, Damaged):
        raise
    except (LookupError, TypeError, AttributeError) as error:
        raise Damaged("its description is broken") from error


def _child(group: Any, name: str) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return group.get(name)


def _images(path: Path) -> dict[str, Any]:
    """The groups that are images, by name: the file's one, a plate's fields, or a converted file's series."""
    if not is_zarr(path):
        raise Damaged("it has no description, as when it was not written to the end")
    with _well_formed(), warnings.catch_warnings(action="ignore"):
        return dict(_found_in(zarr.open(LocalStore(path, read_only=True), mode="r"), depth=3))


def _found_in(node: Any, depth: int) -> Iterator[tuple[str, Any]]:
    stated = ngff.attributes(node.attrs.asdict())
    if isinstance(node, zarr.Array) or "multiscales" in stated:
        yield node.path, node
    elif depth:
        listed = stated.get("plate", {}).get("wells") or stated.get("well", {}).get("images") or []
        names = [each["path"] for each in listed] or sorted(node.keys(), key=lambda name: (len(name), name))
        for name in names:
            if name not in ("labels", "OME") and (child := _child(node, name)) is not None:
                yield from _found_in(child, depth - 1)


def _check_chunks(folder: Path, array: Any, lazy: bool) -> list[str]:
    """Zarr reads an absent chunk as empty, so a copy that stopped halfway would go unnoticed."""
    sizes = [
        Path(at, name).stat().st_size for at, _, names in os.walk(folder) for name in names if name not in ZARR_FILES
    ]
    if lazy and sum(sizes) * MOST_COMPRESSION < array.nbytes:
        raise Damaged(f"it claims a size of {' × '.join(map(str, array.shape))}, and holds {sum(sizes)} bytes")
    sides = getattr(array, "shards", None) or array.chunks
    count = math.prod(-(-size // side) for size, side in zip(array.shape, sides, strict=True))
    if len(sizes) >= count:
        return []
    return [
        f"{count - len(sizes)} of {count} chunks are absent, and read as {array.fill_value or 0}. "
        "Either they are empty, or the copy is not complete."
    ]


def check(axes: str, dtype: np.dtype, format: Format) -> None:
    """Raise if an OME-Zarr cannot hold a picture with these axes."""
    calibration.five_axes(axes, format.name, [], samples_are_channels=True)


def encode(path: Path, picture: Picture, format: Format, quality: int) -> list[str]:
    """`path` is an empty folder. The description comes last, so that no program opens what is unfinished."""
    notes: list[str] = []
    pixels = picture.pixels
    if pixels.dtype.kind == "b":
        pixels = depth.rescale(np.asarray(pixels), np.dtype(np.uint8))
    letters = calibration.five_axes(picture.axes, "OME-Zarr", notes, samples_are_channels=True)
    order = sorted(range(len(letters)), key=lambda axis: "TCZYX".index(letters[axis]))
    axes, shape = [letters[axis] for axis in order], [pixels.shape[axis] for axis in order]
    chunks = [min(size, CHUNK.get(letter, 1)) for letter, size in zip(axes, shape, strict=True)]
    array = zarr.create_array(
        LocalStore(path / "0"), shape=shape, dtype=pixels.dtype, chunks=tuple(chunks), fill_value=0, zarr_format=2,
        compressors=COMPRESSOR,
        chunk_key_encoding={"name": "v2", "separator": "/"}, config={"write_empty_chunks": True},
    )  # fmt: skip
    sides = [chunks[order.index(axis)] for axis in range(len(order))]
    room = min(BLOCK_BYTES // pixels.dtype.itemsize, getattr(pixels, "limit", math.inf))
    for axis in reversed(range(len(sides))):  # As many whole chunks at a time as there is room for.
        sides[axis] = min(pixels.shape[axis], sides[axis] * int(max(1, room // math.prod(sides))))
    for axis in range(len(sides)):  # Less than a chunk, if the limit is that low.
        sides[axis] = int(max(1, min(sides[axis], sides[axis] * room // math.prod(sides))))
    ends = np.tile([np.inf, -np.inf], (shape[axes.index("C")] if "C" in axes else 1, 1))
    for block in blocks(pixels.shape, tuple(sides)):
        place, values = tuple(block[axis] for axis in order), pixels[block].transpose(order)
        array[place] = values
        _widen(ends, values, place, axes)
    ours = {
        "version": __version__,
        "axes": picture.axes,
        "letters": {new: old for new, old in zip(letters, picture.axes, strict=True) if new != old},
        "metadata": instrument.extras(picture.metadata, EXTRAS),
    }
    stated = ngff.description(picture, axes, ends, notes)
    stated[OURS] = ours | {"omero": stated["omero"]}
    zarr.create_group(LocalStore(path), zarr_format=2, attributes=stated)
    return notes


def _widen(ends: np.ndarray, values: np.ndarray, place: Block, axes: list[str]) -> None:
    """Make each channel's smallest and largest value cover those in this block."""
    first = place[axes.index("C")].start if "C" in axes else 0
    for index, channel in enumerate(np.moveaxis(values, axes.index("C"), 0) if "C" in axes else [values], first):
        finite = channel[np.isfinite(channel)] if channel.dtype.kind == "f" else channel
        if finite.size:
            ends[index] = min(ends[index, 0], finite.min()), max(ends[index, 1], finite.max())
