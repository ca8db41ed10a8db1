"""The one way in for pictures."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import BinaryIO

from tvstudio.errors import InputError
from tvstudio.files.atomic import ZARR_FILES, StrPath, as_path, is_zarr, state_of
from tvstudio.files.damage import damaged_file, explained
from tvstudio.files.formats.identify import format_of
from tvstudio.files.formats.table import FRAMES, OME_ZARR, Format
from tvstudio.files.lazy import LazyArray, Origin
from tvstudio.files.limits import Wanted, pixel_limit
from tvstudio.files.picture import Picture
from tvstudio.interrupts import checkpoint

Scene = int | str | None  #: A scene's number from 1, or its name. None is the first, with a note if there are others.
#: The commands and the window leave a stack of more pixels than this on disk: its floats alone would take a gigabyte.
LARGE_STACK = 250e6


def read(path: StrPath, *, max_pixels: float | None = None, scene: Scene = None) -> Picture:
    """Read a picture or a stack, upright and at full depth.

    Parameters
    ----------
    path : str or os.PathLike
        A file, an OME-Zarr folder, or a folder of numbered frames. The contents decide the format, not the name.
        Any file of a multi-file OME-TIFF opens the whole set.
    max_pixels : float, optional
        A file with more pixels than this, over all its slices, is refused from its header. The default is the
        environment variable ``TVSTUDIO_MAX_MEGAPIXELS``, or else 500 megapixels.
    scene : int or str, optional
        Which scene or stage position to read, by its number from 1 or by its name; see `scenes`. The default is the
        first, with a note if there are others.

    Returns
    -------
    Picture
        The pixels with their axes, alpha and metadata. Its `notes` say what was assumed or left out.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large or of a format that is not read. The message names the cause.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> tv.write("stack.tif", tv.Picture(np.zeros((3, 20, 30), np.uint16), "ZYX"))
    []
    >>> picture = tv.read("stack.tif")
    >>> picture.axes, picture.pixels.shape
    ('ZYX', (3, 20, 30))
    """
    return read_as(path, scene, Wanted(pixel_limit(max_pixels)))


def read_lazily(path: StrPath, scene: Scene = None, above: float | None = None, first_edition: bool = False) -> Picture:
    """As `read`, but a TIFF, OME-Zarr or folder of frames over `above` pixels, or the limit, stays on disk."""
    limit = pixel_limit(None)
    return read_as(path, scene, Wanted(limit, 0, min(LARGE_STACK if above is None else above, limit), first_edition))


def scenes(path: StrPath) -> list[str]:
    """List the scenes of a file: the pictures that it holds side by side, such as stage positions or wells.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a folder, as for `read`. No pixels are decoded.

    Returns
    -------
    list of str
        The scenes' names, in order. Most files have one scene, whose name is empty. `read` takes a name, or a number
        that counts from 1.

    Examples
    --------
    >>> import numpy as np, tifffile, tvstudio as tv
    >>> with tifffile.TiffWriter("wells.ome.tif") as tiff:
    ...     for value, name in enumerate(["A1", "B2"]):
    ...         _ = tiff.write(np.full((8, 8), value, np.uint8), metadata={"Name": name})
    >>> tv.scenes("wells.ome.tif")
    ['A1', 'B2']
    >>> int(tv.read("wells.ome.tif", scene="B2").pixels.max())
    1
    """
    with _identified(path) as (source, format):
        return _scenes(source, format)


def files_of(path: StrPath) -> tuple[Path, ...]:
    """What `read` would give as the picture's `sources`, without decoding it. Just `path` if it is no picture."""
    try:
        with _identified(path) as (source, format):
            return _files(source, format, 0)
    except InputError:
        return (Path(path),)


