"""The automatic model up to its last stage: the patch filter, and what is done around it."""

from dataclasses import replace
from functools import partial

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.noise.model import NoiseModel, PositionMap, join, split
from tvstudio.filters import finish
from tvstudio.filters.deblocking import JpegQuantisation
from tvstudio.filters.patches.collaborative import blotch_correction, filter_planes
from tvstudio.filters.patches.tuning import FITTED, Tuning
from tvstudio.filters.tone import median_shift
from tvstudio.jit.compiled import mapped
from tvstudio.tasks.denoise.noise import NoiseProfile
from tvstudio.tasks.denoise.risk import FilterSettings, least_risk

_CROP, _MOST_CROPS, _PITCH = 44, 4, 110  # The risk is estimated on up to 4×4 crops, at least this far apart.
_SEAM = 4  # The crops are joined into one mosaic, so pixels this near a join are left out of the estimate.


@per_image(keep=2)
def choose_filter_settings(source: SourceImage, noise_profile: NoiseProfile) -> tuple[FilterSettings, ...]:
    """Choose the patch filter's settings for each group of channels, by Stein's risk estimate on a mosaic of crops.

    JPEG's quantisation error depends on the picture, which Stein's estimate does not allow. So the larger its fraction
    of the noise, the less the estimate is trusted.
    """
    indices = [_crop_indices(size) for size in source.image.shape[:2]]
    (rows, inner_rows), (columns, inner_columns) = indices
    missing = None if source.missing is None else source.missing[np.ix_(rows, columns)]
    pixels = SourceImage(source.image[np.ix_(rows, columns)], missing, units=source.units).pixels
    counted = np.outer(inner_rows, inner_columns) & (True if missing is None else ~missing)
    filter_settings = []
    for sensor_noise, noise in zip(noise_profile.sensor_noises, noise_profile.for_filter, strict=True):
        position = PositionMap(np.arange(len(rows)), np.arange(len(columns)), noise.position.at(rows, columns))
        fraction = sensor_noise.variances[0] / noise.variances[0] if sensor_noise.variances[0] else 0
        luma = split(pixels[..., noise.channels])[0]
        filter_settings.append(least_risk(luma, replace(noise, position=position), counted, fraction**2))
    return tuple(filter_settings)


def _crop_indices(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the rows, or of the columns, that make up the mosaic, and which of them are clear of the joins."""
    if size <= 2 * _CROP:
        return np.arange(size), np.ones(size, bool)
    count, inside = min(max(size // _PITCH, 2), _MOST_CROPS), np.arange(_CROP)
    starts = (2 * np.arange(count) + 1) * size // (2 * count) - _CROP // 2
    return np.add.outer(starts, inside).ravel(), np.tile((inside >= _SEAM) & (inside < _CROP - _SEAM), count)


@per_image(keep=2)
def filtered(
    source: SourceImage,
    noise_profile: NoiseProfile,
    filter_settings: tuple[FilterSettings, ...],
    luma: float,
    chroma: float,
) -> np.ndarray:
    """The patch filter's result for one block, with the noise's σ overstated by the factors `luma` and `chroma`."""
    pixels = source.pixels.copy()
    for k, (noise, settings, clipping) in enumerate(
        zip(noise_profile.for_filter, filter_settings, noise_profile.clippings, strict=True)
    ):
        if noise.variances.any():
            planes, quantisation = split(pixels[..., noise.channels]), None if k else noise_profile.quantisation
            planes = denoised_planes(
                planes, noise.scaled(luma, chroma), quantisation, settings, source.box[:2], (luma, chroma),
                blotchy=0 if k else noise_profile.developed,
            )  # fmt: skip
            pixels[..., noise.channels] = clipping.undone(join(planes))
    if (black := noise_profile.black) is not None and noise_profile.developed:
        shifts = mapped(lambda c: median_shift(source.pixels[..., c], pixels[..., c], black, source.box[:2]), range(3))
        pixels[..., :3] += np.float32(noise_profile.developed) * np.dstack(shifts)
    return pixels


def denoised_planes(
    noisy: np.ndarray, noise: NoiseModel, quantisation: JpegQuantisation | None, settings: FilterSettings,
    origin: tuple[int, int] = (0, 0), strengths: tuple[float, float] = (1, 1), tuning: Tuning = FITTED,
    blotchy: float = 0,
) -> np.ndarray:  # fmt: skip
    """Denoise the luma and chroma planes of one group of channels.

    Above 1, `strengths` let the result stray further from a JPEG's values. `blotchy`, from 0 to 1, is how much of
    the widest blotches is removed.
    """
    projected = (
        partial(quantisation.projected, decoded=noisy, origin=origin, strengths=strengths) if quantisation else None
    )
    between = partial(projected, last=False) if projected else None
    planes = filter_planes(noisy, noise.scaled(settings.hardness, 1), origin, between, tuning)
    if blotchy:
        planes += np.float32(blotchy) * blotch_correction(noisy, planes, noise, origin, tuning)
    planes[0] = finish.with_bands(planes[0], settings.band_weights)
    factors = noise.factors(planes[0], origin)
    faint = mapped(lambda k: finish.faint_features(noisy[k] - planes[k], noise.spectra[k], factors), range(len(planes)))
    for plane, back in zip(planes, faint, strict=True):
        plane += back
    planes[0] += finish.lost_flux(noisy[0] - planes[0])
    return projected(planes, last=True) if projected else planes


@per_image()
def detail_change(
    source: SourceImage,
    noise_profile: NoiseProfile,
    filter_settings: tuple[FilterSettings, ...],
    luma: float,
    chroma: float,
    more: bool,
) -> np.ndarray:
    """The change to `filtered` at the greatest Detail setting if `more`, and otherwise at the least."""
    pixels = filtered(source, noise_profile, filter_settings, luma, chroma)
    change = np.zeros_like(pixels)
    for noise in noise_profile.noises:
        noisy, clean = (split(each[..., noise.channels])[0] for each in (source.pixels, pixels))
        variance = noise.variances[0] * noise.factors(clean, source.box[:2])
        plane = finish.texture_and_noise(noisy, clean, variance) if more else finish.softening(clean, variance)
        change[..., noise.channels] = plane[..., None] / len(noise.spectra) ** 0.5
    return change
