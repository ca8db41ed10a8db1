"""One editor for each kind of setting."""

import math
from typing import Any, Self

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtGui import QStandardItemModel
from PySide6.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit, QWidget

from tvstudio.engine.protocol.settings import Setting
from tvstudio.errors import InputError
from tvstudio.gui.widgets import button, column, combo, described, having, label, row, slider

PLAIN_AREA = "plain area"  #: What `AreaEditor` asks for.
_TICKS = 400
_FIELD_WIDTH = 170


class Editor(QWidget):
    changed = Signal(object)
    released = Signal()  #: A run of changes is over.
    refused = Signal(str)
    asked = Signal(str)  #: For something that only the window can do.

    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__()
        self.spec, self.default = spec, default

    def show_value(self, value: Any) -> None:
        raise NotImplementedError

    def show_stack(self, stack: bool) -> None:
        """Whether the picture is a stack."""

    def _lay_out(self, field: QWidget) -> None:
        described(field, self.spec.label, self.spec.help)
        field.setFixedWidth(_FIELD_WIDTH)
        caption = label(f"{self.spec.label} ({self.spec.unit})" if self.spec.unit else self.spec.label)
        self.setLayout(row(caption, field, grow=caption))

    def _commit(self, value: Any) -> None:
        self.changed.emit(value)
        self.released.emit()


class SliderEditor(Editor):
    """A slider, and a box for exact values and those beyond its ends. While the value is None, the box says Auto."""

    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        assert spec.slider
        self._ends = [math.log(end) if spec.log else end for end in spec.slider]
        self._decimals = 0 if spec.kind is int else 2 if spec.slider[1] <= 10 or spec.log else 1
        self.slider = slider(spec.label, spec.help, 0, _TICKS)
        self.slider.setSingleStep(max(4, math.ceil(_TICKS / spec.slider[1]) if spec.kind is int else 0))
        self.slider.setPageStep(_TICKS // 10)
        self.box = having(
            QDoubleSpinBox(), decimals=self._decimals + (spec.slider[0] < 0.1 and spec.log), keyboardTracking=False
        )
        self.box.setRange(spec.limits[0], min(spec.limits[1], 1e9))
        self.box.setSingleStep(10 ** min(0, 1 - self._decimals))
        self.box.setSuffix(f" {spec.unit}" if spec.unit.isalpha() else spec.unit)
        self.box.setFixedWidth(96 if spec.unit else 78)
        described(self.box, f"{spec.label} value", spec.help)
        caption = label(spec.label)
        top = row(caption, self.box, grow=caption)
        if spec.automatic:
            self.auto = button("Auto", f"Go back to the automatic {spec.label.lower()}.", lambda: self._commit(default))
            self.auto.setFixedWidth(56)
            top.addWidget(self.auto)
        layout = column(top, self.slider)
        layout.setSpacing(2)
        self.setLayout(layout)
        self.slider.valueChanged.connect(lambda tick: self.changed.emit(self._value(tick)))
        self.slider.sliderReleased.connect(self.released)
        self.box.valueChanged.connect(self._commit)

    @classmethod
    def by_itself(cls, spec: Setting, value: float) -> Self:
        """One that holds its own value, which is no step's setting."""
        editor = cls(spec, value)
        editor.show_value(value)
        editor.changed.connect(editor.show_value)
        return editor

    def scale(self, larger: bool) -> None:
        """By a fifth, and at least by one."""
        self.box.setValue(math.ceil(self.box.value() * 1.2) if larger else math.floor(self.box.value() / 1.2))

    def show_value(self, value: Any) -> None:
        first, last = self._ends
        with QSignalBlocker(self.slider), QSignalBlocker(self.box):
            self.box.setSpecialValueText("Auto" if value is None else "")
            self.box.setValue(self.box.minimum() if value is None else value)
            if value is None:
                self.slider.setValue(0)
            elif self._value(self.slider.value()) != value:
                place = ((math.log(value) if self.spec.log else value) - first) / (last - first)
                self.slider.setValue(round(_TICKS * min(max(place, 0), 1)))

    def _value(self, tick: int) -> float:
        place = self._ends[0] + (self._ends[1] - self._ends[0]) * tick / _TICKS
        return round(math.exp(place) if self.spec.log else place, self.box.decimals())


class TextEditor(Editor):
    """A number or a list of them. Left empty, it takes its default."""

    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        self.field = QLineEdit(placeholderText=spec.empty if default is None else _written(default) or "None")
        self._lay_out(self.field)
        self.field.editingFinished.connect(self._read)

    def show_value(self, value: Any) -> None:
        if not self.field.isModified():
            self.field.setText(_written(value))

    def _read(self) -> None:
        if not self.field.isModified():
            return
        self.field.setModified(False)
        text = self.field.text().strip()
        try:
            value = self.spec.parse(self.spec.label, text) if text else self.default
            self._commit(value if value is None else self.spec.checked(self.spec.label, value))
        except InputError as error:
            self.refused.emit(str(error))


class AreaEditor(Editor):
    """An area that is dragged on the picture."""

    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        tip = "Drag a box over a plain area, such as sky or a wall; the noise is measured there."
        self.drag = button("Sample Noise", tip, lambda: self.asked.emit(PLAIN_AREA))
        self.clear = button("Forget Sample", "Measure the noise on the whole picture again.", lambda: self._commit(()))
        self.setLayout(row(self.drag, self.clear))

    def show_value(self, value: Any) -> None:
        self.clear.setEnabled(bool(value))


class ChoiceEditor(Editor):
    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        assert spec.choices
        self.choices = dict(spec.choices())
        self.field = combo(spec.label, spec.help, self.choices)
        self._lay_out(self.field)
        self.field.activated.connect(lambda: self._commit(self.field.currentData()))

    def show_value(self, value: Any) -> None:
        self.field.setCurrentIndex(self.field.findData(value))

    def offer(self, reasons: dict[str, str | None], tips: dict[str, str] | None = None) -> None:
        """Disable each choice that has a reason against it, which becomes its tool tip."""
        model = self.field.model()
        assert isinstance(model, QStandardItemModel)
        for place, key in enumerate(self.choices):
            model.item(place).setEnabled(not reasons.get(key))
            model.item(place).setData(reasons.get(key) or (tips or {}).get(key), Qt.ItemDataRole.ToolTipRole)


class SwitchEditor(Editor):
    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        self.field = QCheckBox(spec.label)
        described(self.field, spec.label, spec.help)
        self.setLayout(row(self.field))
        self.field.clicked.connect(self._commit)

    def show_value(self, value: Any) -> None:
        self.field.setChecked(value)


def plain_editor(spec: Setting, default: Any) -> Editor:
    if spec.choices:
        return ChoiceEditor(spec, default)
    if spec.area:
        return AreaEditor(spec, default)
    if spec.kind is bool:
        return SwitchEditor(spec, default)
    return (SliderEditor if spec.slider and (default is not None or spec.automatic) else TextEditor)(spec, default)


def _written(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_written, value))
    return "" if value is None else f"{value:.10g}"
