"""A camera's noise: a variance that rises with the level, as that of photons above an offset does, or stays even.

Every task measures it in this way, in pictures and in volumes. It describes noise as it leaves the sensor. What
demosaicing, JPEG and sharpening make of that has a spectrum and a colour, which `fit.py` measures for Denoise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

_MOST_VOXELS = 1_000_000
# The number of bins of intensity, the least voxels in a bin, and the percentage of them, the flattest, that count.
_BINS, _LEAST_MEMBERS, _FLATTEST = 12, 150, 40
# Bins are narrower in the dark, which fixes the offset, but wider than the noise of the local means.
_BIN_POWER = 0.7
_WINDOW = 3, 5, 5  # The window that one second difference covers, along z, y and x.
_LEAST_USABLE = 0.1  # The fraction of the positions at which that window must be clear of missing samples.
_OVERLAP = 5  # The differences of neighbours overlap, so about this many count as one.
_MODEL_ERROR = 0.02  # No camera follows the line more closely.
_OUTLIER = 40  # A square this many times the mean lies beyond 6 σ.
_LEAST_RISE = 0.5  # The variance must rise by this fraction, from the darkest level to the brightest, for counts.
# A bin with less than the first fraction of the others' variance has no noise. The second is how near to a fit bins
# typically lie.
_SILENT, _AGREEMENT = 1e-3, 0.2
# Plain counts have a variance that rises so many times from dark to bright, and keeps this near to a straight line, as
# a root-mean-square logarithm.
_COUNTS_RISE, _COUNTS_SCATTER = 3, 0.25
_WELL_KNOWN = 1000  # The number of samples from which a bin counts in full.
# The least variance, for values from 0 to 1. A volume without noise is taken to have this much.
_LEAST_VARIANCE = 1e-10


@dataclass(frozen=True)
class NoiseCurve:
    """A Poisson–Gaussian noise model: the variance is `gain · (level − zero)`, or `variance` everywhere if there is no
    gain.
    """

    variance: float  #: The mean variance over the picture.
    gain: float = 0
    zero: float = 0  #: The offset, less the read noise's variance over the gain.
    correlation: float = 0  #: The noise's correlation between neighbours in a plane.
    zero_error: float = 0  #: The standard error of `zero`.
    level: float = 0  #: The picture's mean.
    is_counts: bool = False  #: The noise is plainly that of photons, and independent from pixel to pixel.

    def converted(self, factor: float, shift: float) -> "NoiseCurve":
        """The same noise, for values that are converted to `factor · value + shift`."""
        return replace(
            self, variance=self.variance * factor**2, gain=self.gain * factor, zero=self.zero * factor + shift,
            zero_error=self.zero_error * factor, level=self.level * factor + shift,
        )  # fmt: skip

    def at(self, level: float) -> float:
        """The noise's variance at the intensity `level`."""
        return max(self.gain * (level - self.zero), _LEAST_VARIANCE) if self.gain else self.variance

    def stabilised(self, values: np.ndarray) -> np.ndarray:
        """`values` after Anscombe's transform, so that their noise has a variance of 1 at every level."""
        if not self.gain:
            return values / np.float32(self.variance**0.5)
        return 2 * np.sqrt(np.maximum((values - self.zero) / self.gain + 3 / 8, 0))

    def restored(self, means: np.ndarray) -> np.ndarray:
        """The unbiased inverse of `stabilised`: the levels whose transforms have these `means`, by Mäkitalo and Foi's
        closed form.
        """
        if not self.gain:
            return means * np.float32(self.variance**0.5)
        inverse, root = 1 / np.maximum(means, 1.5**0.5), 1.5**0.5
        counts = 0.25 / inverse**2 - 1 / 8 + inverse * (root / 4 + inverse * (5 * root / 8 * inverse - 11 / 8))
        return np.asarray(self.zero + self.gain * np.maximum(counts, 0))


