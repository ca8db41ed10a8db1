"""The Amount slider, and the controls for painting where a step applies."""

import math
from collections.abc import Callable

import numpy as np
from PySide6.QtWidgets import QWidget

from tvstudio.document import selection, shading
from tvstudio.document.document import Document
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.steps.step import Step
from tvstudio.files import write
from tvstudio.files.masks import read_shares
from tvstudio.gui.canvas.amount_tools import Outline, SoftBrush
from tvstudio.gui.canvas.tools import Gesture, Tool
from tvstudio.gui.commands.base import Context
from tvstudio.gui.panels.editors import ChoiceEditor, SliderEditor
from tvstudio.gui.widgets import Fold, button, column, holding, label, row
from tvstudio.gui.worker import Job
from tvstudio.tasks.degrade import Degrade

_SHARE = Setting("Amount", "How much of the result to take.", int, (0, 100), (0, 100), unit="%")
_SIZE = Setting("Brush size", "The brush's width in pixels. [ and ] change it.", int, (1, 3000), (2, 1000), log=True)
_SOFTNESS = Setting("Softness", "How much of the brush fades out.", int, (0, 100), (0, 100), unit="%")
_FEATHER = Setting("Feather by", "How far Feather spreads each edge, in pixels.", int, (1, 1000), (1, 300), log=True)
_TARGETS = {"amount": "Where it applies", "mask": "Pixels to ignore"}
_TARGET = Setting("Tools paint", "What the brush and the other tools paint.", str, choices=lambda: _TARGETS)
_COLOUR_REACH = 0.1  # Of the display's range: wide enough for the noise in a sky.
Edit = Callable[[AmountMap | None], AmountMap]


def offers_amount(step: Step | None) -> bool:
    """A fill or a damage has no use for one, unless a recipe brought it."""
    if step is None or not step.task.keeps_size:
        return False
    return not (step.task.local or isinstance(step.task, Degrade)) or not step.amount.is_full


class AmountPanel(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session, self._canvas = context, context.session, context.canvas
        self.share, self.target = SliderEditor(_SHARE, 100), ChoiceEditor(_TARGET, "amount")
        self.size_editor, self.softness, self.radius = (
            SliderEditor.by_itself(spec, value) for spec, value in ((_SIZE, 60), (_SOFTNESS, 50), (_FEATHER, 15))
        )
        self.edits = {
            "Feather": button("Feather", "Soften the edges of what is painted.", self._feather),
            "Invert": button("Invert", "Swap where the step applies and where it does not.", self._invert),
            "Clear": button("Everywhere", "Forget what is painted.", lambda: self.commit(None, "Apply Everywhere")),
        }
        hint = label("Paint with the tools to apply this step only there, or erase to spare a part.", quiet=True)
        controls = column(hint, self.size_editor, self.softness, self.radius, row(*self.edits.values()))
        self.fold = Fold("Where It Applies", "Paint where this step applies.", holding(controls))
        self.setLayout(column(self.share, self.target, self.fold))
        self.tools: dict[str, Tool] = {
            "brush": SoftBrush(self, True),
            "eraser": SoftBrush(self, False),
            "rectangle": Gesture(lambda start, end, less: self._fill(selection.corners(start, end), less), boxed=True),
            "lasso": Outline(self._fill),
            "colour": Gesture(self._pick),
            "gradient": Gesture(self._gradient),
        }
        self.share.changed.connect(self._set_share)
        self.share.released.connect(lambda: self._session.edit(Document.end_gesture))
        self.size_editor.changed.connect(lambda: self._canvas.viewport().update())
        self._session.edited.connect(self._show_state)
        self.hide()

    @property
    def brush(self) -> tuple[float, float]:
        return self.size_editor.box.value(), self.softness.box.value() / 100

    def begin(self, adding: bool) -> AmountMap:
        return shading.begun(self._map, self._size, adding)

    def sketch(self, shares: AmountMap | None) -> None:
        self._session.sketch_amount(Amount(self._amount.fraction, shares) if shares else None)

    def commit(self, shares: AmountMap | None, label: str) -> None:
        self._session.edit(lambda document: document.set_amount(Amount(self._amount.fraction, shares), label))
        self.sketch(None)

    def load(self) -> None:
        size = self._size
        if path := self._context.ask_open("Load Amount Map"):
            self._change("Load Amount Map", lambda _: AmountMap.of(read_shares(path, size)))

    def save(self) -> None:
        shares = self.begin(False)
        if path := self._context.ask_save("Save Amount Map", "amount.png", {".png": "PNG", ".tif": "TIFF"}):

            def work() -> None:
                write(path, np.rint(255 * shares.array()).astype(np.uint8))

            self._session.transfer(Job(f"Saving {path.name}…", work, writes=True))

    @property
    def _amount(self) -> Amount:
        return self._session.step.amount if self._session.step else Amount()

    @property
    def _size(self) -> tuple[int, int]:
        assert self._session.view
        return self._session.view.picture.size

    @property
    def _map(self) -> AmountMap | None:
        return self._amount.map if self._amount.fits(self._size) else None

    def _set_share(self, percent: float) -> None:
        amount = Amount(percent / 100, self._amount.map)
        self._session.edit(lambda document: document.set_amount(amount, gesture="amount"))

    def _show_state(self) -> None:
        step = self._session.step
        self.setVisible(offers_amount(step))
        self.target.setVisible(bool(step and step.task.uses_mask))
        self.share.show_value(round(100 * self._amount.fraction))
        for name in ("Feather", "Clear"):
            self.edits[name].setEnabled(self._amount.map is not None)

    def _fill(self, outline: list[Point], subtract: bool) -> None:
        if mask := selection.filled(Mask(self._size), outline, True):
            self.commit(shading.with_mask(self.begin(not subtract), mask, not subtract), "Paint Amount")

    def _pick(self, start: Point, end: Point, subtract: bool) -> None:
        assert self._session.view
        pixels, size, display = self._session.view.before, self._size, self._canvas.look.display
        (x, y), reach = map(math.floor, end), _COLOUR_REACH * (display.white - display.black)

        def edit(shares: AmountMap | None) -> AmountMap:
            alike = selection.with_colour(Mask(size), pixels, pixels[y, x], reach, True)
            return shading.with_mask(shading.begun(shares, size, not subtract), alike, not subtract)

        if 0 <= y < size[0] and 0 <= x < size[1]:
            self._change("Select Colour", edit)

    def _gradient(self, start: Point, end: Point, subtract: bool) -> None:
        size, adding = self._size, not subtract
        if math.dist(start, end) >= 1:
            self._change(
                "Gradient",
                lambda shares: shading.with_gradient(shading.begun(shares, size, adding), start, end, adding),
            )

    def _feather(self) -> None:
        size, radius = self._size, self.radius.box.value()
        self._change("Feather", lambda shares: shading.feathered(shading.begun(shares, size, False), radius))

    def _invert(self) -> None:
        size = self._size
        self._change("Invert", lambda shares: shading.inverted(shading.begun(shares, size, False)))

    def _change(self, label: str, edit: Edit) -> None:
        """In the background, since it may take a moment on a large picture."""
        session, start = self._session, self._map
        scene = session.request and session.request.scene

        def done(shares: AmountMap) -> None:
            if session.request and session.request.scene == scene and shares.shape == self._size:
                if self._map is start:
                    self.commit(shares, label)
                else:
                    self._change(label, edit)

        session.transfer(Job(f"{label}…", lambda: edit(start), done))
