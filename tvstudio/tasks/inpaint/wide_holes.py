"""The stages of the textured model: texture for a block's wide holes, then the steered fill with added noise for the
rest.

Each wide hole is filled from a window of its own in the whole picture, so it does not change with the block around it.
"""

from functools import partial

import numpy as np
import scipy

from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.patchwork import Patch, Patchwork
from tvstudio.engine.protocol.stages import Fill, Filter, RoundWatcher, Stages, TexturedFill
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import Units
from tvstudio.errors import InputError
from tvstudio.filters.fill.patch_search import PATCH
from tvstudio.filters.fill.rim import damage_remnants, with_local_noise
from tvstudio.filters.fill.steered import rough_fill
from tvstudio.filters.fill.textured import MaskedPicture, Round, context, textured_fill
from tvstudio.filters.morphology import dilated, wider_than
from tvstudio.tasks.inpaint.holes import WIDE, has_only_scattered_pixels, layout

THIN = 6  #: Holes of up to this width get the steered fill and nothing else.
_LEAST_BROAD = 0.35  # So do those of which less than this fraction is wider, if no part is wide enough for texture.
_SEARCH_DEPTHS, _LEAST_SEARCH = 5, 64  # Donors are looked for this many times a hole's depth away, and this far.
_HALO = 2  # So many pixels around a hole are no donors: they often hold a little of what was painted over.
_MEASURED_SIDE = 256  # A hole's depth is measured on about this many samples each way.


def fill_stages(
    part: SourceImage, pixels: np.ndarray, missing: np.ndarray, seed: int, take_from: tuple[float, ...],
    only: np.ndarray | None = None,
) -> Stages:  # fmt: skip
    """Yield the stages that fill the `missing` pixels of one block, and return its `pixels`.

    With the mask `only`, no texture is made for the holes outside it.
    """
    assert part.holes is not None
    holes = part.holes & missing if part.hidden is None else part.holes & missing & ~part.hidden
    broad = _broad(holes)
    if not broad.any() or has_only_scattered_pixels(missing):
        return (yield Fill(pixels, missing))
    whole = part.parent or part
    reach = layout(whole, True).reaches.get(part.box.within(whole.box))
    wide = wider_than(holes if only is None else holes & only, WIDE) if reach else np.zeros_like(holes)
    if wide.any():  # Something to look at while the donors are gathered.
        pixels = yield Filter("rough fill", lambda: np.ascontiguousarray(rough_fill(pixels, missing)))
    stray = damage_remnants(pixels, missing, broad)
    if not (missing | stray).all():
        missing = missing | stray
    left = missing.copy()
    labels = scipy.ndimage.label(wide, np.ones((3, 3)))[0] if wide.any() else np.zeros((1, 1), int)
    for number, (rows, columns) in enumerate(scipy.ndimage.find_objects(labels), 1):
        assert reach
        hole = Patch(Box(rows.start, columns.start, rows.stop, columns.stop), labels[rows, columns] == number)
        if (yield TexturedFill(partial(_texture, part, pixels, missing, hole, reach, seed, take_from))) is not None:
            left[hole.box.slices] &= ~hole.pixels
    if (left & holes).any():
        pixels = yield Fill(pixels, left)
    if (smooth := left & broad).any():
        pixels = yield Filter("added noise", partial(with_local_noise, pixels, missing, smooth, seed))
    return pixels


def _broad(holes: np.ndarray) -> np.ndarray:
    """The parts of the holes that are not thin, except where thin scratches merely cross."""
    broad = wider_than(holes, THIN)
    if not broad.any():
        return broad
    labels = scipy.ndimage.label(holes, np.ones((3, 3)))[0]
    sizes = np.bincount(labels[holes])
    kept = np.bincount(labels[broad], minlength=len(sizes)) > _LEAST_BROAD * sizes
    kept[labels[wider_than(holes, WIDE)]] = True
    return broad & kept[labels]


def donor_box(take_from: tuple[float, ...], shape: tuple[int, ...]) -> Box:
    """The rectangle that the user pointed at, within the picture."""
    left, top, right, bottom = map(round, take_from)
    box = Box(min(top, bottom), min(left, right), max(top, bottom), max(left, right)).overlap(Box.of(shape))
    if box is None or min(box.shape) < PATCH:
        raise InputError(
            f"The rectangle to take texture from must cover {PATCH}×{PATCH} pixels or more of the picture, "
            f"which is {shape[1]}×{shape[0]}."
        )
    return box


def _texture(
    part: SourceImage, pixels: np.ndarray, missing: np.ndarray, hole: Patch, reach: int, seed: int,
    take_from: tuple[float, ...], watch: RoundWatcher,
) -> np.ndarray | None:  # fmt: skip
    """Write one hole's texture into the block's `pixels`, and return them. None if there is nothing to take."""
    whole = part.parent or part
    assert whole.missing is not None
    block, shape = part.box.within(whole.box), whole.image.shape
    box, depth = hole.box.within(Box(-block.top, -block.left, 0, 0)), _depth(hole, missing)
    inner = box.grown(min(context(depth), reach), shape)
    search = int(min(max(_SEARCH_DEPTHS * depth, _LEAST_SEARCH), reach))
    outer = donor_box(take_from, shape) if take_from else box.grown(search, shape)
    unknown = Patchwork(whole.missing, (Patch(block, missing),))
    flags = Patchwork(np.broadcast_to(False, shape[:2]), (Patch(box, hole.pixels),))
    ranges = [whole.part(each, own_units=True).known_range for each in (inner, outer)]
    units = Units.of(np.concatenate(ranges))
    target = MaskedPicture(units.inward(whole.image[inner.slices]), unknown.crop(inner))
    donor = MaskedPicture(
        units.inward(whole.image[outer.slices]), unknown.crop(outer) | dilated(flags.crop(outer), _HALO)
    )

    def written(values: np.ndarray) -> np.ndarray:
        values = units.outward(np.clip(values, 0, 1), np.dtype(np.float64))
        pixels[hole.box.slices][hole.pixels] = part.units.inward(values)
        return pixels

    def stepped(now: Round) -> None:
        watch(partial(written, now.values), now.energy, now.change)

    values = textured_fill(target, flags.crop(inner), depth, donor, seed, stepped)
    if values is None and take_from:
        raise InputError("The rectangle to take texture from is masked itself. Point at a part that is not.")
    return None if values is None else written(values)


def _depth(hole: Patch, missing: np.ndarray) -> float:
    """The distance in pixels from the hole's middle to the nearest known pixel."""
    step = 1 + min(hole.box.shape) // _MEASURED_SIDE
    box = hole.box.grown(step, missing.shape)
    inside = Patchwork(np.broadcast_to(False, missing.shape), (hole,)).crop(box, step)
    return step * float(scipy.ndimage.distance_transform_edt(inside).max())
