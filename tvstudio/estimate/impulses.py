"""Finding impulse noise."""

import numpy as np


def extremes(pixels: np.ndarray) -> np.ndarray:
    """The salt-and-pepper samples of an (H, W, C) picture whose values run from 0 to 1."""
    return (pixels <= 0) | (pixels >= 1)
