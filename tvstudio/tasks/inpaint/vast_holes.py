"""Filling the inside of a hole that spans many blocks from one small copy, so that the blocks agree."""

import hashlib
import math

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.filters.fill.steered import steered_fill
from tvstudio.interrupts import checkpoint
from tvstudio.tasks.inpaint.holes import SQUARE, VastHole, layout

_SMALL_COPY = 512**2
_RIM = 16  # How many pixels into a vast hole the full-size fill reaches.


def digest(source: SourceImage, textured: bool) -> bytes:
    """A hash of the mask in and around the vast holes, which tells when their blocks must be solved again."""
    hasher = hashlib.blake2b()
    for vast in layout(source, textured).vast:
        hasher.update(repr(vast.box).encode())
        for top in range(0, vast.box.shape[0], 256):
            hasher.update(np.packbits(_known(source, vast, top, 256)).tobytes())
    return hasher.digest()


def fill_insides(part: SourceImage, pixels: np.ndarray, missing: np.ndarray, textured: bool) -> np.ndarray:
    """Write the inside of any vast hole into a block's `pixels`, and return what is still `missing`."""
    if (whole := part.parent) is None:
        return missing
    left = missing.copy()
    for number, vast in enumerate(layout(whole, textured).vast):
        common = vast.box.overlap(part.box)
        if common and (inside := _per_pixel(vast.inside, common.within(vast.box))).any():
            here = common.within(part.box).slices
            inside &= scipy.ndimage.minimum_filter(missing, 2 * _RIM + 1)[here]
            small = _small_copy(whole, textured, number)
            values = part.units.inward(_enlarged(small, _factor(vast.box), common.within(vast.box)))
            np.copyto(pixels[here], values, where=inside[..., None])
            left[here] &= ~inside
    return left


def _per_pixel(squares: np.ndarray, box: Box) -> np.ndarray:
    top, left = box.top // SQUARE, box.left // SQUARE
    some = squares[top : -(-box.bottom // SQUARE), left : -(-box.right // SQUARE)]
    return some.repeat(SQUARE, axis=1).repeat(SQUARE, axis=0)[box.within(Box(top * SQUARE, left * SQUARE, 0, 0)).slices]


def _known(source: SourceImage, vast: VastHole, top: int, rows: int) -> np.ndarray:
    """The known pixels near the hole, in some `rows` of its box."""
    assert source.missing is not None
    band = Box(top, 0, min(top + rows, vast.box.shape[0]), vast.box.shape[1])
    return _per_pixel(vast.near, band) & ~source.missing[vast.box.slices][band.slices]


def _factor(box: Box) -> int:
    return max(2, math.ceil((box.area / _SMALL_COPY) ** 0.5))


@per_image(keep=None)
def _small_copy(source: SourceImage, textured: bool, number: int) -> np.ndarray:
    """The means of the known pixels over squares, filled where there are none, in the picture's own units."""
    vast = layout(source, textured).vast[number]
    factor, image = _factor(vast.box), source.image[vast.box.slices]
    starts, sums, counts = np.arange(0, image.shape[1], factor), [], []
    for top in range(0, len(image), factor):
        checkpoint()
        known = _known(source, vast, top, factor)[..., None]
        sums.append(np.add.reduceat(np.where(known, image[top : top + factor], 0).sum(axis=0, dtype=float), starts))
        counts.append(np.add.reduceat(known.sum(axis=0), starts))
    missing = np.equal(counts, 0)
    small = SourceImage(np.array(sums) / np.maximum(counts, 1), missing)
    return small.units.outward(steered_fill(small.units.inward(small.image), missing), small.image.dtype)


def _enlarged(small: np.ndarray, factor: int, box: Box) -> np.ndarray:
    """The part `box` of `small` enlarged by `factor`, by linear interpolation."""
    rows, columns = (
        np.clip((np.arange(first, last) + 0.5) / factor - 0.5, 0, size - 1)
        for first, last, size in zip(box[:2], box[2:], small.shape, strict=False)
    )
    small = small[:, int(columns[0]) : int(columns[-1]) + 2]
    for at in (rows, columns - int(columns[0])):
        fraction = (at % 1)[:, None, None]
        small = (small[at.astype(int)] * (1 - fraction) + small[np.ceil(at).astype(int)] * fraction).swapaxes(0, 1)
    return small
