"""Pausing and cancelling long work, without a token passed through every call.

Whoever starts the work installs a check with `watching`. Loops call `checkpoint` at least every tenth of a
second; the check may block there to pause, or raise `Cancelled`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_check: ContextVar[Callable[[], None] | None] = ContextVar("check", default=None)


def checkpoint() -> None:
    """Let this thread's watcher, if there is one, pause or cancel."""
    check = _check.get()
    if check is not None:
        check()


@contextmanager
def watching(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` at every checkpoint that this thread passes inside the block."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)
