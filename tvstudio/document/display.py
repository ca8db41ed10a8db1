"""How values become screen colours. Nothing here changes the data."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from tvstudio.files import Picture
from tvstudio.files.export_range import export_range

_REMOVED_GAIN = 3
_SAMPLES = 250_000
_SAMPLED_SLICES = 9  # of a stack that stays on disk
# Scientific cameras fill at most 14 of the 16 bits, where a scan or a developed raw file is spread over all of them.
_SENSOR_WHITE = 2**14
_FEW_COUNTS = 64
_HEADROOM = 1.15  # A result may be this much brighter than white before the levels follow it.


@dataclass(frozen=True)
class Display:
    black: float = 0
    white: float = 255
    colours: str = "grey"  #: The colour map for grey pictures.
    profile: bytes | None = field(default=None, repr=False)  #: The picture's, if it is not sRGB, which screens show.
    #: The black and white of the picture as it is; None for a measurement.
    natural: tuple[float, float] | None = (0, 255)
    input_white: float | None = None  #: That of Before, where a result's white would leave it black.

    @classmethod
    def of(cls, picture: Picture, values: np.ndarray) -> Self:
        """How a picture opens: a photograph as it is, and a measurement stretched over `values`, a sample of it."""
        natural, dim = natural_levels(picture), has_few_counts(picture, values)
        stretched = cls.automatic(sample(values) if dim else values)
        black, white = natural if natural and not dim else (stretched.black, stretched.white)
        return cls(black, white, profile=_profile(picture), natural=natural)

    @property
    def caption(self) -> str:
        """What the canvas says while it does not show the picture as an export would."""
        if (self.black, self.white) == self.natural:
            return ""
        apart = f"{self.input_white:.6g} before, and to " if self.input_white else ""
        return f"Stretched for display: {self.black:.6g} to {apart}{self.white:.6g}" + " after" * bool(apart)

    @property
    def for_input(self) -> Self:
        return replace(self, white=self.input_white, input_white=None) if self.input_white else self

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

    def raised_to(self, pixels: np.ndarray) -> Self:
        """With the white of `pixels`, if they are clearly brighter than this one."""
        step = 1 + max(pixels.shape[:2]) // 256
        white = Display.automatic(pixels[::step, ::step].astype(np.float32)).white
        return replace(self, white=white) if white - self.black > _HEADROOM * (self.white - self.black) else self

    def bytes(self, pixels: np.ndarray) -> np.ndarray:
        """uint8, grey or RGB. Two channels show as red and green; of more than three, the first three show."""
        pixels = _showable(pixels)
        if self.profile is None or (pixels.ndim == 2) != (self.profile[16:20] == b"GRAY"):
            return self._levelled(pixels, np.uint8)
        from tvstudio.files.colour import to_srgb  # not at start-up, since it loads the codecs

        # Deep values stay deep up to the profile: 8 bits of a wide gamut, or of linear light, would show bands.
        levelled = self._levelled(pixels, np.uint8 if pixels.dtype == np.uint8 else np.uint16)
        return to_srgb(levelled, self.profile, np.dtype(np.uint8))

    def _levelled(self, pixels: np.ndarray, dtype: type[np.unsignedinteger]) -> np.ndarray:
        top = np.iinfo(dtype).max
        if pixels.dtype == dtype and (self.black, self.white) == (0, top):
            return pixels
        values = np.subtract(pixels, self.black, dtype=np.result_type(pixels.dtype, np.float32))
        return _clipped(values, top / (self.white - self.black), 0.5, dtype)

    def removed(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The difference, amplified, about mid-grey."""
        difference = np.subtract(_showable(before), _showable(after), dtype=np.result_type(before.dtype, np.float32))
        return _clipped(difference, _REMOVED_GAIN * 255 / (self.white - self.black), 128.5)


def natural_levels(picture: Picture) -> tuple[float, float] | None:
    """Black and white of a photograph, or of any 8-bit picture. None for a measurement, which has no white."""
    dtype, metadata = picture.pixels.dtype, picture.metadata
    if dtype in (np.uint8, bool):
        return 0, 255 if dtype == np.uint8 else 1
    by_an_instrument = metadata.channels or metadata.fits_cards or metadata.is_microscopic
    if (
        by_an_instrument
        or picture.lazy
        or picture.channels not in (1, 3)
        or (picture.slices > 1 and picture.channels == 1)
    ):
        return None
    has_colours = bool(metadata.icc or metadata.gamma)
    if dtype == np.uint16:
        from_a_camera = picture.channels == 3 and metadata.exif
        return (0, 65535) if has_colours or from_a_camera or sample(picture.pixels).max() >= _SENSOR_WHITE else None
    if dtype.kind == "f" and (has_colours or picture.channels == 3):
        ends = export_range(sample(picture.pixels))
        return ends if ends in ((0, 1), (0, 255), (0, 65535)) else None
    return None


def has_few_counts(picture: Picture, values: np.ndarray) -> bool:
    """A photon counter may use only the first few of its 8-bit levels, which would show as black."""
    return values.dtype == np.uint8 and picture.metadata.is_microscopic and sample(values).max() < _FEW_COUNTS


def _profile(picture: Picture) -> bytes | None:
    metadata = picture.metadata
    if not (metadata.icc or metadata.gamma or metadata.png_chunks or metadata.exif):
        return None
    from tvstudio.files import colour

    icc = colour.profile_of(picture)
    return icc if icc and colour.differs_from_srgb(icc) else None


def channel_values(picture: Picture, channel: tuple[int | slice, ...]) -> np.ndarray:
    """The pixels that `channel_of` picks; of a stack that stays on disk, some from a few slices all over it."""
    if not picture.lazy:
        return picture.pixels[channel]
    places = np.arange(picture.slices).reshape(picture.stack_shape)[channel].ravel()
    chosen = places[np.linspace(0, len(places) - 1, min(len(places), _SAMPLED_SLICES)).astype(int)]
    slices = (picture.pixels[np.unravel_index(place, picture.stack_shape)] for place in chosen)
    return np.concatenate([sample(each) for each in slices]).astype(picture.pixels.dtype)


def sample(pixels: np.ndarray) -> np.ndarray:
    """Finite values from all over a picture or stack, few enough to sort at once."""
    step = math.ceil(pixels.size / _SAMPLES)
    while math.gcd(step, pixels.size) > 1:  # Otherwise only some channels or columns would be seen.
        step += 1
    values = pixels.flat[::step].astype(np.float64)
    return values[np.isfinite(values)]


def _clipped(values: np.ndarray, gain: float, lift: float, dtype: type[np.unsignedinteger] = np.uint8) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        values *= gain
        values += lift
        return np.fmin(np.fmax(values, 0, out=values), np.iinfo(dtype).max, out=values).astype(dtype)  # NaN is black.


def _showable(pixels: np.ndarray) -> np.ndarray:
    if pixels.ndim == 2 or pixels.shape[2] == 3:
        return pixels
    if pixels.shape[2] == 1:
        return pixels[..., 0]
    return pixels[..., :3] if pixels.shape[2] > 3 else np.dstack([pixels, np.zeros_like(pixels[..., 0])])
