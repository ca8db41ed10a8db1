"""Working on several tiles at once, each on a thread of its own.

A tile's kernels can share the cores by themselves, but the NumPy between them cannot, and every hand-over wakes a core
that has just gone to sleep. Whole tiles keep all cores busy.
"""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from tvstudio.errors import Cancelled
from tvstudio.interrupts import checkpoint, watching
from tvstudio.jit.compiled import limited_to, thread_count

Item = TypeVar("Item")
Value = TypeVar("Value")

_PATIENCE = 0.02  # Seconds between the caller's checkpoints.
# Once glibc has freed a block this large, it keeps smaller ones for reuse. A tile's many arrays are otherwise mapped
# afresh each time, and every unmapping interrupts the other threads.
_KEPT_BYTES = 31 * 2**20


def side_by_side(
    work: Callable[[Item], Value], items: Iterator[Item], count: int
) -> Generator[tuple[Item, Value], None, None]:
    """Yield each item with the result of `work` on it, as they finish, running `count` at a time.

    An item is drawn only once a thread is free.

    The threads pause and stop with the caller, at their own checkpoints.
    """
    going, ended, threads_each = threading.Event(), threading.Event(), max(1, thread_count() // count)
    running: dict[Future[Value], Item] = {}

    def check() -> None:
        going.wait()
        if ended.is_set():
            raise Cancelled

    def watched(item: Item) -> Value:
        with watching(check), limited_to(threads_each):
            return work(item)

    np.empty(_KEPT_BYTES, np.uint8)
    pool = ThreadPoolExecutor(count, thread_name_prefix="tvstudio-tile")
    try:
        while True:
            going.clear()
            checkpoint()
            going.set()
            while len(running) < count and (item := next(items, None)) is not None:
                running[pool.submit(watched, item)] = item
            if not running:
                return
            for future in wait(running, _PATIENCE, FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        ended.set()
        going.set()
        pool.shutdown(wait=False)
