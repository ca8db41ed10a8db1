"""The yardsticks by which the survey judges a picture. They scale with its values and ignore a few wrong ones."""

from typing import NamedTuple, Self

import numpy as np

_LINES = 48  # The number of rows, and of columns, that are sampled.
_TAIL = 0.001  # The fraction of the samples that may lie beyond each end of the usual range.


class Scale(NamedTuple):
    """Robust statistics of a picture's noise and range."""

    step: float  #: The median difference between neighbours that differ. Under Gaussian noise it is about σ.
    varied: float  #: The fraction of neighbours that differ. It is low in drawings, and near 1 in recorded pictures.
    low: float  #: The ends of the usual range.
    high: float

    @classmethod
    def of(cls, image: np.ndarray, outside: np.ndarray | None = None) -> Self:
        """Measure an (H, W, C) picture, leaving out its NaN and the (H, W) pixels `outside`."""
        lines = []
        for axis in (0, 1):
            sampled = np.s_[:: 1 + image.shape[axis] // _LINES]
            lines.append(image.swapaxes(0, axis)[sampled].astype(np.float64))
            if outside is not None:
                lines[-1][outside.swapaxes(0, axis)[sampled]] = np.nan
        changes = np.concatenate([np.abs(np.diff(each, axis=1)).ravel() for each in lines])
        values = np.concatenate([each.ravel()[:: 1 + each.size // 20_011] for each in lines])
        differing, values = changes[changes > 0], values[np.isfinite(values)]
        if not differing.size or not values.size:
            return cls(0, 0, 0, 0)
        beyond = min(max(int(_TAIL * values.size), 8), (values.size - 1) // 2)
        low, high = np.partition(values, [beyond, -1 - beyond])[[beyond, -1 - beyond]].tolist()
        step = float(np.median(differing[:: 1 + differing.size // 20_011]))
        return cls(step, differing.size / np.count_nonzero(changes >= 0), low, high)

    @property
    def is_recorded(self) -> bool:
        """Whether the picture varies so much from pixel to pixel that a constant area cannot be part of the scene."""
        return self.varied > 0.25