def noise_curve(parts: Sequence[np.ndarray]) -> NoiseCurve:
    """Estimate the noise curve from (z, y, x) arrays of values between about 0 and 1, with NaN where they are missing.

    Second differences along every axis leave little but noise. Edges leak into them, so at each level only the
    samples count whose local mean is flattest. That choice does not depend on the noise in the differences.
    """
    evidence = [_evidence(part, _MOST_VOXELS // len(parts)) for part in parts]
    means, slopes, wide, narrow = map(np.concatenate, zip(*evidence, strict=True))
    if not means.size:
        return NoiseCurve(_LEAST_VARIANCE)
    level, by_wide, by_narrow, counts = _by_level(means, slopes, wide, narrow)
    most = counts.argmax()
    ratio = by_narrow[most] / by_wide[most] if by_wide[most] and counts[most] > 2000 else 1
    # A correlation ρ lowers the second differences of neighbours by 4ρ/3 along each of the two axes.
    correlation = float(0.75 * (1 - ratio**0.5)) if ratio < 0.75 else 0
    curve = _fitted(level, by_wide if correlation else by_narrow, counts)
    is_counts = not correlation and _is_counts(curve, level, by_narrow, counts)
    return replace(curve, correlation=correlation, level=float(np.average(level, weights=counts)), is_counts=is_counts)


def planes_of(pixels: np.ndarray, missing: np.ndarray | None) -> list[np.ndarray]:
    """The channels of an (H, W, C) picture, as `noise_curve` takes them. `missing` must broadcast to it."""
    known = pixels if missing is None else np.where(missing, np.float32(np.nan), pixels)
    return list(np.moveaxis(known, 2, 0)[:, None])


def _evidence(voxels: np.ndarray, most: int) -> list[np.ndarray]:
    """For each usable sample: its local mean, the squared slope of that, and its squared differences at two lags."""
    depth = max(6, most // voxels[0].size)
    voxels = voxels[max(len(voxels) - depth, 0) // 2 :][:depth]
    top = voxels == np.fmax.reduce(voxels, axis=None)
    # Many samples at the maximum are saturated.
    usable = np.where(top, np.nan, voxels) if np.count_nonzero(top) > 8 else voxels
    along = _second_difference(usable, 0, 1)
    wide, narrow = (_second_difference(_second_difference(along, 1, lag), 2, lag) ** 2 for lag in (2, 1))
    narrow = _centre(narrow, wide.shape)
    if np.isfinite(wide + narrow).mean() < _LEAST_USABLE and voxels.shape[2] > 4:
        wide = narrow = np.diff(usable, 3, axis=2) ** 2 / 20  # Amid scattered gaps, only short runs are left.
    known, window = np.isfinite(narrow), np.minimum(_WINDOW, 2 * np.array(voxels.shape) - 1)
    means = scipy.ndimage.uniform_filter(np.nan_to_num(voxels), window)
    if np.isnan(voxels).any():
        means /= np.maximum(scipy.ndimage.uniform_filter(np.isfinite(voxels).astype(np.float32), window), 1e-3)
    slopes = np.zeros_like(means) + sum(np.gradient(means, axis=k) ** 2 for k in range(3) if means.shape[k] > 1)
    return [_centre(each, wide.shape)[known] for each in (means, slopes, wide, narrow)]


def _is_counts(curve: NoiseCurve, level: np.ndarray, variance: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the bins' variances follow `curve` as photon counts would.

    A bin's variance is known only to within what one photon in the window adds, and a small bin's less well.
    """
    floor = 0.002 * variance.max() + curve.gain**2 / (_WINDOW[1] * _WINDOW[2])
    line = np.array([curve.at(each) for each in level]) + floor
    if not curve.gain or line[-1] <= _COUNTS_RISE * line[0]:
        return False
    misfits = np.log((variance + floor) / line)
    return bool(np.average(misfits**2, weights=np.minimum(counts, _WELL_KNOWN)) < _COUNTS_SCATTER**2)


def _by_level(means: np.ndarray, slopes: np.ndarray, *squares: np.ndarray) -> np.ndarray:
    """For each bin of intensity that has enough voxels: its level, the mean of each of `squares`, and its size."""
    bins, rows = (
        (_BINS * ((means - means.min()) / (1.001 * np.ptp(means) or 1)) ** _BIN_POWER).astype(np.uint8),
        [],
    )
    members = [np.flatnonzero(bins == k) for k in range(_BINS)]
    for indices in [each for each in members if len(each) >= _LEAST_MEMBERS] or [np.arange(len(means))]:
        flat = indices[slopes[indices] <= np.percentile(slopes[indices[:: 1 + len(indices) // 5000]], _FLATTEST)]
        rows.append([means[flat].mean(), *(_without_outliers(each[flat]) for each in squares), len(flat)])
    return np.array(rows, np.float64).T


def _without_outliers(squares: np.ndarray) -> float:
    """The mean of `squares` without those of hot pixels. A median would read sparse counts too low."""
    if not (squares := squares[~np.isnan(squares)]).size:
        return 0.0
    return float(squares[squares <= _OUTLIER * squares.mean(dtype=np.float64)].mean(dtype=np.float64))


def _fitted(level: np.ndarray, variance: np.ndarray, counts: np.ndarray) -> NoiseCurve:
    """Fit the curve to the bins' variances.

    An area that was blanked or saturated has no noise, and is left out. So is a background without photons, if the
    other bins agree without it.
    """
    kept = variance > _SILENT * np.median(variance[variance > 0]) if variance.any() else np.ones(len(level), bool)
    silent, kept[0] = not kept[0], True
    level, variance, counts = level[kept], variance[kept], counts[kept]
    for first in range(1, min(len(level) - 2, 4)) if silent else ():  # The next bins may hold the background's rim.
        lit = _line(level[first:], variance[first:], counts[first:])
        if np.median(np.abs(np.log(variance[first:] / [lit.at(each) for each in level[first:]]))) < _AGREEMENT:
            zero = min(lit.zero, float(level[0]))
            mean = lit.gain * float(np.average(level, weights=counts) - zero)
            return replace(lit, zero=zero, variance=max(mean, _LEAST_VARIANCE)) if lit.gain else lit
    curve = _line(level, variance, counts)
    return _line(level[1:], variance[1:], counts[1:]) if silent and not curve.gain else curve


def _line(level: np.ndarray, variance: np.ndarray, counts: np.ndarray) -> NoiseCurve:
    """Fit a line to the bins' variances, leaving out bins that lie far above it, since they consist of edges."""
    variance = np.maximum(variance, _LEAST_VARIANCE)
    errors = np.maximum(variance, _SILENT * variance.max()) * np.hypot(np.sqrt(2 * _OVERLAP / counts), _MODEL_ERROR)
    even, kept = NoiseCurve(float(np.average(variance, weights=errors**-2))), np.ones(len(level), bool)
    if len(level) < 3:
        return even
    while True:
        (gain, intercept), covariance = np.polyfit(level[kept], variance[kept], 1, w=1 / errors[kept], cov="unscaled")
        excess = np.where(kept, (variance - gain * level - intercept) / errors, 0)
        if excess.max() < 3 or kept.sum() == 3:
            break
        kept[excess.argmax()] = False
    rise, darkest = gain * np.ptp(level[kept]), max(intercept + gain * level.min(), 0)
    if rise <= _LEAST_RISE * darkest or gain <= 3 * covariance[0, 0] ** 0.5 or even.variance <= 2 * _LEAST_VARIANCE:
        return even
    at_zero = np.array([-intercept / gain, 1])
    zero, zero_error = float(min(at_zero[0], level.min())), float(np.sqrt(at_zero @ covariance @ at_zero) / gain)
    return NoiseCurve(
        float(gain * (np.average(level, weights=counts) - zero)), float(gain), zero, zero_error=zero_error
    )


def _second_difference(values: np.ndarray, axis: int, lag: int) -> np.ndarray:
    """The second difference along `axis`, scaled to keep the variance of white noise.

    An axis too short for it is left alone.
    """
    if values.shape[axis] <= (2 if axis == 0 else 4):
        return values
    line = values.swapaxes(0, axis)
    return ((line[2 * lag :] + line[: -2 * lag] - 2 * line[lag:-lag]) * np.float32(6**-0.5)).swapaxes(0, axis)


def _centre(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return values[tuple(slice((n - k) // 2, (n - k) // 2 + k) for n, k in zip(values.shape, shape, strict=True))]


def noise_like(noise: NoiseCurve, shape: tuple[int, ...]) -> np.ndarray:
    """A reproducible random field of variance 1, whose neighbours are as correlated as in `noise`."""
    field, side = (
        np.random.default_rng(0).standard_normal(shape, np.float32),
        noise.correlation / (2 - noise.correlation),
    )
    for axis in (1, 2):
        field = scipy.ndimage.convolve1d(field, [side, 1, side], axis)
    return np.asarray(field / field.std())
