"""Make resources/samples from pictures in the scikit-image wheel, and a simulated stack."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage, signal
from skimage import data

import tvstudio as tv
from tvstudio.files import Metadata
from tvstudio.files.microscopy import Channel, Optics

FOLDER = Path(__file__).resolve().parents[1] / "resources" / "samples"
STACK, SPACING = (24, 88, 128), (0.25, 0.11, 0.11)  # Voxels, and µm.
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


def shade(picture: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With a light sheet's shadows, which run along the rows and multiply, and a little noise."""
    shadows = ndimage.gaussian_filter(rng.normal(size=picture.shape), (0.9, 110))
    return rng.normal(0.75 * picture * np.exp(0.16 * shadows / shadows.std()), 0.6)


def scratch(picture: np.ndarray) -> np.ndarray:
    image = Image.fromarray(picture)
    t = np.linspace(0, 1, 40)[:, None]
    for start, pull, end, width in SCRATCHES:
        curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * pull + t**2 * end
        ImageDraw.Draw(image).line(curve.ravel().tolist(), fill="white", width=width, joint="curve")
    return np.asarray(image)


def cells(rng: np.random.Generator) -> np.ndarray:
    """CZYX: nuclei with dense spots, and the fibres around them."""
    scene = np.zeros((2, *STACK))
    places = np.moveaxis(np.indices(STACK), 0, -1) * SPACING
    grain = ndimage.gaussian_filter(rng.normal(size=STACK), (0.8, 2, 2))
    for centre, radii in (((3.1, 3.6, 3.9), (1.4, 2.1, 2.5)), ((2.9, 6.1, 10.2), (1.3, 2.0, 2.3))):
        inside = np.linalg.norm((places - centre) / radii, axis=-1) < 1
        scene[0] += inside * (0.4 + (grain > 1.3 * grain.std()))
        for _ in range(9):
            first, second = np.linalg.qr(rng.normal(size=(3, 2)) * [[0.3], [1], [1]])[0].T
            turn = np.linspace(0, rng.uniform(2, 4), 900)[:, None]
            path = centre + (np.cos(turn) * first + np.sin(turn) * second) * radii * (1.15 + 0.2 * rng.random() * turn)
            voxels = (path / SPACING).astype(int)
            scene[1][tuple(voxels[((voxels >= 0) & (voxels < STACK)).all(axis=1)].T)] = rng.uniform(0.5, 1)
    return ndimage.gaussian_filter(scene, (0, 0.4, 0.7, 0.7))


def write_stack(rng: np.random.Generator) -> None:
    """The cells through a widefield microscope, with photon noise over a camera's offset; and its thumbnail."""
    channels = Channel("Nuclei", (0, 160, 255), emission=0.46), Channel("Fibres", (255, 190, 0), emission=0.52)
    light = []
    for scene, channel in zip(cells(rng), channels, strict=True):
        psf = tv.psf.widefield(1.3, channel.emission, SPACING, shape=(2 * STACK[0] - 1, 129, 129))
        blurred = signal.fftconvolve(scene, psf, "same").clip(0)
        light.append(blurred / blurred.max())
    metadata = Metadata(
        resolution=(1 / SPACING[2], 1 / SPACING[1]), unit="um", spacing=SPACING[0], channels=channels,
        optics=Optics(na=1.3, immersion=1.515, microscope="widefield"),
    )  # fmt: skip
    counts = (100 + rng.poisson(150 * np.array(light))).astype(np.uint16)
    tv.write(path := FOLDER / "simulated-cells.ome.tif", tv.Picture(counts, "CZYX", metadata=metadata))
    tifffile.imwrite(path, counts, description=tifffile.tiffcomment(path), metadata=None, compression="zlib")
    colours = np.tensordot(np.array(light)[:, STACK[0] // 2], [channel.colour for channel in channels], (0, 0))
    Image.fromarray(colours.clip(0, 255).astype(np.uint8)).save(FOLDER / "simulated-cells.png", optimize=True)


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
        "striped-cell": shade(data.cell()[275:475, 230:], np.random.default_rng(1)),
    }
    for name, values in samples.items():
        pixels = np.clip(np.rint(values), 0, 255).astype(np.uint8)
        Image.fromarray(pixels).save(FOLDER / f"{name}.png", optimize=True)
    write_stack(rng)


if __name__ == "__main__":
    main()
