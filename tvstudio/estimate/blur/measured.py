"""The usual flaws of a measured PSF: it lies off centre, or on the camera's offset."""

from typing import Any

import numpy as np
import scipy

from tvstudio.operators.blur import checked_psf

# A PSF counts as off centre if it is shifted by more than so many pixels, and by more than so many of its radii.
_LEAST_SHIFT, _SHIFT_IN_RADII = 1.5, 0.7
_LEAST_BACKGROUND = 0.05  # A background with less than this fraction of the PSF's sum is ignored.
_FLAT = 0.01  # A background is level to this fraction of the peak, beyond its noise. A PSF's own skirt is not.
_NOISE_IN_SIGMAS = 3


def flaw(psf: np.ndarray) -> str | None:
    """A sentence on what is probably wrong with `psf`."""
    flaws, wrapped = [], _is_wrapped(psf)
    psf = np.fft.fftshift(psf) if wrapped else psf
    if level := _background(psf):
        fraction = level * psf.size / psf.sum()
        flaws.append(f"lies on a background that holds {fraction:.0%} of its sum, which would exaggerate all contrast")
        psf = without_background(psf)
    if wrapped:
        flaws.append("has its peak in a corner, which would shift and split the picture")
    else:
        shift, radius = shift_and_radius(psf)
        if (distance := float(np.hypot(*shift))) > max(_LEAST_SHIFT, _SHIFT_IN_RADII * radius):
            flaws.append(f"is {distance:.1f} pixels off centre, which would shift the picture by as much")
    return f"The PSF {', and '.join(flaws)}." if flaws else None


def centred(psf: Any) -> np.ndarray:
    """Centre a measured 2-D PSF, so that deblurring with it does not shift the picture.

    Parameters
    ----------
    psf : array_like
        The PSF, which need not sum to 1. One that wraps round the corners, as for a Fourier transform, is unwrapped.

    Returns
    -------
    psf : ndarray
        The PSF moved by whole pixels until its centre of mass is nearest to ``psf[h // 2, w // 2]``, and summing to 1.
        It keeps its shape unless that would cut some of it off.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> psf = np.zeros((7, 7))
    >>> psf[2, 5] = 10
    >>> float(tv.psf.centred(psf)[3, 3])
    1.0
    """
    weights = checked_psf(psf)
    weights = np.fft.fftshift(weights) if _is_wrapped(weights) else weights
    shift = np.rint(shift_and_radius(weights)[0]).astype(int)
    padding = np.abs(shift)
    moved = np.pad(weights, np.stack([padding - shift, padding + shift], axis=1))
    inner = moved[padding[0] : padding[0] + len(weights), padding[1] : padding[1] + len(weights.T)]
    kept = inner if np.abs(inner).sum() > 0.999 * np.abs(moved).sum() else moved
    return kept / kept.sum()


def without_background(psf: Any) -> np.ndarray:
    """Subtract a constant background, such as the camera's offset, from a measured 2-D PSF.

    Parameters
    ----------
    psf : array_like
        The PSF, which need not sum to 1.

    Returns
    -------
    psf : ndarray
        The PSF less its background, with the noise around it set to zero, and summing to 1.

    Notes
    -----
    The background is the median of the outermost pixels. A PSF is only normalised if it is under 7 pixels across,
    if its rim is not level, or if the background holds less than 5 % of its sum.

    Examples
    --------
    >>> import tvstudio as tv
    >>> measured = 1000 * tv.psf.gaussian(1, size=15) + 10
    >>> float(tv.psf.without_background(measured)[0, 0])
    0.0
    """
    weights = checked_psf(psf)
    if _is_wrapped(weights):
        return np.fft.ifftshift(without_background(np.fft.fftshift(weights)))
    if level := _background(weights):
        weights = weights - level
        smooth = scipy.ndimage.uniform_filter(weights, 3)  # A 3×3 mean leaves a third of the noise.
        parts = scipy.ndimage.label(smooth > _NOISE_IN_SIGMAS * _scatter(_ring(weights, 0)) / 3 + 1e-9 * level)[0]
        weights = np.maximum(weights, 0) * scipy.ndimage.binary_dilation(parts == parts.flat[smooth.argmax()])
    return weights / weights.sum()


def _background(psf: np.ndarray) -> float:
    """The level of the flat background under a PSF's peak, or 0 if it has none."""
    if min(psf.shape) < 7 or psf.sum() < 0:
        return 0.0
    rim = _ring(psf, 0)
    level, noise = float(np.median(rim)), _scatter(rim)
    height = psf.max() - level
    flat = abs(np.median(_ring(psf, 1)) - level) <= _FLAT * height + noise / 2
    return (
        level
        if flat and height > 8 * noise + 1e-6 * level and level * psf.size > _LEAST_BACKGROUND * psf.sum()
        else 0.0
    )


def _ring(psf: np.ndarray, depth: int) -> np.ndarray:
    inner = psf[depth : len(psf) - depth, depth : len(psf.T) - depth]
    return np.concatenate([inner[0], inner[-1], inner[1:-1, 0], inner[1:-1, -1]])


def _scatter(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / 0.6745


def _is_wrapped(psf: np.ndarray) -> bool:
    """Whether the PSF was saved with its centre at index zero, ready for a Fourier transform."""
    peak = np.maximum(psf - (psf.max() + 3 * np.median(psf)) / 4, 0)  # The peak alone, without any background.
    if min(psf.shape) < 3 or not peak.any():
        return False
    (shift, radius), (shift_then, radius_then) = (shift_and_radius(each) for each in (peak, np.fft.fftshift(peak)))
    return bool(np.hypot(*shift_then) + radius_then < 0.6 * (np.hypot(*shift) + radius) and peak[0, 0])


def shift_and_radius(psf: np.ndarray) -> tuple[np.ndarray, float]:
    """The shift from the array's centre to the PSF's centre of mass, and the root-mean-square radius about it."""
    coordinates, weights = np.indices(psf.shape).reshape(2, -1), np.maximum(psf * np.sign(psf.sum()), 0).ravel()
    centre = np.average(coordinates, axis=1, weights=weights)
    squares = ((coordinates - centre[:, None]) ** 2).sum(axis=0)
    return centre - np.array(psf.shape) // 2, float(np.average(squares, weights=weights)) ** 0.5
