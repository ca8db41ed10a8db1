"""Conversions between sample types. They round and clip, and never wrap."""

import math
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.export_range import Tails, export_range, range_of
from tvstudio.files.lazy import LazyArray, slices_of

DTYPES = ("uint8", "uint16", "float32")
LARGEST_WHOLE_FLOAT32 = 2**24
# A change of the picture's sum by more than this share matters to anyone who measures light.
SUM_TOLERANCE = 0.01
DEEPENED = "The 8-bit values were multiplied by 257, so that white stays white in 16 bits."


def checked_dtype(dtype: Any) -> np.dtype:
    """One of `DTYPES`, given by name or as a NumPy type."""
    try:
        if (name := np.dtype(dtype).name) in DTYPES:
            return np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        pass
    raise InputError(f"the dtype must be one of {', '.join(DTYPES)}, not {dtype!r}.")


def white(dtype: np.dtype) -> float:
    """The value of white, or of an opaque pixel."""
    return np.iinfo(dtype).max if dtype.kind in "ui" else 1


def rescale(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`values` in another type, with white mapped to white."""
    if values.dtype == dtype:
        return values
    share = np.clip(np.nan_to_num(values / white(values.dtype)), 0, 1)
    if dtype.kind == "f":
        return share.astype(dtype)
    # The largest 64-bit integers round up as floats, to a value that would wrap.
    top = white(dtype) if dtype.itemsize < 8 else np.nextafter(float(white(dtype)), 0)
    return np.rint(share.astype(np.float64) * top).astype(dtype)


def to_bytes(values: np.ndarray, top: int) -> np.ndarray:
    """Samples of fewer than 8 bits, from 0 to `top`, spread over 0 to 255."""
    return ((values.astype(np.uint16) * 255 + top // 2) // top).astype(np.uint8)


def spread(values: np.ndarray, bits: int) -> np.ndarray:
    """A photograph's unsigned samples of this many bits over their type's whole range, so that white is white."""
    if values.dtype.kind != "u" or bits >= 8 * values.itemsize:
        return values
    top = 2**bits - 1
    table = np.rint(np.arange(top + 1) * (white(values.dtype) / top)).astype(values.dtype)
    return table[np.minimum(values, top)]


def unpremultiplied(colours: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Colours that were stored multiplied by their opacity, as they were before. Both are on their type's scale."""
    cover = rescale(alpha, np.dtype(np.float64)).reshape(alpha.shape + (1,) * (colours.ndim - alpha.ndim))
    straight = colours / np.where(cover > 0, cover, 1)
    if colours.dtype.kind != "f":
        straight = np.minimum(np.rint(straight), white(colours.dtype))
    return straight.astype(colours.dtype)


def to_float32(pixels: np.ndarray, notes: list[str]) -> np.ndarray:
    """`pixels` as float32, with their values kept. Adds the cost to `notes`."""
    largest = np.finfo(np.float32).max
    if pixels.dtype.kind == "f" and pixels.dtype.itemsize > 4:
        beyond = np.isfinite(pixels) & (np.abs(pixels) > largest)
        if beyond.any():
            notes.append(f"Values too large for float32 were clipped ({np.count_nonzero(beyond)} of {pixels.size}).")
            pixels = np.where(beyond, np.copysign(largest, pixels), pixels)
    elif pixels.dtype.kind != "f" and max(int(pixels.max()), -int(pixels.min())) > LARGEST_WHOLE_FLOAT32:
        notes.append(f"float32 holds whole numbers up to {LARGEST_WHOLE_FLOAT32}, so larger ones were rounded.")
    return pixels.astype(np.float32, copy=False)


def to_asked(pixels: np.ndarray, dtype: np.dtype, notes: list[str]) -> np.ndarray:
    """`pixels` in the type that the user asked for, one of `DTYPES`. Adds the cost to `notes`."""
    if isinstance(pixels, LazyArray):
        return _to_asked_lazily(pixels, dtype, notes)
    if dtype.kind == "f":
        return to_float32(pixels, notes)
    if pixels.dtype in (np.bool_, dtype):
        return rescale(pixels, dtype)
    if pixels.dtype == np.uint8:
        notes.append(DEEPENED)
        return rescale(pixels, dtype)
    if pixels.dtype == np.uint16:
        notes.append("The 16-bit values were divided by 257, so that white stays white in 8 bits.")
        return _to_8_bits(pixels, notes)
    low, high = export_range(pixels)
    top = int(white(dtype))
    if (low, high) == (0, 255):  # whole numbers already fit, so they keep their units
        high = top
    notes.append(f"The values from {low:g} to {high:g} were stored as whole numbers from 0 to {top}.")
    return _quantise(pixels, low, high, top, notes)


def _to_asked_lazily(pixels: LazyArray, dtype: np.dtype, notes: list[str]) -> Any:
    """Each block must be scaled alike, so the range of floats is found first, from all of them."""
    if dtype.kind == "f" or pixels.dtype in (np.bool_, np.uint8, np.uint16):
        to_asked(np.full(1, white(pixels.dtype), pixels.dtype), dtype, notes)  # for its note
        return pixels.converted(lambda values: to_asked(values, dtype, []), dtype)
    tails = Tails.of(slices_of(pixels, max(pixels.ndim - 2 - (pixels.shape[-1] <= 4), 0)), pixels.size)
    low, high = range_of(tails)
    top = int(white(dtype))
    high = top if (low, high) == (0, 255) else high
    notes.append(f"The values from {low:g} to {high:g} were stored as whole numbers from 0 to {top}.")
    notes += ["Values outside that range were clipped."] * bool(((tails.values < low) | (tails.values > high)).any())
    return pixels.converted(lambda values: _quantise(values, low, high, top, []), dtype)


def to_unsigned(pixels: np.ndarray, bits: int, name: str, notes: list[str]) -> np.ndarray:
    """`pixels` as unsigned samples of at most `bits` bits for the format `name`. Adds the cost to `notes`."""
    if pixels.dtype in (np.bool_, np.uint8):
        return rescale(pixels, np.dtype(np.uint8))
    if pixels.dtype == np.uint16:
        if bits == 16:
            return pixels
        notes.append(f"{name} holds 8 bits a sample, so the 16-bit values were reduced. PNG and TIFF keep them.")
        return _to_8_bits(pixels, notes)
    low, high = export_range(pixels)
    top = 255 if (low, high) == (0, 255) else 2**bits - 1
    notes.append(
        f"{name} cannot hold {pixels.dtype} samples, so {low:g} to {high:g} was stored as whole numbers "
        f"from 0 to {top}. TIFF keeps the exact values."
    )
    return _quantise(pixels, low, high, top, notes)


def _to_8_bits(pixels: np.ndarray, notes: list[str]) -> np.ndarray:
    if pixels.max() < 2**14:
        notes.append(f"The brightest value is {pixels.max()} of 65535, so the file will look dark.")
    reduced = ((pixels.astype(np.uint32) + 128) // 257).astype(np.uint8)
    before = pixels.sum(dtype=np.float64)
    notes += _sum_notes(before, 257 * reduced.sum(dtype=np.float64), before)
    return reduced


def _quantise(pixels: np.ndarray, low: float, high: float, top: int, notes: list[str]) -> np.ndarray:
    """`pixels` with `low` to `high` spread over the whole numbers from 0 to `top`."""
    # Halving first keeps the differences finite for any float.
    values = np.clip(np.nan_to_num(pixels.astype(np.float64), nan=low), low, high) / 2
    values = np.rint((values - low / 2) / (high / 2 - low / 2) * top)
    margin = (high / top - low / top) / 2
    outside = (pixels < np.float64(low - margin)) | (pixels > np.float64(high + margin))
    if clipped := np.count_nonzero(outside):
        notes.append(f"Values outside that range were clipped ({clipped} of {pixels.size}).")
    if missing := np.count_nonzero(np.isnan(pixels)):
        notes.append(f"Values that are not numbers were written as 0 ({missing} of {pixels.size}).")
    finite = np.isfinite(pixels)
    with np.errstate(over="ignore", invalid="ignore"):  # a sum too large for a float gives no note
        after = values.sum(where=finite) / top * (high - low) + np.count_nonzero(finite) * low
        before, magnitude = (np.sum(each, dtype=np.float64, where=finite) for each in (pixels, np.abs(pixels)))
        notes += _sum_notes(before, after, magnitude)
    return values.astype(np.uint8 if top == 255 else np.uint16)


def _sum_notes(before: float, after: float, magnitude: float) -> list[str]:
    """A warning if the sum, the picture's light, changed much. `magnitude` is the sum of the absolute values."""
    # Values that cancel, as in a texture layer, leave a sum that any rounding would change by a large share.
    scale = abs(before) if abs(before) > SUM_TOLERANCE * magnitude else magnitude
    if not (math.isfinite(after) and abs(after - before) > SUM_TOLERANCE * scale > 0):
        return []
    change = f"{'raised' if after > before else 'lowered'} the picture's sum by {100 * abs(after - before) / scale:.1f}"
    return [f"Rounding and clipping {change} %. A float32 TIFF keeps it."]
