"""Forward differences in any number of dimensions, and the transform in which their Laplacian is diagonal."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint
from tvstudio.jit.compiled import thread_count
from tvstudio.operators.base import Derivative

_HEAD, _TAIL = slice(None, -1), slice(1, None)  # All but the last sample of an axis, and all but the first.


@dataclass(frozen=True)
class Gradient(Derivative):
    """Component `k` is the difference along `axes[k]`, divided by `spacing[k]`.

    Axes count from the end, so whatever lies in front, such as channels, is carried along. By default component 0
    differences down the rows and component 1 along them, at a spacing of 1. Each is zero at the last sample of its
    axis, unless `periodic`, where it wraps.
    """

    periodic: bool = False
    axes: tuple[int, ...] = (-2, -1)
    spacing: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        axes = tuple(self.axes)
        if not axes or max(axes) >= 0 or len(set(axes)) < len(axes):
            raise InputError(f"The axes must be distinct, and counted from the end as in (-2, -1): got {axes}.")
        spacing = tuple(checks.positive("The spacing", each) for each in self.spacing) or (1.0,) * len(axes)
        if len(spacing) != len(axes):
            raise InputError(f"{len(axes)} axes need {len(axes)} spacings, not {len(spacing)}.")
        object.__setattr__(self, "axes", axes)
        object.__setattr__(self, "spacing", spacing)

    @property
    def components(self) -> int:  # type: ignore[override]
        return len(self.axes)

    @property
    def norm(self) -> float:  # type: ignore[override]
        return float(sum(4 / step**2 for step in self.spacing) ** 0.5)

    def spaced(self, spacing: tuple[float, ...]) -> Derivative:
        from tvstudio.operators.differences import Differences  # It is built on this module.

        return Differences(spacing, self.periodic) if len(spacing) == self.components else super().spaced(spacing)

    def forward(self, x: np.ndarray) -> np.ndarray:
        checkpoint()
        p = np.empty((self.components, *x.shape), x.dtype)
        for part, axis, step in zip(p, self.axes, self.spacing, strict=True):
            np.subtract(x[_along(axis, _TAIL)], x[_along(axis, _HEAD)], out=part[_along(axis, _HEAD)])
            part[_along(axis, -1)] = x[_along(axis, 0)] - x[_along(axis, -1)] if self.periodic else 0
            if step != 1:
                part /= step
        return p

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Minus the divergence."""
        parts = [part if step == 1 else part / step for part, step in zip(y, self.spacing, strict=True)]
        x = -parts[0]
        for part in parts[1:]:
            x -= part
        for part, axis in zip(parts, self.axes, strict=True):
            x[_along(axis, _TAIL)] += part[_along(axis, _HEAD)]
        for part, axis in zip(parts, self.axes, strict=True):  # The last entry wraps round, or else does not count.
            x[_along(axis, 0 if self.periodic else -1)] += part[_along(axis, -1)]
        return x

    def transform(self, x: np.ndarray) -> np.ndarray:
        """To the basis that diagonalises `adjoint(forward(x))`: real Fourier if periodic, else cosine."""
        checkpoint()
        return (scipy.fft.rfftn if self.periodic else scipy.fft.dctn)(x, axes=self.axes, workers=thread_count())

    def inverse(self, spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Back from `transform`, to an array of `shape`."""
        checkpoint()
        back = scipy.fft.irfftn if self.periodic else scipy.fft.idctn
        return back(spectrum, s=[shape[axis] for axis in self.axes], axes=self.axes, workers=thread_count())

    def eigenvalues(self, shape: tuple[int, ...]) -> np.ndarray:
        """Those of `adjoint(forward(x))` for an `x` of `shape`. They broadcast against `transform`'s result."""
        turn, terms = np.pi if self.periodic else np.pi / 2, []
        for axis, step in zip(self.axes, self.spacing, strict=True):
            halved = self.periodic and axis == self.axes[-1]  # The real transform keeps half of its last axis.
            frequencies = np.arange(shape[axis] // 2 + 1 if halved else shape[axis])
            terms.append((2 / step * np.sin(turn * frequencies / shape[axis])).reshape(-1, *[1] * (-1 - axis)) ** 2)
        return reduce(np.add, terms)

    def null_space(self, shape: tuple[int, ...]) -> list[np.ndarray] | None:
        """The constants, provided that the axes are all those of a channel in a field of `shape`."""
        return [np.ones(shape[2:])] if len(shape) == 2 + self.components else None

    def balance(self, p: np.ndarray, target: np.ndarray) -> np.ndarray:
        """The nearest such field, by one Poisson solve."""
        return p + self.integrated(target - self.adjoint(p))

    def integrated(self, target: np.ndarray) -> np.ndarray:
        """The least field whose adjoint is `target`, less its mean."""
        eigenvalues = self.eigenvalues(target.shape).astype(target.dtype)
        eigenvalues.flat[0] = np.inf
        return self.forward(self.inverse(self.transform(target) / eigenvalues, target.shape))


def _along(axis: int, index: int | slice) -> Any:
    """The key that applies `index` to a negative `axis`."""
    return (..., index, *[slice(None)] * (-1 - axis))
