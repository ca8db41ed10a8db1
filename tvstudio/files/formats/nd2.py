"""Nikon's ND2. Each stage position is a scene."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from tvstudio.files.damage import Damaged
from tvstudio.files.limits import Wanted
from tvstudio.files.metadata import instrument
from tvstudio.files.metadata.instrument import AxisLayout, number
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Metadata, Picture
from tvstudio.interrupts import checkpoint

POSITION = "P"
IN_A_FRAME = "CYXS"


def scenes(path: Path) -> list[str]:
    with _opened(path) as file:
        count = file.sizes.get(POSITION, 1)
        points: list[Any] = next((loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop"), [])
        if count > path.stat().st_size:
            raise Damaged("it claims more positions than it can hold")
        return [point.name or "" for point in points] if len(points) == count else [""] * count


def load(path: Path, wanted: Wanted) -> Picture:
    with _opened(path) as file:
        sizes = {letter: size for letter, size in file.sizes.items() if letter != POSITION}
        layout = AxisLayout(list(sizes), list(sizes.values()))
        layout.check_size(wanted.limit)
        loops = {letter: size for letter, size in file.sizes.items() if letter not in IN_A_FRAME}
        numbers = np.arange(math.prod(loops.values())).reshape(list(loops.values()))  # The frames, as stored.
        if POSITION in loops:
            numbers = numbers.take(wanted.scene, list(loops).index(POSITION))
        recorded, values = file.attributes.sequenceCount, np.zeros(list(sizes.values()), file.dtype)
        for at, frame in np.ndenumerate(numbers):
            checkpoint()
            if frame < recorded:
                values[at] = file.read_frame(int(frame)).reshape(values.shape[len(at) :])
        if "S" in sizes and not file.is_legacy:  # Blue is stored first, except in the old kind's JPEG 2000.
            values = np.flip(values, list(sizes).index("S"))
        stated = getattr(file.metadata, "channels", None) or []
        metadata = _calibration(file, stated, numbers, [letter for letter in loops if letter != POSITION])
        picture = layout.picture(layout.arranged(values), metadata)
    if absent := np.count_nonzero(numbers >= recorded):
        picture = replace(picture, notes=(*picture.notes, f"The recording stopped early, so {absent} frames are 0."))
    channels = [_channel(each.channel) for each in stated]
    return instrument.described(picture, channels, _optics(stated[0].microscope, channels) if stated else None)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"), nd2.ND2File(path) as file:
        yield file


def _calibration(file: Any, stated: list[Any], numbers: np.ndarray, loops: list[str]) -> Metadata:
    known = stated[0].volume.axesCalibrated if stated else (False,) * 3
    x, y, z = (number(side) if is_known else None for side, is_known in zip(file.voxel_size(), known, strict=True))
    interval = _interval(file, np.moveaxis(numbers, loops.index("T"), 0)) if "T" in loops else None
    metadata = instrument.calibrated(x, y, z, "um", interval)
    return replace(metadata, left_out=("the rest of the ND2's settings, its events and its regions",))


def _interval(file: Any, numbers: np.ndarray) -> float | None:
    """In seconds, by the frames' time stamps; without those, the planned period. `numbers` has time first."""
    if file.is_legacy:
        return None
    firsts = numbers.reshape(len(numbers), -1)[:, 0]
    with suppress(IndexError):  # How the library says that the file has no time stamps.
        frames = [file.frame_metadata(int(frame)) for frame in firsts[firsts < file.attributes.sequenceCount][:33]]
        if step := instrument.typical_step(each.channels[0].time.relativeTimeMs for each in frames):
            return number(step, 1e-3)
    return next((number(loop.parameters.periodMs, 1e-3) for loop in file.experiment if loop.type == "TimeLoop"), None)


def _channel(stated: Any) -> Channel:
    colour = stated.color
    return Channel(
        stated.name or "",
        (colour.r, colour.g, colour.b),
        emission=number(stated.emissionLambdaNm, 1e-3),
        excitation=number(stated.excitationLambdaNm, 1e-3),
    )


def _optics(stated: Any, channels: list[Channel]) -> Optics:
    flags = stated.modalityFlags or []
    optics = Optics(
        number(stated.objectiveNumericalAperture),
        number(stated.immersionRefractiveIndex),
        microscope=instrument.microscope(" ".join(flags).replace("spinDisk", "spinning"))
        or ("widefield" if {"fluorescence", "camera"} <= set(flags) else None),
        magnification=number(stated.objectiveMagnification),
    )
    return instrument.with_pinhole(optics, number(stated.pinholeDiameterUm), channels)
