"""From a sensor's counts to 16-bit sRGB. LibRaw demosaics and converts the colours; the steps around that are here."""

from typing import Any

import numpy as np
import rawpy

from tvstudio.files import colour
from tvstudio.files.formats.raw import mosaic
from tvstudio.files.formats.raw.dng import Dng

#: In stops, for files that state no baseline exposure. Cameras keep about this much room above their JPEG's white.
USUAL_EXPOSURE = 0.7
_KNEE = 0.75  # Up to this linear value, the exposure is a plain factor.
_LOW_KNEE = 0.25  # The same for an exposure that darkens, as a fraction of the sensor's white.
_SRGB_CURVE = (2.4, 12.92)  # The exponent, and the slope at black.
_FLIP_COLUMNS, _FLIP_ROWS, _TRANSPOSE = 1, 2, 4  # The bits of LibRaw's orientation.
_PLAIN: dict[str, Any] = {
    **{"output_bps": 16, "output_color": rawpy.ColorSpace.sRGB, "use_camera_wb": True, "no_auto_bright": True},
    **{"median_filter_passes": 0, "fbdd_noise_reduction": rawpy.FBDDNoiseReductionMode.Off},
}


def first_edition(raw: Any) -> np.ndarray:
    """The pixels that the first releases gave, which their projects may link to."""
    return raw.postprocess(gamma=_SRGB_CURVE, **_PLAIN)


def developed(raw: Any, dng: Dng | None, notes: list[str]) -> np.ndarray:
    """Upright. The same counts give the same tones, whatever else is in the picture."""
    blacks, white, sizes = raw.black_level_per_channel, _white(raw), raw.sizes
    is_flat = raw.raw_type == rawpy.RawType.Flat
    if is_flat and raw.num_colors > 1:
        counts, colours = raw.raw_image_visible, raw.raw_colors_visible
        if mosaic.mend_hot_pixels(counts, colours, len(raw.raw_pattern), min(blacks), white):
            notes.append("Hot pixels were mended before demosaicing.")
    if dng:
        area = dng.active_area(raw.raw_image.shape)
        counts = raw.raw_image[area]
        if shadings := dng.shadings(counts.shape[:2], notes):
            colours = raw.raw_colors[area] if is_flat and raw.num_colors > 1 else None
            mosaic.correct_shading(counts, colours, shadings, blacks, white)
    stated: dict[str, Any] = {} if white == raw.white_level else {"user_sat": white - min(blacks)}
    pedestal = 0.0
    if is_flat and raw.raw_image_visible.min() < max(blacks) and (lifts := _grey_lifts(raw)).any():
        lowered = np.subtract(blacks, lifts).tolist()
        stated = {"user_black": 0, "user_cblack": lowered, "user_sat": white - min(blacks) + int(lifts.max())}
        pedestal = lifts.max() / stated["user_sat"]
    # Left to itself, LibRaw takes the brightest site for white if that is within a quarter of it.
    linear = raw.postprocess(gamma=(1, 1), user_flip=0, adjust_maximum_thr=0, **stated, **_PLAIN)
    if dng and (crop := dng.default_crop((sizes.raw_height, sizes.raw_width))):
        linear = _cropped(linear, crop, sizes, notes)
    flips = (0,) * bool(sizes.flip & _FLIP_ROWS) + (1,) * bool(sizes.flip & _FLIP_COLUMNS)
    linear = np.flip(linear, flips).swapaxes(0, 1 if sizes.flip & _TRANSPOSE else 0)
    return np.ascontiguousarray(_tone_table(dng.baseline_exposure if dng else USUAL_EXPOSURE, pedestal)[linear])


def _grey_lifts(raw: Any) -> np.ndarray:
    """Counts by which to lower each colour's black level, which add up to a grey once the white is balanced.

    LibRaw clips each site at black, which turns the noise of a shadow into light, most of all in red and blue. On a
    grey pedestal, the noise is demosaiced and mixed whole. It is clipped last, which leaves its median true.
    """
    gains, most = np.array(raw.camera_whitebalance, float), min(raw.black_level_per_channel)
    gains[3] = gains[3] or gains[1]
    if raw.num_colors != 3 or gains.min() <= 0:
        return np.zeros(4, int)
    choices = np.outer(np.arange(most // 2, most + 1), gains.min() / gains)
    nearest = np.abs(choices - np.rint(choices)).max(axis=1).argmin()  # Black levels are whole numbers.
    return np.rint(choices[nearest]).astype(int)


def _white(raw: Any) -> int:
    """Many sensors saturate below their largest number, and say where. Highlights would otherwise turn pink."""
    stated = min((raw.camera_white_level_per_channel or [0])[:3])
    return (
        stated
        if (raw.white_level + max(raw.black_level_per_channel)) / 2 < stated < raw.white_level
        else raw.white_level
    )


def _cropped(pixels: np.ndarray, crop: tuple[float, ...], sizes: Any, notes: list[str]) -> np.ndarray:
    """`crop` is in the stored data. LibRaw has cut off its margins, and stretched pixels that are not square."""
    stretch = np.divide(pixels.shape[:2], (sizes.height, sizes.width))
    corners = np.rint((np.reshape(crop, (2, 2)) - (sizes.top_margin, sizes.left_margin)) * stretch)
    (top, left), (bottom, right) = np.clip(corners, 0, pixels.shape[:2]).astype(int).tolist()
    if 1 not in stretch or bottom <= top or right <= left:
        notes.append("The DNG's default crop does not fit its pixels, so it was not applied.")
        return pixels
    return pixels[top:bottom, left:right]


def _tone_table(stops: float, pedestal: float) -> np.ndarray:
    """From 16-bit linear values, whose black is the fraction `pedestal` of white, to sRGB.

    What the exposure would push beyond white is compressed, and not clipped.
    """
    gain = 2.0**stops
    linear = gain * np.maximum(np.linspace(0, 1, 2**16) - pedestal, 0) / (1 - pedestal)
    if gain > 1:  # A shoulder that starts with a slope of 1 at the knee, and takes the sensor's white to white.
        excess, most = np.maximum(linear - _KNEE, 0) / (1 - _KNEE), (gain - _KNEE) / (1 - _KNEE)
        linear = np.minimum(linear, _KNEE) + (1 - _KNEE) * excess / (1 + excess * (1 - 1 / most))
    else:  # The top two stops bend upwards, or else what is over-exposed would be grey.
        linear += (1 - gain) * (np.maximum(linear / gain - _LOW_KNEE, 0) / (1 - _LOW_KNEE)) ** 2
    return np.rint(65535 * colour.srgb_encoded(linear)).astype(np.uint16)
