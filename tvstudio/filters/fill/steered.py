"""The edge-steered fill: a smooth fill, repeated with its smoothing turned along the edges of the last one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvstudio.filters.fill import steering
from tvstudio.filters.fill.descent import Descent
from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import kernel

TOLERANCE = 1e-4  #: A round ends once the missing samples change by less, per iteration, of a 0–1 picture.
_EARLY_TOLERANCE = 3e-4  # The tolerance of a round that only prepares the next, and need only show where the edges run.
_ROUNDS, _COARSE_ROUNDS = 3, 2  # The rounds of steering and filling, at full size and at each smaller size.
_EARLY_STEPS = 25  # The most iterations in a round that only prepares the next.
_MOST_STEPS = 3000  # The most iterations in all rounds together: a guard against a fill that never meets its tolerance.


class FillProgress(NamedTuple):
    """Where the fill of the full-size picture stands."""

    descent: Descent
    iterations: int
    residual: float


def steered_fill(
    pixels: np.ndarray,
    missing: np.ndarray,
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    watch: Callable[[FillProgress], None] = lambda step: None,
) -> np.ndarray:
    """A new (H, W, C) picture of about 0 to 1 with its `missing` samples filled, within the range of the known.

    `missing` is (H, W), or (H, W, C) if channels differ. What it covers is never read.
    """
    known, unknown = _planar(pixels, missing)
    filled = _refined(_first_guess(known, unknown), unknown, _ROUNDS, tol, max_iter, watch) if unknown.any() else known
    for plane, source, flags in zip(filled, known, np.broadcast_to(unknown, known.shape), strict=True):
        values = source[~flags]
        np.clip(plane, *((values.min(), values.max()) if values.size else (0, 1)), out=plane)
    return np.stack(list(filled), axis=2)


def rough_fill(pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The coarse-to-fine guess that `steered_fill` starts from."""
    known, unknown = _planar(pixels, missing)
    return np.moveaxis(_first_guess(known, unknown) if unknown.any() else known, 0, 2)


def _planar(pixels: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The planes with zeros where they are missing, and the flags: one plane of them if the channels agree."""
    unknown = np.ascontiguousarray(np.moveaxis(np.atleast_3d(missing), 2, 0))
    known = np.array(np.moveaxis(pixels, 2, 0), np.float32, order="C")
    np.copyto(known, 0, where=unknown)
    return known, unknown[:1] if (unknown == unknown[0]).all() else unknown


def _first_guess(known: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`known`, which is zero where `missing`, filled from a half-size picture that is itself filled first."""
    if known[0].size == 1:
        return np.where(missing, np.float32(0.5), known)
    counts = _halved((~missing).astype(np.float32))
    coarse, coarse_missing = _halved(known) / np.maximum(counts, 1), counts == 0
    if coarse_missing.any():
        coarse = _first_guess(coarse, coarse_missing)
        if _is_thick(coarse_missing):
            coarse = _refined(coarse, coarse_missing, _COARSE_ROUNDS, _EARLY_TOLERANCE, _COARSE_ROUNDS * _EARLY_STEPS)
    guess = known.copy()
    _interpolate(np.ascontiguousarray(coarse), missing, guess)
    return guess


def _is_thick(missing: np.ndarray) -> bool:
    """Whether some hole is two samples wide both ways. The finer picture fills thinner ones quickly by itself."""
    pairs = missing[:, 1:] & missing[:, :-1] if missing.shape[1] > 1 else missing
    return bool((pairs[:, :, 1:] & pairs[:, :, :-1] if missing.shape[2] > 1 else pairs).any())


def _refined(
    start: np.ndarray,
    missing: np.ndarray,
    rounds: int,
    tol: float,
    max_iter: int | None,
    watch: Callable[[FillProgress], None] = lambda step: None,
) -> np.ndarray:
    descent, filled, done = Descent(start, missing), np.asarray(missing.any(axis=0)), 0
    for left in reversed(range(rounds)):
        metric = steering.colour_metric(descent.picture) if len(missing) > 1 else None
        descent.restart(steering.along_edges(descent.picture, filled), metric)
        budget = (max_iter or _MOST_STEPS) - done
        for _ in range(min(_EARLY_STEPS, budget // (left + 1)) if left else budget):
            checkpoint()
            residual, done = descent.step(), done + 1
            watch(FillProgress(descent, done, residual))
            if residual <= (max(tol, _EARLY_TOLERANCE) if left else tol):
                break
    return descent.picture


def _halved(planes: np.ndarray) -> np.ndarray:
    """Sums over 2×2 cells; an odd last row or column makes cells of its own."""
    rows = planes[:, ::2].copy()
    rows[:, : planes.shape[1] // 2] += planes[:, 1::2]
    cells = rows[:, :, ::2].copy()
    cells[:, :, : planes.shape[2] // 2] += rows[:, :, 1::2]
    return cells


@kernel
def _interpolate(coarse: np.ndarray, missing: np.ndarray, fine: np.ndarray) -> None:
    """Write into `fine`, where it is `missing`, the linear interpolation between the cells' centres in `coarse`."""
    _, rows, columns = coarse.shape
    for channel in range(len(fine)):
        for i in range(fine.shape[1]):
            near, far = coarse[channel, i >> 1], coarse[channel, min(max((i >> 1) + 2 * (i & 1) - 1, 0), rows - 1)]
            flags, target = missing[channel % len(missing), i], fine[channel, i]
            for j in range(len(target)):
                if flags[j]:
                    a, b = j >> 1, min(max((j >> 1) + 2 * (j & 1) - 1, 0), columns - 1)
                    target[j] = (9 * near[a] + 3 * (near[b] + far[a]) + far[b]) / 16
