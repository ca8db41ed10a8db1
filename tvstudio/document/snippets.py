"""A recipe as a shell command or a Python program that gives the window's pixels."""

import json
import pprint
import re
import shlex
import sys
from pathlib import Path

from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.steps.migration import VERSION
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.formats.table import FITS, OME_TIFF, OME_ZARR, stem_of, suffix_of

_LONGEST_COMMAND = 100_000  # Linux takes 128 KiB in one argument.


def command(recipe: Recipe, source: Path, target: Path, scene: int | None = None) -> str:
    """One plain step reads as its own command; anything more travels as a recipe.

    It is quoted for PowerShell on Windows, and for a POSIX shell elsewhere.
    """
    paths = [str(source), "-o", str(target), *([f"--scene={scene}"] if scene else [])]
    flags = _flags(recipe.steps[0].effective) if len(recipe.steps) == 1 else None
    quote = _quote_for_powershell if sys.platform == "win32" else shlex.quote
    if flags is not None:
        line = " ".join(map(quote, ["tvstudio", recipe.steps[0].task.name, *paths, *flags]))
    elif sys.platform == "win32":  # Before 7.3, PowerShell strips the double quotes from a program's arguments.
        line = f"{quote(recipe.text())} | tvstudio apply - {' '.join(map(quote, paths))}"
    else:
        line = " ".join(map(quote, ["tvstudio", "apply", recipe.text(), *paths]))
    if len(line) > _LONGEST_COMMAND:
        raise InputError("The masks are too large for a command line. Export the recipe and use: tvstudio apply.")
    return line


def python(recipe: Recipe, source: Path, target: Path, scene: int | None = None) -> str:
    steps = [_changed(step.effective) for step in recipe.steps]
    for step, settings in zip(recipe.steps, steps, strict=True):
        if isinstance(step.task, Volumetric):  # A recipe that lacks it goes slice by slice.
            settings["across"] = step.task.across
    return (
        "import json\n\nimport tvstudio as tv\n\n"
        f"steps = {pprint.pformat(steps, width=100, sort_dicts=False, compact=True)}\n"
        f'recipe = tv.Recipe.parse(json.dumps({{"version": {VERSION}, "steps": steps}}))\n'
        f"picture = recipe.apply(tv.read({str(source)!r}{f', scene={scene}' if scene else ''}))\n"
        f"for note in tv.write({str(target)!r}, picture):\n    print(note)\n"
    )


def restored_name(source: Path, picture: Picture, lossless: bool = True) -> Path:
    """A name beside `source` for its result, in a format that can hold it."""
    kept, usual = [".tif", ".tiff", ".npy", *OME_TIFF.suffixes, *OME_ZARR.suffixes, *FITS.suffixes], ".tif"
    if picture.metadata.optics:
        usual = ".ome.tif"
    elif (
        picture.slices == 1 and picture.pixels.dtype.name in ("bool", "uint8", "uint16") and picture.channels in (1, 3)
    ):
        kept, usual = kept + ([] if lossless else [".jpg", ".jpeg", ".webp"]), ".png"
    suffix = suffix_of(source)
    return source.with_name(f"{stem_of(source)}-restored{suffix if suffix.lower() in kept else usual}")


def _quote_for_powershell(word: str) -> str:
    """Within single quotes nothing is special but a single quote, straight or curly, which is doubled."""
    return word if re.fullmatch("[A-Za-z-]+", word) else "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"


def _changed(step: Step) -> dict[str, object]:
    """The settings that differ from the defaults; and the blur, which a command must always state."""
    defaults = {name: value for name, value in type(step.task)().to_json().items() if name != "psf"}
    defaults["psf_estimated"] = True  # It changes no pixel, and is no flag.
    return {name: value for name, value in step.to_json().items() if name not in defaults or value != defaults[name]}


def _flags(step: Step) -> list[str] | None:
    settings = {name: value for name, value in _changed(step).items() if name != "task"}
    if settings.get("psf") == "auto":  # The flag estimates once, and undoes even a blur that a recipe would not trust.
        return None
    if not step.enabled or any(isinstance(value, list | dict) for value in settings.values()):
        return None
    return [
        f"--{name.replace('_', '-')}={value if isinstance(value, str) else json.dumps(value).strip('[]')}"
        for name, value in settings.items()
    ]
