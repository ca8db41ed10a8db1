"""Wiener and Richardson–Lucy deconvolution of planar float32 pictures whose scene goes on beyond the frame."""

from collections.abc import Iterator

import numpy as np
import scipy

from tvstudio.interrupts import checkpoint
from tvstudio.operators.base import cosines
from tvstudio.operators.blur import Blur, Convolution, transfer
from tvstudio.operators.fourier import fast_grid, from_spectrum, to_spectrum
from tvstudio.operators.gradient import Gradient

_BRIDGE = 8  # The least pixels between opposite margins, over which one fades into the other.
_WINDOW = 3  # Pixels across which chroma is taken to be a linear function of luma.
_OPPONENT = (cosines(3) / 3**0.5).astype(np.float32)  # Rows: the mean of the channels, and two chromas.


class Deconvolution:
    """The filters that undo one PSF on frames of one `shape`.

    Samples under the (H, W) mask `missing` count as unobserved.

    A scene is the frame with the margins of `Convolution`.
    """

    def __init__(self, psf: np.ndarray, shape: tuple[int, int], missing: np.ndarray | None = None) -> None:
        blur = Convolution(Blur(psf, "unknown"), shape)
        self.frame, self.margins, self._scene = blur.inner, blur.margins, np.s_[:, : blur.padded[0], : blur.padded[1]]
        self._grid = fast_grid(size + max(_BRIDGE, k) for size, k in zip(blur.padded, psf.shape, strict=True))
        self._gains = transfer(psf.astype(np.float32), self._grid)
        self._power = np.abs(self._gains) ** 2
        self._known = True if missing is None else ~missing

    def blurred(self, scene: np.ndarray) -> np.ndarray:
        """Blur `scene`, and return the part of it within the frame."""
        return self._filtered(self._on_grid(scene), self._gains)[self.frame]

    def wiener(self, observed: np.ndarray, smoothness: float) -> np.ndarray:
        """The scene that approximately minimises `‖k ∗ u − observed‖² + smoothness · ‖∇u‖²`."""
        inverse = self._gains.conj() * self._wiener_inverse(smoothness)
        return self.scene_of(self._filtered(self.completed(observed, smoothness), inverse))

    def completed(self, observed: np.ndarray, smoothness: float) -> np.ndarray:
        """`observed` on a periodic grid, with a guess at the unobserved samples that is as blurred as the rest."""
        data = self._filtered(self._extended(observed), self._power * self._wiener_inverse(smoothness))
        np.copyto(data[self.frame], observed, where=self._known)
        return data

    def scene_of(self, grid: np.ndarray) -> np.ndarray:
        return grid[self._scene]

    def unexplained(self, observed: np.ndarray, smoothness: float) -> np.ndarray:
        """The part of `observed` that the Wiener filter takes for noise, which lies at the frequencies that the blur
        empties.
        """
        kept = self._power * self._wiener_inverse(smoothness)
        return self._filtered(self._extended(observed), 1 - kept)[self.frame]

    def nearest(self, scene: np.ndarray, observed: np.ndarray, coupling: float) -> np.ndarray:
        """The `u` that minimises `‖k ∗ u − observed‖² + coupling · ‖u − scene‖²`, where `scene` supplies the unobserved
        samples.
        """
        residual = np.zeros((len(observed), *self._grid), np.float32)
        np.subtract(observed, self.blurred(scene), out=residual[self.frame], where=self._known)
        step = self._filtered(residual, self._gains.conj() * (1 / (self._power + np.float32(coupling))))
        return scene + step[self._scene]

    def richardson_lucy(self, observed: np.ndarray, clipped: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the Richardson–Lucy iterates of a nonnegative scene, each overwriting the last.

        `clipped` samples are only lower bounds.
        """
        least = np.float32(1e-4 * observed.max() + 1e-30)
        scene = self._extended(np.maximum(observed, least))
        excess, back, lowest = np.zeros_like(scene), self._gains.conj(), clipped - np.float32(1)
        while True:
            ratio = np.maximum(self._filtered(scene, self._gains)[self.frame], least)
            np.divide(observed, ratio, out=ratio)
            ratio -= 1
            np.maximum(ratio, lowest, out=excess[self.frame], where=self._known)
            factor = self._filtered(excess, back)
            factor += 1
            scene *= np.maximum(factor, 0, out=factor)
            yield scene[self._scene]

    def _wiener_inverse(self, smoothness: float) -> np.ndarray:
        return 1 / (self._power + (smoothness * Gradient(periodic=True).eigenvalues(self._grid)).astype(np.float32))

    def _extended(self, observed: np.ndarray) -> np.ndarray:
        return bridged(np.pad(observed, ((0, 0), *self.margins), "edge"), self._grid)

    def _on_grid(self, scene: np.ndarray) -> np.ndarray:
        grid = np.zeros((len(scene), *self._grid), np.float32)
        grid[self._scene] = scene
        return grid

    def _filtered(self, planes: np.ndarray, gains: np.ndarray) -> np.ndarray:
        spectrum = to_spectrum(planes)
        spectrum *= gains
        return from_spectrum(spectrum, self._grid[1])


def bridged(planes: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """`planes` extended to a periodic `grid`, by ramps from the last row and column back to the first."""
    height, width = planes.shape[-2:]
    out = np.empty((*planes.shape[:-2], *grid), planes.dtype)
    out[..., :height, :width] = planes
    for view, size in ((out[..., :width], height), (out.swapaxes(-1, -2), width)):
        fraction = np.linspace(0, 1, view.shape[-2] - size + 2, dtype=planes.dtype)[1:-1, None]
        view[..., size:, :] = view[..., size - 1 : size, :] * (1 - fraction) + view[..., :1, :] * fraction
    return out


def luma_and_chroma(pixels: np.ndarray) -> np.ndarray:
    """(H, W, 3) pixels as three planes, of which the first is their mean."""
    return (_OPPONENT @ pixels.reshape(-1, 3).T).reshape(3, *pixels.shape[:2])


def coloured(luma: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    """The inverse of `luma_and_chroma`: the three colour channels, as planes."""
    planes = np.concatenate([luma, chroma])
    return (3 * _OPPONENT.T @ planes.reshape(3, -1)).reshape(planes.shape)


def with_detail(chroma: np.ndarray, soft: np.ndarray, sharp: np.ndarray, noise: float) -> np.ndarray:
    """`chroma` with the edges of the luma `sharp`, given the luma `soft` that is as soft as it is.

    This is the guided filter of He, Sun and Tang, fitted on one guide and applied to another. Where the luma varies
    by less than `noise`, the chroma is only smoothed.
    """
    mean, means = _local_mean(soft), _local_mean(chroma)
    slopes = _local_mean(chroma * soft) - means * mean
    slopes /= np.maximum(_local_mean(soft * soft) - mean * mean, 0) + np.float32(noise**2)
    return _local_mean(slopes) * sharp + _local_mean(means - slopes * mean)


def _local_mean(planes: np.ndarray) -> np.ndarray:
    """The mean of each 3×3 window, as sums of shifted views, which for so small a window is several times as fast as
    SciPy's filter.
    """
    checkpoint()
    (height, width), padded = planes.shape[1:], np.pad(planes, [(0, 0), *[(_WINDOW // 2,) * 2] * 2], "edge")
    rows = padded[:, :height].copy()
    for shift in range(1, _WINDOW):
        rows += padded[:, shift : shift + height]
    out = rows[..., :width].copy()
    for shift in range(1, _WINDOW):
        out += rows[..., shift : shift + width]
    out *= np.float32(_WINDOW**-2)
    return out


def with_flux_of(sharp: np.ndarray, reblurred: np.ndarray, observed: np.ndarray, side: int) -> np.ndarray:
    """`sharp`, which blurs to `reblurred`, scaled to the flux of `observed` in every square of `side` pixels."""
    has, wanted = (scipy.ndimage.uniform_filter(each, (1, side, side)) for each in (reblurred, observed))
    least = 1e-6 * float(np.abs(wanted).max()) + 1e-30
    return sharp * np.clip((wanted + least) / (np.maximum(has, 0) + least), 0.5, 2)
