"""`python -m benchmarks.gap`: by how much the gap overstates the distance from the optimum, under a blur.

`python -m benchmarks.gap fit` instead fits the sweeps of `tvstudio/solvers/tightening.py`, on other pictures.
"""

import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import load, table
from scripts.fit.specimens import shot
from tvstudio.model.score import score
from tvstudio.solvers import tightening

COUNTS = 40, 100, 300
_RESOLVED = 1e-5  # A smaller distance is lost in float32, and in the error of the optimum itself.


def problems(picture: str, psf: np.ndarray, seeds: tuple[int, ...]) -> Iterator[tuple[str, tv.Problem]]:
    rng, sharp = np.random.default_rng(0), load(picture)[200:296, 200:296]
    soft = ndimage.convolve(sharp, psf, mode="wrap")
    grainy, counts = (each.astype(np.float32) for each in (rng.normal(soft, 2), rng.poisson(soft)))
    specked, blur = np.where(rng.random(soft.shape) < 0.1, 0, grainy), tv.Blur(psf, "unknown")
    for border in ("periodic", "reflect", "unknown"):
        yield f"L2, TV, {border}", tv.Problem(grainy, tv.L2(2), blur=tv.Blur(psf, border))
    yield "L2, TV, masked", tv.Problem(grainy, tv.L2(2), blur=blur, mask=specked == 0)
    yield "L1, TV", tv.Problem(specked, tv.L1(5), blur=blur)
    yield "Poisson, TV, u ≥ 0", tv.Problem(counts, tv.Poisson(30), blur=blur, nonnegative=True)
    yield "L2, Hessian", tv.Problem(grainy, tv.L2(3), tv.Hessian(), blur)
    for seed in seeds:
        case = shot(seed)
        seen = case.seen[4:20, 8:48, 8:48]
        light = np.pad((seen - np.percentile(seen, 0.1)).clip(0), [(0, 8)] * 3, constant_values=np.nan)
        core = case.psf[
            tuple(slice(n // 2 - k, n // 2 + k + 1) for n, k in zip(case.psf.shape, (7, 10, 10), strict=True))
        ]
        volume = partial(tv.Problem, light, blur=tv.Blur(core / core.sum(), "periodic"), axes="ZYX", spacing=(2, 1, 1))
        for prior in (tv.TV(), tv.Hessian()):
            yield (
                f"Volume {seed}, Poisson, {type(prior).__name__}, u ≥ 0",
                volume(tv.Poisson(100), prior, nonnegative=True),
            )
    yield f"Volume {seed}, L2, TV", volume(tv.L2(100 / float(np.nanmean(light))))


def optimum(problem: tv.Problem) -> float:
    """Nearly: the energy after a long run."""
    return float(tv.solve(problem, tol=1e-6, max_iter=1500, check_every=150).energy)


def rows() -> Iterator[list[Any]]:
    def run(problem: tv.Problem, count: int) -> tuple[Any, float]:
        began = time.process_time()
        return tv.solve(problem, max_iter=count), time.process_time() - began

    for name, problem in problems("classic/boat", tv.psf.disk(3), (1, 4, 6)):
        least, cells, extra = optimum(problem), [], []
        for count in COUNTS:
            tight, seconds = min((run(problem, count) for _ in range(3)), key=lambda each: each[1])
            with mock.patch.object(tightening, "SWEEPS", {}):
                loose, plain = min((run(problem, tight.iterations) for _ in range(3)), key=lambda each: each[1])
            distance = 1 - least / tight.energy
            shown = f"{distance:.0e}: {loose.gap / distance:.0f} → {tight.gap / distance:.0f}"
            cells.append(shown if distance > _RESOLVED else "–")
            extra.append(100 * (seconds / plain - 1))
        yield [name, *cells, round(max(extra))]


def fit() -> None:
    """A search along one coordinate at a time, for the least mean logarithm of the gap over the distance."""
    trials: dict[type, list[Any]] = {kind: [] for kind in tightening.SWEEPS}
    for _, problem in problems("classic/barbara", tv.psf.motion(7, 30), (2, 3, 5)):
        least = optimum(problem)
        for count, rounds in ((48, 8), (96, 16)):
            result = tv.solve(problem, max_iter=count)
            if result.energy > least * (1 + _RESOLVED):
                trials[type(problem.prior)].append((problem, result, rounds, least))
    for kind, cases in trials.items():

        def cost(numbers: np.ndarray, cases: list[Any] = cases) -> float:
            sweep, ratios = tightening.Sweep(*map(tuple, numbers.reshape(3, 2))), []
            for problem, result, rounds, least in cases:
                bound = score(problem, tightening.tightened(problem, result._state, rounds, sweep)).lower_bound
                ratios.append((result.energy - bound) / (result.energy - least))
            return float(np.exp(np.log(ratios).mean()))

        numbers, steps = np.ravel(tightening.SWEEPS[kind]), np.ones(6)
        best = cost(numbers)
        for k in [*range(6)] * 6:
            for step in (steps[k], -steps[k]):
                if (tried := cost(moved := numbers + step * np.eye(6)[k])) < best:
                    best, numbers, steps[k] = tried, moved, 1.3 * step
                    break
            else:
                steps[k] *= 0.6
        print(kind.__name__, numbers.reshape(3, 2).round(1).tolist(), f"{best:.1f} times the distance", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["fit"]:
        fit()
    else:
        header = ["Problem", *(f"After {count}" for count in COUNTS), "Most extra time, %"]
        table("The distance, and the gap over it: without tightening → with it", header, rows())
