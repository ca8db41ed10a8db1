"""Project files: a ZIP of `project.json` and plain `.npy` arrays. Nothing in one is ever executed."""

import json
import math
import os
import zipfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.document.document import Document, State
from tvstudio.engine.steps.migration import VERSION
from tvstudio.engine.steps.recipe import check_header, parse_json, steps_from_json
from tvstudio.errors import InputError
from tvstudio.files import Metadata, Picture, atomic_path, scenes
from tvstudio.files.atomic import state_of
from tvstudio.files.damage import Damaged, explained
from tvstudio.files.formats import unread
from tvstudio.files.formats.table import stem_of, suffix_of
from tvstudio.files.geometry import Geometry
from tvstudio.files.limits import pixel_limit
from tvstudio.files.picture import is_list_of
from tvstudio.files.reading import opened, picture_path, read_lazily
from tvstudio.files.sources import check_not_among
from tvstudio.interrupts import checkpoint, progress

SUFFIX = ".tvproj"
_KEYS = ["name", "picture", "reference", "steps", "current"]
#: A second member, for what the first releases do not know. They pass over it, so it needs no new format version.
_ADDITIONS = "additions.json"
_CHUNK = 2**20
_LARGEST_JSON = 256 * 2**20


class Snapshot(NamedTuple):
    """What a project holds. It never changes, so another thread may save it."""

    name: str
    picture: Picture
    reference: Picture | None
    state: State

    @classmethod
    def of(cls, document: Document) -> "Snapshot":
        return cls(document.name, document.picture, document.reference, document.state)


def open_document(path: Path, scene: int | None = None) -> Document:
    """A project or a picture, whichever the file holds. `scene` counts from 1."""
    if _is_project(path):
        return load(path)
    path = picture_path(path)
    name = f"{stem_of(path)}-scene-{scene}{suffix_of(path)}" if scene else path.name
    document = Document(read_lazily(path, scene), name, path.absolute())
    document.scene = scene
    return document


def choices(path: Path) -> list[str]:
    """The names of the scenes that the user has to choose from. Empty if there is only one thing to open."""
    names = [] if _is_project(path) else scenes(path)
    return names if len(names) > 1 else []


def _is_project(path: Path) -> bool:
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir may raise)
        return False
    with opened(path) as file:
        zipped = file.read(4) == b"PK\x03\x04"
    return path.suffix.lower() == SUFFIX or (zipped and not unread.by_name(path.name))


def save(path: Path, snapshot: Snapshot, compress: bool = True) -> None:
    check_not_among(path, snapshot.picture.sources)
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w", method, compresslevel=1) as archive:
        contents = {
            "format": "tvstudio-project",
            "version": VERSION,
            "name": snapshot.name,
            "picture": _link(snapshot.picture, path) or _write_picture(archive, "picture", snapshot.picture),
            "reference": snapshot.reference and _write_picture(archive, "reference", snapshot.reference),
            "steps": [step.to_json() for step in snapshot.state.steps],
            "current": snapshot.state.current,
        }
        archive.writestr("project.json", json.dumps(contents, indent=2))
        archive.writestr(_ADDITIONS, json.dumps(_additions(snapshot.picture), indent=2))


def _additions(picture: Picture) -> dict[str, Any]:
    origin = getattr(picture.pixels, "origin", None)
    return {
        "sources": list(map(str, picture.sources)),
        "geometry": picture.geometry.to_json(),
        "first_edition": bool(origin and origin.first_edition),
    }


def _read_additions(archive: zipfile.ZipFile) -> dict[str, Any]:
    if _ADDITIONS not in archive.namelist():
        return {"sources": [], "first_edition": True}
    with archive.open(_ADDITIONS) as member:
        values = parse_json(member.read(_LARGEST_JSON))
    if not (isinstance(values, dict) and is_list_of(values.get("sources"), lambda each: isinstance(each, str))):
        raise Damaged(f"{_ADDITIONS} is broken")
    return values


def load(path: Path) -> Document:
    with (
        opened(path) as file,
        explained("It is damaged, or not a TV Studio project ({})."),
        zipfile.ZipFile(file) as archive,
    ):
        document = _read_document(archive, path)
    document.project = path.absolute()
    return document


def _link(picture: Picture, project: Path) -> dict[str, Any] | None:
    """A stack that stays on disk is not copied into the project."""
    if not (origin := getattr(picture.pixels, "origin", None)):
        return None
    paths = [str(origin.path)]
    with suppress(ValueError):  # On another drive.
        paths.insert(0, Path(os.path.relpath(origin.path, project.absolute().parent)).as_posix())
    return {"file": paths, "scene": origin.scene, "shape": list(picture.pixels.shape), "bytes": origin.size}


