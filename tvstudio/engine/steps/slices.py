"""Running a step on a `Picture`, which may be a stack or have transparent parts: one slice live, or all of it."""

import dataclasses
import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Index, Patchwork
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.running.account import Account, rounding_note
from tvstudio.engine.running.disk_sink import DiskSink
from tvstudio.engine.running.live import LiveRun, Outcome
from tvstudio.engine.running.report import Report
from tvstudio.engine.running.scheduler import Spread, schedule
from tvstudio.engine.running.sinks import MemorySink
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.running.work import Work
from tvstudio.engine.sources.image import Capture, SourceImage
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.units import exact_type
from tvstudio.engine.sources.volume import Volume, volume_indices, voxel_size
from tvstudio.engine.sources.volume_part import VolumeIndex
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture
from tvstudio.files.metadata.exif import iso_speed
from tvstudio.interrupts import reporting


class Finished(NamedTuple):
    """The result of one step on a whole picture, with its report and notes."""

    picture: Picture
    report: Report | None = None
    summary: str = ""
    note: str | None = None  #: All of `notes` and `rounding`, as one text.
    notes: tuple[str, ...] = ()  #: Warnings about the result.
    #: A warning about rounding, which holds only if no further step starts from the floats.
    rounding: str | None = None
    used: Mapping[str, Any] = {}  #: The values of the automatic choices.
    exact: Any = None  #: The pixels before they were rounded, for the next step. None if nothing was lost.

    def warn(self, task: Task, is_last: bool, stacklevel: int) -> None:
        """Issue as warnings, to the caller of a public function, what the window and the command show as notes."""
        is_cut_short = self.report and not self.report.finished
        cut_short = f"{task.name} did not converge within its iteration limit." if is_cut_short else None
        for note in filter(None, [cut_short, *self.notes, self.rounding if is_last else None]):
            warnings.warn(note, RuntimeWarning, stacklevel=stacklevel + 1)

    def to_json(self, task: Task) -> dict[str, Any]:
        """The report of a run of `task`, as `--json` prints it and `return_report` returns it."""
        values = {"task": task.name, "settings": task.to_json(), "found": self.summary, "gap_covers": None}
        values |= {"used": dict(self.used), "notes": list(self.notes)}
        if report := self.report:
            figures = report._asdict()
            values |= {"finished": report.finished, "converged": report.stop == "converged"}
            values |= {"stage": figures.pop("scope").stage} | figures | {"gap_covers": report.gap_covers}
        return dict(json.loads(json.dumps(values)))  # Tuples become lists, and NumPy's floats plain ones.


