"""The weights of the problem: how far each step can be trusted, and how strong the stripes are at each place.

They are measured in a few rounds. Each takes one Newton step under the weights so far. Cells that the stripes then do
not explain belong to the scene's edges, and lose weight. Where few lines hold most of the stripes' energy, those lines
gain room and the rest lose it, which makes the stripes sparse.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.model.stripes import StripeProblem, StripeVariation
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.destripe.cells import Cells
from tvstudio.tasks.destripe.evidence import coherent_variance, lone_lines

_ROUNDS = 4
_KNOTS_BY_LENGTH = 3
_MOST_WORK = 1.5e9  # Multiplications in one factorisation, which grow with the cube of the number of knots.
_NEIGHBOURS = 41  # Lines that are taken to have stripes of a like strength.
_TINY = 1e-20


class Tuning(NamedTuple):
    """`scripts/fit/stripes.py` fits these."""

    scene: float = 2.56  #: The variance of the scene's mean step in a cell, over the cell's own `variance`.
    shared: float = 0.157  #: Scene edges go on through many cells, so `n` of them count as only `n ** (1 − shared)`.
    checked: float = 0.656  #: The power of `_chance_variance` that corrects these two for the picture at hand.
    outlier: float = 2.09  #: How much of a cell's squared misfit is added to its variance.
    spread: float = 4.98  #: The same for the misfit of the cells around it.
    shading: float = 0.699  #: How much of the misfit that neighbouring lines share is put down to the scene's shading.
    reach: float = 11.8  #: The lines over which that is judged.
    first: float = 0.833  #: The stripes' variance in the first round, over that of their steps.
    dense: float = 1.48  #: The power of the stripes' evenness that says how much a line leans on its neighbours.
    own: float = 1.32  #: The variance that a line gets for each unit of its own energy.
    near: float = 2.0  #: The same for its neighbours' energy.
    far: float = 1.22  #: The same for the whole picture's.
    least: float = 3.25  #: The least variance, over `coherent_variance`. Without it, faint stripes would fade away.
    least_wide: float = 1.43  #: The same for stripes that are three lines wide.
    stiffness: float = 1.19  #: The correlation length of the model over the measured length.
    corner: float = 0.748  #: In standard deviations. Larger differences cost only in proportion, as in total variation.


TUNING = Tuning()


class Weights(NamedTuple):
    """For one family of stripes. Arrays are (planes, knots, lines), and the knots span the upright picture's rows."""

    steps: np.ndarray
    across: np.ndarray  #: One over the standard deviation of `steps`.
    deviation: np.ndarray  #: The stripes' standard deviation.
    correlation: float  #: Of a stripe, from one knot to the next.
    stripes: np.ndarray  #: The estimate of the last round.

    def prior(self, strength: float = 1, corner: float = TUNING.corner) -> StripeVariation:
        """Each stripe is a first-order autoregression along its knots. `strength` multiplies its deviation."""
        deviation, rho = strength * self.deviation, self.correlation
        along, scale = np.zeros_like(deviation), deviation.copy()
        if deviation.shape[1] > 1:
            along[:, :-1] = (2 * rho / (1 - rho**2) / (deviation[:, 1:] ** 2 + deviation[:, :-1] ** 2)) ** 0.5
            scale *= (1 + rho) ** 0.5
            scale[:, 1:-1] /= (1 - rho) ** 0.5
        return StripeVariation(self.steps, self.across, along, scale, corner)


def interpolation(rows: np.ndarray, knots: int, height: int) -> np.ndarray:
    """The (rows, knots) matrix that interpolates linearly between knots from the first row to the last."""
    places = rows * (knots - 1) / max(height - 1, 1)
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(knots)), 0), np.float32)


