"""Writing a TIFF's metadata: through tifffile's arguments, and afterwards the EXIF directories that it cannot write."""

import json
import re
import struct
from fractions import Fraction
from pathlib import Path
from typing import Any
from urllib.parse import quote

import tifffile
from PIL.ExifTags import Base

from tvstudio.files.metadata import ifd, instrument
from tvstudio.files.metadata import imagej as imagej_metadata
from tvstudio.files.metadata.calibration import voxel_sides
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.ifd import Field
from tvstudio.files.metadata.tiff_tags import ICC, IPTC, LAYOUT, OURS, PHOTOSHOP, XMP
from tvstudio.files.picture import Metadata, Picture

# A private tag whose value holds the maker note's place while tifffile writes. It is not in the finished file.
PLACEHOLDER = 65535
# The exposure's tags that the standard allows only beside JPEG data.
JPEG_ONLY = (Base.ComponentsConfiguration, Base.CompressedBitsPerPixel, Base.ExifImageWidth, Base.ExifImageHeight)


def options(
    picture: Picture, axes: str, shape: tuple[int, ...], imagej: bool, order: str, notes: list[str]
) -> dict[str, Any]:
    """tifffile's arguments for this metadata, without EXIF."""
    metadata = picture.metadata
    resolution, name = metadata.resolution, {"inch": "INCH", "cm": "CENTIMETER"}.get(metadata.unit, "NONE")
    per_cm = metadata.resolution_in("cm")
    if name == "NONE" and not imagej and per_cm and _fits_rational(per_cm):
        resolution, name = per_cm, "CENTIMETER"
    arguments: dict[str, Any] = {"iccprofile": metadata.icc, "extratags": _blocks(metadata)}
    if resolution and _fits_rational(resolution):
        arguments.update(resolution=tuple(map(_rational, resolution)), resolutionunit=name)
    elif resolution:
        notes.append("TIFF cannot hold this pixel size, so it was left out.")
    # ImageJ's description is lines of ASCII, with other characters escaped as in Java.
    deep_rgb = imagej and imagej_metadata.is_deep_rgb(picture)
    is_safe = not imagej or (_tifffile_escapes() and not deep_rgb)
    unit = metadata.unit if is_safe else re.sub(r"[^ -<>-~]", _escaped, metadata.unit)
    # Without a pixel size, a unit for all axes would claim that a pixel measures 1.
    units = {"unit": unit} if "resolution" in arguments else {"unit": unit and "pixel", "zunit": unit}
    stated: dict[str, Any] = {"axes": axes, **units, "spacing": metadata.spacing, "finterval": metadata.interval}
    for axis, at, side in zip("xyz", metadata.geometry.origin or (), voxel_sides(metadata), strict=False):
        stated[f"{axis}origin"] = float(f"{-at / side:.15g}")
    stated["caption"] = caption(metadata)  # its own tag is taken by this description
    stated[OURS] = None if imagej else instrument.extras(metadata, ("channels", "optics", "labels", "info"))
    stated = {key: value for key, value in stated.items() if value}
    arguments["metadata"] = stated | imagej_metadata.entries(picture, notes) if imagej else None
    if deep_rgb:
        arguments["description"], tags = imagej_metadata.for_deep_rgb(arguments["metadata"], order)
        arguments.update(metadata=None, extratags=arguments["extratags"] + tags)
    if imagej and (palette := imagej_metadata.palette(metadata)) is not None:
        arguments["extratags"].append((Base.ColorMap, ifd.SHORT, palette.size, palette.ravel().tolist(), True))
    standard = axes in ("YX", "YXS") and metadata.unit in ("", "inch", "cm")
    if not imagej and (not standard or metadata.spacing or metadata.interval or metadata.geometry or OURS in stated):
        # tifffile's own flavour, spelt out because its writer lays out a stack one pixel wide wrongly.
        arguments["description"] = json.dumps({"shape": shape, **stated})
    return arguments


