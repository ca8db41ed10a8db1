"""The evidence for a noise estimate: the spectra of small cells spread over a picture, at full and at half size."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvstudio.estimate.noise.model import halved_planes, split
from tvstudio.estimate.noise.spectrum import ring_means
from tvstudio.jit.compiled import mapped
from tvstudio.operators.block_dct import SIDE, block_transform

WINDOW = 32  #: The side of a cell. Its spectrum at full size is that of its middle.
_PITCH = 16  # The distance between cells, at which their middles just cover the picture.
_FEWEST_ALONG, _MOST_CELLS = 8, 1200
_FULL_SIZE_BLOCKS = (6, 11, 17)  # Where blocks start in a cell. They differ modulo 8, so JPEG's grid has no effect.
_HALF_SIZE_BLOCKS = (0, 3, 8)
_MIDDLE = np.s_[..., 6:25, 6:25]
_EQUAL = 1e-6  # For values from 0 to 1: a difference that is only rounding.
_MOST_MISSING = 0.05  # The fraction of a cell that may have been filled in.
_TOGETHER = 5  # The index, among the traits, of the correlation between luma and chroma.
TINY = 1e-14  #: A variance that stands for none.


class CellGrid(NamedTuple):
    """Where the cells lie: the first row of each row of cells, and the first column of each column."""

    tops: np.ndarray
    lefts: np.ndarray

    @classmethod
    def over(cls, shape: tuple[int, ...]) -> Self:
        """The grid for a picture of `shape`.

        Cells lie side by side at an ordinary size, overlap in a small picture, and lie apart in a large one.
        """
        room = [size - WINDOW for size in shape[:2]]
        pitch = max(_PITCH, (room[0] * room[1] / _MOST_CELLS) ** 0.5)
        counts = [max(1 + int(each // pitch), min(_FEWEST_ALONG, 1 + each // 4)) for each in room]
        counts = [min(count, _MOST_CELLS // min(counts)) for count in counts]
        return cls(*(np.linspace(0, each, count).round().astype(int) for each, count in zip(room, counts, strict=True)))

    def cut(self, picture: np.ndarray) -> np.ndarray:
        """The cells of an (H, W, ...) array, one below the other: (cells · WINDOW, WINDOW, ...)."""
        windows = sliding_window_view(picture, (WINDOW, WINDOW), axis=(0, 1))
        cells = np.moveaxis(windows, (-2, -1), (2, 3))[self.tops[:, None], self.lefts]
        return cells.reshape(-1, WINDOW, *picture.shape[2:])


@dataclass(frozen=True, eq=False)
class Cells:
    """The statistics of the cells of one channel, or of three as luma and chroma. Cells are in row-major order."""

    grid: CellGrid
    blocks: np.ndarray  #: The cosine coefficients of 8×8 blocks at full size: (planes, cells, blocks, 64).
    spectra: np.ndarray  #: The mean power of those coefficients: (cells, planes, 64).
    power: np.ndarray  #: The mean power on each ring of frequencies, at full and at half size: (cells, planes, 2, 8).
    least: np.ndarray  #: (cells, 8): the luma's power on each ring in the block that has least of it.
    brightness: np.ndarray  #: Each cell's mean luma.
    traits: np.ndarray  #: (cells, 8): numbers from about −1 to 1 that tell noise from structure; see `_traits`.
    known: np.ndarray  #: Whether next to nothing of each cell is missing.

    @classmethod
    def of(cls, grid: CellGrid, cut: np.ndarray, missing: np.ndarray | None = None) -> Self:
        """Measure the cells in `cut`, which is `grid.cut` of pixels from 0 to 1.

        `missing` is `grid.cut` of their mask.
        """
        planes = split(cut).reshape(cut.shape[2], -1, WINDOW, WINDOW)
        halved = halved_planes(planes)
        jobs = partial(_blocks, planes, _FULL_SIZE_BLOCKS), partial(_blocks, halved, _HALF_SIZE_BLOCKS)
        full, half, traits = mapped(lambda job: job(), [*jobs, partial(_traits, planes, halved, cut)])
        means = full[0, ..., 0] / SIDE
        spectra, half_spectra = (np.einsum("pcbk,pcbk->cpk", each, each) / each.shape[2] for each in (full, half))
        power = ring_means(np.stack([spectra, half_spectra], axis=2))
        filled = np.zeros(len(means)) if missing is None else missing.reshape(len(means), -1).mean(axis=1)
        return cls(
            grid, full, spectra, power, ring_means(full[0] ** 2).min(axis=1), means.mean(axis=1),
            traits, filled <= max(_MOST_MISSING, np.quantile(filled, 0.1)),
        )  # fmt: skip

    def as_grey(self) -> Self:
        """The same cells with only their luma."""
        traits = self.traits * (np.arange(self.traits.shape[1]) != _TOGETHER)
        return replace(
            self, blocks=self.blocks[:1], spectra=self.spectra[:, :1], power=self.power[:, :1], traits=traits
        )

    @property
    def usable(self) -> np.ndarray:
        """Which cells are known and not perfectly flat, as burnt-out and painted areas are."""
        least = TINY + (_EQUAL * self.brightness) ** 2
        return np.asarray(self.known & (self.power[:, 0, 0, 1:].mean(axis=1) > least))


def _blocks(planes: np.ndarray, starts: tuple[int, ...]) -> np.ndarray:
    """The cosine coefficients of the 8×8 blocks that begin at `starts` in each cell: (planes, cells, blocks, 64)."""
    blocks = [planes[..., top : top + SIDE, left : left + SIDE] for top in starts for left in starts]
    return block_transform(np.stack(blocks, axis=2))


def _traits(planes: np.ndarray, halved: np.ndarray, cut: np.ndarray) -> np.ndarray:
    """Eight features of each cell that tell noise from structure.

    Noise is spread evenly, has no direction, is nowhere constant, and differs between luma and chroma.
    """
    luma = np.ascontiguousarray(planes[0][_MIDDLE])
    down, across = _differences(luma)
    coarse = _differences(halved[0])
    samples = cut.reshape(len(luma), WINDOW, WINDOW, -1)[:, 6:25:2, 6:25:2]
    together = np.zeros(len(luma))
    for chroma in halved[1:]:
        together += sum(_correlation(*pair) ** 2 for pair in zip(coarse, _differences(chroma), strict=True)) / 2
    traits = [
        _evenness(np.diff(down, axis=2)),
        (_evenness(down) + _evenness(across)) / 2,
        (_evenness(coarse[0]) + _evenness(coarse[1])) / 2,
        _directedness(down, across),
        _directedness(*coarse),
        together,
        ((np.abs(down) < _EQUAL) & (np.abs(across) < _EQUAL)).mean(axis=(1, 2)),
        ((samples < _EQUAL) | (samples > 1 - _EQUAL)).mean(axis=(1, 2, 3)),
    ]
    return np.stack(traits, axis=1)


def _differences(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corner = cells[:, :-1, :-1]
    return cells[:, 1:, :-1] - corner, cells[:, :-1, 1:] - corner


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("cij,cij->c", first, second) / first[0].size, np.float64)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _dot(first, second) / np.sqrt((_dot(first, first) + _EQUAL**2) * (_dot(second, second) + _EQUAL**2))


def _evenness(values: np.ndarray) -> np.ndarray:
    """A measure of how evenly each cell's `values` are spread: 0 if they are Gaussian, and towards −2 for a few large
    ones among small.
    """
    return np.asarray(np.pi * np.abs(values).mean(axis=(1, 2)) ** 2 / (_dot(values, values) + _EQUAL**2) - 2)


def _directedness(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """The coherence of the structure tensor: 1 for parallel lines."""
    down, across = down[:, :, 1:] + down[:, :, :-1], across[:, 1:] + across[:, :-1]
    down, across = down[:, :-1], across[:, :, :-1]
    yy, xx = _dot(down, down), _dot(across, across)
    return np.asarray(np.hypot(yy - xx, 2 * _dot(down, across)) / (yy + xx + _EQUAL**2))
