"""The version of the saved format, and bringing the steps of older files up to it."""

import dataclasses
from collections.abc import Collection

from tvstudio.engine.protocol.volumetric import Volumetric
from tvstudio.engine.steps.step import Step

VERSION = 2  #: The format version of recipes and projects alike.


def migrated(step: Step, stated: Collection[str], version: int) -> Step:
    """`step` with the meaning that it had in a file of `version`, in which it had the keys `stated`.

    Version 2 only added keys, and their defaults keep a step's meaning, but for one: version 1 restored every stack
    slice by slice.
    """
    task = step.task
    if version == 1 and isinstance(task, Volumetric) and "across" not in stated and not task.needs_volume:
        return dataclasses.replace(step, task=task.replace(across="slices"))
    return step
