"""Finding the blur of a picture: where to look, and what to tell the user."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.scene import scene_of
from tvstudio.errors import InputError
from tvstudio.estimate.blur.blind import POINT, BlurredScale, edge_richness
from tvstudio.estimate.blur.edges import Grey
from tvstudio.estimate.blur.noise import has_clipped_highlights
from tvstudio.estimate.blur.search import estimate_blur
from tvstudio.estimate.blur.shapes import Shape
from tvstudio.tasks.blur_setting import Psf

_OVERVIEW = 600  # The side of the small picture on which the best part is chosen.
# Values above this fraction of the range count as clipped, since a camera's curve flattens before it clips.
_NEARLY_CLIPPED = 0.93
_NIGHT = 0.05  # With this fraction clipped, the blur shows in faint streaks, which a square root brings out.
_ECHO = 0.2  # With more of its light apart from the main body, a PSF is taken to echo a pattern in the scene.
_REMEDY = "Estimate it in a region with strong edges and no clipped lights, or set it by hand."
_NOTES = {
    "sharp": "No blur was found: the picture looks sharp.",
    "failed": f"The estimate failed: the picture looks soft, but no one blur explains it. {_REMEDY}",
    "unsure": f"The estimate is unsure: this blur explains the picture only in part. {_REMEDY}",
}
_IN_PIECES = (
    "The estimate is unsure: this blur is in separate pieces, which may only echo a pattern that repeats in the "
    "picture. If the result has ghosts, estimate it in a region without that pattern, or set it by hand."
)
#: The outcomes that give no blur to undo, each with its words.
NO_BLUR = {"sharp": "No blur was found", "failed": "The blur could not be estimated"}


class PsfEstimate(NamedTuple):
    """An estimated PSF as a setting, with its likely error and how the estimate went."""

    psf: Psf
    error: float | None  #: The likely error in pixels, for the setting `psf_error`.
    outcome: str  #: See `Estimate`.

    @property
    def note(self) -> str | None:
        return _IN_PIECES if self.is_in_pieces else _NOTES.get(self.outcome)

    @property
    def is_in_pieces(self) -> bool:
        """A shaken camera draws one path. Pieces come from a pattern that repeats, and undoing them makes ghosts."""
        psf = self.psf.array()
        parts, _ = scipy.ndimage.label(scipy.ndimage.binary_dilation(psf > 0.01 * psf.max(), iterations=2))
        return bool(np.bincount(parts.ravel(), psf.ravel())[1:].max() <= 1 - _ECHO)


class EstimatedPsf(np.ndarray):
    """A PSF array that also tells `deblur` by how many pixels it may be off."""

    error: float | None = None

    def __array_finalize__(self, original: Any) -> None:
        self.error = getattr(original, "error", None)

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        """Make whatever is computed from this array a plain array or number."""
        return array.view(np.ndarray)[()]


def find_psf(source: SourceImage, show: Callable[[np.ndarray], None] | None = None) -> PsfEstimate:
    """Estimate the blur of a picture from the picture alone. `show` gets the PSF as it evolves."""
    source.check_something_is_known()
    source = scene_of(source)
    blur, error, outcome = estimate_blur(partial(_square, source), min(source.box.shape), show or (lambda psf: None))
    if isinstance(blur, Shape) and blur.size > Psf.specs()["size"].limits[1]:
        blur = blur.array()
    psf = Psf(shape=blur.name, size=blur.size, angle=blur.angle) if isinstance(blur, Shape) else Psf.of(blur)
    found = PsfEstimate(psf, error, outcome)
    return found._replace(outcome="unsure") if found.is_in_pieces else found


@per_image()
def find_psf_warily(source: SourceImage) -> PsfEstimate:
    """As `find_psf`, for a result that nobody watches. What is not to be trusted is a failure, with no blur.

    That includes a picture that is too small or too plain, and a PSF in pieces.
    """
    with suppress(InputError):
        if not (found := find_psf(source)).is_in_pieces:
            return found
    return PsfEstimate(Psf(shape=POINT.name, size=POINT.size), None, "failed")


def _square(source: SourceImage, reduction: float, side: int) -> BlurredScale:
    pixels = _richest(source, round(side * reduction)).pixels
    grey = pixels @ np.full(pixels.shape[2], 1 / pixels.shape[2], np.float32)
    clipped = pixels.max(axis=2) > _NEARLY_CLIPPED if has_clipped_highlights([pixels]) else None
    if clipped is not None and clipped.mean() > _NIGHT:
        grey = np.sqrt(grey)
    small = Grey(grey, 0, clipped) if reduction == 1 else Grey(grey, 0, clipped).shrunk(1 / reduction)
    return BlurredScale(small.values, small.clipped)


def _richest(source: SourceImage, side: int) -> SourceImage:
    """The square of a large picture with the most edges in all directions."""
    height, width = source.image.shape[:2]
    if height * width <= 1.2 * side**2:
        return source
    step = max(2, round((height * width) ** 0.5 / _OVERVIEW))
    missing = None if source.missing is None else source.missing[::step, ::step]
    small = SourceImage(source.image[::step, ::step], missing).pixels.mean(axis=2)
    richness = edge_richness(small, side // step)
    if missing is not None:
        richness *= scipy.ndimage.uniform_filter((~missing).astype(np.float32), side // step) ** 8
    edge = [min(side, size) // 2 // step for size in (height, width)]
    inner = richness[
        edge[0] : max(edge[0] + 1, len(small) - edge[0]), edge[1] : max(edge[1] + 1, len(small.T) - edge[1])
    ]
    top, left = (int(at) * step for at in np.unravel_index(inner.argmax(), inner.shape))
    return source.part(Box(top, left, min(top + side, height), min(left + side, width)))
