"""Telling stripes from the scene's own lines.

A fence or a wall of windows lines up in a part of the picture, and its lines are the edges of things. Stripes line up
nearly everywhere, in the calm parts too, and ripple about zero. `python -m benchmarks.stripes finding` counts the
mistakes of the limits below.
"""

import numpy as np
import scipy

from tvstudio.tasks.destripe.cells import Cells

LEAST_SIDE = 24  #: A narrower picture holds too little evidence.
_SHORT = 16  # Rows in a stretch, for stripes that fade. Those that cross the frame show best in a few long ones.
_FEWEST = 6  # Stretches.
_APART = 2  # Stretches. Neighbouring ones would share the scene's own detail.
_WIDTHS = 1, 3, 7  # Lines that are taken together.
_GRID = 4  # Tiles along each side, nearly all of which must show stripes.
_LEAST_CORRELATION = {"short": 0.08, "long": 0.2}
_LEAST_IN_CALM = 0.2
_PAPER = 0.15  # The fraction of the lines that are taken for the paper between rows of print.
_PAPER_CALMER = 4  # Their variance is lower than that of a rough line by at least this factor.
_LEAST_GAPS = 4  # Between rows of print. Two may be a picture's margins.
_CERTAIN = 0.6  # A correlation in nearly all tiles that needs no further evidence.
_CHANCE = 1.5  # The correlation must also exceed this over the root of a tile's samples.
_MOST_EDGE_LIKE = 3.0  # The energy at four times the width over that at the width. It is 1 for white stripes.
_MOST_PERIODIC = 0.4
_LEAST_SPREAD = 0.1  # The median energy of the lines' steps over the mean. It is 0.45 for Gaussian stripes.
_MOST_BRIGHT = 0.55  # The energy of the bright lines less that of the dark ones, over that of both.
_FAINTEST = 1e-5  # Of the range. Below it, a picture of floats has only its rounding.
_LONE_STRETCHES, _LONE_FRACTION = 12, 0.7  # A lone line must show in more than this fraction of so many stretches.
_LONE_CONTRAST = 4  # Its height over that of the lines around it.
_MEDIAN_SQUARE = 6 * 0.455  # That of the second differences of white Gaussian noise whose variance is 1.
_RIM = 3  # Lines at each side, which may be a drawn frame.


def is_striped(cells: Cells) -> bool:
    """Whether the first plane has stripes along its lines."""
    return has_dense_stripes(cells) or len(lone_lines(cells, reach_ends=True)) > 0


