"""Deblurring: quality beside scikit-image, the automatic strength, impulse noise, speed beside PyProximal, latency."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import data, restoration

import tvstudio as tv
from benchmarks.blur_cases import levin, shot, shot_in_light
from benchmarks.common import fastest, load, names, table
from tvstudio.engine.running.carryover import Carryover
from tvstudio.engine.running.live import restore
from tvstudio.engine.running.watcher import Frame, Watcher
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import Cancelled
from tvstudio.lab.metrics import psnr, snr
from tvstudio.model.score import Iterate, score
from tvstudio.solvers.algorithms.admm import admm
from tvstudio.solvers.start import first_iterate
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.task import Deblur

Row = list[Any]
PICTURES = ("boat", "cameraman", "goldhill", "house", "barbara", "peppers", "bridge", "boat")
WEIGHT, ACCURACY = 700.0, 1e-3  # Of the timed model, on values from 0 to 1.


def automatic_and_best(sharp: np.ndarray, seen: np.ndarray, psf: np.ndarray) -> tuple[float, float]:
    """PSNR at strength 1, and at the best strength in steps of √2."""
    automatic = best = psnr(tv.deblur(seen, psf), sharp, 1)
    for factor in (2**0.5, 2**-0.5):
        strength = factor
        while (found := psnr(tv.deblur(seen, psf, strength), sharp, 1)) > best + 0.005:
            best, strength = found, strength * factor
    return automatic, best


def peers(sharp: np.ndarray, seen: np.ndarray, psf: np.ndarray, margin: int, **padding: Any) -> list[float]:
    """The best PSNR of Wiener and of Richardson–Lucy, on the picture padded by `margin`."""
    padded = np.pad(seen, margin, **padding)
    frame = np.s_[margin : margin + seen.shape[0], margin : margin + seen.shape[1]]
    psf = psf.astype(np.float32)
    wiener = (restoration.wiener(padded, psf, balance) for balance in np.geomspace(0.002, 1, 10))
    lucy = (restoration.richardson_lucy(padded.clip(0), psf, count) for count in (2, 5, 10, 20, 40))
    return [max(psnr(result[frame], sharp, 1) for result in results) for results in (wiener, lucy)]


def quality() -> Iterator[Row]:
    for index, name in enumerate(PICTURES):
        psf = levin(number := index % 4 + 1)
        sharp, seen = shot(load(f"classic/{name}") / 255, psf, seed=index)
        plain, (ours, best) = peers(sharp, seen, psf, 0), automatic_and_best(sharp, seen, psf)
        mirrored = max(peers(sharp, seen, psf, len(psf), mode="symmetric"))
        # Fading to the mean also removes the seam where a Fourier transform wraps the picture round.
        faded = max(peers(sharp, seen, psf, 2 * len(psf), mode="linear_ramp", end_values=seen.mean()))
        theirs = [*plain, mirrored, faded]
        yield [name, number, psnr(seen, sharp, 1), *theirs, ours, ours - max(theirs), best - ours]


def unseen() -> Iterator[Row]:
    """None of these pictures went into the rule for the strength."""
    blurs = {
        "Gaussian 1.5": tv.psf.gaussian(1.5),
        "disk 4": tv.psf.disk(4),
        "motion 15": tv.psf.motion(15, 30),
        "Levin 2": levin(2),
    }
    names = ("astronaut", "coffee", "chelsea", "rocket", "gravel", "immunohistochemistry")
    cases = zip(names * 2, itertools.cycle(blurs), [0.003, 0.01, 0.03] * 2 + [0.05, 0.02, 0.005] * 2)
    for name, blur, sigma in cases:
        sharp, seen = shot(getattr(data, name)()[30:290, 120:380] / 255, blurs[blur], sigma)
        ours, best = automatic_and_best(sharp, seen, blurs[blur])
        yield [name, blur, f"{sigma:.1%}", ours, best - ours]


def light() -> Iterator[Row]:
    blurs = {
        "Levin 3": levin(3),
        "disk 3": tv.psf.disk(3),
        "motion 15": tv.psf.motion(15, 30),
        "Gaussian 1.6": tv.psf.gaussian(1.6),
    }
    scenes = [load(name) / 255 for name in names("photos")[2::3]]
    for label, psf in blurs.items():
        task = Deblur(psf=Psf.of(psf))
        stored, in_light = (
            sum(task.measure(SourceImage(camera(scene, psf)[1])).srgb is not None for scene in scenes)
            for camera in (shot, shot_in_light)
        )
        yield [label, f"{len(scenes) - stored} of {len(scenes)}", f"{in_light} of {len(scenes)}"]


def impulses() -> Iterator[Row]:
    sharp, psf, rng = load("classic/cameraman") / 255, tv.psf.gaussian(5, 7), np.random.default_rng(0)
    blurred, columns = ndimage.convolve(sharp, psf), np.broadcast_to(rng.random(256) < 0.3, sharp.shape)
    for label, share, values, mask in (
        ("30 % salt and pepper", 0.3, rng.integers(0, 2, sharp.shape), None),
        ("50 % salt and pepper", 0.5, rng.integers(0, 2, sharp.shape), None),
        ("30 % random-valued", 0.3, rng.random(sharp.shape), None),
        ("50 % random-valued", 0.5, rng.random(sharp.shape), None),
        ("30 % salt and pepper, 30 % of columns missing", 0.3, rng.integers(0, 2, sharp.shape), columns),
    ):
        seen = np.where(rng.random(sharp.shape) < share, values, blurred) * (True if mask is None else ~mask)
        yield [label, snr(seen, sharp), snr(tv.deblur(seen, psf, noise="impulse", mask=mask), sharp)]


def boat() -> np.ndarray:
    return shot(np.pad(load("classic/boat") / 255, 9, "reflect"), levin(1))[1]


def pyproximal_runs(problem: tv.Problem) -> dict[str, Callable[..., Any]]:
    """The same model in float32, at the steps that were best in a scan. Each takes `niter` and `callback`."""
    import pylops
    import pyproximal
    from pyproximal.optimization.primal import ADMML2
    from pyproximal.optimization.primaldual import PrimalDual

    f, scene, psf = problem.image, problem.scene(problem.image[None])[0], problem.blur.psf.astype(np.float32)
    blur = pylops.signalprocessing.Convolve2D(scene.shape, psf, offset=(9, 9), method="fft", dtype="float32")
    blur = pylops.Pad(f.shape, ((9, 9), (9, 9)), dtype="float32").H @ blur
    gradient, scale = pylops.Gradient(scene.shape, kind="forward", dtype="float32"), np.float32(8**-0.5)
    terms = [pyproximal.L2(b=f.ravel(), sigma=WEIGHT), pyproximal.L21(2, sigma=1 / scale)]
    dual = pyproximal.VStack(terms, nn=[f.size, 2 * scene.size]), pylops.VStack([blur, scale * gradient])
    runs = {
        f"PrimalDual, τ {tau}": partial(PrimalDual, pyproximal.Box(), *dual, scene.ravel(), tau, 0.99 / tau)
        for tau in (0.004, 0.007)
    }
    split = pyproximal.L21(2, sigma=1 / WEIGHT), blur, f.ravel(), gradient, scene.ravel(), WEIGHT / 40
    return runs | {"ADMML2, 4 inner steps": partial(ADMML2, *split, iter_lim=4)}


def iterations_to(goal: float, problem: tv.Problem, run: Callable[..., Any]) -> int:
    count = 0

    def watch(x: np.ndarray) -> None:
        nonlocal count
        count += 1
        u = x.reshape(problem.scene(problem.image[None]).shape)
        if score(problem, Iterate(u, np.zeros((2, *u.shape), u.dtype))).energy <= goal:
            raise Cancelled

    try:
        run(niter=1000, callback=watch)
    except Cancelled:
        return count
    raise RuntimeError("The peer did not reach the goal")


def iterate(problem: tv.Problem, count: int) -> np.ndarray:
    steps = admm(problem, first_iterate(problem, None, np.float32))
    return problem.picture(next(itertools.islice(steps, count, None)).x)


def speed() -> Iterator[Row]:
    """Each side is told how many iterations it needs. The peer proves no bound, so the first row has none either."""
    seen, psf = boat(), levin(1)

    def pose() -> tv.Problem:
        return tv.Problem(seen, tv.L2(WEIGHT), blur=tv.Blur(psf, "unknown"))

    goal = tv.solve(pose(), max_iter=400, check_every=400).energy * (1 + ACCURACY)
    count = tv.solve(pose(), check_every=1, callback=lambda now: now.energy <= goal).iterations
    ours = fastest(lambda: iterate(pose(), count), 7)
    yield ["admm, set-up and iterations", count, 1e3 * ours, 1.0]
    checked = fastest(lambda: tv.solve(pose(), max_iter=count), 7)
    yield ["admm through tv.solve, which proves a bound every 10 iterations", count, 1e3 * checked, checked / ours]
    for name, run in pyproximal_runs(pose()).items():
        count = iterations_to(goal, pose(), run)
        seconds = fastest(partial(run, niter=count), 2)
        yield [f"PyProximal {name}", count, 1e3 * seconds, seconds / ours]


class FirstFrame(Watcher):
    carryover = Carryover()  # One for all, as in the window.
    frame: Frame | None = None

    def wants_frame(self) -> bool:
        return self.frame is None

    def show(self, frame: Frame) -> None:
        self.frame, self.at = frame, time.perf_counter()


def latency() -> Iterator[Row]:
    """A slider moves a streak's length from 9 to 17 pixels, a pixel at a time."""
    for name, scene in (("grey", load("classic/boat")), ("colour", data.astronaut())):
        padding = [(0, 0)] * scene.ndim
        padding[:2] = [(n // 2, n // 2) for n in tv.psf.motion(15, 30).shape]
        source, figures = SourceImage(shot(np.pad(scene / 255, padding, "reflect"), tv.psf.motion(15, 30))[1]), []
        for length in range(9, 18):
            watcher, began = FirstFrame(), time.perf_counter()
            final = restore(Deblur(psf=Psf(shape="motion", size=length, angle=30)), source, watcher).image()
            assert watcher.frame
            times = 1e3 * (watcher.at - began), 1e3 * (time.perf_counter() - began)
            figures.append([*times, psnr(watcher.frame.picture.array(), final, 1)])
        yield [name, *np.median(figures[1:], axis=0)]


def main() -> None:
    peer_columns = ["Wiener", "Richardson–Lucy", "Best of both, mirrored out", "Best of both, faded out"]
    header = ["Picture", "Levin kernel", "Blurred", *peer_columns, "Ours", "Lead", "Below our best"]
    table("Camera shake, cropped, 1 % noise: PSNR in dB", header, quality())
    table("Automatic strength on other pictures", ["Picture", "Blur", "Noise", "PSNR", "Below our best"], unseen())
    table("The right light is chosen, at 1 % noise", ["Blur", "Blurred as stored", "Blurred in linear light"], light())
    table("Cameraman, 7×7 Gaussian of σ 5: SNR in dB", ["Damage", "Before", "After"], impulses())
    table("To within 1e-3 of the minimum, 512²", ["Solver", "Iterations", "ms", "Times ours"], speed())
    header = ["Picture", "First frame, ms", "Settled, ms", "First against settled, dB"]
    table("A PSF slider move, 512²", header, latency())


if __name__ == "__main__":
    main()
