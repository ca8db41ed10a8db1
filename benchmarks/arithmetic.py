"""The least time that the processor's arithmetic allows a run: its operations, counted, over the most done in a second.

A multiply-add is one operation. Only the patch filter and the Fourier transforms are counted, and no moving of data.
"""

import math
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import fastest
from tvstudio.filters.patches import collaborative, passes
from tvstudio.filters.patches.blocks import SIDE
from tvstudio.filters.patches.matching import GROUP
from tvstudio.jit.compiled import thread_count
from tvstudio.operators import fourier

_PER_DIFFERENCE = 2  # A subtraction and a multiply-add.
_PER_CANDIDATE = 7 + 2 * (GROUP + 1)  # Its distance, and its way down the list of the nearest.
_PER_TRANSFORM, _PER_SHRINKING = 5, 6  # For each value of a group. Shrinking includes adding it to the picture.


def peak() -> float:
    """Operations a second on every core, in a large product of float32 matrices."""
    a = np.random.default_rng(0).random((2048, 2048), np.float32)
    with threadpool_limits(thread_count()):
        return len(a) ** 3 / fastest(lambda: a @ a, 8)


def operations(work: Callable[[], Any]) -> float:
    counts: list[float] = []

    def counting(module: Any, name: str, count: Callable[..., float]) -> Any:
        function = getattr(module, name)
        return patch.object(module, name, lambda *given: (counts.append(count(*given)), function(*given))[1])

    with (
        counting(collaborative, "filtered", _of_pass),
        counting(fourier, "forward", lambda packed, *_: _of_transform(2 * packed.size)),
        counting(fourier, "backward", lambda _, packed, *__: _of_transform(2 * packed.size)),
    ):
        work()
    return sum(counts)


def _of_transform(size: int) -> float:
    return 2 * size * math.log2(size)


def _of_pass(step: passes.Pass, noisy: np.ndarray, pilot: np.ndarray | None, *_: Any) -> float:
    luma, chroma = (pattern.bit_count() / SIDE**2 for pattern in (step.luma, step.chroma))  # Groups a pixel.
    search = len(passes._steps()) * (_PER_DIFFERENCE + luma * _PER_CANDIDATE)
    values = (luma + chroma * (len(noisy) - 1)) * GROUP * SIDE**2
    pixels = math.prod(size - 2 * passes.PAD for size in noisy.shape[1:])
    return pixels * (search + values * ((2 if pilot is None else 3) * _PER_TRANSFORM + _PER_SHRINKING))
