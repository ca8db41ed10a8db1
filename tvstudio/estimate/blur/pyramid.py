"""A free-form PSF, grown from a point by blind deconvolution from coarse to fine."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from tvstudio.estimate.blur.edges import Edges, Grey
from tvstudio.estimate.blur.resizing import rescaled

Show = Callable[[np.ndarray], None]

LARGEST = 61  #: The longest side of a PSF that is grown from a point.
_RATIO = 2**0.5  # The ratio of sizes between one scale and the next.
REDUCTION = _RATIO**3  #: A wider blur is sought in a picture reduced by this factor.
# The cost of an edge pixel falls from the first to the last, so that ever fainter edges take part.
_FIRST_EDGE_COST, _LAST_EDGE_COST = 6e-3, 2e-3
_NOISE_EDGE_COST = 8  # The least cost of an edge pixel, in units of σ². Below this, noise would pass for edges.
# The rounds at each scale. A PSF that is only enlarged has little left to find, and gets fewer.
_ROUNDS, _WIDE_ROUNDS = 7, 3
_WIDE_SPARSITY = 0.035  # The sparsity penalty on a wide PSF. With less, haze gathers beside a long path.
# The settings of the last refinement, which did best on half of Levin's photographs.
_FINE_EDGE_COST, _FINE_SPARSITY, _FINE_PENALTY, _FINE_ROUNDS = 1.5e-4, 0.015, 0.3, 5
# The σ of the Gaussian that is deconvolved from the PSF, and the iterations that do so.
_SOFTNESS, _THINNING_ROUNDS = 0.45, 15
_HAZE = 0.005  # Values below this fraction of the PSF's peak are set to zero.


def free_form(grey: Grey, levels: int, sparsity: float, show: Show) -> np.ndarray:
    """Estimate a free-form PSF, starting from a point at the scale `levels` steps below full size."""
    point = scipy.ndimage.gaussian_filter(np.pad([[1.0]], 3), 0.5)
    return _grown(grey, point, levels, sparsity, _FIRST_EDGE_COST, _ROUNDS, LARGEST, show)


def regrown(grey: Grey, psf: np.ndarray, show: Show) -> np.ndarray:
    """Estimate the PSF at full size, starting from `psf`, which belongs to the picture reduced by `REDUCTION`."""
    largest = round(max(psf.shape) * REDUCTION * 1.2)
    return _grown(grey, rescaled(psf, _RATIO), 2, _WIDE_SPARSITY, _LAST_EDGE_COST, _WIDE_ROUNDS, largest, show)


def refined(grey: Grey, psf: np.ndarray, show: Show) -> np.ndarray:
    """Refine `psf` with the detail that faint edges show, and remove the softness that edges have even in a sharp
    photograph.
    """
    psf, edge_cost = np.pad(psf, 2), max(_FINE_EDGE_COST, _NOISE_EDGE_COST * grey.noise**2)
    edges, support = Edges(grey, psf.shape), scipy.ndimage.binary_dilation(psf > 0, iterations=2)
    edges.sharpen(psf, edge_cost)  # This settles the guess beyond the frame.
    for _ in range(_FINE_ROUNDS):
        edges.sharpen(psf, edge_cost)
        fitted = edges.refit(psf, _FINE_SPARSITY, _FINE_PENALTY) * support  # Outside the support there is only haze.
        show(psf := fitted / fitted.sum() if fitted.any() else psf)
    thin = psf.copy()
    for _ in range(_THINNING_ROUNDS):  # Richardson–Lucy deconvolution of the PSF itself.
        thin *= _softened(psf / (_softened(thin) + 1e-12))
    return _centred(thin * (thin > _HAZE * thin.max()), 0, (min(grey.values.shape) - 1) // 2)


def _grown(
    grey: Grey, psf: np.ndarray, levels: int, sparsity: float, edge_cost: float, rounds: int,
    largest: int, show: Show,
) -> np.ndarray:  # fmt: skip
    """Alternate between estimating edges and the PSF at each scale, from `levels` steps down to full size."""
    most = min(largest, min(grey.values.shape) // 3) // 2
    for level in range(levels, -1, -1):
        scale = _RATIO**-level
        reach = max(3, math.ceil(most * scale))
        psf = _centred(psf * (psf > 0.02 * psf.max()), 2, reach)
        edges = Edges(grey.shrunk(scale), psf.shape)
        for _ in range(rounds):
            edges.sharpen(psf, max(edge_cost, _NOISE_EDGE_COST * (grey.noise * scale) ** 2))
            psf, edge_cost = (
                _centred(_pruned(edges.refit(psf, sparsity)), 2, reach),
                max(edge_cost / 1.1, _LAST_EDGE_COST),
            )
            show(psf)
        psf = rescaled(psf, _RATIO) if level else psf
    return _centred(psf, 0, most)


def cost(grey: Grey, psf: np.ndarray) -> np.ndarray:
    """Each pixel's energy in the edge model under `psf`. It exposes a false PSF, but slightly favours no blur."""
    edges, edge_cost = Edges(grey, (LARGEST, LARGEST)), max(_LAST_EDGE_COST, _NOISE_EDGE_COST * grey.noise**2)
    edges.sharpen(psf, edge_cost)  # This settles the guess beyond the frame.
    return edges.sharpen(psf, edge_cost)


def main_body(psf: np.ndarray) -> np.ndarray:
    """The heaviest connected part of `psf`; or `psf` itself, if it has only one part."""
    parts, count = scipy.ndimage.label(scipy.ndimage.maximum_filter(psf > 0.035 * psf.max(), 3))
    if count < 2:
        return psf
    return _centred(psf * (parts == 1 + np.bincount(parts.ravel(), psf.ravel())[1:].argmax()), 0, LARGEST // 2)


def _softened(psf: np.ndarray) -> np.ndarray:
    return scipy.ndimage.gaussian_filter(psf, _SOFTNESS, mode="constant")


def _pruned(psf: np.ndarray) -> np.ndarray:
    """`psf` without its faint haze, and without islands that hold little of the flux."""
    islands, count = scipy.ndimage.label(psf > 0.035 * psf.max(), np.ones((3, 3)))
    flux = np.bincount(islands.ravel(), psf.ravel(), count + 1)
    flux[0] = -1
    return psf * scipy.ndimage.binary_dilation((flux >= min(0.03, flux.max()))[islands])


def _centred(psf: np.ndarray, padding: int, most: int) -> np.ndarray:
    """`psf` cropped about its centre of mass and normalised, with a rim of `padding`, but reaching at most `most`
    pixels.
    """
    centre = np.rint(scipy.ndimage.center_of_mass(psf)).astype(int)
    halves = [
        min(most, int(np.abs(at - middle).max()) + padding) for at, middle in zip(psf.nonzero(), centre, strict=True)
    ]
    cut = np.pad(psf, most)[tuple(np.s_[c + most - h : c + most + h + 1] for c, h in zip(centre, halves, strict=True))]
    return cut / cut.sum() if cut.any() else np.ones((1, 1))
