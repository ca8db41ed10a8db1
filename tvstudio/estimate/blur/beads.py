"""A measured 3-D PSF: averaged from a stack of beads, checked, and resampled to another spacing."""

from typing import Any

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint

_CLEAR = 8  # A bead stands this many standard deviations of the smoothed noise above the background.
_DIMMEST = 0.2  # A peak below this fraction of a bright bead's is debris, or a diffraction ring of another bead.
_WIDTHS = 4  # The PSF reaches this many full widths at half maximum from its centre.
_CROWDED = 3  # Beads closer than this many widths spoil each other.
_CLUMP = 1.5  # A spot with this many times the flux of the typical bead is a clump of several.
_MOST_BEADS = 200
_HAZE_REACH = 48, 64  # How far haze is measured, in planes and in pixels. Deconvolution uses no more of a PSF.
_FAR_RINGS = 4  # Beyond this many half widths, an Airy pattern has only a tenth of its flux.
_LEAST_HAZE = 0.02  # Haze with less than this fraction of the flux is not worth a larger PSF.


def from_beads(volume: Any, shape: Any = None) -> np.ndarray:
    """Measure a microscope's 3-D PSF from a stack of beads that are smaller than its resolution.

    Parameters
    ----------
    volume : array_like
        The stack, with axes z, y and x. It must be finite.
    shape : (int, int, int), optional
        The PSF's depth, height and width. By default it reaches four full widths at half maximum each way, and further
        where there is haze.

    Returns
    -------
    psf : ndarray
        The PSF on the voxels of `volume`, centred and summing to 1.

    Notes
    -----
    Beads are found, freed of the background, centred to a fraction of a voxel and averaged. Beads that are crowded,
    clumped, saturated or cut by the border are left out, as long as others remain. Where single voxels are lost in
    noise, as in a widefield microscope's haze, they are averaged in rings about the axis.

    Examples
    --------
    >>> import numpy as np
    >>> import tvstudio as tv
    >>> from scipy.ndimage import gaussian_filter
    >>> beads = np.zeros((24, 48, 48))
    >>> beads[12, 12, 14] = beads[11, 34, 32] = 1e5
    >>> stack = np.random.default_rng(0).poisson(gaussian_filter(beads, (2, 1.2, 1.2)) + 100)
    >>> psf = tv.psf.from_beads(stack, shape=(11, 9, 9))
    >>> psf.shape, bool(psf[5, 4, 4] == psf.max())
    ((11, 9, 9), True)
    """
    return averaged(volume, shape)[0]


