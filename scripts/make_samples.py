"""Make resources/samples from pictures in the scikit-image wheel: `python scripts/make_samples.py`."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage import data

FOLDER = Path(__file__).resolve().parents[1] / "resources" / "samples"
# Each scratch is a quadratic Bézier curve: three (x, y) points, then a width in pixels.
SCRATCHES = (
    ((40, 60), (260, 150), (560, 110), 2),
    ((150, 10), (210, 210), (170, 385), 2),
    ((330, 30), (370, 220), (520, 370), 3),
    ((30, 330), (230, 250), (450, 290), 2),
)


def speckle(picture: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    hit = rng.random(picture.shape) < share
    return np.where(hit, 255 * rng.integers(0, 2, picture.shape), picture)


def count_photons(picture: np.ndarray, at_white: float, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(picture / 255 * at_white) * 255 / at_white


def scratch(picture: np.ndarray) -> np.ndarray:
    image = Image.fromarray(picture)
    t = np.linspace(0, 1, 40)[:, None]
    for start, pull, end, width in SCRATCHES:
        curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * pull + t**2 * end
        ImageDraw.Draw(image).line(curve.ravel().tolist(), fill="white", width=width, joint="curve")
    return np.asarray(image)


def main() -> None:
    rng = np.random.default_rng(0)
    samples = {
        "noisy-cat": rng.normal(data.chelsea(), 20),
        "noisy-cell": count_photons(data.cell(), 60, rng),
        "speckled-camera": speckle(data.camera(), 0.2, rng),
        "blurred-clock": data.clock(),
        "scratched-coffee": scratch(data.coffee()),
        "camera": data.camera(),
        "brick": data.brick(),
    }
    for name, values in samples.items():
        pixels = np.clip(np.rint(values), 0, 255).astype(np.uint8)
        Image.fromarray(pixels).save(FOLDER / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
