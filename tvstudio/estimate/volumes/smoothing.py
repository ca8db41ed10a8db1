"""The prior and the weight for denoising a volume, from trial solves on small parts of it."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tvstudio.estimate.noise.curve import NoiseCurve, noise_like
from tvstudio.model.data import L2
from tvstudio.model.priors import Hessian, Prior
from tvstudio.model.problem import Problem
from tvstudio.solvers.driver import iterated

_TRIAL_ITERATIONS = 12
_WEIGHT_STEP, _STEP_STEP = 1.5, 2.0  # The factors by which the search moves the weight, and the planes' distance.
_FIRST_WEIGHT, _MOST_MOVES = 2.2, 8  # For noise of variance 1.
_FAR = 1e3  # Planes this far apart have no influence on each other.
_RIM = 3  # Pixels along a crop's sides that are not scored.


class Smoothing(NamedTuple):
    """How to denoise values whose noise has a variance of 1."""

    prior: Prior
    weight: float = _FIRST_WEIGHT
    step: float = 1.0  #: The distance between planes, in pixel widths.
    gain: float = 0  #: The gain in dB over the best smoothing of each plane by itself.

    @property
    def penalty(self) -> float:
        """ADMM's initial penalty.

        With it, a dozen iterations come within 0.1 dB of the end; with five times as much they do not.
        """
        return 0.4 * min(self.step, 1) ** (2 if isinstance(self.prior, Hessian) else 1) * max(self.weight, 1.5) ** 0.5


def smoothing_problem(values: np.ndarray, smoothing: Smoothing, aspect: float = 1) -> Problem:
    """The denoising problem of a (z, y, x) array under `smoothing`. `aspect` is a pixel's height over its width."""
    return Problem(values, L2(smoothing.weight), smoothing.prior, axes="ZYX", spacing=(smoothing.step, aspect, 1))


def least_risk_smoothing(
    crops: list[np.ndarray], noise: NoiseCurve, priors: list[Prior], step: float, free_step: bool
) -> Smoothing:
    """The smoothing with the least Stein's unbiased risk estimate, by descent on a grid from `step`.

    `crops` have noise of variance 1.
    """
    values = np.concatenate(crops, axis=1)
    probe, inner = noise_like(noise, values.shape), np.zeros_like(crops[0], bool)
    rim = np.s_[_RIM:-_RIM] if min(inner.shape[1:]) > 4 * _RIM else np.s_[:]
    inner[:, rim, rim] = True
    scored, nudge = np.tile(inner, (1, len(crops), 1)), 0.1

    @cache
    def trial(prior: Prior, weights: int, steps: float) -> tuple[float, float]:
        """The estimated error, and the fraction of the noise that gets through."""
        smoothing = smoothing_at(prior, weights, steps)
        u, nudged = (
            iterated(smoothing_problem(each, smoothing), _TRIAL_ITERATIONS, penalty=smoothing.penalty)
            for each in (values, values + np.float32(nudge) * probe)
        )
        passed = (nudged - u)[scored].astype(np.float64) / nudge
        return float(np.mean((u - values)[scored] ** 2 + 2 * probe[scored] * passed)) - 1, float(np.mean(passed**2))

    def risk(prior: Prior, weights: int, steps: float) -> float:
        return trial(prior, weights, steps)[0]

    def smoothing_at(prior: Prior, weights: int, steps: float) -> Smoothing:
        order = 2 if isinstance(prior, Hessian) else 1
        return Smoothing(prior, _FIRST_WEIGHT * _WEIGHT_STEP**weights, step * _STEP_STEP ** (steps / order))

    def descend(prior: Prior, at: tuple[int, float], moves: list[tuple[int, int]]) -> tuple[int, float]:
        """Follow each of `moves` on the grid while the risk falls.

        Closer planes smooth more, so they come with a higher weight.
        """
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
    return smoothing_at(prior, *at)._replace(gain=gain)
