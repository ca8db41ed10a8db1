"""Lining the original, a step's input and its result up on the canvas, where a Crop lies between them."""

import numpy as np

from tvstudio.document.document import Document
from tvstudio.document.following import framing_after
from tvstudio.engine.geometry.framing import Framing
from tvstudio.errors import InputError
from tvstudio.gui.request import Shown
from tvstudio.tasks.adjust.crop import Crop


def alignment(document: Document, view: Shown) -> tuple[tuple[int, int], np.ndarray | None]:
    """The `corner` and `to_original` of the canvas's `Content`."""
    state = view.request.state if view.request else document.state
    framing, whole = framing_after(state.applied, document.picture.size), Framing.whole(document.picture.size)
    is_cropped = framing is not None and framing != whole and framing.size == view.picture.size
    crop = state.step.task if state.step and view.after.resized else None
    corner = _corner(crop, view.picture.size) if isinstance(crop, Crop) else (0, 0)
    return corner, framing.to(whole) if framing and is_cropped else None


def _corner(crop: Crop, size: tuple[int, int]) -> tuple[int, int]:
    """The result stands upright, centred on its box as far as that keeps it over the input."""
    try:
        sides = np.array(crop.result_size(size))
    except InputError:
        return 0, 0
    centre = (crop.placement(size) @ (*(sides[::-1] - 1) / 2, 1))[1::-1]
    top, left = np.clip(np.rint(centre - (sides - 1) / 2), 0, np.maximum(size - sides, 0)).astype(int).tolist()
    return top, left
