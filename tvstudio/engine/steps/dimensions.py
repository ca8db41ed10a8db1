"""Reading the axes and the spacing of an xarray `DataArray` from its dimensions, without importing xarray."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.picture import METRES, Metadata

_NAMES = {
    "T": ("t", "time", "frame"),
    "Z": ("z", "depth", "plane", "slice"),
    "Y": ("y", "row", "height", "lat", "latitude"),
    "X": ("x", "col", "column", "width", "lon", "longitude"),
    "C": ("c", "ch", "channel", "band"),
    "S": ("s", "sample", "rgb", "colour", "color"),
    "P": ("p", "position"),
}
_LETTERS = {spelling: letter for letter, names in _NAMES.items() for name in names for spelling in (name, f"{name}s")}
_UNIT_SPELLINGS = {"µm": "um", "μm": "um", "micron": "um", "microm": "um", "nanom": "nm", "millim": "mm"}
_EVENNESS = 0.01  # Coordinates count as evenly spaced if every step is within this fraction of the mean step.


def is_data_array(value: Any) -> bool:
    """Whether `value` has the attributes of an xarray `DataArray`."""
    return all(hasattr(type(value), name) for name in ("dims", "coords", "attrs", "dtype"))


def has_default_names(dims: Sequence[Hashable]) -> bool:
    """Whether the dimensions are xarray's `dim_0`, `dim_1` and so on, which say nothing about the axes."""
    return all(re.fullmatch(r"dim_\d+", str(name)) for name in dims)


def same_coordinates(first: Any, second: Any) -> bool:
    """Whether two coordinates of a dimension are equal, to within a small fraction of a step if they are numbers."""
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape or first.size < 2 or not {first.dtype.kind, second.dtype.kind} <= set("iuf"):
        return np.array_equal(first, second)
    least_step = np.abs(np.diff(first.astype(np.float64))).min()
    return np.allclose(first, second, rtol=0, atol=_EVENNESS * least_step)


def axis_letters(dims: Sequence[Hashable], axes: str | None) -> str:
    """One axis letter for each dimension, in the dimensions' order. `axes` overrides their names.

    Channels that come after both y and x are the samples of a colour pixel (S), as in an (H, W, C) array.
    """
    if axes is not None:
        letters = axes
        if not (len(axes) == len(dims) and axes.isascii() and axes.isalpha()):
            raise InputError(f"The axes {axes!r} do not fit the dimensions {dims}: give one letter for each.")
    else:
        letters = "".join(_LETTERS.get(str(name).lower(), "?") for name in dims)
        if len(dims) == 2:  # Any two dimensions make a picture, such as the time and x of a kymograph.
            return "XY" if letters == "XY" else "YX"
        if "?" in letters:
            raise InputError(
                f"The dimension {dims[letters.index('?')]!r} of {dims} is not understood. Name the dimensions time, z, "
                'channel, y and x, or give one letter for each, in their order, as in axes="ZYX".'
            )
    if not {"Y", "X"} <= set(letters) or len(set(letters)) < len(letters):
        raise InputError(
            f"The dimensions {dims} stand for the axes {letters}, but a picture needs Y and X, and no axis twice. "
            'Give one letter for each dimension, in their order, as in axes="ZYX".'
        )
    is_interleaved = "S" not in letters and letters.find("C") > max(letters.index("Y"), letters.index("X"))
    return letters.replace("C", "S") if is_interleaved else letters


def guessed_letters(dims: Sequence[Hashable]) -> str:
    """Axis letters for three dimensions whose names `axis_letters` refuses.

    A dimension beside y and x holds channels. Without y and x, the dimensions are those of an (H, W, C) array.
    """
    letters = "".join(letter if (letter := _LETTERS.get(str(name).lower())) in ("Y", "X") else "C" for name in dims)
    return axis_letters(dims, letters) if sorted(letters) == ["C", "X", "Y"] else "YXS"


def calibration(array: Any, letters: str) -> Metadata:
    """The pixel size and the distance between planes, as far as the coordinates of `array` state them.

    Coordinates without a `units` attribute count only if z, y and x all lack it, and are then taken to be in µm.
    """
    steps = {letter: _step(array, name) for letter, name in zip(letters, array.dims, strict=True) if letter in "ZYX"}
    (z, z_unit), (y, y_unit), (x, x_unit) = (steps.get(letter) or (0.0, None) for letter in "ZYX")
    if z_unit == y_unit == x_unit == "" and (z, y, x) != (1, 1, 1):
        z_unit = y_unit = x_unit = "um"
    if x_unit not in METRES or y_unit not in METRES:
        return Metadata()
    spacing = z * (METRES[z_unit] / METRES[x_unit]) if z_unit in METRES else None
    return Metadata(resolution=(1 / x, METRES[x_unit] / METRES[y_unit] / y), unit=x_unit, spacing=spacing)


def _step(array: Any, name: Hashable) -> tuple[float, str] | None:
    """The step and the unit of a dimension's coordinates; None if they are absent, uneven or mere indices."""
    if name not in array.coords:
        return None
    values = np.asarray(array.coords[name])
    if values.dtype.kind not in "iuf" or values.size < 2:
        return None
    unit = re.sub("met(er|re)$", "m", str(array.coords[name].attrs.get("units", "")).strip().removesuffix("s"))
    steps = np.diff(values.astype(np.float64))
    step = float(f"{steps.mean():.12g}")
    if not np.all(np.abs(steps - step) < _EVENNESS * abs(step)) or (not unit and values.dtype.kind != "f"):
        return None
    return abs(step), _UNIT_SPELLINGS.get(unit, unit)
