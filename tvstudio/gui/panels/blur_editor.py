"""The editor of a blur: its shape and sizes, a thumbnail, and the other ways of finding it."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QPixmap
from PySide6.QtWidgets import QGridLayout, QLabel

from tvstudio.engine.protocol.settings import Setting
from tvstudio.gui.panels.editors import Editor
from tvstudio.gui.panels.form import Form
from tvstudio.gui.widgets import button, column, described, image_of, label, row
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.volume_psf import OPTICAL, PsfStack

_THUMBNAIL = 64
_TYPICAL_SIZE = {"gaussian": 1.5, "disk": 3, "motion": 9, "box": 3}
_HINTS = "Click Estimate to find the blur, or set it by hand.", "Take a 3-D PSF from the optics, beads or a file."
_ORIGINS = {
    "estimated": "This blur was estimated. Batch and Copy Steps estimate each other picture's own.",
    "auto": "The blur is estimated from this picture. Click Estimate to adjust it.",
}
_WAYS = {
    "estimate": ("Estimate", "Work out the blur from the picture itself."),
    "region": ("In a Region", "Drag a box round a detailed part; the blur is worked out from that."),
    "streak": ("Trace Streak", "Drag along a streak in the picture to set a motion blur."),
    "file": ("From File…", "Load a measured blur (PSF) from a picture or a table of numbers."),
    "optics": (
        "From Optics",
        "Work out a microscope's 3-D PSF from its NA and wavelength, as far as the file has them.",
    ),
    "beads": ("From Beads…", "Average a 3-D PSF from a stack of beads."),
}


class BlurEditor(Editor):
    def __init__(self, spec: Setting, default: Any) -> None:
        super().__init__(spec, default)
        self.form, self.thumbnail = Form(Psf), QLabel()
        self.thumbnail.setFixedSize(_THUMBNAIL, _THUMBNAIL)
        described(self.thumbnail, "Shape of the blur", "What the blur makes of one point of light.")
        self.buttons = {key: button(*words, partial(self.asked.emit, key)) for key, words in _WAYS.items()}
        self._hint = label(_HINTS[False])
        self._is_stack = False
        self.about = label(quiet=True)
        self._described: PsfStack | None = None
        grid = QGridLayout()
        for place, each in enumerate(self.buttons.values()):
            grid.addWidget(each, *divmod(place, 2))
        self.setLayout(column(self._hint, row(self.thumbnail, grid), self.about, self.form))
        self.form.changed.connect(self._change)
        self.form.released.connect(self.released)
        self.form.refused.connect(self.refused)

    def show_value(self, value: Psf) -> None:
        self.form.show_settings(value)
        self._hint.setText(_ORIGINS.get(value.origin, _HINTS[self._is_stack]))
        self.show_kernel(value.preview())
        if (stack := value.stack if value.shape == "custom" else None) is not self._described:
            self._described = stack
            self.about.setText(stack.description() if stack else "")
        self.about.setVisible(stack is not None)

    def show_stack(self, stack: bool) -> None:
        self._is_stack = stack
        for key in ("optics", "beads"):
            self.buttons[key].setVisible(stack)

    def show_kernel(self, kernel: np.ndarray) -> None:
        side = max(*kernel.shape, 7) + 2
        square = np.pad(kernel, [((side - n) // 2, (side - n + 1) // 2) for n in kernel.shape])
        shades = np.sqrt(np.maximum(square, 0) / (square.max() or 1))
        ratio = self.devicePixelRatioF()
        pixmap = QPixmap.fromImage(image_of((255 * shades).astype(np.uint8)))
        pixmap = pixmap.scaledToWidth(round(_THUMBNAIL * ratio), Qt.TransformationMode.FastTransformation)
        pixmap.setDevicePixelRatio(ratio)
        self.thumbnail.setPixmap(pixmap)

    def _change(self, psf: Psf, field: str) -> None:
        psf = dataclasses.replace(psf, origin="given")  # Even its angle is now the user's.
        self.changed.emit(psf.replace(size=_TYPICAL_SIZE.get(psf.shape, psf.size)) if field == "shape" else psf)
        if field == "shape" and psf.shape in OPTICAL:
            self.asked.emit("optics")
