"""Destripe's prior stated independently, in CVXPY, and a small problem that has it."""

import cvxpy as cp
import numpy as np

from tvstudio.model.stripes import StripeProblem, StripeVariation


def stripe_variation(prior, u):
    """`u` has a row for each knot of each line, and a column for each plane."""
    terms = []
    for plane, scale in enumerate(prior.scale):
        stripes = cp.multiply(scale, cp.reshape(u[:, plane], scale.shape, order="C"))
        steps = stripes[:, 1:] - stripes[:, :-1]
        terms.append(cp.multiply(prior.across[plane, :, :-1], steps - prior.steps[plane, :, :-1]))
        if len(scale) > 1:
            terms.append(cp.multiply(prior.along[plane, :-1], stripes[1:] - stripes[:-1]))
    return sum(cp.sum(cp.huber(term, prior.corner)) / 2 for term in terms)


def stripe_problem():
    rng, shape = np.random.default_rng(0), (2, 4, 13)
    across, along, scale = rng.uniform(0.3, 3, (3, *shape))
    across[..., -1] = across[0, 1, 3:6] = along[:, -1] = 0
    return StripeProblem.of(StripeVariation(rng.standard_t(2, shape), across, along, scale, 0.8))
