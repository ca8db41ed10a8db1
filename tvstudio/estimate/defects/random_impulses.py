"""Finding impulses of any value: samples that their neighbours cannot explain.

A clean sample scatters about a prediction from its neighbours, as widely as those scatter about theirs; so texture,
Gaussian noise and photon noise set their own thresholds. An impulse takes any value alike. Each round weighs the two
explanations, and a sample enters its neighbours' predictions with its probability of being clean as its weight.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tvstudio.estimate.defects import kernels
from tvstudio.estimate.defects.impulses import SAME_VALUE
from tvstudio.estimate.defects.kernels import BORDER
from tvstudio.filters.fill.steered import rough_fill
from tvstudio.interrupts import checkpoint

RAREST = 1e-6  #: The fraction of impulses that is assumed in a picture that shows none.
_DENSEST = 0.7  # Beyond this fraction too few samples are left to predict from.
_FIRST_GUESS = 0.1  # The fraction of impulses from which its estimation starts.
_SPARSE = 0.02  # Below this fraction, impulses seldom touch; a sample like two of its neighbours is the picture's own.
_DENSE = 0.2  # Above this fraction, impulses survive one 3×3 median, so the first prediction takes two.
_SIMILAR = 0.55  # Neighbours are similar if they differ by less than this fraction of the residual.
_LEAST_CLEAN = 0.6  # A sample is an impulse if its probability of being clean is below this.
_FAINTEST = 0.03  # The least residual of an impulse, as a fraction of the picture's contrast.
_WIDEST_STEP = 0.15  # A few photons' steps are noise; the steps of a label picture, being few and wide, are not.
# Floors on the scatter: half an 8-bit level of the contrast, and about one 16-bit level.
_FLOOR_OF_CONTRAST, _LEAST_FLOOR = 0.002, 1e-5
_SCALE_OF_MEDIAN, _SCALE_OF_MEAN = 0.75, 1.08  # Student's scale, from the median and the mean absolute residual.
_FAR_IN_SCALES, _FAR_IN_CONTRAST = 6, 0.15  # A residual beyond both is counted as an impulse's, to find their fraction.
_JOINT = 0.25  # Impulses take whole pixels if channels coincide this fraction of the way from by chance to always.
_LEAST_ROUNDS, _ROUNDS_PER_FRACTION, _MOST_ROUNDS = (
    3,
    20,
    13,
)  # Denser impulses form clumps, which erode round by round.
# The fraction of the last round's weights that is kept. Without it, two neighbours are marked and unmarked by turns.
_DAMPING = 0.3
# The least fraction of impulses that is assumed: the first number in round 0, and the second to the power k + 1 in
# round k.
_FIRST_FRACTION, _FRACTION_DECAY = 0.2, 0.05
_CHANNEL_PRIOR, _STEEPEST = 0.2, 1.1  # Shrink and bound the regression of one channel's residual on the others'.


class Impulses(NamedTuple):
    """The model of random impulses that the search assumes, for a picture from 0 to 1."""

    fraction: float
    joint: bool  #: Whether an impulse takes all of a pixel's channels.
    contrast: float  #: The range of the picture without its impulses.
    floor: float  #: The least scatter of clean samples.


def impulses(crops: list[np.ndarray], missing: list[np.ndarray]) -> Impulses:
    """Estimate the impulse model from the (H, W, C) `crops` of one picture, leaving out the `missing` samples."""
    noise = _scales(crops, missing)
    for sparse in (True, False):
        evidence = [
            ImpulseSearch(crop, flags, noise).evidence(sparse) for crop, flags in zip(crops, missing, strict=True)
        ]
        hits, chances = (np.concatenate(each, axis=1) for each in zip(*evidence, strict=True))
        fraction = float(np.clip(hits.sum() / max(chances.sum(), 1), RAREST, _DENSEST))
        noise = noise._replace(fraction=fraction, joint=_is_joint(hits, chances > 0))
        if fraction < _SPARSE / 2:
            break
    return noise


def _scales(crops: list[np.ndarray], missing: list[np.ndarray]) -> Impulses:
    """A first impulse model, in which only the contrast and the floor are measured."""
    smooth = [_smoothed(crop, flags).ravel() for crop, flags in zip(crops, missing, strict=True)]
    contrast = float(np.ptp(np.quantile(_subsample(smooth), [0.001, 0.999])))
    gaps = np.diff(np.unique(_subsample([crop[~flags] for crop, flags in zip(crops, missing, strict=True)])))
    gaps = gaps[gaps > SAME_VALUE]
    step = float(gaps[0]) if len(gaps) > 2 and gaps[0] < min(_WIDEST_STEP, 1.5 * gaps[1]) else 0.0
    return Impulses(_FIRST_GUESS, True, contrast, max(_FLOOR_OF_CONTRAST * contrast, step / 2, _LEAST_FLOOR))


def _smoothed(pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    planes = _mirrored(np.moveaxis(rough_fill(pixels, missing), 2, 0))
    return _inside(_median(planes, pixels.shape, 2), pixels.shape)


def _subsample(arrays: list[np.ndarray]) -> np.ndarray:
    values = np.concatenate(arrays)
    return values[:: 1 + 6 * (values.size // 600_000)]


def _is_joint(hits: np.ndarray, tried: np.ndarray) -> bool:
    """Whether a hit in one channel comes with hits in the others far more often than by chance."""
    count, others = hits.sum(axis=0), tried.sum(axis=0) - 1
    pairs, possible = (count * (count - 1)).sum(), (count * others).sum()
    return bool(pairs >= possible * (_JOINT + (1 - _JOINT) * hits.sum() / max(tried.sum(), 1)))


class ImpulseSearch:
    """The iterative search for impulses in one picture, which runs on flat planes with a mirrored border."""

    def __init__(self, pixels: np.ndarray, missing: np.ndarray, noise: Impulses) -> None:
        height, width = self._shape = pixels.shape[:2]
        self._noise, stride = noise, width + 2 * BORDER
        steps = [1, stride, stride - 1, stride + 1] if min(height, width) > 1 else [1 if width > 1 else stride]
        self._stride, self._steps = stride, steps
        self._known = _mirrored(np.moveaxis(~missing, 2, 0))
        self._f = f = _mirrored(np.moveaxis(rough_fill(pixels, missing), 2, 0))
        self.residual = f - _median(f, self._shape, 2 if noise.fraction > _DENSE else 1)
        self._scale = np.float32(_SCALE_OF_MEDIAN) * _median(np.abs(self.residual), self._shape, 2) + np.float32(
            noise.floor
        )
        self._likelihood = np.array([kernels.density(*pair) for pair in zip(self.residual, self._scale, strict=True)])
        lines = kernels.count_similar(f, self.residual, _SIMILAR / 2, steps)[1]
        self._likelihood += lines  # The median loses thin lines.
        self._weights: np.ndarray | None = None
        for k in range(min(_LEAST_ROUNDS + round(_ROUNDS_PER_FRACTION * noise.fraction), _MOST_ROUNDS)):
            checkpoint()
            self._round(max(1, (_FRACTION_DECAY ** (k + 1) if k else _FIRST_FRACTION) / noise.fraction))

    def outliers(self, strength: float = 1) -> np.ndarray:
        """The (H, W, C) mask of the impulses among the known samples. A `strength` above 1 finds more."""
        # The rarer the impulses, the further out in the tail the threshold lies, and the more odds it takes to move it.
        noise = self._noise
        odds_factor, faintest = strength ** (2 - math.log10(noise.fraction)), _FAINTEST * noise.contrast / strength**0.5
        bad = (self.clean_probability(odds_factor) < _LEAST_CLEAN) & (np.abs(self.residual) > faintest)
        if noise.fraction < _SPARSE:
            bad &= self.similar_neighbours() <= 1 + 2 * math.log2(strength)
        return np.moveaxis(self.inside((bad | bad.any(axis=0) if noise.joint else bad) & self._known), 0, 2)

    def clean_probability(self, odds_factor: float = 1) -> np.ndarray:
        """Each sample's probability of being clean, with the prior odds of an impulse multiplied by `odds_factor`."""
        odds = np.float32(odds_factor * self._noise.fraction / (1 - self._noise.fraction))
        kernels.clean_probability(self._likelihood, self._known, odds, self._noise.joint, out := np.empty_like(self._f))
        return out

    def evidence(self, sparse: bool) -> tuple[np.ndarray, np.ndarray]:
        """For the smoother half of the pixels: which samples have a very large residual, and the probability that an
        impulse would.
        """
        r, scale, f, known = (self.inside(each) for each in (self.residual, self._scale, self._f, self._known))
        busy, tried = scale.mean(axis=0), known.any(axis=0)
        calm = tried & (busy <= np.median(busy[tried])) if tried.any() else tried
        r, scale, f, known = (each[:, calm] for each in (r, scale, f, known))
        reach = np.maximum(_FAR_IN_SCALES * scale, _FAR_IN_CONTRAST * self._noise.contrast)
        chances = (np.maximum(f - r - reach, 0) + np.maximum(1 - (f - r) - reach, 0)) * known
        hits = (np.abs(r) > reach) & (chances > 0)
        return hits & self.inside(self.similar_neighbours() <= 1)[:, calm] if sparse else hits, chances

    def similar_neighbours(self) -> np.ndarray:
        """For each sample, the number of its neighbours that have a similar value."""
        return kernels.count_similar(self._f, self.residual, _SIMILAR, self._steps)[0]

    def inside(self, planes: np.ndarray) -> np.ndarray:
        return _inside(planes, self._shape)

    def _round(self, odds_factor: float) -> None:
        """Update the weights, the predictions and the likelihoods once.

        The first rounds overstate a low fraction of impulses by `odds_factor`, or two impulses side by side would each
        predict the other.
        """
        f, stride, floor = self._f, self._stride, self._noise.floor
        weights = _renewed(self.clean_probability(odds_factor), self._shape)
        if (earlier := self._weights) is not None:
            earlier -= weights
            earlier *= _DAMPING
            weights += earlier
        self._weights, u = weights, weights - 1
        u *= self.residual
        u += f
        r = kernels.predict(f, u, weights, self._steps, stride, floor)
        self.residual = r = _renewed(np.subtract(f, r, out=r), self._shape)
        if not self._noise.joint and len(f) > 1:
            r -= _shared(r, weights)
        checkpoint()
        for channel, weight in enumerate(weights):
            self._scale[channel] = scale = self._scatter(r[channel], weight)
            self._likelihood[channel] = kernels.density(r[channel], scale)
            for step in self._steps:
                kernels.add_copy_likelihood(self._likelihood[channel], f[channel], u[channel], scale, step)

    def _scatter(self, r: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The scale of the residuals around each sample."""
        sizes, support = np.abs(r), kernels.neighbour_sum(weights, self._stride)
        sizes *= weights
        support += 1e-3
        scale = kernels.neighbour_sum(sizes, self._stride)
        scale /= support
        scale *= _SCALE_OF_MEAN
        scale += self._noise.floor
        return scale


def _shared(r: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The part of each channel's residual that the other channels' predict."""
    others = np.empty_like(r)
    kernels.others_residual(r, weights, np.float32(_CHANNEL_PRIOR), others, np.zeros((2, r.shape[1]), np.float32))
    for own, other, weight in zip(r, others, weights, strict=True):
        weighted = weight * other
        other *= np.clip(np.einsum("i,i", weighted, own) / (np.einsum("i,i", weighted, other) + 1e-12), 0, _STEEPEST)
    return others


def _median(planes: np.ndarray, shape: tuple[int, ...], passes: int) -> np.ndarray:
    for _ in range(passes):
        planes = np.array([kernels.median(plane, shape[1] + 2 * BORDER) for plane in planes])
    return _renewed(planes, shape)


def _renewed(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Mirror the border of `planes` again, in place, and return them."""
    return kernels.mirror(planes, _mirror_images(shape[0]), _mirror_images(shape[1]))


@lru_cache(16)
def _mirror_images(size: int) -> np.ndarray:
    return BORDER + np.pad(np.arange(size), BORDER, "reflect")


def _mirrored(planes: np.ndarray) -> np.ndarray:
    count, *shape = planes.shape
    out = np.empty((count, math.prod(size + 2 * BORDER for size in shape)), planes.dtype)
    _inside(out, tuple(shape))[...] = planes
    return _renewed(out, tuple(shape))


def _inside(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return planes.reshape(len(planes), shape[0] + 2 * BORDER, -1)[:, BORDER:-BORDER, BORDER:-BORDER]
