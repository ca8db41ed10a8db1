"""What can be learnt of a linear map by calling it: whether its adjoint is right, and its norm."""

from collections.abc import Callable

import numpy as np

from tvstudio.errors import InputError
from tvstudio.interrupts import checkpoint

Function = Callable[[np.ndarray], np.ndarray]

_TRIALS = 4
_TOLERANCE = 3e-5  # Above what a map that works in float32 loses to rounding, and below the usual gap of 1e-4.
# Kuczyński and Woźniakowski (1992) bound the chance that Lanczos's estimate from a random start falls short. With these
# steps it is below 1 in 5000 for a shortfall of this factor, on a million unknowns and whatever the spectrum.
_LANCZOS_STEPS, _NORM_MARGIN = 40, 1.02


def inner(x: np.ndarray, y: np.ndarray) -> float:
    """The real inner product, in which a complex number counts as two real ones."""
    return float(np.vdot(x, y).real)


def adjoint_error(forward: Function, adjoint: Function, shape: tuple[int, ...], what: str) -> float:
    """The relative error of `⟨A x, y⟩ = ⟨x, Aᵀ y⟩` on random arrays. More than rounding is refused, with its cause.

    `forward` takes real arrays of `shape`, and `what` names the pair in a refusal.
    """
    rng = np.random.default_rng(0)
    pictures = [rng.standard_normal(shape) + trial % 2 for trial in range(_TRIALS)]  # Every other one has a mean.
    outputs = [forward(x) for x in pictures]
    sizes = [float(np.linalg.norm(each)) for each in outputs]
    if not max(sizes):
        raise InputError(f"The {what} gives zeros for every picture, so it measures nothing.")
    combined = forward(pictures[0] - 2 * pictures[1])
    if np.linalg.norm(combined - outputs[0] + 2 * outputs[1]) > _TOLERANCE * (sizes[0] + 2 * sizes[1]):
        raise InputError(
            f"The {what} is not linear: forward(x − 2z) differs from forward(x) − 2 forward(z). It must not clip, "
            "round, take absolute values, add a constant or draw random numbers."
        )
    probes = [rng.standard_normal(each.shape) + trial // 2 for trial, each in enumerate(outputs)]
    if np.iscomplexobj(outputs[0]):
        probes = [each + 1j * rng.standard_normal(each.shape) for each in probes]
    left = np.array([inner(y, out) for y, out in zip(probes, outputs, strict=True)])
    right = np.array([inner(x, adjoint(y)) for x, y in zip(pictures, probes, strict=True)])
    usual = np.maximum(sizes, np.abs(left))  # The size of such an inner product, as each probe has variance 1.
    if (error := float(np.abs((left - right) / usual).max())) <= _TOLERANCE:
        return error
    factor = float(right @ left / (left @ left))
    conjugated = np.array([inner(x, adjoint(y.conj())) for x, y in zip(pictures, probes, strict=True)])
    if not right.any():
        cause = "It gives only zeros."
    elif np.abs((factor * left - right) / usual).max() <= _TOLERANCE * abs(factor):
        cause = f'It is {factor:.6g} times the true one. Divide it by that; a Fourier transform needs norm="ortho".'
    elif np.abs((left - conjugated) / usual).max() <= _TOLERANCE:
        cause = "It is the plain transpose, and lacks the complex conjugate."
    else:
        cause = (
            "The adjoint is the transpose, not the inverse: it takes the steps in reverse order, flips each kernel, "
            "and folds back any padding."
        )
    raise InputError(
        f"The adjoint of the {what} is wrong: ⟨forward(x), y⟩ and ⟨x, adjoint(y)⟩ differ by {100 * error:.2g} % on "
        f"random arrays. {cause}"
    )


def estimated_norm(forward: Function, adjoint: Function, shape: tuple[int, ...]) -> float:
    """A little more than the greatest singular value, by Lanczos's method on `Aᵀ A` from a fixed random start."""
    v = np.random.default_rng(1).standard_normal(shape)
    v /= np.linalg.norm(v)
    previous, diagonal, beside = np.zeros(shape), [], [0.0]
    for _ in range(min(_LANCZOS_STEPS, v.size)):
        checkpoint()
        w = adjoint(forward(v))
        diagonal.append(inner(v, w))
        w = w - diagonal[-1] * v - beside[-1] * previous
        beside.append(float(np.linalg.norm(w)))
        if beside[-1] <= _TOLERANCE * max(diagonal):  # The start holds no further singular value.
            break
        previous, v = v, w / beside[-1]
    tridiagonal = np.diag(diagonal) + np.diag(beside[1:-1], -1)
    return float(_NORM_MARGIN * np.linalg.eigvalsh(tridiagonal)[-1] ** 0.5)
