"""What a solve reports, on the way and at the end."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from tvstudio.model.problem import Problem
from tvstudio.model.score import Iterate
from tvstudio.properties import cached_property


@dataclass(frozen=True)
class Record:
    """The figures of one check."""

    iterations: int
    seconds: float  #: Spent iterating and checking; not in the callback, nor paused.
    energy: float
    lower_bound: float | None  #: The best proven so far; None if the model has none.
    gap: float | None  #: `(energy − lower_bound) / energy`.
    violation: float  #: The worst broken constraint, relative to its own size.
    residual: float | None  #: Root-mean-square change per iteration over the picture's range, if tracked.


@dataclass(frozen=True)
class Progress(Record):
    """A solve at one of its checks: what a callback gets. It can be kept, and passed as `start`."""

    problem: Problem = field(repr=False, compare=False)
    solver: str  #: The one that made this iterate. After a hand-over it is not the one that was asked for.
    solvers: tuple[str, ...] = field(default=(), kw_only=True)  #: All that have run, in order.
    _state: Iterate = field(repr=False, compare=False)
    _x: np.ndarray = field(repr=False, compare=False)

    def record(self) -> Record:
        """The figures alone, which keep no arrays alive."""
        return Record(*(getattr(self, each.name) for each in fields(Record)))

    @cached_property
    def image(self) -> np.ndarray:
        return self.problem.picture(self._x)


@dataclass(frozen=True)
class Result(Progress):
    """A finished solve. Pass it as `start` to go on from it, on the same problem or a changed one.

    Attributes
    ----------
    image : array
        The picture, as floats.
    stop : str
        Why the run ended. "converged": the gap is within the tolerance and the constraints hold (for a model with no
        bound, the residual is). "rounded": that was so before rounding to the levels, but not after. "settled": the
        picture changes by less than `settle` or, in a volume's deconvolution, the gap is small beside the prior's
        energy. "stalled": the solver can do no better. "max_iter", or "cancelled" by the callback.
    converged : bool
        Whether `stop` is "converged".
    energy : float
        The picture's energy.
    lower_bound : float or None
        A proven bound on the least energy. None if the model has none.
    gap : float or None
        `(energy − lower_bound) / energy`.
    violation : float
        The worst broken constraint, relative to its own size.
    residual : float or None
        The root-mean-square change in one iteration over the picture's range, if it was tracked.
    iterations : int
        How many were done.
    seconds : float
        The time spent iterating and checking, without that in the callback.
    history : list
        `iterations`, `seconds`, `energy`, `lower_bound`, `gap`, `violation` and `residual` at every check.
    energy_ratio : float
        The energy over that before rounding to the levels. It is 1 without levels.
    problem : Problem
        What was solved.
    solver : str
        The solver that made the picture. After a hand-over it is not the one that was asked for.
    solvers : tuple of str
        All that ran, in order.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> result = tv.solve(tv.Problem(np.tri(16), tv.L2(1)))
    >>> result.stop, result.lower_bound <= result.energy
    ('converged', True)
    """

    stop: str
    history: list[Record] = field(repr=False)
    energy_ratio: float  #: The energy over that before rounding to the levels; 1 without levels.

    @property
    def converged(self) -> bool:
        return self.stop == "converged"


def snapshot(progress: Progress) -> Progress:
    """`progress` with arrays of its own, which stay as they are while the solver goes on."""
    state = progress._state.copy(progress._state.x.dtype)
    # What was scored is either the solver's array or a new one, made feasible.
    return replace(progress, _state=state, _x=state.x if progress._x is progress._state.x else progress._x)


def scene_of(progress: Progress) -> np.ndarray:
    """The planar picture in float32, with what was solved for beyond the frame."""
    return (progress._x[: progress.problem.shape[0]] + progress.problem.offset).astype(np.float32)
