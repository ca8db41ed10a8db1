"""The voxels of one block of a volume, as a task's stages get them. A part can be pickled."""

from dataclasses import dataclass

import numpy as np

from tvstudio.engine.geometry.blocks import Block, Extent
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.engine.sources.units import Units, exact_type, stored
from tvstudio.properties import cached_property

VolumeIndex = tuple[int | None, ...]  #: An index along each axis of a picture, with None at the volume's own three.


@dataclass(frozen=True, eq=False)
class VolumePart:
    """The voxels of one block of a volume, with what is needed to put their result back into the stack."""

    image: np.ndarray  #: The (z, y, x) voxels, in the picture's own units.
    missing: np.ndarray | None
    kept: np.ndarray | None  #: The missing voxels that are handed back as they came.
    units: Units
    box: Box
    volume_index: VolumeIndex
    stored_type: np.dtype
    saturated: np.ndarray | None = None  #: The missing voxels that are at least as bright as they were recorded.

    corner = 0, 0

    @property
    def original(self) -> np.ndarray:
        return self.image

    @property
    def is_unknown(self) -> bool:
        return self.missing is not None and bool(self.missing.all())

    @property
    def shown_type(self) -> np.dtype:
        """The type in which a volume is shown.

        It is a float type, since deconvolution gathers flux beyond the input's range.
        """
        return exact_type(self.stored_type)

    @cached_property
    def pixels(self) -> np.ndarray:
        """The voxels as float32 in task units, with NaN where one is missing."""
        return self._with_nan(self.units.inward(self.image))

    def values(self) -> np.ndarray:
        """The voxels as floats in the picture's own units, with NaN where one is missing."""
        return self._with_nan(self.image.astype(np.result_type(self.image, np.float32)))

    def shaped(self, voxels: np.ndarray) -> np.ndarray:
        return voxels

    def output(self, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """A task's result in the picture's own units. What it left as NaN stays as it was."""
        untouched = np.isnan(pixels) if self.kept is None else np.isnan(pixels) | self.kept
        if not untouched.any():
            return self.units.outward(pixels, dtype)
        out = self.units.outward(np.where(untouched, np.float32(0), pixels), dtype)
        out[untouched] = stored(self.image[untouched], dtype)
        return out

    def patch(self, block: Block, voxels: np.ndarray) -> Patch:
        """The patch of the stack that holds the core of `block`, cut from `voxels`, which cover this part."""
        sample = self.volume_index[-1]
        stack = stack_extent(self.volume_index[: -2 if sample is None else -3], block.core[0])
        return Patch(block.box, voxels[block.inner].reshape(*map(len, stack), *block.box.shape), stack, sample)

    def _with_nan(self, voxels: np.ndarray) -> np.ndarray:
        if self.missing is not None:
            voxels[self.missing] = np.nan
        return voxels


def stack_extent(volume_index: VolumeIndex, planes: range) -> Extent:
    """The slices that hold these planes of a volume. `volume_index` has only the stack's axes."""
    return tuple(planes if at is None else range(at, at + 1) for at in volume_index)
