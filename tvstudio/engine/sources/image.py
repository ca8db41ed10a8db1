"""The picture that a task works on, in units that do not depend on its dtype."""

import copy
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.quantise import quantised
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.properties import cached_property


class Units(NamedTuple):
    """Tasks see `(value − low) / span`, so the known values run from 0 to 1."""

    low: float
    span: float

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Those of the finite `values`."""
        if values.dtype.kind == "f" and not np.isfinite(values.sum(dtype=np.float64)):
            values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        return cls(low, high - low or 1.0)

    def inward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):  # Masked values may be anything.
            scaled = np.subtract(values, self.low, dtype=self._precision(values.dtype))
            scaled /= self.span
            return scaled.astype(np.float32, copy=False)

    def outward(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Back to the picture's own units. Integers are rounded and clipped; floats are left as they come."""
        if dtype in (np.uint8, np.uint16) and values.ndim == 3:
            return quantised(values, self.span, self.low, dtype)
        out = np.multiply(values, self.span, dtype=self._precision(dtype))
        out += self.low
        if dtype.kind == "f":
            return np.clip(out, np.finfo(dtype).min, np.finfo(dtype).max, out=out).astype(dtype, copy=False)
        least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        ceiling = most if dtype.itemsize < 8 else np.nextafter(float(most), 0)
        return np.clip(np.rint(out, out=out), least, ceiling, out=out).astype(dtype)

    def _precision(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.float32) if 1e-30 < self.span < 1e30 else np.dtype(np.float64)


class Capture(NamedTuple):
    """What a file says of how its picture was made."""

    jpeg_tables: tuple[tuple[int, ...], ...] = ()
    iso: float | None = None
    dtype: str | None = None  #: That of its samples, if they have been made floats so that they are not rounded.


