"""Declaring a setting once, for the window's panels, the command line, docstrings, recipes and argument checks."""

import dataclasses
import difflib
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

from tvstudio import checks
from tvstudio.errors import InputError


@dataclass(frozen=True)
class Setting:
    """How a field is checked and shown.

    `kind` is float, int, bool, str (one of `choices`), tuple (of numbers), or a class with `to_json`,
    `from_json` and `parse`, for which the window has an editor. A field whose default is None may be None,
    which means automatic.
    """

    label: str
    help: str
    kind: type
    limits: tuple[float, float] = (0, math.inf)  #: The least and the greatest value that is accepted.
    slider: tuple[float, float] | None = None  #: The range of its slider; without one, the number is typed.
    log: bool = False  #: Whether it is on a logarithmic scale, so that zero is not accepted.
    choices: Callable[[], Mapping[str, str]] | None = None  #: Returns the allowed values, each with its label.
    listed: Mapping[str, str] | None = None  #: The choices known at import time, which a docstring lists.
    advanced: bool = False
    shown: Callable[[Any], bool] = lambda settings: True  #: Whether it matters, given the other settings.
    #: Whether it has an effect; given in place of `shown` for a setting that matters even when hidden.
    acts: Callable[[Any], bool] | None = None
    colour_only: bool = False
    stack_only: bool = False  #: It matters only where a stack is restored as a volume.
    slices_only: bool = False  #: It has no effect on a volume.
    unit: str = ""  #: Shown after the number.
    empty: str = "Automatic"  #: What a field says while it is left empty, if its default is None.
    automatic: bool = False  #: Its default stands for the automatic choice, and a button leads back to it.
    area: bool = False  #: The tuple is a left, top, width and height, which the window lets the user drag.

    def parse(self, name: str, text: str) -> Any:
        """Read a value from the text that the user typed. Numbers in a list are separated by commas or spaces."""
        if self.kind is str:
            return text
        if hasattr(self.kind, "parse"):
            return self.kind.parse(text)
        if self.kind is bool:
            return checks.one_of(name, text.lower(), ("true", "false")) == "true"
        try:
            return tuple(map(float, text.replace(",", " ").split())) if self.kind is tuple else float(text)
        except ValueError:
            wanted = "numbers such as 0, 128, 255" if self.kind is tuple else "a number such as 0.5 or 1e-4"
            raise InputError(f"{name} must be {wanted}, not {text!r}.") from None

    def checked(self, name: str, value: Any) -> Any:
        """`value` converted to the setting's type. A value that is not allowed raises an `InputError`."""
        if self.choices:
            choices = self.choices()
            is_miscased = isinstance(value, str) and value not in choices and value.lower() in choices
            return checks.one_of(name, value.lower() if is_miscased else value, choices)
        if self.kind is float:
            return checks.number(name, checks.positive(name, value) if self.log else value, *self.limits)
        if self.kind is int:
            return checks.whole(name, value, *self.limits)
        if self.kind is tuple and isinstance(value, Collection) and not isinstance(value, str | dict):
            return tuple(checks.number(name, each, *self.limits) for each in value)
        if not isinstance(value, self.kind):
            wanted = {bool: "true or false", tuple: "a list of numbers"}.get(self.kind, f"a {self.kind.__name__}")
            raise InputError(f"{name} must be {wanted}, not {value!r}.")
        return value


def setting(default: Any, label: str, help: str, *, kind: type | None = None, choices: Any = None, **more: Any) -> Any:
    """Declare a dataclass field as a setting; see `Setting`.

    `kind` defaults to the default's type, and `choices` may be a dict.
    """
    choose = (lambda: choices) if isinstance(choices, Mapping) else choices
    more.setdefault("listed", choices if isinstance(choices, Mapping) else None)
    spec = Setting(label, help, kind or type(default), choices=choose, **more)
    return dataclasses.field(default=default, metadata={"setting": spec})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A frozen dataclass of `setting` fields, checked when it is made."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            if (value := getattr(self, name)) is not None or getattr(type(self), name) is not None:
                object.__setattr__(self, name, spec.checked(name, value))

    @classmethod
    def specs(cls) -> dict[str, Setting]:
        """The settings by field name, those of a subclass before those that it inherits."""
        fields = {field.name: field.metadata["setting"] for field in dataclasses.fields(cls) if field.metadata}
        names = [name for base in cls.__mro__ for name in inspect.get_annotations(base) if name in fields]
        return {name: fields[name] for name in names}

    def unavailable(self, name: str, choice: str) -> str | None:
        """The reason why `choice` cannot be taken for the field `name`, given the other settings; None if it can."""
        return None

    def replace(self, **changes: Any) -> Self:
        check_keys(changes, self.specs(), "setting")
        return dataclasses.replace(self, **changes)

    def to_json(self) -> Any:
        values = {name: getattr(self, name) for name in self.specs()}
        return {name: value.to_json() if hasattr(value, "to_json") else value for name, value in values.items()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Self:
        specs = cls.specs()
        check_keys(values, specs, "setting")
        readers = {name: getattr(specs[name].kind, "from_json", None) for name in values}
        readers |= {name: None for name in values if values[name] is None and getattr(cls, name) is None}
        return cls(**{name: read(values[name]) if read else values[name] for name, read in readers.items()})


def check_keys(given: Collection[str], known: Collection[str], what: str) -> None:
    """Refuse a key that is not known, and name the likeliest one meant."""
    for key in given:
        if key not in known:
            near = difflib.get_close_matches(str(key), known, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(known)}."
            raise InputError(f"Unknown {what} {key!r}. {hint}")
