"""`tvstudio export`: a project's result, without the window."""

import argparse
from pathlib import Path
from typing import Any

from tvstudio.cli.options import (
    add_export_flags,
    add_scheduler,
    export_options,
    progress_bar,
    spread_from,
    tell,
)
from tvstudio.document import project
from tvstudio.document.export import export
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.files import check_writable
from tvstudio.files.sources import check_not_among


def add(commands: Any) -> None:
    parser = commands.add_parser(
        "export", description="Write the result of all of a project's steps.", allow_abbrev=False
    )
    parser.add_argument("input", type=Path, metavar="PROJECT")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="OUT", help="Its extension sets the format."
    )
    add_export_flags(parser)
    add_scheduler(parser)
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    check_writable(options.output, options.dtype)
    with progress_bar(options.input.name):
        document = project.load(options.input)
        check_not_among(options.output, [options.input, *document.sources])
        recipe, spread = Recipe(document.state.steps), spread_from(options)
        exported = export(options.output, document.picture, recipe, export_options(options), spread=spread)
    tell([*document.picture.notes, *exported.notes])
    return 0
