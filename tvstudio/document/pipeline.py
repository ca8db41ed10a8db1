"""Working out the pictures that a document's steps make, and keeping the recent ones."""

import copy
import tempfile
import threading
import time
import weakref
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path

import platformdirs

from tvstudio.engine.geometry.patchwork import Index
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.live import Outcome
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.steps.slices import Finished, Slices
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.atomic import remove
from tvstudio.interrupts import share_of_the_work
from tvstudio.tasks.degrade import Degrade

KEPT_BYTES = 256 * 2**20
KEPT_RESULTS = 12
_ABANDONED_SECONDS = 30 * 24 * 3600  # A scratch folder as old as this was left by a window that died.

Steps = tuple[Step, ...]


class Pipeline:
    """For one thread at a time; see `branch`. Only cold solves are kept, so its pictures are the command line's."""

    def __init__(self, original: Picture) -> None:
        self._original = original
        self._results: OrderedDict[Steps, Finished] = OrderedDict()
        self._lock = threading.Lock()  # For the results, which branches share.
        self._input: tuple[Steps, Slices] | None = None
        self._carryover: tuple[Index, Carryover] | None = None
        self._latest: tuple[Steps, Outcome] | None = None

    def branch(self) -> "Pipeline":
        """One for another thread. It shares the finished results, and nothing that a solve changes."""
        other = copy.copy(self)
        other._input = other._carryover = None
        if self._latest and (kept := self._input):
            other._input = kept[0], kept[1].branch()
        return other

    def result(self, steps: Steps) -> Finished:
        """The whole picture after `steps`."""
        steps = _effective(steps)
        if not steps:
            return Finished(self._original)
        with self._lock:
            first = next((k for k in range(len(steps), 0, -1) if steps[:k] in self._results), 0)
            if first == len(steps):
                self._results.move_to_end(steps)
                return self._results[steps]
        for k in range(first, len(steps)):
            try:
                with share_of_the_work(k - first, len(steps) - first):
                    finished = self._finish(steps[: k + 1])
            except InputError as error:  # The user may be looking at another step.
                raise InputError(f"{steps[k].task.name.title()}: {error}") from error
            with self._lock:
                self._keep(steps[: k + 1], finished)
        return finished

    def results(self, steps: Steps) -> Iterator[Finished]:
        """What `Recipe.run` yields."""
        for done in range(len(steps)):
            with share_of_the_work(done, len(steps)):
                finished = self.result(steps[: done + 1])
            yield finished if steps[done].enabled else Finished(finished.picture, exact=finished.exact)

    def slices(self, steps: Steps) -> Slices:
        """The input of the step after `steps`."""
        steps = _effective(steps)
        if self._input is None or self._input[0] != steps:
            before = self.result(steps)
            slices = Slices(before.picture, before.exact, file_type=self._original.pixels.dtype, followed=True)
            self._input, self._carryover = (steps, slices), None
        return self._input[1]

    def live(self, steps: Steps, index: Index, watcher: Watcher) -> Outcome:
        """The last of `steps` on one slice, as soon as may be. It must be switched on. Its amount is not blended in."""
        steps, slices = _effective(steps), self.slices(steps[:-1])
        if not index and (outcome := self._solved(steps)):
            steps[-1].amount.check_fits(slices.picture.size)
            return outcome
        if self._carryover is None or self._carryover[0] != index:
            self._carryover = index, Carryover()
        watcher.carryover, self._latest = self._carryover[1], None
        outcome = slices.run(steps[-1], index, watcher)
        self._latest = (*steps[:-1], steps[-1].in_full), outcome
        return outcome

    def forget(self) -> None:
        """Drop the measurements and iterates of the step being edited, so that it next starts cold."""
        self._input = self._latest = None

    def clean(self, steps: Steps) -> Picture | None:
        """The picture before the first Degrade among `steps`, if there is one."""
        first = next((k for k, step in enumerate(steps) if step.enabled and isinstance(step.task, Degrade)), None)
        return None if first is None else self.result(steps[:first]).picture

    def _solved(self, steps: Steps) -> Outcome | None:
        """The last live run's, if it solved all that `steps` take of it."""
        if self._latest is None or self._latest[0] != (*steps[:-1], steps[-1].in_full):
            return None
        return None if any(map(steps[-1].amount.touches, self._latest[1].skipped)) else self._latest[1]

    def _finish(self, steps: Steps) -> Finished:
        slices = self.slices(steps[:-1])
        return _in_a_scratch_folder(slices, steps[-1]) if slices.picture.lazy else slices.run_all(steps[-1])

    def _keep(self, steps: Steps, finished: Finished) -> None:
        """Call it with the lock held."""
        results = self._results
        results[steps] = finished
        while len(results) > KEPT_RESULTS or (len(results) > 2 and sum(map(_bytes_of, results.values())) > KEPT_BYTES):
            results.popitem(last=False)


def _in_a_scratch_folder(slices: Slices, step: Step) -> Finished:
    """The folder lasts as long as the result. It is in the user's cache, since the temporary folder may be memory."""
    parent = platformdirs.user_cache_path("tvstudio", appauthor=False) / "stacks"
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for old in parent.iterdir():
            if time.time() - old.stat().st_mtime > _ABANDONED_SECONDS:
                remove(old)
        folder = Path(tempfile.mkdtemp(dir=parent))
    except OSError as error:
        raise InputError(f"Cannot write in {parent}: {error.strerror}.") from error
    try:
        finished = slices.run_all(step, folder)
    except BaseException:
        remove(folder)
        raise
    weakref.finalize(finished.picture.pixels, remove, folder)
    return finished


def _bytes_of(finished: Finished) -> int:
    return int(finished.picture.pixels.nbytes + (0 if finished.exact is None else finished.exact.nbytes))


def _effective(steps: Steps) -> Steps:
    return tuple(step.effective for step in steps if step.enabled)
