"""Results and failures in plain words, for the status bar and the command line."""

import math
from decimal import Decimal

from tvstudio.engine.protocol.task import Task
from tvstudio.engine.running.report import Report, Scope
from tvstudio.errors import InputError
from tvstudio.tasks.adjust.crop import Crop

_TELLING_GAP = 0.1
_LEAST_GAP = 1e-7  # Below this, rounding in the sums could make the claim untrue.
_ENDINGS = {
    "settled": "The picture has settled",
    "stalled": "The solver can get no nearer",
    "rounded": "Rounded to the grey levels",
    "max_iter": "Did not converge: stopped at the iteration limit",
    "cancelled": "Did not converge: stopped",
}
_OUTCOMES = {
    "denoise": "Noise removed", "despeckle": "Specks removed", "destripe": "Stripes removed", "deblur": "Sharpened",
    "inpaint": "Filled in", "decompose": "Texture separated", "synthesize": "Texture made", "degrade": "Damage added",
    "crop": "Cropped", "levels": "Levels set",
}  # fmt: skip
_ON_PURPOSE = "Done. The {} is stopped on purpose"


def percent(share: float) -> str:
    """One significant digit, rounded up, so that "within" stays true."""
    digits = -math.floor(math.log10(100 * share))
    rounded = Decimal(math.ceil(100 * share * 10**digits - 1e-9)).scaleb(-digits)
    return f"{rounded.normalize():f} %"


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"


def nearness(gap: float | None, scope: Scope, pieces: int = 1) -> str:
    """Only a result that solves the problem is "within … of the optimum". A bound that says little is left out."""
    if gap is None or gap > _TELLING_GAP:
        return ""
    within = f"within {percent(max(gap, _LEAST_GAP))}"
    if scope.is_result:
        return f"{f'each of {pieces} parts ' * (pieces > 1)}{within} of the optimum"
    return f"{stage_name(scope)} {within} of its own optimum{f' in each of {pieces} parts' * (pieces > 1)}"


def stage_name(scope: Scope) -> str:
    return f"{'last' if scope.final else 'early'} stage ({scope.stage})"


def curve_title(scope: Scope, has_gap: bool) -> str:
    """A few plain words. `curve_details` has the rest."""
    if not has_gap:
        return "Change in each iteration"
    return "Distance from the optimum" + ("" if scope.is_result else f", {'last' if scope.final else 'early'} stage")


def curve_details(scope: Scope, has_gap: bool) -> str:
    if not has_gap:
        return f"The residual. The {scope.stage} stage has no duality gap, so nothing is proven."
    if scope.is_result:
        return "The relative duality gap: no picture has an energy that is lower than the result's by more than this."
    caveat = f"; it does not cover {scope.uncovered}" if scope.uncovered else ""
    return f"The relative duality gap of the {stage_name(scope)} only{caveat}."


def caption_of(name: str) -> str:
    """A task's name in the window. Photographers know inpainting as healing."""
    return "Heal (Inpaint)" if name == "inpaint" else name.title()


def outcome_words(task: Task, is_unchanged: bool) -> str:
    """What a finished step has done to the picture."""
    if isinstance(task, Crop) and not (task.box or is_unchanged):
        return "Straightened" if task.angle else "Turned"
    return "Nothing changed" if is_unchanged else _OUTCOMES.get(task.name, f"{task.name.title()} done")


def verdict(report: Report | None) -> str:
    if report is None:
        return "Done"
    near = nearness(report.gap, report.scope, report.pieces)
    ending = _ENDINGS.get(report.stop, "" if near else _ENDINGS["settled"])
    if report.gap is not None and not near:
        near = f"at a duality gap of {percent(report.gap) if report.gap < 1 else 'over 100 %'}"
        if report.stop == "settled":
            ending = (
                "Stopped as the picture changes little"
                if report.scope.final
                else _ON_PURPOSE.format(stage_name(report.scope))
            )
    text = ", ".join(filter(None, [ending, near]))
    parts = [text[0].upper() + text[1:], f"{report.iterations} iteration{'s' * (report.iterations != 1)}"]
    if report.energy_ratio != 1:
        parts.append(f"rounding changed the energy by {100 * (report.energy_ratio - 1):+.2g} %")
    return " · ".join([*parts, duration(report.seconds)])


def failure(error: BaseException) -> str:
    """One line that names the cause."""
    if isinstance(error, MemoryError):
        return "There is not enough memory for this. Nothing was changed; close other programs, or try a simpler model."
    text = str(error) if isinstance(error, InputError) else f"Unexpected {type(error).__name__}: {error}"
    return " ".join(text.split())
