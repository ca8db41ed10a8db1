"""The prox of the data term as a function of the picture: the primal step of the Chambolle–Pock methods."""

from collections.abc import Callable

import numpy as np

from tvstudio.interrupts import checkpoint
from tvstudio.model.data import L2
from tvstudio.model.problem import Problem
from tvstudio.operators.base import spatial_axes
from tvstudio.operators.gradient import Gradient

Prox = Callable[[np.ndarray, float], np.ndarray]  #: From a picture and a step to a new picture.

_CG_TOLERANCE = 1e-4  # Of the last answer's residual, so the error vanishes as the iterates converge.


def closed_form(problem: Problem, dtype: np.dtype) -> Prox | None:
    """The prox, if there is no linear map, or `L2` under a blur that a transform diagonalises."""
    seen, data, blur = problem.observed(dtype), problem.data, problem.convolution

    def by_pixel(u: np.ndarray, tau: float) -> np.ndarray:
        moved = seen.f + data.prox(seen.masked(u - seen.f), tau, seen)
        return moved if seen.known is None else np.where(seen.known, moved, u)

    if blur is None:
        return None if problem.operator else by_pixel
    eigenvalues = blur.eigenvalues()
    if eigenvalues is None or not isinstance(data, L2) or seen.known is not None:
        return None
    basis = Gradient(blur.border == "periodic", spatial_axes(seen.f))
    from_data, gain = data.weight * blur.adjoint(seen.f), (data.weight * np.abs(eigenvalues) ** 2).astype(dtype)
    return lambda u, tau: basis.inverse(basis.transform(u + tau * from_data) / (1 + tau * gain), u.shape)


def by_conjugate_gradients(problem: Problem, guess: np.ndarray) -> Prox:
    """The prox of `L2` under any linear map and mask. The first solve starts at `guess`, and each other at the last."""
    from scipy.sparse.linalg import LinearOperator, cg

    assert isinstance(problem.data, L2)
    weight, seen = problem.data.weight, problem.observed(guess.dtype)

    def prox(point: np.ndarray, tau: float) -> np.ndarray:
        nonlocal guess

        def normal(flat: np.ndarray) -> np.ndarray:
            checkpoint()
            measured = seen.masked(problem.forward(flat.reshape(point.shape)))
            return flat + tau * weight * problem.adjoint(measured).ravel()

        residual = point - guess - tau * weight * problem.adjoint(problem.residual(guess))
        matrix = LinearOperator((point.size, point.size), normal, dtype=point.dtype)
        guess = guess + cg(matrix, residual.ravel(), rtol=_CG_TOLERANCE)[0].reshape(point.shape)
        return guess

    return prox
