"""The Destripe task."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.engine.protocol.settings import Setting, setting
from tvstudio.engine.protocol.stages import FinalSolve, Stages
from tvstudio.engine.protocol.task import Measurements, Surveyed, strength_setting, task
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.steps.arrays import apply
from tvstudio.engine.steps.docstrings import documented
from tvstudio.model.stripes import StripeVariation
from tvstudio.tasks.destripe.character import SHORTEST
from tvstudio.tasks.destripe.evidence import LEAST_SIDE
from tvstudio.tasks.destripe.measure import Typed, clipped, grown, own_pattern, shared_pattern
from tvstudio.tasks.destripe.pattern import Family, Pattern

_LEAST_SIDE = 4
_NOT_SOUGHT = "The picture is too narrow for stripes to be found. If you see some, set their Angle."
_NONE_FOUND = "No stripes were found. If you see some, set their Angle."


@dataclass(frozen=True, eq=False)
class StripeMeasurements(Measurements):
    pattern: Pattern | None = None


@task
@dataclass(frozen=True, kw_only=True)
class Destripe(Surveyed):
    name = "destripe"
    summary = "Remove banding, streaks and curtains"
    order = 9
    default_tol = 1e-3
    flaws = "kept"

    strength: float = strength_setting(
        "How much to remove. 1 is the automatic choice, 0 changes nothing, and more also removes wider stripes."
    )
    angle: float | None = setting(
        None, "Angle", "The stripes' direction, anticlockwise: 0 is along the rows, and 90 along the columns.",
        kind=float, limits=(-360, 360), slider=(0, 180), unit="°", automatic=True,
    )  # fmt: skip
    length: float | None = setting(
        None, "Length", "The distance over which a stripe changes by half. Less also removes shorter streaks.",
        kind=float, limits=(SHORTEST, 1e6), slider=(SHORTEST, 8000), log=True, unit="px", automatic=True,
    )  # fmt: skip
    kind: str = setting(
        "auto", "Kind", "Whether the stripes add to the scene, as a sensor's do, or multiply it, as shadows do.",
        choices={"auto": "Automatic", "offset": "Offsets", "gain": "Gains"}, advanced=True,
    )  # fmt: skip
    pattern: str = setting(
        "auto", "Pattern", "Whether all frames have the same stripes, which are then measured over several.",
        choices={"auto": "Automatic", "fixed": "The same in all frames", "varying": "Each frame its own"},
        advanced=True,
    )  # fmt: skip

    def prepared(self, source: SourceImage) -> SourceImage:
        """Margins are not cut off, since the frames of a stack must keep their lines in the same places."""
        source = source.with_mask(None)
        return scene_of(source, self.flaws, may_cut=False) if self.survey and not self.is_off else source

    def idle(self, source: SourceImage) -> bool:
        return self._pattern(source)[0] is None

    def measure(self, source: SourceImage) -> StripeMeasurements:
        pattern, is_shared = self._pattern(source)
        if pattern is None:
            if self.is_off:
                return StripeMeasurements("Strength 0 changes nothing.")
            if (side := min(source.image.shape[:2])) < _LEAST_SIDE:
                return StripeMeasurements("The picture is too narrow to show stripes.")
            return StripeMeasurements(_NOT_SOUGHT if side < LEAST_SIDE and self.angle is None else _NONE_FOUND)
        first, *others = pattern.families
        used: dict[str, Any] = {"kind": "offset" if pattern.zero is None else "gain", "weight": None}
        for prefix, family in zip(("", "second_"), pattern.families, strict=False):
            length = family.length if math.isfinite(family.length) else "whole frame"
            used |= {f"{prefix}angle": family.lines.angle, f"{prefix}length": length}
        if source.series:
            used["pattern"] = "fixed" if is_shared else "varying"
        parts = [f"Stripes {_described(first, pattern)}", *(f"also {_described(each, pattern)}" for each in others)]
        return StripeMeasurements("; ".join(parts + ["the same in all frames"] * is_shared), pattern, used=used)

    def margin(self, measurements: Measurements) -> None:
        """A slice is one problem, which is small since it has only a few knots on each line. So it has no seams."""

    def stages(self, source: SourceImage, measurements: StripeMeasurements) -> Stages:
        if (pattern := measurements.pattern) is None:
            return source.pixels
        problem, start = pattern.problem(max(self.strength, 1) ** 2)
        assert isinstance(problem.prior, StripeVariation)
        scale, inside = min(self.strength, 1) * problem.prior.scale, clipped(source)
        kept = None if inside is None else grown(inside)

        def to_pixels(solution: np.ndarray) -> np.ndarray:
            pixels = pattern.removed_from(source.pixels, source.units, scale * np.moveaxis(solution, 2, 0))
            if kept is not None:
                np.copyto(pixels, source.pixels, where=kept)
            return pixels

        uncovered = "the strength's blend" if self.strength < 1 else None
        return (yield FinalSolve("stripes", problem, to_pixels, start=start, uncovered=uncovered))

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Nothing is filled in, so a pixel that was NaN stays so."""
        out = source.output(pixels, dtype)
        if source.holes is not None and out.dtype.kind == "f":
            np.atleast_3d(out)[source.holes] = source.original[source.holes]
        return out

    def _pattern(self, source: SourceImage) -> tuple[Pattern | None, bool]:
        """The stripes, if there are any, and whether they are those of the whole stack."""
        if self.is_off or source.is_constant or min(source.image.shape[:2]) < _LEAST_SIDE:
            return None, False
        typed, shared = Typed(self.angle, self.length, self.kind), None
        if source.series and len(source.series.probes) > 1 and self.pattern != "varying":
            shared = shared_pattern(source, typed, self.pattern == "fixed")
        pattern = shared or own_pattern(source, typed)
        return pattern if pattern.families else None, shared is not None

    def _why_ignored(self, name: str, spec: Setting, source: Any) -> str | None:
        if name == "pattern" and not source.series:
            return "Only a stack uses {}."
        if name != "angle" and not source.series and self.idle(source):
            return "Without stripes there is no use for {}."
        return super()._why_ignored(name, spec, source)


