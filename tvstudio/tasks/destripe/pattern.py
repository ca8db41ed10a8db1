"""A picture's stripes as they were measured, the problem that they lead to, and taking its solution out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvstudio.engine.sources.units import Units
from tvstudio.jit.compiled import mapped
from tvstudio.model.stripes import StripeProblem, StripeVariation
from tvstudio.tasks.destripe.cells import DARKEST, opponent_basis
from tvstudio.tasks.destripe.lines import Lines
from tvstudio.tasks.destripe.weights import Weights, interpolation

_BAND = 400_000  # Samples that are corrected at once.


class Family(NamedTuple):
    """The stripes of one direction."""

    lines: Lines
    length: float  #: In pixels. It is infinite if they cross the frame.
    weights: Weights


class Pattern(NamedTuple):
    families: tuple[Family, ...]
    zero: float | None  #: For stripes that multiply the scene: the level at which they vanish. Otherwise they add.
    units: Units  #: Those of `zero` and of the weights.

    def problem(self, strength: float) -> tuple[StripeProblem, np.ndarray]:
        """One problem for all the families, whose planes are padded to one size, and a start for it."""
        priors = [family.weights.prior(strength) for family in self.families]
        names = "steps", "across", "along", "scale"
        steps, across, along, scale = (_stacked([getattr(prior, name) for prior in priors]) for name in names)
        start = _stacked(
            [each.weights.stripes / prior.scale for each, prior in zip(self.families, priors, strict=True)]
        )
        problem = StripeProblem.of(StripeVariation(steps, across, along, scale, priors[0].corner))
        return problem, np.moveaxis(start, 0, 2)

    def removed_from(self, pixels: np.ndarray, units: Units, stripes: np.ndarray) -> np.ndarray:
        """(H, W, C) `pixels` in `units`, without the `stripes`: the problem's solution times its scale."""
        out, ratio = pixels.copy(), self.units.span / units.span
        for family in self.families:
            planes, knots, count = family.weights.stripes.shape
            own, stripes = stripes[:planes, :knots, :count], stripes[planes:]
            if self.zero is None:
                _correct(out, family.lines, ratio * own, None)
            else:
                zero = (self.units.low - units.low) / units.span + ratio * self.zero
                _correct(out, family.lines, own, (zero, ratio * DARKEST))
        return out


def _correct(pixels: np.ndarray, lines: Lines, stripes: np.ndarray, gain: tuple[float, float] | None) -> None:
    """In place. With a `gain`, which is the zero level and the least height above it, the stripes are logarithms."""
    upright = lines.upright(pixels)
    height, width, channels = upright.shape
    in_channels = np.tensordot(channels * opponent_basis(channels)[: len(stripes)].T, stripes, 1).astype(np.float32)
    in_channels = in_channels[:1] if len(stripes) == 1 else in_channels

    def correct(rows: np.ndarray) -> None:
        values = interpolation(rows, stripes.shape[1], height) @ in_channels
        values, band = np.moveaxis(lines.scattered(values, rows, height, width), 0, 2), upright[rows[0] : rows[-1] + 1]
        if gain is None:
            band -= values
        else:
            band += np.maximum(band - np.float32(gain[0]), np.float32(gain[1])) * np.expm1(-values)

    mapped(correct, np.array_split(np.arange(height), min(height, 1 + upright.size // _BAND)))


def _stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
    knots, lines = (max(each.shape[axis] for each in arrays) for axis in (1, 2))
    padded = [np.pad(each, ((0, 0), (0, knots - each.shape[1]), (0, lines - each.shape[2]))) for each in arrays]
    return np.concatenate(padded)
