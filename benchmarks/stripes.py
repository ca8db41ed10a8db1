"""Destripe against algotom and pyvsnr: `python -m benchmarks.stripes [PART...]`.

The parts are quality, algotom, pyvsnr, cases, finding, speed and large. Each takes under three minutes. Each peer has
its best setting for each kind of stripes, chosen with the truth at hand. They need `pip install algotom pyvsnr pyfftw`.
"""

import itertools
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

import tvstudio as tv
from benchmarks.common import DATA, load, names, table
from benchmarks.stripe_cases import KINDS, curtains, every_column, one_in_ten, patchy_curtains, psnr, streaks, striped
from tvstudio.engine.sources.image import SourceImage
from tvstudio.tasks.destripe.measure import banding_note

LUMA = np.float32([0.299, 0.587, 0.114])
ITERATIONS = 5, 10, 20, 50
Method = Callable[[np.ndarray], np.ndarray]


@cache
def crops() -> list[np.ndarray]:
    return [(load(name) @ LUMA)[part] for name in names("colour") for part in (np.s_[:256, :256], np.s_[-256:, -256:])]


def mean_psnr(method: Method, kind: Callable[..., np.ndarray]) -> float:
    return float(np.mean([psnr(method(striped(each, kind, seed)), each) for seed, each in enumerate(crops())]))


def algotom_settings() -> Iterator[tuple[str, Method]]:
    from algotom.prep import removal

    grids = {
        removal.remove_stripe_based_sorting: {"size": (3, 5, 9, 15, 31)},
        removal.remove_stripe_based_filtering: {"sigma": (1, 3, 8), "size": (5, 9, 21), "sort": (True, False)},
        removal.remove_stripe_based_normalization: {"sigma": (2, 4, 8, 16), "num_chunk": (1, 4)},
        removal.remove_stripe_based_regularization: {
            "alpha": (0.003, 0.01, 0.03, 0.1), "num_chunk": (1, 4), "apply_log": (False,), "sort": (True, False),
        },
        removal.remove_stripe_based_fft: {"u": (5, 10, 20, 40), "n": (2, 8), "v": (0, 1, 2)},
        removal.remove_stripe_based_wavelet_fft: {"level": (2, 3, 4, 5), "size": (0.5, 1, 2, 4)},
        removal.remove_all_stripe: {"snr": (1.5, 3), "la_size": (21,), "sm_size": (3, 5, 9)},
    }  # fmt: skip
    for function, grid in grids.items():
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            yield f"{function.__name__} {settings}", partial(function, **settings)


def vsnr(picture: np.ndarray, level: float, sigma: tuple[float, float], iterations: int) -> np.ndarray:
    from pyvsnr import vsnr2d

    filters = [{"name": "Gabor", "noise_level": level, "sigma": sigma, "theta": 0}]
    return 255 * np.squeeze(vsnr2d(picture / 255, filters, maxit=iterations, algo="numpy", norm=False))


def vsnr_settings(lengths: tuple[float, ...]) -> Iterator[tuple[str, Method]]:
    """The filter and its level are searched at 20 iterations, its default."""
    for level, across, along in itertools.product((0.5, 1, 2, 3, 6), (0.3, 0.7, 1.2), lengths):
        yield f"level {level}, σ {across} × {along}", partial(vsnr, level=level, sigma=(across, along), iterations=20)


def best(settings: Iterator[tuple[str, Method]], kind: Callable[..., np.ndarray]) -> tuple[float, str, Method]:
    scores = ((np.nan_to_num(mean_psnr(method, kind)), name, method) for name, method in settings)
    return max(scores, key=lambda each: each[0])


def quality() -> None:
    rows = ((name, mean_psnr(np.asarray, kind), mean_psnr(tv.destripe, kind)) for name, kind in KINDS.items())
    table("Six Kodak crops, dB", ("Stripes", "Input", "Destripe"), rows)


