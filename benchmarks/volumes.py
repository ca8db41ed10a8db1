"""`python -m benchmarks.volumes [PART...]`: deconvolving and denoising volumes at the defaults.

The parts are `deconvolve`, `denoise`, `race`, `dapi` and `large`; `settled` and `strengths` run only when named. `race`
takes RedLionfish too, if that is installed.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import ndimage, signal

import tvstudio as tv
from benchmarks.common import table
from benchmarks.volume_cases import OFFSET, SPACINGS, Case, blurred, noisy, photographed, specimen, stored
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.volume import Volume
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.operators.blur import Convolution
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.task import Deblur

BLURRED = [
    ("nucleus", "widefield", 200), ("nucleus", "widefield", 2000), ("nucleus", "confocal", 50),
    ("bars", "its own", 100), ("bars", "its own", 2000), ("bars", "confocal", 50), ("bars", "widefield", 200),
    ("cells", "widefield", 200), ("cells", "widefield", 2000), ("cells", "confocal", 50), ("spots", "confocal", 50),
]  # fmt: skip
_MOST_ROUNDS = 500


def richardson_lucy(case: Case) -> tuple[float, int]:
    """Its best PSNR and the count that gives it. It is told the offset, and leaves the border unknown."""
    assert case.psf is not None
    blur = Convolution(tv.Blur(case.psf, "unknown"), case.seen.shape)
    light = np.maximum(case.seen - OFFSET, 0)[None]
    coverage, best = np.maximum(blur.adjoint(np.ones_like(light)), 1e-6), (0.0, 0)
    u = np.full_like(coverage, light.mean())
    for count in range(1, _MOST_ROUNDS + 1):
        u *= np.maximum(blur.adjoint(light / np.maximum(blur.forward(u), 1e-4)), 0) / coverage
        best = max(best, (case.psnr(u[blur.frame][0] + OFFSET), count))
        if count > 1.2 * best[1] + 3:
            break
    return best


def deconvolved(case: Case, optics: str, **settings: Any) -> np.ndarray:
    return tv.deblur(case.seen, case.psf, axes="ZYX", spacing=SPACINGS[optics], **settings)


def deconvolve() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, optics, photons in BLURRED:
            case = blurred(name, optics, photons)
            (theirs, count), result = richardson_lucy(case), deconvolved(case, optics)
            ours, plain = case.psnr(result), case.psnr(deconvolved(case, optics, model="tv"))
            yield [name, optics, photons, theirs, count, ours, ours - theirs, plain]

    header = ["Specimen", "PSF", "Photons", "Richardson–Lucy", "at count", "Deblur", "Gain", "Plain TV"]
    table("Deconvolution, PSNR in dB", header, rows())
    result = tv.deblur(stored("bars-25pct_data"), stored("bars-25pct_kernel"), axes="ZYX")
    correlation = np.corrcoef(result.ravel(), stored("bars-25pct_actual").ravel())[0, 1]
    print(f"\nHollow Bars as published: a correlation of {correlation:.2f} with the truth")


def settled() -> None:
    """The default against the same problem after 1500 iterations."""

    def rows() -> Iterator[list[Any]]:
        for name, optics, photons in BLURRED:
            case = blurred(name, optics, photons)
            task = Deblur(psf=Psf.of(case.psf), spacing=SPACINGS[optics])
            finished = Slices(tv.Picture(case.seen, "ZYX")).run_all(Step(task))
            solution, report = deconvolved(case, optics, tol=1e-4, max_iter=1500) - OFFSET, finished.report
            distance = np.linalg.norm(finished.picture.pixels - OFFSET - solution) / np.linalg.norm(solution)
            assert report and report.gap is not None
            yield [name, optics, photons, report.stop, report.iterations, 100 * report.gap, 100 * distance]

    header = ["Specimen", "PSF", "Photons", "Stop", "Iterations", "Gap, %", "From the solution, %"]
    table("Where the default stops", header, rows())


def dapi() -> None:
    """A real stack under the PSF of its optics, against 100 iterations of scikit-image's Richardson–Lucy."""
    from skimage.restoration import richardson_lucy as scikit

    stack, spacing, rows = stored("dapi_001"), SPACINGS["widefield"], []
    optics = Psf.parse("widefield:1.45,0.461,immersion=1.512")
    psf = optics.for_volume(Volume(Series(tv.Picture(stack, "ZYX"), (0,)), (None,) * 3, spacing))[0].astype(np.float32)
    tv.deblur(stack[:16, :64, :64], optics, axes="ZYX", spacing=spacing, max_iter=40)  # Loads the kernels.
    for name, work in (
        ("Deblur", lambda: tv.deblur(stack, optics, axes="ZYX", spacing=spacing)),
        ("scikit-image", lambda: scikit(stack, psf, 100, clip=False)),
    ):
        used = time.process_time()
        rows.append([name, _timed(work)[0], time.process_time() - used])
    table("dapi_001", ["Method", "Whole, s", "CPU, s"], rows)


