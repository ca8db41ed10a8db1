"""Finding hot and dead pixels, and cosmic rays.

Light from the scene has passed through optics, so even a star or a bead has a glow in the pixels around it. What arises
in the sensor has none.
"""

import numpy as np
import scipy

from tvstudio.estimate.survey.scale import Scale
from tvstudio.jit.compiled import mapped

_LEAST_HEIGHT = 12  # The least height of a spike, in standard deviations of its surroundings.
# The most glow, as a fraction of the height. A Gaussian spot of σ = 0.36 pixels puts this much into its nearest
# neighbours.
_GLOW = 0.02
_MOST_GLOW = 0.05  # Noise may add to that, but not so much that a faint spot could pass for a spike.
_MOST, _MOST_FRACTION = 12, 0.001  # More spikes than this are impulse noise, or lone photons.
_ABOVE_IMPULSES = 8  # Amid impulse noise, an outlier is this many times as high as the median spike.
_LEAST_TRACK_HEIGHT, _TRACK_GLOW, _MOST_TRACKS = 40, 0.05, 500
_BAND = 64  # Rows that are searched at a time.
_DOWN, _ACROSS = (each.ravel() for each in np.mgrid[-2:3, -2:3])
_RING, _NEAREST = np.maximum(np.abs(_DOWN), np.abs(_ACROSS)), np.abs(_DOWN) + np.abs(_ACROSS) == 1


def outliers(image: np.ndarray, scale: Scale, is_median: bool = False) -> np.ndarray:
    """The flat indices, among an (H, W, C) picture's pixels, of those with a sample that is not the scene's.

    Impulse noise and lone photons do not repeat, so in the median of several frames any number of spikes count.
    """
    rows, columns, heights = _spikes(image, scale.step)
    indices = rows * image.shape[1] + columns
    if not is_median and len(np.unique(indices)) > max(_MOST, _MOST_FRACTION * len(image) * image.shape[1]):
        indices = indices[heights > _ABOVE_IMPULSES * np.median(heights)]
    if len(indices) > _MOST:  # So many would stretch the usual range, beyond which tracks are sought.
        flags = np.zeros(image.shape[:2], bool)
        flags.ravel()[indices] = True
        scale = Scale.of(image, flags)
    return np.union1d(indices, _tracks(image, scale))


def mended(image: np.ndarray, flags: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """A copy of `image` in which each flagged pixel is the median of its sound neighbours, if it has any."""
    rows, columns = np.nonzero(flags)
    around = _around(image.shape, rows, columns)
    unsound = flags[around] if missing is None else flags[around] | missing[around]
    unsound |= (_RING == 2) & (~unsound[:, _RING == 1]).any(axis=1, keepdims=True)
    values = np.sort(np.where(unsound[..., None], np.inf, image[around]), axis=1)
    counts, out = np.count_nonzero(~unsound, axis=1), image.copy()
    middle = values[np.arange(len(rows)), counts // 2]
    out[rows[counts > 0], columns[counts > 0]] = middle[counts > 0]
    return out


def _around(shape: tuple[int, ...], rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the 5×5 pixels about each position.

    A pixel beyond the border is replaced by the one three further in.
    """
    down, across = (
        np.where(at < 0, at + 3 + (at + 3 == centre), np.where(at >= n, at - 3 - (at - 3 == centre), at))
        for centre, at, n in (
            (rows[:, None], rows[:, None] + _DOWN, shape[0]),
            (columns[:, None], columns[:, None] + _ACROSS, shape[1]),
        )
    )
    return down, across


def _spikes(image: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows, columns and heights of single samples that lie far above or below even surroundings."""
    candidates = mapped(lambda top: _candidates(image, top, _LEAST_HEIGHT * step / 2), range(0, len(image), _BAND))
    rows, columns, channels = np.concatenate(candidates, axis=1)
    squares = image[(*_around(image.shape, rows, columns), channels[:, None])].astype(np.float64)
    centres = squares[:, _RING == 0]
    squares = np.where(np.isnan(squares), np.fmax.reduce(squares[:, _RING > 0], axis=1, keepdims=True), squares)
    ring = np.sort(squares[:, _RING > 0], axis=1)
    level, spread = ring[:, 12], np.maximum((ring[:, -3] - ring[:, 2]) / 2.4, step)
    heights = centres[:, 0] - level
    glow = np.sign(heights) * (squares[:, _NEAREST].mean(axis=1) - level)
    heights = np.abs(heights)
    allowed = np.minimum(_GLOW * heights + 1.5 * np.minimum(spread, 3 * step), _MOST_GLOW * heights)
    is_spike = (heights > _LEAST_HEIGHT * spread) & (glow < allowed)
    return rows[is_spike], columns[is_spike], heights[is_spike]


def _candidates(image: np.ndarray, top: int, least: float) -> np.ndarray:
    """The rows, columns and channels of the samples in one band that pass all four neighbours by `least`."""
    (height, width, count), bottom = image.shape, min(top + _BAND, len(image))
    band = image[np.abs(height - 1 - np.abs(height - 1 - np.arange(top - 1, bottom + 1)))]
    band = np.concatenate([band[:, 1:2], band, band[:, -2:-1]], axis=1).reshape(len(band), -1)
    if band.dtype.kind != "f":
        band = band.astype(np.int16 if band.itemsize == 1 else np.result_type(band, np.float32))
        least = min(int(least), 256) if band.dtype == np.int16 else least
    here = band[1:-1, count:-count]
    sides = band[:-2, count:-count], band[2:, count:-count], band[1:-1, : -2 * count], band[1:-1, 2 * count :]
    with np.errstate(over="ignore"):
        above = here - np.fmax(np.fmax(sides[0], sides[1]), np.fmax(sides[2], sides[3])) > least
        above |= np.fmin(np.fmin(sides[0], sides[1]), np.fmin(sides[2], sides[3])) - here > least
    rows, columns, channels = np.unravel_index(np.flatnonzero(above), (bottom - top, width, count))
    return np.array([rows + top, columns, channels])


def _tracks(image: np.ndarray, scale: Scale) -> np.ndarray:
    """The flat indices of cosmic-ray tracks: thin groups of pixels that lie far above the usual range, and have no
    glow.
    """
    limit, tracks = max(2 * scale.high - scale.low, scale.high + _LEAST_TRACK_HEIGHT * scale.step), [np.empty(0, int)]
    if not np.nanmax(image) > limit:
        return tracks[0]
    plane = image[..., 0] if image.shape[2] == 1 else np.fmax.reduce(image, axis=2)
    labels, count = scipy.ndimage.label(plane > limit, np.ones((3, 3)))
    for number, box in enumerate(scipy.ndimage.find_objects(labels) if count <= _MOST_TRACKS else [], 1):
        down, along = (slice(max(part.start - 3, 0), part.stop + 3) for part in box)
        core, values = labels[down, along] == number, plane[down, along].astype(np.float64)
        others = np.isfinite(values) & (labels[down, along] == 0)
        rim = scipy.ndimage.maximum_filter(core, 3) & others
        if not rim.any() or scipy.ndimage.minimum_filter(core, 3, mode="constant").any():
            continue
        level = np.median(values[others])
        if values[rim].max() - level < _TRACK_GLOW * (values[core].min() - level) + 3 * scale.step:
            rows, columns = np.nonzero(core)
            tracks.append((rows + down.start) * image.shape[1] + columns + along.start)
    return np.concatenate(tracks)
