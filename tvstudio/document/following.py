"""Keeping what is painted and pointed at on the same part of the picture, whatever happens to an earlier Crop.

A step's masks, maps and regions are in the pixels of its own input, which is what is saved. While a picture is open,
the step also remembers each as it was drawn, with the frame that it was drawn in. After a change of geometry it is
worked out again from that, so it neither blurs nor loses what a tighter crop had cut off.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from tvstudio.engine.geometry.amount_map import AmountMap, stepped
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.geometry.framing import Framing, corners_of, resampled
from tvstudio.engine.geometry.mask import Mask, cells_under
from tvstudio.engine.steps.step import Step
from tvstudio.errors import InputError
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.inpaint.steering import Hint, flattened, hints_of, hole_at, pointed_into

_MOST_LAYERS = 8  # How many frames a mask remembers strokes from.
_MOST_POINTS = 100_000  # A larger hole is only sampled for a pixel that a crop keeps.


class _Layer(NamedTuple):
    value: Any
    frame: Framing


class _Drawn(NamedTuple):
    """The layers that one mask, map or region was worked out from, oldest first, and what that gave."""

    layers: tuple[_Layer, ...]
    result: Any


def framing_after(steps: Sequence[Step], size: tuple[int, int]) -> Framing | None:
    """The frame of what `steps` make of an original of `size`. None if one fails, or makes a picture of its own."""
    frame: Framing | None = Framing.whole(size)
    for step in steps:
        frame = _next_frame(frame, step)
    return frame


def followed(before: Sequence[Step], after: Sequence[Step], size: tuple[int, int]) -> tuple[Step, ...]:
    """The steps `after` an edit. Those that it left alone, but whose input now lies elsewhere, are moved to match."""
    frames: list[Framing | None] = [Framing.whole(size)]
    for step in before:
        frames.append(_next_frame(frames[-1], step))
    frame, steps = frames[0], []
    for index, step in enumerate(after):
        same = [earlier for earlier, each in enumerate(before) if each is step]
        if same and (old := frames[min(same, key=lambda earlier: abs(earlier - index))]) != frame:
            step = _moved(step, old, frame)
        steps.append(step)
        frame = _next_frame(frame, step)
    return tuple(steps)


def _next_frame(frame: Framing | None, step: Step) -> Framing | None:
    if frame is None or step.task.keeps_size or not step.enabled:
        return frame
    try:
        task = step.task
        return frame.then(task.placement(frame.size), task.result_size(frame.size)) if isinstance(task, Crop) else None
    except InputError:
        return None


def _moved(step: Step, old: Framing | None, new: Framing | None) -> Step:
    values, drawn = {}, dict(step.drawn)
    for name, value, move in _placed_values(step):
        layers = drawn[name].layers if name in drawn else ()
        if name not in drawn or drawn[name].result != value:  # It has been drawn or cleared since it last moved.
            layers = (*layers, _Layer(value, old))[-_MOST_LAYERS:] if old and _lies_in(value, old) else ()
        values[name] = move(layers, new) if layers and new else value
        drawn[name] = _Drawn(layers, values[name])
    if new and values.get("steering"):
        hints = (_kept_inside(hint, drawn["mask"].layers, new) for hint in hints_of(values["steering"]))
        values["steering"] = flattened(hints)
        drawn["steering"] = drawn["steering"]._replace(result=values["steering"])
    mask, amount = values.pop("mask"), dataclasses.replace(step.amount, map=values.pop("amount map"))
    return dataclasses.replace(step, task=step.task.replace(**values), mask=mask, amount=amount, drawn=drawn)


def _lies_in(value: Any, frame: Framing) -> bool:
    """A mask of another size, as from another picture's recipe, has no place to keep."""
    return value.shape == frame.size if isinstance(value, Mask | AmountMap) else value not in (None, ())


Move = Callable[[Sequence[_Layer], Framing], Any]


def _placed_values(step: Step) -> Iterator[tuple[str, Any, Move]]:
    """Everything in a step that refers to places or directions in its input, each with the way to move it."""
    yield "mask", step.mask, lambda layers, frame: _mask(layers, frame) or None
    yield "amount map", step.amount.map, _amount_map
    for name, spec in step.task.specs().items():
        if spec.kind is Mask:
            yield name, getattr(step.task, name), _mask
        elif move := _area if spec.area else _BY_NAME.get((step.task.name, name)):
            yield name, getattr(step.task, name), _newest(move)


def _newest(move: Callable[[Any, np.ndarray, tuple[int, int]], Any]) -> Move:
    """`move` gets the value, the matrix from its own frame to the new one, and the new size."""
    return lambda layers, frame: move(layers[-1].value, layers[-1].frame.to(frame), frame.size)


def _mask(layers: Sequence[_Layer], frame: Framing) -> Mask:
    """Only the places near some paint are worked on."""
    boxes: dict[Box, Box] = {}
    for value, own in layers:
        matrix = own.to(frame)
        for painted in value.cells:
            tight = Box.around(value.crop(painted)) or Box.of(painted.shape)
            for cell, part in cells_under(_bounds(tight.moved(*painted[:2]), matrix, margin=2), frame.size):
                other = boxes.get(cell, part)
                boxes[cell] = Box(*map(min, part[:2], other[:2]), *map(max, part[2:], other[2:]))
    made = Mask(frame.size)
    for _, box in sorted(boxes.items()):
        # Straightening spreads a scratch over the pixels beside it, so a mask takes every pixel that it touches.
        made = made.painted(box, _layered(layers, frame, box) > 0)
    return made


