"""`tvstudio compare`: the Lab's race, as a table."""

import argparse
from pathlib import Path
from typing import Any

from tvstudio import checks
from tvstudio.cli.options import add_settings, check_not_an_input, progress_bar, step_from
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.slices import Slices
from tvstudio.files import read
from tvstudio.files.atomic import writable_target
from tvstudio.interrupts import progress
from tvstudio.lab import race
from tvstudio.lab.race_csv import save_csv
from tvstudio.lab.reference import matched
from tvstudio.solvers.registry import choose, contestants


def add(commands: Any) -> None:
    parser = commands.add_parser(
        "compare", allow_abbrev=False,
        description="Race solvers on a task's problem. The task's own options apply too, such as --weight.",
    )  # fmt: skip
    parser.add_argument("input", type=Path, metavar="IN")
    parser.add_argument("--task", default="denoise", choices=[name for name, kind in tasks().items() if kind.restores])
    parser.add_argument("--solvers", metavar="A,B", help="Default: all that accept the problem.")
    parser.add_argument("--tol", type=float, default=1e-6, help="The gap at which each stops. Default: 1e-6.")
    parser.add_argument("--seconds", type=float, default=10, help="The time that each may take. Default: 10.")
    parser.add_argument("--reference", type=Path, metavar="FILE", help="A clean picture, for the PSNR in the CSV.")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="Write the problem and every check.")
    parser.set_defaults(run=_run, open_ended=True)


def _run(options: argparse.Namespace) -> int:
    kind, parser = tasks()[options.task], argparse.ArgumentParser(prog="tvstudio compare", allow_abbrev=False)
    add_settings(parser, kind)
    settings = parser.parse_args(options.rest)
    if options.csv:
        others = (getattr(settings, name, None) for name in ("mask", "within", "spared", "psf"))
        check_not_an_input(writable_target(options.csv), options.input, options.reference, *others)
    slices = Slices(read(options.input))
    reference = matched(read(options.reference), slices.picture).pixels[slices.middle] if options.reference else None
    posed = race.pose(slices, race.plain(step_from(settings, kind, slices)), slices.middle)
    names = options.solvers.split(",") if options.solvers else contestants(posed.problem)
    laps = [race.Lap(choose(posed.problem, name.strip()).name) for name in names]
    tol, seconds = checks.number("tol", options.tol), checks.positive("seconds", options.seconds)
    with progress_bar("Racing"):
        for done, lap in enumerate(laps, 1):
            race.race(posed, [lap], tol, seconds, reference)
            progress(done / len(laps))
    try:  # Neither a closed pipe nor a full disk may cost the other output.
        print(f"{posed.formula}\n")
        print(race.table(laps))
    finally:
        if options.csv:
            save_csv(options.csv, posed, laps)
    return 0
