"""Choosing the command, or the window."""

import argparse
import os
import sys
from pathlib import Path

from tvstudio.cli import batch, compare, export, prepare, restore
from tvstudio.cli.console import only_match
from tvstudio.engine.protocol.task import tasks
from tvstudio.errors import InputError


def dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="tvstudio")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for kind in tasks().values():
        restore.add_task(commands, kind)
    restore.add_apply(commands)
    batch.add(commands)
    export.add(commands)
    compare.add(commands)
    prepare.add(commands)
    if not words or (len(words) == 1 and words[0] not in commands.choices and not words[0].startswith("-")):
        return _window(only_match(Path(words[0])) if words else None)
    options, rest = parser.parse_known_args(words)
    if rest and not getattr(options, "open_ended", False):
        commands.choices[words[0]].error(f"unrecognized arguments: {' '.join(rest)}")
    options.rest = rest
    if "input" in options:
        options.input = only_match(options.input)
    return options.run(options)


def _window(path: Path | None) -> int:
    if path and not path.exists():
        raise InputError(f"{path} is neither a file nor a command. See tvstudio --help.")
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("There is no display to open the window on. For the commands, see tvstudio --help.")
    from tvstudio.gui.app import run

    return run(path)
