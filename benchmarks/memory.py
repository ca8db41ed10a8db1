"""The peak memory of each task on 6000×4000 colour, each in a process of its own."""

import multiprocessing
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import tvstudio as tv
from benchmarks.common import photograph, table

WORK = {
    'denoise(model="tv")': lambda image: tv.denoise(image, model="tv"),
    "denoise": tv.denoise,
    "despeckle": tv.despeckle,
    "deblur": lambda image: tv.deblur(image, tv.psf.disk(3)),
    "inpaint": lambda image: tv.inpaint(image, np.broadcast_to(np.arange(6000) % 300 < 3, (4000, 6000))),
    "decompose": tv.decompose,
    "synthesize": tv.synthesize,
    **{f'denoise(model="{name}")': partial(tv.denoise, model=name) for name in ("tgv", "nonlocal", "dictionary")},
}


def measure(name: str) -> list[Any]:
    image, began = photograph(6000, 4000), time.perf_counter()
    WORK[name](image)
    return [f"`{name}`", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, time.perf_counter() - began]


def rows() -> Iterator[list[Any]]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        yield from pool.map(measure, WORK)


def main() -> None:
    table("6000 × 4000 colour", ["Task", "Peak GiB of the process", "Seconds"], rows())


if __name__ == "__main__":
    main()