def averaged(volume: Any, shape: Any = None) -> tuple[np.ndarray, int]:
    """The PSF that `from_beads` returns, and the number of beads that were averaged."""
    stack = checks.real_array("stack of beads", volume)
    if stack.ndim != 3 or min(stack.shape) < 3:
        raise InputError(f"A stack of beads has three axes, z, y and x, of 3 or more voxels: got shape {stack.shape}.")
    if not np.isfinite(stack).all():
        raise InputError("The stack of beads holds NaN or infinite values. Replace them with the background.")
    if shape is not None and np.shape(shape) != (3,):
        raise InputError(f"The shape is a depth, a height and a width: got {shape}.")
    values = (stack / (float(np.abs(stack).max()) or 1)).astype(np.float32)
    smooth = scipy.ndimage.gaussian_filter(values, 1)
    level, noise = _background(smooth)
    values -= level
    smooth -= level
    peaks = _peaks(values, smooth, noise)
    haze, noise = _between(smooth, peaks)
    values -= haze
    smooth -= haze
    widths = np.median([_widths(smooth, peak) for peak in peaks], axis=0)
    halves = np.minimum(np.ceil(_WIDTHS * widths).astype(int), np.array(stack.shape) // 2)
    given, singles = shape is not None, _single(values, peaks, widths)
    shape = 2 * halves + 1 if shape is None else np.array([checks.whole("shape", size, 1, 1001) for size in shape])
    total, weight = np.zeros(shape), np.zeros(shape)
    for peak in singles:
        checkpoint()
        coordinates = np.indices(shape) + (_centre(smooth, peak, widths) - shape // 2).reshape(3, 1, 1, 1)
        box = _about(peak, shape // 2 + 4)
        corner = np.array([part.start for part in box]).reshape(3, 1, 1, 1)
        bead = scipy.ndimage.map_coordinates(values[box], coordinates - corner, mode="nearest")
        own = np.all((coordinates > -0.5) & (coordinates < np.reshape(stack.shape, (3, 1, 1, 1)) - 0.5), axis=0)
        total, weight = total + bead * own, weight + smooth[tuple(peak)] * own
        for other in peaks[(peaks != peak).any(axis=1) & (np.abs(peaks - peak) < shape).all(axis=1)]:
            theirs = own & (
                _distance(coordinates, other, widths) < np.minimum(_distance(coordinates, peak, widths), _CROWDED)
            )
            total, weight, own = total - bead * theirs, weight - smooth[tuple(peak)] * theirs, own & ~theirs
    psf = np.divide(total, weight, out=np.zeros_like(total), where=weight > 1e-6 * weight.max())
    # Clipping noise at zero would add a haze. So where even the smoothed average is lost in noise, the PSF is zero.
    faint = scipy.ndimage.gaussian_filter(psf, 1)
    clear = 3 * noise / smooth.max() * (smooth.max() / weight.max()) ** 0.5
    islands = scipy.ndimage.label(faint > clear)[0]
    psf = np.where(islands == islands[tuple(shape // 2)], np.where(faint > 3 * clear, psf, faint), 0).clip(0)
    rings = _rings(values, smooth, peaks, singles)
    whole = _with_haze(psf, rings) if _is_haze(rings) else psf
    whole = _about_centre(whole, shape) if given else whole
    psf = whole if whole.sum() > (1 + _LEAST_HAZE) * psf.sum() else psf
    return np.asarray(psf / psf.sum()), len(singles)


def half_height_widths(psf: np.ndarray) -> tuple[float, ...]:
    """The PSF's full widths at half maximum through its peak, along z, y and x, in voxels."""
    peak, widths = np.argwhere(psf == psf.max())[0], []
    for axis, at in enumerate(peak):
        line = np.pad(psf[(*peak[:axis], slice(None), *peak[axis + 1 :])], 1) / psf.max()
        width = 0.0
        for side in (line[at + 1 :], line[at + 1 :: -1]):
            below = int(np.argmax(side < 0.5))
            width += below - (0.5 - side[below]) / (side[below - 1] - side[below])
        widths.append(float(width))
    return tuple(widths)


def flaw(psf: np.ndarray) -> str | None:
    """A sentence on what is probably wrong with a 3-D PSF and `from_beads` would correct, or None."""
    rim = np.concatenate([psf[:, [0, -1]].ravel(), psf[:, :, [0, -1]].ravel()])
    floor = min(float(np.median(rim)), float(np.median(psf[len(psf) // 2])))
    if min(psf.shape[1:]) >= 7 and floor < 0.5 * psf.max() and floor * psf.size > 0.3 * psf.sum():
        return f"A background holds {100 * min(floor * psf.size / psf.sum(), 1):.0f} % of the PSF's flux."
    if psf[tuple(np.array(psf.shape) // 2)] < 0.05 * psf.max() and psf.argmax() == 0:
        return "The PSF's peak is in a corner, which shifts and splits the result."
    bright = np.argwhere(psf >= psf.max() / 2)
    off = np.rint(bright.mean(axis=0) - np.array(psf.shape) // 2).astype(int)
    if np.abs(off).max() > 1:
        return (
            f"The PSF's peak is {', '.join(map(str, off))} voxels off its centre in z, y, x, which shifts the result."
        )
    return None


def mended(psf: np.ndarray) -> np.ndarray:
    """A flawed 3-D PSF, centred and without its background."""
    return from_beads(np.fft.fftshift(psf) if psf.argmax() == 0 else psf)


def resampled(psf: np.ndarray, old: tuple[float, ...], new: tuple[float, ...]) -> np.ndarray:
    """`psf` resampled from the voxel spacing `old` to `new`, about the same centre.

    Each voxel gets the flux that falls within it.
    """
    for axis, ratio in enumerate(np.divide(new, old)):
        if abs(ratio - 1) > 1e-3:
            size = psf.shape[axis]
            edges, half = np.arange(size + 1) - size // 2 - 0.5, int(np.ceil((size // 2 + 0.5) / ratio - 0.5))
            running = np.insert(psf.cumsum(axis), 0, 0, axis)
            wanted = np.clip((np.arange(-half, half + 2) - 0.5) * ratio, edges[0], edges[-1])
            psf = np.diff(scipy.interpolate.PchipInterpolator(edges, running, axis)(wanted), axis=axis)
    return psf / psf.sum()


def _rings(values: np.ndarray, smooth: np.ndarray, peaks: np.ndarray, singles: np.ndarray) -> np.ndarray:
    """The beads' mean profile, by plane and by distance from the axis, as far as it stands out from the noise.

    A column of the stack counts for the bead that is nearest to it.
    """
    half, reach = min(_HAZE_REACH[0], len(values) - 1), _HAZE_REACH[1] + 1
    sums, weights, counts = np.zeros((3, 2 * half + 1, reach))
    empty = np.ones(values.shape[1:], bool)
    empty[tuple(peaks.T[1:])] = False
    radii, nearest = scipy.ndimage.distance_transform_edt(empty, return_indices=True)
    radii = np.rint(radii).astype(int)
    for z, y, x in singles:
        checkpoint()
        own = (nearest[0] == y) & (nearest[1] == x) & (radii < reach)
        planes, rings = np.arange(max(z - half, 0), min(z + half + 1, len(values))), radii[own]
        sums[planes - z + half] += [np.bincount(rings, values[plane][own], reach) for plane in planes]
        counts[planes - z + half] += (sizes := np.bincount(rings, minlength=reach))
        weights[planes - z + half] += sizes * smooth[z, y, x]
    noise = float(np.std(_dark_differences(values, smooth))) / 2**0.5
    pooled, pooled_weights, pooled_counts = (scipy.ndimage.uniform_filter(each, 3) for each in (sums, weights, counts))
    # The threshold is 3 σ of the mean of the nine pooled bins.
    islands = scipy.ndimage.label((counts > 0) & (pooled > noise * np.sqrt(pooled_counts.clip(0))))[0]
    alone = sums > 5 * noise * np.sqrt(counts)
    means = np.where(alone, sums, pooled) / np.maximum(np.where(alone, weights, pooled_weights), 1e-30)
    return np.where((islands == islands[half, 0]) & (islands > 0), means, 0)


def _is_haze(rings: np.ndarray) -> bool:
    """Whether the flux far from the axis grows with defocus, as haze does.

    An uneven background is as bright in the focal plane.
    """
    radii, focal = np.arange(rings.shape[1]), rings[len(rings) // 2]
    far = rings @ (radii * (radii > _FAR_RINGS * np.argmax(focal < focal[0] / 2)))
    return bool(far[len(rings) // 2] <= far.max() / 2)


def _dark_differences(values: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """The differences between neighbouring voxels in the darker half of a few planes, from which noise is estimated."""
    step = 1 + values.size // 2_000_000
    return np.asarray(np.diff(values[::step])[smooth[::step, :, 1:] <= np.median(smooth[::step, :, 1:])])


def _with_haze(core: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """The PSF `core`, extended by the radial profile `rings` wherever `core` is zero or does not reach."""
    planes, radii = np.nonzero(rings)
    reach = np.array([np.abs(planes - len(rings) // 2).max(initial=0), *[radii.max(initial=0)] * 2])
    shape = np.maximum(2 * reach + 1, core.shape)
    distances = np.hypot(*np.ogrid[-reach[1] : reach[1] + 1, -reach[2] : reach[2] + 1])
    haze = np.array([np.interp(distances, np.arange(len(ring)), ring, right=0) for ring in rings])
    core = _about_centre(core, shape)
    return np.where(core > 0, core, _about_centre(haze, shape))


def _about_centre(psf: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """`psf` cropped or zero-padded to `shape`, about its centre."""
    firsts = np.array(psf.shape) // 2 - shape // 2 + shape
    return np.pad(psf, [(n, n) for n in shape])[tuple(map(slice, firsts, firsts + shape))].copy()


def _background(smooth: np.ndarray) -> tuple[float, float]:
    """The background's mean and standard deviation, by repeatedly clipping values more than 3 σ above the median."""
    values = smooth.ravel()[:: 1 + smooth.size // 1_000_000].astype(np.float64)
    for _ in range(10):
        values = values[values <= np.median(values) + 3 * values.std()]
    return float(values.mean()), float(values.std())


def _between(smooth: np.ndarray, peaks: np.ndarray) -> tuple[np.ndarray, float]:
    """Each plane's background and the noise, measured far from any bead.

    The background varies by plane, since a coverslip glows too.
    """
    empty = np.ones(smooth.shape[1:], bool)
    empty[tuple(peaks.T[1:])] = False
    distances = scipy.ndimage.distance_transform_edt(empty)
    far = smooth[:, distances >= np.percentile(distances, 70)]
    far = np.minimum(far, np.percentile(far, 98, axis=1, keepdims=True))  # Debris must not count.
    return far.mean(axis=1)[:, None, None], float(far.std(axis=1).max())


def _peaks(values: np.ndarray, smooth: np.ndarray, noise: float) -> np.ndarray:
    """The (z, y, x) positions of the beads, brightest first.

    Hot pixels are left out, and so is the dimmer of two peaks within a bead's width.
    """
    peaks = np.argwhere((smooth == scipy.ndimage.maximum_filter(smooth, 3)) & (smooth > max(_CLEAR * noise, 1e-6)))
    peaks = peaks[np.argsort(-smooth[tuple(peaks.T)], kind="stable")][: 20 * _MOST_BEADS]
    beads: list[np.ndarray] = []
    for peak in peaks:
        bright = smooth[tuple(beads[:3][-1])] if beads else 0  # The third brightest, as the first may be a clump.
        if len(beads) == _MOST_BEADS or smooth[tuple(peak)] < _DIMMEST * bright:
            break
        around = np.sort(values[_about(peak, np.ones(3, int))], axis=None)
        reach = _widths(smooth, peak)
        if around[-3] > 0.1 * around[-1] and all((np.abs(peak - other) > reach).any() for other in beads):
            beads.append(peak)
    if not beads:
        raise InputError("No bead stands out from the noise of this stack. Use a stack of bright, separate beads.")
    return np.array(beads)


def _widths(smooth: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """The full widths at half maximum of the bead at `peak`, in voxels."""
    widths = []
    for axis, at in enumerate(peak):
        line = smooth[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        dim = np.flatnonzero(line < line[at] / 2)
        widths.append(dim[dim > at].min(initial=len(line)) - dim[dim < at].max(initial=-1) - 1)
    return np.array(widths, float)


def _single(values: np.ndarray, peaks: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The peaks of beads that are not cut by the border, saturated, crowded or clumped.

    A test that would leave none is not applied.
    """
    cores = [values[_about(peak, np.ceil(widths).astype(int))] for peak in peaks]
    flux, top = np.array([core.sum() for core in cores]), values.max()
    nearest = np.array(
        [np.sort(np.linalg.norm((peaks - peak) / widths, axis=1))[1:].min(initial=np.inf) for peak in peaks]
    )
    kept = np.ones(len(peaks), bool)
    for passes in (
        ((peaks >= widths) & (peaks < values.shape - widths)).all(axis=1),
        np.array([np.count_nonzero(core == top) < 3 for core in cores]),
        nearest > _CROWDED,
        flux < _CLUMP * np.median(flux),
    ):
        kept = kept & passes if (kept & passes).any() else kept
    return peaks[kept]


def _centre(smooth: np.ndarray, peak: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The centroid of the part of the bead at `peak` that is above half its maximum."""
    box = _about(peak, np.ceil(widths).astype(int))
    upper = np.maximum(smooth[box] - smooth[tuple(peak)] / 2, 0)
    return np.add(scipy.ndimage.center_of_mass(upper), [part.start for part in box])


def _about(peak: np.ndarray, reach: np.ndarray) -> tuple[slice, ...]:
    return tuple(slice(max(at - half, 0), at + half + 1) for at, half in zip(peak, reach, strict=True))


def _distance(coordinates: np.ndarray, peak: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm((np.moveaxis(coordinates, 0, -1) - peak) / widths, axis=-1))
