"""What the papers' experiments share: their degradations, and ways to read a result."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import load
from tvstudio.lab import metrics


def halved(name: str) -> np.ndarray:
    """A 512² picture at 256², by the means of 2×2 blocks."""
    return load(name).reshape(256, 2, 256, 2).mean(axis=(1, 3)).round()


def impulses(clean: np.ndarray, share: float, white: float, random_valued: bool = False) -> np.ndarray:
    """With salt and pepper, or with uniform values, on that share of the pixels."""
    rng = np.random.default_rng(0)
    hit = rng.random(clean.shape) < share
    return np.where(hit, white * (rng.random(clean.shape) if random_valued else rng.integers(0, 2, clean.shape)), clean)


def missing(shape: tuple[int, ...], share: float) -> np.ndarray:
    return np.random.default_rng(1).random(shape) < share


def blurred(clean: np.ndarray, blur: tv.Blur) -> np.ndarray:
    """By SciPy, so that the data do not come from the operator under test."""
    return ndimage.convolve(clean, blur.psf, mode="wrap" if blur.border == "periodic" else "reflect")


def variation(picture: np.ndarray) -> float:
    """Isotropic TV of a grey picture."""
    down, along = (np.diff(picture, axis=axis, append=picture.take([-1], axis)) for axis in (0, 1))
    return float(np.hypot(down, along).sum(dtype=np.float64))


def psnr(image: np.ndarray, clean: np.ndarray) -> float:
    return metrics.psnr(image, clean, 255)


def reached(result: tv.Result, tolerances: Iterable[float]) -> list[int | None]:
    """The first iteration at which the gap was within each tolerance."""
    return [next((each.iterations for each in result.history if each.gap <= tol), None) for tol in tolerances]


def listed(values: Iterable[Any]) -> str:
    """One cell of a table."""
    return ", ".join(
        "–" if each is None else f"{each:.2f}" if isinstance(each, float) else str(each) for each in values
    )
