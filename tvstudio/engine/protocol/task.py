"""What every task is: its settings, a measurement of the whole picture, and the stages that restore one block.

A task is a frozen dataclass in any module of `tvstudio.tasks`, marked with `@task`.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cache
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from tvstudio.discovery import import_all
from tvstudio.engine.geometry.blocks import Block, tiles
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.settings import Setting, Settings, setting
from tvstudio.engine.protocol.stages import Stages
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.errors import InputError
from tvstudio.estimate.survey.wording import Treatment
from tvstudio.files import Metadata
from tvstudio.solvers.registry import solvers


@dataclass(frozen=True)
class Measurements:
    """What a task measured. Subclasses add what `stages` needs, in task units."""

    summary: str = ""  #: One plain line for the user, in the picture's own units.
    _: KW_ONLY
    note: str | None = field(default=None, compare=False)  #: A warning for the user.
    #: The values of the automatic choices, in the picture's own units, for the report and the export's record.
    used: Mapping[str, Any] = field(default_factory=dict, compare=False)
    noise_level: float | None = field(default=None, compare=False)  #: The σ that a result may leave unexplained.
    padding: tuple[int, ...] = (0, 0, 0)  #: The planes, rows and columns by which a solve pads a block.


def strength_setting(
    help: str = "How strongly to smooth. 1 is the automatic choice, 0 changes nothing, and more smooths more.",
    label: str = "Strength",
) -> Any:
    return setting(1.0, label, help, limits=(0, 100), slider=(0, 4), automatic=True)


@dataclass(frozen=True, kw_only=True)
class Task(Settings):
    """The base of every task. Its fields are the settings, and it keeps no other state."""

    name: ClassVar[str]  #: The task's name in commands and recipes.
    summary: ClassVar[str]  #: What it is for, in one plain line.
    order: ClassVar[int]  #: The task's position in the list of tasks.
    restores: ClassVar[bool] = True  #: False for a task that solves nothing, such as Crop.
    #: Whether the result's pixels lie over the input's, so that an amount can blend the two.
    keeps_size: ClassVar[bool] = True
    uses_mask: ClassVar[bool] = False
    #: Whether a block's result depends only on what `depends_on` names, so that it can be reused.
    local: ClassVar[bool] = False
    default_tol: ClassVar[float] = 1e-4
    #: If the default is not the plain variational model of the papers: the setting that chooses the model, and its
    #: value for that one.
    papers_model: ClassVar[tuple[str, str] | None] = None
    overriding: ClassVar[tuple[str, ...]] = ()  #: Other settings that, once changed, rule the automatic result out.
    flaws: ClassVar[Treatment] = "measured"  #: What it does with the outliers that the survey finds.
    misfit_advice: ClassVar[str] = ""  #: What to try when the result does not explain the data.

    solver: str = setting(
        "auto", "Solver", "The name of the algorithm that minimises the energy.", advanced=True,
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
        """Whether the task uses its automatic method rather than a named model.

        It is False for a task without `papers_model`.
        """
        names = (self.papers_model[0], *self.overriding) if self.papers_model else ()
        return bool(names) and all(getattr(self, name) == getattr(type(self), name) for name in names)

    def switched_model(self) -> Self:
        """These settings, switched from the automatic method to `papers_model`, or from any other model back to
        automatic.
        """
        assert self.papers_model
        name, theirs = self.papers_model
        if self.is_automatic:
            return self.replace(**{name: theirs})
        return self.replace(**{each: getattr(type(self), each) for each in (name, "solver", *self.overriding)})

    @property
    def is_off(self) -> bool:
        """Whether these settings leave every picture as it is."""
        return getattr(self, "strength", 1) == 0

    @property
    def surveys(self) -> bool:
        """Whether the user is told what the survey finds."""
        return False

    @property
    def heeds_survey(self) -> bool:
        """Whether the flaws that the survey finds are left out.

        They are not if the settings state the whole problem.
        """
        return self.surveys

    def prepared(self, source: Any) -> Any:
        """The source that the task works on: the scene, under the task's mask, which it may derive from the painted
        one.
        """
        source = source if self.uses_mask else source.with_mask(None)
        takes_scene = self.heeds_survey and self.flaws != "measured" and not self.is_off
        return scene_of(source, self.flaws) if takes_scene else source

    def idle(self, source: Any) -> bool:
        """Whether these settings leave this picture as it is."""
        return self.is_off

    def measure(self, source: Any) -> Measurements:
        """Measure the whole slice or volume.

        This runs at every change of a setting, so cache slow parts with `per_image`.
        """
        return Measurements()

    def measure_roughly(self, source: Any) -> Measurements:
        """Quicker measurements, which only serve a first frame."""
        return self.measure(source)

    def margin(self, measurements: Any) -> int | None:
        """The context, in pixels, that a slice's block needs to show no seam; None if a slice cannot be cut."""
        return 32

    def blocks(self, source: Any, measurements: Any) -> list[Block]:
        """The blocks to solve. Pixels outside them stay as they are. A result of another size is made in one block."""
        margin = self.margin(measurements) if self.keeps_size else None
        return [source.whole_block] if margin is None else tiles(source.image.shape, margin)

    def part(self, source: Any, block: Block) -> Any:
        """The part of `source` that `stages` gets for `block`.

        A local task's part must not depend on the range of the rest.
        """
        return source.part(block.outer_box, own_units=True) if self.local else source.part_for(block)

    def depends_on(self, source: SourceImage, block: Block) -> tuple[Self, list[Box]]:
        """For a local task: the settings that shape a block's result, and the boxes whose masks do."""
        return self, [block.outer_box]

    def stages(self, source: Any, measurements: Any) -> Stages:
        """Yield the stages that restore one block, and return its pixels."""
        raise NotImplementedError

    def output(self, source: Any, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Convert the `pixels` that the stages made of a block to the picture's own units and to `dtype`."""
        return np.asarray(source.output(pixels, dtype))

    def ignored_note(self, source: Any) -> str | None:
        """A warning that names the settings which have been changed, but have no effect on `source`."""
        ignored: dict[str, list[str]] = {}
        for name, spec in self.specs().items() if not self.is_off else ():
            is_changed = getattr(self, name) != getattr(type(self), name)
            if is_changed and (sentence := self._why_ignored(name, spec, source)):
                ignored.setdefault(sentence, []).append(f"{spec.label} ({name})")
        return " ".join(sentence.format(" and ".join(names)) for sentence, names in ignored.items()) or None

    def _why_ignored(self, name: str, spec: Setting, source: Any) -> str | None:
        is_slice = isinstance(source, SourceImage)
        if spec.slices_only and not is_slice:
            return "A volume is restored without {}. Go slice by slice for that."
        if spec.stack_only and is_slice and getattr(self, name) != "slices":
            return "Only a stack that is restored as a volume uses {}."
        if spec.colour_only and is_slice and source.image.shape[2] < 3:
            return "A grey picture is restored without {}."
        if name in Task.specs() and not self.restores:
            return f"{self.name.title()} solves nothing, so it does not use {{}}."
        return None if (spec.acts or spec.shown)(self) else "The other settings leave no use for {}."

    def moved(self, plane: np.ndarray) -> np.ndarray:
        """Apply the task's change of geometry to a plane that is not restored, such as alpha."""
        return plane

    def placement(self, size: tuple[int, int]) -> np.ndarray | None:
        """The matrix that maps a result's coordinates (x, y, 1) to those of an input of `size`.

        Only a task without `keeps_size` states it. It is None if the result's pixels lie nowhere in the input.
        """
        return None

    def carried(self, metadata: Metadata) -> Metadata:
        """The result's metadata, given the input's."""
        return metadata


@dataclass(frozen=True, kw_only=True)
class Surveyed(Task):
    """A task that measures its input, and so must know which samples are not the scene."""

    survey: bool = setting(
        True, "Survey",
        "First find margins, labels, blank slices and hot pixels, and leave them out of what is measured and restored.",
        advanced=True,
    )  # fmt: skip

    @property
    def surveys(self) -> bool:
        return self.survey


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
    """All registered tasks by name, in their order."""
    import_all("tvstudio.tasks")
    return {kind.name: kind for kind in sorted(_tasks, key=lambda kind: kind.order)}
