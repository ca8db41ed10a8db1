"""The noise of a camera: a colour mosaic, photon and read noise, demosaicing, gamma and JPEG."""

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

_GAMMA = 2.2


def photograph(clean: np.ndarray, photons: float, quality: int | None = 90, seed: int = 0) -> np.ndarray:
    """An 8-bit picture of the RGB scene `clean` (0 to 255), where white collects `photons` in each pixel."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(clean.shape[:2])
    sees = (rows % 2 + columns % 2)[..., None] == np.arange(3)
    raw = (rng.poisson((clean / 255) ** _GAMMA * photons) + rng.normal(0, 1, clean.shape)) / photons
    corners, cross = np.outer([1, 2, 1], [1, 2, 1]) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    planes = [
        ndimage.convolve(raw[..., c] * sees[..., c], bilinear, mode="mirror")
        for c, bilinear in enumerate((corners, cross, corners))
    ]
    pixels = np.rint(np.clip(np.dstack(planes), 0, 1) ** (1 / _GAMMA) * 255).astype(np.uint8)
    return iio.imread(iio.imwrite("<bytes>", pixels, extension=".jpg", quality=quality)) if quality else pixels
