"""The Inpaint task."""

from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from tvstudio.engine.geometry.blocks import Block
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Patch
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.stages import Fill, Filter, FinalSolve, Stages
from tvstudio.engine.protocol.task import FILL_HAS_OWN_SOLVER, Measurements, refuse_solver_for_fill, task
from tvstudio.engine.sources.cache import per_image
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.sources.units import stored
from tvstudio.errors import InputError
from tvstudio.filters.fill.steered import rough_fill, steered_fill
from tvstudio.filters.fill.textured import MOST_CHANNELS
from tvstudio.filters.morphology import dilated
from tvstudio.model.data import L1, L2, Data, Exact
from tvstudio.tasks.inpaint import holes, steering, vast_holes, wide_holes
from tvstudio.tasks.inpaint.defects import NATIVE_SIZE, defect_mask, uses_infrared
from tvstudio.tasks.inpaint.steering import Hint
from tvstudio.tasks.models import MODELS, Modelled, model_setting

_SETTLED = 2e-5  # The change per iteration, of the missing pixels, that is no longer seen.
_FILLS = ("auto", "textured", "steered")  # The models that pose no problem for a solver.
_MASK_SETTINGS = ("find_defects", "sensitivity", "size", "grow", "within", "spared")
_PHOTOGRAPH_CHANNELS = 4  # A picture with more is a spectrum.


@dataclass(frozen=True)
class Holes(Measurements):
    """What Inpaint measured of the holes.

    Blocks are reused while the measurements stay equal, so only what reaches beyond a block is compared.
    """

    summary: str = field(default="", compare=False)
    vast: bytes = b""  #: A digest of the mask around the holes that span many blocks.
    textured: bool = False  #: Whether wide holes get texture.
    has_texture: bool = field(default=False, compare=False)  #: Whether any hole is wide enough to get it.
    mask: Mask | None = field(default=None, compare=False)  #: What is filled, unless that is just what was painted.


