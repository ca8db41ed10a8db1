"""The size limit, which every reader applies to a file's header before it decodes anything."""

import math
import os
from typing import NamedTuple

from tvstudio.errors import InputError

DEFAULT_MEGAPIXELS = 500
VARIABLE = "TVSTUDIO_MAX_MEGAPIXELS"
MOST_SLICES = 10_000_000  #: Of a stack that stays on disk: a day's recording at 100 frames a second is fewer.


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


class Wanted(NamedTuple):
    """What is asked of a file that may hold several scenes, or more than fits in memory."""

    limit: float
    scene: int = 0  #: Counted from 0.
    lazy_above: float = math.inf  #: A stack of more pixels than this stays on disk, if its format allows that.
    #: Read as the first releases did, for a project of theirs that links to the file: a raw file by LibRaw's defaults,
    #: stage positions as an axis, and each file of a set as a frame.
    first_edition: bool = False

    def stays_on_disk(self, height: int, width: int, slices: int) -> bool:
        """If so, the limit applies to one slice. Refuses a picture that is too large either way."""
        lazy = slices > 1 and height * width * slices > self.lazy_above
        check_size(height, width, self.limit, 1 if lazy else slices)
        if lazy and slices > MOST_SLICES:
            raise InputError(f"it claims {slices} slices, over the limit of {MOST_SLICES}, so its header is damaged.")
        return lazy
