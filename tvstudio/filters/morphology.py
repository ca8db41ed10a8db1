"""Morphology by shifted slices, fast enough to follow a brush: SciPy's filters take many times as long."""

import numpy as np


def dilated(flags: np.ndarray, radius: int, square: bool = False) -> np.ndarray:
    """The mask `flags` dilated by `radius` pixels, with an octagon or with a `square`."""
    for step in range(min(radius, sum(flags.shape))):
        if not flags.any() or flags.all():
            break
        tall = flags.copy()
        tall[1:] |= flags[:-1]
        tall[:-1] |= flags[1:]
        sideways, flags = tall.copy() if square or step % 2 else flags, tall
        flags[:, 1:] |= sideways[:, :-1]
        flags[:, :-1] |= sideways[:, 1:]
    return flags


def wider_than(flags: np.ndarray, width: int) -> np.ndarray:
    """The parts of a mask that are more than about `width` across, with their corners. Its border mirrors."""
    radius = width // 2
    return dilated(~dilated(~flags, radius), radius + radius // 2) & flags


def top_hats(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The white and the black top-hat of `plane` under a 9×9 square: how far thin marks stand above their surroundings,
    and below.
    """
    opened = over_squares(np.maximum, over_squares(np.minimum, plane))
    return plane - opened, over_squares(np.minimum, over_squares(np.maximum, plane)) - plane


def over_squares(extreme: np.ufunc, plane: np.ndarray) -> np.ndarray:
    """The minimum or the maximum of each 9×9 square, computed as two passes of three samples along each axis."""
    plane = np.pad(plane, 4, "edge")
    for step in (1, 3):
        plane = extreme(extreme(plane[: -2 * step], plane[step:-step]), plane[2 * step :])
        plane = extreme(extreme(plane[:, : -2 * step], plane[:, step:-step]), plane[:, 2 * step :])
    return plane
