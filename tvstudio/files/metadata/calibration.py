"""Pixel size, slice spacing and frame interval in TIFF's dialects. A value in doubt is left out, with a note."""

import re
import statistics
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from tvstudio.errors import InputError
from tvstudio.files.geometry import Geometry
from tvstudio.files.metadata.instrument import number
from tvstudio.files.picture import METRES, Metadata, convert_resolution, is_positive

TIFF_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_SPELLINGS = {
    "": "pixel px",
    "inch": "in inches",
    "m": "meter metre",
    "cm": "centimeter centimetre",
    "mm": "millimeter millimetre",
    "um": "µm μm micron micrometer micrometre",
    "nm": "nanometer nanometre",
    "pm": "picometer picometre",
    "Å": "å angstrom ångström",
}
ALIASES = {name + end: unit for unit, names in _SPELLINGS.items() for name in names.split() for end in ("", "s")}
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "µs", "μs", "usec", "µsec", "μsec", "microsecond", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec"), 1e-9),
    "ps": 1e-12,
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}


def whole_dpi(x: float, y: float) -> tuple[float, float]:
    """Undo the rounding of formats that store whole pixels per metre, which turns 300 dpi into 299.9994."""
    x, y = (float(round(dpi)) if dpi > 1 and abs(dpi - round(dpi)) <= 0.0127 else dpi for dpi in (x, y))
    return x, y


def from_tags(x: float | None, y: float | None, unit_code: float | None) -> Metadata:
    """What TIFF's own resolution tags say, placeholders included."""
    if not (x and y and is_positive(x) and is_positive(y)):
        return Metadata()
    return Metadata(resolution=(x, y), unit=TIFF_UNITS.get(2 if unit_code is None else int(unit_code), ""))


def with_description(tags: Metadata, stated: dict[str, Any], imagej: bool, notes: list[str]) -> Metadata:
    """`tags` with what ImageJ's description, or the same keys in tifffile's JSON, say about them."""
    if "unit" in stated:
        metadata = _in_stated_unit(tags, _unit(stated["unit"]), imagej, notes)
    else:
        metadata = without_placeholder(tags)
    unit, y_unit = metadata.unit, _unit(stated.get("yunit", metadata.unit))
    if metadata.resolution and y_unit != unit:
        x, y = metadata.resolution
        height = _converted(1 / y, y_unit, unit, "pixel height", notes)
        metadata = replace(metadata, resolution=(x, 1 / height) if height else None)
    z_unit = _unit(stated.get("zunit", stated.get("unit", "")))
    spacing = number(stated.get("spacing"))
    if spacing and not z_unit and not tags.unit and tags.resolution != (1, 1) and not metadata.resolution:
        metadata = replace(tags, spacing=spacing)  # Without a unit, these are still a voxel's proportions.
    else:
        metadata = _with_spacing(without_placeholder(metadata), spacing, z_unit, notes)
    interval = _seconds(stated.get("finterval"), stated.get("tunit"), notes)
    # ImageJ states the pixel at which its coordinates are zero.
    zeros = Geometry.at(*(stated.get(f"{axis}origin") for axis in "xyz")).origin or ()
    origin = (-zero * side for zero, side in zip(zeros, voxel_sides(metadata), strict=False))
    return replace(metadata, interval=interval, geometry=Geometry.at(*origin, 0, 0))


def voxel_sides(metadata: Metadata) -> tuple[float, float, float]:
    """Along x, y and z. A side that is not stated is 1."""
    x, y = metadata.pixel_size or (1, 1)
    return x, y, metadata.spacing or 1


def with_metaseries(metadata: Metadata, description: str, notes: list[str]) -> Metadata:
    """`metadata` overridden by MetaMorph's description. Beside that, its resolution tags only say 72 dpi."""
    stated = dict(re.findall(r'<prop id="spatial-calibration-(\w+)"[^>]* value="([^"]*)"', description))
    if stated.get("state") != "on" or not _unit(stated.get("units", "")):
        return metadata
    sizes = {f"PhysicalSize{axis}": stated.get(axis.lower(), "") for axis in "XY"}
    return with_ome(metadata, sizes | {f"{key}Unit": stated["units"] for key in sizes}, notes)


def with_planes(metadata: Metadata, planes: list[dict[str, str]], notes: list[str]) -> Metadata:
    """`metadata` with the position, and if it has none the frame interval, that OME's Plane elements give."""
    firsts = [plane for plane in planes if plane.get("TheZ", "0") == plane.get("TheC", "0") == "0"]
    frames = {int(plane["TheT"]): plane for plane in firsts if plane.get("TheT", "").isdecimal()}
    timed = [(frame, plane) for frame, plane in sorted(frames.items()) if "DeltaT" in plane]
    if not metadata.interval and len({plane.get("DeltaTUnit", "s") for _, plane in timed}) == 1:
        with suppress(ValueError):
            rates = [(float(b["DeltaT"]) - float(a["DeltaT"])) / (j - i) for (i, a), (j, b) in pairwise(timed)]
            step = float(f"{statistics.median(rates):.9g}")
            metadata = replace(metadata, interval=_seconds(step, timed[0][1].get("DeltaTUnit"), notes))
    first = frames.get(0, {})
    places = [
        in_unit(first.get(f"Position{axis}"), first.get(f"Position{axis}Unit", ""), metadata.unit) for axis in "XYZ"
    ]
    return replace(metadata, geometry=Geometry.at(*places) or metadata.geometry)


