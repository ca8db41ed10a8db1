"""The textured fill against PyPatchMatch, and finding dust and scratches. Name tables to run only those."""

import io
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

import tvstudio as tv
from benchmarks.common import fastest, load, names, photograph, table
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.inpaint.task import Inpaint


def _ellipse(shape: tuple[int, ...], centre: Any, radii: Any) -> np.ndarray:
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return ((rows - centre[0]) / radii[0]) ** 2 + ((columns - centre[1]) / radii[1]) ** 2 <= 1


def _patch_match(picture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """With patches of 7×7 pixels, as in its own examples."""
    from patchmatch import patch_match

    return patch_match.inpaint(picture, mask, patch_size=3)


def _contrast(picture: np.ndarray, mask: np.ndarray) -> float:
    """The mean, over the hole, of the standard deviation in 7×7 pixels."""
    grey = picture.mean(axis=2)
    variance = ndimage.uniform_filter(grey**2, 7) - ndimage.uniform_filter(grey, 7) ** 2
    return float(np.sqrt(np.maximum(variance[mask], 0)).mean())


def _scored(fill: Callable[..., np.ndarray], clean: np.ndarray, mask: np.ndarray) -> tuple[float, float, float]:
    began = time.process_time()
    filled = fill(clean * ~mask[..., None], mask)
    seconds = time.process_time() - began
    shading = psnr(*(ndimage.gaussian_filter(each.astype(float), (4, 4, 0))[mask] for each in (filled, clean)))
    return abs(np.log(_contrast(filled, mask) / _contrast(clean, mask))), shading, seconds


def holes() -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    fills = {"Smooth": partial(tv.inpaint, model="steered"), "PyPatchMatch": _patch_match, "Default": tv.inpaint}
    for title, chosen in (("Shared colour", 8 * names("colour")), ("Photographs", names("photos")[1::2])):
        pictures = [load(name).astype(np.uint8) for name in chosen]
        masks = [_ellipse(each.shape, rng.integers(60, np.array(each.shape[:2]) - 60), (25, 42.5)) for each in pictures]
        for name, fill in fills.items():
            fill(pictures[0], masks[0])
            contrast, shading, seconds = np.mean(
                [_scored(fill, *each) for each in zip(pictures, masks, strict=True)], 0
            )
            yield [title, name, np.exp(contrast), shading, seconds]


def dusty(clean: np.ndarray, rng: np.random.Generator, softness: float = 0.0, density: float = 1.0) -> np.ndarray:
    """With white and black flecks of 2 to 6 pixels and scratches of 1 to 2, from 50 to 100 % opaque.

    They are drawn by their distance from a centre or a curve, and share no code with those that the finder learnt from.
    """
    shape, area = clean.shape[:2], clean.shape[0] * clean.shape[1] * density
    covers, edge = np.zeros((2, *shape)), 0.01 + softness
    for _ in range(round(area / 2000)):
        centre, radii = rng.uniform(0, shape), rng.uniform(1, 3, 2)
        distance = np.hypot(*((np.ogrid[: shape[0], : shape[1]][k] - centre[k]) / radii[k] for k in (0, 1)))
        cover = covers[int(rng.random() < 0.6)]
        np.maximum(cover, rng.uniform(0.5, 1) * np.clip(0.5 + (1 - distance) * radii.mean() / edge, 0, 1), out=cover)
    for _ in range(round(area / 25_000)):
        t, off = np.linspace(-1, 1, 1500)[:, None], np.ones(shape, bool)
        points = (rng.uniform(0, shape) + rng.normal(0, 60, 2) * t + rng.normal(0, 15, 2) * t**2).astype(int)
        off[tuple(points[((points >= 0) & (points < shape)).all(axis=1)].T)] = False
        inside = rng.uniform(0.5, 1.1) - ndimage.distance_transform_edt(off)
        cover = covers[int(rng.random() < 0.6)]
        np.maximum(cover, rng.uniform(0.5, 1) * np.clip(0.5 + inside / edge, 0, 1), out=cover)
    dark, bright = covers.reshape(2, *shape, *[1] * (clean.ndim - 2))
    return np.rint(clean * (1 - dark) * (1 - bright) + 255 * bright).astype(np.uint8)


def _jpeg(picture: np.ndarray) -> np.ndarray:
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=80)
    return np.array(Image.open(file))


