"""The Synthesize task."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.model.data import L2
from tvstudio.model.problem import Problem
from tvstudio.tasks.base import Findings, Task, task
from tvstudio.tasks.engine import apply
from tvstudio.tasks.run import Run
from tvstudio.tasks.settings import setting
from tvstudio.tasks.source import Source


@task
@dataclass(frozen=True, kw_only=True)
class Synthesize(Task):
    name = "synthesize"
    summary = "Make a new random texture like this picture"
    order = 6

    smoothness: float = setting(
        0.5, "Noise to cartoon", "0 is noise, 0.5 is as busy as the picture, and 1 is flat patches.",
        limits=(0, 1), slider=(0, 1),
    )  # fmt: skip
    seed: int = setting(0, "Seed", "Each number gives another texture.", limits=(0, 2**31 - 1))
    width: int | None = setting(
        None, "Width", "In pixels. Automatic is the picture's own.", kind=int, limits=(1, 16384)
    )
    height: int | None = setting(
        None, "Height", "In pixels. Automatic is the picture's own.", kind=int, limits=(1, 16384)
    )

    def margin(self, findings: Findings) -> None:
        return None

    def restore(self, source: Source, findings: Findings, run: Run) -> np.ndarray:
        height, width, channels = source.image.shape
        shape = self.height or height, self.width or width
        noise = np.random.default_rng(self.seed).choice(source.pixels.reshape(-1, channels), shape)
        return run.solve(Problem(noise, L2(5 / (self.smoothness + 0.01))))


def synthesize(exemplar: Any, shape: Any = None, seed: int = 0, **settings: Any) -> np.ndarray:
    """A random texture like `exemplar`."""
    size = {} if shape is None else {"height": shape[0], "width": shape[1]}
    return apply(Synthesize().replace(seed=seed, **size, **settings), exemplar)
