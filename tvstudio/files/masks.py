"""Masks as pictures. True, or white, marks the pixels to fill or ignore."""

import numpy as np
import scipy

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import StrPath
from tvstudio.files.picture import Picture
from tvstudio.files.reading import read
from tvstudio.files.writing import write

_FAINTEST_MARK = 0.25  # Of full strength. A separate spot that stays below this is noise, as around a JPEG's edges.
_NOISE_MARGIN = 1.5  # A soft edge ends at this many times the strongest such noise.
_INVISIBLE = 0.01  # And at this share of full strength in any case.
_LEAST_BACKGROUND = 0.25  # Of the darker half. With less of one plain value, it is a picture and not marks on a ground.


def read_mask(path: StrPath, shape: tuple[int, ...]) -> np.ndarray:
    """The mask for a picture whose height and width are `shape[:2]`, as booleans.

    What is brighter than the ground is masked, to the very end of its soft edge, so 0/1 labels and coloured marks
    on black work too. If the file has both clear and opaque pixels, alpha decides instead, and the smaller part is
    the mask: strokes on an empty layer, or holes erased from a picture.
    """
    return mask_of(_read_fitting(path, shape))


def mask_of(picture: Picture) -> np.ndarray:
    """The mask that a single picture shows, by the rules of `read_mask`."""
    height, width = picture.size
    if picture.alpha is not None:
        alpha = np.nan_to_num(picture.alpha.reshape(height, width).astype(np.float32))
        if not (opaque := _upper_half(alpha)).all():
            return _marks(alpha if opaque.mean() < 0.5 else alpha.max() - alpha)
    return _marks(np.nan_to_num(picture.pixels.reshape(height, width, -1).max(axis=2).astype(np.float32)))


def read_shares(path: StrPath, shape: tuple[int, ...]) -> np.ndarray:
    """An amount map: black is 0 and white is 1, in the brightest channel. What is transparent counts as black."""
    return shares_of(_read_fitting(path, shape))


def shares_of(picture: Picture) -> np.ndarray:
    """The amount map that a single picture shows, by the rules of `read_shares`."""
    shares = np.ones(picture.size, np.float32)
    for plane in (picture.pixels, picture.alpha):
        if plane is not None:
            white = np.iinfo(plane.dtype).max if plane.dtype.kind == "u" else 1
            shares *= plane.reshape(*picture.size, -1).max(axis=2).astype(np.float32) / np.float32(white)
    return shares


def _read_fitting(path: StrPath, shape: tuple[int, ...]) -> Picture:
    picture = read(path)
    if picture.slices > 1:
        raise InputError(f"The mask {path} is a stack of {picture.slices} pictures. Save a single one.")
    height, width = picture.size
    if (height, width) != tuple(shape[:2]):
        raise InputError(
            f"The mask {path} is {width} × {height} pixels, but the picture is {shape[1]} × {shape[0]}. "
            "Use a mask of the picture's size."
        )
    return picture


def _marks(values: np.ndarray) -> np.ndarray:
    """All that rises above the ground and its noise, and somewhere reaches `_FAINTEST_MARK`."""
    strong = _upper_half(values)
    rest = values[~strong]
    if not strong.any() or not rest.size or rest.min() == rest.max():
        return strong
    ground = np.quantile(rest, _LEAST_BACKGROUND, method="lower")
    if np.mean(rest == ground) < _LEAST_BACKGROUND:
        return strong
    strength = (values - ground) / (values.max() - ground)
    seeds = strength > _FAINTEST_MARK
    noise = strength[~_joined_to(seeds, strength > 0)].max()
    return strong | _joined_to(seeds, strength > max(_NOISE_MARGIN * noise, _INVISIBLE))


def _joined_to(seeds: np.ndarray, flags: np.ndarray) -> np.ndarray:
    labels, count = scipy.ndimage.label(flags)
    seeded = np.bincount(labels[seeds & flags], minlength=count + 1) > 0
    return seeded[labels]


def _upper_half(values: np.ndarray) -> np.ndarray:
    return values > max(values.max() / 2, 0)


def write_mask(path: StrPath, mask: np.ndarray) -> None:
    """Save a mask as an 8-bit picture, white where it is set."""
    picture = Picture(mask)
    if picture.axes != "YX":
        raise InputError(f"Cannot write {path}: a mask has rows and columns, not shape {np.shape(mask)}.")
    write(path, depth.rescale(picture.pixels != 0, np.dtype(np.uint8)), quality=100)
