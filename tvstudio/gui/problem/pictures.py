"""A problem's starting picture and its present iterate, side by side."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QWidget

from tvstudio.gui.theme import Role, colour
from tvstudio.gui.widgets import column, holding, label, row, slider
from tvstudio.model.axes import planes_of
from tvstudio.model.problem import Problem

_CLIPPED_PERCENT = 0.1  # At each end of the grey scale, so that an outlier does not darken the rest.
_MOST_SAMPLED = 250_000
_LONGEST_RATIO = 20  # A picture that is narrower than this, such as a signal, is stretched to fill the view.


class Pictures(QWidget):
    """Both have the iterate's grey scale, and zoom together. Sliders pick a volume's plane, and a channel."""

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        channels, *space = problem.shape
        self._axes, self._is_colour = problem.axes, channels == 3 and "C" not in (problem.axes or "")
        before = problem.picture(problem.first_guess(np.float64)) if problem.operator else problem.image
        self._planes = [planes_of(before, problem.axes)] * 2
        self.view = pg.GraphicsLayoutWidget()
        self.view.setAccessibleName("Pictures")
        self.view.setBackground(colour(Role.AlternateBase))
        self.items = [pg.ImageItem(axisOrder="row-major", autoDownsample=True) for _ in self._planes]
        titles = "Least squares, without the prior" if problem.operator else "Observed", "Result"
        boxes = []
        for index, (title, item) in enumerate(zip(titles, self.items, strict=True)):
            self.view.addLabel(title, 0, index, color=colour(Role.Text)).setMinimumWidth(1)
            is_narrow = max(space[-2:]) > _LONGEST_RATIO * min(space[-2:])
            boxes.append(self.view.addViewBox(1, index, lockAspect=not is_narrow, invertY=True, enableMenu=False))
            boxes[-1].addItem(item)
            self.view.ci.layout.setColumnPreferredWidth(index, 100)
        boxes[1].setXLink(boxes[0])
        boxes[1].setYLink(boxes[0])
        self.plane = slider("Plane", "The plane of the volume that is shown.", 0, space[0] - 1 if space[2:] else 0)
        self.channel = slider("Channel", "The channel that is shown.", 0, 0 if self._is_colour else channels - 1)
        self.plane.setValue(self.plane.maximum() // 2)
        rows = [holding(row(label(each.accessibleName(), wrap=False), each)) for each in (self.plane, self.channel)]
        self.setLayout(column(self.view, *rows, grow=self.view))
        for each, holder in zip((self.plane, self.channel), rows, strict=True):
            holder.setVisible(each.maximum() > 0)
            each.valueChanged.connect(self._draw)
        self._draw()
        boxes[0].setRange(xRange=(0, space[-1]), yRange=(0, space[-2]), padding=0.01)

    def show_iterate(self, picture: np.ndarray) -> None:
        self._planes[1] = planes_of(picture, self._axes)
        self._draw()

    def _draw(self) -> None:
        chosen = [each if self._is_colour else each[self.channel.value()][None] for each in self._planes]
        sample = chosen[1].flat[:: 1 + chosen[1].size // _MOST_SAMPLED].astype(np.float64)
        finite = sample[np.isfinite(sample)]
        low, high = np.percentile(finite, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT]) if finite.size else (0, 1)
        if high <= low:
            low, high = finite.min(), finite.max()
        for item, planes in zip(self.items, chosen, strict=True):
            shown = np.moveaxis(planes[:, self.plane.value()] if planes.ndim == 4 else planes, 0, 2)
            scaled = np.nan_to_num(np.clip((shown - np.float64(low)) * (255 / (high - low or 1)), 0, 255))
            item.setImage(scaled.astype(np.uint8)[..., slice(None) if self._is_colour else 0], levels=(0, 255))
