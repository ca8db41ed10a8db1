"""Sending every sample of a picture through a curve."""

from typing import Any

import numpy as np

from tvstudio.jit.compiled import lean_kernel

_POINTS = 4096


def interpolated(values: np.ndarray, knots: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """`np.interp` in float32, several times as fast, through a fine table that rounds the curve's corners."""
    first, width = knots[0], np.ptp(knots) or 1
    table = np.interp(first + width * np.arange(_POINTS + 2) / _POINTS, knots, heights).astype(np.float32)
    out = np.array(values, np.float32, order="C")
    _look_up(out.reshape(-1), np.float32(first), np.float32(_POINTS / width), table)
    return out


@lean_kernel
def _look_up(values: Any, first: Any, scale: Any, table: Any) -> None:
    for k in range(len(values)):
        place = min(max((values[k] - first) * scale, np.float32(0)), np.float32(_POINTS))
        at = min(np.uint32(place), np.uint32(_POINTS))
        values[k] = table[at] + (place - np.float32(at)) * (table[at + np.uint32(1)] - table[at])
