"""`python -m benchmarks.photographs [MEGAPIXELS...]`: whole photographs at the defaults, beside their peers.

Everything is included, from 8-bit pixels to 8-bit pixels. The sizes are 3 and 24. With
`NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= OPENBLAS_CORETYPE=Haswell`, our kernels are held to AVX2.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from skimage import restoration

import tvstudio as tv
from benchmarks import arithmetic
from benchmarks.blur_cases import shot
from benchmarks.common import fastest, load, photograph, table

SIZES = {"3": (2000, 1500), "24": (6000, 4000)}
PSF = tv.psf.disk(3).astype(np.float32)


def blurred(width: int, height: int) -> np.ndarray:
    piece = np.clip(shot(load("colour/kodim23"), PSF, 2.55)[1].round(), 0, 255).astype(np.uint8)
    return np.pad(piece, ((0, height), (0, width), (0, 0)), "symmetric")[:height, :width].copy()


def nonlocal_means(picture: np.ndarray) -> Any:
    return cv2.fastNlMeansDenoisingColored(picture, None, 10, 10, 7, 21)


def richardson_lucy(picture: np.ndarray) -> Any:
    return [restoration.richardson_lucy(plane / np.float32(255), PSF, 30) for plane in np.moveaxis(picture, 2, 0)]


CONTESTS: list[tuple[str, Callable[..., np.ndarray], Callable[..., Any], Callable[..., Any]]] = [
    ("Denoise", photograph, tv.denoise, nonlocal_means),
    ("Deblur", blurred, lambda picture: tv.deblur(picture, PSF), richardson_lucy),
]


def seconds(work: Callable[[np.ndarray], Any], picture: np.ndarray) -> float:
    began = time.perf_counter()
    work(picture)
    return time.perf_counter() - began


def rows(size: str) -> Iterator[list[Any]]:
    """The two take turns, so that a busy spell of the machine slows both."""
    for name, make, ours, peer in CONTESTS:
        picture = make(*SIZES[size])
        ours(picture[:300, :300])  # Loads the kernels.
        turns = [(seconds(ours, picture), seconds(peer, picture)) for _ in range(2 if size == "3" else 1)]
        own, theirs = np.min(turns, axis=0)
        least = arithmetic.operations(partial(ours, picture)) / arithmetic.peak()
        yield [name, size, own, theirs, theirs / own, least]


def commands() -> Iterator[list[Any]]:
    """From the start of the process to its end, the least of five."""
    with tempfile.TemporaryDirectory() as folder:
        for make, *task in ((photograph, "denoise"), (photograph, "despeckle"), (blurred, "deblur", "--psf", "disk:3")):
            tv.write(file := Path(folder, "in.png"), make(256, 256))
            command = [sys.executable, "-m", "tvstudio", *task, file, "-o", Path(folder, "out.png")]
            yield [task[0], fastest(partial(subprocess.run, command, check=True, capture_output=True))]


if __name__ == "__main__":
    header = ["Default", "Megapixels", "Ours, s", "Peer, s", "Times as fast", "Arithmetic alone, s"]
    table("Whole photographs", header, (row for size in sys.argv[1:] or SIZES for row in rows(size)))
    table("A command on 256² colour pixels", ["Task", "Seconds"], commands())
