"""An independent statement of every model, in CVXPY, built from dense matrices."""

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal

from tests.stripe_reference import stripe_variation
from tvstudio.model.data import L1, L2, Exact, NoiseLevel, Poisson
from tvstudio.model.priors import TGV, TV, Hessian, TVBall
from tvstudio.model.stripes import StripeVariation


def blocks(shape=(11, 14), channels=0, noise=0.1, seed=0):
    """A small picture of rectangles on a ramp, between about 0 and 1.5, with Gaussian noise."""
    rng = np.random.default_rng(seed)
    picture = np.zeros((*shape, max(channels, 1))) + np.linspace(0.1, 0.4, shape[1])[:, None]
    picture[shape[0] // 4 : 3 * shape[0] // 4, shape[1] // 3 :] += rng.uniform(0.3, 0.6, picture.shape[2])
    picture[: shape[0] // 2, : shape[1] // 2] += rng.uniform(0.1, 0.3, picture.shape[2])
    picture += rng.normal(0, noise, picture.shape)
    return picture if channels else picture[..., 0]


def matrix(function, shape):
    """The dense matrix of a linear function of arrays of `shape`."""
    return np.array([np.ravel(function(unit.reshape(shape))) for unit in np.eye(int(np.prod(shape)))]).T


def blur_matrix(blur, shape):
    """The matrix from the scene to the frame, and the scene's shape."""
    if blur is None:
        return np.eye(np.prod(shape)), shape
    if blur.border == "unknown":
        scene = tuple(np.add(shape, blur.psf.shape) - 1)
        return matrix(lambda u: signal.convolve(u, blur.psf, "valid", "direct"), scene), scene
    mode = "wrap" if blur.border == "periodic" else "reflect"
    return matrix(lambda u: ndimage.convolve(u, blur.psf, mode=mode), shape), shape


def differences(shape, periodic=False):
    def along(axis):
        return lambda u: np.diff(u, axis=axis, append=u.take([0 if periodic else -1], axis))

    return [matrix(along(axis), shape) for axis in range(len(shape))]


def second_differences(shape, spacing, periodic):
    """All the entries of the Hessian, the mixed ones twice. Each is zero where it would reach beyond the border."""

    def entry(i, j):
        def apply(u):
            pads = np.zeros((u.ndim, 2), int)
            pads[i, 1] += 1
            pads[j, 0 if i == j else 1] += 1
            if periodic:
                return np.diff(np.diff(np.pad(u, pads, "wrap"), axis=i), axis=j)
            return np.pad(np.diff(np.diff(u, axis=i), axis=j), pads)[tuple(map(slice, u.shape))]

        return matrix(apply, shape) / (spacing[i] * spacing[j])

    return [entry(i, j) for i in range(len(shape)) for j in range(len(shape))]


def _lengths(parts):
    return cp.norm(cp.hstack(parts), 2, axis=1)


def _huber_sum(t, width):
    return cp.sum(cp.huber(t, width)) / (2 * width) if width else cp.sum(t)


def _tgv(u, shape, ratio):
    down, along = differences(shape)
    rows, columns = (index.reshape(-1, 1) for index in np.indices(shape))
    a, b = cp.Variable(u.shape), cp.Variable(u.shape)

    def inside(less_rows, less_columns, field):
        exists = (rows < shape[0] - less_rows) & (columns < shape[1] - less_columns)
        return cp.multiply(np.broadcast_to(exists, u.shape).astype(float), field)

    first = [inside(1, 0, down @ u - a), inside(0, 1, along @ u - b)]
    second = [inside(2, 0, down @ a), inside(0, 2, along @ b), inside(1, 1, along @ a + down @ b) / 2**0.5]
    return cp.sum(_lengths(first)) + ratio * cp.sum(_lengths(second))


def _prior(problem, u, shape):
    prior = problem.prior
    periodic, spacing = problem.blur is not None and problem.blur.border == "periodic", problem.spacing or (1, 1, 1)
    parts = [d @ u / step for d, step in zip(differences(shape, periodic), spacing, strict=False)]
    if isinstance(prior, Hessian):
        curvature = cp.sum(_lengths([d @ u for d in second_differences(shape, spacing, periodic)]))
        return curvature + prior.tv * cp.sum(_lengths(parts)), []
    if isinstance(prior, TV):
        groups = [parts] if prior.isotropic else [[part] for part in parts]
        return sum(_huber_sum(_lengths(group), prior.huber) for group in groups), []
    if isinstance(prior, StripeVariation):
        return stripe_variation(prior, u), []
    if isinstance(prior, TVBall):
        return 0, [cp.sum(_lengths(parts)) <= prior.radius]
    if isinstance(prior, TGV):
        return _tgv(u, shape, prior.ratio), []
    # Any other prior is the plain sum of lengths of its own map, which its own tests check.
    dense = matrix(lambda plane: problem.derivative.forward(plane[None]), shape)
    return cp.sum(_lengths([d @ u for d in np.split(dense, problem.derivative.components)])), []


def _data(data, r, f):
    if isinstance(data, L2):
        return data.weight / 2 * cp.sum_squares(r), []
    if isinstance(data, L1):
        return data.weight * _huber_sum(cp.abs(r), data.huber), []
    if isinstance(data, Poisson):
        return data.weight * cp.sum(cp.kl_div(f, f + r)), []
    if isinstance(data, NoiseLevel):
        return 0, [cp.norm(r) <= data.sigma * f.size**0.5]
    assert isinstance(data, Exact)
    return 0, [r == 0]


def optimum(problem):
    """The least energy of a small `Problem`, its levels aside."""
    channels, *shape = problem.shape
    blur, scene = blur_matrix(problem.blur, tuple(shape))
    known = np.ones((*shape, channels), bool)
    if problem.mask is not None:
        known &= ~problem.mask.reshape(*shape, -1)
    known = known.reshape(-1, channels)
    f = np.where(known, problem.image.reshape(-1, channels), 0).astype(float)
    u = cp.Variable((np.prod(scene), channels))
    r = blur @ u - f
    prior, held = _prior(problem, u, scene)
    data, also_held = _data(problem.data, r[known], f[known])
    if problem.nonnegative:
        held.append(u >= 0)
    if problem.bound:
        basis = matrix(lambda plane: problem.bound.basis().forward(plane[None]), tuple(shape))
        held.append(cp.abs(basis @ cp.multiply(known.astype(float), r)) <= problem.bound.threshold)
    stated = cp.Problem(cp.Minimize(prior + data), held + also_held)
    stated.solve(cp.CLARABEL)
    return stated.solution.opt_val  # `value` is infinite where a mean count of zero comes out as −1e-12.
