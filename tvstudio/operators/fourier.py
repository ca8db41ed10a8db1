"""The real Fourier transform of pictures and volumes, with SciPy's conventions.

Deblurring is mostly transforms, and SciPy's wheels use only 128-bit vectors. So float32 on a `fast_grid` goes to
kernels that use the machine's widest, on one thread. Everything else goes to SciPy, with its `workers`.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import scipy

from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import bands, in_parallel, thread_count
from tvstudio.jit.vector import COMPLEX_LANES
from tvstudio.operators.fourier_kernels import FourierPlan, across_planes, backward, forward

_VECTORS_A_BLOCK = 16  # Planes lie far apart in memory, so several cache lines are taken from each at a time.


def fast_grid(shape: Iterable[int]) -> tuple[int, ...]:
    """The least grid of fast lengths that holds `shape`."""
    *others, width = shape
    halved = scipy.fft.next_fast_len((width + 1) // 2, real=True)
    return *(scipy.fft.next_fast_len(size, real=True) for size in others), 2 * halved


def to_spectrum(x: np.ndarray, workers: int = 1) -> np.ndarray:
    """`rfft2`."""
    height, width = x.shape[-2:]
    if x.dtype != np.float32 or not _is_fast(height, width):
        return scipy.fft.rfft2(x, workers=workers)
    out = np.empty((*x.shape[:-1], width // 2 + 1), np.complex64)
    scratch = _scratch(height, width)
    for plane, target in zip(_flat(np.ascontiguousarray(x).view(np.complex64)), _flat(out), strict=True):
        checkpoint()
        forward(plane, target, _plan(height, width, False), scratch)
    return out


def from_spectrum(spectrum: np.ndarray, width: int, workers: int = 1) -> np.ndarray:
    """`irfft2`, for the spectrum of a real array of `width` columns."""
    height = spectrum.shape[-2]
    if spectrum.dtype != np.complex64 or spectrum.shape[-1] != width // 2 + 1 or not _is_fast(height, width):
        return scipy.fft.irfft2(spectrum, (height, width), workers=workers)
    out = np.empty((*spectrum.shape[:-1], width), np.float32)
    scratch = _scratch(height, width)
    for plane, target in zip(_flat(np.ascontiguousarray(spectrum)), _flat(out.view(np.complex64)), strict=True):
        checkpoint()
        backward(plane, target, _plan(height, width, True), scratch)
    return out


def to_spectra(x: np.ndarray, spare: np.ndarray | None = None) -> np.ndarray:
    """`rfftn` of each channel of a planar picture or volume, on every thread.

    It may write to `spare`, an earlier result. On a large volume, fresh memory costs half as much as the transform.
    """
    if x.ndim == 3:
        return to_spectrum(x, thread_count())
    if x.dtype != np.float32 or not _is_fast_volume(x.shape[1:]):
        return scipy.fft.rfftn(x, axes=(1, 2, 3), workers=thread_count())
    out = np.empty((*x.shape[:-1], x.shape[-1] // 2 + 1), np.complex64) if spare is None else spare
    _by_planes(np.ascontiguousarray(x).view(np.complex64), out, x.shape[2], x.shape[3], False)
    _along_depth(out, False)
    return out


def from_spectra(spectra: np.ndarray, width: int, spare: np.ndarray | None = None) -> np.ndarray:
    """The inverse of `to_spectra`, for `width` columns. It may overwrite `spectra`, and write to `spare` likewise."""
    if spectra.ndim == 3:
        return from_spectrum(spectra, width, thread_count())
    shape = (*spectra.shape[1:3], width)
    if spectra.dtype != np.complex64 or not _is_fast_volume(shape):
        return scipy.fft.irfftn(spectra, shape, axes=(1, 2, 3), workers=thread_count())
    spectra, out = (
        np.ascontiguousarray(spectra),
        np.empty((len(spectra), *shape), np.float32) if spare is None else spare,
    )
    _along_depth(spectra, True)
    _by_planes(spectra, out.view(np.complex64), shape[1], width, True)
    return out


def _by_planes(source: np.ndarray, target: np.ndarray, height: int, width: int, inverse: bool) -> None:
    kernel, plan, planes = backward if inverse else forward, _plan(height, width, inverse), _flat(source)

    def work(band: tuple[int, int]) -> None:
        scratch = _scratch(height, width)
        for k in range(*band):
            kernel(planes[k], _flat(target)[k], plan, scratch)

    in_parallel(work, bands(len(planes), source.size))


def _along_depth(spectra: np.ndarray, inverse: bool) -> None:
    """In place. The few columns that do not fill a block go to SciPy."""
    depth = spectra.shape[1]
    roots = np.exp(-2j * np.pi / depth * np.arange(depth)).astype(np.complex64)
    for columns in spectra.reshape(len(spectra), depth, -1):
        blocks, rest = divmod(columns.shape[1], _VECTORS_A_BLOCK * COMPLEX_LANES)

        def work(band: tuple[int, int], columns: np.ndarray = columns) -> None:
            scratch = np.empty((_VECTORS_A_BLOCK + 1, (depth | 1) * COMPLEX_LANES), np.complex64)
            across_planes(columns, roots, inverse, np.float32(1 / depth if inverse else 1), scratch, *band)

        in_parallel(work, bands(blocks, columns.size))
        if rest:
            columns[:, -rest:] = (scipy.fft.ifft if inverse else scipy.fft.fft)(columns[:, -rest:], axis=0)


def _is_fast_volume(shape: tuple[int, ...]) -> bool:
    return _is_fast(*shape[1:]) and fast_grid(shape) == shape


def _is_fast(height: int, width: int) -> bool:
    return min(height, width) >= 4 * COMPLEX_LANES and fast_grid((height, width)) == (height, width)


def _flat(planes: np.ndarray) -> np.ndarray:
    return planes.reshape(-1, planes.shape[-2] * planes.shape[-1])


def _scratch(height: int, width: int) -> np.ndarray:
    """Rows that start on a cache line and are an odd number of cache lines long, so that they use different sets."""
    count, size = 3 + width // 2 // COMPLEX_LANES, (max(height, width // 2 + 1) | 1) * COMPLEX_LANES
    room = np.empty(count * size + COMPLEX_LANES, np.complex64)
    return room[-room.ctypes.data % (room.itemsize * COMPLEX_LANES) // room.itemsize :][: count * size].reshape(
        count, size
    )


@lru_cache(64)
def _plan(height: int, width: int, inverse: bool) -> FourierPlan:
    half = width // 2
    k = -np.arange(half) % half if inverse else np.arange(half + 1)
    twist = -1j * np.exp(-2j * np.pi / width * k)
    pairs, factors = np.stack([k, half - k], axis=1), np.stack([1 + twist, 1 - twist], axis=1) / 2
    pairs, factors = (pairs, factors.conj() / (half * height)) if inverse else (pairs % half, factors)
    down, along = (np.exp(-2j * np.pi / n * np.arange(n)).astype(np.complex64) for n in (height, half))
    return FourierPlan(down, along, pairs, factors.astype(np.complex64))
