"""General operators: the MRI example beside PyProximal, to the same energy, and the zooming example on Set5."""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primaldual import PrimalDual

import tvstudio as tv
from benchmarks.common import fastest, load, table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "docs" / "examples"))
mri, zooming, pictures = map(importlib.import_module, ("mri", "zooming", "pictures"))

EXCESSES = 1e-2, 1e-3, 1e-4
MOST_ITERATIONS = 3000


def energy(u: np.ndarray) -> float:
    """The MRI problem's energy, stated afresh, so that both sides are judged alike."""
    u = u.reshape(mri.truth.shape)
    slopes = np.hypot(np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:]))
    return float(slopes.sum() + mri.problem.data.weight / 2 * np.sum(np.abs(mri.forward(u) - mri.k_space) ** 2))


def peer(dual_step: float, data_step: float, iterations: int, callback: Callable[[Any], None] | None = None) -> None:
    """PyProximal's primal-dual method from the zero-filled picture. The two terms' duals have steps of their own."""
    shape, pixels, scale = mri.truth.shape, mri.truth.size, (data_step / dual_step) ** 0.5
    data = mri.k_space.ravel().view(float)
    scanner = pylops.FunctionOperator(
        lambda u: scale * mri.forward(u.reshape(shape)).ravel().view(float),
        lambda y: scale * mri.adjoint(y.view(complex).reshape(mri.k_space.shape)).real.ravel(),
        data.size, pixels,
    )  # fmt: skip
    stacked = pylops.VStack([pylops.Gradient(shape, kind="forward"), scanner])
    fit = pyproximal.L2(b=scale * data, sigma=mri.problem.data.weight / scale**2)
    terms = pyproximal.VStack([pyproximal.L21(ndim=2), fit], nn=[2 * pixels, data.size])
    start, tau = mri.adjoint(mri.k_space).real.ravel(), 0.99 / (8 * dual_step + data_step)
    PrimalDual(pyproximal.Quadratic(), terms, stacked, start, tau, dual_step, niter=iterations, callback=callback)


def ours(iterations: int, callback: Callable[[Any], None] | None = None) -> None:
    """With the test of the adjoint, the estimate of the norm, and the checks of the gap."""
    operator = tv.Operator((mri.forward, mri.adjoint), mri.truth.shape)
    problem = tv.Problem(mri.k_space, mri.problem.data, operator=operator)
    tv.solve(problem, tol=0, max_iter=iterations, callback=callback)


def first_within(energies: list[tuple[int, float]], least: float) -> list[int | None]:
    return [next((done for done, value in energies if value <= least * (1 + excess)), None) for excess in EXCESSES]


def race() -> None:
    best = tv.solve(mri.problem, tol=1e-6, max_iter=20_000)
    least, trail = energy(best.image), []
    ours(MOST_ITERATIONS, lambda now: trail.append((now.iterations, energy(now.image))))
    our_counts, peer_counts = first_within(trail, least), {}
    for steps in [(dual, dual * ratio) for dual in (2, 4, 8, 16, 32) for ratio in (1, 4, 16)]:
        values: list[float] = []
        peer(*steps, MOST_ITERATIONS // 2, lambda u, values=values: values.append(energy(u)))
        peer_counts[steps] = first_within(list(enumerate(values, 1)), least)
    rows = []
    for k, excess in enumerate(EXCESSES):
        steps = min(peer_counts, key=lambda each: peer_counts[each][k] or np.inf)
        mine, theirs = our_counts[k], peer_counts[steps][k]
        times = fastest(partial(ours, mine)), fastest(partial(peer, *steps, theirs))
        rows.append([f"{excess:g}", mine, times[0], theirs, times[1], steps])
    header = ["Energy above the least", "Our iterations", "Seconds", "PyProximal's", "Seconds", "Its best dual steps"]
    table(f"MRI, 128×128; the least energy is proven to {best.gap:.0e}", header, rows)


def luma(name: str) -> np.ndarray:
    """The studio-range luma of ITU-R BT.601, on which published figures for Set5 are taken."""
    picture = load(name) / 255
    return (16 + picture @ [65.481, 128.553, 24.966]) / 255 if picture.ndim == 3 else picture


def set5() -> None:
    scores = []
    for number in range(1, 6):
        truth, small = (luma(f"set5/img_{number:03}_SRF_2_{size}") for size in ("HR", "LR"))
        problems = (zooming.zooming(small, truth.shape, prior) for prior in (tv.TV(), tv.Hessian()))
        results = [zooming.resized(small, truth.shape), *(tv.solve(each, tol=1e-2).image for each in problems)]
        scores.append([pictures.psnr(each[2:-2, 2:-2], truth[2:-2, 2:-2]) for each in results])
    table("Set5, ×2, PSNR of the luma without a rim of 2 pixels", ["Bicubic", "TV", "Hessian"], [np.mean(scores, 0)])


if __name__ == "__main__":
    race()
    set5()
