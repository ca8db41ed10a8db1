"""Collecting the blocks of a whole step: blending them with the input, rounding them, and keeping them in memory."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.engine.running.account import Entry, with_rounding
from tvstudio.engine.running.scheduler import Sink
from tvstudio.engine.running.work import BlockReport, Piece, Work
from tvstudio.engine.sources.units import exact_type, stored
from tvstudio.errors import InputError
from tvstudio.files import Picture


class ResultSink(Sink):
    """A sink that blends each piece with the input `before`, and rounds it to `dtype`.

    With `exact`, it keeps the floats too.
    """

    def __init__(self, before: Picture, amount: Amount, dtype: np.dtype, exact: bool) -> None:
        super().__init__(amount)
        self._before, self._rows = before.pixels, len(before.stack_shape)
        self._types = list(dict.fromkeys([dtype, exact_type(before.pixels.dtype)] if exact else [dtype]))
        self._entries: dict[int, Entry] = {}
        self._block_reports: dict[
            tuple[int, int], BlockReport
        ] = {}  # Keyed by the number of the work, and of the block in it.
        self._shape: tuple[int, ...] | None = None  # The result's shape, once a task has changed the size.

    def has(self, number: int) -> bool:
        """Whether an earlier run finished all of the work with this number."""
        return False

    def missing(self, work: Work) -> Iterable[Block]:
        needed = work.needed(self.amount)
        self._enter(work.number, Entry.of(work, len(needed)))
        for block in needed:
            if (work.number, work.blocks.index(block)) in self._block_reports:
                continue
            if piece := work.pieces.get(block):
                self.put(work, block, piece)
            else:
                yield block

    def put(self, work: Work, block: Block, piece: Piece) -> None:
        patch, block_report = piece.patch.in_slice(work.index), piece.block_report
        if not work.task.keeps_size:
            self._resize(patch)
        elif not self.amount.is_full:
            blend = self.amount.mixed(self._before[patch.key], patch.pixels, patch.box, rows=self._rows)
            patch = patch._replace(pixels=blend)
        versions = [stored(patch.pixels, dtype) for dtype in self._types]
        if not work.task.local and (work.task.restores or self._before.dtype != self._types[0]):
            block_report = with_rounding(block_report, patch.pixels, versions[0])
        self._keep((work.number, work.blocks.index(block)), patch, versions, block_report)

    def entries(self) -> list[Entry]:
        """The entry of each work with its blocks' reports, in an order that does not depend on which block finished
        first.
        """
        entries = {number: entry._replace(block_reports=[]) for number, entry in sorted(self._entries.items())}
        for (number, _), block_report in sorted(self._block_reports.items()):
            entries[number].block_reports.append(block_report)
        return list(entries.values())

    @abstractmethod
    def pixels(self) -> list[Any]:
        """The rounded result; and after it the floats, if they were asked for and differ from it in type."""

    def _enter(self, number: int, entry: Entry) -> None:
        self._entries[number] = entry

    def _keep(self, key: tuple[int, int], patch: Patch, versions: list[np.ndarray], block_report: BlockReport) -> None:
        self._block_reports[key] = block_report

    def _resize(self, patch: Patch) -> None:
        shape = (*self._before.shape[: self._rows], *patch.pixels.shape[self._rows :])
        if self._shape not in (None, shape):
            raise InputError("The step gives the slices of this stack different sizes, so they no longer fit together.")
        self._shape = shape


class MemorySink(ResultSink):
    """A sink that assembles the result in memory."""

    _arrays: list[np.ndarray] | None = None

    def pixels(self) -> list[np.ndarray]:
        if self._arrays is None and self._shape:
            self._arrays = [np.empty(self._shape, dtype) for dtype in self._types]
        elif self._arrays is None:
            versions = (stored(np.asarray(self._before), dtype) for dtype in self._types)
            self._arrays = [each.copy() if each is self._before else each for each in versions]
        return self._arrays

    def _keep(self, key: tuple[int, int], patch: Patch, versions: list[np.ndarray], block_report: BlockReport) -> None:
        super()._keep(key, patch, versions, block_report)
        for array, values in zip(self.pixels(), versions, strict=True):
            array[patch.key] = values
