"""JPEG XL. imagecodecs gives the pixels, upright and at full depth."""

import io
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from tvstudio.files import colour, depth
from tvstudio.files.damage import Damaged
from tvstudio.files.formats import pillow
from tvstudio.files.formats.table import BY_SUFFIX, Format
from tvstudio.files.limits import check_size
from tvstudio.files.metadata import boxes, jpeg_xl_header
from tvstudio.files.metadata.found import Found
from tvstudio.files.picture import Picture, split_alpha

CODESTREAM = b"\xff\x0a"
HEADER_BYTES = 2**16
LARGEST_UNPACKED = 2**24  # of a box of metadata
UPRIGHT = 1


def decode(file: BinaryIO, format: Format, limit: float) -> Picture:
    data = file.read()
    parts = [(b"jxlc", memoryview(data))] if data.startswith(CODESTREAM) else list(boxes.boxes(memoryview(data)))
    codestream = b"".join(body[4 * (kind == b"jxlp") :] for kind, body in parts if kind in (b"jxlc", b"jxlp"))
    header = jpeg_xl_header.parse(codestream[:HEADER_BYTES])
    check_size(header.height, header.width, limit, 1 + len(header.extra_channels) // 4)
    if any(kind == b"jbrd" for kind, _ in parts):  # A repacked JPEG, which comes back with all its metadata.
        return pillow.decode(io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)), BY_SUFFIX[".jpg"], limit)
    if is_linear := header.has_icc and header.lossy:  # 8 bits of linear light would leave few levels in the shadows.
        data = jpeg_xl_header.deepened(codestream, header)
        header = jpeg_xl_header.parse(data[:HEADER_BYTES])
    samples = depth.spread(imagecodecs.jpegxl_decode(data, index=0), header.bits)
    size = (header.width, header.height) if header.orientation > 4 else (header.height, header.width)
    if samples.dtype == np.float16:
        samples = samples.astype(np.float32)
    if samples.shape[:2] == size and samples.ndim <= 3 and header.extra_channels in ((), (0,)):
        picture = split_alpha(samples)
    elif samples.shape[1:] == size:
        picture = Picture(samples, "CYX")
    elif samples.shape[:2] == size:
        picture = Picture(samples)
    else:
        raise Damaged("its pixels do not fit its header")
    if header.premultiplied and picture.alpha is not None:
        picture = replace(picture, pixels=_unpremultiplied(picture.pixels, picture.alpha, is_linear))
    found = _metadata(parts)
    found.notes += ["Only the first frame of this animation was read."] * header.animated
    _take_colours(header, picture.channels == 1, found)
    return found.attach(picture, UPRIGHT)


def _unpremultiplied(pixels: np.ndarray, alpha: np.ndarray, made_linear: bool) -> np.ndarray:
    """Whole numbers were multiplied before the decoder made them linear, under a curve that is taken to be sRGB's."""
    if not made_linear or pixels.dtype.kind == "f":
        return depth.unpremultiplied(pixels, alpha)
    encoded = colour.srgb_encoded(depth.rescale(pixels, np.dtype(np.float32)))
    return depth.rescale(colour.srgb_curve(depth.unpremultiplied(encoded, alpha)), pixels.dtype)


def _take_colours(header: jpeg_xl_header.Header, grey: bool, found: Found) -> None:
    if not header.has_icc:
        found.icc = colour.profile(header.chromaticities, header.curve, grey)
        found.notes += [colour.HDR_NOTE] * header.hdr
    elif header.lossy:  # The decoder cannot convert to a profile, and gives linear sRGB.
        found.icc = colour.profile(colour.SRGB, colour.power(1), grey)
        found.notes.append("The decoder gives this file in linear sRGB, and not in its own profile.")
    else:
        found.notes.append("The decoder does not give this file's colour profile, so its colours may be off.")
        found.left_out.append("the colour profile")


def _metadata(parts: list[tuple[bytes, memoryview]]) -> Found:
    found = Found()
    for kind, stored in parts:
        kind, packed = (bytes(stored[:4]), True) if kind == b"brob" else (kind, False)
        if kind in (b"Exif", b"xml "):
            try:
                body = bytes(imagecodecs.brotli_decode(bytes(stored[4:]), out=LARGEST_UNPACKED) if packed else stored)
            except imagecodecs.BrotliError:
                found.damaged(f"The {kind.decode().strip()} box")
                continue
            if kind == b"Exif":
                found.take_exif(body[4 + int.from_bytes(body[:4]) :])
            else:
                found.xmp = body
        found.left_out += {b"jhgm": ["the HDR gain map"], b"jumb": ["the content credentials (C2PA)"]}.get(kind, [])
    return found
