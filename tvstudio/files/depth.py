"""Conversions between sample types. They round and clip, and never wrap."""

import numpy as np

# Data that overshoots a usual range by up to this factor is still taken to be in that range.
HEADROOM = 2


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


def to_unsigned(pixels: np.ndarray, bits: int, name: str, notes: list[str]) -> np.ndarray:
    """`pixels` as unsigned samples of at most `bits` bits for the format `name`. Adds the cost to `notes`."""
    if pixels.dtype in (np.bool_, np.uint8):
        return rescale(pixels, np.dtype(np.uint8))
    if pixels.dtype != np.uint16:
        return _quantise(pixels, bits, name, notes)
    if bits == 16:
        return pixels
    notes.append(f"{name} holds 8 bits a sample, so the 16-bit values were reduced. PNG and TIFF keep them.")
    if pixels.max() < 2**14:
        notes.append(f"The brightest value is {pixels.max()} of 65535, so the file will look dark.")
    return ((pixels.astype(np.uint32) + 128) // 257).astype(np.uint8)


def _quantise(pixels: np.ndarray, bits: int, name: str, notes: list[str]) -> np.ndarray:
    finite = np.isfinite(pixels)
    known = pixels if finite.all() else pixels[finite]
    low, high = _value_range(known) if known.size else (0.0, 1.0)
    top = 255 if (low, high) == (0, 255) else 2**bits - 1
    # Halving first keeps the differences finite for any float.
    values = np.clip(np.nan_to_num(pixels.astype(np.float64), nan=low), low, high) / 2
    values = np.rint((values - low / 2) / (high / 2 - low / 2) * top)
    notes.append(
        f"{name} cannot hold {pixels.dtype} samples, so {low:g} to {high:g} was stored as whole numbers "
        f"from 0 to {top}. TIFF keeps the exact values."
    )
    margin = (high / top - low / top) / 2
    outside = (pixels < np.float64(low - margin)) | (pixels > np.float64(high + margin))
    if clipped := np.count_nonzero(outside):
        notes.append(f"Values outside that range were clipped ({clipped} of {pixels.size}).")
    if missing := np.count_nonzero(np.isnan(pixels)):
        notes.append(f"Values that are not numbers were written as 0 ({missing} of {pixels.size}).")
    return values.astype(np.uint8 if top == 255 else np.uint16)


def _value_range(values: np.ndarray) -> tuple[float, float]:
    """What black and white are: 0 to 1, 255 or 65535 where the data suits one, else its own extremes."""
    low, high = float(values.min()), float(values.max())
    usual = [(0.0, 255.0), (0.0, 65535.0)]
    if values.dtype.kind == "f":
        usual = [(1 / 255, 1.0), (16.0, 255.0), (0.0, 65535.0)]
    for least, top in usual:
        if high <= top * (HEADROOM if values.dtype.kind == "f" else 1):
            suits = high >= least and -low <= high / 2
            return (0.0, top) if suits or high / 2 <= low / 2 else (low, high)
    return (low, high) if low < high else (0.0, high)
