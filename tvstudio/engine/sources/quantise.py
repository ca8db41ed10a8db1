"""Converting floats to unsigned pixels in one pass, since every live frame goes through that."""

from typing import Any

import numpy as np

from tvstudio.jit.compiled import lean_kernel


def quantised(values: np.ndarray, gain: float, lift: float, dtype: np.dtype) -> np.ndarray:
    """`gain · values + lift`, rounded and clipped, as a C-ordered (H, W, C) array."""
    out, planes = np.empty(values.shape, dtype), np.moveaxis(values, 2, 0)
    numbers = np.array([gain, lift, 0, np.iinfo(dtype).max], np.float32)
    if planes.flags.c_contiguous and len(planes) == 3:  # As a solver holds a colour picture.
        _interleave(*planes.astype(np.float32, copy=False).reshape(3, -1), out.reshape(-1), numbers)
    else:
        _convert(np.ascontiguousarray(values, np.float32).reshape(-1), out.reshape(-1), numbers)
    return out


@lean_kernel
def _level(value: Any, numbers: Any) -> Any:
    gain, lift, black, white = numbers
    # The half is added last, so that rounding a float result later gives this very level.
    return np.int32(min(max(gain * value + lift, black), white) + np.float32(0.5))


@lean_kernel
def _convert(values: Any, out: Any, n: Any) -> None:
    numbers = n[0], n[1], n[2], n[3]
    for k in range(len(values)):
        out[k] = _level(values[k], numbers)


@lean_kernel
def _interleave(red: Any, green: Any, blue: Any, out: Any, n: Any) -> None:
    numbers = n[0], n[1], n[2], n[3]
    for k in range(len(red)):
        out[3 * k] = _level(red[k], numbers)
        out[3 * k + 1] = _level(green[k], numbers)
        out[3 * k + 2] = _level(blue[k], numbers)
