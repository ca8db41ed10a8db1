"""Estimating a blur from the blurred picture alone."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from tvstudio import psf
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint


def edge_width(grey: np.ndarray, show: Callable[[np.ndarray], None] | None = None) -> float:
    """The σ of a Gaussian blur, from how much further blurring flattens the steepest edges."""
    checkpoint()
    steep = [np.quantile(ndimage.gaussian_gradient_magnitude(grey, sigma), 0.999) for sigma in (1, 3)]
    if steep[1] < 1e-6:
        raise InputError("The picture has no edges to read a blur from. Choose a region with detail.")
    ratio = max((steep[0] / steep[1]) ** 2, 1.05)
    sigma = float(np.sqrt(max((9 - ratio) / (ratio - 1), 0.04)))
    if show:
        show(psf.gaussian(sigma))
    return sigma
