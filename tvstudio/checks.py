"""Checks on arguments, each raising an `InputError` that names the cause."""

import math
import numbers
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from tvstudio.errors import InputError

_USUAL_CHANNELS = 4  # RGBA or CMYK.


def number(name: str, value: Any, least: float = 0, most: float = math.inf) -> float:
    """`value` as a finite float within the limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not least <= float(value) <= most:
        allowed = f"at least {least:g}" if most == math.inf else f"between {least:g} and {most:g}"
        negative = ", not negative" if value < 0 <= least else ""
        raise InputError(f"{name} must be {allowed}{negative}: got {float(value):g}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """`value` as a finite float above zero."""
    if number(name, value, -math.inf) <= 0:
        raise InputError(f"{name} must be positive, not zero or negative: got {float(value):g}.")
    return float(value)


def whole(name: str, value: Any, least: float = 0, most: float = math.inf) -> int:
    """`value` as an int within the limits."""
    if not number(name, value, least, most).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}.")
    return int(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, if it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
    return value


def picture(image: Any) -> np.ndarray:
    """`image` as a non-empty (H, W) or (H, W, C) array of real numbers. It is not copied."""
    array = real_array("picture", image)
    if array.ndim not in (2, 3):
        raise InputError(f"A picture has shape (height, width) or (height, width, channels), not {array.shape}.")
    if array.size == 0:
        raise InputError(f"The picture is empty (shape {array.shape}). It needs at least one pixel.")
    return array


def warn_if_volume(shape: tuple[int, ...], stacklevel: int) -> None:
    """Warn of an array whose last axis looks like a third extent, or whose channels seem to come first."""
    if len(shape) == 3 and shape[2] > _USUAL_CHANNELS and 2 * shape[2] >= min(shape[:2]):
        warnings.warn(
            f"The array of shape {shape} is taken as one picture with {shape[2]} channels. If it is a stack, name its "
            'axes: axes="ZYX" in a task or a Recipe. If its channels come first, move them last.',
            stacklevel=stacklevel,
        )


def spacing(values: Any, count: int) -> tuple[float, ...]:
    """`values` as `count` distances between samples."""
    steps = real_array("spacing", values)
    if steps.shape != (count,):
        raise InputError(f"The spacing needs {count} numbers, for {'z, y and x'[9 - 3 * count :]}: got {values!r}.")
    return tuple(positive("The spacing", step) for step in steps.tolist())


def mask(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`values` as a boolean mask for a picture of `shape`: one flag a pixel, or one a sample."""
    array = real_array("mask", values)
    if array.shape not in (shape, shape[:2], (*shape[:2], 1)):
        raise InputError(f"The mask has shape {array.shape} but the picture has {shape[:2]}. They must match.")
    return array if array.dtype == bool else array != 0


def sample_map(name: str, values: Any) -> np.ndarray:
    """`values` as a read-only float64 copy, if they are finite and none is negative."""
    array = real_array(name, values).astype(np.float64)
    if not array.size or not np.isfinite(array).all():
        raise InputError(f"The {name} must hold finite numbers, and no NaN.")
    if array.min() < 0:
        raise InputError(f"The {name} cannot be negative, but goes down to {array.min():g}.")
    array.flags.writeable = False
    return array


def real_array(name: str, values: Any) -> np.ndarray:
    """`values` as an array of booleans, integers or floats."""
    if np.ma.is_masked(values):
        raise InputError(f"The {name} is a masked array, whose mask would be lost. Fill it: .filled(np.nan).")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"The {name} is not a rectangular array: {error}") from error
    if array.dtype.kind not in "biuf":
        kind = array.dtype if array.ndim else type(values).__name__
        raise InputError(f"The {name} must be an array of real numbers, not {kind}.")
    return array
