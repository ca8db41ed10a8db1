"""Quick smoothing by the filter (1, 2, 1)/4 with holes between its taps, and the scales that repeating it gives."""

from collections.abc import Iterator, Sequence

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import lean_kernel


def smoothed(plane: np.ndarray, *spacings: int) -> np.ndarray:
    """An (H, W) plane, filtered along both axes once for each of the `spacings` of the taps. The border is mirrored."""
    *_, last = scales(plane, spacings)
    return last


def scales(plane: np.ndarray, spacings: Sequence[int]) -> Iterator[np.ndarray]:
    """The plane after each of the `spacings` in turn. Each adds half its square to the variance of the blur."""
    plane = np.ascontiguousarray(plane, np.float32)
    for spacing in spacings:
        rows, columns = (np.pad(np.arange(size), spacing, "symmetric") for size in plane.shape)
        checkpoint()
        out = np.empty_like(plane)
        _filter(plane, rows, columns, spacing, np.empty(len(columns), np.float32), out)
        yield (plane := out)


def response(spacings: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
    """The factor on a wave along one axis, of these radians a pixel."""
    return np.prod([np.cos(spacing * frequencies / 2) ** 2 for spacing in spacings], axis=0)


@lean_kernel
def _filter(
    plane: np.ndarray, rows: np.ndarray, columns: np.ndarray, spacing: int, line: np.ndarray, out: np.ndarray
) -> None:
    width = plane.shape[1]
    left, middle, right = line[:width], line[spacing : spacing + width], line[2 * spacing :]
    for i in range(len(plane)):
        above, here, below, target = plane[rows[i]], plane[i], plane[rows[i + 2 * spacing]], out[i]
        for j in range(width):
            middle[j] = (above[j] + below[j]) + (here[j] + here[j])
        for j in range(spacing):
            line[j], line[spacing + width + j] = middle[columns[j]], middle[columns[spacing + width + j]]
        for j in range(width):
            target[j] = ((left[j] + right[j]) + (middle[j] + middle[j])) * np.float32(1 / 16)
