"""The prior and the weight for deconvolving a volume, from how sharp and how sparse its scene is.

The best weight spans three orders of magnitude: a smooth specimen wants a strong prior, while a sparse one is held by
`u ≥ 0` and only loses by it. The rules are linear in the logarithms of ratios, so they do not depend on the units.
`scripts/fit/volume_weight.py` fits them.
"""

from typing import NamedTuple

import numpy as np

from tvstudio.model.priors import TV, Hessian, Prior, lengths
from tvstudio.operators.differences import Differences
from tvstudio.operators.fourier import from_spectra, to_spectra

# The coefficients of the log weight: for `terms` of the data, and for those followed by `Sharpness.terms` of a trial
# solve.
_FIRST_WEIGHT = [0.97, 0.58, 0.07, -0.7, -0.5, 0.34, -0.13, 0.44, -1.43, -0.38]
_WEIGHT = [0.27, -0.47, -0.08, 0.23, 0.19, -0.07, -0.23, 0.12, -0.67, -0.64, 0.72, 0.86, 0.1, -0.74, 0.31]
_HESSIAN_WEIGHT = 1.65  # The Hessian's weight divided by that of TV.
# The weight's coefficients under `AdaptiveWeights`, whose term comes last. `_LEAD_OF_TV` predicts by how much TV
# then does better than the Hessian.
_ADAPTIVE_WEIGHT = [
    -0.49, -0.46, 0.18, 0.13, -0.1, 0.22, -0.36, 0.03, -0.69, -0.45, 0.97, 0.71, 0.35, -0.12, 0.1, 0.6,
]  # fmt: skip
_ADAPTIVE_HESSIAN_WEIGHT = 1.74
_LEAD_OF_TV = [
    -2.62, -0.01, -0.28, 0.38, 0.18, 0.56, 0.38, -0.05, -0.27, 0.16, -0.45, 1.48, -0.7, 0.24, -0.58, 0.53,
]  # fmt: skip
# A lead below this is less than the rule's own error. TV flattens a point, whose edge is as high as its peak, whereas
# the Hessian costs a solid its edges.
_UNSURE, _PEAK_OVER_EDGE = 0.15, -4
_WEIGHTS = 0.5, 5000.0  # The limits of the weight times σ. Nothing beyond them was among the fitted cases.
_FAINTEST = 0.1  # A floor on each statistic, in σ.
_BLOCK, _DARKEST = (3, 5, 5), 2  # The background is this percentile of the means of such blocks.
# The knee over the mean height. So a sparse scene gets weights that vary widely, and a dense one nearly even ones.
_KNEE = 1.5
# The σ, in voxels, by which the weights are blurred. Sharper ones would hold the result to the first estimate's noise.
_SOFTENING = 1.5


class Sharpness(NamedTuple):
    """Statistics of how sharp a volume is.

    Typical values are means weighted by themselves, so that a background does not count.
    """

    edge: float  #: The typical length of the gradient.
    bend: float  #: The typical size of the second differences.
    peak: float  #: The typical level above the darkest.
    contrast: float  #: The standard deviation.
    slope: float  #: The plain mean length of the gradient.

    @classmethod
    def of(cls, voxels: np.ndarray, sigma: float) -> "Sharpness":
        field = Differences((1.0, 1.0, 1.0), curvature=True).forward(voxels[None].astype(np.float32))
        slopes, bends = lengths(field[:3]), lengths(field[3:])
        statistics = (
            brightness(slopes),
            brightness(bends),
            brightness(voxels - voxels.min()),
            voxels.std(),
            slopes.mean(),
        )
        return cls(*(max(float(each), _FAINTEST * sigma) for each in statistics))

    def terms(self, sigma: float) -> np.ndarray:
        return np.log([self.edge / sigma, *(each / self.edge for each in self[1:])])


