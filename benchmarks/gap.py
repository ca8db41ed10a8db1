"""`python -m benchmarks.gap`: by how much the gap overstates the distance from the optimum, under a blur.

`python -m benchmarks.gap fit` instead fits the sweeps of `tvstudio/solvers/tightening.py`, on other pictures.
"""

import sys
import time
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import load, table
from scripts.fit.specimens import shot
from scripts.fit.volume_weight import models
from tvstudio.model.score import score
from tvstudio.model.weighted import unweighted
from tvstudio.solvers import tightening
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.deblur.volume_model import FIRST_PASS

COUNTS = 40, 100, 300
_RESOLVED = 1e-5  # A smaller distance is lost in float32, and in the error of the optimum itself.


def problems(picture: str, psf: np.ndarray, seeds: tuple[int, ...]) -> Iterator[tuple[str, tv.Problem, dict[str, Any]]]:
    """Each with its name, and the options of its solve."""
    rng, sharp = np.random.default_rng(0), load(picture)[200:296, 200:296]
    soft = ndimage.convolve(sharp, psf, mode="wrap")
    grainy, counts = (each.astype(np.float32) for each in (rng.normal(soft, 2), rng.poisson(soft)))
    specked, blur = np.where(rng.random(soft.shape) < 0.1, 0, grainy), tv.Blur(psf, "unknown")
    for border in ("periodic", "reflect", "unknown"):
        yield f"L2, TV, {border}", tv.Problem(grainy, tv.L2(2), blur=tv.Blur(psf, border)), {}
    yield "L2, TV, masked", tv.Problem(grainy, tv.L2(2), blur=blur, mask=specked == 0), {}
    yield "L1, TV", tv.Problem(specked, tv.L1(5), blur=blur), {}
    yield "Poisson, TV, u ≥ 0", tv.Problem(counts, tv.Poisson(30), blur=blur, nonnegative=True), {}
    yield "L2, Hessian", tv.Problem(grainy, tv.L2(3), tv.Hessian(), blur), {}
    for seed in seeds:  # As Deblur states them by default. The last is also taken with plain TV.
        volume, _, model = models(case := shot(seed))
        plain, start, _ = model.with_core().problem(volume.sample[1].inward(case.seen)[4:20, 8:48, 8:48], model.data())
        first, model = iterated(plain, FIRST_PASS, start, penalty=model.penalty), model.under(None, adaptive=True)
        name = f"Volume {seed}, {type(plain.data).__name__}"
        options = {"start": first} | model.weighted_penalties(max(COUNTS))
        yield (
            f"{name}, weighted {type(model.prior).__name__}",
            plain.restated(model.data(), model.weighted(first)),
            options,
        )
    yield f"{name}, TV", plain, {"start": start, "penalty": model.penalty}


def optimum(problem: tv.Problem, options: dict[str, Any]) -> float:
    """Nearly: the energy after a long run."""
    return float(tv.solve(problem, tol=1e-6, max_iter=900, check_every=150, **options).energy)


def rows() -> Iterator[list[Any]]:
    def run(problem: tv.Problem, count: int) -> tuple[Any, float]:
        began = time.process_time()
        return tv.solve(problem, max_iter=count, **options), time.process_time() - began

    for name, problem, options in problems("classic/boat", tv.psf.disk(3), (10, 11, 12, 13)):
        least, cells, extra = optimum(problem, options), [], []
        for count in COUNTS:
            tight, seconds = min((run(problem, count) for _ in range(2)), key=lambda each: each[1])
            with mock.patch.object(tightening, "SWEEPS", {}):
                loose, plain = min((run(problem, tight.iterations) for _ in range(2)), key=lambda each: each[1])
            distance = 1 - least / tight.energy
            shown = f"{distance:.0e}: {loose.gap / distance:.0f} → {tight.gap / distance:.0f}"
            cells.append(shown if distance > _RESOLVED else "–")
            extra.append(100 * (seconds / plain - 1))
        yield [name, *cells, round(max(extra))]


def fit() -> None:
    """A search along one coordinate at a time, for the least mean logarithm of the gap over the distance."""
    trials: dict[type, list[Any]] = {kind: [] for kind in tightening.SWEEPS}
    for _, problem, options in problems("classic/barbara", tv.psf.motion(7, 30), (1, 2, 3, 4, 5, 6, 7, 8)):
        least = optimum(problem, options)
        for count, rounds in ((60, 10), (120, 20)):
            result = tv.solve(problem, max_iter=count, **options)
            if result.energy > least * (1 + _RESOLVED):
                trials[type(unweighted(problem.prior))].append((problem, result, rounds, least))
    for kind, cases in trials.items():

        def cost(numbers: np.ndarray, cases: list[Any] = cases) -> float:
            sweep, ratios = tightening.Sweep(*map(tuple, numbers.reshape(4, 2))), []
            for problem, result, rounds, least in cases:
                bound = score(problem, tightening.tightened(problem, result._state, rounds, sweep)).lower_bound
                ratios.append((result.energy - bound) / (result.energy - least))
            return float(np.exp(np.log(ratios).mean()))

        numbers, steps = np.ravel(tightening.SWEEPS[kind]), np.repeat([1, 0.4], [6, 2])
        best = cost(numbers)
        for k in [7, 6, 5, 4, 3, 2, 1, 0] * 6:
            for step in (steps[k], -steps[k]):
                if (tried := cost(moved := numbers + step * np.eye(8)[k])) < best:
                    best, numbers, steps[k] = tried, moved, 1.3 * step
                    break
            else:
                steps[k] *= 0.6
        print(kind.__name__, numbers.reshape(4, 2).round(1).tolist(), f"{best:.1f} times the distance", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["fit"]:
        fit()
    else:
        header = ["Problem", *(f"After {count}" for count in COUNTS), "Most extra time, %"]
        table("The distance, and the gap over it: without tightening → with it", header, rows())
