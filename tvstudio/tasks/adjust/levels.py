"""The Levels task, which sets black, white and the mid-tones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, Stages
from tvstudio.engine.protocol.task import Measurements, Surveyed, task
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.units import Units, exact_type, stored
from tvstudio.errors import InputError
from tvstudio.estimate.survey.border import inside_border

_STRETCHES = {"none": "None", "together": "Channels together", "apart": "Each channel"}
_CLIPPED_PERCENT = 0.1  # The percentage clipped at each end, so that dust and hot pixels do not decide the stretch.
_SAMPLES = 1_000_000  # The number of pixels that are sampled, from all frames together.
_LUMA = np.array([0.299, 0.587, 0.114])  # The weights of ITU-R BT.601.
_TELLING = 0.02, 0.98  # Beyond these fractions of the range, a colour is too near black or white to tell a cast.
_NO_GREY = "The colour that was picked as grey is black or white in some channel, so it is not used. Pick a mid-tone."
_NEARLY_UNIT = (-0.5, 2)  # Floats within this are taken to run from 0 to 1, with noise or overshoot.


@dataclass(frozen=True, kw_only=True)
class BlackAndWhite(Measurements):
    """The input values that become black and white, in the picture's own units."""

    blacks: tuple[float, ...]  #: What becomes black, in each channel or in all.
    whites: tuple[float, ...]
    full: Units  #: The result's black, and how far above it white is.
    ranges: tuple[Units, ...]  #: What 0 and 100 % stand for, after the automatic stretch.
    balance: tuple[float, ...]  #: The power of each channel, or of all, that makes the picked grey neutral.


