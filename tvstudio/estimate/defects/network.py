"""A small U-Net that gives each pixel the log-odds of lying under dust or a scratch.

`scripts/fit/defects.py` fits its weights to simulated damage. The shape of the network is stated once, in `forward`,
which that script runs with PyTorch's operations in place of those here.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tvstudio.filters.morphology import top_hats
from tvstudio.jit.compiled import lean_kernel
from tvstudio.jit.vector import LANES, broadcast, load, maximum, store

WEIGHTS = Path(__file__).with_name("network.npz")
#: Each 3×3 convolution's channels, in and out.
LAYERS = ((5, 16), (16, 16), (16, 16), (16, 32), (32, 32), (32, 32), (32, 32), (32, 16), (16, 16), (16, 8))
STRIDE = 8  #: The sides of a picture must be multiples of this, since it is halved three times.
REACH = 48  #: Pixels further away than this have next to no influence on a score.
_TOP_HAT_GAIN = 4  # Brings the two top-hats to about the spread of the other features.


class Operations(NamedTuple):
    """The array operations that `forward` is written in, so that it runs on NumPy and on PyTorch alike."""

    convolve: Callable[[int, Any], Any]  #: Applies one of `LAYERS`, and a rectifier.
    halve: Callable[[Any], Any]  #: Takes the maximum of each 2×2 cell.
    add_doubled: Callable[[Any, Any], Any]  #: Adds coarse planes, upsampled by repetition, to fine ones.


def features(pixels: np.ndarray) -> np.ndarray:
    """The five planes that the network sees of an (H, W, 1 or 3) picture from 0 to 1."""
    red, green, blue = (pixels[..., k % pixels.shape[2]] for k in range(3))
    luma = (red + 2 * green + blue) / 4
    bright, dark = top_hats(luma)
    planes = 2 * luma - 1, _TOP_HAT_GAIN * bright, _TOP_HAT_GAIN * dark, 2 * (red - blue), 4 * (green - luma)
    return np.array(planes, np.float32)


def forward(planes: Any, operations: Operations) -> Any:
    """Run the network from its `features` to its last layer, of which the log-odds are a weighted sum."""
    convolve, halve, add_doubled = operations
    full = convolve(0, planes)
    half = convolve(2, convolve(1, halve(full)))
    quarter = convolve(4, convolve(3, halve(half)))
    eighth = convolve(6, convolve(5, halve(quarter)))
    quarter = convolve(7, add_doubled(quarter, eighth))
    half = convolve(8, add_doubled(half, quarter))
    return convolve(9, add_doubled(full, half))


def log_odds(pixels: np.ndarray) -> np.ndarray:
    """The (H, W) log-odds of damage in an (H, W, 1 or 3) picture from 0 to 1.

    They are the mean over the picture and a flipped copy, whose mistakes differ.
    """
    height, width = pixels.shape[:2]
    padded = np.pad(pixels, ((0, -height % STRIDE), (0, -width % STRIDE), (0, 0)), "edge")
    planes = features(padded)
    turned = _view_log_odds(planes[:, ::-1, ::-1].swapaxes(1, 2)).T[::-1, ::-1]
    return (_view_log_odds(planes) + turned)[:height, :width] / 2


def _view_log_odds(planes: np.ndarray) -> np.ndarray:
    last, weights = forward(planes, Operations(_convolve, _halve, _add_doubled)), _weights()
    return sum((weight * plane for weight, plane in zip(weights["head"], last, strict=True)), weights["head_bias"])


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def _convolve(layer: int, planes: np.ndarray) -> np.ndarray:
    count, height, width = planes.shape
    padded_width = width + -width % LANES
    framed = np.zeros((count, height + 2, padded_width + 2), np.float32)
    framed[:, 1:-1, 1 : width + 1] = planes
    out = np.empty((LAYERS[layer][1], height, padded_width), np.float32)
    _convolve_rows(framed, _weights()[f"weights{layer}"], _weights()[f"bias{layer}"], out)
    return out[:, :, :width]


def _halve(planes: np.ndarray) -> np.ndarray:
    rows = np.maximum(planes[:, ::2], planes[:, 1::2])
    return np.maximum(rows[:, :, ::2], rows[:, :, 1::2])


def _add_doubled(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    wide = coarse.repeat(2, axis=2)
    fine[:, ::2] += wide
    fine[:, 1::2] += wide
    return fine


@lean_kernel
def _convolve_rows(framed: np.ndarray, weights: np.ndarray, bias: np.ndarray, out: np.ndarray) -> None:
    """A 3×3 convolution and a rectifier, with `weights` of shape (in, 3, 3, out).

    Four output planes share each load.
    """
    count, height, width = out.shape
    rows, stride, plane, zero = framed.shape[1], framed.shape[2], height * width, broadcast(np.float32(0))
    for i in range(height):
        for k in range(0, count, 4):
            for j in range(0, width, LANES):
                a, b, c, d = zero + bias[k], zero + bias[k + 1], zero + bias[k + 2], zero + bias[k + 3]
                for source in range(len(framed)):
                    for down in range(3):
                        for along in range(3):
                            x = load(framed, (source * rows + i + down) * stride + j + along)
                            taps = weights[source, down, along, k:]
                            a, b = a + x * taps[0], b + x * taps[1]
                            c, d = c + x * taps[2], d + x * taps[3]
                at = k * plane + i * width + j
                store(out, at, maximum(a, zero))
                store(out, at + plane, maximum(b, zero))
                store(out, at + 2 * plane, maximum(c, zero))
                store(out, at + 3 * plane, maximum(d, zero))
