"""The known pixels around a hole.

A fill should copy their noise, and there may be remnants of damage among them that it should ignore.
"""

import numpy as np
import scipy

from tvstudio.filters.fill.levels import patch_sums
from tvstudio.filters.fill.patch_search import PATCH
from tvstudio.filters.morphology import dilated

_REMNANT_REACH = 6  # A mark that reaches this far from the hole belongs to the picture, as a line that enters it does.
_SAMPLES = np.mgrid[-8:9:2, -8:9:2].reshape(2, -1)  # The offsets at which a pixel's surroundings are sampled.
# A remnant differs from its surroundings by this many median deviations, and by at least this much.
_REMNANT_SCATTERS, _FAINTEST_REMNANT = 8, 0.1
_NOISE_SIGMA = 1.5  # Noise is taken to be what a Gaussian of this σ removes.
# So many patches, from up to so far away, are tried for each patch that needs noise.
_NOISE_DRAWS, _NOISE_REACH = 32, 24
_FLAT_QUANTILE = 0.2  # The patch at this quantile of their energies holds noise and little else.
_CHUNK = 8192  # Pixels that are worked on at once.


def damage_remnants(pixels: np.ndarray, missing: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The mask of the small marks that touch `holes` and stand far out of their surroundings: damage that a mask just
    failed to cover.
    """
    band, odd = dilated(holes, _REMNANT_REACH) & ~missing, np.zeros_like(missing)
    grey = np.pad(np.where(missing[..., None], np.float32(np.inf), pixels).mean(axis=2), 8, constant_values=np.inf)
    indices = np.argwhere(band)
    for rows, columns in (indices[k : k + _CHUNK].T for k in range(0, len(indices), _CHUNK)):
        around = grey[rows[:, None] + 8 + _SAMPLES[0], columns[:, None] + 8 + _SAMPLES[1]]
        middle = _median_of_finite(around)
        scatter = _median_of_finite(np.abs(around - middle[:, None]))
        limit = np.maximum(_REMNANT_SCATTERS * scatter, _FAINTEST_REMNANT)
        odd[rows, columns] = np.abs(grey[rows + 8, columns + 8] - middle) > limit
    if not odd.any():
        return odd
    labels, count = scipy.ndimage.label(odd, np.ones((3, 3)))
    is_remnant = np.zeros(count + 1, bool)
    is_remnant[labels[dilated(holes, 2)]] = True
    is_remnant[labels[band & ~dilated(holes, _REMNANT_REACH - 1)]] = is_remnant[0] = False
    return dilated(is_remnant[labels], 1) & ~missing


def with_local_noise(pixels: np.ndarray, missing: np.ndarray, smooth: np.ndarray, seed: int) -> np.ndarray:
    """`pixels` with the noise of flat, known patches nearby added where `smooth` is set, and clipped to the range from
    0 to 1.
    """
    if min(missing.shape) < PATCH:
        return pixels
    noise = pixels - scipy.ndimage.gaussian_filter(pixels, (_NOISE_SIGMA, _NOISE_SIGMA, 0), truncate=3)
    energies = np.where(patch_sums(missing), np.inf, patch_sums(np.square(noise).sum(axis=2)))
    rows, columns = np.nonzero(smooth)
    patches, which = np.unique(rows // PATCH * smooth.shape[1] + columns // PATCH, return_inverse=True)
    corners = PATCH * np.array(np.divmod(patches, smooth.shape[1]))
    steps = np.random.default_rng(seed).integers(-_NOISE_REACH, _NOISE_REACH + 1, (2, len(patches), _NOISE_DRAWS))
    tops, lefts = (np.clip(corners[k][:, None] + steps[k], 0, energies.shape[k] - 1) for k in (0, 1))
    tried, each = energies[tops, lefts], np.arange(len(patches))
    whole = np.isfinite(tried).sum(axis=1)
    flat = np.argsort(tried, axis=1, kind="stable")[each, (_FLAT_QUANTILE * whole).astype(int)]
    taken = noise[tops[each, flat][which] + rows % PATCH, lefts[each, flat][which] + columns % PATCH]
    out = pixels.copy()
    out[rows, columns] = np.clip(pixels[rows, columns] + taken * (whole > 0)[which, None], 0, 1)
    return out


def _median_of_finite(values: np.ndarray) -> np.ndarray:
    """The median of the finite entries in each row of `values`, whose other entries are +∞."""
    return np.sort(values, axis=1)[np.arange(len(values)), np.isfinite(values).sum(axis=1) // 2]
