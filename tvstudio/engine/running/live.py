"""A watched run, whose sink is the screen. What is in view comes first, and frames are handed out on the way."""

import hashlib
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvstudio.engine.geometry import blocks
from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.blocks import Block, Extent, overlap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patchwork
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.account import Account, Entry
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.report import Curve, Posed, Report
from tvstudio.engine.running.runner import Runner
from tvstudio.engine.running.scheduler import Job, Sink, schedule, threads_for
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.running.work import Piece, Work
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.volume import Volume
from tvstudio.interrupts import share_of_the_work
from tvstudio.jit.blas import one_blas_thread

_VIEW_ITERATIONS = 26  # The thin block about a volume's view settles slowly, and the whole is about to replace it.
# If a volume has more voxels than this, the window restores only the part in view, as the rest would not fit.
_MOST_SHOWN = 500_000_000


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of a live run."""

    frame: Frame
    measurements: Measurements
    account: Account
    posed: Posed | None = None  #: The problem of the block nearest the focus.
    curve: Curve | None = None  #: The convergence curve of the last stage of the last block.
    exact: bool = True  #: Whether no warm start was used, so that a fresh run gives these very pixels.
    skipped: tuple[Box, ...] = ()  #: The boxes that were not solved, since the amount is 0 there.

    @property
    def report(self) -> Report | None:
        return self.account.report

    def image(self) -> np.ndarray:
        return self.frame.picture.array()


def restore(
    task: Task, source: SourceImage, watcher: Watcher | None = None, measurements: Measurements | None = None,
    amount: Amount = FULL,
) -> Outcome:  # fmt: skip
    """Run `task` on one picture. The blocks that `amount` does not touch are left out, and it is not blended in."""
    work = Work(task, source, measurements=measurements)
    return LiveRun(
        [work], Patchwork(source.shaped(source.image), dtype=source.stored_type), watcher or Watcher(), amount
    ).complete()


class LiveRun(Sink):
    """The sink of a watched run, which turns finished and unfinished blocks into frames.

    `works` are one slice, or the volumes of all channels through the slice at `index`, with that slice's first. `base`
    is the slice, or else the whole stack, of which the volumes cover the slices `scope`.
    """

    def __init__(
        self, works: Sequence[Work], base: Patchwork, watcher: Watcher, amount: Amount, index: Index = (),
        scope: Extent = (),
    ) -> None:  # fmt: skip
        super().__init__(amount)
        self._works, self._base, self._watcher, self._index, self._scope = works, base, watcher, index, scope
        self._done = {work: dict(work.pieces) for work in works}
        self._pending: dict[Work, list[Block]] = {}  # The blocks still to solve, for each work that has been measured.
        self._keys: dict[Block, Hashable] = {}  # What each block of a local task depends on.
        self._turns: dict[tuple[Work, Block], int] = {}  # The order in which blocks were handed out, from 1.
        self._in_view: Piece | None = None
        self._posed = next((piece.posed for piece in works[0].pieces.values() if piece.posed), None)

    def complete(self) -> Outcome:
        first = self._works[0]
        with one_blas_thread():
            self._do_the_view(first)
        self._watcher.measured(first.measurements)
        is_too_large = self._watcher.focus and math.prod(first.source.shape) > _MOST_SHOWN
        for done, work in enumerate(self._works):
            self._plan(work)
            if not is_too_large:
                with share_of_the_work(done, len(self._works)):
                    schedule([work], 1, self)
        pieces = self._finished()
        last = pieces[-1] if pieces else self._in_view
        skipped = (work.box(block) for work in self._works for block in work.blocks if block not in self._done[work])
        return Outcome(
            self._frame(), first.measurements, Account.of(first.task, [self._entry(work) for work in self._works]),
            self._posed, last and last.curve, not any(piece.warm for piece in pieces),
            tuple(box for box in skipped if not self.amount.touches(box)),
        )  # fmt: skip

    def missing(self, work: Work) -> Iterator[Block]:
        """Yield the blocks still to solve, each time the one that is nearest the view by then."""
        waiting = list(self._pending[work])
        # Blocks side by side show only their results. So if nothing is on screen yet, one goes ahead of them.
        ahead = bool(waiting) and threads_for(work) > 1 and self._watcher.wants_frame() and not self._in_view
        while waiting:
            view = work.view(self._watcher.focus, self._index)
            waiting.remove(block := min(waiting, key=partial(Block.distance, view=view)))
            self._turns[work, block] = len(self._turns) + 1
            if ahead:
                self.put(work, block, self.solve(work, block))
            else:
                yield block
            ahead = False

    def job(self, work: Work, block: Block) -> Job:
        return replace(super().job(work, block), keeps_problem=self._posed is None)

    def solve(self, work: Work, block: Block) -> Piece:
        """Solve a block while showing its iterates.

        A slice that is solved in one piece starts from its last iterate.
        """
        carryover, task = self._watcher.carryover, work.task
        if carryover and len(work.blocks) == 1 and not (task.local or self._scope):
            part, starts = carryover.resumed(work.source, block, type(task))
        else:
            part, starts = task.part(work.source, block), None
        return Runner(task, part, block, self._watcher, self._show, starts).run(work.measurements)

    def put(self, work: Work, block: Block, piece: Piece) -> None:
        self._posed = self._posed or piece.posed
        self._done[work][block] = piece = piece._replace(posed=self._posed)
        self._pending[work].remove(block)
        if not piece.warm:
            work.pieces[block] = piece
        if self._watcher.carryover and block in self._keys:
            self._watcher.carryover.pieces[self._keys[block]] = piece._replace(posed=None)
        if piece.curve and piece.curve.records:
            self._watcher.checked(piece.curve)
        if (self._pending[work] or work is not self._works[-1]) and self._watcher.wants_frame():
            self._show()

    def _plan(self, work: Work) -> None:
        """Take over the blocks of a local task that an earlier run solved, and forget the rest."""
        if work in self._pending:
            return
        needed, carryover = work.needed(self.amount), self._watcher.carryover
        if carryover and work.task.local:
            self._keys = {block: _dependencies(work, block) for block in needed}
            kept = {block: carryover.pieces[key] for block, key in self._keys.items() if key in carryover.pieces}
            carryover.pieces = {self._keys[block]: piece for block, piece in kept.items()}
            work.pieces |= kept
            self._done[work] |= kept
        self._pending[work] = [block for block in needed if block not in self._done[work]]

    def _do_the_view(self, work: Work) -> None:
        """Solve just what is in view, in one piece and from its last iterate, ahead of the blocks."""
        task, focus, carryover = work.task, self._watcher.focus, self._watcher.carryover or Carryover()
        if focus is None or not self.amount.touches(focus) or work.is_blank or task.is_off:
            return
        if isinstance(work.source, Volume):
            if work.pieces:
                return
            block = work.source.block_in_view(focus, self._index)
            if not carryover.has(work.source, block, type(task)):  # A glimpse comes ahead of the slower measurements.
                self._solve_view(task.replace(max_iter=2), work, block, task.measure_roughly(work.source), Carryover())
            if math.prod(work.source.shape) <= _MOST_SHOWN:
                task = task.replace(max_iter=min(task.max_iter or _VIEW_ITERATIONS, _VIEW_ITERATIONS))
        else:
            self._plan(work)
            if len(work.blocks) < 2 or task.local or focus.area > blocks.WHOLE:
                return
            about = work.block_about(focus, self._index)
            if not (about and any(overlap(each.core, about.core) for each in self._pending[work])):
                return
            block = about
        self._watcher.measured(work.measurements)
        self._posed = self._solve_view(task, work, block, work.measurements, carryover).posed

    def _solve_view(self, task: Task, work: Work, block: Block, measured: Measurements, carryover: Carryover) -> Piece:
        part, starts = carryover.resumed(work.source, block, type(task))

        def show(piece: Piece) -> None:
            self._in_view = piece
            self._show()

        piece = Runner(task, part, block, self._watcher, show, starts).run(measured)
        show(piece)
        return piece

    def _finished(self) -> list[Piece]:
        """The solved blocks in the order in which they were handed out, whichever thread finished first."""
        keys = [(work, block) for work in self._works for block in self._done[work]]
        return [self._done[work][block] for work, block in sorted(keys, key=lambda key: self._turns.get(key, 0))]

    def _show(self, unfinished: Piece | None = None) -> None:
        self._watcher.show(self._frame(unfinished))

    def _frame(self, unfinished: Piece | None = None) -> Frame:
        waiting = [
            (work.source.slices_of(block), work.box(block))
            for work in self._works
            for block in self._pending.get(work, [work.given.whole_block])
            if self._scope or len(work.blocks) > 1
        ]
        provisional = [piece for piece in (unfinished, self._in_view if waiting else None) if piece]
        pieces = provisional + self._finished()
        marks = tuple(piece.marks for piece in pieces if piece.marks)
        if pieces and not self._works[0].task.keeps_size:
            picture = Patchwork(pieces[0].patch.pixels, dtype=self._base.dtype or self._base.base.dtype)
            return Frame(picture, marks=marks, resized=True)
        picture = replace(self._base, patches=tuple(piece.patch for piece in pieces))
        if self._scope:
            return Frame(picture, stack=picture, scope=self._scope, waiting=tuple(waiting)).at(self._index)
        return Frame(picture, tuple(box for _, box in waiting), marks)

    def _entry(self, work: Work) -> Entry:
        pieces = [self._done[work][block] for block in work.blocks if block in self._done[work]]
        if self._pending[work] and self._in_view and work is self._works[0]:  # A volume too large to show whole.
            pieces = [self._in_view]
        return Entry.of(work, len(pieces), not self._pending[work])._replace(
            block_reports=[piece.block_report for piece in pieces]
        )


def _dependencies(work: Work, block: Block) -> Hashable:
    missing, (task, boxes) = work.source.missing, work.task.depends_on(work.source, block)
    flags = b"" if missing is None else b"".join(np.packbits(missing[box.slices]).tobytes() for box in boxes)
    return task, work.measurements, block, hashlib.blake2b(flags).digest()
