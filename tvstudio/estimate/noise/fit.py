"""Fitting a `NoiseModel` to the noise of the cells, by weighted least squares on logarithms."""

from dataclasses import replace

import numpy as np

from tvstudio.estimate.noise.cells import TINY, WINDOW, Cells
from tvstudio.estimate.noise.model import NoiseModel, PositionMap
from tvstudio.estimate.noise.regression import CaptureHints, CellNoise, neighbourhood, regress
from tvstudio.estimate.noise.spectrum import RING, RING_SIZES, ring_means
from tvstudio.estimate.noise.white import between_marks, plateau

_LEAST_ERROR = 0.05  # No cell counts for more than one that is known this well.
_ABOVE_FLOOR = 2  # Power up to this many times the regression's floor is taken for none.
# Texture that is taken for noise is lost, and noise that is left can still be removed. So an unsure estimate is
# lowered: by 1 % in σ at the usual error for white noise, by 6 % at that for a camera, and by half at an error of 0.8.
_CAUTION = 2
_UNSURE = 0.25, 0.4  # Between these errors the regression comes into doubt. The first is usual for a camera.
# The most that the regression makes white noise depart from flat, as a root-mean-square log power over the rings.
_NEARLY_WHITE = 0.15
_HIGH_RING = 6
_TEXTURE_ALLOWANCE = 5  # A cell is lowered by up to this many times the excess of its error over the surest's.
# A picture is grey if in most cells the colour that luma does not explain has under this fraction of the power.
_TONED, _MOST_CELLS = 0.02, 0.9
_WHITE = 3**0.5  # The greatest luma of all: that of three channels.
_KNOTS = 12
_SMOOTHING = 0.6  # The standard deviation, in cells, over which the position's factor is averaged.
_SCATTER = 1.0  # A position departs from the rest only by what exceeds this many times the expected error.
_RISES = 0.1, 1000  # The least and the most that a line is tried to rise by over the cells, relative to its dark end.
_INDEPENDENT_CELLS = 20  # Cells are judged together, so they weigh as evidence only as much as this many would.
# A tone curve bends the line by up to this factor. Any lower noise is put down to position, as on a slide's mount.
_WIDEST_BEND = 3
_KNOT_PRIOR = 2  # A knot leaves the line only once it has more cells near it than this.


def fit_noise(cells: Cells, channels: slice, hints: CaptureHints) -> NoiseModel:
    """Fit the noise's spectrum, and its dependence on brightness and position, to the `cells` of these `channels`."""
    if not (usable := cells.usable).any():
        return NoiseModel.white(channels, 0)
    if len(cells.blocks) == 3 and (noise := _of_a_toned_picture(cells, channels, hints)):
        return noise
    cell_noise = regress(cells, hints)
    weights = usable / (cell_noise.error**2 + _LEAST_ERROR**2)
    shape = np.average(cell_noise.log_power, axis=0, weights=weights)
    levels = np.average(cell_noise.log_power[:, 0, 0] - shape[0, 0], axis=1, weights=RING_SIZES * np.exp(shape[0, 0]))
    levels = _without_texture(levels, cell_noise.error, weights)
    knots, gains = _brightness_curve(cells, levels, weights)
    of_cells = np.interp(cells.brightness, knots, gains)
    position = _position_field(cells, levels - np.log(of_cells), np.sqrt(weights), cell_noise.error)
    mean = float((of_cells * position.values.ravel())[usable].mean())
    error = float(np.average(cell_noise.error, weights=weights))
    power = np.maximum(np.exp(shape - _CAUTION * error**2) * mean - _ABOVE_FLOOR * cell_noise.floor, 0)
    if power[0, 0] @ RING_SIZES < cell_noise.floor[0, 0] @ RING_SIZES:
        return _held_to_white(NoiseModel.white(channels, 0), cells, 1)
    power = np.maximum(power, cell_noise.floor)
    spectra = _whitened(
        np.stack([power[:, 0, RING] * _within_rings(cells, cell_noise, weights), 4 * power[:, 1, RING]], 1)
    )
    noise = NoiseModel(channels, spectra[:, 0], spectra[:, 1] / 4, knots, gains / mean, position, error)
    return _held_to_white(noise, cells, float(np.interp(error, _UNSURE, (0, 1))))


def _of_a_toned_picture(cells: Cells, channels: slice, hints: CaptureHints) -> NoiseModel | None:
    """The noise of a grey picture that is stored as colour, toned or not, which is measured as grey.

    None for any other.

    Its chroma is a multiple of its luma, noise and all, which in a colour picture is the mark of texture.
    """
    luma, *chromas = cells.blocks[:, cells.usable, :, 1:]
    tones = [1, *(float(np.vdot(luma, chroma) / np.vdot(luma, luma)) for chroma in chromas)]
    rest = np.array(
        [((chroma - tone * luma) ** 2).mean(axis=(1, 2)) for chroma, tone in zip(chromas, tones[1:], strict=True)]
    )
    if np.quantile(rest.sum(axis=0) / (luma**2).mean(axis=(1, 2)), _MOST_CELLS) > _TONED:
        return None
    noise = fit_noise(cells.as_grey(), channels, hints)
    fractions, rounding = (
        np.square(tones)[:, None],
        np.append(0, np.median(rest, axis=1))[:, None] * noise.spectra.any(),
    )
    return replace(
        noise, spectra=fractions * noise.spectra + rounding, half_spectra=fractions * noise.half_spectra + rounding / 4
    )


