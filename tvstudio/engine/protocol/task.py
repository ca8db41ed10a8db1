"""What every task is: its settings, a measurement of the whole picture, and the stages that restore one region.

A task is a frozen dataclass in any module of `tvstudio.tasks`, marked with `@task`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from tvstudio.discovery import import_all
from tvstudio.engine.geometry.box import Box, Region, tiles
from tvstudio.engine.protocol.settings import Settings, setting
from tvstudio.engine.protocol.stages import Stages
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import InputError
from tvstudio.files import Metadata
from tvstudio.solvers.registry import solvers


@dataclass(frozen=True)
class Measurements:
    """What a task measured. Subclasses add what `stages` needs, in task units."""

    summary: str = ""  #: One plain line for the user, in the picture's own units.


def strength_setting(
    help: str = "1 is the automatic choice, 0 changes nothing, and more smooths more.", label: str = "Strength"
) -> Any:
    return setting(1.0, label, help, limits=(0, 100), slider=(0, 4), automatic=True)


@dataclass(frozen=True, kw_only=True)
class Task(Settings):
    name: ClassVar[str]  #: For commands and recipes.
    summary: ClassVar[str]  #: What it is for, in one plain line.
    order: ClassVar[int]  #: Its place among the tasks.
    restores: ClassVar[bool] = True  #: Otherwise it solves nothing.
    keeps_size: ClassVar[bool] = True  #: Its pixels stay where they are, so an amount can blend them with its input.
    uses_mask: ClassVar[bool] = False
    local: ClassVar[bool] = False  #: A region's result is set by what `depends_on` names, so it can be reused.
    default_tol: ClassVar[float] = 1e-4
    #: Where the default is not the papers' own model: the setting that chooses the model, and their choice for it.
    papers_model: ClassVar[tuple[str, str] | None] = None
    overriding: ClassVar[tuple[str, ...]] = ()  #: Other settings that, once changed, rule the automatic result out.

    solver: str = setting(
        "auto", "Solver", "The algorithm that minimises the energy.", advanced=True,
        choices=lambda: {"auto": "Automatic"} | {name: name for name in solvers()},
    )  # fmt: skip
    tol: float | None = setting(
        None, "Tolerance", "Stop at this relative duality gap. Automatic stops once nothing visible changes.",
        kind=float, limits=(1e-12, 1), log=True, advanced=True,
    )  # fmt: skip
    max_iter: int | None = setting(
        None, "Iteration limit", "Stop after this many iterations, converged or not.",
        kind=int, limits=(1, 10**7), advanced=True,
    )  # fmt: skip

    @property
    def is_automatic(self) -> bool:
        """Whether it makes its default result where that is not the papers' own model."""
        names = (self.papers_model[0], *self.overriding) if self.papers_model else ()
        return bool(names) and all(getattr(self, name) == getattr(type(self), name) for name in names)

    def switched_model(self) -> Self:
        """From the automatic result to the papers' own model, or from any other model back."""
        assert self.papers_model
        name, theirs = self.papers_model
        if self.is_automatic:
            return self.replace(**{name: theirs})
        return self.replace(**{each: getattr(type(self), each) for each in (name, "solver", *self.overriding)})

    def masked(self, source: SourceImage) -> SourceImage:
        """The picture under the mask that the task works with, which it may make from the painted one."""
        return source if self.uses_mask else source.with_mask(None)

    def idle(self, source: SourceImage) -> bool:
        """Whether these settings leave the picture as it is."""
        return getattr(self, "strength", 1) == 0

    def measure(self, source: SourceImage) -> Measurements:
        """Look at the whole picture. It runs at every change of a setting, so cache with `per_image`."""
        return Measurements()

    def margin(self, measurements: Any) -> int | None:
        """The context, in pixels, that a tile needs to show no seam; None if it cannot be tiled."""
        return 32

    def regions(self, source: SourceImage, measurements: Any) -> list[Region]:
        """The pieces to solve. What they do not cover stays as it is."""
        whole, margin = Box.of(source.image.shape), self.margin(measurements)
        return [Region(whole, whole)] if margin is None else tiles(whole, margin, source.image.shape)

    def depends_on(self, source: SourceImage, region: Region) -> tuple[Self, list[Box]]:
        """For a local task: the settings that shape a region's result, and the boxes whose masks do."""
        return self, [region.outer]

    def stages(self, source: SourceImage, measurements: Any) -> Stages:
        """Yield the stages that restore one region, and return its pixels."""
        raise NotImplementedError

    def output(self, source: SourceImage, pixels: np.ndarray) -> np.ndarray:
        """What the stages made of a region, in the picture's own units and dtype."""
        return source.output(pixels)

    def moved(self, plane: np.ndarray) -> np.ndarray:
        """What becomes of a plane that is not restored, such as alpha."""
        return plane

    def carried(self, metadata: Metadata) -> Metadata:
        """What the input's metadata say of the result."""
        return metadata


FILL_HAS_OWN_SOLVER = "The edge-steered fill has a solver of its own."


def refuse_solver_for_fill(task: Task, remedy: str) -> None:
    if task.solver != "auto":
        raise InputError(f"{FILL_HAS_OWN_SOLVER} Leave the solver automatic, or use {remedy} with {task.solver}.")


Kind = TypeVar("Kind", bound=type[Task])
_tasks: list[type[Task]] = []


def task(kind: Kind) -> Kind:
    """Register a task for the window, the command line and recipes."""
    _tasks.append(kind)
    return kind


@cache
def tasks() -> dict[str, type[Task]]:
    import_all("tvstudio.tasks")
    return {kind.name: kind for kind in sorted(_tasks, key=lambda kind: kind.order)}
