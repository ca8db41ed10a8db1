"""Choosing the weight λ of TV denoising without a clean picture."""

import math
from functools import cache

import numpy as np

from tvstudio.estimate.noise.model import NoiseModel, overall_sigma
from tvstudio.model.data import L2
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.operators.base import dot
from tvstudio.solvers.driver import solve

_LEAST_SIGMA = 1e-6
_STEP = 1.35  # The ratio between the weights that are tried.
_MOST_STEPS = 8
_PROBE = 0.03  # The probe's size in σ: small enough for a derivative, and large enough to dwarf rounding.
_ITERATIONS = 30
_FEWEST_PIXELS = 400


def usual_weight(noises: list[NoiseModel]) -> float:
    """A fair λ for most pictures, from the noise alone. Channels share one norm, so more channels need a smaller λ."""
    power = sum(noise.variances.sum() * noise.coarseness for noise in noises)
    return 1.4 / max(math.sqrt(power), _LEAST_SIGMA)


def denoising_weight(
    pixels: np.ndarray, noises: list[NoiseModel], prior: TV, missing: np.ndarray | None = None
) -> float:
    """The λ of least expected error, by Stein's unbiased risk estimate with one random probe.

    With noise of covariance Σ, the error of `u(f)` is `‖u − f‖² + 2 tr(Σ ∂u/∂f)` up to a constant. For a probe `b`
    drawn like the noise, `⟨b, u(f + εb) − u(f)⟩ / ε` estimates that trace (Ramani, Blu and Unser).
    """
    usual = usual_weight(noises)
    if overall_sigma(noises) <= _LEAST_SIGMA or pixels[..., 0].size < _FEWEST_PIXELS:
        return usual
    rng = np.random.default_rng(1729)
    probe = np.concatenate([noise.sample(pixels, rng) for noise in noises], axis=2)
    known = np.float32(1) if missing is None else ~missing[..., None]
    pictures = pixels, pixels + _PROBE * probe

    @cache
    def risk(step: int) -> float:
        problems = (Problem(picture, L2(usual * _STEP**step), prior) for picture in pictures)
        plain, probed = (solve(each, max_iter=_ITERATIONS, check_every=_ITERATIONS).image for each in problems)
        removed = (plain - pixels) * known
        return dot(removed, removed) + 2 / _PROBE * dot(probe * known, probed - plain)

    step, way = 0, 1 if risk(1) < risk(0) else -1
    while abs(step) < _MOST_STEPS and risk(step + way) < risk(step):
        step += way
    return usual * _STEP ** (step + _vertex(risk(step - 1), risk(step), risk(step + 1)))


def _vertex(before: float, middle: float, after: float) -> float:
    """The position of the minimum of a parabola through three evenly spaced values, in steps from the middle one."""
    curvature = before - 2 * middle + after
    return min(max((before - after) / (2 * curvature), -1), 1) if curvature > 0 else 0


def equivalent_weight(problem: Problem, tol: float = 1e-3) -> float:
    """The λ at which the weighted form has the same solution as `problem`, one of whose terms is a constraint.

    Every prior here grows in proportion to its picture, so at the optimum `prior(u) = λ ⟨f − u, u⟩`.
    """
    result = solve(problem, tol=tol, max_iter=2000)
    cost = getattr(problem.prior, "radius", result.energy)
    u = result.image - result.image.mean(axis=(0, 1))
    work = dot(problem.image - result.image, u)
    return min(max(cost / work, 1e-2), 1 / _LEAST_SIGMA) if work > 0 else 1 / _LEAST_SIGMA if cost else 1e-2
