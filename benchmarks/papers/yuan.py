"""Yuan, Shi and Tai: the cost of rounding, the penalty, and impulse noise on Boat."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.common import load, table
from benchmarks.papers.tools import halved, impulses, listed, missing, psnr, reached

TABLE_5_1 = {0.1: 39.61, 0.2: 37.56, 0.3: 35.65, 0.4: 34.26, 0.5: 33.58}
WEIGHTS = (1.0, 1.3, 1.6, 1.9)


def main() -> None:
    clean = load("classic/cameraman")[32:160, 64:192]
    header = ["Case", "Paper", "Anisotropic", "Isotropic"]
    table("Yuan, 5.1: rise in energy on rounding, and how the solve ended", header, _rounding(clean))
    table("Yuan, Algorithm 1: iterations to 1e-2, 1e-3, 1e-4", ["Penalty c", "Ours, of 1200"], _penalties(clean))
    header = ["Salt and pepper", "Paper", "Ours at its α = 0.7", "Ours at the best α", "Best α"]
    table("Yuan, Table 5.1: PSNR on Boat at 256²", header, _impulses(halved("classic/boat")))


def _rounding(clean: np.ndarray) -> Iterator[list[str]]:
    three = np.round(impulses(clean, 0.2, 255, random_valued=True) / 127.5) / 2
    grey = {"levels": range(256)}
    cases: dict[str, tuple[np.ndarray, float, dict[str, Any]]] = {
        "3 levels, cut at 0.25 and 0.75": (three, 1, {"levels": [0, 0.5, 1]}),
        "3 levels, cut at 0.35 and 0.65": (three, 1, {"levels": [0, 0.5, 1], "thresholds": [0.7, 0.3]}),
        **{f"256 levels, α = {alpha}": (clean, alpha, grey) for alpha in (1.3, 1, 0.5)},
        "256 levels, α = 1.3, 30 % missing": (clean, 1.3, grey | {"mask": missing(clean.shape, 0.3)}),
    }
    for label, (image, alpha, parts) in cases.items():
        problems = (tv.Problem(image, tv.L1(alpha), tv.TV(isotropic), **parts) for isotropic in (False, True))
        results = (tv.solve(problem, "multiplier") for problem in problems)
        yield [label, "about 0", *(f"{100 * (each.energy_ratio - 1):+.3f} %, {each.stop}" for each in results)]


def _penalties(clean: np.ndarray) -> Iterator[list[str]]:
    problem = tv.Problem(impulses(clean / 255, 0.3, 1), tv.L1(1.3))
    for label, penalty in (("6, the paper's", 6), ("0.05, our default", 0.05)):
        result = tv.solve(problem, "multiplier", max_iter=1200, check_every=1, penalty=penalty)
        yield [label, listed(reached(result, (1e-2, 1e-3, 1e-4)))]


def _impulses(clean: np.ndarray) -> Iterator[list[Any]]:
    for share, paper in TABLE_5_1.items():
        image = impulses(clean, share, 255)
        problems = {alpha: tv.Problem(image, tv.L1(alpha)) for alpha in (0.7, *WEIGHTS)}
        scores = {alpha: psnr(tv.solve(each, "multiplier", 1e-3).image, clean) for alpha, each in problems.items()}
        best = max(scores, key=scores.__getitem__)
        yield [f"{100 * share:.0f} %", paper, scores[0.7], scores[best], str(best)]
