"""A slider and a field for a positive number of any size."""

import math

from PySide6.QtCore import QSignalBlocker, Signal
from PySide6.QtWidgets import QLineEdit, QWidget

from tvstudio.gui.widgets import described, label, row, slider
from tvstudio.lab.tuning import Parameter

_TICKS_PER_DECADE, _DECADES = 100, 2  # To each side of the first value.


class ParameterEditor(QWidget):
    changed = Signal(float)
    refused = Signal(str)

    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        self._first = self._value = parameter.value
        self._label, reach = parameter.label, _TICKS_PER_DECADE * _DECADES
        tip = "From a hundredth of the problem's own value to a hundred times it. The result follows at once."
        self.slider, self.field = slider(parameter.label, tip, -reach, reach), QLineEdit(f"{self._value:.4g}")
        self.slider.setSingleStep(_TICKS_PER_DECADE // 20)
        self.slider.setPageStep(_TICKS_PER_DECADE // 2)
        described(self.field, parameter.label, "Type any positive number.")
        self.field.setFixedWidth(90)
        self.setLayout(row(label(parameter.label, wrap=False), self.slider, self.field, grow=self.slider))
        self.slider.valueChanged.connect(self._slide)
        self.field.editingFinished.connect(self._read)

    def _slide(self, tick: int) -> None:
        self._set(float(f"{self._first * 10 ** (tick / _TICKS_PER_DECADE):.4g}") if tick else self._first)

    def _read(self) -> None:
        if not self.field.isModified():
            return
        try:
            value = float(self.field.text())
        except ValueError:
            value = math.nan
        if not 0 < value < math.inf:
            self.refused.emit(f"{self._label} must be a positive number, not {self.field.text()!r}.")
            self.field.setText(f"{self._value:.4g}")
            return
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(_TICKS_PER_DECADE * (math.log10(value) - math.log10(self._first))))
        self._set(value)

    def _set(self, value: float) -> None:
        self._value = value
        self.field.setText(f"{value:.4g}")
        self.changed.emit(value)
