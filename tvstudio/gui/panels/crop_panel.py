"""Crop's own controls: the aspect ratio, and the tool that keeps to it."""

from typing import Any

from PySide6.QtWidgets import QWidget

from tvstudio.document.crop_box import CropBox
from tvstudio.document.following import framing_after
from tvstudio.errors import InputError
from tvstudio.gui.canvas.crop_tool import CropScene, CropTool
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import button, combo, label, row
from tvstudio.tasks.adjust.crop import Crop

_RATIOS = {"free": "Free", "own": "As the picture", "1:1": "Square"}
_RATIOS |= {ratio: ratio.replace(":", " : ") for ratio in ("5:4", "4:3", "7:5", "3:2", "16:9")}


class CropPanel(QWidget):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.ratio = combo("Aspect ratio", "The box keeps this shape, lying or upright as you drag it.", _RATIOS)
        self.whole = button("Whole Picture", "Remove the box.", lambda: self._change(box=()))
        self.setLayout(row(label("Shape", wrap=False), self.ratio, self.whole, grow=self.ratio))
        self.tool = CropTool(self._scene, self._change)
        self.ratio.activated.connect(self._take_ratio)
        session.edited.connect(lambda: self.setVisible(self._crop is not None))
        self.hide()

    @property
    def _crop(self) -> Crop | None:
        task = self._session.step.task if self._session.step else None
        return task if isinstance(task, Crop) else None

    def _scene(self) -> CropScene | None:
        document, view = self._session.document, self._session.view
        if not (document and view and (crop := self._crop)):
            return None
        framing = framing_after(document.state.applied, document.picture.size)
        size, choice = framing.size if framing else view.picture.size, self.ratio.currentData()
        try:
            box = CropBox.of(crop, size)
        except InputError:  # The box lies outside the picture, so the next drag draws another.
            box = CropBox.of(crop.replace(box=()), size)
        sides = size if choice == "own" else [int(side) for side in choice.split(":") if side.isdecimal()]
        return CropScene(box, self._canvas.camera.scale, max(sides) / min(sides) if sides else None)

    def _take_ratio(self) -> None:
        if (scene := self._scene()) and scene.ratio and min((box := scene.box.with_ratio(scene.ratio)).sides) >= 1:
            self._change(box=box.setting())

    def _change(self, **changes: Any) -> None:
        if crop := self._crop:
            self._session.tune(crop.replace(**changes))
