"""Looking into a stack: sections from the side, a maximum projection, a profile along a line, and true lengths."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from tvstudio.document.composite import all_channels
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.patchwork import Index, Patchwork
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture
from tvstudio.files.picture import METRES
from tvstudio.interrupts import checkpoint

_MOST_PROJECTED = 2**28  # Voxels. Of a larger stack, only every few planes are read.
_LENGTH_UNITS = ("mm", "um", "nm", "Å", "pm")  # A resolution in inches or centimetres is that of a print.


class Scale(NamedTuple):
    """A voxel's size in µm, as far as it is known."""

    depth: float | None = None
    height: float | None = None
    width: float | None = None


class Sections(NamedTuple):
    """Depth runs down `xz` and `yz`. Each has a last axis of channels if it is a composite or in colour."""

    xz: np.ndarray
    yz: np.ndarray
    projection: np.ndarray


def scale_of(picture: Picture, step: Step | None) -> Scale:
    """The step's typed spacing, or else the file's."""
    if typed := step and getattr(step.task, "spacing", None):
        return Scale(*typed)
    metadata = picture.metadata
    if metadata.unit not in _LENGTH_UNITS or not metadata.pixel_size:
        return Scale()
    microns, (width, height) = METRES[metadata.unit] / METRES["um"], metadata.pixel_size
    return Scale(metadata.spacing and metadata.spacing * microns, height * microns, width * microns)


def side_axis(picture: Picture) -> int | None:
    """The stack axis to look along: depth, or failing that any but the channels'."""
    long = [k for k, size in enumerate(picture.stack_shape) if size > 1 and picture.axes[k] != "C"]
    return next((k for k in long if picture.axes[k] == "Z"), long[-1] if long else None)


def sections(stack: Patchwork, axes: str, axis: int, index: Index, at: tuple[int, int], composite: bool) -> Sections:
    """Through the row and the column `at`, in the volume that holds the slice at `index`."""

    def cut(planes: Any, rows: Any, columns: Any) -> np.ndarray:
        checkpoint()
        key = (*index[:axis], planes, *index[axis + 1 :], rows, columns, *[slice(None)] * axes.endswith("S"))
        return all_channels(stack, axes, key) if composite else stack.cut(key)

    whole, depth = slice(None), stack.base.shape[axis]
    projection = cut(0, whole, whole)
    for plane in range(1, depth, 1 + depth * projection.size // _MOST_PROJECTED):
        np.fmax(projection, cut(plane, whole, whole), out=projection)
    return Sections(cut(whole, at[0], whole), cut(whole, whole, at[1]), projection)


def profile(pixels: np.ndarray, start: Point, end: Point, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """Distances along a line, in µm if the scale is known, and the values there: one column for each channel."""
    shares = np.linspace(0, 1, max(2, round(math.dist(start, end)) + 1))
    x, y = (first + shares * (last - first) - 0.5 for first, last in zip(start, end, strict=True))
    planes = np.moveaxis(np.atleast_3d(pixels), 2, 0).astype(np.float64)
    values = [scipy.ndimage.map_coordinates(plane, [y, x], order=1, mode="nearest") for plane in planes]
    length = math.hypot((end[0] - start[0]) * (scale.width or 1), (end[1] - start[1]) * (scale.height or 1))
    return shares * length, np.column_stack(values)


def round_length(longest: float) -> tuple[float, str]:
    """The longest length of 1, 2 or 5 times a power of ten within `longest` µm, and how it is written."""
    power = 10.0 ** math.floor(math.log10(longest))
    length = max(power * digit for digit in (1, 2, 5) if power * digit <= longest * (1 + 1e-9))
    factor, unit = (1e3, "nm") if length < 1 else (1e-3, "mm") if length >= 1e3 else (1, "µm")
    return length, f"{length * factor:g} {unit}"
