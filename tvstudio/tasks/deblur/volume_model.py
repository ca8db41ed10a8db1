"""The problem by which a volume is deconvolved, and measuring what it needs."""

from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.volumes import deconvolution
from tvstudio.estimate.volumes.crops import typical_crops
from tvstudio.estimate.volumes.deconvolution import Sharpness, brightness
from tvstudio.model.data import L1, L2, Data, Poisson
from tvstudio.model.priors import TV, Prior
from tvstudio.model.problem import Problem
from tvstudio.operators.blur import Blur
from tvstudio.operators.fourier import fast_grid
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.volume_parts import local_mean
from tvstudio.tasks.volume_psf import OPTICAL

_LOST = 0.002  # The share of a PSF's light that may be cut off along each axis.
_WIDEST_HALF = 48, 64, 64
_WIDEST_PADDING = 32, 32, 32  # What reaches further is so faint and smooth that it may wrap round.
_CHEAP_PADDING = 16
# No microscope is quite its formula. What a formula misses is taken for noise of this share of the signal, which
# lowers the weight by up to the second number.
_OPTICS_ERROR, _MOST_CAUTION = 0.04, 4
_SHARPENING = 4  # About how much steeper a scene's edges are than those of the data.
_PILOT, _PILOT_HALF, _PILOT_ITERATIONS = (20, 48, 48), (10, 16, 16), 12


