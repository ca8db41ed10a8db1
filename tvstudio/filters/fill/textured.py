"""The textured fill: a hole is rebuilt from patches of the picture, from coarse to fine.

At each size the fill first grows from the rim inwards. Then, in turn, every patch of the hole finds its best donor
and the donors vote on the pixels. As in Newson, Almansa, Gousseau and Pérez, one more channel holds the roughness of
the full-size picture, so that smooth donors do not win where texture has been averaged away. Donors are preferred at
the offsets at which the hole's surroundings repeat. Each may be shifted in tone, which leaves no seam, and lets
shading run on where the picture has no patch of just that tone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.filters.fill.levels import Level, cell_sums, patch_sums, pyramid, usable_patches
from tvstudio.filters.fill.offsets import likeliest, offset_penalties
from tvstudio.filters.fill.patch_search import PATCH, Donors, Matches, Target, search, vote
from tvstudio.filters.fill.steered import steered_fill
from tvstudio.filters.morphology import dilated
from tvstudio.interrupts import checkpoint
from tvstudio.jit.vector import LANES

MOST_CHANNELS = LANES - 1
_COARSEST_DEPTH = 13  # The picture is halved until no pixel of the hole is further than this from a known one.
_LEAST_DONORS = 60  # The picture is not halved to a size with fewer donor patches than this.
# The most donor pixels for which offset penalties are computed. Larger sizes keep those of a smaller one.
_MOST_TRANSFORMED = 120_000
_LEEWAY = 0.85  # The fraction of a difference in tone that a donor is forgiven, and shifted by.
# A close match is likelier among smooth donors, so a little more roughness is asked for than the rim has.
_ROUGHER = 1.15
_RESTORED = 0.3  # The fraction of any shortfall from that roughness that finer sizes make up after each vote.
# The weight of a pixel in the hole against a known one: before the growing fill reaches it, after, and in later rounds.
_UNREACHED, _REACHED, _GUESSED = 0.05, 0.6, 0.3
_INNER_TRUST = 0.1  # The vote of a patch with no known pixel. One that is all known has 1 more.
# The rounds of searching and voting, from the coarsest size on. The last number holds for all further sizes.
_ROUNDS = (5, 3, 2)
_DRAWS = (30, 8, 2)  # The random donors that a patch tries in a round, for the same sizes.
_GROWING_DRAWS = 4  # A factor on that number while the fill grows, since later rounds seldom undo its choices.
_DENSE_PIXELS = 30_000  # In a hole of up to this many, patches lie 2 pixels apart; in a larger one, 4.
_SOFT = np.array([1, 2, 3, 4, 4, 3, 2, 1], np.float32)
_SHARP = (_SOFT.astype(int) ** 8).astype(np.float32)
# The smooth fill is the better guess at the shading. The result moves this fraction of the way to it, over this many
# pixels of the coarsest size, but no further than its texture hides: the least, plus a fraction of the roughness.
_SHADING_FRACTION, _SHADING_SIGMA, _LEAST_SHADING, _HIDDEN_SHADING, _MOST_SHADING = 0.6, 3, 0.012, 0.4, 0.05
# Detail up to this size is strengthened by up to this fraction, where it falls short.
_DETAIL_SIGMA, _MOST_GAIN = 2.0, 0.2


class Round(NamedTuple):
    """Where the fill stands after a round."""

    values: np.ndarray  #: The (N, C) values of the hole's pixels at full size.
    energy: float  #: The mean squared difference between the patches and their donors.
    change: float  #: The root-mean-square change of the values.


class MaskedPicture(NamedTuple):
    """An (H, W, C) picture of about 0 to 1, of which the (H, W) `missing` pixels are never read."""

    pixels: np.ndarray
    missing: np.ndarray


def context(depth: float) -> int:
    """How many pixels around a hole of this depth its patches reach."""
    return PATCH // 2 << _halvings(depth)


def textured_fill(
    target: MaskedPicture, hole: np.ndarray, depth: float, donor: MaskedPicture, seed: int = 0,
    watch: Callable[[Round], None] = lambda now: None,
) -> np.ndarray | None:  # fmt: skip
    """The (N, C) values of the `hole`, a part of what `target` is missing. None if `donor` has no patches to give.

    `depth` is how far the hole's middle is from a known pixel.
    """
    channels, rng = target.pixels.shape[2], np.random.default_rng(seed)
    donors, allowed = pyramid(*donor, _halvings(depth)), list[np.ndarray]()
    for level in donors:
        if np.count_nonzero(flags := usable_patches(level.known)) < (_LEAST_DONORS if allowed else 1):
            break
        allowed.append(flags)
    if not allowed:
        return None
    coarsest, where = len(allowed) - 1, np.nonzero(hole)
    padding = [(0, max(-side % (4 << coarsest), (PATCH << coarsest) - side)) for side in hole.shape]
    missing, holes = np.pad(target.missing, padding, constant_values=True), [np.pad(hole, padding)]
    targets = pyramid(np.pad(target.pixels, [*padding, (0, 0)]), missing, coarsest)
    for _ in range(coarsest):
        holes.append(cell_sums(holes[-1]))
    smooth, field = _start_smooth(targets[coarsest], holes[coarsest]), None
    latest = smooth[where[0] >> coarsest, where[1] >> coarsest, :channels]
    for age, k in enumerate(reversed(range(coarsest + 1))):
        if not age or donors[k].known.size <= _MOST_TRANSFORMED:
            penalties, made = _penalties(targets[k], dilated(holes[k], PATCH // 2 << age), donors[k], channels), k
            likely = likeliest(penalties, holes[k].shape)
        offered = Donors(
            donors[k].values, allowed[k], np.flatnonzero(allowed[k]), penalties, made - k, likely << (made - k)
        )
        field = _Field(targets[k], holes[k], offered, field)
        asked = smooth[..., -1].repeat(1 << age, axis=0).repeat(1 << age, axis=1)
        rounds, draws = (each[min(age, len(each) - 1)] for each in (_ROUNDS, _DRAWS))
        for done in range(rounds):
            checkpoint()
            field.improve(done, draws, int(rng.integers(1, 2**31 - 1)))
            roughness = field.values[..., -1]  # Votes would lower it round by round.
            roughness += _RESTORED * np.maximum(asked - roughness, 0) if age else asked - roughness
            before, latest = latest, field.values[where[0] >> k, where[1] >> k, :channels]
            watch(Round(latest, float(field.costs.mean()), float(np.square(latest - before).mean()) ** 0.5))
    assert field
    field.finish()
    return _matched_to_rim(field.values[..., :channels], smooth, targets[coarsest].known, where)


class _Field:
    """The nearest-neighbour field at one size: the hole's values, and the donor of each of its patches."""

    def __init__(self, level: Level, hole: np.ndarray, donors: Donors, coarser: "_Field | None") -> None:
        self.values, self._known, self._donors = level.values, level.known, donors
        stride = 2 if np.count_nonzero(hole) <= _DENSE_PIXELS else 4
        self._target = Target(level.values, np.empty_like(level.values), hole & (level.known < 1), stride)
        active = patch_sums(hole)[::stride, ::stride]
        self._patches = np.ascontiguousarray(np.argwhere(active))
        self._trust = _INNER_TRUST + patch_sums(level.known)[::stride, ::stride][active] / PATCH**2
        self._matches = Matches(
            np.full((*active.shape, 2), -PATCH, np.int64), np.zeros(active.shape, np.float32),
            np.zeros((*active.shape, level.values.shape[2]), np.float32),
        )  # fmt: skip
        if coarser:
            self._inherit(coarser)

    @property
    def costs(self) -> np.ndarray:
        return self._matches.costs[tuple(self._patches.T)]

    def improve(self, done: int, draws: int, seed: int) -> None:
        """A round of searching and voting. The first grows the fill from the rim; later ones sweep to and fro."""
        if done < 2:
            _, weights, free, _ = self._target
            guessed = np.maximum(self._known, _GUESSED if done else _UNREACHED)
            weights[:] = np.where(free, guessed, self._known)[..., None]
            weights[free, -1] = 1
        order = self._patches[:: (-1) ** done].copy() if done else self._rim_first()
        draws, settled = (draws, 0.0) if done else (_GROWING_DRAWS * draws, _REACHED)
        search(self._target, order, self._donors, self._matches, np.float32(_LEEWAY), draws, np.float32(settled), seed)
        self._vote(_LEEWAY, self._trust, _SOFT)

    def finish(self) -> None:
        """Vote a last time, favouring the few donors that fit best, since a mean of many has less noise and texture
        than any of them.
        """
        costs = self.costs
        typical = np.median(costs) + np.float32(1e-9)
        self._vote(1, self._trust * np.maximum(typical / (costs + typical / 4), np.float32(1e-3)), _SHARP)

    def _inherit(self, coarser: "_Field") -> None:
        """Each patch takes the donor of the coarser patch about the same centre."""
        corners, step, theirs = self._patches * self._target.stride, coarser._target.stride, coarser._matches
        nearest = np.clip((corners - PATCH // 2 + step) // (2 * step), 0, np.array(theirs.costs.shape) - 1)
        here, there = tuple(self._patches.T), tuple(nearest.T)
        corners += 2 * (theirs.corners[there] - nearest * step)
        self._matches.corners[here] = np.clip(corners, 0, np.array(self._donors.allowed.shape) - 1)
        self._matches.shifts[here] = theirs.shifts[there]
        self._vote(_LEEWAY, self._trust, _SOFT)

    def _rim_first(self) -> np.ndarray:
        stride = self._target.stride
        depths = scipy.ndimage.distance_transform_edt(self._known[::stride, ::stride] < 0.5)
        return self._patches[np.lexsort((depths[tuple(self._patches.T + PATCH // 2 // stride)], -self._trust))]

    def _vote(self, leeway: float, trust: np.ndarray, window: np.ndarray) -> None:
        vote(self._target, self._patches, self._donors.values, self._matches, np.float32(leeway), trust, window)


def _halvings(depth: float) -> int:
    return (max(int(np.ceil(depth / _COARSEST_DEPTH)), 2) - 1).bit_length()


def _start_smooth(level: Level, hole: np.ndarray) -> np.ndarray:
    """Fill the level's colours and roughness smoothly, and return a copy of them."""
    missing = level.known < 0.25
    smooth = steered_fill(level.values, missing)
    # Rounded, since the search would amplify a difference in the last bit.
    level.values[missing] = np.rint(1024 * smooth[missing]) / 1024
    level.values[missing & hole, -1] *= _ROUGHER
    return level.values.copy()


def _penalties(target: Level, near: np.ndarray, donor: Level, channels: int) -> np.ndarray:
    return offset_penalties(
        target.values[..., :channels], near & (target.known > 0.5), donor.values[..., :channels], donor.known > 0.5
    )


def _matched_to_rim(
    pixels: np.ndarray, smooth: np.ndarray, known: np.ndarray, where: tuple[np.ndarray, ...]
) -> np.ndarray:
    """The filled `pixels` at `where`, brought nearer to the `smooth` shading and roughness of the coarsest size."""
    channels, factor = pixels.shape[2], len(pixels) // len(smooth)
    now = pyramid(pixels, np.zeros(pixels.shape[:2], bool), factor.bit_length() - 1)[-1].values
    fade = np.minimum(scipy.ndimage.distance_transform_edt(known == 0) / _SHADING_SIGMA, 1)
    short = scipy.ndimage.gaussian_filter((smooth - now) * (known < 0.5)[..., None], _SHADING_SIGMA, axes=(0, 1))
    shading = _SHADING_FRACTION * short[..., :channels]
    hidden = np.minimum(_LEAST_SHADING + _HIDDEN_SHADING * now[..., -1], _MOST_SHADING)
    shading *= (fade / np.maximum(1, np.abs(shading).max(axis=2) / hidden))[..., None]
    roughness = scipy.ndimage.gaussian_filter(now[..., -1], _SHADING_SIGMA) + 1e-6
    gain = np.clip((1 + short[..., -1] / roughness) / _ROUGHER - 1, 0, _MOST_GAIN)
    coordinates = [(each + 0.5) / factor - 0.5 for each in where]
    gain, *shifts = (
        scipy.ndimage.map_coordinates(plane, coordinates, order=1, mode="nearest")
        for plane in (gain, *np.moveaxis(shading, 2, 0))
    )
    detail = (pixels - scipy.ndimage.gaussian_filter(pixels, _DETAIL_SIGMA, truncate=2, axes=(0, 1)))[where]
    return pixels[where] + np.transpose(shifts) + gain[:, None] * detail