def in_unit(position: Any, stated_unit: str, unit: str) -> float | None:
    """A coordinate, which may be negative, in `unit`. None if it is no number, or does not convert."""
    old = _unit(stated_unit)
    with suppress(TypeError, ValueError, KeyError, OverflowError):
        return float(position) if old == unit else convert_resolution(float(position), unit, old)
    return None


def physical(metadata: Metadata, format_name: str, notes: list[str]) -> Metadata:
    """Without a resolution for printing, which a microscopy format would present as the size of the specimen."""
    if not (metadata.is_for_printing and (dpi := metadata.resolution_in("inch"))):
        return metadata
    notes.append(f"A resolution of {dpi[0]:.0f} dpi is for printing, so it is not {format_name}'s pixel size.")
    return replace(metadata, resolution=None, unit="")


def _in_stated_unit(tags: Metadata, unit: str, imagej: bool, notes: list[str]) -> Metadata:
    if tags.unit in ("", unit) or (imagej and tags.unit == "inch"):  # inch is only TIFF's default
        return replace(tags, unit=unit)
    if tags.unit == "cm" and unit in METRES and (unit == "um" or not imagej):  # as Micro-Manager writes it
        x, y = tags.resolution_in(unit) or (0, 0)
        return Metadata(resolution=(x, y) if is_positive(x) and is_positive(y) else None, unit=unit)
    if not _is_placeholder(tags):
        notes.append(f"The pixel size is stated in both {tags.unit} and {unit or 'pixels'}, so it was left out.")
    return Metadata(unit=unit)


def with_ome(metadata: Metadata, pixels: dict[str, str], notes: list[str]) -> Metadata:
    """`metadata` overridden by the attributes of OME's Pixels element."""
    (x, unit), (y, y_unit), (z, z_unit) = (
        (number(pixels.get(f"PhysicalSize{axis}")), _unit(pixels.get(f"PhysicalSize{axis}Unit", "um")))
        for axis in "XYZ"
    )
    if not z:
        z, z_unit = metadata.spacing, metadata.unit
    interval = _seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit"), notes) or metadata.interval
    if x:
        y = _converted(y, y_unit, unit, "pixel height", notes) if y else x
        metadata = without_placeholder(Metadata(resolution=(1 / x, 1 / y), unit=unit)) if y else Metadata()
    return replace(_with_spacing(metadata, z, z_unit, notes), interval=interval)


def five_axes(axes: str, format_name: str, notes: list[str], samples_are_channels: bool = False) -> str:
    """`axes` in the letters that OME has: a stack axis of another kind takes a free one of Z, T and C."""
    if samples_are_channels and "C" not in axes:
        axes = axes.replace("S", "C")
    letters = ""
    for letter in axes:
        if letter in letters or letter not in "TCZYX" + "S" * (not samples_are_channels):
            free = next((each for each in "ZTC" if each not in axes + letters), None)
            if free is None:
                raise InputError(f"{format_name} holds the axes T, C, Z, Y and X, not {axes}. Use .tif.")
            notes.append(f"{format_name} has no {letter} axis, so it was written as {free}.")
            letter = free
        letters += letter
    return letters


def without_placeholder(metadata: Metadata) -> Metadata:
    """Writers that know no pixel size state 1 pixel an inch, or equal numbers without a unit."""
    return replace(metadata, resolution=None, unit="") if _is_placeholder(metadata) else metadata


def _is_placeholder(metadata: Metadata) -> bool:
    if metadata.resolution is None:
        return True
    x, y = metadata.resolution
    return x == y and (not metadata.unit or (metadata.unit, x) == ("inch", 1))


def _with_spacing(metadata: Metadata, spacing: float | None, unit: str, notes: list[str]) -> Metadata:
    if spacing and (metadata.resolution is None or (unit not in ("", metadata.unit) and metadata.is_for_printing)):
        return replace(metadata, resolution=None, spacing=spacing, unit=unit)
    return replace(metadata, spacing=spacing and _converted(spacing, unit, metadata.unit, "slice spacing", notes))


def _converted(length: float, old: str, new: str, what: str, notes: list[str]) -> float | None:
    if old == new:
        return length
    if {old, new} <= METRES.keys():
        return number(convert_resolution(length, new, old))  # a length goes the other way than a resolution
    notes.append(f"The {what}'s unit ({old or 'none'}) does not fit the width's ({new or 'none'}), so it was left out.")
    return None


def _seconds(value: Any, unit: Any, notes: list[str]) -> float | None:
    interval, name = number(value), _unescaped(unit or "s")
    factor = SECONDS.get(name.lower() if len(name) > 2 else name)  # Ms is not ms
    if interval and not factor:
        notes.append(f"The frame interval is in an unknown unit ({name}), so it was left out.")
    return number(interval * factor) if interval and factor else None


def _unit(name: Any) -> str:
    name = _unescaped(name)
    return "" if name == "reference frame" else ALIASES.get(name.lower(), name)  # OME's unit for "unknown"


def _unescaped(name: Any) -> str:
    """ImageJ escapes other characters than ASCII as Java does."""
    text = re.sub(r"\\u([0-9A-Ca-cEeFf][0-9A-Fa-f]{3})", lambda match: chr(int(match[1], 16)), str(name))
    return text.strip()[:40]
