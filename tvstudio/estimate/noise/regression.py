"""How much of each cell's power is noise: a small regression, which `scripts/fit/noise.py` fits to simulated devices.

One cell cannot tell texture from noise, so it is judged beside three weighted means of the others: those around it,
those as bright, and all. A first perceptron sets the weights, which come to favour flat cells. A second gives the
logarithm of the noise's power on each ring, and how far off that is likely to be. Powers enter as ratios, so the
scale of the values makes no difference.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio.estimate.noise.cells import TINY, Cells
from tvstudio.estimate.noise.spectrum import RINGS

WEIGHTS_FILE = Path(__file__).with_name("regression.npz")
FLOOR = 0.002  #: The least noise that is told from none, as a fraction of the picture's typical power on that ring.
BINS = 8
LOG_UNIT = 3  #: Logarithms are divided by this, to be of order 1.
POWERS = 3 * 2 * (RINGS - 1)  #: The first features are the powers of three planes at two sizes, without their means.
_AROUND = 1.5  # The standard deviation, in cells, of a neighbourhood.
_WIDEST_LOG = 14.0


@dataclass(frozen=True)
class CaptureHints:
    """What the file says about its noise, beside the pixels, for values from 0 to 1."""

    jpeg_step: float | None = None  #: The mean quantisation step of the luma's lowest frequencies.
    iso_variance: float | None = None  #: The camera's ISO speed times the square of white.


class Inputs(NamedTuple):
    """The inputs of `forward`, as NumPy arrays or PyTorch tensors."""

    features: Any  #: (cells, features).
    usable: Any  #: (cells, 1): 1 or 0.
    bins: Any  #: (cells, BINS): each cell's weights in the brightness bins.
    down: Any  #: (rows, rows): the neighbourhood along each side of the grid.
    across: Any


class CellNoise(NamedTuple):
    """The regression's estimate of the noise in each cell."""

    log_power: np.ndarray  #: (cells, planes, 2, 8), with `floor` in it.
    error: np.ndarray  #: (cells,): the expected absolute error of the luma's `log_power`.
    floor: np.ndarray  #: (planes, 2, 8).


def regress(cells: Cells, hints: CaptureHints) -> CellNoise:
    """Estimate the noise in each of the `cells`, of which some must be usable."""
    given, reference, floor = inputs(cells, hints)
    log_power, log_error = forward(_weights(), given, np)
    planes = cells.power.shape[1]
    return CellNoise(log_power.reshape(-1, 3, 2, RINGS)[:, :planes] + reference, np.exp(log_error[:, 0]), floor)


def inputs(cells: Cells, hints: CaptureHints) -> tuple[Inputs, float, np.ndarray]:
    """The inputs of `forward`, the logarithm of the power that all others are relative to, and the floor."""
    usable, count = cells.usable, len(cells.power)
    reference = float(np.log(cells.power[usable, 0, 0, 1:].mean(axis=1, dtype=np.float64)).mean())

    def relative(power: Any) -> np.ndarray:
        return np.clip(np.log(power + TINY) - reference, -_WIDEST_LOG, _WIDEST_LOG)

    logs = relative(cells.power[..., 1:])
    typical = np.exp(logs[usable].mean(axis=0) + reference)
    floor = FLOOR * np.concatenate([typical[..., 3:4], np.minimum(typical, typical[..., 3:4])], axis=2)
    powers = np.zeros((count, POWERS))
    powers[:, : logs[0].size] = logs.reshape(count, -1) / LOG_UNIT
    low, high = np.quantile(cells.brightness[usable], [0.01, 0.99])
    tone = np.clip((cells.brightness - low) / (high - low + np.exp(reference / 2)), 0, 1)
    facts = [cells.power.shape[1] > 1, 1 - usable.sum() / cells.known.sum(), relative((high - low) ** 2) / LOG_UNIT]
    for variance in (hints.jpeg_step and hints.jpeg_step**2, hints.iso_variance and hints.iso_variance * 1e-7):
        facts += [1, relative(variance) / LOG_UNIT] if variance else [0, 0]
    least = relative(cells.least[:, 1:]) - logs[:, 0, 0]
    features = np.column_stack([powers, least / LOG_UNIT, cells.traits, tone, np.tile(facts, (count, 1))])
    bins = np.maximum(1 - np.abs(np.sqrt(tone[:, None]) * (BINS - 1) - np.arange(BINS)), 0)
    down, across = (neighbourhood(len(starts), _AROUND) for starts in cells.grid)
    given = features, usable[:, None], bins, down, across
    return Inputs(*(np.asarray(each, np.float32) for each in given)), reference, floor


def neighbourhood(count: int, reach: float) -> np.ndarray:
    """The matrix of Gaussian weights, of standard deviation `reach`, between `count` cells in a row."""
    distances = np.subtract.outer(np.arange(count), np.arange(count)) / reach
    return np.where(np.abs(distances) < 4, np.exp(-(np.minimum(np.abs(distances), 4) ** 2) / 2), 0)


def forward(weights: Mapping[str, Any], given: Inputs, xp: Any) -> tuple[Any, Any]:
    """Run the regression, and return the relative log powers and the log errors of luma and chroma.

    `xp` is NumPy, or PyTorch while fitting.
    """

    def layer(name: str, values: Any) -> Any:
        return values @ weights[name] + weights[f"{name} bias"]

    features, bins = given.features, given.bins
    first = layer("cell 2", layer("cell 1", features).clip(min=0))
    calm, summary = xp.exp(6 * xp.tanh(first[..., :3] / 6)) * given.usable, first[..., 3:]
    luma = xp.concatenate([xp.ones_like(given.usable), features[..., : POWERS // 3], summary], axis=-1)
    everything = xp.concatenate([luma, features[..., POWERS // 3 : POWERS]], axis=-1)
    rows, columns = len(given.down), len(given.across)
    near = (given.across @ (calm[..., :1] * luma).reshape(-1, columns, luma.shape[-1])).reshape(
        -1, rows, columns * luma.shape[-1]
    )
    sums = [
        (given.down @ near).reshape(luma.shape),
        bins @ (bins.swapaxes(-1, -2) @ (calm[..., 1:2] * luma)),
        (calm[..., 2:] * everything).sum(-2)[..., None, :] * xp.ones_like(given.usable),
    ]
    means = [each[..., 1:] / (each[..., :1] + 1e-6) for each in sums]
    support = [xp.log(each[..., :1] / sums[2][..., :1] + 1e-6) / LOG_UNIT for each in sums[:2]]
    both = xp.concatenate([features, summary, *means, *support], axis=-1)
    out = layer("out", layer("hidden 2", layer("hidden 1", both).clip(min=0)).clip(min=0)) + layer("direct", both)
    return LOG_UNIT * out[..., :-2], out[..., -2:].clip(min=-4, max=3)


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS_FILE) as file:
        return {name: file[name].astype(np.float32) for name in file.files}
