"""Estimating a blur of any width: at which scale it shows best, and how far the answer can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tvstudio.errors import InputError
from tvstudio.estimate.blur.blind import CLEARLY, POINT, BlurredScale, Candidate
from tvstudio.estimate.blur.measured import shift_and_radius
from tvstudio.estimate.blur.pyramid import REDUCTION, Show, refined, regrown
from tvstudio.estimate.blur.resizing import rescaled
from tvstudio.estimate.blur.shapes import Shape

#: Given a reduction and a side, returns the best square of the reduced picture that is no larger than that side.
Crop = Callable[[float, int], BlurredScale]

_SIDE, _WIDE_SIDE = 512, 720  # The side of the square that a blur is estimated from. A wide blur needs more edges.
_LEAST_SIDES = 110, 256  # The least sides that a picture must keep when it is reduced once, and twice.
_WIDE = 1.8  # A PSF of a smaller root-mean-square radius is read better at the next finer scale.
_WIDEST = 60  # The largest such radius at full size. What seems wider is the scene's own softness.
_CONVINCING = 0.08  # An estimate is sure only if its score is better than that of no blur by this much.
_UNEXPLAINED = 0.15  # A PSF that leaves this much more cost than no blur does has missed a part of the blur.
# The error, in pixels, of an estimate of the usual radius, as suits Levin's photographs. The power at which the error
# grows with the radius suits real blurs of up to 60 pixels, by eye.
_ERROR, _USUAL_RADIUS, _GROWTH = 0.24, 4, 0.7
# A factor on the error of a parametric shape. No real blur is quite a straight streak or a plain disk.
_SHAPE_ERROR = 1.35


class Estimate(NamedTuple):
    """An estimated blur, and how far it can be trusted."""

    blur: Shape | np.ndarray
    error: float | None  #: By how many pixels it may be off, if one was found.
    outcome: str  #: `"found"`, `"unsure"`, `"failed"` (the picture is soft, but no blur explains it) or `"sharp"`.


def estimate_blur(crop: Crop, shorter_side: int, show: Show) -> Estimate:
    """Estimate the blur at full size and in reduced pictures.

    A reduced one wins if it gives a wider PSF with a better score.
    """
    scales = [crop(1, _SIDE)]
    best, level = scales[0].blur(show), 0
    for least in _LEAST_SIDES:
        reduction = REDUCTION ** len(scales)
        if shorter_side < least * reduction:
            break
        # The reduced picture is featureless, since all the detail is fine.
        try:
            scales.append(here := crop(reduction, _SIDE))
        except InputError:
            break
        candidate = here.blur(show)
        if _WIDE < shift_and_radius(candidate.array())[1] <= _WIDEST / reduction:
            rival = (
                here.sharp if best.blur is POINT else here.scored(rescaled(best.array(), REDUCTION**level / reduction))
            )
            if candidate.scores.score < min(rival.score, here.sharp.score) - CLEARLY:
                best, level = candidate, len(scales) - 1
    if best.blur is POINT:
        return Estimate(POINT, None, "failed" if scales[0].looks_soft() else "sharp")
    gain, unexplained = np.subtract(best.scores, scales[level].sharp) * (-1, 1)
    blur = _at_full_size(best, level, scales, crop, show)
    radius = shift_and_radius(Candidate(blur, best.scores).array())[1]
    sure = gain > _CONVINCING and unexplained < _UNEXPLAINED and not scales[-1].is_overexposed()
    error = _ERROR * max(1, radius / _USUAL_RADIUS) ** _GROWTH * (_SHAPE_ERROR if isinstance(blur, Shape) else 1)
    return Estimate(blur, round(error, 2), "found" if sure else "unsure")


def _at_full_size(
    best: Candidate, level: int, scales: list[BlurredScale], crop: Crop, show: Show
) -> Shape | np.ndarray:
    if isinstance(best.blur, Shape):
        return best.blur.scaled(REDUCTION**level)
    psf, scales = best.blur, [crop(1, _WIDE_SIDE) if level else scales[0], *scales[1:level]]
    for here in reversed(scales[:level]):
        psf = regrown(here.picture, psf, show)
    return refined(scales[0].picture, psf, show)
