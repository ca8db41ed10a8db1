"""Telling impulse noise (specks) from Gaussian noise.

A blur leaves no detail of one pixel, so all such detail is noise.

Pictures are (H, W, C), with values from 0 to 1.
"""

import numpy as np
import scipy

_BLOCK = 8
_LEAST_SPECK = 0.05  # The least contrast of a speck, as a fraction of the range.
# Under Gaussian noise, this many lower quartiles of the distance to a neighbour are about 5 σ.
_SPECK_IN_QUARTILES = 25
# From this fraction of specks on, the ringing that they cause under `L2` is worse than the cost of using `L1`.
_SPECKLED = 0.001


def has_specks(crops: list[np.ndarray], missing: list[np.ndarray], step: float) -> bool:
    """Whether some samples are unlike all their neighbours but one. Values are rounded to `step`."""
    specks = samples = 0
    for crop, unknown in zip(crops, missing, strict=True):
        height, width = ((size - 2) // _BLOCK * _BLOCK for size in crop.shape[:2])
        if min(height, width) <= 0:
            continue
        here = crop[1 : height + 1, 1 : width + 1]
        nearest, second = np.full_like(here, np.inf), np.full_like(here, np.inf)
        for top, left in set(np.ndindex(3, 3)) - {(1, 1)}:
            distance = np.abs(crop[top : top + height, left : left + width] - here)
            np.minimum(second, np.maximum(nearest, distance), out=second)
            np.minimum(nearest, distance, out=nearest)
        inner = np.s_[1 : height + 1, 1 : width + 1]
        blocks, known = _blocks(second), ~_blocks(unknown[inner]).any(axis=1, keepdims=True)
        quartiles = np.maximum(np.sort(blocks, axis=1)[:, _BLOCK**2 // 4, None], step / 3)
        is_speck = known & (blocks > np.maximum(_SPECK_IN_QUARTILES * quartiles, _LEAST_SPECK))
        if is_speck.any():  # On the steep flank of a bright source, neighbours differ too.
            is_speck &= blocks > _blocks(scipy.ndimage.morphological_gradient(crop, (5, 5, 1))[inner]) / 2
        specks += int(np.count_nonzero(is_speck))
        samples += int(np.count_nonzero(known)) * _BLOCK**2
    return specks > max(_SPECKLED * samples, 3)


def _blocks(values: np.ndarray) -> np.ndarray:
    """Rearrange an (H, W, C) array so that each 8×8 square of each channel is one row."""
    height, width, channels = values.shape
    squares = values.reshape(height // _BLOCK, _BLOCK, width // _BLOCK, _BLOCK, channels)
    return squares.transpose(0, 2, 4, 1, 3).reshape(-1, _BLOCK**2)
