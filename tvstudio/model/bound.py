"""The dictionary constraint of Ma, Moisan, Yu and Zeng."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tvstudio import checks
from tvstudio.operators.wavelets import WaveletPackets, check_wavelet

_ROUNDING = 1e-5  # What float32 leaves in a coefficient after a transform and its inverse, over the threshold.


class Violations(NamedTuple):
    """By how much coefficients exceed the threshold, in the picture's units."""

    maximum: float
    mean: float  #: Over those that exceed it; zero if none do.
    proportion: float  #: The share that exceed it.


@dataclass(frozen=True)
class WaveletBound:
    """The constraint that every wavelet-packet coefficient of the residual stays within ±`threshold`.

    It keeps texture that the prior alone would remove, since texture has large coefficients and noise has none.

    Parameters
    ----------
    threshold : float
        In the picture's units. About 3.5 times the noise's standard deviation suits it.
    wavelet : str, optional
        The name of an orthogonal wavelet in PyWavelets.
    depth : int, optional
        How many times every band is split.

    References
    ----------
    .. [1] L. Ma, L. Moisan, J. Yu and T. Zeng, "A stable method solving the total variation dictionary model with L∞
       constraints", Inverse Problems and Imaging 8, 2014.

    Examples
    --------
    >>> import numpy as np, tvstudio as tv
    >>> noisy = np.tri(16) + np.random.default_rng(0).normal(0, 0.1, (16, 16))
    >>> bound = tv.WaveletBound(0.35, "haar", 2)
    >>> result = tv.solve(tv.Problem(noisy, tv.L2(1), bound=bound), tol=1e-3)
    >>> bound.violations(result.image - noisy).proportion
    0.0
    """

    threshold: float
    wavelet: str = "sym8"
    depth: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "threshold", checks.positive("The threshold", self.threshold))
        object.__setattr__(self, "depth", checks.whole("The depth", self.depth, 1, 10))
        check_wavelet(self.wavelet)

    @property
    def formula(self) -> str:
        return f"‖Ψr‖∞ ≤ {self.threshold:.3g}"

    def basis(self) -> WaveletPackets:
        return WaveletPackets(self.wavelet, self.depth)

    def clip(self, coefficients: np.ndarray) -> np.ndarray:
        return np.clip(coefficients, -self.threshold, self.threshold)

    def violation(self, coefficients: np.ndarray) -> float:
        return max(0, float(np.abs(coefficients).max()) / self.threshold - 1)

    def violations(self, residual: np.ndarray) -> Violations:
        """The statistics of a `residual` shaped like a picture, such as `result.image − problem.image`.

        Missing pixels, given as NaN, count as zero. An excess within float32's rounding is not a violation.
        """
        planes = np.moveaxis(np.atleast_3d(checks.picture(residual)), 2, 0).astype(np.float64)
        excess = np.abs(self.basis().forward(np.where(np.isfinite(planes), planes, 0))) - self.threshold
        broken = excess[excess > _ROUNDING * self.threshold]
        return Violations(
            float(broken.max(initial=0)), float(broken.sum() / max(broken.size, 1)), broken.size / excess.size
        )
