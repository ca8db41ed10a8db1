"""A panel made from the fields of a settings class, so that a new setting needs no widget code."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.settings import Setting, Settings
from tvstudio.errors import InputError
from tvstudio.gui.panels.editors import ChoiceEditor, Editor, plain_editor
from tvstudio.gui.widgets import column


class Form(QWidget):
    changed = Signal(object, str)  #: The new settings, and the field that changed.
    released = Signal()
    refused = Signal(str)
    asked = Signal(str)

    def __init__(
        self, kind: type[Settings], advanced: bool = False, make: Callable[[Setting, Any], Editor] = plain_editor
    ) -> None:
        super().__init__()
        self._settings, self._colour, self._stack = kind(), True, False
        specs = {name: spec for name, spec in kind.specs().items() if spec.advanced == advanced}
        specs = {name: spec for name, spec in specs.items() if spec.kind is not Mask}  # Those are painted.
        self.editors = {name: make(spec, getattr(self._settings, name)) for name, spec in specs.items()}
        layout = column(*self.editors.values())
        layout.setSpacing(8)
        self.setLayout(layout)
        for name, editor in self.editors.items():
            editor.changed.connect(partial(self._change, name))
            editor.released.connect(self.released)
            editor.refused.connect(self._refuse)
            editor.asked.connect(self.asked)

    def show_settings(self, settings: Settings, colour: bool = True, stack: bool = False) -> None:
        self._settings, self._colour, self._stack = settings, colour, stack
        for name, editor in self.editors.items():
            fits = (colour or not editor.spec.colour_only) and (stack or not editor.spec.stack_only)
            editor.setVisible(editor.spec.shown(settings) and fits)
            editor.show_stack(stack)
            editor.show_value(getattr(settings, name))
            if isinstance(editor, ChoiceEditor) and name != "solver":  # The solvers depend on the posed problem.
                editor.offer({choice: settings.unavailable(name, choice) for choice in editor.choices})

    def _change(self, name: str, value: Any) -> None:
        try:
            settings = self._settings.replace(**{name: value})
        except InputError as error:
            self._refuse(str(error))
        else:
            self.changed.emit(settings, name)

    def _refuse(self, message: str) -> None:
        self.show_settings(self._settings, self._colour, self._stack)
        self.refused.emit(message)
