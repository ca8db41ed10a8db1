"""Array in, array out: what the public task functions do."""

from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import Task
from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.files import Picture


def apply(task: Task, image: Any, mask: Any = None, amount: Any = 1.0, axes: str | None = None) -> np.ndarray:
    """`axes` names those of a stack, whose `mask` is of one slice or of the whole array. Notes become warnings."""
    array = checks.picture(image) if axes is None else checks.real_array("picture", image)
    picture, painted, missing = Picture(array, axes or ""), None, None
    if axes is None:
        checks.warn_if_volume(array.shape, stacklevel=4)
    if mask is not None and picture.stack_shape and np.shape(mask) == array.shape:
        missing = checks.real_array("mask", mask) != 0
    elif mask is not None:
        flags = checks.mask(mask, array.shape[len(picture.stack_shape) :])
        painted = Mask.of(np.asarray(flags.any(axis=2)) if flags.ndim == 3 else flags)
    finished = Slices(picture, missing=missing).run_all(Step(_for_axes(task, picture), painted, Amount.of(amount)))
    finished.warn(task, is_last=True, stacklevel=3)
    return finished.picture.pixels.astype(array.dtype, copy=False)


def _for_axes(task: Task, picture: Picture) -> Task:
    """Whoever names the axes and types a weight means the weight for the volume."""
    if not (isinstance(task, Volumetric) and picture.slices > 1 and task.across == "auto"):
        return task
    if not getattr(task, "weight", None) or task.volume_refusal():
        return task
    axes = picture.axes
    return task.replace(across="depth" if "Z" in axes or task.needs_volume else "time" if "T" in axes else "auto")
