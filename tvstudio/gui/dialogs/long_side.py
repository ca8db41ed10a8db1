"""The field that reduces an export to a long side in pixels."""

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QCheckBox, QSpinBox, QWidget

from tvstudio.gui.widgets import described, having, row

_KEY, _USUAL = "export/long side", 2048


class LongSide(QWidget):
    """The number is remembered, but the tick is not, so that nothing is ever reduced unasked."""

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        last = str(settings.value(_KEY, ""))
        self.reduce = QCheckBox("Reduce the long side to")
        self.pixels = having(QSpinBox(minimum=1, maximum=10**6, suffix=" pixels"), enabled=False)
        self.pixels.setValue(int(last) if last.isdecimal() and len(last) < 8 else _USUAL)
        described(self.reduce, "Reduce", "Make a smaller copy, as for the web. A picture is never enlarged.")
        described(self.pixels, "Long side", "The width or the height of the result, whichever is greater.")
        self.reduce.toggled.connect(self.pixels.setEnabled)
        self.pixels.valueChanged.connect(lambda value: settings.setValue(_KEY, value))
        self.setLayout(row(self.reduce, self.pixels, None))

    @property
    def value(self) -> int | None:
        return self.pixels.value() if self.reduce.isChecked() else None