def weights_of(cells: Cells, length: float, tuning: Tuning = TUNING) -> Weights:
    """`length` is the number of rows over which a stripe's correlation falls to a half. It may be infinite."""
    planes, count, links = cells.steps.shape
    most = min(max(count // 2, 2), int((_MOST_WORK / (planes * links)) ** (1 / 3)))
    knots = min(1 + math.ceil(_KNOTS_BY_LENGTH * cells.height / length), most)
    correlation = 0.5 ** (cells.height / max(knots - 1, 1) / (tuning.stiffness * length))
    hats = interpolation(cells.centres, knots, cells.height)
    places = np.linspace(0, cells.height, knots)
    along = np.exp(-((2 * np.subtract.outer(places, places) / length) ** 2))
    along /= along.sum(axis=1, keepdims=True)
    worth = np.maximum(hats.sum(axis=0), 1)[:, None] ** -tuning.shared / tuning.scene

    least = np.maximum(tuning.least * coherent_variance(cells, 1), tuning.least_wide * coherent_variance(cells, 3))
    lone = lone_lines(cells)
    is_known = np.isfinite(cells.variance[..., lone - 1] + cells.variance[..., lone])
    stripes, variance = np.zeros((planes, knots, links + 1)), None
    slopes = _weighted_mean(hats.T, cells.steps, 1 / cells.variance)[0]
    for done in range(_ROUNDS + 1):
        misfit = cells.steps - hats @ slopes.astype(np.float32)
        squares = np.square(misfit)
        around = scipy.ndimage.uniform_filter(squares, (1, 3, 3), mode="nearest").clip(0)
        trust = 1 / (cells.variance + np.float32(tuning.outlier) * squares + np.float32(tuning.spread) * around)
        # What varies along a lone line is the stripe itself, so the lines beyond it tell how calm the scene is.
        trust[..., lone - 1] = trust[..., lone] = np.minimum(trust[..., lone - 4], trust[..., lone + 3]) * is_known
        left, weight = _weighted_mean(hats.T, misfit, trust)
        steps = slopes + left
        if variance is None:
            energy = _typical_energy(steps, weight)
            variance = np.broadcast_to(tuning.first * energy + _TINY, stripes.shape)
        else:
            sums, totals = (scipy.ndimage.gaussian_filter1d(each, tuning.reach) for each in (weight * left, weight))
            steps -= tuning.shading * sums / (totals + _TINY)
            variance = np.maximum(_variance_of(stripes, along, weight, tuning), least)
        precision = worth * weight / _chance_variance(hats, misfit, trust) ** tuning.checked
        found = Weights(_padded(steps), _padded(np.sqrt(precision)), np.sqrt(variance), correlation, stripes)
        if done < _ROUNDS:
            prior = found.prior(corner=tuning.corner)
            start = np.moveaxis(stripes / prior.scale, 0, 2)
            unknowns = iterated(StripeProblem.of(prior), 1, start)
            stripes = prior.scale * np.moveaxis(unknowns, 2, 0)
            slopes = np.diff(stripes)
    return found


def _weighted_mean(members: np.ndarray, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sums = (members @ weights).astype(np.float64)
    return members @ (weights * values) / (sums + _TINY), sums


def _chance_variance(hats: np.ndarray, misfit: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """For each plane, the variance of the knots' steps over what `trust` predicts.

    It is less for noise than for detail. It is found along slanting lines, on which there are no stripes to find.
    """
    count, links = misfit.shape[1:]
    rows = np.arange(count)[:, None]
    slanting = np.s_[:, rows, (np.arange(0, links, 1 + links // 256) + rows) % links]
    means, weight = _weighted_mean(hats.T, misfit[slanting], trust[slanting])
    return np.asarray(_typical_energy(means * np.sqrt(weight), weight).clip(0.02))


def _typical_energy(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The mean square of each plane, over the places that are known."""
    known = weight > 0
    return np.asarray((known * values**2).sum(axis=(1, 2), keepdims=True) / (known.sum(axis=(1, 2), keepdims=True) + 1))


def _variance_of(stripes: np.ndarray, along: np.ndarray, weight: np.ndarray, tuning: Tuning) -> np.ndarray:
    known = _padded(weight)
    own, energy = along @ stripes**2, _typical_energy(stripes, known)
    near = scipy.ndimage.uniform_filter1d(own, _NEIGHBOURS).clip(0)
    # This is 1 for Gaussian stripes, and for sparse ones about the fraction of the lines that have any.
    evenness = np.minimum(_typical_energy(np.abs(stripes) ** 0.5, known) ** 2 / (energy + _TINY) * np.pi / 2, 1)
    lean = evenness**tuning.dense
    return np.asarray((1 - lean) * tuning.own * own + lean * (tuning.near * near + tuning.far * energy) + _TINY)


def _padded(links: np.ndarray) -> np.ndarray:
    return np.concatenate([links, np.zeros((*links.shape[:2], 1))], axis=2)
