"""Finding salt and pepper: samples stuck at black or white, as against regions that are truly so."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.interrupts import checkpoint

SAME_VALUE = 1e-6  #: Values closer than this differ only by rounding.
_LEAST_FRACTION = 0.002  # Clean photographs hold a few lone black or white pixels; rarer noise is judged by contrast.
_LEAST_COUNT = 4  # Fewer stuck samples may be chance, however small the picture.
_MOST_FRACTION = 0.98  # Beyond this it is a dithered picture, or there is nothing left to restore from.
# The least contrast of salt or pepper, as a fraction of the other values' range. What is fainter is clipped noise.
_CONTRAST = 0.1
_WEAK_EVIDENCE, _STRONG_EVIDENCE = math.log(300), math.log(1e9)  # Log-odds of a solid window against noise.
# The shapes that are tried as solid regions: squares and short strokes.
_WINDOWS = ((2, 2), (3, 3), (5, 5), (7, 7), (1, 4), (4, 1), (1, 7), (7, 1))
# Windows for frames and ruled lines, which are too thin for their neighbours to support.
_LINES = ((1, 16), (16, 1), (1, 40), (40, 1))
_ZONE = 15  # The side of the neighbourhood that may be crowded with stuck values. Its area must fit a byte.
_CROWDED_SIGMAS, _CROWDED_EXTRA = 4.5, 3  # The count above the expected one that noise alone hardly ever reaches.
_OPPOSITE_SIGMAS = 1.5  # How much more than the expected noise of the other value a solid window may hold.
_SPIKE = 20  # A stuck value is this many times commoner than the values beside it in the histogram.
_DARK, _BRIGHT = 0.4, 0.6  # A spike between these is a flat part of the picture.
_NEAR_MISSES = 1.35  # With more samples near the value than this many times those at it, they are not stuck.
_DENSE, _DENSE_SIGMAS = 0.2, 2.5  # Above this fraction the plain count stands, if isolated samples agree so closely.
_ENOUGH_TRIALS = 2000  # With more isolated samples than this, the more isolated half is enough.
_SURE_TRIALS = 0.005  # The fraction of samples that must be isolated, to accept pepper without salt or the reverse.
_NEIGHBOUR_LOG_ODDS = 0.9  # The log-odds that each neighbour adds for a sample's being of its kind.


class Stuck(NamedTuple):
    """A value that samples are stuck at, and the fraction of the samples that are."""

    value: float
    fraction: float

    def among(self, pixels: np.ndarray) -> np.ndarray:
        return np.abs(pixels - self.value) <= SAME_VALUE


class SaltAndPepper(NamedTuple):
    """The dark and the bright value at which a picture's samples are stuck."""

    pepper: Stuck
    salt: Stuck

    @classmethod
    def none(cls) -> "SaltAndPepper":
        return cls(Stuck(0.0, 0.0), Stuck(1.0, 0.0))

    @property
    def fraction(self) -> float:
        return self.pepper.fraction + self.salt.fraction


def extremes(pixels: np.ndarray, noise: SaltAndPepper | None = None) -> np.ndarray:
    """The salt-and-pepper samples of an (H, W, C) picture whose values run from 0 to 1.

    Regions that are truly black or white are not among them, and a clean picture has none. `noise` is what
    `salt_and_pepper` found, if this is one tile of the picture.
    """
    noise = noise or salt_and_pepper([pixels])
    is_stuck = np.zeros(pixels.shape, bool)
    for channel in range(pixels.shape[2] if noise.fraction else 0):
        checkpoint()
        is_stuck[..., channel] = _stuck_samples(pixels[..., channel], noise)
    return is_stuck


