"""Deblur across depth: the measurements of a volume, and the stages of one of its blocks."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tvstudio.engine.protocol.stages import Filter, FinalSolve, Stages
from tvstudio.engine.protocol.volumetric import VolumeMeasurements
from tvstudio.engine.sources.units import Units
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.model.data import L2, Data
from tvstudio.model.priors import TV, Hessian
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.deblur.volume_model import (
    FIRST_PASS,
    VolumeModel,
    first_model,
    padding,
    piloted_model,
    trimmed_psf,
)
from tvstudio.tasks.volume_parts import describe, noise_used

if TYPE_CHECKING:
    from tvstudio.tasks.deblur.task import Deblur

_MARGINS = (4, 12, 12), (16, 24, 24)  # A block's context is the PSF's reach, within these.
#: A gap of this fraction of the prior's energy leaves the picture within 10 % of the solution.
#: `python -m benchmarks.volumes settled` checks that.
SETTLED = 0.1
_IN_SATURATION = 10  # The factor on the prior where voxels are saturated, or noise would hollow out a solid there.
# The tolerances on the whole energy: for the automatic solver, and for one that the user chose.
_TOL, _OTHERS_TOL = 1e-4, 1e-3
_CHECK_EVERY, _LOOK_EVERY = 60, 8  # Iterations between checks of the gap, and between frames.
# The budget in voxels times iterations, and the fewest and most iterations. A solve that stops there says that it is
# not finished.
_WORK, _FEWEST, _MOST = 400_000_000, 16, 480


@dataclass(frozen=True, kw_only=True, eq=False)
class DeconvolutionMeasurements(VolumeMeasurements):
    """What Deblur's blocks need to know of a volume."""

    model: VolumeModel
    shape: tuple[int, ...]
    adaptive: bool  #: Whether the prior is weighted by the brightness in a first pass.


def measure(task: "Deblur", volume: Volume, rough: bool = False) -> DeconvolutionMeasurements:
    (psf, note), units = trimmed_psf(volume, task.psf), volume.sample[1]
    kind = "gaussian" if task.weight and task.noise == "auto" else task.noise
    model, noise = first_model(volume, task.psf, kind)
    adaptive = task.is_automatic and not (rough or task.weight or task.solver == "richardson-lucy")
    prior = Hessian() if task.prior == "hessian" else TV(task.variation == "isotropic")
    if task.weight:  # An explicit weight states the whole problem.
        model = model._replace(zero=-units.low / units.span if kind == "poisson" else None, clipped=0, prior=prior)
    elif rough:
        model = model.with_core()._replace(prior=prior)
    else:
        model = piloted_model(volume, task.psf, kind).under(
            None if adaptive and task.prior == "auto" else prior, adaptive
        )
    noise = noise if model.kind == "poisson" else replace(noise, gain=0)
    return DeconvolutionMeasurements(
        summary=". ".join(filter(None, [describe(volume, noise, model.prior), note, task.psf.flaw()])), note=note,
        units=units, model=model, margin=tuple(np.clip(np.array(psf.shape) // 2, *_MARGINS).tolist()),
        padding=padding(psf), shape=volume.shape, adaptive=adaptive, used=_used(task, model, noise, units),
    )  # fmt: skip


def stages(
    task: "Deblur", voxels: np.ndarray, measurements: DeconvolutionMeasurements, saturated: np.ndarray | None = None
) -> Stages:
    """Yield the stages that deconvolve one block.

    `saturated` flags the voxels that are missing because they are saturated.
    """
    model = measurements.model
    # Beyond a block's edge the scene goes on, whatever it does beyond the volume's.
    border = task.border if voxels.shape == measurements.shape else "unknown"
    problem, start, frame = model.problem(voxels, _data(task, model, measurements.units), border)

    def to_pixels(picture: np.ndarray) -> np.ndarray:
        return np.asarray(picture[frame] + np.float32((model.zero or 0) - model.clipped))

    def first_pass() -> np.ndarray:
        nonlocal start
        plain = model.under(TV(), adaptive=False)
        first = problem.restated(plain.data(task.strength), plain.prior)
        start = iterated(first, FIRST_PASS, start, penalty=model.penalty)
        return to_pixels(start)

    limit = int(np.clip(_WORK // np.add(measurements.shape, measurements.padding).prod(), _FEWEST, _MOST))
    penalties = {"penalty": model.penalty}
    if measurements.adaptive:
        yield Filter("first pass", first_pass)
        prior = model.weighted(start)
        if saturated is not None:
            prior.weights[frame][saturated] *= _IN_SATURATION
        problem = problem.restated(problem.data, prior)
        penalties = model.weighted_penalties(task.max_iter or (_MOST if task.tol else limit))
    options: dict[str, Any] = {"tol": _OTHERS_TOL}
    if task.solver == "auto":
        options = {"tol": _TOL, "check_every": _CHECK_EVERY, "_look_every": _LOOK_EVERY} | penalties
        options["_prior_tol"] = SETTLED if task.tol is None else 0
    if task.solver != "richardson-lucy":
        options["max_iter"] = limit
    return (yield FinalSolve(type(model.prior).__name__, problem, to_pixels, start=start, options=options))


def _data(task: "Deblur", model: VolumeModel, units: Units) -> Data:
    data = model.data(task.strength)
    if not task.weight:
        return data
    return replace(data, weight=task.weight * (units.span if isinstance(data, L2) else 1) / task.strength)  # type: ignore[type-var]


def _used(task: "Deblur", model: VolumeModel, noise: NoiseCurve, units: Units) -> dict[str, Any]:
    """The values for the report, in the picture's own units.

    The weight is that at strength 1, and the offset is the level of zero intensity.
    """
    data: Any = model.data()
    return {
        "weight": task.weight or float(data.weight / (units.span if isinstance(data, L2) else 1)),
        "prior": type(model.prior).__name__,
        "noise": noise_used(noise, units)["noise"],
        "noise_kind": model.kind,
        "offset": None if model.zero is None else float(units.low + model.zero * units.span),
        "gain": float(noise.gain * units.span) or None,
    }
