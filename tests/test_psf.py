import numpy as np
import pytest

import tvstudio as tv
from tvstudio.tasks.blur_setting import Psf


def covariance(psf):
    rows, columns = np.indices(psf.shape) - (np.array(psf.shape)[:, None, None] - 1) / 2
    return np.cov([columns.ravel(), -rows.ravel()], aweights=psf.ravel(), bias=True)


@pytest.mark.parametrize("shape", ["gaussian", "disk", "box", "motion"])
def test_shapes_are_centred_normalised_and_smooth_in_their_size(shape):
    spreads = []
    for size in np.arange(0.2, 8, 0.1):
        psf = Psf(shape=shape, size=size, angle=25).array()
        assert psf.sum() == pytest.approx(1) and psf.min() >= 0 and all(side % 2 for side in psf.shape)
        np.testing.assert_allclose(psf, psf[::-1, ::-1], atol=0.02)
        spreads.append(np.trace(covariance(psf)) ** 0.5)
    assert np.diff(spreads).min() > -0.02 and np.diff(spreads).max() < 0.45


def test_second_moments_are_those_of_the_continuous_shapes():
    assert covariance(tv.psf.gaussian(3))[0, 0] == pytest.approx(9, rel=0.03)
    assert covariance(tv.psf.disk(10))[0, 0] == pytest.approx(25, rel=0.01)
    np.testing.assert_allclose(tv.psf.box(4), np.full((4, 4), 1 / 16))
    assert tv.psf.gaussian(5, 7).shape == (7, 7)


@pytest.mark.parametrize("angle", [0, 30, 90, 135])
def test_motion_runs_anticlockwise_from_the_horizontal(angle):
    values, vectors = np.linalg.eigh(covariance(tv.psf.motion(21, angle)))
    assert values[1] == pytest.approx(21**2 / 12, rel=0.03)
    assert abs(vectors[:, 1] @ [np.cos(np.radians(angle)), np.sin(np.radians(angle))]) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("text", ["gaussian", "gaussian:", "disk:-1", "motion:5", "blob:3", "box:nan", "custom:1"])
def test_bad_descriptions_are_refused(text):
    with pytest.raises(tv.InputError):
        Psf.parse(text)


def test_a_psf_in_fourier_order_is_noticed_and_centred():
    for psf in tv.psf.gaussian(1.5, 15), np.pad(tv.psf.disk(3), 4), np.pad(tv.psf.motion(9, 20), ((4, 3), (5, 4))):
        wrapped = Psf.of(np.fft.ifftshift(psf))
        assert "corner" in wrapped.flaw()
        np.testing.assert_allclose(wrapped.mended().array(), psf, atol=1e-12)


def test_a_bead_off_centre_on_an_offset_is_mended(rng):
    true = tv.psf.gaussian(1.5, 31)
    bead = rng.poisson(np.roll(true, (4, -3), (0, 1)) * 30_000 + 100)
    flaw, mended = Psf.of(bead).flaw(), tv.psf.centred(tv.psf.without_background(bead))
    assert "background that holds 7" in flaw and "5.0 pixels off centre" in flaw
    assert np.abs(mended - true).sum() < 0.08 and Psf.of(mended).flaw() is None


def test_centring_cuts_nothing_off():
    centred = tv.psf.centred([[9.0, 0, 0, 0, 0, 0, 1]])
    assert sorted(centred[centred > 0]) == pytest.approx([0.1, 0.9])
    assert abs(np.average(np.arange(centred.size), weights=centred[0]) - centred.size // 2) <= 0.5


def test_sound_psfs_have_no_flaw(shared_data):
    shapes = [tv.psf.gaussian(5, 7), tv.psf.gaussian(2), tv.psf.box(9), tv.psf.box(8.5), tv.psf.disk(6.4), np.eye(9)]
    shapes += [tv.psf.motion(21, 45), np.ones((1, 1)), np.ones((2, 2)), np.array([[1.0, 0, 0, 0, 1]])]
    for psf in shapes + [np.load(path) for path in (shared_data / "kernels").glob("*.npy")]:
        assert Psf.of(psf).flaw() is None
