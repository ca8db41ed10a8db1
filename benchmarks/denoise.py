"""Denoising at default settings, against tuned ROF, nonlocal means and, if it is installed, BM3D."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import optimize
from skimage import data
from skimage.restoration import denoise_nl_means

import tvstudio as tv
from benchmarks.camera import photograph
from benchmarks.common import fastest, load, names, noisy, table
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.models import MODELS

Row = list[Any]
SIGMA = 25
#: Patch size, search distance and h over σ. The best on average is the one compared.
NL_MEANS = [(5, 6, 0.5), (5, 6, 0.6), (7, 6, 0.5)]


def tuned(picture: np.ndarray, clean: np.ndarray, **parts: Any) -> float:
    """The PSNR at the best λ, found with the clean picture."""
    picture = picture.astype(np.float32)
    sigma = float((picture - clean).std())

    def loss(log_weight: float) -> float:
        problem = tv.Problem(picture, tv.L2(np.exp(log_weight) / sigma), **parts)
        return -psnr(tv.solve(problem, tol=1e-3 if parts else 1e-4, settle=3e-5).image, clean, 255)

    return float(-optimize.minimize_scalar(loss, bounds=(-1.2, 3), options={"xatol": 0.05}).fun)


def as_bytes(picture: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(picture), 0, 255).astype(np.uint8)


def automatic_weight() -> Iterator[Row]:
    cleans = [load(name) for name in names("bsd68")]
    for sigma in (10, 25, 50):
        row: Row = [sigma]
        for stored in (np.asarray, as_bytes):
            pairs = [(stored(noisy(clean, sigma, seed)), clean) for seed, clean in enumerate(cleans)]
            losses = [tuned(f, clean) - psnr(tv.denoise(f, model="tv"), clean, 255) for f, clean in pairs]
            row += [np.mean(losses), max(losses)]
        yield row


def against_peers(cleans: list[np.ndarray], with_bm3d: bool) -> Iterator[Row]:
    pairs = [(noisy(clean, SIGMA, seed), clean) for seed, clean in enumerate(cleans)]

    def row(name: str, method: Callable[[np.ndarray], np.ndarray]) -> Row:
        method(pairs[0][0][:64, :64])
        began = time.perf_counter()
        results = [method(picture) for picture, _ in pairs]
        seconds = time.perf_counter() - began
        return [name, np.mean([psnr(u, clean, 255) for u, (_, clean) in zip(results, pairs, strict=True)]), seconds]

    yield row("tv.denoise", tv.denoise)
    yield row('tv.denoise, model="tv"', partial(tv.denoise, model="tv"))
    means = (
        row(
            f"NL-means, true σ (patch {size}, distance {reach}, h {h} σ)",
            partial(denoise_nl_means, patch_size=size, patch_distance=reach, h=h * SIGMA, sigma=SIGMA),
        )
        for size, reach, h in NL_MEANS
    )
    yield max(means, key=lambda each: each[1])
    if with_bm3d:
        import bm3d

        yield row("BM3D, true σ", partial(bm3d.bm3d, sigma_psd=SIGMA))


def simulated_cameras() -> Iterator[Row]:
    def row(name: str, pairs: list[tuple[np.ndarray, np.ndarray]]) -> Row:
        figures = np.array([(psnr(f, c, 255), tuned(f, c), psnr(tv.denoise(f), c, 255)) for f, c in pairs])
        return [name, *figures.mean(axis=0), (figures[:, 2] - figures[:, 1]).min()]

    scenes = {
        "Kodak": [load(name)[60:444, 60:444] for name in names("colour")],
        "scikit-image": [
            scene()[:300, 80:464].astype(np.float32) for scene in (data.astronaut, data.chelsea, data.coffee)
        ],
    }
    for name, cleans in scenes.items():
        for photons, quality in ((40, 92), (150, 85), (600, 95)):
            pairs = [(photograph(clean, photons, quality), clean) for clean in cleans]
            yield row(f"{name}, {photons} photons, JPEG {quality}", pairs)


def clean_pictures() -> Iterator[Row]:
    for folder in ("classic", "bsd68", "colour"):
        figures = [psnr(tv.denoise(clean), clean, 255) for clean in map(load, names(folder))]
        yield [folder, np.median(figures), min(figures)]


def models() -> Iterator[Row]:
    clean = load("classic/barbara")[256:, 256:]
    picture = noisy(clean, 20)
    for model in ("auto", *MODELS):
        work = partial(tv.denoise, picture, model=model)
        yield [model, psnr(work(), clean, 255), fastest(work, 2)]


def main() -> None:
    with_bm3d = find_spec("bm3d") is not None
    header = ["σ", "Mean loss, dB", "Worst", "Mean loss, clipped to 8 bits", "Worst"]
    table('model="tv" against the best λ, on bsd68', header, automatic_weight())
    grey = [load(name) for name in names("classic") + names("bsd68")]
    header = ["Method", "Mean PSNR, dB", "Seconds for all"]
    table(f"σ {SIGMA} on the {len(grey)} grey pictures", header, against_peers(grey, with_bm3d))
    others = [picture()[:384, :384].astype(np.float32) for picture in (data.camera, data.coins, data.brick, data.text)]
    table(f"σ {SIGMA} on four of scikit-image's pictures", header, against_peers(others, with_bm3d))
    table(
        "Simulated cameras, mean dB", ["Picture", "Input", "Best ROF", "tv.denoise", "Least gain"], simulated_cameras()
    )
    table("Clean pictures: the result against the input", ["Folder", "Median PSNR, dB", "Least"], clean_pictures())
    table("Each model at its defaults: 256² of Barbara, σ 20", ["Model", "PSNR, dB", "Seconds"], models())


if __name__ == "__main__":
    main()
