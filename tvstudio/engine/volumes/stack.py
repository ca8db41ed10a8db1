"""Running a task on the volumes of a picture: all of them, or those in view with frames on the way."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.volumetric import VolumeMeasurements, Volumetric
from tvstudio.engine.running.carryover import WarmStarts
from tvstudio.engine.running.report import Posed, Report
from tvstudio.engine.running.restore import Outcome
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.volume import Place, Span, Volume, places, span_about, voxel_size
from tvstudio.engine.stack_frame import Overlay, StackFrame, block_of, overlay_at
from tvstudio.engine.volumes.bricks import Brick, BrickRunner, Restored, bricks, light_factor, stored
from tvstudio.files import Picture
from tvstudio.interrupts import checkpoint, progress, share_of_the_work

_VIEW, _VIEW_MARGIN = (5, 128, 128), (6, 12, 12)  # The brick about the view is small enough to follow a slider.
_VIEW_ITERATIONS = 26  # So thin a brick settles slowly, and the whole volume is about to replace it.
_MOST_SHOWN = 500_000_000  # Voxels. Of a larger volume the window restores only the view, as the rest would not fit.


class Volumes:
    """A picture's volumes, which keep their measurements. Those of one channel share the middle one's."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture
        self._typical: dict[Place, Volume] = {}
        self._kept: tuple[object, dict[Place, _Assembly]] = None, {}  # Of the last live run.
        self._starts: tuple[object, WarmStarts] = None, WarmStarts()

    def branch(self) -> "Volumes":
        other, (key, kept) = Volumes(self.picture), self._kept
        other._kept = key, {place: assembly for place, assembly in list(kept.items()) if not assembly.pending}
        return other

    def axis(self, task: object, mask: Mask | None = None) -> int | None:
        """The stack axis that `task` works across; None if it goes slice by slice."""
        if not isinstance(task, Volumetric) or (axis := task.volume_axis(self.picture)) is None:
            return None
        if not task.acts and not task.needs_volume:
            return None
        automatic = task.across == "auto" and not task.needs_volume
        first = places(self.picture, axis)[0]
        return None if automatic and self.measurements(task, first, mask).slices_suffice else axis

    def volume(self, task: Volumetric, place: Place, mask: Mask | None = None) -> Volume:
        letter = self.picture.axes[place.index(None)]
        in_time = letter == "T" or task.across == "time"
        return Volume(self.picture, place, task.spacing or voxel_size(self.picture.metadata), mask, in_time)

    def measurements(
        self, task: Volumetric, place: Place, mask: Mask | None = None, rough: bool = False
    ) -> VolumeMeasurements:
        sides = zip(place, self.picture.pixels.shape, self.picture.axes, strict=True)
        middle = tuple(at if at is None or axis in "CS" else size // 2 for at, size, axis in sides)
        wanted, kept = self.volume(task, middle, mask), self._typical.get(middle)
        if not kept or (kept.spacing, kept.mask, kept.in_time) != (wanted.spacing, wanted.mask, wanted.in_time):
            self._typical[middle] = wanted
        return task.measure_volume(self._typical[middle], rough)

    def run_all(
        self, task: Volumetric, mask: Mask | None, axis: int, amount: Amount = FULL
    ) -> tuple[np.ndarray, list["_Assembly"]]:
        """The picture's pixels, and how each volume went."""
        pixels, everywhere, ended = np.array(self.picture.pixels), places(self.picture, axis), []
        kept = self._kept[1] if self._kept[0] == (task, mask) else {}
        for done, place in enumerate(everywhere):
            with share_of_the_work(done, len(everywhere)):
                assembly = kept.get(place) or self._assembly(task, place, mask)
                assembly.complete(Watcher(), amount)
            for overlay in assembly.overlays:
                pixels[overlay.block] = overlay.pixels
            ended.append(dataclasses.replace(assembly, overlays=[]))
        return pixels, ended

    def run(
        self,
        task: Volumetric,
        mask: Mask | None,
        axis: int,
        index: tuple[int, ...],
        watcher: Watcher,
        amount: Amount = FULL,
    ) -> Outcome:
        """Every channel of the volume through the slice at `index`, beginning with that slice's."""
        axes, shape = self.picture.axes, self.picture.pixels.shape
        scope = block_of(tuple(slice(None) if k == axis or axes[k] == "C" else at for k, at in enumerate(index)), shape)
        group = [
            place
            for place in places(self.picture, axis)
            if all(at is None or part.start <= at < part.stop for at, part in zip(place, scope, strict=True))
        ]
        group.sort(key=lambda place: place != self._place(axis, index))
        kept = self._kept[1] if self._kept[0] == (task, mask) else {}
        assemblies = {place: kept[place] for place in group if place in kept}
        self._kept, in_view = ((task, mask), assemblies), list[Overlay]()

        def frame(*unfinished: Overlay) -> Frame:
            waiting = [self.volume(task, place).key((slice(None),) * 3) for place in group if place not in assemblies]
            waiting += [each.volume.key(brick.core) for each in assemblies.values() for brick in each.needed(amount)]
            finished = [overlay for each in assemblies.values() for overlay in each.overlays]
            overlays = (*unfinished, *in_view, *finished)
            stack = StackFrame(self.picture.pixels, overlays, tuple(block_of(key, shape) for key in waiting), scope)
            return Frame.of(stack, index)

        def show_view(overlay: Overlay) -> None:
            in_view[:] = [overlay]
            watcher.show(frame())

        view = None
        if watcher.focus and group[0] not in assemblies and task.acts:
            view = self._do_the_view(task, mask, axis, index, watcher, show_view)
        for done, place in enumerate(group):
            assembly = assemblies[place] = assemblies.get(place) or self._assembly(task, place, mask)
            if not done:
                watcher.measured(assembly.measurements)
            if math.prod(assembly.volume.shape) <= _MOST_SHOWN or not watcher.focus:
                with share_of_the_work(done, len(group)):
                    assembly.complete(
                        watcher, amount, lambda *unfinished: watcher.show(frame(*unfinished)), index[axis]
                    )
        first, rounding = assemblies[group[0]], sum(each.rounding for each in assemblies.values())
        report = Report.merged([report for each in assemblies.values() for report in each.reports])
        last = first.last or view or Restored(np.empty(0))
        skipped = tuple(
            _box(brick) for each in assemblies.values() for brick in each.pending if not amount.touches(_box(brick))
        )
        report = report or last.report
        return Outcome(frame(), first.measurements, report, last.posed, last.curve, rounding=rounding, skipped=skipped)

    def in_view(
        self, task: Volumetric, mask: Mask | None, axis: int, index: tuple[int, ...], box: Box
    ) -> tuple[np.ndarray, Posed | None]:
        """`box` of the slice at `index`, from a thin brick about it."""
        planes, posed = [], None
        for sample in range(self.picture.channels):
            volume = self.volume(task, self._place(axis, index, sample), mask)
            measurements = self.measurements(task, volume.place, mask)
            brick = Brick.around((slice(index[axis], index[axis] + 1), *box.slices), _VIEW_MARGIN, volume.shape)
            restored = BrickRunner(task, measurements, brick, Watcher()).run(volume.read(brick.outer))
            planes.append(stored(restored.voxels, self.picture.pixels.dtype)[0])
            posed = restored.posed
        return np.dstack(planes) if self.picture.axes.endswith("S") else planes[0], posed

    def pose(
        self, task: Volumetric, mask: Mask | None, axis: int, index: tuple[int, ...], focus: Box | None
    ) -> Posed | None:
        """The problem of the brick about the view, unsolved."""
        volume = self.volume(task, self._place(axis, index), mask)
        brick, measurements = _view_brick(volume, index[axis], focus), self.measurements(task, volume.place, mask)
        runner = BrickRunner(task, measurements, brick, Watcher(), plane=index[axis] - brick.core[0].start)
        return runner.pose(volume.read(brick.outer))

    def _place(self, axis: int, index: tuple[int, ...], sample: int = 0) -> Place:
        last = (sample,) if self.picture.axes.endswith("S") else ()
        return *(None if k == axis else at for k, at in enumerate(index)), None, None, *last

    def _assembly(self, task: Volumetric, place: Place, mask: Mask | None) -> "_Assembly":
        volume, measurements = self.volume(task, place, mask), self.measurements(task, place, mask)
        return _Assembly(task, volume, measurements, bricks(volume.shape, measurements) * task.acts)

    def _do_the_view(
        self, task: Volumetric, mask: Mask | None, axis: int, index: tuple[int, ...], watcher: Watcher,
        show: Callable[[Overlay], None],
    ) -> Restored:  # fmt: skip
        """From its last iterate. The first time, a glimpse comes ahead of the slower measurements."""
        volume = self.volume(task, self._place(axis, index), mask)
        brick = _view_brick(volume, index[axis], watcher.focus)
        voxels, key = volume.read(brick.outer), (type(task), volume.place, brick)

        def post(core: np.ndarray) -> None:
            show(overlay_of(volume, brick.core, core))

        if self._starts[0] != key:
            self._starts = key, WarmStarts()
            rough = self.measurements(task, volume.place, mask, rough=True)
            BrickRunner(task.replace(max_iter=2), rough, brick, watcher, post, WarmStarts()).run(voxels)
        measurements = self.measurements(task, volume.place, mask)
        watcher.measured(measurements)
        if math.prod(volume.shape) <= _MOST_SHOWN:
            task = task.replace(max_iter=min(task.max_iter or _VIEW_ITERATIONS, _VIEW_ITERATIONS))
        restored = BrickRunner(task, measurements, brick, watcher, post, self._starts[1]).run(voxels)
        post(restored.voxels)
        return restored


@dataclasses.dataclass
class _Assembly:
    """One volume's result, brick by brick. An interrupted run leaves those that are done."""

    task: Volumetric
    volume: Volume
    measurements: VolumeMeasurements
    pending: list[Brick]
    overlays: list[Overlay] = dataclasses.field(default_factory=list)
    reports: list[Report] = dataclasses.field(default_factory=list)
    rounding: float = 0  #: What rounding and clipping to the picture's dtype added to its sum.
    last: Restored | None = None  #: The curve and the problem of the last brick, for whoever watches.
    _unscaled: list[tuple[Span, np.ndarray, float, float]] = dataclasses.field(default_factory=list)

    def needed(self, amount: Amount) -> list[Brick]:
        """Those still to do that the amount touches; or all, if the sum of the whole volume is kept."""
        if self.measurements.dark is not None and amount.touches(Box.of(self.volume.shape[1:])):
            return self.pending
        return [brick for brick in self.pending if amount.touches(_box(brick))]

    def complete(
        self, watcher: Watcher, amount: Amount, show: Callable[..., None] | None = None, plane: int = 0
    ) -> None:
        """Nearest the view first."""
        count = len(self.pending) + len(self.overlays)
        while needed := self.needed(amount):
            checkpoint()
            view = _view_brick(self.volume, plane, watcher.focus).core
            brick = min(needed, key=lambda brick: math.dist(_centre(brick.core), _centre(view)))
            self._add(brick, watcher, show, len(needed) == 1)
            if not self.pending and self.measurements.dark is not None:
                self._keep_the_sum(self.measurements.dark)
            if show and self.pending and watcher.wants_frame():
                show()
            progress(1 - len(self.pending) / count)

    def _add(self, brick: Brick, watcher: Watcher, show: Callable[..., None] | None, is_last: bool) -> None:
        def post(core: np.ndarray) -> None:
            if show:
                show(overlay_of(self.volume, brick.core, core))

        voxels = self.volume.read(brick.outer)
        restored = BrickRunner(self.task, self.measurements, brick, watcher, post).run(voxels)
        if (dark := self.measurements.dark) is not None:
            self._unscaled.append((brick.core, restored.voxels, *light_of(voxels[brick.inner], restored.voxels, dark)))
        self._store(brick.core, restored.voxels)
        self.reports += [restored.report] if restored.report else []
        self.pending = [each for each in self.pending if each != brick]
        if show and is_last:  # Any sooner, and its arrays would lie beside those of the next brick.
            self.last = restored._replace(voxels=np.empty(0))

    def _store(self, core: Span, voxels: np.ndarray) -> None:
        self.overlays.append(overlay := overlay_of(self.volume, core, voxels))
        if overlay.pixels.dtype.kind in "iu" and self.volume.picture.alpha is None:
            self.rounding += float(overlay.pixels.sum(dtype=np.float64) - np.nansum(voxels, dtype=np.float64))

    def _keep_the_sum(self, dark: float) -> None:
        pieces, self._unscaled = self._unscaled, []
        if (factor := light_factor(math.fsum(each[2] for each in pieces), math.fsum(each[3] for each in pieces))) != 1:
            self.overlays, self.rounding = [], 0
            for core, voxels, *_ in pieces:
                self._store(core, dark + factor * (voxels - dark))


def light_of(before: np.ndarray, after: np.ndarray, dark: float) -> tuple[float, float]:
    """The sums above `dark` of a brick's known voxels."""
    known = ~np.isnan(before)
    return float((before[known] - dark).sum(dtype=np.float64)), float((after[known] - dark).sum(dtype=np.float64))


def overlay_of(volume: Volume, core: Span, voxels: np.ndarray) -> Overlay:
    """What was not restored, or is transparent, stays as it was."""
    pixels, key, hidden = volume.picture.pixels, volume.key(core), volume.hidden(core)
    untouched = np.isnan(voxels) if hidden is None else np.isnan(voxels) | hidden
    if untouched.any():
        voxels = np.where(untouched, pixels[key], voxels)
    return overlay_at(key, pixels.shape, stored(voxels, pixels.dtype))


def _view_brick(volume: Volume, plane: int, focus: Box | None) -> Brick:
    _, y, x = _centre((slice(0, 0), *(focus or Box.of(volume.shape[1:])).slices))
    return Brick.around(span_about((plane, y, x), _VIEW, volume.shape), _VIEW_MARGIN, volume.shape)


def _box(brick: Brick) -> Box:
    _, rows, columns = brick.core
    return Box(rows.start, columns.start, rows.stop, columns.stop)


def _centre(span: tuple[slice, ...]) -> list[float]:
    return [(part.start + part.stop) / 2 for part in span]
