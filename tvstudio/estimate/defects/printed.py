"""Telling small print and halftones from impulses, which they resemble pixel by pixel.

Impulses strike anywhere, whatever their neighbours do. So what was taken for them is print if it avoids the blank
paper between the lines, and a halftone if it lies on a lattice or keeps its distance, as a dither's dots do.
"""

from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.filters.morphology import dilated, top_hats

# Ink stands out by more than the first fraction of the picture's range, and paper by less than the second.
_INK, _PAPER = 0.2, 0.06
_ZONE, _LEAST_INK = 15, 6  # A square of this side that holds so many pixels of ink is more than a speck.
_LEAST_PAPER = 0.4  # The fraction of such squares that is bare paper, in print.
_BLANK, _BESIDE = 12, 4  # A blank has no ink for so far along its row or column, and no stroke so near.
_LEAST_DETECTIONS, _LEAST_BLANKS = 3, 100  # Fewer detections, or fewer blank pixels, are no evidence.
_CROWDING = 3  # It is print if detections are this many times commoner near ink than in the blanks.
_STROKES = 0.6  # In print, this fraction of the ink touches two more pixels of ink.
_MOST_STRAYS = 0.01  # With more detections than this fraction of the blanks, the noise does more harm than its removal.
_BLOCK = 64  # The side of the squares whose spectra are judged.
# The bands' edges, in cycles a pixel. Screens lie above the second, and a dither's power above the last.
_BANDS = 0.03, 0.09, 0.17, 0.3
_PEAK = 20  # A peak has this many times the mean power, which is far beyond what white noise reaches.
_RISE = 3  # A dither has this many times the power of low frequencies, and a screen's peak that of its ridge.
_SCREENED = 0.25  # In a halftone, this fraction of the detections lies in squares with such a spectrum.


class Printed(NamedTuple):
    """Which fine marks belong to the picture, and so are not impulses: bright print, dark print or halftones."""

    bright: bool = False
    dark: bool = False
    #: A halftone's lightest tones have dots too far apart to count as ink, so its zone is wider.
    halftone: bool = False

    def zone(self, pixels: np.ndarray) -> np.ndarray:
        """The (H, W) mask of where an (H, W, C) picture from 0 to 1 has such marks."""
        zone = np.zeros(pixels.shape[:2], bool)
        for plane in np.moveaxis(pixels, 2, 0) if any(self) else ():
            for own, depth in zip(self[:2], (_depth(1 - plane), _depth(plane)), strict=True):
                zone |= own and _near(depth > _INK)
        return dilated(zone, _ZONE * self.halftone)


def printed(crops: list[np.ndarray], detected: list[np.ndarray]) -> Printed:
    """Decide whether a picture is printed, from its (H, W, C) crops and the samples `detected` as impulses in them."""
    total = sum(map(np.count_nonzero, detected))
    if total < _LEAST_DETECTIONS:
        return Printed()
    if sum(map(_on_screens, crops, detected)) > _SCREENED * total:
        return Printed(True, True, True)
    greys, detections = [crop.mean(axis=2) for crop in crops], [np.asarray(each.any(axis=2)) for each in detected]
    return Printed(_is_print([1 - grey for grey in greys], detections), _is_print(greys, detections))


def _depth(grey: np.ndarray) -> np.ndarray:
    """How much darker than its surroundings each pixel of a thin mark is.

    The local mean keeps a grey background between white specks from counting as a mark.
    """
    return np.minimum(top_hats(grey)[1], 2 * (scipy.ndimage.uniform_filter(grey, _ZONE) - grey))


def _near(ink: np.ndarray) -> np.ndarray:
    return scipy.ndimage.uniform_filter(ink.astype(np.float32), _ZONE) > (_LEAST_INK - 0.5) / _ZONE**2


def _is_print(greys: list[np.ndarray], detected: list[np.ndarray]) -> bool:
    """Whether the detections keep to strokes of dark ink on paper."""
    area, paper, detections, inked, stroked, blanks, strays = np.sum(list(map(_print_counts, greys, detected)), axis=0)
    if (
        detections < _LEAST_DETECTIONS
        or blanks < _LEAST_BLANKS
        or paper < _LEAST_PAPER * area
        or stroked < _STROKES * inked
    ):
        return False
    return bool(detections * blanks > _CROWDING * (strays + 0.5) * area and strays < _MOST_STRAYS * blanks)


def _print_counts(grey: np.ndarray, detected: np.ndarray) -> list[int]:
    """Seven counts of pixels: those near ink; the paper, detections, ink and strokes among them; the blank pixels; and
    the detections among those.
    """
    depth = _depth(grey)
    zone = _near(ink := depth > _INK)
    strokes = ink & (scipy.ndimage.correlate(ink.view(np.uint8), np.ones((3, 3))) > 2)
    clear = (
        scipy.ndimage.correlate1d(ink.view(np.uint8), np.ones(2 * _BLANK + 1), axis, mode="constant") == ink
        for axis in (0, 1)
    )
    lit = scipy.ndimage.uniform_filter(grey, _ZONE) > _INK  # Elsewhere a dark speck could not show.
    blank = np.logical_or(*clear) & ~dilated(strokes, _BESIDE) & lit
    near = [zone & flags for flags in (zone, depth < _PAPER, detected, ink, strokes)]
    return [int(flags.sum()) for flags in (*near, blank, blank & detected)]


def _on_screens(pixels: np.ndarray, detected: np.ndarray) -> int:
    """How many of the `detected` samples lie in squares where they make a lattice or a dither."""
    frequencies = scipy.fft.rfftfreq(_BLOCK) + 1j * scipy.fft.fftfreq(_BLOCK)[:, None]
    bands, count = np.digitize(np.abs(frequencies), _BANDS), 0
    for i, j in np.ndindex(*(-(-side // _BLOCK) for side in detected.shape[:2])):
        square = np.s_[i * _BLOCK : (i + 1) * _BLOCK, j * _BLOCK : (j + 1) * _BLOCK]
        if (detections := int(detected[square].sum())) >= _PEAK:
            signal = detected[square] * (pixels[square] - pixels[square].mean(axis=(0, 1)))
            spectra = scipy.fft.rfft2(signal - signal.mean(axis=(0, 1)), (_BLOCK, _BLOCK), axes=(0, 1))
            power = np.square(np.abs(spectra)).sum(axis=2)
            low, middle, high = (np.median(power[bands == band]) for band in (1, 2, 4))
            count += detections * bool(high > _RISE * min(low, middle) or _is_lattice(power * (bands > 1), frequencies))
    return count


def _is_lattice(power: np.ndarray, frequencies: np.ndarray) -> bool:
    """Whether the spectrum `power` has peaks in two directions. Lines of print have them in only one."""
    turns = np.angle(frequencies) - np.angle(frequencies.flat[power.argmax()])
    return _has_peak(power) and _has_peak(power * (np.abs(np.sin(turns)) > 0.5))


def _has_peak(power: np.ndarray) -> bool:
    """Whether one frequency stands out, and not just as part of the ridge through 0 that a straight line makes."""
    row, column = np.unravel_index(power.argmax(), power.shape)
    peak = np.array([row - _BLOCK * (row >= _BLOCK // 2), column])
    ray = np.rint(np.outer(peak, np.linspace(0.55, 1.45, 10))).astype(int)
    ridge = scipy.ndimage.maximum_filter(power, 3)[ray[0] % _BLOCK, np.minimum(ray[1], _BLOCK // 2)]
    return bool(power.max() > max(_PEAK * power.mean(), _RISE * np.median(ridge)))
