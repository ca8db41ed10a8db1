"""Dealing with a volume's missing voxels: a guess at them to start from, and a part to measure that avoids them."""

import numpy as np
import scipy

from tvstudio.interrupts import checkpoint
from tvstudio.model.priors import lengths
from tvstudio.operators.gradient import Gradient


def filled(voxels: np.ndarray) -> np.ndarray:
    """`voxels` with each NaN replaced by the mean of the smallest block, of 2, 4, 8… voxels a side, that has known
    ones.
    """
    checkpoint()
    if not (missing := np.isnan(voxels)).any() or missing.all():
        return np.nan_to_num(voxels) if missing.any() else voxels
    whole = np.where(missing, 0, voxels)
    sums, counts = whole, (~missing).view(np.uint8)
    for axis in range(3):
        sums, counts = _pair_sums(sums, axis), _pair_sums(counts, axis)
    coarse = filled(np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0))
    for z, (plane, unknown) in enumerate(zip(whole, missing, strict=True)):
        checkpoint()
        np.copyto(
            plane, coarse[z // 2].repeat(2, 0).repeat(2, 1)[: unknown.shape[0], : unknown.shape[1]], where=unknown
        )
    return whole


def continued(voxels: np.ndarray, flags: np.ndarray | None) -> np.ndarray:
    """`voxels` with data in place of the flagged NaNs, whose own result is not wanted and which a solver is slow to
    fill.

    The known voxels are mirrored along z, as at a border. Where a column has none, it is `filled`.
    """
    if flags is None:
        return voxels
    depth, known = len(voxels), ~np.isnan(voxels)
    planes = np.arange(depth, dtype=np.int32)[:, None, None]
    below = np.maximum.accumulate(np.where(known, planes, -2 * depth))
    above = np.minimum.accumulate(np.where(known, planes, 3 * depth)[::-1])[::-1]
    nearest = np.where(planes - below <= above - planes, below, above).clip(0, depth - 1)
    checkpoint()
    image = (2 * nearest - planes + np.sign(planes - nearest)).clip(0, depth - 1)
    mirrored, repeated = (np.take_along_axis(voxels, each, 0) for each in (image, nearest))
    return np.where(flags, filled(np.where(np.isnan(mirrored), repeated, mirrored)), voxels)


def busiest(voxels: np.ndarray, size: tuple[int, int, int]) -> np.ndarray:
    """The crop with the most detail among its known voxels. It keeps its NaNs."""
    depth, height, width = np.minimum(size, voxels.shape).tolist()
    slab = voxels[(len(voxels) - depth) // 2 :][:depth]
    means = filled(slab)[depth // 4 : depth - depth // 4].mean(axis=0)
    means = scipy.ndimage.uniform_filter(means, 3, mode="nearest")
    detail = lengths(Gradient().forward(means[None].astype(np.float64))) ** 2 * np.isfinite(slab).mean(axis=0)
    tops, lefts = (
        np.unique([*range(0, n - k, k // 2 or 1), n - k]) for n, k in zip(means.shape, (height, width), strict=True)
    )
    _, y, x = max((detail[y : y + height, x : x + width].sum(), y, x) for y in tops for x in lefts)
    return slab[:, y : y + height, x : x + width]


def _pair_sums(values: np.ndarray, axis: int) -> np.ndarray:
    checkpoint()
    lines = values.swapaxes(0, axis)
    sums = lines[::2].copy(order="K")
    sums[: len(lines) // 2] += lines[1::2]
    return sums.swapaxes(0, axis)