def _described(family: Family, pattern: Pattern) -> str:
    lines, size = family.lines, float(np.sqrt(np.mean(family.weights.stripes[0] ** 2)))
    direction = f"at {lines.angle:.2f}°" if lines.slope else f"along the {'rows' if lines.transposed else 'columns'}"
    length = f"about {family.length:.0f} px long" if math.isfinite(family.length) else "across the frame"
    amplitude = f"σ ≈ {size * pattern.units.span:.3g}" if pattern.zero is None else f"gains of σ ≈ {100 * size:.2g} %"
    return f"{direction}, {length}, {amplitude}"


@documented(Destripe)
def destripe(
    image: Any,
    strength: float = 1.0,
    angle: float | None = None,
    length: float | None = None,
    axes: str | None = None,
    *,
    amount: Any = 1.0,
    return_report: bool = False,
    **settings: Any,
) -> Any:
    """Remove banding, streaks and curtains.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    Notes
    -----
    The stripes ``s`` minimise a convex energy with measured weights: Huber's total variation of ``image - s`` across
    the stripes, that of ``s`` along them, and a weighted norm of ``s`` that keeps it sparse. Stripes that multiply the
    scene are found in its logarithm. The solve ends at a proven duality gap.

    A picture in which no stripes are found comes back unchanged, with a `RuntimeWarning`.

    References
    ----------
    .. [1] N. Rottmayer, C. Redenbach and F. O. Fahrbach, arXiv:2401.14220, 2024, for a model of this family.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> rng = np.random.default_rng(0)
    >>> scene = rng.normal(100, 1, (128, 128))
    >>> striped = scene + rng.normal(0, 8, 128)
    >>> bool(np.std(tv.destripe(striped) - scene) < 1)
    True
    """
    destriping = Destripe().replace(strength=strength, angle=angle, length=length, **settings)
    return apply(destriping, image, amount=amount, axes=axes, return_report=return_report)
