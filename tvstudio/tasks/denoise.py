"""The Denoise task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.model.data import L2
from tvstudio.model.problem import Problem
from tvstudio.tasks.base import Findings, Task, strength_setting, task
from tvstudio.tasks.engine import apply
from tvstudio.tasks.run import Run
from tvstudio.tasks.source import Source


@task
@dataclass(frozen=True, kw_only=True)
class Denoise(Task):
    name = "denoise"
    summary = "Remove grain and sensor noise"
    order = 1

    strength: float = strength_setting()

    def restore(self, source: Source, findings: Findings, run: Run) -> np.ndarray:
        return run.solve(Problem(source.pixels, L2(15 / self.strength)))


def denoise(image: Any, strength: float = 1.0, **settings: Any) -> np.ndarray:
    """Remove noise. `settings` are the other fields of the task."""
    return apply(Denoise().replace(strength=strength, **settings), image)