def has_dense_stripes(cells: Cells) -> bool:
    if min(cells.height, cells.steps.shape[2] + 1) < LEAST_SIDE or _are_rows_of_print(cells):
        return False
    widths = _WIDTHS[:-1] if _are_bars(cells) else _WIDTHS
    for kind, count in (("long", _FEWEST), ("short", max(cells.height // _SHORT, _FEWEST))):
        steps, weights = cells.merged(count)
        views = [widened(steps, weights > 0, each) for each in widths if steps.shape[1] >= each * (LEAST_SIDE - 1)]
        for k, (steps, known) in enumerate(views):
            correlation = _correlation(steps, known)
            if correlation > _CERTAIN and k == 0:
                return True
            is_likely = correlation > _LEAST_CORRELATION[kind] and not _are_periodic(steps)
            if is_likely and not all(_are_edges(*view) for view in views[k : k + 2]) and not _are_fibres(*views[0]):
                return True
    return False


def clearest_width(cells: Cells) -> int:
    """Whether the stripes show best in single lines, or in groups of three."""
    steps, weights = cells.merged(max(cells.height // _SHORT, _FEWEST))
    if len(steps) < _FEWEST or steps.shape[1] < 3 * LEAST_SIDE:
        return 1
    fine, wide = (_correlation(*widened(steps, weights > 0, width)) for width in (1, 3))
    return 3 if wide > 2 * fine else 1


def lone_lines(cells: Cells, reach_ends: bool = False) -> np.ndarray:
    """The lines that stand out over most of their length, and are one pixel wide: sharper than a lens draws.

    Unless they also `reach_ends`, they may be those of a table or a chart.
    """
    if min(cells.height, cells.steps.shape[2] + 1) < LEAST_SIDE:
        return np.arange(0)
    steps, weights = cells.merged(_LONE_STRETCHES)
    outer, before, after, beyond = steps[:, :-3], steps[:, 1:-2], steps[:, 2:-1], steps[:, 3:]
    height = np.abs(after - before) * (weights[:, 1:-2] > 0) * (weights[:, 2:-1] > 0)
    is_sharp = np.abs(before + after - outer - beyond) + np.abs(beyond - outer) < 0.3 * height
    found = np.flatnonzero(is_sharp.mean(axis=0) > _LONE_FRACTION)
    found = found[(found >= _RIM) & (found < height.shape[1] - _RIM)]
    around = np.median(height.take(found[:, None] + np.arange(-10, 11), axis=1, mode="clip"), axis=2)
    shows = (height[:, found] > _LONE_CONTRAST * around) & (
        around > _FAINTEST
    )  # A drawing's lines lie on a flat ground.
    ends = np.flatnonzero(weights.any(axis=1))[[0, -1]] if reach_ends and len(found) else np.arange(0)
    return np.asarray(2 + found[(shows.mean(axis=0) > _LONE_FRACTION) & shows[ends].all(axis=0)])


def coherent_variance(cells: Cells, width: int) -> np.ndarray:
    """For each plane, the variance of stripes of this `width` that would explain what a typical line's parts share."""
    found = []
    for plane in range(len(cells.steps)):
        steps, weights = cells.planes(np.s_[plane:]).merged(max(cells.height // _SHORT, _FEWEST))
        steps, weights = widened(steps, weights, width)
        bends, weights = np.diff(steps), np.sqrt(np.minimum(weights[:, 1:], weights[:, :-1]))
        sums, totals = ((each[_APART:] * each[:-_APART]).sum(axis=0) for each in (weights * bends, weights))
        typical = np.median(sums[totals > 0] / totals[totals > 0]) if totals.any() else 0
        found.append(max(typical, 0) / _MEDIAN_SQUARE)
    return np.reshape(found, (-1, 1, 1))


def ripples(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second differences across the lines over their local size, so that all parts count alike; and that size."""
    bends = np.diff(steps)
    size = np.sqrt(scipy.ndimage.uniform_filter1d(bends**2, 9).clip(0))
    return bends / (size + _FAINTEST), size


def widened(steps: np.ndarray, known: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps between the means of groups of `width` lines."""
    if width == 1:
        return steps, known
    triangle = np.convolve(np.ones(width), np.ones(width)) / width
    return scipy.ndimage.correlate1d(steps, triangle)[:, ::width], known[:, ::width]


def _pairs(known: np.ndarray) -> np.ndarray:
    """Where a second difference is known in both of the stretches that are compared."""
    known = known[:, 1:] & known[:, :-1]
    return np.asarray(known[_APART:] & known[:-_APART])


def _correlation(steps: np.ndarray, known: np.ndarray) -> float:
    """That which nine tiles in ten reach along the lines. Zero if it may be chance, or if the calm parts lack it."""
    (ripple, size), both = ripples(steps), _pairs(known)
    products = ripple[_APART:] * ripple[:-_APART] * both
    counts = _tiles(both.astype(np.float32))
    is_filled = counts > 0.4 * both.size / counts.size
    if np.count_nonzero(is_filled) < _GRID:
        return 0.0
    nearly_everywhere = float(np.quantile(_tiles(products)[is_filled] / counts[is_filled], 0.1))
    if nearly_everywhere < _CHANCE / counts[is_filled].mean() ** 0.5:
        return 0.0
    sizes = np.maximum(size[_APART:], size[:-_APART])[both]
    return nearly_everywhere if products[both][sizes <= np.quantile(sizes, 0.3)].mean() > _LEAST_IN_CALM else 0.0


def _are_edges(steps: np.ndarray, known: np.ndarray) -> bool:
    """Edges have the more energy the wider one looks."""
    if not (both := _pairs(known)).any():
        return True
    energies = []
    for spacing in (1, 4):
        bends = scipy.ndimage.correlate1d(steps, np.repeat([-1.0, 1.0], spacing), mode="nearest")[:, 1:]
        energies.append(np.median((bends[_APART:] * bends[:-_APART])[both]))
    return bool(energies[0] <= 0 or energies[1] > _MOST_EDGE_LIKE * energies[0])


def _are_bars(cells: Cells) -> bool:
    """Poles ripple like stripes in groups wider than themselves. But they are flat between a few edges.

    So are sparse stripes of one pixel, but there the next step undoes each step.
    """
    steps, weights = cells.merged(max(cells.height // _SHORT, _FEWEST))
    shared = np.abs((steps[_APART:] * steps[:-_APART]).sum(axis=0))[weights.any(axis=0)]
    is_undone = np.sum(steps[_APART:, 1:] * steps[:-_APART, :-1]) < -shared.sum() / 4
    return bool(shared.size and not is_undone and np.median(shared) < _LEAST_SPREAD * shared.mean())


def _are_rows_of_print(cells: Cells) -> bool:
    """Rows of print ripple like stripes. But the paper between them is calm and shows none, as real stripes would."""
    is_blank = np.isinf(cells.variance[0]).mean(axis=0) > 0.5  # Paper that is clipped to white is unknown.
    is_blank = scipy.ndimage.binary_opening(is_blank, np.ones(3))
    if is_blank.mean() > _PAPER and scipy.ndimage.label(is_blank)[1] >= _LEAST_GAPS:
        return True
    steps, weights = cells.merged(max(cells.height // _SHORT, _FEWEST))
    calmness = np.median(np.minimum(weights[:, 1:], weights[:, :-1]), axis=0)
    if not (known := calmness[calmness > 0]).size:
        return False
    is_calm = calmness >= np.quantile(known, 1 - _PAPER)
    if np.median(calmness[is_calm]) < _PAPER_CALMER * np.quantile(known, 0.25):
        return False
    bends, both = np.diff(steps)[:, is_calm], _pairs(weights > 0)[:, is_calm]
    first, second = bends[_APART:][both], bends[:-_APART][both]
    return bool(first @ second <= _LEAST_IN_CALM * np.linalg.norm(first) * np.linalg.norm(second))


def _are_fibres(steps: np.ndarray, known: np.ndarray) -> bool:
    """Fibres that glow are all brighter than their background. Stripes go both ways, or are shadows."""
    profile = np.cumsum(steps, axis=1)
    profile = (profile - scipy.ndimage.median_filter(profile, (1, 21)))[:, 1:]
    limit, both = np.quantile(np.abs(profile), 0.95), _pairs(known)
    first, second = (each[both].clip(-limit, limit) for each in (profile[_APART:], profile[:-_APART]))
    energy = np.sum(first * second)
    return bool(energy > 0 and np.sum(first * second * np.sign(first + second)) > _MOST_BRIGHT * energy)


def _are_periodic(steps: np.ndarray) -> bool:
    """As the threads of a cloth or the ribs of a wall are. A sensor's periodic stripes are beyond doubt anyway."""
    spectra = scipy.fft.rfft(ripple := ripples(steps)[0])
    by_shift = scipy.fft.irfft((spectra[_APART:] * spectra[:-_APART].conj()).real.sum(axis=0), ripple.shape[1])
    return bool(by_shift[3 : min(32, len(by_shift) // 2)].max() > _MOST_PERIODIC * by_shift[0])


def _tiles(values: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(values.shape):
        count = min(_GRID, size)
        values = np.add.reduceat(values, np.arange(count) * size // count, axis=axis)
    return values
