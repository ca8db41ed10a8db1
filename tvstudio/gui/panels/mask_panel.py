"""The mask's controls, and what they and the canvas's tools do to it."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
from PySide6.QtWidgets import QCheckBox, QWidget

from tvstudio.document import selection
from tvstudio.document.selection import Painting, Point
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.steps.step import Step
from tvstudio.gui.canvas import tools
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.panels.editors import SliderEditor
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import button, column, described, having, label, row
from tvstudio.gui.worker import Job
from tvstudio.tasks.inpaint.task import Holes, Inpaint

_SIZE = Setting("Brush size", "The brush's width in pixels. [ and ] change it.", int, (1, 1000), (1, 300), log=True)
_TOLERANCE = Setting(
    "Tolerance %",
    "How far a value may differ and still be selected. It changes the last selection too.",
    int,
    (0, 100),
    (0, 50),
)
_EDITS = {
    "Grow": ("Widen the mask by one pixel.", selection.grown),
    "Shrink": ("Narrow the mask by one pixel.", selection.shrunk),
    "Invert": ("Swap what is masked and what is not.", selection.inverted),
    "Clear": ("Remove the whole mask.", lambda mask: Mask(mask.shape)),
}
Edit = Callable[[Painting], Painting]


@dataclass(frozen=True, eq=False)
class _Selection:
    """A selection by colour or brightness, which can be made again at another tolerance within one undo step."""

    name: str
    edit: Callable[[Painting, float], Painting]


class MaskPanel(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.size_editor, self.tolerance = SliderEditor.by_itself(_SIZE, 9), SliderEditor.by_itself(_TOLERANCE, 5)
        self.size_editor.changed.connect(lambda: canvas.viewport().update())
        self.tolerance.changed.connect(lambda: self._follow_tolerance())
        self._selected: tuple[_Selection, Painting, Step] | None = None  # With what it began from, and what it made.
        self._applied = 0.0  # The tolerance of the last selection.
        self._job: Job | None = None
        self.overlay = having(QCheckBox("Show the mask"), checked=True)
        described(self.overlay, "Show the mask", "Tint what is masked. M switches it.")
        self.edits = {
            name: button(name, tip, partial(self._rework, name, edit)) for name, (tip, edit) in _EDITS.items()
        }
        self.edits["Bright"] = button(
            "Brightest", "Mask what is nearly white: scratches, burnt-out highlights.", self._bright
        )
        self.edits["Dark"] = button("Darkest", "Mask what is nearly black: dust, lettering.", self._dark)
        for each in self.edits.values():
            each.setMinimumWidth(40)
        *plain, bright, dark = self.edits.values()
        self.setLayout(
            column(
                self.overlay, self.size_editor, row(*plain),
                self.tolerance, row(label("Select", wrap=False), None, bright, dark),
            )
        )  # fmt: skip
        easel = _Easel(self, session, canvas)
        self.tools: dict[str, tools.Tool] = {
            "brush": tools.Brush(easel, True),
            "eraser": tools.Brush(easel, False),
            "rectangle": tools.rectangle(easel),
            "lasso": tools.Lasso(easel),
            "colour": tools.Gesture(self._pick),
        }
        self._easel = easel
        session.edited.connect(self._show_state)

    def _rework(self, name: str, edit: Callable[[Mask], Mask]) -> None:
        """An edit of the whole mask on screen, which leaves a plain painted one."""

        def work(painting: Painting) -> Painting:
            edited = edit(painting.shown)
            return Painting(edited, edited)

        self._change(name, work)

    def _change(self, name: str, edit: Edit, gesture: Hashable = None, start: Painting | None = None) -> None:
        """Edit the mask, or `start` in its place, in the background: that may take a moment on a large picture."""
        session, document = self._session, self._session.document
        if document is None or session.step is None:
            return
        painting, place, step = start or self._easel.painting, document.state.current, session.step

        def done(edited: Painting) -> None:
            if session.document is not document or document.state.current != place or session.step is None:
                return
            if session.step == step:
                self._easel.commit(edited, name, gesture)
                if isinstance(gesture, _Selection):
                    self._selected = gesture, painting, session.step
                    self._follow_tolerance()
            elif start is None:  # It changed meanwhile, as when Grow is clicked twice.
                self._change(name, edit, gesture)

        self._job = session.transfer(Job(f"{name}…", lambda: edit(painting), done))

    def _show_state(self) -> None:
        self._canvas.abandon()
        self._easel.sketch(None)

    def _select(self, name: str, edit: Callable[[Painting, float], Painting]) -> None:
        self._apply(_Selection(name, edit), None)

    def _apply(self, chosen: _Selection, start: Painting | None) -> None:
        display, self._applied = self._canvas.look.display, self.tolerance.box.value()
        reach = self._applied / 100 * (display.white - display.black)
        self._change(chosen.name, lambda painting: chosen.edit(painting, reach), chosen, start)

    def _follow_tolerance(self) -> None:
        """Make the last selection again, if nothing has been done since. One under way calls this at its end."""
        if self._selected and self._applied != self.tolerance.box.value() and self._job not in self._session.jobs:
            chosen, start, step = self._selected
            if self._session.step is step:
                self._apply(chosen, start)

    def _pick(self, start: Point, end: Point, subtract: bool) -> None:
        assert self._session.view
        pixels, (x, y) = self._session.view.before, map(math.floor, end)
        if 0 <= y < pixels.shape[0] and 0 <= x < pixels.shape[1]:
            self._select(
                "Select Colour",
                lambda painting, reach: selection.with_colour(painting, pixels, pixels[y, x], reach, not subtract),
            )

    def _bright(self) -> None:
        self._select_between("Select Brightest", lambda pixels, reach: (float(np.nanmax(pixels)) - reach, math.inf))

    def _dark(self) -> None:
        self._select_between("Select Darkest", lambda pixels, reach: (-math.inf, float(np.nanmin(pixels)) + reach))

    def _select_between(self, name: str, limits: Callable[[np.ndarray, float], tuple[float, float]]) -> None:
        assert self._session.view
        pixels = self._session.view.before
        self._select(name, lambda painting, reach: selection.with_brightness(painting, pixels, *limits(pixels, reach)))


class _Easel:
    """The current step's mask. Where Inpaint makes one of its own, that is shown, and painting corrects it."""

    def __init__(self, panel: MaskPanel, session: Session, canvas: Canvas) -> None:
        self._panel, self._session, self._canvas = panel, session, canvas
        self._made: tuple[Hashable, Mask] | None = None  # The newest that is known, and the scene that it is of.
        session.ticked.connect(self._take_made_mask)

    @property
    def painting(self) -> Painting:
        added, task, request = self._session.mask, self._making, self._session.request
        if task is None:
            return Painting(added, added)
        shown = self._made[1] if self._made and request and self._made[0] == request.scene else added
        fits = task.spared and task.spared.shape == added.shape
        return Painting(shown, added, task.spared if fits else Mask(added.shape))

    @property
    def diameter(self) -> float:
        return self._panel.size_editor.box.value()

    def sketch(self, painting: Painting | None) -> None:
        step = self._session.step
        settled = self.painting.shown if self._making else step.effective.mask if step else None
        self._canvas.set_look(mask=painting.shown if painting else settled, painting=painting is not None)

    def commit(self, painting: Painting, label: str, gesture: Hashable = None) -> None:
        if (task := self._making) and self._session.request:
            task = task.as_painted() if painting.spared is None else task.replace(spared=painting.spared or None)
            self._made = self._session.request.scene, painting.shown
        self._session.edit(lambda document: document.paint(painting.added, label, task, gesture))
        self.sketch(None)

    @property
    def _making(self) -> Inpaint | None:
        task = self._session.step.task if self._session.step else None
        return task if isinstance(task, Inpaint) and task.makes_mask else None

    def _take_made_mask(self) -> None:
        request = self._session.request
        if request and isinstance(holes := request.measurements, Holes):
            made = None if holes.mask is None else (request.scene, holes.mask)
            if made != self._made:
                self._made = made
                if not self._canvas.look.painting:
                    self.sketch(None)
