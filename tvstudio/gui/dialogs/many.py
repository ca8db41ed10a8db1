"""What Batch and Export All share: where and how the results are written, the progress, and the log."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QSpinBox,
)

from tvstudio.batch.plan import BatchItem, Plan
from tvstudio.batch.run import run, summary
from tvstudio.batch.work import Entry
from tvstudio.document.export import ExportOptions
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.files.writing import DEFAULT_QUALITY
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.long_side import LongSide
from tvstudio.gui.theme import resource
from tvstudio.gui.widgets import button, column, combo, described, having, row
from tvstudio.gui.worker import Job
from tvstudio.jit.compiled import thread_count

_FORMATS = {"": "Same as each file", ".png": "PNG", ".tif": "TIFF", ".jpg": "JPEG", ".webp": "WebP"}
_FORMATS |= {".ome.tif": "OME-TIFF", ".ome.zarr": "OME-Zarr", ".fits": "FITS"}


class Order(NamedTuple):
    """What a dialog has to run."""

    inputs: list[Path]  #: The files and folders that the pictures come from.
    #: From the output folder and the suffix to the plan and its steps. It runs on the worker's thread.
    prepare: Callable[[Path, str], tuple[Plan, Recipe | Callable[[BatchItem], Recipe]]]


class ManyDialog(JobDialog):
    """A subclass puts its own rows into `form`, and then calls `lay_out`."""

    def __init__(self, context: Context, title: str, noun: str, verb: str) -> None:
        """`noun` names the work in sentences and in the settings, and `verb` is on the button that starts it."""
        super().__init__(context, title)
        self._noun, self._verb = noun, verb
        self._entries: list[Entry] = []
        self._plan: Plan | None = None
        self._searched: list[Path] = []
        self._logged = 0  # How many of the entries the log shows.
        self.form, self.output = QFormLayout(), QLineEdit()
        self.log = QPlainTextEdit(readOnly=True, tabChangesFocus=True)
        self.format = combo("Format", "The format of the results.", _FORMATS)
        self.format.setCurrentIndex(max(0, self.format.findData(self.last("format"))))
        self.quality = QSpinBox(minimum=1, maximum=100, value=last_quality(context))
        self.long_side = LongSide(context.settings)
        self.no_location = QCheckBox("Leave out the location")
        self.no_location.setChecked(context.settings.value("export/no location", False, bool) is True)
        self.processes = QSpinBox(minimum=1, maximum=max(64, thread_count()), value=thread_count())
        self.overwrite = QCheckBox("Overwrite other files of the same name")
        self.bar = having(QProgressBar(), accessibleName=f"{title} progress", value=0)
        described(self.output, "Output folder", "Results that are already there and up to date are skipped.")
        described(self.quality, "Quality", "From 1 to 100. WebP is lossless at 100.")
        described(self.no_location, "Location", "Remove the GPS position and the names of places.")
        described(self.processes, "At a time", "How many files are worked on at once.")
        described(self.overwrite, "Overwrite", "Otherwise only earlier, untouched results are replaced.")
        described(self.log, "Log", "How each file ended, and what its result could not carry.")
        self.go = button(verb, f"Start the {noun}, or stop it.", self._start_or_stop)
        self.leave = button("Close", f"Close this window. It asks first if the {noun} is running.", self.reject)
        context.window.installEventFilter(self)

    def lay_out(self) -> None:
        form = self.form
        browse = button("Browse…", "Choose the output folder.", self._choose_output)
        form.addRow("Output folder", row(self.output, browse))
        for title, field in (
            ("", self.overwrite), ("Format", self.format), ("Quality", self.quality), ("Size", self.long_side),
            ("", self.no_location), ("At a time", self.processes),
        ):  # fmt: skip
            form.addRow(title, field)
        buttons = row(self.message, self.go, self.leave, grow=self.message)
        self.setLayout(column(form, self.log, self.bar, buttons, grow=self.log, margin=12))
        self.format.currentIndexChanged.connect(self._follow_format)
        self._follow_format()
        self.resize(660, 600)

    def order(self) -> Order:
        raise NotImplementedError

    def lacking(self) -> list[str]:
        """What the user has yet to choose, besides the output folder."""
        return []

    def last(self, name: str) -> str:
        """The "output" folder or the "format" of the last run."""
        return str(self.context.settings.value(f"{self._noun} of many/{name}", ""))

    @property
    def last_inputs(self) -> list[Path]:
        names = self.context.settings.value(f"{self._noun} of many/inputs", [], list)
        return [Path(name) for name in names] if isinstance(names, list) else []

    def suggest_output(self, inputs: Sequence[Path], usual: Path) -> None:
        """The last one, if it was for the same inputs."""
        self.output.setText((self.last("output") if list(inputs) == self.last_inputs else "") or str(usual))

    def follow(self) -> None:
        self.go.setText("Cancel" if self.job else self._verb)
        if not (planned := self._plan):
            return
        for entry in self._entries[self._logged :]:
            if not self._logged and planned.notes:
                self.log.appendPlainText(" ".join(planned.notes))
            self.log.appendPlainText(f"{self._short_name(entry.source)}{entry.which}: {entry.status}. {entry.message}")
            self._logged += 1
        entries = self._entries[: self._logged]
        noted = sum(entry.status == "done" and bool(entry.message) for entry in entries)
        self.bar.setValue(100 * len(entries) // max(planned.size, 1))
        counts = summary(entries, len(entries) if self.job else planned.size)
        self.message.setText(counts + f"; {noted} with notes in the log" * bool(noted))

    def reject(self) -> None:
        """The Close button, Escape and the title bar's button all come here."""
        if self._may_stop():
            super().reject()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        """Closing the main window asks too."""
        if event.type() == QEvent.Type.Close and watched is self.parent():
            if not self._may_stop():
                event.ignore()
                return True
            super().reject()
        return False

    def _may_stop(self) -> bool:
        if not self.job or self.job.cancelled:
            return True
        box = QMessageBox(QMessageBox.Icon.Question, "TV Studio", f"Stop the {self._noun}?", parent=self)
        box.setInformativeText("Finished files are kept. Starting it again does the rest.")
        box.addButton(QMessageBox.StandardButton.Yes).setText("Stop")
        box.addButton(QMessageBox.StandardButton.No).setText("Keep Running")
        box.setDefaultButton(QMessageBox.StandardButton.No)
        answer = box.exec()
        box.deleteLater()
        return answer == QMessageBox.StandardButton.Yes

    def _short_name(self, source: Path) -> Path:
        """Its path below the folder that it was found in."""
        folder = next((each for each in self._searched if each in source.parents), source.parent)
        return source.relative_to(folder)

    def _follow_format(self) -> None:
        self.form.setRowVisible(self.quality, self.format.currentData() in (".jpg", ".webp"))

    def _choose_output(self) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self, "Output Folder", self.last("output") or str(self.context.folder)
        ):
            self.output.setText(folder)

    def _start_or_stop(self) -> None:
        if self.job:
            self.stop()
            return
        output = self.output.text().strip()
        if absent := self.lacking() + ["an output folder"] * (not output):
            self.message.setText(f"Choose {' and '.join(absent)} first.")
            return
        order, suffix, folder = self.order(), self.format.currentData(), Path(output).expanduser()
        processes, overwrite = self.processes.value(), self.overwrite.isChecked()
        options = ExportOptions(
            self.quality.value() if self.form.isRowVisible(self.quality) else DEFAULT_QUALITY,
            location=not self.no_location.isChecked(), long_side=self.long_side.value,
        )  # fmt: skip
        for name, value in (("inputs", list(map(str, order.inputs))), ("output", output), ("format", suffix)):
            self.context.settings.setValue(f"{self._noun} of many/{name}", value)
        self.context.settings.setValue("export/quality", self.quality.value())
        self.context.settings.setValue("export/no location", self.no_location.isChecked())
        self._entries, self._plan, self._logged = [], None, 0
        self._searched = [path.resolve() for path in order.inputs]
        self.log.clear()
        self.bar.setValue(0)

        def work() -> None:
            self._plan, recipe = order.prepare(folder, suffix)
            for entry in run(recipe, self._plan, processes, overwrite=overwrite, export=options):
                self._entries.append(entry)

        self.start(Job(f"Running the {self._noun}…", work, writes=True))


def last_quality(context: Context) -> int:
    text = str(context.settings.value("export/quality", ""))
    return int(text) if text.isdecimal() else DEFAULT_QUALITY


def open_folder(context: Context) -> Path | None:
    """That of the open picture, unless it is a sample, whose folder is the program's."""
    origin = context.session.document.origin if context.session.document else None
    return origin.parent if origin and origin != resource("samples", origin.name) else None
