"""Blind deblurring: camera shake against the true PSF, named shapes, sharp pictures, and the time it takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.blur_cases import aligned_error, decibels, levin, shot, walk
from benchmarks.common import fastest, load, names, table
from benchmarks.deblur import boat
from tvstudio.engine.sources.image import SourceImage
from tvstudio.tasks.deblur.finding import find_psf

Row = list[Any]


def grey(name: str) -> np.ndarray:
    return np.atleast_3d(load(name)).mean(axis=2) / 255


def aligned_psnr(image: np.ndarray, sharp: np.ndarray, rim: int = 20) -> float:
    return decibels([aligned_error(image, sharp, rim)])


def shake() -> Iterator[Row]:
    kernels = {f"Levin {n}": levin(n) for n in (1, 2, 3, 4)} | {f"walk {n} px": walk(n, n) for n in (11, 15, 19, 25)}
    pictures = [name for folder in ("classic", "bsd68", "colour") for name in names(folder)]
    gains, losses = [], []
    for index, name in enumerate(pictures):
        label, psf = list(kernels.items())[(3 * index + 1) % len(kernels)]
        sharp, seen = shot(grey(name), psf, seed=index)
        results = seen, tv.deblur(seen, tv.estimate_psf(seen)), tv.deblur(seen, psf)
        before, blind, true = (aligned_psnr(result, sharp) for result in results)
        gains.append(blind - before)
        losses.append(true - blind)
        yield [name, label, before, gains[-1], losses[-1], "" if gains[-1] >= 2 else "failed"]
    passed = f"{np.count_nonzero(np.array(gains) >= 2)} of {len(gains)} gain 2 dB"
    yield ["median", "", "", np.median(gains), np.median(losses), passed]


def shapes() -> Iterator[Row]:
    blurs = {
        "none": np.ones((1, 1)),
        "gaussian:2": tv.psf.gaussian(2),
        "disk:5": tv.psf.disk(5),
        "motion:17,30": tv.psf.motion(17, 30),
    }
    for name in ("classic/cameraman", "classic/peppers", "bsd68/test013"):
        for label, psf in blurs.items():
            sharp, seen = shot(grey(name), psf)
            found, error, _ = find_psf(SourceImage(seen))
            gain = aligned_psnr(tv.deblur(seen, found, psf_error=error), sharp) - aligned_psnr(seen, sharp)
            yield [name, label, "free form" if found.shape == "custom" else found.to_json(), gain]


def wide() -> Iterator[Row]:
    """Estimated on a mosaic of photographs, of 24 megapixels, and scored on a square from its middle."""
    rng, tiles = np.random.default_rng(0), [grey(name) for name in names("photos")]
    tiles = [(tile if tile.shape[0] < tile.shape[1] else tile.T)[:320, :480].astype(np.float32) for tile in tiles]
    scene = np.block([[tiles[k] for k in rng.permutation(len(tiles))[:13]] for _ in range(13)])
    blurs = {f"walk {seed}, {size} px": walk(seed, size) for seed, size in ((1, 50), (2, 75), (3, 100), (4, 100))}
    for label, psf in (blurs | {f"disk {2 * r} px": tv.psf.disk(r) for r in (20, 50)}).items():
        sharp, seen = shot(scene, psf.astype(np.float32))
        found, middle = find_psf(SourceImage(seen)), np.s_[1700:2400, 2600:3300]
        results = seen[middle], tv.deblur(seen[middle], found.psf, psf_error=found.error), tv.deblur(seen[middle], psf)
        before, blind, true = (aligned_psnr(result, sharp[middle], 60) for result in results)
        yield [label, found.outcome, blind - before, true - blind]


def timing() -> Iterator[Row]:
    seen = boat()
    estimate, deblur = fastest(lambda: tv.estimate_psf(seen), 2), fastest(lambda: tv.deblur(seen, levin(1)), 3)
    yield [estimate, deblur, estimate / deblur]


def main() -> None:
    header = ["Picture", "Kernel", "Blurred", "Gain", "Below the true PSF", ""]
    table("Camera shake, cropped, 1 % noise: PSNR in dB after aligning", header, shake())
    table("Named shapes, 1 % noise", ["Picture", "Blur", "Found", "Gain, dB"], shapes())
    table("Wide blurs on 24 MP, 1 % noise", ["Blur", "Outcome", "Gain, dB", "Below the true PSF"], wide())
    table("Time on 512²", ["Estimate, s", "Deblur, s", "Ratio"], timing())


if __name__ == "__main__":
    main()