def algotom() -> None:
    rows = ((name, *best(algotom_settings(), kind)[:2]) for name, kind in KINDS.items())
    table("algotom's best", ("Stripes", "dB", "Setting"), rows)


def pyvsnr() -> None:
    def row(name: str, kind: Callable[..., np.ndarray]) -> tuple[object, ...]:
        _, setting, method = best(vsnr_settings((10, 20, 40, 80) if kind is curtains else (300, 3000)), kind)
        return name, *max((mean_psnr(partial(method, iterations=n), kind), n) for n in ITERATIONS), setting

    table("pyvsnr's best", ("Stripes", "dB", "Iterations", "Setting"), itertools.starmap(row, KINDS.items()))


def cases() -> None:
    def turned(angle: float) -> Callable[..., np.ndarray]:
        def kind(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
            rows, columns = np.indices(shape)
            places = 400 + rows * np.cos(np.radians(angle)) + columns * np.sin(np.radians(angle))
            profile = ndimage.gaussian_filter1d(rng.normal(size=1000), 0.7)
            return ndimage.map_coordinates(8 * profile / profile.std(), [places], order=5)

        return kind

    def row(name: str, make: Callable[[np.ndarray, int], np.ndarray]) -> tuple[object, ...]:
        pairs = [(make(each, seed), each) for seed, each in enumerate(crops())]
        return name, np.mean([psnr(*each) for each in pairs]), np.mean([psnr(tv.destripe(f), u) for f, u in pairs])

    kinds = {
        "Every column, σ 2": partial(every_column, sigma=2),
        "Rows and columns, σ 8 each": lambda shape, rng: every_column(shape, rng) + every_column(shape, rng).T,
        **{f"At {angle}°, σ 8": turned(angle) for angle in (1, 30, 45, 110)},
        "Short curtains, 20 × 0.8 px": partial(curtains, size=(20, 0.8)),
        "Wide curtains, 100 × 3 px": partial(curtains, size=(100, 3)),
        "Every column, with curtains of σ 4": lambda shape, rng: (
            every_column(shape, rng) + curtains(shape, rng, 4, (30, 0.6))
        ),
        "Patchy curtains": patchy_curtains,
        "Streaks that begin abruptly": streaks,
    }
    makers = {name: lambda clean, seed, kind=kind: striped(clean, kind, seed) for name, kind in kinds.items()}
    makers["Shadows, gains of σ 15 %"] = lambda clean, seed: striped(
        clean, lambda shape, rng: clean * np.expm1(curtains(shape, rng, 0.15)), seed
    )
    table(
        "Other stripes on the same crops, dB", ("Stripes", "Input", "Destripe"), itertools.starmap(row, makers.items())
    )


def finding() -> None:
    """The limits in evidence.py were chosen while looking at the first group, and not at the others."""
    folders = "photos", "train/cid22", "train/clic", "classic", "bsd68", "colour"
    whole = {name: load(name) for folder in folders for name in names(folder)}
    whole |= {name: getattr(data, name)() for name in ("brick", "text", "page", "grass", "checkerboard", "rocket")}
    halves = {f"{name}, reduced": each[: len(each) // 2 * 2 : 2, ::2] for name, each in whole.items() if "clic" in name}
    parts = {
        f"{name}, middle": each[len(each) // 2 - 128 :][:256, 100:356]
        for name, each in whole.items()
        if min(each.shape[:2]) > 300
    }

    def row(title: str, pictures: dict[str, np.ndarray]) -> tuple[object, ...]:
        changed = {
            name: psnr(result, each) for name, each in pictures.items() if ((result := tv.destripe(each)) != each).any()
        }
        noted = sum(banding_note(SourceImage(each)) is not None for each in pictures.values())
        return (
            title,
            len(pictures),
            ", ".join(f"{name} {score:.0f} dB" for name, score in changed.items()) or "None",
            noted,
        )

    groups = {"Whole": whole, "Reduced": halves, "Crops of 256²": parts}
    table(
        "Pictures without stripes",
        ("Pictures", "Count", "Changed", "Denoise sees banding"),
        itertools.starmap(row, groups.items()),
    )
    real = sorted((DATA / "stripes").rglob("*.*"))
    found = sum((tv.destripe(pixels := tv.read(path).pixels) != pixels).any() for path in real)
    print(f"\nStripes were found in {found} of {len(real)} really striped pictures.")


def speed() -> None:
    """pyvsnr runs with the best filter of `pyvsnr`, until it is within 0.1 dB of its best in 20 iterations."""

    def row(side: int, name: str, level: float, sigma: tuple[float, float]) -> tuple[object, ...]:
        clean = np.float32(Image.fromarray(load("colour/kodim23") @ LUMA).resize((side, side)))
        picture = striped(clean, KINDS[name], 0)
        scores = {count: psnr(vsnr(picture, level, sigma, count), clean) for count in ITERATIONS[:3]}
        count = min(count for count, score in scores.items() if score > max(scores.values()) - 0.1)
        theirs, ours = timed(lambda: vsnr(picture, level, sigma, count), 2), timed(lambda: tv.destripe(picture), 4)
        quality = scores[count], psnr(tv.destripe(picture), clean)
        return f"{side}²", name, count, *quality, 1e3 * theirs[0], 1e3 * ours[0], *(ours / theirs)

    header = "Size", "Stripes", "Iterations", "pyvsnr, dB", "Destripe, dB", "pyvsnr, ms", "Destripe, ms", "Ratio"
    rows = (row(side, name, *VSNR[name]) for side in (256, 1024, 2048) for name in KINDS)
    table("Time", (*header, "Ratio of processor time"), rows)


def timed(work: Callable[[], object], repeats: int) -> np.ndarray:
    """The least seconds of several runs: by the clock, and of processor time."""
    times = []
    for _ in range(repeats):
        began, used = time.perf_counter(), time.process_time()
        work()
        times.append((time.perf_counter() - began, time.process_time() - used))
    return np.min(times, axis=0)


def large() -> None:
    rng, enlarged = np.random.default_rng(0), Image.open(DATA / "colour/kodim23.png").resize((6000, 4000))
    clean = np.clip(enlarged + 6 * rng.standard_normal((4000, 6000, 3), np.float32), 0, 255).astype(np.uint8)
    shadows = ndimage.zoom(curtains((200, 6000), rng, size=(5, 0.8)).astype(np.float32), (20, 1), order=1)[..., None]
    kinds = {
        "Rows, in each channel": rng.normal(0, 6, (4000, 1, 3)).astype(np.float32),
        "One column in ten": one_in_ten((1, 6000), rng)[..., None].astype(np.float32),
        "Curtains": shadows,
        "Curtains, in each channel": np.concatenate([np.roll(shadows, 99 * k, axis=1) for k in range(3)], axis=2),
    }

    def row(name: str, stripes: np.ndarray, task: Method) -> tuple[object, ...]:
        picture = np.clip(clean + stripes + 0.5, 0, 255).astype(np.uint8)
        task(picture[:300, :300])
        began, used = time.perf_counter(), time.process_time()
        result = task(picture)
        times = time.perf_counter() - began, time.process_time() - used
        return (
            name,
            task.__name__,
            *times,
            *(psnr(each[::4].astype(np.float32), clean[::4]) for each in (picture, result)),
        )

    runs = [(*each, tv.destripe) for each in kinds.items()] + [("Curtains", shadows, tv.denoise)]
    header = "Stripes", "Task", "Seconds", "Processor seconds", "Input, dB", "Result, dB"
    table(
        "24 colour megapixels, scored against the noisy picture without stripes", header, itertools.starmap(row, runs)
    )


VSNR = dict(zip(KINDS, [(2, (0.3, 3000)), (2, (0.3, 3000)), (1, (0.7, 20))], strict=True))  # From `pyvsnr`.

if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    parts = {each.__name__: each for each in (quality, algotom, pyvsnr, cases, finding, speed, large)}
    for part in sys.argv[1:] or parts:
        parts[part]()
