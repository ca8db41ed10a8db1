"""Finding the direction of a picture's stripes, if it has any."""

from collections.abc import Sequence

import numpy as np
import scipy

from tvstudio.tasks.destripe.cells import Cells, cells_of
from tvstudio.tasks.destripe.evidence import LEAST_SIDE, has_dense_stripes, is_striped, ripples
from tvstudio.tasks.destripe.lines import COLUMNS, ROWS, Lines

_SQUARE = 384  # The side of the squares whose spectra show an oblique direction.
_ANGLES = np.arange(0, 180, 0.25)
_LEAST_PEAK = 1.15  # The power along the stripes' ray over that of the rays around it.
_FIRST_REACH, _FIRST_ROWS = 0.03, 320  # How far a slope is searched at first, and on how many rows.
_MOST_LINES = 1024
_WORTH_TILTING = 1.1  # What a tilt must gain over a row or a column, which needs no resampling.


def directions(frames: Sequence[np.ndarray]) -> list[Lines]:
    """None, one, or both the columns and the rows. The (H, W, C) `frames` share their stripes; NaN is unknown."""
    if min(frames[0].shape[:2]) < LEAST_SIDE:
        return []
    found = []
    for lines in (COLUMNS, ROWS):
        if is_striped(cells := cells_of(frames, lines, planes=1)):
            found.append(_refined(lines, cells))
    return found or _oblique(frames) or [lines for lines in (COLUMNS, ROWS) if _in_colours(frames, lines)]


def _in_colours(frames: Sequence[np.ndarray], lines: Lines) -> bool:
    """Whether there are stripes in the channels' differences, as a sensor leaves them in lifted shadows."""
    if frames[0].shape[2] == 1:
        return False
    cells = cells_of(frames, lines)
    return any(has_dense_stripes(cells.planes(np.s_[plane:])) for plane in range(1, len(cells.steps)))


def _oblique(frames: Sequence[np.ndarray]) -> list[Lines]:
    if (angle := _strongest_ray(frames[0])) is None:
        return []
    lines = Lines.at(angle)
    lines = _refined(lines, cells_of(frames, lines, planes=1))
    return [lines] if lines.slope and has_dense_stripes(cells_of(frames, lines, planes=1)) else []


def _strongest_ray(pixels: np.ndarray) -> float | None:
    """Stripes put their power on one ray of the spectrum. The angle of those stripes; None if no ray stands out."""
    height, width = pixels.shape[:2]
    side = min(height, width, _SQUARE)
    window, power = np.outer(*[np.hanning(side + 2)[1:-1] ** 0.5] * 2).astype(np.float32), np.zeros((side, side))
    for top in _starts(height, side):
        for left in _starts(width, side):
            detail = np.nan_to_num(scipy.ndimage.laplace(pixels[top : top + side, left : left + side].mean(axis=2)))
            detail /= np.sqrt(scipy.ndimage.uniform_filter(detail**2, 5).clip(0)) + 1e-6
            power += np.abs(scipy.fft.fft2(detail * window)) ** 2
    radii, turns = np.arange(side / 12, side / 2), np.radians(_ANGLES)[:, None]
    rays = scipy.ndimage.map_coordinates(
        power, [radii * np.cos(turns), radii * np.sin(turns)], order=1, mode="grid-wrap"
    )
    sums = np.sqrt(rays / (rays.mean(axis=0) + 1e-30)).mean(axis=1) ** 2
    peaks = sums / (scipy.ndimage.median_filter(sums, 61, mode="wrap") + 1e-30)
    return float(_ANGLES[peaks.argmax()]) if peaks.max() > _LEAST_PEAK else None


def _starts(size: int, side: int) -> list[int]:
    count = min(size // side, 2)
    return [(2 * k + 1) * size // (2 * count) - side // 2 for k in range(count)]


def _refined(lines: Lines, cells: Cells) -> Lines:
    """With the slope at which the cells' ripples add up best: first over the middle rows, then over all."""
    left = max(cells.steps.shape[2] - _MOST_LINES, 0) // 2
    change, reach, gain = 0.0, _FIRST_REACH, 1.0
    for extent in sorted({min(_FIRST_ROWS, cells.height), cells.height}):
        part = np.s_[:, np.abs(cells.centres - cells.height / 2) <= extent / 2, left : left + _MOST_LINES]
        some = cells._replace(steps=cells.steps[part], variance=cells.variance[part], centres=cells.centres[part[1]])
        steps = some.merged(int(np.clip(2 * (abs(change) + reach) * extent, 16, 192)))[0]
        spectra = scipy.fft.rfft(ripples(steps)[0])
        rows = (np.arange(len(steps)) - (len(steps) - 1) / 2) * cells.pitch * len(some.centres) / len(steps)
        phases = np.outer(rows, 2 * np.pi * scipy.fft.rfftfreq(steps.shape[1] - 1)).astype(np.float32)
        changes = change + np.arange(-(count := int(2 * reach * extent) + 1), count + 1) * 0.5 / extent
        *powers, untilted = (_power(spectra, np.float32(each) * phases) for each in (*changes, 0))
        best = int(np.clip(np.argmax(powers), 1, len(powers) - 2))
        below, top, above = powers[best - 1 : best + 2]
        beside = np.clip((above - below) / (2 * max(2 * top - above - below, 1e-30)), -1, 1)
        change, reach, gain = float(changes[best] + beside * 0.5 / extent), 1.5 / extent, top / (untilted + 1e-30)
    is_on_axis = not lines.slope and (gain < _WORTH_TILTING or abs(change) * cells.height < 0.5)
    return lines if is_on_axis else lines._replace(slope=lines.slope + change)


def _power(spectra: np.ndarray, phases: np.ndarray) -> float:
    """Of the sum of the stretches, each shifted by its `phases`."""
    return float(np.sum(np.abs((spectra * (np.cos(phases) + 1j * np.sin(phases))).sum(axis=0)) ** 2))
