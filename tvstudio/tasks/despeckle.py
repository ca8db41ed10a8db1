"""The Despeckle task: find the bad pixels and fill only those, or plain TV-L1."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Fill, FinalSolve, Highlight, Stages
from tvstudio.engine.protocol.task import (
    FILL_HAS_OWN_SOLVER,
    Measurements,
    Surveyed,
    refuse_solver_for_fill,
    strength_setting,
    task,
)
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.arrays import apply
from tvstudio.engine.steps.docstrings import documented
from tvstudio.errors import InputError
from tvstudio.estimate.defects.impulses import SaltAndPepper, extremes, salt_and_pepper
from tvstudio.estimate.defects.printed import Printed, printed
from tvstudio.estimate.defects.random_impulses import RAREST, Impulses, ImpulseSearch, impulses
from tvstudio.model.data import L1
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.properties import cached_property

_ROUNDING_TOL = 1e-4  # Rounding to levels is exact only from a close solution.
_MOST_PRINTED = 0.9  # With more of a picture in print or halftone, too little is left to count impulses in.
_STRONG = 3  # A strength beyond which little more is found.
_FOR_LARGER = "For larger marks, use Find Dust and Scratches in Inpaint."


@dataclass(frozen=True, kw_only=True)
class Specks(Measurements):
    """The impulse noise that was measured in a slice, and the print that must not be taken for it."""

    stuck: SaltAndPepper
    random: Impulses
    printed: Printed = field(default_factory=Printed)


def _variational(task: "Despeckle") -> bool:
    return not task.is_automatic


@task
@dataclass(frozen=True, kw_only=True)
class Despeckle(Surveyed):
    name = "despeckle"
    summary = "Remove specks, hot pixels and salt-and-pepper noise"
    order = 2
    default_tol = 1e-3
    papers_model = "method", "tv-l1"
    overriding = ("levels",)
    flaws = "extreme"

    strength: float = strength_setting(
        "How faint the specks to remove may be. 1 is the automatic choice, 0 changes nothing, and more removes more."
    )
    method: str = setting(
        "detect", "Model", "Fill only the pixels found to be bad, or let TV-L1 change any pixel.",
        choices={"detect": "Find and fill", "tv-l1": "Plain TV-L1"}, shown=lambda task: not task.levels,
        acts=lambda task: True,
    )  # fmt: skip
    weight: float | None = setting(
        None, "Weight λ", "For TV-L1: the data term's weight at strength 1. Automatic follows the impulses' density.",
        kind=float, limits=(1e-3, 1e3), log=True, advanced=True, shown=_variational,
    )  # fmt: skip
    data_huber: float = setting(
        0.0, "Huber width, data", "For TV-L1: residuals below this, in the picture's units, cost their square.",
        advanced=True, shown=_variational,
    )  # fmt: skip
    tv_huber: float = setting(
        0.0, "Huber width, TV", "For TV-L1: gradients below this, in the picture's units, cost their square.",
        advanced=True, shown=_variational,
    )  # fmt: skip
    variation: str = setting(
        "auto", "TV kind",
        "For TV-L1: the kind of TV. Automatic is isotropic; with grey levels it is anisotropic, which rounds exactly.",
        choices={"auto": "Automatic", "isotropic": "Isotropic", "anisotropic": "Anisotropic"},
        advanced=True, shown=_variational,
    )  # fmt: skip
    levels: tuple[float, ...] = setting(
        (), "Grey levels", "Restrict the result to these values, such as 0, 255 for a scan. This uses TV-L1.",
        limits=(-np.inf, np.inf), advanced=True,
    )  # fmt: skip
    rounding: float = setting(
        0.5, "Rounding threshold", "With grey levels: the fraction of the way to the next level at which to round up.",
        limits=(0.001, 0.999), slider=(0.05, 0.95), advanced=True, shown=lambda task: bool(task.levels),
    )  # fmt: skip

    @property
    def heeds_survey(self) -> bool:
        return self.survey and (self.is_automatic or (self.weight is None and not self.levels))

    def unavailable(self, name: str, choice: str) -> str | None:
        return FILL_HAS_OWN_SOLVER if name == "solver" and choice != "auto" and not _variational(self) else None

    def measure(self, source: SourceImage) -> Specks:
        self._check_levels(source.stored_type)
        specks, summary = _measure_specks(source)[0], _summary(self, source)
        if any(specks.printed) and self.strength and not _variational(self):
            summary = f"{summary.removesuffix('.')}. Small print and halftones are left alone."
        used = {"salt_and_pepper": float(specks.stuck.fraction), "random_impulses": float(specks.random.fraction)}
        return replace(specks, summary=summary, used=used)

    def stages(self, source: SourceImage, measurements: Specks) -> Stages:
        if source.missing is not None and source.missing.all():
            return source.pixels
        if _variational(self):
            return (yield self._tv_l1(source, measurements))
        refuse_solver_for_fill(self, "the method tv-l1")
        pixels, missing = source.pixels, _missing(source)
        bad, mended = (
            _Finder(source, measurements).bad(self.strength),
            False if source.mended is None else source.mended,
        )
        yield Highlight(np.asarray(bad.any(axis=2) | mended))
        filled = yield Fill(pixels, bad | missing)
        if self.strength < 1:
            bad &= np.abs(filled - pixels) > _faintest(self.strength)
            yield Highlight(np.asarray(bad.any(axis=2) | mended))
        return np.where(bad | missing, filled, pixels)

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The result in the picture's own units.

        With `levels`, it holds those very numbers, which the way back from task units would round.
        """
        out = source.output(pixels, dtype)
        if self.levels:
            levels, inward = self._levels(source)
            nearest = levels.astype(out.dtype)[np.searchsorted((inward[1:] + inward[:-1]) / 2, pixels)]
            np.copyto(np.atleast_3d(out), nearest, where=True if source.hidden is None else ~source.hidden[..., None])
        return out

    def _tv_l1(self, source: SourceImage, measurements: Specks) -> FinalSolve:
        isotropic = not self.levels if self.variation == "auto" else self.variation == "isotropic"
        span, channels = source.units.span, source.image.shape[2]
        weight = self.weight or _weight(measurements, isotropic) / channels**0.5
        data, prior = L1(min(weight / self.strength, 1e3), self.data_huber / span), TV(isotropic, self.tv_huber / span)
        levels = self._levels(source)[1] if self.levels else None
        problem = Problem(source.pixels, data, prior, mask=source.missing, levels=levels, thresholds=self.rounding)
        return FinalSolve("tv-l1", problem, options={"tol": _ROUNDING_TOL} if self.levels else {})

    def _levels(self, source: SourceImage) -> tuple[np.ndarray, np.ndarray]:
        """The sorted grey levels, in the picture's own units and in task units."""
        levels = np.unique(self.levels)
        return levels, source.units.inward(levels.astype(source.image.dtype)).astype(np.float64)

    def _check_levels(self, dtype: np.dtype) -> None:
        limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(np.uint8 if dtype.kind == "b" else dtype)
        least, most = float(limits.min), 1.0 if dtype.kind == "b" else float(limits.max)
        for level in self.levels:
            if not least <= level <= most or (dtype.kind != "f" and not level.is_integer()):
                kind = "numbers" if dtype.kind == "f" else "whole numbers"
                raise InputError(
                    f"A {dtype} picture cannot hold the level {level:g}. Use {kind} from {least:g} to {most:g}."
                )


