"""Inpaint and Despeckle at their default settings, against their peers. `--quick` uses a few small crops."""

import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cv2
import numpy as np
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

import tvstudio as tv
from benchmarks.common import fastest, load, names, table
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.inpaint.task import Inpaint

QUICK = "--quick" in sys.argv
Pictures = dict[str, list[np.ndarray]]


def pictures(side: int) -> Pictures:
    """Central squares, as uint8."""
    others = ("camera", "coins", "moon", "brick", "text", "astronaut", "chelsea", "coffee")
    sets = {
        "Shared grey": [load(name) for name in names("classic") + names("bsd68")],
        "Shared colour": [load(name) for name in names("colour")],
        "scikit-image": [getattr(data, name)() for name in others],
    }
    return {
        name: [_middle(each, 128 if QUICK else side) for each in found[:: 5 if QUICK else 1]]
        for name, found in sets.items()
    }


def _middle(picture: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(0, size - side) // 2 for size in picture.shape[:2])
    return np.ascontiguousarray(picture[top : top + side, left : left + side], np.uint8)


def scratches(shape: tuple[int, ...]) -> np.ndarray:
    """Twelve straight lines, three pixels wide."""
    mask = np.zeros(shape[:2], np.uint8)
    for start, end in np.random.default_rng(1).integers(0, shape[1::-1], (12, 2, 2)).tolist():
        cv2.line(mask, start, end, (1,))
    return ndimage.binary_dilation(mask, np.ones((3, 3)))


def text(shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape[:2], np.uint8)
    for row in range(24, shape[0], 36):
        cv2.putText(
            mask, "Not for sale or reproduction " * 3, (-row % 40, row), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255,), 2
        )
    return mask > 127


def struck(picture: np.ndarray, share: float, random: bool = False, seed: int = 0) -> np.ndarray:
    """With salt and pepper, or `random` values, in each channel independently."""
    rng = np.random.default_rng(seed)
    values = rng.integers(0, 256, picture.shape) if random else 255 * rng.integers(0, 2, picture.shape)
    return np.where(rng.random(picture.shape) < share, values, picture).astype(picture.dtype)


