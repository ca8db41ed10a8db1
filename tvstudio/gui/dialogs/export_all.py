"""File ▸ Export All: pictures of the open folder, each with its own steps."""

from collections.abc import Callable
from pathlib import Path

from tvstudio.batch.plan import BatchItem, Plan, plan
from tvstudio.document.folder import KeptSteps
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.many import ManyDialog, Order, open_folder
from tvstudio.gui.widgets import combo, label


class ExportAllDialog(ManyDialog):
    def __init__(self, context: Context, kept: KeptSteps, paths: list[Path], selected: list[Path]) -> None:
        """`paths` are the folder's pictures, with the open one."""
        super().__init__(context, "Export All", "export", "Export")
        document = self.session.document
        assert document and document.origin
        self._kept, self._open, self._scene = kept, document.origin, document.scene
        self._own = Recipe(document.state.steps)
        edited = [path for path in paths if path == self._open or kept.has(path)]
        self._choices = {"edited": edited, "selected": selected, "all": paths}
        words = {"edited": "The edited ones and the open one", "selected": "The selected ones", "all": "All"}
        choices = {key: f"{words[key]} ({len(each)})" for key, each in self._choices.items() if each}
        self.which, self.about = combo("Pictures", "Which of the folder's pictures to write.", choices), label()
        self.form.addRow("Pictures", self.which)
        self.form.addRow("", self.about)
        self.lay_out()
        self.which.setCurrentIndex(self.which.findData("edited" if selected in ([], [self._open]) else "selected"))
        self.which.currentIndexChanged.connect(self._explain)
        self._explain()
        self.suggest_output([self._open.parent], (open_folder(context) or context.folder) / "exported")
        self.go.setDefault(True)
        self.resize(660, 500)

    def order(self) -> Order:
        paths, everything = self._choices[self.which.currentData()], self._choices["all"]
        origin, scene, own, kept = self._open.resolve(), self._scene, self._own, self._kept

        def steps_of(item: BatchItem) -> Recipe:
            return own if item.source == origin else kept.steps_of(item.source)

        def prepare(folder: Path, suffix: str) -> tuple[Plan, Callable[[BatchItem], Recipe]]:
            planned = plan(paths, folder, suffix, everything)
            # The present steps are for the scene that is open, and not for the file's others.
            items = [item for item in planned.items if item.source != origin or item.scene == scene]
            return planned._replace(items=items), steps_of

        return Order([self._open.parent], prepare)

    def _explain(self) -> None:
        plain = len(set(self._choices[self.which.currentData()]) - set(self._choices["edited"]))
        others = "One has none, and is" if plain == 1 else f"{plain} have none, and are"
        self.about.setText(
            "Each picture gets all of its own steps." + f" {others} denoised, as on opening." * bool(plain)
        )
