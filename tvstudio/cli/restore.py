"""`tvstudio TASK` and `tvstudio apply`: one file in, one file out."""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tvstudio.cli.options import (
    add_export_flags,
    add_scheduler,
    add_settings,
    check_not_an_input,
    export_options,
    progress_bar,
    recipe_from,
    spread_from,
    step_from,
    tell,
)
from tvstudio.document.export import export
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.slices import Slices
from tvstudio.files import Picture, check_writable
from tvstudio.files.reading import read_lazily
from tvstudio.files.sources import check_not_among


def add_task(commands: Any, kind: type[Task]) -> None:
    parser = commands.add_parser(kind.name, description=f"{kind.summary}.", allow_abbrev=False)
    _add_files(parser)
    add_settings(parser, kind)

    def run(options: argparse.Namespace) -> int:
        (facts,) = _restore(options, lambda picture: Recipe((step_from(options, kind, Slices(picture)),)))
        return _print(options, facts)

    parser.set_defaults(run=run)


def add_apply(commands: Any) -> None:
    parser = commands.add_parser("apply", description="Run a recipe on one file.", allow_abbrev=False)
    parser.add_argument("recipe", metavar="RECIPE", help="A recipe's file, its JSON, or - for standard input.")
    _add_files(parser)

    def run(options: argparse.Namespace) -> int:
        recipe = recipe_from(options.recipe)
        return _print(options, {"steps": _restore(options, lambda picture: recipe)})

    parser.set_defaults(run=run)


def _add_files(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="Its extension sets the format."
    )
    parser.add_argument("--scene", metavar="N", help="Of a file with several: a name, or a number from 1.")
    add_export_flags(parser)
    add_scheduler(parser)
    parser.add_argument("--json", action="store_true", help="Print the figures of the solve as JSON.")


def _restore(options: argparse.Namespace, make: Callable[[Picture], Recipe]) -> list[dict[str, Any]]:
    check_writable(options.output, options.dtype)
    inputs = ("mask", "within", "spared", "psf", "recipe")
    check_not_an_input(options.output, *(getattr(options, name, None) for name in inputs))
    if isinstance(amount := getattr(options, "amount", None), str):
        check_not_an_input(options.output, amount)
    check_not_an_input(options.output, (getattr(options, "psf", None) or "").removeprefix("beads:"))
    with progress_bar(options.input.name):
        picture = read_lazily(options.input, options.scene)
        check_not_among(options.output, [options.input, *picture.sources])
        recipe = make(picture)
        exported = export(options.output, picture, recipe, export_options(options), spread=spread_from(options))
    tell([*picture.notes, *exported.notes])
    return [finished.to_json(step.task) for step, finished in zip(recipe.steps, exported.steps, strict=True)]


def _print(options: argparse.Namespace, facts: dict[str, Any]) -> int:
    if options.json:
        print(json.dumps({"input": str(options.input), "output": str(options.output), **facts}))
    return 0
