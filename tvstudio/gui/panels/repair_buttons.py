"""Inpaint's own buttons: finding dust and scratches, and steering the fill of one hole."""

import math

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from tvstudio.document.selection import Point
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.filters.morphology import wider_than
from tvstudio.gui.canvas.tools import Gesture
from tvstudio.gui.commands.base import Context
from tvstudio.gui.widgets import button, column, row
from tvstudio.tasks.inpaint.holes import WIDE
from tvstudio.tasks.inpaint.steering import Hint, flattened, hints_of, hole_at, is_beside, pointed_into
from tvstudio.tasks.inpaint.task import Holes, Inpaint

_HINT = "Click what the middle of the hole should be a copy of, or drag from the hole to there. Esc cancels."
_WHICH = "Click the hole that you mean first."
_TOO_THIN = "This hole is too thin for texture, so it has only one fill. Take From… can copy into it."


class RepairButtons(QWidget):
    lent = Signal(object)  #: A tool for one drag; None gives the usual one back.

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context, self._session = context, context.session
        self.find_defects = button(
            "Find Dust and Scratches", "Mask them. The brush and the eraser then correct the mask.", self._find
        )
        self.within = button(
            "In Selection", "Search only what is painted now, instead of filling all of it.", self._hold_to_selection
        )
        self.again = button(
            "Try Again", "Give the hole that you last painted or clicked another texture.", self._try_again
        )
        self.take_from = button(
            "Take From…", "Fill the hole that you last painted or clicked with a copy of another place.", self._point
        )
        for each in (self.find_defects, self.within, self.take_from):
            each.setCheckable(True)
        self.setLayout(column(row(self.find_defects, self.within), row(self.again, self.take_from)))
        self._has_texture = self._pointing = False
        self._chosen: tuple[int, int] | None = None  # A pixel of the hole that was last painted or clicked.
        self._painted: tuple[object, Mask] | None = None  # The step's mask as last seen, and whose it is.
        self._looked_up: tuple[Mask | None, object, Patch | None] = None, None, None
        self._session.edited.connect(self._notice_stroke)
        self._session.edited.connect(self._give_back)
        context.canvas.clicked.connect(self._notice_click)
        self._session.ticked.connect(self._show_state)
        context.canvas.escaped.connect(self._give_back)
        self.hide()

    @property
    def _task(self) -> Inpaint | None:
        task = self._session.step.task if self._session.step else None
        return task if isinstance(task, Inpaint) else None

    def _show_state(self) -> None:
        task, request = self._task, self._session.request
        self.setVisible(task is not None)
        if task is None:
            return
        if request and isinstance(request.measurements, Holes):
            self._has_texture = request.measurements.has_texture
        self.find_defects.setChecked(task.find_defects)
        self.within.setChecked(task.within is not None)
        self.within.setEnabled(task.within is not None or bool(self._session.mask))
        self.again.setEnabled(self._has_texture)
        hole = self._hole() if task.steering and not self._context.canvas.look.painting else None
        copies = hole is not None and any(hint.copies and self._holds(hole, hint) for hint in hints_of(task.steering))
        self.take_from.setChecked(self._pointing or copies or bool(task.take_from))
        self.take_from.setEnabled(bool(self._context.canvas.look.mask or task.take_from))

    def _find(self) -> None:
        if task := self._task:
            self._session.tune(task.as_painted() if task.find_defects else task.replace(find_defects=True))

    def _hold_to_selection(self) -> None:
        if (task := self._task) and task.within is not None:
            self._session.tune(task.replace(within=None))
        elif task:
            painted = self._session.mask
            held = task.replace(find_defects=True, within=painted)
            self._session.edit(lambda document: document.paint(Mask(painted.shape), "Find in Selection", held))

    def _notice_stroke(self) -> None:
        """Choose the hole that the last change of this step's mask has added to."""
        document, step = self._session.document, self._session.step
        if not (document and step and self._task):
            self._chosen = self._painted = None
            return
        owner, mask = (document, document.state.applied), step.mask or Mask((0, 0))
        if self._painted is None or self._painted[0] != owner:
            self._chosen = None
        elif mask is not (old := self._painted[1]):
            for cell in (cell for cell, bits in mask.cells.items() if bits != old.cells.get(cell)):
                if len(added := np.argwhere(mask.crop(cell) & ~old.crop(cell))):
                    y, x = (added[len(added) // 2] + cell[:2]).tolist()
                    self._chosen = x, y
        self._painted = owner, mask

    def _notice_click(self, point: Point) -> None:
        if self._task and self._hole_at(point):
            self._chosen = math.floor(point[0]), math.floor(point[1])
            self._show_state()

    def _hole_at(self, point: Point) -> Patch | None:
        mask = self._context.canvas.look.mask  # With the dust that was found.
        return hole_at(mask.crop, mask.shape, math.floor(point[0]), math.floor(point[1])) if mask else None

    def _hole(self) -> Patch | None:
        """The hole that was last painted or clicked, or the only one. It is looked up once for each mask."""
        mask = self._context.canvas.look.mask
        if self._looked_up[0] is not mask or self._looked_up[1] != self._chosen:
            hole = self._hole_at(self._chosen) if self._chosen else None
            self._looked_up = mask, self._chosen, hole or (self._only_hole(mask) if mask else None)
        return self._looked_up[2]

    def _only_hole(self, mask: Mask) -> Patch | None:
        cell = next(iter(mask.cells))
        y, x = np.argwhere(mask.crop(cell))[0] + cell[:2]
        hole = self._hole_at((x, y))
        count = sum(int.from_bytes(bits).bit_count() for bits in mask.cells.values())
        return hole if hole and np.count_nonzero(hole.pixels) == count else None

    def _holds(self, hole: Patch, hint: Hint) -> bool:
        """A hint that lies in another hole is that one's, however near it is."""
        own = self._hole_at((hint.x, hint.y)) if is_beside(hole, hint) else None
        return own is not None and own.box == hole.box

    def _hint(self, hole: Patch) -> Hint:
        """The hole's own, or else a new one that points at a pixel of it."""
        assert self._task
        own = [hint for hint in hints_of(self._task.steering) if self._holds(hole, hint)]
        if own:
            return own[-1]
        return pointed_into(Hint(0, 0), np.argwhere(hole.pixels) + hole.box[:2])

    def _steer(self, hole: Patch, hint: Hint) -> None:
        assert self._task
        others = [each for each in hints_of(self._task.steering) if not self._holds(hole, each)]
        self._session.tune(self._task.replace(steering=flattened(others + [hint] * (hint.copies or hint.tries > 0))))

    def _try_again(self) -> None:
        hole = self._hole()
        if hole is None:
            self._context.banner.note(_WHICH, brief=True)
        elif not wider_than(np.pad(hole.pixels, 1), WIDE).any():
            self._context.banner.note(_TOO_THIN, brief=True)
        else:
            hint = self._hint(hole)
            self._steer(hole, hint._replace(tries=hint.tries + (not hint.copies), dx=0, dy=0))

    def _point(self) -> None:
        task, hole = self._task, self._hole()
        if hole and (hint := self._hint(hole)).copies:
            self._steer(hole, hint._replace(dx=0, dy=0))
        elif task and task.take_from:  # As an earlier release saved it, for all the holes.
            self._session.tune(task.replace(take_from=()))
        elif self._pointing:
            self._give_back()
        else:
            self._pointing = True
            self._context.banner.note(_HINT)
            self.lent.emit(Gesture(self._take))
            self._context.canvas.setFocus()

    def _take(self, start: Point, end: Point, _: bool) -> None:
        dragged = self._hole_at(start)
        if dragged and math.dist(start, end) < 1:  # A click on a hole only chooses it.
            return
        if (hole := dragged or self._hole()) is None:
            self._context.banner.note(_WHICH)
            return
        top, left, bottom, right = hole.box
        origin = start if dragged else ((left + right) / 2, (top + bottom) / 2)
        hint = self._hint(hole)
        self._chosen = hint.x, hint.y
        self._steer(hole, hint._replace(dx=round(end[0] - origin[0]), dy=round(end[1] - origin[1])))
        self._give_back()

    def _give_back(self) -> None:
        if self._pointing:
            self._pointing = False
            self.lent.emit(None)
            self._context.banner.withdraw(_HINT)
        self._show_state()