def _held_to_white(noise: NoiseModel, cells: Cells, doubt: float) -> NoiseModel:
    """`noise` with its spectra raised to the white noise that the eigenvalues of the blocks' covariance prove.

    As far as the regression is in `doubt`, from 0 to 1, they are also raised to the noise that is seen between marks.
    """
    planes = [plane[cells.usable].reshape(-1, plane.shape[-1]) for plane in cells.blocks]
    floors = np.array([[max(plateau(plane[:, 1:]), doubt and doubt * between_marks(plane))] for plane in planes])
    return replace(
        noise, spectra=np.maximum(noise.spectra, floors), half_spectra=np.maximum(noise.half_spectra, floors / 4)
    )


def _without_texture(levels: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The cells' log noise `levels`, corrected for texture.

    A cell with a larger expected error than the surest ones holds texture, which can only add power. It is lowered
    towards their level, unless it lies too far above for texture to be the cause.
    """
    sure = weights**2
    allowance = _TEXTURE_ALLOWANCE * np.maximum(errors - np.average(errors, weights=sure) - _LEAST_ERROR, 0)
    excess = levels - np.average(levels, weights=sure)
    return np.asarray(levels - np.clip(np.minimum(excess, 3 * allowance - excess), 0, allowance))


def _whitened(spectra: np.ndarray) -> np.ndarray:
    """The (planes, 2, 64) `spectra`, flattened if they are nearly flat.

    The level is that of the high frequencies, into which texture leaks least.
    """
    level = spectra[:, 0, RING >= _HIGH_RING].mean(axis=1)[:, None, None]
    logs = np.log(spectra / level)
    tilt = np.mean(np.log(ring_means(spectra / level))[:, 0, 1:] ** 2, axis=1)[:, None, None] / _NEARLY_WHITE**2
    return np.asarray(level * np.exp(logs * tilt**2 / (1 + tilt**2)))


def _brightness_curve(cells: Cells, levels: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The knots and gains of the variance against brightness: a line, as photon noise has, times the local mean of its
    residual.

    The line carries the curve on to highlights that are too small to fill a cell.
    """
    brightness, variances, weights = cells.brightness[weights > 0], np.exp(levels[weights > 0]), weights[weights > 0]
    darkest, white = float(brightness.min()), _WHITE
    # Noise itself moves the cells' brightness by about this much, which must not be taken for a dependence.
    jitter = float(np.sqrt(np.median(cells.power[cells.usable, 0, 1, 1]))) / 2
    rises = np.geomspace(*_RISES, 40) / (np.ptp(brightness) + jitter)
    lines = np.log1p(np.outer(np.append(0, rises), brightness - darkest))
    misfits = np.average((np.log(variances) - lines - _means(np.log(variances) - lines, weights)) ** 2, 1, weights)
    likelihoods = np.exp(-_INDEPENDENT_CELLS * (misfits - misfits.min()) / (misfits.min() + _LEAST_ERROR**2))
    rise = np.average(np.append(0, rises), weights=likelihoods)
    fractions = np.linspace(0, 1, _KNOTS)
    knots = (np.quantile(brightness, fractions) + darkest + fractions * np.ptp(brightness)) / 2 + fractions * 1e-6
    near = weights / (1 + ((brightness - knots[:, None]) / (np.gradient(knots)[:, None] + jitter)) ** 2) ** 3
    left = np.log(variances) - np.log1p(rise * (brightness - darkest))
    prior = _KNOT_PRIOR * weights.mean()
    factors = np.exp((near @ left + prior * np.average(left, weights=weights)) / (near.sum(axis=1) + prior))
    factors = np.maximum(factors, factors.max() / _WIDEST_BEND)
    knots, factors = np.append(knots, max(white, knots[-1] + 1e-6)), np.append(factors, factors[-1])
    return knots, factors * (1 + rise * (knots - darkest))


def _means(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray(np.average(rows, axis=1, weights=weights, keepdims=True))


def _position_field(cells: Cells, excess: np.ndarray, weights: np.ndarray, errors: np.ndarray) -> PositionMap:
    """The noise's dependence on position: what brightness leaves unexplained, where that exceeds the regression's own
    scatter.
    """
    tops, lefts = cells.grid
    down, across = (neighbourhood(len(starts), _SMOOTHING) for starts in cells.grid)
    total, mean, error = (
        down @ (weights * [np.ones_like(excess), np.exp(excess), errors]).reshape(3, len(tops), -1) @ across
    )
    mean, error = np.log((mean + TINY) / (total + TINY)), _SCATTER * error / (total + TINY)
    return PositionMap(tops + WINDOW / 2, lefts + WINDOW / 2, np.exp(mean * mean**2 / (mean**2 + error**2 + TINY)))


def _within_rings(cells: Cells, cell_noise: CellNoise, weights: np.ndarray) -> np.ndarray:
    """Each frequency's power relative to the mean of its ring, which scan lines make uneven.

    It is as measured where the ring holds little but noise.
    """
    noise, observed = np.exp(cell_noise.log_power[:, :, 0]), cells.power[:, :, 0] + TINY
    expected = np.sqrt(noise * observed)
    purity = np.minimum(noise / observed, 1) ** 2
    counts = weights[:, None, None] * purity
    measured = np.einsum("cpk,cpk->pk", (counts / expected)[..., RING], cells.spectra) + TINY
    trust = (counts * purity).sum(axis=0) / (counts.sum(axis=0) + weights.max() * 3)
    fractions = 1 + trust[:, RING] * (measured / ring_means(measured)[:, RING] - 1)
    return np.asarray(fractions)
