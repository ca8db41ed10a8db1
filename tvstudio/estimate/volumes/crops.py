"""Small parts of a volume on which to run trials."""

import numpy as np
import scipy

from tvstudio.model.priors import lengths
from tvstudio.operators.gradient import Gradient


def typical_crops(voxels: np.ndarray, size: tuple[int, int, int], count: int) -> list[np.ndarray]:
    """Of `count` crops, the first has the most detail, and the others each stand for an equal share of the rest.

    A missing voxel takes the value of the nearest known one.
    """
    depth, height, width = np.minimum(size, voxels.shape).tolist()
    slab = voxels[(len(voxels) - depth) // 2 :][:depth]
    means = scipy.ndimage.uniform_filter(slab[depth // 4 : depth - depth // 4].mean(axis=0), 3, mode="nearest")
    detail = np.nan_to_num(lengths(Gradient().forward(means[None].astype(np.float64))) ** 2)
    tops, lefts = (
        np.unique([*range(0, n - k, k // 2 or 1), n - k]) for n, k in zip(means.shape, (height, width), strict=True)
    )
    found = sorted(((detail[y : y + height, x : x + width].sum(), y, x) for y in tops for x in lefts), reverse=True)
    picks = sorted({len(found) * k // count for k in range(count)})
    crops = [slab[:, y : y + height, x : x + width] for _, y, x in (found[k] for k in picks)]
    return [_filled(crop) for crop in crops]


def _filled(crop: np.ndarray) -> np.ndarray:
    if (missing := np.isnan(crop)).all() or not missing.any():
        return np.nan_to_num(crop)
    return np.asarray(
        crop[tuple(scipy.ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    )
