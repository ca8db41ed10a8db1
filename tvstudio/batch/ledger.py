"""A file in the output folder that says which files there are results, and what each was made from."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from tvstudio.errors import InputError
from tvstudio.files import atomic_path
from tvstudio.files.atomic import is_zarr, state_of, writable_target

LEDGER = ".tvstudio-batch.json"


class _Record(NamedTuple):
    stamp: str = ""  #: A hash of the recipe, and of the size and date of the source and the result.
    #: The result's SHA-256, then that of the result before it, which is still there if a run died while replacing it.
    digests: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()  #: The source's full path, and its path from the output folder. Empty if unknown.


def result_names(folder: Path) -> list[str]:
    return list(_load(folder / LEDGER))


def sources_of_results(folder: Path) -> dict[Path, set[Path]]:
    """Each result that the ledger in `folder` knows, with the places where its source may be."""
    found = {}
    for name, record in _load(folder / LEDGER).items():
        with suppress(KeyError, TypeError, ValueError):  # Damaged, or of version 1.0.0, which kept no sources.
            found[folder / name] = {Path(os.path.realpath(folder / source)) for source in record["sources"]}
    return found


class Ledger:
    def __init__(self, folder: Path, recipes: Mapping[Path, str]) -> None:
        """`recipes` has, for each result that is asked about, a text that changes with the way it is made."""
        self._folder, self._recipes = folder, recipes
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
        self._path = writable_target(folder / LEDGER)
        self._saved = _load(self._path)
        # Version 1.0.0 kept a stamp alone. These are judged now, as that needs the date of the ledger that it wrote.
        self._adopted = {name: self._adopt(name, old) for name, old in self._saved.items() if isinstance(old, str)}

    def is_current(self, source: Path, target: Path, companions: Sequence[Path] = ()) -> bool:
        """Whether the recipe, the source with its companion files, and the result are all as they were."""
        return self._record(target).stamp == self._stamp(source, target, target, companions)

    def obstacle(self, source: Path, target: Path, companions: Sequence[Path] = ()) -> str:
        """Why `target` may not be replaced. Empty if it is absent, or an untouched result of the same source."""
        if not os.path.lexists(target) or self.is_current(source, target, companions):
            return ""
        record = self._record(target)
        if not record.stamp:
            reason = "no batch is known to have made it"
        elif _digest(target) not in record.digests:
            reason = "it has changed since a batch made it"
        elif record.sources and not set(record.sources) & set(self._source_names(source)):
            reason = f"it is the result of {record.sources[0]}"
        else:
            return ""
        return f"{target} was left alone, as {reason}. Choose another output folder, or overwrite it (--overwrite)."

    def install(self, draft: Path, source: Path, target: Path, companions: Sequence[Path] = ()) -> None:
        """Put a copy of `draft` at `target`. It is recorded first, so a run that dies leaves no unknown result."""
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the folder {target.parent}: {error.strerror}.") from error
        earlier = self._record(target).digests
        with atomic_path(target, draft.is_dir()) as copy:
            if draft.is_dir():
                shutil.copytree(draft, copy, dirs_exist_ok=True)
            else:
                shutil.copyfile(draft, copy)
            digests = (_digest(copy), *({_digest(target)} & set(earlier) if earlier else ()))
            stamp = self._stamp(source, target, copy, companions)
            self._save(target, _Record(stamp, digests, self._source_names(source)))

    def _save(self, target: Path, record: _Record) -> None:
        saved = self._saved | _load(self._path)  # Another batch may be writing to the same folder.
        saved |= {name: each._asdict() for name, each in self._adopted.items() if isinstance(saved[name], str)}
        saved[self._name(target)] = record._asdict()
        with atomic_path(self._path) as draft:
            draft.write_text(json.dumps(saved), "utf-8")
        self._saved = saved

    def _record(self, target: Path) -> _Record:
        name = self._name(target)
        try:
            saved = self._saved[name]
            return _Record(str(saved["stamp"]), tuple(map(str, saved["digests"])), tuple(map(str, saved["sources"])))
        except (KeyError, TypeError):
            return self._adopted.get(name, _Record())

    def _adopt(self, name: str, stamp: str) -> _Record:
        """Version 1.0.0 saved its ledger after each result, so a file that is younger than the ledger was changed."""
        with suppress(OSError):
            result, ledger = (self._folder / name).stat(), self._path.stat()
            saved = max(ledger.st_ctime_ns, ledger.st_mtime_ns)  # Moving a file changes only its ctime.
            if result.st_mtime_ns <= ledger.st_mtime_ns and result.st_ctime_ns <= saved:
                return _Record(stamp, (_digest(self._folder / name),))
        return _Record(stamp)

    def _name(self, target: Path) -> str:
        return target.relative_to(self._folder).as_posix()

    def _source_names(self, source: Path) -> tuple[str, ...]:
        """One of the two still holds after the output folder has moved, with the sources or without."""
        with suppress(ValueError):  # On another drive.
            return str(source), os.path.relpath(source, self._folder)
        return (str(source),)

    def _stamp(self, source: Path, target: Path, result: Path, companions: Sequence[Path]) -> str:
        """`result` is the file that is, or is about to be, at `target`."""
        recipe = hashlib.sha256(self._recipes[target].encode()).hexdigest()
        try:
            states = [state_of(source), state_of(result), *map(state_of, companions)]
        except OSError:
            return uuid.uuid4().hex  # It matches no other.
        return hashlib.sha256(ascii((recipe, str(source), states)).encode()).hexdigest()


def _digest(path: Path) -> str:
    """Empty for what is not a readable file or Zarr folder."""
    with suppress(OSError):
        if path.is_dir() and is_zarr(path):
            files = sorted(each for each in path.rglob("*") if each.is_file())
            listing = [(each.relative_to(path).as_posix(), _digest(each)) for each in files]
            return hashlib.sha256(ascii(listing).encode()).hexdigest()
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _load(path: Path) -> dict[str, Any]:
    """A missing or damaged ledger knows no results."""
    try:
        saved = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return saved if isinstance(saved, dict) else {}
