"""The microscope PSFs against closed forms, and the PSF from beads against a known one."""

import re

import numpy as np
import pytest
from scipy import ndimage, signal, special

import tvstudio as tv
from tvstudio.estimate.blur import beads
from tvstudio.files.picture import Metadata
from tvstudio.tasks.volume_psf import PsfStack

NA, LIGHT, FINE = 1.2, 0.5, (0.05, 0.02, 0.02)


def airy(radii):
    v = np.maximum(2 * np.pi * NA / LIGHT * radii, 1e-9)
    return (2 * special.j1(v) / v) ** 2


def blob(shape, centre, sigmas=(2.0, 1.3, 1.3)):
    return np.exp(-0.5 * (((np.moveaxis(np.indices(shape), 0, -1) - centre) / sigmas) ** 2).sum(axis=-1))


def test_the_plane_in_focus_is_airys_pattern():
    psf = tv.psf.widefield(NA, LIGHT, FINE, shape=(5, 81, 80))
    assert psf.sum() == pytest.approx(1) and np.unravel_index(psf.argmax(), psf.shape) == (2, 40, 40)
    np.testing.assert_allclose(psf[2, 40, 40:] / psf.max(), airy(0.02 * np.arange(40)), atol=2e-3)


def test_at_a_low_aperture_the_axis_follows_the_squared_sinc():
    axis = tv.psf.widefield(0.2, LIGHT, (2, 0.3, 0.3), immersion=1.33, shape=(61, 3, 3))[:, 1, 1]
    expected = np.sinc(2 * np.arange(-30, 31) * 0.2**2 / (2 * 1.33 * LIGHT)) ** 2
    np.testing.assert_allclose(axis / axis.max(), expected, atol=0.01)


def test_every_widefield_plane_holds_the_same_light():
    sums = tv.psf.widefield(0.8, LIGHT, (0.4, 0.13, 0.13), shape=(9, 161, 161)).sum(axis=(1, 2))
    np.testing.assert_allclose(sums, 1 / 9, rtol=0.01)


def test_a_mismatch_of_index_makes_the_focus_longer_and_lopsided():
    matched, wet = (tv.psf.widefield(1.3, LIGHT, FINE, sample=n, shape=(81, 3, 3))[:, 1, 1] for n in (None, 1.33))
    np.testing.assert_allclose(matched, matched[::-1], rtol=1e-6)
    assert wet.argmax() == 40 and np.abs(wet - wet[::-1]).max() > 0.1 * wet.max()
    assert wet.sum() / wet.max() > 1.2 * matched.sum() / matched.max()


@pytest.mark.parametrize("pinhole", [0, 1])
def test_confocal_is_the_excitation_times_the_emission_through_the_pinhole(pinhole):
    wide = tv.psf.widefield(NA, LIGHT, FINE, shape=(21, 101, 101))
    disk = tv.psf.disk(pinhole * 0.61 * LIGHT / NA / 0.02 or 0.5)
    expected = (wide * signal.fftconvolve(wide, disk[None], "same"))[:, 25:-25, 25:-25]
    psf = tv.psf.confocal(NA, LIGHT, FINE, pinhole, shape=expected.shape)
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.01)


