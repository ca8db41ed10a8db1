"""Deciding whether a blur acted on a picture's stored values, or on the linear RGB that its sRGB values encode."""

from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.estimate.blur.noise import clipped
from tvstudio.filters.deconvolution import Deconvolution
from tvstudio.jit.compiled import mapped
from tvstudio.model.data import L2
from tvstudio.model.priors import lengths
from tvstudio.model.problem import Problem
from tvstudio.operators.base import dot, total
from tvstudio.operators.blur import Blur
from tvstudio.operators.gradient import Gradient
from tvstudio.solvers.driver import iterated

_KNEE, _TOE, _LIFT, _POWER = 0.04045, 12.92, 0.055, 2.4  # The constants of the sRGB curve.
_SIDE, _STRIDE, _SQUARES = 128, 90, 12  # The side, the spacing and the number of the squares that are examined.
WIDEST_TOLD = 40  #: A PSF this wide leaves too little of a square, so the picture must be reduced.
_RIM = 14  # The width of a square's rim, in pixels, which is disturbed by what lies beyond the square.
# Factors on the Wiener filter's regularisation: to denoise the picture, and to find the frequencies that the blur
# emptied.
_CLEAN, _EMPTY = 0.3, 0.08
_LEAST_SLOPE = 0.2  # A floor on the sRGB curve's slope. Dividing by less would let the noise of the shadows decide.
_DOUBTFUL_FRACTION = 0.3  # Within a factor of 2 of this fraction of harmonics, pictures of both kinds occur.
_FRACTION_FROM_NOISE = 2.6  # Heavy noise raises that fraction for either kind, by up to this times the root of its σ.
# The iterations and the weight of the deciding TV solves. The weight is this times slope / σ².
_ITERATIONS, _WEIGHT = 10, 0.7
# TV in linear RGB smooths the shadows more, which costs it up to this fraction of its energy even where it is right.
# The fraction of harmonics decides how much of that is forgiven.
_HANDICAP = 0.08


class Srgb(NamedTuple):
    """The sRGB curve, which converts between stored values in task units and linear RGB.

    True black lies `black` below the value 0, and white lies `white` above true black. Linear RGB is scaled by `gain`,
    so that noise keeps about its size. The curve is continued beyond both ends.
    """

    black: float = 0
    white: float = 1
    gain: float = 1

    def to_linear_rgb(self, pixels: np.ndarray) -> np.ndarray:
        """Decode stored values to linear RGB."""
        stored = (pixels + np.float32(self.black)) / np.float32(self.white)
        curved = ((np.maximum(stored, _KNEE) + _LIFT) / (1 + _LIFT)) ** _POWER
        return (curved + np.minimum(stored - _KNEE, 0) / _TOE) * np.float32(self.gain * self.white)

    def to_stored(self, linear_rgb: np.ndarray) -> np.ndarray:
        """Encode linear RGB as stored values. Negative values, which are only ever ringing, become black."""
        linear_rgb = np.maximum(linear_rgb / np.float32(self.gain * self.white), 0)
        curved = (1 + _LIFT) * np.maximum(linear_rgb, _KNEE / _TOE) ** (1 / _POWER) - _LIFT
        stored = curved + np.minimum(linear_rgb - _KNEE / _TOE, 0) * _TOE
        return stored * np.float32(self.white) - np.float32(self.black)

    def fitted_to(self, crops: list[np.ndarray]) -> "Srgb":
        """This curve with the gain at which its root-mean-square slope over the pixels of `crops` is 1."""
        values, step = np.concatenate([crop[::4, ::4].ravel() for crop in crops]), 0.01 * self.white
        slopes = (self.to_linear_rgb(values + np.float32(step)) - self.to_linear_rgb(values)) / step
        return self._replace(gain=self.gain / float(np.sqrt(np.mean(slopes**2))))


