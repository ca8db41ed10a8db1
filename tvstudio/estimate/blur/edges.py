"""One scale of blind deconvolution: a picture of few, sharp edges, and the PSF that blurs it into the real one."""

from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.estimate.blur.resizing import shrunk
from tvstudio.filters.deconvolution import bridged
from tvstudio.interrupts import checkpoint
from tvstudio.operators.blur import transfer
from tvstudio.operators.fourier import fast_grid, from_spectrum, to_spectrum
from tvstudio.operators.gradient import Gradient

_GRADIENT = Gradient(periodic=True)
_PARTLY = 0.2  # A pixel of the reduced picture is clipped if this fraction of it is.
# If less than this fraction of the area is clear of clipping, it holds too few edges, so clipped ones are used too.
_LEAST_USABLE = 0.15
_FAINT = 0.02  # An edge below this step says nothing of the blur.
# The weights of the PSF's ridge and smoothness penalties, as fractions of the edges' energy.
_RIDGE, _SMOOTHNESS = 0.03, 0.05


class Grey(NamedTuple):
    """An (H, W) float32 picture whose range is about 1, with the σ of its noise."""

    values: np.ndarray
    noise: float
    clipped: np.ndarray | None = None  #: Where some channel is over-exposed, if any is.

    def shrunk(self, scale: float) -> "Grey":
        clipped = None if self.clipped is None else shrunk(self.clipped.astype(np.float32), scale) > _PARTLY
        return Grey(shrunk(self.values, scale), self.noise * scale, clipped)

    def usable(self, reach: int) -> np.ndarray:
        """The pixels that a PSF of width `reach` keeps clear of clipped highlights, which no blur explains."""
        if self.clipped is not None:
            for width in (reach // 2 + 3, 3):
                if (away := ~scipy.ndimage.maximum_filter(self.clipped, width)).mean() > _LEAST_USABLE:
                    return away
        return np.ones(self.values.shape, bool)


class Edges:
    """Alternating estimation of a sharp picture (`sharpen`) and of its PSF (`refit`).

    The picture lies on a periodic grid, with `padding` beyond the frame that is filled with the best guess so far.
    """

    def __init__(self, picture: Grey, padding: tuple[int, ...]) -> None:
        self._picture, self.grey = picture, (grey := picture.values)
        self.grid = fast_grid(n + more + 4 for n, more in zip(grey.shape, padding, strict=True))
        self._frame = np.s_[:, : grey.shape[0], : grey.shape[1]]
        self._eigenvalues = _GRADIENT.eigenvalues(self.grid).astype(np.float32)
        self._blurred = bridged(grey[None], self.grid)
        self._slopes = np.zeros((2, 1, *self.grid), np.float32)

    def sharpen(self, psf: np.ndarray, edge_cost: float) -> np.ndarray:
        """Minimise `‖k ∗ u − f‖² + edge_cost · (the number of edge pixels)`, and return each pixel's term within the
        frame.

        This L0 problem is solved by half-quadratic splitting: the gradient is hard-thresholded, and the picture is
        coupled to that gradient ever more strongly.
        """
        gains = transfer(psf.astype(np.float32), self.grid)
        pull, power = gains.conj() * to_spectrum(self._blurred), np.abs(gains) ** 2
        slopes, coupling = _GRADIENT.forward(self._blurred), 2 * edge_cost
        while coupling < 5:
            checkpoint()
            slopes *= _squares(slopes) > edge_cost / coupling
            spectrum = to_spectrum(_GRADIENT.adjoint(slopes))
            spectrum *= coupling
            spectrum += pull
            spectrum *= 1 / (power + coupling * self._eigenvalues)
            slopes, coupling = _GRADIENT.forward(self._inverse(spectrum)), 2.5 * coupling
        self._slopes, self._blurred = slopes, self._inverse(spectrum * gains)
        misfit = (self._blurred[self._frame] - self.grey) ** 2
        self._blurred[self._frame] = self.grey
        return (misfit + np.minimum(coupling * _squares(slopes)[self._frame], edge_cost))[0]

    def refit(self, psf: np.ndarray, sparsity: float, penalty: float = 1) -> np.ndarray:
        """The non-negative PSF, of the shape of `psf`, that best blurs the last sharp edges into the observed ones.

        `penalty` scales the ridge and smoothness penalties on the PSF.
        """
        half = np.array(psf.shape) // 2
        usable = np.zeros((1, *self.grid), bool)
        usable[:, half[0] : self.grey.shape[0] - half[0] - 1, half[1] : self.grey.shape[1] - half[1] - 1] = True
        usable[self._frame] &= self._picture.usable(max(psf.shape))
        sharp = to_spectrum(self._slopes * (usable & (_squares(self._slopes) > _FAINT**2)))
        observed = to_spectrum(_GRADIENT.forward(self._blurred))
        gram = self._lags((np.abs(sharp) ** 2).sum(axis=0), 2 * half)
        match = self._lags((sharp.conj() * observed).sum(axis=0), half)
        if match.max() <= 0:
            return psf
        fitted = _least_squares(gram / gram.max(), match / gram.max(), psf.astype(np.float32), sparsity, penalty)
        return fitted / fitted.sum() if fitted.any() else psf

    def _inverse(self, spectrum: np.ndarray) -> np.ndarray:
        return from_spectrum(spectrum, self.grid[1])

    def _lags(self, spectrum: np.ndarray, half: np.ndarray) -> np.ndarray:
        rows, columns = (np.arange(-reach, reach + 1) % n for reach, n in zip(half, self.grid, strict=True))
        return self._inverse(spectrum)[0][np.ix_(rows, columns)]


def _squares(slopes: np.ndarray) -> np.ndarray:
    return np.einsum("dchw,dchw->chw", slopes, slopes)


def _least_squares(gram: np.ndarray, match: np.ndarray, psf: np.ndarray, sparsity: float, penalty: float) -> np.ndarray:
    """Fit the PSF by accelerated projected gradient on the normal equations.

    The sparsity penalty is higher far from the current `psf`.
    """
    grid = fast_grid(gram.shape)
    curvature = transfer(gram, grid).real + penalty * (
        _RIDGE + _SMOOTHNESS * _GRADIENT.eigenvalues(grid).astype(np.float32)
    )
    match = match - sparsity * match.max() / (1 + 20 * scipy.ndimage.uniform_filter(psf, 3) / psf.max())
    inside, ahead, step = np.s_[: psf.shape[0], : psf.shape[1]], np.zeros(grid, np.float32), 1 / curvature.max()
    ahead[inside] = psf
    for k in range(15):
        slope = from_spectrum(to_spectrum(ahead) * curvature, grid[1])[inside] - match
        psf, last = np.maximum(ahead[inside] - step * slope, 0), psf
        ahead[inside] = psf + k / (k + 3) * (psf - last)
    return psf
