"""Small parts of a volume on which to run trials."""

import numpy as np
import scipy

from tvstudio.model.priors import lengths
from tvstudio.operators.gradient import Gradient

_MORE_MISSING = 0.02  # The fraction of a crop that may be missing, beyond that of the most complete one.
_LEAST_KNOWN = 0.5


def typical_crops(voxels: np.ndarray, size: tuple[int, int, int], count: int) -> list[np.ndarray]:
    """Up to `count` crops of `size`.

    The first has the most detail, and the others are spread evenly over the ranking by detail.

    They are taken where least is missing. A missing voxel takes the value of the nearest known one.
    """
    voxels = _known_part(voxels)
    depth, height, width = np.minimum(size, voxels.shape).tolist()
    slab = voxels[(len(voxels) - depth) // 2 :][:depth]
    middle, gaps = slab[depth // 4 : depth - depth // 4], np.isnan(slab).mean(axis=0)
    known = np.count_nonzero(~np.isnan(middle), axis=0)
    means = _filled(np.where(known, np.nansum(middle, axis=0) / np.maximum(known, 1), np.nan))
    detail = lengths(Gradient().forward(scipy.ndimage.uniform_filter(means, 3, mode="nearest")[None])) ** 2
    tops, lefts = (
        np.unique([*range(0, n - k, k // 2 or 1), n - k]) for n, k in zip(means.shape, (height, width), strict=True)
    )
    missing = {(y, x): gaps[y : y + height, x : x + width].mean() for y in tops for x in lefts}
    corners = [corner for corner, fraction in missing.items() if fraction <= min(missing.values()) + _MORE_MISSING]
    ranked = sorted(((detail[y : y + height, x : x + width].sum(), y, x) for y, x in corners), reverse=True)
    picks = sorted({len(ranked) * k // count for k in range(count)})
    crops = [slab[:, y : y + height, x : x + width] for _, y, x in (ranked[k] for k in picks)]
    return [_filled(crop) for crop in crops]


def _known_part(voxels: np.ndarray) -> np.ndarray:
    """`voxels` without the planes, rows and columns that have far fewer known voxels than the best."""
    for axis in range(3) if np.isnan(voxels).any() else ():
        known = np.count_nonzero(~np.isnan(voxels), axis=tuple({0, 1, 2} - {axis}))
        kept = known >= _LEAST_KNOWN * known.max()
        if axis:  # Within a plane, only the ends go, or distant parts would become neighbours.
            kept[kept.argmax() : len(kept) - kept[::-1].argmax()] = True
        voxels = np.compress(kept, voxels, axis)
    return voxels


def _filled(crop: np.ndarray) -> np.ndarray:
    if (missing := np.isnan(crop)).all() or not missing.any():
        return np.nan_to_num(crop)
    return np.asarray(
        crop[tuple(scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    )
