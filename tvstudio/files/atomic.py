"""Replacing a file in one step, so that a failed write never damages what was there."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tvstudio.errors import InputError

StrPath = str | os.PathLike[str]


class CheckedFile(io.BufferedWriter):
    """A new binary file that hides its descriptor: NumPy, writing to one directly, can miss a full disk."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path, "w"))

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def as_path(path: StrPath) -> Path:
    """`path` as a `Path`, refusing what cannot name a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a file name, not {type(path).__name__}.")
    if not os.fspath(path) or "\0" in os.fspath(path):
        raise InputError(f"{os.fspath(path)!r} is not a file name.")
    return Path(path)


def writable_target(path: StrPath) -> Path:
    """The file that writing to `path` replaces, after following links. Raises if it cannot be written."""
    target = Path(os.path.realpath(as_path(path)))
    try:
        obstacle = _obstacle(target)
    except OSError as error:
        obstacle = f"{error.strerror}. Choose another name"
    if obstacle:
        raise InputError(f"Cannot write {path}: {obstacle}.")
    return target


def _obstacle(target: Path) -> str:
    if not target.parent.is_dir():
        return f"the folder {target.parent} does not exist. Create it or choose another"
    if not os.access(target.parent, os.W_OK | os.X_OK):
        return f"the folder {target.parent} is not writable. Choose another"
    if target.exists() and not target.is_file():
        return f"it is a {'folder' if target.is_dir() else 'device or pipe'}. Give the name of a file"
    if target.exists() and not os.access(target, os.W_OK):
        return "the file is read-only. Choose another name"
    return ""


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a hidden file beside `path` to write to. It replaces `path` only if the block succeeds."""
    target = writable_target(path)
    draft = target.with_name(f".tvstudio-{uuid.uuid4().hex[:12]}.part")
    try:
        # A private file's new contents must not be readable while they are being written.
        draft.touch(0o600 if target.exists() else 0o666, exist_ok=False)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # a new file, or a file system without permissions
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Nothing was changed; check that the disk has room, or choose another folder."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
