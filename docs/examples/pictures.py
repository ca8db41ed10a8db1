"""What the examples share: their test pictures, and saving a result beside its input."""

from pathlib import Path

import numpy as np

import tvstudio as tv

SAMPLES = Path(__file__).resolve().parents[2] / "resources" / "samples"


def photograph() -> np.ndarray:
    """192×192 pixels of the shipped camera picture, from 0 to 1."""
    return tv.read(SAMPLES / "camera.png").pixels[80:272, 160:352] / 255


def phantom(side: int = 128) -> np.ndarray:
    """A section through a made-up head, from 0 to 1. Each ellipse has a centre, two radii, and a value to add."""
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    ellipses = [
        (0, 0, 0.9, 0.7, 1), (0, 0, 0.83, 0.63, -0.65),
        (-0.05, -0.25, 0.35, 0.13, -0.25), (0, 0.25, 0.28, 0.1, -0.25), (-0.5, 0, 0.15, 0.2, 0.2),
        (0.55, -0.15, 0.04, 0.04, 0.4), (0.55, 0, 0.03, 0.03, 0.4), (0.55, 0.15, 0.05, 0.02, 0.4),
    ]  # fmt: skip
    return sum(value * (np.hypot((y - cy) / ry, (x - cx) / rx) <= 1) for cy, cx, ry, rx, value in ellipses)


def psnr(picture: np.ndarray, truth: np.ndarray) -> float:
    """In decibels, for pictures whose white is 1."""
    return -10 * np.log10(np.mean((picture - truth) ** 2))


def report(name: str, truth: np.ndarray, before: np.ndarray, result: tv.Result) -> None:
    """Print the scores, and save the three pictures side by side in the working folder."""
    print(f"{name}: {psnr(before, truth):.1f} dB -> {psnr(result.image, truth):.1f} dB")
    print(f"{result.stop} after {result.iterations} iterations, at a gap of {result.gap:.1e}")
    strip = np.hstack([np.pad(each, [(0, 0), (0, 4)], constant_values=1) for each in (truth, before, result.image)])
    tv.write(f"{name}.png", np.round(255 * strip[:, :-4].clip(0, 1)).astype(np.uint8))
