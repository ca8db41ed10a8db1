"""The weight at which TV undoes a blur best, read from the blurred picture's power spectrum.

The spectrum is measured once. For each PSF, a power law of scene gradients under that blur, plus white noise, is
fitted to it. That takes milliseconds, so the weight can follow a slider.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from tvstudio.estimate.blur.noise import BlurNoise
from tvstudio.estimate.blur.resizing import rescaled
from tvstudio.operators.blur import transfer
from tvstudio.operators.gradient import Gradient

_SIDE = 64
_TAPER = np.sin(np.pi * (np.arange(_SIDE) + 0.5) / _SIDE) ** 2
_EIGENVALUES = Gradient(periodic=True).eigenvalues((_SIDE, _SIDE))
# Frequencies at which the Laplacian's eigenvalue is lower than this hold the window's own leakage.
_LEAST_EIGENVALUE = 0.03
_USED = _EIGENVALUES > _LEAST_EIGENVALUE
_MIDDLE = 2  # Up to this eigenvalue of the Laplacian, cameras and JPEG leave the noise whole.
# A blur narrower by the first factor is tried. It must lower the misfit per frequency by the second number, and to the
# fraction given by the third.
_NARROWER, _CLEARLY_BETTER, _FAR_BETTER = 0.6, 0.08, 0.7
# The coefficients of `WeightChoice.terms`, from scripts/fit/blur_weight.py.
_COEFFICIENTS = np.array([-0.43, -1.97, 0.97, -0.49, -0.33])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A picture's power spectrum at the frequencies that are used, scaled so that white noise reads σ²."""

    power: np.ndarray
    channels: int

    @classmethod
    def of(cls, crops: list[np.ndarray]) -> "Spectrum":
        """Estimate the spectrum from (H, W, C) crops of one picture, by Welch's method."""
        window, spectra = np.outer(_TAPER, _TAPER).astype(np.float32), []
        for crop in crops:
            short = [(0, max(0, _SIDE - size)) for size in crop.shape[:2]]
            blocks = sliding_window_view(np.pad(crop, [*short, (0, 0)], "symmetric"), window.shape, (0, 1))
            blocks = blocks[:: _SIDE // 2, :: _SIDE // 2].reshape(-1, *window.shape)
            spectra.append(np.abs(scipy.fft.rfft2((blocks - blocks.mean(axis=(1, 2), keepdims=True)) * window)) ** 2)
        power = np.concatenate(spectra).mean(axis=0, dtype=np.float64) / np.sum(window**2)
        return cls(power[_USED] + 1e-12, crops[0].shape[2])


class WeightChoice(NamedTuple):
    """The statistics of a picture under one PSF, from which the weights of TV and of the Wiener filter follow."""

    sigma: float  #: The noise's σ, with what the PSF's error adds to it.
    noise: float  #: The σ of the noise alone.
    slope: float  #: The scene's root-mean-square gradient, at the frequencies where it sinks into the noise.
    kept: float  #: The fraction of frequencies at which the blurred scene stays above the noise.
    channels: int

    @property
    def terms(self) -> np.ndarray:
        """The features of which the weight's logarithm is a linear function."""
        return np.array([1, *np.log([self.sigma, self.slope, self.kept, self.channels])])

    @property
    def weight(self) -> float:
        """The weight λ of `L2` under TV. It is near `slope / σ²`."""
        return float(np.exp(self.terms @ _COEFFICIENTS))

    @property
    def smoothness(self) -> float:
        """The weight of `‖∇u‖²` in the Wiener filter."""
        return (self.sigma / self.slope) ** 2


class _Fit(NamedTuple):
    """A power law for the scene's gradient, plus white noise, fitted to a spectrum."""

    level: float  #: The log power of the scene's gradient where the Laplacian's eigenvalue is 1.
    fall: float  #: The exponent at which that power falls with the eigenvalue.
    sigma: float
    misfit: float  #: Minus the log-likelihood.

    def slopes(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.exp(self.level - self.fall * np.log(eigenvalues))


def deblurring_weight(spectrum: Spectrum, psf: np.ndarray, noise: BlurNoise, error: float = 0) -> WeightChoice:
    """Choose the weight for deblurring under `psf`, whose points may be misplaced by `error` pixels."""
    eigenvalues = _EIGENVALUES[_USED]
    passed = _passed(psf) / eigenvalues
    whole, middle = (
        _fit(spectrum.power, passed, band, noise.white) for band in (eigenvalues > 0, eigenvalues < _MIDDLE)
    )
    noise_sigma = noise.white
    if not noise.exact:  # Detail inflates each estimate in its own way, so the lower one is taken.
        fine = (noise.white * min(whole.sigma, noise.white)) ** 0.5
        noise_sigma = max(fine, 0.8 * min(noise.coarse, middle.sigma), noise.blocks)
    sigma, logs = _with_error(noise_sigma, psf, middle, error) if error else noise_sigma, []
    for fit in (whole, middle):
        kept = 1 / (1 + sigma**2 / (fit.slopes(eigenvalues) * passed))
        edge = np.average(np.log(fit.slopes(eigenvalues)), weights=kept * (1 - kept) + 1e-300)
        logs.append([edge / 2, np.log(max(kept.mean(), 1e-3))])
    slope, fraction = np.exp(np.mean(logs, axis=0)).tolist()
    return WeightChoice(sigma, noise_sigma, slope, fraction, spectrum.channels)


def _with_error(sigma: float, psf: np.ndarray, scene: _Fit, error: float) -> float:
    """The σ that a Wiener filter had best assume, when a wrong PSF adds its error times the scene to the noise.

    A stretch or a turn changes the PSF's spectrum by the frequency times the spectrum's own gradient. That matters
    little for a Gaussian, and much near the zeros of a disk or a shake.
    """
    grid = (_grid_step(psf) * _SIDE,) * 2
    eigenvalues = Gradient(periodic=True).eigenvalues(grid).ravel()[1:]
    offsets = [along - np.average(along, weights=np.abs(psf)) for along in np.indices(psf.shape)]
    error /= max(float(np.average(np.hypot(*offsets) ** 2, weights=np.abs(psf))) ** 0.5, 1)
    passed, down, along = (np.abs(transfer(psf * each, grid)).ravel()[1:] ** 2 for each in (1, *offsets))
    slopes = scene.slopes(np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    power, added, variance = slopes / eigenvalues, error**2 * slopes * (down + along), sigma**2
    for _ in range(8):
        weights = passed * power**2 / (passed * power + variance) ** 3
        variance = sigma**2 + float(np.average(added, weights=weights + 1e-300))
    return float(variance**0.5)


def misfit(spectrum: Spectrum, psf: np.ndarray, sigma: float) -> float:
    """How badly `psf` explains the spectrum. It is sharp in the size of a blur whose spectrum has zeros."""
    eigenvalues = _EIGENVALUES[_USED]
    return _fit(spectrum.power, _passed(psf) / eigenvalues, eigenvalues > 0, sigma).misfit


def is_too_wide(spectrum: Spectrum, psf: np.ndarray, noise: BlurNoise) -> bool:
    """Whether a narrower blur, or none, explains the spectrum far better. Undoing `psf` then amplifies the scene."""
    if noise.blocks > noise.white:  # JPEG's blocks would pass for fine detail.
        return False
    perfect = np.sum(np.log(spectrum.power) + 1)
    given, *narrower = (
        (misfit(spectrum, each, noise.white) - perfect) / spectrum.power.size
        for each in (psf, rescaled(psf, _NARROWER), np.ones((1, 1)))
    )
    return bool(min(narrower) < min(given - _CLEARLY_BETTER, _FAR_BETTER * given))


def _grid_step(psf: np.ndarray) -> int:
    """How many Welch windows wide a grid must be to hold the PSF's autocorrelation."""
    return max(2, -(-2 * max(psf.shape) // _SIDE))


def _passed(psf: np.ndarray) -> np.ndarray:
    """The PSF's power spectrum as Welch's method sees it: its autocorrelation is tapered by that of the window."""
    step = _grid_step(psf)
    taper = scipy.fft.irfft(np.abs(scipy.fft.rfft(_TAPER, step * _SIDE)) ** 2) / np.sum(_TAPER**2)
    lags = scipy.fft.irfft2(np.abs(transfer(psf, (step * _SIDE,) * 2)) ** 2)
    return np.maximum(scipy.fft.rfft2(lags * np.outer(taper, taper)).real[::step, ::step][_USED], 1e-12)


def _fit(power: np.ndarray, passed: np.ndarray, band: np.ndarray, sigma: float) -> _Fit:
    """Maximise Whittle's likelihood by Fisher scoring, over the logarithms of the level and the noise, and the
    exponent.
    """
    logs = np.log(_EIGENVALUES[_USED])
    guess = np.array([np.log(np.median((power / passed)[logs < -2])), 0, 2 * np.log(sigma)])
    theta, trust = guess.copy(), np.diag([1e-3, 3, 3])
    for _ in range(25):
        signal = np.exp(theta[0] - theta[1] * logs[band]) * passed[band]
        model = signal + np.exp(theta[2])
        slope = np.array([signal, -signal * logs[band], model - signal]) / model
        score = slope @ (power[band] / model - 1) - trust @ (theta - guess)
        step = np.clip(np.linalg.solve(slope @ slope.T + trust, score), -0.7, 0.7)
        theta += step
        if np.abs(step).max() < 1e-3:
            break
    misfit = float(np.sum(np.log(model) + power[band] / model))
    return _Fit(float(theta[0]), float(theta[1]), float(np.exp(theta[2] / 2)), misfit)
