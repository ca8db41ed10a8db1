"""Blind estimation of a blur at one scale: candidate PSFs, and the score that chooses among them."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.errors import InputError
from tvstudio.estimate.blur.edges import Grey
from tvstudio.estimate.blur.noise import LEAST
from tvstudio.estimate.blur.pyramid import Show, cost, free_form, main_body
from tvstudio.estimate.blur.shapes import Shape, nearest_shapes
from tvstudio.estimate.blur.weight import Spectrum, misfit
from tvstudio.estimate.noise.white import noise_level
from tvstudio.interrupts import checkpoint
from tvstudio.model.data import L2
from tvstudio.model.priors import lengths
from tvstudio.model.problem import Problem
from tvstudio.operators.blur import Blur
from tvstudio.operators.gradient import Gradient
from tvstudio.properties import cached_property
from tvstudio.solvers.driver import solve

POINT = Shape("gaussian", 0.1)
# The PSF that stands for "sharp". With no blur at all, that hypothesis would always lose.
_LENS = Shape("gaussian", 0.6)
# Thresholds on the similarity of a parametric shape to the free-form PSF.
_POSSIBLE, _LIKELY, _SURE = 0.75, 0.955, 0.985
CLEARLY = 0.035  # A smaller difference between two scores is chance.
_SMALLEST = 32  # The least side, in pixels, of a picture from which a blur is estimated.
_SHARP = 0.72  # Up to this standard deviation, a blur is the lens's own.
_OVEREXPOSED = 0.1  # With this fraction of its area clipped, a picture counts as over-exposed.
# A typical PSF's width. All PSFs are scored on the same pixels: those that such a PSF keeps clear of clipped ones.
_USUAL_WIDTH = 25
_SOFT = 3.2  # An edge's rise over four pixels, divided by that over one, is about 2.4 if it is sharp and 4 for a ramp.
# The radii of the disks whose rings of zeros are sought in the spectrum. A wider disk's rings are not resolved.
_RADII = np.geomspace(2, 16, 36)
_RINGS = 3  # A radius that fits this much better than those 12 % larger and smaller is worth judging.


class PsfScore(NamedTuple):
    """How well a PSF explains a picture.

    `cost` is the energy of the edge model under that PSF, and `score` adds how far from sparse the deblurred gradient
    is. Both are logarithms, and less is better.
    """

    score: float
    cost: float


class Candidate(NamedTuple):
    """A parametric or free-form PSF, with its score."""

    blur: Shape | np.ndarray
    scores: PsfScore

    def array(self) -> np.ndarray:
        return self.blur if isinstance(self.blur, np.ndarray) else self.blur.array()


class BlurredScale:
    """An (H, W) blurred picture at one scale, normalised to a range of about 1.

    One that is too small or featureless is refused.
    """

    def __init__(self, grey: np.ndarray, clipped: np.ndarray | None = None) -> None:
        self.grey, self.noise = _normalised(grey)
        self.picture = Grey(self.grey, self.noise, clipped)
        self._usable = self.picture.usable(_USUAL_WIDTH)

    @cached_property
    def sharp(self) -> PsfScore:
        """The score of the hypothesis that there is no blur but the lens's own."""
        return self.scored(_LENS.array())

    def scored(self, psf: np.ndarray) -> PsfScore:
        """Score `psf` by a quick deconvolution.

        The right PSF leaves few, steep edges; a false one adds ripples, and one too small leaves them soft.
        """
        if np.greater(psf.shape, self.grey.shape).any():
            return PsfScore(math.inf, math.inf)
        clipped = None if self._usable.all() else self.picture.clipped
        problem = Problem(self.grey, L2(min(400, 4 / self.noise)), blur=Blur(psf, "unknown"), mask=clipped)
        sharp = solve(problem, "admm", tol=1e-2, max_iter=15, check_every=15).image
        slopes = lengths(Gradient().forward(sharp[None]))[4:-4, 4:-4][self._usable[4:-4, 4:-4]] + 1e-9
        paid = math.log(cost(self.picture, psf)[self._usable].mean() + 1e-12)
        return PsfScore(math.log(slopes.mean() / np.sqrt(np.mean(slopes**2))) + 0.6 * paid, paid)

    def blur(self, show: Show) -> Candidate:
        """Estimate the blur at this scale: a parametric shape if one explains it, or else a free-form PSF."""
        candidate = self.simplified(self._best_free_form(show))
        if (disk := self._ringed_disk()) and not (isinstance(candidate.blur, Shape) and candidate.blur.name == "disk"):
            scores = self.scored(disk.array())
            slack = CLEARLY if isinstance(candidate.blur, Shape) else -CLEARLY  # A small, curled shake has rings too.
            as_good = scores.score < candidate.scores.score + slack and scores.cost < candidate.scores.cost + CLEARLY
            if as_good and scores.score < self.sharp.score - CLEARLY:
                return Candidate(disk, scores)
        return candidate

    def simplified(self, free: Candidate) -> Candidate:
        """Replace a free-form PSF by a parametric shape if one fits as well, or by a point if it is no better than no
        blur.
        """
        shapes, scores = nearest_shapes(free.array()), free.scores
        similarity, shape = shapes[0]
        if similarity < _SURE:  # The less a shape looks like the free form, the better it must explain the picture.
            fitted, shape = self._stretched(shape) if similarity > _POSSIBLE else (scores, shape)
            as_good = similarity > _LIKELY and fitted.cost < scores.cost + CLEARLY
            if not (as_good or (fitted.score < scores.score - CLEARLY and fitted.cost < scores.cost - CLEARLY)):
                return free if scores.score < self.sharp.score - CLEARLY else Candidate(POINT, self.sharp)
            scores = fitted
        if shape.width < _SHARP:
            return Candidate(POINT, self.sharp)
        return Candidate(shape if shape.name == "motion" else self._round(shapes), scores)

    def is_overexposed(self) -> bool:
        """Whether so much of the picture is clipped that its edges mislead."""
        return self.picture.clipped is not None and bool(self.picture.clipped.mean() > _OVEREXPOSED)

    def looks_soft(self) -> bool:
        """Whether even the steepest edges are wide, and so rise much further over four pixels than over one."""
        smooth = scipy.ndimage.gaussian_filter(self.grey, 0.7)
        rises = [
            [np.quantile(np.abs(plane[step:] - plane[:-step]), 0.999) for step in (1, 4)]
            for plane in (smooth, smooth.T)
        ]
        return any(far > _SOFT * near for near, far in rises)

    def _best_free_form(self, show: Show) -> Candidate:
        """The best of a few free-form estimates.

        At the coarsest scales, soft parts of the scene can pass for blur, which leaves islands in the PSF or a high
        cost; other estimates are then tried.
        """
        free = free_form(self.picture, 5, 0.025, show)
        scores = self.scored(free)
        if (body := main_body(free)) is not free and (second := self.scored(body)) < scores:
            free, scores = body, second
        if scores.cost > self.sharp.cost + CLEARLY:
            compact = free_form(self.picture, 3, 0.06, show)
            if (second := self.scored(compact)).score < scores.score - CLEARLY:
                free, scores = compact, second
        return Candidate(free, scores)

    def _stretched(self, shape: Shape) -> tuple[PsfScore, Shape]:
        """The best of `shape` and of longer versions of it, since a long streak's faint ends are lost from the
        free-form PSF.
        """
        factors = (1, 1.06, 1.15, 1.3, 1.5) if shape.name == "motion" and shape.size > 8 else (1,)
        return min((self.scored(trial.array()), trial) for trial in map(shape.scaled, factors))

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of([self.grey[..., None]])

    def _fitted(self, shape: Shape, factors: np.ndarray) -> tuple[float, Shape]:
        """The least spectral misfit among the sizes `factors` times that of `shape`, and the shape of that size."""
        checkpoint()
        return min((misfit(self._spectrum, trial.array(), self.noise), trial) for trial in map(shape.scaled, factors))

    def _round(self, shapes: list[tuple[float, Shape]]) -> Shape:
        """Choose between a Gaussian and a disk.

        Edges hardly tell them apart, but a disk leaves rings of zeros in the spectrum.
        """
        by_name, factors = (
            {shape.name: (similarity, shape) for similarity, shape in shapes},
            np.arange(0.8, 1.25, 0.015),
        )
        (gaussian_similarity, soft), (disk_similarity, hard) = by_name["gaussian"], by_name["disk"]
        (ringed, disk), (smooth, gaussian) = self._fitted(hard, factors), self._fitted(soft, factors[7:])
        lead = disk_similarity - gaussian_similarity
        if lead > 0.02 or (lead > -0.02 and ringed < smooth - 1):
            return disk
        return soft._replace(size=round((soft.size + 2 * gaussian.size) / 3, 2))  # Edges alone read it a little small.

    def _ringed_disk(self) -> Shape | None:
        """The disk whose rings of zeros the spectrum shows, or None.

        They show even in texture that has no usable edges.
        """
        fits = [self._fitted(Shape("disk", radius), np.ones(1)) for radius in _RADII.tolist()]
        misfits = np.array([fit[0] for fit in fits])
        dips = np.minimum(misfits[:-4], misfits[4:]) - misfits[2:-2]
        best = int(dips.argmax())
        return self._fitted(fits[best + 2][1], np.arange(0.94, 1.065, 0.01))[1] if dips[best] > _RINGS else None


