"""The account of a step: how its solves ended, the values that it used, and the notes that the user must see."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from tvstudio.engine.protocol.task import Task
from tvstudio.engine.running.report import Report, Scope
from tvstudio.engine.running.work import BlockReport, Work
from tvstudio.engine.sources.scene import findings_of
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.survey.wording import survey_note
from tvstudio.files.depth import SUM_TOLERANCE

#: A result that leaves more than this many standard deviations of the noise does not explain the data.
WORST_MISFIT = 3


class Entry(NamedTuple):
    """What is known of one slice or volume, in plain values that can be saved as JSON."""

    summary: str
    notes: Sequence[str]
    used: Mapping[str, Any]
    findings: Mapping[str, int]  #: How many flaws of each kind the survey found.
    acts: bool  #: Whether the settings and the input lead one to expect a change.
    blocks: int  #: The number of blocks that the amount touches.
    block_reports: list[BlockReport]

    @classmethod
    def of(cls, work: Work, blocks: int, everywhere: bool = True) -> Self:
        """The entry for `work`, so far without block reports.

        Unless `everywhere`, a volume's findings are only those of the planes that have been read.
        """
        task, measurements, given = work.task, work.measurements, work.given
        findings: Mapping[str, int] = {}
        if task.surveys and not task.is_off:
            findings = given.findings(everywhere) if isinstance(given, Volume) else findings_of(given, task.flaws)
        if work.is_blank:
            return cls(measurements.summary, [], {}, findings, False, 0, [])
        notes = [note for note in (measurements.note, task.ignored_note(work.source)) if note]
        acts = task.restores and not task.is_off and (blocks > 0 or not work.blocks) and not work.source.is_constant
        return cls(measurements.summary, notes, measurements.used, findings, acts, blocks, [])


class Account(NamedTuple):
    """The summary of one step over all its slices or volumes."""

    report: Report | None = None  #: None if nothing was solved.
    summary: str = ""
    notes: tuple[str, ...] = ()
    used: Mapping[str, Any] = {}
    longest: int = 0  #: The most iterations that one block took.
    changed: bool = True  #: Whether any block's result differs from its input.

    @classmethod
    def of(cls, task: Task, entries: Sequence[Entry]) -> Self:
        block_reports = [block_report for entry in entries for block_report in entry.block_reports]
        report = Report.merged(
            reports := [block_report.report for block_report in block_reports if block_report.report]
        )
        longest = max((each.iterations for each in reports), default=0)
        findings = sum((Counter(entry.findings) for entry in entries), Counter[str]())
        notes = [
            survey_note(findings, task.flaws, task.heeds_survey),
            *(note for entry in entries for note in entry.notes),
            *_doubts(task, entries),
        ]
        summary = next((entry.summary for entry in entries if entry.blocks), entries[0].summary)
        told, changed = tuple(dict.fromkeys(filter(None, notes))), any(each.changed for each in block_reports)
        return cls(report, summary, told, _used(entries, report), longest, changed)


def block_report_from_json(values: list[Any]) -> BlockReport:
    report, *rest = values
    return BlockReport(report and Report(*report[:-1], Scope(*report[-1])), *rest)  # type: ignore[call-arg]


def with_rounding(block_report: BlockReport, exact: np.ndarray, rounded: np.ndarray) -> BlockReport:
    """`block_report` with the error of storing the floats `exact` as `rounded`."""
    if rounded.dtype.kind not in "iu" or exact.dtype.kind != "f":
        return block_report
    limits, rounding = np.iinfo(rounded.dtype), float((rounded - exact).sum())
    magnitude = float(np.abs(rounded, dtype=np.float32).sum()) if limits.min else float(exact.sum()) + rounding
    clipped = int(np.count_nonzero(exact > limits.max + 0.5)) if exact.max() > limits.max + 0.5 else 0
    return block_report._replace(rounding=rounding, magnitude=magnitude, clipped=clipped)


def rounding_note(block_reports: Iterable[BlockReport], dtype: np.dtype, is_volume: bool) -> str | None:
    """A warning if the picture's type changed its sum by much, or cut off the peaks of a volume."""
    rounding, magnitude, clipped = np.sum([(0, 0, 0), *(each[-3:] for each in block_reports)], axis=0).tolist()
    wanted, causes = abs(magnitude - rounding), []
    if abs(rounding) > max(SUM_TOLERANCE * wanted, 1):
        change = f"by {100 * rounding / wanted:+.0f} %" if abs(rounding) < 10 * wanted else "many times over"
        causes.append(f"Rounding and clipping to {dtype.name} changed the picture's sum {change}.")
    if clipped and is_volume:
        voxels = "1 voxel is" if clipped == 1 else f"{clipped:,.0f} voxels are"
        causes.append(f"{voxels} too bright for {8 * dtype.itemsize} bits, and clipped.")
    return " ".join([*causes, "To avoid that, restore the picture as float32 (--dtype float32)."]) if causes else None


def _doubts(task: Task, entries: Sequence[Entry]) -> Iterable[str]:
    """Warnings that the result is doubtful: nothing changed, or it does not explain the data.

    That a solve was cut short is in the report.
    """
    name, acting = task.name.title(), [entry for entry in entries if entry.acts]
    block_reports = [block_report for entry in acting for block_report in entry.block_reports]
    if acting and not any(block_report.changed for block_report in block_reports):
        yield f"{name} changed nothing. {acting[0].summary.removesuffix('.')}."
    if (misfit := max((block_report.misfit for block_report in block_reports), default=0)) > WORST_MISFIT:
        yield (
            f"The result does not explain the data: what {name} leaves over is {misfit:.0f} times the noise"
            f"{' in the worst part' * (len(block_reports) > 1)}. {task.misfit_advice}"
        )


def _used(entries: Sequence[Entry], report: Report | None) -> dict[str, Any]:
    """The values of the automatic choices.

    One that differs between the slices or volumes of a stack is a list, with None for those that lack it.
    """
    each = [{**(entry.block_reports[0].used if entry.block_reports else {}), **entry.used} for entry in entries]
    used: dict[str, Any] = {}
    for name in dict.fromkeys(name for values in each for name in values):
        column = [_rounded(values.get(name)) for values in each]
        if given := [value for value in column if value is not None]:
            used[name] = given[0] if given.count(given[0]) == len(given) else column
    if report:
        used |= {"solver": report.solver, "iterations": report.iterations, "stop": report.stop}
        used |= {} if report.gap is None else {"gap": _rounded(report.gap)}
    return used


def _rounded(value: Any) -> Any:
    return float(f"{value:.5g}") if isinstance(value, float | np.floating) and math.isfinite(value) else value
