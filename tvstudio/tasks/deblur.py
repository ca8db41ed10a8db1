"""The Deblur task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvstudio.estimate.blur import edge_width
from tvstudio.model.data import L1, L2, Poisson
from tvstudio.operators.blur import Blur
from tvstudio.tasks.base import Findings, strength_setting, task
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.engine import apply
from tvstudio.tasks.models import Modelled
from tvstudio.tasks.run import Run
from tvstudio.tasks.settings import setting
from tvstudio.tasks.source import Source

_NOISES = {"gaussian": "Grain", "impulse": "Specks", "poisson": "Low light (photon counts)"}
_BORDERS = {"unknown": "Unknown", "reflect": "Mirrored", "periodic": "Periodic"}


@task
@dataclass(frozen=True, kw_only=True)
class Deblur(Modelled):
    name = "deblur"
    summary = "Sharpen a shaken, moving or out-of-focus picture"
    order = 3
    uses_mask = True

    psf: Psf = setting(Psf(), "Blur", "The blur to undo.")
    strength: float = strength_setting("1 is the automatic choice. Less is sharper but grainier; 0 changes nothing.")
    noise: str = setting("gaussian", "Noise", "The kind of noise on top of the blur.", choices=_NOISES)
    border: str = setting(
        "unknown", "Border", "What the scene beyond the frame is taken to be.", choices=_BORDERS, advanced=True
    )
    weight: float | None = setting(
        None, "Weight λ", "The data term's weight at strength 1, in the picture's units.",
        kind=float, log=True, advanced=True,
    )  # fmt: skip

    def restore(self, source: Source, findings: Findings, run: Run) -> np.ndarray:
        kind, weight = {"gaussian": (L2, 600), "impulse": (L1, 20), "poisson": (Poisson, 100)}[self.noise]
        if self.weight:
            weight = self.weight * (source.units.span if kind is L2 else 1)
        parts = {"blur": Blur(self.psf.array(), self.border), "mask": source.missing}
        problem = self.pose(self.model, source.pixels, kind(weight / self.strength), 0.01, source.units.span, **parts)
        return run.solve(problem, settle=5e-5)


def deblur(
    image: Any, psf: Any, strength: float = 1.0, noise: str = "gaussian", mask: Any = None, **settings: Any
) -> np.ndarray:
    """Undo the blur `psf`, an array that need not sum to 1. `mask` is True at pixels to ignore."""
    blur = psf if isinstance(psf, Psf) else Psf.of(psf)
    return apply(Deblur().replace(psf=blur, strength=strength, noise=noise, **settings), image, mask)


def find_psf(source: Source, show: Callable[[np.ndarray], None] | None = None) -> Psf:
    """The blur of a picture, from the picture alone. `show` gets the PSF as it evolves."""
    return Psf(size=edge_width(source.crops(512, 1)[0].pixels.mean(axis=2), show))


def estimate_psf(image: Any) -> np.ndarray:
    """The PSF of a blurred picture, summing to 1."""
    return find_psf(Source(image)).array()
