"""Simulated stripes, for the benchmark and for fitting. All are upright, for pictures whose white is 255."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage, signal

Shape, Random = tuple[int, ...], np.random.Generator


def every_column(shape: Shape, rng: Random, sigma: float = 8.0) -> np.ndarray:
    return np.broadcast_to(rng.normal(0, sigma, shape[1]), shape)


def one_in_ten(shape: Shape, rng: Random, sigma: float = 25.0) -> np.ndarray:
    return np.broadcast_to(rng.normal(0, sigma, shape[1]) * (rng.random(shape[1]) < 0.1), shape)


def curtains(shape: Shape, rng: Random, sigma: float = 10.0, size: tuple[float, float] = (60, 0.8)) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return sigma * field / field.std()


def patchy_curtains(shape: Shape, rng: Random) -> np.ndarray:
    """Strong in some parts of the picture and faint in others, as an ion beam leaves them."""
    envelope = ndimage.gaussian_filter(rng.normal(size=shape), (80, 20))
    return curtains(shape, rng, 5, (40, 1)) * np.exp((envelope - envelope.mean()) / envelope.std())


def wavy_curtains(shape: Shape, rng: Random) -> np.ndarray:
    """Strong, patchy, and not quite parallel."""
    drift = ndimage.gaussian_filter(rng.normal(size=shape), (60, 30))
    rows, columns = np.indices(shape)
    return 2.5 * ndimage.map_coordinates(
        patchy_curtains(shape, rng), [rows, columns + drift / drift.std()], mode="mirror"
    )


def streaks(shape: Shape, rng: Random) -> np.ndarray:
    """Each begins abruptly behind an obstacle, and fades."""
    starts = rng.normal(0, 25, (shape[0] + 200, shape[1])) * (rng.random((shape[0] + 200, shape[1])) < 0.004)
    return ndimage.gaussian_filter1d(signal.lfilter([1], [1, -0.99], starts, axis=0)[200:], 0.7)


KINDS = {"Every column, σ 8": every_column, "One column in ten, σ 25": one_in_ten, "Curtains, σ 10": curtains}


def striped(clean: np.ndarray, kind: Callable[..., Any], seed: int, noise: float = 1.0, **more: Any) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return (clean + kind(clean.shape, rng, **more) + rng.normal(0, noise, clean.shape)).astype(np.float32)


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    """The mean is not scored, since nothing tells the stripes' mean from the scene's."""
    return float(10 * np.log10(255**2 / np.var(result - clean, dtype=np.float64)))
