"""The survey of one slice: which of its samples are the scene, and what the others are."""

from typing import NamedTuple

import numpy as np

from tvstudio.estimate.survey.labels import labels
from tvstudio.estimate.survey.margins import margins
from tvstudio.estimate.survey.outliers import outliers
from tvstudio.estimate.survey.scale import Scale

LEAST_SIDE = 16  #: A narrower picture is all scene.
_LEAST_PILE = 8  # So many samples must share the greatest value to count as saturated, unless that value is 2ⁿ − 1.


class Survey(NamedTuple):
    """The samples of a slice that are not part of the scene."""

    outside: np.ndarray | None = None  #: (H, W): the margins and labels.
    outliers: np.ndarray = np.empty(0, int)  #: The flat indices of hot and dead pixels, and of cosmic rays.
    scale: Scale = Scale(0, 0, 0, 0)
    counts: dict[str, int] = {}  # noqa: RUF012  #: How many pixels there are of each kind of flaw.


def survey(image: np.ndarray, missing: np.ndarray | None = None, known: np.ndarray | None = None) -> Survey:
    """Survey an (H, W, C) picture without its (H, W) `missing` pixels. `known` are outliers that other frames show."""
    if min(image.shape[:2]) < LEAST_SIDE or image.dtype.kind == "b":
        return Survey()
    image = _without(image, missing)
    if not (scale := Scale.of(image)).step:
        return Survey()
    border = margins(image, scale)
    if border is not None and (
        border.size - _count(border) < LEAST_SIDE**2 or not (scale := Scale.of(image, border)).is_recorded
    ):
        return Survey()
    indices = outliers(image, scale)
    indices = indices if known is None else np.union1d(indices, known)
    drawn = labels(image, scale, border, indices) if scale.is_recorded else None
    outside = border if drawn is None else drawn if border is None else border | drawn
    for unknown in (outside, missing):
        indices = indices if unknown is None else indices[~unknown.ravel()[indices]]
    counts = {"margin": _count(border), "label": _count(drawn), "outlier": len(indices)}
    return Survey(outside, indices, scale, {kind: count for kind, count in counts.items() if count})


def saturation(image: np.ndarray, findings: Survey, missing: np.ndarray | None) -> tuple[float | None, int]:
    """The value at which the sensor saturated, and how many of the scene's samples pile up there."""
    outside, indices = findings.outside, findings.outliers
    if not findings.scale.is_recorded:
        return None, 0
    if missing is not None:
        outside = missing if outside is None else outside | missing
    if outside is not None or len(indices):
        scene = np.ones(image.shape[:2], bool) if outside is None else ~outside
        scene.ravel()[indices] = False
        image = image[scene]
    if not image.size or not np.isfinite(top := np.fmax.reduce(image, axis=None)):
        return None, 0
    if (count := int(np.count_nonzero(image == top))) < 2:
        return None, 0
    if top >= 255 and np.log2(float(top) + 1).is_integer():
        return float(top), count
    if count < _LEAST_PILE or not (lower := image[image < top]).size:
        return None, 0
    return (float(top), count) if count > 3 * np.count_nonzero(lower == lower.max()) else (None, 0)


def fixed_outliers(frames: list[tuple[np.ndarray, np.ndarray | None]]) -> np.ndarray:
    """The flat indices of the outliers that frames share. Their median has less noise to hide them.

    Each frame is an (H, W, C) picture with its (H, W) missing pixels.
    """
    if len(frames) < 3 or min(frames[0][0].shape[:2]) < LEAST_SIDE or frames[0][0].dtype.kind == "b":
        return np.empty(0, int)
    ranked = [_without(*frame) for frame in frames]
    # A partial bubble sort of whole frames is far quicker than sorting each pixel's values.
    for end in range(len(ranked) - 1, (len(ranked) - 1) // 2 - 1, -1):
        for k in range(end):
            ranked[k : k + 2] = np.fmin(*ranked[k : k + 2]), np.fmax(*ranked[k : k + 2])
    median = ranked[(len(ranked) - 1) // 2]
    median = _without(median, None if median.dtype.kind != "f" else ~np.isfinite(median).all(axis=2))
    return outliers(median, scale, is_median=True) if (scale := Scale.of(median)).step else np.empty(0, int)


def _count(flags: np.ndarray | None) -> int:
    return 0 if flags is None else int(np.count_nonzero(flags))


def _without(image: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
    """`image` with NaN at the `missing` pixels."""
    if missing is None:
        return image.astype(np.float32) if image.dtype == np.float16 else image
    floats = image.astype(np.result_type(image, np.float32))
    floats[missing] = np.nan
    return floats
