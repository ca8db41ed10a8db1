"""The default Denoise on real noise and on JPEG files, beside version 1.0.0. `--speed` only times them."""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import DATA, fastest, load, noisy, photograph, table
from benchmarks.released import released
from tvstudio.lab.metrics import psnr

Pairs = list[tuple[tv.Picture, np.ndarray]]
STRENGTHS = (0.8, 1.3, 1.7, 2.3)
DEFAULT = tv.Recipe.parse('{"steps": [{"task": "denoise"}]}')


def cameras(folder: str = "polyu") -> Pairs:
    shots = sorted((DATA / "pairs" / folder).glob("*_real.*"))
    return [(tv.read(path), tv.read(str(path).replace("_real", "_mean")).pixels) for path in shots]


def microscopes() -> Pairs:
    pairs = [(tv.read(DATA / "real" / "fluo_fmd_noisy.png"), load("real/fluo_fmd_gt"))]
    for path in sorted((DATA / "pairs" / "fmd").glob("*gaussianpoisson*")):
        pairs.append((tv.read(path), tv.read(str(path).replace("gaussianpoisson_", "")).pixels))
    for path in sorted((DATA / "pairs" / "w2s").glob("input*")):  # This truth is on a scale of its own.
        picture, mean = tv.read(path), tv.read(str(path).replace("input_avg1", "target_avg400")).pixels.astype(float)
        pairs.append((picture, np.polyval(np.polyfit(mean.ravel(), picture.pixels.ravel().astype(float), 1), mean)))
    return pairs


def jpeg_files(quality: int) -> Pairs:
    pairs = []
    with tempfile.TemporaryDirectory() as folder:
        for path in sorted((DATA / "classic5").glob("*.bmp")):
            (clean := Image.open(path).convert("L")).save(file := Path(folder, "a.jpg"), quality=quality)
            pairs.append((tv.read(file), np.asarray(clean)))
    return pairs


def quality() -> Iterator[list[Any]]:
    def best_strength(picture: np.ndarray, clean: np.ndarray) -> float:
        return max(psnr(tv.denoise(picture, strength), clean, 255) for strength in (1, *STRENGTHS))

    def best_blur(picture: np.ndarray, clean: np.ndarray) -> float:
        blurs = (ndimage.gaussian_filter(picture.astype(float), sigma) for sigma in np.arange(0.5, 4, 0.05))
        return max(psnr(each, clean, 255) for each in blurs)

    for name, pairs, tuned in (
        ("Cameras, odd-numbered", cameras()[::2], best_strength),
        ("Cameras, even-numbered", cameras()[1::2], best_strength),
        ("Telephones, odd-numbered", cameras("sidd")[::2], None),
        ("Telephones, even-numbered", cameras("sidd")[1::2], None),
        ("Microscopes", microscopes(), best_blur),
        ("JPEG, quality 10", jpeg_files(10), None),
        ("JPEG, quality 50", jpeg_files(50), None),
    ):
        inputs, cleans = [picture.pixels for picture, _ in pairs], [clean for _, clean in pairs]
        before = [result for result, _ in released("denoise", inputs)]
        now = [DEFAULT.apply(picture).pixels for picture, _ in pairs]
        means = [np.mean(list(map(partial(psnr, peak=255), each, cleans))) for each in (inputs, before, now)]
        yield [name, len(pairs), *means, np.mean(list(map(tuned, inputs, cleans))) if tuned else "–"]


def speed() -> Iterator[list[Any]]:
    pictures = {
        "Grey, 512²": noisy(load("classic/boat"), 25),
        "A camera's JPEG, 512²": cameras()[4][0].pixels,
        "Colour, 3 megapixels": photograph(2000, 1500),
    }
    for (name, picture), (_, before) in zip(
        pictures.items(), released("denoise", [*pictures.values()], 3), strict=True
    ):
        yield [name, before, fastest(partial(tv.denoise, picture), 3)]


if __name__ == "__main__":
    if "--speed" not in sys.argv:
        table("Real damage, mean dB", ["Pictures", "Count", "Input", "1.0.0", "Now", "Tuned with the truth"], quality())
    table("Seconds", ["Picture", "1.0.0", "Now"], speed())
