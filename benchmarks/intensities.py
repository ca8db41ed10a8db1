"""`python -m benchmarks.intensities`: how much of an object's light a deconvolved volume holds, and what it resolves.

An object's light is the sum within 0.9 µm of it, less the mean of the shell from there to 1.2 µm.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import signal

import tvstudio as tv
from benchmarks.common import table
from tvstudio.operators.blur import Convolution

SHAPE, SPACING, OFFSET, GAIN, READ_NOISE = (20, 64, 64), (0.25, 0.1, 0.1), 100, 2, 3
PLACES = (16, 16), (16, 48), (48, 16), (48, 48)
LEVELS = 4000, 1000, 250, 60  # Photons a voxel, in balls 1 µm across.


def psf_of(optics: str) -> np.ndarray:
    if optics == "widefield":
        return tv.psf.widefield(1.3, 0.52, SPACING, shape=(2 * SHAPE[0] - 1, 49, 49))
    return tv.psf.confocal(1.3, 0.52, SPACING, shape=(13, 17, 17))


def ball(centre: Any, radius: float = 0.5) -> np.ndarray:
    return np.linalg.norm((np.moveaxis(np.indices(SHAPE), 0, -1) - centre) * SPACING, axis=-1) <= radius


def recorded(scene: np.ndarray, psf: np.ndarray, background: float, seed: int = 0) -> np.ndarray:
    rng, light = np.random.default_rng(seed), signal.fftconvolve(scene, psf, "same").clip(0) + background
    return np.rint(rng.normal(OFFSET + GAIN * rng.poisson(light), READ_NOISE)).astype(np.float32)


def restored(stack: np.ndarray, psf: np.ndarray, axes: str = "ZYX", **settings: Any) -> np.ndarray:
    """In photons."""
    return (tv.deblur(stack, psf, axes=axes, spacing=SPACING, **settings) - OFFSET) / GAIN


def share(result: np.ndarray, centre: Any, level: float) -> float:
    """A ball's light over the truth."""
    inside = ball(centre, 0.9)
    found = (result[inside] - result[ball(centre, 1.2) & ~inside].mean()).sum(dtype=np.float64)
    return float(found / (level * ball(centre).sum()))


def shares(
    optics: str, background: float = 5, shift: float = 0, planes: Any = (10,) * 4, levels: Any = LEVELS, seed: int = 0
) -> list[float]:
    """Of four balls in one stack, to which `shift` grey levels are added."""
    balls = [((z, *at), level) for z, at, level in zip(planes, PLACES, levels, strict=True)]
    scene, psf = np.sum([level * ball(centre) for centre, level in balls], axis=0), psf_of(optics)
    result = restored(recorded(scene, psf, background, seed) + shift, psf)
    return [share(result, centre, level) for centre, level in balls if level]


def bleaching(optics: str) -> list[float]:
    """One ball at four time points of one stack."""
    centre, psf = (10, 32, 32), psf_of(optics)
    stack = np.stack([recorded(1.0 * level * ball(centre), psf, 5, seed) for seed, level in enumerate(LEVELS)])
    return [share(each, centre, level) for each, level in zip(restored(stack, psf, "TZYX"), LEVELS, strict=True)]


def dips(optics: str, apart: int, photons: float) -> tuple[float, float]:
    """Between pairs of points, as a share of their height: ours, and that of 30 iterations of Richardson–Lucy."""
    scene, psf = np.zeros((16, 48, 48)), psf_of(optics)
    y, x = (each.ravel() for each in np.meshgrid((8, 24, 40), (7, 21, 35)))
    scene[8, y, x] = scene[8, y, x + apart] = photons
    stack, blur = recorded(scene, psf, 5), Convolution(tv.Blur(psf, "unknown"), scene.shape)
    light = ((stack - OFFSET) / GAIN).clip(0)[None]
    coverage = np.maximum(blur.adjoint(np.ones_like(light)), 1e-6)
    theirs = np.full_like(coverage, light.mean())
    for _ in range(30):
        theirs *= np.maximum(blur.adjoint(light / np.maximum(blur.forward(theirs), 1e-4)), 0) / coverage
    ours, peer = (
        float(np.mean(1 - 2 * u[y, x + apart // 2] / (u[y, x] + u[y, x + apart])))
        for u in (restored(stack, psf)[8], theirs[blur.frame][0, 8])
    )
    return ours, peer


def _by_brightness() -> Iterator[list[Any]]:
    for optics in ("confocal", "widefield"):
        for background in (0, 5, 50):
            yield [optics, f"On a background of {background}", *shares(optics, background)]
        yield [optics, "On 50, another draw of the noise", *shares(optics, 50, seed=1)]
        yield [optics, "On 5, with 2000 more offset", *shares(optics, shift=2000)]
        yield [optics, "On 50, with 20 too many subtracted", *shares(optics, 50, shift=-OFFSET - GAIN * 70)]
        yield [optics, "On 5, alone at four time points", *bleaching(optics)]


def _by_depth(planes: tuple[int, ...]) -> Iterator[list[Any]]:
    for optics in ("confocal", "widefield"):
        yield [optics, *shares(optics, planes=planes, levels=(1000,) * 4)]


def _pairs() -> Iterator[list[Any]]:
    for optics, photons in (("confocal", 3000), ("confocal", 30_000), ("widefield", 30_000)):
        yield [optics, photons, *("{:.2f} ({:.2f})".format(*dips(optics, apart, photons)) for apart in (2, 4))]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*iteration limit")
    table("Light over the truth, by photons a voxel", ["PSF", "Stack", *map(str, LEVELS)], _by_brightness())
    table("The same at 1000 photons, by plane of 20", ["PSF", "2", "4", "7", "10"], _by_depth((2, 4, 7, 10)))
    table("The dip between two points (Richardson–Lucy's)", ["PSF", "Photons", "200 nm", "400 nm"], _pairs())
