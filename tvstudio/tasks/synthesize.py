"""The Synthesize task: Fadili and Peyré's Algorithm 4.

From noise, it projects in turn onto a TV ball and onto the pictures with the exemplar's mean and deviation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, FinalSolve, Solve, Stages
from tvstudio.engine.protocol.task import Measurements, Surveyed, task
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.steps.arrays import run
from tvstudio.engine.steps.docstrings import documented
from tvstudio.engine.steps.inputs import Input
from tvstudio.errors import InputError
from tvstudio.filters.texture import Texture, variation
from tvstudio.model.data import L2
from tvstudio.model.priors import TVBall
from tvstudio.model.problem import Problem

_SIDE = 1024  # No more than this squared is studied, or made; a larger result repeats.
_MOST_PIXELS = 1 << 28
_WRAP = 16  # A texture that will repeat is projected with this many pixels of itself wrapped around it.
_FLATTEST = 4  # At the cartoon end, the exemplar's TV is divided by this.
_ROUNDS = 40
_ROUND: dict[str, Any] = {"tol": 3e-2, "max_iter": 50}  # A rough projection will do, as the next round corrects it.
_SETTLED = 1e-4  # The change per iteration that is no longer seen.
_EFFORT = 12_000_000  # The most rounds times samples, which bounds the time.
_NEAR_ENOUGH = 1.02  # The rounds end once the TV is within this factor of the radius.


def _side_setting(label: str) -> Any:
    help = f"The {label.lower()} of the new texture, in pixels. Automatic is that of the input."
    return setting(None, label, help, kind=int, limits=(1, 65535))


@task
@dataclass(frozen=True, kw_only=True)
class Synthesize(Surveyed):
    name = "synthesize"
    summary = "Make a new random texture like this picture"
    order = 6
    keeps_size = False
    default_tol = 1e-2

    smoothness: float = setting(
        0.5, "Noise to cartoon", "How smooth the texture is: 0 is noise, 0.5 is like the input, and 1 is flat patches.",
        limits=(0, 1), slider=(0, 1),
    )  # fmt: skip
    seed: int = setting(0, "Seed", "The random seed. Each number gives another texture.", limits=(0, 2**32 - 1))
    width: int | None = _side_setting("Width")
    height: int | None = _side_setting("Height")
    start: str = setting(
        "spectrum", "Start",
        "The noise to start from. The input's spectrum keeps the size and direction of its texture; white does not.",
        choices={"spectrum": "The picture's spectrum", "white": "White noise"}, advanced=True,
    )  # fmt: skip

    def prepared(self, source: SourceImage) -> SourceImage:
        return scene_of(source, self.flaws, may_cut=False) if self.survey else source

    def measure(self, source: SourceImage) -> Measurements:
        (height, width), tile = self._shape(source), self._tile(source)
        if height * width > max(_MOST_PIXELS, source.box.area):
            raise InputError(f"A texture of {width} × {height} is too large. Keep it within {_MOST_PIXELS:,} pixels.")
        repeats = f", repeating every {tile[1]} × {tile[0]}" if tile != (height, width) else ""
        return Measurements(f"A new texture of {width} × {height} pixels{repeats}")

    def stages(self, source: SourceImage, measurements: Measurements) -> Stages:
        """Yield the stages that make one tile of the texture, which `output` repeats."""
        texture, shape = _studied(source), self._tile(source)
        wrap = _WRAP if shape != self._shape(source) else 0
        noise, wanted = self._noise(texture, shape)
        pixels = yield Filter("noise", lambda: noise)

        def matched(projected: np.ndarray) -> np.ndarray:
            return texture.with_moments(projected[wrap : wrap + shape[0], wrap : wrap + shape[1]])

        def projection(radius: float) -> Problem:
            padded = np.pad(pixels, ((wrap, wrap), (wrap, wrap), (0, 0)), mode="wrap")
            return Problem(padded, L2(1), TVBall(radius * padded.shape[0] * padded.shape[1]))

        if not 0 < wanted < variation(pixels):
            return pixels
        last = None
        for _ in range(min(_ROUNDS, max(3, _EFFORT // pixels.size))):
            if variation(pixels) <= _NEAR_ENOUGH * wanted:
                break
            last = yield Solve(
                "projection", projection(wanted), matched, start=last, options=_ROUND | {"solver": self.solver}
            )
            pixels = matched(last.image)
        return (
            yield FinalSolve(
                "one projection", projection(wanted), matched, start=last, options={"settle": _SETTLED},
                uncovered="the random texture", observed="the texture so far",
            )
        )  # fmt: skip

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        (height, width), tile = self._shape(source), source.units.outward(pixels, dtype)
        return source.shaped(np.pad(tile, ((0, height - len(tile)), (0, width - tile.shape[1]), (0, 0)), mode="wrap"))

    def _noise(self, texture: Texture, shape: tuple[int, int]) -> tuple[np.ndarray, float]:
        """The random picture to start from, and the TV per pixel that it is to come down to."""
        rng, noisiness = np.random.default_rng(self.seed), 1 - 2 * self.smoothness
        pixels = white = texture.white_noise(shape, rng)
        if self.start == "spectrum":
            whiteness = max(noisiness, 0)
            pixels = whiteness * white + (1 - whiteness) * texture.random_phase(shape, rng)
        wanted = texture.variation * _FLATTEST ** min(noisiness, 0)
        return texture.with_moments(pixels), wanted + max(noisiness, 0) * (variation(white) - wanted)

    def _shape(self, source: SourceImage) -> tuple[int, int]:
        return self.height or source.image.shape[0], self.width or source.image.shape[1]

    def _tile(self, source: SourceImage) -> tuple[int, int]:
        height, width = self._shape(source)
        if height * width <= _SIDE**2:
            return height, width
        rows = min(height, max(_SIDE, _SIDE**2 // width))
        return rows, min(width, _SIDE**2 // rows)


@per_image()
def _studied(source: SourceImage) -> Texture:
    """The exemplar's statistics, from all of a small picture or from the middle of a large one."""
    middle = source.crops(_SIDE, 1)[0]
    known = ... if middle.missing is None or middle.missing.all() else ~middle.missing
    return Texture.of(middle.pixels, middle.pixels[known].reshape(-1, source.image.shape[2]))


