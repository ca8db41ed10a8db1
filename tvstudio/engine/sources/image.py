"""The picture that a task works on, in units that do not depend on its dtype."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.engine.geometry.blocks import Block, Extent, extent_of
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Index, Patch
from tvstudio.engine.sources.units import Units, stored
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.properties import cached_property

if TYPE_CHECKING:
    from tvstudio.engine.sources.series import Series

_DERIVED = "holes", "missing", "units", "known_range", "pixels"  # The cached properties that depend on the mask.


class Capture(NamedTuple):
    """What a file says of how its picture was made."""

    jpeg_tables: tuple[tuple[int, ...], ...] = ()
    iso: float | None = None
    dtype: str | None = None  #: The type of the file's samples, which earlier steps may have turned into floats.
    stored: str | None = None  #: The type to which the result will be rounded, unless it is the picture's.


class SourceImage:
    """A picture and what is missing from it. Treat its arrays as read-only.

    `mask` is what the user painted. `hidden` marks transparent pixels, margins and labels, which count as missing but
    are handed back as they were. `units` lets the blocks of a picture share one scale.
    """

    alpha: np.ndarray | None = None  #: The file's transparency, which in a film scan may be infrared.
    #: Whether the file is a stack or has a microscope's scale, so that its values are scientific measurements.
    measured: bool = False
    series: "Series | None" = None  #: For a slice of a stack: all the slices of its channel.
    corner = 0, 0  #: Where the scene begins in the picture, if the picture's margins have been cut off.
    mended: np.ndarray | None = None  #: The (H, W) mask of the outliers, which in `image` have their neighbours' value.
    keeps_outliers = False  #: Whether the result gets the outliers back as they were.
    is_surveyed = False
    #: Always False: only a volume's block is skipped for being wholly missing. The tasks deal with such a slice's.
    is_unknown = False

    def __init__(
        self, image: Any, mask: Any = None, hidden: np.ndarray | None = None, units: Units | None = None
    ) -> None:
        array = checks.picture(image)
        self.flat = array.ndim == 2
        self.image = self.original = np.atleast_3d(array)  #: The (H, W, C) pixels, in the picture's own units.
        self.box = Box.of(array.shape)  #: Where it lies in the whole scene.
        self.parent: SourceImage | None = None  #: For a part with units of its own: what it was cut from.
        self.mask = None if mask is None else _per_pixel(checks.mask(mask, array.shape))
        self.hidden, self._units = hidden, units
        self.capture = Capture()

    def __getstate__(self) -> dict[str, Any]:
        """The state to pickle.

        A block travels to a worker without its stack, and without what can be worked out again.
        """
        state = {name: value for name, value in vars(self).items() if name not in (*_DERIVED, "series", "unmasked")}
        return state | {"_units": self.units}

    def with_mask(self, mask: np.ndarray | None) -> "SourceImage":
        """The same picture under another mask."""
        if mask is self.mask:
            return self
        other = self._copy()
        other.mask, other._invalid, other.unmasked = mask, self._invalid, self.unmasked
        return other

    @cached_property
    def unmasked(self) -> "SourceImage":
        """The picture with nothing painted: one object under every mask, so that what is cached on it lasts."""
        plain = self._copy()
        plain.mask = None
        return plain

    def part(self, box: Box, own_units: bool = False) -> "SourceImage":
        """The part within `box`. It keeps this picture's units, unless it is to have `own_units`."""
        if box == Box.of(self.image.shape) and not (own_units and (self._units or self.series)):
            return self
        mask, hidden, mended = (
            None if flags is None else flags[box.slices] for flags in (self.mask, self.hidden, self.mended)
        )
        part = SourceImage(self.shaped(self.image[box.slices]), mask, hidden, None if own_units else self.units)
        if mended is not None:
            part.original, part.mended, part.keeps_outliers = self.original[box.slices], mended, self.keeps_outliers
        part.box, part.corner, part.capture = box.moved(*self.box[:2]), self.corner, self.capture
        part.parent = self if own_units else None
        return part

    def part_for(self, block: Block) -> "SourceImage":
        _ = self.units  # The units may come from the other slices, which only the caller's thread may read.
        return self.part(block.outer_box)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape as a volume: one plane, then the rows and the columns."""
        return 1, *self.image.shape[:2]

    @property
    def whole_block(self) -> Block:
        return Block.flat(Box.of(self.image.shape), Box.of(self.image.shape))

    def extent_of(self, focus: Box | None, index: Index) -> Extent:
        """The extent in the scene of `focus`, which is a box of the whole picture."""
        whole = Box.of(self.image.shape)
        box = focus.moved(-self.corner[0], -self.corner[1]) if focus else whole
        return extent_of(box.overlap(whole) or box)

    def slices_of(self, block: Block) -> Extent:
        """The slices of a stack that `block` covers. A slice's own blocks know nothing of the stack."""
        return ()

    def patch(self, block: Block, pixels: np.ndarray) -> Patch:
        """The patch that holds the core of `block`, cut from `pixels`, which cover this part."""
        return Patch(block.box.moved(*self.corner), pixels[block.inner[1:]])

    def crops(self, side: int, count: int) -> list["SourceImage"]:
        """Up to `count`² squares, spread evenly, that stand for a large picture; a small one stands for itself.

        Squares that are mostly missing are left out, unless they all are.
        """
        height, width = self.image.shape[:2]
        if height * width <= (side * count) ** 2:
            return [self]
        tops, lefts = (_spread(size, side, count) for size in (height, width))
        parts = [self.part(Box(y, x, min(y + side, height), min(x + side, width))) for y in tops for x in lefts]
        fractions = [0 if part.missing is None else part.missing.mean() for part in parts]
        return [part for part, fraction in zip(parts, fractions, strict=True) if fraction <= max(0.25, min(fractions))]

    @cached_property
    def holes(self) -> np.ndarray | None:
        """The (H, W) mask of the pixels to fill, which are painted or not finite. None if there are none."""
        return _union(self.mask, self._invalid)

    @cached_property
    def missing(self) -> np.ndarray | None:
        """The (H, W) mask of the pixels whose values must have no influence. None if there are none."""
        return _union(self.holes, self.hidden)

    @cached_property
    def units(self) -> Units:
        if self.series and not self.is_surveyed:
            return self.series.units
        return self._units or Units.of(self.known_range)

    @cached_property
    def known_range(self) -> np.ndarray:
        """The least and the greatest known value; empty if there is none."""
        if self.missing is None:
            return np.array([self.image.min(), self.image.max()])
        ends = [self.image[:0, 0, 0]]
        for top in range(0, len(self.image), 128):  # In bands, since most have nothing missing to leave out.
            checkpoint()
            band, missing = self.image[top : top + 128], self.missing[top : top + 128]
            known = band[~missing] if missing.any() else band
            ends += [np.array([known.min(), known.max()])] if known.size else []
        extremes = np.concatenate(ends)
        return np.array([extremes.min(), extremes.max()]) if extremes.size else extremes

    @property
    def white(self) -> float:
        """The value that a photograph's white would have: the least of 1, 255 and 65535 that fits the values."""
        high = self.units.low + self.units.span
        if self.file_type == np.uint8:  # An earlier step may have overshot.
            return 255
        return 1 if high <= 1 and self.file_type.kind == "f" else 255 if high <= 255 else 65535

    @property
    def file_type(self) -> np.dtype:
        return np.dtype(self.capture.dtype or self.image.dtype)

    @property
    def stored_type(self) -> np.dtype:
        """The type to which a result is rounded."""
        return np.dtype(self.capture.stored or self.image.dtype)

    shown_type = stored_type  #: The type of the frames that are shown during a solve.

    @property
    def is_constant(self) -> bool:
        grid = tuple(slice(None, None, 1 + side // 16) for side in self.box.shape)
        some = self.image[grid] if self.missing is None else self.image[grid][~self.missing[grid]]
        if some.size and some.min() != some.max():  # A few pixels nearly always tell.
            return False
        return not self.known_range.size or bool(self.known_range[0] == self.known_range[1])

    @property
    def is_blank(self) -> bool:
        """Whether it is a dropped frame of a stack: all NaN, or all one value if it has been surveyed."""
        if self._invalid is not None and self._invalid.all():
            return self.series is not None
        return self.series is not None and self.is_surveyed and self.holes is None and self.is_constant

    @cached_property
    def pixels(self) -> np.ndarray:
        """The (H, W, C) float32 pixels in task units. Each missing pixel holds the value of its nearest known one."""
        pixels = self.units.inward(self.image)
        if self.missing is None:
            return pixels
        if self.missing.all():
            return np.full_like(pixels, 0.5)
        rows, columns = scipy.ndimage.distance_transform_edt(self.missing, return_distances=False, return_indices=True)
        pixels[self.missing] = pixels[rows[self.missing], columns[self.missing]]
        return pixels

    def output(self, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """A task's result in the picture's own units. What it did not change is copied bit for bit."""
        out = self.units.outward(pixels, dtype)
        if out.shape == self.image.shape:
            if dtype.kind == "f" or out.itemsize > 2:  # Narrow integers survive the round trip anyway.
                same = pixels == self.pixels
                where = same if self.missing is None else same & ~self.missing[..., None]
                np.copyto(out, stored(self.image, dtype), where=where)
            if (kept := _union(self.hidden, self.mended if self.keeps_outliers else None)) is not None:
                out[kept] = stored(self.original[kept], dtype)
        return self.shaped(out)

    def shaped(self, pixels: np.ndarray) -> np.ndarray:
        """(H, W, C) pixels without the last axis, if the picture came without one."""
        return pixels[..., 0] if self.flat else pixels

    @property
    def has_nan(self) -> bool:
        """Whether some value is NaN or infinite."""
        return self._invalid is not None

    def check_something_is_known(self) -> None:
        if self.holes is not None and self.holes.all() and not self.is_blank:
            raise InputError("Every pixel is masked or NaN. Leave some known pixels to restore from.")

    def _copy(self) -> "SourceImage":
        other = object.__new__(SourceImage)
        vars(other).update({name: value for name, value in vars(self).items() if name not in _DERIVED})
        return other

    @cached_property
    def _invalid(self) -> np.ndarray | None:
        if self.image.dtype.kind != "f" or (finite := np.isfinite(self.image)).all():
            return None
        return ~finite.all(axis=2)


def _per_pixel(mask: np.ndarray) -> np.ndarray:
    return np.asarray(mask.any(axis=2)) if mask.ndim == 3 else mask


def _union(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    both = second if first is None else first if second is None else first | second
    return both if both is not None and both.any() else None


def _spread(size: int, side: int, count: int) -> list[int]:
    """The starts of up to `count` disjoint ranges of length `side`, each centred in an equal part of `size`."""
    count = max(1, min(count, size // side))
    return [max(0, (2 * k + 1) * size // (2 * count) - side // 2) for k in range(count)]
