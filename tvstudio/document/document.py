"""The open picture, the steps applied to it, and their undo history."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from weakref import WeakValueDictionary

from tvstudio.document.following import followed
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Task, tasks
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture
from tvstudio.tasks.adjust.levels import Levels
from tvstudio.tasks.degrade import Degrade
from tvstudio.tasks.inpaint.steering import after_erasing
from tvstudio.tasks.inpaint.task import Inpaint

UNDO_STEPS = 500
UNDO_BYTES = 128 * 2**20


@dataclass(frozen=True)
class State:
    """The steps, and which is being edited: −1 is the original, and one past the last is the result."""

    steps: tuple[Step, ...] = ()
    current: int = 0

    @property
    def step(self) -> Step | None:
        return self.steps[self.current] if 0 <= self.current < len(self.steps) else None

    @property
    def applied(self) -> tuple[Step, ...]:
        """The steps that make the current one's input."""
        return self.steps[: max(self.current, 0)]

    @property
    def recipe(self) -> Recipe:
        """The steps that make the picture on screen."""
        return Recipe(self.steps[: self.current + 1])

    @property
    def left_out(self) -> int:
        """How many steps that are switched on come after the current one."""
        return sum(step.enabled for step in self.steps[self.current + 1 :])

    def inserting(self, step: Step) -> "State":
        """With `step` after the current one, and current in its turn."""
        at = min(self.current + 1, len(self.steps))
        return State((*self.steps[:at], step, *self.steps[at:]), at)

    def with_step(self, step: Step) -> "State":
        """With `step` as the current one. From the original, it goes in front of the others."""
        at = max(self.current, 0)
        return State((*self.steps[:at], step, *self.steps[at + (self.step is not None) :]), at)

    def cells(self) -> set[bytes]:
        masks = {bits for step in self.steps if step.mask for bits in step.mask.cells.values()}
        return masks | {data for step in self.steps if step.amount.map for _, data in step.amount.map.cells.values()}


@dataclass(frozen=True)
class _Change:
    label: str
    state: State  #: What undoing, or redoing, goes back to.
    size: int  #: The bytes of mask that only this change keeps alive.


