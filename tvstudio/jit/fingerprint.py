"""A hash of everything that a kernel's machine code depends on.

Numba's own cache looks only at the file that defines a kernel, so it misses a change to a helper, a constant or the
vector layer in another file. This follows every name that the kernel uses. It reads bytecode and no paths or line
numbers, so copies of the package share their kernels, and an edit elsewhere in a kernel's file costs nothing.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

from tvstudio.jit import vector

_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def fingerprint(*values: Any) -> str:
    """The hash of `values`, of all that the functions among them use, and of the compiler and the processor."""
    from numba.core.registry import cpu_target  # A private name, whose loss must not stop the import.

    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    settings = [getattr(numba.config, name) for name in _CODE_SETTINGS]
    processor = cpu_target.target_context.codegen().magic_tuple()
    return _hash((versions, settings, processor, _VECTOR_LAYER_HASH, values))


def _hash(value: Any) -> str:
    return hashlib.sha256("\0".join(_describe(value, set())).encode()).hexdigest()[:32]


def _describe(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Strings that determine `value`, and are the same in every process."""
    yield type(value).__name__
    parts: Any = ()
    if isinstance(value, tuple | list):
        yield str(len(value))
        parts = value
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, np.ndarray):
        parts = value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, CodeType):
        parts = value.co_code, value.co_consts, value.co_names, value.co_argcount
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = value.__code__, value.__defaults__, cells, list(_globals_used(value))
    elif isinstance(value, numba.core.dispatcher.Dispatcher):
        parts = value.py_func, sorted(value.targetoptions.items())
    elif isinstance(value, numba.types.BaseNamedTuple):
        parts = repr(value), vars(value)["fields"]
    else:
        yield repr(value)
    for part in parts:
        yield from _describe(part, seen)


def _globals_used(function: FunctionType) -> Iterator[Any]:
    """Numba freezes these into the kernel, whether it names them directly or as `module.NAME`."""
    names = list(_names(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith("tvstudio."):
            yield [vars(value)[name] for name in names if name in vars(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


# Operators on vectors are registered with Numba and not named by a kernel, so their module is hashed whole. That is
# done at import: if the package is upgraded under a running process, old code must not be filed under a new hash.
_VECTOR_LAYER_HASH = _hash(vars(vector)["__loader__"].get_code(vector.__name__))
