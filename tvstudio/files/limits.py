"""The size limit, which every reader applies to a file's header before it decodes anything."""

import math
import os

from tvstudio.errors import InputError

DEFAULT_MEGAPIXELS = 500
VARIABLE = "TVSTUDIO_MAX_MEGAPIXELS"


def pixel_limit(max_pixels: float | None) -> float:
    """The limit in force: the argument, else the environment variable, else the default."""
    if max_pixels is None:
        name, given, scale = VARIABLE, os.environ.get(VARIABLE) or str(DEFAULT_MEGAPIXELS), 1e6
    else:
        name, given, scale = "max_pixels", str(max_pixels), 1.0
    try:
        limit = float(given) * scale
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise InputError(f"{name} must be a positive number, not {given!r}.")
    return limit


def check_size(height: int, width: int, limit: float, slices: int = 1) -> None:
    """Refuse a picture whose slices together have more than `limit` pixels."""
    count = height * width * slices
    if count > limit:
        size = f"{width} × {height}" + (f" × {slices}" if slices > 1 else "")
        raise InputError(
            f"it has {count / 1e6:.6g} megapixels ({size}), over the limit of {limit / 1e6:.6g}. "
            f"Set {VARIABLE} to raise the limit."
        )
