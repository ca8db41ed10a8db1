"""Steering the fill of single holes: another try at the texture, or a copy from an offset, as a healing brush makes."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patch, Patchwork
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import InputError
from tvstudio.filters.fill.steered import rough_fill
from tvstudio.filters.morphology import dilated

_NEAR = 2  # A point this many pixels beside a hole still means that hole.
_FIRST_REACH = 64
_RIM = 4  # The width of the ring on which a copy is matched to its new surroundings, in pixels.
_STRAY = 6  # A mismatch this many median deviations from the usual one is not one of tone. It is 4 σ of noise.
_TONE_SIGMA = 3  # The mismatch is smoothed over this many pixels, so that its noise does not streak into the hole.


class Hint(NamedTuple):
    """How to fill the hole that holds the pixel (x, y)."""

    x: int
    y: int
    tries: int = 0  #: It is added to the seed of the hole's texture.
    dx: int = 0  #: Unless both are zero, the hole is a copy of what lies this far to the right,
    dy: int = 0  #: and this far down.

    @property
    def copies(self) -> bool:
        return bool(self.dx or self.dy)


def hints_of(steering: tuple[float, ...]) -> list[Hint]:
    size = len(Hint._fields)
    if len(steering) % size or any(each % 1 for each in steering):
        raise InputError("steering must be five whole numbers for each hole: x, y, tries, dx and dy.")
    return [Hint(*map(int, steering[start : start + size])) for start in range(0, len(steering), size)]


def flattened(hints: Iterable[Hint]) -> tuple[float, ...]:
    return tuple(number for hint in hints for number in hint)


def hole_at(crop: Callable[[Box], np.ndarray], size: tuple[int, ...], x: int, y: int) -> Patch | None:
    """The connected hole at or beside a pixel, in a mask of `size` whose parts `crop` gives."""
    near = Box(y - _NEAR, x - _NEAR, y + _NEAR + 1, x + _NEAR + 1).overlap(Box.of(size))
    if near is None or not len(candidates := np.argwhere(crop(near)) + near[:2]):
        return None
    y, x = candidates[np.abs(candidates - (y, x)).sum(axis=1).argmin()].tolist()
    window = Box(y, x, y + 1, x + 1).grown(_FIRST_REACH, size)
    while True:  # Only as much of the mask is labelled as the hole needs.
        labels = scipy.ndimage.label(crop(window), np.ones((3, 3)))[0]
        flags = labels == labels[y - window.top, x - window.left]
        inner = Box.around(flags)
        assert inner
        box = inner.moved(*window[:2])
        if box.grown(1, size).overlap(window) == box.grown(1, size):
            return Patch(box, flags[inner.slices])
        window = box.grown(max(_FIRST_REACH, *box.shape), size)


def is_beside(hole: Patch, hint: Hint) -> bool:
    """Whether `hint` is near enough to be for this hole."""
    near = Box(hint.y - _NEAR, hint.x - _NEAR, hint.y + _NEAR + 1, hint.x + _NEAR + 1).overlap(hole.box)
    return near is not None and bool(hole.pixels[near.within(hole.box).slices].any())


def pointed_into(hint: Hint, points: np.ndarray) -> Hint:
    """`hint`, pointing at the one of these (y, x) that lies nearest to their middle."""
    y, x = points[np.abs(points - points.mean(axis=0)).sum(axis=1).argmin()].tolist()
    return hint._replace(x=x, y=y)


def after_erasing(steering: tuple[float, ...], before: Mask, after: Mask) -> tuple[float, ...]:
    """A hint whose pixel was rubbed out moves to what is left of its hole, and ends with the last of it."""
    kept = []
    for hint in hints_of(steering):
        is_erased = not after.crop(Box(hint.y, hint.x, hint.y + 1, hint.x + 1)).any()
        hole = hole_at(before.crop, before.shape, hint.x, hint.y) if is_erased else None
        if hole is None:
            kept.append(hint)
        elif len(left := np.argwhere(hole.pixels & after.crop(hole.box))):
            kept.append(pointed_into(hint, left + hole.box[:2]))
    return flattened(kept)


@per_image()
def steered_holes(source: SourceImage, steering: tuple[float, ...]) -> list[tuple[Hint, Patch]]:
    """Each hole that has a hint. Where a stroke has joined two of them, the later hint counts."""
    holes, found = source.holes, {}
    for hint in hints_of(steering) if holes is not None else ():
        if hole := hole_at(lambda box: holes[box.slices], source.image.shape[:2], hint.x, hint.y):  # type: ignore[index]
            found[hole.box, hole.pixels.tobytes()] = hint, hole
    return list(found.values())


def flags_in(hole: Patch, box: Box, size: tuple[int, ...]) -> np.ndarray:
    """The pixels of `box` that belong to `hole`, in a picture of `size`."""
    return Patchwork(np.broadcast_to(False, size[:2]), (hole,)).crop(box)


def donor_of(whole: SourceImage, box: Box, hint: Hint) -> tuple[np.ndarray, np.ndarray]:
    """The pixels at the hint's offset from `box`, and which of them are known and within the picture."""
    pixels, usable = np.zeros((*box.shape, whole.image.shape[2]), whole.image.dtype), np.zeros(box.shape, bool)
    moved = box.moved(hint.dy, hint.dx)
    if common := moved.overlap(Box.of(whole.image.shape)):
        assert whole.missing is not None
        target = common.within(moved).slices
        pixels[target], usable[target] = whole.image[common.slices], ~whole.missing[common.slices]
    return pixels, usable


def note_on(source: SourceImage, steering: tuple[float, ...]) -> str | None:
    """A warning if a hint has no hole, or a copy lacks a part of its source."""
    steered = steered_holes(source, steering)
    if any(hint.copies and not donor_of(source, hole.box, hint)[1][hole.pixels].all() for hint, hole in steered):
        return "Part of what a hole is copied from is masked or beyond the picture, so the usual fill stands in there."
    return "None of the points in steering lies in a hole, so it is not used." if steering and not steered else None


def copied(part: SourceImage, filled: np.ndarray, hole: np.ndarray, hint: Hint) -> np.ndarray:
    """The block `filled`, with a copy in its `hole`, shifted smoothly to the tone around that hole.

    Where the source is masked or beyond the picture, the fill stays.
    """
    whole = part.parent or part
    assert part.missing is not None
    pixels, usable = donor_of(whole, part.box.within(whole.box), hint)
    donor = np.where(usable[..., None], part.units.inward(pixels), 0)
    rim = dilated(hole, _RIM) & ~part.missing & usable
    if rim.any():
        mismatch = np.zeros_like(donor)
        mismatch[rim] = _without_outliers(part.units.inward(part.image[rim]) - donor[rim])
        weights = scipy.ndimage.gaussian_filter(rim.astype(np.float32), _TONE_SIGMA)
        tone = scipy.ndimage.gaussian_filter(mismatch, (_TONE_SIGMA, _TONE_SIGMA, 0))
        donor += rough_fill((tone / np.where(rim, weights, 1)[..., None]).astype(np.float32), ~rim)
    return np.where((hole & usable)[..., None], donor, filled).astype(filled.dtype)


def _without_outliers(mismatch: np.ndarray) -> np.ndarray:
    """Damage that the stroke has missed lies on the rim, and must not bleed into the copy."""
    usual = np.median(mismatch, axis=0)
    is_stray = (np.abs(mismatch - usual) > _STRAY * np.median(np.abs(mismatch - usual), axis=0)).any(axis=1)
    return np.where(is_stray[:, None], usual, mismatch)
