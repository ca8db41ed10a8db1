"""The model of a picture's noise: how its variance depends on frequency, colour, brightness and position."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.noise.spectrum import RING
from tvstudio.operators.base import cosines
from tvstudio.operators.block_dct import SIDE
from tvstudio.operators.curve import interpolated

_OPPONENT = cosines(3).astype(np.float32)  # The opponent colour basis. Its rows are the luma and two chromas.
_SHORT = 256  # Up to this side, matrices transform a picture in less time than importing SciPy's transforms takes.
# The variance is never taken to be less than that of so many photons, since a lone photon is still noise.
_FEWEST_PHOTONS = 0.5
_LOW_RINGS = 3  # Up to this ring, a frequency counts as low.


class PositionMap(NamedTuple):
    """A factor that varies over the picture: linear between the points of a grid, and constant beyond them."""

    rows: np.ndarray = np.zeros(1)
    columns: np.ndarray = np.zeros(1)
    values: np.ndarray = np.ones((1, 1))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The factor's values on the grid of these `rows` and `columns`."""
        return _between(_between(self.values.T, self.columns, columns).T, self.rows, rows)


def _between(values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    position = np.interp(wanted, known, np.arange(len(known)))
    before, fraction, values = (
        position.astype(int),
        (position % 1).astype(np.float32)[:, None],
        values.astype(np.float32),
    )
    return values[before] * (1 - fraction) + values[np.ceil(position).astype(int)] * fraction


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The noise of one channel, or of three that form a colour picture and are described as luma and chroma.

    In plane `c`, the cosine coefficient `k` of an 8×8 block has the variance

        spectra[c, k] · gain(brightness) · position(row, column)

    Brightness is that of the first plane. The last two factors together average 1 over the picture.
    """

    channels: slice
    spectra: np.ndarray  #: The variance of each of the 64 cosine coefficients in each plane.
    half_spectra: np.ndarray  #: The same for the picture at half its size, where each pixel is the mean of four.
    #: The brightnesses, in rising order, at which the gain is given.
    knots: np.ndarray = field(default_factory=lambda: np.zeros(1))
    gains: np.ndarray = field(default_factory=lambda: np.ones(1))  #: The gain at each knot.
    position: PositionMap = field(default_factory=PositionMap)
    error: float = 0  #: The expected error in the logarithm of the variance.

    @classmethod
    def white(cls, channels: slice, sigma: float) -> Self:
        spectra = np.full((channels.stop - channels.start, SIDE * SIDE), sigma**2)
        return cls(channels, spectra, spectra / 4)

    @classmethod
    def of_counts(cls, channels: slice, curve: NoiseCurve) -> Self:
        """White noise that follows `curve`, for values from 0 to 1."""
        darkest = max(curve.zero + _FEWEST_PHOTONS * curve.gain, 0)
        levels = np.linspace(darkest, max(1, 2 * darkest), 3)
        gains = np.array([curve.at(level) for level in levels]) / curve.variance
        knots = levels * (channels.stop - channels.start) ** 0.5  # This factor turns a grey level into its luma.
        return replace(cls.white(channels, curve.variance**0.5), knots=knots, gains=gains)

    @property
    def variances(self) -> np.ndarray:
        """The noise's variance per pixel, in each plane."""
        return self.spectra.mean(axis=1)

    @property
    def coarseness(self) -> float:
        """The power of the low frequencies over that of all: 1 for white noise, more if neighbours are alike."""
        return float(self.spectra[:, RING <= _LOW_RINGS].mean() / self.spectra.mean()) if self.spectra.any() else 1.0

    @property
    def unevenness(self) -> float:
        """The greatest σ over the least, across the brightnesses that were measured. The last knot lies beyond."""
        return float(np.divide(*np.quantile(self.gains[: max(1, len(self.gains) - 1)], [1, 0]))) ** 0.5

    def scaled(self, luma: float, chroma: float) -> Self:
        """This model with σ multiplied by `luma` in the first plane and by `chroma` in the others."""
        factors = np.square([luma, chroma, chroma])[: len(self.spectra), None]
        return replace(self, spectra=self.spectra * factors, half_spectra=self.half_spectra * factors)

    def halved(self) -> Self:
        """The noise model of the picture at half its size."""
        low, (rows, columns, values) = np.arange(SIDE) // 2, self.position
        quarter = self.half_spectra[:, np.add.outer(low * SIDE, low).ravel()] / 4
        return replace(
            self, spectra=self.half_spectra, half_spectra=quarter, position=PositionMap(rows / 2, columns / 2, values)
        )

    def gain(self, brightness: np.ndarray) -> np.ndarray:
        return interpolated(brightness, self.knots, self.gains)

    def factors(self, luma: np.ndarray, origin: tuple[int, ...] = (0, 0)) -> np.ndarray:
        """The factor on the variance, gain times position, at each pixel of an (H, W) `luma` whose corner lies at
        `origin`.
        """
        rows, columns = (first + np.arange(size) for first, size in zip(origin, luma.shape, strict=True))
        return self.gain(luma) * self.position.at(rows, columns)

    def even_sample(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw (planes, H, W) noise with these spectra, without the dependence on brightness and position."""
        down, along = (np.arange(size) * SIDE // size for size in shape)
        amplitudes = np.sqrt(self.spectra, dtype=np.float32).reshape(-1, SIDE, SIDE)[:, down][:, :, along]
        waves = rng.standard_normal(amplitudes.shape, np.float32) * amplitudes
        if max(shape) > _SHORT:
            return scipy.fft.idctn(waves, axes=(1, 2), norm="ortho")
        return np.asarray(cosines(shape[0]).T @ waves @ cosines(shape[1]), np.float32)

    def sample(self, pixels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw noise with these spectra and this gain for the (H, W, C) `pixels`, in the model's own channels."""
        luma = split(pixels[..., self.channels])[0]
        return join(self.even_sample(luma.shape, rng) * np.sqrt(self.gain(scipy.ndimage.uniform_filter(luma, 5))))


def split(pixels: np.ndarray) -> np.ndarray:
    """Convert (H, W, C) pixels of one channel or three to new planes, luma first.

    The change of basis is orthonormal.
    """
    if pixels.shape[2] == 1:
        return np.array(pixels[None, ..., 0], np.float32)
    # Row by row: one large product would wake BLAS's threads, which then spin and take the cores from our own.
    planes = np.empty((3, *pixels.shape[:2]), np.result_type(pixels, _OPPONENT))
    np.matmul(_OPPONENT, pixels.swapaxes(1, 2), out=planes.swapaxes(0, 1))
    return planes


def join(planes: np.ndarray) -> np.ndarray:
    """The inverse of `split`."""
    if len(planes) == 1:
        return planes[0, ..., None]
    return planes.transpose(1, 2, 0) @ _OPPONENT


def halved_planes(planes: np.ndarray) -> np.ndarray:
    """The means of 2×2 pixels, over the last two axes. An odd last row or column is dropped."""
    rows = planes[..., :-1:2, :] + planes[..., 1::2, :]
    return (rows[..., :-1:2] + rows[..., 1::2]) / 4


def blend(start: np.ndarray, end: np.ndarray, noises: list[NoiseModel], luma: float, chroma: float) -> np.ndarray:
    """Blend (H, W, C) pixels from `start` to `end`, by the fraction `luma` in brightness and `chroma` in colour."""
    mixing = np.eye(start.shape[2], dtype=np.float32) * np.float32(luma)
    for noise in noises:
        if len(noise.spectra) == 3:
            mixing[noise.channels, noise.channels] = _OPPONENT.T * [luma, chroma, chroma] @ _OPPONENT
    return start + ((end - start).reshape(-1, len(mixing)) @ mixing).reshape(start.shape)


def overall_sigma(noises: list[NoiseModel]) -> float:
    """The noise's standard deviation, as the root mean square over all pixels and channels."""
    return float(np.concatenate([noise.variances for noise in noises]).mean()) ** 0.5
