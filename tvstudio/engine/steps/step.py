"""One task with its mask and amount, and running it on a `Picture`, which may be a stack or have transparent parts."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.box import Patchwork
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Measurements, Task, tasks
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.running.report import Report
from tvstudio.engine.running.restore import Outcome, restore, warn
from tvstudio.engine.running.rounding import rounding_note
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.image import Capture, SourceImage, Units
from tvstudio.engine.volumes.bricks import stored
from tvstudio.engine.volumes.stack import Volumes
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.metadata.exif import iso_speed
from tvstudio.interrupts import progress, share_of_the_work
from tvstudio.jit.blas import one_blas_thread

_CANDIDATES = 9
Index = tuple[int, ...]  #: A slice's place along each stack axis; empty for a single picture.


@dataclass(frozen=True)
class Step:
    task: Task
    mask: Mask | None = None  #: Kept while the user tries other tasks, but only used if the task takes one.
    amount: Amount = FULL
    enabled: bool = True  #: A step that is switched off hands its input on.

    def __post_init__(self) -> None:
        if not isinstance(self.enabled, bool):
            raise InputError(f"enabled must be true or false, not {self.enabled!r}.")
        if not (self.task.keeps_size or self.amount.is_full):
            raise InputError(f"{self.task.name} takes no amount, since its result does not lie over its input.")

    def to_json(self) -> dict[str, Any]:
        more: dict[str, Any] = {"mask": self.mask.to_json()} if self.mask else {}
        more |= {"amount": self.amount.share} if self.amount.share != 1 else {}
        more |= {"amount_map": self.amount.map.to_json()} if self.amount.map else {}
        more |= {} if self.enabled else {"enabled": False}
        return {"task": self.task.name, **self.task.to_json(), **more}

    @classmethod
    def from_json(cls, values: Any) -> "Step":
        if not isinstance(values, dict) or "task" not in values:
            keys = f" Its keys are: {', '.join(map(repr, values))}." if isinstance(values, dict) and values else ""
            raise InputError(f'A step is an object with the key "task", such as {{"task": "denoise"}}.{keys}')
        settings = dict(values)
        kind, mask = tasks()[checks.one_of("task", settings.pop("task"), tasks())], settings.pop("mask", None)
        share, shares = settings.pop("amount", 1), settings.pop("amount_map", None)
        amount = Amount(share, None if shares is None else AmountMap.from_json(shares))
        enabled = settings.pop("enabled", True)
        return cls(kind.from_json(settings), None if mask is None else Mask.from_json(mask), amount, enabled)

    @property
    def effective(self) -> "Step":
        """Without a mask that has no effect."""
        return self if self.mask and self.task.uses_mask else dataclasses.replace(self, mask=None)

    @property
    def is_painted(self) -> bool:
        return bool(self.effective.mask or self.amount.map)

    @property
    def in_full(self) -> "Step":
        """What has to be solved: the amount is only blended in afterwards."""
        return dataclasses.replace(self.effective, amount=FULL)


class Finished(NamedTuple):
    picture: Picture
    report: Report | None = None
    summary: str = ""
    note: str | None = None  #: A warning about the result.


def middle_of(picture: Picture) -> Index:
    return tuple(size // 2 for size in picture.stack_shape)


def channel_of(picture: Picture, index: Index) -> tuple[int | slice, ...]:
    """What picks every slice of the stack that is of the same channel as `index`."""
    return tuple(at if axis == "C" else slice(None) for at, axis in zip(index, picture.axes, strict=False))


class Slices:
    """A picture's slices as sources, which keep their measurements from one run to the next.

    The slices of a stack share one scale and one measurement, that of a typical slice, so they get one
    strength. Channels that are stored as a stack axis (C) are different signals, so each has its own.
    """

    def __init__(self, picture: Picture, dtype: str | None = None) -> None:
        """`dtype` is that of the original, if `picture` has been made floats so that it is not rounded."""
        self.picture, self._dtype = picture, dtype
        self.middle = middle_of(picture)
        self.volumes = Volumes(picture)
        self._typicals: dict[Index, Index] = {}
        self._units: dict[Index, Units] = {}
        self._sources: dict[Index, tuple[Mask | None, SourceImage]] = {}

    def branch(self) -> "Slices":
        """One for another thread, with the volumes that are finished. Call it only between runs."""
        other = Slices(self.picture, self._dtype)
        other.volumes = self.volumes.branch()
        return other

    def across(self, step: Step) -> tuple[Volumetric, Mask | None, int] | None:
        """What `volumes` takes of a step that works across a stack axis. None if it goes slice by slice."""
        task, mask = step.task, step.effective.mask
        if mask:
            mask.check_fits(self.picture.size)
        axis = self.volumes.axis(task, mask)
        return (task, mask, axis) if axis is not None and isinstance(task, Volumetric) else None

    def run(self, step: Step, index: Index = (), watcher: Watcher | None = None) -> Outcome:
        """One slice, before its amount is blended in. One of a stack that holds nothing but NaN stays as it is."""
        step.amount.check_fits(self.picture.size)
        if across := self.across(step):
            return self.volumes.run(*across, index, watcher or Watcher(), step.amount)
        if self.is_empty(index):
            unchanged = step.task.moved(self.picture.pixels[index])
            return Outcome(Frame(Patchwork(unchanged)), Measurements("This slice is empty"))
        source = self.source(index, step.effective.mask)
        return restore(step.task, source, watcher, self.measurements(step, index), step.amount)

    def is_empty(self, index: Index) -> bool:
        pixels = self.picture.pixels
        return self.picture.slices > 1 and pixels.dtype.kind == "f" and not np.isfinite(pixels[index]).any()

    def measurements(self, step: Step, index: Index) -> Measurements:
        source = self.source(index if step.task.local else self._typical(index), step.effective.mask)
        source = step.task.masked(source)
        source.check_something_is_known()
        with one_blas_thread():
            return step.task.measure(source)

    def run_all(self, step: Step) -> Finished:
        step.amount.check_fits(self.picture.size)
        return self.completed(step, self._run_all(step))

    def completed(self, step: Step, solved: Finished) -> Finished:
        """With the amount blended in, and with alpha and the metadata as the step leaves them."""
        before, task = self.picture, step.task
        pixels, alpha = step.amount.blended(before, solved.picture.pixels), solved.picture.alpha
        if before.alpha is not None and not task.keeps_size:
            planes = np.stack([task.moved(before.alpha[index]) for index in np.ndindex(before.stack_shape)])
            fits = planes.shape[1:3] == solved.picture.size
            alpha = planes.reshape(before.stack_shape + planes.shape[1:]) if fits else None
        picture = dataclasses.replace(before, pixels=pixels, alpha=alpha, metadata=task.carried(before.metadata))
        return solved._replace(picture=picture, report=step.amount.qualified(solved.report))

    def _run_volumes(self, task: Volumetric, mask: Mask | None, axis: int, amount: Amount) -> Finished:
        pixels, ended = self.volumes.run_all(task, mask, axis, amount)
        report, rounding = (
            Report.merged([each for one in ended for each in one.reports]),
            sum(one.rounding for one in ended),
        )
        notes = dict.fromkeys(
            filter(None, [*(one.measurements.note for one in ended), rounding_note(rounding, pixels)])
        )
        return Finished(self.like(pixels), report, ended[0].measurements.summary, " ".join(notes) or None)

    def _run_all(self, step: Step) -> Finished:
        if across := self.across(step):
            return self._run_volumes(*across, step.amount)
        picture, reports, pixels, rounding = self.picture, [], None, 0.0
        for done, index in enumerate(np.ndindex(picture.stack_shape)):
            with share_of_the_work(done, picture.slices):
                outcome = self.run(step, index)
                progress(1)
            image = outcome.image()
            if not index:
                pixels = image
            else:
                pixels = np.empty(picture.stack_shape + image.shape, image.dtype) if pixels is None else pixels
                pixels[index] = image
            rounding += outcome.rounding
            reports += [outcome.report] if outcome.report else []
        assert pixels is not None
        return Finished(
            self.like(pixels), Report.merged(reports), outcome.measurements.summary, rounding_note(rounding, pixels)
        )

    def like(self, pixels: np.ndarray) -> Picture:
        """The picture with other pixels. Alpha is dropped if their size differs."""
        alpha = self.picture.alpha if pixels.shape == self.picture.pixels.shape else None
        return dataclasses.replace(self.picture, pixels=pixels, alpha=alpha)

    def source(self, index: Index, mask: Mask | None = None) -> SourceImage:
        if mask:
            mask.check_fits(self.picture.size)
        if index not in self._sources and index != self._typical(index):  # Keep the typical ones, and one other.
            self._sources = {at: entry for at, entry in self._sources.items() if at == self._typical(at)}
        had, source = self._sources.get(index) or (None, self._unmasked(index))
        if had != mask:
            source = source.with_mask(mask.array() if mask else None)
        self._sources[index] = mask, source
        return source

    def _unmasked(self, index: Index) -> SourceImage:
        picture, middle = self.picture, self._middle(index)
        hidden = None if picture.alpha is None else picture.alpha[index] == 0
        if picture.slices > 1 and middle not in self._units:
            self._units[middle] = Units.of(self._values(index))
        source = SourceImage(picture.pixels[index], hidden=hidden, units=self._units.get(middle))
        source.capture = Capture(picture.metadata.jpeg_tables, iso_speed(picture.metadata.exif), self._dtype)
        source.alpha = None if picture.alpha is None else picture.alpha[index]
        source.measured = picture.slices > 1 or picture.metadata.is_microscopic
        return source

    def _values(self, index: Index) -> np.ndarray:
        """Those of `index`'s channel; of a stack that stays on disk, just each slice's extremes."""
        pixels = self.picture.pixels
        if not self.picture.lazy:
            return pixels[channel_of(self.picture, index)]
        alike = (at for at in np.ndindex(self.picture.stack_shape) if self._middle(at) == self._middle(index))
        finite = (values[np.isfinite(values)] for values in map(pixels.__getitem__, alike))
        return np.array([(values.min(), values.max()) for values in finite if values.size], pixels.dtype)

    def _typical(self, index: Index) -> Index:
        """Of a few slices from all over `index`'s channel, that of median contrast; never a dropped frame."""
        middle, pixels = self._middle(index), self.picture.pixels
        if index and middle not in self._typicals:
            alike = [at for at in np.ndindex(self.picture.stack_shape) if self._middle(at) == middle]
            varied = ((at, _contrast(pixels[at])) for at in alike[:: 1 + len(alike) // _CANDIDATES])
            ranked = sorted((contrast, at) for at, contrast in varied if contrast)
            others = (at for at in alike if _contrast(pixels[at]))
            self._typicals[middle] = ranked[len(ranked) // 2][1] if ranked else next(others, middle)
        return self._typicals.get(middle, middle)

    def _middle(self, index: Index) -> Index:
        places = zip(index, self.picture.stack_shape, self.picture.axes, strict=False)
        return tuple(at if axis == "C" else size // 2 for at, size, axis in places)


def apply_to_stack(task: Volumetric, array: Any, axes: str, mask: Any = None, amount: Any = 1.0) -> np.ndarray:
    """What the public task functions do with `axes`. `mask` is of one slice, or of the whole array."""
    picture, painted = Picture(checks.real_array("picture", array), axes), None
    dtype = picture.pixels.dtype
    if picture.slices > 1 and task.across == "auto" and getattr(task, "weight", None) and not task.volume_refusal():
        wanted = "depth" if "Z" in axes or task.needs_volume else "time" if "T" in axes else "auto"
        task = task.replace(across=wanted)  # Whoever names the axes means the weight for the volume.
    if mask is not None and picture.stack_shape and np.shape(mask) == picture.pixels.shape:
        floats = picture.pixels.astype(np.result_type(dtype, np.float32))
        picture = Picture(np.where(checks.real_array("mask", mask), np.nan, floats), axes)
    elif mask is not None:
        painted = Mask.of(checks.mask(mask, picture.size).reshape(picture.size))
    (taken := Amount.of(amount)).check_fits(picture.size)
    finished = Slices(picture).run_all(Step(task, painted, amount=taken))
    warn(task, finished.report, finished.note)
    pixels = finished.picture.pixels
    return pixels if pixels.dtype == dtype else stored(np.nan_to_num(pixels), dtype)


def _contrast(pixels: np.ndarray) -> float:
    values = pixels[:: 1 + len(pixels) // 256]
    values = values[np.isfinite(values)]
    return float(values.std(dtype=np.float64)) if values.size else 0.0
