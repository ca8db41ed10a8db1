"""The reasons for which the parts of a `Problem` cannot go together."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from tvstudio import checks
from tvstudio.errors import InputError
from tvstudio.model.bound import WaveletBound
from tvstudio.model.data import Data
from tvstudio.model.data_maps import Counts
from tvstudio.model.nonlocal_tv import NonlocalTV
from tvstudio.model.priors import TV, Prior
from tvstudio.operators.blur import Blur
from tvstudio.operators.custom import CustomMap
from tvstudio.operators.general import Operator

if TYPE_CHECKING:
    from tvstudio.model.problem import Problem


def check_kinds(problem: "Problem") -> None:
    """What can be checked before the arrays are looked at."""
    for name, kind, example in (
        ("data", Data, "L2(0.05)"),
        ("prior", Prior, "TV()"),
        ("blur", Blur | None, "Blur(psf)"),
        ("bound", WaveletBound | None, "WaveletBound(50)"),
        ("operator", Operator | Blur | None, "Operator(matrix, shape)"),
    ):
        if not isinstance(getattr(problem, name), kind):
            raise InputError(f"{name} must be a part such as {example}, not {type(getattr(problem, name)).__name__}.")
    _check_overrides(problem.prior)
    if problem.data.constraint and problem.prior.constraint:
        raise InputError("Both terms are constraints, which leaves nothing to minimise. Use a weighted data term.")
    if problem.operator and problem.blur:
        raise InputError("A problem takes a blur or an operator, not both. Make the blur a step of the operator.")
    if isinstance(problem.operator, Operator) and problem.bound:
        raise InputError("The wavelet bound needs a residual that is a picture, so it takes no Operator.")
    if not isinstance(problem.nonnegative, bool | np.bool_):
        raise InputError(f"nonnegative must be True or False, not {problem.nonnegative!r}.")


def check_fit(problem: "Problem") -> None:
    """Whether the terms suit the arrays."""
    if not problem.on_square_pixels:
        _check_volume(problem)
    guide = problem.prior.guide if isinstance(problem.prior, NonlocalTV) else None
    if guide is not None and guide.shape[:2] != problem.shape[1:]:
        raise InputError(f"The guide has shape {guide.shape[:2]}, the picture {problem.shape[1:]}. They must match.")
    _ = problem.linear_map  # Refuses a PSF that does not fit.
    if type(problem.prior).derivative is Prior.derivative:
        _check_groups(problem)
    if isinstance(problem.data, Counts):
        _check_counts(problem)
    if problem.nonnegative:
        _check_sign(problem)


def checked_levels(levels: Any, thresholds: Any) -> np.ndarray:
    values = np.unique([checks.number("Each level", level, -np.inf) for level in np.ravel(levels)])
    if not values.size:
        raise InputError("levels is empty. List at least one grey value, or pass None.")
    shares = [checks.number("Each threshold", share, 0, 1) for share in np.ravel(thresholds)]
    if len(shares) not in (1, values.size - 1):
        raise InputError(f"{values.size} levels need one threshold or {values.size - 1}, not {len(shares)}.")
    return values


def _check_overrides(prior: Prior) -> None:
    """A subclass must not state one energy while the solvers minimise, and the bound proves, another."""
    kind = type(prior)
    if kind.derivative is Prior.derivative:
        if kind.value is not Prior.value and kind.dual_prox is Prior.dual_prox:
            raise InputError(
                f"The prior {kind.__name__} has a value of its own, but no dual_prox and conjugate to match, so its "
                "gap would prove nothing. State the cost by forward, groups and huber."
            )
    elif kind.forward is not Prior.forward or (isinstance(prior, TV) and kind.groups is not Prior.groups):
        message = f"The solvers ignore the forward and groups of {kind.__name__}. Derive it from tv.Prior directly."
        warnings.warn(message, stacklevel=5)


def _check_volume(problem: "Problem") -> None:
    if problem.bound and len(problem.shape) > 3:
        raise InputError("The wavelet bound takes no volume. Leave it out, or solve slice by slice.")
    if isinstance(problem.prior, NonlocalTV):  # Its graph would be built before it could refuse.
        raise InputError("NonlocalTV takes neither a volume nor a spacing. Use TV, TVBall or Hessian.")
    _ = problem.derivative


def _check_groups(problem: "Problem") -> None:
    """A component in no group would have an unbounded dual, and one in two groups a wrong one."""
    derivative = problem.derivative
    assert isinstance(derivative, CustomMap)
    uses = np.zeros(derivative.components, int)
    for part, weight in problem.prior.groups:
        if not isinstance(part, slice):
            raise InputError("Each of the prior's groups is a slice and a weight, such as (slice(0, 2), 1.0).")
        checks.positive("The weight of each of the prior's groups", weight)
        uses[part] += 1
    if (uses != 1).any():
        raise InputError(f"Each of the prior's {len(uses)} components must be in exactly one of its groups.")
    checks.number("The prior's huber", problem.prior.huber)


def _check_sign(problem: "Problem") -> None:
    if problem.levels is not None and problem.levels[0] < 0:
        raise InputError(f"A nonnegative result cannot take the level {problem.levels[0]:g}. Leave one of them out.")
    if problem.data.constraint and not problem.linear_map:
        seen = problem.observed(np.float64)
        if problem.data.violation(seen.masked(np.maximum(problem.floor(np.float64) - seen.f, 0)), seen):
            raise InputError(
                f"No nonnegative picture holds {problem.data.formula}, as the values go down to "
                f"{problem.extremes[0].min():g}. Use a weighted data term, or clip the picture at zero."
            )


def _check_counts(problem: "Problem") -> None:
    if problem.operator and problem.operator.is_complex:
        raise InputError("Poisson data are counts, but the operator gives complex numbers. Use L2 or L1.")
    seen = problem.observed(np.float64) if problem.operator else None
    least = float(seen.f.min() if seen else problem.extremes[0].min())
    if least < 0:
        raise InputError(
            f"Poisson data are counts and cannot be negative, but the least is {least:g}. "
            "Clip them at zero, or add back the background that was subtracted."
        )
    if problem.gain < 0:
        raise InputError("Poisson data need a PSF with a positive sum.")
    if seen:
        assert isinstance(problem.data, Counts)
        mean = problem.data.mean_counts(problem.forward(np.random.default_rng(0).random(problem.shape)) - seen.f, seen)
        if count := np.count_nonzero(seen.masked(seen.f) * (mean == 0)):
            raise InputError(
                f"{count} measurements have counts although the operator sends nothing to them, so no picture explains "
                "them. Give Poisson a background, or mask them."
            )
