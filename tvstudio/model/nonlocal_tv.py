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

    Likeness is judged on squares of side `patch` in `guide`, which is the observed picture unless a cleaner
    one is given. Each pixel gets `neighbours` links within a square of side `window`. Links never wrap.
    """

    guide: np.ndarray | None = field(default=None, repr=False)
    neighbours: int = 6
    patch: int = 5
    window: int = 11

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
