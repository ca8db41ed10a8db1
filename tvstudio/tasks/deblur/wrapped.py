"""TV deblurring of a tile of a large picture as a periodic problem, which takes half the time.

With a guess at what lies beyond the tile, the problem is periodic, and ADMM needs one split instead of two. The guess
leaves ripples along the rim. Between tiles they fall in the overlap; along the picture's own edges, thin strips are
solved again with the border unknown.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tvstudio.engine.sources.image import SourceImage
from tvstudio.filters.deconvolution import Deconvolution
from tvstudio.model.problem import Problem
from tvstudio.operators.blur import Blur
from tvstudio.solvers.driver import solve
from tvstudio.solvers.result import scene_of
from tvstudio.tasks.deblur.setup import Setup

_WIDEST = 9  # The widest PSF, in pixels. A wider one's ripples would cross the strips.
_STRIP, _TAKEN = 40, 28  # The width of a strip that is solved again, and of the part of it that is used.
_STRIP_ITERATIONS = 20
# These come within 0.03 dB of the unknown border, on mosaics of photographs under disks, Gaussians and streaks.
_SETTLED, _CHECK_EVERY, _PENALTY = 4e-3, 8, 24


def suits(source: SourceImage, setup: Setup) -> bool:
    """Whether `source` is a tile that may be solved as a periodic problem."""
    tiled = source.image.shape[:2] != setup.evidence.shape and min(source.box.shape) > _STRIP
    plain = setup.evidence.kind == "gaussian" and setup.mask is None and not setup.nonnegative
    return tiled and plain and max(setup.blur.psf.shape) <= _WIDEST and setup.blur.border == "unknown"


def posed(planes: np.ndarray, setup: Setup, linear: Deconvolution) -> tuple[Problem, dict[str, Any]]:
    """The problem on `linear`'s grid, and the options that solve it well enough."""
    data, top = linear.completed(planes, setup.measured.choice.smoothness), setup.evidence.top
    problem = Problem(np.moveaxis(data, 0, 2), setup.data, setup.prior, Blur(setup.blur.psf, "periodic"))
    return problem, {"settle": _SETTLED * top, "check_every": _CHECK_EVERY, "penalty": _PENALTY / top}


def mend_edges(scene: np.ndarray, planes: np.ndarray, source: SourceImage, setup: Setup) -> None:
    """Replace `scene` along the edges that the tile shares with the picture."""
    for strip, taken in _strips(source, setup):
        problem = setup.problem(np.moveaxis(planes[strip], 0, 2))
        count, penalty = _STRIP_ITERATIONS, _PENALTY / setup.evidence.top
        result = solve(problem, "admm", max_iter=count, check_every=count, _look_every=count, penalty=penalty)
        scene[taken] = scene_of(result)[taken]


def _strips(source: SourceImage, setup: Setup) -> Iterator[tuple[Any, Any]]:
    (top, left, bottom, right), (height, width) = source.box, setup.evidence.shape
    if top == 0:
        yield np.s_[:, :_STRIP], np.s_[:, :_TAKEN]
    if bottom >= height:
        yield np.s_[:, -_STRIP:], np.s_[:, -_TAKEN:]
    if left == 0:
        yield np.s_[..., :_STRIP], np.s_[..., :_TAKEN]
    if right >= width:
        yield np.s_[..., -_STRIP:], np.s_[..., -_TAKEN:]
