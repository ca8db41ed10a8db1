"""The window on one `Problem`. Solves and races run on its worker, and it reads what they leave on a timer."""

import gc
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np
from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QMainWindow, QSplitter, QTabWidget, QWidget

from tvstudio.document.wording import verdict
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.running.report import Posed, Report, Scope
from tvstudio.gui import theme
from tvstudio.gui.commands.base import name_to_save
from tvstudio.gui.dialogs.race_panel import RacePanel
from tvstudio.gui.panels.gap_plot import GapPlot
from tvstudio.gui.problem.parameter import ParameterEditor
from tvstudio.gui.problem.pictures import Pictures
from tvstudio.gui.widgets import button, column, combo, holding, label, row
from tvstudio.gui.worker import Job, Worker, collect_garbage
from tvstudio.lab.metrics import psnr
from tvstudio.lab.race import MILESTONES
from tvstudio.lab.tuning import parameter_of
from tvstudio.model.problem import Problem
from tvstudio.solvers.driver import solve
from tvstudio.solvers.registry import contestants
from tvstudio.solvers.result import Progress, Record, Result

_TICK_MILLISECONDS = 50
_SCOPE = Scope("solve")


@dataclass(eq=False)
class _Feed:
    """What the solves leave for the window. Each list only grows, so it can be read meanwhile."""

    latest: Progress | None = None  #: Of any solve. The next one starts from it.
    records: list[Record] = field(default_factory=list)