def _biharmonic(picture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return 255 * inpaint_biharmonic(picture, mask, channel_axis=-1 if picture.ndim == 3 else None)


def _frequency_selective(picture: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """OpenCV's frequency-selective reconstruction, in its fast profile. It takes colour as BGR."""
    if not hasattr(cv2, "xphoto"):
        sys.exit("This benchmark needs opencv-contrib-python-headless in place of opencv-python-headless.")
    flip = np.s_[..., ::-1] if picture.ndim == 3 else np.s_[...]
    filled = np.zeros_like(picture)
    cv2.xphoto.inpaint(picture[flip].copy(), (~mask).astype(np.uint8), filled, cv2.xphoto.INPAINT_FSR_FAST)
    return filled[flip]


def _fills(picture: np.ndarray, mask: np.ndarray) -> list[float]:
    damaged = picture.copy()
    damaged[mask] = 0
    fills = (
        cv2.inpaint(damaged, mask.astype(np.uint8), 3, cv2.INPAINT_TELEA),
        _biharmonic(damaged, mask),
        _frequency_selective(damaged, mask),
        tv.inpaint(damaged, mask, model="tv"),
        tv.inpaint(damaged, mask),
    )
    return [psnr(fill[mask], picture[mask]) for fill in fills]


def inpainting() -> Iterator[list[Any]]:
    for name, found in pictures(512).items():
        for damage in (scratches, text):
            *peers, plain, ours = np.mean([_fills(each, damage(each.shape)) for each in found], axis=0)
            yield [name, damage.__name__, *peers, plain, ours, ours - max(peers)]


def _best_median(noisy: np.ndarray, clean: np.ndarray) -> float:
    return max(psnr(cv2.medianBlur(noisy, size), clean) for size in (3, 5, 7, 9, 11, 15))


def _extremes_filled(noisy: np.ndarray, clean: np.ndarray) -> float:
    """Like Despeckle, and unlike a median filter, it replaces only the samples that look struck."""
    planes = [_biharmonic(plane, (plane == 0) | (plane == 255)) for plane in np.moveaxis(np.atleast_3d(noisy), 2, 0)]
    return psnr(np.dstack(planes).reshape(clean.shape), clean)


def _best_tv_l1(noisy: np.ndarray, clean: np.ndarray) -> float:
    weights = np.array([1, 1.2, 1.4, 1.6, 1.9]) / np.atleast_3d(clean).shape[2] ** 0.5
    return max(psnr(tv.solve(tv.Problem(noisy, tv.L1(weight)), tol=1e-3).image, clean) for weight in weights)


def despeckling(shares: tuple[float, ...], random: bool, *peers: Callable[..., float]) -> Iterator[list[Any]]:
    for name, found in pictures(320).items():
        for share in shares:
            pairs = [(struck(clean, share, random), clean) for clean in found]
            theirs = [np.mean([peer(*pair) for pair in pairs]) for peer in peers]
            ours = np.mean([psnr(tv.despeckle(noisy), clean) for noisy, clean in pairs])
            yield [name, f"{share:.0%}", *theirs, ours, ours - max(theirs)]


def clean_pictures() -> Iterator[list[Any]]:
    for name, found in pictures(512).items():
        shares = [100 * np.atleast_3d(tv.despeckle(each) != each).any(axis=2).mean() for each in found]
        yield [name, f"{np.median(shares):.4f} %", f"{max(shares):.4f} %"]


def _photograph(width: int, height: int) -> np.ndarray:
    return np.pad(load("colour/kodim23").astype(np.uint8), ((0, height - 500), (0, width - 500), (0, 0)), "symmetric")


def _stroke_time(source: SourceImage, brush: int) -> float:
    """The median over five new strokes, each 200 pixels long."""
    watcher, mask, times = Watcher(), np.zeros(source.image.shape[:2], np.uint8), []
    watcher.carryover = Carryover()
    for k in range(5):
        cv2.line(mask, (40 + 180 * k, 100 + 160 * k), (200 + 180 * k, 220 + 160 * k), (1,), brush)
        times.append(fastest(partial(restore, Inpaint(), source.with_mask(mask > 0), watcher), 1))
    return 1000 * float(np.median(times))


def strokes() -> Iterator[list[Any]]:
    for width, height in ((1000, 1000), (6000, 4000)):
        source = SourceImage(_photograph(width, height))
        yield [f"{width} × {height}", *(round(_stroke_time(source, brush)) for brush in (5, 20, 60))]


def memory() -> Iterator[list[Any]]:
    picture = _photograph(*((1600, 1200) if QUICK else (4000, 3000)))
    scattered, block = np.random.default_rng(0).random(picture.shape[:2]) < 0.95, np.ones(picture.shape[:2], bool)
    block[: len(block) // 20] = False
    for name, work in (
        ("Denoise, model tv", partial(tv.denoise, picture, model="tv")),
        ("Inpaint, 95 % scattered", partial(tv.inpaint, picture, scattered)),
        ("Inpaint, 95 % in one hole", partial(tv.inpaint, picture, block)),
    ):
        tracemalloc.start()
        seconds = fastest(work, 1)
        yield [name, round(tracemalloc.get_traced_memory()[1] / 2**20), seconds]
        tracemalloc.stop()


def main() -> None:
    header = ["Pictures", "Damage", "Telea", "Biharmonic", "FSR", "TV", "Default", "Gain over the best peer"]
    table("Inpaint: PSNR inside the mask, dB", header, inpainting())
    header = ["Pictures", "Share", "Best median", "Extremes filled", "Despeckle", "Gain over the better peer"]
    table("Salt and pepper: PSNR, dB", header, despeckling((0.1, 0.3, 0.5, 0.8), False, _best_median, _extremes_filled))
    header = ["Pictures", "Share", "Best TV-L1", "Despeckle", "Gain"]
    table("Random-valued impulses: PSNR, dB", header, despeckling((0.3,), True, _best_tv_l1))
    table("Despeckle on clean pictures: pixels changed", ["Pictures", "Median", "Worst"], clean_pictures())
    table("A new stroke on a colour picture, ms", ["Picture", "Brush 5", "Brush 20", "Brush 60"], strokes())
    size = "2" if QUICK else "12"
    table(f"Peak array memory on {size} colour megapixels", ["Task", "MiB", "Seconds"], memory())


if __name__ == "__main__":
    main()
