"""Keeps the view in step with the document: asks the worker for each new state, and collects what comes back."""

import dataclasses
from collections.abc import Callable, Hashable
from typing import Any

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from tvstudio.document.document import Document, State
from tvstudio.document.pipeline import Pipeline
from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Index, Patchwork
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.running.live import Outcome
from tvstudio.engine.running.watcher import Frame
from tvstudio.engine.steps.slices import middle_of
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture
from tvstudio.gui.request import Request, Shown
from tvstudio.gui.worker import Job, Worker

_POLL_MS = 5


class Session(QObject):
    opened = Signal()  #: Another document.
    edited = Signal()  #: Its state.
    saved = Signal()
    framed = Signal()  #: A new `view`.
    ticked = Signal()  #: Work is going on, or has just ended.
    solved = Signal()  #: The newest request has ended, with an `outcome` or an `error`.
    failed = Signal(str)  #: A job's error.

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.document: Document | None = None
        self.view: Shown | None = None
        self.request: Request | None = None
        self.outcome: Outcome | None = None
        self.error: str | None = None
        self.index: Index = ()
        self.paused = False
        self.composite = False  #: All channels are in view, so all are restored.
        self.jobs: list[Job] = []
        self.live: Job | None = None
        self._focus: Box | None = None
        self._slot: tuple[Hashable, Shown] | None = None  # The worker's newest view, with its scene.
        self._after_writing: Callable[[], object] | None = None
        self._taken: object = None
        self._scene: Hashable = None
        self._unblended: Shown | None = None  # The view, before the amount is blended in.
        self._blended = FULL  # The amount that the view has.
        self._sketch: Amount | None = None
        # Files need not wait for a compiling solver, nor tuning for an export.
        self._solver, self._disk, self._exporter = self._workers = Worker(), Worker(), Worker()
        self._timer = QTimer(self, interval=_POLL_MS, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._poll)
        for worker in self._workers:
            worker.start()

    @property
    def step(self) -> Step | None:
        return self.document.state.step if self.document else None

    @property
    def mask(self) -> Mask:
        """The current step's; an empty one if it has none that fits its input."""
        assert self.view
        mask, size = self.step and self.step.mask, self.view.picture.size
        return mask if mask and mask.shape == size else Mask(size)

    @property
    def amount(self) -> Amount:
        """The one on screen: the current step's, or that of a stroke under way."""
        return self._sketch or (self.step.amount if self.step else FULL)

    @property
    def busy(self) -> bool:
        return bool(self.live or self.jobs)

    def open(self, document: Document) -> None:
        picture = document.picture
        self.document, self.pipeline = document, Pipeline(picture)
        self.index, self._focus, self._scene = middle_of(picture), None, None
        self.view = self._plain(picture)
        self._unblended = self._sketch = None
        self.opened.emit()
        self.framed.emit()
        self.refresh()

    def edit(self, change: Callable[[Document], object]) -> None:
        """Change the document, and solve again if that changed anything."""
        if self.document:
            before = self.document.state
            change(self.document)
            if (state := self.document.state) == before:
                return
            self._sketch, fits = None, self.view and self.amount.fits(self.view.picture.size)
            if fits and not self.error and _in_full(state) == _in_full(before):
                self._blend()
                self._solve_what_is_missing()
                self.edited.emit()
            else:
                self.refresh()

    def sketch_amount(self, amount: Amount | None) -> None:
        """Show the current step with this amount for now; with None, with its own again."""
        if amount is not self._sketch:
            self._sketch = amount
            self._blend()
            self._solve_what_is_missing()

    def tune(self, task: Task, gesture: Hashable = None) -> None:
        self.edit(lambda document: document.tune(task, gesture))

    def choose(self, name: str) -> None:
        if view := self.view:
            self.edit(lambda document: document.choose(name, view.picture.size))

    def show_slice(self, index: Index) -> None:
        """Within a volume that is being restored as a whole, the run goes on and only the view moves."""
        if index == self.index:
            return
        self.index, view = index, self._unblended
        if view and view.request is self.request and view.after.covers(index):
            assert self.request
            self.request.index = index
            self._take(self._scene, view)
            self.edited.emit()
        else:
            self.refresh()

    def look_at(self, focus: Box | None) -> None:
        self._focus = focus
        if self.request:
            self.request.focus = focus

    def refresh(self, cold: bool = False) -> None:
        """Ask for the document's present state."""
        if self.document:
            self._sketch = None
            self._ask(cold)
            self._blend()
            self.edited.emit()

    def _ask(self, cold: bool = False) -> None:
        assert self.document
        state = self.document.state
        if self._sketch and state.step:
            state = state.with_step(dataclasses.replace(state.step, amount=self._sketch))

        def post(view: Shown) -> None:
            if view.request or not self._slot or self._slot[0] != scene:  # Keep a frame until a better one comes.
                self._slot = scene, view

        request = Request(self.pipeline, state, self.index, self._focus, self.document.reference, post, cold)
        request.composite, scene = self.composite, request.scene
        if self.request and (cold or self.request.scene != scene):
            self._solver.cancel_live()
        self.request, self.outcome, self.error, self.paused = request, None, None, False
        self.live = Job("", request.run, can_yield=request.may_be_dropped)
        self._solver.set_live(self.live)
        self._wake()

    def _solve_what_is_missing(self) -> None:
        """The tiles that the amount has come to touch; or only the scores, which are of the blend."""
        if not (self.outcome and self.request) or self.amount == self.request.amount:
            return
        if any(map(self.amount.touches, self.outcome.skipped)) or (self.request.scores and not self._sketch):
            self._ask()

    def pause(self, paused: bool) -> None:
        self.paused = paused and self.live is not None
        self._solver.pause(self.paused)
        self.ticked.emit()

    def when_idle(self, work: Callable[[], Any]) -> None:
        """Work that any request may take the place of."""
        if not self.document:
            self.live = Job("", work)
            self._solver.set_live(self.live)
            self._wake()

    def compute(self, job: Job) -> Job:
        """Queue a job that uses the pipeline or the solvers."""
        return self._queue(self._solver, job)

    def export(self, job: Job) -> Job:
        """Queue a job that works on a branch of the pipeline, beside the live solve."""
        return self._queue(self._exporter, job)

    def transfer(self, job: Job) -> Job:
        """Queue a job that needs neither, such as reading or writing a file."""
        return self._queue(self._disk, job)

    def cancel(self) -> None:
        """Cancel the jobs that the user can see; failing those, hold the live solve."""
        shown, self._after_writing = [job for job in self.jobs if job.title], None
        for job in shown:
            job.cancelled = True
        if not shown:
            self.pause(True)

    def after_writing(self, then: Callable[[], object]) -> None:
        """Call `then` once the files being written are done; not at all if one fails, so that is seen."""
        self._after_writing = then
        self._call_if_written()

    def close(self) -> None:
        self._timer.stop()
        for worker in self._workers:
            worker.stop()

    def _queue(self, worker: Worker, job: Job) -> Job:
        self.jobs.append(job)
        worker.submit(job)
        self._wake()
        return job

    def _wake(self) -> None:
        if not self._timer.isActive():  # Restarting it at every move of a slider would keep it from firing.
            self._timer.start()

    def _poll(self) -> None:
        ended = self.live if self.live and self.live.ended else None  # Read first: its last view is then posted.
        slot = self._slot
        if slot and slot is not self._taken and self.request and slot[0] == self.request.scene:
            self._taken = slot
            self._take(*slot)
        if ended and ended is self.live:
            self.live, self.outcome, self.error, self.paused = None, ended.value, ended.error, False
            if self.error and self.view and self.document and self.request:
                has_input = self._scene == self.request.scene  # Otherwise it was an earlier step that failed.
                self._take(
                    self._scene if has_input else None,
                    self._plain(self.view.picture if has_input else self.document.picture),
                )
            self.solved.emit()
            self._solve_what_is_missing()
        while job := next((job for job in self.jobs if job.ended), None):
            self.jobs.remove(job)
            if job.error:
                self._after_writing = None
                self.failed.emit(job.error)
            elif not job.cancelled:
                job.then(job.value)
        if not self.busy:
            self._timer.stop()
        self.ticked.emit()
        self._call_if_written()

    def _plain(self, picture: Picture) -> Shown:
        pixels = picture.pixels[self.index]
        return Shown(None, picture, pixels, Frame(Patchwork(pixels)))

    def _call_if_written(self) -> None:
        if self._after_writing and not any(job.writes for job in self.jobs):
            then, self._after_writing = self._after_writing, None
            then()

    def _take(self, scene: Hashable, view: Shown) -> None:
        if view.after.covers(self.index):
            view = dataclasses.replace(view, before=view.picture.pixels[self.index], after=view.after.at(self.index))
        elif view.after.pending and self._unblended and scene == self._scene:
            view = dataclasses.replace(view, after=_over(view.after, self._unblended.after))
        self.view, self._unblended, self._scene, self._blended = view, view, scene, FULL
        if not self._blend():
            self.framed.emit()

    def _blend(self) -> bool:
        """Show the view with the present amount. Returns whether that changed it."""
        view, amount = self._unblended, self.amount
        if not (view and self.request and self.request.scene == self._scene) or amount == self._blended:
            return False
        self.view, self._blended = dataclasses.replace(view, after=view.after.blended(amount)), amount
        self.framed.emit()
        return True


def _in_full(state: State) -> State:
    return state.with_step(dataclasses.replace(state.step, amount=FULL)) if state.step else state


def _over(frame: Frame, earlier: Frame) -> Frame:
    """Tiles that are still to come show their last result, not the unrestored picture."""
    waiting = set(frame.pending) - {patch.box for patch in frame.picture.patches}
    kept = [patch for patch in earlier.picture.patches if patch.box in waiting]
    picture = dataclasses.replace(frame.picture, patches=(*kept, *frame.picture.patches))
    return dataclasses.replace(frame, picture=picture)
