"""Telling the user what the survey found, and what became of it."""

from collections.abc import Mapping
from typing import Literal

#: What a task does with hot and dead pixels. "kept": hands them back as they came. "filled": restores the scene there.
#: "extreme": fills those far beyond the scene's range, and judges the rest itself. "measured": leaves them out of its
#: measurements, and otherwise treats every sample alike.
Treatment = Literal["kept", "filled", "extreme", "measured"]

_NAMES = {
    "blank": ("1 blank slice", "{:,} blank slices"),
    "margin": ("a constant margin", "constant margins"),
    "label": ("a burnt-in label or line", "burnt-in labels or lines"),
    "outlier": ("1 hot or dead pixel", "{:,} hot or dead pixels"),
    "saturated": ("1 saturated voxel", "{:,} saturated voxels"),
}
_AS_THEY_CAME = "blank", "margin", "label"


def survey_note(counts: Mapping[str, int], treatment: Treatment, heeded: bool) -> str | None:
    """The note that tells the user what the survey found, or None.

    `counts` are those of a `Survey`, summed over a stack. Unless the survey was `heeded`, the task took every sample.
    """
    kinds = [kind for kind in _NAMES if counts.get(kind)]
    kinds = [kind for kind in kinds if kind != "saturated" or treatment == "filled"]
    kinds = [kind for kind in kinds if kind != "outlier" or treatment != "extreme"]  # The task reports them itself.
    if not kinds:
        return None
    if not heeded:
        return f"The input has {_listed(counts, kinds)}, which the problem that you set takes as part of the scene."
    if treatment == "measured":
        return f"The measurements leave out {_listed(counts, kinds)}."
    kept = [kind for kind in kinds if treatment == "kept" or kind in _AS_THEY_CAME]
    filled = [kind for kind in kinds if kind not in kept]
    sentences = [f"Not part of the scene, and left unchanged: {_listed(counts, kept)}."] if kept else []
    sentences += [f"Taken as missing, and filled in: {_listed(counts, filled)}."] if filled else []
    sentences += ["Despeckle removes hot and dead pixels."] * ("outlier" in kept)
    sentences += ["The light of a saturated object cannot be measured."] * ("saturated" in filled)
    return " ".join(sentences)


def _listed(counts: Mapping[str, int], kinds: list[str]) -> str:
    *others, last = (_NAMES[kind][counts[kind] > 1].format(counts[kind]) for kind in kinds)
    return f"{', '.join(others)} and {last}" if others else last
