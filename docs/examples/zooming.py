"""Zooming: find the picture of which a small one is the bicubic reduction. The operator is a pair of functions."""

import numpy as np
from pictures import photograph, report
from scipy import sparse

import tvstudio as tv


def resampling(new: int, old: int) -> sparse.csr_array:
    """The matrix that resamples a line of `old` pixels to `new`, with Keys's cubic kernel."""
    centres = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
    t = np.abs(np.arange(old) - centres) * min(1, new / old)
    weights = np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, ((2.5 - 0.5 * t) * t - 4) * t + 2) * (t < 2)
    return sparse.csr_array(weights / weights.sum(axis=1, keepdims=True))


def resized(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return resampling(shape[0], picture.shape[0]) @ picture @ resampling(shape[1], picture.shape[1]).T


def zooming(small: np.ndarray, shape: tuple[int, ...], prior: tv.Prior) -> tv.Problem:
    """The problem of enlarging a grey picture, with values from 0 to 1, to `shape`."""
    down, along = map(resampling, small.shape, shape)
    reduction = tv.Operator((lambda u: down @ u @ along.T, lambda y: down.T @ y @ along), shape)
    return tv.Problem(small, tv.L2(8000), prior, operator=reduction)


if __name__ == "__main__":
    truth = photograph()
    small = np.round(255 * resized(truth, (96, 96))) / 255
    result = tv.solve(zooming(small, truth.shape, tv.Hessian()), tol=1e-2)
    report("zooming", truth, resized(small, truth.shape), result)
