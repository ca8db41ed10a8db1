"""Fitting a problem's terms to its arrays: a term with a value for each sample becomes the class that solves it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from tvstudio.errors import InputError
from tvstudio.model.axes import planes_of
from tvstudio.model.data import L1, L2, Data, Poisson
from tvstudio.model.data_maps import ComplexL1, PoissonOverBackground, WeightedL2
from tvstudio.model.priors import TV, Prior
from tvstudio.model.weighted import PartlyFree, Weighted

if TYPE_CHECKING:
    from tvstudio.model.problem import Problem


#: By a field's name, what the problem put there and what it was given. `dataclasses.replace` passes this on, so that
#: the new problem fits the given terms to its own mask, spacing and shape.
Stated = dict[str, tuple[Any, Any]]


def as_stated(problem: "Problem") -> dict[str, Any]:
    """The fields that fitting may replace, as the user stated them."""
    fields = {name: getattr(problem, name) for name in ("data", "prior", "mask")}
    return fields | {name: given for name, (fitted, given) in problem._stated.items() if fields[name] is fitted}


def replaced(problem: "Problem", stated: dict[str, Any]) -> Stated:
    names = [name for name in ("data", "prior") if getattr(problem, name) is not stated[name]]
    pairs = {name: (getattr(problem, name), stated[name]) for name in names}
    if not np.all(getattr(stated["data"], "weight", 1)):  # The mask has taken in the weights of zero.
        pairs["mask"] = problem.mask, None if stated["mask"] is None else np.array(stated["mask"])
    return pairs


def reweighted(problem: "Problem", data: Any) -> Stated:
    """What stands for `problem._stated` once `data`, with another weight, has taken the place of its data term."""
    if "data" not in problem._stated:
        return problem._stated
    fitted, given = problem._stated["data"]
    return problem._stated | {"data": (data, replace(given, weight=given.weight * (data.weight / fitted.weight)))}


def for_each_measurement(problem: "Problem", name: str, values: np.ndarray) -> np.ndarray:
    """`values` in the shape of the measurements, from one value a measurement or, without an operator, one a pixel."""
    shape = problem.image.shape
    if values.shape in (shape, ()):
        return np.broadcast_to(values, shape)
    if not problem.operator and values.shape == problem.shape[1:]:
        spread = np.empty(shape, values.dtype)
        planes_of(spread, problem.axes)[...] = values
        return spread
    # An axis of length 1 is spread out, but a missing axis is not guessed: it could be any of them.
    if values.ndim == len(shape) and all(own in (1, side) for own, side in zip(values.shape, shape, strict=True)):
        return np.broadcast_to(values, shape)
    raise InputError(f"The {name} has shape {values.shape} but the measurements have {shape}. They must match.")


def weightless(problem: "Problem") -> np.ndarray | None:
    """The measurements whose weight is zero, which count as missing."""
    if not (isinstance(problem.data, L2) and np.ndim(problem.data.weight)):
        return None
    return np.asarray(for_each_measurement(problem, "array of weights", problem.data.weight) == 0)


def fitted_data(problem: "Problem") -> Data:
    data = problem.data
    if isinstance(data, L2) and np.ndim(data.weight):
        weights = for_each_measurement(problem, "array of weights", data.weight)
        missing = _missing(problem)
        known = weights[~missing]
        if known.min() == known.max():
            return L2(float(known[0]))
        relative = np.where(missing, 1, weights / known.mean())
        return WeightedL2(float(known.mean()), np.ascontiguousarray(problem.laid_out(relative)[: _rows(problem)]))
    if isinstance(data, Poisson) and (np.ndim(data.background) or data.background):
        given = for_each_measurement(problem, "background", np.asarray(data.background))
        background = np.where(_missing(problem), 0, given)
        if not background.any():
            return Poisson(data.weight)
        return PoissonOverBackground(data.weight, np.ascontiguousarray(problem.laid_out(background)))
    if isinstance(data, L1) and problem.operator and problem.operator.is_complex:
        return ComplexL1(data.weight, data.huber)
    return data


def fitted_prior(problem: "Problem") -> Prior:
    prior, space = problem.prior, problem.shape[1:]
    if not isinstance(prior, TV) or prior.weights is None:
        return prior
    weights = prior.weights[:, None] if prior.weights.ndim == 1 == space[-1] else prior.weights
    if weights.shape != space:
        raise InputError(
            f"TV's weights have shape {prior.weights.shape}, but the picture has {space} without its channels. "
            "They must match."
        )
    if not weights.any():
        raise InputError("TV's weights are all zero, which leaves no prior. Make some of them positive.")
    weights = problem.scene(weights[None])[0]
    weighted = Weighted(TV(prior.isotropic, prior.huber), np.where(weights > 0, weights, 1))
    return weighted if weights.all() else PartlyFree(weighted, weights > 0, problem.spacing)


def _missing(problem: "Problem") -> np.ndarray:
    return for_each_measurement(problem, "mask", np.asarray(False if problem.mask is None else problem.mask))


def _rows(problem: "Problem") -> int | None:
    """One row of weights serves both parts of complex measurements."""
    return 1 if problem.operator else None
