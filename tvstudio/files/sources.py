"""Whether writing to a name would replace a file that a picture was read from."""

import os
from collections.abc import Iterable
from pathlib import Path

from tvstudio.errors import InputError
from tvstudio.files.atomic import StrPath, is_zarr
from tvstudio.files.picture import Picture


def replaced_by(target: StrPath, sources: Iterable[StrPath]) -> Path | None:
    """The first of `sources` that writing to `target` would replace or change, under whatever name or link.

    A Zarr picture is a folder, so it may hold a source, or be part of one.
    """
    if not os.path.exists(target):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        return None
    written = Path(os.path.realpath(target))
    for source in filter(os.path.exists, sources):
        read = Path(os.path.realpath(source))
        if _holds(written, read) or (read.is_dir() and is_zarr(read) and _holds(read, written)):
            return Path(source)
    return None


def _holds(outer: Path, inner: Path) -> bool:
    """Names are not compared, since a disk may ignore their case."""
    return any(map(outer.samefile, (inner, *inner.parents) if outer.is_dir() else (inner,)))


def check_not_needed(target: StrPath, picture: Picture) -> None:
    """Refuse to write over one of several files of `picture`, or over a file from which it is still being read.

    What remains allowed is to replace a picture's only file, which the commands refuse and the window asks about.
    """
    origin = getattr(picture.pixels, "origin", None)
    if not (source := replaced_by(target, [*picture.sources, *([origin.path] if origin else [])])):
        return
    if picture.lazy:
        raise InputError(f"Cannot write {target}: the picture is being read from there. Choose another name.")
    if len(picture.sources) > 1 or not source.samefile(target):
        raise InputError(f"Cannot write {target}: that would overwrite part of the original. Choose another name.")


def check_not_among(target: StrPath, inputs: Iterable[StrPath]) -> None:
    """The commands' rule: no input is ever replaced."""
    if replaced_by(target, inputs):
        raise InputError(f"The result would overwrite the input {target}. Choose another name.")
