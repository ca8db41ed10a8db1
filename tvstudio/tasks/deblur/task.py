"""The Deblur task."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import FinalSolve, Solve, Stages
from tvstudio.engine.protocol.task import Measurements, strength_setting, task
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import as_recorded, scene_of
from tvstudio.engine.sources.volume import Volume
from tvstudio.engine.sources.volume_part import VolumePart
from tvstudio.errors import InputError
from tvstudio.estimate.blur.light import WIDEST_TOLD, blurred_in_linear_rgb
from tvstudio.estimate.blur.noise import clipped
from tvstudio.estimate.blur.resizing import rescaled
from tvstudio.estimate.blur.weight import WeightChoice, is_too_wide
from tvstudio.model.data import L1, L2, Data, Poisson
from tvstudio.model.priors import TV
from tvstudio.operators.blur import Blur, check_fits
from tvstudio.tasks.blur_setting import AUTO, Psf
from tvstudio.tasks.deblur import volume
from tvstudio.tasks.deblur.automatic import Automatic
from tvstudio.tasks.deblur.finding import NO_BLUR, find_psf_warily
from tvstudio.tasks.deblur.highlights import FIRST_PASS, without_overexposed
from tvstudio.tasks.deblur.measure import BlurEvidence, contrasted, ignored, measure_blurred, noise_kind, reduced
from tvstudio.tasks.deblur.setup import LIMIT, SETTLED, BlurMeasurements, Setup
from tvstudio.tasks.models import MODELS, Modelled, model_setting
from tvstudio.tasks.volume_parts import refusal

_NOISES = {"auto": "Automatic", "gaussian": "Grain", "impulse": "Specks", "poisson": "Low light (photon counts)"}
_DOMAINS = {"auto": "Automatic", "srgb": "Photograph (sRGB)", "linear": "As stored (linear)"}
_BORDERS = {"unknown": "Unknown", "reflect": "Mirrored", "periodic": "Periodic"}
_TOO_WIDE = (
    "The blur does not explain the data: the picture has finer detail than this blur lets through, so the result is "
    "probably spoilt by ripples. Check its shape and size, and that the picture has not been denoised."
)
_UNSURE = "The estimate of the blur is unsure, so check the result for ripples."
_SKIPPED = "The slices in which no blur could be found stay as they are."
_WIDEST_MARGIN = 384  # The widest margin of a tile, in pixels. More would make tiles outgrow the memory.
_BROAD = 14  # A reduced PSF still covers as many pixels as a square of this side.
_FEW_COUNTS = 100  # Below this mean count, rounding a flat background can change the sum by half a per cent.
# By how many pixels a PSF is taken to be off. The first suits Levin's photographs under their measured PSFs.
_MEASURED_ERROR, _HAND_SET_ERROR = 0.16, 0.2


@task
@dataclass(frozen=True, kw_only=True)
class Deblur(Modelled, Volumetric):
    name = "deblur"
    summary = "Sharpen a shaken, moving or out-of-focus picture"
    order = 3
    uses_mask = True
    papers_model = "model", "tv"
    overriding = ("weight",)
    flaws = "filled"
    misfit_advice = "The blur is probably not the one that you gave. Check its shape and size."

    psf: Psf = setting(Psf(), "Blur", "The blur to undo.")  # noqa: RUF009
    strength: float = strength_setting(
        "How strongly to smooth. 1 is the automatic choice, less is sharper but noisier, and 0 changes nothing.",
        "Smoothing",
    )
    noise: str = setting("auto", "Noise", "The kind of noise on top of the blur.", choices=_NOISES)
    light: str = setting(
        "auto", "Light", "Undo the blur in linear RGB, by decoding a photograph's sRGB, or on the values as stored.",
        choices=_DOMAINS,
    )  # fmt: skip
    model: str = model_setting(
        "auto",
        "The model of a sharp picture. Automatic refines TV with the patch filter.",
        auto="Automatic",
    )
    psf_error: float | None = setting(
        None, "Blur error", "By how many pixels the PSF may be wrong. More leaves fewer ripples; 0 trusts it fully.",
        kind=float, limits=(0, 20), unit="px", advanced=True, slices_only=True,
    )  # fmt: skip
    border: str = setting(
        "unknown", "Border", "What the scene beyond the frame is taken to be.", choices=_BORDERS, advanced=True
    )
    weight: float | None = setting(
        None, "Weight λ", "The weight λ of the data term at strength 1, in the picture's units. Less smooths more.",
        kind=float, log=True, advanced=True,
    )  # fmt: skip

    def to_json(self) -> Any:
        """A blur that was given adds no key, so that its recipe, and a batch's record of it, stay as they were."""
        more = {"given": {}, "estimated": {"psf_estimated": True}, "auto": {"psf": "auto"}}
        return super().to_json() | more[self.psf.origin]

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        settings = dict(values)
        if not isinstance(estimated := settings.pop("psf_estimated", False), bool):
            raise InputError(f"psf_estimated must be true or false, not {estimated!r}.")
        if isinstance(settings.get("psf"), str) and settings["psf"] == "auto":
            del settings["psf"]
            return super().from_json(settings).replace(psf=AUTO)
        made = super().from_json(settings)
        return made.replace(psf=replace(made.psf, origin="estimated")) if estimated else made

    def unavailable(self, name: str, choice: str) -> str | None:
        model, noise = (choice if name == field else getattr(self, field) for field in ("model", "noise"))
        if name not in ("model", "noise"):
            return None
        if model == "ball":
            return "The TV ball needs the sharp picture's total variation, which a blurred one does not tell."
        if _is_bounded(model) and noise not in ("auto", "gaussian"):
            return "The wavelet dictionary bounds grain of one level. Choose another model for this noise."
        return None

    @property
    def needs_volume(self) -> bool:
        return self.psf.is_volume

    def volume_refusal(self) -> str | None:
        if self.light == "srgb":
            return "A volume is deconvolved on its values as stored. Leave the light automatic."
        if self.psf.origin == "auto":
            return "A blur is estimated from one slice at a time. Go slice by slice, or give a PSF."
        return refusal(self.model, self.solver)

    @property
    def heeds_survey(self) -> bool:
        return self.survey and self.weight is None

    @property
    def takes_counts(self) -> bool:
        return self.noise == "poisson" or (self.noise == "auto" and self.weight is None)

    def prepared(self, source: Any) -> Any:
        """The scene to deblur.

        The margins stay where an explicit border refers to the picture's own, or where the PSF needs the room.
        """
        scene = super().prepared(source)
        if isinstance(scene, Volume) or scene.shape == source.shape or self.psf.is_volume:
            return scene
        fits = np.less_equal(self.psf.array().shape, scene.box.shape).all()
        return scene if fits and self.border == "unknown" else scene_of(source, self.flaws, may_cut=False)

    def idle(self, source: Any) -> bool:
        """A picture in which no blur can be found stays as it is."""
        return self.is_off or (self.psf.origin == "auto" and find_psf_warily(source).outcome in NO_BLUR)

    def measure_roughly(self, source: Volume) -> Measurements:
        return volume.measure(self, source, rough=True)

    def measure(self, source: SourceImage | Volume) -> Measurements:
        if isinstance(source, Volume):
            return volume.measure(self, source)
        if reason := self.unavailable("model", self.model):
            raise InputError(reason)
        return self._measure_with_estimate(source) if self.psf.origin == "auto" else self._measure_slice(source)

    def _measure_with_estimate(self, source: SourceImage) -> BlurMeasurements:
        found = find_psf_warily(source)
        error = found.error if self.psf_error is None else self.psf_error
        measured = self.replace(psf=found.psf, psf_error=error)._measure_slice(source)
        doubt = _UNSURE * (found.outcome == "unsure") or _SKIPPED * (found.outcome in NO_BLUR and bool(source.series))
        note = " ".join(filter(None, [doubt, measured.note])) or None
        used = {**measured.used, "psf": found.psf.to_json(), "psf_estimate": found.outcome}
        summary = NO_BLUR.get(found.outcome, measured.summary)
        return replace(measured, summary=summary, found=found.psf, note=note, used=used)

    def _measure_slice(self, source: SourceImage) -> BlurMeasurements:
        psf = self.psf.array()
        check_fits(psf, source.image.shape)
        # An explicit weight is that of `L2` unless the noise is named, and a chosen solver may take nothing else.
        is_gaussian = self.noise == "auto" and (self.weight or self.solver != "auto" or _is_bounded(self.model))
        kind, reach, source = "gaussian" if is_gaussian else self.noise, max(psf.shape), as_recorded(source)
        if (reduction := self._reduction(source, psf)) > 1:
            source, psf, kind = reduced(source, reduction), rescaled(psf, 1 / reduction), "gaussian"
        evidence = measure_blurred(source, kind, self.is_automatic, self.camera)
        error = self.psf_error
        if error is None and evidence.kind == "impulse":  # `L1` tolerates a wrong PSF as it does specks.
            error = 0
        elif error is None:
            error = _HAND_SET_ERROR if self.psf.is_formula else _MEASURED_ERROR
        choice = evidence.signal.under(psf, error / reduction)
        weight = choice.weight * (evidence.brightness if evidence.kind == "poisson" else 1)
        if evidence.kind == "impulse":
            weight = _speck_weight(weight, choice.sigma, psf, evidence.outliers)
        in_linear_rgb = self.light == "srgb"
        if self.light == "auto" and self.is_automatic and evidence.photograph:
            in_linear_rgb = _was_blurred_in_linear_rgb(source, evidence, self.psf, reduction, choice)
        (low, span), sigma = source.units, choice.noise * reduction * source.units.span
        summary = evidence.describe(sigma) + "; deblurred in linear light" * in_linear_rgb
        dithers = self.is_automatic and evidence.kind == "poisson" and source.stored_type.kind in "iu"
        dithers = dithers and low + span * (evidence.brightness + evidence.zero) < _FEW_COUNTS
        used = {
            "noise": sigma,
            "noise_kind": evidence.kind,
            "light": "srgb" if in_linear_rgb else "linear",
            "psf_error": error,
        }
        used |= {"offset": low + span * evidence.zero} if evidence.kind == "poisson" else {}
        judged = self.weight is None and evidence.kind != "impulse" and not in_linear_rgb
        return BlurMeasurements(
            ". ".join(filter(None, [summary, self.psf.flaw()])), evidence=evidence, choice=choice,
            chroma=evidence.chroma and evidence.chroma.under(psf, error / reduction), weight=weight,
            srgb=evidence.srgb if in_linear_rgb else None, reach=reach, reduction=reduction, dithers=dithers,
            note=_TOO_WIDE if is_too_wide(evidence.signal.spectrum, psf, evidence.signal.noise) else None,
            used=used | ({"dithered": True} if dithers else {}),
            noise_level=choice.sigma * max(self.strength, 1) if judged else None,
        )  # fmt: skip

    def margin(self, measurements: BlurMeasurements) -> int:
        return min(24 + 2 * measurements.reach, _WIDEST_MARGIN)

    def stages(self, source: SourceImage | VolumePart, measurements: Any) -> Stages:
        if isinstance(source, VolumePart):
            return (yield from volume.stages(self, source.pixels, measurements, source.saturated))
        evidence, psf = measurements.evidence, (measurements.found or self.psf).array()
        full = source
        if (reduction := measurements.reduction) > 1:
            source, psf = reduced(source, reduction), rescaled(psf, 1 / reduction)
        mask, rough = ignored(source, evidence)
        too_small = np.greater(psf.shape, source.image.shape[:2]).any()
        # Either can happen only to a part of a picture.
        if too_small or (mask is not None and mask.all(axis=(0, 1)).any()):
            return full.pixels
        setup = Setup(
            measured=measurements, rough=rough, mask=mask,
            # Beyond a tile's edge the scene goes on, whatever it does beyond the picture's.
            blur=Blur(psf, self.border if source.image.shape[:2] == evidence.shape else "unknown"),
            data=self._data(measurements, source.units.span), prior=TV(self.variation == "isotropic"),
            strength=self.strength, shape=full.box.shape,
            nonnegative=evidence.floor is not None and self._may_hold_a_floor,
        )  # fmt: skip
        return (yield from Automatic(source, setup).stages() if self.is_automatic else self._named(source, setup))

    def _named(self, source: SourceImage, setup: Setup) -> Stages:
        """The stages of a named model, whose result is the solution of one problem."""
        model, observed, start = (
            "tv" if self.model == "auto" else self.model,
            setup.domain.of(source.pixels),
            setup.start,
        )
        if setup.evidence.highlights:
            mask, start = yield from without_overexposed(
                setup.problem(observed), clipped(source.pixels), setup.to_pixels, start
            )
            setup = replace(setup, mask=mask)
        if model != "tv":
            guide = Solve(
                "guide", setup.problem(observed), setup.to_pixels, start=start, options={"max_iter": FIRST_PASS}
            )
            start = (yield guide).image
        problem = self.pose(
            model, observed, setup.data, setup.measured.choice.noise, source.units.span, start,
            blur=setup.blur, mask=setup.mask, nonnegative=setup.nonnegative,
        )  # fmt: skip
        clips = not setup.nonnegative and (setup.evidence.kind == "poisson" or setup.measured.srgb)
        return (
            yield FinalSolve(
                model, problem, setup.to_pixels, start=start, uncovered="clipping at zero" if clips else None,
                options={"settle": SETTLED * setup.evidence.top**0.5, "max_iter": LIMIT}, observed=setup.observed,
            )
        )  # fmt: skip

    @property
    def _may_hold_a_floor(self) -> bool:
        """Whether `u ≥ 0` may be added.

        It may not under an explicit weight, which states the whole problem, and most solvers take no constraint.
        """
        return not self.weight and self.solver in ("auto", "admm", "chambolle-pock")

    def _reduction(self, source: SourceImage, psf: np.ndarray) -> int:
        """The factor by which the automatic model reduces the picture.

        A broad blur leaves no fine detail, and only coarse noise matters, so a small copy will do.
        """
        factor = int(np.sum(psf**2) ** -0.5 / _BROAD)
        if factor < 2 or not self.is_automatic or self.border != "unknown" or source.missing is not None:
            return 1
        fits = np.less(np.add(psf.shape, 4 * factor), source.box.shape).all()
        return (
            factor
            if fits and (noise_kind(source, self.camera) if self.noise == "auto" else self.noise) == "gaussian"
            else 1
        )

    def _data(self, measurements: BlurMeasurements, span: float) -> Data:
        kind = {"gaussian": L2, "impulse": L1, "poisson": Poisson}[measurements.evidence.kind]
        weight = measurements.weight if self.weight is None else self.weight * (span if kind is L2 else 1)
        return kind(weight / max(self.strength, 1e-6))


