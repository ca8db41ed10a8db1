"""A cached property for objects that are worked on in several threads, each on its own."""

import functools
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """As from Python 3.12 on. Before, all instances of a class shared one lock, so that tiles waited for each other."""

    def __init__(self, function: Callable[[Any], Value]) -> None:
        super().__init__(function)
        self.lock = nullcontext()
