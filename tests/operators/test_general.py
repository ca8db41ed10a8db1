"""`Operator`: each kind of map, its norm, and the refusal of a wrong adjoint."""

import numpy as np
import pylops
import pytest
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import tvstudio as tv

RNG = np.random.default_rng(0)
SHAPE = 6, 10
REAL = RNG.normal(size=(25, 60))
COMPLEX = REAL + 1j * RNG.normal(size=REAL.shape)
KERNEL = RNG.random((3, 3))


@pytest.mark.parametrize("matrix", [REAL, COMPLEX, REAL.astype(np.float32), REAL > 1], ids=lambda each: str(each.dtype))
@pytest.mark.parametrize(
    "kind",
    [
        np.asarray,
        sparse.coo_matrix,
        sparse.csc_array,
        aslinearoperator,
        lambda matrix: pylops.MatrixMult(matrix * 1.0, dtype=np.result_type(matrix, 1.0)),
        lambda matrix: (lambda u: (matrix @ u.ravel()).reshape(5, 5), lambda y: matrix.T @ y.ravel().conj()),
    ],
    ids=["dense", "coo", "csc", "scipy", "pylops", "functions"],
)
def test_every_kind_of_operator_is_the_same_map(kind, matrix):
    operator, x = tv.Operator(kind(matrix), SHAPE), RNG.normal(size=SHAPE)
    y = operator.forward(x)
    np.testing.assert_allclose(y.ravel(), matrix @ x.ravel(), atol=1e-4)
    np.testing.assert_allclose(operator.adjoint(y), (y.ravel().conj() @ matrix).real.reshape(SHAPE), atol=1e-3)
    on_real_pictures = np.vstack([matrix.real, matrix.imag]) * 1.0
    assert 1.01 < operator.norm / np.linalg.norm(on_real_pictures, 2) < 1.03


def test_the_norm_is_not_underestimated_where_one_singular_value_hides_among_many():
    gains = RNG.uniform(0, 1, (300, 300))
    gains[17, 40] = 1.1
    assert 1.1 < tv.Operator((lambda u: gains * u, lambda y: gains * y), gains.shape).norm < 1.13


def test_functions_may_overwrite_their_argument_reuse_their_result_and_work_in_float32():
    kept = np.empty(SHAPE, np.float32)

    def doubled(values):
        values *= 2
        kept[...] = values
        return kept

    image = RNG.random(SHAPE)
    result = tv.solve(tv.Problem(2 * image, tv.L2(2), operator=tv.Operator((doubled, doubled), SHAPE)))
    assert result.converged and result.energy == pytest.approx(tv.solve(tv.Problem(image, tv.L2(8))).energy, 3e-4)


def wrapped(u):
    return ndimage.convolve(u, KERNEL, mode="wrap")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((fft.fft2, fft.ifft2), "0.0166667 times the true one"),
        ((lambda u: COMPLEX @ u.ravel(), lambda y: COMPLEX.T @ y), "lacks the complex conjugate"),
        ((wrapped, wrapped), "flips each kernel"),
        ((lambda u: ndimage.convolve(u, KERNEL), lambda y: ndimage.correlate(y, KERNEL)), "folds back any padding"),
        ((lambda u: REAL @ u.ravel(), lambda y: 1.001 * REAL.T @ y), "1.001 times"),
        ((wrapped, lambda y: 0 * y), "only zeros"),
        ((lambda u: u + 1, lambda y: y), "not linear"),
        ((np.abs, lambda y: y), "not linear"),
        ((lambda u: 0 * u, lambda y: 0 * y), "measures nothing"),
        ((wrapped, lambda y: y.T), r"adjoint gives shape \(10, 6\)"),
        ((lambda u: None, wrapped), "must return an array of numbers"),
        (wrapped, "needs two functions"),
        (LinearOperator(REAL.shape, REAL.dot), "has no adjoint"),
        (REAL.T, "25 columns.*transpose would fit"),
        (REAL * np.nan, "NaN"),
        (np.ones(60), "2-D matrix"),
        ("blur", "not str"),
    ],
)
def test_a_faulty_operator_is_refused_with_the_cause(given, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.Operator(given, SHAPE)


def test_an_adjoint_that_is_wrong_only_at_the_border_of_a_large_picture_is_refused():
    even = np.outer([1, 2, 3], [1, 1, 1]) / 18
    with pytest.raises(tv.InputError, match="adjoint of the operator is wrong"):
        tv.Operator((lambda u: ndimage.convolve(u, even), lambda y: ndimage.correlate(y, even)), (512, 512))
