"""How long a cancel can take in each model: the longest stretch of work without a checkpoint, set-up included.

One picture is the largest that is solved in one piece, and the other is tiled. Each run ends after a few seconds.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.common import photograph, table
from tvstudio.errors import Cancelled
from tvstudio.interrupts import watching
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.models import MODELS

SIZES, SECONDS = ((1300, 1000), (6000, 4000)), 3


def _inpaint(picture: np.ndarray, **settings: Any) -> np.ndarray:
    return tv.inpaint(picture, np.broadcast_to(np.arange(picture.shape[1]) % 50 < 3, picture.shape[:2]), **settings)


def _runs() -> Iterator[tuple[str, Callable[[np.ndarray], Any]]]:
    tasks = {"Denoise": tv.denoise, "Deblur": partial(tv.deblur, psf=tv.psf.disk(3)), "Inpaint": _inpaint}
    for name, task in tasks.items():
        yield name, task
        for model in (model for model in MODELS if model != "ball" or name == "Denoise"):
            yield f"{name}, {model}", partial(task, model=model)
    yield from {"Despeckle": tv.despeckle, "Decompose": tv.decompose, "Synthesize": tv.synthesize}.items()
    yield "Despeckle, tv-l1", partial(tv.despeckle, method="tv-l1")


def longest_wait(run: Callable[[np.ndarray], Any], picture: np.ndarray, seconds: float = SECONDS) -> float:
    """In milliseconds."""
    times = [time.perf_counter()]

    def check() -> None:
        times.append(time.perf_counter())
        if times[-1] > times[0] + seconds:
            raise Cancelled

    with suppress(Cancelled), watching(check):
        run(picture)
    return 1e3 * float(np.diff([*times, time.perf_counter()]).max())


def rows() -> Iterator[list[Any]]:
    pictures = [photograph(*size) for size in SIZES]
    for name, run in _runs():
        with warnings.catch_warnings(action="ignore"), suppress(tv.InputError):
            run(pictures[0][:80, :80], max_iter=2)  # Loads the kernels.
            yield [name, *(round(longest_wait(run, picture)) for picture in pictures)]


def volume_wait() -> float:
    """Through a whole deconvolution of the largest block, with a tightened check."""
    stack = np.random.default_rng(0).poisson(photograph(280, 280)[..., 1] + 5, (64, 280, 280)).astype(np.uint16)
    run = partial(tv.deblur, psf=Psf.parse("widefield:1.3,0.52"), axes="ZYX", spacing=(0.3, 0.13, 0.13), max_iter=36)
    with warnings.catch_warnings(action="ignore"):
        run(stack[:16, :64, :64])  # Loads the kernels.
        return longest_wait(run, stack, np.inf)


if __name__ == "__main__":
    table("Longest wait for a cancel, ms", ["Model", "1.3 megapixels", "24 megapixels"], rows())
    print(f"\nDeblur of a 64×280×280 volume: {volume_wait():.0f} ms")
