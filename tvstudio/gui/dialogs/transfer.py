"""Saying what happens to steps that go to other pictures, and asking whether the paint goes too."""

from PySide6.QtWidgets import QCheckBox, QMessageBox, QWidget

from tvstudio.document.transfer import explained, has_paint
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.gui.widgets import described


def paint_box() -> QCheckBox:
    made = QCheckBox("Include what I painted")
    described(made, "Include what I painted", "For marks that lie in the same place in every picture, such as dust.")
    return made


def ask_to_copy(parent: QWidget, question: str, answer: str, recipe: Recipe) -> bool | None:
    """Whether the paint is to be copied too. None if the user cancels."""
    Answer = QMessageBox.StandardButton
    box = QMessageBox(QMessageBox.Icon.Question, "TV Studio", question, Answer.Cancel, parent)
    box.addButton(Answer.Yes).setText(answer)
    box.setDefaultButton(Answer.Yes)
    box.setInformativeText("\n".join(explained(recipe)))
    if paint := paint_box() if has_paint(recipe) else None:
        paint.toggled.connect(lambda ticked: box.setInformativeText("\n".join(explained(recipe, ticked))))
        box.setCheckBox(paint)
    agreed = box.exec() == Answer.Yes
    box.deleteLater()
    return bool(paint and paint.isChecked()) if agreed else None
