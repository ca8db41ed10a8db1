"""A request to show one state of the document. It runs on the worker, and holds no Qt objects."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tvstudio.document.document import State
from tvstudio.document.pipeline import Pipeline
from tvstudio.engine.geometry.amount import FULL
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patch, Patchwork
from tvstudio.engine.protocol.task import Measurements
from tvstudio.engine.running.live import Outcome
from tvstudio.engine.running.report import Curve
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture
from tvstudio.lab.reference import scores

_FRAME_SECONDS = 0.04
_SCORE_SECONDS = 0.5
_GRACE_SECONDS = 0.15


@dataclass(frozen=True, eq=False)
class Shown:
    """What the canvas shows, tagged with the request that made it."""

    request: "Request | None"
    picture: Picture  #: The current step's input.
    before: np.ndarray
    after: Frame


class Request(Watcher):
    def __init__(
        self, pipeline: Pipeline, state: State, index: Index, focus: Box | None,
        reference: Picture | None, post: Callable[[Shown], None], cold: bool = False,
    ) -> None:  # fmt: skip
        self.pipeline, self.state, self.index, self.focus = pipeline, state, index, focus
        self._reference, self._post, self._cold = reference, post, cold
        #: Requests with one scene differ only in settings, so a frame of one may stand in for the next.
        step = state.step
        self.scene = pipeline, state.applied, state.current, step and (step.task.name, step.enabled), index
        self.amount = step.amount if step else FULL
        self.curve = Curve()
        self.measurements: Measurements | None = None
        self.scores = ""
        self.composite = False  #: The other channels of the slice are in view too.
        self._measured_at = self._shown_at = self._scored_at = 0.0

    @property
    def summary(self) -> str | None:
        return self.measurements.summary if self.measurements else None

    def run(self) -> Outcome | None:
        pipeline, state = self.pipeline, self.state
        if self._cold:
            pipeline.forget()
            self._cold = False
        self._reference = self._reference or pipeline.clean(state.recipe.steps)
        self._picture = pipeline.slices(state.applied).picture
        self._before = (self._picture if state.step else pipeline.result(()).picture).pixels[self.index]
        unchanged = Frame(Patchwork(self._picture.pixels[self.index]))
        if state.step is None or not state.step.enabled:
            self._finish(unchanged)
            return None
        self._post(Shown(None, self._picture, self._before, unchanged))
        outcome = pipeline.live(state.recipe.steps, self.index, self)
        self.measurements, self.curve = outcome.measurements, outcome.curve or Curve()
        if self.index and outcome.frame.stack is None and not outcome.frame.resized:
            self._finish(self._within_stack(outcome.frame, state.step))
        else:
            self._finish(outcome.frame)
        return outcome

    def may_be_dropped(self) -> bool:
        """Dropping each request of a quick drag before its first frame would freeze the picture."""
        waited = self._measured_at and time.perf_counter() - self._measured_at > _GRACE_SECONDS
        return bool(self._shown_at or waited)

    def measured(self, measurements: Measurements) -> None:
        self.measurements, self._measured_at = measurements, time.perf_counter()

    def checked(self, curve: Curve) -> None:
        self.curve = curve

    def wants_frame(self) -> bool:
        return time.perf_counter() - self._shown_at > _FRAME_SECONDS

    def show(self, frame: Frame) -> None:
        self._post(Shown(self, self._picture, self._before, frame))
        if self._shown_at and time.perf_counter() - self._scored_at > _SCORE_SECONDS:
            self._score(frame)
        self._shown_at = time.perf_counter()

    def _within_stack(self, frame: Frame, step: Step) -> Frame:
        """A slice that was restored by itself, laid into its stack; for a composite, with its other channels."""
        pixels, axis = self._picture.pixels, self._picture.axes.find("C")
        stack = Patchwork(pixels, _patches(frame, self.index), len(self.index))
        for channel in range(pixels.shape[axis]) if self.composite and axis >= 0 else ():
            if (index := (*self.index[:axis], channel, *self.index[axis + 1 :])) != self.index:
                self.show(replace(frame, stack=stack))
                other = self.pipeline.slices(self.state.applied).run(step, index).frame
                stack = replace(stack, patches=stack.patches + _patches(other, index))
        return replace(frame, stack=stack)

    def _finish(self, frame: Frame) -> None:
        self._post(Shown(self, self._picture, self._before, frame))
        self._score(frame)

    def _score(self, frame: Frame) -> None:
        if self._reference is not None:
            shown = frame.at(self.index) if frame.covers(self.index) else frame
            self.scores = scores(shown.blended(self.amount).picture, self._reference.pixels[self.index])
        self._scored_at = time.perf_counter()


def _patches(frame: Frame, index: Index) -> tuple[Patch, ...]:
    return tuple(patch.in_slice(index) for patch in frame.picture.patches)
