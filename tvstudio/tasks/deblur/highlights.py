"""Deblurring around very bright sources, such as lamps, and over-exposed samples, which are only lower bounds."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.protocol.stages import PixelMap, Solve
from tvstudio.filters.deconvolution import Deconvolution
from tvstudio.jit.compiled import mapped
from tvstudio.model.problem import Problem
from tvstudio.solvers.result import Result

FIRST_PASS = 30  #: The iterations of a first, rough solve.
_CLEARLY_BRIGHTER = 0.03  # This fraction of the range is more than noise and the first pass's own error.
# Where a bright source adds this fraction of `top`, an error in its shape outweighs the scene's own detail.
_GLOW = 0.02
_LUCY_ITERATIONS = 30  # More iterations gather a bright source a little better, and bring out the noise.
# What is still under the second number times `top` after so many iterations is only a white surface.
_FIRST_LOOK, _LEAST_SOURCE = 6, 1.3
_CELL = 8  # Bright sources are grouped on a grid of squares of this side, in pixels.


def without_overexposed(
    problem: Problem, clipped: np.ndarray, to_pixels: PixelMap, start: np.ndarray | None
) -> Generator[Solve, Result, tuple[np.ndarray | None, np.ndarray | None]]:
    """For a named model, find the over-exposed samples.

    Returns the mask with them added, and a start for the next solve.

    All `clipped` samples are left out of a first pass. Those that it does not make brighter are then used as ordinary
    data.
    """
    missing = np.False_ if problem.mask is None else problem.mask
    clipped = clipped & ~missing
    if not clipped.any() or (clipped | missing).all(axis=(0, 1)).any():
        return problem.mask, start
    trial = replace(problem, mask=clipped | missing)
    sharp = (yield Solve("highlights", trial, to_pixels, start=start, options={"max_iter": FIRST_PASS})).image
    reblurred = np.moveaxis(problem.blurred(problem.scene(np.moveaxis(sharp, 2, 0))), 0, 2)
    brighter = scipy.ndimage.maximum_filter(reblurred > problem.image + _CLEARLY_BRIGHTER, (3, 3, 1))
    return (clipped & brighter) | missing, sharp


def separate_bright_sources(
    observed: np.ndarray,
    bright: np.ndarray,
    clipped: np.ndarray,
    top: float,
    psf: np.ndarray,
    missing: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Split `observed` into the blurred picture of a scene that is nowhere above `top`, and the sharp sources above it.

    Least squares rings round a point that is many times brighter than the scene, whenever the PSF or the point's
    brightness is a little wrong. Richardson–Lucy cannot ring below the background that it starts from, so it gathers
    the flux around the `bright` samples. All arrays are (H, W, C), but `missing` is (H, W).
    """
    rest, bright_sources = observed.copy(), np.zeros_like(observed)

    def take_apart(at: tuple[slice, slice, int]) -> None:
        linear = Deconvolution(psf, observed[at].shape, None if missing is None else missing[at[:2]])
        scene = _gathered(observed[at][None], clipped[at][None], top, linear, max(psf.shape))
        near = scipy.ndimage.maximum_filter(np.pad(bright[at], linear.margins), max(psf.shape))
        excess = np.maximum(scene - top, 0) * near
        glow, dimmed = linear.blurred(np.concatenate([excess, scene - excess]))
        replaced = np.maximum(np.clip(glow / (_GLOW * top), 0, 1), clipped[at])
        rest[at] += replaced * (dimmed - observed[at]) - (1 - replaced) * glow
        bright_sources[at] = excess[linear.frame][0]

    parts = [(*box.slices, c) for c in range(observed.shape[2]) for box in _groups(bright[..., c], 2 * max(psf.shape))]
    mapped(take_apart, parts)
    return rest, bright_sources


def _gathered(observed: np.ndarray, clipped: np.ndarray, top: float, linear: Deconvolution, reach: int) -> np.ndarray:
    """The scene, deconvolved by Richardson–Lucy above the darkest background nearby."""
    square = 1, 2 * reach + 1, 2 * reach + 1
    background = scipy.ndimage.minimum_filter(scipy.ndimage.uniform_filter(observed, (1, 3, 3)), square)
    background = scipy.ndimage.uniform_filter(background, square)
    iterates = linear.richardson_lucy(np.maximum(observed - background, 0), clipped)
    background = np.pad(background, ((0, 0), *linear.margins), "edge")
    scene = background + next(islice(iterates, _FIRST_LOOK - 1, None))
    if scene.max() < _LEAST_SOURCE * top:
        return scene
    return background + next(islice(iterates, _LUCY_ITERATIONS - _FIRST_LOOK - 1, None))


def _groups(marks: np.ndarray, margin: int) -> Iterator[Box]:
    """Boxes that hold all `marks` with a `margin`, and do not overlap."""
    rows, columns = marks.nonzero()
    cells = np.zeros([-(-size // _CELL) for size in marks.shape], bool)
    cells[rows // _CELL, columns // _CELL] = True
    cells = scipy.ndimage.maximum_filter(cells, 2 * -(-margin // _CELL) + 1)
    while not all(cells[part].all() for part in scipy.ndimage.find_objects(scipy.ndimage.label(cells)[0])):
        for part in scipy.ndimage.find_objects(scipy.ndimage.label(cells)[0]):
            cells[part] = True
    for down, along in scipy.ndimage.find_objects(scipy.ndimage.label(cells)[0]):
        yield Box(*(_CELL * edge for edge in (down.start, along.start, down.stop, along.stop))).grown(0, marks.shape)
