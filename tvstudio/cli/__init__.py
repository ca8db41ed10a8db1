"""The command line. This module imports nothing heavy, so that `--help` answers at once."""

import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from tvstudio import __version__
from tvstudio.cli.console import make_output_safe

HELP = """\
usage: tvstudio [FILE]                            open the window, on a picture or a project
       tvstudio TASK IN -o OUT [options]          restore one file
       tvstudio apply RECIPE IN -o OUT            run a recipe on one file
       tvstudio batch RECIPE INPUT... -o DIR      run a recipe on files and folders
       tvstudio export PROJECT -o OUT             write a project's result
       tvstudio compare IN [options]              race solvers on a picture
       tvstudio prepare [--quiet]                 compile every kernel now

TV Studio restores pictures by total variation.

tasks:
  denoise      remove grain and sensor noise
  despeckle    remove impulses and hot pixels
  deblur       undo a blur: --psf gaussian:2, disk:4, motion:15,30, auto or a file
  inpaint      fill what a mask marks: --mask FILE
  decompose    split cartoon from texture
  synthesize   make a new texture like the picture
  crop         cut out a part, straighten it and turn it
  levels       set black, white and the mid-tones
  destripe     remove banding, streaks and curtains
  degrade      add blur, noise or holes, for experiments

Each command has its own --help. --version prints the version.
Exit status: 0 on success, 1 on a failure, 2 for a wrong call."""


def main(arguments: Sequence[str] | None = None) -> int:
    make_output_safe()
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] in (["-h"], ["--help"], ["--version"]):
        print(f"tvstudio {__version__}" if words[0] == "--version" else HELP)
        return 0
    try:
        with _starting_up() if arguments is None else nullcontext():
            from tvstudio.cli.dispatch import dispatch

        return dispatch(words)
    except KeyboardInterrupt:
        print("tvstudio: interrupted.", file=sys.stderr)
        return 130
    except Exception as error:
        from tvstudio.document.wording import failure

        print(f"tvstudio: {failure(error)}", file=sys.stderr)
        return 1


@contextmanager
def _starting_up() -> Iterator[None]:
    """What is imported stays until the end, so the garbage collector need not go through it: now, or on the way out."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def window() -> int:
    """`tvstudio-gui [FILE]`. On Windows it has no console, so the window itself reports a file that does not open."""
    make_output_safe()
    from tvstudio.gui.app import run

    return run(Path(sys.argv[1]) if sys.argv[1:] else None)
