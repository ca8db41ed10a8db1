"""One channel of a stack as a volume, surveyed a plane at a time and read a block at a time."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tvstudio.engine.geometry.blocks import Block, Extent, box_of, extent_about, extent_of, slices_of
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Index
from tvstudio.engine.sources.camera import MEASURED, Camera, pooled, shared
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.units import Units
from tvstudio.engine.sources.volume_part import VolumeIndex, VolumePart, stack_extent
from tvstudio.estimate.noise.curve import NoiseCurve, noise_curve
from tvstudio.estimate.survey.survey import saturation, survey
from tvstudio.estimate.survey.wording import Treatment
from tvstudio.files import Picture
from tvstudio.files.picture import METRES, Metadata
from tvstudio.interrupts import checkpoint
from tvstudio.properties import cached_property

_PROBES = 9  # The number of planes that are looked at to find the specimen.
_SAMPLE = 24, 512, 512  # The largest part, along z, y and x, that is measured.
_VIEW, _VIEW_MARGIN = (5, 128, 128), (6, 12, 12)  # The block about the view is small enough to follow a slider.


def voxel_size(metadata: Metadata) -> tuple[float, float, float] | None:
    """The size of a voxel in µm along z, y and x, or None unless the file states all three."""
    if not (metadata.spacing and metadata.pixel_size and metadata.unit in METRES):
        return None
    z, x, y = (size * METRES[metadata.unit] / METRES["um"] for size in (metadata.spacing, *metadata.pixel_size))
    return z, y, x


def volume_indices(picture: Picture, axis: int) -> list[VolumeIndex]:
    """The index of each volume of `picture` that runs along the stack axis `axis`."""
    own = axis, len(picture.stack_shape), len(picture.stack_shape) + 1
    counts = [1 if k in own else size for k, size in enumerate(picture.pixels.shape)]
    return [tuple(None if k in own else at for k, at in enumerate(index)) for index in np.ndindex(*counts)]


class _Plane(NamedTuple):
    """What the survey found in one plane, in little memory."""

    counts: Mapping[str, int]
    outside: Mask | None = None
    outliers: np.ndarray = np.empty(0, int)
    ceiling: float | None = None  #: The value of its saturated voxels.


@dataclass(frozen=True, eq=False)
class Volume:
    """One volume of a stack.

    The picture's pixels are only ever indexed with numbers and slices, so they may stay on disk.
    """

    series: Series
    volume_index: VolumeIndex
    spacing: tuple[float, ...] | None = None  #: The voxel size in µm, if known.
    mask: Mask | None = None  #: The pixels that are missing in every plane.
    in_time: bool = False
    camera: Camera = MEASURED
    flaws: Treatment | None = None  #: If given, the flaws that the survey finds count as missing.
    _planes: dict[int, _Plane] = field(default_factory=dict)

    corner = 0, 0

    @property
    def picture(self) -> Picture:
        return self.series.picture

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for size, at in zip(self.picture.pixels.shape, self.volume_index, strict=True) if at is None)

    @property
    def channel(self) -> tuple[int, int]:
        """The number of the volume's channel, and the number of channels."""
        axes = self.picture.axes
        axis = axes.find("C" if "C" in axes else "S")
        return (0, 1) if axis < 0 else (self.volume_index[axis] or 0, self.picture.pixels.shape[axis])

    @property
    def steps(self) -> tuple[float, ...]:
        """The spacing in pixel widths; 1 where it is unknown, and in time."""
        z, y, x = self.spacing or (1, 1, 1)
        return 1.0 if self.in_time else z / x, y / x, 1.0

    @property
    def whole_block(self) -> Block:
        return Block(*[tuple(map(range, self.shape))] * 2)

    def extent_of(self, focus: Box | None, index: Index) -> Extent:
        return extent_of(focus or Box.of(self.shape[1:]), index[self.volume_index.index(None)])

    def slices_of(self, block: Block) -> Extent:
        """The slices of the stack that `block` covers."""
        return stack_extent(self.volume_index[: len(self.picture.stack_shape)], block.core[0])

    def block_in_view(self, focus: Box | None, index: Index, whole: bool = False) -> Block:
        """A thin block about the middle of `focus`; or with `whole`, one that holds just that box of that plane."""
        view = self.extent_of(focus, index)
        centre = [(part.start + part.stop) // 2 for part in view]
        return Block.around(view if whole else extent_about(centre, _VIEW, self.shape), _VIEW_MARGIN, self.shape)

    def surveyed(self, flaws: Treatment) -> "Volume":
        """This volume with the survey's findings missing.

        It is the same object each time, so that what is cached on it lasts.
        """
        return self._surveyed.setdefault(flaws, replace(self, flaws=flaws))

    def findings(self, everywhere: bool = True) -> Mapping[str, int]:
        """How many voxels, or planes, there are of each kind of flaw."""
        planes = range(self.shape[0]) if everywhere else list(self._planes)
        return sum((Counter(self._plane(z).counts) for z in planes), Counter[str]())

    def part_for(self, block: Block) -> VolumePart:
        return self._part(block.outer, self.sample[1])

    @cached_property
    def is_blank(self) -> bool:
        """Whether none of its voxels is known."""
        return all(self._part(self._extent(z), Units(0, 1)).is_unknown for z in range(self.shape[0]))

    @property
    def is_constant(self) -> bool:
        return not np.fmax.reduce(self.sample[0], axis=None) > 0

    def check_something_is_known(self) -> None:
        """Do nothing: a volume without a known voxel is blank, and is handed on rather than refused."""

    @cached_property
    def sample(self) -> tuple[np.ndarray, Units]:
        """A representative part about the most varied region, as float32, and the units that it is in."""
        depth, height, width = self.shape
        step, best = 1 + max(height, width) // _SAMPLE[1], (-1.0, depth // 2, height / 2, width / 2)
        probes = np.unique(((np.arange(_PROBES) + 0.5) * depth / _PROBES).astype(int)).tolist()
        for number, z in enumerate([*probes, *range(depth)]):
            if number >= len(probes) and best[0] >= 0:  # The others are tried only if all the probes were blank.
                break
            plane = self._part(self._extent(z), Units(0, 1)).values()[0, ::step, ::step]
            if (known := np.isfinite(plane)).any():
                strays = np.where(known, np.abs(plane - plane[known].mean(dtype=np.float64)), 0)
                y, x = (float(np.convolve(strays.sum(k), np.hanning(65), "full")[32:-32].argmax()) for k in (1, 0))
                best = max(best, (float(strays.mean()), z, y * step, x * step))
        voxels = self._part(extent_about(best[1:], _SAMPLE, self.shape), Units(0, 1)).values()
        units = Units.of(voxels)
        return units.inward(voxels), units

    @cached_property
    def noise(self) -> NoiseCurve:
        """The camera's noise, in the units of `sample`."""
        voxels, units = self.sample
        return self.camera.applied(shared(noise_curve([voxels]), self._pooled_noise(), units), units)

    def _pooled_noise(self) -> NoiseCurve | None:
        """The noise over a few of the channel's volumes, such as its first, middle and last time points.

        None if it has only one.
        """
        sample = self.volume_index[len(self.picture.stack_shape) :]
        alike = list(dict.fromkeys((*self._own(index), *sample) for index in self.series.probes))
        if len(alike) < 2:
            return None
        sampled = dict.fromkeys(alike[k] for k in (0, len(alike) // 2, -1))
        others = (
            self if volume_index == self.volume_index else replace(self, volume_index=volume_index, _planes={})
            for volume_index in sampled
        )
        key = self.volume_index.index(None), sample, self.mask, self.flaws
        return self.series.noise(key, lambda: pooled([([each.sample[0]], each.sample[1]) for each in others]))

    def _own(self, index: Index) -> VolumeIndex:
        return tuple(None if own is None else at for at, own in zip(index, self.volume_index, strict=False))

    @cached_property
    def _surveyed(self) -> dict[Treatment, "Volume"]:
        return {}

    @cached_property
    def _painted(self) -> np.ndarray | None:
        return self.mask.array() if self.mask else None

    def _extent(self, z: int) -> Extent:
        return extent_of(Box.of(self.shape[1:]), z)

    def _read(self, extent: Extent) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The voxels of `extent` as stored, a new mask of the missing ones, and one of the transparent ones."""
        own, alpha, unknown = iter(slices_of(extent)), self.picture.alpha, self.series.missing
        key: Any = tuple(next(own) if at is None else at for at in self.volume_index)
        voxels = self.picture.pixels[key]
        hidden = np.zeros(voxels.shape, bool) if alpha is None else alpha[key[: alpha.ndim]] == 0
        missing = hidden | ~np.isfinite(voxels) if voxels.dtype.kind == "f" else hidden.copy()
        missing |= False if unknown is None else unknown[key]
        missing |= False if self._painted is None else self._painted[box_of(extent).slices]
        return voxels, missing, hidden

    def _part(self, extent: Extent, units: Units) -> VolumePart:
        (voxels, missing, kept), box = self._read(extent), box_of(extent)
        saturated = np.zeros(voxels.shape, bool)
        for k, z in enumerate(extent[0] if self.flaws else ()):
            plane, outside = self._plane(z), np.zeros(box.shape, bool)
            outside |= plane.outside.crop(box) if plane.outside else "blank" in plane.counts
            rows, columns = np.divmod(plane.outliers, self.shape[2])
            inside = (rows >= box.top) & (rows < box.bottom) & (columns >= box.left) & (columns < box.right)
            outliers = rows[inside] - box.top, columns[inside] - box.left
            outside[outliers] |= self.flaws == "kept"
            kept[k] |= outside & ~missing[k]
            missing[k] |= outside
            missing[k][outliers] = True
            if plane.ceiling is not None and self.flaws == "filled":
                saturated[k] = (voxels[k] >= plane.ceiling) & ~missing[k]
        stored_type = np.dtype(self.series.capture.stored or voxels.dtype)
        unknown, as_it_came, full = (flags if flags.any() else None for flags in (missing | saturated, kept, saturated))
        return VolumePart(voxels, unknown, as_it_came, units, box, self.volume_index, stored_type, full)

    def _plane(self, z: int) -> _Plane:
        if z not in self._planes:
            checkpoint()
            voxels, missing, _ = self._read(self._extent(z))
            self._planes[z] = self._survey(voxels[0, ..., None], missing[0] if missing.any() else None)
        return self._planes[z]

    def _survey(self, image: np.ndarray, missing: np.ndarray | None) -> _Plane:
        known = image if missing is None else image[~missing]
        if known.size and known.min() == known.max():
            return _Plane({"blank": 1} if self.series.is_recorded else {})
        findings = survey(image, missing, self.series.fixed_outliers(self._painted))
        ceiling, count = saturation(image, findings, missing)
        outside = None if findings.outside is None else Mask.of(findings.outside)
        return _Plane(findings.counts | ({"saturated": count} if count else {}), outside, findings.outliers, ceiling)
