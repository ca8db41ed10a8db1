"""What the public task functions share: they take an array, a `Picture` or a `DataArray`, and return the same kind."""

from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.steps.inputs import Input
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture


def apply(
    task: Task, image: Any, mask: Any = None, amount: Any = 1.0, axes: str | None = None, return_report: bool = False
) -> Any:
    """Run `task` on `image`, for a public function. The arguments are described in `docstrings.py`."""
    given = Input(image, axes, stacklevel=3)
    result, report = run(task, given.picture, given.aligned("mask", mask), given.aligned("amount", amount), 3)
    return (given.same_kind(result), report) if return_report else given.same_kind(result)


def run(
    task: Task, picture: Picture, mask: Any = None, amount: Any = 1.0, stacklevel: int = 2
) -> tuple[Picture, dict[str, Any]]:
    """Run `task` on `picture`, and return the result and its report. Notes become warnings at `stacklevel`.

    The `mask` of a stack covers either one slice, and then serves them all, or the whole stack.
    """
    painted, missing, shape = None, None, picture.pixels.shape
    if mask is not None:
        flags, slice_shape = checks.real_array("mask", mask), shape[len(picture.stack_shape) :]
        whole_shapes = {shape, picture.stack_shape + picture.size} - {slice_shape}
        if picture.stack_shape and flags.shape in whole_shapes:
            missing = np.broadcast_to((flags != 0)[(..., *[None] * (len(shape) - flags.ndim))], shape)
        else:
            flags = checks.mask(flags, slice_shape)
            painted = Mask.of(np.asarray(flags.any(axis=2)) if flags.ndim == 3 else flags)
    step = Step(_for_axes(task, picture), painted, Amount.of(amount))
    finished = Slices(picture, missing=missing).run_all(step)
    finished.warn(task, is_last=True, stacklevel=stacklevel + 1)
    # A recipe cannot hold a mask for each slice, so it would not reproduce such a result.
    result = Recipe((step,)).recorded(finished.picture, [finished.used]) if missing is None else finished.picture
    return result, finished.to_json(step.task)


def _for_axes(task: Task, picture: Picture) -> Task:
    """An explicit weight for a stack is taken to be the weight of the whole volume, not that of each slice."""
    if not (isinstance(task, Volumetric) and picture.slices > 1 and task.across == "auto"):
        return task
    if not getattr(task, "weight", None) or task.volume_refusal():
        return task
    axes = picture.axes
    return task.replace(across="depth" if "Z" in axes or task.needs_volume else "time" if "T" in axes else "auto")
