"""The attributes in which OME-Zarr states axes, calibration and channels. Its standard is called NGFF."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvstudio.files.geometry import Geometry
from tvstudio.files.metadata import calibration, instrument
from tvstudio.files.metadata.found import listed
from tvstudio.files.microscopy import Channel
from tvstudio.files.picture import METRES, Metadata, Picture, convert_resolution

UNITS = {
    **{"km": "kilometer", "m": "meter", "dm": "decimeter", "cm": "centimeter", "mm": "millimeter"},
    **{"um": "micrometer", "nm": "nanometer", "Å": "angstrom", "pm": "picometer", "ft": "foot", "inch": "inch"},
}
KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
MOST_CHANNELS_LAST = 4


def attributes(stated: dict[str, Any]) -> dict[str, Any]:
    """Versions from 0.5 keep them all under one key."""
    return stated | stated["ome"] if isinstance(stated.get("ome"), dict) else stated


def _axes(stated: dict[str, Any]) -> list[dict[str, Any]]:
    """Version 0.6 has them in the coordinate system to which the finest level is transformed."""
    multiscale = stated["multiscales"][0] if "multiscales" in stated else {}
    axes = multiscale.get("axes", [])
    if systems := multiscale.get("coordinateSystems"):
        output = (multiscale["datasets"][0].get("coordinateTransformations") or [{}])[-1].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system.get("name") == name), systems[0])["axes"]
    return [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]


def letters(stated: dict[str, Any], names: Sequence[str | None] | None, shape: tuple[int, ...]) -> list[str]:
    """Of the array's axes. `names` are those that the array itself gives them."""
    by_kind = {"time": "T", "channel": "C"}
    found = [by_kind.get(axis.get("type", ""), str(axis["name"]).upper()) for axis in _axes(stated)]
    found = found or [str(name).upper() for name in names or stated.get("_ARRAY_DIMENSIONS", ())]
    if len(found) == len(shape) and {"X", "Y"} <= set(found):
        return found
    if len(found) == len(shape) > 1:
        return [*found[:-2], "Y", "X"]
    if "multiscales" not in stated and len(shape) > 2 and shape[-1] <= MOST_CHANNELS_LAST:
        return list(("Q" * len(shape) + "TZYXS")[-len(shape) :])
    return list(("Q" * len(shape) + "TCZYX")[-len(shape) :])


def calibration_of(stated: dict[str, Any], letters: list[str], notes: list[str]) -> Metadata:
    """With the position of the first voxel. A step of 1 without a unit is a placeholder."""
    if len(axes := _axes(stated)) != len(letters):
        if "multiscales" in stated and "coordinateTransformations" in stated["multiscales"][0]["datasets"][0]:
            notes.append("The file's axes could not be made out, so its calibration was left out.")
        return Metadata()
    scales, shifts = (dict(zip(letters, each, strict=True)) for each in _transformation(stated, len(letters), notes))
    short = {name: unit for unit, name in UNITS.items()}
    units = {
        letter: short.get(name := axis.get("unit") or "", name) for letter, axis in zip(letters, axes, strict=True)
    }
    values: dict[str, str] = {}
    for letter, step in scales.items():
        if letter == "T" and not units[letter] and step != 1:
            notes.append("The step along the time axis has no unit, so it was left out.")
        elif units[letter] or step != 1:
            key = "TimeIncrement" if letter == "T" else f"PhysicalSize{letter}"
            values |= {key: str(step), f"{key}Unit": units[letter]}
    metadata = calibration.with_ome(Metadata(), values, notes)
    if not any(units.get(letter) for letter in "XYZ") and any(scales.get(letter, 1) != 1 for letter in "XYZ"):
        x, y, z = (instrument.number(scales.get(letter)) for letter in "XYZ")
        metadata = instrument.calibrated(x, y, z, "", metadata.interval)  # They are still a voxel's proportions.
    places = [calibration.in_unit(shifts.get(axis, 0), units.get(axis, metadata.unit), metadata.unit) for axis in "XYZ"]
    places.append(shifts.get("T", 0) * calibration.SECONDS.get(units.get("T", ""), 0))
    if any(shifts.get(letter) and not place for letter, place in zip("XYZT", places, strict=True)):
        notes.append("Part of the picture's position is in no known unit, so it was left out.")
    return replace(metadata, geometry=Geometry.at(*places))


