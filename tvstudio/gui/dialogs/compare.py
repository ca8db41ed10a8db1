"""Lab ▸ Compare Solvers: a race on the current step's problem."""

import time

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QHeaderView,
    QLayout,
    QListWidget,
    QListWidgetItem,
    QSpinBox,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from tvstudio.engine.protocol.task import Task
from tvstudio.engine.running.report import Posed
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.race_plot import AGAINST, MEASURES, RacePlot
from tvstudio.gui.panels.form import Form
from tvstudio.gui.widgets import button, column, combo, described, having, holding, label, row
from tvstudio.gui.worker import Job
from tvstudio.lab import race
from tvstudio.lab.race_csv import save_csv
from tvstudio.solvers.registry import contestants, solvers

_TICKED_AT_FIRST = 3
_REDRAW_SECONDS = 0.25  # Drawing takes the solvers' time, so it is done seldom.
_PROBLEM_FIELDS = ("model", "variation")


class CompareDialog(JobDialog):
    def __init__(self, context: Context) -> None:
        super().__init__(context, "Compare Solvers")
        assert self.session.step and self.session.document
        self._state, self._step = self.session.document.state, race.plain(self.session.step)
        self._posed: Posed | None = None
        self._raced: Posed | None = None  # That of `laps`. The form may have posed another since.
        self._drawn_at = 0.0
        self.laps: list[race.Lap] = []
        self.plot, self.formula = RacePlot(), label(quiet=True)
        self.table = having(QTableWidget(0, len(race.HEADER)), tabKeyNavigation=False)
        self._set_up_table()
        right = column(self.formula, self._plot_controls(), self.plot, self.table, self.message, grow=self.plot)
        layout = row(self._choices(), right)
        layout.setContentsMargins(10, 10, 10, 10)
        self.setLayout(layout)
        self.resize(1120, 640)
        self._pose(self._step.task)

    def follow(self) -> None:
        self.go.setText("Stop" if self.job and self._posed else "Race")
        self.go.setEnabled(self._posed is not None)
        self.export.setEnabled(any(lap.records for lap in self.laps))
        if not self.job or time.perf_counter() - self._drawn_at > _REDRAW_SECONDS:
            self._draw()

    def _choices(self) -> QWidget:
        self.form, self.list, self._about = Form(type(self._step.task), advanced=True), QListWidget(), label(quiet=True)
        self.form.changed.connect(self._pose)
        described(self.list, "Solvers", "Tick those to race. They run one after another.")
        self.list.currentTextChanged.connect(self._describe)
        self._about.setMinimumHeight(4 * self.fontMetrics().lineSpacing())
        self.seconds = QSpinBox(minimum=1, maximum=3600, value=10, suffix=" s")
        described(self.seconds, "Time for each", "A solver stops at a gap of 1e-6, or after this long.")
        self.go = button("Race", "Start the race, or stop it.", self._start_or_stop)
        self.export = button("Export…", "Save the curves as CSV, or the plot as PNG or SVG.", self._export)
        close = button("Close", "Close this window.", self.reject)
        time_row = row(label("Time for each", wrap=False), self.seconds)
        side = holding(
            column(self.form, self.list, self._about, time_row, row(self.go, self.export, close), grow=self.list)
        )
        side.setFixedWidth(280)
        return side

    def _plot_controls(self) -> QLayout:
        self.measure = combo("Measure", "PSNR needs a reference: degrade a clean picture, or load one.", MEASURES)
        self.measure.setMinimumContentsLength(24)
        self.against, self.log_x = (
            combo("Against", "What runs along the plot.", AGAINST),
            having(QCheckBox("Logarithmic"), checked=True),
        )
        described(self.log_x, "Logarithmic", "Spread the horizontal axis by factors.")
        for signal in (self.measure.activated, self.against.activated, self.log_x.toggled):
            signal.connect(self._draw)
        return row(self.measure, label("against", wrap=False), self.against, self.log_x, None)

    def _set_up_table(self) -> None:
        described(self.table, "Results", "Times include a check of the gap after every iteration, but not compiling.")
        self.table.setHorizontalHeaderLabels([name.replace(" to ", "\nto ") for name in race.HEADER])
        self.table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.table.verticalHeader().hide()
        self.table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 6)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.setFixedHeight(190)

    def _pose(self, task: Task) -> None:
        self._step, self._posed = race.plain(Step(task, self._step.mask)), None
        self.form.show_settings(self._step.task)
        for name, editor in self.form.editors.items():
            editor.setVisible(name in _PROBLEM_FIELDS and editor.spec.shown(self._step.task))
        pipeline, state, step = self.session.pipeline, self._state, self._step
        index, focus = self.session.index, self.context.canvas.focus
        self.start(
            Job(
                "Posing the problem…",
                lambda: race.pose(pipeline.slices(state.applied), step, index, focus),
                self._offer,
            )
        )

    def _offer(self, posed: Posed) -> None:
        self._posed, able = posed, contestants(posed.problem)
        height, width = posed.box.shape
        self.formula.setText(f"{posed.formula}; {width} × {height} pixels")
        self.list.clear()
        for place, name in enumerate([*able, *(name for name in solvers() if name not in able)]):
            item = QListWidgetItem(name, self.list)
            item.setCheckState(
                Qt.CheckState.Checked if place < min(_TICKED_AT_FIRST, len(able)) else Qt.CheckState.Unchecked
            )
            if reason := solvers()[name].refusal(posed.problem):
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            item.setToolTip(f"It {reason}." if reason else solvers()[name].summary)
        self.list.setCurrentRow(0)

    def _describe(self, name: str) -> None:
        entry = solvers().get(name)
        self._about.setText(f"{entry.summary}. {entry.source}." if entry else "")

    def _start_or_stop(self) -> None:
        if self.job:
            self.stop()
            return
        assert self._posed and self.session.document
        items = (self.list.item(place) for place in range(self.list.count()))
        self.laps = laps = [race.Lap(item.text()) for item in items if item.checkState() == Qt.CheckState.Checked]
        self._raced = self._posed
        self.plot.begin(laps)
        posed, seconds, loaded = self._posed, self.seconds.value(), self.session.document.reference
        pipeline, steps, index = self.session.pipeline, self._state.applied, self.session.index

        def work() -> None:
            clean = loaded or pipeline.clean(steps)
            race.race(posed, laps, seconds=seconds, reference=clean.pixels[index] if clean else None)

        self.start(Job("Racing…", work))

    def _draw(self) -> None:
        self._drawn_at = time.perf_counter()
        self.plot.draw(self.laps, self.measure.currentData(), self.against.currentData(), self.log_x.isChecked())
        self.table.setRowCount(len(self.laps))
        for place, lap in enumerate(self.laps):
            for cell, text in enumerate(lap.row()):
                self.table.setItem(place, cell, QTableWidgetItem(text))

    def _export(self) -> None:
        assert self._raced
        kinds = {".png": "Plot as PNG", ".svg": "Plot as SVG", ".csv": "Curves as CSV"}
        if path := self.context.ask_save("Export Race", "race.png", kinds, self):
            try:
                if path.suffix.lower() not in kinds:
                    raise InputError(f"Cannot write {path.name}. End its name in .png, .svg or .csv.")
                save_csv(path, self._raced, self.laps) if path.suffix.lower() == ".csv" else self.plot.save(path)
                self.message.setText(f"Saved {path.name}.")
            except InputError as error:
                self.message.setText(str(error))
