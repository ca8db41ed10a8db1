"""Work on a Dask cluster: a batch's files, which the workers must see too, or one stack's pieces, which are sent."""

import itertools
import logging
import os
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from tvstudio import __version__
from tvstudio.batch.work import POLL_SECONDS, Assignment, Entries, Entry, work
from tvstudio.engine.running.scheduler import Jobs
from tvstudio.engine.running.work import Piece
from tvstudio.errors import Cancelled, InputError
from tvstudio.interrupts import checkpoint, watching

PATIENCE_SECONDS = 20.0  #: For a silent scheduler, or one without workers: time enough for a worker to be restarted.
_CONNECT_SECONDS = 5.0
_CHECK_SECONDS = 1.0  # Between questions that cross the network: are there workers, and is the batch still running?
_AHEAD = 2  # Pieces in hand for each worker, so that none waits while its next one is read and sent.
_ALL_DIED = "Each worker that took it died, most likely for lack of memory. See the workers' --memory-limit."


class _NotSharedError(Exception):
    """A worker does not see the output folder. The argument is its address."""


def on_cluster(assignments: Sequence[Assignment], address: str) -> Entries:
    with _using(address) as cluster:
        yield from cluster.run(assignments)


def spread_over(address: str, jobs: Jobs) -> Generator[tuple[Any, Piece], None, None]:
    """With `address` given, this is a `Spread`."""
    with _using(address) as cluster:
        yield from cluster.spread(jobs)


@contextmanager
def _using(address: str) -> Iterator["_Cluster"]:
    with _connected(address) as client:
        try:
            yield _Cluster(client, address)
        except (InputError, Cancelled):
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or client.status != "running":
                raise InputError(
                    f"The scheduler at {address} has stopped answering. Start it again, then run this again."
                ) from error
            raise


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._unshared: set[str] = set()  # The workers that do not see the output folder.
        self._workers: list[str] = []  # The others.
        self._asked = self._had_workers = time.monotonic()

    def run(self, assignments: Sequence[Assignment]) -> Entries:
        running = {self._submit(assignment): assignment for assignment in assignments}
        notes: dict[Assignment, str] = {}
        while running:
            self._wait()
            for future in [future for future in running if future.done()]:
                assignment = running[future]
                try:
                    entry = self._entry(future, assignment)
                except _NotSharedError as error:
                    if (worker := str(error)) not in self._unshared:
                        self._unshared.add(worker)
                        notes[assignment] = f"The worker {worker} does not see the output folder, and was left out."
                        self._find_workers()
                    running[self._submit(assignment)] = running.pop(future)
                    continue
                if entry is None:
                    break
                del running[future]
                yield entry._replace(message=f"{entry.message} {notes.get(assignment, '')}".strip())

    def spread(self, jobs: Jobs) -> Generator[tuple[Any, Piece], None, None]:
        """The scheduler keeps each job until it is done, and so gives a dead worker's to another."""
        from distributed import KilledWorker

        running: dict[Any, Any] = {}
        self._find_workers()
        while True:
            for key, job in itertools.islice(jobs, max(0, _AHEAD * max(len(self._workers), 1) - len(running))):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")  # The pixels are meant to travel in it.
                    running[self._client.submit(partial(_in_version, __version__, job), pure=False)] = key
            if not running:
                return
            self._wait()
            for future in [future for future in running if future.done()]:
                try:
                    piece = future.result(timeout=_CONNECT_SECONDS)
                except TimeoutError:  # Its worker has just died.
                    break
                except KilledWorker as error:
                    raise InputError(_ALL_DIED) from error
                yield running.pop(future), piece

    def _wait(self) -> None:
        checkpoint()
        time.sleep(POLL_SECONDS)
        if time.monotonic() - self._asked > _CHECK_SECONDS:
            self._find_workers()

    def _submit(self, assignment: Assignment) -> Any:
        """The choice of workers is a preference only, or the file would wait for ever once those were gone."""
        choice = {"workers": self._workers, "allow_other_workers": True} if self._unshared and self._workers else {}
        job = partial(_in_version, __version__, partial(_work_if_shared, assignment))
        return self._client.submit(job, pure=False, **choice)

    def _entry(self, future: Any, assignment: Assignment) -> Entry | None:
        """None if it cannot be fetched yet, as when its worker has just died."""
        from distributed import KilledWorker

        try:
            return future.result(timeout=_CONNECT_SECONDS)
        except TimeoutError:
            return None
        except (_NotSharedError, CancelledError):
            raise
        except KilledWorker:
            cause = _ALL_DIED
        except Exception as error:
            if future.status != "error":
                raise
            cause = f"The cluster could not run it ({type(error).__name__}: {error})"
        return assignment.ended("failed", cause)

    def _find_workers(self) -> None:
        """Raises if the scheduler does not answer, or has no worker that can do the work."""
        everyone = list(self._client.nthreads(callback_timeout=PATIENCE_SECONDS))
        self._workers, self._asked = [each for each in everyone if each not in self._unshared], time.monotonic()
        if self._workers:
            self._had_workers = self._asked
        elif everyone:
            raise InputError(
                f"No worker sees the output folder ({', '.join(everyone)}). "
                "Share it with their machines under the same path, then run the batch again."
            )
        elif self._asked - self._had_workers > PATIENCE_SECONDS:
            raise InputError(f"The scheduler at {self._address} has no workers. Start some with: dask worker.")


def _in_version(version: str, job: Callable[[], Any]) -> Any:
    """Two versions may give different pixels, which must not be mixed in one stack or one batch."""
    if version != __version__:
        raise InputError(f"A worker has TV Studio {__version__}, and this is {version}. Install the same on all.")
    return job()


def _work_if_shared(assignment: Assignment) -> Entry:
    """The client has just made the folder of drafts, so only a shared disk has it. It goes when the batch stops."""
    from distributed import get_worker

    drafts, looked = assignment.draft.parent, time.monotonic()

    def check() -> None:
        nonlocal looked
        if time.monotonic() - looked > _CHECK_SECONDS:
            looked = time.monotonic()
            if not drafts.exists():
                raise Cancelled

    if not os.path.isdir(drafts):  # noqa: PTH112 (Path.is_dir raises where access is denied)
        raise _NotSharedError(get_worker().address)
    with watching(check):
        return work(assignment)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A scheduler needs Dask. In the project\'s folder, run: pip install ".[cluster]"') from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    try:
        yield client
    finally:
        _close_quietly(client)


def _close_quietly(client: Any) -> None:
    """A client that is trying to reconnect logs a traceback when it is closed."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
    finally:
        log.disabled = was_disabled
