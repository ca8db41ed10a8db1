"""Reducing a finished picture to a long side in pixels, with the metadata that depends on the pixels' size."""

import struct
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from PIL.ExifTags import Base

from tvstudio.files import Metadata, Picture, depth
from tvstudio.files.damage import Damaged
from tvstudio.files.geometry import Geometry
from tvstudio.files.lazy import LazyArray
from tvstudio.files.metadata import ifd
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.placement import PANORAMA, placed
from tvstudio.files.metadata.xmp import EXIF, TIFF, Xmp
from tvstudio.interrupts import checkpoint

Size = tuple[int, int]
_RESOLUTIONS = "XResolution", "YResolution"
_LOBES = 3  # Of Lanczos's filter.
_NEAR_OVERFLOW = 1e37  # The filter overshoots, which float32 cannot hold near its greatest value.
_LEAST_COVER = 0.05  # Where less of a new pixel is known and opaque, the filter's negative lobes could swamp it.


def reduced(picture: Picture, long_side: int, implied_origin: bool, notes: list[str]) -> Picture:
    """A picture that is no larger stays as it is. `implied_origin` is as for `placed`."""
    if (factor := long_side / max(picture.size)) >= 1:
        return picture
    height, width = (max(1, round(side * factor)) for side in picture.size)
    size, stack = (height, width), picture.stack_shape
    dtype = np.dtype(np.uint8) if picture.pixels.dtype == bool else picture.pixels.dtype

    @lru_cache(maxsize=1)  # A writer may ask for one slice in several parts.
    def slice_at(index: tuple[int, ...]) -> np.ndarray:
        values = depth.rescale(picture.pixels[index], dtype)
        cover = None if picture.alpha is None else depth.rescale(picture.alpha[index], np.dtype(np.float32))
        planes = [_plane(plane, size, cover) for plane in np.moveaxis(np.atleast_3d(values), 2, 0)]
        return np.dstack(planes).reshape(size + values.shape[2:])

    shape, limit = size + picture.pixels.shape[len(stack) + 2 :], getattr(picture.pixels, "limit", np.inf)
    pixels: Any = LazyArray.of_slices(stack, shape, dtype, lambda index, block: slice_at(index)[block], limit)
    alpha = picture.alpha
    if alpha is not None:
        alpha = depth.rescale(alpha, np.dtype(np.uint8)) if alpha.dtype == bool else alpha
        alpha = np.stack([_plane(alpha[index], size) for index in np.ndindex(stack)]).reshape(stack + size)
    if not picture.lazy:
        pixels = np.stack([slice_at(index) for index in np.ndindex(stack)]).reshape(stack + shape)
    metadata = _metadata(placed(picture.metadata, picture.size, implied_origin, notes), picture.size, size, notes)
    return replace(picture, pixels=pixels, alpha=alpha, metadata=metadata)


def _plane(values: np.ndarray, size: Size, cover: np.ndarray | None = None) -> np.ndarray:
    """What is transparent or not a number has no influence, and no value leaves the range of the others."""
    checkpoint()
    floats = values.astype(np.promote_types(values.dtype, np.float32))
    if not (known := np.isfinite(floats)).any():
        return np.full(size, np.nan, values.dtype)
    low, high = floats.min(where=known, initial=np.inf), floats.max(where=known, initial=-np.inf)
    if max(-low, high) > _NEAR_OVERFLOW:
        floats = floats.astype(np.float64)
    if cover is None and known.all():
        small = _filtered(floats, size)
    else:
        floats[~known], small = 0, np.full(size, np.nan, floats.dtype)
        for weights in (known,) if cover is None else (known, known * cover):  # The first colours what is hidden.
            total = _filtered(weights.astype(floats.dtype), size)
            np.divide(_filtered(floats * weights, size), total, out=small, where=total > _LEAST_COVER)
    small = small.clip(low, high)
    return (small if values.dtype.kind == "f" else np.rint(small)).astype(values.dtype)


def _filtered(plane: np.ndarray, size: Size) -> np.ndarray:
    down, across = (_lanczos(old, new).astype(plane.dtype) for old, new in zip(plane.shape, size, strict=True))
    return np.asarray((across @ (down @ plane).T).T)


