"""The Display dock: a histogram with handles for black and white, and a colour map."""

import dataclasses
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QWidget

from tvstudio.document.display import Display, channel_values, has_few_counts, sample
from tvstudio.document.document import Document
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.sources.series import channel_of
from tvstudio.gui.canvas.layers import COLOUR_MAPS
from tvstudio.gui.panels.editors import TextEditor
from tvstudio.gui.session import Session
from tvstudio.gui.theme import ACCENT
from tvstudio.gui.widgets import Histogram, button, column, combo
from tvstudio.tasks.adjust.levels import Levels

_BINS = 96
_BY_A_STEP = "Spread the picture from black to white, with a Levels step. The export has it too."


class LevelsPanel(QWidget):
    changed = Signal(object)
    restarted = Signal()  #: Automatic levels begin again from the picture's own.

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.display, self._channel = session, Display(), ()
        self._automatic_white: float | None = None
        self._fitted_white, self._scene = self.display.white, tuple[Any, ...]()
        self._plot = Histogram("Histogram", 72)
        self.handles = pg.LinearRegionItem(pen=pg.mkPen(ACCENT, width=3), brush=(47, 116, 208, 30), swapMode="block")
        self._plot.addItem(self.handles, ignoreBounds=True)
        self.handles.sigRegionChanged.connect(
            lambda: self._set(**dict(zip(("black", "white"), self.handles.getRegion(), strict=True)))
        )
        self.ends = {name: self._end(name) for name in ("black", "white")}
        self.colours = combo(
            "Colour map", "False colours for grey pictures.", {name: name.title() for name in COLOUR_MAPS}
        )
        self.colours.activated.connect(lambda: self._set(colours=self.colours.currentData()))
        self.auto = button("Auto Levels", _BY_A_STEP, lambda: session.edit(Document.auto_levels))
        self.stretch = button("Stretch the View", "Fit black and white. The data never change.", self._stretch)
        self.plain = button("As It Is", "Show the picture unstretched, as it is exported.", self._unstretch)
        buttons = self.auto, self.stretch, self.plain
        self.setLayout(column(self._plot, *self.ends.values(), self.colours, *buttons, None, margin=6))
        session.opened.connect(self._open)
        session.edited.connect(self._follow_channel)
        session.framed.connect(self._follow_result)
        session.solved.connect(self._settle)

    def _end(self, name: str) -> TextEditor:
        editor = TextEditor(Setting(name.title(), f"The value shown as {name}.", float, (-np.inf, np.inf)), None)
        editor.field.setFixedWidth(84)
        editor.changed.connect(lambda value: self._fit() if value is None else self._set(**{name: value}))
        editor.refused.connect(lambda: self._set())
        return editor

    def _channel_index(self) -> tuple[Any, ...]:
        """Channels stored as a stack axis each get levels of their own; other slices share theirs."""
        assert self._session.document
        return channel_of(self._session.document.picture, self._session.index)

    def _open(self) -> None:
        assert self._session.document
        self.colours.setEnabled(self._session.document.picture.channels == 1)
        picture = self._session.document.picture
        self.display = Display.of(picture, values := channel_values(picture, self._channel_index()))
        self.plain.setVisible(self.display.natural is not None and picture.pixels.dtype != np.uint8)
        is_photograph = self.display.natural is not None and picture.slices == 1 and not has_few_counts(picture, values)
        self.auto.setVisible(is_photograph)
        self.stretch.setVisible(not is_photograph or picture.pixels.dtype != np.uint8)
        self._fit()
        if not has_few_counts(picture, values):
            self._unstretch()

    def _unstretch(self) -> None:
        if natural := self.display.natural:
            self._set(black=natural[0], white=natural[1])

    def _follow_channel(self) -> None:
        if self._channel_index() != self._channel:
            self._fit()

    def _stretch(self) -> None:
        """On request, any 8-bit stack is stretched too."""
        self._fit()
        if (document := self._session.document) and document.picture.slices > 1:
            stretched = Display.automatic(sample(channel_values(document.picture, self._channel)))
            self._automatic_white = self._fitted_white = stretched.white
            self._set(black=stretched.black, white=stretched.white)
            self._follow_result()

    @property
    def is_automatic(self) -> bool:
        return self.display.white == self._automatic_white

    @property
    def fitted(self) -> Display:
        """The automatic levels, before they followed a result."""
        return dataclasses.replace(self.display, white=self._fitted_white, input_white=None)

    def follows(self, display: Display) -> bool:
        """Deconvolving a volume gathers its light far above the input's white, and so may a Levels step."""
        view = self._session.view
        return self._levelled(display) or bool(view and view.after.scope)

    def _levelled(self, display: Display) -> bool:
        """The levels of a picture that is shown as it is do not follow a Levels step."""
        steps = self._session.document.state.recipe.steps if self._session.document else ()
        return bool(display.caption) and any(isinstance(step.task, Levels) for step in steps)

    def followed(self, display: Display, before: np.ndarray, after: np.ndarray) -> Display:
        """For levels that `follows` holds for."""
        view, document = self._session.view, self._session.document
        assert view and document
        if self._levelled(display):
            return dataclasses.replace(display.raised_to(after), input_white=None)
        of_input = display.for_input.raised_to(before)
        own = display.for_input if view.picture is document.picture else of_input
        if not display.input_white and of_input.raised_to(after) == of_input:  # Denoised, and not deconvolved.
            return own
        raised = display.raised_to(after)
        return dataclasses.replace(raised, input_white=own.white if own.white < raised.white else None)

    def _follow_result(self) -> None:
        """White only rises, so that it holds still from slice to slice, until another step or task is shown."""
        if not (view := self._session.view):
            return
        step, display = self._session.step, self.display
        if (scene := (view.picture, step and step.task.name)) != self._scene:
            self._scene, display = scene, self.fitted
            self.restarted.emit()
        if self.is_automatic and display.white > display.black:
            if self.follows(display):
                box = Box.of(view.after.picture.base.shape)
                display = self.followed(display, view.before, view.after.picture.crop(box, 1 + max(box.shape) // 256))
            if display != self.display:
                self._automatic_white = display.white
                self._set(white=display.white, input_white=display.input_white)

    def _settle(self) -> None:
        """A deconvolution ends dimmer than its frames were, once it is scaled to the input's sum."""
        if self.display.input_white:
            self._scene = ()
            self._follow_result()

    def _fit(self) -> None:
        assert self._session.document
        self._channel = self._channel_index()
        pixels = channel_values(self._session.document.picture, self._channel)
        values, dim = sample(pixels), has_few_counts(self._session.document.picture, pixels)
        automatic = Display.automatic(values if dim else pixels)
        low, high = (not dim and self.display.natural) or (automatic.black, automatic.white)
        pad = (high - low) / 20
        self._plot.count(values, _BINS, low - pad, high + pad)
        self._plot.setXRange(low - pad, high + pad, padding=0)
        self._automatic_white = self._fitted_white = automatic.white
        self._set(black=automatic.black, white=automatic.white)
        self._follow_result()

    def _set(self, **changes: Any) -> None:
        if changes.keys() & {"black", "white"}:
            changes.setdefault("input_white", None)
        display = dataclasses.replace(self.display, **changes)
        self.display = display if display.white > display.black else self.display
        with QSignalBlocker(self.handles):
            self.handles.setRegion((self.display.black, self.display.white))
        for name, editor in self.ends.items():
            editor.show_value(float(f"{getattr(self.display, name):.6g}"))
        self.colours.setCurrentIndex(COLOUR_MAPS.index(self.display.colours))
        self.changed.emit(self.display)
