"""A list of steps that can be saved as JSON and applied to other pictures."""

import dataclasses
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from tvstudio import __version__, checks
from tvstudio.engine.protocol.settings import check_keys
from tvstudio.engine.sources.units import exact_type
from tvstudio.engine.steps.inputs import Input
from tvstudio.engine.steps.migration import VERSION, migrated
from tvstudio.engine.steps.slices import Finished, Slices
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import Picture, atomic_path
from tvstudio.files.atomic import StrPath
from tvstudio.files.reading import opened
from tvstudio.interrupts import share_of_the_work

_LARGEST = 256 * 2**20


@dataclass(frozen=True)
class Recipe:
    """A sequence of steps, each a task with its settings, that can be saved as JSON and applied to any picture.

    Get one from `load` or `parse`, and use it with `apply`. The window saves recipes, and the commands
    ``tvstudio apply`` and ``tvstudio batch`` run them.

    Parameters
    ----------
    steps : tuple of Step, default ()
        The steps, in order, as held by the `steps` of other recipes. A recipe without steps changes nothing.

    Notes
    -----
    In JSON, a step is an object with the key ``"task"`` and any of that task's settings, which are the keyword
    arguments of the task's function. Each step hands floats to the next, and only the last result is rounded.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> recipe = tv.Recipe.parse('{"steps": [{"task": "denoise", "model": "tv", "weight": 0.05}]}')
    >>> noisy = np.random.default_rng(0).normal(100, 10, (32, 32))
    >>> bool(recipe.apply(noisy).std() < 5)
    True
    >>> recipe.save("recipe.json")
    >>> tv.Recipe.load("recipe.json") == recipe
    True
    """

    steps: tuple[Step, ...] = ()

    def apply(self, picture: Any, *, axes: str | None = None, return_report: bool = False) -> Any:
        """Run the steps in turn on a picture.

        Parameters
        ----------
        picture : array_like, Picture or xarray.DataArray
            The picture, which is not modified. An array has shape (H, W) or (H, W, C), unless `axes` says otherwise.
        axes : str, optional
            One letter for each axis, in either case, such as "ZYX". It overrides the axes that `picture` states.
        return_report : bool, default False
            Whether to return ``(result, report)`` instead of the result alone.

        Returns
        -------
        result : ndarray, Picture or xarray.DataArray
            The same kind of object as `picture`. A `Picture` keeps its axes, alpha and metadata, and records the
            recipe. A `DataArray` keeps its name, attributes and coordinates, except those that a crop makes wrong.
        report : dict
            Only with `return_report`: under ``"steps"``, each step's report, as ``tvstudio apply --json`` prints it.
        """
        given = Input(picture, axes)
        result, reports = given.picture, []
        for done, (step, finished) in enumerate(zip(self.steps, self.run(result), strict=True)):
            finished.warn(step.task, not self._is_followed(done), stacklevel=2)
            result = finished.picture
            reports.append(finished.to_json(step.task))
        if not isinstance(picture, Picture):
            result = dataclasses.replace(result, pixels=result.pixels.copy())  # It may be a view of the input.
        moved = any(step.enabled and not step.task.keeps_size for step in self.steps)
        restored = given.same_kind(self.recorded(result, [report["used"] for report in reports]), moved=moved)
        return (restored, {"steps": reports}) if return_report else restored

    def recorded(self, result: Picture, used: Sequence[Mapping[str, Any]] = ()) -> Picture:
        """`result` with this recipe and the version in its metadata, and with the record of its input if it had one.

        `used` holds, for each step, what its automatic choices came to.
        """
        record = {"software": "TV Studio", "version": __version__, "recipe": json.loads(self.text())}
        record |= {"used": list(map(dict, used))} if used else {}
        with suppress(InputError):
            record |= {"earlier": parse_json(result.metadata.provenance or "")}
        return dataclasses.replace(result, metadata=dataclasses.replace(result.metadata, provenance=json.dumps(record)))

    def run(
        self, picture: Picture, dtype: Any = None, run_step: Callable[[Slices, Step], Finished] | None = None
    ) -> Iterator[Finished]:
        """Yield each step's `Finished`. Its picture has the input's type, but the next step starts from floats.

        With a float `dtype`, the pictures keep their units and are not rounded.
        """
        file_type, exact = picture.pixels.dtype, None
        dtype = None if file_type.kind == "f" else dtype
        for done, step in enumerate(self.steps):
            if not step.enabled:
                yield Finished(picture, exact=exact)
                continue
            if dtype is not None and exact_type(picture.pixels.dtype).kind != "f":
                picture = dataclasses.replace(picture, pixels=picture.pixels.astype(dtype))
            slices = Slices(picture, exact, file_type=file_type, dtype=dtype, followed=self._is_followed(done))
            with share_of_the_work(done, len(self.steps)):
                finished = (run_step or Slices.run_all)(slices, step)
            picture, exact = finished.picture, finished.exact
            yield finished

    def _is_followed(self, number: int) -> bool:
        return any(step.enabled for step in self.steps[number + 1 :])

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a recipe from the JSON file at `path`."""
        with opened(path) as file:
            return cls.parse(file.read(_LARGEST))

    @classmethod
    def parse(cls, text: str | bytes) -> Self:
        """Read a recipe from JSON `text`. Bytes may be in UTF-8, -16 or -32, with or without a byte-order mark."""
        values = parse_json(text)
        version = check_header(values, "recipe", ["steps"])
        return cls(steps_from_json(values["steps"], version))

    def save(self, path: StrPath) -> None:
        """Write the recipe to `path` as JSON."""
        with atomic_path(path) as draft:
            draft.write_text(self.text(indent=2) + "\n", "utf-8")

    def text(self, indent: int | None = None) -> str:
        """The recipe as JSON text, indented by `indent` spaces, or on one line."""
        steps = [step.effective.to_json() for step in self.steps]
        return json.dumps({"format": "tvstudio-recipe", "version": VERSION, "steps": steps}, indent=indent)


def parse_json(text: str | bytes) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        stray = error.doc[error.pos : error.pos + 1] in tuple("/#`}]")
        hint = " JSON allows no comments, code fences or commas before a closing bracket." * stray
        position = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"The JSON is broken at {position}: {error.msg}.{hint}") from error
    except UnicodeError as error:
        raise InputError("It is not JSON text in UTF-8 or UTF-16.") from error
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError("The JSON is nested too deeply, or holds an endless number.") from error


def check_header(values: Any, what: str, keys: list[str]) -> int:
    """Check that `values` is a `what` of a version that can be read, with all of `keys` and no others.

    Returns its version, which is 1 if it states none.
    """
    if not isinstance(values, dict) or values.get("format", f"tvstudio-{what}") != f"tvstudio-{what}":
        raise InputError(f"It is not a TV Studio {what}.")
    if (version := checks.whole("version", values.get("version", 1), 1)) > VERSION:
        raise InputError(
            f"It has format version {version}, and this TV Studio reads up to {VERSION}. Update TV Studio."
        )
    check_keys(values, ["format", "version", *keys], "key")
    if absent := [key for key in keys if key not in values]:
        raise InputError(f"The {what} has no {absent[0]!r}.")
    return version


def steps_from_json(values: Any, version: int) -> tuple[Step, ...]:
    if not isinstance(values, list):
        raise InputError('"steps" must be a list.')
    steps = []
    for number, step in enumerate(values, 1):
        try:
            steps.append(migrated(Step.from_json(step), step, version))
        except InputError as error:
            raise InputError(f"Step {number}: {error}") from error
    return tuple(steps)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"The key {key!r} is given twice. Keep one.")
        values[key] = value
    return values