@lru_cache(maxsize=2)
def _lanczos(old: int, new: int) -> Any:
    """The sparse matrix that takes a line of `old` samples to `new` ones. Its rows sum to 1."""
    step = old / new
    centres = (np.arange(new)[:, None] + 0.5) * step - 0.5
    reach = int(_LOBES * step) + 1
    places = np.rint(centres).astype(int) + np.arange(-reach, reach + 1)
    distance = (places - centres) / step
    used = (np.abs(distance) < _LOBES) & (places >= 0) & (places < old)
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * used
    weights /= weights.sum(axis=1, keepdims=True)
    return scipy.sparse.csr_array((weights[used], (used.nonzero()[0], places[used])), shape=(new, old))


class _Reduction(Geometry):
    """A geometry that scales, which no step's does. It only serves to bring positions up to date."""

    def __post_init__(self) -> None:
        pass


def _metadata(metadata: Metadata, old: Size, new: Size, notes: list[str]) -> Metadata:
    """`metadata` has been placed, so its geometry is only the position of the first pixel's centre."""
    across, down = old[1] / new[1], old[0] / new[0]
    shift = (across - 1) / 2, (down - 1) / 2
    geometry = Geometry()
    if (origin := metadata.geometry.origin) and (sides := metadata.pixel_size):
        geometry = Geometry.at(origin[0] + shift[0] * sides[0], origin[1] + shift[1] * sides[1], *origin[2:])
    reduction = _Reduction(None if geometry else origin, (across, 0, shift[0], 0, down, shift[1]), old)
    # A panorama's tags describe the sphere, and hold for a picture of any size.
    panorama = metadata.xmp if PANORAMA.encode() in (metadata.xmp or b"") else None
    moving = replace(
        metadata, geometry=reduction, xmp=None if panorama else metadata.xmp, exif=_exif(metadata.exif, across, down),
        fits_cards=_cards(metadata.fits_cards, across, down, notes), jpeg_tables=(),
    )  # fmt: skip
    moved = placed(moving, new, False, notes)
    resolution = metadata.resolution and (metadata.resolution[0] / across, metadata.resolution[1] / down)
    return replace(moved, geometry=geometry, resolution=resolution, xmp=_xmp(panorama or moved.xmp))


def _cards(cards: tuple[str, ...], across: float, down: float, notes: list[str]) -> tuple[str, ...]:
    """With the pixels' size, and without a Bayer pattern, whose colours are now mixed."""
    if not cards:
        return cards
    from tvstudio.files.metadata import fits_header  # only now, since it loads astropy

    with fits_header.parsed(cards) as header:
        factors = {"XPIXSZ": across, "YPIXSZ": down, "PIXSIZE1": across, "PIXSIZE2": down, "PIXSCALE": across}
        for keyword, factor in factors.items():
            if isinstance(header.get(keyword), int | float):
                header[keyword] *= factor
        if header.pop("BAYERPAT", None):
            notes.append("The Bayer pattern was left out, since reducing has mixed its colours.")
        return tuple(card.image for card in header.cards)


def _exif(block: bytes | None, across: float, down: float) -> bytes | None:
    """With fewer pixels an inch, on paper and on the sensor."""
    with suppress(Damaged):  # The export then names it.
        if block:
            exif = Exif.parse(block)
            for tags, tag, factor in (
                (exif.tags, Base.XResolution, across), (exif.photo, Base.FocalPlaneXResolution, across),
                (exif.tags, Base.YResolution, down), (exif.photo, Base.FocalPlaneYResolution, down),
            ):  # fmt: skip
                if isinstance(field := tags.get(tag), ifd.Field) and (value := field.ratio(exif.order)):
                    bottom = max(1, min(10**4, int(2**31 / abs(value))))
                    top = round(abs(value) / factor * bottom)
                    tags[tag] = ifd.Field(ifd.RATIONAL, struct.pack(exif.order + "II", top, bottom))
            return exif.to_bytes()
    return block


def _xmp(packet: bytes | None) -> bytes | None:
    """Without its copies of EXIF's resolutions, which no longer hold."""
    with suppress(Damaged):
        if packet:
            xmp = Xmp(packet)
            xmp.drop_properties(lambda space, name: space in (TIFF, EXIF) and name.endswith(_RESOLUTIONS))
            return xmp.to_bytes()
    return packet