def _weight(measurements: Specks, isotropic: bool) -> float:
    """The automatic weight of TV-L1. Denser impulses form larger clumps, which a lower weight removes."""
    fraction = measurements.stuck.fraction + 0.8 * measurements.random.fraction
    return max(2.3 - 1.65 * fraction**0.5, 0.7) * (1 if isotropic else 1.2)


def _missing(source: SourceImage) -> np.ndarray:
    return np.broadcast_to(False if source.missing is None else source.missing[..., None], source.image.shape)


def _stands_out(random: Impulses, stuck: SaltAndPepper) -> bool:
    """Whether the random impulses are too many to be an artefact.

    Amid salt and pepper, some of the picture's own detail loses its neighbours and looks like impulses.
    """
    return random.fraction > 0.05 * stuck.fraction


class _Finder:
    """Finds the bad samples in one part of a picture.

    The slow search is cached, since it does not depend on the strength.
    """

    def __init__(self, part: SourceImage, specks: Specks) -> None:
        self._pixels, self._specks, self.area = part.pixels, specks, part.box.area
        self._spared = specks.printed.zone(part.pixels)[..., None]
        self._stuck = extremes(np.where(_missing(part), np.float32(np.nan), part.pixels), specks.stuck) & ~self._spared
        self._unknown = self._stuck | _missing(part)

    @cached_property
    def _search(self) -> ImpulseSearch:
        return ImpulseSearch(self._pixels, self._unknown, self._specks.random)

    def bad(self, strength: float) -> np.ndarray:
        if strength <= 1 and not _stands_out(self._specks.random, self._specks.stuck):
            return self._stuck.copy()
        return self._stuck | (self._search.outliers(max(strength, 1)) & ~self._spared)

    def count(self, strength: float) -> int:
        """How many pixels are replaced. Below strength 1, their neighbours' prediction stands in for the fill."""
        bad = self.bad(strength)
        if strength < 1:
            bad &= np.moveaxis(np.abs(self._search.inside(self._search.residual)), 0, 2) > _faintest(strength)
        return int(bad.any(axis=2).sum())


