"""Running a step whose result is kept on disk, a piece to a file: for stacks larger than memory, and for clusters.

A piece is a brick of a volume, or a slice. Its file appears only when it is whole, so a run that was killed goes on
with the pieces that have none. The pixels are those of `Slices.run_all`.
"""

import json
import math
import shutil
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Measurements
from tvstudio.engine.protocol.volumetric import VolumeMeasurements, Volumetric
from tvstudio.engine.running.report import Report, Scope
from tvstudio.engine.running.restore import restore
from tvstudio.engine.running.rounding import magnitude, sum_note
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.volume import Volume, places
from tvstudio.engine.stack_frame import Overlay, StackFrame, block_of
from tvstudio.engine.steps.step import Finished, Slices, Step
from tvstudio.engine.volumes.bricks import Brick, bricks, light_factor, restore_brick
from tvstudio.engine.volumes.stack import light_of, overlay_of
from tvstudio.errors import InputError
from tvstudio.files.atomic import CheckedFile, atomic_path
from tvstudio.files.lazy import Block, LazyArray
from tvstudio.interrupts import checkpoint, progress, reporting


class StoredPiece(NamedTuple):
    """What a job makes."""

    pixels: np.ndarray
    report: Report | None = None
    summary: str = ""
    rounding: float = 0  #: What rounding and clipping added to its sum.
    light: tuple[float, float] = (0, 0)  #: A brick's sum above the dark level, before and after.


Jobs = Iterator[tuple[int, Callable[[], StoredPiece]]]  #: Each with its number. They can be pickled.
#: Does the jobs, in any order and anywhere. It takes only a few ahead, since each holds its pixels.
Spread = Callable[[Jobs], Generator[tuple[int, StoredPiece], None, None]]


def in_turn(jobs: Jobs) -> Generator[tuple[int, StoredPiece], None, None]:
    for number, job in jobs:
        checkpoint()
        with reporting(None):
            piece = job()
        yield number, piece


def run_on_disk(slices: Slices, step: Step, folder: Path, spread: Spread = in_turn) -> Finished:
    """`folder` holds nothing, or the pieces of this very step and input. The result is read from it lazily."""
    step.amount.check_fits(slices.picture.size)
    store, across = _Store(folder), slices.across(step)
    if across and not getattr(step.task, "strength", 1):
        return Finished(slices.picture)
    pixels, notes = (
        _by_bricks(slices, *across, step.amount, store, spread) if across else _by_slices(slices, step, store, spread)
    )
    facts = [store.facts(number) for number in range(store.count)]
    rounding, total = (math.fsum(each[key] for each in facts) for key in ("rounding", "magnitude"))
    notes.append(sum_note(rounding, total, pixels.dtype))
    reports = [Report(*each["report"][:-1], Scope(*each["report"][-1])) for each in facts if each["report"]]  # type: ignore[call-arg]
    note, summary = " ".join(dict.fromkeys(filter(None, notes))), facts[0 if across else -1]["summary"]
    return slices.completed(step, Finished(slices.like(pixels), Report.merged(reports), summary, note or None))


class _Store:
    """A piece's facts are written before its pixels. A brick waits as floats until its volume's light is known."""

    DONE, WAITING = "piece", "floats"

    def __init__(self, folder: Path) -> None:
        self._folder, self.count = folder, 0

    def missing(self, count: int, size: int) -> list[int]:
        """Which of `count` pieces are still to do. Raises if there is no room for their share of `size` bytes."""
        self.count = count
        numbers = [k for k in range(count) if not (self.has(k, self.DONE) or self.has(k, self.WAITING))]
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            free = shutil.disk_usage(self._folder).free
        except OSError as error:
            raise InputError(f"Cannot write in {self._folder}: {error.strerror}.") from error
        if (needed := size * len(numbers) / count) > free:
            raise InputError(f"The work needs {needed / 1e9:.3g} GB in {self._folder}, and {free / 1e9:.3g} are free.")
        return numbers

    def path(self, number: int, kind: str) -> Path:
        return self._folder / f"{number}.{kind}"

    def has(self, number: int, kind: str) -> bool:
        return self.path(number, kind).exists()

    def put(self, number: int, piece: StoredPiece, kind: str = DONE) -> None:
        facts = piece._asdict() | {"pixels": None, "magnitude": magnitude(piece.pixels) if kind == self.DONE else 0}
        with atomic_path(self.path(number, "json")) as draft:
            draft.write_text(json.dumps(facts, default=lambda number: number.item()), "utf-8")
        with atomic_path(self.path(number, kind)) as draft, CheckedFile(draft) as file:
            np.save(file, piece.pixels)

    def facts(self, number: int) -> dict[str, Any]:
        return self._read(number, "json", lambda path: json.loads(path.read_bytes()))

    def pixels(self, number: int, kind: str = DONE) -> np.ndarray:
        """Mapped, so that only what is indexed is read."""
        return self._read(number, kind, partial(np.load, mmap_mode="r"))

    def _read(self, number: int, kind: str, read: Callable[[Path], Any]) -> Any:
        try:
            return read(self.path(number, kind))
        except (OSError, ValueError, EOFError) as error:
            raise InputError(
                f"The unfinished work in {self._folder} is damaged. Delete it, and start again."
            ) from error


