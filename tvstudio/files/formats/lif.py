"""Leica's LIF. Each image of the project is a scene, and so is each position of a tile scan."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.damage import Damaged
from tvstudio.files.limits import Wanted
from tvstudio.files.metadata import instrument
from tvstudio.files.metadata.instrument import AxisLayout, number
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Metadata, Picture

POSITION = "M"
LETTERS = {"λ": "E", "Λ": "W"}  # The wavelengths of emission and of excitation.
X, Y, Z, T = "1234"  # The values of DimID.


def scenes(path: Path) -> list[str]:
    with liffile.LifFile(path) as file:
        return [image.path + ("" if at is None else f", position {at + 1}") for image, at in _scenes(file, path)]


def load(path: Path, wanted: Wanted) -> Picture:
    with liffile.LifFile(path) as file:
        image, position = _scenes(file, path)[wanted.scene]
        if image.xml_element.find("Data/Image") is None:
            raise InputError("this scene holds photon arrival times. Export its intensity image from LAS X.")
        sizes = {LETTERS.get(name, name): size for name, size in image.sizes.items() if name != POSITION}
        layout = AxisLayout(list(sizes), list(sizes.values()))
        layout.check_size(wanted.limit)
        memory = image.xml_element.find("Memory")
        block = file.memory_blocks.get("" if memory is None else memory.get("MemoryBlockID"))
        if block is None or block.size < image.nbytes or block.offset + block.size > path.stat().st_size:
            raise Damaged("it ends early")
        if position is None:
            values = image.asarray()
        else:  # Mapped, so that only this position is read; and copy-on-write, as liffile swaps colours in place.
            values = image.asarray(out="memmap", mode="c")
            values = np.array(values[(slice(None),) * list(image.sizes).index(POSITION) + (position,)])
        element = image.xml_element.find("Data/Image")
    picture = layout.picture(layout.arranged(values), _calibration(element))
    return instrument.described(picture, [] if "S" in sizes else _channels(element), _optics(element))


def _scenes(file: Any, path: Path) -> list[tuple[Any, int | None]]:
    found: list[tuple[Any, int | None]] = []
    for image in file.images:
        count = image.sizes.get(POSITION, 0)
        if count > path.stat().st_size:
            raise Damaged("it claims more positions than it can hold")
        found += [(image, at if count else None) for at in range(count or 1)]
    return found


def _calibration(image: Element) -> Metadata:
    steps = {}
    for axis in image.iterfind("ImageDescription/Dimensions/DimensionDescription"):
        count, factor = number(axis.get("NumberOfElements")) or 0, {"m": 1e6, "s": 1}.get(axis.get("Unit", ""))
        if count > 1 and factor:  # The length runs from the first sample's centre to the last one's.
            steps[axis.get("DimID")] = number(axis.get("Length"), factor / (count - 1))
    metadata = instrument.calibrated(steps.get(X), steps.get(Y) or steps.get(Z), steps.get(Z), "um", steps.get(T))
    return replace(metadata, left_out=("the rest of the LIF's settings, and its time stamps",))


def _channels(image: Element) -> list[Channel]:
    stated = image.findall("ImageDescription/Channels/ChannelDescription")
    scalings, bands = image.findall(".//ChannelScalingInfo"), _bands(image)
    channels = []
    for index, element in enumerate(stated):
        table = element.get("LUTName", "")
        shown = scalings[index] if len(scalings) == len(stated) else Element("")
        band = bands[index] if len(bands) == len(stated) else Element("")
        left, right = number(band.get("LeftWorld")), number(band.get("RightWorld"))
        channel = Channel(
            band.get("DyeName", "").removeprefix("Leica/") or table,
            instrument.COLOURS.get(table.lower()),
            instrument.display_range(shown.get("BlackValue"), shown.get("WhiteValue"), number(element.get("Max")) or 0),
            number((left + right) / 2, 1e-3) if left and right else None,
        )
        channels.append(channel)
    return channels


def _bands(image: Element) -> list[Element]:
    """The spectral band of each detector that was on, in the channels' order. None in a sweep of the emission."""
    if image.find("ImageDescription/Dimensions/DimensionDescription[@DimID='5']") is not None:
        return []
    settings = image.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    main = image.findall("Attachment/ATLConfocalSettingDefinition")
    bands = []
    for setting in settings or main[:1]:
        # PreLambdaSpectro, beside Spectro, holds the bands as they were before a sweep.
        in_use = (band for each in (*main, setting) for band in each.iterfind(".//Spectro/MultiBand"))
        spectral = {band.get("Channel"): band for band in in_use}
        active = setting.iterfind(".//Detector[@IsActive='1']")
        bands += [spectral.get(detector.get("Channel"), Element("")) for detector in active]
    return bands


def _optics(image: Element) -> Optics:
    kinds = {"ATLConfocalSettingDefinition": "confocal", "ATLCameraSettingDefinition": "widefield"}
    setting = next((each for each in image.iter() if each.tag in kinds and each.get("NumericalAperture")), None)
    if setting is None:
        return Optics()
    return Optics(
        number(setting.get("NumericalAperture")),
        number(setting.get("RefractionIndex")) or instrument.IMMERSIONS.get(setting.get("Immersion", "").lower()),
        number(setting.get("PinholeAiry")),
        kinds[setting.tag],
        number(setting.get("Magnification")),
    )
