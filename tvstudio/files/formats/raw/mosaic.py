"""Corrections to a sensor's counts, made in place before they are demosaiced."""

from collections.abc import Sequence

import numpy as np

from tvstudio.files.formats.raw.dng import Shading
from tvstudio.interrupts import checkpoint

_BAND = 256  # Rows that are corrected at a time.
_SECOND_GREEN = 3  # LibRaw's number for the green sites in the blue rows.
_REACH = 2  # Within this many sites, each has several of its own colour, in Bayer's pattern and in X-Trans.
# A hot site exceeds all its neighbours of the same colour by this many σ of noise, and by this fraction of white.
_SIGMAS, _VISIBLE = 10, 0.01
# A lens spills more than this fraction of a point's light onto each adjacent site. A hot site spills none.
_SPILL = 0.03
# Amid fine detail only one of them may stand out from its surroundings, but then by more than this fraction.
_SPILL_ON_ONE = 0.25
_LEVELS = 16  # of brightness, at which the noise is measured


def mend_hot_pixels(counts: np.ndarray, colours: np.ndarray, period: int, black: float, white: float) -> int:
    """Replace each hot site by the median of its neighbours of the same colour. Returns how many there were.

    `colours` gives each site's colour, and repeats every `period` sites. A site is hot if it stands far above those
    neighbours, both for their noise and for their own contrast, and the sites that touch it are not raised as they
    would be by a star or a glint.
    """
    if min(counts.shape) <= 2 * (period + _REACH):
        return 0
    margin = _REACH + 1
    values = np.pad(counts, margin)
    kinds = np.pad(np.where(colours == _SECOND_GREEN, 1, colours).astype(np.int8), margin, constant_values=-1)
    levels, sigmas = _noise_curve(counts, period)
    rows, columns = _standing_out(values, kinds, period, margin, max(_VISIBLE * (white - black), _SIGMAS * sigmas[0]))
    count = 0
    for start in range(0, rows.size, 2**16):
        checkpoint()
        y, x = rows[start : start + 2**16], columns[start : start + 2**16]
        own = _around(values, kinds, y, x, kinds[y, x], _REACH)
        highest, lowest = _quantile(own, 1), _quantile(own, 0)
        excess = values[y, x] - highest
        odd = (excess > highest - lowest) & (excess > _SIGMAS * np.interp(highest, levels, sigmas))
        y, x, own, excess = y[odd], x[odd], own[odd], excess[odd]
        rises = _rises_beside(values, kinds, y, x)
        hot = (_quantile(rises, 0.5) < _SPILL * excess) & (_quantile(rises, 1) < _SPILL_ON_ONE * excess)
        counts[y[hot] - margin, x[hot] - margin] = np.rint(_quantile(own[hot], 0.5))
        count += int(np.count_nonzero(hot))
    return count


def _standing_out(values: np.ndarray, kinds: np.ndarray, period: int, margin: int, least: float) -> np.ndarray:
    """The rows and columns of the sites that exceed every neighbour of their colour by more than `least`."""
    (height, width), found = values.shape, []
    for top, left in np.ndindex(period, period):
        checkpoint()
        y, x = top + margin, left + margin
        sample = kinds[y + period - _REACH :, x + period - _REACH :][: 2 * _REACH + 1, : 2 * _REACH + 1]
        centre = values[y : height - margin : period, x : width - margin : period]
        highest = np.zeros_like(centre)
        for down, across in np.argwhere(sample == kinds[y, x]) - _REACH:
            if down or across:
                others = values[y + down :: period, x + across :: period][: len(centre), : centre.shape[1]]
                np.maximum(highest, others, out=highest)
        stands_out = centre.astype(np.int32) - highest > least
        found.append(np.array(np.nonzero(stands_out)) * period + [[y], [x]])
    return np.hstack(found)


def _noise_curve(counts: np.ndarray, period: int) -> tuple[list[float], list[float]]:
    """Levels, and σ at each, from the differences between neighbours of one colour in some of the rows."""
    rows = counts[:: 1 + 2 * (counts.size // 2**20)].astype(np.float32)
    first, second = rows[:, period:].ravel(), rows[:, :-period].ravel()
    means, differences = (first + second) / 2, np.abs(first - second)
    groups = np.array_split(np.argsort(means, kind="stable"), _LEVELS)
    # The median of |a − b| is 0.954 σ. Noise does not fall with brightness, though clipping makes it seem to.
    sigmas = np.maximum.accumulate([np.median(differences[group]) / 0.954 for group in groups])
    return [float(np.median(means[group])) for group in groups], sigmas.tolist()


def _around(
    values: np.ndarray, kinds: np.ndarray, y: np.ndarray, x: np.ndarray, kind: np.ndarray, reach: int
) -> np.ndarray:
    """For each site, a row of the other values within `reach`. Those that are not of its `kind` are NaN."""
    down, across = np.delete(
        np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1), 2 * reach * (reach + 1), 1
    )
    places = y[:, None] + down, x[:, None] + across
    return np.where(kinds[places] == kind[:, None], values[places].astype(np.float32), np.nan)


def _rises_beside(values: np.ndarray, kinds: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """For each site, how far each of the four adjacent ones exceeds the upper quartile of its own colour nearby."""
    rises = []
    for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        kind = kinds[y + down, x + across]
        usual = _quantile(_around(values, kinds, y, x, kind, _REACH + 1), 0.75)
        rises.append(np.where(kind < 0, np.nan, values[y + down, x + across] - usual))
    return np.transpose(rises)


def _quantile(rows: np.ndarray, fraction: float) -> np.ndarray:
    """Of each row, without its NaNs. NumPy's own takes the rows one by one."""
    ordered, place = np.sort(rows, axis=1), fraction * (np.isfinite(rows).sum(axis=1) - 1)
    each = np.arange(len(rows))
    return (ordered[each, np.floor(place).astype(int)] + ordered[each, np.ceil(place).astype(int)]) / 2


def correct_shading(
    counts: np.ndarray, colours: np.ndarray | None, shadings: Sequence[Shading], blacks: Sequence[float], white: float
) -> None:
    """Multiply what lies above black by the gains. `colours` is None if each site has all colours along a last axis."""
    planes, levels = np.atleast_3d(counts), np.array(blacks, np.float32)
    for shading in shadings:
        columns = shading.columns
        for first in range(0, len(shading.rows), _BAND):
            checkpoint()
            rows = shading.rows[first : first + _BAND]
            place = slice(rows.start, rows.stop, rows.step), slice(columns.start, columns.stop, columns.step)
            by_colour = shading.demosaiced and colours is not None
            for plane in range(3 if by_colour else planes.shape[2]):
                if shading.planes is not None and plane not in shading.planes:
                    continue
                offset = shading.planes.start if shading.planes else 0
                gains = shading.gains(np.array(rows), np.array(columns), plane - offset)
                values = planes[place][..., 0 if by_colour else plane]
                kinds = plane if colours is None else colours[place]
                if by_colour:
                    gains = np.where(np.where(kinds == _SECOND_GREEN, 1, kinds) == plane, gains, 1)
                corrected = np.clip(np.rint((values - levels[kinds]) * gains + levels[kinds]), 0, white)
                values[...] = np.where(values >= white, values, corrected)  # What was over-exposed stays so.
