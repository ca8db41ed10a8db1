"""Reading a TIFF. tifffile gives raw samples; their meaning is ours."""

import io
import math
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL.TiffImagePlugin import TiffImageFile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from tvstudio.errors import InputError
from tvstudio.files import cmyk, depth
from tvstudio.files.damage import Damaged, failing_codec
from tvstudio.files.formats.tiff import parts
from tvstudio.files.formats.tiff.series import offered, opened, page_by_page
from tvstudio.files.formats.tiff.sets import OmeSet
from tvstudio.files.limits import Wanted, check_size
from tvstudio.files.metadata import ifd, tiff_tags
from tvstudio.files.metadata.found import Found
from tvstudio.files.metadata.tiff_complaints import listening
from tvstudio.files.picture import Picture

COLOUR_SAMPLES = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.YCBCR: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
DISPLAY_NOTES = {
    PHOTOMETRIC.PALETTE: "The file's ImageJ colour table is for display, so the measured values were read.",
    PHOTOMETRIC.MINISWHITE: "The file asks to be shown inverted. Its measured values were kept as they are.",
}
FAX = (COMPRESSION.CCITTRLE, COMPRESSION.CCITT_T4, COMPRESSION.CCITT_T6)


def load(path: Path, wanted: Wanted) -> Picture:
    with path.open("rb") as file:
        return _load(file, wanted)


def _load(file: BinaryIO, wanted: Wanted) -> Picture:
    if ifd.Reader(file).has_loop():  # tifffile would list its pages until the memory is full
        raise Damaged("its chain of pages is a loop")
    try:
        return _decode(file, wanted, plain=False)
    except Exception as error:
        if not (isinstance(error, Damaged) or failing_codec(error)) or isinstance(error, MemoryError) or wanted.scene:
            raise
    # The pages may be sound, and only the ImageJ, OME or other metadata that arranges them be wrong.
    return _decode(file, wanted, plain=True)


def _decode(file: BinaryIO, wanted: Wanted, plain: bool) -> Picture:
    ome, positions = None if plain else OmeSet(Path(file.name)), not wanted.first_edition
    if ome and ome.is_stray and not wanted.first_edition:
        raise Damaged("its description is that of other files")
    with listening() as complaints, opened(file, ome, positions) as tiff:
        if not tiff.series:
            raise Damaged("it has no pages")
        scenes = offered(tiff, positions)
        series = scenes[wanted.scene]
        page, notes = series.keyframe, _left_out(tiff, scenes)
        descriptions = tiff_tags.Descriptions.of(tiff.pages.first, ome.shared_xml if ome else None)
        lazy = _check(tiff, series, descriptions, wanted)
        complaints.raise_for_damage()
        tagged = page if page.parent is tiff else tiff.pages.first
        metadata, found = tiff_tags.read(file, tagged, descriptions, wanted.scene)
        if lazy:
            picture = Picture(*parts.lazy_pixels(series, Path(file.name), wanted.limit))  # type: ignore[arg-type]
            notes += [DISPLAY_NOTES[page.photometric]] if page.photometric in DISPLAY_NOTES else []
        else:
            with complaints.about_pixels():
                samples, stack_axes = _samples(series)
            picture = _picture(samples, stack_axes, series, descriptions.imagej is not None, found, notes)
        notes += ["Parts that the file does not store are 0."] * any(0 in part.databytecounts for part in series.pages)
        if ome and ome.lacks_description:
            notes.append("This file is part of a set whose description was not found beside it, so it was read alone.")
        if plain or (series.kind == "generic" and complaints.is_about_the_series):
            notes.append("The metadata that arranges the pages could not be used, so they were read in their order.")
            metadata = replace(metadata, spacing=None, interval=None, unit=metadata.unit if metadata.resolution else "")
        else:
            notes += complaints.notes()
        picture = replace(picture, metadata=metadata, notes=tuple(notes))
        if not plain:
            picture = tiff_tags.described(picture, tiff, descriptions, wanted.scene, found)
        return found.attach(picture, _orientation(series))


def _picture(
    samples: np.ndarray, stack_axes: str, series: Any, imagej: bool, found: Found, notes: list[str]
) -> Picture:
    samples, alpha = _take_alpha(samples, series.keyframe)
    if series.keyframe.photometric == PHOTOMETRIC.SEPARATED:
        samples, note = cmyk.to_rgb(samples, found.icc)
        found.icc = None
        notes.append(note)
    else:
        samples = _interpret(samples, series, imagej, notes)
    grey = samples.shape[-1] == 1
    pixels = np.ascontiguousarray(samples[..., 0] if grey else samples)
    return Picture(pixels, stack_axes + ("YX" if grey else "YXS"), alpha)


