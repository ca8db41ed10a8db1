"""The 3-D kinds of the blur setting: a microscope's optics, or a measured stack."""

import base64
import dataclasses
import math
import zlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from tvstudio import checks, optics
from tvstudio.engine.protocol.settings import Settings, check_keys, setting
from tvstudio.engine.sources.volume import Volume, voxel_size
from tvstudio.errors import InputError
from tvstudio.estimate.blur import beads
from tvstudio.files import Picture
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Metadata
from tvstudio.operators.blur import checked_psf

#: Each model, and the order of its numbers where they are written without their names.
OPTICAL = {
    "widefield": ("na", "wavelength", "immersion", "sample", "depth"),
    "confocal": ("na", "wavelength", "pinhole", "immersion", "sample", "depth"),
}
_MOST_BYTES = 2**28
# The most planes that a PSF reaches from its focus, and the planes over which a deeper one fades out.
_DEEPEST_HALF, _FADE = 47, 16
_NEEDED = "Required"


@dataclass(frozen=True)
class PsfStack:
    """Measured PSFs: one, or one for each channel."""

    shape: tuple[int, ...]  #: Channels, depth, height and width.
    data: bytes = field(repr=False)  #: The values, as little-endian float32.
    spacing: tuple[float, ...] | None = None  #: The voxel size in µm. Without it, that of the volume is assumed.
    #: How many beads each was averaged from, if that was just done. It is not saved.
    bead_counts: tuple[int, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, psfs: Any, spacing: Any = None) -> Self:
        """Make the stack from 3-D arrays, which are padded about their centres to one shape."""
        arrays = [checked_psf(each, volume=True) for each in psfs]
        arrays = [each.reshape(-1, *each.shape[-2:]) / each.sum() for each in arrays]
        shape = np.max([each.shape for each in arrays], axis=0).tolist()
        padded = np.zeros((len(arrays), *shape), "<f4")
        for target, each in zip(padded, arrays, strict=True):
            target[
                tuple(slice(n // 2 - k // 2, n // 2 - k // 2 + k) for n, k in zip(shape, each.shape, strict=True))
            ] = each
        return cls(padded.shape, padded.tobytes(), None if spacing is None else checks.spacing(spacing, 3))

    @classmethod
    def of_picture(cls, picture: Picture, of_beads: bool = False) -> Self:
        """Make the stack from a picture that holds a PSF, or with `of_beads` a stack of beads, for each of its
        channels.
        """
        pixels, axes = np.asarray(picture.pixels), picture.axes
        if axes.endswith("S"):
            pixels = pixels.mean(axis=-1)
        channels = np.moveaxis(pixels, axes.index("C"), 0) if "C" in axes else pixels[None]
        if sum(size > 1 for size in channels.shape[1:-2]) != 1:
            raise InputError(f"A 3-D PSF or a stack of beads has one axis of depth, but this file's axes are {axes}.")
        stacks = channels.reshape(len(channels), -1, *picture.size)
        psfs, counts = zip(*map(beads.averaged, stacks), strict=True) if of_beads else (stacks, ())
        return dataclasses.replace(cls.of(psfs, voxel_size(picture.metadata)), bead_counts=counts)

    @property
    def arrays(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f4").reshape(self.shape).astype(np.float64)

    def description(self) -> str:
        """For the user, a sentence a channel: the number of beads, if known, and the widths at half height."""
        sentences = []
        for channel, psf in enumerate(self.arrays):
            z, y, x = np.multiply(beads.half_height_widths(psf), self.spacing or 1)
            unit, digits = ("µm", 2) if self.spacing else ("voxels", 1)
            text = f"{x:.{digits}f} × {y:.{digits}f} × {z:.{digits}f} {unit} wide at half height, in x, y and z."
            if self.bead_counts:
                text = f"From {(count := self.bead_counts[channel])} bead{'s' * (count != 1)}; {text}"
            sentences.append(f"Channel {channel + 1}: {text}" if self.shape[0] > 1 else text)
        return " ".join(sentences)

    def flaw(self) -> str | None:
        return next(filter(None, map(beads.flaw, self.arrays)), None)

    def mended(self) -> Self:
        return self.of([beads.mended(each) if beads.flaw(each) else each for each in self.arrays], self.spacing)

    def to_json(self) -> dict[str, Any]:
        values = base64.b64encode(zlib.compress(self.data)).decode("ascii")
        return {"shape": list(self.shape), "spacing": self.spacing and list(self.spacing), "values": values}

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> Self:
        check_keys(values, ["shape", "spacing", "values"], "key of a 3-D PSF")
        try:
            data = zlib.decompressobj().decompress(base64.b64decode(values["values"], validate=True), _MOST_BYTES)
            arrays = np.frombuffer(data, "<f4").reshape(values["shape"])
        except (KeyError, TypeError, ValueError, zlib.error):
            arrays = np.empty(0)
        if arrays.ndim != 4 or not arrays.size:
            raise InputError("The saved 3-D PSF is damaged: its values do not fill its shape. Load the PSF again.")
        return dataclasses.replace(cls.of(arrays, values.get("spacing")), data=data)


def _optical(blur: Any) -> bool:
    return blur.shape in OPTICAL


def _optic(label: str, help: str, **more: Any) -> Any:
    usual: dict[str, Any] = {"kind": float, "shown": _optical}
    return setting(None, label, help, **usual | more)


@dataclass(frozen=True, kw_only=True)
class VolumePsf(Settings):
    """The 3-D half of `Psf`. Optics that are left empty come from the file."""

    shape: str = "widefield"
    na: float | None = _optic("NA", "The objective's numerical aperture.", limits=(0.01, math.inf), empty=_NEEDED)
    wavelength: tuple[float, ...] | None = _optic(
        "Wavelength",
        "The emission wavelength in µm: one number, or one for each channel.",
        kind=tuple,
        unit="µm",
        empty=_NEEDED,
    )
    pinhole: float | None = _optic(
        "Pinhole", "The pinhole's diameter in Airy units; 1 if the file does not say.",
        limits=(0, 20), unit="AU", empty="1", shown=lambda blur: blur.shape == "confocal",
    )  # fmt: skip
    immersion: float | None = _optic(
        "Immersion", "The immersion's refractive index: air 1, water 1.33, and oil 1.515 if the file does not say.",
        limits=(1, 3), empty="1.515",
    )  # fmt: skip
    sample: float | None = _optic(
        "Sample", "The sample's refractive index, if it differs from the immersion's.",
        limits=(1, 3), empty="As the immersion",
    )  # fmt: skip
    depth: float | None = _optic(
        "Depth", "How far below the coverslip the specimen lies; 5 µm if empty.",
        limits=(0, 1000), unit="µm", empty="5", shown=lambda blur: _optical(blur) and blur.sample is not None,
    )  # fmt: skip
    stack: PsfStack | None = None  #: A custom PSF that is 3-D.

    def __post_init__(self) -> None:
        super().__post_init__()
        for wavelength in self.wavelength or ():
            optics.check_wavelength(wavelength)

    @property
    def is_volume(self) -> bool:
        return _optical(self) or (self.shape == "custom" and self.stack is not None)

    def prefilled(self, metadata: Metadata) -> Self:
        """These optics, with what the file's `metadata` state in place of each empty field."""
        stated, emissions = metadata.optics or Optics(), tuple(channel.emission for channel in metadata.channels)
        from_file = {name: getattr(stated, name) for name in ("na", "immersion", "pinhole")}
        from_file["wavelength"] = emissions if emissions and all(emissions) else None
        return self.replace(**{name: value for name, value in from_file.items() if getattr(self, name) is None})

    def for_volume(self, volume: Volume) -> tuple[np.ndarray, str | None]:
        """The PSF on the voxels of `volume`, for its channel; and a warning, if one is due."""
        if not _optical(self):
            assert self.stack
            psf, own = _of_channel(list(self.stack.arrays), volume, "PSFs"), self.stack.spacing
            if own is None or volume.spacing is None:
                return psf, None
            if np.abs(np.log10(np.divide(own, volume.spacing))).max() > 1:
                raise InputError(
                    f"The PSF's spacing ({optics.written(own)}) is too far from the stack's "
                    f"({optics.written(volume.spacing)}) to be resampled. One of them is probably wrong."
                )
            return beads.resampled(psf, own, volume.spacing), None
        microscope = self._microscope(volume)
        if volume.spacing is None:
            raise InputError(
                "The file does not state its voxel size, which the optics need. Give the spacing: z, y, x in µm."
            )
        return _spanning(microscope, volume.spacing, volume.shape[0]), microscope.sampling_note(volume.spacing)

    def side_view(self) -> np.ndarray:
        """The PSF's section through the optical axis, for a thumbnail."""
        if self.stack and not _optical(self):
            return np.asarray(self.stack.arrays[0, :, self.stack.shape[2] // 2])
        index, pinhole = self.immersion or optics.OIL, self._pinhole
        microscope = optics.Microscope(min(self.na or 1.2, index), 0.5, index, self.sample, pinhole=pinhole)
        along, across = microscope.resolution
        return microscope.psf((along / 4, across / 2, across / 2), (31, 1, 31))[:, 0]

    @classmethod
    def _parse_optics(cls, text: str) -> Self:
        """Read optics from text such as `widefield:1.4,0.52` or `confocal:na=1.4,wavelength=0.46/0.52,pinhole=0.8`."""
        shape, _, rest = text.partition(":")
        names, values = OPTICAL[shape], dict[str, Any]()
        try:
            for position, part in enumerate(rest.split(",") if rest.strip() else []):
                name, _, numbers = part.rpartition("=")
                name = checks.one_of(f"setting of a {shape} PSF", name.strip().lower() or names[position], names)
                values[name] = tuple(map(float, numbers.split("/"))) if name == "wavelength" else float(numbers)
        except InputError:
            raise
        except (ValueError, IndexError):
            raise InputError(
                f"Cannot read the blur {text!r}. Write {shape}:1.4,0.52 for the NA and the wavelength in µm, or name "
                f"any of {', '.join(names)}, as in {shape}:na=1.2,immersion=1.33."
            ) from None
        return cls(shape=shape, **values)

    def _optics_text(self) -> str:
        given = {name: value for name in OPTICAL[self.shape] if (value := getattr(self, name)) is not None}
        parts = (f"{name}={'/'.join(map(repr, np.ravel(value).tolist()))}" for name, value in given.items())
        return f"{self.shape}:{','.join(parts)}"

    @property
    def _pinhole(self) -> float | None:
        return None if self.shape == "widefield" else 1.0 if self.pinhole is None else self.pinhole

    def _microscope(self, volume: Volume) -> optics.Microscope:
        metadata = volume.picture.metadata
        known, (channel, _) = self.prefilled(metadata), volume.channel
        stated = metadata.channels[channel] if channel < len(metadata.channels) else Channel()
        emission = _of_channel(self.wavelength, volume, "wavelengths") if self.wavelength else stated.emission
        if known.na is None or emission is None:
            lacking = " and ".join(name for name, value in (("NA", known.na), ("wavelength", emission)) if not value)
            raise InputError(f"The file does not state the {lacking}. Give the {lacking} for a {self.shape} PSF.")
        depth = optics.USUAL_DEPTH if self.depth is None else self.depth
        return optics.Microscope(
            known.na, emission, known.immersion or optics.OIL, self.sample, depth, known._pinhole, stated.excitation
        )


def _of_channel(values: Any, volume: Volume, what: str) -> Any:
    channel, count = volume.channel
    if len(values) not in (1, count):
        raise InputError(f"There are {len(values)} {what} for {count} channels. Give one, or one for each.")
    return values[channel if len(values) > 1 else 0]


def _spanning(microscope: optics.Microscope, spacing: tuple[float, ...], planes: int) -> np.ndarray:
    """The microscope's PSF for a stack of so many `planes`.

    A widefield microscope's haze reaches from every plane of a stack to every other, so its PSF must too. Were it cut
    off, the flux would be gathered into the planes from which it does reach them all. Where a stack is too deep for
    that, the PSF fades out instead.
    """
    half = microscope.usual_shape(spacing)[0] // 2
    if microscope.pinhole is None:
        half = max(half, planes - 1)
    psf = microscope.psf(spacing, microscope.usual_shape(spacing, min(half, _DEEPEST_HALF)))
    if half > _DEEPEST_HALF:
        psf *= np.minimum((_DEEPEST_HALF + 1 - np.abs(np.arange(len(psf)) - _DEEPEST_HALF)) / _FADE, 1)[:, None, None]
    return np.asarray(psf / psf.sum())
