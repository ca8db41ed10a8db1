"""The channels of a stack shown together, each in its own colour and with its own levels."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tvstudio.document.display import Display
from tvstudio.engine.geometry.patchwork import Patchwork
from tvstudio.files import Picture
from tvstudio.files.microscopy import Channel

Colour = tuple[int, int, int]
# For channels that the file gives no colour. The first two can be told apart by the colour-blind too.
_USUAL: list[Colour] = [(0, 255, 0), (255, 0, 255), (0, 160, 255), (255, 200, 0), (255, 60, 60), (255, 255, 255)]
MOST_CHANNELS = 8  #: More would only add up to white.


class Tint(NamedTuple):
    colour: Colour
    levels: Display


@dataclass(frozen=True)
class Composite(Display):
    """For pixels whose last axis holds one channel for each of `tints`. Their light adds up."""

    tints: tuple[Tint, ...] = ()

    @property
    def caption(self) -> str:
        if any(tint.levels.input_white for tint in self.tints):
            return "Before and After are each stretched for display"
        return "Each channel is stretched for display" if any(tint.levels.caption for tint in self.tints) else ""

    @property
    def for_input(self) -> Self:
        return replace(self, tints=tuple(Tint(colour, levels.for_input) for colour, levels in self.tints))

    def bytes(self, pixels: np.ndarray) -> np.ndarray:
        light = np.zeros((*pixels.shape[:-1], 3), np.uint16)
        for k, (colour, levels) in enumerate(self.tints):
            light += (np.outer(np.arange(256), colour) // 255).astype(np.uint16)[levels.bytes(pixels[..., k])]
        return np.minimum(light, 255).astype(np.uint8)


def legend(picture: Picture) -> list[tuple[str, Colour]]:
    """The name and the colour of each channel along the C axis; empty if there is no composite to make."""
    count = picture.pixels.shape[picture.axes.index("C")] if "C" in picture.axes else 0
    if not 1 < count <= MOST_CHANNELS or picture.axes.endswith("S"):
        return []
    stated = [*picture.metadata.channels, *[Channel()] * count][:count]
    return [(each.name or f"Channel {k + 1}", each.colour or _USUAL[k % len(_USUAL)]) for k, each in enumerate(stated)]


def all_channels(stack: Patchwork, axes: str, key: tuple[Any, ...]) -> np.ndarray:
    """What `key` picks of one channel, for them all along a last axis."""
    axis = axes.index("C")
    return np.stack([stack.cut((*key[:axis], k, *key[axis + 1 :])) for k in range(stack.base.shape[axis])], axis=-1)
