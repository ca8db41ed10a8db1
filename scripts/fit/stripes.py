"""Fit `Tuning` in tasks/destripe/weights.py: `python -m scripts.fit.stripes`. It takes a few minutes.

It uses the training photographs only. The benchmark's pictures are others.
"""

from functools import partial

import numpy as np

import tvstudio as tv
from benchmarks.common import load, names
from benchmarks.stripe_cases import (
    curtains,
    every_column,
    one_in_ten,
    patchy_curtains,
    psnr,
    streaks,
    striped,
    wavy_curtains,
)
from scripts.fit.search import maximise
from tvstudio.model.stripes import StripeProblem
from tvstudio.tasks.destripe.cells import Cells
from tvstudio.tasks.destripe.character import length_of
from tvstudio.tasks.destripe.lines import COLUMNS
from tvstudio.tasks.destripe.weights import TUNING, Tuning, interpolation, weights_of

SIDE = 256
KINDS = [  # Each with the noise beside it.
    (every_column, 1),
    (partial(every_column, sigma=2), 1),
    (partial(every_column, sigma=4), 6),
    (one_in_ten, 2),
    (curtains, 1),
    (partial(curtains, sigma=8, size=(20, 0.6)), 3),
    (partial(curtains, size=(150, 2)), 1),
    (patchy_curtains, 2),
    (wavy_curtains, 1),
    (streaks, 2),
    (partial(curtains, sigma=5, size=(30, 0.6)), 12),
]


def cases() -> list[tuple[np.ndarray, Cells, float]]:
    """For each: the true stripes, the cells, and the measured length."""
    found = []
    for seed, name in enumerate(names("train/cid22")):
        clean = np.atleast_3d(load(name)).mean(axis=2)[128 : 128 + SIDE, 128 : 128 + SIDE]
        kind, noise = KINDS[seed % len(KINDS)]
        cells = Cells.of(striped(clean, kind, seed, noise)[..., None] / 255, COLUMNS)
        found.append((striped(clean, kind, seed, 0) - clean, cells, length_of(cells)))
    return found


def score(tuning: Tuning, cases: list[tuple[np.ndarray, Cells, float]]) -> float:
    """The mean PSNR. Noise of σ 1 is added to the error, so that no case gains without limit."""
    scores = []
    for truth, cells, length in cases:
        weights = weights_of(cells, length, tuning)
        prior = weights.prior(corner=tuning.corner)
        solution = tv.solve(StripeProblem.of(prior), start=np.moveaxis(weights.stripes / prior.scale, 0, 2)).image
        found = 255 * interpolation(np.arange(SIDE), len(solution), SIDE) @ (prior.scale[0] * solution[..., 0])
        scores.append(-10 * np.log10(10 ** (-psnr(found, truth) / 10) + 255**-2))
    return float(np.mean(scores))


if __name__ == "__main__":
    maximise(partial(score, cases=cases()), TUNING, Tuning._fields, rounds=2)
