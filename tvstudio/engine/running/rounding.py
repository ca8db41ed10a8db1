"""Noticing when a result does not fit its picture's integer type, so that light is gained or lost."""

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.image import SourceImage
from tvstudio.files.depth import SUM_TOLERANCE


def rounding_of(part: SourceImage, core: Box, exact: np.ndarray, stored: np.ndarray) -> float:
    """The sum of `stored`, which is `core` of `part`'s result, less that of the `exact` result in task units."""
    if stored.dtype.kind not in "iu" or exact.shape != part.image.shape or stored.shape[:2] != core.shape:
        return 0.0
    visible = ... if part.hidden is None else ~part.hidden[core.slices]
    exact, stored = exact[core.slices][visible], stored[visible]
    wanted = float(exact.sum(dtype=np.float64)) * part.units.span + exact.size * part.units.low
    return float(stored.sum(dtype=np.float64)) - wanted


def rounding_note(rounding: float, stored: np.ndarray) -> str | None:
    """A warning, if `rounding` is more than a small share of what the picture `stored` should sum to."""
    return sum_note(rounding, magnitude(stored), stored.dtype) if rounding else None


def magnitude(stored: np.ndarray) -> float:
    """The sum of the integers' absolute values. Floats are not rounded, so theirs is not needed."""
    if stored.dtype.kind == "f":
        return 0.0
    return float((np.abs(stored, dtype=np.float32) if stored.dtype.kind == "i" else stored).sum(dtype=np.float64))


def sum_note(rounding: float, stored_magnitude: float, dtype: np.dtype) -> str | None:
    wanted = abs(stored_magnitude - rounding)
    if abs(rounding) <= max(SUM_TOLERANCE * wanted, 1):
        return None
    amount = f"by {100 * rounding / wanted:+.0f} %" if abs(rounding) < 10 * wanted else "many times over"
    return (
        f"Rounding and clipping to {dtype.name} changed the picture's sum {amount}. "
        "To keep it, restore the picture as float32 (--dtype float32)."
    )
