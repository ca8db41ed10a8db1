"""The Gaussian, disk or straight streak that comes nearest to a free-form PSF."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio import psf
from tvstudio.interrupts import checkpoint
from tvstudio.operators.blur import transfer
from tvstudio.operators.gradient import Gradient

# An estimate includes the softness that edges have in a sharp photograph: a Gaussian of about this σ.
_SOFTNESS = 0.6


class Shape(NamedTuple):
    """A parametric PSF: "gaussian", "disk" or "motion", with its size in pixels and its angle in degrees."""

    name: str
    size: float
    angle: float = 0

    def array(self) -> np.ndarray:
        if self.name == "motion":
            return psf.motion(self.size, self.angle)
        return (psf.gaussian if self.name == "gaussian" else psf.disk)(self.size)

    def scaled(self, factor: float) -> "Shape":
        return self._replace(size=round(float(self.size * factor), 2))

    @property
    def width(self) -> float:
        """The PSF's standard deviation along its longest direction."""
        return self.size * {"gaussian": 1, "disk": 0.5, "motion": 12**-0.5}[self.name]


def nearest_shapes(free: np.ndarray) -> list[tuple[float, Shape]]:
    """The best-fitting shape of each kind, with its similarity to `free` from 0 to 1, and the most similar first."""
    similarity, side = _Similarity(free), max(free.shape)
    starts = (
        [Shape("gaussian", size) for size in np.geomspace(0.3, max(1, side / 4), 8)],
        [Shape("disk", size) for size in np.geomspace(1, max(2, side / 2), 10)],
        [Shape("motion", size, _direction(free)) for size in np.geomspace(2, side + 2, 10)],
    )
    return sorted((_climb(similarity, each) for each in starts), reverse=True)


class _Similarity:
    """The cosine similarity of a softened shape and a free-form PSF, at their best shift, without the finest detail."""

    def __init__(self, free: np.ndarray) -> None:
        self._grid = (2 * scipy.fft.next_fast_len(max(free.shape) + 8, real=True),) * 2
        eigenvalues = Gradient(periodic=True).eigenvalues(self._grid)
        self._target = self._unit(transfer(free, self._grid) * np.exp(-0.4 * eigenvalues)).conj()
        self._soften = np.exp(-(0.4 + _SOFTNESS**2 / 2) * eigenvalues)

    def __call__(self, shape: Shape) -> float:
        checkpoint()
        weights = shape.array()
        if max(weights.shape) > self._grid[0]:
            return 0.0
        overlap = scipy.fft.irfft2(self._unit(transfer(weights, self._grid) * self._soften) * self._target)
        row, column = np.unravel_index(overlap.argmax(), overlap.shape)
        near, peak = np.arange(-1, 2), float(overlap[row, column])
        # The peak between pixels is interpolated by a parabola.
        for before, top, after in (
            overlap[:, column].take(row + near, mode="wrap"),
            overlap[row].take(column + near, mode="wrap"),
        ):
            peak += float((after - before) ** 2 / (8 * (2 * top - before - after) + 1e-12))
        return peak

    def _unit(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum / np.linalg.norm(scipy.fft.irfft2(spectrum))


def _climb(similarity: _Similarity, starts: Sequence[Shape]) -> tuple[float, Shape]:
    """Maximise the similarity by pattern search: from the best start, try a step each way in size and angle, and halve
    the steps when none helps.
    """
    best, step = max((similarity(shape), shape) for shape in starts), 0.12
    while step > 0.004:
        shape = best[1]
        trials = [shape._replace(size=max(0.2, shape.size * (1 + sign * step))) for sign in (-1, 1)]
        if shape.name == "motion":
            trials += [shape._replace(angle=(shape.angle + sign * 30 * step) % 180) for sign in (-1, 1)]
        best_trial = max((similarity(trial), trial) for trial in trials)
        best, step = (best_trial, step) if best_trial[0] > best[0] + 1e-6 else (best, step / 2)
    return best[0], Shape(best[1].name, round(float(best[1].size), 2), round(float(best[1].angle), 1))


def _direction(free: np.ndarray) -> float:
    """The direction of the PSF's long axis, in degrees anticlockwise from the horizontal."""
    spread = np.cov(np.indices(free.shape).reshape(2, -1), aweights=free.ravel() ** 2, bias=True)
    return math.degrees(math.atan2(-2 * spread[0, 1], spread[1, 1] - spread[0, 0]) / 2) % 180