def _faintest(strength: float) -> float:
    """Below strength 1, the least change that is made: the faintest specks are the first to be spared."""
    return (1 - strength) ** 2


@per_image()
def _measure_specks(source: SourceImage) -> tuple[Specks, list[_Finder]]:
    """Measure the impulses in crops of the picture, and return them with the finder of each crop."""
    parts = source.crops(176, 3)
    crops, missing = [part.pixels for part in parts], [_missing(part) for part in parts]
    if all(flags.all() for flags in missing):
        missing = [~flags for flags in missing]
    specks = _specks(crops, missing)
    finders = [_Finder(part, specks) for part in parts]
    own = printed(crops, [finder.bad(1) for finder in finders])
    if not any(own):
        return specks, finders
    missing = [flags | own.zone(crop)[..., None] for crop, flags in zip(crops, missing, strict=True)]
    if np.mean([flags.mean() for flags in missing]) < _MOST_PRINTED:
        specks = _specks(crops, missing)
    else:
        specks = Specks(stuck=SaltAndPepper.none(), random=specks.random._replace(fraction=RAREST))
    specks = replace(specks, printed=own)
    return specks, [_Finder(part, specks) for part in parts]


def _specks(crops: list[np.ndarray], missing: list[np.ndarray]) -> Specks:
    known = [np.where(flags, np.float32(np.nan), crop) for crop, flags in zip(crops, missing, strict=True)]
    stuck = salt_and_pepper(known)
    random = impulses(crops, [flags | extremes(crop, stuck) for crop, flags in zip(known, missing, strict=True)])
    return Specks(stuck=stuck, random=random)


def _summary(task: Despeckle, source: SourceImage) -> str:
    specks, finders = _measure_specks(source)
    stuck, random = specks.stuck, specks.random
    phrases = [f"salt and pepper on {_percent(stuck.fraction)}"] if stuck.fraction else []
    if _stands_out(random, stuck) and (phrases or random.fraction > 0.01):
        phrases.append(f"random specks on about {_percent(random.fraction * (1 - stuck.fraction))}")
    if not task.strength:
        return "Strength 0 changes nothing."
    if phrases:
        return f"Found {' and '.join(phrases)} of the picture"
    if _variational(task):
        return "TV-L1 may change any pixel. More strength removes larger marks, and more detail with them."
    area, mended = sum(finder.area for finder in finders), 0 if source.mended is None else int(source.mended.sum())
    count = sum(finder.count(task.strength) for finder in finders)
    if not count + mended:
        if task.strength < _STRONG:
            return f"No specks found at strength {task.strength:g}. Raise it for faint ones. {_FOR_LARGER}"
        return f"No specks found, even at strength {task.strength:g}. {_FOR_LARGER}"
    if area == source.box.area or not count:
        return f"Found {count + mended:,} stray pixel{'s' if count + mended > 1 else ''}"
    return f"Found stray pixels on about {_percent(count / area + mended / source.box.area)} of the picture"


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.2g} %"


@documented(Despeckle)
def despeckle(
    image: Any, strength: float = 1.0, *, amount: Any = 1.0, axes: str | None = None, return_report: bool = False,
    **settings: Any,
) -> Any:  # fmt: skip
    """Remove salt-and-pepper noise, random-valued impulses and hot pixels, and leave all other pixels as they are.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    Notes
    -----
    The default method first detects the impulses. Salt and pepper are the samples stuck at the ends of the range;
    other impulses differ from a prediction by their neighbours by more than the local scatter allows. Only those
    samples are replaced, by a smooth fill that follows the edges. Each frame of a stack is searched by itself.

    ``method="tv-l1"`` minimises ``TV(u) + weight · Σ |u − image|`` [1]_ instead, and may change any pixel. With
    `levels`, the solution is rounded to those values, which is exact for anisotropic TV [2]_.

    References
    ----------
    .. [1] Y. Dong, M. Hintermüller and M. Neri, "An efficient primal-dual method for L1-TV image restoration", SIAM
       Journal on Imaging Sciences 2, 2009, 1168–1189.
    .. [2] J. Yuan, J. Shi and X.-C. Tai, "A convex and exact approach to discrete constrained TV-L1 image
       approximation", East Asian Journal on Applied Mathematics, 2011.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> rng = np.random.default_rng(0)
    >>> clean = rng.normal(np.linspace(80, 160, 64), 2, (64, 64)).astype(np.uint8)
    >>> specked = np.where(rng.random(clean.shape) < 0.05, np.uint8(255), clean)
    >>> bool(tv.despeckle(specked).max() < 180)
    True
    """
    if settings.get("levels", ()) is None:
        del settings["levels"]
    despeckling = Despeckle().replace(strength=strength, **settings)
    return apply(despeckling, image, amount=amount, axes=axes, return_report=return_report)
