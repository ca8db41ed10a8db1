"""The statistics of a texture, and random pictures that share them. Pictures are (H, W, C), from 0 to 1."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import mapped
from tvstudio.model.priors import lengths
from tvstudio.operators.base import total
from tvstudio.operators.gradient import Gradient

_SAMPLES = 1 << 17  # The most pixels that are sampled, which leaves some hundreds for each quantile.
_QUANTILES = 256  # The knots of a histogram-matching curve: one for each 8-bit level.


def variation(pixels: np.ndarray) -> float:
    """The isotropic total variation of `pixels`, per pixel."""
    return total(lengths(Gradient().forward(np.moveaxis(pixels, 2, 0)))) / (pixels.shape[0] * pixels.shape[1])


@dataclass(frozen=True, eq=False)
class Texture:
    """An exemplar, with the statistics that a synthesised texture is to share."""

    exemplar: np.ndarray
    colours: np.ndarray  #: (N, C): a fair sample of the known pixels.
    variation: float

    @classmethod
    def of(cls, exemplar: np.ndarray, colours: np.ndarray) -> Self:
        return cls(exemplar, _subsample(colours), variation(exemplar))

    def white_noise(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """A picture of `shape` whose pixels are drawn independently from the exemplar's colours."""
        return self.colours[rng.integers(len(self.colours), size=shape)]

    def random_phase(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """Periodic noise with the exemplar's spectrum and histograms. The channels share their phase shifts."""
        height, width = map(min, shape, self.exemplar.shape[:2])
        top, left = (self.exemplar.shape[0] - height) // 2, (self.exemplar.shape[1] - width) // 2
        patch = self.exemplar[top : top + height, left : left + width]
        patch = (patch - patch.mean(axis=(0, 1))) * np.outer(_taper(height), _taper(width))[..., None]
        shifts = scipy.fft.rfft2(rng.standard_normal(shape, np.float32))
        shifts /= np.abs(shifts) + 1e-20

        def shifted(plane: np.ndarray) -> np.ndarray:
            return np.asarray(scipy.fft.irfft2(scipy.fft.rfft2(plane, shape) * shifts, shape))

        planes = mapped(shifted, [*np.moveaxis(patch, 2, 0)])
        return self._with_histograms(np.dstack(planes))

    def with_moments(self, pixels: np.ndarray) -> np.ndarray:
        """The nearest picture with the exemplar's mean and standard deviation, clipped to its range."""
        flat = pixels.reshape(-1, pixels.shape[2])
        centred = pixels - flat.mean(axis=0, dtype=np.float64).astype(np.float32)
        own = float(np.square(centred).sum(dtype=np.float64)) / len(flat)
        gain = (float(self.colours.var(axis=0, dtype=np.float64).sum()) / own) ** 0.5 if own > 1e-12 else 0.0
        checkpoint()
        centred *= gain
        centred += self.colours.mean(axis=0, dtype=np.float64).astype(np.float32)
        return np.clip(centred, self.colours.min(axis=0), self.colours.max(axis=0), out=centred)

    def _with_histograms(self, pixels: np.ndarray) -> np.ndarray:
        """`pixels` with the exemplar's histograms, matched along its principal colours and then channel by channel."""
        flat = pixels.reshape(-1, pixels.shape[2])
        if flat.shape[1] > 1:
            centred = (self.colours - self.colours.mean(axis=0)).astype(np.float64)
            axes = np.linalg.eigh(centred.T @ centred)[1].astype(np.float32)
            flat = _matched(flat @ axes, self.colours @ axes) @ axes.T
        return _matched(flat, self.colours).reshape(pixels.shape)


def _matched(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Map each column of `values` through the rising curve that gives it the quantiles of that column of `model`."""
    fractions = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    own, wanted = (np.quantile(_subsample(each), fractions, axis=0).T for each in (values, model))
    columns = mapped(lambda curve: np.interp(*curve), [*zip(values.T, own, wanted, strict=True)])
    return np.stack(columns, axis=1, dtype=np.float32)


def _subsample(rows: np.ndarray) -> np.ndarray:
    return rows if len(rows) <= _SAMPLES else rows[np.random.default_rng(0).integers(len(rows), size=_SAMPLES)]


def _taper(size: int) -> np.ndarray:
    """A window that fades the outer tenths, so that the picture's own borders leave no streaks."""
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(10 * inward / size, 1)).astype(np.float32)
