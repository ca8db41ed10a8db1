"""The Inpaint task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.model.data import Exact
from tvstudio.tasks.base import Findings, task
from tvstudio.tasks.engine import apply
from tvstudio.tasks.models import Modelled
from tvstudio.tasks.regions import Box, Region, tiles
from tvstudio.tasks.run import Run
from tvstudio.tasks.source import Source


@task
@dataclass(frozen=True, kw_only=True)
class Inpaint(Modelled):
    name = "inpaint"
    summary = "Fill in scratches, text and holes that you paint over"
    order = 4
    uses_mask = True
    local = True
    default_tol = 1e-3

    def idle(self, source: Source) -> bool:
        return source.holes is None

    def regions(self, source: Source, findings: Findings) -> list[Region]:
        box = None if source.holes is None else Box.around(source.holes)
        return tiles(box, 32, source.image.shape) if box else []

    def restore(self, source: Source, findings: Findings, run: Run) -> np.ndarray:
        problem = self.pose(self.model, source.pixels, Exact(), 0, 1, mask=source.missing)
        return run.solve(problem, start=source.pixels)


def inpaint(image: Any, mask: Any, **settings: Any) -> np.ndarray:
    """Fill the pixels where `mask` is True. `settings` are the fields of the task."""
    return apply(Inpaint().replace(**settings), image, mask)
