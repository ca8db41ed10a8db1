"""Fit the rules of tvstudio/estimate/volumes/deconvolution.py: `python -m scripts.fit.volume_weight [plain]`.

Each random specimen is deconvolved under both priors at a ladder of weights, which takes some minutes. The rules
then minimise the PSNR that is lost against the best of those. Every fourth case is kept aside.

`plain` fits the rules for priors without weights. Run it twice, putting `_FIRST_WEIGHT` in place between, since the
trial solve that the other rules look at uses it. The default's rules come last, since its first pass uses those.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, signal

import tvstudio as tv
from scripts.fit.specimens import RIM, SHAPE, Shot, between, microscope, shot
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.units import Units
from tvstudio.engine.sources.volume import Volume
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.volume_model import FIRST_PASS, VolumeModel, first_model, piloted_model

CASES, POINT_CASES, ITERATIONS, RUNG, RIDGE = 140, 16, 48, np.log(3), 0.01


class Ladder(NamedTuple):
    """PSNR against the logarithm of the weight times σ."""

    places: np.ndarray
    scores: np.ndarray

    def at(self, place: float) -> float:
        """Beyond the rungs it falls by at least 1 dB a rung."""
        inside = np.clip(place, self.places[0], self.places[-1])
        curve = interpolate.CubicSpline(self.places, self.scores, bc_type="natural")
        return float(curve(inside) - abs(place - inside) * max(abs(curve(inside, 1)), 1 / RUNG))


def case_of(seed: int) -> Shot:
    """After the `CASES` come scenes of point sources, such as beads or single molecules."""
    if seed < CASES:
        return shot(seed)
    rng, scene = np.random.default_rng(seed), np.zeros(SHAPE)
    count, (psf, spacing) = int(between(rng, 15, 300)), microscope(rng)
    scene[tuple(rng.integers(0, SHAPE, (count, 3)).T)] = rng.uniform(0.2, 1, count)
    light = signal.fftconvolve(scene, psf, "same")[RIM].clip(0)
    scale, background = between(rng, 30, 3000) / light.max(), between(rng, 0.5, 30)
    seen = rng.poisson(scale * light + background) + rng.normal(50, 1, light.shape)
    return Shot(50 + background + scale * scene[RIM], seen.astype(np.float32), psf, spacing)


def models(case: Shot) -> tuple[Volume, VolumeModel, VolumeModel]:
    volume, blur = Volume(Series(tv.Picture(case.seen, "ZYX"), (0,)), (None,) * 3, case.spacing), Psf.of(case.psf)
    return volume, first_model(volume, blur, "auto")[0], piloted_model(volume, blur, "auto")


def ladders(seed: int, adaptive: bool) -> list[Ladder]:
    """Under TV and the Hessian."""
    volume, _, model = models(case := case_of(seed))
    units, first = volume.sample[1], None
    if adaptive:
        problem, start, _ = model.problem(units.inward(case.seen), model.data())
        first = iterated(problem, FIRST_PASS, start, penalty=model.penalty)
    return [ladder(case, units, model.under(prior, adaptive), first) for prior in (tv.TV(), tv.Hessian())]


def ladder(case: Shot, units: Units, model: VolumeModel, first: np.ndarray | None) -> Ladder:
    """It climbs until the best rung has one on either side. `first` is the first pass, if the prior has weights."""
    scores: dict[int, float] = {}

    def score(rung: int) -> float:
        if rung not in scores:
            data = model._replace(weight=np.exp(rung * RUNG) / model.sigma).data()
            problem, start, frame = model.problem(units.inward(case.seen), data)
            options = {"penalty": model.penalty}
            if first is not None:
                problem, start = problem.restated(data, model.weighted(first)), first
                options = model.weighted_penalties(ITERATIONS)
            scene = iterated(problem, ITERATIONS, start, **options)[frame]
            result = units.low + units.span * (scene + (model.zero or 0) - model.clipped)
            scores[rung] = -10 * np.log10(np.mean((result - case.truth) ** 2))
        return scores[rung]

    at = round(np.log(model.weight * model.sigma) / RUNG)
    while (best := max((at, at - 1, at + 1), key=score)) != at and -2 < best < 9:
        at = best
    return Ladder(RUNG * np.array(sorted(scores)), np.array([scores[rung] for rung in sorted(scores)]))


def centred(columns: np.ndarray) -> np.ndarray:
    """All but the first, which is the constant."""
    return np.column_stack([columns[:, 0], columns[:, 1:] - columns[:, 1:].mean(axis=0)])


def fit(found: list[list[Ladder]], adaptive: bool) -> None:
    places = np.linspace(-3, 11, 141)
    scores = np.array([[[each.at(place) for place in places] for each in pair] for pair in found])
    losses = scores.max(axis=(1, 2), keepdims=True) - scores  # Case, prior, weight.
    terms = np.array([models(case_of(seed))[2].terms for seed in range(len(found))])[:, : None if adaptive else -1]
    used, cases = np.arange(len(found)) % 4 != 3, np.arange(len(found))

    def lost(prior: np.ndarray, place: np.ndarray) -> np.ndarray:
        return np.array([np.interp(place[k], places, losses[k, prior[k]]) for k in cases])

    def weight_rule(columns: np.ndarray) -> np.ndarray:
        """With one more entry, for what the Hessian adds. Both priors count, which steadies the fit."""

        def cost(rule: np.ndarray) -> float:
            place = centred(columns) @ rule[:-1]
            both = lost(0 * cases, place) + lost(0 * cases + 1, place + rule[-1])
            return both[used].mean() / 2 + RIDGE * rule[1:-1] @ rule[1:-1]

        rule = optimize.minimize(cost, 3 * np.eye(len(columns.T) + 1)[0], tol=1e-4).x
        rule[0] -= columns[:, 1:].mean(axis=0) @ rule[1:-1]
        return rule

    first, rule = weight_rule(terms[:, : len(models(shot(0))[1].terms)])[:-1], weight_rule(terms)
    leads, known = np.tanh((losses[:, 1].min(axis=1) - losses[:, 0].min(axis=1)) / 2)[used], terms[used]
    lead = np.linalg.solve(known.T @ known + np.diag(0.3 * np.arange(len(known.T)).clip(max=1)), known.T @ leads)
    prior = (terms @ lead <= 0).astype(int)
    columns = np.column_stack([terms, prior])
    prefix, other = ("_ADAPTIVE", {"_LEAD_OF_TV": lead}) if adaptive else ("", {"_FIRST_WEIGHT": first})
    for name, values in (other | {f"{prefix}_WEIGHT": rule[:-1], f"{prefix}_HESSIAN_WEIGHT": np.exp(rule[-1])}).items():
        print(f"{name} = {np.round(values, 2).tolist()}")
    for label, part in (("Fitted", used), ("Kept aside", ~used)):
        loss = lost(prior, columns @ rule)[part]
        print(f"{label}: {loss.mean():.2f} dB lost in the mean, {np.median(loss):.2f} median, {loss.max():.2f} at most")


if __name__ == "__main__":
    default = sys.argv[1:] != ["plain"]
    with ProcessPoolExecutor() as pool:
        fit(list(pool.map(partial(ladders, adaptive=default), range(CASES + default * POINT_CASES))), default)
