"""The status bar: the pixel under the cursor, what happened to the picture, and work in progress."""

import math

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QProgressBar, QSizePolicy, QStatusBar

from tvstudio.document.sections import scale_of, side_axis
from tvstudio.document.selection import Point
from tvstudio.document.wording import nearness, outcome_words, verdict
from tvstudio.engine.geometry.box import Box
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.session import Session
from tvstudio.gui.widgets import button, having, label
from tvstudio.gui.worker import Job
from tvstudio.jit.compiled import compiling

_COMPILING = "Preparing the solvers for this computer. This happens only once…"


class StatusBar(QStatusBar):
    def __init__(self, session: Session, canvas: Canvas) -> None:
        super().__init__()
        self._session, self._canvas = session, canvas
        self.readout, self.verdict = label(wrap=False), label(wrap=False)
        self.verdict.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.verdict.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.verdict.setAccessibleName("Status")
        self.readout.setContentsMargins(6, 0, 0, 0)
        self.bar = having(QProgressBar(), textVisible=False, accessibleName="Progress")
        self.bar.setFixedSize(120, 12)
        self.cancel = button("Cancel", "Stop the work in progress.", session.cancel)
        self.setMinimumHeight(self.cancel.sizeHint().height() + 6)  # So the canvas does not jump when it shows.
        self.addWidget(self.readout)
        self.addPermanentWidget(self.verdict, 1)
        self.addPermanentWidget(self.bar)
        self.addPermanentWidget(self.cancel)
        session.ticked.connect(self._show_work)
        session.edited.connect(self._show_work)
        canvas.hovered.connect(self._show_pixel)
        self._show_work()

    def _show_pixel(self, point: Point | None) -> None:
        view = self._session.view
        if view is None:
            return
        height, width = view.before.shape[:2]
        x, y = map(math.floor, point or (-1, -1))
        if 0 <= x < width and 0 <= y < height:
            values, after = [view.before[y, x]], view.after.picture
            values += [after.crop(Box(y, x, y + 1, x + 1))] if after.base.shape == view.before.shape else []
            text = f"x {x}  y {y}{self._microns(x, y)}  value " + " → ".join(map(_written, values))
        else:
            dtype = view.before.dtype
            text = f"{width} × {height}, {1 if dtype.kind == 'b' else 8 * dtype.itemsize}-bit"
        self.readout.setText(f"{100 * self._canvas.zoom:.0f} %    {text}")

    def _microns(self, x: int, y: int) -> str:
        session, view = self._session, self._session.view
        assert view
        scale, axis = scale_of(view.picture, session.step), side_axis(view.picture)
        if not (scale.width and scale.height):
            return ""
        deep = axis is not None and view.picture.axes[axis] != "T" and scale.depth
        lengths = [x * scale.width, y * scale.height, *([session.index[axis or 0] * deep] if deep else [])]
        return f"  ({', '.join(f'{each:.4g}' for each in lengths)} µm)"

    def _show_work(self) -> None:
        session = self._session
        job = next((job for job in session.jobs if job.title), None)
        live = session.live if session.request and not session.paused else None
        shown = job or (live if live and 0 < (live.share or 0) < 1 else None)
        self.bar.setVisible(shown is not None)
        self.cancel.setVisible(shown is not None)
        if shown:
            self.bar.setMaximum(0 if shown.share is None else 1000)
            self.bar.setValue(round(1000 * (shown.share or 0)))
        self.verdict.setText(self._words(job))

    def _words(self, job: Job | None) -> str:
        session, request = self._session, self._session.request
        if compiling() or job or not request:
            return _COMPILING if compiling() else job.title if job else ""
        if session.live is None:
            return "Not restored" if session.error else _ending(session)
        doing = "Paused" if session.paused else "Restoring…" if request.summary is not None else "Measuring…"
        curve = request.curve
        if not (records := curve.records[-1:]):
            return doing if session.step or session.paused else "Applying…"
        return " · ".join(
            filter(None, [doing, nearness(records[0].gap, curve.scope), f"{records[0].iterations} iterations"])
        )


def _ending(session: Session) -> str:
    """What happened to the picture, and then how the solve ended."""
    outcome, step = session.outcome, session.step
    if not (outcome and step):
        return ""
    is_unchanged = step.task.is_off or not outcome.account.changed or not session.amount.fraction
    done = outcome_words(step.task, is_unchanged)
    return f"{done} · {verdict(outcome.report.under(session.amount))}" if outcome.report else done


def _written(value: np.ndarray) -> str:
    return ", ".join(f"{each:.6g}" if isinstance(each, float) else str(int(each)) for each in np.ravel(value).tolist())
