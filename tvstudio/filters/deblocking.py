"""Removing JPEG's artefacts with the patch filter: they are modelled as noise, and the result is kept true to the file.

The picture that was compressed had each coefficient within half a step of the stored one. Moving the filter's result
back into those intervals, and somewhat further, restores the texture that it smoothed away.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tvstudio.estimate.noise.cells import TINY
from tvstudio.estimate.noise.jpeg import TO_RGB, TO_YCC, Compression, stored_coefficients
from tvstudio.estimate.noise.model import NoiseModel, join, split
from tvstudio.operators.block_dct import SIDE, coefficients_of

_ALIASED = 0.3  # The power that upsampled chroma has above its own band, relative to the stored power.
_CHROMA_POWER = 2.45  # The squared length, in the noise model's chroma planes, of one unit of Cb or Cr.


class Deblocking(NamedTuple):
    """The constants of deblocking, fitted by `scripts/fit/patch_filter.py`.

    Steps and variances are for a white of 255.
    """

    variance: float = 1.51  #: The artefacts' variance is this, times the mean low-frequency step to the `power`.
    power: float = 1.3
    tilt: float = 0.699  #: The variance is also multiplied by each frequency's own step over that mean, to this power.
    chroma: float = 0.143  #: A factor on that variance for chroma.
    first_interval: float = 0.272  #: How many steps from the stored value a coefficient may lie, between the passes.
    last_interval: float = 0.457
    #: The interval also grows by this many standard deviations of the noise from before compression.
    noise_interval: float = 1.67


FITTED = Deblocking()


@dataclass(frozen=True, eq=False)
class JpegQuantisation:
    """The JPEG quantisation of a picture in task units, in which one of JPEG's 255 levels has the size `level`."""

    compression: Compression
    level: float
    noise: NoiseModel  #: The noise from before compression, as far as it came through.
    fitted: Deblocking = FITTED

    def with_noise(self, as_measured: bool = False) -> NoiseModel:
        """One model for the noise and the quantisation error: the one that the filter does best with, or with
        `as_measured` the true one.
        """
        noise = self.noise
        full, half = (
            np.array([self._spectra(k, as_measured) for k in range(len(noise.spectra))]).swapaxes(0, 1) * self.level**2
        )
        if len(noise.spectra) == 3:
            powers = np.array([3, *2 * [_CHROMA_POWER * (1 if as_measured else self.fitted.chroma)]])[:, None]
            full, half = full * powers, half * powers
        fraction = noise.variances[0] / (noise.variances[0] + full[0].mean() + TINY)
        position = noise.position._replace(values=1 + fraction * (noise.position.values - 1))
        return replace(
            noise, spectra=noise.spectra + full, half_spectra=noise.half_spectra + half,
            gains=1 + fraction * (noise.gains - 1), position=position,
        )  # fmt: skip

    def projected(
        self,
        planes: np.ndarray,
        decoded: np.ndarray,
        origin: tuple[int, int],
        strengths: tuple[float, float],
        last: bool,
    ) -> np.ndarray:
        """`planes` with each cosine coefficient clipped to an interval about that of `decoded`.

        Higher `strengths` widen the intervals.
        """
        interval = self.fitted.last_interval if last else self.fitted.first_interval
        colour = len(planes) == 3
        now, stored = (np.moveaxis(join(each) @ TO_YCC.T, 2, 0) if colour else each for each in (planes, decoded))
        change = np.zeros_like(planes)
        for k, (grid, steps, _) in enumerate(self.compression.planes):
            grid, spectra = (
                grid.seen_from(origin),
                self.noise.spectra if grid.factors == (1, 1) else self.noise.half_spectra,
            )
            sigmas = np.sqrt(spectra[k] / (1 if not colour else _CHROMA_POWER if k else 3))
            widths = interval * self.level * steps + self.fitted.noise_interval * sigmas
            widths = (widths * strengths[k > 0] ** 2).astype(np.float32)
            away = coefficients_of(grid.subsampled(now[k])) - stored_coefficients(stored[k], grid)
            grid.add_coefficients(change[k], np.clip(away, -widths, widths) - away)
        return planes + (split(np.moveaxis(change, 0, 2) @ TO_RGB.T) if colour else change)

    def _spectra(self, plane: int, as_measured: bool) -> tuple[np.ndarray, np.ndarray]:
        """The spectra of the quantisation error in one plane, at full and at half size."""
        grid, steps, errors = self.compression.planes[min(plane, len(self.compression.planes) - 1)]
        low, fitted, indices = steps.reshape(SIDE, SIDE)[:3, :3].mean(), self.fitted, np.arange(SIDE)
        own = (fitted.variance * low**fitted.power * (steps / low) ** fitted.tilt).reshape(SIDE, SIDE)
        full = half = errors.reshape(SIDE, SIDE) if as_measured else own
        for axis, factor in enumerate(grid.factors):
            # Upsampling moves the power to the lower half of the frequencies, and leaves a little above.
            if factor == 1:
                half = half.take(indices // 2, axis) / 2
            else:
                gains = np.expand_dims(np.where(indices < SIDE // 2, 2, _ALIASED), 1 - axis)
                full = full.take(np.minimum(2 * indices, SIDE - 1), axis) * gains
        return full.ravel(), half.ravel()