def _check(tiff: tifffile.TiffFile, series: Any, descriptions: tiff_tags.Descriptions, wanted: Wanted) -> bool:
    """Returns whether the pixels are to stay on disk."""
    page = series.keyframe
    sizes = (page.imagelength, page.imagewidth, page.samplesperpixel, *series.shape)
    if not all(isinstance(size, Integral) and int(size) > 0 for size in sizes) or page.dtype is None:
        raise Damaged("its size or its type of sample is broken")
    planes = math.prod(series.shape) // (page.imagelength * page.imagewidth * page.samplesperpixel)
    jpeg = page.compression in (COMPRESSION.JPEG, COMPRESSION.OJPEG) and page.planarconfig == 1
    if page.photometric not in COLOUR_SAMPLES or (page.photometric == PHOTOMETRIC.YCBCR and not jpeg):
        name = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"its colour model ({name}) is not supported. Convert it to RGB or grey.")
    if page.photometric == PHOTOMETRIC.SEPARATED and page.samplesperpixel < COLOUR_SAMPLES[page.photometric]:
        raise InputError("its inks are not the four of CMYK. Convert it to RGB or grey.")
    extent = page.imagelength, page.imagewidth, planes * math.ceil(page.samplesperpixel / 4)
    lazy = (
        wanted.stays_on_disk(*extent)
        and parts.suits(series, descriptions.imagej is not None)
        and _orientation(series) == 1
    )
    if not lazy:
        check_size(*extent[:2], wanted.limit, extent[2])
    if series.dtype.kind not in "buif":
        raise InputError(f"it holds {series.dtype} values, and a picture needs real numbers.")
    end = max(_end_of_data(part, tiff) for part in series.pages)
    # A large ImageJ stack has one page, and the other slices follow its pixels. Cut short, it looks like one slice.
    announced = (descriptions.imagej or {}).get("images", "1") != "1" or "truncated" in (descriptions.shaped or {})
    cut_short = announced and planes == len(tiff.pages) == 1 and tiff.filehandle.size - end >= page.nbytes
    if end > tiff.filehandle.size or (cut_short and page.offset < end):
        raise Damaged("it ends early")
    return lazy


def _end_of_data(page: Any, tiff: tifffile.TiffFile) -> int:
    if page is None or not (page.offset or any(page.dataoffsets)):  # the second is how tifffile fills a gap
        raise Damaged("some of its slices are missing")
    offsets, counts = page.dataoffsets, page.databytecounts
    if not (0 < len(offsets) == len(counts) and all(isinstance(each, Integral) for each in (*offsets, *counts))):
        raise Damaged("its list of strips is broken")
    return max(map(sum, zip(offsets, counts, strict=True))) if page.parent is tiff else 0


def _orientation(series: Any) -> int:
    stated = (page.keyframe.tags.valueof("Orientation", 1) for page in series.pages if page is not None)
    found = {value if isinstance(value, int) else 1 for value in stated}
    if len(found) > 1:
        raise InputError("its pages are turned different ways. Save them as separate files.")
    return found.pop()


def _left_out(tiff: tifffile.TiffFile, scenes: list[Any]) -> list[str]:
    if len(tiff.series) <= len(scenes) and sum(len(series.pages) for series in scenes) >= len(tiff.pages):
        return []
    used = {page.offset for series in scenes for page in series.pages if page is not None}
    numbers = {number for number, page in enumerate(tiff.pages, 1) if page.offset not in used}
    if not numbers:
        return []
    starts = sorted(numbers - {number + 1 for number in numbers})
    ends = sorted(numbers - {number - 1 for number in numbers})
    runs = ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True))
    subject = f"Page {runs} was" if len(numbers) == 1 else f"Pages {runs} were"
    return [f"{subject} left out, of {len(tiff.pages)}: a stack needs pages of one size, type and series."]


