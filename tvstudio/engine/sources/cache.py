"""Keeping what was worked out from a picture, since a task measures again at every move of a slider."""

from collections.abc import Callable
from functools import update_wrapper
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

Image = TypeVar("Image")
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class PerImage(Generic[Image, Arguments, Value]):
    """A cached pure function of a picture and of arguments that compare with `==`.

    Its results are freed with the picture.
    """

    def __init__(self, function: Callable[Concatenate[Image, Arguments], Value], keep: int | None) -> None:
        self._function, self._keep = function, keep
        self._results: WeakKeyDictionary[Image, list[tuple[Any, Value]]] = WeakKeyDictionary()
        update_wrapper(self, function)

    def __call__(self, source: Image, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        kept, key = self._results.get(source, []), (args, kwargs)
        hits = [entry for entry in kept if entry[0] == key] or [(key, self._function(source, *args, **kwargs))]
        self._results[source] = [*hits, *(entry for entry in kept if entry is not hits[0])][: self._keep]
        return hits[0][1]

    def has(self, source: Image, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> bool:
        """Whether the result for these arguments is in the cache."""
        return any(key == (args, kwargs) for key, _ in self._results.get(source, []))


class per_image:
    """Cache a function whose first argument is a `SourceImage` or a `Volume`: its `keep` latest results for each.

    A result must not refer to the picture itself, which would then never be freed.
    """

    def __init__(self, keep: int | None = 1) -> None:
        self._keep = keep

    def __call__(self, function: Callable[Concatenate[Image, Arguments], Value]) -> PerImage[Image, Arguments, Value]:
        return PerImage(function, self._keep)