def _amount_map(layers: Sequence[_Layer], frame: Framing) -> AmountMap:
    """Where a wider crop shows more, the map goes on as it is at its edge. Zero there would leave a frame."""

    def values(box: Box, _: np.ndarray) -> np.ndarray:
        part, (newest, own) = _layered(layers, frame, box), layers[-1]
        if (beyond := np.isnan(part)).any():
            part = np.where(beyond, resampled(newest.crop, own.size, frame.to(own), box, extend=True), part)
        return stepped(part)

    return AmountMap(frame.size).changed(Box.of(frame.size), values)


def _layered(layers: Sequence[_Layer], frame: Framing, box: Box) -> np.ndarray:
    """Each pixel of `box` from the newest layer that covers it, and NaN where none does."""
    value, own = layers[-1]
    part = resampled(value.crop, own.size, frame.to(own), box)
    if len(layers) > 1 and (beyond := np.isnan(part)).any():
        return np.where(beyond, _layered(layers[:-1], frame, box), part)
    return part


def _bounds(box: Box, matrix: np.ndarray, margin: int = 0) -> Box:
    x, y = corners_of(box, matrix) + 0.5
    return Box(round(y.min()) - margin, round(x.min()) - margin, round(y.max()) + margin, round(x.max()) + margin)


def _area(area: tuple[float, ...], matrix: np.ndarray, size: tuple[int, int]) -> tuple[float, ...]:
    """A left, top, width and height. One that the crop has cut off is dropped."""
    left, top, width, height = map(round, area)
    box = _bounds(Box(top, left, top + height, left + width), matrix).overlap(Box.of(size))
    return (box.left, box.top, *box.shape[::-1]) if box else ()


def _corners(corners: tuple[float, ...], matrix: np.ndarray, size: tuple[int, int]) -> tuple[float, ...]:
    left, top, right, bottom = corners
    area = _area((left, top, right - left, bottom - top), matrix, size)
    return (*area[:2], area[0] + area[2], area[1] + area[3]) if area else ()


def _steering(steering: tuple[float, ...], matrix: np.ndarray, size: tuple[int, int]) -> tuple[float, ...]:
    def moved(hint: Hint) -> Hint:
        x, y, dx, dy = (round(each) for end in ((*hint[:2], 1), (*hint[3:], 0)) for each in (matrix @ end)[:2])
        return Hint(x, y, hint.tries, dx, dy)

    return flattened(map(moved, hints_of(steering)))


def _kept_inside(hint: Hint, masks: Sequence[_Layer], frame: Framing) -> Hint:
    """If the crop has cut off the pixel that `hint` names but not all of its hole, it names one that is left."""
    if 0 <= hint.y < frame.size[0] and 0 <= hint.x < frame.size[1]:
        return hint
    for mask, own in reversed(masks):
        x, y, _ = map(round, frame.to(own) @ (hint.x, hint.y, 1))
        if hole := hole_at(mask.crop, mask.shape, x, y):
            matrix, step = own.to(frame), 1 + int(np.count_nonzero(hole.pixels)) // _MOST_POINTS
            points = np.argwhere(hole.pixels)[::step] + hole.box[:2]
            points = np.rint(points @ matrix[1::-1, 1::-1].T + matrix[1::-1, 2]).astype(int)
            left = points[((points >= 0) & (points < frame.size)).all(axis=1)]
            return pointed_into(hint, left) if len(left) else hint
    return hint


def _turn_of(matrix: np.ndarray) -> float:
    """In degrees anticlockwise, as seen on screen."""
    return round(float(np.degrees(np.arctan2(-matrix[1, 0], matrix[0, 0]))), 6)


def _psf(psf: Psf, matrix: np.ndarray, size: tuple[int, int]) -> Psf:
    if psf.is_volume or not (degrees := _turn_of(matrix)):
        return psf
    if psf.shape != "custom":
        return psf.replace(angle=(psf.angle + degrees) % 180) if psf.shape == "motion" else psf
    values, quarters = np.array(psf.values), round(degrees / 90)
    values = np.rot90(np.pad(values, [(0, 1 - side % 2) for side in values.shape]), quarters)  # About its centre.
    if rest := degrees - 90 * quarters:
        values = np.pad(values, int(max(values.shape) * abs(np.sin(np.radians(rest))) / 2) + 1)
        values = scipy.ndimage.rotate(values, rest, reshape=False, order=1)
    return dataclasses.replace(psf, values=Psf.of(values).values)


_BY_NAME: dict[tuple[str, str], Callable[[Any, np.ndarray, tuple[int, int]], Any]] = {
    ("crop", "box"): _area,
    ("deblur", "psf"): _psf,
    ("destripe", "angle"): lambda angle, matrix, size: (angle + _turn_of(matrix)) % 180,
    ("inpaint", "take_from"): _corners,
    ("inpaint", "steering"): _steering,
}
