"""Measuring the noise of a whole picture, once, and saying in plain words what was found."""

from dataclasses import dataclass, field

import numpy as np

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.camera import MEASURED, Camera, counts_of
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import InputError
from tvstudio.estimate.noise import jpeg, plain_area
from tvstudio.estimate.noise.cells import WINDOW, CellGrid, Cells
from tvstudio.estimate.noise.clipping import Clipping
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.estimate.noise.families import channel_groups
from tvstudio.estimate.noise.fit import fit_noise
from tvstudio.estimate.noise.model import NoiseModel, overall_sigma
from tvstudio.estimate.noise.regression import CaptureHints
from tvstudio.estimate.noise.white import noise_level
from tvstudio.filters.deblocking import JpegQuantisation
from tvstudio.properties import cached_property

_LITTLE = 0.05  # A σ below this fraction of the picture's own standard deviation is hardly seen.
_UNSURE = 0.7  # An expected error in the variance's logarithm: a factor of 2.
_CLEARLY_LOWER = 0.97  # The noise curve is preferred if its σ is below this fraction of the regression's.
_COARSE = 1.3
_DEMOSAICED = _COARSE, 1.6  # Between these, a coarseness comes to show demosaicing. White noise has 1.
_UNEVEN = 4  # The ratio of variances from which a dependence is worth a mention.
_LARGEST_SIGMA = 1e3  # The largest σ, in task units. It flattens any picture, and its square is still finite.
_JPEG_PATCHES = 5  # The number of patches along each side in which JPEG's blocks are sought.


@dataclass(frozen=True, eq=False)
class NoiseProfile:
    """All that was measured of a picture's noise, in task units.

    The lists have one entry for each group of channels.
    """

    sensor_noises: list[NoiseModel] = field(default_factory=list)  #: The noise, without what compression added.
    clippings: list[Clipping] = field(default_factory=list)
    contrast: float = 0  #: The picture's standard deviation.
    #: Where σ came from: "found" by measuring, "given" by the user, or "sampled" in a plain area.
    origin: str = "found"
    quantisation: JpegQuantisation | None = (
        None  #: The JPEG quantisation of the first group of channels, if any was found.
    )
    #: The curve that `sensor_noises` were made from, if the picture holds plain photon counts.
    curve: NoiseCurve | None = None
    black: float | None = None  #: The value of no light in a photograph. None for measurements, which keep their mean.

    @property
    def developed(self) -> float:
        """From 0 to 1: how surely the first group's noise is a colour camera's, which demosaicing has made coarse."""
        noise = self.sensor_noises[0]
        return float(np.interp(noise.coarseness, _DEMOSAICED, (0, 1))) if len(noise.spectra) == 3 else 0

    @cached_property
    def noises(self) -> list[NoiseModel]:
        """The noise, with the errors of compression."""
        return (
            [self.quantisation.with_noise(as_measured=True), *self.sensor_noises[1:]]
            if self.quantisation
            else self.sensor_noises
        )

    @cached_property
    def for_filter(self) -> list[NoiseModel]:
        """The noise models that the patch filter is given, which weigh the errors of compression as suits it best."""
        return [self.quantisation.with_noise(), *self.sensor_noises[1:]] if self.quantisation else self.sensor_noises

    @property
    def sigma(self) -> float:
        return overall_sigma(self.noises)

    @property
    def peak(self) -> float:
        """The σ of the white noise that is as strong at low frequencies."""
        return self.sigma * max(noise.coarseness for noise in self.noises) ** 0.5

    def summary(self, span: float) -> str:
        if self.origin == "given":
            return f"Noise given: σ = {self.sigma * span:.3g}"
        sigma, blocks = overall_sigma(self.sensor_noises), ["JPEG blocks and ringing"] * bool(self.quantisation)
        if not sigma:
            return f"Found {blocks[0]}" if blocks else "No noise found"
        level = f"Noise {self.origin}: σ ≈ {float(f'{sigma * span:.2g}'):g}"
        if sigma < _LITTLE * self.contrast:
            return ", and ".join([f"{level}, faint beside the picture's contrast", *blocks])
        noise = max(self.sensor_noises, key=lambda each: each.variances.sum())
        traits = {
            "coarse": noise.coarseness > _COARSE,
            "stronger in bright areas": noise.gains[-2:][0] > _UNEVEN * noise.gains[0],
            "stronger in dark areas": noise.gains[0] > _UNEVEN * noise.gains[-2:][0],
            "stronger in some places": np.divide(*np.quantile(noise.position.values, [0.9, 0.1])) > _UNEVEN,
        }
        words = ", and ".join([", ".join([level, *(trait for trait, present in traits.items() if present)]), *blocks])
        return words + ". That is uncertain: try Sample Noise on a plain area." * (noise.error > _UNSURE)


