"""What Deblur finds out by itself: colour, light, the kind of noise, lamps, and how far to trust the PSF."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import color, data

import tvstudio as tv
from tests.tasks.test_deblur import PSF, SEEN, scene, shot
from tvstudio.engine.geometry import blocks
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.lab.metrics import psnr
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.measure import noise_kind
from tvstudio.tasks.deblur.task import Deblur

pytestmark = pytest.mark.filterwarnings("error")
PORTRAIT = data.astronaut()[20:220, 130:330] / 255
STREAK = tv.psf.motion(13, 30)


def photographed(in_light, psf=STREAK, sigma=0.01):
    """scikit-image's XYZ is linear in light."""
    planes = color.rgb2xyz(PORTRAIT) if in_light else PORTRAIT
    blurred = ndimage.convolve(planes, psf[..., None], mode="reflect")
    return (color.xyz2rgb(blurred) if in_light else blurred) + np.random.default_rng(0).normal(0, sigma, planes.shape)


def beads(peak=500, ground=2.0):
    points = np.zeros((128, 128))
    points[16::32, 16::32] = peak * 8 * np.pi
    return ndimage.gaussian_filter(points, 2) + ground


def outcome(picture, psf=PSF, **settings):
    return restore(Deblur(psf=Psf.of(psf), **settings), SourceImage(picture))


def test_the_default_beats_tv_on_colour_and_says_what_its_gap_covers():
    seen = photographed(in_light=False)
    default, papers = outcome(seen, STREAK), outcome(seen, STREAK, model="tv")
    assert psnr(default.image(), PORTRAIT, 1) > psnr(papers.image(), PORTRAIT, 1) + 0.3
    assert (default.report.gap_covers, papers.report.gap_covers) == ("last stage", "result")
    assert default.posed.formula.startswith("Early stage (tv)") and "luma" in default.posed.formula
    assert Deblur().switched_model() == Deblur(model="tv")


@pytest.mark.parametrize(("in_light", "right", "wrong"), [(True, "srgb", "linear"), (False, "linear", "srgb")])
def test_the_light_that_fits_is_found(in_light, right, wrong):
    seen = photographed(in_light)
    results = {light: tv.deblur(seen, STREAK, light=light) for light in ("auto", right, wrong)}
    np.testing.assert_array_equal(results["auto"], results[right])
    assert psnr(results[right], PORTRAIT, 1) > psnr(results[wrong], PORTRAIT, 1) + 1


def test_heavy_noise_neither_passes_for_linear_light_nor_comes_back():
    seen, sharp = photographed(False, sigma=0.1).mean(axis=2), PORTRAIT.mean(axis=2)
    default = outcome(seen, STREAK)
    assert default.measurements.srgb is None
    assert psnr(default.image(), sharp, 1) > psnr(tv.deblur(seen, STREAK, model="tv"), sharp, 1)


def test_a_photograph_in_counts_is_refined_too(rng):
    counts = rng.poisson(photographed(False, sigma=0).clip(0) * 300) / 300
    default, papers = (outcome(counts, STREAK, model=model) for model in ("auto", "tv"))
    assert default.measurements.evidence.kind == "poisson"
    assert psnr(default.image(), PORTRAIT, 1) > psnr(papers.image(), PORTRAIT, 1) + 0.5


def test_linear_light_does_not_depend_on_the_units():
    bytes_ = np.round(photographed(True)[:96, :96].clip(0, 1) * 255)
    wanted = tv.deblur(bytes_ / 255, PSF, light="srgb")
    assert np.abs(tv.deblur(bytes_ * 257, PSF, light="srgb") / 65535 - wanted).mean() < 0.1 / 255


def test_a_typed_weight_or_a_named_model_keeps_the_stored_values_and_the_plain_problem():
    dark = beads().astype(np.float32)
    for settings in {}, {"model": "tv"}, {"model": "tv", "noise": "gaussian"}:
        problem = outcome(dark, weight=0.5, max_iter=1, **settings).posed.problem
        assert isinstance(problem.data, tv.L2) and not problem.nonnegative
    assert outcome(photographed(True), STREAK, model="tv", max_iter=1).measurements.srgb is None


def test_measurements_of_a_whole_slice_serve_one_with_holes():
    task, whole = Deblur(psf=Psf.of(STREAK)), photographed(False)[:64, :64]
    holed = np.where(np.eye(64, dtype=bool)[..., None], np.nan, whole)
    result = restore(task, SourceImage(holed), measurements=task.measure(SourceImage(whole))).image()
    assert psnr(result, PORTRAIT[:64, :64], 1) > psnr(whole, PORTRAIT[:64, :64], 1) + 1


def test_a_chosen_solver_that_cannot_hold_the_floor_still_runs(rng):
    assert outcome(rng.poisson(beads())[:48, :48], solver="pdhg", max_iter=5).report.solver.startswith("pdhg")


@pytest.mark.parametrize("wrong", [tv.psf.motion(14, 32), tv.psf.motion(12, 28)])
def test_a_psf_that_is_a_little_wrong_is_allowed_for(wrong):
    seen = photographed(False, sigma=0.002)
    allowed, trusted = (psnr(tv.deblur(seen, wrong, psf_error=each), PORTRAIT, 1) for each in (None, 0))
    assert allowed > trusted + 2


