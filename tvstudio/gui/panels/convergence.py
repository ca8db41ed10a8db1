"""The live plot of the duality gap, and the scores against a reference."""

import time

from tvstudio.engine.running.report import Curve
from tvstudio.gui.panels.gap_plot import GapPlot
from tvstudio.gui.session import Session

_REDRAW_SECONDS = 0.1


class ConvergencePlot(GapPlot):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._drawn_at = session, 0.0
        self._drawn: object = None
        self._scene: object = None
        self.against.activated.connect(self._draw)
        session.ticked.connect(self._tick)

    def _tick(self) -> None:
        request = self._session.request
        if request and (request.scores or self._session.live is None):
            self.scores.setText(request.scores)
        if self._session.live is None or time.perf_counter() - self._drawn_at > _REDRAW_SECONDS:
            self._draw()

    def _draw(self) -> None:
        request, against = self._session.request, self.against.currentData()
        curve = request.curve if request else Curve()
        records = list(curve.records)
        scene = request and request.scene
        state, waiting = (
            (records[-1:], curve.scope, against),
            len(records) < 2 and self._session.live and scene == self._scene,
        )
        if state == self._drawn or waiting:
            return
        self._drawn, self._scene, self._drawn_at = state, scene, time.perf_counter()
        self.draw(records, curve.scope)
