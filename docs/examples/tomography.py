"""Emission tomography from 20 views, with photon noise over a known background. The operator is a sparse matrix."""

import numpy as np
from pictures import phantom, report
from scipy import sparse

import tvstudio as tv

truth, bins, photons, background = phantom(), 192, 50, 10
y, x = (np.indices(truth.shape) - (len(truth) - 1) / 2).reshape(2, -1)


def view(angle: float) -> sparse.coo_array:
    """Each pixel is shared between the two detector bins on either side of its shadow."""
    left, fraction = np.divmod(x * np.cos(angle) + y * np.sin(angle) + bins / 2, 1)
    rows, columns = np.r_[left, left + 1].astype(int), np.tile(np.arange(truth.size), 2)
    return sparse.coo_array((np.r_[1 - fraction, fraction], (rows, columns)), shape=(bins, truth.size))


matrix = photons * sparse.vstack([view(angle) for angle in np.linspace(0, np.pi, 20, endpoint=False)])
counts = np.random.default_rng(0).poisson(matrix @ truth.ravel() + background).reshape(-1, bins)
projector = tv.Operator(matrix, truth.shape)
problem = tv.Problem(counts, tv.Poisson(0.2, background), tv.TV(), nonnegative=True, operator=projector)

if __name__ == "__main__":
    least_squares = tv.solve(problem, max_iter=0).image  # Where every solve starts.
    result = tv.solve(problem, tol=1e-3)
    report("tomography", truth, least_squares, result)
