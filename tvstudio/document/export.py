"""From a picture and a recipe to a file. The window, the commands and a batch all come through here."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.document.unfinished import unfinished
from tvstudio.document.wording import verdict
from tvstudio.engine.running.scheduler import Spread
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.slices import Finished, Slices
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import Picture, check_writable, depth, write
from tvstudio.files.atomic import put_in_place, writable_target
from tvstudio.files.formats.table import OME_ZARR, suffix_of
from tvstudio.files.lazy import Block, LazyArray, gathered
from tvstudio.files.writing import DEFAULT_QUALITY, check_fits
from tvstudio.interrupts import checkpoint, share_of_the_work

Levels = tuple[float, float]  #: The values that become black and white.
_PARTS = 10  # On the progress bar, writing is the last of this many parts.


class ExportOptions(NamedTuple):
    quality: int = DEFAULT_QUALITY
    dtype: str | None = None
    srgb: bool = False  #: Convert the colours, and not keep the profile.
    levels: tuple[Levels, ...] = ()  #: One pair for all, or one for each channel along the C axis.
    location: bool = True  #: Keep what says where the picture was taken.
    long_side: int | None = None  #: Reduce a larger picture until its longer side has this many pixels.


class Exported(NamedTuple):
    steps: list[Finished]  #: With the input in place of their pictures, which would fill the memory.
    notes: list[str]


def export(
    path: Path, picture: Picture, recipe: Recipe, options: ExportOptions,
    known: Callable[[], Iterable[Finished]] | None = None, spread: Spread | None = None,
) -> Exported:  # fmt: skip
    """`known` stands in for running the recipe. Its results must have kept their floats.

    With `spread`, or for a picture that stays on disk, the work goes a piece at a time and can be taken up again.
    """
    check_writable(path, options.dtype)
    _check_levels(picture, options.levels)
    if options.long_side is not None:
        checks.whole("long side", options.long_side, 1)
    keeps_size = not options.long_side and all(step.task.keeps_size for step in recipe.steps if step.enabled)
    format, notes = check_fits(path, picture, options.dtype, keeps_size), list[str]()
    target = writable_target(path, format is OME_ZARR)
    if options.srgb:
        from tvstudio.files.colour import check_convertible  # not at start-up, since it loads the codecs

        check_convertible(picture)
    deepened = options.dtype == "uint16" and picture.pixels.dtype == np.uint8
    working = "float32" if (deepened or options.dtype == "float32") and picture.pixels.dtype.kind != "f" else None
    if not (picture.lazy or spread):
        run = recipe.run(picture, working) if known is None else known()
        if known and working:
            run = _unrounded(list(run)) or recipe.run(picture, working)
        return Exported(_run_and_write(path, picture, recipe, run, options, notes), notes)
    with unfinished(target, picture, recipe, working, notes) as folder:
        folders = (folder / f"step-{number}" for number in itertools.count(1))

        def run_step(slices: Slices, step: Step) -> Finished:
            finished = slices.run_all(step, next(folders), spread)
            if picture.lazy:
                return finished
            result, exact = finished.picture, None if finished.exact is None else np.asarray(finished.exact)
            return finished._replace(picture=replace(result, pixels=np.asarray(result.pixels)), exact=exact)

        draft = folder / path.name  # There, a kill while it is written leaves nothing else behind.
        steps = _run_and_write(draft, picture, recipe, recipe.run(picture, working, run_step), options, notes)
        try:
            put_in_place(draft, target)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. The result is at {draft}.") from error
    return Exported(steps, notes)


def _unrounded(run: list[Finished]) -> list[Finished] | None:
    """The same results as floats. None if the last has none, or if a step rounded in a way of its own."""
    if not run or run[-1].exact is None or any(finished.used.get("dithered") for finished in run):
        return None
    last = run[-1]._replace(picture=replace(run[-1].picture, pixels=run[-1].exact))
    return [finished._replace(rounding=None) for finished in (*run[:-1], last)]


def _run_and_write(
    path: Path, picture: Picture, recipe: Recipe, run: Iterable[Finished], options: ExportOptions, notes: list[str]
) -> list[Finished]:
    steps, result, rounding = [], picture, None
    with share_of_the_work(0, _PARTS / (_PARTS - 1)):
        for step, finished in zip(recipe.steps, run, strict=True):
            result, rounding = finished.picture, finished.rounding if step.enabled else rounding
            steps.append(finished._replace(picture=picture, exact=None))
            notes += [note for note in finished.notes if note not in notes]
            if finished.report and not finished.report.finished:
                notes.append(f"{step.task.name}: {verdict(finished.report)}.")
    notes += [rounding] if rounding else []
    checkpoint()
    with share_of_the_work(_PARTS - 1, _PARTS):
        if options.long_side:
            from tvstudio.document.reducing import reduced  # not at start-up, since it loads Pillow

            result = reduced(result, options.long_side, suffix_of(path).lower() in OME_ZARR.suffixes, notes)
        result = _prepared(recipe.recorded(result, [step.used for step in steps]), picture.pixels.dtype, options, notes)
        notes += write(path, result, quality=options.quality, dtype=options.dtype)
    return steps


def _check_levels(picture: Picture, levels: tuple[Levels, ...]) -> None:
    count = dict(zip(picture.stack_axes, picture.stack_shape, strict=True)).get("C", 1)
    if len(levels) not in (0, 1, count):
        raise InputError(f"Give one pair of levels, or one for each of the {count} channels, not {len(levels)}.")


def _prepared(picture: Picture, original: np.dtype, options: ExportOptions, notes: list[str]) -> Picture:
    """In the order in which the canvas applies them: the levels, then the profile. `original` is the input's type."""
    asked = np.dtype(options.dtype or picture.pixels.dtype)
    if options.levels:
        picture = _levelled(picture, options.levels, asked)
        notes.append(f"The levels were applied: {', '.join(f'{low:g} to {high:g}' for low, high in options.levels)}.")
    elif (original, asked) == (np.uint8, np.uint16) and picture.pixels.dtype.kind == "f":
        picture = _levelled(picture, ((0, 255),), asked)
        notes.append(depth.DEEPENED)
    if options.srgb:
        from tvstudio.files.colour import in_srgb  # not at start-up, since it loads the codecs

        picture = in_srgb(picture, notes)
    if not options.location:
        from tvstudio.files.metadata.location import without_location

        picture = replace(picture, metadata=without_location(picture.metadata, notes))
    return picture


def _levelled(picture: Picture, levels: tuple[Levels, ...], dtype: np.dtype) -> Picture:
    """With the levels as black and white of `dtype`, and all beyond them clipped."""
    shape = [len(levels) if axis == "C" else 1 for axis in picture.axes]
    black, white = (np.reshape(ends, shape if len(levels) > 1 else ()) for ends in zip(*levels, strict=True))
    whole = picture.pixels.shape

    def fetch(block: Block) -> np.ndarray:
        low, high = (np.broadcast_to(ends, whole)[block] for ends in (black, white))
        return depth.rescale(np.clip((picture.pixels[block] - low) / (high - low), 0, 1), dtype)

    channels = tuple(replace(channel, display_range=None) for channel in picture.metadata.channels)
    pixels: Any = LazyArray(whole, dtype, fetch, getattr(picture.pixels, "limit", np.inf))
    metadata = replace(picture.metadata, channels=channels)
    return replace(picture, pixels=pixels if picture.lazy else gathered(pixels), metadata=metadata)
