"""Compiled kernels on disk.

Each is one file, named by its fingerprint, that starts with a checksum and is put in place by a rename. There is no
index, so processes share the folder without locks. A file that is missing, damaged or unwritable only costs a compile.
So does a change in Numba: its private names are used only in `KernelCache`, where no failure gets out.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs

from tvstudio.jit.fingerprint import fingerprint

SIZE_LIMIT = 200 * 2**20  #: In bytes: several times all the kernels, for a home folder that several machines share.
_SUFFIX = ".tvkernel"  # Only such files are ever deleted, since the user may name a folder that holds others.
_CHECKSUM_BYTES = hashlib.sha256().digest_size

#: The entries that this process has read or tried to write.
entries_used: set[str] = set()


def cache_folder() -> Path:
    """`TVSTUDIO_CACHE`, or else a folder in `NUMBA_CACHE_DIR`, or else one in the user's cache folder."""
    if named := os.environ.get("TVSTUDIO_CACHE"):
        return Path(os.path.expanduser(named))  # noqa: PTH111 (Path's own raises if there is no home folder)
    if numba_folder := getattr(numba.config, "CACHE_DIR", ""):
        return Path(numba_folder, "tvstudio")
    return platformdirs.user_cache_path("tvstudio", appauthor=False) / "kernels"


def read_entry(name: str) -> bytes | None:
    """What was written under `name`, or None if it is missing or damaged."""
    try:
        path = cache_folder() / (name + _SUFFIX)
        stored = path.read_bytes()
    except (OSError, RuntimeError):  # The latter if there is no home folder.
        return None
    with suppress(OSError):
        os.utime(path)  # Marks it as in use, for `_evict`.
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(name, content) else None


def write_entry(name: str, content: bytes) -> None:
    """Raises `OSError` if the folder cannot take it, and then leaves nothing behind."""
    folder = cache_folder()
    folder.mkdir(parents=True, exist_ok=True)
    _evict(folder, SIZE_LIMIT - len(content) - _CHECKSUM_BYTES)
    draft = folder / f"draft-{uuid.uuid4().hex}{_SUFFIX}"
    try:
        draft.write_bytes(_checksum(name, content) + content)
        draft.replace(folder / (name + _SUFFIX))
    finally:
        draft.unlink(missing_ok=True)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _evict(folder: Path, room: int) -> None:
    """Delete the least recently used entries, until the rest take no more than `room` bytes."""
    entries = []
    for path in folder.glob("*" + _SUFFIX):
        with suppress(OSError):  # Another process may be evicting too.
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()


class KernelCache:
    """Takes the place of Numba's cache in one kernel's dispatcher. Other users of Numba keep theirs."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._replaced = dispatcher, dispatcher._cache

    @classmethod
    def install(cls, dispatcher: Any) -> None:
        with suppress(Exception):
            dispatcher._cache = cls(dispatcher)

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache goes to the one that it came with, which keeps nothing."""
        return getattr(object.__getattribute__(self, "_replaced"), name)

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        with suppress(Exception):
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):
            self._save(*arguments, **options)

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        content = read_entry(self._entry(signature))
        rtsys.initialize(context)  # Enough to run a kernel. Numba's own cache imports all that compiling needs, too.
        return CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        if not result.library.has_dynamic_globals:  # Those are addresses that are valid only in this process.
            write_entry(self._entry(signature), serialize.dumps(result._reduce()))

    def _entry(self, signature: Any) -> str:
        name = f"{self._dispatcher.__name__.strip('_<>')}-{fingerprint(self._dispatcher, signature)}"
        entries_used.add(name)
        return name
