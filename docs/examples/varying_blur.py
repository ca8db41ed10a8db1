"""A blur that grows from the left of the frame to the right, as with a tilted lens: a blend of three convolutions."""

import numpy as np
from pictures import photograph, report
from scipy import ndimage

import tvstudio as tv

truth, sigmas = photograph(), (0.5, 1.5, 2.5)
position = np.linspace(0, 2, truth.shape[1])
blends = [np.maximum(1 - np.abs(position - k), 0) for k in range(3)]  # They sum to 1 in every column.


def forward(u: np.ndarray) -> np.ndarray:
    return sum(blend * ndimage.gaussian_filter(u, sigma) for blend, sigma in zip(blends, sigmas, strict=True))


def adjoint(y: np.ndarray) -> np.ndarray:
    """The same steps in reverse order. A Gaussian blur with mirrored borders is its own adjoint."""
    return sum(ndimage.gaussian_filter(blend * y, sigma) for blend, sigma in zip(blends, sigmas, strict=True))


blurred = forward(truth) + np.random.default_rng(0).normal(0, 0.005, truth.shape)
problem = tv.Problem(blurred, tv.L2(4000), tv.TV(), operator=tv.Operator((forward, adjoint), truth.shape))

if __name__ == "__main__":
    result = tv.solve(problem, tol=1e-2)
    report("varying_blur", truth, blurred, result)
