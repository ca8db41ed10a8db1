"""What every model of Deblur starts from on one block: the values that were blurred, and the terms on them."""

from dataclasses import dataclass

import numpy as np

from tvstudio.engine.protocol.task import Measurements
from tvstudio.estimate.blur.light import Srgb
from tvstudio.estimate.blur.resizing import unbinned
from tvstudio.estimate.blur.weight import WeightChoice
from tvstudio.model.data import Data
from tvstudio.model.priors import TV
from tvstudio.model.problem import Problem
from tvstudio.operators.blur import Blur
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.measure import BlurEvidence

SETTLED = 1.5e-4  #: The change per iteration, as a fraction of the range, at which nothing more is seen to change.
LIMIT = 600  #: The default iteration limit.
_ROUNDING = 3e-7  # The floor is raised by this fraction, so that float32 cannot round a value on it to one below.


@dataclass(frozen=True, kw_only=True)
class BlurMeasurements(Measurements):
    """What Deblur's blocks need to know of a slice, under one PSF."""

    evidence: BlurEvidence
    choice: WeightChoice  #: The statistics for the weight: of all channels, or of the luma if there is `chroma`.
    chroma: WeightChoice | None
    weight: float  #: The automatic weight of the data term that suits the kind of noise.
    srgb: Srgb | None  #: The sRGB curve, if the blur is undone in linear RGB.
    reach: int  #: The PSF's longer side.
    reduction: int = 1  #: All else was measured on the picture reduced by this factor, on which the work is done too.
    #: Whether the result is dithered, since the counts are so few that plain rounding would change their sum.
    dithers: bool = False
    found: Psf | None = None  #: The blur that was estimated, if the setting asks for that.


@dataclass(frozen=True)
class BlurDomain:
    """The conversion between pixels and the values on which the blur acted: linear RGB, or the pixels less a floor.

    Values that cannot be negative start from zero.
    """

    srgb: Srgb | None
    floor: float
    counts: bool

    def of(self, pixels: np.ndarray) -> np.ndarray:
        """Convert `pixels` in task units to the values on which the blur acted."""
        values = (
            self.srgb.to_linear_rgb(pixels) if self.srgb else pixels - np.float32(self.floor) if self.floor else pixels
        )
        return np.maximum(values, 0) if self.counts else values

    def to_pixels(self, values: np.ndarray) -> np.ndarray:
        """Convert such values back to pixels in task units."""
        if self.srgb:
            return self.srgb.to_stored(values)
        values = np.maximum(values, 0) if self.counts else values
        return values + np.float32(self.floor + _ROUNDING * abs(self.floor)) if self.floor else values


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """The parts from which every model of Deblur builds its problem on one block."""

    measured: BlurMeasurements
    rough: np.ndarray | None  #: A rough picture that does not depend on the samples under `mask`, to start from.
    mask: np.ndarray | None
    blur: Blur
    data: Data
    prior: TV
    strength: float
    nonnegative: bool
    shape: tuple[int, int]  #: The height and width of the block at full size.

    @property
    def evidence(self) -> BlurEvidence:
        return self.measured.evidence

    @property
    def domain(self) -> BlurDomain:
        counts = self.evidence.kind == "poisson"
        return BlurDomain(self.measured.srgb, (self.evidence.floor or 0) if self.nonnegative or counts else 0, counts)

    @property
    def start(self) -> np.ndarray | None:
        return None if self.rough is None else self.domain.of(self.rough)

    @property
    def observed(self) -> str | None:
        """A description of the problem's data; None if they are the step's input."""
        return "the picture in linear light" if self.measured.srgb else None

    def to_pixels(self, values: np.ndarray) -> np.ndarray:
        """Convert a solution from the blur's domain to the block's pixels at full size."""
        pixels, reduction = self.domain.to_pixels(values), self.measured.reduction
        return pixels if reduction == 1 else unbinned(pixels, reduction, self.shape)

    def problem(self, observed: np.ndarray) -> Problem:
        """The TV deblurring problem for the data `observed`."""
        return Problem(observed, self.data, self.prior, self.blur, self.mask, nonnegative=self.nonnegative)
