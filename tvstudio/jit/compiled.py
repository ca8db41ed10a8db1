"""Compiling hot loops, and running them on every core.

Kernels are serial and release the GIL; threads come from a pool of our own. Numba's parallel layers are not
used, since one aborts when two threads enter it and another kills forked children.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core import event

from tvstudio.interrupts import checkpoint
from tvstudio.jit.cache import KernelCache

Item = TypeVar("Item")
Value = TypeVar("Value")

# No reordering, fusing or approximating. Numba optimises a helper once more in each kernel that calls it, and which
# copy runs depends on what was compiled and what was loaded; with full `fastmath` the copies round differently. So a
# sum that is to be vectorised must be written with `vector.py`.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"nnan", "ninf", "nsz"}, "error_model": "numpy"}
_SAMPLES_WORTH_A_THREAD = 30_000  # Less work takes about as long as handing it to another thread.
_limit: ContextVar[int | None] = ContextVar("limit", default=None)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, or load from the cache. Assumes finite numbers."""
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    KernelCache.install(dispatcher)
    return dispatcher


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing. Its slices are not reference-counted, so threads do not contend."""
    return kernel(function, _nrt=False)


def specialise(*numbers: int) -> tuple[tuple[int, ...], ...]:
    """An argument that has a kernel compiled for these very flags or small numbers, which it reads with `len`."""
    return tuple((0,) * number for number in numbers)


def thread_count() -> int:
    """The threads that one solve may use: `TVSTUDIO_THREADS`, or else every core."""
    asked = os.environ.get("TVSTUDIO_THREADS", "")
    return _limit.get() or (max(1, int(asked)) if asked.isdecimal() else _cores())


@contextmanager
def limited_to(threads: int) -> Iterator[None]:
    """Inside the block, that is this thread's `thread_count`."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def bands(rows: int, samples: int, least: int = 1) -> list[tuple[int, int]]:
    """Split `rows` into one (start, stop) range a thread, each `least` rows or more."""
    count = max(1, min(thread_count(), rows // least, samples // _SAMPLES_WORTH_A_THREAD))
    return [(rows * k // count, rows * (k + 1) // count) for k in range(count)]


def in_parallel(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`work` on each item at once, the first on this thread. `work` must not call `in_parallel`. It is a checkpoint."""
    checkpoint()
    if _limit.get() == 1:
        return [work(item) for item in items]
    others = [_pool().submit(work, item) for item in items[1:]]
    done = [work(item) for item in items[:1]]
    # A sleeping core, above all a virtual one, can take longer to wake than the work takes. Do not wait for it.
    taken = {place: work(items[place + 1]) for place in reversed(range(len(others))) if others[place].cancel()}
    return done + [taken[place] if place in taken else other.result() for place, other in enumerate(others)]


def mapped(work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
    """`work` on any number of items, each on one thread."""
    results, waiting = dict[int, Value](), iter(list(enumerate(items)))

    def take_turns(_: int) -> None:
        with limited_to(1):
            try:
                for place, item in waiting:
                    checkpoint()
                    results[place] = work(item)
            finally:
                deque(waiting, 0)  # After an error or a cancel, the other threads find nothing left.

    in_parallel(take_turns, range(min(thread_count(), len(items))))
    return [results[place] for place in range(len(items))]


@cache
def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(1, _cores() - 1), thread_name_prefix="tvstudio")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child inherits the pool but not its threads.


class _CompileWatch(event.Listener):
    depth = 0

    def on_start(self, _: Any) -> None:
        self.depth += 1

    def on_end(self, _: Any) -> None:
        self.depth -= 1


_watch = _CompileWatch()
event.register("numba:compile", _watch)


def compiling() -> bool:
    """Whether some thread is compiling a kernel now. Loading one from the cache does not count."""
    return _watch.depth > 0
