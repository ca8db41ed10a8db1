"""Colour profiles: which one a picture has, and converting through it to sRGB. Little CMS does the arithmetic."""

import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import imagecodecs
import numpy as np

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.damage import Damaged
from tvstudio.files.export_range import export_range
from tvstudio.files.lazy import ALWAYS_ALLOWED, blocks
from tvstudio.files.limits import VARIABLE
from tvstudio.files.metadata import ifd, png_chunks
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.picture import Metadata, Picture

Chromaticities = tuple[float, ...]  #: x and y of white, red, green and blue.
Curve = Callable[[np.ndarray], np.ndarray]  #: From stored values to linear light, both from 0 to 1.

D65 = (0.3127, 0.329)
SRGB = (*D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
ADOBE_RGB, ADOBE_GAMMA = (*D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06), 563 / 256
_P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
#: By the code points that AVIF, HEIC, JPEG XL and PNG's cICP share.
PRIMARIES = {
    5: (*D65, 0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    **dict.fromkeys((6, 7), (*D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: (*D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*D65, *_P3),
}
LINEAR, PQ, HLG = 8, 16, 18
GAMMAS = {4: 2.2, 5: 2.8, LINEAR: 1.0, 17: 2.6}
HDR_NOTE = "This is an HDR picture. Its values are kept, and its profile compresses the highlights for display."
_HDR_WHITE = 203  # cd/m²: a white sheet of paper in an HDR picture
_KNEE = 0.5  # Up to this share of that white, HDR light is shown as it is.
_CURVE_POINTS = 1024
_RELATIVE_COLORIMETRIC, _BLACK_POINT_COMPENSATION = 1, 0x2000
_COLOUR_SPACE, _EXIF_SRGB = 40961, 1
_BAND = 2**22  # pixels converted between two looks at Cancel


def srgb_curve(values: np.ndarray) -> np.ndarray:
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def srgb_encoded(linear: np.ndarray) -> np.ndarray:
    """The inverse of `srgb_curve`."""
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _pq(values: np.ndarray) -> np.ndarray:
    root = values ** (32 / 2523)
    nits = 1e4 * (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)
    return _compressed(nits / _HDR_WHITE)


def _hlg(values: np.ndarray) -> np.ndarray:
    scene = np.where(values <= 0.5, values**2 / 3, (np.exp((values - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return _compressed(1000 * scene**1.2 / _HDR_WHITE)


def _compressed(light: np.ndarray) -> np.ndarray:
    """Any light within 0 to 1, with a smooth shoulder above the knee."""
    excess = np.maximum(light - _KNEE, 0)
    return np.minimum(light, _KNEE) + (1 - _KNEE) * excess / (excess + 1 - _KNEE)


def power(gamma: float) -> Curve:
    return lambda values: values**gamma


def coded_curve(transfer: int) -> Curve:
    """The curves of video, and an unstated one, are shown as sRGB's, as browsers do."""
    return power(GAMMAS[transfer]) if transfer in GAMMAS else {PQ: _pq, HLG: _hlg}.get(transfer, srgb_curve)


def profile(chromaticities: Chromaticities, curve: Curve, grey: bool = False) -> bytes | None:
    """An ICC profile. None for sRGB, which needs none, and for chromaticities that span no colours."""
    if curve is srgb_curve and (grey or chromaticities == SRGB):
        return None
    xy_luminance = np.c_[np.reshape(chromaticities, (4, 2)), np.ones(4)].ravel().tolist()
    table = curve(np.linspace(0, 1, _CURVE_POINTS)).astype(np.float32)
    primaries = {} if grey else {"primaries": xy_luminance[3:]}
    try:
        made = imagecodecs.cms_profile(
            "gray" if grey else "rgb", whitepoint=xy_luminance[:3], transferfunction=table, **primaries
        )
    except imagecodecs.CmsError:
        return None
    return bytes(made[:24]) + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + bytes(made[36:])  # not today's date


def profile_of(picture: Picture) -> bytes | None:
    """What its values mean: its own profile, or one for what PNG's chunks or EXIF say. None stands for sRGB."""
    metadata, grey = picture.metadata, picture.channels == 1
    chunks = dict(metadata.png_chunks)
    if picture.channels not in (1, 3):
        return None
    if len(codes := chunks.get("cICP", b"")) == 4:
        return profile(PRIMARIES.get(codes[0], SRGB), coded_curve(codes[1]), grey)
    if metadata.icc:
        return metadata.icc if metadata.icc[16:20] == (b"GRAY" if grey else b"RGB ") else None
    if "sRGB" not in chunks and (metadata.gamma or len(chunks.get("cHRM", b"")) == 32):
        stated = chunks.get("cHRM", b"")
        chromaticities = tuple(each / 1e5 for each in struct.unpack(">8I", stated)) if len(stated) == 32 else SRGB
        return profile(chromaticities, power(1 / metadata.gamma) if metadata.gamma else srgb_curve, grey)
    return profile(ADOBE_RGB, power(ADOBE_GAMMA)) if not grey and _says_adobe_rgb(metadata) else None


def _says_adobe_rgb(metadata: Metadata) -> bool:
    """A camera embeds no profile, and only names its set of rules R03."""
    with suppress(Damaged):
        rules = Exif.parse(metadata.exif).photo.get(ifd.INTEROPERABILITY) if metadata.exif else None
        return isinstance(rules, dict) and isinstance(name := rules.get(1), ifd.Field) and name.data[:3] == b"R03"
    return False


@lru_cache(maxsize=8)
def differs_from_srgb(icc: bytes) -> bool:
    """Whether converting would change any colour by more than a step of 8 bits. A broken profile changes nothing."""
    levels = np.arange(0, 256, 15, dtype=np.uint8)
    probe = levels[None] if icc[16:20] == b"GRAY" else np.stack(np.meshgrid(*3 * [levels]), -1).reshape(1, -1, 3)
    try:
        return bool(np.abs(to_srgb(probe, icc, probe.dtype).astype(int) - probe).max() > 1)
    except imagecodecs.CmsError:
        return False


def to_srgb(pixels: np.ndarray, icc: bytes, dtype: np.dtype) -> np.ndarray:
    """One grey or RGB slice of uint8, uint16 or float32 from 0 to 1. Grey stays grey."""
    if pixels.ndim == 2 and pixels.dtype.kind == "u":
        return _grey_table(icc, pixels.dtype, np.dtype(dtype))[pixels]
    return _transformed(pixels, icc, dtype)


@lru_cache(maxsize=8)
def _grey_table(icc: bytes, stored: np.dtype, wanted: np.dtype) -> np.ndarray:
    """By way of floats. For whole numbers, Little CMS joins 33 points by straight lines, which darkens the shadows."""
    levels = np.linspace(0, 1, int(depth.white(stored)) + 1, dtype=np.float32)
    return depth.rescale(_transformed(levels[None], icc, levels.dtype)[0], wanted)


def _transformed(pixels: np.ndarray, icc: bytes, dtype: np.dtype) -> np.ndarray:
    grey = pixels.ndim == 2
    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(pixels), icc, imagecodecs.cms_profile("srgb"), colorspace="gray" if grey else "rgb",
        outcolorspace="rgb", planar=False, outplanar=False, outdtype=dtype, intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION,
    )  # fmt: skip
    return np.ascontiguousarray(converted[..., 1]) if grey else converted


def check_convertible(picture: Picture) -> None:
    """Raise now if `in_srgb` would have to hold more of a stack in memory than the size limit allows."""
    size = picture.pixels.size
    is_large = size > max(getattr(picture.pixels, "limit", size), ALWAYS_ALLOWED)
    if is_large and (icc := profile_of(picture)) and differs_from_srgb(icc):
        raise InputError(f"A stack this large cannot be converted to sRGB. Keep its profile, or raise {VARIABLE}.")


def in_srgb(picture: Picture, notes: list[str]) -> Picture:
    """`picture` converted to sRGB, in its own type and range, with metadata that says so."""
    icc = profile_of(picture)
    if icc is None or not differs_from_srgb(icc):
        return picture
    pixels = np.asarray(picture.pixels)
    rows = pixels.reshape(-1, picture.size[1], *(3,) * (picture.channels == 3))
    is_usual, out = pixels.dtype in (np.uint8, np.uint16), np.empty_like(rows)
    low, high = (0, depth.white(pixels.dtype)) if is_usual else export_range(pixels)
    for band, _ in blocks(rows.shape[:2], (max(1, _BAND // rows.shape[1]), rows.shape[1])):
        if is_usual:
            out[band] = to_srgb(rows[band], icc, pixels.dtype)
        else:
            shares = np.clip((rows[band].astype(np.float32) - low) / (high - low), 0, 1)
            values = np.clip(to_srgb(shares, icc, shares.dtype), 0, 1) * (high - low) + low
            out[band] = values if pixels.dtype.kind == "f" else np.rint(values)
    notes.append("The colours were converted to sRGB, and those beyond it were clipped.")
    metadata = replace(
        picture.metadata, gamma=None, exif=_exif_for_srgb(picture.metadata.exif),
        icc=bytes(imagecodecs.cms_profile("srgb")) if picture.channels == 3 else None,
        png_chunks=tuple(chunk for chunk in picture.metadata.png_chunks if chunk[0] not in png_chunks.COLOUR),
    )  # fmt: skip
    return replace(picture, pixels=out.reshape(pixels.shape), metadata=metadata)


def _exif_for_srgb(block: bytes | None) -> bytes | None:
    with suppress(Damaged):
        if block:
            declare_srgb(exif := Exif.parse(block))
            return exif.to_bytes()
    return block


def declare_srgb(exif: Exif) -> None:
    exif.photo.pop(ifd.INTEROPERABILITY, None)
    exif.photo[_COLOUR_SPACE] = ifd.integer_field(_EXIF_SRGB, exif.order)
