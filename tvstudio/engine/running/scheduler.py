"""The one scheduler. It takes the blocks that a sink still needs, has them solved, and hands the pieces to the sink.

A block's piece depends only on the task, the measurements and the block's own samples. So the pixels are the same
whether blocks are solved in turn, on threads or on a cluster, and whether they are kept in memory or on disk.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.runner import Runner
from tvstudio.engine.running.side_by_side import side_by_side
from tvstudio.engine.running.work import Piece, Work
from tvstudio.interrupts import checkpoint, progress, reporting
from tvstudio.jit.blas import one_blas_thread
from tvstudio.jit.compiled import thread_count

# The pixels or voxels that may be solved at once: so many for each thread, and so many in all.
_SIZE_PER_THREAD, _LARGEST_SIZE = 5_000_000, 40_000_000


@dataclass(frozen=True, eq=False)
class Job:
    """The solve of one block, as a callable. It can be pickled, and so can the piece that it returns."""

    task: Task
    part: Any
    block: Block
    measurements: Measurements
    keeps_problem: bool = False  #: Whether the piece is to hold the problem that was solved, which takes much memory.

    def __call__(self) -> Piece:
        with one_blas_thread(), reporting(None):
            piece = Runner(self.task, self.part, self.block).run(self.measurements)
        return piece if self.keeps_problem else piece._replace(posed=None)


Jobs = Iterator[tuple[Any, Job]]  #: Jobs, each with a key that comes back with its piece.
#: Does the jobs, in any order and anywhere. It takes only a few ahead, since each holds its pixels.
Spread = Callable[[Jobs], Generator[tuple[Any, Piece], None, None]]


class Sink(ABC):
    """The receiver of solved blocks, which also says which blocks it needs."""

    def __init__(self, amount: Amount) -> None:
        self.amount = amount

    @abstractmethod
    def missing(self, work: Work) -> Iterable[Block]:
        """The blocks of `work` that it needs and does not have, in the order in which it wants them."""

    @abstractmethod
    def put(self, work: Work, block: Block, piece: Piece) -> None: ...

    def job(self, work: Work, block: Block) -> Job:
        return Job(work.task, work.task.part(work.source, block), block, work.measurements)

    def solve(self, work: Work, block: Block) -> Piece:
        """Solve a block on the caller's thread."""
        return self.job(work, block)()


def schedule(works: Iterable[Work], count: int, sink: Sink, spread: Spread | None = None, done: int = 0) -> None:
    """Fill `sink` from `count` works, `done` of which are left out. Without `spread`, the blocks share the cores."""
    finished = float(done)

    def waiting() -> Iterator[tuple[Work, Block]]:
        nonlocal finished
        for work in works:
            checkpoint()
            given = 0
            for block in sink.missing(work):
                given += 1
                yield work, block
            finished += 1 - given / len(work.blocks) if given else 1

    progress(done / count)
    with one_blas_thread(), closing(_solved(waiting(), count - done, sink, spread)) as pieces:
        for (work, block), piece in pieces:
            sink.put(work, block, piece)
            finished += 1 / len(work.blocks)
            progress(min(finished / count, 1))


def threads_for(work: Work, count: int = 1) -> int:
    """How many blocks are solved at once, if there are `count` works like this one.

    The blocks of a local task are small and draw on the whole picture, so they take turns.
    """
    largest = max(block.size(work.measurements.padding) for block in work.blocks)
    fitting = min(_SIZE_PER_THREAD * thread_count(), _LARGEST_SIZE) // largest
    return 1 if work.task.local else max(1, min(thread_count(), count * len(work.blocks), fitting))


def _solved(
    waiting: Iterator[tuple[Work, Block]], count: int, sink: Sink, spread: Spread | None
) -> Generator[tuple[tuple[Work, Block], Piece], None, None]:
    if (first := next(waiting, None)) is None:
        return
    threads, is_local = threads_for(first[0], count), first[0].task.local
    waiting = itertools.chain([first], waiting)
    del first
    jobs = ((key, sink.job(*key)) for key in waiting)
    if spread and not is_local:
        yield from spread(jobs)
    elif threads > 1:
        with closing(side_by_side(lambda item: item[1](), jobs, threads)) as pieces:
            yield from ((item[0], piece) for item, piece in pieces)
    else:
        for key in waiting:
            checkpoint()
            yield key, sink.solve(*key)
