"""A deconvolved volume is fit to measure: its light, what "finished" means, and missing voxels."""

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from benchmarks.intensities import GAIN, OFFSET, SHAPE, SPACING, ball, dips, psf_of, recorded, restored, share, shares
from tvstudio.engine.protocol.stages import Filter
from tvstudio.engine.sources.series import Series
from tvstudio.engine.sources.volume import Volume
from tvstudio.estimate.volumes.gaps import busiest, filled
from tvstudio.solvers.driver import iterated
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur import volume
from tvstudio.tasks.deblur.task import Deblur

pytestmark = pytest.mark.filterwarnings("ignore:.*iteration limit")
CONFOCAL, CENTRE = psf_of("confocal"), (10, 18, 18)
SCENE = 4000.0 * ball(CENTRE) + 800.0 * ball((10, 44, 44))
STACK = recorded(SCENE, CONFOCAL, 5)


def staged(stack, psf=CONFOCAL, **settings):
    """The measurements, the final stage, and a function from that stage's picture to photons."""
    task = Deblur(psf=Psf.of(psf), **settings)
    measured = volume.measure(task, Volume(Series(tv.Picture(stack, "ZYX"), (0,)), (None,) * 3, SPACING))
    stages, units = volume.stages(task, measured.units.inward(stack), measured), measured.units
    stage = next(stages)
    while isinstance(stage, Filter):
        stage = stages.send(stage.compute())
    return measured, stage, lambda picture: (units.low + units.span * stage.to_pixels(picture) - OFFSET) / GAIN


def distance(result, other):
    return np.linalg.norm(result - other) / np.linalg.norm(other)


@pytest.mark.parametrize("optics", ["confocal", "widefield"])
@pytest.mark.parametrize(
    ("background", "shift"), [(5, 0), (50, 2000), (50, -240)], ids=["dark", "bright", "subtracted"]
)
def test_an_objects_light_does_not_depend_on_the_background_the_offset_or_its_neighbours(optics, background, shift):
    assert shares(optics, background, shift, levels=(4000, 0, 0, 1000)) == pytest.approx([1, 1], abs=0.05)


@pytest.mark.parametrize("less", [0, 3, 40])
def test_nor_does_it_under_even_noise_with_too_much_subtracted(less):
    psf, centre = psf_of("widefield"), (10, 32, 32)
    light = tv.Problem(scene := 2000.0 * ball(centre), blur=tv.Blur(psf, "unknown"), axes="ZYX")
    stack = np.random.default_rng(0).normal(light.blurred(light.scene(scene[None]))[0] - less, 5).astype(np.float32)
    assert share(tv.deblur(stack, psf, axes="ZYX", spacing=SPACING), centre, 2000) == pytest.approx(1, abs=0.05)


def test_close_spots_are_resolved_as_by_richardson_lucy():
    ours, theirs = dips("confocal", 2, 3000)
    assert ours > 0.9 * theirs > 0.3


@pytest.mark.parametrize("optics", ["confocal", "widefield"])
def test_the_result_solves_one_problem_and_settled_means_within_a_tenth_of_its_solution(optics):
    scene, psf = 100.0 * ball((10, 26, 26), 1.6) + 200 * ball((10, 50, 50)), psf_of(optics)
    stack = recorded(scene, psf, 20)
    _, stage, photons = staged(stack, psf)
    result = tv.solve(stage.problem, start=stage.start, **stage.options)
    solution = tv.solve(stage.problem, tol=result.gap / 20, start=result, check_every=120, max_iter=480)
    assert result.stop == "settled" and stage.uncovered is None and solution.gap < result.gap / 2
    assert distance(photons(result.image), photons(solution.image)) < 0.1
    np.testing.assert_allclose(restored(stack, psf), photons(result.image), atol=1)


def test_a_volume_too_large_to_finish_says_so(monkeypatch):
    monkeypatch.setattr(volume, "_WORK", 1000)
    with pytest.warns(RuntimeWarning, match="iteration limit"):
        assert share(restored(STACK, CONFOCAL), CENTRE, 4000) == pytest.approx(1, abs=0.05)


def test_an_early_frame_looks_like_the_result():
    _, stage, photons = staged(STACK)
    early, result = photons(iterated(stage.problem, 2, stage.start)), restored(STACK, CONFOCAL)
    assert distance(early, result) < 0.5 * distance((STACK - OFFSET) / GAIN, result)


