"""A task that can work across the depth or the time of a stack."""

from dataclasses import dataclass
from typing import Any

from tvstudio import checks
from tvstudio.engine.geometry.blocks import Block, cover
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.task import Measurements, Surveyed
from tvstudio.engine.sources.camera import MEASURED, Camera
from tvstudio.engine.sources.units import Units
from tvstudio.engine.sources.volume import Volume
from tvstudio.errors import InputError
from tvstudio.files import Picture

_ACROSS = {"auto": "Automatic", "depth": "Across depth (Z)", "time": "Across time", "slices": "Slice by slice"}
_NOT_DEPTH = "CTRPMA"  # Channels and time; and tifffile's regions, phases or positions, mosaic tiles and angles.


@dataclass(frozen=True, kw_only=True, eq=False)
class VolumeMeasurements(Measurements):
    """All that a block needs to know of its volume. It can be pickled."""

    units: Units
    margin: tuple[int, ...]  #: The context that a block needs to show no seam, along z, y and x.
    #: Whether the planes have so little in common that they are better restored one by one.
    slices_suffice: bool = False


@dataclass(frozen=True, kw_only=True)
class Volumetric(Surveyed):
    """A task that also works on volumes. Its `measure` may get a `Volume`, and its `stages` then get a `VolumePart`."""

    across: str = setting(
        "auto", "Stack", "Restore a stack as a whole, across its depth or its time, or each slice by itself.",
        choices=_ACROSS, stack_only=True,
    )  # fmt: skip
    spacing: tuple[float, ...] | None = setting(
        None, "Spacing", "The size of a voxel in µm, as three numbers: z, y, x. Left empty, it is the file's.",
        kind=tuple, unit="µm", empty="z, y, x", stack_only=True,
    )  # fmt: skip

    prior: str = setting(
        "auto", "Volume's prior", "The prior for a volume: TV keeps sharp edges, and the Hessian suits smooth ones.",
        choices={"auto": "Automatic", "tv": "Total variation", "hessian": "Hessian"}, advanced=True, stack_only=True,
    )  # fmt: skip

    offset: float | None = setting(
        None, "Camera's offset",
        "The camera's offset: the value of a pixel that got no light. Automatic estimates it from the noise.",
        kind=float, limits=(-1e30, 1e30), advanced=True, shown=lambda task: task.takes_counts,
    )  # fmt: skip
    gain: float | None = setting(
        None, "Camera's gain",
        "The camera's gain: what one photon adds to a pixel's value. Automatic estimates it from the noise.",
        kind=float, limits=(1e-30, 1e30), log=True, advanced=True, shown=lambda task: task.takes_counts,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spacing is not None:
            checks.spacing(self.spacing, 3)

    @property
    def takes_counts(self) -> bool:
        """Whether the other settings leave a use for the camera's offset and gain."""
        return True

    @property
    def camera(self) -> Camera:
        return Camera(self.offset, self.gain) if self.takes_counts else MEASURED

    @property
    def needs_volume(self) -> bool:
        """Whether the settings make no sense on a slice, as with a 3-D PSF."""
        return False

    @property
    def prefers_volume(self) -> bool:
        """Whether the automatic choice is to try a volume."""
        return self.needs_volume

    def volume_refusal(self) -> str | None:
        """The reason why these settings cannot be used on a volume; None if they can."""
        return None

    def volume_axis(self, picture: Picture) -> int | None:
        """The stack axis to work across; None for slice by slice."""
        automatic = self.across == "auto" and not self.needs_volume
        if self.across == "slices" or picture.slices == 1:
            return None
        if automatic and (not self.prefers_volume or self.volume_refusal() or picture.pixels.dtype == bool):
            return None
        if reason := self.volume_refusal():
            raise InputError(reason)
        sizes = dict(zip(picture.axes, picture.stack_shape, strict=False))
        unnamed = [axis for axis in reversed(sizes) if axis not in f"Z{_NOT_DEPTH}"]
        wanted = "ZT" if automatic else "T" if self.across == "time" else "Z"
        if letter := next((axis for axis in (*wanted, *unnamed) if sizes.get(axis, 0) > 1 + automatic), None):
            return picture.axes.index(letter)
        if automatic:
            return None
        lacking = "time" if self.across == "time" else "depth"
        cause = "The PSF is 3-D, but" if self.needs_volume else "Choose slice by slice, since"
        raise InputError(f"{cause} this stack has no axis of {lacking}: its axes are {picture.axes}.")

    def prepared(self, source: Any) -> Any:
        if isinstance(source, Volume):
            return source.surveyed(self.flaws) if self.heeds_survey and not self.is_off else source
        return super().prepared(source)

    def blocks(self, source: Any, measurements: Any) -> list[Block]:
        if isinstance(source, Volume):
            return cover(source.shape, measurements.margin, measurements.padding)
        return super().blocks(source, measurements)