def _unseen() -> dict[str, list[np.ndarray]]:
    grey = [name for name in names("classic") if "brodatz" not in name]
    sets = {"Colour": names("colour") + names("photos")[::4], "Grey": grey}
    return {title: [load(name).astype(np.uint8) for name in chosen] for title, chosen in sets.items()}


def _gain(clean: np.ndarray, rng: np.random.Generator, grain: float = 0, jpeg: bool = False, **damage: float) -> float:
    clean = np.clip(np.rint(clean + rng.normal(0, grain, clean.shape)), 0, 255).astype(np.uint8)
    damaged = dusty(clean, rng, **damage)
    clean, damaged = (_jpeg(each) if jpeg else each for each in (clean, damaged))
    return psnr(tv.inpaint(damaged, tv.find_defects(damaged)), clean) - psnr(damaged, clean)


def dust() -> Iterator[list[Any]]:
    kinds: list[dict[str, Any]] = [{}, {"softness": 1.5}, {"density": 0.25}, {"grain": 6}, {"jpeg": True}]
    for title, pictures in _unseen().items():
        rng, marked = np.random.default_rng(0), [100 * tv.find_defects(each).mean() for each in pictures]
        gains = [np.mean([_gain(each, rng, **kind) for each in pictures]) for kind in kinds]
        yield [title, *gains, f"{np.mean(marked):.2f} %", f"{max(marked):.2f} %"]


class _FirstFrame(Watcher):
    at = 0.0

    def wants_frame(self) -> bool:
        return not self.at

    def show(self, frame: Frame) -> None:
        self.at = time.perf_counter()


def _first_frame(source: SourceImage, mask: np.ndarray) -> float:
    watcher, began = _FirstFrame(), time.perf_counter()
    restore(Inpaint(), source.with_mask(mask), watcher)
    return watcher.at - began


def speed() -> Iterator[list[Any]]:
    picture = photograph(6000, 4000)
    source = SourceImage(picture)
    for name, radii in (("A stroke of 200 × 20", (10, 100)), ("200 × 60", (30, 100)), ("500 × 500", (250, 250))):
        mask = _ellipse(picture.shape, (2000, 3000), radii)
        first = min(_first_frame(source, mask) for _ in range(3))
        seconds = fastest(partial(tv.inpaint, picture, mask), 2)
        tracemalloc.start()
        restore(Inpaint(), source.with_mask(mask))
        yield [name, round(1000 * first), seconds, round(tracemalloc.get_traced_memory()[1] / 2**20)]
        tracemalloc.stop()
    tv.find_defects(picture[:64, :64])
    yield ["Finding dust", "", fastest(partial(tv.find_defects, picture), 1), ""]


TABLES = {
    holes: ("Holes of 85 × 50 pixels", ["Pictures", "Fill", "Contrast is off by", "Shading, dB", "Processor seconds"]),
    dust: (
        "Finding and filling dust and scratches: gain in PSNR, dB",
        ["Pictures", "Hard", "Soft", "Sparse", "Grain", "JPEG", "Marked when clean", "At worst"],
    ),
    speed: ("On 24 colour megapixels", ["Hole", "First frame, ms", "Done, s", "Peak MiB"]),
}


def main() -> None:
    chosen = [rows for rows in TABLES if rows.__name__ in sys.argv]
    for rows in chosen or TABLES:
        table(*TABLES[rows], rows())


if __name__ == "__main__":
    main()
