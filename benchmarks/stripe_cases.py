"""Simulated stripes, for the benchmark and for fitting. All are upright, for pictures whose white is 255."""

import numpy as np
from scipy import ndimage, signal


def every_column(shape, rng, sigma=8.0):
    return np.broadcast_to(rng.normal(0, sigma, shape[1]), shape)


def one_in_ten(shape, rng, sigma=25.0):
    return np.broadcast_to(rng.normal(0, sigma, shape[1]) * (rng.random(shape[1]) < 0.1), shape)


def curtains(shape, rng, sigma=10.0, size=(60, 0.8)):
    field = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return sigma * field / field.std()


def patchy_curtains(shape, rng):
    """Strong in some parts of the picture and faint in others, as an ion beam leaves them."""
    envelope = ndimage.gaussian_filter(rng.normal(size=shape), (80, 20))
    return curtains(shape, rng, 5, (40, 1)) * np.exp((envelope - envelope.mean()) / envelope.std())


def wavy_curtains(shape, rng):
    """Strong, patchy, and not quite parallel."""
    drift = ndimage.gaussian_filter(rng.normal(size=shape), (60, 30))
    rows, columns = np.indices(shape)
    return 2.5 * ndimage.map_coordinates(
        patchy_curtains(shape, rng), [rows, columns + drift / drift.std()], mode="mirror"
    )


def streaks(shape, rng):
    """Each begins abruptly behind an obstacle, and fades."""
    starts = rng.normal(0, 25, (shape[0] + 200, shape[1])) * (rng.random((shape[0] + 200, shape[1])) < 0.004)
    return ndimage.gaussian_filter1d(signal.lfilter([1], [1, -0.99], starts, axis=0)[200:], 0.7)


KINDS = {"Every column, σ 8": every_column, "One column in ten, σ 25": one_in_ten, "Curtains, σ 10": curtains}


def striped(clean, kind, seed, noise=1.0, **more):
    rng = np.random.default_rng(seed)
    return (clean + kind(clean.shape, rng, **more) + rng.normal(0, noise, clean.shape)).astype(np.float32)


def psnr(result, clean):
    """The mean is not scored, since nothing tells the stripes' mean from the scene's."""
    return float(10 * np.log10(255**2 / np.var(result - clean, dtype=np.float64)))
