"""Resampling pictures and PSFs to another scale."""

import math

import numpy as np


def shrunk(grey: np.ndarray, scale: float) -> np.ndarray:
    """An (H, W) float32 picture at `scale` times its size."""
    from PIL import Image

    size = tuple(max(4, round(n * scale)) for n in grey.shape)
    return np.array(Image.fromarray(grey).resize((size[1], size[0]), Image.Resampling.LANCZOS))


def binned(pixels: np.ndarray, side: int) -> np.ndarray:
    """The means over squares of `side` pixels of an (H, W, C) picture.

    The squares at its far edges may be cut short.
    """
    for axis in (0, 1) if side > 1 else ():
        starts = np.arange(0, pixels.shape[axis], side)
        counts = np.diff(starts, append=pixels.shape[axis]).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        pixels = np.add.reduceat(pixels, starts, axis, np.result_type(pixels, np.float32)) / counts
    return pixels


def unbinned(pixels: np.ndarray, side: int, shape: tuple[int, int]) -> np.ndarray:
    """Enlarge the result of `binned` to a picture of `shape`, by cubic interpolation."""
    from PIL import Image

    planes = [Image.fromarray(np.ascontiguousarray(plane, np.float32)) for plane in np.moveaxis(pixels, 2, 0)]
    box = 0, 0, shape[1] / side, shape[0] / side
    return np.stack([np.array(plane.resize(shape[::-1], Image.Resampling.BICUBIC, box)) for plane in planes], axis=2)


def rescaled(psf: np.ndarray, scale: float) -> np.ndarray:
    """The same blur on a picture of `scale` times the size, by linear interpolation or averaging."""
    matrices = []
    for size in psf.shape:
        half = math.ceil(size // 2 * scale)
        distances = np.subtract.outer(np.arange(-half, half + 1), (np.arange(size) - size // 2) * scale)
        matrices.append(np.maximum(1 - np.abs(distances) / max(scale, 1), 0))
    weights = matrices[0] @ psf @ matrices[1].T
    return weights / weights.sum()
