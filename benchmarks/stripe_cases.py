"""Simulated stripes, for the benchmark and for fitting. All are upright, for pictures whose white is 255."""

import numpy as np
from scipy import ndimage


def every_column(shape, rng, sigma=8.0):
    return np.broadcast_to(rng.normal(0, sigma, shape[1]), shape)


def one_in_ten(shape, rng, sigma=25.0):
    return np.broadcast_to(rng.normal(0, sigma, shape[1]) * (rng.random(shape[1]) < 0.1), shape)


def curtains(shape, rng, sigma=10.0, size=(60, 0.8)):
    field = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return sigma * field / field.std()


KINDS = {"Every column, σ 8": every_column, "One column in ten, σ 25": one_in_ten, "Curtains, σ 10": curtains}


def striped(clean, kind, seed, noise=1.0, **more):
    rng = np.random.default_rng(seed)
    return (clean + kind(clean.shape, rng, **more) + rng.normal(0, noise, clean.shape)).astype(np.float32)


def psnr(result, clean):
    """The mean is not scored, since nothing tells the stripes' mean from the scene's."""
    return float(10 * np.log10(255**2 / np.var(result - clean, dtype=np.float64)))
