"""An orthonormal wavelet-packet basis for pictures of any size."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.jit.compiled import bands, in_parallel, lean_kernel
from tvstudio.operators.base import LinearMap

_TAPS_A_PASS = 8
_STRIP = 128  # Columns that go through all the levels together, so that they stay in cache.


def check_wavelet(name: str) -> None:
    """Refuse a wavelet whose packets are not an orthonormal basis."""
    import pywt  # not at start-up

    if name not in pywt.wavelist(kind="discrete") or name == "dmey" or not pywt.Wavelet(name).orthogonal:
        raise InputError(f"{name!r} is not an orthogonal wavelet. Use haar, db1–38, sym2–20 or coif1–17.")


@dataclass(frozen=True)
class WaveletPackets(LinearMap):
    """The full periodised packet tree. Coefficients have the picture's shape.

    The full tree is separable, so all the levels are done down the columns, and then along the rows. A band of odd
    length passes its last sample on to its low-pass half, which keeps the basis orthonormal at any size.
    """

    wavelet: str
    depth: int
    norm = 1.0

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._turned(self._turned(x, False), False)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._turned(self._turned(y, True), True)

    def _turned(self, x: np.ndarray, inverse: bool) -> np.ndarray:
        """Transformed down its columns, and transposed."""
        height, width = x.shape[-2:]
        planes = np.ascontiguousarray(x).reshape(-1, height, width)
        out = np.empty((len(planes), width, height), x.dtype)
        tables = _tables(self.wavelet, self.depth, height, inverse, x.dtype)

        def work(columns: tuple[int, int]) -> None:
            _transform(planes, *tables, out, *columns, np.empty((2, height, min(width, _STRIP)), x.dtype))

        in_parallel(work, bands(width, x.size, least=32))
        return out.reshape(*x.shape[:-2], width, height)


@lru_cache(maxsize=16)
def _tables(wavelet: str, depth: int, size: int, inverse: bool, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """For each level and row, the rows that it is made of and their factors: both (depth, size, taps)."""
    import pywt

    filters = np.array(pywt.Wavelet(wavelet).filter_bank[:2])
    filters = np.pad(filters, [(0, 0), (-filters.shape[1] % _TAPS_A_PASS // 2,) * 2])
    taps, lengths = filters.shape[1], [size]
    sources = np.tile(np.arange(size)[:, None], (depth, 1, taps))
    factors = np.tile(np.eye(1, taps), (depth, size, 1))
    for source, factor in zip(sources, factors, strict=True):
        for start, length in zip(np.cumsum([0, *lengths]), lengths, strict=False):
            _split(source[start : start + length], factor[start : start + length], filters, start)
        lengths = [half for length in lengths for half in (length - length // 2, length // 2) if half]
    if inverse:  # Every row is used `taps` times, so sorting by it transposes a level.
        order = np.argsort(sources[::-1].reshape(depth, -1), kind="stable")
        sources, factors = order // taps, np.take_along_axis(factors[::-1].reshape(depth, -1), order, 1)
    return sources.reshape(depth, size, taps), factors.reshape(depth, size, taps).astype(dtype)


def _split(source: np.ndarray, factor: np.ndarray, filters: np.ndarray, start: int) -> None:
    """Fill in one band's rows of a level: the low-pass half, any odd sample, and the high-pass half."""
    half, taps = len(source) // 2, filters.shape[1]
    if half:
        source[half] = source[-1]
        source[:half] = source[-half:] = start + (2 * np.arange(half)[:, None] + taps // 2 - np.arange(taps)) % (
            2 * half
        )
        factor[:half], factor[-half:] = filters


@lean_kernel
def _transform(planes: Any, sources: Any, factors: Any, out: Any, first: int, last: int, strips: Any) -> None:
    """Columns `first` to `last` of each plane become those rows of `out`."""
    height = planes.shape[1]
    for c in range(len(planes)):
        for left in range(first, last, _STRIP):
            count = min(_STRIP, last - left)
            for i in range(height):
                row, copy = planes[c, i, left:], strips[0, i]
                for j in range(count):
                    copy[j] = row[j]
            for level in range(len(sources)):
                for i in range(height):
                    _combine(strips[level % 2], sources[level, i], factors[level, i], strips[1 - level % 2, i, :count])
            done = strips[len(sources) % 2]
            for top in range(0, height, 32):
                rows = done[top : top + 32]
                for j in range(count):
                    column = out[c, left + j, top:]
                    for i in range(len(rows)):
                        column[i] = rows[i, j]


@lean_kernel
def _combine(rows: Any, source: Any, factor: Any, out: Any) -> None:
    for j in range(len(out)):
        out[j] = 0
    for tap in range(0, len(source), _TAPS_A_PASS):
        s, f = source[tap:], factor[tap:]
        a, b, c, d, e, g, h, k = (
            rows[s[0]],
            rows[s[1]],
            rows[s[2]],
            rows[s[3]],
            rows[s[4]],
            rows[s[5]],
            rows[s[6]],
            rows[s[7]],
        )
        f0, f1, f2, f3, f4, f5, f6, f7 = f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7]
        for j in range(len(out)):
            out[j] += f0 * a[j] + f1 * b[j] + f2 * c[j] + f3 * d[j] + f4 * e[j] + f5 * g[j] + f6 * h[j] + f7 * k[j]
