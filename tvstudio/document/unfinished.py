"""The folder beside an export in which its finished pieces wait, so that it can go on after an interruption."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from tvstudio import __version__
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import Cancelled, InputError
from tvstudio.files import Picture, atomic_path
from tvstudio.files.atomic import remove

SUFFIX = ".unfinished"
MARK = "tvstudio-job.json"  #: Says what the pieces are of, and that the folder is ours.


@contextmanager
def unfinished(target: Path, picture: Picture, recipe: Recipe, dtype: str | None, notes: list[str]) -> Iterator[Path]:
    """It is removed when the block succeeds or the user cancels, and stays after a failure, Ctrl-C or a kill."""
    folder = target.with_name(target.name + SUFFIX)
    job = json.dumps({"version": __version__, "input": _identity(picture), "recipe": recipe.text(), "dtype": dtype})
    try:
        if _take_over(folder, job):
            notes.append(f"It went on from the pieces that an earlier run had left in {folder.name}.")
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    keep = False
    try:
        yield folder
    except BaseException as error:
        keep = not isinstance(error, Cancelled) and _has_pieces(folder)
        raise
    finally:
        if not keep:
            _clear(folder)


def _take_over(folder: Path, job: str) -> bool:
    """Make it ready for `job`. Returns whether it has pieces of that job."""
    mark = folder / MARK
    if mark.is_file():
        if mark.read_bytes() == job.encode():
            for draft in folder.glob("**/.tvstudio-*.part"):  # What was being written.
                remove(draft)
            return _has_pieces(folder)
        _clear(folder)
    folder.mkdir(exist_ok=True)
    if any(not each.name.startswith(".tvstudio-") for each in folder.iterdir()):
        raise InputError(f"The folder {folder} is in the way. Move it, or choose another name for the result.")
    with atomic_path(mark) as draft:
        draft.write_bytes(job.encode())
    return False


def _has_pieces(folder: Path) -> bool:
    return any(folder.glob("step-*/*.piece"))


def _clear(folder: Path) -> None:
    """The mark goes last, so that a folder which is only half removed is still known as ours."""
    with suppress(OSError):
        for path in sorted(folder.iterdir(), key=lambda path: path.name == MARK):
            remove(path)
        folder.rmdir()


def _identity(picture: Picture) -> object:
    if origin := getattr(picture.pixels, "origin", None):
        return [str(origin.path), *origin[1:]]
    digest = hashlib.blake2b(ascii((picture.axes, picture.pixels.shape, picture.pixels.dtype)).encode())
    digest.update(json.dumps(picture.metadata.to_json()).encode())
    for values in (picture.pixels, picture.alpha):
        digest.update(b"" if values is None else np.ascontiguousarray(values).data)
    return digest.hexdigest()
