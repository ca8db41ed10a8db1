"""Following a task as it runs: the frames that the engine hands out, and whoever takes them."""

from dataclasses import dataclass, replace

from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.blocks import Extent, overlap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patch, Patchwork, slice_extent
from tvstudio.engine.protocol.task import Measurements
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.report import Curve


@dataclass(frozen=True, eq=False)
class Frame:
    """The picture so far. Its arrays are never written to again."""

    picture: Patchwork
    pending: tuple[Box, ...] = ()  #: The blocks of it that are still provisional.
    marks: tuple[Patch, ...] = ()  #: Boolean patches: the pixels that the task found to be bad.
    stack: Patchwork | None = None  #: The stack that it is a slice of, if more than this slice is restored.
    scope: Extent = ()  #: The slices that are restored together, as volumes.
    waiting: tuple[tuple[Extent, Box], ...] = ()  #: The slices and the box of each provisional block in the stack.
    resized: bool = False  #: Whether the result has another geometry, and so does not lie over the input.

    def covers(self, index: Index) -> bool:
        """Whether the run restores the slice at `index` as part of a volume."""
        return bool(self.scope) and overlap(self.scope, slice_extent(index)) is not None

    def at(self, index: Index) -> "Frame":
        """The same moment of the run, seen at another slice that it covers."""
        assert self.stack
        pending = (box for slices, box in self.waiting if overlap(slices, slice_extent(index)) is not None)
        return replace(self, picture=self.stack.at(index), pending=tuple(dict.fromkeys(pending)))

    def blended(self, amount: Amount) -> "Frame":
        if self.resized:
            return self
        return replace(self, picture=self.picture.blended(amount), stack=self.stack and self.stack.blended(amount))


class Watcher:
    """An observer of a running task. This base class asks for nothing, and subclasses override what they need."""

    focus: Box | None = None  #: The part of the picture to do first. It may move during a run.
    carryover: Carryover | None = None  #: With one, a run builds on the last, and depends on it within tolerance.

    def measured(self, measurements: Measurements) -> None:
        """Called once the picture has been measured."""

    def checked(self, curve: Curve) -> None:
        """Called when a point has been added to the curve of the stage that is running."""

    def wants_frame(self) -> bool:
        return False

    def show(self, frame: Frame) -> None: ...
