"""One channel of a stack as a volume, read a box at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.sources.image import Units
from tvstudio.estimate.noise.curve import NoiseCurve, measure_volume_noise
from tvstudio.files import Picture
from tvstudio.files.picture import METRES, Metadata
from tvstudio.properties import cached_property

Span = tuple[slice, slice, slice]  #: Planes, rows and columns, each with its start and stop stated.
Place = tuple[int | None, ...]  #: An index along each axis of a picture, with None at the volume's own three.

_PROBES = 9  # Planes that are looked at to find the specimen.
_SAMPLE = 24, 512, 512  # The most that is measured.


def voxel_size(metadata: Metadata) -> tuple[float, float, float] | None:
    """In µm along z, y and x, if the file states all three."""
    if not (metadata.spacing and metadata.pixel_size and metadata.unit in METRES):
        return None
    z, x, y = (size * METRES[metadata.unit] / METRES["um"] for size in (metadata.spacing, *metadata.pixel_size))
    return z, y, x


def places(picture: Picture, axis: int) -> list[Place]:
    """Those of all the volumes that run along `axis`."""
    own = axis, len(picture.stack_shape), len(picture.stack_shape) + 1
    counts = [1 if k in own else size for k, size in enumerate(picture.pixels.shape)]
    return [tuple(None if k in own else at for k, at in enumerate(index)) for index in np.ndindex(*counts)]


@dataclass(frozen=True, eq=False)
class Volume:
    """`picture.pixels` is only ever indexed with numbers and slices, so it may stay on disk."""

    picture: Picture
    place: Place
    spacing: tuple[float, ...] | None = None  #: In µm, if known.
    mask: Mask | None = None  #: Missing in every plane.
    in_time: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for size, at in zip(self.picture.pixels.shape, self.place, strict=True) if at is None)

    @property
    def channel(self) -> tuple[int, int]:
        """Which channel it is, and of how many."""
        axes = self.picture.axes
        axis = axes.find("C" if "C" in axes else "S")
        return (0, 1) if axis < 0 else (self.place[axis] or 0, self.picture.pixels.shape[axis])

    @property
    def steps(self) -> tuple[float, ...]:
        """The spacing in pixel widths; 1 where it is unknown, and in time."""
        z, y, x = self.spacing or (1, 1, 1)
        return 1.0 if self.in_time else z / x, y / x, 1.0

    def key(self, span: Span) -> tuple[Any, ...]:
        """What picks `span` out of the picture's pixels."""
        own = iter(span)
        return tuple(next(own) if at is None else at for at in self.place)

    def hidden(self, span: Span) -> np.ndarray | None:
        """The transparent voxels."""
        alpha = self.picture.alpha
        return None if alpha is None else alpha[self.key(span)[: alpha.ndim]] == 0

    def read(self, span: Span) -> np.ndarray:
        """A new array of floats in the picture's own units, with NaN where a voxel is missing."""
        stored = self.picture.pixels[self.key(span)]
        voxels = np.array(stored, np.result_type(stored.dtype, np.float32))
        if stored.dtype.kind == "f":
            voxels[np.isinf(voxels)] = np.nan
        if self.mask:
            voxels[:, self.mask.array()[span[1:]]] = np.nan
        if (hidden := self.hidden(span)) is not None:
            voxels[hidden] = np.nan
        return voxels

    @cached_property
    def sample(self) -> tuple[np.ndarray, Units]:
        """The part that stands for it, about its most varied place: float32 in the units that come with it."""
        depth, height, width = self.shape
        step, best = 1 + max(height, width) // _SAMPLE[1], (-1.0, depth // 2, height / 2, width / 2)
        for z in np.unique(((np.arange(_PROBES) + 0.5) * depth / _PROBES).astype(int)).tolist():
            plane = self.read((slice(z, z + 1), slice(0, height), slice(0, width)))[0, ::step, ::step]
            if (known := np.isfinite(plane)).any():
                strays = np.where(known, np.abs(plane - plane[known].mean(dtype=np.float64)), 0)
                y, x = (float(np.convolve(strays.sum(k), np.hanning(65), "full")[32:-32].argmax()) for k in (1, 0))
                best = max(best, (float(strays.mean()), z, y * step, x * step))
        voxels = self.read(span_about(best[1:], _SAMPLE, self.shape))
        units = Units.of(voxels)
        return units.inward(voxels), units

    @cached_property
    def noise(self) -> NoiseCurve:
        """The camera's noise, in the units of `sample`."""
        return measure_volume_noise(self.sample[0])


def span_about(centre: Any, size: Any, shape: tuple[int, ...]) -> Span:
    """Of `size`, as nearly centred as a volume of `shape` allows."""
    firsts = [max(0, min(int(at) - n // 2, whole - n)) for at, n, whole in zip(centre, size, shape, strict=True)]
    z, y, x = (slice(first, min(first + n, whole)) for first, n, whole in zip(firsts, size, shape, strict=True))
    return z, y, x
