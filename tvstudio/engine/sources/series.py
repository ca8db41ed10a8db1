"""The slices of one channel of a stack, and what they share.

What belongs to the camera is measured here, over frames from all through the series: its hot and dead pixels, and its
noise. What belongs to a frame is measured in that frame: its margins, specks, contrast and detail.
"""

from collections.abc import Callable, Hashable, Iterator

import numpy as np

from tvstudio.engine.geometry.patchwork import Index
from tvstudio.engine.sources.image import Capture, SourceImage
from tvstudio.engine.sources.units import Units
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.survey.scale import Scale
from tvstudio.estimate.survey.survey import fixed_outliers
from tvstudio.files import Picture
from tvstudio.interrupts import checkpoint
from tvstudio.properties import cached_property

_PROBES = 7  # The number of frames that are sampled to stand for the series.


class Series:
    """The slices of one channel of a stack.

    `index` is that of any one of them, and `missing` flags samples, in the shape of the picture's pixels.
    """

    def __init__(
        self, picture: Picture, index: Index, capture: Capture | None = None, missing: np.ndarray | None = None
    ) -> None:
        self.picture, self.capture, self.missing = picture, capture or Capture(), missing
        self._channel = channel_of(picture, index)
        self._fixed: tuple[np.ndarray | None, np.ndarray] | None = None
        self._noises: dict[Hashable, NoiseCurve] = {}

    @cached_property
    def indices(self) -> list[Index]:
        return [at for at in np.ndindex(self.picture.stack_shape) if channel_of(self.picture, at) == self._channel]

    def frame(self, index: Index) -> SourceImage:
        picture, alpha = self.picture, None if self.picture.alpha is None else self.picture.alpha[index]
        mask = None if self.missing is None else self.missing[index]
        source = SourceImage(picture.pixels[index], mask, None if alpha is None else alpha == 0)
        source.capture, source.alpha, source.series = self.capture, alpha, self if picture.slices > 1 else None
        source.measured = picture.slices > 1 or picture.metadata.is_microscopic
        return source

    def frames(self) -> Iterator[SourceImage]:
        for index in self.indices:
            checkpoint()
            yield self.frame(index)

    @cached_property
    def units(self) -> Units:
        """One scale for all frames, for the tasks whose results depend on it."""
        return Units.of(np.concatenate([frame.known_range for frame in self.frames()]))

    @cached_property
    def probes(self) -> list[Index]:
        """The indices of a few frames from all through the series: in each equal stretch, the first from its middle on
        that is not blank.
        """
        stretches = np.array_split(np.arange(len(self.indices)), min(_PROBES, len(self.indices)))
        candidates = ([self.indices[k] for k in np.roll(each, -(len(each) // 2))] for each in stretches)
        firsts = (next((at for at in each if not self.frame(at).is_constant), None) for each in candidates)
        return [index for index in firsts if index is not None]

    @cached_property
    def is_recorded(self) -> bool:
        """Whether its frames have noise or fine detail, so that a constant one cannot be part of the scene."""
        return any(Scale.of(frame.image, frame.missing).is_recorded for frame in map(self.frame, self.probes))

    def fixed_outliers(self, mask: np.ndarray | None) -> np.ndarray:
        """The flat indices of the camera's hot and dead pixels. What lies under the (H, W) `mask` has no influence."""
        mask = None if self.missing is not None else mask  # Each frame then has its own slice of `missing` as its mask.
        if self._fixed is None or not (self._fixed[0] is mask or np.array_equal(self._fixed[0], mask)):  # type: ignore[arg-type]
            frames = [self.frame(index) for index in self.probes]
            frames = frames if mask is None else [frame.with_mask(mask) for frame in frames]
            self._fixed = mask, fixed_outliers([(frame.image, frame.missing) for frame in frames])
        return self._fixed[1]

    def noise(self, key: Hashable, measure: Callable[[], NoiseCurve]) -> NoiseCurve:
        """The camera's noise in the picture's own units. It is measured once for each `key`."""
        if key not in self._noises:
            self._noises[key] = measure()
        return self._noises[key]


def channel_of(picture: Picture, index: Index) -> tuple[int | slice, ...]:
    """The index that picks every slice of the stack that is of the same channel as `index`."""
    return tuple(at if axis == "C" else slice(None) for at, axis in zip(index, picture.axes, strict=False))
