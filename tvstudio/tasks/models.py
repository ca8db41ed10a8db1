"""The models of a clean picture that Denoise, Deblur and Inpaint offer, and the settings that go with them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tvstudio.discovery import import_all
from tvstudio.engine.protocol.settings import setting
from tvstudio.engine.protocol.task import Task
from tvstudio.model.bound import WaveletBound
from tvstudio.model.data import Data
from tvstudio.model.nonlocal_tv import NonlocalTV
from tvstudio.model.priors import TGV, TV, Prior, TVBall, lengths
from tvstudio.model.problem import Problem
from tvstudio.operators.base import total
from tvstudio.operators.gradient import Gradient

_WAVELETS = {name: name for name in ("haar", "db2", "db4", "sym4", "sym8", "coif2")}
_THRESHOLD_IN_SIGMAS = 2.75
_USUAL_FRACTION = 0.25


class Model(NamedTuple):
    """A model of a clean picture that a task can offer."""

    label: str
    #: Makes the prior from the settings, a guide picture and its noise.
    prior: Callable[["Modelled", np.ndarray, float], Prior]
    bounded: bool = False  #: Whether the residual's wavelet packets are bounded too.


def variation_of(pixels: np.ndarray) -> float:
    """The isotropic total variation of an (H, W, C) picture."""
    return total(lengths(Gradient().forward(np.moveaxis(pixels, 2, 0))))


def _plain(settings: "Modelled", guide: np.ndarray, noise: float) -> Prior:
    return TV(settings.variation == "isotropic")


def _nonlocal(settings: "Modelled", guide: np.ndarray, noise: float) -> Prior:
    return NonlocalTV(guide)


def _ball(settings: "Modelled", guide: np.ndarray, noise: float) -> Prior:
    return TVBall(max((settings.share or _USUAL_FRACTION) * variation_of(guide), 1e-9))


MODELS = {
    "tv": Model("Total variation", _plain),
    "tgv": Model("Second order (TGV)", lambda settings, guide, noise: TGV(settings.ratio)),
    "dictionary": Model("TV with a wavelet dictionary", _plain, bounded=True),
    "nonlocal": Model("Nonlocal TV", _nonlocal),
    "nonlocal-dictionary": Model("Nonlocal TV with a wavelet dictionary", _nonlocal, bounded=True),
    "ball": Model("TV ball", _ball),
}


def model_setting(default: str, help: str, **own: str) -> Any:
    """The `model` field of a task. `own` adds the task's own choices, with their labels, in front."""

    def known() -> dict[str, str]:
        return own | {name: model.label for name, model in MODELS.items() if name not in own}

    def choices() -> dict[str, str]:
        import_all("tvstudio.tasks")  # Any task module may add a model.
        return known()

    return setting(default, "Model", help, choices=choices, listed=known())


def _has_plain_tv(settings: "Modelled") -> bool:
    return MODELS[settings.model].prior is _plain if settings.model in MODELS else not settings.model.endswith("tgv")


def _bounded(settings: "Modelled") -> bool:
    return settings.model in MODELS and MODELS[settings.model].bounded


@dataclass(frozen=True, kw_only=True)
class Modelled(Task):
    """A task with a choice of model."""

    model: str = model_setting("tv", "What a clean picture is taken to look like.")
    variation: str = setting(
        "isotropic", "TV kind", "Isotropic TV treats all directions alike; anisotropic favours rows and columns.",
        choices={"isotropic": "Isotropic", "anisotropic": "Anisotropic"}, advanced=True,
        shown=_has_plain_tv,
    )  # fmt: skip
    ratio: float = setting(
        2.0, "TGV ratio", "For the TGV models: the weight of the second-order term against the first-order term.",
        limits=(0.01, 100), log=True, advanced=True, shown=lambda task: task.model.endswith("tgv"),
    )  # fmt: skip
    share: float | None = setting(
        None, "Share of TV", "For the TV ball: its radius, as a fraction of the input's total variation.",
        kind=float, limits=(0.001, 10), slider=(0.01, 2), log=True, advanced=True,
        shown=lambda task: task.model == "ball",
    )  # fmt: skip
    threshold: float | None = setting(
        None, "Threshold τ",
        "For the dictionary models: the bound on each wavelet-packet coefficient of the residual, in the picture's "
        "units. Automatic follows the noise level.",
        kind=float, log=True, advanced=True, shown=_bounded,
    )  # fmt: skip
    wavelet: str = setting(
        "sym8", "Wavelet", "For the dictionary models: the wavelet from which the packets are built.",
        choices=_WAVELETS, advanced=True, shown=_bounded,
    )  # fmt: skip
    depth: int = setting(
        4, "Depth", "For the dictionary models: the number of levels in the wavelet-packet tree.",
        limits=(1, 6), advanced=True, shown=_bounded,
    )  # fmt: skip

    def pose(
        self, model: str, pixels: np.ndarray, data: Data, noise: float, span: float,
        guide: np.ndarray | None = None, **parts: Any,
    ) -> Problem:  # fmt: skip
        """The problem under one of `MODELS`.

        `noise` is the σ of `pixels`, and `span` the picture's own units per unit of them. `guide` is a first
        restoration, for models that learn from one. `parts` are a blur and a mask.
        """
        definition, bound = MODELS[model], None
        if definition.bounded:
            threshold = self.threshold / span if self.threshold else _THRESHOLD_IN_SIGMAS * max(noise, 1e-5)
            bound = WaveletBound(threshold, self.wavelet, self.depth)
        return Problem(
            pixels, data, definition.prior(self, pixels if guide is None else guide, noise), bound=bound, **parts
        )