def test_the_values_used_are_stated_in_the_pictures_units():
    used = staged(recorded(SCENE / 10 + 300 * np.linspace(0, 1, SHAPE[2]) ** 2, CONFOCAL, 5))[0].used
    assert used["noise_kind"] == "poisson" and used["prior"] in ("TV", "Hessian")
    assert used["gain"] == pytest.approx(GAIN, rel=0.15) and used["offset"] == pytest.approx(OFFSET, abs=10)
    automatic = staged(STACK, model="tv", noise="gaussian")
    typed = staged(STACK, model="tv", weight=automatic[0].used["weight"])
    assert typed[1].problem.data.weight == pytest.approx(automatic[1].problem.data.weight)
    assert typed[1].problem.prior == tv.TV() and not typed[1].problem.nonnegative


Z, _, X = np.indices(SHAPE)
MISSING = {
    "wedges": (X < Z // 2) | (X > 54 + Z // 2),
    "planes": np.isin(Z, (0, 1, 9)),
    "voxels": np.random.default_rng(0).random(SHAPE) < 0.005,
}


@pytest.mark.parametrize("kind", MISSING)
def test_missing_voxels_change_neither_the_light_nor_the_quality(kind):
    known = ~MISSING[kind]
    whole, result = restored(STACK, CONFOCAL), restored(np.where(known, STACK, np.nan), CONFOCAL)
    assert [share(result, CENTRE, 4000), share(result, (10, 44, 44), 800)] == pytest.approx([1, 1], abs=0.03)
    assert distance(result[known], SCENE[known] + 5) < distance(whole[known], SCENE[known] + 5) + 0.05


def test_a_saturated_solid_object_stays_solid():
    result = restored(np.where(STACK >= 4095, np.nan, STACK), CONFOCAL)
    assert (STACK >= 4095).sum() > 50 and result[10, 17:20, 17:20].mean() > 0.8 * result[10, 18, 11:26].max()


def test_gaps_are_filled_from_nearby_and_avoided_by_the_trial():
    ramp = np.broadcast_to(np.arange(64, dtype=np.float32), SHAPE)
    holed = np.where(MISSING["planes"] | MISSING["voxels"], np.nan, ramp)
    assert np.abs(filled(holed) - ramp).max() < 4 and not filled(holed * np.nan).any()
    np.testing.assert_array_equal(
        busiest(np.where(MISSING["planes"], np.nan, STACK), (20, 24, 24))[10].max(), STACK[10].max()
    )


COMPACT = np.exp(-(np.mgrid[-2:3, -3:4, -3:4] ** 2).sum(axis=0) / 2.88)
RADII = np.sqrt(((np.moveaxis(np.indices((14, 40, 40)), 0, -1) - (7, 20, 20)) ** 2).sum(axis=-1))


def softened(scene):
    return ndimage.convolve(scene, COMPACT / COMPACT.sum(), mode="nearest")


@pytest.mark.filterwarnings("ignore:deblur did not converge", "ignore:Rounding")
def test_a_solid_that_saturates_eight_bits_stays_solid(rng):
    seen = np.minimum(rng.poisson(softened(5 + 300.0 * (RADII < 5))), 255).astype(np.uint8)
    with pytest.warns(RuntimeWarning, match="saturated voxels"):
        assert tv.deblur(seen, COMPACT, axes="ZYX")[RADII < 3.5].min() > 170


@pytest.mark.filterwarnings("ignore:deblur did not converge")
def test_a_small_negative_object_is_not_cut_off(rng):
    seen = softened(-200.0 * (RADII < 4)) + rng.normal(0, 2, RADII.shape)
    light = tv.deblur(seen, COMPACT, axes="ZYX")[RADII < 6].sum()
    assert light == pytest.approx(-200 * np.count_nonzero(RADII < 4), rel=0.05)


def test_an_uneven_background_under_beads_is_not_taken_for_haze(rng):
    points = np.zeros((16, 48, 48))
    points[8, 12, 12] = points[8, 34, 34] = points[7, 12, 36] = 3e4
    beads = ndimage.gaussian_filter(points, (1.5, 1.3, 1.3))
    glow = 100 + 30 * np.exp(-((np.indices((48, 48)) - 24) ** 2).sum(axis=0) / 648)
    assert tv.psf.from_beads(rng.poisson(beads + glow)).max() == pytest.approx(beads.max() / 3e4, rel=0.2)
