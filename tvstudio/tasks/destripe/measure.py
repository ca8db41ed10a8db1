"""Measuring the stripes of a slice, or those that all the frames of a stack share."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.units import Units
from tvstudio.tasks.destripe.cells import DARKEST, Cells, cells_of
from tvstudio.tasks.destripe.character import length_of, zero_of
from tvstudio.tasks.destripe.direction import directions
from tvstudio.tasks.destripe.evidence import LEAST_SIDE, has_dense_stripes, is_striped
from tvstudio.tasks.destripe.lines import COLUMNS, ROWS, Lines
from tvstudio.tasks.destripe.pattern import Family, Pattern
from tvstudio.tasks.destripe.weights import interpolation, weights_of

_GLANCE = 192, 768  # The rows and the lines that Denoise looks at for banding.
_RUN = 96  # Neighbouring lines among those.


class Typed(NamedTuple):
    """What the user chose. None and "auto" are left to be measured."""

    angle: float | None
    length: float | None
    kind: str


@per_image()
def own_pattern(source: SourceImage, typed: Typed) -> Pattern:
    return _measured([_samples(source, source.units)], source.units, typed)


@per_image()
def shared_pattern(source: SourceImage, typed: Typed, is_certain: bool) -> Pattern | None:
    """That of the frames of `source`'s stack. Unless it `is_certain` to be fixed, None if this frame has another."""
    assert source.series
    pattern = _series_pattern(source.series, typed, source.is_surveyed)
    if is_certain:
        return pattern
    frame = _samples(source, pattern.units)
    for family in pattern.families:
        own = Cells.of(frame, family.lines, pattern.zero, planes=1)
        stripes = family.weights.stripes[:1].astype(np.float32)
        explained = interpolation(own.centres, stripes.shape[1], own.height) @ np.diff(stripes)
        if is_striped(own._replace(steps=own.steps - explained)):
            return None
    return pattern if pattern.families else None


@per_image()
def clipped(source: SourceImage) -> np.ndarray | None:
    """(H, W, C): the inside of the areas at the picture's least or greatest value, which show no stripes."""
    flags = (source.image == source.known_range[0]) | (source.image == source.known_range[1])
    if np.count_nonzero(flags) < 9:
        return None
    inside = ~grown(~flags)
    return inside if inside.any() else None


def grown(flags: np.ndarray) -> np.ndarray:
    """By one pixel in every direction."""
    tall = flags.copy()
    tall[1:] |= flags[:-1]
    tall[:-1] |= flags[1:]
    out = tall.copy()
    out[:, 1:] |= tall[:, :-1]
    out[:, :-1] |= tall[:, 1:]
    return out


@per_image()
def banding_note(source: SourceImage) -> str | None:
    """Denoise's advice, if a sample of the picture shows stripes along its rows or columns, and the whole does too."""
    for lines, name in ((ROWS, "rows"), (COLUMNS, "columns")):
        height, width = lines.upright(source.image).shape[:2]
        if min(height, width) < LEAST_SIDE:
            return None
        chosen = np.flatnonzero(np.arange(width) // _RUN % -(-width // _GLANCE[1]) == 0)
        rows = np.s_[:: max(height // _GLANCE[0], 1)]
        pixels = source.units.inward(lines.upright(source.image)[rows][:, chosen])
        if source.missing is not None:
            pixels[lines.upright(source.missing)[rows][:, chosen]] = np.nan
        is_likely = has_dense_stripes(Cells.of(pixels, COLUMNS, planes=1))
        if is_likely and is_striped(Cells.of(_samples(source, source.units), lines, planes=1)):
            return f"The picture has banding along its {name}, most of which Denoise leaves. Apply Destripe first."
    return None


@per_image()
def _series_pattern(series: Series, typed: Typed, is_surveyed: bool) -> Pattern:
    sources = [series.frame(index) for index in series.probes]
    sources = [scene_of(each, "kept", may_cut=False) for each in sources] if is_surveyed else sources
    units = Units.of(np.concatenate([each.known_range for each in sources]))
    return _measured([_samples(each, units) for each in sources], units, typed)


def _samples(source: SourceImage, units: Units) -> np.ndarray:
    """The pixels in `units`, with NaN for those that say nothing of the stripes."""
    if source.missing is None and clipped(source) is None and units == source.units:
        return source.pixels
    pixels = units.inward(source.image)
    if source.missing is not None:
        pixels[source.missing] = np.nan
    if (inside := clipped(source)) is not None:
        # One unknown channel makes the whole pixel unknown, which a channel that is mostly empty or full must not do.
        is_used = np.array([np.count_nonzero(each) < each.size / 2 for each in np.moveaxis(inside, 2, 0)])
        pixels[inside[..., is_used].any(axis=2) if is_used.any() else inside.all(axis=2)] = np.nan
    return pixels


def _measured(frames: Sequence[np.ndarray], units: Units, typed: Typed) -> Pattern:
    found = directions(frames) if typed.angle is None else [Lines.at(typed.angle)]
    families: list[Family] = []
    zero = float(np.clip(-units.low / units.span, -1e3, -DARKEST)) if typed.kind == "gain" else None
    for lines in found:
        cells = Cells.pooled(singly := [Cells.of(frame, lines, zero) for frame in frames])
        length = typed.length or length_of(cells) * lines.stretch
        if typed.kind == "auto" and not families and (zero := _zero(cells, singly, length / lines.stretch)) is not None:
            cells = cells_of(frames, lines, zero)
            length = typed.length or length_of(cells) * lines.stretch
        is_coloured = any(is_striped(cells.planes(np.s_[plane:])) for plane in range(1, len(cells.steps)))
        weights = weights_of(cells if is_coloured else cells.planes(np.s_[:1]), length / lines.stretch)
        families.append(Family(lines, length, weights))
    return Pattern(tuple(families), zero, units)


def _zero(pooled: Cells, frames: Sequence[Cells], length: float) -> float | None:
    """`zero_of`, if half of the frames show gains by themselves. Pooled offsets that differ can look like gains."""
    zero = zero_of(pooled, length)
    if zero is None or len(frames) == 1:
        return zero
    return zero if 2 * sum(zero_of(each, length) is not None for each in frames) >= len(frames) else None
