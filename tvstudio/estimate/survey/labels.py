"""Burnt-in labels: scale bars, time stamps and lines that were drawn over a picture in its whitest or blackest value.

A clipped highlight has that value too, but the pixels beside it are nearly as bright. A label ends in a cliff.
"""

import numpy as np
import scipy

from tvstudio.estimate.survey.scale import Scale

_LEAST_EDGES = 24  # The least length of a label's outline, in sides of pixels.
# In units of `Scale.step`. Where the scene is nearer than this to the label's value, an edge tells nothing.
_LEAST_DROP = 6
_CLIFF = 0.75  # An edge is a cliff if it makes this fraction of its whole drop at once.
_MOST_SIDES = 0.7  # A label stands out on at least this fraction of its outline; a halo does so on one side only.
_MOST_BESIDE = 0.4  # The fraction of the lines beside a dead one that may have its value.
_ROWS = 256  # The number of rows in which specks are counted.
_MOST_SPECKS = 0.001  # With this fraction of lone pixels at the value, it is that of salt or pepper.


def labels(image: np.ndarray, scale: Scale, outside: np.ndarray | None, outliers: np.ndarray) -> np.ndarray | None:
    """The (H, W) flags of the labels of an (H, W, C) picture, apart from what is `outside`. None if there are none.

    The `outliers`, which are flat indices, may be whiter or blacker than a label.
    """
    plane = np.ascontiguousarray(image[..., image.shape[2] // 2])
    scene = plane.ravel()
    if len(outliers):
        scene = scene.copy()
        scene[outliers] = scale.low
    scene = scene if outside is None else scene[~outside.ravel()]
    ends, masks = (np.fmax.reduce(scene), np.fmin.reduce(scene)) if scene.size else (), []
    for value in ends:
        flags = plane == value if outside is None else (plane == value) & ~outside
        if not _LEAST_EDGES / 2 <= np.count_nonzero(flags) <= flags.size / 2:
            continue
        masks += _whole_lines(flags)
        if _is_speckled(flags):
            continue
        if image.shape[2] > 1:  # Sharpening clips one channel beside an edge. A label is in a pure colour.
            flags[flags] = np.isin(image[flags], ends).all(axis=1)
        if (drawn := _drawn(plane, flags, float(value), scale.step)) is not None:
            masks.append(drawn)
    return np.logical_or.reduce(masks) if masks else None


def _whole_lines(flags: np.ndarray) -> list[np.ndarray]:
    """A mask for each single row or column that is flagged from end to end, as a sensor's dead lines are, whatever they
    cross.
    """
    masks = []
    for axis, lines in enumerate((flags, flags.T)):
        for k in np.flatnonzero(lines[1:-1, 0] & lines[1:-1, -1]).tolist():
            if lines[k + 1].all() and max(lines[k].mean(), lines[k + 2].mean()) < _MOST_BESIDE:
                masks.append(np.broadcast_to(np.expand_dims(np.arange(len(lines)) == k + 1, 1 - axis), flags.shape))
    return masks


def _is_speckled(flags: np.ndarray) -> bool:
    """Whether many flagged pixels stand alone, in rows from all over the picture."""
    step = 1 + len(flags) // _ROWS
    above, rows, below = flags[:-2:step], flags[1:-1:step], flags[2::step]
    alone = rows[:, 1:-1] & ~(rows[:, :-2] | rows[:, 2:] | above[:, 1:-1] | below[:, 1:-1])
    return bool(np.count_nonzero(alone) > max(_MOST_SPECKS * alone.size, 12))


def _drawn(plane: np.ndarray, flags: np.ndarray, value: float, step: float) -> np.ndarray | None:
    """The mask of the connected parts of `flags` that have straight cliffs all round, or None.

    Beside one of those, anti-aliased lettering counts too.
    """
    indices, drops, straight = _edges(plane, flags, value)
    telling = drops[:, 2] > _LEAST_DROP * step
    cliffs = telling[:, None] & (drops[:, :2] > _CLIFF * drops[:, 2:])
    if np.count_nonzero(cliffs[:, 0] & straight) < _LEAST_EDGES / 2:
        return None
    groups, count = scipy.ndimage.label(flags, np.ones((3, 3)))
    edges, told, sharp, smoothed, aligned = (
        np.bincount(groups.ravel()[indices], each, count + 1) for each in (None, telling, *cliffs.T, straight)
    )
    is_label = (edges >= _LEAST_EDGES) & (told > _MOST_SIDES * edges) & (sharp > 0.9 * told) & (aligned > edges / 2)
    if not is_label.any():
        return None
    is_letter = (told > edges / 2) & (smoothed > 0.8 * told) & (edges > 4) & ~is_label
    drawn = is_label[groups]
    return np.asarray(drawn | scipy.ndimage.maximum_filter(is_letter[groups], 3) if is_letter.any() else drawn)


def _edges(plane: np.ndarray, flags: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Describe each side of a flagged pixel that faces an unflagged one.

    Returns the pixel's flat index, how far from `value` the picture is 1, 2 and 3 pixels further on, and whether the
    edge goes straight on.
    """
    width, inside, values = plane.shape[1], flags.ravel(), plane.ravel()
    flagged, edges = np.flatnonzero(inside), []
    for out, along in ((1, width), (-1, width), (width, 1), (-width, 1)):
        at = flagged[~inside.take(flagged + out, mode="clip")]
        at = at[(at + out) // width == at // width] if abs(out) == 1 else at[(at + out >= 0) & (at + out < inside.size)]
        drops = np.abs(values.take(at[:, None] + out * np.arange(1, 4), mode="clip").astype(np.float64) - value)
        edges.append((at, drops, inside.take(at + along, mode="clip") & ~inside.take(at + along + out, mode="clip")))
    indices, drops, straight = map(np.concatenate, zip(*edges, strict=True))
    return indices, drops, straight
