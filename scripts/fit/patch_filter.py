"""Fits `filters/patches/tuning.py` and the constants of `filters/deblocking.py`, and prints them. About three minutes.

Each is fitted for the mean PSNR on simulated pictures, with the noise as the estimator reads it.
"""

import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, islice

import numpy as np
from PIL import Image

from scripts.fit import devices, scenes
from scripts.fit.search import maximise
from tvstudio.engine.sources.image import SourceImage
from tvstudio.estimate.noise.model import split
from tvstudio.filters import deblocking
from tvstudio.filters.patches import tuning
from tvstudio.tasks.denoise.automatic import denoised_planes
from tvstudio.tasks.denoise.noise import measure_noise
from tvstudio.tasks.denoise.risk import FilterSettings

SIDE, SCORED = 208, np.s_[:, 48:160, 48:160]  # The noise is measured on all of a picture, and removed from its middle.
Pair = tuple[np.ndarray, np.ndarray]


def white_noise(rng: scenes.Random) -> Pair:
    clean = scenes.sharp_crop(rng, SIDE).mean(axis=2, keepdims=True)
    return clean + np.float32(rng.uniform(8, 35) / 255) * scenes.white(rng, *clean.shape), clean


def devices_noise(rng: scenes.Random) -> Pair:
    if rng.random() < 0.25:
        clean = scenes.sharp_crop(rng, SIDE)
        return clean + np.float32(rng.uniform(8, 35) / 255) * scenes.white(rng, *clean.shape), clean
    taken = (devices.camera if rng.random() < 0.8 else devices.scanner)(rng, SIDE)
    return taken.noisy, taken.clean if taken.uncompressed is None else taken.uncompressed


def compressed(rng: scenes.Random) -> Pair:
    if rng.random() < 0.3:
        return devices_noise(rng)
    clean = np.rint(255 * np.clip((scenes.sharp_crop if rng.random() < 0.3 else scenes.photograph)(rng, SIDE), 0, 1))
    picture = Image.fromarray(clean.astype(np.uint8)).convert("L" if rng.random() < 0.6 else "RGB")
    picture.save(file := io.BytesIO(), "JPEG", quality=int(scenes.log_uniform(rng, 8, 80)))
    return np.atleast_3d(Image.open(file)) / np.float32(255), np.atleast_3d(picture) / np.float32(255)


def scorer(simulate: Callable[[scenes.Random], Pair], pictures: int, jpeg: bool) -> Callable[..., float]:
    def cases() -> Iterator[tuple]:
        for seed in count():
            noisy, clean = simulate(np.random.default_rng(10**6 + seed))
            found = measure_noise(source := SourceImage(noisy))
            if len(found.sensor_noises) == 1 and found.sigma and bool(found.quantisation) == jpeg:
                planes = (split(each)[SCORED].copy() for each in (source.pixels, source.units.inward(clean)))
                yield *planes, found

    chosen = list(islice(cases(), pictures))

    def score(constants: tuning.Tuning, for_jpeg: deblocking.Deblocking = deblocking.FITTED) -> float:
        errors = []
        for noisy, clean, found in chosen:
            quantisation = found.quantisation and replace(found.quantisation, fitted=for_jpeg)
            noise = quantisation.with_noise() if quantisation else found.sensor_noises[0]
            result = denoised_planes(noisy, noise, quantisation, FilterSettings(), (48, 48), tuning=constants)
            errors.append(np.mean((result - clean) ** 2) / np.mean((noisy - clean) ** 2))
        return float(-10 * np.log10(errors).mean())

    return score


def main() -> None:
    for_devices = ["coarse", "coarse_sums", "chroma", "half_size"]
    for_white = [name for name in tuning.Tuning._fields if name not in for_devices]
    constants = maximise(scorer(white_noise, 30, jpeg=False), tuning.FITTED, for_white, 3)
    constants = maximise(scorer(devices_noise, 48, jpeg=False), constants, for_devices, 2)
    score = scorer(compressed, 36, jpeg=True)
    print(constants)
    print(maximise(lambda each: score(constants, each), deblocking.FITTED, deblocking.Deblocking._fields, 3))


if __name__ == "__main__":
    main()
