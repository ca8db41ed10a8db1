"""One task with its mask and amount."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tvstudio import checks
from tvstudio.engine.geometry.amount import FULL, Amount
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Task, tasks
from tvstudio.errors import InputError


@dataclass(frozen=True)
class Step:
    """One entry of a recipe or a project: a task, with the mask and the amount that it is applied with."""

    task: Task
    mask: Mask | None = None  #: Kept while the user tries other tasks, but only used if the task takes one.
    amount: Amount = FULL
    enabled: bool = True  #: A step that is switched off hands its input on.
    #: How its masks and regions were drawn, before an earlier Crop changed (`document/following.py`). It is not saved.
    drawn: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.enabled, bool):
            raise InputError(f"enabled must be true or false, not {self.enabled!r}.")
        if not (self.task.keeps_size or self.amount.is_full):
            raise InputError(f"{self.task.name} takes no amount, since its result does not lie over its input.")

    def to_json(self) -> dict[str, Any]:
        more: dict[str, Any] = {"mask": self.mask.to_json()} if self.mask else {}
        more |= {"amount": self.amount.fraction} if self.amount.fraction != 1 else {}
        more |= {"amount_map": self.amount.map.to_json()} if self.amount.map else {}
        more |= {} if self.enabled else {"enabled": False}
        return {"task": self.task.name, **self.task.to_json(), **more}

    @classmethod
    def from_json(cls, values: Any) -> "Step":
        if not isinstance(values, dict) or "task" not in values:
            keys = f" Its keys are: {', '.join(map(repr, values))}." if isinstance(values, dict) and values else ""
            raise InputError(f'A step is an object with the key "task", such as {{"task": "denoise"}}.{keys}')
        settings = dict(values)
        kind, mask = tasks()[checks.one_of("task", settings.pop("task"), tasks())], settings.pop("mask", None)
        fraction, fractions = settings.pop("amount", 1), settings.pop("amount_map", None)
        amount = Amount(fraction, None if fractions is None else AmountMap.from_json(fractions))
        enabled = settings.pop("enabled", True)
        return cls(kind.from_json(settings), None if mask is None else Mask.from_json(mask), amount, enabled)

    @property
    def effective(self) -> "Step":
        """This step without its mask, if the mask has no effect."""
        return self if self.mask and self.task.uses_mask else dataclasses.replace(self, mask=None)

    @property
    def is_painted(self) -> bool:
        return bool(self.effective.mask or self.amount.map)

    @property
    def in_full(self) -> "Step":
        """The effective step at full amount.

        That is what has to be solved, since the amount is only blended in afterwards.
        """
        return dataclasses.replace(self.effective, amount=FULL)
