"""Converting between a picture's own values and the floats from 0 to 1 that tasks work on."""

from typing import NamedTuple, Self

import numpy as np

from tvstudio.engine.sources.quantise import quantised


class Units(NamedTuple):
    """The conversion to task units, `(value − low) / span`, in which the known values run from 0 to 1."""

    low: float
    span: float

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """The units in which the finite `values` run from 0 to 1."""
        if values.dtype.kind == "f" and not np.isfinite(values.sum(dtype=np.float64)):
            values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        return cls(low, high - low or 1.0)

    def inward(self, values: np.ndarray) -> np.ndarray:
        """Convert `values` from the picture's own units to float32 in task units."""
        with np.errstate(over="ignore", invalid="ignore"):  # Masked values may be anything.
            scaled = np.subtract(values, self.low, dtype=self._precision(values.dtype))
            scaled /= self.span
            return scaled.astype(np.float32, copy=False)

    def outward(self, values: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Convert `values` from task units to the picture's own, in `dtype`.

        Integers are rounded and clipped; floats are left as they come.
        """
        if dtype in (np.uint8, np.uint16):
            layered = values if values.ndim == 3 else values.reshape(1, -1, 1)
            return quantised(layered, self.span, self.low, dtype).reshape(values.shape)
        out = np.multiply(values, self.span, dtype=self._precision(dtype))
        out += self.low
        if dtype.kind == "f":
            return np.clip(out, np.finfo(dtype).min, np.finfo(dtype).max, out=out).astype(dtype, copy=False)
        least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        ceiling = most if dtype.itemsize < 8 else np.nextafter(float(most), 0)
        return np.clip(np.rint(out, out=out), least, ceiling, out=out).astype(dtype)

    def _precision(self, dtype: np.dtype) -> np.dtype:
        return np.result_type(dtype, np.float32) if 1e-30 < self.span < 1e30 else np.dtype(np.float64)


def exact_type(dtype: np.dtype) -> np.dtype:
    """The type in which steps hand on a picture of `dtype` without rounding it.

    Booleans stay as they are, and so do 64-bit integers, which no float holds exactly.
    """
    keeps_its_type = dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize == 8)
    return dtype if keeps_its_type else np.result_type(dtype, np.float32)


def stored(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """`values` in `dtype`, without a copy if they have it already. Integers are rounded and clipped."""
    if np.can_cast(values.dtype, dtype):
        return values.astype(dtype, copy=False)
    if dtype.kind == "f":  # Infinities mark missing samples, so only finite values are held within the type's range.
        return np.where(np.isinf(values), values, Units(0, 1).outward(values, dtype)).astype(dtype)
    return Units(0, 1).outward(values.astype(np.result_type(values, np.float32), copy=False), dtype)
