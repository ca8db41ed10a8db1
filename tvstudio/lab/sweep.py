"""One part of a picture at a range of strengths."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patch, Patchwork
from tvstudio.engine.running.report import Posed
from tvstudio.engine.running.scheduler import Job
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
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
    for done, strength in enumerate(STRENGTHS):
        trial = Step(step.task.replace(strength=strength), step.mask)
        with share_of_the_work(done, len(STRENGTHS)):
            pixels, posed = _in_view(slices, trial, index, box)
        quality = None if reference is None else psnr(pixels, reference[box.slices], peak_of(reference))
        yield Sample(
            strength, pixels, posed.weight if posed else None, quality, bool(posed and not posed.scope.is_result)
        )


def _in_view(slices: Slices, step: Step, index: Index, box: Box) -> tuple[np.ndarray, Posed | None]:
    """`box` of the slice at `index`, from one block about it; in a colour volume, from one for each colour."""
    picture, patches, posed = slices.picture, list[Patch](), None
    for sample in range(1 if slices.across(step) is None else picture.channels):
        work = slices.work(step, index, sample)
        if work.blocks and (block := work.block_about(box, index)):
            piece = Job(work.task, work.source.part_for(block), block, work.measurements, keeps_problem=True)()
            patches, posed = [*patches, piece.patch.in_slice(work.index)], piece.posed
    return Patchwork(picture.pixels, tuple(patches), len(index)).cut((*index, *box.slices)), posed
