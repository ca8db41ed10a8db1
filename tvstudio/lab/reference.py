"""A clean picture to score results against."""

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patchwork
from tvstudio.errors import InputError
from tvstudio.files import Picture
from tvstudio.files.depth import rescale
from tvstudio.lab.metrics import peak_of, psnr, snr, ssim

_LARGEST_SIDE = 1024


def matched(reference: Picture, picture: Picture) -> Picture:
    """`reference` on the scale of `picture`, if it shows the same frame."""
    if reference.pixels.shape != picture.pixels.shape:
        raise InputError(
            f"The reference has shape {reference.pixels.shape} but the picture has {picture.pixels.shape}. "
            "They must match."
        )
    if {reference.pixels.dtype.kind, picture.pixels.dtype.kind} == {"u"}:
        return Picture(rescale(reference.pixels, picture.pixels.dtype), reference.axes)
    return reference


def scores(picture: Patchwork, reference: np.ndarray) -> str:
    """PSNR, SNR and SSIM in a line; for a large picture, those of its centre."""
    if picture.base.shape != reference.shape:
        return ""
    top, left = (max(0, (side - _LARGEST_SIDE) // 2) for side in reference.shape[:2])
    box = Box(top, left, reference.shape[0] - top, reference.shape[1] - left)
    image, clean = picture.crop(box), reference[box.slices]
    peak = peak_of(clean)
    line = (
        f"PSNR {psnr(image, clean, peak):.2f} dB · SNR {snr(image, clean):.2f} dB · SSIM {ssim(image, clean, peak):.3f}"
    )
    return line + " (centre)" * bool(top or left)
