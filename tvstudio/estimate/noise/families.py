"""Grouping a picture's channels into those that form a colour picture, and those that are independent."""

import numpy as np

from tvstudio.estimate.noise.cells import TINY
from tvstudio.operators.block_dct import SIDE

_RELATED = 0.35  # The correlation between the channels' edges: near 0.9 in photographs, and near 0 between stains.


def channel_groups(pixels: np.ndarray, surely_colour: bool = False, by_grain: bool = True) -> list[slice]:
    """The groups of channels that are denoised together.

    Three form a colour picture unless they clearly show different things, as stains do. Coloured blotches of noise
    on a plain wall may look so too, but demosaicing gives all three channels the same finest grain. That
    evidence is used if `by_grain`.
    """
    count = pixels.shape[2]
    colour = count in (3, 4) and (surely_colour or not _unrelated(pixels[..., :3], by_grain))
    return [slice(0, 3)] * colour + [slice(channel, channel + 1) for channel in range(3 * colour, count)]


def _unrelated(pixels: np.ndarray, by_grain: bool) -> bool:
    height, width = (size // SIDE for size in pixels.shape[:2])
    if min(height, width) < 4:
        return False
    means = pixels[: height * SIDE, : width * SIDE].reshape(height, SIDE, width, SIDE, 3).mean(axis=1).mean(axis=2)
    likeness, size = _edges(means)
    only_noise = size < 2 * np.diff(pixels[::SIDE], axis=1).std() / SIDE
    return likeness < _RELATED and not only_noise and not (by_grain and _edges(pixels)[0] >= _RELATED)


def _edges(pixels: np.ndarray) -> tuple[float, float]:
    """The channels' mean correlation in the differences between neighbours, and the largest channel's RMS of those."""
    changes = np.concatenate([np.diff(pixels, axis=axis).reshape(-1, 3) for axis in (0, 1)]).astype(np.float64)
    products = changes.T @ changes / len(changes)
    sizes = np.sqrt(products.diagonal() + TINY)
    return float((products / np.outer(sizes, sizes))[np.triu_indices(3, 1)].mean()), float(sizes.max())
