"""One part of a picture at a range of strengths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.running.restore import restore
from tvstudio.engine.steps.step import Index, Slices, Step
from tvstudio.interrupts import share_of_the_work
from tvstudio.lab.metrics import peak_of, psnr

STRENGTHS = (0.25, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)


class Sample(NamedTuple):
    """The result at one strength."""

    strength: float
    pixels: np.ndarray
    weight: float | None  #: The λ that the strength came to, in the picture's units; None if the model has none.
    psnr: float | None  #: None without a reference.
    last_stage: bool  #: Other stages shape the result too, so this λ alone would not give it.


def sweep(slices: Slices, step: Step, index: Index, box: Box, reference: np.ndarray | None = None) -> Iterator[Sample]:
    """Each strength's result in `box`. The measurements are those of the whole picture, as is `reference`."""
    source = slices.source(index, step.effective.mask)
    for done, strength in enumerate(STRENGTHS):
        task = step.task.replace(strength=strength)
        with share_of_the_work(done, len(STRENGTHS)):
            if across := slices.across(Step(task, step.mask)):
                pixels, posed = slices.volumes.in_view(*across, index, box)
            else:
                measurements = slices.measurements(Step(task, step.mask), index)
                outer = box.grown(task.margin(measurements) or 0, source.image.shape)
                outcome = restore(task, source.part(outer), measurements=measurements)
                pixels, posed = outcome.frame.picture.crop(box.within(outer)), outcome.posed
        quality = None if reference is None else psnr(pixels, reference[box.slices], peak_of(reference))
        yield Sample(
            strength, pixels, posed.weight if posed else None, quality, bool(posed and not posed.scope.is_result)
        )
