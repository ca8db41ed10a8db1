"""Margins: constant strips and wedges along the border, as padding, turning, deskewing and mounts leave them.

A scene's own black or white also reaches the border, but its outline is ragged and its edge is soft. A margin leaves a
convex scene, which begins abruptly all along its outline.
"""

import numpy as np

from tvstudio.estimate.survey.scale import Scale

_LEAST_LENGTH = 8  # The least length of a margin along the border, in pixels.
# The least size of a margin that does not run along a whole side: a fraction of the picture, and more pixels than the
# darkest corner of a photon counter has at zero by chance.
_LEAST_AREA, _LEAST_PIXELS = 0.002, 64
# Where this fraction of the scene beside it has the same value, as under very little light, a margin must be larger:
# this is minus the logarithm of the chance that so many pixels agree.
_COMMON, _LEAST_SURPRISE = 0.1, 400
_RINGING = 16  # The number of a margin's pixels, next to the scene, that JPEG may have disturbed.
_MOST_PROBES = 400  # The most rows in which the edge is examined.
# In a bar with lettering, the first fraction of every line has the bar's value, and the second fraction of its last
# line. The scene has less by the third number.
_LETTERED, _PLAIN, _SHEER = 0.4, 0.97, 0.4
_STRIP_ROWS = 128  # The number of rows from which those fractions are estimated.
_CLEAR_JUMP = 10  # In units of `Scale.step`. Beside a smooth part of the scene, only a jump this large shows a margin.


def margins(image: np.ndarray, scale: Scale) -> np.ndarray | None:
    """The (H, W) flags of an (H, W, C) picture's margins, or None if it has none."""
    sides = [np.rot90(image, side) for side in range(4)]
    side_depths = [_depths(side, scale) for side in sides]
    values = [side[depths.argmax(), 0] for side, depths in zip(sides, side_depths, strict=True) if depths is not None]
    if not values:
        return None
    outside = np.zeros(image.shape[:2], bool)
    for turns, (side, own) in enumerate(zip(sides, side_depths, strict=True)):
        # Beside a dark part of the scene, a black margin is known only by the other sides.
        depths = np.full(len(side), _leading_runs(side, values[0], 0).min()) if own is None else own
        reached = np.rot90(outside, turns)[:, : depths.max()]
        reached |= np.arange(reached.shape[1]) < depths[:, None]
    return outside


def _depths(image: np.ndarray, scale: Scale) -> np.ndarray | None:
    """How many pixels a margin reaches into each row from the left, or None if there is no margin on that side."""
    border = image[:, 0]
    matches, value = max(
        (((border == each).all(axis=1).sum(), each) for each in border[[0, len(border) // 2, -1]]), key=lambda it: it[0]
    )
    if matches < _LEAST_LENGTH:
        return None
    runs = _leading_runs(image, value, _strip(image, value))
    if len(rows := np.flatnonzero(runs < image.shape[1])) < _LEAST_LENGTH:
        return None
    outline = np.interp(np.arange(len(image)), *_lower_hull(rows, runs[rows]))
    depths, rows = np.ceil(outline - 1e-6).astype(int), rows[outline[rows] > 0]
    least = max(_LEAST_AREA * len(image) * image.shape[1], _LEAST_PIXELS)
    if len(rows) < _LEAST_LENGTH or (depths.min() == 0 and depths.sum() < least):
        return None
    tolerance = 1.5 * np.maximum(np.abs(np.gradient(outline)), 1)
    if np.mean((runs - outline <= tolerance)[rows]) < 0.6:
        return None
    rows = rows[:: 1 + len(rows) // _MOST_PROBES]
    columns = np.minimum(depths[rows, None] + np.arange(_RINGING + 6), image.shape[1] - 1)
    inside = image[rows[:, None], columns].astype(np.float64) - value
    if (alike := np.mean(~inside[:, :6].any(axis=2))) > _COMMON and -np.log(alike) * depths.sum() < _LEAST_SURPRISE:
        return None
    rim = _rim(inside, scale, is_straight=bool(np.ptp(depths[rows]) == 0))
    return None if rim is None else np.minimum(depths + rim * (depths > 0), image.shape[1])


def _differs(pixels: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Which pixels differ from `value`. NaN does not, since missing pixels may be part of a margin."""
    return np.asarray(((pixels != value) & (pixels == pixels)).any(axis=2))


def _strip(image: np.ndarray, value: np.ndarray) -> int:
    """The width of a straight bar of `value` that may hold lettering, as under an electron micrograph; 0 if there is
    none.
    """
    fractions = 1 - _differs(image[:: 1 + len(image) // _STRIP_ROWS, : image.shape[1] // 2 + 1], value).mean(axis=0)
    plain = np.flatnonzero(np.logical_and.accumulate(fractions > _LETTERED)[:-1] & (fractions[:-1] > _PLAIN))
    beyond = fractions[plain[-1] + 1 :] if plain.size else np.ones(1)
    return int(plain[-1]) + 1 if max(beyond[0], beyond.mean(), beyond[-1]) < _PLAIN - _SHEER else 0


def _leading_runs(image: np.ndarray, value: np.ndarray, start: int) -> np.ndarray:
    """How many pixels at the start of each row have `value`, if the first `start` do."""
    runs, going = np.full(len(image), image.shape[1]), np.arange(len(image))
    while len(going) and start < image.shape[1]:
        stop = start + min(max(start, 4), 256)
        differs = _differs(image[going, start:stop], value)
        ended = differs.any(axis=1)
        runs[going[ended]] = start + differs[ended].argmax(axis=1)
        going, start = going[~ended], stop
    return runs


def _lower_hull(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the greatest convex function below the points, whose `x` rise."""
    while len(x) > 2 and not (convex := np.diff(np.diff(y) / np.diff(x)) > 1e-9).all():
        kept = np.concatenate([[True], convex, [True]])
        x, y = x[kept], y[kept]
    return x, y


def _rim(inside: np.ndarray, scale: Scale, is_straight: bool) -> int | None:
    """How many pixels beyond the constant ones are mixed with them, or None if the scene does not begin abruptly.

    `inside` is (rows, depth, C): the scene's first pixels, less the margin's value.
    """
    distances = np.nan_to_num(np.abs(inside).max(axis=2))
    profile = np.concatenate([np.zeros(3), np.median(distances, axis=0)])
    before, after, later = profile[1:-5], profile[3:-3], profile[6:]
    abrupt = (before < 0.1 * after) & (after >= 0.75 * later)
    if is_straight and after[0] > _SHEER * later[0]:  # No blur sets in so steeply, so nothing is mixed.
        abrupt, after = np.arange(len(after)) == 0, np.full_like(after, after[0])
    if not abrupt.any():
        return None
    end = int(np.argmax(np.where(abrupt, after - before, -1)))
    is_noisy = np.mean((np.diff(inside[:, end : end + 3], axis=1) != 0).any(axis=2)) > 0.5
    if not is_noisy and after[end] < _CLEAR_JUMP * scale.step:
        return None
    return int(np.argmax(after >= 0.75 * after[end]))
