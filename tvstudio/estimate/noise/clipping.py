"""Undoing the bias of noise that was cut off at black or white, which greys the shadows and the highlights."""

import math
from typing import NamedTuple, Self

import numpy as np

from tvstudio.estimate.noise.model import NoiseModel
from tvstudio.operators.curve import interpolated

_PILE = 0.002  # The fraction of samples at an end of the range that shows a cut.


class Clipping(NamedTuple):
    """At which ends of the range a picture's noise was clipped."""

    sigma: float = 0  #: The σ of the noise before it was clipped.
    low: bool = False
    high: bool = False

    @classmethod
    def of(cls, pixels: np.ndarray, noise: NoiseModel) -> Self:
        """Detect clipping in `pixels`.

        Only plain white noise qualifies: photon noise reaches zero without clipping, and later processing hides it.
        """
        if noise.coarseness > 1.1 or noise.unevenness > 1.8 or noise.variances.max() > 1.5 * noise.variances.min():
            return cls()
        values = pixels[..., noise.channels]
        low, high = (bool(max(_PILE * values.size, 8) < np.count_nonzero(at)) for at in (values <= 0, values >= 1))
        return cls(float(noise.variances.mean() * np.quantile(noise.gains, 0.7)) ** 0.5, low, high)

    def undone(self, pixels: np.ndarray) -> np.ndarray:
        """Denoised `pixels`, moved to the values whose clipped noise has that mean."""
        if not self.sigma or not (self.low or self.high):
            return pixels
        reach = np.linspace(0, min(4 * self.sigma, 0.5), 32)
        true = np.concatenate([reach, 1 - reach[::-1]])
        observed = true + self.low * self._excess(true) - self.high * self._excess(1 - true)
        # Darker than the mean of clipped black is black, and values beyond the range stay as they are.
        knots = np.concatenate([[min(0, observed[0]) - 1e-6], observed, [max(1, observed[-1]) + 1e-6]])
        moved = interpolated(pixels, knots, np.pad(true - observed, 1))
        return np.add(moved, pixels, out=moved)

    def _excess(self, distance: np.ndarray) -> np.ndarray:
        """The mean of what clipping removes from a noisy value at this `distance` from the end of the range."""
        z = distance / self.sigma
        beyond = np.array([math.erfc(each / 2**0.5) / 2 for each in z])
        return self.sigma * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5 - distance * beyond
