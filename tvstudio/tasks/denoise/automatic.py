"""The automatic model up to its last stage: the patch filter, and what is done around it."""

from dataclasses import replace
from functools import partial

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.noise.model import NoiseModel, PositionMap, join, split
from tvstudio.filters import finish
from tvstudio.filters.deblocking import Damage
from tvstudio.filters.patches.collaborative import filter_planes
from tvstudio.filters.patches.tuning import FITTED, Tuning
from tvstudio.jit.compiled import mapped
from tvstudio.tasks.denoise.noise import NoiseProfile
from tvstudio.tasks.denoise.risk import FilterChoice, least_risk

_CROP, _MOST_CROPS, _PITCH = 44, 4, 110  # The risk is estimated on up to 4×4 crops, at least this far apart.
_SEAM = 4  # The crops are joined into one mosaic, so pixels this near a join are left out of the estimate.


@per_image(keep=2)
def choices(source: SourceImage, found: NoiseProfile) -> tuple[FilterChoice, ...]:
    """Choose the patch filter's settings for each group of channels, by Stein's risk estimate on a mosaic of crops.

    JPEG's quantisation error depends on the picture, which Stein's estimate does not allow. So the larger its fraction
    of the noise, the less the estimate is trusted.
    """
    places = [_crop_places(size) for size in source.image.shape[:2]]
    (rows, inner_rows), (columns, inner_columns) = places
    missing = None if source.missing is None else source.missing[np.ix_(rows, columns)]
    pixels = SourceImage(source.image[np.ix_(rows, columns)], missing, units=source.units).pixels
    counted = np.outer(inner_rows, inner_columns) & (True if missing is None else ~missing)
    chosen = []
    for grain, noise in zip(found.grains, found.for_filter, strict=True):
        position = PositionMap(np.arange(len(rows)), np.arange(len(columns)), noise.position.at(rows, columns))
        share = grain.variances[0] / noise.variances[0] if grain.variances[0] else 0
        luma = split(pixels[..., noise.channels])[0]
        chosen.append(least_risk(luma, replace(noise, position=position), counted, share**2))
    return tuple(chosen)


def _crop_places(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows, or of the columns, that make up the mosaic, and which of them are clear of the joins."""
    if size <= 2 * _CROP:
        return np.arange(size), np.ones(size, bool)
    count, inside = min(max(size // _PITCH, 2), _MOST_CROPS), np.arange(_CROP)
    starts = (2 * np.arange(count) + 1) * size // (2 * count) - _CROP // 2
    return np.add.outer(starts, inside).ravel(), np.tile((inside >= _SEAM) & (inside < _CROP - _SEAM), count)


@per_image(keep=2)
def filtered(
    source: SourceImage, found: NoiseProfile, chosen: tuple[FilterChoice, ...], luma: float, chroma: float
) -> np.ndarray:
    """The patch filter's result for one block, with the noise's σ overstated by the factors `luma` and `chroma`."""
    pixels = source.pixels.copy()
    for k, (noise, choice, clipping) in enumerate(zip(found.for_filter, chosen, found.clippings, strict=True)):
        if noise.variances.any():
            planes, damage = split(pixels[..., noise.channels]), None if k else found.damage
            planes = denoised_planes(planes, noise.scaled(luma, chroma), damage, choice, source.box[:2], (luma, chroma))
            pixels[..., noise.channels] = clipping.undone(join(planes))
    return pixels


def denoised_planes(
    noisy: np.ndarray, noise: NoiseModel, damage: Damage | None, choice: FilterChoice, origin: tuple[int, int] = (0, 0),
    strengths: tuple[float, float] = (1, 1), tuning: Tuning = FITTED,
) -> np.ndarray:  # fmt: skip
    """Denoise the luma and chroma planes of one group of channels.

    Above 1, `strengths` let the result stray further from a JPEG's values.
    """
    held = partial(damage.held, decoded=noisy, origin=origin, strengths=strengths) if damage else None
    between = partial(held, last=False) if held else None
    planes = filter_planes(noisy, noise.scaled(choice.hardness, 1), origin, between, tuning)
    planes[0] = finish.with_bands(planes[0], choice.band_weights)
    factors = noise.factors(planes[0], origin)
    faint = mapped(lambda k: finish.faint_features(noisy[k] - planes[k], noise.spectra[k], factors), range(len(planes)))
    for plane, back in zip(planes, faint, strict=True):
        plane += back
    planes[0] += finish.lost_light(noisy[0] - planes[0])
    return held(planes, last=True) if held else planes


@per_image()
def detail_change(
    source: SourceImage, found: NoiseProfile, chosen: tuple[FilterChoice, ...], luma: float, chroma: float, more: bool
) -> np.ndarray:
    """The change to `filtered` at the greatest Detail setting if `more`, and otherwise at the least."""
    pixels = filtered(source, found, chosen, luma, chroma)
    change = np.zeros_like(pixels)
    for noise in found.noises:
        noisy, clean = (split(each[..., noise.channels])[0] for each in (source.pixels, pixels))
        variance = noise.variances[0] * noise.factors(clean, source.box[:2])
        plane = finish.texture_and_grain(noisy, clean, variance) if more else finish.softening(clean, variance)
        change[..., noise.channels] = plane[..., None] / len(noise.spectra) ** 0.5
    return change
