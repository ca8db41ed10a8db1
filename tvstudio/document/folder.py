"""The pictures beside the open one, and the steps that are kept for each."""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

from tvstudio.document.document import Document, State
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import READ_SUFFIXES, scenes
from tvstudio.files.atomic import is_zarr
from tvstudio.files.formats.table import OME_TIFF, suffix_of
from tvstudio.files.reading import whole_pictures


def pictures_in(folder: Path) -> list[Path]:
    """The files that are named like pictures, in the order of their names. None if the folder cannot be read."""
    try:
        with os.scandir(folder) as entries:
            return sorted((Path(each) for each in entries if _is_picture(Path(each)) and each.is_file()), key=_order)
    except OSError:
        return []


def first_picture_in(folder: Path) -> Path:
    """Files that are not pictures after all are passed over, unless there is nothing else."""
    if not (paths := pictures_in(folder)):
        raise InputError(f"There are no pictures in {folder}. Its subfolders are not searched.")
    for path in paths:
        with suppress(InputError):
            scenes(path)
            return path
    return paths[0]


def is_plain_folder(path: Path) -> bool:
    """An OME-Zarr is a folder too, but it is one picture."""
    return os.path.isdir(path) and not (path.suffix.lower() == ".zarr" or is_zarr(path))  # noqa: PTH112 (may raise)


def pictures_beside(path: Path) -> list[Path]:
    """With `path` itself, in the order of their names, where numbers count by value.

    An OME-TIFF in several files is listed once.
    """
    found = set(pictures_in(path.parent))
    ome = [each for each in (path, *sorted(found - {path}, key=_order)) if suffix_of(each).lower() in OME_TIFF.suffixes]
    return sorted(found - set(ome) | set(whole_pictures(ome)) | {path}, key=_order)


class KeptSteps:
    """A recipe for each picture, in a folder of the program's own, so that the user's folders stay as they are."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def has(self, picture: Path) -> bool:
        return os.path.exists(self._path(picture))  # noqa: PTH110 (Path.exists may raise)

    def put(self, picture: Path, recipe: Recipe) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot keep the steps in {self._folder}: {error.strerror}.") from error
        recipe.save(self._path(picture))

    def forget(self, picture: Path) -> None:
        self._path(picture).unlink(missing_ok=True)

    def steps_of(self, picture: Path) -> Recipe:
        """Those that it would open with: its own, or else the first task's defaults."""
        if not self.has(picture):
            return Recipe((Step(next(iter(tasks().values()))()),))
        try:
            return Recipe.load(self._path(picture))
        except InputError as error:
            raise InputError(f"The steps that were kept for this picture cannot be read. {error}") from error

    def restored(self, document: Document) -> Document:
        """A picture that has just been read, with the steps that were kept for it."""
        if not (is_in_a_folder(document) and document.origin and self.has(document.origin)):
            return document
        try:
            steps = self.steps_of(document.origin).steps
        except InputError as error:
            document.notes.append(str(error))
            return document
        document = Document(document.picture, document.name, document.origin, State(steps, max(len(steps) - 1, 0)))
        document.notes.append("This picture has the steps that were kept for it. File ▸ Forget Kept Steps drops them.")
        return document

    def _path(self, picture: Path) -> Path:
        return self._folder / f"{hashlib.sha256(os.fsencode(os.path.realpath(picture))).hexdigest()}.json"


def is_in_a_folder(document: Document) -> bool:
    """Whether it is a picture's whole file, and not a project, one of several scenes, or something pasted."""
    return bool(document.origin and not document.project and not document.scene)


def _is_picture(path: Path) -> bool:
    return not path.name.startswith(".") and suffix_of(path).lower().endswith(tuple(READ_SUFFIXES))


def _order(path: Path) -> tuple[list[str | int], str]:
    parts = re.split("([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], path.name
