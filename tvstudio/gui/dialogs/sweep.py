"""Lab ▸ Sweep: the middle of the view at a range of strengths. A click takes one."""

from functools import partial

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QIcon, QPixmap
from PySide6.QtWidgets import QToolButton

from tvstudio.engine.geometry.box import Box
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.sweep_plot import SweepPlot
from tvstudio.gui.widgets import column, described, having, image_of, row
from tvstudio.gui.worker import Job
from tvstudio.lab.sweep import STRENGTHS, Sample, sweep

_SIZE = QSize(156, 280)


class SweepDialog(JobDialog):
    def __init__(self, context: Context) -> None:
        super().__init__(context, "Sweep the Strength")
        self._samples: list[Sample] = []
        self._shown = 0
        self.buttons = [self._button(strength) for strength in STRENGTHS]
        strip = row(*self.buttons)
        strip.setSpacing(2)
        self.plot = SweepPlot()
        self.plot.hide()
        self.setLayout(column(strip, self.plot, self.message, margin=8))
        self._begin()
        self.message.setText("The middle of the view, at full size. Click the one that you like.")

    def follow(self) -> None:
        display, samples = self.context.canvas.look.display, list(self._samples)
        if len(samples) == self._shown:
            return
        for button, sample in list(zip(self.buttons, samples, strict=False))[self._shown :]:
            picture = QPixmap.fromImage(image_of(display.bytes(sample.pixels)))
            button.setIcon(QIcon(picture.scaled(_SIZE, Qt.AspectRatioMode.KeepAspectRatio)))
            score = "" if sample.psnr is None else f" · {sample.psnr:.2f} dB"
            weight = f"\nλ = {sample.weight:.3g}" if sample.weight and not sample.last_stage else ""
            button.setText(button.text() + score + weight)
        self._shown = len(samples)
        if samples[0].psnr is not None:
            self.plot.draw(samples)
            self.plot.show()

    def _button(self, strength: float) -> QToolButton:
        made = having(QToolButton(), text=f"{strength:g}" + " (auto)" * (strength == 1), autoRaise=True, iconSize=_SIZE)
        made.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        made.setFixedSize(_SIZE + QSize(10, 20 + 2 * self.fontMetrics().lineSpacing()))
        described(made, f"Strength {strength:g}", "Use this strength.")
        made.clicked.connect(partial(self._take, strength))
        return made

    def _begin(self) -> None:
        session, samples = self.session, self._samples
        assert session.document and session.step
        pipeline, state, step, index = session.pipeline, session.document.state, session.step, session.index
        box, loaded = self._middle(), session.document.reference

        def work() -> None:
            clean = loaded or pipeline.clean(state.applied)
            reference = clean.pixels[index] if clean else None
            for sample in sweep(pipeline.slices(state.applied), step, index, box, reference):
                samples.append(sample)

        self.start(Job("Sweeping…", work))

    def _middle(self) -> Box:
        size, centre = self.session.mask.shape, self.context.canvas.camera.centre
        height, width = min(_SIZE.height(), size[0]), min(_SIZE.width(), size[1])
        top = min(max(round(centre.y()) - height // 2, 0), size[0] - height)
        left = min(max(round(centre.x()) - width // 2, 0), size[1] - width)
        return Box(top, left, top + height, left + width)

    def _take(self, strength: float, checked: bool = False) -> None:
        assert self.session.step
        self.session.tune(self.session.step.task.replace(strength=strength))
        self.accept()
