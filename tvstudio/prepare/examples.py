"""Small runs that between them call every kernel, with every type of argument that grey and colour pictures lead to."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import tvstudio as tv
from tvstudio.engine.sources.quantise import quantised
from tvstudio.errors import InputError
from tvstudio.solvers.registry import contestants
from tvstudio.tasks.models import MODELS

_SIDE = 64  # Large enough for the compiled Fourier transform, the patch filter's second scale and the noise estimate.
_ITERATIONS = 2
_TOLERANCES = 1e-2, 1e-9  # A solve takes float32 for the first, and float64 for the second.
_PSF = np.array([[1, 4, 2], [3, 9, 5], [0, 2, 2]]) / 28
_MASK = np.tri(_SIDE, k=4, dtype=bool) & ~np.tri(_SIDE, k=-4, dtype=bool)
_WIDE_HOLE = np.pad(np.ones((16, 16), bool), ((4, _SIDE - 20), (_SIDE - 20, 4)))


class Example(NamedTuple):
    task: str | None  #: None for what belongs to no one task.
    everyday: bool  #: It has the task's default settings.
    run: Callable[[], object]


def examples() -> list[Example]:
    """The most wanted first: the tasks as they open, then their other settings, then the solvers."""
    found = []
    for dtype, (task, function, variants) in itertools.product((np.uint8, np.uint16, np.float32), _tasks()):
        for settings, channels in itertools.product([{}, *variants] if dtype is np.uint8 else [{}], (3, 1)):
            run = partial(_run_task, function, channels, dtype, settings)
            found.append(Example(task, not settings, run))
    for dtype in (np.uint16, np.uint8):
        found += [Example(task, False, partial(_run_volume, task, dtype)) for task in ("denoise", "deblur")]
        found.append(Example(None, False, partial(_run_quantising, dtype)))
    found.sort(key=lambda example: not example.everyday)
    for tol, channels in itertools.product(_TOLERANCES, (3, 1)):
        found += [Example(None, False, partial(_run_solvers, problem, tol)) for problem in _problems(channels)]
    return found


def _tasks() -> list[tuple[str, Callable[..., object], list[dict[str, Any]]]]:
    """Each task's function, and the settings that lead it to other kernels."""
    anisotropic = {"model": "tv", "variation": "anisotropic"}
    models = [*({"model": name} for name in MODELS), anisotropic]
    tv_l1 = [{"method": "tv-l1", "variation": kind} for kind in ("isotropic", "anisotropic")]
    blurs = [{}, {"noise": "impulse"}, {"noise": "poisson"}, {"border": "reflect"}, {"border": "periodic"}]
    return [
        ("denoise", tv.denoise, [*models, {"form": "constrained"}]),
        ("despeckle", tv.despeckle, [{"strength": 2}, *tv_l1]),
        ("deblur", partial(tv.deblur, psf=_PSF), [*models, *blurs, {"psf": "auto"}]),
        ("inpaint", partial(tv.inpaint, mask=_MASK | _WIDE_HOLE, find_defects=True), [*models, {"model": "tv-l1"}]),
        ("decompose", tv.decompose, []),
        ("synthesize", tv.synthesize, []),
        ("destripe", partial(tv.destripe, angle=90), []),
    ]


def _run_task(function: Callable[..., object], channels: int, dtype: type, settings: dict[str, Any]) -> None:
    white = np.iinfo(dtype).max if np.issubdtype(dtype, np.integer) else 1
    picture = (white * _picture(channels)).astype(dtype)
    if settings.get("psf") == "auto":
        tv.estimate_psf(picture)
    else:
        with suppress(InputError) if settings else nullcontext():  # Not every task takes every model.
            function(picture, max_iter=_ITERATIONS, **settings)


def _run_volume(task: str, dtype: type) -> None:
    volume = (200 * np.stack([_picture(1)] * 4)).clip(0).astype(dtype)
    settings: dict[str, Any] = {"psf": np.stack([_PSF] * 3)} if task == "deblur" else {}
    getattr(tv, task)(volume, axes="ZYX", across="depth", max_iter=_ITERATIONS, **settings)


def _run_quantising(dtype: type) -> None:
    """A result's channels may lie side by side or in planes, depending on the solver that made it."""
    values = np.zeros((2, 2, 3), np.float32)
    for layout in (values, np.moveaxis(np.zeros((3, 2, 2), np.float32), 0, 2)):
        quantised(layout, 1, 0, np.dtype(dtype))


def _problems(channels: int) -> Iterator[Any]:
    picture = _picture(channels)
    for prior, mask in itertools.product((tv.TV(), tv.TV(isotropic=False)), (None, _MASK)):
        for data in (tv.L2(10), tv.L1(1), tv.NoiseLevel(0.05), tv.Poisson(10)):
            yield tv.Problem(picture, data, prior, mask=mask)
    for prior, mask in itertools.product((tv.TGV(), tv.NonlocalTV(), tv.TVBall(_SIDE)), (None, _MASK)):
        yield tv.Problem(picture, tv.L2(10), prior, mask=mask)
    for data, border in itertools.product((tv.L2(10), tv.L1(1)), ("unknown", "reflect", "periodic")):
        yield tv.Problem(picture, data, blur=tv.Blur(_PSF, border))
        yield tv.Problem(picture, data, blur=tv.Blur(tv.psf.gaussian(1), border))  # Symmetry allows other transforms.
    yield tv.Problem(picture, tv.L1(1, huber=0.01), tv.TV(huber=0.01))
    yield tv.Problem(picture, tv.L2(10), bound=tv.WaveletBound(0.1))
    yield tv.Problem(picture, tv.L2(10), tv.Hessian())
    if channels == 1:
        volume = np.stack([picture, picture.T]).clip(0)
        yield tv.Problem(volume, tv.Poisson(10), blur=tv.Blur(_PSF, "unknown"), nonnegative=True, axes="ZYX")
        yield tv.Problem(volume, tv.L2(10), axes="ZYX")


def _run_solvers(problem: Any, tol: float) -> None:
    for name in contestants(problem):
        tv.solve(problem, name, tol, _ITERATIONS)


def _picture(channels: int) -> np.ndarray:
    """Chequers from 0 to 1, with noise and a few impulses."""
    rng, shape = np.random.default_rng(0), (_SIDE, _SIDE, channels)
    squares = (np.indices(shape[:2]) // (_SIDE // 3)).sum(axis=0) % 2
    picture = 0.3 + 0.4 * squares[..., None] + rng.normal(0, 0.04, shape)
    return np.where(rng.random(shape) < 0.01, rng.random(shape), picture).squeeze()
