"""Fit `_COEFFICIENTS` of tvstudio/estimate/blur/weight.py: `python -m scripts.fit.blur_weight`.

Crops of photographs get one of many blurs and levels of noise. For each, the TV weight that comes nearest to the
truth is found, and its logarithm is regressed on `WeightChoice.terms`. The exponents of σ and of the slope are held
to sum to −1, so that the rule does not depend on the picture's units. The benchmarks use none of these photographs.
"""

import numpy as np

import tvstudio as tv
from benchmarks.blur_cases import error, levin, shot, walk
from benchmarks.common import load, names
from tvstudio.estimate.blur.noise import gaussian_noise
from tvstudio.estimate.blur.weight import Spectrum, WeightChoice, deblurring_weight

CASES, SIDE, ITERATIONS, STEP = 100, 144, 30, np.log(1.6)


def random_blur(rng: np.random.Generator) -> np.ndarray:
    return [
        tv.psf.gaussian(rng.uniform(0.7, 3)),
        tv.psf.disk(rng.uniform(1.5, 8)),
        tv.psf.motion(rng.uniform(5, 25), rng.uniform(0, 180)),
        walk(int(rng.integers(1000)), int(rng.integers(7, 25))),
        levin(int(rng.integers(1, 5))),
    ][rng.integers(5)]


def best_log_weight(sharp: np.ndarray, seen: np.ndarray, psf: np.ndarray, guess: float) -> float:
    """Walk downhill until the least error is bracketed, and take the vertex of a parabola."""
    errors: dict[int, float] = {}

    def at(place: int) -> float:
        if place not in errors:
            problem = tv.Problem(seen, tv.L2(guess * np.exp(place * STEP)), blur=tv.Blur(psf, "unknown"))
            errors[place] = error(tv.solve(problem, max_iter=ITERATIONS, check_every=ITERATIONS).image, sharp)
        return errors[place]

    place = 0
    while (best := min((place, place - 1, place + 1), key=at)) != place and abs(best) < 5:
        place = best
    below, here, above = at(place - 1), at(place), at(place + 1)
    return float(np.log(guess) + STEP * (place + np.clip((below - above) / (2 * (below + above - 2 * here)), -1, 1)))


def case(index: int, rng: np.random.Generator) -> tuple[WeightChoice, float]:
    pictures = [name for place, name in enumerate(names("photos")) if place % 4 != 1]
    scene = load(pictures[index % len(pictures)]) / 255
    top, left = (rng.integers(size - SIDE) for size in scene.shape[:2])
    scene, psf = scene[top : top + SIDE, left : left + SIDE], random_blur(rng)
    scene = scene if index % 4 == 0 else scene.mean(axis=2, keepdims=True)
    sharp, seen = shot(scene, psf, float(np.exp(rng.uniform(np.log(0.003), np.log(0.05)))), index)
    choice = deblurring_weight(Spectrum.of([seen]), psf, gaussian_noise([seen]))
    return choice, best_log_weight(sharp, seen, psf, choice.weight)


def main() -> None:
    rng = np.random.default_rng(0)
    choices, best = zip(*(case(index, rng) for index in range(CASES)), strict=True)
    one, sigma, slope, kept, channels = np.array([choice.terms for choice in choices]).T
    free, wanted = np.array([one, slope - sigma, kept, channels]).T, best + sigma
    fit = np.linalg.lstsq(free, wanted, rcond=None)[0]
    print("_COEFFICIENTS =", np.round([fit[0], -1 - fit[1], *fit[1:]], 2).tolist())
    present = np.log([choice.weight for choice in choices]) - best
    for label, misses in (("fitted", free @ fit - wanted), ("present", present)):
        print(f"The {label} rule is off by a factor of {np.exp(np.sqrt(np.mean(misses**2))):.2f}, root mean square.")


if __name__ == "__main__":
    main()