def ome_options(metadata: Metadata, description: str) -> dict[str, Any]:
    """The same for an OME-TIFF. The pixel size is in TIFF's own tags too, for programs that know no OME."""
    arguments = {
        "iccprofile": metadata.icc,
        "extratags": _blocks(metadata),
        "description": description,
        "metadata": None,
    }
    if (per_cm := metadata.resolution_in("cm")) and _fits_rational(per_cm):
        return arguments | {"resolution": tuple(map(_rational, per_cm)), "resolutionunit": "CENTIMETER"}
    return arguments


def caption(metadata: Metadata) -> str:
    """EXIF's ImageDescription in percent-encoding, which keeps any bytes within one line of ASCII."""
    field = Exif.parse(metadata.exif).tags.get(Base.ImageDescription) if metadata.exif else None
    return quote(field.data.rstrip(b"\0 "), safe=" ,:;'!?()") if isinstance(field, Field) else ""


def _escaped(match: re.Match[str]) -> str:
    return f"\\u{ord(match[0]):04X}"


def _tifffile_escapes() -> bool:
    """Newer versions escape a description themselves, and would escape our backslashes."""
    return tifffile.imagej_description((1, 1), unit="µ").isascii()


def _blocks(metadata: Metadata) -> list[tuple[int, int, int, bytes, bool]]:
    """XMP and IPTC for the first page. By custom, IPTC's bytes are counted as LONGs, but never swapped."""
    tags = []
    if metadata.xmp:
        tags.append((XMP, ifd.BYTE, len(metadata.xmp), metadata.xmp, True))
    if metadata.iptc:
        records = metadata.iptc + bytes(-len(metadata.iptc) % 4)
        tags.append((IPTC, ifd.LONG, len(records) // 4, records, True))
    return tags


def _rational(value: float) -> tuple[int, int]:
    """The nearest fraction of 32-bit numbers; older versions of tifffile find only six digits."""
    return Fraction(value).limit_denominator(max(1, int((2**31 - 1) / max(value, 1)))).as_integer_ratio()


def _fits_rational(resolution: tuple[float, float]) -> bool:
    return all(1e-7 < value < 2**32 - 1 for value in resolution)


def room_for(exif: Exif) -> list[tuple[int, int, int, bytes, bool]]:
    """The extra tag, if any is needed, that keeps tifffile's pixels clear of the maker note's offset."""
    size = exif.pinned.offset + len(exif.pinned.data) if exif.pinned else 0
    return [(PLACEHOLDER, ifd.UNDEFINED, size, bytes(size), True)] if size else []


def add_exif(path: Path, exif: Exif) -> None:
    """Add EXIF to a classic TIFF of its byte order that was written with `room_for` it.

    A new first directory, with the old one's tags and the EXIF tags, goes at the end of the file with all its values.
    That frees the start of the file for the maker note.
    """
    added = {tag: value for tag, value in exif.tags.items() if tag not in {*LAYOUT, XMP, IPTC, PHOTOSHOP, ICC}}
    if exif.follows_the_standard:
        added[ifd.EXIF] = _for_tiff(exif.photo)
    with path.open("r+b") as file:
        reader = ifd.Reader(file)
        own, following = reader.directory(reader.first)
        own.pop(PLACEHOLDER, None)
        if Base.Software in added:
            del own[Base.Software]
        writer = ifd.Writer(exif.order, file.seek(0, 2), exif.pinned)
        first = writer.add(added | own, following)
        file.write(writer.data)
        if exif.pinned:
            file.seek(exif.pinned.offset)
            file.write(exif.pinned.data)
        file.seek(4)
        file.write(struct.pack(exif.order + "I", first))


def _for_tiff(photo: ifd.Directory) -> ifd.Directory:
    tags = {tag: value for tag, value in photo.items() if tag not in JPEG_ONLY}
    rules = tags.get(ifd.INTEROPERABILITY)
    # That directory, too, is for JPEG alone. But R03 in it is a camera's only word that the colours are Adobe RGB.
    if isinstance(rules, dict) and not (isinstance(index := rules.get(1), Field) and index.data.startswith(b"R03")):
        del tags[ifd.INTEROPERABILITY]
    return tags
