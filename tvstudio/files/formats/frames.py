"""A folder of numbered frames, as one stack. Each number that varies among the names is an axis."""

import math
import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.atomic import state_of
from tvstudio.files.formats.table import READ_SUFFIXES, TIFF
from tvstudio.files.lazy import Block, LazyArray
from tvstudio.files.limits import Wanted
from tvstudio.files.picture import Picture
from tvstudio.files.reading import read_as, whole_pictures
from tvstudio.files.reading import scenes as scenes_of_file
from tvstudio.interrupts import checkpoint, progress

# The word before a number, by the axis that it stands for.
WORDS = {"T": "t|tp|tm|time|frame", "Z": "z|slice|plane", "C": "c|ch|channel|w"}
Series = dict[tuple[int, ...], Path]


class _Scene(NamedTuple):
    name: str
    texts: tuple[str, ...]  #: What stands around the numbers in the names.
    series: Series  #: The frames. Of a picture in several files, only the first is listed.
    inner: int | None  #: Where the series is one such picture, the number of its own scene.
    files: list[Path]


def scenes(folder: Path) -> list[str]:
    return [scene.name for scene in _scenes(folder)]


def files(folder: Path, scene: int) -> list[Path]:
    """Those of all its scenes, as for a file that holds several."""
    return [file for each in _scenes(folder) for file in each.files]


def load(folder: Path, wanted: Wanted) -> Picture:
    if wanted.first_edition:
        (texts, series), inner = list(_series(folder).items())[wanted.scene], None
    else:
        _, texts, series, inner, _ = _scenes(folder)[wanted.scene]
    paths = [series[numbers] for numbers in sorted(series)]
    if len(paths) == 1:
        return read_as(paths[0], inner, wanted)
    in_memory = wanted._replace(lazy_above=math.inf)
    first = read_as(paths[0], None, in_memory)
    axes, shape, notes = _axes(texts, series, first.stack_axes)
    metadata = replace(first.metadata, labels=())
    if "C" in axes:
        metadata = replace(metadata, channels=())
    notes = [
        f"The {len(paths)} frames {'#'.join(texts)} were stacked along {axes}, with the first one's metadata.",
        *notes,
    ]

    def frame(index: tuple[int, ...]) -> Picture:
        path = paths[np.ravel_multi_index(index, shape)]
        picture = read_as(path, None, in_memory)
        kind, wanted_kind = ((each.pixels.shape, each.pixels.dtype, each.alpha is None) for each in (picture, first))
        if kind != wanted_kind:
            raise InputError(f"{path.name} differs from {paths[0].name} in size or type, so they make no stack.")
        return picture

    if wanted.stays_on_disk(*first.size, len(paths) * first.slices):
        if first.alpha is not None:
            raise InputError("its frames have transparency, which is not read in parts. Flatten them first.")

        def part(index: tuple[int, ...], block: Block) -> np.ndarray:
            return frame(index).pixels[block]

        lazy = LazyArray.of_slices(shape, first.pixels.shape, first.pixels.dtype, part, wanted.limit * first.channels)
        return Picture(lazy, axes + first.axes, None, metadata, (*notes, *first.notes))  # type: ignore[arg-type]
    pixels = np.empty(shape + first.pixels.shape, first.pixels.dtype)
    alpha = None if first.alpha is None else np.empty(shape + first.alpha.shape, first.alpha.dtype)
    for done, index in enumerate(np.ndindex(shape)):
        checkpoint()
        progress(done / len(paths))
        picture = frame(index)
        pixels[index] = picture.pixels
        notes += picture.notes
        if alpha is not None:
            alpha[index] = picture.alpha
    return Picture(pixels, axes + first.axes, alpha, metadata, tuple(dict.fromkeys(notes)))


def _scenes(folder: Path) -> list[_Scene]:
    series = _series(folder)
    states = tuple((path, state_of(path)) for frames in series.values() for path in frames.values())
    return _scenes_as_of(folder, states)


@lru_cache(maxsize=1)
def _scenes_as_of(folder: Path, states: object) -> list[_Scene]:
    """Finding the sets opens every TIFF, so it is done once for as long as the files stay in these `states`."""
    found, every = [], _series(folder)
    paths = [series[numbers] for series in every.values() for numbers in sorted(series)]
    pictures = whole_pictures(path for path in paths if path.suffix.lower() in TIFF.suffixes)
    pictures |= {path: (path,) for path in paths if path.suffix.lower() not in TIFF.suffixes}
    for texts, series in every.items():
        frames = {numbers: path for numbers, path in sorted(series.items()) if path in pictures}
        name, used = "#".join(texts), [file for path in frames.values() for file in pictures[path]]
        if len(frames) == 1:
            inner = scenes_of_file(*frames.values())
            names = [each or f"{name}, {k}" for k, each in enumerate(inner, 1)] if len(inner) > 1 else [name]
            found += [_Scene(each, texts, frames, k, used) for k, each in enumerate(names, 1)]
        elif frames:
            found.append(_Scene(name, texts, frames, None, used))
    return found


def _series(folder: Path) -> dict[tuple[str, ...], Series]:
    """The pictures whose names differ only in numbers, by the text around those. The longest series comes first."""
    found: dict[tuple[str, ...], Series] = defaultdict(dict)
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in READ_SUFFIXES and not path.name.startswith(".") and path.is_file():
            parts = re.split(r"([0-9]+)", path.stem)
            series, numbers = found[(*parts[:-1:2], parts[-1] + path.suffix.lower())], tuple(map(int, parts[1::2]))
            if numbers in series:
                raise InputError(f"{path.name} and {series[numbers].name} have the same number. Move one away.")
            series[numbers] = path
    longest_first = sorted(found.items(), key=lambda pair: -len(pair[1]))
    if not (kept := {texts: series for texts, series in longest_first if len(series) > 1}):
        raise InputError("it is a folder without numbered frames, such as slice-1.tif and slice-2.tif.")
    return kept


def _axes(texts: tuple[str, ...], series: Series, taken: str) -> tuple[str, tuple[int, ...], list[str]]:
    """The letters and lengths of the new axes, and a note on gaps."""
    columns = {k: sorted(set(column)) for k, column in enumerate(zip(*series, strict=True)) if len(set(column)) > 1}
    named = [
        next((axis for axis, words in WORDS.items() if re.search(rf"(?<![a-z])({words})[-_ =]?$", texts[k], re.I)), "")
        for k in columns
    ]
    shape, notes = tuple(map(len, columns.values())), []
    if math.prod(shape) != len(series):  # A counter beside a time of day, say, or a grid with holes.
        if all(named):
            raise InputError(f"of its {' × '.join(map(str, shape))} numbered frames, only {len(series)} are there.")
        named, shape = [""], (len(series),)
    else:
        for numbers in columns.values():
            steps = np.diff(numbers)
            if steps.max() > steps.min():
                notes.append(f"The numbers have gaps, the first after {numbers[np.argmax(steps > steps.min())]}.")
    axes = ""
    for letter in named:
        spare = (each for each in "ZTQIJKUW" if each not in (*taken, *axes, *named))
        axes += letter if letter and letter not in taken + axes else next(spare, "Q")
    return axes, shape, notes
