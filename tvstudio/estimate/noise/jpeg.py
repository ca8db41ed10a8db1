"""Recognising a picture that was decoded from JPEG: its grid of blocks, and the steps that it was quantised with.

On the right grid, each cosine coefficient of a decoded picture lies close to a multiple of its step. So the steps can
be read from the pixels, and a file's own tables can be checked: they no longer hold once the picture has been edited.
"""

import io
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from tvstudio.estimate.noise.spectrum import RADIUS
from tvstudio.interrupts import checkpoint
from tvstudio.operators.block_dct import SIDE, BlockGrid, coefficients_of

#: From RGB to luma and two colour differences (JFIF). Black is 0 in all three.
TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32)
TO_RGB = np.linalg.inv(TO_YCC)
PATCH = 96  #: The side of the parts that a large picture is sampled by: a multiple of the largest block.
MID_GREY = 128  #: JPEG subtracts this from the luma.
_STEPS = np.arange(1, 256, dtype=np.float32)
# The σ that a decoder's rounding to 8 bits leaves in a coefficient. In a flat block it all falls on the mean.
_ROUNDING = np.where(RADIUS > 0, 0.6, 2).astype(np.float32)
_CHROMA_ROUNDING = 1.7  # Undoing the upsampling of chroma raises that σ by about this factor.
_ZERO = 4  # A coefficient of less than this many such σ says nothing of its step.
_STRAYS = 0.1  # The fraction of coefficients that clipping moves off their multiples.
_PROOF = 8.0  # The log likelihood ratio from which one step is believed. A grid needs that of several.
_FEWEST_PROVEN = 4
_LOWEST = np.flatnonzero(RADIUS < 2.1)  # The frequencies that hold most, and so find the grid.
_MOST_VALUES = 150  # The most coefficients that are examined for one frequency.
_AGREEMENT = 0.9  # A whole table is believed if it explains this fraction of what the best step of each frequency does.
_ACTIVE = 0.3  # A frequency is active if it is not zero in this fraction of the blocks.
_NEVER = 1e-9
_SUBSAMPLINGS = (2, 2), (1, 1), (1, 2), (2, 1)
_GROWTH = 0.2  # How fast steps that cannot be read are taken to grow with frequency, as a fraction per unit of radius.


class PlaneQuantisation(NamedTuple):
    """How JPEG quantised one of the planes Y, Cb and Cr."""

    grid: BlockGrid
    steps: np.ndarray  #: The 64 quantisation steps, for a white of 255.
    errors: np.ndarray  #: The variance that quantisation added to each of the 64 coefficients, in this picture.


@dataclass(frozen=True, eq=False)
class Compression:
    #: Y, Cb and Cr; or Y alone, if the picture is grey or its chroma's steps cannot be read.
    """The JPEG compression that a picture went through."""

    planes: tuple[PlaneQuantisation, ...]

    @property
    def low_step(self) -> float:
        """The mean step of the luma's 3×3 lowest frequencies, which sets the size of the artefacts."""
        return float(self.planes[0].steps.reshape(SIDE, SIDE)[:3, :3].mean())


def find_compression(parts: np.ndarray, tables: Sequence[Sequence[int]] = ()) -> Compression | None:
    """Detect JPEG compression in (parts, H, W, 1 or 3) values with a white of 255, cut from the picture at multiples of
    16.

    `tables` are those of the file, if it was a JPEG: the luma's and the chroma's. They may be
    transposed, if the picture was turned upright.
    """
    colour = parts.shape[-1] == 3
    planes = np.moveaxis(parts @ TO_YCC.T if colour else parts, -1, 0)
    given = [np.reshape(table, (SIDE, SIDE)) for table in tables]
    known = np.array([each.ravel() for table in given for each in (table, table.T)], int).reshape(-1, SIDE * SIDE)
    grids = [BlockGrid(origin) for origin in _likely_origins(planes[0])]
    luma = _best_fit(planes[0] - MID_GREY, grids, known, _usual_tables()[0], _ROUNDING, True)
    if luma is None or not colour:
        return luma and Compression((luma,))
    origin = np.array(luma.grid.origin)
    grids = [
        BlockGrid(tuple((origin + SIDE * np.array(shift)).tolist()), factors)
        for factors in _SUBSAMPLINGS
        for shift in itertools.product(*map(range, factors))
    ]
    chroma = _best_fit(
        np.concatenate(planes[1:]), grids, known, _usual_tables()[1], _ROUNDING * _CHROMA_ROUNDING, False
    )
    return Compression((luma, chroma, chroma) if chroma else (luma,))


def stored_coefficients(plane: np.ndarray, grid: BlockGrid) -> np.ndarray:
    """The (..., rows, columns, 64) coefficients from which a decoder made `plane`, to within its rounding.

    A decoder enlarges subsampled chroma by linear interpolation. The means of the enlarged pixels are the stored ones
    filtered by (1, 6, 1)/8, which is undone here.
    """
    small = grid.subsampled(plane)
    for axis, factor in zip((-2, -1), grid.factors, strict=True):
        if factor > 1 and (size := small.shape[axis]):
            response = (0.75 + 0.25 * np.cos(np.pi * np.arange(size) / size)).astype(np.float32)
            waves = scipy.fft.dct(small, axis=axis) / (response[:, None] if axis == -2 else response)
            small = scipy.fft.idct(waves, axis=axis)
    return coefficients_of(small)


