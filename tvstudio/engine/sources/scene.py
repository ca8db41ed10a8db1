"""The scene of a slice: what a task works on once the survey has taken the margins, labels and outliers away."""

from collections.abc import Mapping

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import stored
from tvstudio.estimate.survey.outliers import mended
from tvstudio.estimate.survey.survey import Survey, survey
from tvstudio.estimate.survey.wording import Treatment

_LEAST_SIDE = 32  # A narrower scene is not cut out, since the measurements need some room.


def as_recorded(source: SourceImage) -> SourceImage:
    """`source` rounded to the file's type, if an earlier step has left floats.

    Those hold no more information than the file did.
    """
    return source if source.file_type.kind not in "iu" or source.image.dtype.kind != "f" else _rounded(source)


@per_image()
def _rounded(source: SourceImage) -> SourceImage:
    rounded = SourceImage(
        source.shaped(stored(source.image, source.file_type)), source.mask, source.hidden, source.units
    )
    rounded.capture = source.capture
    return rounded


@per_image()
def survey_of(source: SourceImage) -> Survey:
    known = source.series.fixed_outliers(source.mask) if source.series else None
    return survey(stored(source.image, source.file_type), source.missing, known)


def findings_of(source: SourceImage, treatment: Treatment) -> Mapping[str, int]:
    """How many pixels, or slices, there are of each kind of flaw."""
    if source.series and source.is_constant:
        return {"blank": 1} if source.series.is_recorded else {}
    return {**survey_of(source).counts, "outlier": len(_outliers(source, treatment)[0])}


def scene_of(source: SourceImage, treatment: Treatment = "filled", may_cut: bool = True) -> SourceImage:
    """`source` in the units of its scene, with the outliers mended and the rest of the flaws hidden.

    With `may_cut`, margins along whole sides are cut off, so the scene is restored as if they had never been there.
    """
    if survey_of(source).outside is None and not len(_outliers(source, treatment)[0]) and not source.series:
        return source
    return _scene(source, treatment, may_cut)


@per_image(keep=2)
def _scene(source: SourceImage, treatment: Treatment, may_cut: bool) -> SourceImage:
    findings, box, hidden = survey_of(source), Box.of(source.image.shape), source.hidden
    if (outside := findings.outside) is not None:
        outside = outside if source.mask is None else outside & ~source.mask
        hidden = outside if hidden is None else hidden | outside
        if may_cut and (inside := Box.around(~outside)) and min(inside.shape) >= _LEAST_SIDE:
            box = inside
    outliers = np.zeros(source.image.shape[:2], bool)
    outliers[_outliers(source, treatment)] = True
    mask, hidden, flags = (
        each[box.slices] if each is not None and each[box.slices].any() else None
        for each in (source.mask, hidden, outliers)
    )
    original = source.image[box.slices]
    scene = SourceImage(source.shaped(original), mask, hidden)
    if flags is not None:
        scene.image, scene.mended = mended(original, flags, scene.missing), flags
    scene.keeps_outliers, scene.corner, scene.is_surveyed = treatment == "kept", box[:2], True
    scene.capture, scene.measured, scene.series = source.capture, source.measured, source.series
    return scene


def _outliers(source: SourceImage, treatment: Treatment) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the outliers that matter under `treatment`.

    In a sharp photograph a glint can be one pixel wide. So unless the task takes the picture to be blurred, or it is a
    measurement, only what lies far beyond the scene's range counts.
    """
    findings = survey_of(source)
    rows, columns = np.divmod(findings.outliers, source.image.shape[1])
    if treatment == "filled" or (source.measured and treatment != "extreme"):
        return rows, columns
    values, (low, high) = source.image[rows, columns].astype(np.float64), findings.scale[2:]
    is_extreme = ((values > 2 * high - low) | (values < 2 * low - high)).any(axis=1)
    return rows[is_extreme], columns[is_extreme]
