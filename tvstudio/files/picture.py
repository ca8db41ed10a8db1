"""A picture in memory, with everything that an export has to keep."""

import base64
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files.geometry import Geometry
from tvstudio.files.lazy import LazyArray
from tvstudio.files.microscopy import Channel, Optics, is_positive

METRES = {
    **{"km": 1e3, "m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12},
    **{"ft": 0.3048, "inch": 0.0254, "thou": 2.54e-5},
}
_USUAL_DPI = (72, 96, 150, 300, 600)
_BYTES = ("icc", "exif", "xmp", "iptc")
_LISTS = {
    "left_out": (str, "names"),
    "labels": (str, "texts"),
    "fits_cards": (str, "texts"),
    "channels": (Channel, "channels"),
}


def convert_resolution(value: float, old: str, new: str) -> float:
    """Pixels per `new` unit from pixels per `old` unit, without the last digits' rounding noise."""
    return float(f"{value * METRES[new] / METRES[old]:.13g}")


@dataclass(frozen=True)
class Metadata:
    """What a file says about its pixels.

    `resolution` is pixels per `unit` along x and y; with an empty unit it is only their ratio. `spacing` is
    the distance between slices in `unit`, and `interval` the time between frames in seconds. `gamma` is the
    encoding exponent of a PNG that is not sRGB. `exif` starts at its TIFF header, `xmp` is one packet, and `iptc`
    is IIM records. `png_chunks` are the kinds and bodies of a PNG's colour, text and other chunks that may be
    copied. `left_out` names what else the file held, which no export carries.

    `channels` follow the C axis, or without one the samples of a pixel; they are empty if the file names none.
    `labels` are ImageJ's, one a slice, and `info` is its Info text. `fits_cards` are a FITS header's other cards.
    `provenance` is JSON text with the version and the recipe that made the pixels.
    `jpeg_tables` are the quantisation steps of the JPEG that the pixels were read from, 64 a table, by rows; they
    guide Denoise, and are not exported. `geometry` says where the pixels lie.
    """

    icc: bytes | None = field(default=None, repr=False)
    exif: bytes | None = field(default=None, repr=False)
    resolution: tuple[float, float] | None = None
    unit: str = ""
    spacing: float | None = None
    interval: float | None = None
    gamma: float | None = None
    xmp: bytes | None = field(default=None, repr=False)
    iptc: bytes | None = field(default=None, repr=False)
    comment: str | None = None
    png_chunks: tuple[tuple[str, bytes], ...] = field(default=(), repr=False)
    left_out: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()
    optics: Optics | None = None
    labels: tuple[str, ...] = field(default=(), repr=False)
    info: str | None = field(default=None, repr=False)
    fits_cards: tuple[str, ...] = field(default=(), repr=False)
    provenance: str | None = field(default=None, repr=False, compare=False)
    jpeg_tables: tuple[tuple[int, ...], ...] = field(default=(), repr=False, compare=False)
    geometry: Geometry = field(default_factory=Geometry, repr=False)

    def __post_init__(self) -> None:
        for name in _BYTES:
            self._require(name, isinstance(getattr(self, name), bytes), "bytes")
        for name in ("spacing", "interval", "gamma"):
            self._require(name, is_positive(getattr(self, name)), "a positive number")
        pair = self.resolution
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2 and all(map(is_positive, pair))
        self._require("resolution", is_pair, "two positive numbers")
        if not isinstance(self.unit, str):
            raise InputError("The metadata's unit must be text.")
        if pair is not None:
            object.__setattr__(self, "resolution", tuple(pair))
        for name in ("comment", "info", "provenance"):
            self._require(name, isinstance(getattr(self, name), str), "text")
        self._require("optics", isinstance(self.optics, Optics), "an Optics")
        if not isinstance(self.geometry, Geometry):
            raise InputError("The metadata's geometry must be a Geometry.")
        for name, (kind, words) in _LISTS.items():
            values = getattr(self, name)
            if not (isinstance(values, tuple | list) and all(isinstance(value, kind) for value in values)):
                raise InputError(f"The metadata's {name} must be a list of {words}.")
            object.__setattr__(self, name, tuple(values))
        if not is_list_of(self.png_chunks, _is_chunk):
            raise InputError("The metadata's png_chunks must be pairs of an ancillary chunk's kind and its bytes.")
        if not is_list_of(self.jpeg_tables, lambda table: is_list_of(table, is_positive) and len(table) == 64):
            raise InputError("The metadata's jpeg_tables must be lists of 64 positive numbers.")
        object.__setattr__(self, "jpeg_tables", tuple(map(tuple, self.jpeg_tables)))
        object.__setattr__(self, "png_chunks", tuple(map(tuple, self.png_chunks)))

    def _require(self, name: str, valid: bool, kind: str) -> None:
        if getattr(self, name) is not None and not valid:
            raise InputError(f"The metadata's {name} must be {kind}.")

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """A pixel's width and height in `unit`."""
        return None if self.resolution is None else (1 / self.resolution[0], 1 / self.resolution[1])

    @property
    def is_microscopic(self) -> bool:
        """Whether it states a microscope's optics, or a unit that only a microscope has."""
        return self.optics is not None or self.unit in ("um", "nm", "Å", "pm")

    @property
    def is_for_printing(self) -> bool:
        """Whether the resolution is of the kind that programs and cameras put in any file, such as 72 dpi."""
        if self.spacing or self.unit not in ("inch", "cm") or not (dpi := self.resolution_in("inch")):
            return False
        is_usual = any(math.isclose(dpi[0], usual, rel_tol=0.015) for usual in _USUAL_DPI)
        return is_usual or (self.unit == "inch" and dpi[0] <= max(_USUAL_DPI))

    def resolution_in(self, unit: str) -> tuple[float, float] | None:
        """Pixels per `unit`, or None when the physical size is not known."""
        if self.resolution is None or self.unit not in METRES:
            return None
        x, y = (convert_resolution(value, self.unit, unit) for value in self.resolution)
        return x, y

    def to_json(self) -> dict[str, Any]:
        """The fields that are set, as plain JSON values; bytes become Base64."""
        values = {name: value for name, value in vars(self).items() if value}
        for name in values.keys() & _BYTES:
            values[name] = base64.b64encode(values[name]).decode("ascii")
        for name in values.keys() & {"resolution", *_LISTS}:
            values[name] = list(values[name])
        if self.channels:
            values["channels"] = [channel.to_json() for channel in self.channels]
        if self.optics:
            values["optics"] = self.optics.to_json()
        if self.geometry:
            values["geometry"] = self.geometry.to_json()
        if self.jpeg_tables:
            values["jpeg_tables"] = [list(table) for table in self.jpeg_tables]
        if self.png_chunks:
            values["png_chunks"] = [[kind, base64.b64encode(body).decode("ascii")] for kind, body in self.png_chunks]
        return values

    @classmethod
    def from_json(cls, values: object) -> "Metadata":
        """The inverse of `to_json`. Refuses unknown keys and values of the wrong kind."""
        if not isinstance(values, dict):
            raise InputError("The metadata must be a JSON object.")
        if unknown := values.keys() - {item.name for item in fields(cls)}:
            raise InputError(f"The metadata has an unknown key: {min(map(repr, unknown))}.")
        known = {name: value for name, value in values.items() if value is not None}
        for name in known.keys() & _BYTES:
            known[name] = _from_base64(name, known[name])
        if is_list_of(known.get("png_chunks"), lambda pair: isinstance(pair, list) and len(pair) == 2):
            known["png_chunks"] = [(kind, _from_base64("png_chunks", body)) for kind, body in known["png_chunks"]]
        if isinstance(known.get("channels"), list):
            known["channels"] = [Channel.from_json(channel) for channel in known["channels"]]
        if "optics" in known:
            known["optics"] = Optics.from_json(known["optics"])
        if "geometry" in known:
            known["geometry"] = Geometry.from_json(known["geometry"])
        return cls(**known)


def is_list_of(values: object, is_item: Callable[[Any], object]) -> bool:
    return isinstance(values, tuple | list) and all(map(is_item, values))


def _is_chunk(pair: object) -> bool:
    match pair:
        case (str(kind), bytes()):
            return re.fullmatch("[a-z][A-Za-z]{3}", kind) is not None
    return False


def _from_base64(name: str, text: Any) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except (ValueError, TypeError):
        raise InputError(f"The metadata's {name} must be Base64 text.") from None


@dataclass(frozen=True, eq=False)
class Picture:
    """A picture or a stack, with everything that an export has to keep.

    `read` returns one, and `write` and `Recipe.apply` take one. It is immutable: `dataclasses.replace` makes a copy
    with other pixels.

    Parameters
    ----------
    pixels : ndarray
        Real numbers of any type, without alpha. They are brought into native byte order, and not otherwise copied.
    axes : str, optional
        One letter for each axis of `pixels`, ending in ``YX``, or in ``YXS`` for colour. Letters before those are
        stack axes, as tifffile spells them: ``T`` for time, ``Z`` for depth, ``C`` for channels. The default is
        ``YX`` for two dimensions and ``YXS`` for three.
    alpha : ndarray, optional
        Opacity, in the shape of `pixels` without ``S``. It runs from 0 to the largest value of its type, or to 1 for
        floats. The pixels are not premultiplied by it.
    metadata : Metadata, optional
        The colour profile, EXIF, calibration, channels, optics and geometry. The default states nothing.
    notes : tuple of str, optional
        Sentences for the user on what was assumed or left out when the file was read.
    sources : tuple of pathlib.Path, optional
        Every file that the picture was read from, such as a folder's frames or an OME-TIFF's companions. `write`
        refuses to replace one of several.

    Notes
    -----
    The commands and the window leave a very large stack on disk. Its `pixels` then read a part when they are indexed,
    and `lazy` is true. `read` never returns such a picture.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> picture = tv.Picture(np.zeros((5, 2, 20, 30), np.uint16), axes="ZCYX")
    >>> picture.stack_shape, picture.size, picture.slices
    ((5, 2), (20, 30), 10)
    """

    pixels: np.ndarray
    axes: str = ""
    alpha: np.ndarray | None = None
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        pixels = self.pixels if self.lazy else _numbers(self.pixels, "picture")
        object.__setattr__(self, "pixels", pixels)
        object.__setattr__(self, "axes", _checked_axes(self.axes, pixels.shape))
        object.__setattr__(self, "notes", tuple(self.notes))
        object.__setattr__(self, "sources", tuple(self.sources))
        if self.alpha is not None:
            alpha = _numbers(self.alpha, "alpha channel")
            wanted = self.stack_shape + self.size
            if alpha.shape != wanted:
                raise InputError(f"The alpha channel has shape {alpha.shape}, but must have {wanted}.")
            object.__setattr__(self, "alpha", alpha)

    @property
    def lazy(self) -> bool:
        """Whether the pixels stay on disk until they are indexed."""
        return isinstance(self.pixels, LazyArray)

    @property
    def geometry(self) -> Geometry:
        """Where the pixels lie. It is part of the metadata, so that it stays with what it brings up to date."""
        return self.metadata.geometry

    @property
    def stack_axes(self) -> str:
        return self.axes[: self.axes.index("Y")]

    @property
    def stack_shape(self) -> tuple[int, ...]:
        """The lengths of the stack axes; empty for a single picture."""
        return self.pixels.shape[: self.axes.index("Y")]

    @property
    def slices(self) -> int:
        """How many single pictures there are."""
        return math.prod(self.stack_shape)

    @property
    def size(self) -> tuple[int, int]:
        """Height and width."""
        y = self.axes.index("Y")
        return self.pixels.shape[y], self.pixels.shape[y + 1]

    @property
    def channels(self) -> int:
        """The length of the S axis; 1 for grey."""
        return self.pixels.shape[-1] if self.axes.endswith("S") else 1


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"The {what} must be a rectangular array of numbers.") from None
    if array.dtype.kind not in "buif":
        raise InputError(f"The {what} must hold real numbers, not {array.dtype}.")
    if array.size == 0:
        raise InputError(f"The {what} is empty: its shape is {array.shape}.")
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _checked_axes(axes: str, shape: tuple[int, ...]) -> str:
    if axes == "":
        if len(shape) not in (2, 3):
            raise InputError(
                f"A picture has shape (height, width) or (height, width, channels), not {shape}. "
                "For a stack, name its axes: Picture(pixels, axes='ZYXS')."
            )
        return "YXS"[: len(shape)]
    if (
        not isinstance(axes, str)
        or len(axes) != len(shape)
        or not (axes.isascii() and axes.isalpha() and axes.endswith(("YX", "YXS")))
        or set(axes[: axes.rindex("Y")]) & set("YXS")
    ):
        raise InputError(f"The axes {axes!r} do not fit shape {shape}: give one letter an axis, ending in YX or YXS.")
    return axes


def split_alpha(samples: np.ndarray, stack_axes: str = "") -> Picture:
    """A picture from grey, grey and alpha, RGB or RGBA samples, interleaved as most formats store them."""
    if samples.ndim == len(stack_axes) + 2:
        return Picture(samples, stack_axes + "YX")
    alpha = None
    if samples.shape[-1] in (2, 4):
        samples, alpha = samples[..., :-1], np.ascontiguousarray(samples[..., -1])
    if samples.shape[-1] == 1:
        return Picture(np.ascontiguousarray(samples[..., 0]), stack_axes + "YX", alpha)
    return Picture(np.ascontiguousarray(samples), stack_axes + "YXS", alpha)


def join_alpha(picture: Picture) -> np.ndarray:
    """The inverse of `split_alpha`, for an alpha channel of the pixels' own type."""
    if picture.alpha is None:
        return picture.pixels
    colour = picture.pixels.reshape(*picture.alpha.shape, picture.channels)
    return np.concatenate([colour, picture.alpha[..., None]], axis=-1)
