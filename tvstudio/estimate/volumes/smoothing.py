"""The prior and the weight for a volume, from trial solves on small parts of it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.estimate.volume_noise import VolumeNoise, noise_like
from tvstudio.model.data import L2
from tvstudio.model.priors import TV, Hessian, Prior, lengths
from tvstudio.model.problem import Problem
from tvstudio.operators.gradient import Gradient
from tvstudio.solvers.driver import iterated

_TRIAL_ITERATIONS = 12
_WEIGHT_STEP, _STEP_STEP = 1.5, 2.0  # The factors by which the search moves the weight, and the planes' distance.
_FIRST_WEIGHT, _MOST_MOVES = 2.2, 8  # For noise of variance 1.
_FAR = 1e3  # Planes this far apart do not touch.
_RIM = 3  # Pixels along a crop's sides that are not scored.


class Smoothing(NamedTuple):
    """How to denoise values whose noise has a variance of 1."""

    prior: Prior
    weight: float = _FIRST_WEIGHT
    step: float = 1.0  #: The distance between planes, in pixel widths.
    gain: float = 0  #: In dB, over the best smoothing of each plane by itself.

    @property
    def penalty(self) -> float:
        """ADMM's first. At this a dozen iterations come within 0.1 dB of the end; at five times it they do not."""
        return 0.4 * min(self.step, 1) ** (2 if isinstance(self.prior, Hessian) else 1) * max(self.weight, 1.5) ** 0.5


def smoothing_problem(values: np.ndarray, smoothing: Smoothing, aspect: float = 1) -> Problem:
    """`aspect` is a pixel's height over its width."""
    return Problem(values, L2(smoothing.weight), smoothing.prior, axes="ZYX", spacing=(smoothing.step, aspect, 1))


def least_risk_smoothing(
    crops: list[np.ndarray], noise: VolumeNoise, priors: list[Prior], step: float, free_step: bool
) -> Smoothing:
    """By Stein's unbiased estimate of the error, descending from `step` on a grid. `crops` have noise of variance 1."""
    values = np.concatenate(crops, axis=1)
    probe, inner = noise_like(noise, values.shape), np.zeros_like(crops[0], bool)
    rim = np.s_[_RIM:-_RIM] if min(inner.shape[1:]) > 4 * _RIM else np.s_[:]
    inner[:, rim, rim] = True
    scored, nudge = np.tile(inner, (1, len(crops), 1)), 0.1

    @cache
    def trial(prior: Prior, weights: int, steps: float) -> tuple[float, float]:
        """The estimated error, and the share of the noise that gets through."""
        smoothing = chosen(prior, weights, steps)
        u, nudged = (
            iterated(smoothing_problem(each, smoothing), _TRIAL_ITERATIONS, penalty=smoothing.penalty)
            for each in (values, values + np.float32(nudge) * probe)
        )
        passed = (nudged - u)[scored].astype(np.float64) / nudge
        return float(np.mean((u - values)[scored] ** 2 + 2 * probe[scored] * passed)) - 1, float(np.mean(passed**2))

    def risk(prior: Prior, weights: int, steps: float) -> float:
        return trial(prior, weights, steps)[0]

    def chosen(prior: Prior, weights: int, steps: float) -> Smoothing:
        order = 2 if isinstance(prior, Hessian) else 1
        return Smoothing(prior, _FIRST_WEIGHT * _WEIGHT_STEP**weights, step * _STEP_STEP ** (steps / order))

    def descend(prior: Prior, at: tuple[int, float], moves: list[tuple[int, int]]) -> tuple[int, float]:
        """Closer planes smooth more, so they come with a higher weight."""
        for move in moves:
            for way in (1, -1):
                before = at
                for _ in range(_MOST_MOVES):
                    ahead = at[0] + way * move[0], at[1] + way * move[1]
                    if risk(prior, *ahead) > risk(prior, *at) - 1e-4:
                        break
                    at = ahead
                if at != before:
                    break
        return at

    moves = [(1, 0), (1, -1), (1, 0), (0, 1), (1, -1), (1, 0)] if free_step else [(1, 0)]
    prior, at = min(((each, descend(each, (0, 0), moves)) for each in priors), key=lambda it: risk(it[0], *it[1]))
    apart = descend(prior, (min(at[0], 0), 2 * math.log2(_FAR)), [(1, 0)])
    # Risks are off by the error of σ, which cancels in their difference. The noise that passes bounds a small one.
    least, passed = trial(prior, *at)
    gain = 10 * math.log10(1 + max(risk(prior, *apart) - least, 0) / max(min(least, 3 * passed), passed, 1e-4))
    return chosen(prior, *at)._replace(gain=gain)