class ProblemWindow(QMainWindow):
    closed = Signal()
    _open: ClassVar[set["ProblemWindow"]] = set()  # Keeps each alive when the caller drops it.
    _collector_was_on: ClassVar[bool] = False

    def __init__(self, problem: Problem, solver: str, tol: float, reference: np.ndarray | None) -> None:
        super().__init__()
        self.problem, self._tol, self._reference = problem, tol, reference
        self.result: Result | None = None
        self._feed, self._worker = _Feed(), Worker()
        self._shown: Progress | None = None
        self._solving: Job | None = None
        self._racing: Job | None = None
        self.race = RacePanel(self._ask_save)
        self.race.toggled.connect(self._start_or_stop_race)
        self.tabs = QTabWidget()
        self.tabs.addTab(self._solve_tab(solver), "Solve")
        self.tabs.addTab(self.race, "Lab")
        self.tabs.currentChanged.connect(self._offer_race)
        self.setCentralWidget(self.tabs)
        self.setWindowTitle("TV Studio")
        self.setWindowIcon(theme.icon("app"))
        self.resize(1120, 780)
        self._timer = QTimer(self, interval=_TICK_MILLISECONDS)
        self._timer.timeout.connect(self._tick)
        self._timer.start()
        self._open.add(self)
        self._worker.start()
        self._solve()

    @property
    def busy(self) -> bool:
        return bool(self._solving or self._racing)

    def closeEvent(self, event: QCloseEvent) -> None:
        self._timer.stop()
        self._worker.stop()
        self._tick()
        self._solving = self._racing = None
        self._open.discard(self)
        self._mind_the_collector()
        self.closed.emit()
        super().closeEvent(event)

    def _solve_tab(self, solver: str) -> QWidget:
        self.pictures, self.plot, self.formula, self.status = Pictures(self.problem), GapPlot(), label(), label()
        self.formula.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.plot.against.activated.connect(lambda: self.plot.draw(list(self._feed.records), _SCOPE))
        names = {name: name for name in contestants(self.problem)}
        self.solver = combo("Solver", "Changing it solves again from a cold start.", names)
        self.solver.setCurrentText(solver)
        self.solver.setMinimumContentsLength(max(map(len, names)))
        self.solver.activated.connect(lambda: self._solve(cold=True))
        self.restart = button("Restart", "Solve again from a cold start.", lambda: self._solve(cold=True))
        self.stop = button("Stop", "Stop the solve, and keep its picture.", self._stop)
        self.parameter, parameter = None, parameter_of(self.problem)
        if parameter:
            self.parameter = ParameterEditor(parameter)
            self.parameter.changed.connect(lambda value: self._pose(parameter.problem_at(value)))
            self.parameter.refused.connect(self.status.setText)
        controls = row(self.parameter, self.solver, self.restart, self.stop, grow=self.parameter)
        splitter = QSplitter(Qt.Orientation.Vertical)
        splitter.addWidget(self.pictures)
        splitter.addWidget(self.plot)
        splitter.setSizes([500, 170])
        return holding(column(self.formula, controls, splitter, self.status, grow=splitter, margin=10))

    def _pose(self, problem: Problem) -> None:
        self.problem = problem
        self._solve()

    def _solve(self, cold: bool = False) -> None:
        problem, solver, tol, feed = self.problem, self.solver.currentData(), self._tol, self._feed
        records: list[Record] = []

        def checked(progress: Progress) -> None:
            records.append(progress.record())
            feed.records, feed.latest = records, progress

        def work() -> Result:
            records.clear()  # A race interrupts the solve, which then starts again.
            return solve(problem, solver, tol, start=None if cold else feed.latest, callback=checked)

        self.result, self._solving = None, Job("Solving…", work, can_yield=lambda: len(records) > 1)
        self.formula.setText(problem.formula)
        self.status.setText("Solving…")
        self.stop.setEnabled(True)
        self._mind_the_collector()
        self._worker.set_live(self._solving)

    def _stop(self) -> None:
        self._worker.cancel_live()

    def _offer_race(self) -> None:
        if not self._racing:
            self.race.offer(Posed(self.problem, np.asarray, Box.of(self.problem.shape[-2:]), 1, _SCOPE, None))
            self.race.follow(False)

    def _start_or_stop_race(self) -> None:
        if self._racing:
            self._racing.cancelled = True
            return
        self._offer_race()
        problem, laps, seconds = self.problem, self.race.begin(), self.race.seconds.value()
        self._racing = Job("Racing…", lambda: [lap.run(problem, MILESTONES[-1], seconds, self._psnr) for lap in laps])
        self.race.message.clear()
        self._mind_the_collector()
        self._worker.submit(self._racing)

    def _psnr(self, progress: Progress) -> float:
        return math.nan if self._reference is None else psnr(progress.image, self._reference)

    def _ask_save(self, title: str, name: str, kinds: dict[str, str]) -> Path | None:
        chosen = name_to_save(self, Path.cwd(), title, name, kinds)
        return Path(chosen) if chosen else None

    def _tick(self) -> None:
        ended = self._solving if self._solving and self._solving.ended else None  # First, so that no frame is missed.
        if (latest := self._feed.latest) is not self._shown and latest:
            self._shown = latest
            self.pictures.show_iterate(latest.image)
            self.plot.draw(list(self._feed.records), _SCOPE)
            self.plot.scores.setText("" if self._reference is None else f"PSNR {self._psnr(latest):.2f} dB")
        if ended:
            self._solving, self.result = None, ended.value
            self.status.setText(ended.error or (_ending(ended.value) if ended.value else "Stopped."))
            self.stop.setEnabled(False)
        if race := self._racing:
            self._racing = None if race.ended else race
            self.race.message.setText(race.error or "")
            self.race.follow(self._racing is not None)
        self._mind_the_collector()

    @classmethod
    def _mind_the_collector(cls) -> None:
        """While any worker runs, collect cycles on this thread only: on a worker that could destroy Qt objects."""
        if any(window.busy for window in cls._open):
            cls._collector_was_on |= gc.isenabled()
            gc.disable()
            if cls._collector_was_on:
                collect_garbage(is_busy=True)
        elif cls._collector_was_on:
            cls._collector_was_on = False
            gc.enable()


def _ending(result: Result) -> str:
    figures = result.stop, result.gap, result.violation, result.iterations, result.seconds, result.energy_ratio
    return verdict(Report(result.solver, *figures, scope=_SCOPE))
