"""Fadili and Peyré: projections onto a TV ball, their speed, inverse problems and texture synthesis."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.common import load, noisy, table
from benchmarks.papers.tools import blurred, listed, missing, psnr, reached, variation

Rows = Iterator[list[Any]]

OUTER_ITERATIONS = 300


def main() -> None:
    header = ["Solver", "Iterations to 1e-2, 1e-3, 1e-4", "log₁₀ error after 10, 50, 250 proxes"]
    table(
        "Fadili, Figure 2: noisy cameraman at a quarter of its TV",
        header,
        _speed(noisy(load("classic/cameraman"), 0.06 * 255)),
    )
    boat = load("classic/boat")[128:384, 128:384]
    header = ["Experiment", "τ over the clean TV", "Paper", "Ours", "Gap"]
    table("Fadili, Figures 1, 5 and 6: PSNR, ours on the middle of Boat", header, _quality(boat))
    header = ["Noise to cartoon", "TV over the exemplar's", "Deviation over the exemplar's"]
    table("Fadili, Figure 4: textures made from bark", header, _textures(load("classic/brodatz_bark_D12")[:128, :128]))


def _speed(image: np.ndarray) -> Rows:
    """Nesterov's scheme takes two proxes an iteration, so it gets half as many, as in the paper."""
    problem = tv.Problem(image, tv.L2(1), tv.TVBall(variation(image) / 4))
    exact = tv.solve(problem, "ball-nesterov", tol=0, max_iter=1000).image
    for name, proxes in (("ball-forward-backward", 1), ("ball-nesterov", 2)):
        counts = reached(tv.solve(problem, name, check_every=1), (1e-2, 1e-3, 1e-4))
        shots = (tv.solve(problem, name, tol=0, max_iter=work // proxes).image for work in (10, 50, 250))
        errors = (float(np.log10(np.linalg.norm(shot - exact) / np.linalg.norm(exact))) for shot in shots)
        yield [f"`{name}`", listed(counts), listed(errors)]


def _quality(clean: np.ndarray) -> Rows:
    peak, whole = float(clean.max()), variation(clean)
    for share, paper in ((1 / 2, 28.9), (1 / 4, 23.7), (1 / 8, 19.36)):
        result = tv.solve(tv.Problem(noisy(clean, 0.06 * peak), tv.L2(1), tv.TVBall(share * whole)), tol=1e-3)
        yield ["denoising", f"1/{1 / share:.0f}", paper, psnr(result.image, clean), f"{result.gap:.0e}"]
    blur, ball = tv.Blur(tv.psf.gaussian(4), "periodic"), tv.TVBall(0.6 * whole)
    holed = tv.Problem(noisy(clean, 0.05 * peak), tv.L2(1), ball, mask=missing(clean.shape, 0.7))
    soft = tv.Problem(noisy(blurred(clean, blur), 0.02 * peak), tv.L2(1), ball, blur)
    for label, problem, step, paper in (("70 % missing", holed, 1, 25.67), ("Gaussian blur of σ 4", soft, 1.9, 24.48)):
        result = tv.solve(problem, "projected-gradient", 1e-3, OUTER_ITERATIONS, step=step)
        yield [label, "0.6", paper, psnr(result.image, clean), f"{result.gap:.0e}"]


def _textures(exemplar: np.ndarray) -> Rows:
    for smoothness in (0.25, 0.5, 0.75):
        texture = tv.synthesize(exemplar, smoothness=smoothness)
        yield [smoothness, variation(texture) / variation(exemplar), texture.std() / exemplar.std()]
