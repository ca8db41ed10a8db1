"""Running a task on a picture of any size. The window, the command line and the API all come through here."""

import hashlib
import warnings
from collections.abc import Generator, Hashable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.box import WHOLE, Box, Patchwork, Region, nearest_first
from tvstudio.engine.mosaic import Mosaic
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.carryover import Piece
from tvstudio.engine.running.report import Curve, Posed, Report
from tvstudio.engine.running.rounding import rounding_note
from tvstudio.engine.running.runner import Runner
from tvstudio.engine.running.side_by_side import side_by_side
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.files import Picture
from tvstudio.interrupts import checkpoint, progress
from tvstudio.jit.blas import one_blas_thread
from tvstudio.jit.compiled import thread_count
from tvstudio.properties import cached_property

_MOST_AT_ONCE = 6_000_000  # Pixels, in the tiles that are solved side by side.


@dataclass(frozen=True, eq=False)
class Outcome:
    frame: Frame
    measurements: Measurements
    report: Report | None = None  #: None if nothing was solved.
    posed: Posed | None = None  #: The problem of the region nearest the focus.
    curve: Curve | None = None  #: Of the last stage of the last region.
    exact: bool = True  #: No warm start was used, so a fresh run gives these very pixels.
    rounding: float = 0  #: What rounding and clipping to the picture's dtype added to its sum.
    skipped: tuple[Box, ...] = ()  #: What was not solved, since the amount is 0 there.

    def image(self) -> np.ndarray:
        return self.frame.picture.array()


def restore(
    task: Task, source: SourceImage, watcher: Watcher | None = None, measurements: Measurements | None = None,
    amount: Amount = FULL,
) -> Outcome:  # fmt: skip
    """Run `task`. Pass `measurements` to use those of another slice of a stack.

    The tiles that `amount` does not touch are left out. Blending it in is left to the caller.
    """
    watcher = watcher or Watcher()
    source = task.masked(source)
    source.check_something_is_known()
    with one_blas_thread():
        measurements = measurements or task.measure(source)
    watcher.measured(measurements)
    if task.idle(source):
        return Outcome(Frame(Patchwork(source.shaped(source.image))), measurements)
    if not amount.touches(whole := Box.of(source.image.shape)):
        return Outcome(Frame(Patchwork(source.shaped(source.image))), measurements, skipped=(whole,))
    with one_blas_thread():
        return _Schedule(task, source, measurements, watcher, amount).complete()


def posed_problem(task: Task, source: SourceImage, measurements: Measurements, focus: Box | None) -> Posed | None:
    """The final problem of the region nearest `focus` that has one, unsolved."""
    source = task.masked(source)
    regions = [] if task.idle(source) else task.regions(source, measurements)
    for region in nearest_first(regions, focus or Box.of(source.image.shape)):
        part = source.part(region.outer, own_units=task.local)
        if posed := Runner(task, part, region, Mosaic(source, regions), Watcher()).pose(measurements):
            return posed
    return None


def apply(task: Task, image: Any, mask: Any = None, amount: Any = 1.0) -> np.ndarray:
    """Array in, array out: what the public task functions do."""
    source = SourceImage(image, mask)
    checks.warn_if_volume(source.image.shape, stacklevel=4)
    taken = Amount.of(amount)
    taken.check_fits(source.image.shape)
    outcome = restore(task, source, amount=taken)
    result = outcome.image()
    if not taken.is_full:
        result = source.shaped(taken.blended(Picture(source.image, "YXS"), np.atleast_3d(result)))
    warn(task, outcome.report, rounding_note(outcome.rounding, result))
    return result


def warn(task: Task, report: Report | None, note: str | None) -> None:
    """Tell the caller of a public function what the window and the command would show as notes."""
    if report and not report.finished:
        warnings.warn(f"{task.name} did not converge within its iteration limit.", RuntimeWarning, stacklevel=4)
    if note:
        warnings.warn(note, RuntimeWarning, stacklevel=4)


