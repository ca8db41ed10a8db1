"""The Decompose task: cartoon and texture by TV-L1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio import checks
from tvstudio.engine.geometry.blocks import tiles
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import FinalSolve, Stages
from tvstudio.engine.protocol.task import Measurements, Task, task
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.arrays import apply
from tvstudio.model.data import L1
from tvstudio.model.problem import Problem
from tvstudio.operators.base import aligned

# On a photograph, this gap leaves the cartoon within a fifth of an 8-bit level of the optimum, root mean square, in
# half the time. On a drawing it comes too soon, so checks are this many iterations a pixel of scale apart.
_TILE_TOL, _ITERATIONS_BY_SCALE = 5e-3, 30


@dataclass(frozen=True)
class _Measurements(Measurements):
    tiled: bool = False


@task
@dataclass(frozen=True, kw_only=True)
class Decompose(Task):
    """TV-L1 of weight λ removes a shape whose area is less than its perimeter over λ, whatever its contrast.

    With λ = 2 / scale, those are the stripes narrower than `scale` and the discs of a smaller radius.
    """

    name = "decompose"
    summary = "Split shapes from fine texture"
    order = 5
    default_tol = 5e-4

    scale: float = setting(
        4.0, "Scale", "Lines narrower than this many pixels, and spots of a smaller radius, count as texture.",
        limits=(0, 100), slider=(0, 20),
    )  # fmt: skip
    layer: str = setting(
        "cartoon", "Layer", "The part to keep: the shapes, or the texture laid over mid-grey.",
        choices={"cartoon": "Cartoon", "texture": "Texture"},
    )  # fmt: skip

    @property
    def is_off(self) -> bool:
        return self.scale == 0 and self.layer == "cartoon"

    def measure(self, source: SourceImage) -> _Measurements:
        return _Measurements(
            f"Texture: lines under {self.scale:.3g} px wide, spots under {2 * self.scale:.3g} px across",
            len(tiles(source.image.shape)) > 1,
        )

    def margin(self, measurements: Measurements) -> int:
        return 16 + round(min(8 * self.scale, 240))

    def stages(self, source: SourceImage, measurements: _Measurements) -> Stages:
        pixels = source.pixels

        def layer(cartoon: np.ndarray) -> np.ndarray:
            if self.layer == "cartoon":
                return cartoon
            texture = np.clip(pixels - cartoon + 0.5, 0, 1)
            return texture if source.missing is None else np.where(source.missing[..., None], 0.5, texture)

        if self.scale == 0 or (source.missing is not None and source.missing.all()):
            return layer(pixels)
        # Channels share TV's norm but not the data term's, so grey in C channels needs the weight over √C.
        weight = 2 / max(self.scale, 1e-3) / pixels.shape[2] ** 0.5
        uncovered = None if self.layer == "cartoon" else "taking the texture from it"
        problem = Problem(pixels, L1(weight), mask=source.missing)
        quick = {"tol": _TILE_TOL, "check_every": round(_ITERATIONS_BY_SCALE * min(max(self.scale, 1), 8))}
        options = quick if measurements.tiled and self.tol is None else {}
        return (yield FinalSolve("cartoon", problem, layer, options=options, uncovered=uncovered))


def decompose(image: Any, scale: float = 4, **settings: Any) -> tuple[np.ndarray, np.ndarray]:
    """The cartoon and the texture, as floats in the picture's own units that sum to it.

    Lines narrower than `scale` pixels, and spots of a smaller radius, go to the texture. Where the picture is
    NaN the cartoon is filled in and the texture is zero. `settings` are the other fields of the task.
    """
    array = checks.picture(image)
    floats = array if array.dtype in (np.float32, np.float64) else aligned(array, np.float64)
    cartoon = apply(Decompose().replace(scale=scale, **settings).replace(layer="cartoon"), floats)
    return cartoon, np.subtract(floats, cartoon, out=np.zeros_like(cartoon), where=np.isfinite(floats))