def _likely_origins(luma: np.ndarray) -> list[tuple[int, int]]:
    """The likely origins of the grid of blocks: the picture's corner, and where the jumps between neighbours are
    greatest.
    """
    origin = []
    for axis in (1, 2):
        steps = np.moveaxis(np.diff(luma, axis=axis), axis, 0)
        jumps = np.sqrt(np.abs(2 * steps[1:-1] - steps[:-2] - steps[2:])).mean(axis=(1, 2))
        whole = len(jumps) // SIDE * SIDE
        origin.append((int(jumps[:whole].reshape(-1, SIDE).sum(axis=0).argmax()) + 2) % SIDE)
    return list(dict.fromkeys([(0, 0), (origin[0], origin[1])]))


def _best_fit(
    planes: np.ndarray,
    grids: list[BlockGrid],
    known: np.ndarray,
    usual: np.ndarray,
    rounding: np.ndarray,
    doubtful: bool,
) -> PlaneQuantisation | None:
    """The likeliest of the `grids`, with the file's own table, one of the `usual` ones, or steps read one by one.

    While it is `doubtful` that this is a JPEG at all, several frequencies must show their step, and a block that
    repeats, as in a drawing, counts once.
    """
    sizes = [np.abs(stored_coefficients(planes, grid).reshape(-1, SIDE * SIDE)).T for grid in grids]
    lowest = np.array([[_evidence(each[k], rounding[k], doubtful) for k in _LOWEST] for each in sizes])
    by_table = _fits(lowest, np.concatenate([known, usual])[:, _LOWEST]).max(axis=1)
    scores = by_table if by_table.max() > _FEWEST_PROVEN * _PROOF else lowest.max(axis=2).sum(axis=1)
    if scores.max() < _FEWEST_PROVEN * _PROOF:
        return None
    best = int(scores.argmax())
    evidence = np.array([_evidence(*pair, doubtful) for pair in zip(sizes[best], rounding, strict=True)])
    proven = evidence.max(axis=1) > _PROOF
    read = np.where(proven, _STEPS[evidence.argmax(axis=1)], 0)
    if np.count_nonzero(proven) < (_FEWEST_PROVEN if doubtful else 1):
        return None
    for tables in (known, usual):
        fits = _fits(evidence[proven], tables[:, proven])
        if len(fits) and fits.max() > _AGREEMENT * evidence[proven].max(axis=1).sum():
            steps = tables[fits.argmax()].astype(np.float32)
            break
    else:
        if np.count_nonzero(proven) < _FEWEST_PROVEN:
            return None
        steps = _completed(read, (_ZERO * rounding < sizes[best].T).mean(axis=0))
    return PlaneQuantisation(grids[best], steps, _errors(steps, (steps / 2 < sizes[best].T).mean(axis=0)))


def _errors(steps: np.ndarray, nonzero: np.ndarray) -> np.ndarray:
    """The variance of the quantisation error of Laplacian coefficients, of which the fractions `nonzero` are not
    rounded to zero.

    It is their power, or at most step²/12.
    """
    inverse_power = 2 * np.log(np.maximum(nonzero, _NEVER)) ** 2
    return np.asarray(steps**2 * (nonzero > 0) / (12 + inverse_power))


def _fits(evidence: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """The evidence for each of the (tables, frequencies) `tables`, from the (..., frequencies, steps) `evidence`."""
    return np.asarray(evidence[..., np.arange(tables.shape[1]), np.clip(tables, 1, 255) - 1].sum(axis=-1))


def _evidence(sizes: np.ndarray, rounding: float, distinct: bool) -> np.ndarray:
    """For each step, the log likelihood that the coefficients lie on its multiples, against their lying anywhere."""
    checkpoint()
    values, evidence = sizes[sizes > _ZERO * rounding], np.zeros(len(_STEPS))
    if not len(values):
        return evidence
    values, steps = values[:: 1 + len(values) // _MOST_VALUES], _STEPS[:, None]
    values = np.unique(values.round(3)) if distinct else values
    distances = np.minimum(np.abs(values - steps * np.maximum(np.rint(values / steps), 1)) / rounding, 8)
    densities = steps * np.exp(-(distances**2) / 2) / np.float32(rounding * np.sqrt(2 * np.pi))
    evidence[:] = np.log(_STRAYS + (1 - _STRAYS) * densities).sum(axis=1)
    evidence[(_ZERO + 2) * rounding >= _STEPS] = 0  # Rounding blurs these, and small values crowd their first multiple.
    return evidence


def _completed(steps: np.ndarray, active: np.ndarray) -> np.ndarray:
    """`steps` with a guess for each that could not be read.

    A frequency that is mostly zero has a step like those nearest it, and an `active` one a small step.
    """
    read, coordinates = np.flatnonzero(steps), np.indices((SIDE, SIDE)).reshape(2, -1, 1)
    nearness = 1 / (1e-3 + ((coordinates - coordinates[:, read, 0][:, None]) ** 2).sum(axis=0)) ** 2
    grown = steps[read] * (1 + _GROWTH * np.maximum(RADIUS[:, None] - RADIUS[read], 0))
    guess = np.minimum(np.average(grown, axis=1, weights=nearness), 255)
    unread = np.where(active > _ACTIVE, np.minimum(guess, (_ZERO + 2) * _ROUNDING), guess)
    return np.where(steps > 0, steps, unread).astype(np.float32)


@cache
def _usual_tables() -> np.ndarray:
    """The tables of libjpeg's 100 qualities, which most programs use, for luma and chroma: (2, 100, 64)."""
    from PIL import Image

    Image.new("RGB", (1, 1)).save(file := io.BytesIO(), "JPEG", quality=50)
    with Image.open(file) as picture:
        base = np.array(list(getattr(picture, "quantization").values()))  # noqa: B009
    quality = np.arange(1, 101)
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    return np.clip((base[:, None] * percent[:, None] + 50) // 100, 1, 255)
