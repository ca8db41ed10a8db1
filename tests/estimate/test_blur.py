import numpy as np
import pytest
from scipy import ndimage, signal

import tvstudio as tv
from tests.tasks.test_deblur import scene, shot
from tvstudio.engine.sources.image import SourceImage
from tvstudio.errors import Cancelled
from tvstudio.estimate.blur.blind import POINT, BlurredScale, Candidate
from tvstudio.estimate.blur.shapes import Shape, nearest_shapes
from tvstudio.interrupts import watching
from tvstudio.tasks.deblur.finding import find_psf

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def cameraman(shared_data):
    return tv.read(shared_data / "classic/cameraman.png").pixels / 255


def likeness(first, second):
    """The cosine between two slightly smoothed PSFs, at their best shift."""
    first, second = (ndimage.gaussian_filter(np.pad(psf, 3), 0.8) for psf in (first, second))
    return signal.correlate2d(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_finds_a_shake_the_right_way_round_and_shows_it_grow(cameraman, shared_data):
    psf, shown = np.load(shared_data / "kernels/levin09_2.npy"), []
    found = find_psf(SourceImage(shot(cameraman, psf)[1]), shown.append).psf
    assert found.shape == "custom" and found.array().min() >= 0
    assert likeness(found.array(), psf) > 0.95 > likeness(found.array(), psf[::-1, ::-1])
    assert len(shown) > 20 and all(each.sum() == pytest.approx(1, abs=1e-4) for each in shown)


@pytest.mark.parametrize("shape", [Shape("gaussian", 2), Shape("disk", 5), Shape("motion", 15, 120)])
def test_names_a_shape_that_explains_the_blur(cameraman, shape):
    found = find_psf(SourceImage(shot(cameraman, shape.array())[1])).psf
    assert (found.shape, found.size, found.angle) == (
        shape.name,
        pytest.approx(shape.size, rel=0.1),
        pytest.approx(shape.angle, abs=2),
    )


@pytest.mark.parametrize("shape", [Shape("gaussian", 3.3), Shape("disk", 2.6), Shape("motion", 21.5, 176)])
def test_the_nearest_shape_to_a_shifted_soft_shape_is_that_shape(shape):
    free = ndimage.gaussian_filter(np.pad(shape.array(), ((2, 5), (6, 3))), 0.6)
    score, found = nearest_shapes(free)[0]
    assert score > 0.99 and found.name == shape.name
    assert found[1:] == pytest.approx(shape[1:], rel=0.04)


@pytest.mark.parametrize("name", ["classic/cameraman", "colour/kodim03", "classic/brodatz_herringbone_D15"])
def test_a_sharp_picture_gives_a_point(shared_data, name):
    assert tv.estimate_psf(tv.read(shared_data / f"{name}.png").pixels[-256:, -256:]).max() > 0.99


def test_the_real_clock_moved_sideways(shared_data):
    found = find_psf(SourceImage(tv.read(shared_data / "real/blurred_motion_clock.png").pixels)).psf
    assert found.shape == "motion" and 30 < found.size < 42 and min(found.angle, 180 - found.angle) < 4


def test_the_real_fishes_keep_the_long_tail_of_their_shake(shared_data):
    psf = tv.estimate_psf(tv.read(shared_data / "real/blurred_shake_fishes.jpg").pixels)
    distances = np.hypot(*(np.indices(psf.shape) - np.reshape(np.unravel_index(psf.argmax(), psf.shape), (2, 1, 1))))
    assert 15 < max(psf.shape) < 35 and psf[distances > 8].sum() > 0.15


def test_a_large_picture_is_read_where_its_detail_is(rng):
    picture = rng.normal(0.5, 0.01, (700, 1500))
    picture[450:650, 1250:1450] = scene(200)
    found = find_psf(
        SourceImage(ndimage.convolve(picture, tv.psf.motion(11, 45)) + rng.normal(0, 0.005, picture.shape))
    ).psf
    assert (found.shape, found.size) == ("motion", pytest.approx(11, rel=0.1))


def test_featureless_and_tiny_pictures_get_a_message(rng):
    ramp = np.add.outer(np.arange(100.0), np.arange(120))
    for picture in (np.full((100, 100), 3.0), rng.normal(size=(100, 100)), ramp, ramp + rng.normal(size=ramp.shape)):
        with pytest.raises(tv.InputError, match="featureless"):
            tv.estimate_psf(picture)
    with pytest.raises(tv.InputError, match="too small"):
        tv.estimate_psf(scene()[:20])


@pytest.mark.parametrize("shape", [(32, 32), (33, 96)])
def test_the_smallest_regions_give_a_psf_that_fits(shape):
    seen = shot(scene(110))[1][: shape[0], : shape[1]]
    assert tv.deblur(seen, find_psf(SourceImage(seen)).psf).shape == shape


def test_can_be_cancelled():
    shown = []

    def cancel_once_started():
        if shown:
            raise Cancelled

    with watching(cancel_once_started), pytest.raises(Cancelled):
        find_psf(SourceImage(shot(scene())[1]), shown.append)
    assert len(shown) == 1


def test_the_unreadable_text_is_far_out_of_focus(shared_data):
    found = find_psf(SourceImage(tv.read(shared_data / "blur/real/BlurExample1.jpg").pixels))
    assert (found.psf.shape, found.outcome) == ("disk", "found")
    assert 26.5 < found.psf.size < 28.5  # The radii at which the text can be read.


def test_a_wide_shake_is_found_in_a_reduced_picture_and_refined_at_full_size():
    path = np.linspace(0, 1, 2000)
    psf = np.histogram2d(90 * path, 30 * np.sin(5 * path), (91, 61))[0] / len(path)
    found = find_psf(SourceImage(signal.fftconvolve(ndimage.zoom(scene(200), 4, order=0), psf, "valid")))
    assert found.outcome == "found" and likeness(found.psf.array(), psf) > 0.9


def test_an_overexposed_night_scene_gives_its_streak_and_a_warning(shared_data):
    """The lamps round the pond each draw a streak about 60 pixels to the right and 45 down."""
    with pytest.warns(RuntimeWarning, match="unsure"):
        psf = tv.estimate_psf(tv.read(shared_data / "blur/real/las_vegas_saturated.png").pixels)
    rows, columns = (psf > 0.1 * psf.max()).nonzero()
    assert 35 < np.ptp(rows) < 65 and 45 < np.ptp(columns) < 75 and np.corrcoef(rows, columns)[0, 1] > 0.8


def test_a_soft_picture_is_not_called_sharp_when_no_blur_is_found(monkeypatch):
    monkeypatch.setattr(BlurredScale, "blur", lambda self, show: Candidate(POINT, self.sharp))
    soft, sharp = (find_psf(SourceImage(shot(scene(), tv.psf.disk(radius))[1])) for radius in (6, 0.5))
    assert (soft.outcome, sharp.outcome) == ("failed", "sharp") and "failed" in soft.note


def test_an_estimate_is_trusted_less_than_the_same_numbers_and_is_an_array_otherwise():
    seen = shot(scene())[1]
    psf = tv.estimate_psf(seen)
    assert type(psf.sum()) is np.float64 and type(psf * 2) is np.ndarray
    np.testing.assert_array_equal(tv.deblur(seen, psf), tv.deblur(seen, np.array(psf), psf_error=psf.error))
    assert np.abs(np.diff(tv.deblur(seen, psf))).sum() < np.abs(np.diff(tv.deblur(seen, np.array(psf)))).sum()
