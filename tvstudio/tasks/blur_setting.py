"""A blur as a setting: a named shape with its sizes, or a table of values."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from tvstudio import checks, psf
from tvstudio.engine.protocol.settings import setting
from tvstudio.errors import InputError
from tvstudio.estimate.blur import measured
from tvstudio.files import Picture, read
from tvstudio.files.atomic import StrPath
from tvstudio.files.psfs import read_psf_or_stack
from tvstudio.operators.blur import checked_psf
from tvstudio.tasks.volume_psf import OPTICAL, PsfStack, VolumePsf

SHAPES = {
    "gaussian": "Soft (Gaussian)",
    "disk": "Out of focus (disk)",
    "motion": "Straight motion",
    "box": "Square (box)",
    "widefield": "Widefield (3-D)",
    "confocal": "Confocal (3-D)",
    "custom": "Free-form",
}


@dataclass(frozen=True, kw_only=True)
class Psf(VolumePsf):
    """The value of a blur setting: a parametric shape, a microscope's optics, or measured values."""

    shape: str = setting("gaussian", "Blur", "The kind of blur to undo.", choices=SHAPES)
    size: float = setting(
        1.0, "Size", "The size in pixels: a Gaussian's σ, a disk's radius, a streak's length or a square's side.",
        limits=(0.1, 150), slider=(0.3, 60), log=True, unit="px",
        shown=lambda blur: blur.shape not in ("custom", *OPTICAL),
    )  # fmt: skip
    angle: float = setting(
        0.0, "Angle", "The direction of the motion, in degrees anticlockwise from the horizontal.",
        limits=(-360, 360), slider=(0, 180), unit="°", shown=lambda blur: blur.shape == "motion",
    )  # fmt: skip
    values: tuple[tuple[float, ...], ...] = ((1.0,),)  #: The rows of a custom PSF.
    #: An "estimated" blur was found in one picture, and is applied as it is. An "auto" one is yet to be found, in
    #: whichever picture Deblur is given.
    origin: Literal["given", "estimated", "auto"] = "given"

    def replace(self, **changes: Any) -> Self:
        """A blur of another shape or size is no longer an estimate. One that turns with its picture still is."""
        changed = super().replace(**changes)
        return changed if changes.keys() <= {"angle"} else dataclasses.replace(changed, origin="given")

    def array(self) -> np.ndarray:
        """The PSF, summing to 1."""
        if self.is_volume:
            raise InputError(
                "The PSF is 3-D, but the picture is flat or is taken slice by slice. Use a 2-D PSF, or deconvolve a "
                'stack across its depth; an array needs axes="ZYX" for that.'
            )
        if self.shape == "custom":
            values = np.array(self.values)
            return values / values.sum()
        if self.shape == "motion":
            return psf.motion(self.size, self.angle)
        if self.shape == "gaussian":
            return psf.gaussian(self.size)
        return (psf.disk if self.shape == "disk" else psf.centred_box)(self.size)

    def preview(self) -> np.ndarray:
        """The picture for a thumbnail: the PSF itself, or a 3-D one seen from the side."""
        return self.side_view() if self.is_volume else self.array()

    @classmethod
    def of(cls, values: Any) -> Self:
        """A custom PSF from an array that is 2-D or 3-D, or from a list with a 3-D one for each channel."""
        several = isinstance(values, list | tuple) and any(getattr(each, "ndim", 0) == 3 for each in values)
        if several or (dimensions := checks.real_array("PSF", values).ndim) in (3, 4):
            return cls(shape="custom", stack=PsfStack.of(values if several or dimensions == 4 else [values]))
        return cls(shape="custom", values=tuple(map(tuple, checked_psf(values).tolist())))

    @classmethod
    def load(cls, path: StrPath, of_beads: bool = False, tell: Callable[[str], object] | None = None) -> Self:
        """Read a 2-D or 3-D PSF from a file; or with `of_beads`, measure one from a file with a stack of beads."""
        contents = read(path) if of_beads else read_psf_or_stack(path, tell)
        return (
            cls(shape="custom", stack=PsfStack.of_picture(contents, of_beads))
            if isinstance(contents, Picture)
            else cls.of(contents)
        )

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a blur from text such as `gaussian:2`, `disk:4`, `box:5` or `motion:15,30`."""
        shape, _, rest = text.partition(":")
        if shape in OPTICAL:
            return cls._parse_optics(text)
        names = ("size", "angle") if shape == "motion" else ("size",)
        try:
            numbers = dict(zip(names, map(float, rest.split(",")), strict=True))
        except ValueError:
            numbers = {}
        if not numbers or shape == "custom":
            raise InputError(f"Cannot read the blur {text!r}. Write gaussian:2, disk:4, box:5 or motion:15,30.")
        return cls().replace(shape=shape, **numbers)

    def to_json(self) -> Any:
        if self.is_volume:
            return self._optics_text() if self.shape in OPTICAL else self.stack and self.stack.to_json()
        if self.shape == "custom":
            return [list(row) for row in self.values]
        return f"{self.shape}:{self.size!r}" + (f",{self.angle!r}" if self.shape == "motion" else "")

    @classmethod
    def from_json(cls, values: Any) -> Self:
        if isinstance(values, dict):
            return cls(shape="custom", stack=PsfStack.from_json(values))
        return cls.parse(values) if isinstance(values, str) else cls.of(values)

    @property
    def is_formula(self) -> bool:
        """Whether the PSF is a named shape or the values of one.

        That is told by its symmetry, which no measured PSF has exactly.
        """
        weights = self.array()
        return bool(np.abs(weights - weights[::-1, ::-1]).max() <= 1e-6 * weights.max())

    def flaw(self) -> str | None:
        """A sentence on what is probably wrong with a measured PSF and `mended` would correct, or None."""
        if self.is_volume:
            return self.stack.flaw() if self.stack and self.shape == "custom" else None
        return measured.flaw(self.array()) if self.shape == "custom" else None

    def mended(self) -> Self:
        """This PSF centred and without its background."""
        if self.stack and self.is_volume:
            return dataclasses.replace(self, stack=self.stack.mended())
        return self.of(measured.centred(measured.without_background(self.array()))) if self.flaw() else self


AUTO = Psf(shape="custom", origin="auto")  #: The blur that Deblur estimates anew in each picture.
