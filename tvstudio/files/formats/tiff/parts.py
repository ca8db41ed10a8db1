"""Reading a block of a TIFF stack from just the strips or tiles that it touches."""

import math
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from tvstudio.errors import InputError
from tvstudio.files.atomic import state_of
from tvstudio.files.damage import Damaged, damaged_file, explained
from tvstudio.files.lazy import Block, LazyArray, shape_of
from tvstudio.files.reading import reading


class _Page(NamedTuple):
    path: Path  #: An OME-TIFF may spread over several files.
    offsets: tuple[int, ...]
    counts: tuple[int, ...]


def suits(series: Any, imagej: bool) -> bool:
    """Whether the stored samples are the picture's values as they are, a page to a slice."""
    page = series.keyframe
    only_for_display = (PHOTOMETRIC.PALETTE, PHOTOMETRIC.MINISWHITE) if imagej else ()
    return (
        page.photometric in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, *only_for_display)
        and page.samplesperpixel == (3 if page.photometric == PHOTOMETRIC.RGB else 1)
        and (page.imagedepth == 1 and series.dtype.kind in "uif" and page.bitspersample >= 8)
        and series.axes.endswith(page.axes)
        and series.shape[-len(page.shape) :] == page.shape
    )


def lazy_pixels(series: Any, path: Path, limit: float) -> tuple[LazyArray, str]:
    """With the picture's axes. No file is held open."""
    key, count = series.keyframe, len(series.shape) - len(series.keyframe.shape)
    stack_shape, samples = series.shape[:count], key.samplesperpixel
    pages = _pages(series, path, math.prod(stack_shape))
    states = {each: state_of(each) for each in {page.path for page in pages}}
    stored = np.dtype(key.parent.byteorder + series.dtype.char)
    is_plain = key.compression == COMPRESSION.NONE and not key.is_tiled and key.bitspersample == 8 * stored.itemsize
    is_plain &= key.predictor == 1 and key.fillorder == 1
    decode, tables = key.decode, key.jpegtables
    height, width = key.imagelength, key.imagewidth
    rows, columns = (key.tilelength, key.tilewidth) if key.is_tiled else (min(key.rowsperstrip, height), width)
    down, across = -(-height // rows), -(-width // columns)
    planes = samples if key.planarconfig == 2 else 1
    together = samples // planes

    def segment(file: BinaryIO, page: _Page, number: int, first: int, last: int) -> np.ndarray:
        """These rows of one strip or tile, as (rows, columns, samples)."""
        if not page.counts[number]:  # A sparse file leaves out what is empty.
            return np.zeros((last - first, columns, together), stored)
        if is_plain:
            row_bytes = width * together * stored.itemsize
            data = _bytes(file, page.offsets[number] + first * row_bytes, (last - first) * row_bytes)
            return np.frombuffer(data, stored).reshape(-1, width, together)
        values = decode(_bytes(file, page.offsets[number], page.counts[number]), number, jpegtables=tables)[0]
        return values[0, first:last]

    def read(index: tuple[int, ...], block: Block) -> np.ndarray:
        page, (y, x) = pages[np.ravel_multi_index(index, stack_shape)], block[:2]
        out = np.empty((*shape_of(block[:2]), planes, together), stored)
        with reading(path), explained(damaged_file("TIFF")), page.path.open("rb") as file:
            if state_of(page.path) != states[page.path]:
                raise InputError("it has changed since it was opened. Open it again.")
            if len(page.offsets) < planes * down * across:
                raise Damaged("its list of strips is broken")
            for top in range(y.start // rows * rows, y.stop, rows):
                first, last = max(y.start, top), min(y.stop, top + rows)
                for left in range(x.start // columns * columns, x.stop, columns):
                    start, stop = max(x.start, left), min(x.stop, left + columns)
                    for plane in range(planes):
                        number = (plane * down + top // rows) * across + left // columns
                        values = segment(file, page, number, first - top, last - top)[:, start - left : stop - left]
                        out[first - y.start : last - y.start, start - x.start : stop - x.start, plane] = values
        return out.reshape(*out.shape[:2], samples)[..., block[2] if samples > 1 else 0]

    shape, axes = ((height, width, samples), "YXS") if samples > 1 else ((height, width), "YX")
    return LazyArray.of_slices(stack_shape, shape, stored, read, limit * samples), series.axes[:count] + axes


def _pages(series: Any, path: Path, slices: int) -> list[_Page]:
    key = series.keyframe
    if len(series.pages) == slices:
        return [
            _Page(Path(page.parent.filehandle.path), page.dataoffsets, page.databytecounts) for page in series.pages
        ]
    # A large ImageJ stack has one page, and the other slices follow its pixels.
    if series.dataoffset is None or series.dataoffset + slices * key.nbytes > path.stat().st_size:
        raise Damaged("it ends early")
    shifts = range(0, slices * key.nbytes, key.nbytes)
    return [_Page(path.absolute(), tuple(at + shift for at in key.dataoffsets), key.databytecounts) for shift in shifts]


def _bytes(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    if len(data := file.read(size)) < size:
        raise Damaged("it ends early")
    return data
