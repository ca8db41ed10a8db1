"""Restoring one file of a batch, wherever that runs. It writes a draft, never the result itself."""

from collections.abc import Generator, Sequence
from pathlib import Path
from typing import NamedTuple

from tvstudio.document.export import ExportOptions, export
from tvstudio.document.wording import failure
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import Cancelled
from tvstudio.files import check_writable
from tvstudio.files.reading import read_lazily
from tvstudio.interrupts import reporting

POLL_SECONDS = 0.05  #: Between looks at other processes' work: short enough for Cancel to feel immediate.


class Assignment(NamedTuple):
    recipe: str
    source: Path
    draft: Path
    export: ExportOptions = ExportOptions()
    scene: int | None = None  #: Its number from 1, in a file of several.

    def ended(self, status: str, message: str = "") -> "Entry":
        return Entry(self.source, status, message, self.scene)


class Entry(NamedTuple):
    """How one file, or one scene of it, ended."""

    source: Path
    status: str  #: "done", "skipped" or "failed".
    message: str = ""  #: The notes, or the cause of the failure.
    scene: int | None = None

    @property
    def which(self) -> str:
        """What follows the file's name."""
        return f", scene {self.scene}" if self.scene else ""


Entries = Generator[Entry, None, None]


def work(assignment: Assignment) -> Entry:
    try:
        check_writable(assignment.draft, assignment.export.dtype)
        picture = read_lazily(assignment.source, assignment.scene)
        exported = export(assignment.draft, picture, Recipe.parse(assignment.recipe), assignment.export)
        return assignment.ended("done", " ".join([*picture.notes, *exported.notes]))
    except Cancelled:
        raise
    except Exception as error:
        return assignment.ended("failed", failure(error))


def in_this_process(assignments: Sequence[Assignment]) -> Entries:
    for assignment in assignments:
        with reporting(None):
            entry = work(assignment)
        yield entry
