"""Whether a blur acted on a picture's stored values, or on the light that sRGB values stand for."""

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

_KNEE, _TOE, _LIFT, _POWER = 0.04045, 12.92, 0.055, 2.4  # The sRGB curve.
_SIDE, _STRIDE, _SQUARES = 128, 90, 12  # Of the squares that are examined.
WIDEST_TOLD = 40  #: A PSF this wide leaves too little of a square, so the picture must be reduced.
_RIM = 14  # Pixels of a square that what lies beyond it disturbs.
# Times the Wiener filter's smoothness: for the picture without its noise, and to tell the frequencies that are empty.
_CLEAN, _EMPTY = 0.3, 0.08
_LEAST_SLOPE = 0.2  # Of the curve. Dividing by less would let the noise of the shadows decide.
_DOUBTFUL_SHARE = 0.3  # Within a factor of 2 of this, pictures of both kinds occur.
_SHARE_OF_NOISE = 2.6  # Heavy noise raises the share of either kind, by up to this times the root of its σ.
_ITERATIONS, _WEIGHT = 10, 0.7  # Of those solves. The weight is this times slope / σ².
# TV in light smooths the shadows more, which costs it up to this share of its energy even where it is right. The
# harmonics' share decides how much of that is forgiven.
_HANDICAP = 0.08


class Srgb(NamedTuple):
    """The curve between stored values and light, in units where 0 is `black` below them and white `white` above that.

    Light is scaled by `gain`, so that noise keeps about its size. The curve goes on beyond both ends.
    """

    black: float = 0
    white: float = 1
    gain: float = 1

    def to_light(self, pixels: np.ndarray) -> np.ndarray:
        stored = (pixels + np.float32(self.black)) / np.float32(self.white)
        curved = ((np.maximum(stored, _KNEE) + _LIFT) / (1 + _LIFT)) ** _POWER
        return (curved + np.minimum(stored - _KNEE, 0) / _TOE) * np.float32(self.gain * self.white)

    def to_stored(self, light: np.ndarray) -> np.ndarray:
        """Negative light, which is only ever ringing, becomes black."""
        light = np.maximum(light / np.float32(self.gain * self.white), 0)
        curved = (1 + _LIFT) * np.maximum(light, _KNEE / _TOE) ** (1 / _POWER) - _LIFT
        stored = curved + np.minimum(light - _KNEE / _TOE, 0) * _TOE
        return stored * np.float32(self.white) - np.float32(self.black)

    def fitted_to(self, crops: list[np.ndarray]) -> "Srgb":
        """With the gain at which the curve's root-mean-square slope over these pixels is 1."""
        values, step = np.concatenate([crop[::4, ::4].ravel() for crop in crops]), 0.01 * self.white
        slopes = (self.to_light(values + np.float32(step)) - self.to_light(values)) / step
        return self._replace(gain=self.gain / float(np.sqrt(np.mean(slopes**2))))


def most_contrasted(crops: list[np.ndarray]) -> np.ndarray | None:
    """Some squares, (N, side, side), of single channels with strong edges and no clipping. None if none fits."""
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


def blurred_in_light(squares: np.ndarray, srgb: Srgb, psf: np.ndarray, sigma: float, slope: float) -> bool:
    """Whether the blur acted on light. The `squares` have the noise `sigma`, and the scene the gradient `slope`.

    A blur empties some frequencies. A curve applied afterwards fills them again, with harmonics of the strong edges,
    and these can be predicted. The share of them that is there is about 0 if the stored values were blurred, and up
    to 1 if light was; a wrong PSF lowers it. Where it lies between, a quick TV solve in each kind of light decides.
    """
    linear, inner = Deconvolution(psf, (_SIDE, _SIDE)), np.s_[:, _RIM:-_RIM, _RIM:-_RIM]
    smoothness = (sigma / slope) ** 2
    clean = squares - linear.unexplained(squares, _CLEAN * smoothness)
    level, step = scipy.ndimage.uniform_filter(clean, (1, 7, 7)), np.float32(0.02 * srgb.white)
    rise = np.maximum((srgb.to_light(level + step) - srgb.to_light(level - step)) / (2 * step), _LEAST_SLOPE)
    seen, stored, light = (
        linear.unexplained(each, _EMPTY * smoothness)[inner] for each in (squares, clean, srgb.to_light(clean))
    )
    harmonics = stored - light / rise[inner]
    share = dot(seen, harmonics) / (dot(harmonics, harmonics) or 1)
    doubtful = max(_DOUBTFUL_SHARE, _SHARE_OF_NOISE * (sigma / srgb.white) ** 0.5)
    if not doubtful / 2 < share < 2 * doubtful:
        return share > doubtful
    weight = _WEIGHT * slope / sigma**2
    as_stored, in_light = mapped(lambda curve: _energy(squares[::4], curve, psf, weight), [None, srgb])
    return in_light < (1 + _HANDICAP * min(share / (1.5 * doubtful), 1)) * as_stored


def _energy(squares: np.ndarray, srgb: Srgb | None, psf: np.ndarray, weight: float) -> float:
    """Of a quick TV result, in light if there is a curve. It is summed over stored values either way."""
    linear, inner, energy = Deconvolution(psf, (_SIDE, _SIDE)), np.s_[:, _RIM:-_RIM, _RIM:-_RIM], 0.0
    for square in squares:
        problem = Problem(srgb.to_light(square) if srgb else square, L2(weight), blur=Blur(psf, "unknown"))
        sharp = iterated(problem, _ITERATIONS)[None]
        again = linear.blurred(problem.scene(sharp))
        sharp, again = (srgb.to_stored(each)[inner] if srgb else each[inner] for each in (sharp, again))
        residual = again - square[None][inner]
        energy += weight / 2 * dot(residual, residual) + total(lengths(Gradient().forward(sharp)))
    return energy


def _contrast(square: np.ndarray) -> float:
    coarse = square[_RIM:-_RIM:4, _RIM:-_RIM:4]
    return float((np.mean(np.diff(coarse) ** 2) + np.mean(np.diff(coarse.T) ** 2)) * np.mean(~clipped(coarse)) ** 8)
