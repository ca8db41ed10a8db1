"""A print's border or a slide's mount: a nearly even surround, which may be noisy and askew, about a rectangle.

An even background about any other shape, such as the sky round the moon, is part of the scene.
"""

import numpy as np
import scipy

_SIDE = 400  # The picture is searched at about this size.
_TOLERANCE = 0.05  # Of the picture's range: how far a surround's colour may stray, through shading and stains.
_LEAST_EDGE = 0.6  # The fraction of the frame's edge that a surround holds. An empty sky holds less.
_LEAST_AREA = 0.3  # Of the frame, for the picture inside. A 35 mm slide fills 0.35 of its mount.
_LEAST_SQUARENESS = 0.93  # The picture's convex hull over the rectangle about it. A disk has 0.79.
_LEAST_FILL = 0.7  # The picture over its hull. It is below 1 where a pale sky runs into a white border.
_SOFT_EDGE = 3  # Reduced pixels. So much more is left out, since a border's edge is soft.
_MOST_SURROUNDS = 3  # Such as the scanner's lid, a card, and the print's own border.


def inside_border(image: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Which of every `step`-th pixel of an (H, W, C) picture lie inside its border, and `step`. None without one."""
    step = 1 + max(image.shape[:2]) // _SIDE
    small = scipy.ndimage.median_filter(np.nan_to_num(image[::step, ::step].astype(np.float32)), (3, 3, 1))
    tolerance = _TOLERANCE * np.ptp(np.percentile(small, [0.5, 99.5]))
    inside = np.ones(small.shape[:2], bool)
    for _ in range(_MOST_SURROUNDS):
        if (inner := _within_surround(small, inside, tolerance)) is None:
            break
        inside = inner
    return None if inside.all() else (inside, step)


def _within_surround(small: np.ndarray, inside: np.ndarray, tolerance: float) -> np.ndarray | None:
    edge = inside & ~scipy.ndimage.binary_erosion(inside)
    alike = inside & (np.abs(small - np.median(small[edge], axis=0)).max(axis=2) <= tolerance)
    if alike[edge].mean() < _LEAST_EDGE:
        return None
    rest = inside & ~scipy.ndimage.binary_propagation(alike & edge, mask=alike)
    labels, count = scipy.ndimage.label(scipy.ndimage.binary_opening(rest))
    sizes = np.bincount(labels.ravel())[1:]
    if not count or sizes.max() < _LEAST_AREA * inside.size:
        return None
    picture = labels == 1 + sizes.argmax()
    hull = scipy.spatial.ConvexHull(np.argwhere(picture & ~scipy.ndimage.binary_erosion(picture)))
    corners, normals = hull.points[hull.vertices], hull.equations[:, :2]
    rectangle = (np.ptp(corners @ normals.T, axis=0) * np.ptp(corners @ (normals[:, ::-1] * [1, -1]).T, axis=0)).min()
    if hull.volume < _LEAST_SQUARENESS * rectangle or sizes.max() < _LEAST_FILL * hull.volume:
        return None
    rows, columns = np.indices(inside.shape)
    inner = inside.copy()
    for down, across, offset in hull.equations:
        inner &= down * rows + across * columns + offset <= -_SOFT_EDGE
    return inner if inner.any() else None
