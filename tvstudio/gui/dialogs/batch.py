"""File ▸ Batch: one recipe over files and folders."""

from pathlib import Path

from PySide6.QtWidgets import QFileDialog, QLineEdit, QListWidget

from tvstudio.batch.plan import Plan, plan
from tvstudio.document.transfer import explained, for_others, has_paint
from tvstudio.document.wording import caption_of
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.commands.base import PICTURES, Context
from tvstudio.gui.dialogs.many import ManyDialog, Order, open_folder
from tvstudio.gui.dialogs.transfer import paint_box
from tvstudio.gui.widgets import button, column, described, label, row

_AS_SAVED = "A recipe file is applied as it was saved, with its blur and with what was painted."


class BatchDialog(ManyDialog):
    def __init__(self, context: Context) -> None:
        super().__init__(context, "Batch", "batch", "Start")
        document = self.session.document
        self._own = document.state.recipe if document else Recipe()
        self.recipe, self.inputs, self.about, self.paint = QLineEdit(), QListWidget(), label(), paint_box()
        described(self.recipe, "Recipe", "A recipe file. Leave it empty to use the steps in the window.")
        described(self.inputs, "Pictures", "Folders are searched, with their subfolders.")
        self.inputs.setMaximumHeight(6 * self.fontMetrics().height() + 20)  # The log needs the room more.
        self.again = button("Last Used", "Go back to the folders of the last batch.", self._use_last)
        self.again.setEnabled(bool(self.last_inputs))
        self._add_rows()
        self.lay_out()
        self.recipe.textChanged.connect(self._explain)
        self.paint.toggled.connect(self._explain)
        self._explain()
        if folder := open_folder(context):
            self.inputs.addItem(str(folder))
            self.suggest_output([folder], folder / "restored")
        else:
            self._use_last()

    def lacking(self) -> list[str]:
        needs = {"a recipe": self.recipe.text().strip() or self._steps.steps, "some pictures": self.inputs.count()}
        return [what for what, given in needs.items() if not given]

    def order(self) -> Order:
        inputs = [Path(self.inputs.item(place).text()) for place in range(self.inputs.count())]
        file, own = self.recipe.text().strip(), self._steps

        def prepare(folder: Path, suffix: str) -> tuple[Plan, Recipe]:
            recipe = Recipe.load(file) if file else own
            return plan(inputs, folder, suffix), recipe

        return Order(inputs, prepare)

    @property
    def _steps(self) -> Recipe:
        """The window's, as they go to other pictures."""
        return for_others(self._own, self.paint.isChecked())

    def _explain(self) -> None:
        steps = " → ".join(caption_of(step.task.name) for step in self._steps.steps if step.enabled)
        self.recipe.setPlaceholderText(f"The window's steps: {steps}" if steps else "Choose a recipe file")
        from_file = bool(self.recipe.text().strip())
        self.about.setText(_AS_SAVED if from_file else " ".join(explained(self._own, self.paint.isChecked())))
        self.form.setRowVisible(self.about, bool(self.about.text()))
        self.form.setRowVisible(self.paint, not from_file and has_paint(self._own))

    def _add_rows(self) -> None:
        inputs = self.inputs
        choices = column(
            button("Add Files…", "Add pictures.", self._add_files),
            button("Add Folder…", "Add every picture in a folder.", self._add_folder),
            button("Remove", "Take the selected line, or the first, off the list.", self._remove),
            self.again,
            None,
        )
        self.form.addRow("Recipe", row(self.recipe, button("Choose…", "Choose a recipe file.", self._choose_recipe)))
        self.form.addRow("", self.about)
        self.form.addRow("", self.paint)
        self.form.addRow("Pictures", row(inputs, choices))

    def _use_last(self) -> None:
        self.inputs.clear()
        self.inputs.addItems(list(map(str, self.last_inputs)))
        self.output.setText(self.last("output"))

    def _remove(self) -> None:
        self.inputs.takeItem(max(self.inputs.currentRow(), 0))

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
