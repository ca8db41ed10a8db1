"""The eight orientations that EXIF, TIFF and XMP share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvstudio.files.geometry import Geometry
from tvstudio.files.picture import Picture


class Turn(NamedTuple):
    """What makes stored pixels upright: first rows become columns, then the flips follow."""

    transpose: bool
    flip_y: bool
    flip_x: bool

    @classmethod
    def of(cls, orientation: object) -> "Turn":
        """No turn for anything but the values 2 to 8."""
        return cls(orientation in (5, 6, 7, 8), orientation in (3, 4, 7, 8), orientation in (2, 3, 6, 7))


def upright(picture: Picture, turn: Turn) -> Picture:
    """`picture` with its pixels, alpha and resolution turned."""
    if not any(turn):
        return picture
    y = picture.axes.index("Y")
    flips = (y,) * turn.flip_y + (y + 1,) * turn.flip_x

    def turned(array: np.ndarray) -> np.ndarray:
        return np.flip(array.swapaxes(y, y + 1) if turn.transpose else array, flips).copy()

    metadata = picture.metadata
    if turn.transpose and metadata.resolution:
        metadata = replace(metadata, resolution=metadata.resolution[::-1])
    if metadata.geometry.origin:  # It is that of the first stored pixel.
        left_out = (*metadata.left_out, "the position of the first pixel")
        metadata = replace(metadata, geometry=Geometry(), left_out=left_out)
    alpha = None if picture.alpha is None else turned(picture.alpha)
    return replace(picture, pixels=turned(picture.pixels), alpha=alpha, metadata=metadata)