@pytest.mark.parametrize("model", [tv.psf.widefield, tv.psf.confocal])
def test_bad_optics_are_named_and_coarse_sampling_is_warned_of(model):
    with pytest.raises(tv.InputError, match=r"NA \(1.4\) is above the immersion's refractive index \(1.33\)"):
        model(1.4, LIGHT, FINE, immersion=1.33)
    with pytest.raises(tv.InputError, match=r"looks like nm. Write 0.52"):
        model(NA, 520, FINE)
    with pytest.raises(tv.InputError, match="needs 3 numbers"):
        model(NA, LIGHT, (0.1, 0.1))
    with pytest.warns(RuntimeWarning, match="too coarse"):
        psf = model(NA, LIGHT, (300, 100, 100))
    assert psf[tuple(np.array(psf.shape) // 2)] == psf.max() and psf.sum() == pytest.approx(1)


def test_beads_are_found_centred_freed_of_background_and_averaged():
    shape, rng = (32, 90, 90), np.random.default_rng(0)
    single = [(14.3, 15.5, 20.2), (17.6, 60.4, 15.7), (15.1, 20.8, 70.5), (16.5, 45.3, 45.5)]
    spoilt = [(15, 70, 68), (16, 72, 73), (1, 80, 40)]
    stack = rng.poisson(100 + 900 * sum(blob(shape, centre) for centre in single + spoilt)).astype(np.uint16)
    stack[5, 40, 10] = 30_000
    psf = tv.psf.from_beads(stack)
    true = blob(psf.shape, np.array(psf.shape) // 2)
    assert psf.min() >= 0 and np.abs(psf - true / true.sum()).sum() < 0.12
    np.testing.assert_allclose(ndimage.center_of_mass(psf), np.array(psf.shape) // 2, atol=0.1)


@pytest.mark.parametrize(("peak", "error"), [(10_000, 0.03), (1500, 0.08)])
def test_widefield_beads_keep_their_haze(peak, error):
    true, stack = tv.psf.widefield(1.3, 0.52, (0.25, 0.1, 0.1), shape=(31, 49, 49)), np.zeros((31, 150, 150))
    for y, x in ((12, 14), (10, 88), (86, 12), (90, 90)):
        stack[:, y : y + 49, x : x + 49] = peak * true / true.max()
    rng = np.random.default_rng(0)
    psf = tv.psf.from_beads(rng.normal(100 + rng.poisson(stack), 1.5))

    def in_focus(psf):
        return psf[tuple(slice(n // 2 - k, n // 2 + k + 1) for n, k in zip(psf.shape, (4, 8, 8), strict=True))].sum()

    assert in_focus(true) < 0.4 and in_focus(psf) == pytest.approx(in_focus(true), abs=error)
    assert beads.flaw(psf) is None and tv.psf.from_beads(stack, shape=(9, 20, 21)).shape == (9, 20, 21)


def test_beads_are_counted_and_their_widths_stated():
    centres = (14, 15, 20), (17, 60, 16), (15, 21, 70)
    stack = np.random.default_rng(0).poisson(100 + 5000 * sum(blob((32, 90, 90), at, (3, 2, 1.5)) for at in centres))
    metadata = Metadata(resolution=(10, 10), unit="um", spacing=0.2)
    measured = PsfStack.of_picture(tv.Picture(stack.astype(np.uint16), "ZYX", metadata=metadata), of_beads=True)
    count, *widths = map(float, re.findall(r"\d[\d.]*", measured.description()))
    assert count == 3 and widths == pytest.approx(2.355 * np.array([0.15, 0.2, 0.6]), rel=0.05)
    assert PsfStack.from_json(measured.to_json()) == measured
    assert PsfStack.of(measured.arrays).description().endswith("voxels wide at half height, in x, y and z.")


@pytest.mark.parametrize("stack", [np.ones((9, 30, 30)), np.random.default_rng(0).poisson(50, (16, 40, 40))])
def test_a_stack_without_beads_is_refused(stack):
    with pytest.raises(tv.InputError, match="No bead"):
        tv.psf.from_beads(stack)


def test_resampling_keeps_the_width_in_microns():
    psf = beads.resampled(blob((41, 31, 31), (20, 15, 15), (5, 3, 3)), (0.1, 0.05, 0.05), (0.2, 0.04, 0.05))
    true = blob(psf.shape, np.array(psf.shape) // 2, (2.5, 3.75, 3))
    assert np.abs(psf - true / true.sum()).sum() < 0.02


def test_flaws_are_named_and_mended():
    good = blob((21, 21, 21), (10, 10, 10))
    assert beads.flaw(good) is None and beads.flaw(tv.psf.widefield(1.4, LIGHT, (0.2, 0.1, 0.1))) is None
    for bad, word in ((good + 0.1, "background"), (np.roll(good, 4, 0), "off its"), (np.fft.ifftshift(good), "corner")):
        assert word in beads.flaw(bad) and beads.flaw(beads.mended(bad)) is None