class VolumeModel(NamedTuple):
    """How a volume is deconvolved, in task units."""

    psf: np.ndarray
    kind: str  #: Of the noise.
    zero: float | None  #: The level of no light, below which the scene cannot go; None if there is none.
    level: float  #: The typical one, above `zero`.
    sigma: float  #: At that level.
    steps: tuple[float, ...]
    relief: float  #: The typical level of the data above their darkest.
    clipped: float  #: What clipping the counts at `zero` adds to their mean.
    edge: float  #: The scene's typical slope.
    contrast: float  #: The scene's standard deviation.
    prior: Prior
    weight: float  #: That of `L2` which smooths as much at the typical level.
    terms: np.ndarray  #: What the prior and the weight were chosen by.

    @property
    def penalty(self) -> float:
        """ADMM's first. A sparse scene does better with a stiffer one, which also holds `u ≥ 0`."""
        return float(np.clip(self.edge / self.relief, 2, 8)) / (self.edge + self.sigma)

    def with_core(self) -> "VolumeModel":
        """Under the middle of the PSF alone, which serves a few iterations as well, on a much smaller grid."""
        return self._replace(psf=_cropped(self.psf, _PILOT_HALF))

    def data(self, strength: float = 1) -> Data:
        weight = self.weight / strength
        if self.kind == "impulse":
            return L1(weight * self.sigma)
        return Poisson(weight * self.level) if self.kind == "poisson" else L2(weight)

    def problem(self, voxels: np.ndarray, data: Data, border: str = "unknown") -> tuple[Problem, np.ndarray, Any]:
        """The problem, a start, and the frame within both.

        The unknown border is a strip of missing voxels on a periodic grid. One strip serves two opposite sides, which
        for a large PSF halves what the border costs.
        """
        light, psf = voxels - np.float32(self.zero or 0), self.psf
        if self.kind == "poisson":
            light = np.maximum(light, 0)
        grid = light.shape
        if border == "unknown":
            grid = fast_grid(np.maximum(np.add(grid, padding(psf)), psf.shape).tolist())
        else:
            psf = _cropped(psf, [(n - 1) // 2 if k > n else k for n, k in zip(grid, psf.shape, strict=True)])
        pads = [((n - k) // 2, (n - k + 1) // 2) for n, k in zip(grid, light.shape, strict=True)]
        problem = Problem(
            np.pad(light, pads, constant_values=np.nan), data, self.prior,
            Blur(psf, "periodic" if border == "unknown" else border), axes="ZYX", spacing=self.steps,
            nonnegative=self.zero is not None,
        )  # fmt: skip
        frame = tuple(slice(before, before + size) for (before, _), size in zip(pads, light.shape, strict=True))
        return problem, np.pad(problem.picture(problem.observed(np.float32).f)[frame], pads, "edge"), frame


def padding(psf: np.ndarray) -> tuple[int, ...]:
    """A small PSF gets room for both sides. A large one gets half, as its outer parts are faint."""
    sizes = np.array(psf.shape)
    return tuple(np.minimum(np.maximum(sizes // 2, np.minimum(sizes - 1, _CHEAP_PADDING)), _WIDEST_PADDING).tolist())


def _cropped(psf: np.ndarray, halves: Any) -> np.ndarray:
    kept = psf[
        tuple(slice(max(n // 2 - half, 0), n // 2 + half + 1) for n, half in zip(psf.shape, halves, strict=True))
    ]
    return np.asarray(kept / kept.sum()) if kept.sum() > 0.1 * psf.sum() else psf


@per_image()
def trimmed_psf(volume: Volume, blur: Psf) -> tuple[np.ndarray, str | None]:
    """Without its empty margins."""
    psf, note = blur.for_volume(volume) if blur.is_volume else (blur.array()[None], None)
    halves = []
    for axis, size in enumerate(psf.shape):
        light = np.bincount(np.abs(np.arange(size) - size // 2), np.abs(np.moveaxis(psf, axis, 0)).sum(axis=(1, 2)))
        halves.append(int(np.searchsorted(light.cumsum(), (1 - _LOST) * light.sum())))
    return _cropped(psf, np.minimum(halves, _WIDEST_HALF)), note


@per_image()
def first_model(volume: Volume, blur: Psf, kind: str) -> tuple[VolumeModel, NoiseCurve]:
    """From the blurred data, whose edges are softer than the scene's."""
    voxels, units = volume.sample
    noise, known = volume.noise, voxels.ravel()[:: 1 + voxels.size // 100_003]
    darkest = float(np.nanpercentile(known, 1)) if np.isfinite(known).any() else 0.0
    kind, true_zero = kind if kind != "auto" else "poisson" if noise.gain else "gaussian", -units.low / units.span
    zero: float | None = true_zero if darkest > true_zero - 3 * noise.variance**0.5 else None
    clipped = 0.0
    if kind == "poisson":  # Too high an offset would cut off faint light, so the doubt counts against it.
        zero = max(noise.zero - 2 * noise.doubt, min(true_zero, darkest)) if noise.gain else min(true_zero, darkest)
        clipped = float(np.nan_to_num(np.maximum(zero - known, 0)).mean())
    soft = local_mean(typical_crops(voxels, _PILOT, 1)[0], (0.7, 1, 1))
    level = max(brightness(soft - (zero or 0)), 1e-6)
    sigma = noise.at(level + (zero or 0)) ** 0.5
    relief = max(brightness(soft - soft.min()), sigma)
    psf, seen = trimmed_psf(volume, blur)[0], Sharpness.of(soft, sigma)
    terms = deconvolution.terms(seen, sigma, relief, level, psf, volume.steps)
    model = VolumeModel(
        psf, kind, zero, level, sigma, volume.steps, relief, clipped, _SHARPENING * seen.edge, seen.contrast, TV(),
        deconvolution.first_weight(terms, sigma), terms,
    )  # fmt: skip
    return model, noise


@per_image()
def piloted_model(volume: Volume, blur: Psf, kind: str) -> VolumeModel:
    """A short solve of the most detailed part shows how sharp the scene is, which sets the prior and the weight."""
    model, crop = first_model(volume, blur, kind)[0], typical_crops(volume.sample[0], _PILOT, 1)[0]
    problem, start, frame = model.with_core().problem(crop, model.data())
    found = Sharpness.of(iterated(problem, _PILOT_ITERATIONS, start, penalty=model.penalty)[frame], model.sigma)
    terms = np.append(model.terms, found.terms(model.sigma))
    prior, weight = deconvolution.prior_and_weight(terms, model.sigma)
    if blur.shape in OPTICAL:
        weight /= min(1 + (_OPTICS_ERROR * model.relief / model.sigma) ** 2, _MOST_CAUTION)
    contrast = max(found.contrast, model.contrast)
    return model._replace(edge=found.edge, contrast=contrast, prior=prior, weight=weight, terms=terms)