def middle_of(picture: Picture) -> Index:
    return tuple(size // 2 for size in picture.stack_shape)


class Slices:
    """A picture's slices and volumes, which keep their measurements from one run to the next.

    `exact` are the pixels as the last step left them, unrounded, and `file_type` is the type of the first step's input.
    A result is rounded to `dtype`, or else to the picture's type; if it is `followed`, its floats are kept too.
    `missing` flags samples that must have no influence, in the shape of the pixels.
    """

    def __init__(
        self, picture: Picture, exact: Any = None, *, file_type: Any = None, dtype: Any = None, followed: bool = False,
        missing: np.ndarray | None = None,
    ) -> None:  # fmt: skip
        self.picture, self.middle = picture, middle_of(picture)
        self._input = picture if exact is None else dataclasses.replace(picture, pixels=exact)
        self._dtype, self._followed, self._missing = np.dtype(dtype or picture.pixels.dtype), followed, missing
        metadata, types = picture.metadata, (np.dtype(file_type or picture.pixels.dtype).name, self._dtype.name)
        self._capture = Capture(metadata.jpeg_tables, iso_speed(metadata.exif), *types)
        self._kept: dict[tuple[Task, Mask | None, VolumeIndex], Work] = {}  # The works of the last live run.
        self._forget()

    def branch(self) -> "Slices":
        """A copy for another thread, with the blocks that are finished. Call it only between runs."""
        other = object.__new__(Slices)
        vars(other).update(vars(self))
        other._forget()
        return other

    def across(self, step: Step) -> int | None:
        """The stack axis across which `step` works. None if it goes slice by slice."""
        task = step.task
        if not isinstance(task, Volumetric) or (axis := task.volume_axis(self.picture)) is None:
            return None
        if task.needs_volume or (task.across != "auto" and not task.is_off):
            return axis
        return None if task.is_off or self._slices_suffice(step, axis) else axis

    def work(self, step: Step, index: Index = (), sample: int = 0) -> Work:
        """The work of `step` on the slice at `index`; or on the volume through that slice, in one colour `sample`."""
        axis = self.across(step)
        return self._work(step, index if axis is None else self._volume_index(axis, index, sample))

    def run(self, step: Step, index: Index = (), watcher: Watcher | None = None) -> Outcome:
        """Run `step` live on the slice at `index`, or on every channel of the volume through it.

        The amount is not yet blended in.
        """
        step.amount.check_fits(self.picture.size)
        picture, watcher = self._input, watcher or Watcher()
        if (axis := self.across(step)) is None:
            works = {index: self._work(step, index)}
            source = self.source(index, step.effective.mask)
            base, scope = Patchwork(source.shaped(source.image), dtype=self._dtype), tuple[range, ...]()
        else:
            sides = enumerate(zip(index, picture.stack_shape, picture.axes, strict=False))
            scope = tuple(range(n) if k == axis or name == "C" else range(at, at + 1) for k, (at, n, name) in sides)
            group = (
                each
                for each in volume_indices(picture, axis)
                if all(at in (None, *part) for at, part in zip(each, scope, strict=False))
            )
            in_order: list[Any] = list(dict.fromkeys([self._volume_index(axis, index), *group]))
            works = {volume_index: self._work(step, volume_index) for volume_index in in_order}
            base = Patchwork(picture.pixels, rows=len(index), dtype=exact_type(self._dtype))
        self._kept = {(step.task, step.effective.mask, volume_index): work for volume_index, work in works.items()}
        return LiveRun(list(works.values()), base, watcher, step.amount, index, scope).complete()

    def run_all(self, step: Step, folder: Path | None = None, spread: Spread | None = None) -> Finished:
        """Run `step` on the whole picture.

        With a `folder`, the blocks are kept there, and the result is read from it lazily.
        """
        step.amount.check_fits(self.picture.size)
        axis, task = self.across(step), step.task
        everywhere: list[Any] = (
            list(np.ndindex(self.picture.stack_shape)) if axis is None else volume_indices(self.picture, axis)
        )
        arguments = self._input, step.amount, self._dtype, self._followed
        sink = DiskSink(*arguments, folder) if folder else MemorySink(*arguments)
        numbers = [number for number in range(len(everywhere)) if not sink.has(number)]
        works = (self._work(step, everywhere[number], number) for number in numbers)
        schedule(works, len(everywhere), sink, spread, len(everywhere) - len(numbers))
        entries, (pixels, *exact) = sink.entries(), sink.pixels()
        report, summary, notes, used, *_ = Account.of(task, entries)
        rounding = rounding_note(
            (each for entry in entries for each in entry.block_reports), self._dtype, axis is not None
        )
        return Finished(
            self._moved(task, pixels), report and report.under(step.amount), summary,
            " ".join(filter(None, [*notes, rounding])) or None, notes, rounding, used, next(iter(exact), None),
        )  # fmt: skip

    def source(self, index: Index, mask: Mask | None = None) -> SourceImage:
        """The slice at `index` under `mask`. The latest slice of each channel is cached, with its measurements."""
        if mask:
            mask.check_fits(self.picture.size)
        series = self._series_of(index)
        at, had, source = self._sources.get(series) or (None, None, None)
        if source is None or at != index:
            had, source = None, series.frame(index)
        if had != mask:
            source = source.with_mask(mask.array() if mask else None)
        self._sources[series] = index, mask, source
        return source

    def _forget(self) -> None:
        self._series: dict[VolumeIndex, Series] = {}
        self._sources: dict[Series, tuple[Index, Mask | None, SourceImage]] = {}
        self._volumes: dict[VolumeIndex, Volume] = {}  # The latest volume of each channel.
        # The volume by which the automatic choice between volumes and slices is made.
        self._judged: Volume | None = None

    def _work(self, step: Step, volume_index: Any, number: int = 0) -> Work:
        """The work of `step` on one slice or volume. It takes over what the last live run measured and solved there."""
        task, mask, is_volume = step.task, step.effective.mask, None in volume_index
        given = self._volume(task, volume_index, mask) if is_volume else self.source(volume_index, mask)
        kept = self._kept.get((task, mask, volume_index))
        work = Work(task, given, () if is_volume else volume_index, kept.known_measurements if kept else None)
        work.number, work.pieces = number, dict(kept.pieces) if kept else {}
        return work

    def _slices_suffice(self, step: Step, axis: int) -> bool:
        """Whether the stack is better restored slice by slice, judged by the volume nearest the middle that is not
        blank.
        """
        everywhere = volume_indices(self.picture, axis)
        first = self._channel(everywhere[0])
        alike = [volume_index for volume_index in everywhere if self._channel(volume_index) == first]
        for k in sorted(range(len(alike)), key=lambda k: abs(k - len(alike) // 2)):
            if not (work := self._work(step, alike[k])).is_blank:
                self._judged = work.given  # type: ignore[assignment]
                with reporting(None):
                    return bool(getattr(work.measurements, "slices_suffice", False))
        return True

    def _volume(self, task: Any, volume_index: VolumeIndex, mask: Mask | None) -> Volume:
        if mask:
            mask.check_fits(self.picture.size)
        in_time = self.picture.axes[volume_index.index(None)] == "T" or task.across == "time"
        spacing, channel = task.spacing or voxel_size(self.picture.metadata), self._channel(volume_index)
        wanted = volume_index, spacing, mask, in_time, task.camera
        kept = (each for each in (self._volumes.get(channel), self._judged) if each)
        volume = next((v for v in kept if (v.volume_index, v.spacing, v.mask, v.in_time, v.camera) == wanted), None)
        if volume is None or volume is not self._judged:
            self._volumes[channel] = volume = volume or Volume(self._series_of(volume_index), *wanted)
        return volume

    def _series_of(self, volume_index: VolumeIndex) -> Series:
        index = tuple(at or 0 for at in volume_index[: len(self.middle)])
        if (channel := self._channel(index)) not in self._series:
            self._series[channel] = Series(self._input, index, self._capture, self._missing)
        return self._series[channel]

    def _channel(self, volume_index: VolumeIndex) -> VolumeIndex:
        return tuple(at for at, axis in zip(volume_index, self.picture.axes, strict=False) if axis in "CS")

    def _volume_index(self, axis: int, index: Index, sample: int = 0) -> VolumeIndex:
        last = (sample,) if self.picture.axes.endswith("S") else ()
        return *(None if k == axis else at for k, at in enumerate(index)), None, None, *last

    def _moved(self, task: Task, pixels: Any) -> Picture:
        """The picture with these pixels, and with alpha and the metadata as `task` leaves them."""
        before, alpha, rows = self.picture, self.picture.alpha, len(self.middle)
        if alpha is not None and not task.keeps_size:
            planes = np.stack([task.moved(alpha[index]) for index in np.ndindex(before.stack_shape)])
            fits = planes.shape[1:3] == pixels.shape[rows : rows + 2]
            alpha = planes.reshape(before.stack_shape + planes.shape[1:]) if fits else None
        metadata = task.carried(before.metadata)
        if not task.keeps_size:
            geometry = before.geometry.moved(task.placement(before.size), before.size, pixels.shape[rows : rows + 2])
            metadata = dataclasses.replace(metadata, geometry=geometry)
        return dataclasses.replace(before, pixels=pixels, alpha=alpha, metadata=metadata)
