"""The Lab menu."""

from tvstudio.document.document import Document
from tvstudio.files import Picture, read
from tvstudio.gui.commands.base import Context
from tvstudio.gui.dialogs.compare import CompareDialog
from tvstudio.gui.dialogs.sweep import SweepDialog
from tvstudio.gui.worker import Job
from tvstudio.lab.reference import matched
from tvstudio.tasks.degrade import Degrade


class LabCommands:
    def __init__(self, context: Context) -> None:
        self._context, self._session = context, context.session

    def degrade(self) -> None:
        self._session.choose(Degrade.name)

    def compare(self) -> None:
        CompareDialog(self._context).show()

    def sweep(self) -> None:
        SweepDialog(self._context).show()

    def load_reference(self) -> None:
        document = self._session.document
        assert document
        if path := self._context.ask_open("Load Reference"):
            job = Job(
                f"Opening {path.name}…",
                lambda: matched(read(path), document.picture),
                lambda clean: self._refer(document, clean),
            )
            self._session.transfer(job)

    def clear_reference(self) -> None:
        assert self._session.document
        self._refer(self._session.document, None)

    def _refer(self, document: Document, reference: Picture | None) -> None:
        document.reference = reference
        self._session.refresh()
