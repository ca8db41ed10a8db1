"""Which files a batch reads and writes."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from tvstudio.batch.ledger import result_names, sources_of_results
from tvstudio.errors import InputError
from tvstudio.files import READ_SUFFIXES, WRITE_SUFFIXES, scenes
from tvstudio.files.atomic import is_zarr
from tvstudio.files.formats import unread
from tvstudio.files.formats.identify import SIGNATURE_BYTES, identify
from tvstudio.files.formats.table import BY_SUFFIX, MICROSCOPES, stem_of, suffix_of
from tvstudio.files.reading import whole_pictures
from tvstudio.interrupts import checkpoint


class BatchItem(NamedTuple):
    source: Path
    target: Path
    scene: int | None = None  #: Its number from 1, in a file of several.
    companions: tuple[Path, ...] = ()  #: The other files of a picture that spans several.


class Plan(NamedTuple):
    folder: Path  #: For the results.
    items: list[BatchItem]
    unreadable: dict[Path, str]  #: Pictures and folders that cannot be read, each with the reason.
    others: list[Path]  #: What the folders hold besides pictures.
    earlier: tuple[Path, ...] = ()  #: Results of the same pictures, which other batches left in subfolders.

    @property
    def size(self) -> int:
        """How many entries running it gives."""
        return len(self.items) + len(self.unreadable)

    @property
    def notes(self) -> list[str]:
        kinds = Counter(
            "linked folder" if path.is_symlink() and path.is_dir() else path.suffix.lower() or "no extension"
            for path in self.others
        )
        counts = ", ".join(f"{kind} ({count})" for kind, count in sorted(kinds.items()))
        notes = [f"Passed over what is not a picture: {counts}."] if kinds else []
        if folders := ", ".join(sorted({path.parent.name for path in self.earlier})):
            notes.append(f"Passed over earlier results of these pictures ({len(self.earlier)}), in: {folders}.")
        return notes


def plan(inputs: Sequence[Path], folder: Path, suffix: str | None = None, spared: Sequence[Path] = ()) -> Plan:
    """One item for each scene of each file, and of each picture below each folder. No two paths are the same.

    A picture in several files is done once, under the name of its first. `spared` are other originals, which no
    result may replace any more than an input.
    """
    suffix = suffix and "." + suffix.lower().lstrip(".")
    if suffix and suffix not in WRITE_SUFFIXES:
        raise InputError(f"Cannot write {suffix} files. Choose from: {', '.join(WRITE_SUFFIXES)}.")
    made = Plan(folder.resolve(), [], {}, [])
    results = {made.folder / name for name in result_names(made.folder)}
    names: dict[Path, Path] = {}  # Each source's name in the output folder.
    for given in inputs:
        searched = _is_folder_of_files(given)
        for path in _search(given, results, made.unreadable) if searched else [given]:
            if searched and (foreign := unread.by_name(path.name, unread.PICTURES)):
                made.unreadable[path.resolve()] = f"Cannot read it: {foreign.advice}"
            elif not searched or _is_picture(path):
                names[path.resolve()] = path.relative_to(given) if searched else Path(path.name)
            else:
                made.others.append(path)
    if not names and not made.unreadable:
        raise InputError(" ".join([f"There are no pictures in {', '.join(map(str, inputs))}.", *made.notes]))
    earlier = _results_among(names)
    pictures = whole_pictures(sorted(names.keys() - earlier))
    others = {source: tuple(file for file in files if file != source) for source, files in pictures.items()}
    parts = [(source, *part) for source in pictures for part in _by_scene(source, names[source])]
    for (source, scene, _), name in zip(parts, _distinct([name for *_, name in parts], suffix), strict=True):
        made.items.append(BatchItem(source, made.folder / name, scene, others[source]))
    read = {path for source in chain(names, *others.values()) for path in (source, *source.parents)}
    identities = set(map(_identity, read))  # With their folders, since a Zarr result replaces a whole one.
    identities |= {_identity(path) for path in spared if path.resolve() not in results}
    if clash := next((item.target for item in made.items if _identity(item.target) in identities), None):
        raise InputError(f"The result would overwrite the input {clash}. Choose another output folder.")
    return made._replace(earlier=tuple(sorted(earlier)))


def _results_among(names: dict[Path, Path]) -> set[Path]:
    """The pictures that a batch made of others among them, and put into a subfolder of a folder that was searched.

    Results whose sources are not among them are inputs like any other, since one batch may follow another.
    """
    subfolders = {folder for path, name in names.items() for folder in path.parents[: len(name.parts) - 1]}
    made = chain.from_iterable(sources_of_results(folder).items() for folder in subfolders)
    return {path for path, sources in made if path in names and any(each in names for each in sources - {path})}


def _by_scene(source: Path, name: Path) -> list[tuple[int | None, Path]]:
    """Each scene's number, and `name` with that number in it."""
    checkpoint()
    try:
        count = len(scenes(source))
    except InputError:  # It fails again when its turn comes, and is reported then.
        count = 1
    if count == 1:
        return [(None, name)]
    stem, digits = stem_of(name), len(str(count))
    return [(k, name.with_name(f"{stem}-scene-{k:0{digits}}{suffix_of(name)}")) for k in range(1, count + 1)]


def _search(folder: Path, results: set[Path], unreadable: dict[Path, str]) -> Iterator[Path]:
    """Everything below `folder` but hidden files and earlier results. Links to folders are not followed."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        unreadable[folder.resolve()] = f"Cannot look inside this folder: {error.strerror}."
        return
    for path in paths:
        if _is_folder_of_files(path) and not path.is_symlink():
            yield from _search(path, results, unreadable)
        elif Path(os.path.realpath(path)) not in results:
            yield path


def _is_folder_of_files(path: Path) -> bool:
    """A Zarr picture is a folder too."""
    with suppress(OSError):
        if is_zarr(path):
            return False
    return os.path.isdir(path) and path.suffix.lower() != ".zarr"  # noqa: PTH112 (Path.is_dir may raise)


def _is_picture(path: Path) -> bool:
    """By its name or, like a .jfif or an .lsm, by how it starts."""
    if path.suffix.lower() in READ_SUFFIXES:
        return True
    try:
        if not path.is_file():
            return is_zarr(path)
        with path.open("rb") as file:
            return identify(file.read(SIGNATURE_BYTES)) is not None
    except OSError:
        return False


def _distinct(names: list[Path], suffix: str | None) -> list[Path]:
    """Names that would collide, even on a disk that ignores case, keep their old suffix, then get a number."""
    endings = [suffix or _own_ending(name) for name in names]
    plain = [str(name.with_name(stem_of(name) + end)).casefold() for name, end in zip(names, endings, strict=True)]
    wanted = Counter(plain)
    taken, targets = set(), []
    for name, ending, key in zip(names, endings, plain, strict=True):
        stem = name.name if wanted[key] > 1 and suffix_of(name) != ending else stem_of(name)
        target, number = name.with_name(stem + ending), 1
        while str(target).casefold() in taken or (number > 1 and str(target).casefold() in wanted):
            number += 1
            target = name.with_name(f"{stem}-{number}{ending}")
        taken.add(str(target).casefold())
        targets.append(target)
    return targets


def _own_ending(name: Path) -> str:
    """The file's own if that can be written, and otherwise that of the format which keeps the most of it."""
    ending = suffix_of(name)
    if ending.lower() in WRITE_SUFFIXES:
        return ending
    return ".ome.tif" if BY_SUFFIX.get(ending.lower()) in MICROSCOPES else ".tif"


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()
