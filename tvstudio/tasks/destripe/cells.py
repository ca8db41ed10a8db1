"""A picture summarised in cells: short stretches of each line, with the mean step to the next line."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy

from tvstudio.jit.compiled import mapped
from tvstudio.operators.base import cosines
from tvstudio.tasks.destripe.lines import Lines

_SHORTEST, _MOST = 4, 192  # The rows of a cell, and the cells of a line.
_BAND = 300_000  # Samples that are summarised at once.
_LEAST_VARIANCE = 1e-8  # Of a picture whose range is 1.
_CALM = 0.25  # The quantile of the cells' variances that stands for the noise.
DARKEST = 0.01  #: Of the range. Nearer to the zero level, a logarithm would show nothing but noise.


class Cells(NamedTuple):
    """Arrays are (planes, cells, lines − 1). A cell with nothing known has an infinite variance."""

    steps: np.ndarray  #: The mean difference to the next line: that of the stripes, plus that of the scene.
    variance: np.ndarray  #: What to expect of the scene's part, judged by how much it varies along the lines.
    level: np.ndarray  #: (cells, lines − 1): the first plane's mean.
    centres: np.ndarray  #: The row in the middle of each cell.
    height: int  #: The rows of the upright picture.

    @classmethod
    def of(cls, pixels: np.ndarray, lines: Lines, zero: float | None = None, planes: int | None = None) -> Self:
        """Of (H, W, C) `pixels` that are NaN where unknown, in the first `planes` of their `opponent_planes`.

        With a `zero` level, they are of the logarithm of what lies above it.
        """
        upright = lines.upright(pixels)
        height = len(upright)
        size = min(max(_SHORTEST, -(-height // _MOST)), height)
        starts = np.minimum(np.arange(0, height, size), height - size)
        rows = starts[:, None] + np.arange(size)

        def summary(some: np.ndarray) -> tuple[np.ndarray, ...]:
            band = upright[some[0, 0] : some[-1, -1] + 1]
            band = band if len(band) == some.size else band[some.ravel() - some[0, 0]]
            values = np.ascontiguousarray(np.moveaxis(band, 2, 0))
            values = values if zero is None else np.log(np.maximum(values - np.float32(zero), np.float32(DARKEST)))
            values = lines.gathered(opponent_planes(values, planes), some.ravel(), height)
            return _summary(values.reshape(len(values), len(some), size, -1))

        bands = np.array_split(rows, min(len(rows), 1 + upright.size // _BAND))
        steps, variance, level = (np.concatenate(each, axis=-2) for each in zip(*mapped(summary, bands), strict=True))
        for plane in variance:
            some = plane[:: 1 + len(plane) // 32, :: 1 + plane.shape[1] // 128]
            plane += _LEAST_VARIANCE + (np.quantile(some, _CALM) / 4 if (some := some[np.isfinite(some)]).size else 0)
        return cls(steps, variance, level, starts + (size - 1) / 2, height)

    @classmethod
    def pooled(cls, frames: Sequence[Self]) -> Self:
        """Of frames with the same stripes. Each cell leans on the frames in which its scene is calmest."""
        if len(frames) == 1:
            return frames[0]
        weight = sum(1 / each.variance for each in frames)
        with np.errstate(divide="ignore"):
            variance = 1 / np.asarray(weight)
        fractions = [1 / (each.variance * np.maximum(weight, 1e-30)) for each in frames]
        steps = sum(part * each.steps for part, each in zip(fractions, frames, strict=True))
        level = sum(part[0] * each.level for part, each in zip(fractions, frames, strict=True))
        return frames[0]._replace(steps=np.asarray(steps), variance=variance, level=np.asarray(level))

    @property
    def pitch(self) -> float:
        """The rows from one cell to the next."""
        return self.height / len(self.centres)

    def planes(self, chosen: slice) -> Self:
        return self._replace(steps=self.steps[chosen], variance=self.variance[chosen])

    def merged(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The first plane's weighted mean steps in up to `count` stretches of each line, and their weights."""
        cells, weights = len(self.centres), 1 / self.variance[0]
        count = min(count, cells)
        members = (np.arange(cells) * count // cells == np.arange(count)[:, None]).astype(np.float32)
        sums = members @ weights
        return members @ (weights * self.steps[0]) / np.maximum(sums, 1e-30), sums


def cells_of(frames: Sequence[np.ndarray], lines: Lines, zero: float | None = None, planes: int | None = None) -> Cells:
    """`Cells.of`, pooled over frames that have the same stripes."""
    return Cells.pooled([Cells.of(frame, lines, zero, planes) for frame in frames])


def opponent_planes(planar: np.ndarray, count: int | None = None) -> np.ndarray:
    """The channels' mean, and then their differences: the first `count` of `opponent_basis`."""
    return planar if len(planar) == 1 else np.tensordot(opponent_basis(len(planar))[:count], planar, 1)


def opponent_basis(channels: int) -> np.ndarray:
    """Orthogonal rows, of which the first takes the mean. Its inverse is `channels` times its transpose."""
    return np.asarray(cosines(channels) / channels**0.5, np.float32)


def _summary(values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The steps, variance and level of (planes, cells, rows, lines)."""
    across, along = np.diff(values, axis=3), np.diff(values, axis=2)
    steps, level = _mean(across), _mean(values[0])
    across -= steps[:, :, None]
    roughness = _mean(np.square(along, out=along))
    variance = _mean(np.square(across, out=across)) + (roughness[..., 1:] + roughness[..., :-1]) / 2
    unknown = np.isnan(variance)
    # A few samples tell a variance badly, so neighbouring lines share theirs.
    variance = scipy.ndimage.correlate1d(np.where(unknown, 0, variance), [0.25, 0.5, 0.25], mode="nearest")
    variance[unknown], steps[unknown] = np.inf, 0
    return steps, variance, np.nan_to_num((level[..., 1:] + level[..., :-1]) / 2)


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the rows of each cell, without those that are NaN."""
    with np.errstate(invalid="ignore"):
        mean = values.sum(axis=-2) / np.float32(values.shape[-2])
        if np.isnan(mean).any():
            known = ~np.isnan(values)
            mean = np.where(known, values, 0).sum(axis=-2) / known.sum(axis=-2, dtype=np.float32)
    return np.asarray(mean)
