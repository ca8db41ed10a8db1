"""What the benchmarks share: the public pictures, timing, and tables."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import tvstudio as tv

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def load(name: str) -> np.ndarray:
    """A picture such as `"classic/boat"`, as float32 from 0 to 255."""
    return tv.read(_data() / f"{name}.png").pixels.astype(np.float32)


def names(folder: str) -> list[str]:
    """The names, for `load`, of the pictures in a folder."""
    return [f"{folder}/{path.stem}" for path in sorted((_data() / folder).glob("*.png"))]


def noisy(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    """With Gaussian noise, unclipped."""
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def photograph(width: int, height: int) -> np.ndarray:
    """A colour photograph of any size, as uint8 with noise of σ 12: one of Kodak's, mirrored to fill it."""
    piece = np.clip(noisy(load("colour/kodim23"), 12), 0, 255).astype(np.uint8)
    return np.pad(piece, ((0, max(0, height - 500)), (0, max(0, width - 500)), (0, 0)), "symmetric")[:height, :width]


def fastest(work: Callable[[], Any], repeats: int = 5) -> float:
    """The least time of several runs, in seconds; so the first, which may compile, does not count."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as it comes. Floats get two decimals."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float | np.floating) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def _data() -> Path:
    if not DATA.is_dir():
        sys.exit(f"The benchmarks need the public pictures in {DATA}; benchmarks/sources.tsv says where from.")
    return DATA
