"""The Denoise task."""

import dataclasses
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.engine.geometry.blocks import tiles
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, FinalSolve, Preview, Solve, Stages
from tvstudio.engine.protocol.task import Measurements, strength_setting, task
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.volume import Volume
from tvstudio.engine.sources.volume_part import VolumePart
from tvstudio.errors import InputError
from tvstudio.estimate.noise import plain_area
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.noise.model import blend
from tvstudio.estimate.noise.weight import denoising_weight, equivalent_weight, usual_weight
from tvstudio.filters.patches.collaborative import filter_patches
from tvstudio.model.data import L2, NoiseLevel
from tvstudio.model.nonlocal_tv import NonlocalTV
from tvstudio.model.priors import TGV, TV, TVBall
from tvstudio.model.problem import Problem
from tvstudio.solvers.registry import solvers
from tvstudio.solvers.result import Result
from tvstudio.tasks.denoise import automatic, jpeg_models, volume
from tvstudio.tasks.denoise.noise import NoiseProfile, area_in_scene, check_area, measure_noise, sample
from tvstudio.tasks.denoise.risk import FilterSettings
from tvstudio.tasks.destripe.measure import banding_note
from tvstudio.tasks.models import MODELS, Modelled, model_setting, variation_of
from tvstudio.tasks.volume_parts import noise_used, refusal

#: A model's λ over that of plain TV. These spare more of the picture, so they can smooth harder.
_WEIGHTS = {"dictionary": 0.85, "nonlocal": 0.85, "nonlocal-dictionary": 0.8}
_FINISH = 16  # The λ of the TV that follows the patch filter, over the usual λ for the noise.
_MOST_DETAIL = 4
_AREA_LEFT_OUT = "The noise's area lies in a margin or on a label, so the noise was measured in the whole scene."
_LEAST_SIDE = 8  # Narrower pictures hold no patch.


@dataclass(frozen=True, eq=False)
class NoiseMeasurements(Measurements):
    """What Denoise's blocks need to know of a slice."""

    model: str = "tv"  #: The model to use. The automatic choice is not always the patch filter.
    profile: NoiseProfile = dataclasses.field(default_factory=NoiseProfile)
    filter_settings: tuple[FilterSettings, ...] = ()  #: The automatic model's settings for each group of channels.
    weight: float = 1.0  #: The weight λ in task units, with the strength in it.
    tiled: bool = False

    @property
    def settle(self) -> float:
        """A change per iteration that is lost in the noise."""
        return min(max(2e-4 * self.profile.sigma, 5e-7), 2e-5)


