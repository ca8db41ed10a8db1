"""Measuring the noise in an area that the user has marked as featureless."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvstudio.estimate.noise.model import NoiseModel, halved_planes, split
from tvstudio.estimate.noise.spectrum import RING, ring_means
from tvstudio.operators.block_dct import SIDE, block_transform

LEAST_SIDE = 2 * SIDE
_MOST_BLOCKS = 60  # The most blocks that are measured along one side.


def with_plain_area(noise: NoiseModel, pixels: np.ndarray, corner: tuple[int, int]) -> NoiseModel:
    """`noise` with the spectra of the (H, W, C) `pixels` at `corner`.

    Its dependence on brightness and position stays.
    """
    planes = _without_shading(split(pixels))
    full, half = _spectra(planes), _spectra(halved_planes(planes))
    here = float(noise.factors(split(pixels)[0].mean() + np.zeros(planes.shape[1:]), corner).mean())
    return replace(noise, spectra=full / here, half_spectra=half / here, error=0)


def _without_shading(planes: np.ndarray) -> np.ndarray:
    """`planes` less the best-fitting quadratic surface, since no sky or wall is quite even."""
    y, x = (np.linspace(-1, 1, size) for size in planes.shape[1:])
    down, across = (np.linalg.qr(np.vander(each, 3))[0] for each in (y, x))
    return (planes - down @ (down.T @ planes @ across) @ across.T).astype(np.float32)


def _spectra(planes: np.ndarray) -> np.ndarray:
    """The 8×8 cosine spectrum of each plane, averaged over each ring.

    The stride is odd, so that JPEG's grid has no effect.
    """
    down, across = (size // _MOST_BLOCKS | 1 for size in planes.shape[1:])
    blocks = sliding_window_view(planes, (SIDE, SIDE), axis=(1, 2))[:, ::down, ::across]
    return ring_means((block_transform(blocks) ** 2).mean(axis=(1, 2)))[:, RING].astype(float)
