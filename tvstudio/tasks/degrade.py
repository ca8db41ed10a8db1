"""The Lab's Degrade step: damage of a known kind, for testing the other tasks against the clean picture."""

import zlib
from dataclasses import dataclass

import numpy as np

from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Filter, Stages
from tvstudio.engine.protocol.task import Measurements, Task, task
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import stored
from tvstudio.operators.blur import Blur, Convolution
from tvstudio.tasks.blur_setting import Psf

_NOISES = {
    "none": "None",
    "gaussian": "Gaussian",
    "poisson": "Poisson",
    "salt-and-pepper": "Salt and pepper",
    "random": "Random-valued impulses",
}


@task
@dataclass(frozen=True, kw_only=True)
class Degrade(Task):
    name = "degrade"
    summary = "Add blur, noise or holes, to test a restoration"
    order = 100
    restores = False

    noise: str = setting("gaussian", "Noise", "The kind of noise, added after any blur.", choices=_NOISES)
    sigma: float = setting(
        20.0, "Sigma", "The standard deviation of the Gaussian noise, where white is 255.",
        limits=(0, 255), slider=(0, 80), shown=lambda task: task.noise == "gaussian",
    )  # fmt: skip
    photons: float = setting(
        50.0, "Photons", "For Poisson noise: the mean number of photons in a white pixel.",
        limits=(0.1, 1e9), slider=(1, 1e4), log=True, shown=lambda task: task.noise == "poisson",
    )  # fmt: skip
    impulses: float = setting(
        30.0, "Impulses %", "The percentage of samples that are replaced by impulses.",
        limits=(0, 100), slider=(0, 90), shown=lambda task: task.noise in ("salt-and-pepper", "random"),
    )  # fmt: skip
    blur: bool = setting(False, "Add blur", "Convolve first, mirroring the picture at its border.")
    psf: Psf = setting(Psf(), "Blur", "The blur to add.", shown=lambda task: task.blur)  # noqa: RUF009
    missing: float = setting(
        0.0, "Missing %", "The percentage of pixels that are blacked out. The next step gets them as its mask.",
        limits=(0, 99), slider=(0, 99),
    )  # fmt: skip
    seed: int = setting(
        0, "Seed", "The random seed. The same seed gives the same noise and holes.",
        limits=(0, 2**31 - 1), acts=lambda task: task.noise != "none" or task.missing > 0,
    )  # fmt: skip

    def holes(self, size: tuple[int, ...]) -> np.ndarray:
        """The mask of the pixels that are blacked out in a picture of `size`."""
        return np.random.default_rng(self.seed).random(size, np.float32) < self.missing / 100

    def margin(self, measurements: Measurements) -> None:
        return None

    def stages(self, source: SourceImage, measurements: Measurements) -> Stages:
        return (yield Filter("damage", lambda: self._damaged(source)))

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The degraded pixels, rounded to the file's own type as a camera would record them."""
        return stored(source.output(pixels, source.file_type), dtype)

    def _damaged(self, source: SourceImage) -> np.ndarray:
        black, white = _black_and_white(source)
        values = (source.pixels - black) / (white - black)
        if self.blur:
            blur = Convolution(Blur(self.psf.array()), source.image.shape[:2])
            values = np.stack([blur.forward(plane[None])[0] for plane in np.moveaxis(values, 2, 0)], axis=2)
        # The pixels join the seed, so that the slices of a stack get noise of their own.
        values = self._noisy(values, np.random.default_rng([self.seed, zlib.crc32(source.image.tobytes())]))
        values[self.holes(values.shape[:2])] = 0
        return (black + values * (white - black)).astype(np.float32, copy=False)

    def _noisy(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.noise == "gaussian":
            values += rng.standard_normal(values.shape, np.float32) * (self.sigma / 255)
        elif self.noise == "poisson":
            values[...] = rng.poisson(np.maximum(values, 0) * self.photons) / self.photons
        elif self.noise != "none":
            hit = rng.random(values.shape, np.float32) < self.impulses / 100
            draws = rng.random(np.count_nonzero(hit))
            values[hit] = draws if self.noise == "random" else draws.round()
        return values


def _black_and_white(source: SourceImage) -> tuple[float, float]:
    """Black and white in task units: the ends of the range for 8-bit and 0–1 pictures, and otherwise the picture's own
    extremes.
    """
    low, span = source.units
    if source.file_type == np.uint8:
        return -low / span, (255 - low) / span
    return (-low / span, (1 - low) / span) if low >= 0 and low + span <= 1 else (0.0, 1.0)
