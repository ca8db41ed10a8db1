"""One task on one slice or volume: what it measured, the blocks to solve, and the pieces that are done."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.blocks import Block, Extent, overlap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patch
from tvstudio.engine.protocol.task import Measurements, Task
from tvstudio.engine.running.report import Curve, Posed, Report
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.volume import Volume
from tvstudio.jit.blas import one_blas_thread
from tvstudio.properties import cached_property


class BlockReport(NamedTuple):
    """How the solve of one block went, in plain values that can be saved as JSON."""

    report: Report | None = None
    changed: bool = True  #: Whether the block differs visibly from its input.
    misfit: float = 0  #: What the result leaves unexplained of the data, in standard deviations of the noise.
    used: Mapping[str, Any] = {}  #: The prior and the weight of its last solve.
    rounding: float = 0  #: What rounding and clipping to the picture's type added to its sum.
    magnitude: float = 0  #: The sum of the absolute values after that.
    clipped: int = 0  #: How many samples lay beyond the type's range.


class Piece(NamedTuple):
    """One block's part of a result, neither rounded nor blended with the input."""

    patch: Patch
    block_report: BlockReport = BlockReport()
    marks: Patch | None = None
    curve: Curve | None = None
    posed: Posed | None = None
    #: Whether it began from an earlier run's iterate, so that a fresh run would give slightly other pixels.
    warm: bool = False


class Work:
    """One task on one slice or volume, which is surveyed and measured only when needed.

    `index` is that of a slice in its stack.
    """

    def __init__(
        self, task: Task, given: SourceImage | Volume, index: Index = (), measurements: Measurements | None = None
    ) -> None:
        self.task, self.given, self.index = task, given, index
        self.known_measurements = measurements
        self.number = 0  #: The position of this slice or volume among all that the step works on.
        self.pieces: dict[Block, Piece] = {}  #: The blocks that a watched run has finished, which later runs take over.

    @cached_property
    def source(self) -> Any:
        """What the task works on: the scene that the survey found, under the task's mask."""
        return self.task.prepared(self.given)

    @cached_property
    def is_blank(self) -> bool:
        """Whether the source is a dropped frame of a stack, or a volume of them, which is handed on as it is."""
        return self.task.keeps_size and self.source.is_blank

    @cached_property
    def measurements(self) -> Measurements:
        if self.is_blank:
            return Measurements("This part of the stack is blank")
        self.source.check_something_is_known()
        with one_blas_thread():
            self.known_measurements = self.known_measurements or self.task.measure(self.source)
        return self.known_measurements

    @cached_property
    def blocks(self) -> list[Block]:
        measurements = self.measurements
        return [] if self.is_blank or self.task.idle(self.source) else self.task.blocks(self.source, measurements)

    def needed(self, amount: Amount) -> list[Block]:
        """The blocks of which `amount` takes something."""
        return [block for block in self.blocks if amount.touches(self.box(block))]

    def box(self, block: Block) -> Box:
        """Where `block` lies in the picture, whose margins the source may lack."""
        return block.box.moved(*self.source.corner)

    def view(self, focus: Box | None, index: Index) -> Extent:
        """The part of the source that is on screen."""
        return self.source.extent_of(focus, index)

    def block_about(self, box: Box, index: Index) -> Block | None:
        """A block whose core is just `box` of the slice at `index`. None if that lies wholly in a margin."""
        if isinstance(self.source, Volume):
            return self.source.block_in_view(box, index, whole=True)
        view, margin = overlap(self.view(box, index), self.source.whole_block.core), self.task.margin(self.measurements)
        return Block.around(view, (0, margin or 0, margin or 0), self.source.shape) if view else None
