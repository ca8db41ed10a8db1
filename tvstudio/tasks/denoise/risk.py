"""Choosing how hard to filter, and how to finish, by Stein's unbiased estimate of the error.

The result is taken to be `F(y) + Σ cᵢ Bᵢ(y)`: the patch filter, and some changes to it, namely filtering harder
and adding to its finest bands, which in a microscope's picture hold only noise. Its error is least where
`Σⱼ ⟨Bᵢ, Bⱼ⟩ cⱼ = ⟨Bᵢ, x − F⟩`, for the clean picture `x = y − n`. Stein's lemma gives the unknown `⟨Bᵢ, n⟩` as the
response of `Bᵢ` to a small probe drawn like the noise (Blu and Luisier; Ramani, Blu and Unser).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvstudio.estimate.noise.model import NoiseModel
from tvstudio.filters import finish
from tvstudio.filters.patches.collaborative import filter_planes
from tvstudio.jit.compiled import mapped

_HARDER = 1.4  # The factor on σ of the second filter that is tried.
# The probe's size in σ. The filter is far from smooth, so a smaller probe would measure mostly its roughness.
_PROBE = 0.15
_SQUARE = 12  # The side of the squares whose scatter shows how well a sum over the sample is known.
# The prior means and standard deviations of the weights, on filtering harder and on each band. The finest band is where
# the filter leaves most noise: it is of use in a sharp photograph, and of none behind a microscope's optics.
_EXPECTED, _USUAL = np.array([0, -0.5, 0.2]), np.array([0.5, 0.4, 0.3])
_LEAST_ERROR = 0.05  # The least relative error that is assumed of a measured variance.
_LEAST_TRUST = 0.4  # Below this the choice would hardly differ from none, so its time is saved.


class FilterSettings(NamedTuple):
    """How hard the patch filter works on the luma, and how much of its finest bands is added again."""

    hardness: float = 1.0  #: A factor on the noise's σ.
    band_weights: tuple[float, ...] = (0.0,) * len(finish.BANDS)  #: The weights for `finish.with_bands`.


def least_risk(noisy: np.ndarray, noise: NoiseModel, counted: np.ndarray, trust: float = 1) -> FilterSettings:
    """The settings of least estimated error for an (H, W) sample of the luma and its `noise`.

    Only the `counted` pixels enter the estimate. The settings move from their defaults by the fraction `trust` of the
    way that the estimate shows.
    """
    if trust <= _LEAST_TRUST or np.count_nonzero(counted) < 4 * len(_USUAL) * _SQUARE**2:
        return FilterSettings()
    noise = replace(noise, channels=slice(0, 1), spectra=noise.spectra[:1], half_spectra=noise.half_spectra[:1])

    def changes(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plain, harder = (filter_planes(plane[None], noise.scaled(k, 1), half_size=False)[0] for k in (1, _HARDER))
        return plain, np.array([harder - plain, *finish.bands(plain)]) * counted

    # For photon noise, Stein's lemma takes the variance at the noisy value, not at the true one.
    probe = noise.even_sample(noisy.shape, np.random.default_rng(1729))[0] * np.sqrt(noise.factors(noisy))
    (filtered, bases), (_, probed) = mapped(changes, [noisy, noisy + _PROBE * probe])
    responses = _square_sums((probed - bases) * probe / _PROBE)
    square_sums = _square_sums(bases * (noisy - filtered)) - responses
    flat, response = bases.reshape(len(bases), -1).astype(float), responses.sum(axis=1)
    products, from_noise_error = flat @ flat.T, max(noise.error, _LEAST_ERROR) ** 2 * np.outer(response, response)
    scatter = square_sums.shape[1] * np.cov(square_sums) + from_noise_error
    # The mean of the weights given the evidence, if they are Gaussian with the expected mean and the usual scatter.
    spread = np.square(_USUAL)[:, None] * products
    surprise = square_sums.sum(axis=1) - products @ _EXPECTED
    weights = _EXPECTED + spread @ np.linalg.lstsq(products @ spread + scatter, surprise, rcond=1e-10)[0]
    weights = np.clip(weights, -1, 1) * (trust - _LEAST_TRUST) / (1 - _LEAST_TRUST)
    return FilterSettings(float(_HARDER ** weights[0]), tuple(weights[1:].tolist()))


def _square_sums(planes: np.ndarray) -> np.ndarray:
    """The sums of each plane over small squares, as an array of shape (planes, squares)."""
    for axis in (1, 2):
        planes = np.add.reduceat(planes, np.arange(0, planes.shape[axis], _SQUARE), axis, float)
    return planes.reshape(len(planes), -1)