def whole_pictures(paths: Iterable[Path]) -> dict[Path, tuple[Path, ...]]:
    """One of `paths` for each picture, with all its files. The first file of a set stands for the others."""
    pictures, covered = {}, set[Path]()
    for path in paths:
        if Path(os.path.realpath(path)) not in covered:
            checkpoint()
            pictures[path] = files_of(path)
            covered.update(pictures[path] if len(pictures[path]) > 1 else ())
    # A file that names no others may still belong to a set that comes later.
    return {path: files for path, files in pictures.items() if len(files) > 1 or files[0] not in covered}


def picture_path(path: StrPath) -> Path:
    """`path`, or the Zarr folder that it is the description of, since a file dialog cannot choose a folder."""
    source = as_path(path)
    return source.absolute().parent if source.name in ZARR_FILES else source


def read_as(path: StrPath, scene: Scene, wanted: Wanted) -> Picture:
    """`scene` takes the place of the one in `wanted`."""
    with _identified(path) as (source, format):
        names = _scenes(source, format)
        index = _index_of(scene, names)
        files = _files(source, format, index)
        if hasattr(format.codec, "load"):
            picture = format.codec.load(source.absolute(), wanted._replace(scene=index))
        else:
            with source.open("rb") as file:
                picture = format.codec.decode(file, format, wanted.limit)
        if isinstance(picture.pixels, LazyArray):
            size, changed = map(sum, zip(*map(state_of, files), strict=True))
            picture.pixels.origin = Origin(source.absolute(), index + 1, size, changed, wanted.first_edition)
    note = f"The file has {len(names)} scenes, and the first was read. Choose with --scene: {{}}."
    notes = (note.format(_numbered(names)),) if scene is None and len(names) > 1 else ()
    return replace(picture, notes=(*notes, *picture.notes), sources=files)


def _files(source: Path, format: Format, scene: int) -> tuple[Path, ...]:
    named = format.codec.files(source, scene) if hasattr(format.codec, "files") else [source]
    return tuple(dict.fromkeys(Path(os.path.realpath(each)) for each in dict.fromkeys(named)))


def _scenes(source: Path, format: Format) -> list[str]:
    names = format.codec.scenes(source) if hasattr(format.codec, "scenes") else [""]
    if not names:
        raise InputError(f"this {format.name} file holds no picture.")
    return names


def _index_of(scene: Scene, names: list[str]) -> int:
    if scene is None:
        return 0
    if isinstance(scene, str) and scene in names:
        return names.index(scene)
    is_number = scene.isdecimal() if isinstance(scene, str) else isinstance(scene, Integral)
    if is_number and 1 <= int(scene) <= len(names):
        return int(scene) - 1
    raise InputError(f"it has no scene {scene!r}. Give a name, or a number from 1: {_numbered(names)}.")


def _numbered(names: list[str]) -> str:
    from tvstudio.files.metadata.found import listed  # not at start-up, since it loads Pillow

    return listed(f"{number} ({name})" if name else number for number, name in enumerate(names, 1))


@contextmanager
def _identified(path: StrPath) -> Iterator[tuple[Path, Format]]:
    source = picture_path(path)
    with reading(path):
        if source.is_dir():
            format = OME_ZARR if is_zarr(source) or source.suffix.lower() == ".zarr" else FRAMES
        else:
            with _open(source) as file:
                format = format_of(file, source)
        with explained(damaged_file(format.name)):
            yield source, format


@contextmanager
def opened(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file to read. Errors raised in the block get the file's name put before them."""
    source = as_path(path)
    with reading(path), _open(source) as file:
        yield file


def _open(source: Path) -> BinaryIO:
    if source.stat().st_size == 0 and source.is_file():
        raise InputError("the file is empty.")
    if not source.is_file():
        raise InputError(f"it is a {'folder' if source.is_dir() else 'device or pipe'}, not a file.")
    return source.open("rb")


@contextmanager
def reading(path: StrPath) -> Iterator[None]:
    """Errors raised in the block get the file's name put before them."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except FileNotFoundError as error:
        raise InputError(f"Cannot read {path}: the file does not exist. Check the name.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except MemoryError as error:
        raise InputError(f"Cannot read {path}: there is not enough memory for it.") from error
