"""The stages in which a task states its work. They are plain values: `runner.py` runs, times and shows them.

`Task.stages` is a generator. It yields a stage, is sent that stage's result, and at the end returns the block's
pixels. All pixels are (H, W, C) in task units.
"""

from collections.abc import Callable, Generator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from tvstudio.model.problem import Problem

PixelMap = Callable[[np.ndarray], np.ndarray]
#: Takes a function that makes the pixels so far, the round's energy, and how much it changed them.
RoundWatcher = Callable[[Callable[[], np.ndarray], float, float], None]


@dataclass(frozen=True, eq=False)
class Filter:
    """A stage that makes pixels without minimising an energy, so no duality gap covers it.

    Its result is those pixels.
    """

    name: str
    compute: Callable[[], np.ndarray]


@dataclass(frozen=True, eq=False)
class Fill:
    """The edge-steered fill, under the user's tolerance. It has a residual but no gap. Its result is the pixels."""

    pixels: np.ndarray
    missing: np.ndarray

    name = "edge-steered fill"


@dataclass(frozen=True, eq=False)
class TexturedFill:
    """The textured fill of one hole, which streams from coarse to fine and has no gap. Its result is `compute`'s.

    `compute` calls its argument after each round.
    """

    compute: Callable[[RoundWatcher], np.ndarray | None]

    name = "textured fill"


@dataclass(frozen=True, eq=False)
class Preview:
    """A few iterations to look at while a slower stage catches up.

    It is skipped if nobody watches, and has no result.
    """

    pose: Callable[[], Problem]

    name = "preview"


@dataclass(frozen=True, eq=False)
class Sketch:
    """A quick picture to look at, like `Preview`, but made by a filter instead of a solver."""

    compute: Callable[[], np.ndarray]

    name = "sketch"


@dataclass(frozen=True, eq=False)
class Solve:
    """A stage that solves an intermediate problem, showing its iterates. Its result is the solver's `Result`."""

    name: str
    problem: Problem
    to_pixels: PixelMap = lambda picture: picture  #: Converts the problem's picture to the block's pixels.
    _: KW_ONLY
    start: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)  #: Keyword arguments for `solve`.


@dataclass(frozen=True, eq=False, kw_only=True)
class FinalSolve(Solve):
    """The solve whose gap is reported. Its result is `to_pixels` of the solution.

    The user's solver, tolerance and iteration limit take the place of those in `options`.
    """

    #: Whatever else shapes the result, as in "the patch filter". None if the result is this problem's solution.
    uncovered: str | None = None
    #: What the problem takes as its data, as in "the patch filter's result". None if that is the step's input.
    observed: str | None = None
    #: Later stages go on from the solution. Its result is then the planar scene, with what lies beyond the frame.
    gives_scene: bool = False


@dataclass(frozen=True, eq=False)
class Highlight:
    """A stage that marks the pixels that were found to be bad, in this and all later frames. It has no result."""

    marks: np.ndarray  #: (H, W), boolean.


Stage = Filter | Fill | TexturedFill | Preview | Sketch | Solve | Highlight
Stages = Generator[Stage, Any, np.ndarray]
