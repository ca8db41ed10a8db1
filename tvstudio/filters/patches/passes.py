"""One pass of the patch filter over the planes of a picture, block by block on every thread."""

import threading
from functools import cache
from typing import NamedTuple

import numpy as np

from tvstudio.estimate.noise.model import NoiseModel, halved_planes
from tvstudio.estimate.noise.spectrum import RADIUS
from tvstudio.filters.patches import transforms
from tvstudio.filters.patches.blocks import PAD, REACH, SIDE, STRIDE, PatchBlock, blocks_over
from tvstudio.filters.patches.matching import BATCH, GROUP, Groups, Scratch, SearchSteps, match
from tvstudio.filters.patches.rows import ROWS, divide
from tvstudio.filters.patches.shrinkage import SCRATCH, PlaneJob, Rule, threshold_groups, wiener_groups
from tvstudio.filters.patches.tuning import Tuning
from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import bands, in_parallel
from tvstudio.operators.base import zeros
from tvstudio.operators.block_dct import COSINES

_DENSE_REACH = 5  # Beyond this distance only every other position is tried, which nearly halves the search.
_STAGGER = 336  # The floats between the ring buffers, so that they use different sets of the cache.
_LEAST_VARIANCE = 1e-16  # Keeps a picture without noise from dividing by zero.


class Pass(NamedTuple):
    """The layout of one pass, in the patterns of `blocks.py`. Chroma has the luma's groups, or some of them."""

    offset: int  #: The offset of its cells from the picture's corner.
    luma: int
    chroma: int


class _Workspace(threading.local):
    """Each thread's working memory. Mapping it afresh for each block would take as long as filling it."""

    def __init__(self) -> None:
        self.groups, self.search, self.stacks = Groups.allocate(), Scratch.allocate(), zeros((SCRATCH,), np.float32)
        self.rows = zeros((3, ROWS + _STAGGER), np.float32)


def padded(planes: np.ndarray) -> np.ndarray:
    return np.pad(planes, [(0, 0), (PAD, PAD), (PAD, PAD)], "symmetric")


def filtered(
    step: Pass, noisy: np.ndarray, pilot: np.ndarray | None, noise: NoiseModel, origin: np.ndarray, tuning: Tuning
) -> np.ndarray:
    """Filter `padded` planes, and return them without padding.

    It uses a hard threshold, or Wiener's gain if there is a `pilot`.
    """
    is_wiener, guides = pilot is not None, noisy if pilot is None else pilot
    guide = guides[0]
    window, matrix = np.kaiser(SIDE, tuning.window), (transforms.COSINE if is_wiener else transforms.WAVELET).matrix
    rules = [
        Rule.of(each, is_wiener, tuning.neighbours, tuning.own_weight, window)
        for each in _variances(noise, matrix, is_wiener, tuning)
    ]
    search = SearchSteps.of(_steps(), noise.variances[0] ** 0.5, tuning.locality * is_wiener)
    out = np.empty((len(noisy), *np.subtract(guide.shape, 2 * PAD)), np.float32)
    sets = blocks_over(out.shape[1:], origin - step.offset)
    gains, (sums, weights) = _gains(guide, sets[0][0], noise, origin), np.zeros((2, *noisy.shape), np.float32)

    def work(blocks: list[PatchBlock]) -> None:
        workspace = _workspace()
        for block in blocks:
            checkpoint()
            count = match(guide, block, step.luma, search, workspace.search, workspace.groups)
            for c, rule in enumerate(rules):
                planes = noisy[c], guides[c], sums[c], weights[c]
                job = PlaneJob(block, step.chroma if c else step.luma, gains, *planes, workspace.rows, workspace.stacks)
                (wiener_groups if is_wiener else threshold_groups)(workspace.groups, count, rule, job)

    def finish(rows: tuple[int, int]) -> None:
        for planes in zip(sums, weights, out, strict=True):
            divide(*planes[:2], window.astype(np.float32), np.empty(guide.shape[1], np.float32), planes[2], *rows)

    for blocks in filter(None, sets):  # In this order, so that the sums do not depend on the number of threads.
        threads = len(bands(len(blocks), guide.size * SIDE))
        in_parallel(work, [blocks[k::threads] for k in range(threads)])
    in_parallel(finish, bands(out.shape[1], out.size // SIDE))
    return out


def _gains(guide: np.ndarray, first: PatchBlock, noise: NoiseModel, origin: np.ndarray) -> np.ndarray:
    """The factor on the noise's variance, from brightness and position, for each patch of the lattice that the block
    `first` lies on.
    """
    phase = first.top % STRIDE, first.left % STRIDE
    means = halved_planes(halved_planes(guide[phase[0] :, phase[1] :]))
    means = means[:-1] + means[1:]
    means = (means[:, :-1] + means[:, 1:]) / 4
    centres = (
        at + STRIDE * np.arange(size) for at, size in zip(origin + phase - PAD + SIDE // 2, means.shape, strict=True)
    )
    return np.ascontiguousarray(noise.gain(means) * noise.position.at(*centres))


def _variances(noise: NoiseModel, matrix: np.ndarray, is_wiener: bool, tuning: Tuning) -> np.ndarray:
    """The (planes, slots, 8, 8) noise variances that a group's coefficients are measured against."""
    coarseness = max(noise.coarseness, 1)
    first = tuning.threshold, tuning.first_sums, tuning.first_means, tuning.first_tilt
    second = tuning.wiener, tuning.second_sums, tuning.second_means, tuning.second_tilt
    factor, sums, means, tilt = second if is_wiener else first
    spectra = noise.spectra * (factor * coarseness**tuning.coarse) * tilt ** (RADIUS / RADIUS.max())
    spectra[:, 0] *= means
    mixing = (matrix @ COSINES.T) ** 2
    spectra = mixing @ spectra.reshape(-1, SIDE, SIDE) @ mixing.T + _LEAST_VARIANCE
    across, sums = np.ones(GROUP), sums * coarseness**tuning.coarse_sums
    across[:: GROUP // 4] = 1 + tuning.quarters * (sums - 1)
    across[0] = sums
    return np.asarray(across[:, None, None] * spectra[:, None])


_workspace = cache(_Workspace)


@cache
def _steps() -> np.ndarray:
    """The offsets at which similar patches are sought, nearest first: all that are close, and every other one further
    out.
    """
    steps = np.indices((2 * REACH + 1,) * 2).reshape(2, -1).T - REACH
    squares = (steps**2).sum(axis=1)
    wanted = (squares > 0) & (squares <= REACH * (REACH + 1)) & ((squares <= _DENSE_REACH**2) | (squares % 2 == 0))
    steps = steps[wanted][np.argsort(squares[wanted], kind="stable")]
    return steps[: len(steps) // BATCH * BATCH]