def _linked(values: dict[str, Any], project: Path, first_edition: bool) -> Picture:
    """The first of its paths still holds after both files have moved, and the second after the project alone has."""
    paths = values["file"]
    if values.keys() != {"file", "scene", "shape", "bytes"} or not (
        paths and is_list_of(paths, lambda each: isinstance(each, str))
    ):
        raise InputError("Its picture's link needs the keys file, scene, shape and bytes.")
    path = next(filter(os.path.exists, (project.absolute().parent / each for each in paths)), None)
    if path is None:
        raise InputError(f"Its picture is in {paths[-1]}, which is not there. Put it back.")
    picture = read_lazily(os.path.normpath(path), values["scene"], above=0, first_edition=first_edition)
    if list(picture.pixels.shape) != values["shape"]:
        raise InputError(f"Its picture is in {path}, which now holds another.")
    sizes = [sum(state_of(each)[0] for each in picture.sources), state_of(path)[0]]
    changed = values["bytes"] not in sizes[: 1 + first_edition]  # The first releases counted only the path itself.
    return replace(picture, notes=picture.notes + (f"{path.name} has changed since the project was saved.",) * changed)


def _write_picture(archive: zipfile.ZipFile, name: str, picture: Picture) -> dict[str, Any]:
    _write_array(archive, f"{name}.npy", picture.pixels)
    if picture.alpha is not None:
        _write_array(archive, f"{name}-alpha.npy", picture.alpha)
    metadata = replace(picture.metadata, geometry=Geometry())  # That is among the additions.
    values = {"axes": picture.axes, "alpha": picture.alpha is not None, "metadata": metadata.to_json()}
    return values | ({"notes": list(picture.notes)} if picture.notes else {})


def _write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    array = np.ascontiguousarray(array)
    data = array.reshape(-1).view(np.uint8)
    with archive.open(name, "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, np.lib.format.header_data_from_array_1_0(array))
        for start in range(0, data.size, _CHUNK):
            checkpoint()
            progress(start / data.size)
            member.write(data[start : start + _CHUNK].tobytes())


def _read_document(archive: zipfile.ZipFile, path: Path) -> Document:
    with archive.open("project.json") as member:
        contents = parse_json(member.read(_LARGEST_JSON))
    version = check_header(contents, "project", _KEYS)
    steps = steps_from_json(contents["steps"], version)
    state = State(steps, checks.whole("current", contents["current"], -1, len(steps)))
    values, additions = contents["picture"], _read_additions(archive)
    if isinstance(values, dict) and "file" in values:
        picture = _linked(values, path, bool(additions.get("first_edition")))
    else:
        picture = _read_picture(archive, "picture", values)
        metadata = replace(picture.metadata, geometry=Geometry.from_json(additions.get("geometry", {})))
        picture = replace(picture, metadata=metadata, sources=tuple(map(Path, additions["sources"])))
    document = Document(picture, str(contents["name"]), state=state)
    if origin := getattr(picture.pixels, "origin", None):
        document.origin, document.scene = origin.path, origin.scene if origin.scene > 1 else None
    if contents["reference"] is not None:
        document.reference = _read_picture(archive, "reference", contents["reference"])
    return document


def _read_picture(archive: zipfile.ZipFile, name: str, values: Any) -> Picture:
    if not isinstance(values, dict) or values.keys() - {"notes"} != {"axes", "alpha", "metadata"}:
        raise InputError(f"Its {name} needs the keys axes, alpha and metadata, and may have notes.")
    if not is_list_of(notes := values.get("notes", []), lambda note: isinstance(note, str)):
        raise InputError(f"Its {name}'s notes must be a list of sentences.")
    alpha = _read_array(archive, f"{name}-alpha.npy") if values["alpha"] else None
    metadata = Metadata.from_json(values["metadata"])
    return Picture(_read_array(archive, f"{name}.npy"), values["axes"], alpha, metadata, notes)


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The header is checked before any memory is taken."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        size = math.prod(shape) * dtype.itemsize
        whole = min(shape, default=0) >= 0 and member.tell() + size == archive.getinfo(name).file_size
        if fortran or dtype.kind not in "biuf" or not whole:
            raise InputError(f"Its {name} is not a whole array of numbers.")
        if math.prod(shape) > 4 * pixel_limit(None):
            raise InputError("Its picture is past the size limit. Raise TVSTUDIO_MAX_MEGAPIXELS to open it.")
        data = np.empty(size, np.uint8)
        for start in range(0, size, _CHUNK):
            checkpoint()
            chunk = member.read(_CHUNK)
            if len(chunk) != min(_CHUNK, size - start):
                raise Damaged(f"{name} ends early")
            data[start : start + _CHUNK] = np.frombuffer(chunk, np.uint8)
        return data.view(dtype).reshape(shape)