class SourceImage:
    """A picture and what is missing from it. Treat its arrays as read-only.

    `mask` is what the user painted. `hidden` marks transparent pixels, which count as missing but are handed
    back as they were. `units` lets the slices of a stack, or the tiles of a picture, share one scale.
    """

    alpha: np.ndarray | None = None  #: The file's transparency, which in a film scan may be infrared.
    measured: bool = False  #: The file is a stack or has a microscope's scale, so its values are measurements.

    def __init__(
        self, image: Any, mask: Any = None, hidden: np.ndarray | None = None, units: Units | None = None
    ) -> None:
        array = checks.picture(image)
        self.flat = array.ndim == 2
        self.image = np.atleast_3d(array)  #: (H, W, C), in the picture's own dtype.
        self.box = Box.of(array.shape)  #: Where it lies in the whole picture.
        self.parent: SourceImage | None = None  #: For a part with units of its own: what it was cut from.
        self.mask = None if mask is None else _per_pixel(checks.mask(mask, array.shape))
        self.hidden, self._units = hidden, units
        self.capture = Capture()

    def with_mask(self, mask: np.ndarray | None) -> "SourceImage":
        """The same picture under another mask."""
        if mask is self.mask:
            return self
        other = SourceImage(self.shaped(self.image), mask, self.hidden, self._units)
        other._invalid, other.unmasked = self._invalid, self.unmasked
        other.capture, other.alpha, other.measured = self.capture, self.alpha, self.measured
        return other

    @cached_property
    def unmasked(self) -> "SourceImage":
        """The picture with nothing painted: one object under every mask, so that what is cached on it lasts."""
        plain = copy.copy(self)
        for name in ("holes", "missing", "units", "known_range", "pixels"):
            vars(plain).pop(name, None)
        plain.mask = None
        return plain

    def part(self, box: Box, own_units: bool = False) -> "SourceImage":
        if box == Box.of(self.image.shape) and not (own_units and self._units):
            return self
        mask, hidden = (None if flags is None else flags[box.slices] for flags in (self.mask, self.hidden))
        part = SourceImage(self.shaped(self.image[box.slices]), mask, hidden, None if own_units else self.units)
        part.box = Box(*(edge + corner for edge, corner in zip(box, self.box[:2] * 2, strict=True)))
        part.parent = self if own_units else None
        return part

    def crops(self, side: int, count: int) -> list["SourceImage"]:
        """Up to `count`² squares, spread evenly, that stand for a large picture; a small one stands for itself.

        Squares that are mostly missing are left out, unless they all are.
        """
        height, width = self.image.shape[:2]
        if height * width <= (side * count) ** 2:
            return [self]
        tops, lefts = (_spread(size, side, count) for size in (height, width))
        parts = [self.part(Box(y, x, min(y + side, height), min(x + side, width))) for y in tops for x in lefts]
        shares = [0 if part.missing is None else part.missing.mean() for part in parts]
        return [part for part, share in zip(parts, shares, strict=True) if share <= max(0.25, min(shares))]

    @cached_property
    def holes(self) -> np.ndarray | None:
        """(H, W): the pixels to fill, painted or not finite. None if there are none."""
        return _union(self.mask, self._invalid)

    @cached_property
    def missing(self) -> np.ndarray | None:
        """(H, W): the pixels whose values must have no influence. None if there are none."""
        return _union(self.holes, self.hidden)

    @cached_property
    def units(self) -> Units:
        return self._units or Units.of(self.known_range)

    @cached_property
    def known_range(self) -> np.ndarray:
        """The least and the greatest known value; empty if there is none."""
        if self.missing is None:
            return np.array([self.image.min(), self.image.max()])
        ends = [self.image[:0, 0, 0]]
        for top in range(0, len(self.image), 128):  # In bands, since most have nothing missing to leave out.
            checkpoint()
            band, gone = self.image[top : top + 128], self.missing[top : top + 128]
            known = band[~gone] if gone.any() else band
            ends += [np.array([known.min(), known.max()])] if known.size else []
        found = np.concatenate(ends)
        return np.array([found.min(), found.max()]) if found.size else found

    @property
    def white(self) -> float:
        """The value that a photograph's white would have: the least of 1, 255 and 65535 that fits the values."""
        high = self.units.low + self.units.span
        return 1 if high <= 1 and self.image.dtype.kind == "f" else 255 if high <= 255 else 65535

    @cached_property
    def pixels(self) -> np.ndarray:
        """(H, W, C) float32 in task units. Each missing pixel holds the value of its nearest known one."""
        pixels = self.units.inward(self.image)
        if self.missing is None:
            return pixels
        if self.missing.all():
            return np.full_like(pixels, 0.5)
        rows, columns = scipy.ndimage.distance_transform_edt(self.missing, return_distances=False, return_indices=True)
        pixels[self.missing] = pixels[rows[self.missing], columns[self.missing]]
        return pixels

    def output(self, pixels: np.ndarray) -> np.ndarray:
        """A task's result in the picture's own units and dtype. What it did not change is copied bit for bit."""
        out = self.units.outward(pixels, self.image.dtype)
        if out.shape == self.image.shape:
            if out.dtype.kind == "f" or out.itemsize > 2:  # Narrow integers survive the round trip anyway.
                same = pixels == self.pixels
                np.copyto(out, self.image, where=same if self.missing is None else same & ~self.missing[..., None])
            if self.hidden is not None:
                out[self.hidden] = self.image[self.hidden]
        return self.shaped(out)

    def shaped(self, pixels: np.ndarray) -> np.ndarray:
        """(H, W, C) pixels without the last axis, if the picture came without one."""
        return pixels[..., 0] if self.flat else pixels

    @property
    def has_nan(self) -> bool:
        """Whether some value is NaN or infinite."""
        return self._invalid is not None

    def check_something_is_known(self) -> None:
        if self.holes is not None and self.holes.all():
            raise InputError("Every pixel is masked or NaN. Leave some known pixels to restore from.")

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
    """The starts of up to `count` stretches of `side` that do not overlap, each amid its share of `size`."""
    count = max(1, min(count, size // side))
    return [max(0, (2 * k + 1) * size // (2 * count) - side // 2) for k in range(count)]
