"""Writing the Parameters sections of a public task function from the task's settings."""

import inspect
import math
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from tvstudio.engine.protocol.settings import Setting
from tvstudio.engine.protocol.task import Task

Function = TypeVar("Function", bound=Callable[..., Any])

_WIDTH = 112
_TYPES = {float: "float", int: "int", bool: "bool", str: "str", tuple: "sequence of float"}
_PICTURE = "array_like, Picture or xarray.DataArray"
#: The type and the description of each parameter that the task functions share.
_SHARED = {
    "image": (
        _PICTURE,
        "The picture, of any real dtype; it is not modified. An array has shape (H, W) or (H, W, C), unless `axes` "
        "says otherwise. A `Picture` brings its axes, calibration, transparency and metadata. A `DataArray` has "
        "dimensions such as time, z, channel, y and x, in any order. NaN and infinite values count as missing.",
    ),
    "amount": (
        "float or array_like",
        "How much of the result to take, from 0 to 1: one number, or an (H, W) map. Where it is "
        "0, the input is returned bit for bit.",
    ),
    "axes": (
        "str",
        'One letter for each axis, in either case, such as "ZYX" or "tcyx": T is time, Z depth, C separate channels, '
        "and S the samples of a colour pixel. An array's axes end in YX or YXS, for which YXC may stand. It overrides "
        "the axes of a `Picture` and the dimension names of a `DataArray`.",
    ),
    "return_report": ("bool", "Whether to return ``(result, report)`` instead of the result alone."),
    "settings": ("", "Any of the settings under Other Parameters, by keyword."),
}
_RESULT = (
    "The result, as the same kind of object as the input and with its dtype. Integers are rounded and clipped. A "
    "`Picture` keeps its metadata, and a `DataArray` its coordinates, attributes and name."
)
_REPORT = (
    "Only with `return_report`: what the command's ``--json`` prints, without the file names. It holds the "
    "``settings``, what was measured (``found``), the values that automatic choices ``used``, the ``notes``, and, if "
    "anything was solved, how that ended (``converged``, ``gap``, ``iterations`` and more)."
)


def documented(kind: type[Task], **own: tuple[str, str]) -> Callable[[Function], Function]:
    """A decorator that fills in the docstring of a function that runs the task `kind`.

    ``{parameters}`` becomes the entries of the function's parameters, followed by a section with the task's other
    settings if the function takes ``**settings``. ``{result}`` and ``{report}`` become entries for Returns. `own`
    gives the type and the description of each parameter that is neither a setting nor shared by all tasks.
    """

    def decorate(function: Function) -> Function:
        parameters, specs, described = inspect.signature(function).parameters, kind.specs(), _SHARED | own
        entries = []
        for name, parameter in parameters.items():
            label = f"**{name}" if parameter.kind is parameter.VAR_KEYWORD else name
            kind_text, text = described.get(name) or _described(specs[name])
            entries.append(_entry(label, kind_text + _default(parameter.default), text))
        if "settings" in parameters:
            entries.append("\nOther Parameters\n----------------")
            for name in (name for name in specs if name not in parameters):
                kind_text, text = described.get(name) or _described(specs[name])
                entries.append(_entry(name, kind_text + _default(getattr(kind, name)), text))
        parts = {
            "{parameters}": "\n".join(entries),
            "{result}": _entry("result", "ndarray, Picture or xarray.DataArray", _RESULT),
            "{report}": _entry("report", "dict", _REPORT),
        }
        function.__doc__ = "\n".join(parts.get(line, line) for line in (inspect.getdoc(function) or "").splitlines())
        return function

    return decorate


def _described(spec: Setting) -> tuple[str, str]:
    """The type and the description of a setting, with its choices or its limits."""
    if spec.listed:
        telling = {value: label for value, label in spec.listed.items() if not label.lower().startswith(value)}
        items = "".join(f"\n- ``{value!r}``: {label}" for value, label in telling.items())
        return f"{{{', '.join(map(repr, spec.listed))}}}", spec.help + (items and f"\n{items}")
    least, most = spec.limits
    has_range = spec.kind in (int, float) and math.isfinite(most) and most <= 1e5
    return _TYPES.get(spec.kind, spec.kind.__name__), spec.help + f" From {least:g} to {most:g}." * has_range


def _default(value: Any) -> str:
    return "" if value is inspect.Parameter.empty else ", optional" if value is None else f", default {value!r}"


def _entry(name: str, kind_text: str, text: str) -> str:
    heading = f"{name} : {kind_text}" if kind_text else name
    body = "\n".join(textwrap.fill(line, _WIDTH, break_on_hyphens=False) for line in text.splitlines())
    return f"{heading}\n{textwrap.indent(body, '    ')}"
