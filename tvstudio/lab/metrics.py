"""How near a picture is to a reference."""

import math

import numpy as np
import scipy


def peak_of(reference: np.ndarray) -> float:
    """White: 255 for 8-bit pictures, 1 for floats within 0–1, and otherwise the reference's own range."""
    low, high = float(np.nanmin(reference)), float(np.nanmax(reference))
    if reference.dtype == np.uint8:
        return 255.0
    return 1.0 if low >= 0 and high <= 1 else high - low or 1.0


def psnr(image: np.ndarray, reference: np.ndarray, peak: float | None = None) -> float:
    """Peak signal-to-noise ratio, in decibels."""
    return _decibels((peak or peak_of(reference)) ** 2, image, reference)


def snr(image: np.ndarray, reference: np.ndarray) -> float:
    """The reference's variance over the mean squared error, in decibels."""
    return _decibels(float(np.nanvar(reference, dtype=np.float64)), image, reference)


def ssim(image: np.ndarray, reference: np.ndarray, peak: float | None = None) -> float:
    """Mean structural similarity (Wang, Bovik, Sheikh and Simoncelli), with a Gaussian window of σ 1.5."""
    scale = peak or peak_of(reference)
    x, y = (np.nan_to_num(np.divide(each, scale, dtype=np.float64)) for each in (image, reference))

    def mean(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter(values, 1.5, truncate=3.5, axes=(0, 1))

    mean_x, mean_y = mean(x), mean(y)
    product, squares = mean_x * mean_y, mean_x**2 + mean_y**2
    brightness = (2 * product + 0.01**2) / (squares + 0.01**2)
    structure = (2 * (mean(x * y) - product) + 0.03**2) / (mean(x * x + y * y) - squares + 0.03**2)
    inside = np.s_[5:-5, 5:-5] if min(x.shape[:2]) > 10 else np.s_[:]
    return float((brightness * structure)[inside].mean())


def _decibels(power: float, image: np.ndarray, reference: np.ndarray) -> float:
    error = float(np.nanmean(np.square(np.subtract(image, reference, dtype=np.float64))))
    return math.inf if not error else 10 * math.log10(power / error) if power else -math.inf
