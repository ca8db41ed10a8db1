"""Going through a folder of pictures. Each keeps its steps, so moving on asks nothing and loses nothing."""

from pathlib import Path

from PySide6.QtWidgets import QMessageBox

from tvstudio.document.folder import is_in_a_folder, pictures_beside
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.commands.base import Context
from tvstudio.gui.commands.documents import DocumentCommands
from tvstudio.gui.panels.strip import Strip
from tvstudio.gui.worker import Job


class FolderCommands:
    def __init__(self, context: Context, documents: DocumentCommands, strip: Strip) -> None:
        self._context, self._session, self._documents, self._strip = context, context.session, documents, strip
        self._kept = documents.kept
        self._asked: Path | None = None  # The last picture asked for, so that Next gets past one that does not open.
        context.session.opened.connect(self._list)
        strip.chosen.connect(self.go_to)

    @property
    def current(self) -> Path | None:
        return self._session.document.origin if self._session.document else None

    @property
    def has_others(self) -> bool:
        return len(self._strip.paths) > 1

    @property
    def has_kept_steps(self) -> bool:
        return bool(self.current and self._kept.has(self.current))

    def go(self, by: int) -> None:
        paths, start = self._strip.paths, self._asked or self.current
        if start in paths and 0 <= (place := paths.index(start) + by) < len(paths):
            self.go_to(paths[place])
        else:
            self._context.banner.note(f"This is the {'last' if by > 0 else 'first'} picture in the folder.", brief=True)

    def go_to(self, path: Path) -> None:
        document, self._asked = self._session.document, path
        if document is None or (path == self.current and not self._session.jobs):
            return
        origin, steps = document.origin, document.state.steps

        def kept(_: None) -> None:
            document.saved = steps
            self._session.saved.emit()
            self._documents.open(path)

        if origin and document.modified and is_in_a_folder(document):
            job = Job("Keeping the steps…", lambda: self._kept.put(origin, Recipe(steps)), kept, writes=True)
            self._session.transfer(job)
        else:
            self._documents.open(path)

    def copy_steps(self, to_all: bool) -> None:
        assert self._session.document
        recipe, banner = Recipe(self._session.document.state.steps), self._context.banner
        paths = [path for path in (self._strip.paths if to_all else self._strip.selected) if path != self.current]
        if not paths:
            banner.note("Select the other pictures in the strip first, with Ctrl-click or Shift-click.")
            return
        if (taken := sum(map(self._kept.has, paths))) and not self._may_replace(taken):
            return

        def work() -> None:
            for path in paths:
                self._kept.put(path, recipe)

        def done(_: None) -> None:
            self._strip.mark(self._kept.has)
            painted = any(step.is_painted for step in recipe.steps)
            caveat = " What is painted was copied too, and fits only pictures of this size." * painted
            banner.note(f"Copied the steps to {_pictures(len(paths))}.{caveat}", brief=not caveat)

        self._session.transfer(Job("Copying the steps…", work, done, writes=True))

    def forget_steps(self) -> None:
        """They stay on screen, as unsaved work."""
        if (document := self._session.document) and document.origin:
            self._kept.forget(document.origin)
            document.saved = document.saved if document.project else None
            self._strip.mark(self._kept.has)
            self._session.saved.emit()

    def _may_replace(self, count: int) -> bool:
        words = f"Replace the steps that are kept for {_pictures(count)}?"
        return self._context.ask(words, {QMessageBox.StandardButton.Yes: "Replace"}) == QMessageBox.StandardButton.Yes

    def _list(self) -> None:
        current, self._asked = self.current, None
        self._strip.show_folder(pictures_beside(current) if current else [], current)
        self._strip.mark(self._kept.has)


def _pictures(count: int) -> str:
    return f"{count} picture{'s' * (count != 1)}"