@per_image()
def _was_blurred_in_linear_rgb(
    source: SourceImage, evidence: BlurEvidence, blur: Psf, reduction: int, choice: WeightChoice
) -> bool:
    """Whether the blur acted on linear RGB rather than on the stored values."""
    psf = rescaled(blur.array(), 1 / reduction) if reduction > 1 else blur.array()
    sigma = choice.noise * (3**0.5 if evidence.chroma else 1)  # The luma is the mean of three channels.
    factor = 1 + max(psf.shape) // WIDEST_TOLD
    squares = contrasted(source, factor)
    return squares is not None and blurred_in_linear_rgb(
        squares, evidence.srgb, rescaled(psf, 1 / factor), sigma / factor**0.5, choice.slope
    )


def _is_bounded(model: str) -> bool:
    return model in MODELS and MODELS[model].bounded


def _speck_weight(weight: float, sigma: float, psf: np.ndarray, outliers: float) -> float:
    """An `L1` weight that pulls on Gaussian noise as the `L2` `weight` does, but is too weak to explain a speck."""
    for_gaussian = 1.25 * weight * (sigma + 0.002)
    for_specks = 0.27 * (1 - outliers) ** 0.5 / (outliers + 0.015) * float(np.sum(psf**2)) ** -0.75
    return 1 / math.hypot(1 / for_gaussian, 1 / max(for_specks, 0.1))
