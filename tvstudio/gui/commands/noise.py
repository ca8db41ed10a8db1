"""Sampling the noise in a plain area that the user drags over."""

from collections.abc import Callable

from tvstudio.document.selection import Point
from tvstudio.engine.geometry.box import Box
from tvstudio.estimate.noise.plain_area import LEAST_SIDE
from tvstudio.gui.canvas.tools import Gesture, Tool, box_between
from tvstudio.gui.commands.base import Context

_HINT = "Drag a box over a plain area, such as sky or a wall. Esc cancels."


class NoiseCommands:
    def __init__(self, context: Context, lend: Callable[[Tool | None], None]) -> None:
        """`lend` puts a tool in the user's hand for one drag, and with None gives the usual one back."""
        self._context, self._lend = context, lend
        context.canvas.escaped.connect(lambda: context.banner.withdraw(_HINT))

    def sample(self) -> None:
        self._context.banner.note(_HINT)
        self._lend(Gesture(self._dragged, boxed=True))
        self._context.canvas.setFocus()

    def _dragged(self, start: Point, end: Point, _: bool) -> None:
        session, banner = self._context.session, self._context.banner
        self._lend(None)
        banner.withdraw(_HINT)
        box = box_between(start, end).overlap(Box.of(session.mask.shape))
        if box is None or min(box.shape) < LEAST_SIDE:
            banner.error(f"That area is too small. Drag one of at least {LEAST_SIDE} pixels each way.")
        elif session.step and hasattr(session.step.task, "noise_area"):
            session.tune(session.step.task.replace(noise_area=(box.left, box.top, *box.shape[::-1])))
