"""Convolution by a point-spread function, under three border rules."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.operators.base import LinearMap
from tvstudio.operators.fourier import fast_grid, from_spectra, to_spectra
from tvstudio.properties import cached_property

BORDERS = ("reflect", "periodic", "unknown")


@dataclass(frozen=True, eq=False)
class Blur:
    """Convolution by a point-spread function: the operator of a `Problem` that has the fastest solvers.

    Parameters
    ----------
    psf : array
        The kernel, 2-D or 3-D, whose centre is `psf[h // 2, w // 2]` or `psf[d // 2, h // 2, w // 2]`. It is a true
        convolution, not a correlation, and the values are not normalised.
    border : {"reflect", "periodic", "unknown"}, optional
        Beyond the frame the scene is its mirror image, or wraps round (as the gradient then does), or is solved for as
        well. The last is right for real photographs.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> from scipy import ndimage
    >>> blurred = ndimage.uniform_filter(np.tri(16), 3)
    >>> result = tv.solve(tv.Problem(blurred, tv.L2(1000), blur=tv.Blur(tv.psf.box(3))), tol=1e-3)
    >>> bool(np.abs(result.image - np.tri(16)).mean() < 0.02)
    True
    """

    psf: np.ndarray
    border: str = "reflect"

    def __post_init__(self) -> None:
        checks.one_of("border", self.border, BORDERS)
        object.__setattr__(self, "psf", checked_psf(self.psf, volume=True))


def checked_psf(values: Any, volume: bool = False) -> np.ndarray:
    """`values` as a read-only float64 copy, if they can be a PSF: of a picture, or with `volume` of that too."""
    psf = checks.real_array("PSF", values)
    if psf.ndim not in (2, 2 + volume) or psf.size == 0:
        raise InputError(f"A PSF is a non-empty 2-D{' or 3-D' * volume} array, not one of shape {psf.shape}.")
    psf = psf.astype(np.float64)
    if not np.isfinite(psf).all():
        raise InputError("The PSF holds NaN or infinite values. Replace them with zeros.")
    if abs(psf.sum()) <= 1e-6 * np.abs(psf).sum():
        raise InputError("The PSF sums to zero, so it is no blur. Use one with a positive sum.")
    psf.flags.writeable = False
    return psf


def check_fits(psf: np.ndarray, shape: tuple[int, ...]) -> None:
    """Refuse a PSF that is larger than a picture of `shape` (height, width)."""
    if psf.shape[0] > shape[0] or psf.shape[1] > shape[1]:
        raise InputError(
            f"The PSF ({psf.shape[1]}×{psf.shape[0]}) is larger than the picture ({shape[1]}×{shape[0]}). "
            "Use a smaller PSF."
        )


def _fitted(blur: Blur, shape: tuple[int, ...]) -> np.ndarray:
    """The PSF with as many axes as a frame of `shape`. A flat one blurs each plane of a volume."""
    psf = blur.psf
    if psf.ndim > len(shape):
        raise InputError(
            f"The PSF is 3-D, of shape {psf.shape}, but the picture is flat. Use the PSF's plane in focus or, if the "
            'picture is a stack, name its axes: axes="ZYX".'
        )
    if len(shape) == 2:
        check_fits(psf, shape)
        return psf
    psf = psf.reshape(-1, *psf.shape[-2:])
    if blur.border != "unknown" and np.greater(psf.shape, shape).any():
        raise InputError(f'The PSF {psf.shape} is larger than the volume {shape}. Crop it, or use border="unknown".')
    return psf


class Convolution(LinearMap):
    """A `Blur` from the scene to a frame of `shape`: (height, width) or (depth, height, width).

    The scene is the frame, plus `margins` (before, after; per axis) when the border is unknown. `frame`
    picks the frame out of the scene. Under any border, the frame with its margins has the shape `padded`, holds
    the frame at `inner`, and is transformed on a periodic `grid`.
    """

    def __init__(self, blur: Blur, shape: tuple[int, ...]) -> None:
        self.psf, self.border, self.shape = _fitted(blur, shape), blur.border, shape
        self._spectra: dict[int, np.ndarray] = {}
        self.margins = tuple((n - 1 - n // 2, n // 2) for n in self.psf.shape)
        self.padded = tuple(n + k - 1 for n, k in zip(shape, self.psf.shape, strict=True))
        self.inner: Any = (..., *(slice(m[0], m[0] + n) for m, n in zip(self.margins, shape, strict=True)))
        self.frame: Any = self.inner if self.border == "unknown" else (...,)
        periodic = self.border == "periodic"
        self.grid = shape if periodic else fast_grid(self.padded)

    @cached_property
    def norm(self) -> float:  # type: ignore[override]
        """Schur's test: it is at most the root of the greatest row sum times the greatest column sum."""
        weight = float(np.abs(self.psf).sum())
        return weight if self.border != "reflect" else (weight * self._greatest_column_sum()) ** 0.5

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The real Fourier transform of the PSF, centred on the origin of `grid`."""
        return transfer(self.psf, self.grid)

    def spectrum_in(self, dtype: np.dtype) -> np.ndarray:
        """`spectrum` in the precision of the real `dtype`. That of a volume is too large to keep in both."""
        if dtype.itemsize == 8:
            return self.spectrum
        if dtype.itemsize not in self._spectra:
            flat = self.psf.ndim == 2
            spectrum = self.spectrum if flat else transfer(self.psf.astype(dtype), self.grid)
            self._spectra[dtype.itemsize] = spectrum.astype(np.complex64, copy=False)
        return self._spectra[dtype.itemsize]

    def eigenvalues(self) -> np.ndarray | None:
        """The blur in the basis of `Gradient.transform`, if it is diagonal there."""
        if self.border == "periodic":
            return self.spectrum
        mirrored = np.array_equal(self.psf, self.psf[::-1]) and np.array_equal(self.psf, self.psf[:, ::-1])
        if self.border == "unknown" or self.psf.ndim > 2 or not mirrored or not all(n % 2 for n in self.psf.shape):
            return None
        down, along = (
            np.cos(np.pi / n * np.outer(np.arange(n), np.arange(k) - k // 2))
            for n, k in zip(self.shape, self.psf.shape, strict=True)
        )
        return down @ self.psf @ along.T

    def scene(self, picture: np.ndarray) -> np.ndarray:
        """A start for the scene, given the frame."""
        return np.pad(picture, ((0, 0), *self.margins), "edge") if self.border == "unknown" else picture

    def forward(self, x: np.ndarray) -> np.ndarray:
        if self.border == "reflect":
            x = np.pad(x, ((0, 0), *self.margins), "symmetric")
        blurred = self._filter(x, self.spectrum_in(x.dtype))
        return blurred if self.border == "periodic" else np.ascontiguousarray(blurred[self.inner])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._spread(y, self.spectrum_in(y.dtype).conj())

    def _filter(self, x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        checkpoint()
        product = to_spectra(self._on_grid(x))
        product *= spectrum
        return from_spectra(product, self.grid[-1])

    def _on_grid(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1:] == self.grid:
            return x
        return np.pad(x, [(0, 0), *((0, n - size) for n, size in zip(self.grid, x.shape[1:], strict=True))])

    def _spread(self, y: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        if self.border == "periodic":
            return self._filter(y, spectrum)
        grid = np.zeros((len(y), *self.grid), y.dtype)
        grid[self.inner] = y
        x = self._filter(grid, spectrum)[(slice(None), *map(slice, self.padded))]
        return np.ascontiguousarray(fold(x, self.margins) if self.border == "reflect" else x)

    def _greatest_column_sum(self) -> float:
        """Mirroring counts a pixel near the border up to twice along each axis."""
        if (self.psf < 0).any():
            return 2**self.psf.ndim * float(np.abs(self.psf).sum())
        return float(self.adjoint(np.ones((1, *self.shape), np.float32)).max()) * (1 + 1e-5)


def transfer(psf: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The real Fourier transform of `psf`, centred on the origin of a periodic `grid`."""
    places = [(np.arange(k) - k // 2) % n for k, n in zip(psf.shape, grid, strict=True)]
    if psf.ndim == 3:
        wrapped = np.zeros(grid, psf.dtype)
        wrapped[np.ix_(*places)] = psf
        return np.asarray(to_spectra(wrapped[None])[0])
    rows, columns = places
    strip = np.zeros((len(rows), grid[1]), psf.dtype)
    strip[:, columns] = psf
    plane = np.zeros((grid[0], grid[1] // 2 + 1), np.result_type(psf, np.complex64))
    plane[rows] = scipy.fft.rfft(strip)
    return scipy.fft.fft(plane, axis=0, overwrite_x=True)


def fold(x: np.ndarray, margins: tuple[tuple[int, int], ...]) -> np.ndarray:
    """The adjoint of mirror padding a planar picture by `margins`. It overwrites `x`."""
    for axis, (before, after) in enumerate(margins, 1):
        x = _fold_rows(x.swapaxes(1, axis), before, after).swapaxes(1, axis)
    return x


def _fold_rows(x: np.ndarray, before: int, after: int) -> np.ndarray:
    end = x.shape[1] - after
    x[:, before : 2 * before] += x[:, :before][:, ::-1]
    x[:, end - after : end] += x[:, end:][:, ::-1]
    return x[:, before:end]
