"""File ▸ Batch: a recipe over files and folders."""

from pathlib import Path

from PySide6.QtCore import QEvent, QObject
from PySide6.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QFormLayout,
    QLineEdit,
    QListWidget,
    QMessageBox,
    QPlainTextEdit,
    QProgressBar,
    QSpinBox,
)

from tvstudio.batch.plan import Plan, plan
from tvstudio.batch.run import run, summary
from tvstudio.batch.work import Entry
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.commands.base import PICTURES, Context
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.widgets import button, column, combo, described, having, row
from tvstudio.gui.worker import Job
from tvstudio.jit.compiled import thread_count

_FORMATS = {"": "Same as each file", ".png": "PNG", ".tif": "TIFF", ".jpg": "JPEG", ".webp": "WebP"}
_FORMATS |= {".ome.tif": "OME-TIFF", ".ome.zarr": "OME-Zarr", ".fits": "FITS"}


class BatchDialog(JobDialog):
    def __init__(self, context: Context) -> None:
        super().__init__(context, "Batch")
        document = self.session.document
        self._own = document.state.recipe if document else Recipe()
        self._entries: list[Entry] = []
        self._plan: Plan | None = None
        self._searched: list[Path] = []
        self._logged = 0  # How many of the entries the log shows.
        steps = " → ".join(step.task.name.title() for step in self._own.steps if step.enabled)
        self.recipe = QLineEdit(placeholderText=f"The window's steps: {steps}" if steps else "Choose a recipe file")
        self.inputs, self.output, self.log = (
            QListWidget(),
            QLineEdit(),
            QPlainTextEdit(readOnly=True, tabChangesFocus=True),
        )
        self.format = combo("Format", "The format of the results.", _FORMATS)
        self.processes = QSpinBox(minimum=1, maximum=max(64, thread_count()), value=thread_count())
        self.overwrite = QCheckBox("Overwrite other files of the same name")
        self.bar = having(QProgressBar(), accessibleName="Batch progress", value=0)
        described(self.recipe, "Recipe", "A recipe file. Leave it empty to use the steps in the window.")
        described(self.inputs, "Pictures", "Folders are searched, with their subfolders.")
        described(self.output, "Output folder", "Results that are already there and up to date are skipped.")
        described(self.processes, "At a time", "How many files are worked on at once.")
        described(self.overwrite, "Overwrite", "Otherwise a batch replaces only its own, untouched results.")
        described(self.log, "Log", "How each file ended, and what its result could not carry.")
        self.go = button("Start", "Start the batch, or stop it.", self._start_or_stop)
        self.leave = button("Close", "Close this window. It asks first if a batch is running.", self.reject)
        buttons = row(self.message, self.go, self.leave, grow=self.message)
        self.setLayout(column(self._fields(), self.log, self.bar, buttons, grow=self.log, margin=12))
        self.inputs.setMaximumHeight(6 * self.fontMetrics().height() + 20)  # The log needs the room more.
        self.resize(660, 560)
        context.window.installEventFilter(self)

    def follow(self) -> None:
        self.go.setText("Cancel" if self.job else "Start")
        if not (planned := self._plan):
            return
        for entry in self._entries[self._logged :]:
            if not self._logged and planned.notes:
                self.log.appendPlainText(" ".join(planned.notes))
            self.log.appendPlainText(f"{self._short_name(entry.source)}{entry.which}: {entry.status}. {entry.message}")
            self._logged += 1
        entries = self._entries[: self._logged]
        noted = sum(entry.status == "done" and bool(entry.message) for entry in entries)
        self.bar.setValue(100 * len(entries) // planned.size)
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
        box = QMessageBox(QMessageBox.Icon.Question, "TV Studio", "Stop the batch?", parent=self)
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

    def _fields(self) -> QFormLayout:
        choices = column(
            button("Add Files…", "Add pictures.", self._add_files),
            button("Add Folder…", "Add every picture in a folder.", self._add_folder),
            button(
                "Remove", "Take the selected line off the list.", lambda: self.inputs.takeItem(self.inputs.currentRow())
            ),
            None,
        )
        form = QFormLayout()
        form.addRow("Recipe", row(self.recipe, button("Choose…", "Choose a recipe file.", self._choose_recipe)))
        form.addRow("Pictures", row(self.inputs, choices))
        form.addRow(
            "Output folder", row(self.output, button("Browse…", "Choose the output folder.", self._choose_output))
        )
        form.addRow("", self.overwrite)
        form.addRow("Format", self.format)
        form.addRow("At a time", self.processes)
        return form

    def _choose_recipe(self) -> None:
        if path := self.context.ask_open("Recipe", "Recipes (*.json)"):
            self.recipe.setText(str(path))

    def _add_files(self) -> None:
        self.inputs.addItems(
            QFileDialog.getOpenFileNames(self, "Pictures", str(self.context.folder), f"Pictures ({PICTURES})")[0]
        )

    def _add_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Folder of Pictures", str(self.context.folder)):
            self.inputs.addItem(folder)
            self.output.setText(self.output.text() or str(Path(folder, "restored")))

    def _choose_output(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, "Output Folder", str(self.context.folder)):
            self.output.setText(folder)

    def _start_or_stop(self) -> None:
        if self.job:
            self.stop()
            return
        inputs = [Path(self.inputs.item(place).text()) for place in range(self.inputs.count())]
        file, own, output = self.recipe.text().strip(), self._own, self.output.text().strip()
        needs = {"a recipe": file or own.steps, "some pictures": inputs, "an output folder": output}
        if absent := [what for what, given in needs.items() if not given]:
            self.message.setText(f"Choose {' and '.join(absent)} first.")
            return
        suffix, processes, folder = self.format.currentData(), self.processes.value(), Path(output).expanduser()
        overwrite = self.overwrite.isChecked()
        self._entries, self._plan, self._logged, self._searched = [], None, 0, [path.resolve() for path in inputs]
        self.log.clear()
        self.bar.setValue(0)

        def work() -> None:
            recipe = Recipe.load(file) if file else own
            self._plan = plan(inputs, folder, suffix)
            for entry in run(recipe, self._plan, processes, overwrite=overwrite):
                self._entries.append(entry)

        self.start(Job("Running the batch…", work, writes=True))