class Document:
    """Holds no results: those follow from the picture and the state, and `Pipeline` works them out."""

    def __init__(self, picture: Picture, name: str, origin: Path | None = None, state: State | None = None) -> None:
        self.picture, self.name = picture, name
        self.origin = origin  #: The picture's file, if it has one.
        self.scene: int | None = None  #: Its number from 1, if that file has several.
        self.project: Path | None = None
        self.reference: Picture | None = None  #: A clean picture that the user loaded, to score against.
        self.state = state or State((Step(next(iter(tasks().values()))()),))
        self.saved: tuple[Step, ...] | None = self.state.steps  #: None if nothing on disk holds this work.
        self._undo: list[_Change] = []
        self._redo: list[_Change] = []
        self._gesture: Hashable = None
        self.notes = list(picture.notes)  #: For the user, when it opens.
        # The steps that were only chosen, by identity: neither changed nor applied. Another task may take their place.
        self._untouched: WeakValueDictionary[int, Step] = WeakValueDictionary()
        self._left: Step | None = None  # The step that the last new one was put beside.
        self._replacing: tuple[Step, Step] | None = None  # A tried step, and the one that has taken its place.
        if (first := self.state.step) and self.state.steps == (Step(type(first.task)()),):
            self._untouched[id(first)] = first

    @property
    def sources(self) -> list[Path]:
        """The files of the original and of the reference, as far as they are known."""
        references = self.reference.sources if self.reference else ()
        return [*self.picture.sources, *([self.origin] if self.origin else []), *references]

    @property
    def modified(self) -> bool:
        return self.state.steps != self.saved

    @property
    def undo_label(self) -> str | None:
        return self._undo[-1].label if self._undo else None

    @property
    def redo_label(self) -> str | None:
        return self._redo[-1].label if self._redo else None

    def choose(self, name: str, size: tuple[int, int]) -> None:
        """Start a step with this task. `size` is that of its input.

        It goes after the current one. Only a restoration takes the place of another that was merely tried, and
        `replaced` then tells of that. A step that was tried and does nothing gives way to any.
        """
        state, step = self.state, self.state.step
        if step and step.task.name == name:
            return
        tried = step is not None and self._untouched.get(id(step)) is step and not isinstance(step.task, Degrade)
        may_have_nan = self.picture.pixels.dtype.kind == "f"  # Inpaint fills those without a mask.
        shows = step is not None and not step.task.is_off and bool(not step.task.local or step.mask or may_have_nan)
        tried = tried and (tasks()[name].restores or name == Degrade.name or not shows)
        earlier = step if step and not tried else state.applied[-1] if state.applied else None
        if tried and earlier and earlier is self._left and earlier.task.name == name:  # Back, and not a second one.
            self._change(name.title(), State((*state.applied, *state.steps[state.current + 1 :]), state.current - 1))
            self._replacing = (step, earlier) if step and shows else None
            return
        damage = earlier.task if earlier and earlier.enabled else None
        mask = Mask.of(damage.holes(size)) if isinstance(damage, Degrade) and damage.missing else None
        made = Step(tasks()[name](), mask)
        self._untouched[id(made)], self._left = made, self._left if tried else step
        self._change(name.title(), state.with_step(made) if tried else state.inserting(made))
        if step and tried and shows:
            self._replacing = step, made
        elif not (tried and self._replacing and self._replacing[0].task.name != name):
            self._replacing = None
        else:  # Through a step that did nothing: what was replaced before it is still on offer.
            self._replacing = self._replacing[0], made

    @property
    def replaced(self) -> Step | None:
        """The step whose place the current one has taken, until the steps change in more than its settings."""
        if not (self._replacing and (step := self.state.step)):
            return None
        return self._replacing[0] if step.task.name == self._replacing[1].task.name else None

    def keep_both(self) -> None:
        """Put the `replaced` step back: in front of the current one, unless it stood after that."""
        if self._replacing and (other := self.replaced):
            steps, at = self.state.steps, self.state.current
            self._untouched.clear()
            before = State((*steps[:at], other, *steps[at:]), at + 1)
            self._change("Keep Both", self.state.inserting(other) if self._replacing[1] is self._left else before)

    def auto_levels(self) -> None:
        """Stretch the picture on screen, by the current step if that is a Levels and otherwise by a new one."""
        step = self.state.step
        if step and isinstance(step.task, Levels) and step.enabled:
            stretch = "together" if step.task.stretch == "none" else step.task.stretch
            self.tune(step.task.replace(stretch=stretch, black=0, white=100))
        else:
            self._change("Auto Levels", self.state.inserting(Step(Levels(stretch="together"))))

    def tune(self, task: Task, gesture: Hashable = None) -> None:
        """Set the current step's settings. Changes in a row with the same `gesture` are one undo step."""
        if (step := self.state.step) and step.task.name == task.name:
            self._change("Settings", self.state.with_step(dataclasses.replace(step, task=task)), gesture)

    def paint(self, mask: Mask, label: str = "Stroke", task: Task | None = None, gesture: Hashable = None) -> None:
        """Set the current step's mask, and with it any settings that go with the mask."""
        if step := self.state.step:
            task = task or step.task
            if isinstance(task, Inpaint) and step.mask:
                task = task.replace(steering=after_erasing(task.steering, step.mask, mask))
            changed = dataclasses.replace(step, task=task, mask=mask or None)
            self._change(label, self.state.with_step(changed), gesture)

    def apply(self) -> None:
        """Make the current step's result the input of the next."""
        if self.state.step:
            self._untouched.clear()
            self._left = None
            self._change("Apply", State(self.state.steps, self.state.current + 1))

    def remove(self) -> None:
        steps, at = self.state.steps, self.state.current
        if self.state.step:
            self._change("Remove Step", State((*steps[:at], *steps[at + 1 :]), at))

    def set_amount(self, amount: Amount, label: str = "Amount", gesture: Hashable = None) -> None:
        if (step := self.state.step) and step.task.keeps_size:
            self._change(label, self.state.with_step(dataclasses.replace(step, amount=amount)), gesture)

    def switch(self, place: int) -> None:
        """Switch the step at `place` off, or on again."""
        steps = list(self.state.steps)
        if 0 <= place < len(steps):
            steps[place] = step = dataclasses.replace(steps[place], enabled=not steps[place].enabled)
            self._change("Switch On" if step.enabled else "Switch Off", State(tuple(steps), self.state.current))

    def duplicate(self) -> None:
        if step := self.state.step:
            self._untouched.clear()
            self._change("Duplicate Step", self.state.inserting(step))

    def move(self, place: int) -> None:
        """Give the current step this place among the steps."""
        steps = list(self.state.steps)
        if self.state.step and 0 <= place < len(steps):
            steps.insert(place, steps.pop(self.state.current))
            self._change("Move Step", State(tuple(steps), place))

    def use(self, recipe: Recipe) -> None:
        self._change("Load Recipe", State(recipe.steps, max(len(recipe.steps) - 1, 0)))

    def select(self, current: int) -> None:
        """Look at another step. That changes no work, so it is not an undo step."""
        self.state, self._gesture, self._replacing = State(self.state.steps, current), None, None

    def end_gesture(self) -> None:
        self._gesture = None

    def undo(self) -> None:
        self._move(self._undo, self._redo)

    def redo(self) -> None:
        self._move(self._redo, self._undo)

    def _move(self, source: list[_Change], target: list[_Change]) -> None:
        if source:
            change = source.pop()
            target.append(dataclasses.replace(change, state=self.state))
            self.state, self._gesture, self._replacing = change.state, None, None

    def _change(self, label: str, state: State, gesture: Hashable = None) -> None:
        if state == self.state:
            return
        if (len(state.steps), state.current) != (len(self.state.steps), self.state.current):
            self._replacing = None
        state = State(followed(self.state.steps, state.steps, self.picture.size), state.current)
        if gesture is None or gesture != self._gesture:
            self._undo.append(_Change(label, self.state, sum(map(len, self.state.cells() - state.cells()))))
        self.state, self._gesture = state, gesture
        self._redo.clear()
        del self._undo[:-UNDO_STEPS]
        while len(self._undo) > 1 and sum(change.size for change in self._undo) > UNDO_BYTES:
            del self._undo[0]