def _transformation(stated: dict[str, Any], count: int, notes: list[str]) -> tuple[list[float], list[float]]:
    """The scale and the translation along each of `count` axes, from the finest level to physical space."""
    multiscale, scales, shifts = stated["multiscales"][0], np.ones(count), np.zeros(count)
    own, common = (each.get("coordinateTransformations") or [] for each in (multiscale["datasets"][0], multiscale))
    # From version 0.6, those that all levels share lead on to other coordinate systems.
    others = common if "coordinateSystems" in multiscale else []
    changes = [part for change in own + ([] if others else common) for part in change.get("transformations", [change])]
    for change in changes:
        kind = change.get("type")
        values = change.get(kind, ()) if kind in ("scale", "translation") else ()
        if len(values) != count or not all(isinstance(each, int | float) and abs(each) < 1e30 for each in values):
            others = others + [change] * (kind != "identity")
        elif kind == "scale":
            scales, shifts = scales * values, shifts * values
        else:
            shifts = shifts + values
    if others:
        kinds = listed(str(change.get("type"))[:40] for change in others)
        notes.append(f"Some of the file's coordinate transformations were left out: {kinds}.")
    if (scales < 0).any():
        notes.append("An axis runs backwards in physical space. That, and the picture's position, were left out.")
        shifts = np.zeros(count)
    return np.abs(scales).tolist(), shifts.tolist()


def channels_of(stated: dict[str, Any]) -> list[Channel]:
    return [
        Channel(
            str(each.get("label") or ""),
            instrument.hex_colour(each.get("color")),
            instrument.display_range((window := each.get("window") or {}).get("start"), window.get("end")),
        )
        for each in (stated.get("omero") or {}).get("channels", [])
    ]


def description(picture: Picture, axes: list[str], ends: np.ndarray, notes: list[str]) -> dict[str, Any]:
    """The attributes of version 0.4. `ends` are each channel's smallest and largest value."""
    metadata = calibration.physical(picture.metadata, "OME-Zarr", notes)
    unit, factor = metadata.unit, 1.0
    if unit in METRES and unit not in UNITS:
        unit, factor = "um", convert_resolution(1, "um", unit)
    x, y = metadata.pixel_size or (None, None)
    if unit and unit not in UNITS and (x or metadata.spacing):
        notes.append(f"OME-Zarr does not know the unit {unit}, so the pixel size was written without one.")
    steps = {"X": x, "Y": y, "Z": metadata.spacing}
    steps = {letter: instrument.number(step, factor) for letter, step in steps.items()} | {"T": metadata.interval}
    origin = zip("XYZT", metadata.geometry.origin or (), (factor, factor, factor, 1), strict=False)
    places = {letter: float(f"{at * scale:.15g}") for letter, at, scale in origin if at}
    if missing := [letter for letter in places if letter not in axes]:
        notes.append(f"The picture has no {missing[0]} axis, so its position along that was left out.")
    stated = [{"name": letter.lower(), "type": KINDS[letter]} for letter in axes]
    for letter, axis in zip(axes, stated, strict=True):
        if steps.get(letter) and (letter == "T" or unit in UNITS):
            axis["unit"] = "second" if letter == "T" else UNITS[unit]
    changes = [{"type": "scale", "scale": [steps.get(letter) or 1.0 for letter in axes]}]
    if places:
        changes.append({"type": "translation", "translation": [places.get(letter, 0.0) for letter in axes]})
    multiscale = {"version": "0.4", "name": "", "axes": stated}
    multiscale["datasets"] = [{"path": "0", "coordinateTransformations": changes}]  # type: ignore[list-item]
    channels = metadata.channels if len(metadata.channels) == len(ends) else [Channel()] * len(ends)
    colours = list(instrument.COLOURS.values()) if len(ends) > 1 else [instrument.COLOURS["gray"]]
    shown = [_shown(channel, colours[k % len(colours)], *ends[k].tolist()) for k, channel in enumerate(channels)]
    return {"multiscales": [multiscale], "omero": {"version": "0.4", "channels": shown, "rdefs": {"model": "color"}}}


def _shown(channel: Channel, colour: tuple[int, int, int], low: float, high: float) -> dict[str, Any]:
    low, high = (low, high) if low <= high else (0.0, 1.0)
    start, end = channel.display_range or (low, high)
    window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
    return {
        "label": channel.name,
        "color": bytes(channel.colour or colour).hex().upper(),
        "active": True,
        "window": window,
    }
