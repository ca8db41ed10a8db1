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
_WIDTHS = 1, 3  # Lines that are taken together.
_GRID = 4  # Tiles along each side, nearly all of which must show stripes.
_LEAST_CORRELATION = {"short": 0.08, "long": 0.2}
_LEAST_IN_CALM = 0.15
_CERTAIN = 0.55  # A correlation in nearly all tiles that needs no further evidence.
_CHANCE = 2.5  # The correlation must also exceed this over the root of a tile's samples.
_MOST_EDGE_LIKE = 4.0  # The energy at four times the width over that at the width. It is 1 for white stripes.
_MOST_PERIODIC = 0.4
_FAINTEST = 1e-5  # Of the range. Below it, a picture of floats has only its rounding.
_LONE_CONTRAST, _RIM = 4, 4  # For a lone line: over its neighbours' roughness, and the lines that may be a frame.


def is_striped(cells: Cells) -> bool:
    """Whether the first plane has stripes along its lines."""
    return has_dense_stripes(cells) or lone_lines(cells) > 0


def has_dense_stripes(cells: Cells) -> bool:
    if min(cells.height, cells.steps.shape[2] + 1) < LEAST_SIDE:
        return False
    for kind, count in (("long", _FEWEST), ("short", max(cells.height // _SHORT, _FEWEST))):
        steps, weights = cells.merged(count)
        for width in (each for each in _WIDTHS if steps.shape[1] >= each * (LEAST_SIDE - 1)):
            if _line_up(*_widened(steps, weights > 0, width), kind):
                return True
    return False


def lone_lines(cells: Cells) -> int:
    """How many lines stand out from end to end, and are one pixel wide, which is sharper than a lens would draw."""
    if min(cells.height, cells.steps.shape[2] + 1) < LEAST_SIDE:
        return 0
    steps, weights = cells.merged(8)
    bends = np.diff(steps)
    roughness = scipy.ndimage.median_filter(np.abs(bends), (1, 21)) + _FAINTEST
    contrast = np.sort(np.where((weights[:, 1:] > 0) & (weights[:, :-1] > 0), bends / roughness, 0), axis=0)
    stands_out = np.maximum(contrast[1], -contrast[-2]) > _LONE_CONTRAST
    typical = np.median(steps, axis=0)
    outer, before, after, beyond = typical[:-3], typical[1:-2], typical[2:-1], typical[3:]
    is_sharp = np.abs(outer) + np.abs(before + after) + np.abs(beyond) < 0.4 * np.abs(after - before)
    return int(np.count_nonzero((stands_out[1:-1] & is_sharp)[_RIM:-_RIM]))


def ripples(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The second differences across the lines over their local size, so that all parts count alike; and that size."""
    bends = np.diff(steps)
    size = np.sqrt(scipy.ndimage.uniform_filter1d(bends**2, 9).clip(0))
    return bends / (size + _FAINTEST), size


def _widened(steps: np.ndarray, known: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps between the means of groups of `width` lines."""
    if width == 1:
        return steps, known
    triangle = np.convolve(np.ones(width), np.ones(width)) / width
    return scipy.ndimage.correlate1d(steps, triangle)[:, ::width], known[:, ::width]


def _line_up(steps: np.ndarray, known: np.ndarray, kind: str) -> bool:
    ripple, size = ripples(steps)
    known = known[:, 1:] & known[:, :-1]
    both = known[_APART:] & known[:-_APART]
    products = ripple[_APART:] * ripple[:-_APART] * both
    counts = _tiles(both.astype(np.float32))
    is_filled = counts > 0.4 * both.size / counts.size
    if np.count_nonzero(is_filled) < _GRID:
        return False
    nearly_everywhere = np.quantile(_tiles(products)[is_filled] / counts[is_filled], 0.1)
    if nearly_everywhere < max(_LEAST_CORRELATION[kind], _CHANCE / counts[is_filled].mean() ** 0.5):
        return False
    if nearly_everywhere > _CERTAIN:
        return True
    sizes = np.maximum(size[_APART:], size[:-_APART])[both]
    in_calm = products[both][sizes <= np.quantile(sizes, 0.3)].mean()
    return bool(in_calm > _LEAST_IN_CALM and not _are_edges(steps, both) and not _are_periodic(ripple))


def _are_edges(steps: np.ndarray, both: np.ndarray) -> bool:
    """Edges have the more energy the wider one looks."""
    energies = []
    for spacing in (1, 4):
        bends = scipy.ndimage.correlate1d(steps, np.repeat([-1.0, 1.0], spacing), mode="nearest")[:, 1:]
        energies.append(np.median((bends[_APART:] * bends[:-_APART])[both]))
    return bool(energies[1] > _MOST_EDGE_LIKE * energies[0])


def _are_periodic(ripple: np.ndarray) -> bool:
    """As the threads of a cloth or the ribs of a wall are. A sensor's periodic stripes are beyond doubt anyway."""
    spectra = scipy.fft.rfft(ripple)
    by_shift = scipy.fft.irfft((spectra[_APART:] * spectra[:-_APART].conj()).real.sum(axis=0), ripple.shape[1])
    return bool(by_shift[3 : min(32, len(by_shift) // 2)].max() > _MOST_PERIODIC * by_shift[0])


def _tiles(values: np.ndarray) -> np.ndarray:
    for axis, size in enumerate(values.shape):
        count = min(_GRID, size)
        values = np.add.reduceat(values, np.arange(count) * size // count, axis=axis)
    return values
