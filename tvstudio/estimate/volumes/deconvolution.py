"""The prior and the weight for deconvolving a volume, from how sharp and how sparse its scene is.

The best weight spans three orders of magnitude: a smooth specimen wants a strong prior, while a sparse one is held by
`u ≥ 0` and only loses by it. The rules are linear in the logarithms of ratios, so they do not depend on the units.
`scripts/fit/volume_weight.py` fits them.
"""

from typing import NamedTuple

import numpy as np

from tvstudio.model.priors import TV, Hessian, Prior, lengths
from tvstudio.operators.differences import Differences

# Of `terms` on the data, and of those followed by `Sharpness.terms` on a trial solve.
_FIRST_WEIGHT = [0.97, 0.58, 0.07, -0.7, -0.5, 0.34, -0.13, 0.44, -1.43, -0.38]
_WEIGHT = [0.27, -0.47, -0.08, 0.23, 0.19, -0.07, -0.23, 0.12, -0.67, -0.64, 0.72, 0.86, 0.1, -0.74, 0.31]
_LEAD_OF_TV = [
    -2.18,
    -0.03,
    -0.59,
    0.32,
    0.19,
    0.43,
    0.29,
    -0.1,
    -0.29,
    0.26,
    -0.44,
    0.98,
    -0.63,
    -0.14,
    -0.77,
]  # Over the Hessian.
_HESSIAN_WEIGHT = 1.65  # Over TV's.
_WEIGHTS = 0.5, 5000.0  # Times σ. Nothing beyond them was among the fitted cases.
_FAINTEST = 0.1  # In σ. What is fainter counts as this.


class Sharpness(NamedTuple):
    """Of a volume. Typical values are means weighted by themselves, so that a background does not count."""

    edge: float  #: The typical length of the gradient.
    bend: float  #: The typical size of the second differences.
    peak: float  #: The typical level above the darkest.
    contrast: float  #: The standard deviation.
    slope: float  #: The plain mean length of the gradient.

    @classmethod
    def of(cls, voxels: np.ndarray, sigma: float) -> "Sharpness":
        field = Differences((1.0, 1.0, 1.0), curvature=True).forward(voxels[None].astype(np.float32))
        slopes, bends = lengths(field[:3]), lengths(field[3:])
        found = brightness(slopes), brightness(bends), brightness(voxels - voxels.min()), voxels.std(), slopes.mean()
        return cls(*(max(float(each), _FAINTEST * sigma) for each in found))

    def terms(self, sigma: float) -> np.ndarray:
        return np.log([self.edge / sigma, *(each / self.edge for each in self[1:])])


def brightness(light: np.ndarray) -> float:
    """The typical level of `light`."""
    light = np.maximum(light, 0, dtype=np.float64)
    return float((light**2).sum() / (light.sum() or 1))


def terms(
    data: Sharpness, sigma: float, relief: float, level: float, psf: np.ndarray, steps: tuple[float, ...]
) -> np.ndarray:
    """`relief` and `level` are the data's typical height above their darkest, and above no light."""
    others = relief / sigma, min(relief / level, 1), float(np.linalg.norm(psf)), steps[0]
    return np.concatenate([[1], data.terms(sigma), np.log(others)])


def first_weight(terms: np.ndarray, sigma: float) -> float:
    """That of `L2` under TV, from the data alone."""
    return _within_limits(terms @ _FIRST_WEIGHT) / sigma


def prior_and_weight(terms: np.ndarray, sigma: float) -> tuple[Prior, float]:
    weight = _within_limits(terms @ _WEIGHT) / sigma
    return (TV(), weight) if terms @ _LEAD_OF_TV > 0 else (Hessian(), weight * _HESSIAN_WEIGHT)


def _within_limits(logarithm: float) -> float:
    return float(np.exp(np.clip(logarithm, *np.log(_WEIGHTS))))
