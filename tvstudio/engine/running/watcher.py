"""Following a task as it runs: the frames that the engine hands out, and whoever takes them."""

from dataclasses import dataclass

from tvstudio.engine.geometry.box import Box, Patch, Patchwork
from tvstudio.engine.protocol.task import Measurements
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.report import Curve
from tvstudio.engine.stack_frame import StackFrame


@dataclass(frozen=True, eq=False)
class Frame:
    """The picture so far. Its arrays are never written to again."""

    picture: Patchwork
    pending: tuple[Box, ...] = ()  #: The tiles that are still provisional.
    marks: tuple[Patch, ...] = ()  #: Boolean patches: the pixels that the task found to be bad.
    stack: StackFrame | None = None  #: The stack that it is a slice of, if more than this slice is restored.

    @classmethod
    def of(cls, stack: StackFrame, index: tuple[int, ...]) -> "Frame":
        return cls(*stack.at(index), stack=stack)


class Watcher:
    """Follows a task. This one asks for nothing, and is the base for those that do."""

    focus: Box | None = None  #: The part of the picture to do first. It may move during a run.
    carryover: Carryover | None = None  #: With one, a run builds on the last, and depends on it within tolerance.

    def measured(self, measurements: Measurements) -> None:
        """The picture has been measured."""

    def checked(self, curve: Curve) -> None:
        """A point has been added to the curve of the stage that is running."""

    def wants_frame(self) -> bool:
        return False

    def show(self, frame: Frame) -> None: ...
