"""What Denoise and Deblur share on volumes."""

import numpy as np
import scipy

from tvstudio.engine.sources.units import Units
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.noise.curve import NoiseCurve
from tvstudio.interrupts import checkpoint
from tvstudio.model.priors import Prior

LIMIT = 600  #: The default iteration limit.
_MODELS, _SOLVERS = ("auto", "tv"), ("auto", "admm", "chambolle-pock", "richardson-lucy")


def refusal(model: str, solver: str) -> str | None:
    """The reason why `model` or `solver` cannot be used on a volume; None if both can."""
    if model not in _MODELS:
        return f"The model {model} works only slice by slice. A volume takes {' or '.join(_MODELS)}."
    if solver not in _SOLVERS:
        return f"The solver {solver} takes no volume. Use admm or chambolle-pock, or go slice by slice."
    return None


def noise_used(noise: NoiseCurve, units: Units) -> dict[str, float]:
    """The noise in the picture's own units, for an export's record."""
    counts = {"offset": units.low + noise.zero * units.span, "gain": noise.gain * units.span} if noise.gain else {}
    return {"noise": noise.variance**0.5 * units.span, **counts}


def describe(volume: Volume, noise: NoiseCurve, prior: Prior) -> str:
    """One line for the user on a volume's extent, its noise and the prior."""
    units = volume.sample[1]
    extent = f"Across {volume.shape[0]} {'frames' if volume.in_time else 'slices'}"
    kind = f"photon noise above {units.low + noise.zero * units.span:.4g}" if noise.gain else "even noise"
    return f"{extent} · {kind}, σ ≈ {noise.variance**0.5 * units.span:.3g} · {type(prior).__name__} prior"


def local_mean(values: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    """`values` under a Gaussian blur of σ `widths`.

    It mirrors at the border, so it keeps the sum and is its own adjoint.
    """
    checkpoint()
    return np.asarray(scipy.ndimage.gaussian_filter(values, widths, truncate=2.5))