class _Schedule:
    """Runs the regions: those kept from the last run not at all, and the others nearest the focus first."""

    def __init__(
        self, task: Task, source: SourceImage, measurements: Measurements, watcher: Watcher, amount: Amount
    ) -> None:
        self.task, self.source, self.measurements, self.watcher = task, source, measurements, watcher
        self.whole, self.carryover = Box.of(source.image.shape), watcher.carryover
        self.mosaic = Mosaic(source, task.regions(source, measurements))
        self.amount, regions = amount, self.mosaic.pending
        self.mosaic.pending = [region for region in regions if amount.touches(region.core)]
        self.skipped = tuple(region.core for region in regions if region not in self.mosaic.pending)
        self.posed: Posed | None = None
        self.exact = True

    def complete(self) -> Outcome:
        mosaic, count = self.mosaic, len(self.mosaic.pending)
        order = nearest_first(mosaic.pending, self.watcher.focus or self.whole)
        keys, solved = self._reuse(), self._reuse_tiles()
        self._do_the_view()
        with closing(self._pieces()) as pieces:
            for region, piece in pieces:
                mosaic.done.append(piece)
                solved[region] = piece
                if self.carryover and region in keys:
                    self.carryover.pieces[keys[region]] = piece
                mosaic.pending = [each for each in mosaic.pending if each != region]
                progress(1 - len(mosaic.pending) / count)
                if mosaic.pending and self.watcher.wants_frame():
                    self.watcher.show(mosaic.frame())
        mosaic.done = [solved[region] for region in order if region in solved] if self._together > 1 else mosaic.done
        report = Report.merged([piece.report for piece in mosaic.done if piece.report])
        curve = next((piece.curve for piece in reversed(mosaic.done) if piece.curve), None)
        rounding = sum(piece.rounding for piece in mosaic.done)
        return Outcome(mosaic.frame(), self.measurements, report, self.posed, curve, self.exact, rounding, self.skipped)

    @cached_property
    def _together(self) -> int:
        """How many tiles are solved at once. A local task's regions are small, and each is worth watching."""
        areas = [region.outer.area for region in self.mosaic.pending]
        if self.task.local or not areas:
            return 1
        return max(1, min(thread_count(), len(areas), _MOST_AT_ONCE // max(areas)))

    def _pieces(self) -> Generator[tuple[Region, Piece], None, None]:
        """Tiles side by side show only their results. So if nothing is on screen yet, one goes ahead."""
        together, regions = self._together, self._waiting()
        ahead = int(self.watcher.wants_frame() and not self.mosaic.in_view)
        for region in regions if together == 1 else islice(regions, ahead):
            checkpoint()
            part = self.source.part(region.outer, own_units=self.task.local)
            yield region, self._run(region, part, warm=self.mosaic.single and not self.task.local)
        if together == 1:
            return
        nearest = nearest_first(self.mosaic.pending, self.watcher.focus or self.whole)[0]

        def unwatched(job: tuple[Region, SourceImage]) -> Piece:
            runner = Runner(self.task, job[1], job[0], self.mosaic, Watcher())
            piece = runner.run(self.measurements)
            self.posed = self.posed or (runner.posed if job[0] == nearest else None)
            return piece

        jobs = ((region, self.source.part(region.outer)) for region in regions)
        with closing(side_by_side(unwatched, jobs, together)) as finished:
            for (region, _), piece in finished:
                if piece.curve and piece.curve.records:
                    self.watcher.checked(piece.curve)
                yield region, piece

    def _waiting(self) -> Iterator[Region]:
        """Each time, the one that is nearest the focus by then."""
        waiting = self.mosaic.pending
        while waiting:
            first, *waiting = nearest_first(waiting, self.watcher.focus or self.whole)
            yield first

    def _reuse(self) -> dict[Region, Hashable]:
        """Take over the regions of a local task that an earlier run solved, and forget the rest."""
        if self.carryover is None or not self.task.local:
            return {}
        mosaic, kept = self.mosaic, self.carryover.pieces
        keys = {region: self._key(region) for region in mosaic.pending}
        for stale in kept.keys() - set(keys.values()):
            del kept[stale]
        mosaic.done = [kept[key] for key in keys.values() if key in kept]
        mosaic.pending = [region for region in mosaic.pending if keys[region] not in kept]
        return keys

    def _reuse_tiles(self) -> dict[Region, Piece]:
        """Take over the tiles that were solved while the amount touched fewer. Those to come are added to them."""
        if self.carryover is None or self.task.local:
            return {}
        earlier, mosaic = self.carryover.tiles, self.mosaic
        solved = earlier[2] if earlier and earlier[:2] == (self.source, self.task) else {}
        self.carryover.tiles = (self.source, self.task, solved) if self.skipped else None
        mosaic.done = [solved[region] for region in mosaic.pending if region in solved]
        mosaic.pending = [region for region in mosaic.pending if region not in solved]
        return solved

    def _key(self, region: Region) -> Hashable:
        missing, (task, boxes) = self.source.missing, self.task.depends_on(self.source, region)
        flags = b"" if missing is None else b"".join(np.packbits(missing[box.slices]).tobytes() for box in boxes)
        return task, self.measurements, region, hashlib.blake2b(flags).digest()

    def _do_the_view(self) -> None:
        """Solve just what is in view, in one piece and from its last iterate, ahead of the tiles."""
        focus, margin = self.watcher.focus, self.task.margin(self.measurements)
        if focus is None or margin is None or self.mosaic.single or self.task.local or focus.area > WHOLE:
            return
        if not (self.amount.touches(focus) and any(region.core.overlap(focus) for region in self.mosaic.pending)):
            return
        outer = focus.grown(margin, self.whole.shape)
        part = self.carryover.in_view(self.source, outer) if self.carryover else self.source.part(outer)
        self.mosaic.in_view = self._run(Region(focus, outer), part, warm=True)
        self.watcher.show(self.mosaic.frame())

    def _run(self, region: Region, part: SourceImage, warm: bool) -> Piece:
        starts = self.carryover.starts(part, type(self.task)) if warm and self.carryover else None
        runner = Runner(self.task, part, region, self.mosaic, self.watcher, starts)
        piece = runner.run(self.measurements)
        self.posed = self.posed or runner.posed
        self.exact &= not (runner.warm and self.mosaic.single)
        return piece
