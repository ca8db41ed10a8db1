"""The one way out for pictures."""

from dataclasses import replace
from numbers import Real

import numpy as np
from numpy.typing import DTypeLike

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import StrPath, as_path, atomic_path, writable_target
from tvstudio.files.damage import cause, failing_codec
from tvstudio.files.formats.table import BY_SUFFIX, OME_TIFF, OME_ZARR, WRITE_SUFFIXES, Format, suffix_of
from tvstudio.files.picture import Picture, split_alpha
from tvstudio.files.sources import check_not_needed
from tvstudio.interrupts import checkpoint

DEFAULT_QUALITY = 95


def check_writable(path: StrPath, dtype: DTypeLike | None = None) -> None:
    """Raise now if `write` would refuse this name, folder or `dtype`, before any work is spent on the picture."""
    _dtype_for(path, dtype)
    writable_target(path, _format_for(path) is OME_ZARR)


def check_fits(path: StrPath, picture: Picture, dtype: DTypeLike | None = None, final_size: bool = True) -> Format:
    """Raise now if `write` would refuse `picture`. Without `final_size`, a step may still change its size."""
    format = _format_for(path)
    check_not_needed(path, picture)
    try:
        if not format.in_parts and picture.pixels.size > getattr(picture.pixels, "limit", picture.pixels.size):
            raise InputError("a stack this large is written in parts. Use .ome.zarr, .ome.tif or .tif.")
        if format.bits is not None:
            _check_shape(picture, format, final_size)
        if format in (OME_TIFF, OME_ZARR):
            format.codec.check(picture.axes, np.dtype(dtype or picture.pixels.dtype), format)
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from error
    return format


def write(
    path: StrPath, picture: Picture | np.ndarray, *, quality: int = DEFAULT_QUALITY, dtype: DTypeLike | None = None
) -> list[str]:
    """Write a picture or a stack, with as much of its metadata as the format holds.

    Parameters
    ----------
    path : str or os.PathLike
        The file to write. Its extension sets the format, such as ``.png``, ``.tif``, ``.ome.tif``, ``.ome.zarr`` or
        ``.fits``.
    picture : Picture or ndarray
        A plain array has the shape (height, width) or (height, width, channels), and the last of 2 or 4 channels is
        alpha. A stack needs a `Picture`, which names its axes.
    quality : int, optional
        From 1 to 100, for JPEG and WebP. WebP is lossless at 100.
    dtype : {"uint8", "uint16", "float32"}, optional
        The type of the samples in the file. float32 keeps the values, and between 8 and 16 bits white stays white.
        The default is the picture's own type, or the nearest that the format holds.

    Returns
    -------
    list of str
        A sentence for each thing that was changed or left out because the format cannot hold it.

    Raises
    ------
    InputError
        If the format cannot hold the picture at all, if the file cannot be written, or if it is one of several files
        that the picture was read from.

    Notes
    -----
    The file is written under a hidden name and renamed when it is complete, so a failure leaves an existing file as it
    was. A picture that was read from a single file may be written back to that file, which replaces the original.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> ramp = np.linspace(0, 1, 600, dtype=np.float32).reshape(20, 30)
    >>> tv.write("ramp.tif", ramp)
    []
    >>> notes = tv.write("ramp.png", ramp)
    >>> len(notes), tv.read("ramp.png").pixels.dtype.name
    (1, 'uint16')
    """
    format, asked = _format_for(path), _dtype_for(path, dtype)
    if isinstance(picture, Picture):
        check_fits(path, picture, asked)
    try:
        if not isinstance(quality, Real) or not 1 <= quality <= 100:
            raise InputError(f"the quality must be from 1 to 100, not {quality!r}.")
        notes: list[str] = []
        whole = picture if isinstance(picture, Picture) else _from_array(picture, format, asked, notes)
        if quality not in (DEFAULT_QUALITY, 100) and not format.has_quality:
            notes.append(f"{format.name} has no quality setting, so it was not used.")
        if asked is not None:
            whole = _in_type(whole, asked, notes)
        if not format.in_parts:
            whole = replace(whole, pixels=np.asarray(whole.pixels))
        fitted = _fit(whole, format, as_path(path).suffix.lower(), notes)
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from error
    encode = format.codec.encode
    with atomic_path(path, format is OME_ZARR) as draft:
        try:
            notes += encode(draft, fitted, format, int(quality))
        except OSError:
            raise
        except InputError as error:
            raise InputError(f"Cannot write {path}: {error}") from error
        except Exception as error:
            if not failing_codec(error):
                raise
            raise InputError(f"Cannot write {path} as {format.name}: {cause(error)}. Try another format.") from error
        checkpoint()  # The last moment at which Cancel leaves everything as it was.
    return notes


