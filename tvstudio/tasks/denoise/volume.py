"""Denoise across depth or time."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from tvstudio.engine.protocol.stages import Filter, FinalSolve, Stages
from tvstudio.engine.protocol.volumetric import VolumeMeasurements
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.volume import Volume
from tvstudio.engine.sources.volume_part import VolumePart
from tvstudio.estimate.noise.curve import NoiseCurve, noise_curve, noise_like
from tvstudio.estimate.volumes.crops import typical_crops
from tvstudio.estimate.volumes.gaps import continued
from tvstudio.estimate.volumes.smoothing import Smoothing, least_risk_smoothing, smoothing_problem
from tvstudio.model.priors import TV, Hessian, Prior
from tvstudio.tasks.volume_parts import LIMIT, describe, local_mean, noise_used

if TYPE_CHECKING:
    from tvstudio.tasks.denoise.task import Denoise

# The number of crops and their size. Few planes need more of each, or the risk is too noisy.
_CROPS, _CROP, _THIN_CROP = 4, (12, 32, 32), (12, 56, 56)
# The least gain of a volume over smoothing each plane alone, in dB. The patch filter, which slices get, gains about
# this on grey and on colour. A grey stack that is known to have depth is a volume in any case.
_LEAST_GAIN = {False: 0.8, True: 2.5}
_SETTLED = 1e-3  # A change per iteration, in standard deviations of the noise, that is lost in it.
_SUM_WIDTHS = 1.5, 3, 3  # Under a Gaussian window of these σ, in voxels, the result holds the same flux as the data.
# Detail is the band between two Gaussian blurs of the first widths, and its factor is fitted under a window of the
# next. The noise that was kept shares about `_BY_CHANCE` of variance with the noise that was removed.
_DETAIL_WIDTHS, _FIT_WIDTHS, _BY_CHANCE, _MOST_CONTRAST = (0.8, 1), (2, 3, 3), 0.015, 1.5


class _Event(NamedTuple):
    """A size of brief or moving feature that smoothing may dim. Lengths are in pixels."""

    width: float  #: The σ of the Gaussian that detects it.
    least: float  #: From a loss of this many σ on, some of it is given back, and from one σ more all of it.
    reach: tuple[int, int, int]  #: The box that holds its rim, and the planes into which it was smeared.
    softness: float  #: What is given back is blurred by this much, which leaves most of its noise behind.


_EVENTS = _Event(6, 4, (5, 19, 19), 4), _Event(1.5, 3.5, (3, 7, 7), 0.8)  # A cell that flashes, and a spot that moves.


@dataclass(frozen=True, kw_only=True, eq=False)
class _Measurements(VolumeMeasurements):
    noise: NoiseCurve
    smoothing: Smoothing
    aspect: float


def measure(task: "Denoise", volume: Volume) -> _Measurements:
    units, noise, (step, aspect, _) = volume.sample[1], volume.noise, volume.steps
    priors: list[Prior] = [Hessian() if task.prior == "hessian" else TV(task.variation == "isotropic")]
    if task.sigma:
        noise = NoiseCurve((task.sigma / units.span) ** 2)
    elif not task.is_automatic:  # A named model is solved on the values themselves.
        noise = replace(noise, gain=0)
    if task.weight:
        smoothing = Smoothing(priors[0], task.weight * units.span * noise.variance**0.5, step)
    else:
        free_step = task.is_automatic or volume.in_time or not volume.spacing
        priors += [Hessian()] if task.is_automatic and task.prior == "auto" else []
        smoothing = _smoothing(volume, noise, priors, step, free_step)
    colour = volume.picture.channels > 1
    deep = "Z" in volume.picture.axes and not colour
    reach = min(max(task.strength, 1), 3)
    return _Measurements(
        summary=describe(volume, noise, smoothing.prior), units=units, noise=noise, smoothing=smoothing, aspect=aspect,
        margin=(round(reach * (10 if smoothing.step < 0.7 else 7)), *[round(reach * 14)] * 2),
        slices_suffice=not deep and smoothing.gain < _LEAST_GAIN[colour], used=noise_used(noise, units),
        noise_level=noise.variance**0.5 * max(task.strength, 1) if task.is_automatic else None,
    )  # fmt: skip


def stages(task: "Denoise", part: VolumePart, measurements: _Measurements) -> Stages:
    voxels, noise, smoothing = part.pixels, measurements.noise, measurements.smoothing
    smoothing = smoothing._replace(weight=smoothing.weight / task.strength)
    options = {"check_every": 12, "max_iter": LIMIT, "tol": 1e-3, "penalty": smoothing.penalty}
    if not task.is_automatic:  # In task units, so that the formula shows the weight that the user would type.
        sigma = noise.variance**0.5
        problem = smoothing_problem(voxels, smoothing._replace(weight=smoothing.weight / sigma), measurements.aspect)
        options |= {"penalty": smoothing.penalty / sigma, "settle": _SETTLED * sigma / problem.spread}
        return (yield FinalSolve(type(smoothing.prior).__name__, problem, options=options))
    even = noise.stabilised(voxels)
    problem = smoothing_problem(continued(even, part.kept), smoothing, measurements.aspect)
    solution = even

    def to_pixels(picture: np.ndarray) -> np.ndarray:
        nonlocal solution
        return noise.restored(solution := picture)

    yield FinalSolve(
        type(smoothing.prior).__name__, problem, to_pixels, options=options | {"settle": _SETTLED / problem.spread},
        uncovered="giving back contrast and local light", observed="the stack scaled to even noise",
    )  # fmt: skip

    def finish() -> np.ndarray:
        smooth = noise.restored(_with_contrast(even, solution, task.strength))
        return _with_local_flux(voxels, smooth, noise, task.strength)

    return (yield Filter("local light", finish))


@per_image(keep=3)
def _smoothing(volume: Volume, noise: NoiseCurve, priors: list[Prior], step: float, free_step: bool) -> Smoothing:
    """Choose the smoothing on a few crops.

    Below a few photons, Anscombe's transform leaves a variance of less than 1, which the weight allows for.
    """
    size = _THIN_CROP if volume.shape[0] < _CROP[0] // 2 + 2 else _CROP
    crops = [noise.stabilised(crop) for crop in typical_crops(volume.sample[0], size, _CROPS)]
    left = np.mean([noise_curve([crop]).variance for crop in crops]) if noise.gain else 1
    sigma = float(np.clip(left, 0.05, 1)) ** 0.5
    smoothing = least_risk_smoothing([crop / np.float32(sigma) for crop in crops], noise, priors, step, free_step)
    return smoothing._replace(weight=smoothing.weight / sigma)


def _with_contrast(noisy: np.ndarray, smooth: np.ndarray, strength: float) -> np.ndarray:
    """`smooth` with the contrast of its ridges restored. The noise has a variance of 1.

    A prior flattens every ridge a little, so fibres show in what was removed. That is regressed, in each neighbourhood,
    on the detail that was kept, and the fit is added back.
    """
    soft = local_mean(smooth, (_DETAIL_WIDTHS[0],) * 3)
    detail, removed = soft - local_mean(soft, (_DETAIL_WIDTHS[1],) * 3), np.nan_to_num(noisy - smooth)
    shared, power = (local_mean(each * detail, _FIT_WIDTHS) for each in (removed, detail))
    by_chance = np.float32(_BY_CHANCE * max(strength, 1) ** 2)
    return smooth + np.clip((shared - by_chance) / (power + by_chance), 0, _MOST_CONTRAST) * detail


def _with_local_flux(voxels: np.ndarray, smooth: np.ndarray, noise: NoiseCurve, strength: float) -> np.ndarray:
    """`smooth` with the local flux of `voxels` restored, since smoothing dims what is small, brief or moving.

    Every neighbourhood is scaled to the flux that it had. Then, where a plane lost or gained more than noise explains,
    it gets back its own flux.
    """
    voxels = np.where(np.isnan(voxels), smooth, voxels)
    result, white = _with_local_sums(voxels, smooth, noise), noise_like(noise, (4, 128, 128))
    for event in _EVENTS:
        widths = 0, event.width, event.width
        had, has = (noise.stabilised(local_mean(each, widths)) for each in (voxels, smooth))
        by_chance = float(local_mean(white, widths).std()) * max(strength, 1)
        certainty = scipy.ndimage.maximum_filter(
            np.clip(np.abs(had - has) / by_chance - event.least, 0, 1), event.reach
        )
        result += local_mean(certainty * (voxels - result), (0, event.softness, event.softness))
    return result


def _with_local_sums(voxels: np.ndarray, smooth: np.ndarray, noise: NoiseCurve) -> np.ndarray:
    """`smooth` adjusted to the local sums of `voxels`. The whole sum is kept exactly."""
    if not noise.gain:
        return smooth + local_mean(local_mean(voxels - smooth, _SUM_WIDTHS), _SUM_WIDTHS)
    zero = np.float32(noise.zero - 0.01 * noise.gain)  # A hundredth of a photon keeps the ratio finite.
    intensity = np.maximum(smooth, noise.zero) - zero
    ratio = local_mean(voxels - zero, _SUM_WIDTHS) / local_mean(intensity, _SUM_WIDTHS)
    return zero + intensity * local_mean(ratio, _SUM_WIDTHS)