def test_a_broad_blur_is_undone_at_a_reduced_size():
    sharp, seen = shot(ndimage.zoom(scene(), 3, order=0), psf := tv.psf.disk(17), 0.005)
    done = outcome(seen[:-1], psf)
    assert done.measurements.reduction == 2
    assert psnr(done.image(), sharp[:-1], 1) > psnr(seen, sharp, 1) + 4


def test_the_kind_of_noise_is_told(rng):
    smooth = ndimage.gaussian_filter(data.camera()[100:300, 150:350] / 255, 1.5)
    grainy = smooth + rng.normal(0, 0.01, smooth.shape)
    pictures = {
        "gaussian": [grainy, smooth, np.round(smooth * 255), beads() + rng.normal(0, 5, (128, 128)), data.camera()],
        "poisson": [rng.poisson(each) for each in (beads(), beads(20, 0.05), smooth * 30, smooth * 3000)],
        "impulse": [
            np.where(rng.random(smooth.shape) < share, values, grainy)
            for share in (0.01, 0.4)
            for values in (rng.integers(0, 2, smooth.shape), rng.random(smooth.shape))
        ],
    }
    for kind, each in pictures.items():
        assert [noise_kind(SourceImage(picture)) for picture in each] == [kind] * len(each)


@pytest.mark.parametrize("noise", ["auto", "poisson"])
@pytest.mark.parametrize(("peak", "ground", "offset"), [(500, 2, 0), (40, 0.4, 0), (500, 2.4, 100)])
def test_beads_keep_their_light_and_gather_it(rng, noise, peak, ground, offset):
    counts = (rng.poisson(beads(peak, ground)) + offset).astype(np.uint16)
    result = tv.deblur(counts, tv.psf.gaussian(2), noise=noise).astype(float) - offset
    assert result.sum() == pytest.approx(counts.sum() - offset * counts.size, rel=0.01)
    assert result[15:18, 15:18].mean() > 1.4 * peak


def test_beads_under_grain_stay_above_zero_and_keep_their_light(rng):
    seen = beads(ground=20) + rng.normal(0, 4, (128, 128))
    done = outcome(seen, tv.psf.gaussian(2))
    assert done.posed.problem.nonnegative and done.image().min() >= 0
    assert done.image().sum() == pytest.approx(seen.sum(), rel=0.01)


@pytest.mark.parametrize("clip", [np.inf, 1])
@pytest.mark.parametrize("psf", [tv.psf.gaussian(2), tv.psf.disk(4), STREAK])
def test_lamps_neither_ring_nor_spoil_the_rest(rng, psf, clip):
    dusk = data.rocket()[150:342, 220:412].mean(axis=2) / 510
    lit = dusk.copy()
    lit[[40, 60, 140], [40, 150, 50]] += 300
    noise, distance = rng.normal(0, 0.004, dusk.shape), ndimage.distance_transform_edt(lit == dusk)
    with_lamps, without = (
        tv.deblur(np.minimum(ndimage.convolve(each, psf) + noise, clip), psf) for each in (lit, dusk)
    )
    far, near = distance > 25, (distance > 7) & (distance < 25)
    assert psnr(with_lamps[far], dusk[far], 1) > psnr(without[far], dusk[far], 1) - 1.5
    assert np.count_nonzero(with_lamps < dusk / 2) <= 15
    assert np.abs(with_lamps - dusk)[near].mean() < 0.01


@pytest.mark.parametrize(
    ("psf", "cause"),
    [
        (np.fft.ifftshift(tv.psf.gaussian(1.5, 15)), "corner"),
        (np.pad(tv.psf.gaussian(1), ((0, 6), (0, 0))), "3.0 pixels off centre"),
        (tv.psf.gaussian(1.5, 21) + 0.002, "background"),
    ],
)
def test_a_flawed_psf_brings_a_warning_with_its_remedy(psf, cause):
    with pytest.warns(RuntimeWarning, match=f"{cause}.*tv.psf.centred"):
        tv.deblur(SEEN[:48, :48], psf)
    tv.deblur(SEEN[:48, :48], tv.psf.centred(tv.psf.without_background(psf)))


def test_tiles_under_a_narrow_psf_come_as_near_the_truth_as_one_piece(rng, monkeypatch):
    psf, scene = tv.psf.disk(3), data.camera() / 255
    seen = ndimage.convolve(scene, psf)[6:-6, 6:-6] + rng.normal(0, 0.01, (500, 500))
    whole = outcome(seen, psf)
    monkeypatch.setattr(blocks, "WHOLE", 100_000)
    monkeypatch.setattr(blocks, "TILE", 256)
    tiled = outcome(seen, psf)
    assert (whole.posed.problem.blur.border, tiled.posed.problem.blur.border) == ("unknown", "periodic")
    errors = [np.mean((each.image() - scene[6:-6, 6:-6]) ** 2) for each in (whole, tiled)]
    assert errors[1] < 1.03 * errors[0]
