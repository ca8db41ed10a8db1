"""Ma, Moisan, Yu and Zeng: what the wavelet bound gains over ROF, and how well it is held."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.common import load, noisy, table
from benchmarks.papers.tools import blurred, listed, missing, psnr

Rows = Iterator[list[Any]]

SIGMA, TOL = 20, 1e-3
DEBLURRING_ITERATIONS = 400
TABLE_2 = {0.02: (23.59, 25.69), 0.03: (24.15, 26.19), 0.04: (24.75, 26.57), 0.05: (25.38, 26.85)}
# The PSF, the noise, λ, τ, the share missing, and the paper's PSNR for ROF and for its model.
DEBLURRING = {
    "Gaussian 5×5": (tv.psf.gaussian(2, 5), 2, 5, 5, 0, (25.52, 27.43)),
    "uniform 7×7": (tv.psf.box(7), 2, 5, 5, 0, (24.73, 25.75)),
    "motion 30, 45°": (tv.psf.motion(30, 45), 1, 20, 2, 0, (25.58, 27.14)),
    "motion, half missing": (tv.psf.motion(30, 45), 1, 20, 1.2, 0.5, (24.29, 25.06)),
}
HEADER = ["Paper: ROF, model", "Ours: ROF, model", "Paper's gain", "Our gain"]


def main() -> None:
    barbara = load("classic/barbara")[256:, 256:]
    table("Ma, Table 2: PSNR against λ on Barbara's lower right quarter, τ = 75", ["λ", *HEADER], _weights(barbara))
    table("Ma, Table 3 and Figures 6, 7 and 15: PSNR at the paper's settings", ["Picture", *HEADER], _pictures(barbara))
    header = ["Lower right quarter", "ROF, dB", "Gain of the dictionary", "Gain of nonlocal TV", "Gain of both"]
    table("Ma: every model at its best λ and τ", header, _tuned())
    header = ["Solver", "Iterations", "TV per pixel", "Greatest excess", "Share violated"]
    table("Ma, Table 1: Algorithms 2 and 3, and ours, at a gap of 1e-4", header, _algorithms(barbara))
    header = ["Blur", *HEADER, "Greatest excess", "Share violated"]
    table(f"Ma, Figures 8 to 12: PSNR after {DEBLURRING_ITERATIONS} iterations", header, _deblurring(barbara))


def _denoised(clean: np.ndarray, weight: float, threshold: float | None = None, **parts: Any) -> float:
    bound = tv.WaveletBound(threshold) if threshold else None
    problem = tv.Problem(noisy(clean, SIGMA), tv.L2(weight), bound=bound, **parts)
    return psnr(tv.solve(problem, "projected-dictionary" if bound else "auto", TOL).image, clean)


def _beside(paper: tuple[float, float], *ours: float) -> list[Any]:
    return [listed(paper), listed(ours), paper[1] - paper[0], ours[1] - ours[0]]


def _weights(clean: np.ndarray) -> Rows:
    for weight, paper in TABLE_2.items():
        yield [weight, *_beside(paper, _denoised(clean, weight), _denoised(clean, weight, 75))]


def _pictures(barbara: np.ndarray) -> Rows:
    for label, clean, threshold, paper in (
        ("Boat", load("classic/boat"), 75, (28.61, 28.72)),
        ("cameraman", load("classic/cameraman"), 75, (28.21, 28.36)),
        ("Goldhill", load("classic/goldhill"), 75, (29.06, 29.16)),
        ("bark", load("classic/brodatz_bark_D12")[:256, :256], 70, (20.96, 21.56)),
        ("herringbone", load("classic/brodatz_herringbone_D15")[:256, :256], 70, (21.34, 21.79)),
        ("colour, kodim19", load("colour/kodim19")[-256:, -256:], 75, (26.54, 26.92)),
    ):
        yield [label, *_beside(paper, _denoised(clean, 0.04), _denoised(clean, 0.03, threshold))]
    prior = tv.NonlocalTV(noisy(barbara, SIGMA), neighbours=10, patch=9, window=11)
    ours = (_denoised(barbara, 0.05, threshold, prior=prior) for threshold in (None, 75))
    yield ["Barbara's quarter, nonlocal TV on both sides", *_beside((28.11, 28.68), *ours)]


def _tuned() -> Rows:
    bounded = list(product((0.04, 0.06, 0.09, 0.13), (25, 35, 45, 55)))
    for name in ("barbara", "brodatz_bark_D12", "brodatz_herringbone_D15"):
        clean = load(f"classic/{name}")[256:, 256:]
        rof, dictionary, nonlocal_tv, both = (
            max(_denoised(clean, *setting, prior=prior) for setting in grid)
            for prior in (tv.TV(), tv.NonlocalTV(tv.denoise(noisy(clean, SIGMA))))
            for grid in ([(0.05 * 1.25**k,) for k in range(8)], bounded)
        )
        yield [name, rof, dictionary - rof, nonlocal_tv - rof, both - rof]


def _algorithms(clean: np.ndarray) -> Rows:
    problem = tv.Problem(noisy(clean, SIGMA), tv.L2(0.03), bound=tv.WaveletBound(75))
    for name in ("chambolle-pock-plain", "projected-dictionary", "chambolle-pock"):
        result = tv.solve(problem, name)
        residual = result.image - problem.image
        tv_part = result.energy - 0.03 / 2 * float(np.sum(residual**2))
        yield [f"`{name}`", result.iterations, tv_part / clean.size, *_excess(problem, residual)]


def _deblurring(clean: np.ndarray) -> Rows:
    for label, (psf, sigma, weight, threshold, share, paper) in DEBLURRING.items():
        blur, mask = tv.Blur(psf, "periodic"), missing(clean.shape, share)
        rof = tv.Problem(noisy(blurred(clean, blur), sigma), tv.L2(weight), blur=blur, mask=mask)
        model = replace(rof, bound=tv.WaveletBound(threshold))
        plain = tv.solve(rof, "chambolle-pock", TOL, DEBLURRING_ITERATIONS)
        bounded = tv.solve(model, "chambolle-pock", TOL, DEBLURRING_ITERATIONS, start=plain)
        residual = np.where(mask, 0, blurred(bounded.image, blur) - rof.image)
        yield [label, *_beside(paper, psnr(plain.image, clean), psnr(bounded.image, clean)), *_excess(model, residual)]


def _excess(problem: tv.Problem, residual: np.ndarray) -> list[Any]:
    violations = problem.bound.violations(residual)
    return [violations.maximum, f"{100 * violations.proportion:.2f} %"]