def typical_crops(voxels: np.ndarray, size: tuple[int, int, int], count: int) -> list[np.ndarray]:
    """Of `count` crops, the first has the most detail, and the others each stand for an equal share of the rest.

    A missing voxel takes the value of the nearest known one.
    """
    depth, height, width = np.minimum(size, voxels.shape).tolist()
    slab = voxels[(len(voxels) - depth) // 2 :][:depth]
    means = scipy.ndimage.uniform_filter(slab[depth // 4 : depth - depth // 4].mean(axis=0), 3, mode="nearest")
    detail = np.nan_to_num(lengths(Gradient().forward(means[None].astype(np.float64))) ** 2)
    tops, lefts = (
        np.unique([*range(0, n - k, k // 2 or 1), n - k]) for n, k in zip(means.shape, (height, width), strict=True)
    )
    found = sorted(((detail[y : y + height, x : x + width].sum(), y, x) for y in tops for x in lefts), reverse=True)
    picks = sorted({len(found) * k // count for k in range(count)})
    crops = [slab[:, y : y + height, x : x + width] for _, y, x in (found[k] for k in picks)]
    return [_filled(crop) for crop in crops]


def _filled(crop: np.ndarray) -> np.ndarray:
    if (missing := np.isnan(crop)).all() or not missing.any():
        return np.nan_to_num(crop)
    return np.asarray(
        crop[tuple(scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    )


# The best weight of `L2`, times σ, hardly depends on the light. It rises with the scene's slope over the blurred data's
# level, since a sparse scene is held by `u ≥ 0` and has more to lose. `benchmarks.volumes strengths` checks it.
_WEIGHT_BY_SHARPNESS = 6.0, 4.0, 3.6  # A polynomial, highest power first.
_SHARPEST = 16  # Beyond it the prior no longer matters, and the solve only slows down.
_SMOOTH = 0.2  # A specimen whose typical slope is less than this share of its brightness has no sharp edges.
# A widefield nucleus has 0.06, solid cells 0.3 and bars 0.6.


def edge_size(scene: np.ndarray) -> float:
    """The typical slope: the mean length of the gradient, weighted by itself so that a background does not count."""
    slopes = lengths(Gradient(axes=(-3, -2, -1)).forward(scene[None].astype(np.float64)))
    return float((slopes**2).sum() / (slopes.sum() or 1))


def brightness(light: np.ndarray) -> float:
    """The typical level of `light`, weighted likewise."""
    light = np.maximum(light, 0, dtype=np.float64)
    return float((light**2).sum() / (light.sum() or 1))


def suited_prior(scene: np.ndarray) -> Prior:
    """TV for a scene with sharp edges, and the Hessian for a smooth one."""
    calm = scipy.ndimage.gaussian_filter(scene, 1)  # Or what is left of the noise would count as edges.
    return Hessian() if edge_size(calm) < _SMOOTH * brightness(calm - calm.min()) else TV()


def deconvolution_weight(sharpness: float, sigma: float) -> float:
    """That of `L2`. `sharpness` is the scene's `edge_size` over the `brightness` of the blurred data."""
    return float(np.polyval(_WEIGHT_BY_SHARPNESS, min(sharpness, _SHARPEST))) / sigma