def salt_and_pepper(crops: list[np.ndarray]) -> SaltAndPepper:
    """Measure the salt and pepper in the (H, W, C) `crops` of one picture. NaN is left out."""
    values = np.concatenate([crop.ravel() for crop in crops])
    least, most = (
        np.concatenate([each.ravel() for each in side]) for side in zip(*map(_neighbour_range, crops), strict=True)
    )
    if (unknown := np.isnan(values)).all():
        return SaltAndPepper.none()
    values, least, most = values[~unknown], least[~unknown], most[~unknown]
    some = values[:: 1 + values.size // 100_000]
    ordinary = some[(some > SAME_VALUE) & (some < 1 - SAME_VALUE)]
    contrast = _CONTRAST * float(np.ptp(np.quantile(ordinary, [0.001, 0.999]))) if ordinary.size else 0.0
    dark, bright = _histogram_spikes(some)
    (pepper, sure_of_pepper), (salt, sure_of_salt) = (
        max(
            (_stuck_fraction(value, values, sign * (ring - value) - contrast, contrast) for value in tried),
            key=lambda each: each[0].fraction,
        )
        for sign, ring, tried in ((1, least, {0.0, dark}), (-1, most, {1.0, bright}))
    )
    both = pepper.fraction and salt.fraction
    if not (both or sure_of_pepper or sure_of_salt) or pepper.fraction + salt.fraction > _MOST_FRACTION:
        return SaltAndPepper.none()
    return SaltAndPepper(pepper, salt)


def _neighbour_range(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest of each sample's eight neighbours."""
    height, width = pixels.shape[:2]
    padded = np.pad(pixels, ((1, 1), (1, 1), (0, 0)), mode="reflect")
    offsets = [(i, j) for i in range(3) for j in range(3) if (i - 1) * (height > 1) or (j - 1) * (width > 1)]
    views = [padded[i : i + height, j : j + width] for i, j in offsets] or [pixels]
    least, most = views[0].copy(), views[0].copy()
    for view in views[1:]:
        np.minimum(least, view, out=least)
        np.maximum(most, view, out=most)
    return least, most


def _histogram_spikes(values: np.ndarray) -> tuple[float, float]:
    """A dark and a bright value that stand far out of the histogram; 0 and 1 if none do.

    They matter where other noise, left unclipped, reaches beyond the salt and pepper.
    """
    distinct, counts = np.unique(values, return_counts=True)
    spikes = counts > _SPIKE * scipy.ndimage.rank_filter(counts, -3, 9, mode="mirror")
    dark, bright = (np.flatnonzero(spikes & side) for side in (distinct < _DARK, distinct > _BRIGHT))
    return float(distinct[dark[0]]) if dark.size else 0.0, float(distinct[bright[-1]]) if bright.size else 1.0


def _stuck_fraction(value: float, values: np.ndarray, distance: np.ndarray, contrast: float) -> tuple[Stuck, bool]:
    """The fraction of samples stuck at `value`, and whether there is good evidence for any.

    Noise strikes a sample whatever its neighbours are, so it is counted where all of them keep their `distance`.
    Clipped Gaussian noise and random impulses reach `value` too, but come within `contrast` of it more often still.
    """
    stuck, apart = Stuck(value, 0).among(values), distance > SAME_VALUE
    if (trials := np.count_nonzero(apart)) > _ENOUGH_TRIALS:
        apart &= distance >= np.median(distance[apart][:: 1 + trials // 20_000])
    hits, trials, overall = np.count_nonzero(stuck & apart), np.count_nonzero(apart), float(stuck.mean())
    expected = overall * trials
    if np.count_nonzero(np.abs(values[apart] - value) < contrast) > _NEAR_MISSES * hits:
        fraction = 0.0
    elif overall > _DENSE and hits and abs(hits - expected) < _DENSE_SIGMAS * (expected * (1 - overall)) ** 0.5:
        fraction = overall  # Dense noise leaves few such samples; they only have to bear out the plain count.
    else:
        fraction = min(hits / trials, overall) if hits >= max(_LEAST_COUNT, _LEAST_FRACTION * trials) else 0.0
    return Stuck(value, float(fraction)), bool(fraction and trials > _SURE_TRIALS * values.size)


def _stuck_samples(plane: np.ndarray, noise: SaltAndPepper) -> np.ndarray:
    """The mask of the stuck samples in `plane` that are noise.

    Those lie in no solid window, or at the edge of one among mostly other values.
    """
    stuck = [each.among(plane) & bool(each.fraction) for each in noise]
    fractions, ordinary = [max(each.fraction, 1e-9) for each in noise], ~(stuck[0] | stuck[1])
    sides = [(stuck[k], stuck[1 - k], fractions[k], fractions[1 - k]) for k in (0, 1)]
    solid = [_solid(*side, _WINDOWS) for side in sides]
    for k in (0, 1) * 3:
        if solid[k].any():
            agreeing, disagreeing = (_count_3x3(flags) for flags in (solid[k], solid[1 - k] | ordinary))
            solid[k] &= _NEIGHBOUR_LOG_ODDS * (disagreeing.astype(np.float32) - agreeing + 1) < _log_odds(
                fractions[k], fractions[1 - k]
            )
    lines = (_solid(*sides[0], _LINES) | _solid(*sides[1], _LINES)) & (_count_3x3(ordinary) > 0)
    return ~(ordinary | solid[0] | solid[1] | lines)


def _count_3x3(flags: np.ndarray) -> np.ndarray:
    return _window_counts(np.pad(flags, 1, "reflect"), (3, 3))


def _log_odds(fraction: float, opposite_fraction: float) -> float:
    """The log-odds that one sample at the stuck value adds in favour of a solid region rather than noise."""
    return math.log(max(1 - opposite_fraction, fraction) / fraction)


def _solid(
    same: np.ndarray,
    opposite: np.ndarray,
    fraction: float,
    opposite_fraction: float,
    windows: Sequence[tuple[int, int]],
) -> np.ndarray:
    """The mask of the samples in solid windows, which hold only the two stuck values, and too many of the `same` for
    noise.

    Less evidence will do where the whole neighbourhood holds too many, as in a line of print.
    """
    log_odds = np.float32(_log_odds(fraction, opposite_fraction))
    expected = _ZONE**2 * fraction
    nearby = _window_counts(np.pad(same, _ZONE // 2, mode="symmetric"), (_ZONE, _ZONE))
    crowded = nearby > expected + _CROWDED_SIGMAS * expected**0.5 + _CROWDED_EXTRA
    needed, solid = np.where(crowded, np.float32(_WEAK_EVIDENCE), np.float32(_STRONG_EVIDENCE)), np.zeros_like(same)
    for height, width in windows:
        area = height * width
        if area * log_odds < _WEAK_EVIDENCE or height > same.shape[0] or width > same.shape[1]:
            continue
        count, others = _window_counts(same, (height, width)), _window_counts(opposite, (height, width))
        allowed = area * opposite_fraction + _OPPOSITE_SIGMAS * (area * opposite_fraction) ** 0.5
        proven = (count + others == area) & (others <= allowed) & (count > others)
        proven &= count * log_odds >= needed[height // 2 :, width // 2 :][: len(count), : count.shape[1]]
        if proven.any():
            solid |= _window_counts(np.pad(proven, [(height - 1,) * 2, (width - 1,) * 2]), (height, width)) > 0
    return solid & same


def _window_counts(flags: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The number of flags that are set in each window of `size` that fits the array.

    A window's area must not pass 255.
    """
    counts = flags.view(np.uint8)
    for side in size:
        counts = np.asarray(sum(counts[k : len(counts) - side + 1 + k] for k in range(side))).T
    return counts
