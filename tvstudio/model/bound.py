"""The dictionary constraint of Ma, Moisan, Yu and Zeng."""

from dataclasses import dataclass

import numpy as np

from tvstudio import checks
from tvstudio.operators.wavelets import WaveletPackets, check_wavelet


@dataclass(frozen=True)
class WaveletBound:
    """Every wavelet-packet coefficient of the residual stays within ±`threshold`."""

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
