"""Telling a damaged file from a fault in the program, so that neither is reported as the other."""

import errno
import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from types import FrameType

from tvstudio.errors import Cancelled, InputError

# The modules that parse or write a file's bytes for us. They share no type of exception for what they refuse.
CODECS = (
    *("PIL", "tifffile", "imagecodecs", "imageio", "zipfile", "gzip", "numpy.lib.format", "numpy.lib._format_impl"),
    *("rawpy", "pi_heif", "czifile", "nd2", "liffile", "mrcfile", "astropy", "zarr"),
)
# What Python raises for wrong code, or for versions of two libraries that do not fit together.
CODE_ERRORS = (AttributeError, ImportError, NameError, TypeError, AssertionError, Warning)
# What a library's complaint comes to, by the words that give it away.
_REASONS = {
    "its compression is not supported": r"compression.*(not supported|requires)|(unsupported|unknown) compression",
    "it ends early": r"truncated|NEED_MORE_INPUT|EOF|end of (file|data|stream)|premature|failed to read|too short",
    "its pixel data has the wrong length": r"reshape|broadcast|buffer size",
    "a checksum is wrong": r"CRC|checksum",
    "a part of it is missing": r"no item named",
}


class Damaged(ValueError):
    """Raised by our own parsers for bytes that break a format's rules. The message is a clause: "it ends early"."""


def failing_codec(error: BaseException) -> str | None:
    """The codec that our code had called when `error` arose; None if it arose in our own code."""
    modules = [_module(frame) for frame, _ in traceback.walk_tb(error.__traceback__)]
    ours = [index for index, module in enumerate(modules) if module.startswith("tvstudio.")]
    called = modules[ours[-1] + 1 :] if ours else modules
    called = [module for module in called if module != "functools"]  # it runs a codec's cached properties
    return next((codec for codec in CODECS if called and f"{called[0]}.".startswith(f"{codec}.")), None)


def _module(frame: FrameType) -> str:
    # A compiled module's frame may have only the name of its source, such as imagecodecs/_png.pyx.
    return frame.f_globals.get("__name__") or ".".join(PurePath(frame.f_code.co_filename).parts)


def is_damage(error: BaseException) -> bool:
    """Whether a parser refused the bytes it was given."""
    if isinstance(error, Damaged):
        return True
    return not (isinstance(error, CODE_ERRORS) or _is_the_machines(error)) and failing_codec(error) is not None


def _is_the_machines(error: BaseException) -> bool:
    # EINVAL is the answer to a seek to an impossible offset, which comes from the file.
    return isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno not in (None, errno.EINVAL))


def cause(error: BaseException) -> str:
    """The error's message on one short line."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def reason(error: BaseException) -> str:
    """Why a parser refused a file, as a clause. A library's own words are for programmers, so they are not shown."""
    if isinstance(error, Damaged):
        return cause(error)
    text = f"{type(error).__name__} {error}"
    return next((words for words, signs in _REASONS.items() if re.search(signs, text, re.I)), "it cannot be decoded")


def damaged_file(format_name: str) -> str:
    """The message for `explained` while a picture is decoded."""
    return (
        f"this {format_name} file is damaged, truncated or of an unsupported kind ({{}}). "
        "Copy or export it again from its source."
    )


@contextmanager
def explained(message: str) -> Iterator[None]:
    """Turn damage met in the block into an `InputError`, with the cause put for {} in `message`.

    An error in our own code passes through as it is.
    """
    try:
        yield
    except (InputError, Cancelled):
        raise
    except Exception as error:
        if is_damage(error):
            raise InputError(message.format(reason(error))) from error
        if (codec := failing_codec(error)) and not _is_the_machines(error):
            raise InputError(
                f"the library {codec} failed on it ({type(error).__name__}: {cause(error)}). "
                "If other programs open the file, install TV Studio again, and report this if it stays."
            ) from error
        raise
