"""The Despeckle task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.model.data import L1
from tvstudio.model.problem import Problem
from tvstudio.tasks.base import Findings, Task, strength_setting, task
from tvstudio.tasks.engine import apply
from tvstudio.tasks.run import Run
from tvstudio.tasks.source import Source


@task
@dataclass(frozen=True, kw_only=True)
class Despeckle(Task):
    name = "despeckle"
    summary = "Remove specks, hot pixels and salt-and-pepper noise"
    order = 2
    default_tol = 1e-3

    strength: float = strength_setting()

    def restore(self, source: Source, findings: Findings, run: Run) -> np.ndarray:
        result = run.solve(Problem(source.pixels, L1(1.5 / self.strength)))
        run.marks = (np.abs(result - source.pixels) > 0.2).any(axis=2)
        return np.where(run.marks[..., None], result, source.pixels)


def despeckle(image: Any, strength: float = 1.0, **settings: Any) -> np.ndarray:
    """Remove impulse noise. `settings` are the other fields of the task."""
    return apply(Despeckle().replace(strength=strength, **settings), image)
