"""The background thread. It emits no signals: the window reads what it leaves, on a timer."""

import atexit
import gc
import os
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QThread

from tvstudio.document.wording import failure
from tvstudio.errors import Cancelled, InputError
from tvstudio.interrupts import reporting, watching

_STACK_BYTES = 16 * 2**20  # What Python gives its own threads on macOS, where Qt's get 512 KiB: too little to compile.


def collect_garbage(is_busy: bool) -> None:
    """Do what the disabled cycle collector would have done by now, except a full collection while a job runs."""
    counts, limits = gc.get_count(), gc.get_threshold()
    due = [generation for generation in range(3) if counts[generation] > limits[generation]]
    if due:
        gc.collect(min(max(due), 1) if is_busy else max(due))


@dataclass(eq=False)
class Job:
    """`work` runs on the thread, and must not touch Qt. `then` gets its value, on the window's thread."""

    title: str  #: Shown while it runs. A job without one runs unannounced.
    work: Callable[[], Any]
    then: Callable[[Any], object] = lambda value: None
    writes: bool = False  #: The window waits for it before closing.
    edits: bool = False  #: It ends by changing the steps, which are not to be kept or exported before that.
    can_yield: Callable[[], bool] = lambda: True  #: Whether a live job may be dropped for a newer one yet.
    share: float | None = None
    cancelled: bool = False
    ended: bool = False
    value: Any = None
    error: str | None = None


class Worker(QThread):
    """Runs queued jobs in order, and otherwise the one live job, of which only the newest counts.

    A queued job interrupts the live one, which then starts again.
    """

    def __init__(self) -> None:
        super().__init__()
        self._changed = threading.Condition()
        self._queue: deque[Job] = deque()
        self._live: Job | None = None
        self._running_live: Job | None = None
        self._paused = self._stopping = False
        self.setStackSize(_STACK_BYTES)
        atexit.register(self.stop)  # An error that ends the program must not become an abort.

    def submit(self, job: Job) -> None:
        with self._changed:
            self._queue.append(job)
            self._changed.notify()

    def set_live(self, job: Job | None) -> None:
        with self._changed:
            self._live, self._paused = job, False
            self._changed.notify()

    def cancel_live(self) -> None:
        """The newest live job, and an older one that is still running since it could not yield yet."""
        with self._changed:
            for job in filter(None, (self._live, self._running_live)):
                job.cancelled = True

    def pause(self, paused: bool) -> None:
        """Hold the live job at its next checkpoint."""
        with self._changed:
            self._paused = paused
            self._changed.notify()

    def stop(self) -> None:
        """Cancel everything and wait: destroying a running QThread would abort the process."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self.wait()
        atexit.unregister(self.stop)

    def run(self) -> None:
        if sys.platform == "linux":  # There it lowers this thread and its pool alone, so the window draws first.
            os.nice(5)
        while self._run_next():
            pass

    def _run_next(self) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._stopping or self._queue or (self._live and not self._paused))
            job, live = (self._queue.popleft(), False) if self._queue else (self._live, True)
            self._running_live = job if live else None
        if self._stopping or job is None:
            return False
        try:
            with watching(lambda: self._check(job, live)), reporting(lambda share: setattr(job, "share", share)):
                self._check(job, live)
                job.value = job.work()
        except Cancelled:
            if live and not job.cancelled:
                return True
        except Exception as error:
            job.error = failure(error)
            if not isinstance(error, InputError | MemoryError):
                traceback.print_exc()
        with self._changed:
            job.ended, self._running_live = True, None
            self._live = None if self._live is job else self._live
        return True

    def _check(self, job: Job, live: bool) -> None:
        with self._changed:
            while live and self._paused and self._live is job and not (self._queue or self._stopping):
                self._changed.wait()
            overtaken = live and (self._queue or (self._live is not job and job.can_yield()))
        if self._stopping or job.cancelled or overtaken:
            raise Cancelled
