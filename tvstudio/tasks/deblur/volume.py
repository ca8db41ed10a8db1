"""Deblur across depth."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from tvstudio.engine.blur_setting import Psf
from tvstudio.engine.stages import FinalSolve, Stages
from tvstudio.engine.volumes.task import VolumeMeasurements, Volumetric
from tvstudio.engine.volumes.volume import Volume
from tvstudio.model.data import L2
from tvstudio.model.priors import TV, Hessian
from tvstudio.model.problem import Problem
from tvstudio.tasks.deblur.volume_model import VolumeModel, first_model, padding, piloted_model, trimmed_psf
from tvstudio.tasks.volume_parts import LIMIT, describe, local_mean, refusal, unheeded

_MARGINS = (4, 12, 12), (16, 24, 24)  # A brick's context is the PSF's reach, within these.
# Iterations between checks; and a change per iteration, over the scene's standard deviation, that no longer shows.
# On a brick of millions of voxels a check costs ten iterations, and the last few tenths of a dB a minute.
_STOP, _LARGE_STOP, _LARGE = (24, 1e-3), (64, 7e-3), 3_000_000
_LOOK_EVERY = 8  # Iterations between looks at that change.
_SUM_WIDTHS = 1.5, 2, 2  # Voxels. Over such a Gaussian the result is given the light that the data ask for.


@dataclass(frozen=True, kw_only=True, eq=False)
class _Measurements(VolumeMeasurements):
    model: VolumeModel
    shape: tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class DeblursVolumes(Volumetric):
    if TYPE_CHECKING:
        psf: Psf
        strength: float
        noise: str
        light: str
        model: str
        variation: str
        border: str
        weight: float | None

    @property
    def needs_volume(self) -> bool:
        return self.psf.is_volume

    def volume_refusal(self) -> str | None:
        if self.light == "srgb":
            return "A volume is deconvolved on its values as stored. Leave the light automatic."
        return refusal(self.model, self.solver)

    def measure_volume(self, volume: Volume, rough: bool = False) -> _Measurements:
        (psf, note), units = trimmed_psf(volume, self.psf), volume.sample[1]
        kind = "gaussian" if self.weight and self.noise == "auto" else self.noise
        model, noise = first_model(volume, self.psf, kind)
        if self.weight:  # A typed weight states the whole problem.
            model = model._replace(zero=-units.low / units.span if kind == "poisson" else None, clipped=0)
        else:
            model = model.with_core() if rough else piloted_model(volume, self.psf, kind)
        if not self._refines or self.prior != "auto":
            model = model._replace(prior=Hessian() if self.prior == "hessian" else TV(self.variation == "isotropic"))
        note = ". ".join(filter(None, [note, unheeded(self, "psf_error")])) or None
        summary = describe(volume, noise if model.kind == "poisson" else replace(noise, gain=0), model.prior)
        dark = None if model.zero is None else units.low + units.span * (model.zero - model.clipped)
        return _Measurements(
            summary=". ".join(filter(None, [summary, note, self.psf.flaw()])), note=note, units=units, model=model,
            margin=tuple(np.clip(np.array(psf.shape) // 2, *_MARGINS).tolist()), padding=padding(psf),
            dark=dark if self._refines else None,
            shape=volume.shape,
        )  # fmt: skip

    def volume_stages(self, voxels: np.ndarray, measurements: _Measurements) -> Stages:
        model, data = measurements.model, measurements.model.data(self.strength)
        if self.weight:
            span = measurements.units.span if isinstance(data, L2) else 1
            data = replace(data, weight=self.weight * span / self.strength)  # type: ignore[type-var]
        # Beyond a brick's edge the scene goes on, whatever it does beyond the volume's.
        problem, start, frame = model.problem(
            voxels, data, self.border if voxels.shape == measurements.shape else "unknown"
        )
        solution = start

        def to_pixels(picture: np.ndarray) -> np.ndarray:
            nonlocal solution
            solution = picture
            return np.asarray(picture[frame] + np.float32((model.zero or 0) - model.clipped))

        every, settled = _LARGE_STOP if start.size > _LARGE else _STOP
        options = {"settle": settled * model.contrast / problem.spread, "check_every": every, "max_iter": LIMIT}
        options["_look_every"] = _LOOK_EVERY
        if self.solver == "richardson-lucy":
            options = {}
        pixels = yield FinalSolve(
            type(model.prior).__name__, problem, to_pixels, start=start,
            options=options | {"tol": 1e-3, "penalty": model.penalty},
            uncovered="giving back light" if self._refines else None,
        )  # fmt: skip
        if self._refines and model.kind == "poisson":
            return to_pixels(_with_local_light(problem, solution))
        return pixels

    @property
    def _refines(self) -> bool:
        return self.model == "auto" and self.weight is None


def _with_local_light(problem: Problem, scene: np.ndarray) -> np.ndarray:
    """A prior dims a bright spot. A Richardson–Lucy step undoes that; its local mean is taken, not its noise."""
    blur, seen, u = problem.convolution, problem.observed(np.float32), problem.planar(scene, np.float32)
    assert blur
    tiny = np.float32(1e-4 * problem.spread)
    gained = u * blur.adjoint(seen.masked((seen.f + tiny) / (np.maximum(blur.forward(u), 0) + tiny) - 1))
    share = local_mean(gained[0], _SUM_WIDTHS)
    return np.asarray(scene * np.clip(1 + share / (local_mean(scene, _SUM_WIDTHS) + tiny), 0.5, 2))