def _in_type(picture: Picture, dtype: np.dtype, notes: list[str]) -> Picture:
    """The display ranges go with the values: scaled between 8 and 16 bits, and dropped where the scale is new."""
    old, channels = picture.pixels.dtype, picture.metadata.channels
    if dtype.kind != "f" and dtype != old:
        factor = depth.white(dtype) / depth.white(old) if old in (np.uint8, np.uint16) else None
        ranges = [
            factor and each.display_range and tuple(end * factor for end in each.display_range) for each in channels
        ]
        channels = tuple(replace(each, display_range=ends) for each, ends in zip(channels, ranges, strict=True))  # type: ignore[arg-type]
    metadata = replace(picture.metadata, channels=channels)
    return replace(picture, pixels=depth.to_asked(picture.pixels, dtype, notes), metadata=metadata)


def _format_for(path: StrPath) -> Format:
    suffix = suffix_of(as_path(path))
    if suffix.lower() not in WRITE_SUFFIXES:
        cause = f"{suffix} is not a known picture format" if suffix else "the name has no extension"
        cause = f"{suffix} files are only read" if suffix.lower() in BY_SUFFIX else cause
        raise InputError(f"Cannot write {path}: {cause}. Use one of {', '.join(WRITE_SUFFIXES)}.")
    return BY_SUFFIX[suffix.lower()]


def _dtype_for(path: StrPath, dtype: DTypeLike | None) -> np.dtype | None:
    format = _format_for(path)
    if dtype is None:
        return None
    try:
        asked = depth.checked_dtype(dtype)
    except InputError as error:
        raise InputError(f"Cannot write {path}: {error}") from error
    if format.bits is not None and 8 * asked.itemsize > format.bits:
        others = ".tif" if asked.kind == "f" else ".png or .tif"
        raise InputError(f"Cannot write {path}: {format.name} cannot hold {asked} samples. Use {others}.")
    return asked


def _from_array(array: np.ndarray, format: Format, asked: np.dtype | None, notes: list[str]) -> Picture:
    picture = Picture(array)
    if picture.channels not in (2, 4) or format.name in ("NumPy", "FITS", "OME-Zarr"):
        return picture
    if format.bits is not None:  # before the split, since this alpha is on the scale of the colours
        samples = picture.pixels if asked is None else depth.to_asked(picture.pixels, asked, notes)
        return split_alpha(depth.to_unsigned(samples, format.bits, format.name, notes))
    last = picture.pixels[..., -1]
    is_alpha = last.dtype in (np.uint8, np.uint16) or (last.dtype.kind == "f" and 0 <= last.min() <= last.max() <= 1)
    return split_alpha(picture.pixels) if is_alpha else picture


def _fit(picture: Picture, format: Format, suffix: str, notes: list[str]) -> Picture:
    """The nearest picture that `format` can hold. What was given up is added to `notes`."""
    if format.bits is not None:
        picture = _fit_shape(picture, format)
        picture = replace(picture, pixels=depth.to_unsigned(picture.pixels, format.bits, format.name, notes))
    if picture.alpha is not None:
        picture = _fit_alpha(picture, picture.alpha, format, notes)
    if format.name == "PNM":
        picture = format.codec.fit_suffix(picture, suffix, notes)
    from tvstudio.files.metadata.export import fit_metadata  # not at start-up, since it loads Pillow

    return replace(picture, metadata=fit_metadata(picture, format, notes))


def _check_shape(picture: Picture, format: Format, final_size: bool = True) -> None:
    if picture.slices > 1 and "stack" not in format.holds:
        raise InputError(f"{format.name} holds one picture, not a stack of {picture.slices}. Use .tif.")
    if picture.channels not in (1, 3):
        raise InputError(f"{format.name} holds grey or RGB, not {picture.channels} channels. Use .tif.")
    if final_size and max(picture.size) > format.longest_side:
        raise InputError(f"{format.name} holds at most {format.longest_side} pixels a side. Use .tif.")


def _fit_shape(picture: Picture, format: Format) -> Picture:
    _check_shape(picture, format)
    stack_axes = picture.axes[: picture.axes.index("Y")] if picture.slices > 1 else ""
    shape = picture.stack_shape + picture.size if stack_axes else picture.size
    colour = picture.channels == 3
    return replace(
        picture,
        pixels=picture.pixels.reshape((*shape, 3) if colour else shape),
        axes=stack_axes + ("YXS" if colour else "YX"),
        alpha=None if picture.alpha is None else picture.alpha.reshape(shape),
    )


def _fit_alpha(picture: Picture, alpha: np.ndarray, format: Format, notes: list[str]) -> Picture:
    if "alpha" in format.holds:
        return replace(picture, alpha=depth.rescale(alpha, picture.pixels.dtype))
    if alpha.min() >= depth.white(alpha.dtype):
        return replace(picture, alpha=None)
    if format.bits is None:
        notes.append(f"{format.name} cannot hold transparency, so the alpha channel was left out.")
        return replace(picture, alpha=None)
    notes.append(f"{format.name} is written without transparency, so the picture was put on white.")
    cover = depth.rescale(alpha, np.dtype(np.float32))
    if picture.channels > 1:
        cover = cover[..., None]
    flat = picture.pixels * cover + depth.white(picture.pixels.dtype) * (1 - cover)
    return replace(picture, pixels=np.rint(flat).astype(picture.pixels.dtype), alpha=None)
