"""Running a batch: choosing what is left to do, handing it out, and turning the drafts into results."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from tvstudio import checks
from tvstudio.batch.cluster import on_cluster
from tvstudio.batch.ledger import Ledger
from tvstudio.batch.plan import BatchItem, Plan
from tvstudio.batch.processes import in_processes
from tvstudio.batch.work import Assignment, Entries, Entry, in_this_process
from tvstudio.document.export import ExportOptions
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import InputError
from tvstudio.files.atomic import remove
from tvstudio.files.formats.table import suffix_of
from tvstudio.interrupts import checkpoint, progress
from tvstudio.jit.compiled import thread_count

_PLAIN = ExportOptions()
_DRAFTS = ".tvstudio-drafts-"
_ABANDONED_SECONDS = 7 * 24 * 3600  # No file takes a week, so a folder of drafts as old as that is a dead run's.


def run(
    recipe: Recipe | Callable[[BatchItem], Recipe],
    plan: Plan,
    processes: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    export: ExportOptions = _PLAIN,
) -> Entries:
    """Yield each file's entry as it ends. A failure is an entry too, and stops nothing.

    `recipe` is one for all, or gives each item's own. Only the batch's own results are replaced, unless `overwrite`
    is set.
    """
    processes = thread_count() if processes is None else checks.whole("jobs", processes, 1)
    texts, failures = _texts(recipe, plan.items)
    ledger = Ledger(plan.folder, {item.target: _with_options(text, export) for item, text in texts.items()})
    yield from (Entry(source, "failed", reason) for source, reason in plan.unreadable.items())
    yield from failures
    waiting: dict[tuple[Path, int | None], BatchItem] = {}
    for item in texts:
        checkpoint()
        if ledger.is_current(item.source, item.target, item.companions):
            yield Entry(item.source, "skipped", scene=item.scene)
        elif not overwrite and (obstacle := ledger.obstacle(item.source, item.target, item.companions)):
            yield Entry(item.source, "failed", obstacle, item.scene)
        else:
            waiting[item.source, item.scene] = item
    if not waiting:
        return
    with _folder_of_drafts(plan.folder, shared=bool(scheduler)) as drafts:
        assignments = {
            key: Assignment(
                texts[item], item.source, drafts / f"draft-{number}{suffix_of(item.target)}", export, item.scene
            )
            for number, (key, item) in enumerate(waiting.items())
        }
        with closing(_hand_out(list(assignments.values()), processes, scheduler)) as entries:
            for done, entry in enumerate(entries, 1):
                key = entry.source, entry.scene
                entry = _install(entry, assignments[key].draft, waiting[key], ledger, overwrite)
                progress(done / len(waiting))
                yield entry


def summary(entries: Sequence[Entry], size: int) -> str:
    """`size` is the plan's."""
    done, skipped, failed = (sum(each.status == status for each in entries) for status in ("done", "skipped", "failed"))
    counts = f"{done} done, {skipped} skipped as already done, {failed} failed"
    return counts if len(entries) == size else f"Stopped: {counts}, {size - len(entries)} left"


def _texts(
    recipe: Recipe | Callable[[BatchItem], Recipe], items: Sequence[BatchItem]
) -> tuple[dict[BatchItem, str], list[Entry]]:
    """Each item's recipe as text, and the entries of those whose recipe cannot be had."""
    if isinstance(recipe, Recipe):
        return dict.fromkeys(items, recipe.text()), []
    texts, failures = {}, []
    for item in items:
        checkpoint()
        try:
            texts[item] = recipe(item).text()
        except InputError as error:
            failures.append(Entry(item.source, "failed", str(error), item.scene))
    return texts, failures


def _with_options(text: str, export: ExportOptions) -> str:
    """An option that is not used adds nothing, so that the ledgers of earlier releases stay valid."""
    options = export.quality, export.dtype, export.srgb, export.levels, export.location
    stated = text if export._replace(long_side=None) == _PLAIN else " ".join(map(str, (text, *options)))
    return f"{stated} long side {export.long_side}" if export.long_side else stated


def _hand_out(assignments: list[Assignment], processes: int, scheduler: str | None) -> Entries:
    if scheduler:
        return on_cluster(assignments, scheduler)
    count = min(processes, len(assignments))
    return in_processes(assignments, count) if count > 1 else in_this_process(assignments)


def _install(entry: Entry, draft: Path, item: BatchItem, ledger: Ledger, overwrite: bool) -> Entry:
    """A file counts as done only once this process has put its result in place."""
    message = entry.message.replace(str(draft), str(item.target)).replace(draft.name, item.target.name)
    if entry.status != "done":
        return entry._replace(message=message)
    try:
        if not overwrite and (
            obstacle := ledger.obstacle(item.source, item.target, item.companions)
        ):  # A file may have been put there meanwhile.
            return Entry(item.source, "failed", obstacle, item.scene)
        ledger.install(draft, item.source, item.target, item.companions)
    except InputError as error:
        return Entry(item.source, "failed", str(error), item.scene)
    finally:
        remove(draft)
    return entry._replace(message=message)


@contextmanager
def _folder_of_drafts(folder: Path, shared: bool) -> Iterator[Path]:
    """A new hidden folder in `folder`. If `shared`, it is open to whoever may write there."""
    for old in folder.glob(f"{_DRAFTS}*"):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(old)
    try:
        drafts = Path(tempfile.mkdtemp(prefix=_DRAFTS, dir=folder))
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    try:
        if shared:
            with suppress(OSError):  # A file system without permissions.
                shutil.copymode(folder, drafts)
        yield drafts
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