def most_contrasted(crops: list[np.ndarray]) -> np.ndarray | None:
    """An (N, side, side) array of single-channel squares with strong edges and no clipping.

    None if the crops are too small.
    """
    squares = [
        square
        for crop in crops
        if min(crop.shape[:2]) >= _SIDE
        for top in np.linspace(0, crop.shape[0] - _SIDE, crop.shape[0] // _STRIDE, dtype=int)
        for left in np.linspace(0, crop.shape[1] - _SIDE, crop.shape[1] // _STRIDE, dtype=int)
        for square in np.moveaxis(crop[top : top + _SIDE, left : left + _SIDE], 2, 0)
    ]
    squares.sort(key=_contrast, reverse=True)
    return np.array(squares[:_SQUARES]) if squares else None


def blurred_in_linear_rgb(squares: np.ndarray, srgb: Srgb, psf: np.ndarray, sigma: float, slope: float) -> bool:
    """Whether the blur acted on linear RGB. The `squares` have the noise `sigma`, and the scene the gradient `slope`.

    A blur empties some frequencies. A curve applied afterwards fills them again, with harmonics of the strong edges,
    and these can be predicted. The fraction of them that is present is about 0 if the stored values were blurred, and
    up to 1 if linear RGB was; a wrong PSF lowers it. Where it lies between, a quick TV solve under each hypothesis
    decides.
    """
    linear, inner = Deconvolution(psf, (_SIDE, _SIDE)), np.s_[:, _RIM:-_RIM, _RIM:-_RIM]
    smoothness = (sigma / slope) ** 2
    clean = squares - linear.unexplained(squares, _CLEAN * smoothness)
    level, step = scipy.ndimage.uniform_filter(clean, (1, 7, 7)), np.float32(0.02 * srgb.white)
    rise = np.maximum((srgb.to_linear_rgb(level + step) - srgb.to_linear_rgb(level - step)) / (2 * step), _LEAST_SLOPE)
    observed, stored, linear_rgb = (
        linear.unexplained(each, _EMPTY * smoothness)[inner] for each in (squares, clean, srgb.to_linear_rgb(clean))
    )
    harmonics = stored - linear_rgb / rise[inner]
    fraction = dot(observed, harmonics) / (dot(harmonics, harmonics) or 1)
    doubtful = max(_DOUBTFUL_FRACTION, _FRACTION_FROM_NOISE * (sigma / srgb.white) ** 0.5)
    if not doubtful / 2 < fraction < 2 * doubtful:
        return fraction > doubtful
    weight = _WEIGHT * slope / sigma**2
    as_stored, in_linear_rgb = mapped(lambda curve: _energy(squares[::4], curve, psf, weight), [None, srgb])
    return in_linear_rgb < (1 + _HANDICAP * min(fraction / (1.5 * doubtful), 1)) * as_stored


def _energy(squares: np.ndarray, srgb: Srgb | None, psf: np.ndarray, weight: float) -> float:
    """The energy of a quick TV deconvolution, done in linear RGB if `srgb` is given.

    It is evaluated on stored values either way.
    """
    linear, inner, energy = Deconvolution(psf, (_SIDE, _SIDE)), np.s_[:, _RIM:-_RIM, _RIM:-_RIM], 0.0
    for square in squares:
        problem = Problem(srgb.to_linear_rgb(square) if srgb else square, L2(weight), blur=Blur(psf, "unknown"))
        sharp = iterated(problem, _ITERATIONS)[None]
        reblurred = linear.blurred(problem.scene(sharp))
        sharp, reblurred = (srgb.to_stored(each)[inner] if srgb else each[inner] for each in (sharp, reblurred))
        residual = reblurred - square[None][inner]
        energy += weight / 2 * dot(residual, residual) + total(lengths(Gradient().forward(sharp)))
    return energy


def _contrast(square: np.ndarray) -> float:
    coarse = square[_RIM:-_RIM:4, _RIM:-_RIM:4]
    return float((np.mean(np.diff(coarse) ** 2) + np.mean(np.diff(coarse.T) ** 2)) * np.mean(~clipped(coarse)) ** 8)
