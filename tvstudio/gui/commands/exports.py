"""Getting things out: the picture, the recipe, and code that repeats it. And recipes and masks back in."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PySide6.QtGui import QGuiApplication
from PySide6.QtWidgets import QMessageBox

from tvstudio.document import snippets
from tvstudio.document.composite import Composite, all_channels
from tvstudio.document.display import Display, channel_values
from tvstudio.document.export import ExportOptions, Levels, export
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patchwork
from tvstudio.engine.sources.series import channel_of
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import InputError
from tvstudio.files import read_mask, write_mask
from tvstudio.files.depth import rescale
from tvstudio.gui.commands.base import Context
from tvstudio.gui.widgets import image_of
from tvstudio.gui.worker import Job


class ExportCommands:
    """Each works on the steps up to the selected one: what the canvas shows."""

    def __init__(self, context: Context) -> None:
        self._context, self._session, self._banner = context, context.session, context.banner

    def export(self) -> None:
        document = self._session.document
        assert document
        if not (self._context.steps_are_ready() and self._settle_the_steps()):
            return
        from tvstudio.gui.dialogs.export import ExportDialog  # not at start-up, since it loads the codecs

        name = snippets.restored_name(Path(document.name), document.picture, lossless=False).name
        ExportDialog(self._context, self._folder / name, self._levels(), self._export_job).show()

    def export_to(self, path: Path) -> None:
        self._session.export(self._export_job(path, ExportOptions()))

    def _levels(self) -> tuple[Levels, ...]:
        """The display's. The channels of a stack that are not on screen have those that they would be shown with."""
        assert self._session.document
        picture, index, display = self._session.document.picture, self._session.index, self._context.canvas.look.display
        if isinstance(display, Composite):
            return tuple((tint.levels.black, tint.levels.white) for tint in display.tints)
        axis = picture.stack_axes.find("C")
        places = (
            [index] if axis < 0 else [(*index[:axis], k, *index[axis + 1 :]) for k in range(picture.stack_shape[axis])]
        )
        shown = (
            display if at == index else Display.automatic(channel_values(picture, channel_of(picture, at)))
            for at in places
        )
        return tuple((each.black, each.white) for each in shown)

    def _export_job(self, path: Path, options: ExportOptions) -> Job:
        document, pipeline, recipe = self._session.document, self._session.pipeline.branch(), self._recipe
        assert document
        partial = document.state.left_out > 0

        def work() -> list[str]:
            return export(path, document.picture, recipe, options, lambda: pipeline.results(recipe.steps)).notes

        def done(notes: list[str]) -> None:
            notes += ["The steps after the selected one were left out."] * partial
            self._banner.summary(f"Exported {path.name}.", notes)

        return Job(f"Exporting {path.name}…", work, done, writes=True)

    def copy(self) -> None:
        """As 8 bits, through the display's levels and the picture's profile."""
        pipeline, steps, index = self._session.pipeline.branch(), self._recipe.steps, self._session.index
        display, content = self._context.canvas.look.display, self._context.canvas.content
        lazy = bool(self._session.document and self._session.document.picture.lazy)

        def work() -> np.ndarray:
            if lazy and content:  # Restoring all of it for one slice would take far too long.
                return display.bytes(content.after.picture.array())
            picture = pipeline.result(steps).picture
            if isinstance(display, Composite):
                stack = Patchwork(picture.pixels, rows=len(index))
                pixels = display.bytes(all_channels(stack, picture.axes, (*index, *Box.of(picture.size).slices)))
            else:
                pixels = np.atleast_3d(display.bytes(picture.pixels[index]))
            if picture.alpha is None:
                return pixels
            colour = np.broadcast_to(pixels, (*picture.size, 3))
            return np.dstack([colour, rescale(picture.alpha[index], np.dtype(np.uint8))])

        def done(pixels: np.ndarray) -> None:
            QGuiApplication.clipboard().setImage(image_of(pixels))
            self._banner.note("Copied what the canvas shows." if lazy else "Copied the result.", brief=True)

        self._session.export(Job("Copying…", work, done))

    def copy_command(self) -> None:
        self._copy_code(snippets.command, "the command")

    def copy_python(self) -> None:
        self._copy_code(snippets.python, "the Python program")

    def export_recipe(self) -> None:
        if not self._settle_the_steps():
            return
        recipe = self._recipe
        if path := self._context.ask_save("Export Recipe", "recipe.json", {".json": "Recipe"}):
            self._write(path, lambda: recipe.save(path))

    def load_recipe(self) -> None:
        def use(recipe: Recipe) -> None:
            had_work = self._session.document and self._session.document.modified
            self._session.edit(lambda document: document.use(recipe))
            if had_work:
                self._banner.note("The recipe has taken the place of your steps. Undo brings them back.")

        if path := self._context.ask_open("Load Recipe", "Recipes (*.json)"):
            self._session.transfer(Job(f"Opening {path.name}…", lambda: Recipe.load(path), use))

    def save_mask(self) -> None:
        mask = self._context.canvas.look.mask or self._session.mask  # With the dust that was found.
        if path := self._context.ask_save("Save Mask", "mask.png", {".png": "PNG", ".tif": "TIFF"}):
            self._write(path, lambda: write_mask(path, mask.array()))

    def load_mask(self) -> None:
        def use(mask: Mask) -> None:
            self._session.edit(lambda document: document.paint(mask, "Load Mask"))

        size = self._session.mask.shape
        if path := self._context.ask_open("Load Mask"):
            self._session.transfer(Job(f"Opening {path.name}…", lambda: Mask.of(read_mask(path, size)), use))

    @property
    def _folder(self) -> Path:
        """That of the last export, while it exists."""
        last = str(self._context.settings.value("export/folder", ""))
        return Path(last) if os.path.isdir(last) else self._context.folder  # noqa: PTH112 (Path.is_dir may raise)

    @property
    def _recipe(self) -> Recipe:
        assert self._session.document
        return self._session.document.state.recipe

    def _settle_the_steps(self) -> bool:
        """Ask whether steps after the selected one are to be left out. False if the user cancels."""
        assert self._session.document
        state, Answer = self._session.document.state, QMessageBox.StandardButton
        if not state.left_out:
            return True
        later = "A later step" if state.left_out == 1 else f"{state.left_out} later steps"
        answer = self._context.ask(
            f"{later} would be left out, since {'an earlier one' if state.step else 'the original'} is selected.",
            {Answer.Yes: "Export All Steps", Answer.No: "Export What Is Shown"},
        )
        if answer == Answer.Yes:
            self._session.edit(lambda document: document.select(len(state.steps) - 1))
        return answer != Answer.Cancel

    def _write(self, path: Path, work: Callable[[], None]) -> None:
        def done(_: None) -> None:
            self._banner.note(f"Saved {path.name}.", brief=True)

        self._session.transfer(Job(f"Saving {path.name}…", work, done, writes=True))

    def _copy_code(self, make: Callable[[Recipe, Path, Path, int | None], str], what: str) -> None:
        document = self._session.document
        assert document
        source = document.origin or Path(document.name).absolute()
        try:
            code = make(self._recipe, source, snippets.restored_name(source, document.picture), document.scene)
        except InputError as error:
            self._banner.error(str(error))
            return
        QGuiApplication.clipboard().setText(code)
        caveat = "" if document.origin else " The picture's own file is not known, so check the name in it."
        self._banner.note(f"Copied {what}.{caveat}", brief=not caveat)