@task
@dataclass(frozen=True, kw_only=True)
class Denoise(Modelled, Volumetric):
    name = "denoise"
    summary = "Remove grain and sensor noise"
    order = 1
    papers_model = "model", "tv"
    overriding = "weight", "form"
    flaws = "kept"
    misfit_advice = "Lower the strength, or use Sample Noise on a plain area."

    strength: float = strength_setting()
    colour_noise: float = setting(
        1.0, "Colour noise", "How strongly to remove coloured speckles and blotches. 1 is the automatic choice.",
        limits=(0, 100), slider=(0, 4), colour_only=True, slices_only=True,
        shown=lambda task: task.effective_model == "auto",
    )  # fmt: skip
    detail: float = setting(
        1.0, "Detail", "How much fine texture and grain to keep. 1 is the automatic choice.",
        limits=(0, _MOST_DETAIL), slider=(0, _MOST_DETAIL), slices_only=True,
        shown=lambda task: task.effective_model == "auto",
    )  # fmt: skip
    noise_area: tuple[float, ...] = setting(
        (), "Noise area", "A plain area to measure the noise in: its left, top, width and height, in pixels.",
        area=True, slices_only=True, shown=lambda task: task.sigma is None,
    )  # fmt: skip
    model: str = model_setting(
        "auto", "The model of a clean picture. Automatic filters similar patches together, then applies TV.",
        auto="Automatic", **jpeg_models.LABELS,
    )  # fmt: skip
    form: str = setting(
        "weighted", "Form", "Either weigh the data term by λ, or remove exactly as much as the noise level σ allows.",
        choices={"weighted": "Weighted (λ)", "constrained": "Constrained (σ)"}, advanced=True,
    )  # fmt: skip
    weight: float | None = setting(
        None, "Weight λ", "The weight λ of the data term, for values in the picture's units. Less smooths more.",
        kind=float, limits=(1e-30, 1e30), log=True, advanced=True,
        shown=lambda task: task.form == "weighted" and task.model not in ("ball", *jpeg_models.LABELS),
    )  # fmt: skip
    sigma: float | None = setting(
        None, "Noise σ", "Assume white noise of this standard deviation, in the picture's units; do not measure it.",
        kind=float, limits=(1e-30, 1e30), log=True, advanced=True,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise_area and (len(self.noise_area) != 4 or min(self.noise_area[2:]) < plain_area.LEAST_SIDE):
            raise InputError(
                f"The noise's area is four numbers, left, top, width and height, and at least {plain_area.LEAST_SIDE} "
                f"pixels each way. Got {', '.join(f'{each:g}' for each in self.noise_area)}."
            )

    @property
    def effective_model(self) -> str:
        """The model that the settings amount to.

        An explicit weight or the constrained form turns the automatic one into plain TV.
        """
        return "tv" if self.model == "auto" and not self.is_automatic else self.model

    @property
    def heeds_survey(self) -> bool:
        typed = self.sigma if self.form == "constrained" else self.share if self.model == "ball" else self.weight
        return self.survey and typed is None and self.model not in jpeg_models.LABELS

    @property
    def takes_counts(self) -> bool:
        return self.sigma is None and self.weight is None and self.model not in jpeg_models.LABELS

    @property
    def prefers_volume(self) -> bool:
        """Whether to try a volume.

        An explicit weight rules that out, since it was chosen for the problem of a slice.
        """
        return self.weight is None

    def volume_refusal(self) -> str | None:
        constrained = "The constrained form works only slice by slice." if self.form == "constrained" else None
        return constrained or refusal(self.model, self.solver)

    def unavailable(self, name: str, choice: str) -> str | None:
        other = self.replace(**{name: choice})
        if name in ("model", "form"):
            return other._conflict()
        if name != "solver" or choice == "auto" or self._conflict() or self.model in jpeg_models.LABELS:
            return None
        data = NoiseLevel(1) if self.form == "constrained" else L2(1)
        problem = self.pose("tv" if self.model == "auto" else self.model, np.eye(2)[..., None], data, 1, 1)
        reason = solvers()[choice].refusal(problem)
        return reason and f"It {reason}."

    def prepared(self, source: Any) -> Any:
        if self._area and isinstance(source, SourceImage):
            check_area(source, self._area)
        return super().prepared(source)

    def measure(self, source: SourceImage | Volume) -> Measurements:
        if isinstance(source, Volume):
            return volume.measure(self, source)
        if conflict := self._conflict():
            raise InputError(f"{conflict} Choose another model, or the weighted form without σ.")
        area = self._area and area_in_scene(source, self._area)
        by_grain = self.weight is None  # A typed weight keeps the groups, and so the result, that it was chosen for.
        noise_profile, span = measure_noise(source, self.sigma, area, self.camera, by_grain), source.units.span
        used: dict[str, Any] = {**noise_used(noise_profile.curve or NoiseCurve(noise_profile.sigma**2), source.units)}
        if self.model in jpeg_models.LABELS:
            jpeg_models.check(source, noise_profile)
            weight, used = usual_weight(noise_profile.noises), used | {"model": self.model}
            return NoiseMeasurements(noise_profile.summary(span), self.model, noise_profile, weight=weight, used=used)
        model = (
            "tv"
            if self.effective_model == "auto" and min(source.image.shape[:2]) < _LEAST_SIDE
            else self.effective_model
        )
        tiled = len(tiles(source.image.shape)) > 1
        weight = self._weight(source, noise_profile, model, tiled) if self.strength else 1.0
        summary = noise_profile.summary(span)
        if self.strength and model != "auto" and not self._constraint:
            summary += f" · λ = {weight / span:.3g}"
        filter_settings = (
            automatic.choose_filter_settings(source, noise_profile) if model == "auto" and self.strength else ()
        )
        # At this λ, TV leaves only the mean; a smaller one would just be slower.
        flattening = 0.5 / max(source.image.shape[:2])
        return NoiseMeasurements(
            summary, model, noise_profile, filter_settings, max(weight, flattening), tiled,
            used=used | {"model": "patch filter and TV" if model == "auto" else model},
            note=_AREA_LEFT_OUT if self._area and not area else banding_note(source),
            noise_level=noise_profile.sigma * max(self.strength, 1) if self.is_automatic else None,
        )  # fmt: skip

    def margin(self, measurements: NoiseMeasurements) -> int:
        """The margin of a block, which grows with the smoothing relative to the noise."""
        reach = 12 * usual_weight(measurements.profile.noises) / measurements.weight
        return int(np.clip(reach, 32, 160)) if measurements.model != "auto" else 32

    def stages(self, source: SourceImage | VolumePart, measurements: Any) -> Stages:
        if isinstance(source, VolumePart):
            return (yield from volume.stages(self, source, measurements))
        model = measurements.model
        if model == "auto":
            filtered = yield from self._filtered(source, measurements)
            problem = Problem(filtered, L2(measurements.weight), self._tv)
            return (yield FinalSolve("light TV", problem, uncovered="the patch filter", observed="the filter's result"))
        if model in jpeg_models.LABELS:
            assert measurements.profile.quantisation
            prior = self._tv if model == "jpeg-tv" else TGV(self.ratio)
            return (yield jpeg_models.stage(model, source, measurements.profile.quantisation, prior, self.strength))
        if model not in ("tv", "ball"):
            yield self._preview(source, measurements)
        problem = self._problem(source, measurements)
        if self._constraint:
            problem = yield from self._constrained(problem, source, measurements)
        # Plain TV's checks are cheap and bring the first frame soon; the other models' are dear.
        options = {"check_every": 5} if model == "tv" else {"settle": measurements.settle, "check_every": 20}
        return (yield FinalSolve(model, problem, options=options))

    @property
    def _area(self) -> Box | None:
        if not self.noise_area or self.sigma:
            return None
        left, top, width, height = map(round, self.noise_area)
        return Box(top, left, top + height, left + width)

    @property
    def _tv(self) -> TV:
        return TV(self.variation == "isotropic")

    @property
    def _constraint(self) -> bool:
        return self.form == "constrained" or self.model == "ball"

    def _conflict(self) -> str | None:
        if self.model in jpeg_models.LABELS and (self.form == "constrained" or self.sigma):
            return "The JPEG's own steps limit what is removed, in place of a noise level."
        if self.form == "constrained" and self.model == "ball":
            return "The TV ball is a constraint already, and two constraints leave nothing to minimise."
        if self.form == "constrained" and self.model in MODELS and MODELS[self.model].bounded:
            return "The wavelet dictionary already limits what is removed, in place of the noise constraint."
        return None

    def _weight(self, source: SourceImage, noise_profile: NoiseProfile, model: str, tiled: bool) -> float:
        """The weight λ in task units. For a constraint it is the λ with the same effect, which the tiles then share."""
        if self.form == "constrained" or (model == "ball" and self.share is not None):
            if not tiled:
                return usual_weight(noise_profile.noises)
            return _equivalent_weight(source, self, noise_profile, model)
        if self.weight is not None and model != "ball":
            return self.weight * source.units.span / self.strength
        if model == "auto":
            smoothing = self.strength * min(max(self.strength, 1), 4) / (_FINISH * usual_weight(noise_profile.noises))
        else:
            tv = self._tv if model in ("tv", "dictionary") else TV()
            smoothing = self.strength / (_least_risk_weight(source, noise_profile, tv) * _WEIGHTS.get(model, 1))
        # Above 1 the slider should act even on a picture with no noise.
        return 1 / max(smoothing, 0.02 * noise_profile.contrast * (self.strength - 1), 1e-12)

    def _allowed(self, noise_profile: NoiseProfile) -> float:
        return max(noise_profile.sigma * self.strength, 1e-9)

    def _with_share(self, problem: Problem) -> Problem:
        """`problem` with the TV ball's radius adjusted for the strength.

        It is all of the picture's TV at strength 0, the setting `share` of it at 1, and ever less above.
        """
        if not isinstance(problem.prior, TVBall) or self.share is None:
            return problem
        radius = problem.prior.radius * min(self.share, 1) ** (self.strength - 1)
        return dataclasses.replace(problem, prior=TVBall(max(radius, 1e-9)))

    def _problem(self, source: SourceImage, measurements: NoiseMeasurements) -> Problem:
        noise_profile, span = measurements.profile, source.units.span
        missing = None if source.missing is None or source.missing.all() else source.missing
        if measurements.model == "tv":
            return _plain_problem(source, self._tv, missing is not None).reweighted(measurements.weight)
        level = noise_profile.peak * self.strength**0.5
        problem = self.pose(measurements.model, source.pixels, L2(measurements.weight), level, span, mask=missing)
        if isinstance(problem.prior, NonlocalTV):
            return dataclasses.replace(problem, prior=_nonlocal_prior(source, noise_profile))
        return problem

    def _constrained(
        self, weighted: Problem, source: SourceImage, measurements: NoiseMeasurements
    ) -> Generator[Solve, Result, Problem]:
        """The constrained problem of one block.

        A constraint holds for the whole picture, so a tile gets the part of it that the common λ would use there.
        """
        if self.form == "constrained" and not measurements.tiled:
            return dataclasses.replace(weighted, data=NoiseLevel(self._allowed(measurements.profile)))
        if self.model == "ball" and self.share is not None and not measurements.tiled:
            return self._with_share(dataclasses.replace(weighted, data=L2(1)))
        plain = dataclasses.replace(weighted, prior=TV()) if self.model == "ball" else weighted
        u = (yield Solve("equivalent weight", plain, options={"settle": measurements.settle})).image
        if self.model == "ball":
            return dataclasses.replace(weighted, data=L2(1), prior=TVBall(max(variation_of(u), 1e-9)))
        removed = (u - source.pixels)[... if weighted.mask is None else ~weighted.mask]
        return dataclasses.replace(weighted, data=NoiseLevel(max(float(np.sqrt(np.mean(removed**2))), 1e-9)))

    def _preview(self, source: SourceImage, measurements: NoiseMeasurements) -> Preview:
        weight = usual_weight(measurements.profile.noises) / self.strength
        return Preview(lambda: _plain_problem(source, TV(), False).reweighted(weight))

    def _filtered(self, source: SourceImage, measurements: NoiseMeasurements) -> Stages:
        """The stages of the patch filter.

        A strength above 1 overstates the noise, and one below 1 blends the input back in, which leaves natural noise.
        """
        noise_profile, strengths = measurements.profile, np.array([1, self.colour_noise]) * self.strength
        luma, chroma = np.maximum(strengths, 1).tolist()
        arguments = source, noise_profile, measurements.filter_settings, luma, chroma

        def compute() -> np.ndarray:
            pixels = automatic.filtered(*arguments)
            if self.detail != 1:
                fraction = (self.detail - 1) / (_MOST_DETAIL - 1) if self.detail > 1 else 1 - self.detail
                pixels = pixels + np.float32(fraction) * automatic.detail_change(*arguments, self.detail > 1)
            if strengths.min() >= 1:
                return pixels
            return blend(source.pixels, pixels, noise_profile.noises, *np.minimum(strengths, 1))

        if not automatic.filtered.has(*arguments):
            yield self._preview(source, measurements)
        return (yield Filter("patch filter", compute))


@per_image()
def _plain_problem(source: SourceImage, prior: TV, masked: bool) -> Problem:
    """Plain TV on a block, kept so that a new weight does not prepare the picture again."""
    problem = Problem(source.pixels, prior=prior, mask=source.missing if masked else None)
    _ = problem.derivative, problem.spread
    return problem


@per_image()
def _nonlocal_prior(source: SourceImage, noise_profile: NoiseProfile) -> NonlocalTV:
    return NonlocalTV(filter_patches(source.pixels, noise_profile.noises, source.box[:2]))


@per_image()
def _least_risk_weight(source: SourceImage, noise_profile: NoiseProfile, prior: TV) -> float:
    pixels, missing = sample(source)
    return denoising_weight(pixels, noise_profile.noises, prior, missing)


@per_image()
def _equivalent_weight(source: SourceImage, task: Denoise, noise_profile: NoiseProfile, model: str) -> float:
    """The λ that has the same effect on a sample of the picture as the task's constraint."""
    data = NoiseLevel(task._allowed(noise_profile)) if task.form == "constrained" else L2(1)
    return equivalent_weight(
        task._with_share(task.pose(model, sample(source)[0], data, noise_profile.sigma, source.units.span))
    )
