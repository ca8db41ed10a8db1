"""Finding dust and scratches in a picture of any size: scores that are worked out once, and a mask made from them."""

import math

import numpy as np
import scipy

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import Units
from tvstudio.estimate.defects.infrared import infrared_log_odds, is_infrared
from tvstudio.estimate.defects.network import REACH, STRIDE, log_odds
from tvstudio.filters.fill.levels import cell_sums
from tvstudio.filters.morphology import dilated, wider_than
from tvstudio.jit.compiled import in_parallel, thread_count

NATIVE_SIZE = 12  #: The widest marks that the network knows. Wider ones are looked for in halved copies.
_THRESHOLD = 3.0  # The log-odds that a mark must reach somewhere, at sensitivity 1.
_PER_DOUBLING = 2  # Each doubling of the sensitivity lowers that threshold by this much.
_EDGE = -0.5  # The log-odds at which a mark ends.
_CERTAIN, _CLEAN_DENSITY = 3.5, 16  # A clean photograph has about so many marks of these log-odds a megapixel.
_MOST_ALLOWANCE = 2.5  # The most that a picture with more of them adds to every mark's log-odds.
_FLECK, _AREA_PENALTY = 30, 0.8  # In a clean picture, a mark of more pixels loses this times the log of their ratio.
_LEAST_MEGAPIXELS = 0.07  # A smaller picture counts as this large, or one mark would make it a dusty one.
_REDUCED = 0.5  # A halved copy needs this much more, since more of a picture's own things look like dust in it.
_STEPS = 8  # Scores are kept as bytes, in this many steps for each unit of log-odds.
# The side of a tile, which keeps the network's planes small. It is a multiple of `STRIDE`, so that the tiles agree.
_TILE = 384
_OUTLIER_RANGES = 2  # A value this many times the picture's usual range beyond it does not set the scale.


def defect_mask(source: SourceImage, sensitivity: float, size: int) -> np.ndarray:
    """The (H, W) mask of the defects of up to `size` pixels across. What the user painted has no bearing on it."""
    plain, shape = source.unmasked, source.image.shape[:2]
    mask = np.zeros(shape, bool)
    if not sensitivity:
        return mask
    threshold, infrared = _THRESHOLD - _PER_DOUBLING * math.log2(sensitivity), uses_infrared(plain)
    for halvings in range(1 if infrared else 1 + max(0, math.ceil(math.log2(size / NATIVE_SIZE)))):
        if min(shape) >> halvings:
            flags = _scores(plain, halvings) > _STEPS * (threshold + _REDUCED * bool(halvings))
            flags = flags.repeat(1 << halvings, axis=0).repeat(1 << halvings, axis=1) if halvings else flags
            mask[: len(flags), : flags.shape[1]] |= flags
    if not infrared or size < NATIVE_SIZE:  # Infrared never mistakes the picture for dust, however wide.
        mask &= ~wider_than(mask, size + 2)
    mask = dilated(mask, 1) if infrared else mask  # Infrared is focused a little apart from the colours.
    return mask if plain.missing is None else mask & ~plain.missing


@per_image()
def uses_infrared(source: SourceImage) -> bool:
    channel = _fourth_channel(source)
    return channel is not None and is_infrared(channel, source.image[..., 0])


def _fourth_channel(source: SourceImage) -> np.ndarray | None:
    """The channel that may be infrared, or None.

    Scanners store it after the colours, where some readers take it for transparency.
    """
    return source.image[..., 3] if source.image.shape[2] == 4 else source.alpha


@per_image(keep=None)
def _scores(source: SourceImage, halvings: int) -> np.ndarray:
    """Each pixel's log-odds of being a defect, times `_STEPS`, in the picture halved `halvings` times."""
    if uses_infrared(source):
        channel = _fourth_channel(source)
        assert channel is not None
        return _as_bytes(_THRESHOLD + infrared_log_odds(channel, source.image[..., 0]))
    height, width = shape = tuple(side >> halvings for side in source.image.shape[:2])
    scores, units, side = np.empty(shape, np.int8), _units(source), max(_TILE >> halvings, 8 * STRIDE)

    def score(block: Block) -> None:
        part = source.part(Box(*(edge << halvings for edge in block.outer_box)))
        values = part.image if part.missing is None else part.units.outward(part.pixels, np.dtype(np.float64))
        pixels = np.clip(units.inward(values), 0, 1)
        pixels = pixels[..., :3] if pixels.shape[2] in (3, 4) else pixels.mean(axis=2, keepdims=True)
        for _ in range(halvings):
            pixels = cell_sums(pixels) / 4
        scores[block.box.slices] = _as_bytes(log_odds(pixels)[block.inner[1:]])

    corners = [(top, left) for top in range(0, height, side) for left in range(0, width, side)]
    cores = [Box(top, left, top + side, left + side).grown(0, shape) for top, left in corners]
    blocks, count = [Block.flat(core, core.grown(REACH, shape)) for core in cores], thread_count()
    for first in range(0, len(blocks), count):
        in_parallel(score, blocks[first : first + count])
    return _by_mark(scores, adapt=not halvings)


def _by_mark(scores: np.ndarray, adapt: bool) -> np.ndarray:
    """Give each connected mark its best score, so that it is found to its edge or not at all.

    Where many marks are certain, a doubtful one is likelier to be damage too. Where few are, a large one is likelier
    to be a pole or a wire, whose best score is the luck of many pixels. `adapt` allows for both.
    """
    inside = scores > _STEPS * _EDGE
    labels, count = scipy.ndimage.label(inside, np.ones((3, 3)))
    marks, best = labels[inside], np.full(count + 1, -np.inf)
    np.maximum.at(best, marks, scores[inside] / _STEPS)
    if adapt:
        density = np.count_nonzero(best > _CERTAIN) / max(scores.size / 1e6, _LEAST_MEGAPIXELS)
        allowance = min(math.log(max(density / _CLEAN_DENSITY, 1)), _MOST_ALLOWANCE)
        flecks = np.maximum(np.bincount(marks, minlength=count + 1) / _FLECK, 1)
        best += allowance - _AREA_PENALTY * (1 - allowance / _MOST_ALLOWANCE) * np.log(flecks)
    scores[inside] = _as_bytes(best)[marks]
    return scores


def _units(source: SourceImage) -> Units:
    """The units that the network sees the picture in: from its least to its greatest value, unless those are far
    outliers.
    """
    step = 1 + max(source.image.shape[:2]) // 512
    some = source.image[::step, ::step]
    some = some if source.missing is None else some[~source.missing[::step, ::step]]
    least, most = np.quantile(some.astype(float), [0.001, 0.999]) if some.size else (0, 0)
    if least == most:
        return source.units
    slack = _OUTLIER_RANGES * (most - least)
    return Units.of(np.clip(source.known_range.astype(float), least - slack, most + slack))


def _as_bytes(odds: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(_STEPS * odds), -127, 127).astype(np.int8)
