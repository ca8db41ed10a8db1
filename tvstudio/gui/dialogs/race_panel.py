"""The Lab's race on one problem: choosing the solvers, their curves and their table. Its owner runs the race."""

import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt, Signal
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

from tvstudio.engine.running.report import Posed
from tvstudio.errors import InputError
from tvstudio.gui.dialogs.race_plot import AGAINST, MEASURES, RacePlot
from tvstudio.gui.widgets import button, column, combo, described, having, holding, label, row
from tvstudio.lab import race
from tvstudio.lab.race_csv import save_csv
from tvstudio.solvers.registry import contestants, solvers

AskSave = Callable[[str, str, dict[str, str]], Path | None]  #: From a title, a file's name and the kinds by suffix.

_TICKED_AT_FIRST = 3
_REDRAW_SECONDS = 0.25  # Drawing takes the solvers' time, so it is done seldom.


class RacePanel(QWidget):
    """The owner may put a `form` above the solvers, and a button `close` beside the others."""

    toggled = Signal()  #: The user wants the race started, or stopped.

    def __init__(self, ask_save: AskSave, form: QWidget | None = None, close: QWidget | None = None) -> None:
        super().__init__()
        self._ask_save, self._drawn_at = ask_save, 0.0
        self.posed: Posed | None = None
        self._raced: Posed | None = None  # The problem of `laps`. Another may have been offered since.
        self.laps: list[race.Lap] = []
        self.plot, self.formula, self.message = RacePlot(), label(quiet=True), label()
        self.table = having(QTableWidget(0, len(race.HEADER)), tabKeyNavigation=False)
        self._set_up_table()
        right = column(self.formula, self._plot_controls(), self.plot, self.table, self.message, grow=self.plot)
        layout = row(self._choices(form, close), right)
        layout.setContentsMargins(10, 10, 10, 10)
        self.setLayout(layout)

    def offer(self, posed: Posed) -> None:
        """List the solvers, with those that take this problem first."""
        ticked, able = self._ticked(), contestants(posed.problem)
        is_same_list = [self.list.item(k).text() for k in range(self.list.count())][: len(able)] == able
        ticked = [name for name in ticked if name in able] if is_same_list else able[:_TICKED_AT_FIRST]
        self.posed, (height, width) = posed, posed.box.shape
        self.formula.setText(f"{posed.formula}; {width} × {height} pixels")
        self.list.clear()
        for name in [*able, *(name for name in solvers() if name not in able)]:
            item = QListWidgetItem(name, self.list)
            item.setCheckState(Qt.CheckState.Checked if name in ticked else Qt.CheckState.Unchecked)
            if reason := solvers()[name].refusal(posed.problem):
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            item.setToolTip(f"It {reason}." if reason else solvers()[name].summary)
        self.list.setCurrentRow(0)

    def begin(self) -> list[race.Lap]:
        """New laps for the ticked solvers, which the owner then fills in."""
        self.laps, self._raced = [race.Lap(name) for name in self._ticked()], self.posed
        self.plot.begin(self.laps)
        return self.laps

    def follow(self, is_busy: bool) -> None:
        """Show how far the race is."""
        self.go.setText("Stop" if is_busy and self.posed else "Race")
        self.go.setEnabled(self.posed is not None)
        self.export.setEnabled(any(lap.records for lap in self.laps))
        if not is_busy or time.perf_counter() - self._drawn_at > _REDRAW_SECONDS:
            self._draw()

    def _ticked(self) -> list[str]:
        items = (self.list.item(index) for index in range(self.list.count()))
        return [item.text() for item in items if item.checkState() == Qt.CheckState.Checked]

    def _choices(self, form: QWidget | None, close: QWidget | None) -> QWidget:
        self.list, self._about = QListWidget(), label(quiet=True)
        described(self.list, "Solvers", "Tick those to race. They run one after another.")
        self.list.currentTextChanged.connect(self._describe)
        self._about.setMinimumHeight(4 * self.fontMetrics().lineSpacing())
        self.seconds = QSpinBox(minimum=1, maximum=3600, value=10, suffix=" s")
        described(self.seconds, "Time for each", "A solver stops at a gap of 1e-6, or after this long.")
        self.go = button("Race", "Start the race, or stop it.", self.toggled.emit)
        self.export = button("Export…", "Save the curves as CSV, or the plot as PNG or SVG.", self._export)
        time_row = row(label("Time for each", wrap=False), self.seconds)
        buttons = row(self.go, self.export, *filter(None, [close]))
        side = holding(column(*filter(None, [form]), self.list, self._about, time_row, buttons, grow=self.list))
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

    def _describe(self, name: str) -> None:
        entry = solvers().get(name)
        self._about.setText(" ".join(f"{each}." for each in (entry.summary, entry.source) if each) if entry else "")

    def _draw(self) -> None:
        self._drawn_at = time.perf_counter()
        self.plot.draw(self.laps, self.measure.currentData(), self.against.currentData(), self.log_x.isChecked())
        self.table.setRowCount(len(self.laps))
        for index, lap in enumerate(self.laps):
            for cell, text in enumerate(lap.row()):
                self.table.setItem(index, cell, QTableWidgetItem(text))

    def _export(self) -> None:
        assert self._raced
        kinds = {".png": "Plot as PNG", ".svg": "Plot as SVG", ".csv": "Curves as CSV"}
        if path := self._ask_save("Export Race", "race.png", kinds):
            try:
                if path.suffix.lower() not in kinds:
                    raise InputError(f"Cannot write {path.name}. End its name in .png, .svg or .csv.")
                save_csv(path, self._raced, self.laps) if path.suffix.lower() == ".csv" else self.plot.save(path)
                self.message.setText(f"Saved {path.name}.")
            except InputError as error:
                self.message.setText(str(error))
