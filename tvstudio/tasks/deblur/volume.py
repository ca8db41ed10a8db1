"""Deblur across depth: the measurements of a volume, and the stages of one of its blocks."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tvstudio.engine.protocol.stages import FinalSolve, Stages
from tvstudio.engine.protocol.volumetric import VolumeMeasurements
from tvstudio.engine.sources.volume import Volume
from tvstudio.model.data import L2
from tvstudio.model.priors import TV, Hessian
from tvstudio.model.problem import Problem
from tvstudio.tasks.deblur.volume_model import VolumeModel, first_model, padding, piloted_model, trimmed_psf
from tvstudio.tasks.volume_parts import LIMIT, describe, local_mean

if TYPE_CHECKING:
    from tvstudio.tasks.deblur.task import Deblur

_MARGINS = (4, 12, 12), (16, 24, 24)  # A brick's context is the PSF's reach, within these.
# Iterations between checks; and a change per iteration, over the scene's standard deviation, that no longer shows.
# On a brick of millions of voxels a check costs ten iterations, and the last few tenths of a dB a minute.
_STOP, _LARGE_STOP, _LARGE = (24, 1e-3), (64, 7e-3), 3_000_000
_LOOK_EVERY = 8  # Iterations between looks at that change.
_SUM_WIDTHS = 1.5, 2, 2  # Voxels. Over such a Gaussian the result is given the light that the data ask for.


@dataclass(frozen=True, kw_only=True, eq=False)
class Deconvolution(VolumeMeasurements):
    model: VolumeModel
    shape: tuple[int, ...]


def measure(task: "Deblur", volume: Volume, rough: bool = False) -> Deconvolution:
    (psf, note), units = trimmed_psf(volume, task.psf), volume.sample[1]
    kind = "gaussian" if task.weight and task.noise == "auto" else task.noise
    model, noise = first_model(volume, task.psf, kind)
    if task.weight:  # A typed weight states the whole problem.
        model = model._replace(zero=-units.low / units.span if kind == "poisson" else None, clipped=0)
    else:
        model = model.with_core() if rough else piloted_model(volume, task.psf, kind)
    if not task.is_automatic or task.prior != "auto":
        model = model._replace(prior=Hessian() if task.prior == "hessian" else TV(task.variation == "isotropic"))
    summary = describe(volume, noise if model.kind == "poisson" else replace(noise, gain=0), model.prior)
    used = {"prior": type(model.prior).__name__, "noise": model.kind}
    return Deconvolution(
        summary=". ".join(filter(None, [summary, note, task.psf.flaw()])), note=note, units=units, model=model,
        margin=tuple(np.clip(np.array(psf.shape) // 2, *_MARGINS).tolist()), padding=padding(psf),
        shape=volume.shape, used=used,
    )  # fmt: skip


def stages(task: "Deblur", voxels: np.ndarray, measurements: Deconvolution) -> Stages:
    model, data = measurements.model, measurements.model.data(task.strength)
    if task.weight:
        span = measurements.units.span if isinstance(data, L2) else 1
        data = replace(data, weight=task.weight * span / task.strength)  # type: ignore[type-var]
    # Beyond a brick's edge the scene goes on, whatever it does beyond the volume's.
    problem, start, frame = model.problem(
        voxels, data, task.border if voxels.shape == measurements.shape else "unknown"
    )
    solution = start

    def to_pixels(picture: np.ndarray) -> np.ndarray:
        nonlocal solution
        solution = picture
        return np.asarray(picture[frame] + np.float32((model.zero or 0) - model.clipped))

    every, settled = _LARGE_STOP if start.size > _LARGE else _STOP
    options = {"settle": settled * model.contrast / problem.spread, "check_every": every, "max_iter": LIMIT}
    options["_look_every"] = _LOOK_EVERY
    if task.solver == "richardson-lucy":
        options = {}
    pixels = yield FinalSolve(
        type(model.prior).__name__, problem, to_pixels, start=start,
        options=options | {"tol": 1e-3, "penalty": model.penalty},
        uncovered="giving back light" if task.is_automatic else None,
    )  # fmt: skip
    if task.is_automatic and model.kind == "poisson":
        return to_pixels(_with_local_light(problem, solution))
    return pixels


def _with_local_light(problem: Problem, scene: np.ndarray) -> np.ndarray:
    """A prior dims a bright spot. A Richardson–Lucy step undoes that; its local mean is taken, not its noise."""
    blur, seen, u = problem.convolution, problem.observed(np.float32), problem.planar(scene, np.float32)
    assert blur
    tiny = np.float32(1e-4 * problem.spread)
    gained = u * blur.adjoint(seen.masked((seen.f + tiny) / (np.maximum(blur.forward(u), 0) + tiny) - 1))
    share = local_mean(gained[0], _SUM_WIDTHS)
    return np.asarray(scene * np.clip(1 + share / (local_mean(scene, _SUM_WIDTHS) + tiny), 0.5, 2))
