"""An orthonormal wavelet-packet basis for pictures of any size."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pywt

from tvstudio.errors import InputError
from tvstudio.operators.base import Operator


def check_wavelet(name: str) -> None:
    """Refuse a wavelet whose packets are not an orthonormal basis."""
    if name not in pywt.wavelist(kind="discrete") or name == "dmey" or not pywt.Wavelet(name).orthogonal:
        raise InputError(f"{name!r} is not an orthogonal wavelet. Use haar, db1–38, sym2–20 or coif1–17.")


@dataclass(frozen=True)
class WaveletPackets(Operator):
    """The full periodised packet tree. Coefficients have the picture's shape.

    The full tree is separable, so the transform is one matrix product along each axis. A band of odd length
    passes its last sample on to its low-pass half, which keeps the basis orthonormal at any size.
    """

    wavelet: str
    depth: int
    norm = 1.0

    def forward(self, x: np.ndarray) -> np.ndarray:
        down, along = self._matrices(x)
        return down @ x @ along.T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        down, along = self._matrices(y)
        return down.T @ y @ along

    def _matrices(self, x: np.ndarray) -> list[np.ndarray]:
        return [_matrix(self.wavelet, self.depth, size, x.dtype) for size in x.shape[-2:]]


@lru_cache(maxsize=8)
def _matrix(wavelet: str, depth: int, size: int, dtype: np.dtype) -> np.ndarray:
    return _split(np.eye(size), wavelet, depth).astype(dtype)


def _split(band: np.ndarray, wavelet: str, depth: int) -> np.ndarray:
    even = len(band) // 2 * 2
    if not depth or not even:
        return band
    low, high = pywt.dwt(band[:even], wavelet, "periodization", axis=0)
    return np.concatenate([_split(half, wavelet, depth - 1) for half in (np.concatenate([low, band[even:]]), high)])
