"""What an empty window shows: Open, and the sample pictures."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QIcon, QPixmap
from PySide6.QtWidgets import QToolButton, QWidget

from tvstudio.gui.theme import resource
from tvstudio.gui.widgets import button, column, described, having, label, row

SAMPLES = {  # File, caption, and the task that it opens in. The PNG of the same name is the thumbnail.
    "noisy-cat.png": ("Noisy photo", "denoise"),
    "noisy-cell.png": ("Dim microscopy", "denoise"),
    "simulated-cells.ome.tif": ("Microscope stack", "denoise"),
    "speckled-camera.png": ("Speckles", "despeckle"),
    "striped-cell.png": ("Stripes", "destripe"),
    "blurred-clock.png": ("Motion blur", "deblur"),
    "scratched-coffee.png": ("Scratches", "inpaint"),
    "brick.png": ("Texture", "decompose"),
    "camera.png": ("Clean, for the Lab", "degrade"),
}
_THUMBNAIL = QSize(120, 80)


class Welcome(QWidget):
    open_asked = Signal()
    sample_chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        title = label("TV Studio", wrap=False)
        font = title.font()
        font.setPointSizeF(font.pointSizeF() * 2.6)
        title.setFont(font)
        self.open = button("Open a Picture…", "Choose a picture or a project.", self.open_asked.emit)
        self.open.setMinimumSize(200, 40)
        self.samples = {name: self._sample(name, caption) for name, (caption, _) in SAMPLES.items()}
        lines: list[Sequence[QWidget]] = [
            [title],
            [label("Removes noise, speckles, stripes and blur, and fills in what you paint over.", wrap=False)],
            [self.open],
            [label("Or drop a file here, paste a picture, or try a sample:", quiet=True, wrap=False)],
            list(self.samples.values())[:5],
            list(self.samples.values())[5:],
        ]
        layout = column(None, *(row(None, *line, None) for line in lines), None, margin=12)
        layout.setSpacing(12)
        self.setLayout(layout)

    def _sample(self, name: str, caption: str) -> QToolButton:
        size = _THUMBNAIL * 2
        pixmap = QPixmap(resource("samples", name.partition(".")[0] + ".png")).scaled(
            size, Qt.AspectRatioMode.KeepAspectRatioByExpanding, Qt.TransformationMode.SmoothTransformation
        )
        left, top = (pixmap.width() - size.width()) // 2, (pixmap.height() - size.height()) // 2
        made = having(
            QToolButton(), text=caption, icon=QIcon(pixmap.copy(left, top, size.width(), size.height())), autoRaise=True
        )
        made.setIconSize(_THUMBNAIL)
        made.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        made.setMinimumWidth(_THUMBNAIL.width() + 20)
        described(made, caption, "Open this sample.")
        made.clicked.connect(partial(self._choose, name))
        return made

    def _choose(self, name: str, checked: bool = False) -> None:
        self.sample_chosen.emit(name)
