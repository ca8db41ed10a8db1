"""What the commands share: flags made from a task's settings, notes, and a progress bar."""

import argparse
import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from tvstudio.batch.cluster import spread_over
from tvstudio.document.export import ExportOptions, Levels
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.running.scheduler import Spread
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import read_mask
from tvstudio.files.depth import DTYPES
from tvstudio.files.masks import read_shares
from tvstudio.files.reading import files_of
from tvstudio.files.sources import check_not_among
from tvstudio.files.writing import DEFAULT_QUALITY
from tvstudio.interrupts import reporting
from tvstudio.tasks.blur_setting import SHAPES, Psf
from tvstudio.tasks.deblur.finding import find_psf


def add_settings(parser: argparse.ArgumentParser, kind: type[Task]) -> None:
    advanced, defaults = parser.add_argument_group("advanced"), kind().to_json()
    if kind.uses_mask:
        auto = " Or auto, to find dust and scratches." if _finds_defects(kind) else ""
        parser.add_argument("--mask", metavar="FILE", help=f"A picture that is white where pixels are missing.{auto}")
    if kind.keeps_size:
        parser.add_argument(
            "--amount", type=_amount, default=1.0, metavar="SHARE|FILE",
            help="How much of the result to take: from 0 to 1, or a picture that is white where to take it all.",
        )  # fmt: skip
    for name, spec in kind.specs().items():
        if spec.advanced and not kind.restores:
            continue
        more: dict[str, Any] = {"nargs": "?", "const": "true"} if spec.kind is bool else {}
        (advanced if spec.advanced else parser).add_argument(
            f"--{name.replace('_', '-')}", type=_reader(name, spec), help=_help(spec, defaults[name]),
            choices=list(spec.choices()) if spec.choices else None, metavar=name.upper(),
            required=spec.kind is Psf and kind.restores, **more,
        )  # fmt: skip
        if spec.kind is Psf:
            parser.add_argument(
                "--mend-psf", action="store_true", help="Subtract the background of a PSF from a file, and centre it."
            )


def add_export_flags(parser: argparse.ArgumentParser) -> None:
    """What `export_options` reads."""
    parser.add_argument(
        "--dtype", choices=DTYPES,
        help="The samples' type in the result. float32 is neither rounded nor clipped. Default: as the input.",
    )  # fmt: skip
    parser.add_argument(
        "--quality", type=_quality, default=DEFAULT_QUALITY, metavar="N",
        help=f"For JPEG and WebP, from 1 to 100. WebP is lossless at 100. Default: {DEFAULT_QUALITY}.",
    )  # fmt: skip
    parser.add_argument("--srgb", action="store_true", help="Convert the colours to sRGB. Default: keep the profile.")
    parser.add_argument(
        "--display-levels", type=_levels, action="append", default=[], metavar="BLACK,WHITE",
        help="Stretch these values to black and white. Give it once, or once for each channel of a stack.",
    )  # fmt: skip
    parser.add_argument("--no-location", action="store_true", help="Leave out the GPS position and names of places.")
    parser.add_argument(
        "--long-side", type=_long_side, metavar="PIXELS",
        help="Reduce the result until its longer side has this many pixels. A smaller one stays as it is.",
    )  # fmt: skip


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="Hand a picture's blocks to this Dask scheduler.")


def spread_from(options: argparse.Namespace) -> Spread | None:
    return partial(spread_over, options.scheduler) if options.scheduler else None


def export_options(options: argparse.Namespace) -> ExportOptions:
    levels = tuple(options.display_levels)
    return ExportOptions(
        options.quality, options.dtype, options.srgb, levels, not options.no_location, options.long_side
    )


def step_from(options: argparse.Namespace, kind: type[Task], slices: Slices) -> Step:
    path, size = getattr(options, "mask", None), slices.picture.size
    given = {name: value for name in kind.specs() if (value := getattr(options, name, None)) is not None}
    if path == "auto" and not Path(path).is_file():
        if not _finds_defects(kind):
            raise InputError(f"--mask auto belongs to inpaint. Run that first, or give {kind.name} a mask's file.")
        path, given["find_defects"] = None, True
    mask = Mask.of(read_mask(path, size)) if path else None
    if kind.uses_mask and not (path or given.get("find_defects")) and kind().idle(slices.source(slices.middle)):
        raise InputError("Nothing is marked as missing. Give a mask with --mask FILE, or try --mask auto.")
    for name, spec in kind.specs().items():
        if name in given and spec.kind is Mask:
            given[name] = Mask.of(read_mask(given[name], size))
    if given.get("psf") == "auto":
        found = find_psf(slices.source(slices.middle, mask))
        tell([found.note] if found.note else [])
        given = ({"psf_error": found.error} if "psf_error" in kind.specs() else {}) | given | {"psf": found.psf}
    elif "psf" in given:
        given["psf"] = _psf(given["psf"], getattr(options, "mend_psf", False))
    amount = getattr(options, "amount", 1.0)
    taken = Amount.of(read_shares(amount, slices.picture.size) if isinstance(amount, str) else amount)
    return Step(kind(**given), mask, taken)


