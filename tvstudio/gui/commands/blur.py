"""Finding the blur: by estimating it, from a streak drawn on the canvas, or from a file."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from tvstudio.document.selection import Point
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.steps.step import Step
from tvstudio.gui.canvas.tools import Gesture, Tool, box_between
from tvstudio.gui.commands.base import Context
from tvstudio.gui.worker import Job
from tvstudio.operators.blur import check_fits
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.finding import PsfEstimate, find_psf
from tvstudio.tasks.deblur.setup import BlurMeasurements
from tvstudio.tasks.volume_psf import OPTICAL

_DENOISED = (
    "An earlier step denoises the picture. Deblur removes noise itself, and needs the detail that Denoise takes."
)
_HINTS = {
    "region": "Drag a box round a part of the picture that has strong, blurred edges. Esc cancels.",
    "streak": "Drag from one end of a streak to the other. Esc cancels.",
}


class BlurCommands:
    def __init__(
        self, context: Context, show_kernel: Callable[[np.ndarray], None], lend: Callable[[Tool | None], None]
    ) -> None:
        """`lend` puts a tool in the user's hand for one drag, and with None gives the usual one back."""
        self._context, self._session, self._show_kernel, self._lend = context, context.session, show_kernel, lend
        self._kernel: np.ndarray | None = None  # The worker leaves the estimate so far here.
        self._job: Job | None = None
        self._note: str | None = None  # On the last estimate.
        self._offered: Step | None = None  # The Deblur for which the offer to switch Denoise off was last made.
        context.session.ticked.connect(self._tick)
        for signal in (context.session.solved, context.session.edited):
            signal.connect(self._show_found)
        context.session.edited.connect(self._offer_to_skip_denoise)
        context.canvas.escaped.connect(self._give_back)

    def do(self, way: str) -> None:
        if way in _HINTS:
            self._context.banner.note(_HINTS[way])
            self._lend(Gesture(self._region, boxed=True) if way == "region" else Gesture(self._streak))
            self._context.canvas.setFocus()
        elif way == "estimate":
            self._estimate(None)
        elif way == "optics":
            self._use_optics()
        elif path := self._context.ask_open("Load Beads" if way == "beads" else "Load Blur", "All files (*)"):
            size, notes = self._session.mask.shape, list[str]()

            def load() -> Psf:
                psf = Psf.load(path, way == "beads", notes.append)
                if not psf.is_volume:
                    check_fits(psf.array(), size)
                return psf

            self._session.transfer(Job(f"Opening {path.name}…", load, lambda psf: self._loaded(psf, notes)))

    def _use_optics(self) -> None:
        step, view = self._session.step, self._session.view
        if step and view and (psf := getattr(step.task, "psf", None)):
            optics = view.picture.metadata.optics
            stated = "confocal" if optics and optics.microscope == "confocal" else "widefield"
            self._use(psf.replace(shape=psf.shape if psf.shape in OPTICAL else stated).prefilled(view.picture.metadata))

    def _loaded(self, psf: Psf, notes: list[str]) -> None:
        self._use(psf)
        if flaw := psf.flaw():
            answer = "Subtract and Centre" if "background" in flaw else "Centre It"
            self._context.banner.ask(" ".join([*notes, flaw]), answer, lambda: self._use(psf.mended()))
        elif notes:
            self._context.banner.note(" ".join(notes))

    def _use(self, psf: Psf, error: float | None = None, estimated: bool = False) -> None:
        """A new blur brings its own `error`, in place of the last one's."""
        if (step := self._session.step) and hasattr(step.task, "psf"):
            allowance = {"psf_error": error} if hasattr(step.task, "psf_error") else {}
            psf = dataclasses.replace(psf, origin="estimated") if estimated and allowance else psf
            self._session.tune(step.task.replace(psf=psf, **allowance))

    def _give_back(self) -> None:
        self._lend(None)
        for hint in _HINTS.values():
            self._context.banner.withdraw(hint)

    def _streak(self, start: Point, end: Point, _: bool) -> None:
        self._give_back()
        length = min(math.dist(start, end), Psf.specs()["size"].limits[1])
        angle = math.degrees(math.atan2(start[1] - end[1], end[0] - start[0])) % 180
        if length >= 1:
            self._use(Psf(shape="motion", size=round(length, 1), angle=round(angle, 1)))

    def _region(self, start: Point, end: Point, _: bool) -> None:
        self._give_back()
        if box := box_between(start, end).overlap(Box.of(self._session.mask.shape)):
            self._estimate(box)

    def _estimate(self, box: Box | None) -> None:
        session, document = self._session, self._session.document
        assert document and session.step
        pipeline, state, index, mask = session.pipeline, document.state, session.index, session.step.effective.mask

        def work() -> PsfEstimate:
            source = pipeline.slices(state.applied).source(index, mask)
            return find_psf(source.part(box) if box else source, lambda kernel: setattr(self, "_kernel", kernel.copy()))

        def done(found: PsfEstimate) -> None:
            if session.document is document and document.state.applied == state.applied:
                if found.outcome != "failed":
                    self._use(found.psf, found.error, estimated=True)
                self._note = found.note
                if found.note:
                    self._context.banner.note(found.note)

        self._context.banner.withdraw(self._note)
        if self._job:
            self._job.cancelled = True
        self._job = session.compute(Job("Estimating the blur…", work, done, edits=True))

    def _offer_to_skip_denoise(self) -> None:
        """Whoever crops first still has the Denoise that the picture opened with."""
        document, step, banner = self._session.document, self._session.step, self._context.banner
        applied = document.state.applied if document and step and step.task.name == "deblur" else ()
        places = [place for place, each in enumerate(applied) if each.enabled and each.task.name == "denoise"]
        if not places or step is not self._offered:
            banner.withdraw(_DENOISED)
        if places and document and document.undo_label == "Deblur" and step is not self._offered:
            self._offered = step
            banner.ask(_DENOISED, "Switch Denoise Off", lambda: self._session.edit(lambda now: now.switch(places[-1])))

    def _show_found(self) -> None:
        """The blur of a step that estimates its own."""
        outcome = self._session.outcome
        if outcome and isinstance(measured := outcome.measurements, BlurMeasurements) and measured.found:
            self._show_kernel(measured.found.preview())

    def _tick(self) -> None:
        psf = getattr(self._session.step.task, "psf", None) if self._session.step else None
        kernel, self._kernel = self._kernel, None
        if self._job and self._job not in self._session.jobs:
            self._job, kernel = None, psf and psf.preview()
        if psf and kernel is not None:
            self._show_kernel(kernel)
