"""Levels: black, white and the mid-tones."""

from dataclasses import dataclass

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, Stages
from tvstudio.engine.protocol.task import Measurements, Task, task
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage, Units
from tvstudio.errors import InputError

_STRETCHES = {"none": "None", "together": "Channels together", "apart": "Each channel"}
_CLIPPED_PERCENT = 0.1  # At each end, so that dust and hot pixels do not decide the stretch.
_SAMPLED_SIDE = 1000
_NEARLY_UNIT = (-0.5, 2)  # Floats within this are taken to run from 0 to 1, with noise or overshoot.


@dataclass(frozen=True, kw_only=True)
class Ends(Measurements):
    """In the picture's own units."""

    blacks: tuple[float, ...]  #: What becomes black, in each channel or in all.
    whites: tuple[float, ...]
    full: Units  #: The result's black, and how far above it white is.


@task
@dataclass(frozen=True, kw_only=True)
class Levels(Task):
    name = "levels"
    summary = "Set black, white and the mid-tones"
    order = 8
    restores = False

    stretch: str = setting(
        "none", "Auto stretch", "First spread the values over the whole range. Each channel apart removes a cast.",
        choices=_STRETCHES,
    )  # fmt: skip
    black: float = setting(
        0.0, "Black", "What becomes black, in percent of the range.", limits=(0, 100), slider=(0, 100), unit="%"
    )
    white: float = setting(
        100.0, "White", "What becomes white, in percent of the range.", limits=(0, 100), slider=(0, 100), unit="%"
    )
    gamma: float = setting(
        1.0, "Mid-tones", "The gamma: above 1 lightens, below 1 darkens.", limits=(0.1, 10), slider=(0.25, 4), log=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.black >= self.white:
            raise InputError(f"black ({self.black:g} %) must be below white ({self.white:g} %).")

    def idle(self, source: SourceImage) -> bool:
        return (self.stretch, self.black, self.white, self.gamma) == ("none", 0, 100, 1)

    def measure(self, source: SourceImage) -> Ends:
        full = _full_range(source)
        ends = _extremes(source, self.stretch == "apart") if self.stretch != "none" else ((0.0, 0.0),)
        ranges = [Units(low, high - low) if high > low else full for low, high in ends]
        blacks, whites = (tuple(low + span * at / 100 for low, span in ranges) for at in (self.black, self.white))
        black, white = (", ".join(f"{value:.5g}" for value in values) for values in (blacks, whites))
        return Ends(f"Black at {black}; white at {white}", blacks=blacks, whites=whites, full=full)

    def margin(self, measurements: Ends) -> int:
        return 0

    def stages(self, source: SourceImage, measurements: Ends) -> Stages:
        return (yield Filter("levels", lambda: self._mapped(source.image, measurements)))

    def output(self, source: SourceImage, pixels: np.ndarray) -> np.ndarray:
        return source.shaped(pixels)

    def _mapped(self, image: np.ndarray, ends: Ends) -> np.ndarray:
        shares = (image - np.array(ends.blacks)) / np.subtract(ends.whites, ends.blacks)
        np.clip(shares, 0, 1, out=shares)
        return ends.full.outward(shares if self.gamma == 1 else shares ** (1 / self.gamma), image.dtype)


def _full_range(source: SourceImage) -> Units:
    """That of an unsigned type; 0 to 1 for floats that keep near it; otherwise the picture's own."""
    dtype, (low, span) = np.dtype(source.capture.dtype or source.image.dtype), source.units
    if dtype.kind == "u" and dtype.itemsize <= 2:
        return Units(0, np.iinfo(dtype).max)
    is_unit = dtype.kind in "bf" and _NEARLY_UNIT[0] <= low and low + span <= _NEARLY_UNIT[1]
    return Units(0, 1) if is_unit else source.units


@per_image()
def _extremes(source: SourceImage, apart: bool) -> tuple[tuple[float, float], ...]:
    sampled = tuple(slice(None, None, 1 + side // _SAMPLED_SIDE) for side in source.image.shape[:2])
    values = source.image[sampled] if source.missing is None else source.image[sampled][~source.missing[sampled]]
    if not values.size:
        return ((0, 0),)
    values = values.reshape(-1, source.image.shape[2] if apart else 1).astype(np.float64)
    lows, highs = np.percentile(values, [_CLIPPED_PERCENT, 100 - _CLIPPED_PERCENT], axis=0).tolist()
    return tuple(zip(lows, highs, strict=True))
