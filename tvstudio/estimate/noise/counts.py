"""Signs that noise is not that of photon counts, although its variance rises with the level. Crops are (H, W, C)."""

import numpy as np

_SHARED = 0.25  # The correlation of the signs of two channels' noise, from which they count as one.
_LEAST_SKEWNESS = -0.5  # Counts have a positive skewness. A few per cent of black specks give −2 or less.


def channels_share_noise(crops: list[np.ndarray]) -> bool:
    """Whether the channels' noise is correlated.

    It is after a camera's processing, whereas each channel of a detector counts its own photons.
    """
    if crops[0].shape[2] != 3 or min(crops[0].shape[:2]) < 4:
        return False
    signs = [np.sign(np.diff(np.diff(crop[..., :2], 3, axis=0), 3, axis=1)) for crop in crops]
    return bool(np.mean([np.mean(each[..., 0] * each[..., 1]) for each in signs]) > _SHARED)


def strays_downwards(crops: list[np.ndarray]) -> bool:
    """Whether samples lie far below their neighbours more often than above, as black specks do in bright areas."""
    parts = []
    for crop in crops:
        here, around = crop[1:-1, 1:-1], crop[:-2, 1:-1] + crop[2:, 1:-1] + crop[1:-1, :-2] + crop[1:-1, 2:]
        parts.append((here - around / 4)[here < 1])  # The curve, too, takes white samples to be clipped.
    strays = np.concatenate(parts).astype(np.float64)
    return bool(strays.size and np.mean(strays**3) < _LEAST_SKEWNESS * np.mean(strays**2) ** 1.5)
