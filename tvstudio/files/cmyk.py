"""CMYK to RGB."""

import io
from contextlib import suppress

import numpy as np

from tvstudio.files import depth


def to_rgb(inks: np.ndarray, icc: bytes | None) -> tuple[np.ndarray, str]:
    """RGB from ink amounts (0 is bare paper), and a note on how it was found."""
    if icc:
        from PIL import Image, ImageCms

        flat = depth.rescale(inks, np.dtype(np.uint8)).reshape(-1, inks.shape[-2], 4)
        image = Image.frombytes("CMYK", (flat.shape[1], flat.shape[0]), flat.tobytes())
        with suppress(ImageCms.PyCMSError):  # an unusable profile leaves the formula below
            srgb = ImageCms.createProfile("sRGB")
            rgb = np.array(ImageCms.profileToProfile(image, io.BytesIO(icc), srgb, outputMode="RGB"))
            note = "CMYK was converted to 8-bit sRGB through the file's colour profile."
            return rgb.reshape(*inks.shape[:-1], 3), note
    light = 1 - depth.rescale(inks, np.dtype(np.float32))
    note = "CMYK was converted to RGB without a colour profile, so the colours are approximate."
    return depth.rescale(light[..., :3] * light[..., 3:], inks.dtype), note
