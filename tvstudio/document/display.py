"""How values become screen colours. Nothing here changes the data."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

_REMOVED_GAIN = 3
_SAMPLES = 250_000


@dataclass(frozen=True)
class Display:
    black: float = 0
    white: float = 255
    colours: str = "grey"  #: The colour map for grey pictures.

    @classmethod
    def automatic(cls, pixels: np.ndarray) -> Self:
        """8-bit pictures as they are; the rest stretched over all but their rarest extremes."""
        if pixels.dtype in (np.uint8, bool):
            return cls(0, 255 if pixels.dtype == np.uint8 else 1)
        values = sample(pixels)
        black, white = np.percentile(values, [0.02, 99.98], method="nearest") if values.size else (0, 1)
        if black == white:
            black, white = min(0, values.min()), values.max()
        return cls(float(black), float(white if white > black else black + max(1, abs(black))))

    def bytes(self, pixels: np.ndarray) -> np.ndarray:
        """uint8, grey or RGB. Two channels show as red and green; of more than three, the first three show."""
        pixels = _showable(pixels)
        if pixels.dtype == np.uint8 and (self.black, self.white) == (0, 255):
            return pixels
        precision = np.result_type(pixels.dtype, np.float32)
        return _clipped(np.subtract(pixels, self.black, dtype=precision), 255 / (self.white - self.black), 0.5)

    def removed(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The difference, amplified, about mid-grey."""
        difference = np.subtract(_showable(before), _showable(after), dtype=np.result_type(before.dtype, np.float32))
        return _clipped(difference, _REMOVED_GAIN * 255 / (self.white - self.black), 128.5)


def sample(pixels: np.ndarray) -> np.ndarray:
    """Finite values from all over a picture or stack, few enough to sort at once."""
    step = math.ceil(pixels.size / _SAMPLES)
    while math.gcd(step, pixels.size) > 1:  # Otherwise only some channels or columns would be seen.
        step += 1
    values = pixels.flat[::step].astype(np.float64)
    return values[np.isfinite(values)]


def _clipped(values: np.ndarray, gain: float, lift: float) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        values *= gain
        values += lift
        return np.fmin(np.fmax(values, 0, out=values), 255, out=values).astype(np.uint8)  # NaN shows as black.


def _showable(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 2 or pixels.shape[2] == 3:
        return pixels
    if pixels.shape[2] == 1:
        return pixels[..., 0]
    return pixels[..., :3] if pixels.shape[2] > 3 else np.dstack([pixels, np.zeros_like(pixels[..., 0])])