def strengths() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, optics, photons in BLURRED:
            case = blurred(name, optics, photons)
            yield [name, optics, photons, *(case.psnr(deconvolved(case, optics, strength=k)) for k in (0.5, 1, 2))]

    table("Deconvolution by strength, PSNR in dB", ["Specimen", "PSF", "Photons", "0.5", "1", "2"], rows())


def denoise() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, axes, photons in (("nucleus", "ZYX", 42), *(("membranes", "TYX", n) for n in (10, 20, 50))):
            case = noisy(name, photons)
            widths = [(z, y, y) for z in (0.7, 1, 1.4, 2) for y in (0.5, 0.7, 1, 1.3, 1.6, 2)]
            gaussian = max(case.psnr(ndimage.gaussian_filter(case.seen, each)) for each in widths)
            slices, whole = (case.psnr(tv.denoise(case.seen, axes=axes, across=way)) for way in ("slices", "auto"))
            yield [name, axes, photons, slices, gaussian, whole]

    table("Denoising, PSNR in dB", ["Specimen", "Axes", "Photons", "Slices", "Best Gaussian", "Denoise"], rows())


def race() -> None:
    """The peers run Richardson–Lucy's best count. Deblur is timed, with its measuring, until it has that quality."""
    from skimage.restoration import richardson_lucy as scikit

    peers: dict[str, Callable[..., np.ndarray]] = {"scikit-image": lambda f, k, count: scikit(f, k, count, clip=False)}
    with suppress(ImportError):
        from RedLionfishDeconv.RLDeconv3DScipy import doRLDeconvolution

        peers["RedLionfish"] = lambda f, k, count: doRLDeconvolution(f, k, niter=count)

    def rows() -> Iterator[list[Any]]:
        for name, optics, photons in (BLURRED[0], BLURRED[5], BLURRED[7]):
            case = blurred(name, optics, photons)
            assert case.psf is not None
            (target, count), psf = richardson_lucy(case), case.psf.astype(np.float32)
            pads = [(min(k // 2, n),) for k, n in zip(psf.shape, case.seen.shape, strict=True)]
            frame = tuple(slice(pad, pad + n) for (pad,), n in zip(pads, case.seen.shape, strict=True))
            light, cells = np.pad(np.maximum(case.seen - OFFSET, 0), pads, "edge"), []
            for peer in peers.values():  # Their borders are padded, or they would be far from their best.
                seconds, result = _timed(peer, light, psf, count)
                cells += [case.psnr(result[frame] + OFFSET), seconds]
            for limit in (2, 2, 6, 12, 24, 48, None):  # The first run loads the kernels.
                with warnings.catch_warnings(action="ignore"):
                    seconds, result = _timed(deconvolved, case, optics, max_iter=limit)
                if limit != 2 and case.psnr(result) >= target:
                    break
            yield [name, count, *cells, case.psnr(result), seconds]

    columns = [f"{peer}, {unit}" for peer in (*peers, "Deblur") for unit in ("dB", "s")]
    table("Time to Richardson–Lucy's best quality", ["Specimen", "Count", *columns], rows())


def large() -> None:
    """A 64×512×512 stack, as the window runs it."""
    spacing, optics = SPACINGS["widefield"], Psf.parse("widefield:1.3,0.52")
    piece = np.pad(specimen("nucleus"), ((12, 12), (0, 55), (13, 14)), "edge")
    light = signal.fftconvolve(
        piece, tv.psf.widefield(1.3, 0.52, spacing, shape=(65, 129, 129)).astype(np.float32), "same"
    )
    stack, frames = photographed(np.tile(500 * light, (1, 2, 4))).astype(np.uint16), []
    tv.deblur(stack[:16, :64, :64], optics, axes="ZYX", spacing=spacing)  # Loads the kernels.

    class Clock(Watcher):
        focus = Box(0, 0, 512, 512)

        def wants_frame(self) -> bool:
            return not frames

        def show(self, frame: Frame) -> None:
            frames.append(time.perf_counter())

    began, used = time.perf_counter(), time.process_time()
    outcome = Slices(tv.Picture(stack, "ZYX")).run(Step(Deblur(psf=optics, spacing=spacing)), (32,), Clock())
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    assert outcome.report
    row = [
        frames[0] - began,
        seconds,
        peak,
        time.process_time() - used,
        outcome.report.pieces,
        outcome.report.iterations,
        outcome.report.gap,
    ]
    table(
        "64×512×512, widefield",
        ["First frame, s", "Whole, s", "Peak, GiB", "CPU, s", "Blocks", "Iterations", "Gap"],
        [row],
    )


def _timed(work: Callable[..., np.ndarray], *arguments: Any, **settings: Any) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    result = work(*arguments, **settings)
    return time.perf_counter() - began, result


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*iteration limit")  # `settled` says which runs end there.
    parts = {part.__name__: part for part in (large, dapi, deconvolve, denoise, race, settled, strengths)}
    for wanted in sys.argv[1:] or list(parts)[:-2]:
        parts[wanted]()