@task
@dataclass(frozen=True, kw_only=True)
class Levels(Surveyed):
    name = "levels"
    summary = "Set black, white and the mid-tones"
    order = 8
    restores = False

    stretch: str = setting(
        "none", "Auto stretch", "First spread the values over the whole range. Each channel apart removes a cast.",
        choices=_STRETCHES,
    )  # fmt: skip
    black: float = setting(
        0.0,
        "Black",
        "The value that becomes black, in percent of the range.",
        limits=(0, 100),
        slider=(0, 100),
        unit="%",
    )
    white: float = setting(
        100.0,
        "White",
        "The value that becomes white, in percent of the range.",
        limits=(0, 100),
        slider=(0, 100),
        unit="%",
    )
    gamma: float = setting(
        1.0, "Mid-tones", "The gamma: above 1 lightens, below 1 darkens.", limits=(0.1, 10), slider=(0.25, 4), log=True
    )
    grey: tuple[float, ...] = setting(
        (), "Grey", "A colour of the input that should be neutral: its red, green and blue, in the picture's units.",
        limits=(-math.inf, math.inf), colour_only=True, shown=lambda task: False, acts=lambda task: True,
    )  # fmt: skip
    monochrome: bool = setting(
        False,
        "Black and white",
        "Give all three channels the picture's luma, which drops its colour.",
        colour_only=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.black >= self.white:
            raise InputError(f"black ({self.black:g} %) must be below white ({self.white:g} %).")
        if len(self.grey) not in (0, 3):
            raise InputError("grey must be three numbers: the red, green and blue of what should be neutral.")

    @property
    def surveys(self) -> bool:
        return self.survey and self.stretch != "none"

    @property
    def is_off(self) -> bool:
        is_plain = (self.stretch, self.black, self.white, self.gamma) == ("none", 0, 100, 1)
        return is_plain and not (self.grey or self.monochrome)

    def measure(self, source: SourceImage) -> BlackAndWhite:
        full = _full_range(source, self.surveys)
        if source.image.shape[2] > 3 and (self.grey or self.monochrome):
            raise InputError(f"grey and monochrome are for RGB, but the picture has {source.image.shape[2]} channels.")
        ends: tuple[tuple[float, float], ...] = ((0.0, 0.0),)
        has_border = self.surveys and not source.series and _inside_border(scene_of(source)) is not None
        if self.stretch != "none":
            ends = _extremes(source.series or source, self.stretch == "apart", self.survey)
        if source.file_type.kind == "u":  # Earlier steps hand on floats, which may overshoot black.
            ends = tuple((max(low, 0), min(high, np.iinfo(source.file_type).max)) for low, high in ends)
        ranges = tuple(Units(low, high - low) if high > low else full for low, high in ends)
        blacks, whites = (tuple(low + span * at / 100 for low, span in ranges) for at in (self.black, self.white))
        black, white = (", ".join(f"{value:.5g}" for value in values) for values in (blacks, whites))
        used = {"black": blacks, "white": whites}
        summary = f"Black at {black}; white at {white}" + ", measured inside the border" * has_border
        balance = _balance(self.grey, blacks, whites) if self.grey and source.image.shape[2] == 3 else (1.0,)
        return BlackAndWhite(
            summary, blacks=blacks, whites=whites, full=full, ranges=ranges, balance=balance or (1.0,), used=used,
            note=None if balance else _NO_GREY,
        )  # fmt: skip

    def margin(self, measurements: BlackAndWhite) -> int:
        return 0

    def stages(self, source: SourceImage, measurements: BlackAndWhite) -> Stages:
        return (yield Filter("levels", lambda: self._mapped(source.image, measurements)))

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        return source.shaped(stored(pixels, dtype))

    def _mapped(self, image: np.ndarray, ends: BlackAndWhite) -> np.ndarray:
        fractions = (image - np.array(ends.blacks)) / np.subtract(ends.whites, ends.blacks)
        np.clip(fractions, 0, 1, out=fractions)
        if (powers := np.divide(ends.balance, self.gamma)).tolist() != [1]:
            fractions **= powers
        if self.monochrome and image.shape[2] == 3:
            fractions[...] = (fractions @ _LUMA)[..., None]
        return ends.full.outward(fractions, exact_type(image.dtype))


def _full_range(source: SourceImage, surveys: bool) -> Units:
    """The range from black to white: that of an unsigned type, 0 to 1 for floats that keep near it, and otherwise the
    picture's own.
    """
    if (dtype := source.file_type).kind == "u" and dtype.itemsize <= 2:
        return Units(0, np.iinfo(dtype).max)
    low, span = own = _range_of_the_scene(source.series or source) if surveys else source.units
    is_unit = dtype.kind in "bf" and _NEARLY_UNIT[0] <= low and low + span <= _NEARLY_UNIT[1]
    return Units(0, 1) if is_unit else own


def _balance(grey: tuple[float, ...], blacks: tuple[float, ...], whites: tuple[float, ...]) -> tuple[float, ...]:
    """The powers that take each channel of `grey` to its luma, and leave black and white. Empty if there are none."""
    fractions = np.subtract(grey, blacks) / np.subtract(whites, blacks)
    if fractions.min() < _TELLING[0] or fractions.max() > _TELLING[1]:
        return ()
    return tuple((np.log(fractions @ _LUMA) / np.log(fractions)).tolist())


@per_image()
def _inside_border(scene: SourceImage) -> tuple[np.ndarray, int] | None:
    return None if scene.measured or scene.is_blank else inside_border(scene.image)


@per_image()
def _range_of_the_scene(source: SourceImage | Series) -> Units:
    scenes = [scene_of(source)] if isinstance(source, SourceImage) else map(scene_of, source.frames())
    return Units.of(np.concatenate([np.empty(0), *(scene.known_range for scene in scenes if not scene.is_blank)]))


@per_image()
def _extremes(source: SourceImage | Series, apart: bool, surveys: bool) -> tuple[tuple[float, float], ...]:
    """The low and the high percentile of each channel, or of all.

    The frames of a stack share one stretch, or their brightness could no longer be compared.
    """
    frames, count = (source.frames(), len(source.indices)) if isinstance(source, Series) else ([source], 1)
    samples = []
    for number, frame in enumerate(map(scene_of, frames) if surveys else frames):
        step = int((frame.box.area * count / _SAMPLES) ** 0.5) + 1
        # The grid moves from frame to frame, so that it does not miss a small thing in all of them.
        grid = tuple(
            slice(at % min(step, side), None, step)
            for at, side in zip((number, number // step), frame.box.shape, strict=True)
        )
        known: Any = ... if frame.missing is None else ~frame.missing[grid]
        if surveys and isinstance(source, SourceImage) and (border := _inside_border(frame)):
            inside, reduction = border
            rows, columns = (
                np.arange(side)[part] // reduction for side, part in zip(frame.box.shape, grid, strict=True)
            )
            known = inside[np.ix_(rows, columns)] & (True if frame.missing is None else known)
        if not frame.is_blank:
            samples.append(frame.image[grid][known].reshape(-1, frame.image.shape[2] if apart else 1))
    if not sum(map(len, samples)):
        return ((0, 0),)
    values = np.concatenate(samples).astype(np.float64)
    lows, highs = np.percentile(values, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT], axis=0).tolist()
    return tuple(zip(lows, highs, strict=True))
