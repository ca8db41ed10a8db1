"""Keeping a copy of unsaved work, and offering it back after a crash.

Each window holds a lock beside its copy. A copy whose lock is free was left by a window that died.
"""

import uuid
from pathlib import Path

from PySide6.QtCore import QLockFile, QTimer

from tvstudio.document import project
from tvstudio.document.document import Document
from tvstudio.gui.commands.base import Context
from tvstudio.gui.commands.documents import DocumentCommands
from tvstudio.gui.worker import Job

QUIET_MS = 2000  #: The copy is written this long after a change.


class Recovery:
    def __init__(self, context: Context, documents: DocumentCommands, folder: Path) -> None:
        self._context, self._session, self._documents = context, context.session, documents
        self._path = folder / f"{uuid.uuid4().hex}{project.SUFFIX}"
        self._lock = _lock_of(self._path)
        self._kept: project.Snapshot | None = None
        self._timer = QTimer(context.window, singleShot=True, interval=QUIET_MS)
        self._timer.timeout.connect(self._keep)
        context.session.edited.connect(self._timer.start)
        context.session.saved.connect(self._timer.start)

    def offer(self) -> None:
        """Offer the newest copy. One that is not taken stays until the user discards it."""
        orphans = [path for path in self._path.parent.glob(f"*{project.SUFFIX}") if _lock_of(path).tryLock(0)]
        if orphans:
            path = max(orphans, key=lambda each: each.stat().st_mtime)
            name = self._context.settings.value(f"recovery/{path.stem}/name", "a picture")
            words = f"TV Studio closed unexpectedly with unsaved work on {name}."
            self._context.banner.ask(words, "Recover It", lambda: self._recover(path), lambda: self._drop(path))

    def close(self) -> None:
        """Call once the workers have stopped."""
        self._timer.stop()
        if self._lock.isLocked():
            self._drop(self._path)
            self._lock.unlock()

    def _drop(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        self._context.settings.remove(f"recovery/{path.stem}")

    def _note(self, document: Document) -> None:
        """A project does not hold the paths that it came from, so the settings do."""
        for key in ("name", "project", "origin"):
            self._context.settings.setValue(f"recovery/{self._path.stem}/{key}", str(getattr(document, key) or ""))
        self._context.settings.sync()

    def _recover(self, path: Path) -> None:
        names = (self._context.settings.value(f"recovery/{path.stem}/{key}") for key in ("project", "origin"))
        paths = [Path(str(name)) if name else None for name in names]

        def load() -> Document:
            document = project.load(path)
            document.project, document.origin = paths
            document.saved = None
            return document

        def adopt() -> None:
            if self._claim() and self._session.document and path.exists():
                path.replace(self._path)
                self._note(self._session.document)
                self._drop(path)

        self._documents.load("Recovering…", load, adopt)

    def _claim(self) -> bool:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError:  # With nowhere to write, the window still works; it just cannot recover.
            return False
        return self._lock.isLocked() or self._lock.tryLock(0)

    def _keep(self) -> None:
        document, path = self._session.document, self._path
        snapshot = project.Snapshot.of(document) if document and document.modified else None
        if document and snapshot != self._kept and self._claim():
            self._kept = snapshot
            self._note(document)
            self._session.transfer(
                Job("", lambda: project.save(path, snapshot, False) if snapshot else path.unlink(True))
            )


def _lock_of(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Only a dead owner frees it, however old it is.
    return lock