class AdaptiveWeights(NamedTuple):
    """The parameters of the prior's weight at each voxel, which falls with the local brightness.

    A plain prior charges a bright spot for its height, and so flattens it, while it lets noise through in the dark.
    Dividing by the local brightness makes it charge for relative change: it is the prior of the scene's logarithm,
    linearised about a first estimate.
    """

    background: float
    knee: float  #: The height above the background at which the weight has halved.
    peak: float  #: From this height on the weight is 1. Any weaker, and a bright solid would turn speckled.

    @classmethod
    def of(cls, voxels: np.ndarray, sigma: float, peak: float) -> "AdaptiveWeights":
        """Measure the parameters in blurred `voxels`, which have the same mean as the scene."""
        means = block_means(voxels)
        background = float(np.percentile(means, _DARKEST))
        return cls(background, _KNEE * max(float(means.mean()) - background, _FAINTEST * sigma), peak)

    @property
    def term(self) -> float:
        return float(np.log1p(self.peak / self.knee))

    def weights(self, scene: np.ndarray) -> np.ndarray:
        """The prior's weight at each voxel, from a first estimate of the `scene`."""
        spectrum = to_spectra(scene[None].astype(np.float32, copy=False))
        for axis, size in enumerate(scene.shape, 1):
            frequencies = np.fft.fftfreq(size)[: spectrum.shape[axis]].reshape(-1, *[1] * (3 - axis))
            spectrum *= np.exp(-2 * (np.pi * _SOFTENING * frequencies) ** 2).astype(np.float32)
        soft = from_spectra(spectrum, scene.shape[-1])[0]
        soft += np.float32(self.knee - self.background)
        np.clip(soft, self.knee, self.knee + self.peak, out=soft)
        return np.divide(np.float32(self.knee + self.peak), soft, out=soft)


def block_means(voxels: np.ndarray) -> np.ndarray:
    """A flat array of the means of small blocks.

    It takes the blocks that are mostly known, or else those that are known at all, or else is one zero.
    """
    sides = np.minimum(_BLOCK, voxels.shape)
    counts = voxels.shape // sides
    blocks = voxels[tuple(map(slice, counts * sides))].reshape(np.column_stack([counts, sides]).ravel())
    known, sums = (each.sum(axis=1).sum(axis=2).sum(axis=3) for each in (np.isfinite(blocks), np.nan_to_num(blocks)))
    kept = 2 * known > known.max()
    return sums[kept] / known[kept] if kept.any() else np.zeros(1)


def brightness(intensity: np.ndarray) -> float:
    """The typical level of the positive `intensity`: its mean weighted by itself."""
    intensity = np.maximum(intensity, 0, dtype=np.float64)
    return float((intensity**2).sum() / (intensity.sum() or 1))


def terms(
    data: Sharpness, sigma: float, relief: float, level: float, psf: np.ndarray, steps: tuple[float, ...]
) -> np.ndarray:
    """The features from which the weight is predicted.

    `relief` and `level` are the data's typical heights above their darkest value, and above zero intensity.
    """
    others = relief / sigma, min(relief / level, 1), float(np.linalg.norm(psf)), steps[0]
    return np.concatenate([[1], data.terms(sigma), np.log(others)])


def first_weight(terms: np.ndarray, sigma: float) -> float:
    """A first weight of `L2` under TV, predicted from the blurred data alone."""
    return _within_limits(terms @ _FIRST_WEIGHT) / sigma


def best_prior(terms: np.ndarray) -> TV | Hessian:
    """The better prior under `AdaptiveWeights`.

    Where the rule is unsure, TV is taken unless the scene is one of points.
    """
    lead, is_points = terms @ _LEAD_OF_TV, terms[_PEAK_OVER_EDGE] < 0
    return TV() if lead > (_UNSURE if is_points else -_UNSURE) else Hessian()


def best_weight(terms: np.ndarray, sigma: float, prior: Prior, adaptive: bool) -> float:
    """The weight of `L2` under `prior`. `adaptive` says that the prior has `AdaptiveWeights`."""
    logarithm = terms @ _ADAPTIVE_WEIGHT if adaptive else terms[:-1] @ _WEIGHT
    factor = (_ADAPTIVE_HESSIAN_WEIGHT if adaptive else _HESSIAN_WEIGHT) if isinstance(prior, Hessian) else 1
    return factor * _within_limits(logarithm) / sigma


def _within_limits(logarithm: float) -> float:
    return float(np.exp(np.clip(logarithm, *np.log(_WEIGHTS))))
