"""Opening and saving documents, without ever dropping unsaved work unasked."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QMimeData
from PySide6.QtGui import QGuiApplication, QImage
from PySide6.QtWidgets import QFileDialog, QMessageBox

from tvstudio.document import project
from tvstudio.document.document import Document, State
from tvstudio.document.folder import KeptSteps, first_picture_in, is_plain_folder
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.step import Step
from tvstudio.files import read
from tvstudio.gui.clipboard import picture_of
from tvstudio.gui.commands.base import PICTURES, Context
from tvstudio.gui.dialogs.scenes import SceneDialog
from tvstudio.gui.panels.welcome import SAMPLES
from tvstudio.gui.theme import resource
from tvstudio.gui.worker import Job

_RECENT = 10
Answer = QMessageBox.StandardButton


class DocumentCommands:
    def __init__(self, context: Context) -> None:
        self._context, self._session = context, context.session
        self.kept = KeptSteps(Path(context.settings.fileName()).with_name("steps"))
        self.on_folder: Callable[[], object] = lambda: None  #: Called once a folder's first picture is open.

    @property
    def recent(self) -> list[Path]:
        names = self._context.settings.value("recent", [], list)
        return [Path(name) for name in names] if isinstance(names, list) else []

    def browse(self) -> None:
        if path := self._context.ask_open("Open", f"Pictures and projects ({PICTURES} *{project.SUFFIX})"):
            self.open(path)

    def browse_folder(self) -> None:
        if folder := self._ask_for_folder("Open a Folder of Pictures or an OME-Zarr"):
            self.open_file_or_folder(folder)

    def browse_frames(self) -> None:
        if folder := self._ask_for_folder("Open a Folder of Numbered Frames as a Stack"):
            self.open(folder)

    def open_file_or_folder(self, path: Path) -> None:
        """A folder opens as its first picture, with the others beside it."""
        if not is_plain_folder(path):
            self.open(path)
            return
        title = f"Opening {path.name}…"
        self._session.transfer(Job(title, lambda: first_picture_in(path), lambda one: self.open(one, self.on_folder)))

    def open(self, path: Path, then: Callable[[], object] = lambda: None) -> None:
        """A folder opens as one stack."""
        title = f"Opening {path.name}…"

        def opened() -> None:
            self._remember(path)
            then()

        def choose(names: list[str]) -> None:
            scene = SceneDialog(self._context.window, path.name, names).ask() if names else None
            if scene or not names:
                self.load(title, lambda: self.kept.restored(project.open_document(path, scene)), opened)

        self._session.transfer(Job(title, lambda: project.choices(path), choose))

    def open_sample(self, name: str) -> None:
        path, state = resource("samples", name), State((Step(tasks()[SAMPLES[name][1]]()),))
        self.load("Opening the sample…", lambda: Document(read(path), name, path, state))

    def paste(self) -> None:
        if not self.take(QGuiApplication.clipboard().mimeData()):
            self._context.banner.error("The clipboard holds no picture. Copy a picture, or its file, first.")

    def take(self, data: QMimeData | None) -> bool:
        """Open what was dropped or pasted, if it is a file or a picture."""
        if files := [url.toLocalFile() for url in data.urls() if url.isLocalFile()] if data else []:
            self.open_file_or_folder(Path(files[0]))
        elif data and data.hasImage() and not (image := QImage(data.imageData())).isNull():
            picture = picture_of(image)
            self.load("Pasting…", lambda: Document(picture, "Pasted picture"))
        else:
            return False
        return True

    def load(self, title: str, make: Callable[[], Document], then: Callable[[], object] = lambda: None) -> None:
        """The open document is given up only once the new one has been read."""

        def show(document: Document) -> None:
            self._context.banner.hide()
            self._session.open(document)
            if document.notes:
                self._context.banner.note(" ".join(document.notes))
            then()

        self._session.transfer(Job(title, make, lambda document: self.once_safe(lambda: show(document))))

    def save(self, rename: bool = False, then: Callable[[], object] = lambda: None) -> None:
        document = self._session.document
        if document is None:
            return
        path = None if rename else document.project
        name = Path(document.name).stem + project.SUFFIX
        if not (path := path or self._context.ask_save("Save Project", name, {project.SUFFIX: "TV Studio project"})):
            return
        snapshot = project.Snapshot.of(document)

        def saved(_: None) -> None:
            document.project, document.saved = path, snapshot.state.steps
            self._remember(path)
            self._session.saved.emit()
            then()

        self._session.transfer(Job(f"Saving {path.name}…", lambda: project.save(path, snapshot), saved, writes=True))

    def once_safe(self, go_on: Callable[[], object]) -> None:
        """Call `go_on` when unsaved work has been saved or given up; not at all if the user cancels."""
        document = self._session.document
        answer = self._ask_to_save(document.name) if document and document.modified else Answer.Discard
        if answer == Answer.Save:
            self.save(then=lambda: self.once_safe(go_on))  # The user may have gone on working meanwhile.
        elif answer == Answer.Discard:
            go_on()

    def _ask_for_folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self._context.window, title, str(self._context.folder))
        return Path(name) if name else None

    def _ask_to_save(self, name: str) -> QMessageBox.StandardButton:
        question = f"Save your steps and masks for {name} as a project?"
        return self._context.ask(question, {Answer.Save: "", Answer.Discard: ""})

    def _remember(self, path: Path) -> None:
        paths = [path.absolute(), *(each for each in self.recent if each != path.absolute())]
        self._context.settings.setValue("recent", [str(each) for each in paths[:_RECENT]])
        self._context.settings.setValue("folder", str(path.absolute().parent))
