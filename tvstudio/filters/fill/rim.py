"""The known pixels around a hole: the noise that a fill should copy from them, and the remnants of damage that it
should ignore.
"""

import numpy as np
import scipy

from tvstudio.filters.fill.levels import patch_sums
from tvstudio.filters.fill.patch_search import PATCH
from tvstudio.filters.morphology import dilated

_CRUMB_REACH = 6  # A mark that reaches this far from the hole belongs to the picture, as a line that enters it does.
_SAMPLES = np.mgrid[-8:9:2, -8:9:2].reshape(2, -1)  # The offsets at which a pixel's surroundings are sampled.
# A remnant differs from its surroundings by this many median deviations, and by at least this much.
_CRUMB_SCATTERS, _FAINTEST_CRUMB = 8, 0.1
_GRAIN_SIGMA = 1.5  # Noise is taken to be what a Gaussian of this σ removes.
# So many patches, from up to so far away, are tried for each patch that needs noise.
_GRAIN_DRAWS, _GRAIN_REACH = 32, 24
_CALM = 0.2  # The patch at this quantile of their energies holds noise and little else.
_CHUNK = 8192  # Pixels that are worked on at once.


def crumbs(pixels: np.ndarray, missing: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The mask of the small marks that touch `holes` and stand far out of their surroundings: damage that a mask just
    failed to cover.
    """
    band, odd = dilated(holes, _CRUMB_REACH) & ~missing, np.zeros_like(missing)
    grey = np.pad(np.where(missing[..., None], np.float32(np.inf), pixels).mean(axis=2), 8, constant_values=np.inf)
    places = np.argwhere(band)
    for rows, columns in (places[k : k + _CHUNK].T for k in range(0, len(places), _CHUNK)):
        around = grey[rows[:, None] + 8 + _SAMPLES[0], columns[:, None] + 8 + _SAMPLES[1]]
        middle = _median_of_finite(around)
        scatter = _median_of_finite(np.abs(around - middle[:, None]))
        limit = np.maximum(_CRUMB_SCATTERS * scatter, _FAINTEST_CRUMB)
        odd[rows, columns] = np.abs(grey[rows + 8, columns + 8] - middle) > limit
    if not odd.any():
        return odd
    labels, count = scipy.ndimage.label(odd, np.ones((3, 3)))
    chosen = np.zeros(count + 1, bool)
    chosen[labels[dilated(holes, 2)]] = True
    chosen[labels[band & ~dilated(holes, _CRUMB_REACH - 1)]] = chosen[0] = False
    return dilated(chosen[labels], 1) & ~missing


def with_grain(pixels: np.ndarray, missing: np.ndarray, smooth: np.ndarray, seed: int) -> np.ndarray:
    """`pixels` with the noise of flat, known patches nearby added where `smooth` is set, and clipped to the range from
    0 to 1.
    """
    if min(missing.shape) < PATCH:
        return pixels
    grain = pixels - scipy.ndimage.gaussian_filter(pixels, (_GRAIN_SIGMA, _GRAIN_SIGMA, 0), truncate=3)
    energies = np.where(patch_sums(missing), np.inf, patch_sums(np.square(grain).sum(axis=2)))
    rows, columns = np.nonzero(smooth)
    patches, which = np.unique(rows // PATCH * smooth.shape[1] + columns // PATCH, return_inverse=True)
    corners = PATCH * np.array(np.divmod(patches, smooth.shape[1]))
    steps = np.random.default_rng(seed).integers(-_GRAIN_REACH, _GRAIN_REACH + 1, (2, len(patches), _GRAIN_DRAWS))
    tops, lefts = (np.clip(corners[k][:, None] + steps[k], 0, energies.shape[k] - 1) for k in (0, 1))
    tried, each = energies[tops, lefts], np.arange(len(patches))
    whole = np.isfinite(tried).sum(axis=1)
    calm = np.argsort(tried, axis=1, kind="stable")[each, (_CALM * whole).astype(int)]
    taken = grain[tops[each, calm][which] + rows % PATCH, lefts[each, calm][which] + columns % PATCH]
    out = pixels.copy()
    out[rows, columns] = np.clip(pixels[rows, columns] + taken * (whole > 0)[which, None], 0, 1)
    return out


def _median_of_finite(values: np.ndarray) -> np.ndarray:
    """The median of the finite entries in each row of `values`, whose other entries are +∞."""
    return np.sort(values, axis=1)[np.arange(len(values)), np.isfinite(values).sum(axis=1) // 2]