@documented(
    Synthesize,
    exemplar=("array_like, Picture or xarray.DataArray", "A picture of the texture to imitate. It is not modified."),
    shape=(
        "(int, int)",
        "The result's height and width, by default the exemplar's; width first for a `DataArray` with x before y. "
        "The channels are the exemplar's.",
    ),
)
def synthesize(
    exemplar: Any, shape: Sequence[int] | None = None, seed: int = 0, *, axes: str | None = None,
    return_report: bool = False, **settings: Any,
) -> Any:  # fmt: skip
    """Make a new random texture with the colours, the contrast and the total variation of an exemplar.

    Parameters
    ----------
    {parameters}

    Returns
    -------
    {result}
    {report}

    Notes
    -----
    Starting from noise, it projects in turn onto a ball of total variation and onto the pictures that have the
    exemplar's mean and standard deviation: Algorithm 4 of [1]_. A result of more than 1024² pixels repeats. A
    `DataArray` of another size than the exemplar has no coordinates along y and x.

    References
    ----------
    .. [1] J. M. Fadili and G. Peyré, "Total variation projection with first order schemes", IEEE Transactions on Image
       Processing 20, 2011, 657–669.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> from scipy.ndimage import gaussian_filter
    >>> exemplar = gaussian_filter(np.random.default_rng(0).normal(100, 40, (48, 48)), 1.5)
    >>> texture = tv.synthesize(exemplar, shape=(32, 64), seed=1)
    >>> texture.shape, bool(abs(texture.mean() - exemplar.mean()) < 1)
    ((32, 64), True)
    """
    given = Input(exemplar, axes)
    if shape is not None:
        channels = given.picture.pixels.shape[len(given.picture.stack_shape) + 2 :]
        if np.ndim(shape) != 1 or tuple(shape[2:]) not in ((), channels) or len(shape) < 2:
            raise InputError(f"shape must be (height, width), not {shape!r}. The channels are the exemplar's.")
        settings |= dict(zip(("width", "height") if given.is_transposed else ("height", "width"), shape, strict=False))
    texture, report = run(Synthesize().replace(seed=seed, **settings), given.picture)
    return (given.same_kind(texture), report) if return_report else given.same_kind(texture)
