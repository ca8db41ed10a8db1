"""Going through a folder of pictures. Each keeps its steps, so moving on asks nothing and loses nothing."""

from collections.abc import Callable
from pathlib import Path

from tvstudio.document.folder import is_in_a_folder, is_plain_folder, pictures_beside
from tvstudio.document.transfer import explained, for_others, has_paint
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.commands.base import Context
from tvstudio.gui.commands.documents import DocumentCommands
from tvstudio.gui.dialogs.batch import BatchDialog
from tvstudio.gui.dialogs.export_all import ExportAllDialog
from tvstudio.gui.dialogs.transfer import ask_to_copy
from tvstudio.gui.panels.strip import Strip
from tvstudio.gui.worker import Job


class FolderCommands:
    def __init__(self, context: Context, documents: DocumentCommands, strip: Strip) -> None:
        self._context, self._session, self._documents, self._strip = context, context.session, documents, strip
        self._kept = documents.kept
        self._asked: Path | None = None  # The last picture asked for, so that Next gets past one that does not open.
        context.session.opened.connect(self._list)
        strip.chosen.connect(self.go_to)
        documents.on_folder = self._show_strip

    @property
    def current(self) -> Path | None:
        return self._session.document.origin if self._session.document else None

    @property
    def has_others(self) -> bool:
        return len(self._strip.paths) > 1

    @property
    def has_kept_steps(self) -> bool:
        return bool(self.current and self._kept.has(self.current))

    @property
    def can_export_all(self) -> bool:
        """Not for what was pasted, nor for a stack of frames."""
        return bool(self.current and not is_plain_folder(self.current))

    def export_all(self) -> None:
        """The open picture keeps its steps like the others, or a later export would put older ones in their place."""
        if not self._context.steps_are_ready():
            return
        self._keep_steps(lambda: None)
        selected = sorted(self._strip.selected, key=self._strip.paths.index) if self._strip.isVisible() else []
        ExportAllDialog(self._context, self._kept, self._strip.paths, selected).show()

    def batch(self) -> None:
        if self._context.steps_are_ready():
            BatchDialog(self._context).show()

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
        if self._context.steps_are_ready():
            self._keep_steps(lambda: self._documents.open(path))
        else:
            self._list()  # The strip goes back to the open picture.

    def copy_steps(self, to_all: bool) -> None:
        assert self._session.document
        if not self._context.steps_are_ready():
            return
        recipe, banner = Recipe(self._session.document.state.steps), self._context.banner
        paths = [path for path in (self._strip.paths if to_all else self._strip.selected) if path != self.current]
        if not paths:
            banner.note("Select the other pictures in the strip first, with Ctrl-click or Shift-click.")
            return
        if (with_paint := self._ask_to_copy(recipe, paths)) is None:
            return
        if not (copied := for_others(recipe, with_paint)).steps and recipe.steps:
            banner.note("Nothing was copied, since these steps only fill what you painted.")
            return

        def work() -> None:
            for path in paths:
                self._kept.put(path, copied)

        def done(_: None) -> None:
            self._strip.mark(self._kept.has)
            banner.note(f"Copied the steps to {_pictures(len(paths))}.", brief=True)

        self._session.transfer(Job("Copying the steps…", work, done, writes=True))

    def forget_steps(self) -> None:
        """They stay on screen, as unsaved work."""
        if (document := self._session.document) and document.origin:
            self._kept.forget(document.origin)
            document.saved = document.saved if document.project else None
            self._strip.mark(self._kept.has)
            self._session.saved.emit()

    def _keep_steps(self, then: Callable[[], object]) -> None:
        """Those of the open picture, if it was edited."""
        document = self._session.document
        assert document
        origin, steps = document.origin, document.state.steps

        def kept(_: None) -> None:
            document.saved = steps
            self._strip.mark(self._kept.has)
            self._session.saved.emit()
            then()

        is_edited = document.modified or document.undo_label == "Apply"  # That accepts the steps as they came.
        if origin and is_edited and is_in_a_folder(document):
            job = Job("Keeping the steps…", lambda: self._kept.put(origin, Recipe(steps)), kept, writes=True)
            self._session.transfer(job)
        else:
            then()

    def _ask_to_copy(self, recipe: Recipe, paths: list[Path]) -> bool | None:
        """Whether the paint goes too; None to cancel. It asks only if there is something to say."""
        question, taken = f"Copy the steps to {_pictures(len(paths))}?", sum(map(self._kept.has, paths))
        if not (taken or explained(recipe) or has_paint(recipe)):
            return False
        loss = f" That replaces the steps that are kept for {_pictures(taken)}." * bool(taken)
        return ask_to_copy(self._context.window, question + loss, "Replace" if taken else "Copy", recipe)

    def _show_strip(self) -> None:
        self._strip.show()
        self._session.saved.emit()  # The menus follow this.

    def _list(self) -> None:
        current, self._asked = self.current, None
        self._strip.show_folder(pictures_beside(current) if current else [], current)
        self._strip.mark(self._kept.has)


def _pictures(count: int) -> str:
    return f"{count} picture{'s' * (count != 1)}"
