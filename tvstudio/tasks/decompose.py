"""The Decompose task: cartoon and texture by TV-L1."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvstudio.engine.geometry.blocks import tiles
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import FinalSolve, Stages
from tvstudio.engine.protocol.task import Measurements, Task, task
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.arrays import run
from tvstudio.engine.steps.docstrings import documented
from tvstudio.engine.steps.inputs import Input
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
    """The task that splits a picture into cartoon and texture.

    TV-L1 of weight λ removes a shape whose area is less than its perimeter over λ, whatever its contrast. With λ = 2 /
    scale, those are the stripes narrower than `scale` and the discs of a smaller radius.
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


@documented(Decompose, layer=("str", "Only the window and the command use it: this function returns both layers."))
def decompose(
    image: Any, scale: float = 4, *, axes: str | None = None, return_report: bool = False, **settings: Any
) -> Any:
    """Split a picture into a cartoon of its large shapes, and the fine texture on them.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    layers : tuple of ndarray, Picture or xarray.DataArray
        The cartoon and the texture, each the same kind of object as `image`. They are floats in the picture's own
        units, and sum to it. Where the picture is NaN, the cartoon is filled in and the texture is zero.
    {report}

    Notes
    -----
    The cartoon minimises the TV-L1 energy [1]_, ``TV(u) + λ · Σ |u − image|``, with ``λ = 2 / scale``. That removes
    each shape whose area is less than its perimeter over λ, whatever its contrast. A stack is split slice by slice.

    References
    ----------
    .. [1] J. Yuan, J. Shi and X.-C. Tai, "A convex and exact approach to discrete constrained TV-L1 image
       approximation", East Asian Journal on Applied Mathematics, 2011.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> clean = np.full((64, 64), 50.0)
    >>> clean[16:48, 16:48] = 200
    >>> clean[:, 5] += 40  # A line one pixel wide.
    >>> cartoon, texture = tv.decompose(clean, scale=3)
    >>> round(cartoon[32, 32]), round(texture[32, 5])
    (200, 40)
    """
    given = Input(image, axes)
    floats = np.asarray(given.picture.pixels)
    floats = floats if given.dtype in (np.float32, np.float64) else aligned(floats, np.float64)
    picture = replace(given.picture, pixels=floats)
    cartoon, report = run(Decompose().replace(scale=scale, **settings).replace(layer="cartoon"), picture)
    texture = np.subtract(floats, cartoon.pixels, out=np.zeros_like(floats), where=np.isfinite(floats))
    layers = given.same_kind(cartoon, floats.dtype), given.same_kind(replace(picture, pixels=texture), floats.dtype)
    return (layers, report) if return_report else layers
