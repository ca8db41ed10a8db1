"""Which values are black and white when floats, or unusual integers, go into an 8- or 16-bit file."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# Data that overshoots a usual range by up to this factor is still taken to be in that range.
HEADROOM = 2
# Outliers are at most this share of the samples at either end, or the four samples of one pixel.
OUTLIER_SHARE = 1e-3
# They lie beyond a gap: they would widen the range by this factor at one step. Stars and beads fall off smoothly.
OUTLIER_GAP = 1.5
# With fewer samples than this, no value can be called unusual.
FEWEST_SAMPLES = 64
# Highlights above a picture that fills 0 to 1 need no gap, as long as clipping them costs less of its light than this.
HIGHLIGHT_SHARE = 0.1


def export_range(pixels: np.ndarray) -> tuple[float, float]:
    """Black and white: 0 to 1, 255 or 65535 where the data suits one, else its extremes. Outliers have no part."""
    return range_of(Tails.of([pixels], pixels.size))


class Tails(NamedTuple):
    """As much of a picture's finite values as its range depends on."""

    values: np.ndarray  #: Some of them, with enough of the lowest and the highest.
    size: int  #: Of them all.
    middle: float  #: The sum of those that are not among `values`.

    @classmethod
    def of(cls, parts: Iterable[np.ndarray], size: int) -> "Tails":
        """From the parts of a picture of `size` samples. Only one part is in memory at a time."""
        values, count, middle, kept = None, 0, 0.0, _most_outliers(size) + 1
        for part in parts:
            if values is not None and values.size > 2 * kept:
                values.partition((kept, values.size - kept))
                middle += float(values[kept:-kept].sum(dtype=np.float64))
                values = np.concatenate([values[:kept], values[-kept:]])
            finite = part[np.isfinite(part)]
            values, count = finite if values is None else np.concatenate([values, finite]), count + finite.size
        return cls(np.empty(0) if values is None else values, count, middle)


def range_of(tails: Tails) -> tuple[float, float]:
    """See `export_range`."""
    if not (values := tails.values).size:
        return 0.0, 1.0
    is_float = values.dtype.kind == "f"
    low, high = float(values.min()), float(values.max())
    fits = low >= 0 and high <= (1 if is_float else 65535)
    if not fits and tails.size >= FEWEST_SAMPLES:
        low, high = _without_outliers(tails)
    usual = [(1 / 255, 1.0), (16.0, 255.0), (0.0, 65535.0)] if is_float else [(0.0, 255.0), (0.0, 65535.0)]
    for least, top in usual:
        if high <= top * (HEADROOM if is_float else 1):
            suits = high >= least and -low <= high / 2
            return (0.0, top) if suits or high / 2 <= low / 2 else (low, high)
    return (low, high) if low < high else (0.0, high)


def _most_outliers(size: int) -> int:
    return max(4, int(OUTLIER_SHARE * size))


def _without_outliers(tails: Tails) -> tuple[float, float]:
    """The smallest and largest of the other values. Reorders `tails.values`."""
    values, count = tails.values, _most_outliers(tails.size)
    values.partition((count, values.size - 1 - count))
    lowest = np.sort(values[: count + 1])[::-1].astype(np.float64)
    highest = np.sort(values[-count - 1 :]).astype(np.float64)
    low, high = _before_the_gap(lowest, highest[0]), _before_the_gap(highest, lowest[0])
    if values.dtype.kind == "f" and 1 / HEADROOM**2 <= highest[0] <= HEADROOM < high:
        highlights = highest[highest <= high] - highest[0]
        if highlights.sum() < HIGHLIGHT_SHARE * (tails.middle + values[count:-count].sum(dtype=np.float64)):
            high = float(highest[0])
    return low, high


def _before_the_gap(tail: np.ndarray, far_end: float) -> float:
    """The last of `tail`, which runs outwards, before its first gap. Points on an even ground are all kept."""
    widths = np.abs(tail / 2 - far_end / 2)  # halved, so that it is finite for any float
    gaps = np.flatnonzero(widths[1:] / OUTLIER_GAP > widths[:-1])
    return float(tail[gaps[0] if gaps.size and widths[0] > 0 else -1])
