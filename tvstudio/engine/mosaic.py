"""Putting the pieces of a result together into frames."""

from tvstudio.engine.geometry.box import Box, Patchwork, Region
from tvstudio.engine.running.carryover import Piece
from tvstudio.engine.running.watcher import Frame
from tvstudio.engine.sources.image import SourceImage


class Mosaic:
    """The regions of a picture: those still to do, and the pieces of those done."""

    def __init__(self, source: SourceImage, regions: list[Region]) -> None:
        self._base = source.shaped(source.image)
        self.single = [region.core for region in regions] == [Box.of(source.image.shape)]
        self.pending = regions
        self.done: list[Piece] = []
        self.in_view: Piece | None = None  #: What is on screen, solved ahead of the tiles that will replace it.

    def frame(self, unfinished: Piece | None = None) -> Frame:
        provisional = [piece for piece in (unfinished, self.in_view) if piece and self.pending]
        pieces = provisional + self.done
        marks = tuple(piece.marks for piece in pieces if piece.marks)
        if self.single:
            return Frame(Patchwork(pieces[0].patch.pixels), marks=marks)
        picture = Patchwork(self._base, tuple(piece.patch for piece in pieces))
        return Frame(picture, tuple(region.core for region in self.pending), marks)
