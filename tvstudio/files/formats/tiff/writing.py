"""Writing a TIFF a slice at a time, in the flavour that its name and its contents call for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import CheckedFile
from tvstudio.files.formats.table import OME_TIFF, Format
from tvstudio.files.lazy import slices_of
from tvstudio.files.metadata import calibration, ome_xml, tiff_export
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.imagej import is_deep_rgb
from tvstudio.files.picture import METRES, Picture, join_alpha

LARGEST_CLASSIC = 2**32 - 2**25
PAGE_BYTES = 256  # for a page's tags


def check(axes: str, dtype: np.dtype, format: Format) -> None:
    """Raise if an OME-TIFF cannot hold a picture with these axes and this type."""
    calibration.five_axes(axes, format.name, [])
    if dtype.name not in (*ome_xml.TYPES, "bool", "float16"):
        raise InputError(f"OME-TIFF cannot hold {dtype} samples. Use .tif, or ask for float32.")


def encode(path: Path, picture: Picture, format: Format, quality: int) -> list[str]:
    notes: list[str] = []
    picture = _in_a_type_for(format, picture, notes)
    samples = join_alpha(picture)
    count = picture.channels + (picture.alpha is not None)
    colour = 3 if picture.channels >= 3 else 1
    extra = ["unspecified"] * (picture.channels - colour) + ["unassalpha"] * (count - picture.channels)
    axes = picture.axes.removesuffix("S") + ("S" if count > 1 else "")
    shape = samples.shape[: len(axes)]
    big = samples.nbytes + PAGE_BYTES * picture.slices > LARGEST_CLASSIC
    imagej = not (format is OME_TIFF or big or extra) and _suits_imagej(picture)
    ome = format is OME_TIFF or (not imagej and _needs_ome(picture))
    if (origin := picture.geometry.origin) and origin[3]:
        notes.append(f"Not kept in {format.name}: the time of the first frame.")
    exif = Exif.parse(picture.metadata.exif) if picture.metadata.exif and not big else None
    # EXIF's values are copied as bytes, so the file takes their byte order.
    order: Any = exif.order if exif else "<"
    if ome:
        letters = calibration.five_axes(picture.axes, format.name, notes)
        options = tiff_export.ome_options(picture.metadata, ome_xml.description(picture, letters, count, notes))
    else:
        options = tiff_export.options(picture, axes, shape, imagej, order, notes)
    if ome and tiff_export.caption(picture.metadata):
        notes.append("Not kept in OME-TIFF: the EXIF caption.")
    options["extratags"] += tiff_export.room_for(exif) if exif else []
    stack_axes, stored = len(picture.stack_shape), samples.dtype.newbyteorder(order)
    pages = (page.reshape(shape[stack_axes:]).astype(stored, copy=False) for page in slices_of(samples, stack_axes))
    with (
        CheckedFile(path) as file,
        tifffile.TiffWriter(
            file, bigtiff=big, imagej=imagej and not is_deep_rgb(picture), ome=False, byteorder=order
        ) as tiff,
    ):
        tiff.write(
            pages,
            shape=shape,
            dtype=samples.dtype,
            photometric="rgb" if colour == 3 else "minisblack",
            planarconfig="contig" if count > 1 else None,
            extrasamples=extra or None,
            software="TV Studio",
            **options,
        )
    if exif:
        tiff_export.add_exif(path, exif)
    elif picture.metadata.exif:
        notes.append("The EXIF data is not kept in a BigTIFF file.")
    return notes


def _in_a_type_for(format: Format, picture: Picture, notes: list[str]) -> Picture:
    dtype = picture.pixels.dtype
    if dtype == np.bool_:
        alpha = None if picture.alpha is None else depth.rescale(picture.alpha, np.dtype(np.uint8))
        return replace(picture, pixels=depth.to_asked(picture.pixels, np.dtype(np.uint8), notes), alpha=alpha)
    if format is OME_TIFF and dtype.name not in ome_xml.TYPES:
        check(picture.axes, dtype, format)
        return replace(picture, pixels=picture.pixels.astype(np.float32))
    return picture


def _needs_ome(picture: Picture) -> bool:
    """Whether a stack along several of T, Z and C, which does not suit ImageJ, loses nothing as an OME-TIFF."""
    stack_axes, metadata = picture.stack_axes, picture.metadata
    return (
        len(stack_axes) == len(set(stack_axes) & set("TZC")) > 1
        and 1 not in picture.pixels.shape
        and picture.pixels.dtype.name in ome_xml.TYPES
        and picture.channels in (1, 3)
        and (metadata.unit in METRES or not (metadata.resolution or metadata.spacing))
        and not tiff_export.caption(metadata)
    )


def _suits_imagej(picture: Picture) -> bool:
    """Whether ImageJ's flavour is called for (a stack, a microscope's unit, its own metadata) and holds the pixels."""
    stack_axes, metadata = picture.stack_axes, picture.metadata
    types = ("uint8",) if picture.channels == 3 else ("uint8", "uint16", "float32")
    has_its_metadata = metadata.channels or metadata.labels or metadata.info or metadata.geometry
    if is_deep_rgb(picture):
        return bool(has_its_metadata)
    return (
        bool(stack_axes or metadata.unit not in ("", "inch", "cm") or has_its_metadata)
        and stack_axes == "".join(letter for letter in "TZC" if letter in stack_axes)
        and not (metadata.channels and picture.channels > 1)
        and 1 not in picture.pixels.shape
        and picture.pixels.dtype.name in types
    )