def recipe_from(text: str) -> Recipe:
    """A file's name, the JSON itself, or - for standard input."""
    if text == "-":
        return Recipe.parse(sys.stdin.buffer.read())
    return Recipe.parse(text) if text.lstrip().startswith("{") and text.rstrip().endswith("}") else Recipe.load(text)


def check_not_an_input(output: Path, *inputs: Path | str | None) -> None:
    """Each input counts with all its files. It may also be text that names no file."""
    if os.path.exists(output):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        named = [path for path in inputs if path and os.path.exists(path)]  # noqa: PTH110
        check_not_among(output, [*named, *(file for path in named for file in files_of(path))])


def tell(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"tvstudio: note: {note}", file=sys.stderr)


@contextmanager
def progress_bar(title: str) -> Iterator[Any]:
    """Shown only on a terminal."""
    from tqdm import tqdm

    shape = "{desc} {bar} {percentage:3.0f} % {elapsed}"
    bar = tqdm(total=1, desc=title, bar_format=shape, disable=None, leave=False)
    with bar, reporting(lambda share: bar.update(share - bar.n)):
        yield bar


def _finds_defects(kind: type[Task]) -> bool:
    return "find_defects" in kind.specs()


def _reader(name: str, spec: Setting) -> Any:
    def read(text: str) -> Any:
        try:
            return text if spec.kind in (Psf, Mask) else spec.parse(name, text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from error

    return read


def _amount(text: str) -> float | str:
    """A share, or the name of a file."""
    try:
        share = float(text)
    except ValueError:
        return text
    if not 0 <= share <= 1:
        raise argparse.ArgumentTypeError(f"It must be a share from 0 to 1, or a picture's file, not {text!r}.")
    return share


def _quality(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 100):
        raise argparse.ArgumentTypeError(f"It must be a whole number from 1 to 100, not {text!r}.")
    return int(text)


def _long_side(text: str) -> int:
    if not (text.isdecimal() and int(text) >= 1):
        raise argparse.ArgumentTypeError(f"It must be a whole number of pixels, such as 2048, not {text!r}.")
    return int(text)


def _levels(text: str) -> Levels:
    with suppress(ValueError):
        black, white = map(float, text.split(","))
        if -math.inf < black < white < math.inf:
            return black, white
    raise argparse.ArgumentTypeError(f"It must be two rising numbers, such as 100,4000, not {text!r}.")


def _help(spec: Setting, default: Any) -> str:
    choices = f" One of: {', '.join(spec.choices())}." if spec.choices else ""
    if spec.kind is Psf:
        return (
            f"{spec.help} Write gaussian:2, disk:4, box:5, motion:15,30, auto, or a file's name. For a stack also "
            "widefield:NA,WAVELENGTH,IMMERSION, confocal:NA,WAVELENGTH,PINHOLE,IMMERSION with lengths in µm, where "
            "what is left out comes from the file; or beads:FILE."
        )
    if spec.kind is Mask:
        return f"{spec.help} Give a picture's file, as for --mask."
    shown = "automatic" if default is None else "none" if default == () else default
    return f"{spec.help}{choices} Default: {shown}.".replace("%", "%%")


def _psf(text: str, mend: bool) -> Psf:
    if text.partition(":")[0] in SHAPES and not Path(text).is_file():
        return Psf.parse(text)
    of_beads = text.startswith("beads:") and not Path(text).is_file()
    psf = Psf.load(text.removeprefix("beads:") if of_beads else text, of_beads, lambda note: tell([note]))
    if not mend and (flaw := psf.flaw()):
        tell([f"{flaw} Add --mend-psf to put that right."])
    return psf.mended() if mend else psf
