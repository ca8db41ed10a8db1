"""Masks as pictures. True, or white, marks the pixels to fill or ignore."""

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import StrPath
from tvstudio.files.picture import Picture
from tvstudio.files.reading import read
from tvstudio.files.writing import write


def read_mask(path: StrPath, shape: tuple[int, ...]) -> np.ndarray:
    """The mask for a picture whose height and width are `shape[:2]`, as booleans.

    A pixel is masked when it is more than half as bright as the brightest, so 0/1 labels, coloured marks on
    black and soft edges all work. If the file has both clear and opaque pixels, alpha decides instead, and
    the smaller part is the mask: strokes on an empty layer, or holes erased from a picture.
    """
    picture = read(path)
    if picture.slices > 1:
        raise InputError(f"The mask {path} is a stack of {picture.slices} pictures. Save a single one.")
    height, width = picture.size
    if (height, width) != tuple(shape[:2]):
        raise InputError(
            f"The mask {path} is {width} × {height} pixels, but the picture is {shape[1]} × {shape[0]}. "
            "Use a mask of the picture's size."
        )
    if picture.alpha is not None:
        opaque = _upper_half(picture.alpha.reshape(height, width))
        if not opaque.all():
            return opaque if opaque.mean() < 0.5 else ~opaque
    return _upper_half(picture.pixels.reshape(height, width, -1).max(axis=2))


def _upper_half(values: np.ndarray) -> np.ndarray:
    values = np.nan_to_num(values)
    return values > max(values.max() / 2, 0)


def write_mask(path: StrPath, mask: np.ndarray) -> None:
    """Save a mask as an 8-bit picture, white where it is set."""
    picture = Picture(mask)
    if picture.axes != "YX":
        raise InputError(f"Cannot write {path}: a mask has rows and columns, not shape {np.shape(mask)}.")
    write(path, depth.rescale(picture.pixels != 0, np.dtype(np.uint8)), quality=100)