def _by_slices(slices: Slices, step: Step, store: _Store, spread: Spread) -> tuple[Any, list[str | None]]:
    picture = slices.picture
    stack_shape, missing = picture.stack_shape, store.missing(picture.slices, picture.pixels.nbytes)

    def job(number: int) -> Callable[[], StoredPiece]:
        index = tuple(map(int, np.unravel_index(number, stack_shape)))
        if slices.is_empty(index):
            return partial(StoredPiece, step.task.moved(picture.pixels[index]))
        return partial(_slice, step, slices.source(index, step.effective.mask), slices.measurements(step, index))

    for number, piece in _results(spread, missing, job, picture.slices):
        store.put(number, piece)

    def read(index: tuple[int, ...], block: Block) -> np.ndarray:
        return store.pixels(int(np.ravel_multi_index(index, stack_shape)) if index else 0)[block]

    first = store.pixels(0)
    return LazyArray.of_slices(
        stack_shape, first.shape, first.dtype, read, getattr(picture.pixels, "limit", math.inf)
    ), []


def _slice(step: Step, source: SourceImage, measurements: Measurements) -> StoredPiece:
    outcome = restore(step.task, source, None, measurements, step.amount)
    return StoredPiece(outcome.image(), outcome.report, outcome.measurements.summary, outcome.rounding)


def _by_bricks(
    slices: Slices, task: Volumetric, mask: Mask | None, axis: int, amount: Amount, store: _Store, spread: Spread
) -> tuple[Any, list[str | None]]:
    pixels, plan, groups = slices.picture.pixels, list[tuple[Volume, VolumeMeasurements, Brick]](), list[range]()
    for place in places(slices.picture, axis):
        volume, measurements = slices.volumes.volume(task, place, mask), slices.volumes.measurements(task, place, mask)
        first = len(plan)
        plan += [(volume, measurements, brick) for brick in bricks(volume.shape, measurements)]
        groups.append(range(first, len(plan)))
    waits = any(measurements.dark is not None for _, measurements, _ in plan)
    missing = store.missing(len(plan), pixels.size * max(pixels.dtype.itemsize, 4 * waits))

    def job(number: int) -> Callable[[], StoredPiece]:
        volume, measurements, brick = plan[number]
        if measurements.dark is None and not amount.touches(brick.box):
            return partial(StoredPiece, volume.read(brick.core), summary=measurements.summary)
        return partial(_brick, task, measurements, volume.read(brick.outer), brick)

    def finish(number: int, piece: StoredPiece) -> None:
        volume, _, brick = plan[number]
        stored = overlay_of(volume, brick.core, piece.pixels).pixels
        is_rounded = stored.dtype.kind in "iu" and slices.picture.alpha is None
        rounding = stored.sum(dtype=np.float64) - np.nansum(piece.pixels, dtype=np.float64) if is_rounded else 0
        store.put(number, piece._replace(pixels=stored, rounding=float(rounding)))

    for number, piece in _results(spread, missing, job, len(plan)):
        if plan[number][1].dark is None:
            finish(number, piece)
        else:
            store.put(number, piece, store.WAITING)
    for group in groups:
        if (dark := plan[group[0]][1].dark) is not None:
            _keep_the_sum(store, group, dark, finish)
    blocks = [block_of(volume.key(brick.core), pixels.shape) for volume, _, brick in plan]
    return _joined(store, blocks, pixels), [measurements.note for _, measurements, _ in plan]


def _brick(task: Volumetric, measurements: VolumeMeasurements, voxels: np.ndarray, brick: Brick) -> StoredPiece:
    restored, dark = restore_brick(task, measurements, voxels, brick), measurements.dark
    light = (0, 0) if dark is None else light_of(voxels[brick.inner], restored.voxels, dark)
    return StoredPiece(restored.voxels, restored.report, measurements.summary, light=light)


def _keep_the_sum(store: _Store, group: range, dark: float, finish: Callable[[int, StoredPiece], None]) -> None:
    factor = light_factor(*(math.fsum(store.facts(number)["light"][k] for number in group) for k in (0, 1)))
    for number in group:
        checkpoint()
        if not store.has(number, store.DONE):
            voxels, facts = np.array(store.pixels(number, store.WAITING)), store.facts(number)
            scaled = voxels if factor == 1 else dark + factor * (voxels - dark)
            finish(number, StoredPiece(scaled, facts["report"], facts["summary"], light=facts["light"]))
        store.path(number, store.WAITING).unlink(missing_ok=True)


def _results(
    spread: Spread, missing: list[int], job: Callable[[int], Callable[[], StoredPiece]], count: int
) -> Iterator[tuple[int, StoredPiece]]:
    def jobs() -> Jobs:
        for number in missing:
            with reporting(None):
                made = job(number)
            yield number, made

    progress(1 - len(missing) / count)
    with closing(spread(jobs())) as results:
        for done, result in enumerate(results, count - len(missing) + 1):
            yield result
            progress(done / count)


def _joined(store: _Store, blocks: list[Block], like: Any) -> LazyArray:
    """The bricks, which lie at `blocks`, as one array."""
    starts, stops = (
        np.array([[getattr(part, end) for part in block] for block in blocks]) for end in ("start", "stop")
    )
    blank = np.broadcast_to(np.zeros((), like.dtype), like.shape)

    def fetch(block: Block) -> np.ndarray:
        crossed = ((starts < [part.stop for part in block]) & (stops > [part.start for part in block])).all(axis=1)
        overlays = (Overlay(blocks[number], store.pixels(number)) for number in np.flatnonzero(crossed).tolist())
        return StackFrame(blank, overlays).cut(block)  # type: ignore[arg-type]  # One file is open at a time.

    return LazyArray(like.shape, like.dtype, fetch, getattr(like, "limit", math.inf))