@task
@dataclass(frozen=True, kw_only=True)
class Inpaint(Modelled):
    name = "inpaint"
    summary = "Fill in dust, scratches and objects that you paint over"
    order = 4
    uses_mask = True
    local = True
    papers_model = "model", "tv"

    model: str = model_setting(
        "auto", "How the hole is filled. Known pixels are kept under every model.",
        **{"auto": "Automatic", "textured": "With texture", "steered": "Smooth, along the edges"},
        **{"tv": MODELS["tv"].label, "tv-l1": "TV-L1"},
    )  # fmt: skip
    find_defects: bool = setting(
        False, "Find dust and scratches", "Also fill the dust, hairs and scratches that are found in the picture.",
        shown=lambda task: False, acts=lambda task: True,
    )  # fmt: skip
    sensitivity: float = setting(
        1.0, "Sensitivity",
        "How faint the dust and scratches to find may be. 0 finds none; above 1, more real detail is taken for dust.",
        limits=(0, 100), slider=(0, 4), shown=lambda task: task.find_defects,
    )  # fmt: skip
    size: int = setting(
        NATIVE_SIZE, "Widest dust", "The width in pixels of the widest dust and scratches to find.",
        limits=(1, 8 * NATIVE_SIZE), slider=(1, 4 * NATIVE_SIZE), shown=lambda task: task.find_defects,
    )  # fmt: skip
    grow: int = setting(
        0, "Margin", "Widen the mask by this many pixels all round.",
        limits=(0, 1000), slider=(0, 10), shown=lambda task: task.makes_mask,
    )  # fmt: skip
    within: Mask | None = setting(None, "Within", "A mask outside which no dust is searched for.", kind=Mask)  # noqa: RUF009
    spared: Mask | None = setting(None, "Spared", "A mask of pixels never to be taken for dust.", kind=Mask)  # noqa: RUF009
    seed: int = setting(
        0, "Seed", "The random seed of the textured fill. Another number gives another texture.",
        limits=(0, 2**32 - 1), advanced=True, shown=lambda task: task.model in ("auto", "textured"),
    )  # fmt: skip
    take_from: tuple[float, ...] = setting(
        (), "Take from",
        "The rectangle that texture is copied from: left, top, right, bottom. Without one, it comes from nearby.",
        limits=(-1e9, 1e9), advanced=True, shown=lambda task: task.model in ("auto", "textured"),
    )  # fmt: skip
    steering: tuple[float, ...] = setting(
        (), "Steering",
        "Five numbers for each hole that is filled in its own way: the x and y of a pixel in it, a number to add to "
        "its seed, and the dx and dy from which it is copied, or 0 and 0.",
        limits=(-1e9, 1e9), advanced=True, shown=lambda task: False, acts=lambda task: True,
    )  # fmt: skip
    variation: str = setting(
        "isotropic", "TV kind", "Isotropic TV treats all directions alike; anisotropic favours rows and columns.",
        choices={"isotropic": "Isotropic", "anisotropic": "Anisotropic"}, advanced=True,
        shown=lambda task: task.model in ("tv", "tv-l1"),
    )  # fmt: skip
    weight: float = setting(
        1.5, "Weight λ", "For TV-L1: the data term's weight. Lower keeps specks beside a hole from spreading in.",
        limits=(1e-3, 1e3), slider=(0.1, 4), log=True, advanced=True, shown=lambda task: task.model == "tv-l1",
    )  # fmt: skip
    share: float = setting(
        0.6, "Share of TV", "For the TV ball: its radius, as a fraction of the total variation around the hole.",
        limits=(0.001, 10), slider=(0.01, 1), log=True, advanced=True, shown=lambda task: task.model == "ball",
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.take_from) not in (0, 4):
            raise InputError("take_from must be four numbers: left, top, right and bottom.")
        steering.hints_of(self.steering)

    @property
    def makes_mask(self) -> bool:
        """Whether the task fills more than was painted."""
        return self.find_defects or self.grow > 0

    def as_painted(self) -> Self:
        """These settings without those that extend the mask, so that just what is painted is filled."""
        return self.replace(**{name: getattr(Inpaint, name) for name in _MASK_SETTINGS})

    def prepared(self, source: SourceImage) -> SourceImage:
        if not self.makes_mask:
            return source
        return _masked(source, Inpaint(**{name: getattr(self, name) for name in _MASK_SETTINGS}))

    def unavailable(self, name: str, choice: str) -> str | None:
        if name == "model" and choice in MODELS and MODELS[choice].bounded:
            return "The dictionary limits how far known pixels move, and Inpaint does not move them."
        return FILL_HAS_OWN_SOLVER if name == "solver" and choice != "auto" and self.model in _FILLS else None

    def idle(self, source: SourceImage) -> bool:
        return source.holes is None

    def measure(self, source: SourceImage) -> Holes:
        if reason := self.unavailable("model", self.model):
            raise InputError(f"{reason} Choose another model than {self.model}.")
        if self.model == "textured" and source.image.shape[2] > MOST_CHANNELS:
            raise InputError(f"The textured fill takes up to {MOST_CHANNELS} channels. Choose the model steered.")
        if self.take_from and self._textures(source):
            wide_holes.donor_box(self.take_from, source.image.shape)
        return _measure_holes(source, self)

    def margin(self, measurements: Holes) -> int:
        return holes.WIDEST_MARGIN

    def blocks(self, source: SourceImage, measurements: Holes) -> list[Block]:
        return holes.layout(source, measurements.textured).blocks

    def depends_on(self, source: SourceImage, block: Block) -> tuple[Self, list[Box]]:
        reach, shape = holes.layout(source, self._textures(source)).reaches.get(block.outer_box), source.image.shape
        donors = [wide_holes.donor_box(self.take_from, shape)] if reach and self.take_from else []
        steered = self._steered_in(source, block.outer_box)
        for hint, hole in steered:  # A stroke far away may join two holes, and so change which hint counts here.
            copied = block.outer_box.moved(hint.dy, hint.dx).overlap(Box.of(shape))
            donors += [hole.box.grown(1, shape), *filter(None, [copied])]
        own = self.as_painted().replace(steering=steering.flattened(hint for hint, _ in steered))
        return own, [block.outer_box.grown(reach or 0, shape), *donors]

    def stages(self, source: SourceImage, measurements: Holes) -> Stages:
        """All holes are filled alike first, so that steering one cannot change a pixel of another."""
        whole = source.parent or source
        box = source.box.within(whole.box)
        steered = self._steered_in(whole, box)
        pixels = yield from self._fill(source, measurements, is_last=not any(hint.copies for hint, _ in steered))
        for hint, hole in steered:
            flags = steering.flags_in(hole, box, whole.image.shape)
            if hint.copies:
                pixels = yield Filter("copy", partial(steering.copied, source, pixels, flags, hint))
            elif hint.tries and measurements.textured:
                again = yield from self.replace(seed=(self.seed + hint.tries) % 2**32)._fill(
                    source, measurements, flags
                )
                pixels = np.where(flags[..., None], again, pixels)
        return pixels

    def _steered_in(self, source: SourceImage, box: Box) -> list[tuple[Hint, Patch]]:
        return [(hint, hole) for hint, hole in steering.steered_holes(source, self.steering) if hole.box.overlap(box)]

    def _fill(
        self, source: SourceImage, measurements: Holes, only: np.ndarray | None = None, is_last: bool = True
    ) -> Stages:
        """Of the wide holes, just those that meet `only` get texture."""
        assert source.missing is not None
        pixels = source.units.inward(source.image)
        missing = vast_holes.fill_insides(source, pixels, source.missing, measurements.textured)
        if missing.all() or not missing.any():
            return np.where(missing[..., None], np.float32(np.nan), pixels)
        if self.model in _FILLS:
            refuse_solver_for_fill(self, "the model tv")
            if measurements.textured:
                return (yield from wide_holes.fill_stages(source, pixels, missing, self.seed, self.take_from, only))
            return (yield Fill(pixels, missing))
        model = "tv" if self.model == "tv-l1" else self.model
        guess = rough_fill(pixels, missing) if model == "tv" else steered_fill(pixels, missing)
        problem = self.pose(model, guess, self._data(pixels.shape[2]), 0, source.units.span, mask=missing)
        uncovered = None if isinstance(problem.data, Exact) else "putting the known pixels back"
        if not np.array_equal(missing, source.missing):
            uncovered = "the coarse fill inside a vast hole"
        uncovered = uncovered if is_last else "the holes that are copied"
        name, options = self.model, {"settle": _SETTLED * float(missing.mean()) ** 0.5}
        return (yield FinalSolve(name, problem, start=guess, options=options, uncovered=uncovered))

    def output(self, source: SourceImage, pixels: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """The block with its holes filled. Only the holes are written, so every other pixel comes back bit for bit."""
        out = stored(source.image, dtype).copy()
        if source.holes is not None:
            where = source.holes & ~np.isnan(pixels[..., 0])  # NaN means that there was nothing to fill from.
            where &= True if source.hidden is None else ~source.hidden
            filled = source.units.outward(pixels[where], out.dtype)
            painted = False if source.mask is None else source.mask[where][:, None]
            out[where] = np.where(painted | ~np.isfinite(out[where]), filled, out[where])
        return source.shaped(out)

    def _textures(self, source: SourceImage) -> bool:
        """Whether wide holes get texture.

        Texture is invented, so scientific measurements get it only when it is asked for.
        """
        measured = source.measured or source.has_nan or source.image.shape[2] > _PHOTOGRAPH_CHANNELS
        return self.model == "textured" or (self.model == "auto" and not measured)

    def _data(self, channels: int) -> Data:
        if self.model == "tv-l1":
            return L1(self.weight / channels**0.5)
        return L2(1) if self.model == "ball" else Exact()


@per_image()
def _masked(source: SourceImage, task: Inpaint) -> SourceImage:
    shape = source.image.shape[:2]
    flags = defect_mask(source, task.sensitivity, task.size) if task.find_defects else np.zeros(shape, bool)
    if task.within is not None:
        task.within.check_fits(shape, "selection")
        flags &= task.within.array()
    painted = np.zeros(shape, bool) if source.mask is None else source.mask
    flags = dilated(flags | painted, task.grow, square=True)
    if task.spared:
        task.spared.check_fits(shape, "mask of what is spared")
        flags &= ~task.spared.array() | painted
    return source.with_mask(flags)


@per_image()
def _measure_holes(source: SourceImage, task: Inpaint) -> Holes:
    mask = Mask.of(source.mask) if task.makes_mask and source.mask is not None else None
    if source.holes is None:
        nothing = "No dust or scratches found. Raise Sensitivity or Widest dust, or paint over them."
        return Holes(nothing if task.find_defects else "Paint over what should be filled", mask=mask)
    count, textured = np.count_nonzero(source.holes), task._textures(source)
    layout = holes.layout(source, textured)
    summary = f"Filling {count:,} pixel{'s' if count > 1 else ''}"
    if layout.reaches:
        summary += ", with texture where the holes are wide"
        summary += ", but smoothly where they are too large for that" if layout.vast else ""
    elif task.model in _FILLS:
        summary += " with the smooth fill"
        if textured and layout.vast:
            summary += ", as the hole is too large for texture"
        elif task.model == "auto" and not textured:
            summary += ", which invents no texture in measurements"
    if task.find_defects and uses_infrared(source.unmasked):
        summary += ". The dust was found in the infrared channel."
    note = steering.note_on(source, task.steering)
    return Holes(summary, vast_holes.digest(source, textured), textured, bool(layout.reaches), mask, note=note)
