"""Random specimens and microscopes, for fitting the rules on volumes. The benchmarks draw theirs by other code."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import tvstudio as tv

SHAPE, RIM = (32, 72, 72), np.s_[4:-4, 8:-8, 8:-8]


class Shot(NamedTuple):
    truth: np.ndarray
    seen: np.ndarray
    psf: np.ndarray
    spacing: tuple[float, ...]


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Even on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def clouds(rng: np.random.Generator) -> np.ndarray:
    """Detail at every scale, with a mean of 0 and a variance of 1."""
    power = rng.uniform(1, 2.5)
    field = sum(ndimage.gaussian_filter(rng.normal(size=SHAPE), width) * width**power for width in (1, 2, 4, 8))
    return (field - field.mean()) / field.std()


def bodies(rng: np.random.Generator) -> np.ndarray:
    """Balls and boxes: even, textured or hollow."""
    scene, places = np.zeros(SHAPE), np.moveaxis(np.indices(SHAPE), 0, -1)
    size, power, hollow = between(rng, 3, 14), rng.choice([2, 2, 6]), rng.random() < 0.3
    for _ in range(int(between(rng, 10, 90) / size**0.7) + 2):
        radii = size * rng.uniform(0.6, 1.4, 3) * (0.6, 1, 1)
        inside = (np.abs((places - rng.uniform(0.1, 0.9, 3) * SHAPE) / radii) ** power).sum(axis=-1) < 1
        scene[inside & ~(hollow & ndimage.binary_erosion(inside))] = rng.uniform(0.2, 1)
    return scene * np.exp(rng.choice([0, 0, 0.15, 0.4]) * clouds(rng))


def filaments(rng: np.random.Generator) -> np.ndarray:
    scene, stiffness = np.zeros(SHAPE), between(rng, 2, 200)
    for _ in range(int(between(rng, 3, 30))):
        heading = (rng.normal(size=3) + rng.normal(size=(120, 3)).cumsum(axis=0) / stiffness) * (0.4, 1, 1)
        path = (0.5 * heading / np.linalg.norm(heading, axis=1, keepdims=True)).cumsum(axis=0)
        path = (path - path[60] + rng.uniform(0.2, 0.8, 3) * SHAPE).astype(int)
        scene[tuple(path[((path >= 0) & (path < SHAPE)).all(axis=1)].T)] = rng.uniform(0.4, 1)
    return ndimage.maximum_filter(scene, rng.integers(1, 4))


def spots(rng: np.random.Generator) -> np.ndarray:
    scene, count = np.zeros(SHAPE), int(between(rng, 15, 400))
    scene[tuple(rng.integers(0, SHAPE, (count, 3)).T)] = rng.uniform(0.2, 1, count)
    return ndimage.gaussian_filter(scene, between(rng, 0.5, 2))


def tissue(rng: np.random.Generator) -> np.ndarray:
    """Smooth, as a specimen is that a microscope has already seen."""
    scene = np.exp(rng.uniform(0.2, 0.9) * clouds(rng)) * (clouds(rng) > rng.uniform(-2, 1))
    return ndimage.gaussian_filter(scene, between(rng, 0.8, 2.5))


def specimen(rng: np.random.Generator) -> np.ndarray:
    """One kind of thing or two, some of them softened, on a background that is dark or glows."""
    scene = np.zeros(SHAPE)
    for share in (1, rng.uniform(0.2, 1))[: 1 + (rng.random() < 0.25)]:
        part = [bodies, bodies, bodies, filaments, filaments, spots, tissue, tissue][rng.integers(8)](rng)
        part = ndimage.gaussian_filter(part, rng.choice([0, 0, 0, 0.6, 1.2]))
        scene += share * part / part.max()
    return scene + rng.choice([0, between(rng, 0.001, 0.2)])


def microscope(rng: np.random.Generator) -> tuple[np.ndarray, tuple[float, ...]]:
    pixel, na, wavelength = between(rng, 0.05, 0.16), rng.uniform(0.9, 1.45), rng.uniform(0.45, 0.65)
    spacing, depth, width = (
        (pixel * rng.uniform(1, 3.5), pixel, pixel),
        2 * rng.integers(7, 14) + 1,
        2 * rng.integers(10, 22) + 1,
    )
    with warnings.catch_warnings(action="ignore"):  # Some are sampled too coarsely, as real stacks are.
        optics = tv.psf.widefield if rng.random() < 0.6 else tv.psf.confocal
        return optics(na, wavelength, spacing, shape=(depth, width, width)), spacing


def shot(seed: int) -> Shot:
    """Blurred whole and then cropped. Most have photon noise over an offset, and the rest even noise."""
    rng = np.random.default_rng(seed)
    scene, (psf, spacing) = specimen(rng), microscope(rng)
    light = signal.fftconvolve(np.pad(scene, [(n // 2,) for n in psf.shape], "edge"), psf, "valid")[RIM].clip(0)
    photons, offset = between(rng, 20, 5000), rng.choice([0, 50])
    scale = photons / light.max()
    if rng.random() < 0.85:
        seen = rng.poisson(scale * light) + rng.normal(0, rng.choice([0, 0.5, 1.5]), light.shape)
    else:
        seen, offset = rng.normal(scale * light, 0.5 * photons**0.5), 0
    return Shot(offset + scale * scene[RIM], (offset + seen).astype(np.float32), psf, spacing)