def edge_richness(grey: np.ndarray, side: int) -> np.ndarray:
    """For a square of `side` about each pixel, the strength of its edges in their weakest direction."""
    down, along = (scipy.ndimage.gaussian_filter(grey, 1, order) for order in ((1, 0), (0, 1)))
    # Clipped highlights are left out, since no blur explains their edges.
    dimmed = scipy.ndimage.maximum_filter(grey, 5) < 0.99
    a, b, c = (scipy.ndimage.uniform_filter(each * dimmed, side) for each in (down * down, down * along, along * along))
    return a + c - np.hypot(a - c, 2 * b)


def _normalised(grey: np.ndarray) -> tuple[np.ndarray, float]:
    """`grey` scaled to a range of about 1, and its noise level.

    A picture that is too small or featureless is refused.
    """
    if min(grey.shape) < _SMALLEST:
        raise InputError(f"The region is too small to estimate a blur from. It needs {_SMALLEST} pixels on each side.")
    low, high = np.quantile(grey, [0.001, 0.999])
    grey = ((grey - low) / (high - low or np.ptp(grey) or 1)).astype(np.float32)
    noise = max(noise_level(grey), LEAST)
    detail = (scipy.ndimage.gaussian_filter(grey, 2) - scipy.ndimage.gaussian_filter(grey, 4))[8:-8, 8:-8]
    if np.quantile(np.abs(detail), 0.999) < max(0.6 * noise, 0.005):  # Noise alone reaches 0.3 σ.
        raise InputError("The picture is featureless: it has no edges to read a blur from. Pick a region with detail.")
    return grey, noise