@per_image(keep=2)
def measure_noise(
    source: SourceImage,
    sigma: float | None = None,
    area: Box | None = None,
    camera: Camera = MEASURED,
    by_grain: bool = True,
) -> NoiseProfile:
    """Measure the noise of a whole slice, and any JPEG compression.

    A `sigma`, in the picture's own units, stands for white noise of that level. An `area` holds nothing but noise.
    `by_grain` is passed to `channel_groups`.
    """
    pixels, compression = sample(source)[0], None if sigma else compression_of(source)
    groups = channel_groups(pixels, compression is not None, by_grain)
    curve = counts_of(source, camera) if not (sigma or compression) or camera != MEASURED else None
    if sigma:
        sensor_noises = [
            NoiseModel.white(channels, min(sigma / source.units.span, _LARGEST_SIGMA)) for channels in groups
        ]
    elif not curve or (camera == MEASURED and curve.level - curve.zero > curve.gain):
        # Detail inflates either estimate, so the lower is taken. Under one photon a pixel, only the curve holds.
        sensor_noises = _regressed(source, groups, compression)
        curve = curve if curve and curve.variance**0.5 < _CLEARLY_LOWER * overall_sigma(sensor_noises) else None
    if curve:
        sensor_noises = [NoiseModel.of_counts(channels, curve) for channels in groups]
    if area and not sigma:
        plain = source.part(area)
        sensor_noises = [
            plain_area.with_plain_area(each, plain.pixels[..., each.channels], plain.box[:2]) for each in sensor_noises
        ]
    quantisation = (
        JpegQuantisation(compression, source.white / 255 / source.units.span, sensor_noises[0]) if compression else None
    )
    clippings = [Clipping.of(pixels, noise) for noise in sensor_noises]
    origin = "given" if sigma else "sampled" if area else "found"
    contrast = float(pixels.std(axis=(0, 1)).max())
    black = None if source.measured or camera != MEASURED else -max(source.units.low, 0) / source.units.span
    return NoiseProfile(sensor_noises, clippings, contrast, origin, quantisation, None if area else curve, black)


@per_image()
def compression_of(source: SourceImage) -> jpeg.Compression | None:
    """The JPEG compression that the pixels came from, if they still show it."""
    image = source.image[..., :3]
    if (
        image.shape[2] == 2
        or min(image.shape[:2]) < WINDOW
        or not 0 <= source.units.low <= source.white - source.units.span
    ):
        return None
    sides = [jpeg.PATCH if size > _JPEG_PATCHES * jpeg.PATCH else size for size in image.shape[:2]]
    tops, lefts = (
        np.unique(np.linspace(0, size - side, _JPEG_PATCHES).astype(int) // 16 * 16)
        for size, side in zip(image.shape, sides, strict=False)
    )
    parts = np.array([image[top : top + sides[0], left : left + sides[1]] for top in tops for left in lefts])
    levels = np.nan_to_num(parts.astype(np.float32), posinf=0, neginf=0) * np.float32(255 / source.white)
    return jpeg.find_compression(levels, source.capture.jpeg_tables)


@per_image()
def sample(source: SourceImage) -> tuple[np.ndarray, np.ndarray | None]:
    """The pixels of a few crops, side by side, and which of them are missing."""
    crops = source.crops(104, 4)
    flags = [np.zeros(crop.image.shape[:2], bool) if crop.missing is None else crop.missing for crop in crops]
    missing = np.hstack(flags)
    return np.hstack([crop.pixels for crop in crops]), missing if missing.any() and not missing.all() else None


def _regressed(source: SourceImage, groups: list[slice], compression: jpeg.Compression | None) -> list[NoiseModel]:
    if min(source.image.shape[:2]) < WINDOW:
        return [NoiseModel.white(channels, noise_level(sample(source)[0][..., channels])) for channels in groups]
    grid, white = CellGrid.over(source.image.shape), source.white / source.units.span
    missing = None if source.missing is None else grid.cut(source.missing)
    cut = SourceImage(grid.cut(source.image), missing, units=source.units).pixels
    iso = source.capture.iso
    hints = CaptureHints(compression.low_step * white / 255 if compression else None, iso and iso * white**2)
    return [fit_noise(Cells.of(grid, cut[..., channels], missing), channels, hints) for channels in groups]


def check_area(source: SourceImage, area: Box) -> None:
    height, width = source.image.shape[:2]
    if area.overlap(Box.of(source.image.shape)) != area:
        raise InputError(f"The noise's area reaches beyond the picture, which is {width} × {height}. Sample it again.")
    if source.missing is not None and source.missing[area.slices].any() and not source.is_blank:
        raise InputError("The noise's area holds missing or transparent pixels. Sample it where there are none.")


def area_in_scene(scene: SourceImage, area: Box) -> Box | None:
    """The part of `area`, a box of the picture, that lies in the `scene`.

    None if that is too little, or holds a wedge or a label.
    """
    inside = area.moved(-scene.corner[0], -scene.corner[1]).overlap(Box.of(scene.image.shape))
    if inside is None or min(inside.shape) < plain_area.LEAST_SIDE:
        return None
    return None if scene.missing is not None and scene.missing[inside.slices].any() else inside
