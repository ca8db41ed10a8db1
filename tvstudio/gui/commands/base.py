"""What every group of commands is given, and the file dialogs that they share."""

from dataclasses import dataclass
from pathlib import Path

from PySide6.QtCore import QSettings, Qt
from PySide6.QtWidgets import QFileDialog, QMessageBox, QWidget

from tvstudio.files import READ_SUFFIXES
from tvstudio.files.sources import replaced_by
from tvstudio.gui.canvas.view import Canvas
from tvstudio.gui.panels.banner import Banner
from tvstudio.gui.session import Session

PICTURES = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in READ_SUFFIXES) + " *.gz zarr.json"


@dataclass
class Context:
    window: QWidget
    session: Session
    canvas: Canvas
    banner: Banner
    settings: QSettings

    @property
    def folder(self) -> Path:
        """Where the user last opened or saved something."""
        return Path(str(self.settings.value("folder", str(Path.cwd()))))

    def steps_are_ready(self) -> bool:
        """They are not while a job is about to change them, and the banner then says so."""
        if job := next((job for job in self.session.jobs if job.edits and not job.cancelled), None):
            self.banner.note(f"{job.title} Try again when that has finished, or cancel it.", brief=True)
        return job is None

    def ask(self, question: str, answers: dict[QMessageBox.StandardButton, str]) -> QMessageBox.StandardButton:
        """`answers` are the buttons beside Cancel, each with its words or none. The first is the default."""
        box = QMessageBox(QMessageBox.Icon.Question, "TV Studio", "", QMessageBox.StandardButton.Cancel, self.window)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(question)
        for answer, words in answers.items():
            made = box.addButton(answer)
            made.setText(words or made.text())
        box.setDefaultButton(next(iter(answers)))
        answer = QMessageBox.StandardButton(box.exec())
        box.deleteLater()
        return answer

    def ask_open(self, title: str, kinds: str = f"Pictures ({PICTURES})") -> Path | None:
        name, _ = QFileDialog.getOpenFileName(
            self.window,
            title,
            str(self.folder),
            f"{kinds};;All files (*)",
            options=QFileDialog.Option.HideNameFilterDetails,
        )
        return self._chosen(name)

    def ask_save(self, title: str, name: str, kinds: dict[str, str], parent: QWidget | None = None) -> Path | None:
        """A file of the open picture is refused."""
        chosen, document = name_to_save(parent or self.window, self.folder, title, name, kinds), self.session.document
        if document and replaced_by(chosen, document.sources):
            self.banner.error(f"{Path(chosen).name} is the original, so nothing was saved. Choose another name.")
            return None
        return self._chosen(chosen)

    def _chosen(self, name: str) -> Path | None:
        if name:
            self.settings.setValue("folder", str(Path(name).parent))
        return Path(name) if name else None


def name_to_save(parent: QWidget, folder: Path, title: str, name: str, kinds: dict[str, str]) -> str:
    """Ask for a file's name, which is empty if the user cancels.

    `kinds` maps suffixes to labels. The chosen kind's suffix is added before any overwrite is confirmed.
    """
    filters = {f"{words} (*{suffix})": suffix for suffix, words in kinds.items()}
    dialog = QFileDialog(parent, title, str(folder), ";;".join(filters))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.selectNameFilter(next((key for key in filters if name.lower().endswith(filters[key])), next(iter(filters))))
    dialog.setDefaultSuffix(filters[dialog.selectedNameFilter()])
    dialog.filterSelected.connect(lambda key: dialog.setDefaultSuffix(filters[key]))
    dialog.selectFile(name)
    chosen = dialog.selectedFiles()[0] if dialog.exec() else ""
    dialog.deleteLater()
    return chosen
