"""The camera's noise, as every task gets it: measured over the frames of a stack, with what the user typed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.sources.units import Units
from tvstudio.errors import InputError
from tvstudio.estimate.noise.counts import channels_share_noise, strays_downwards
from tvstudio.estimate.noise.curve import NoiseCurve, noise_curve, planes_of

_CROPS = 128, 3  # The side of the squares that stand for a large picture, and how many lie along each side.
_DARK = 0.2  # Where photons explain less than this fraction of the variance, a frame is dark.
_AGREEMENT = 1.35  # A frame whose own variance is further than this factor from the camera's has noise of its own.


class Camera(NamedTuple):
    """The camera's offset and gain as the user gave them, in the picture's own units. One that is None is measured."""

    offset: float | None = None
    gain: float | None = None

    def applied(self, measured: NoiseCurve, units: Units) -> NoiseCurve:
        """The `measured` curve with the user's offset and gain.

        One that was not given is set so that the mean variance stays the same.
        """
        if self == MEASURED:
            return measured
        gain, sigma = (self.gain or 0) / units.span, measured.variance**0.5
        signal = (
            measured.variance / gain if self.offset is None else measured.level - (self.offset - units.low) / units.span
        )
        if signal < -sigma:
            raise InputError(
                f"The camera's offset, {self.offset:g}, is above the picture's mean, "
                f"{units.low + measured.level * units.span:.5g}. "
                "Give the value of a pixel that got no light, or leave it automatic."
            )
        if (gain or sigma) * signal < _DARK * measured.variance and self.offset is not None:
            signal = measured.variance / gain if gain else 0  # In a dark frame the read noise stands in for photons.
        if signal <= 0:
            return measured
        gain, zero_error = gain or measured.variance / signal, measured.zero_error if self.offset is None else 0
        return replace(
            measured,
            variance=gain * signal,
            gain=gain,
            zero=measured.level - signal,
            zero_error=zero_error,
            is_counts=True,
        )


MEASURED = Camera()  #: The camera for which both the offset and the gain are measured.


def pooled(frames: Sequence[tuple[Sequence[np.ndarray], Units]]) -> NoiseCurve:
    """One noise curve in the picture's own units, from parts of several frames that each have units of their own."""
    common = Units.of(np.array([(low, low + span) for _, (low, span) in frames]))
    parts = [
        part * np.float32(span / common.span) + np.float32((low - common.low) / common.span)
        for each, (low, span) in frames
        for part in each
    ]
    return noise_curve(parts).converted(common.span, common.low)


def shared(own: NoiseCurve, camera: NoiseCurve | None, units: Units) -> NoiseCurve:
    """The `camera`'s curve in `units`, unless the frame's `own` shows that it does not hold there."""
    if camera is None:
        return own
    camera = camera.converted(1 / units.span, -units.low / units.span)
    variance = camera.at(own.level)
    if not 1 / _AGREEMENT < variance / own.variance < _AGREEMENT or (own.is_counts and not camera.is_counts):
        return own
    return replace(camera, variance=variance, level=own.level)


@per_image()
def noise_of(source: SourceImage, typed: Camera) -> NoiseCurve:
    """The noise curve of `source` in task units, pooled over its stack, and with the user's offset and gain."""
    camera = None
    if (series := source.series) and len(series.probes) > 1 and source.mask is None:
        scenes = (
            scene_of(series.frame(index)) if source.is_surveyed else series.frame(index) for index in series.probes
        )
        camera = series.noise(source.is_surveyed, lambda: pooled([(_planes(each, 2), each.units) for each in scenes]))
    return typed.applied(shared(noise_curve(_planes(source, _CROPS[1])), camera, source.units), source.units)


@per_image()
def counts_of(source: SourceImage, typed: Camera) -> NoiseCurve | None:
    """The noise of a picture that holds plain photon counts; None for any other."""
    if typed != MEASURED:
        return curve if (curve := noise_of(source, typed)).gain else None
    crops = [crop.pixels for crop in source.crops(*_CROPS)]
    if channels_share_noise(crops) or not (curve := noise_of(source, typed)).is_counts:
        return None
    return None if strays_downwards(crops) else curve


def _planes(source: SourceImage, count: int) -> list[np.ndarray]:
    crops = source.crops(_CROPS[0], count)
    return [
        each
        for crop in crops
        for each in planes_of(crop.pixels, None if crop.missing is None else crop.missing[..., None])
    ]
