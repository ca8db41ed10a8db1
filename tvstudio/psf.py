"""Point-spread functions (PSFs) for `tvstudio.deblur` and `tvstudio.Blur`. Each is centred and sums to 1.

`gaussian`, `disk`, `box` and `motion` are the common 2-D blurs, and vary smoothly with their size. `widefield`,
`confocal` and `from_beads` give a microscope's 3-D PSF. `centred` and `without_background` correct a measured 2-D one.

Examples
--------
>>> import tvstudio as tv
>>> tv.psf.disk(2).shape
(5, 5)
"""

import math

import numpy as np

from tvstudio import checks
from tvstudio.estimate.blur.beads import from_beads
from tvstudio.estimate.blur.measured import centred, without_background
from tvstudio.optics import confocal, widefield

__all__ = ["box", "centred", "confocal", "disk", "from_beads", "gaussian", "motion", "widefield", "without_background"]

_LARGEST = 1001  # Pixels across.
_SUBSAMPLES = 32


def gaussian(sigma: float, size: int | None = None) -> np.ndarray:
    """Make the PSF of a Gaussian blur.

    Parameters
    ----------
    sigma : float
        The standard deviation, in pixels.
    size : int, optional
        The side of the array. By default it reaches 3σ each way from the centre.

    Returns
    -------
    psf : ndarray
        The Gaussian sampled at the pixels' centres, summing to 1.

    Examples
    --------
    >>> import tvstudio as tv
    >>> tv.psf.gaussian(1.0).shape
    (7, 7)
    """
    sigma = checks.number("sigma", checks.positive("sigma", sigma), 0, _LARGEST // 6)
    size = 2 * math.ceil(3 * sigma) + 1 if size is None else checks.whole("size", size, 1, _LARGEST)
    squares = (np.arange(size) - (size - 1) / 2) ** 2
    profile = np.exp((squares.min() - squares) / (2 * sigma) / sigma)
    return _normalised(np.outer(profile, profile))


def disk(radius: float) -> np.ndarray:
    """Make the PSF of a defocused lens, which is a uniform disk.

    Parameters
    ----------
    radius : float
        The disk's radius, in pixels. Up to 0.5, the PSF is a single pixel.

    Returns
    -------
    psf : ndarray
        A square array of odd side that sums to 1. Each pixel is weighted by the fraction of it inside the disk.

    Examples
    --------
    >>> import tvstudio as tv
    >>> psf = tv.psf.disk(2.5)
    >>> psf.shape, round(float(psf.sum()), 6)
    ((5, 5), 1.0)
    """
    radius = max(0.5, checks.number("radius", checks.positive("radius", radius), 0, _LARGEST // 2))
    half = math.ceil(radius - 0.5)
    centres = np.arange(-half, half + 1)
    strips = centres[:, None] + (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
    chords = np.sqrt(np.maximum(radius**2 - strips**2, 0))
    weights = _cover(centres, chords[..., None]).mean(axis=1)
    return _normalised(weights + weights.T)


def box(size: float) -> np.ndarray:
    """Make the PSF of a box blur, which is a uniform square.

    Parameters
    ----------
    size : float
        The square's side, in pixels.

    Returns
    -------
    psf : ndarray
        It sums to 1. A whole `size` gives `size`×`size` equal weights; any other gives an array of odd side whose
        edge pixels are partly covered.

    Examples
    --------
    >>> import tvstudio as tv
    >>> tv.psf.box(2).tolist()
    [[0.25, 0.25], [0.25, 0.25]]
    """
    size = checks.number("size", checks.positive("size", size), 0, _LARGEST)
    if size.is_integer():
        return _normalised(np.ones((int(size), int(size))))
    return centred_box(size)


def centred_box(size: float) -> np.ndarray:
    """A uniform square on an odd grid, so that even sizes do not shift the picture by half a pixel."""
    half = math.ceil(size / 2 - 0.5)
    profile = _cover(np.arange(-half, half + 1), np.array(size / 2))
    return _normalised(np.outer(profile, profile))


def motion(length: float, angle: float) -> np.ndarray:
    """Make the PSF of uniform motion along a straight line.

    Parameters
    ----------
    length : float
        The length of the streak, in pixels.
    angle : float
        Its direction, in degrees anticlockwise from the horizontal.

    Returns
    -------
    psf : ndarray
        The anti-aliased streak, in the smallest array of odd sides that holds it, summing to 1.

    Examples
    --------
    >>> import tvstudio as tv
    >>> tv.psf.motion(5, 0).round(2).tolist()
    [[0.2, 0.2, 0.2, 0.2, 0.2]]
    """
    length = checks.number("length", checks.positive("length", length), 0, _LARGEST)
    turn = math.radians(checks.number("angle", angle, -math.inf))
    count = _SUBSAMPLES * math.ceil(length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    rows, columns = -along * math.sin(turn), along * math.cos(turn)
    # Across the streak, light is shared between the two nearest pixels; along it, it falls in the nearest.
    steep = abs(math.sin(turn)) > abs(math.cos(turn))
    down, across = _shares(np.round(rows) if steep else rows), _shares(columns if steep else np.round(columns))
    return _normalised(down.T @ across)


def _shares(positions: np.ndarray) -> np.ndarray:
    positions = np.round(positions, 9)
    half = math.ceil(np.abs(positions).max())
    return np.maximum(0, 1 - np.abs(positions[:, None] - np.arange(-half, half + 1)))


def _cover(centres: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """How much of each unit interval about `centres` lies within ±`reach`."""
    return np.maximum(np.minimum(centres + 0.5, reach) - np.maximum(centres - 0.5, -reach), 0)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / weights.sum()
