"""Rings of like frequency among the cosine coefficients of an 8×8 block, in which noise is described."""

import numpy as np

from tvstudio.operators.block_dct import SIDE

RADIUS = np.hypot(*np.indices((SIDE, SIDE))).ravel()  #: The distance of each of the 64 frequencies from zero.
#: For each frequency, its ring: 0 is the mean, 1 the lowest frequencies and 7 the far corner.
RING = np.digitize(RADIUS, [0.5, 1.5, 2.5, 3.7, 5.1, 6.5, 8])
RING_SIZES = np.bincount(RING)
RINGS = len(RING_SIZES)

_RING_MEANS = (np.eye(RINGS)[RING] / RING_SIZES).astype(np.float32)


def ring_means(spectra: np.ndarray) -> np.ndarray:
    """Average (..., 64) `spectra` over each ring, which gives (..., 8)."""
    return (spectra.reshape(-1, SIDE * SIDE) @ _RING_MEANS).reshape(*spectra.shape[:-1], RINGS)
