"""Which picture goes in which layer, for each way of viewing."""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
import pyqtgraph as pg

from tvstudio.document.composite import all_channels
from tvstudio.document.display import Display
from tvstudio.document.selection import Point
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.framing import positions
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.geometry.patchwork import Index, Patchwork
from tvstudio.engine.running.watcher import Frame
from tvstudio.files import Picture
from tvstudio.files.depth import rescale
from tvstudio.gui.canvas.layer import Layer

MODES = {"split": "Split", "side": "Side by Side", "result": "Result", "removed": "Removed"}
COLOUR_MAPS = ("grey", "inverted", "viridis", "magma", "inferno", "turbo", "green")
_MASK_COLOURS = np.array([[0, 0, 0, 0]] + 255 * [[255, 40, 90, 125]], np.uint8)
_AMOUNT_COLOURS = np.array([[40, 150, 255, level // 3] for level in range(256)], np.uint8)
_CUT_COLOURS = np.array([[0, 0, 0, 0]] + 255 * [[22, 23, 25, 165]], np.uint8)  # What a Crop cuts away is dimmed.
_MARK_COLOURS = np.array([[0, 0, 0, 0]] + 255 * [[255, 150, 0, 190]], np.uint8)


@dataclass
class Content:
    """What there is to show."""

    before: np.ndarray
    after: Frame
    original: np.ndarray
    alpha: np.ndarray | None = None
    amount: AmountMap | None = None
    corner: tuple[int, int] = (0, 0)  #: Where a Crop's result lies over its input.
    to_original: np.ndarray | None = None  #: From the input's (x, y, 1) to the original's, after an earlier Crop.


@dataclass
class Look:
    """How to show it."""

    mode: str = "split"
    split: float = 0.5
    display: Display = field(default_factory=Display)
    mask: Mask | None = None
    overlay: bool = True
    painting: bool = False  #: The mask then shows over the result too.
    peeking: bool = False  #: The original shows in place of everything.
    microns: float | None = None  #: A pixel's width, for the scale bar.
    line: tuple[Point, Point] | None = None  #: That of the profile.


class Layers:
    def __init__(self, first: pg.ViewBox, second: pg.ViewBox) -> None:
        self.before, self.after, self.beside, self.amount, self.marks, self.mask = self.all = list(map(Layer, range(6)))
        for layer in self.all:
            (second if layer is self.beside else first).addItem(layer, ignoreBounds=True)

    def arrange(self, content: Content, look: Look) -> None:
        mode = "peek" if look.peeking else look.mode
        before = content.original if look.peeking else content.before
        cut = {"split": look.split, "side": 1.0, "peek": 1.0}.get(mode, 0.0)
        self.before.span = self.marks.span = self.amount.span = 0, cut
        self.after.span = cut, 1
        self.mask.span = 0, (1 if look.painting else cut)  # Once a stroke is over, nothing covers the result.
        self.after.corner = self.beside.corner = content.corner
        after, display, table = content.after.picture, look.display, colour_table(look.display.colours)
        paint = partial(_pixels, Patchwork(before), content.alpha, display.for_input)
        shape = before.shape
        if look.peeking and content.to_original is not None:
            shape, paint = content.before.shape, partial(_cropped_alike, before, content.to_original, display.for_input)
        self.before.set_source(paint if cut else None, shape, table, before, display, look.peeking and content.before)
        paint = partial(_pixels, after, content.alpha, display)
        self.beside.set_source(paint if look.mode == "side" else None, after.base.shape, table, after, display)
        if mode == "removed" and after.base.shape == before.shape:
            paint, table = partial(_removed, before, after, display), None
        self.after.set_source(paint if cut < 1 else None, after.base.shape, table, after, display, mode)
        self._overlay(content, look, (look.overlay or look.painting) and not look.peeking)

    def _overlay(self, content: Content, look: Look, shown: bool) -> None:
        mask, marks, size = look.mask, content.after.marks, content.before.shape[:2]
        self.mask.set_source(partial(_flags, mask) if mask and shown else None, size, _MASK_COLOURS, mask)
        found = Patchwork(np.broadcast_to(False, size), marks)
        colours = _CUT_COLOURS if content.after.resized else _MARK_COLOURS
        self.marks.set_source(partial(_flags, found) if marks and shown else None, size, colours, marks)
        shares = content.amount if shown and self.amount.span[1] else None
        self.amount.set_source(partial(_shares, shares) if shares else None, size, _AMOUNT_COLOURS, shares)


def composite_content(content: Content, picture: Picture, original: Picture, index: Index) -> Content:
    """With every channel in place of the one at `index`. `picture` is the step's input."""
    key, frame = (*index, slice(None), slice(None)), content.after
    before = all_channels(Patchwork(picture.pixels, rows=len(index)), picture.axes, key)
    after = all_channels(frame.stack, picture.axes, key) if frame.stack else before.copy()
    if frame.picture.base.shape != content.before.shape:  # A result of another size has only its own channel.
        after = np.zeros((*frame.picture.base.shape, before.shape[2]), before.dtype)
    after[..., index[picture.axes.index("C")]] = frame.picture.array()
    whole = Patchwork(original.pixels, rows=len(index))
    first = before if original is picture else all_channels(whole, original.axes, key)
    return replace(content, before=before, after=replace(frame, picture=Patchwork(after)), original=first)


@cache
def colour_table(name: str) -> np.ndarray | None:
    ramp = np.arange(256)
    own = {"inverted": np.outer(255 - ramp, [1, 1, 1]), "green": np.outer(ramp, [0, 1, 0])}
    if name in own:
        return own[name].astype(np.uint8)
    return None if name == "grey" else pg.colormap.get(name).getLookupTable(nPts=256, alpha=False)


def _pixels(picture: Patchwork, alpha: np.ndarray | None, display: Display, box: Box, step: int) -> np.ndarray:
    pixels = display.bytes(picture.crop(box, step))
    if alpha is None or alpha.shape != picture.base.shape[:2]:
        return pixels
    opacity = rescale(alpha[box.slices][::step, ::step], np.dtype(np.uint8))
    if pixels.ndim == 2:
        if opacity.all():
            return pixels
        table = colour_table(display.colours)
        pixels = np.dstack(3 * [pixels]) if table is None else table[pixels]
    return np.dstack([pixels, opacity])


def _cropped_alike(original: np.ndarray, matrix: np.ndarray, display: Display, box: Box, step: int) -> np.ndarray:
    """The original's nearest pixels, so that it lines up with the cropped picture."""
    x, y = (np.rint(each).astype(np.intp) for each in positions(matrix, box, step))
    return display.bytes(original[y.clip(0, original.shape[0] - 1), x.clip(0, original.shape[1] - 1)])


def _removed(before: np.ndarray, after: Patchwork, display: Display, box: Box, step: int) -> np.ndarray:
    return display.removed(Patchwork(before).crop(box, step), after.crop(box, step))


def _shares(shares: AmountMap, box: Box, step: int) -> np.ndarray:
    return (255 * shares.crop(box, step)).astype(np.uint8)


def _flags(flags: Mask | Patchwork, box: Box, step: int) -> np.ndarray:
    return flags.crop(box, step).view(np.uint8)