def _samples(series: Any) -> tuple[np.ndarray, str]:
    """The series as (stack axes, Y, X, S), and the letters of the stack axes."""
    page, stored = series.keyframe, _stored(series)
    plane = (page.imagelength, page.imagewidth, page.samplesperpixel)
    if stored.size != math.prod(series.shape):
        raise Damaged("its pixel data has the wrong length")
    missing = "".join(letter for letter in "YXS" if letter not in series.axes)
    axes = series.axes + missing
    data = stored.reshape(series.shape + (1,) * len(missing))
    data = np.moveaxis(data, [axes.index(letter) for letter in "YXS"], [-3, -2, -1])
    # Metadata may call a grey page's samples something else, such as channels.
    renamed = "S" in missing and page.photometric == PHOTOMETRIC.MINISBLACK and not any(page.extrasamples)
    if data.shape[-3:] == plane or (renamed and data.shape[-3:-1] == plane[:2]):
        return data, "".join(letter for letter in axes if letter not in "YXS")
    # The axes do not match the pages, so go by the pages alone.
    data = np.moveaxis(stored.reshape(-1, *page.shaped), 1, -1).reshape(-1, *plane)
    return (data[0], "") if len(data) == 1 else (data, "I")


def _stored(series: Any) -> np.ndarray:
    page = series.keyframe
    if series.dataoffset is not None and any(part.parent is not series.parent for part in series.pages):
        return page_by_page(series)  # tifffile would read from that offset in the file that was opened.
    if page.compression not in FAX or page.compression in tifffile.TIFF.DECOMPRESSORS or _orientation(series) != 1:
        return series.asarray()
    # Older versions of tifffile cannot decode scans in the fax codes. Pillow can, and gives True for white.
    page.parent.filehandle.seek(0)
    image, whites = TiffImageFile(io.BytesIO(page.parent.filehandle.read())), []
    for part in series.pages:
        image.seek(part.index)
        whites.append(np.array(image))
    return np.stack(whites) ^ (page.photometric == PHOTOMETRIC.MINISWHITE)


def _take_alpha(samples: np.ndarray, page: Any) -> tuple[np.ndarray, np.ndarray | None]:
    kinds = page.extrasamples
    if not kinds and (page.photometric, page.samplesperpixel) == (PHOTOMETRIC.RGB, 4):
        kinds = (EXTRASAMPLE.UNASSALPHA,)  # old writers leave the tag out
    found = [index for index, kind in enumerate(kinds) if kind]
    if not found:
        return samples, None
    index = COLOUR_SAMPLES[page.photometric] + found[0]
    if index >= samples.shape[-1]:
        raise Damaged("it lacks the alpha channel that it announces")
    samples, alpha = np.delete(samples, index, axis=-1), _full_range(samples[..., index].copy(), page)
    if kinds[found[0]] == EXTRASAMPLE.ASSOCALPHA:
        samples = depth.unpremultiplied(samples, alpha)
    return samples, alpha


def _full_range(samples: np.ndarray, page: Any) -> np.ndarray:
    bits = page.bitspersample
    return depth.to_bytes(samples, 2**bits - 1) if isinstance(bits, int) and bits < 8 else samples


def _interpret(samples: np.ndarray, series: Any, imagej: bool, notes: list[str]) -> np.ndarray:
    """Samples in which more means brighter."""
    page = series.keyframe
    if page.photometric == PHOTOMETRIC.PALETTE:
        if not imagej:
            return _look_up(samples[..., 0], series)
        notes.append(DISPLAY_NOTES[page.photometric])
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        if samples.dtype.kind == "b":
            samples = ~samples
        elif samples.dtype.kind == "u" and not imagej:
            samples = 2**page.bitspersample - 1 - samples
        else:
            notes.append(DISPLAY_NOTES[page.photometric])
    return _full_range(samples, page)


def _look_up(indices: np.ndarray, series: Any) -> np.ndarray:
    """Colours from each page's own palette; in 8 bits if that is all it holds, however it was widened."""
    palettes = [page.aspage().colormap for page in series.pages]
    shapes = {np.shape(palette) for palette in palettes}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 2 or not 0 <= indices.min() <= indices.max() < shape[1]:
        raise Damaged("its palette is missing or too short")
    tables = np.stack([palette.T for palette in palettes])
    if tables.max() < 256:
        tables = tables.astype(np.uint8)
    elif not (tables % 257).any() or not (tables % 256).any():
        tables = (tables >> 8).astype(np.uint8)
    pages = indices.reshape(len(tables), -1).astype(np.uint16)
    return np.stack([table[page] for table, page in zip(tables, pages, strict=True)]).reshape(*indices.shape, 3)
