"""Total variation on a graph of similar patches."""

from dataclasses import dataclass, field

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.priors import Prior
from tvstudio.operators.base import Derivative
from tvstudio.operators.patch_graph import PatchGraph


@dataclass(frozen=True, eq=False)
class NonlocalTV(Prior):
    """At each pixel, the length of its weighted differences from the pixels that look most like it.

    It keeps texture that repeats. Its links never wrap, and it takes no volume.

    Parameters
    ----------
    guide : array, optional
        The picture in which likeness is judged. By default it is the observed picture or, under an `Operator`, a rough
        least-squares solution. A cleaner one, such as TV's result, gives a better graph.
    neighbours : int, optional
        How many links each pixel gets.
    patch : int, optional
        The side of the squares that are compared, an odd number of pixels.
    window : int, optional
        The side of the square in which neighbours are sought, an odd number of pixels.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> stripes = np.arange(16) // 2 % 2 * np.ones((16, 1))
    >>> noisy = stripes + np.random.default_rng(0).normal(0, 0.1, stripes.shape)
    >>> result = tv.solve(tv.Problem(noisy, tv.L2(10), tv.NonlocalTV()), tol=1e-3)
    >>> bool(np.std(result.image - stripes) < 0.07)
    True
    """

    guide: np.ndarray | None = field(default=None, repr=False)
    neighbours: int = 6
    patch: int = 5
    window: int = 11
    clipping_helps = ignores_constants = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "neighbours", checks.whole("neighbours", self.neighbours, 1, 64))
        for name, least in (("patch", 1), ("window", 3)):
            object.__setattr__(self, name, checks.whole(name, getattr(self, name), least, 63))
            if getattr(self, name) % 2 == 0:
                raise InputError(f"{name} must be odd, so that it has a centre: got {getattr(self, name)}.")
        if self.guide is not None:
            object.__setattr__(self, "guide", checks.picture(self.guide))
            if not np.isfinite(self.guide).all():
                raise InputError("The guide holds NaN or infinite values. Fill them, or pass None.")

    @property
    def formula(self) -> str:
        return "Σ |∇w u|"

    def derivative(self, picture: np.ndarray, periodic: bool) -> Derivative:
        """The graph of a given guide is kept, so problems that share this prior build it once."""
        if self.guide is None:
            return self._graph(picture)
        graphs = self.__dict__.setdefault("_graphs", {})
        if picture.shape[1:] not in graphs:
            graphs[picture.shape[1:]] = self._graph(_extended(self.guide, picture.shape[1:]))
        return graphs[picture.shape[1:]]

    def _graph(self, planes: np.ndarray) -> PatchGraph:
        planes = planes.astype(np.result_type(planes, np.float32))
        planes -= planes.min(axis=(1, 2), keepdims=True)
        return PatchGraph.of(planes / (planes.max() or 1), self.neighbours, self.patch, self.window)


def _extended(guide: np.ndarray, scene: tuple[int, ...]) -> np.ndarray:
    """The planar guide, mirrored out to a scene that reaches beyond the frame."""
    extra = [size - own for size, own in zip(scene, guide.shape, strict=False)]
    margins = [(0, 0), *((more // 2, more - more // 2) for more in extra)]
    return np.ascontiguousarray(np.pad(np.moveaxis(np.atleast_3d(guide), 2, 0), margins, "symmetric"))
