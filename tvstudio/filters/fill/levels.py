"""The pyramid of a picture with holes, laid out for the patch search."""

from typing import NamedTuple

import numpy as np

from tvstudio.filters.fill.patch_search import PATCH
from tvstudio.interrupts import checkpoint

_ROUGHNESS_WEIGHT = 3.5  # The weight of the mean absolute slope against a channel's value, when patches are compared.
_CLEAN_FRACTION, _MOST_MISSING = 0.3, 0.25  # Donors may hold missing pixels only if fewer than this fraction hold none.


class Level(NamedTuple):
    """One level of the pyramid."""

    values: np.ndarray  #: The channels, zeros up to a power of two, and last the roughness of the full-size picture.
    known: np.ndarray  #: The fraction of each pixel that is known.


def pyramid(pixels: np.ndarray, missing: np.ndarray, halvings: int) -> list[Level]:
    """The means of the known pixels, at full size and at each halving.

    A pixel with none takes the next coarser level's value.
    """
    height, width, channels = pixels.shape
    values = np.zeros((height, width, 1 << channels.bit_length()), np.float32)
    values[..., :channels] = pixels
    values[missing] = 0
    values[..., -1] = _roughness(values[..., :channels], ~missing)
    levels = [Level(values, (~missing).astype(np.float32))]
    while len(levels) <= halvings and min(levels[-1].known.shape) > 1:
        checkpoint()
        levels.append(Level(*(cell_sums(each) / 4 for each in levels[-1])))
    for k, (values, known) in reversed(list(enumerate(levels))):
        partly = np.nonzero((known > 0) & (known < 1))
        values[partly] /= known[partly][:, None]
        if k + 1 < len(levels):
            (rows, columns), coarser = np.nonzero(known == 0), levels[k + 1].values
            values[rows, columns] = coarser[
                np.minimum(rows >> 1, len(coarser) - 1), np.minimum(columns >> 1, coarser.shape[1] - 1)
            ]
    return levels


def usable_patches(known: np.ndarray) -> np.ndarray:
    """Flags for the patches that may be donors."""
    if min(known.shape) < PATCH:
        return np.zeros((0, 0), bool)
    missing = 1 - patch_sums(known) / PATCH**2
    usable = missing <= _MOST_MISSING
    if np.count_nonzero(missing == 0) >= _CLEAN_FRACTION * np.count_nonzero(usable):
        return missing == 0
    return missing <= np.quantile(missing[usable], _CLEAN_FRACTION)


def patch_sums(plane: np.ndarray) -> np.ndarray:
    """The sum over each 8×8 patch that fits in `plane`. For a boolean plane, whether any flag is set."""
    for step in (1, 2, 4):
        plane = plane[:-step] + plane[step:]
        plane = plane[:, :-step] + plane[:, step:]
    return plane


def cell_sums(values: np.ndarray) -> np.ndarray:
    """The sums over 2×2 cells, without an odd last row or column. For a boolean array, whether any flag is set."""
    rows = values[:-1:2] + values[1::2]
    return rows[:, :-1:2] + rows[:, 1::2]


def _roughness(pixels: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The mean absolute slope of the channels' sum near each known pixel."""
    grey, channels = pixels[..., 0].copy(), pixels.shape[2]
    for channel in range(1, channels):
        grey += pixels[..., channel]
    valid = known[:-1, :-1] & known[1:, :-1] & known[:-1, 1:]
    slopes = (np.abs(grey[1:, :-1] - grey[:-1, :-1]) + np.abs(grey[:-1, 1:] - grey[:-1, :-1])) * valid
    total, count = (patch_sums(np.pad(each, PATCH // 2)) for each in (slopes, valid.view(np.uint8)))
    return total * known * np.float32(_ROUGHNESS_WEIGHT / 2 / channels**0.5) / np.maximum(count, 1)
