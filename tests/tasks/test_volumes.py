"""Denoise and Deblur across depth and time: quality, light, blocks, files and bad input."""

import json
import pickle

import numpy as np
import pytest
from scipy import ndimage, signal

import tvstudio as tv
from tvstudio.cli import main
from tvstudio.engine.geometry import blocks
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.running.scheduler import Job
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.estimate.noise.curve import noise_curve
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import Metadata
from tvstudio.lab import race, sweep
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.deblur.task import Deblur
from tvstudio.tasks.denoise.task import Denoise

SHAPE, SPACING, OFFSET = (14, 40, 44), (0.2, 0.08, 0.08), 100
PSF = tv.psf.confocal(1.2, 0.6, SPACING, shape=(7, 11, 11))
CALIBRATED = {"resolution": (12.5, 12.5), "unit": "um", "spacing": 0.2}


def ball(centre, radii, shape=SHAPE):
    return (((np.moveaxis(np.indices(shape), 0, -1) - centre) / radii) ** 2).sum(axis=-1)


def camera(light, seed=0):
    return (OFFSET + 2 * np.random.default_rng(seed).poisson(light)).astype(np.float32)


def blurred(scene, psf=PSF):
    return signal.fftconvolve(np.pad(scene, [(n // 2,) for n in psf.shape], "edge"), psf, "valid").clip(0)


def error(result, scene):
    return float(np.sqrt(np.mean((result - OFFSET - 2 * scene) ** 2)))


SOLID = 5 + 100.0 * (ball((7, 12, 14), (4, 8, 9)) < 1) + 60 * (ball((5, 30, 36), (4, 8, 12)) < 1)
SMOOTH = 5 + 100 * np.exp(-ball((7, 20, 22), (6, 14, 16)))
SEEN = camera(blurred(SOLID))


def test_the_cameras_gain_and_offset_are_measured():
    seen = camera(np.tile(SMOOTH, (1, 3, 3)))
    noise = noise_curve([seen / 1000])
    assert 1000 * noise.gain == pytest.approx(2, rel=0.1) and 1000 * noise.zero == pytest.approx(OFFSET, abs=4)
    assert not noise_curve([np.random.default_rng(0).normal(SMOOTH, 5) / 1000]).gain


@pytest.mark.parametrize(("scene", "prior"), [(SOLID, "TV"), (SMOOTH, "Hessian")], ids=["solid", "smooth"])
def test_deblur_picks_the_prior_and_beats_richardson_lucy(scene, prior):
    seen, errors = camera(blurred(scene)), []
    finished = Slices(tv.Picture(seen, "ZYX")).run_all(Step(Deblur(psf=Psf.of(PSF), spacing=SPACING)))
    problem = tv.Problem(seen - OFFSET, tv.Poisson(1), blur=tv.Blur(PSF, "unknown"), axes="ZYX")
    tv.solve(problem, "richardson-lucy", check_every=2, max_iter=20, callback=lambda now: errors.append(now.image))
    assert f"{prior} prior" in finished.summary and finished.report.gap_covers == "result"
    assert error(finished.picture.pixels, scene) < 0.85 * min(error(each + OFFSET, scene) for each in errors)
    assert (finished.picture.pixels - OFFSET).sum() == pytest.approx((seen - OFFSET).sum(), rel=0.05)


@pytest.mark.parametrize("task", ["deblur", "denoise"])
def test_a_bright_spot_keeps_its_light(task):
    spot, around = 1500 * np.exp(-ball((7, 20, 22), (1, 1.4, 1.4))), np.s_[3:12, 13:28, 15:30]
    seen = camera(blurred(SMOOTH / 5 + spot))
    result = tv.deblur(seen, PSF, axes="ZYX") if task == "deblur" else tv.denoise(seen, axes="ZYX", across="depth")
    ground = OFFSET + 2 * (SMOOTH if task == "deblur" else blurred(SMOOTH)) / 5
    assert (result - ground)[around].sum() == pytest.approx(2 * spot.sum(), rel=0.05)


def test_denoise_across_depth_beats_every_gaussian_and_keeps_the_sum():
    seen = camera(SOLID / 4)
    result = tv.denoise(seen, axes="ZYX")
    blurs = (ndimage.gaussian_filter(seen, width) for width in (0.5, 0.7, 1, 1.4))
    assert error(result, SOLID / 4) < 0.8 * min(error(each, SOLID / 4) for each in blurs)
    assert (result - OFFSET).sum() == pytest.approx((seen - OFFSET).sum(), rel=0.002)


def test_denoise_across_time_does_not_smear_what_moves():
    still = 8 + 30 * (ndimage.gaussian_filter(np.random.default_rng(0).random((64, 64)), 1) > 0.5)
    spots = np.stack([60.0 * (ball((0, 8 + 6 * t, 10 + 5 * t), 2.5, (1, 64, 64))[0] < 1) for t in range(8)])
    seen = camera(still + spots)
    result, slices = (tv.denoise(seen, axes="TYX", across=way) for way in ("auto", "slices"))
    assert error(result, still + spots) < 0.8 * error(slices, still + spots)
    left, now = (result - OFFSET) / 2 - still, spots > 0
    assert left[now].mean() > 0.8 * 60 and abs(left[np.roll(now, 1, 0)].mean()) < 0.08 * 60


@pytest.mark.parametrize(("radius", "rise"), [(24, 0.3), (6, 0.6)])
def test_a_flash_keeps_its_height_and_its_time(radius, rise):
    cell = ndimage.gaussian_filter(1.0 * (ball((0, 32, 32), radius, (1, 64, 64))[0] < 1), 1.3)
    seen = camera(np.where(np.arange(30) == 15, 1 + rise, 1)[:, None, None] * 20 * cell + 1)
    raw, ours = (each[:, cell > 0.9].mean(axis=1) for each in (seen, tv.denoise(seen, axes="TYX")))
    rest = np.median(raw)
    assert ours[15] - rest == pytest.approx(raw[15] - rest, rel=0.08)
    assert abs(np.mean((ours - raw)[[14, 16]])) < 0.06 * (raw[15] - rest)


@pytest.mark.parametrize("speed", [2, 4])
def test_a_moving_spot_keeps_its_light(speed):
    angles = np.arange(30) * speed / 20
    distances = (
        np.stack([ball((0, 32 + 20 * np.sin(a), 32 + 20 * np.cos(a)), 1, (1, 64, 64))[0] for a in angles]) ** 0.5
    )
    seen = camera(10 + 50 * np.exp(-(distances**2) / 4.5))
    raw, ours = (
        (each - OFFSET - 20)[distances < 5].sum() for each in (seen, tv.denoise(seen, axes="TYX", across="time"))
    )
    assert ours == pytest.approx(raw, rel=0.05)


def test_what_denoise_removes_holds_little_of_a_fibre():
    fibre = 100 * np.exp(-ball((7, 20, 22), (2, 1.3, np.inf)) / 2) + 2
    seen, ridge = camera(fibre), (fibre - ndimage.gaussian_filter(fibre, 1.2)) / np.sqrt(fibre)
    removed = (seen - tv.denoise(seen, axes="ZYX")) / 2 / np.sqrt(fibre)
    assert abs(np.vdot(removed, ridge) / np.vdot(ridge, ridge)) < 0.1


def test_unrelated_pages_go_slice_by_slice():
    rng = np.random.default_rng(0)
    pages = rng.normal(np.kron(rng.random((5, 8, 8)), np.ones((6, 6))) * 200, 8)
    assert Slices(tv.Picture(pages, "QYX")).across(Step(Denoise())) is None


def test_a_typed_weight_solves_the_stated_problem_and_its_gap_covers_the_result():
    stated = tv.solve(tv.Problem(SEEN, tv.L2(0.05), tv.Hessian(), axes="ZYX", spacing=(2.5, 1, 1)), tol=1e-3)
    result = tv.denoise(SEEN, prior="hessian", weight=0.05, axes="ZYX", spacing=SPACING, tol=1e-3)
    assert np.abs(result - stated.image).mean() < 0.1
    step = Step(Denoise(model="tv", weight=0.05, across="depth"))
    assert Slices(tv.Picture(SEEN, "ZYX")).run_all(step).report.gap_covers == "result"


def test_what_was_written_for_slices_stays_slice_by_slice():
    slices = Slices(tv.Picture(SEEN, "ZYX"))
    old, new = tv.Recipe.parse('{"steps": [{"task": "denoise"}]}'), tv.Recipe((Step(Denoise()),))
    assert slices.across(old.steps[0]) is None and slices.across(tv.Recipe.parse(old.text()).steps[0]) is None
    assert slices.across(tv.Recipe.parse(new.text()).steps[0]) == 0
    assert slices.across(Step(Denoise(model="tv", weight=0.1))) is None and slices.across(Step(Deblur())) is None


def test_each_channel_has_its_own_psf_and_noise_wherever_its_axis_lies():
    wide = tv.psf.confocal(0.9, 0.7, SPACING, shape=(9, 13, 13))
    other = 7 * camera(blurred(SOLID / 3, wide), 1)
    both = tv.deblur(np.stack([SEEN, other], 1), [PSF, wide], axes="ZCYX")
    np.testing.assert_allclose(both[:, 1], tv.deblur(other, wide, axes="ZYX"), rtol=1e-3)
    with pytest.raises(tv.InputError, match="2 PSFs for 1 channels"):
        tv.deblur(SEEN, [PSF, wide], axes="ZYX")


@pytest.mark.parametrize("task", [Denoise(across="depth"), Deblur(psf=Psf.of(PSF))], ids=["denoise", "deblur"])
def test_blocks_show_no_seam_and_are_pure(task, monkeypatch):
    scene = np.tile(SOLID, (1, 1, 2))
    slices = Slices(tv.Picture(camera(blurred(scene)), "ZYX"))
    whole = slices.run_all(Step(task)).picture.pixels
    monkeypatch.setattr(blocks, "MOST_VOXELS", {False: 40_000, True: 80_000})
    finished = slices.run_all(Step(task))
    assert finished.report.pieces > 1
    assert np.sqrt(np.mean((finished.picture.pixels - whole) ** 2, axis=(0, 1))).max() < 0.2 * error(whole, scene)
    work = slices.work(Step(task), (0,))
    block = work.blocks[-1]
    job = pickle.loads(pickle.dumps(Job(task, task.part(work.source, block), block, work.measurements)))
    patch = pickle.loads(pickle.dumps(job())).patch
    np.testing.assert_array_equal(patch.pixels, finished.picture.pixels[patch.key])


def test_a_watched_run_streams_the_view_first_and_ends_as_an_unwatched_one():
    frames, curves = [], []

    class Eager(Watcher):
        focus, show, checked = Box(0, 0, 40, 44), staticmethod(frames.append), staticmethod(curves.append)

        def wants_frame(self):
            return True

    picture, step = tv.Picture(SEEN.astype(np.uint16), "ZYX"), Step(Deblur(psf=Psf.of(PSF)))
    outcome = Slices(picture).run(step, (7,), Eager())
    first = frames[0].stack.cut((slice(None),))
    assert frames[0].pending and (first[7] != SEEN[7]).any() and (first[0] == SEEN[0]).all()
    assert curves[-1].records[-1].gap < 1 and not outcome.frame.pending
    np.testing.assert_array_equal(outcome.frame.stack.array(), Slices(picture, followed=True).run_all(step).exact)


def test_the_lab_races_and_sweeps_a_volume():
    slices, step = Slices(tv.Picture(SEEN, "ZYX")), Step(Deblur(psf=Psf.of(PSF)))
    laps, truth = [race.Lap("admm"), race.Lap("richardson-lucy")], OFFSET + 2 * SOLID[7]
    race.race(race.pose(slices, race.plain(step), (7,)), laps, 0.9, 0.05, truth)
    assert all(np.isfinite(lap.psnrs).all() and lap.records for lap in laps)
    assert next(sweep.sweep(slices, step, (7,), Box(4, 4, 20, 24), truth)).pixels.shape == (16, 20)


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 5, 4), (3, 30, 1), (9, 20, 20)])
@pytest.mark.parametrize("noise", [0, 3])
def test_tiny_and_flat_volumes_come_back_whole(shape, noise):
    volume = np.random.default_rng(0).normal(50, noise, shape).astype(np.uint8)
    for result in (tv.denoise(volume, axes="ZYX", across="depth"), tv.deblur(volume, PSF, axes="ZYX")):
        assert (result.shape, result.dtype) == (shape, np.uint8) and result.mean() == pytest.approx(
            volume.mean(), abs=1
        )


def test_missing_voxels_are_filled_in():
    mask = np.random.default_rng(0).random(SHAPE) < 0.02
    assert error(tv.deblur(np.where(mask, 1e4, SEEN), PSF, mask=mask, axes="ZYX"), SOLID) < error(SEEN, SOLID)
    filled, noise = tv.denoise(np.where(mask, np.nan, camera(SOLID)), axes="ZYX"), error(camera(SOLID), SOLID)
    assert error(filled[~mask], SOLID[~mask]) < 0.6 * noise and error(filled[mask], SOLID[mask]) < 3 * noise


def test_the_command_takes_optics_from_the_file_and_a_psf_of_other_spacing(tmp_path, capsys):
    def run(psf):
        status = main(["deblur", str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif"), "--psf", psf, "--json"])
        said = capsys.readouterr()
        return (said.err, None) if status else (json.loads(said.out), tv.read(tmp_path / "out.tif").pixels)

    seen = camera(blurred(SOLID, tv.psf.confocal(1.2, 0.6, SPACING)))
    tv.write(tmp_path / "in.tif", tv.Picture(seen, "ZYX", metadata=Metadata(**CALIBRATED)))
    fine = tv.psf.confocal(1.2, 0.6, (0.1, 0.04, 0.04)).astype(np.float32)
    for name, size in (("fine.tif", 0.04), ("wrong.tif", 40)):
        metadata = Metadata(resolution=(1 / size, 1 / size), unit="um", spacing=2.5 * size)
        tv.write(tmp_path / name, tv.Picture(fine, "ZYX", metadata=metadata))
    for psf in ("confocal:1.2,0.6", str(tmp_path / "fine.tif")):
        facts, result = run(psf)
        assert error(result, SOLID) < 0.6 * error(seen, SOLID)
        assert Deblur.from_json(facts["settings"]).to_json() == facts["settings"]
    assert "100 × 40 × 40 µm" in (said := run(str(tmp_path / "wrong.tif"))[0]) and "0.2 × 0.08 × 0.08 µm" in said
    assert "does not state the NA and wavelength" in run("widefield")[0]
    assert "looks like nm" in run("widefield:1.2,600")[0]
    assert "above the immersion" in run("widefield:1.4,0.6,immersion=1.33")[0]


def test_optics_come_from_the_metadata_for_each_channel():
    metadata = Metadata(
        **CALIBRATED, optics=Optics(1.2, 1.33), channels=(Channel(emission=0.45), Channel(emission=0.7))
    )
    slices, blur = Slices(tv.Picture(np.stack([SEEN] * 2), "CZYX", metadata=metadata)), Psf.parse("widefield")
    found, _ = blur.for_volume(slices.work(Step(Deblur(psf=blur)), (1, 0)).source)
    np.testing.assert_allclose(found, tv.psf.widefield(1.2, 0.7, SPACING, 1.33, shape=found.shape))


def test_a_3d_psf_needs_a_volume():
    for call in (lambda: tv.deblur(SEEN[0], PSF), lambda: tv.deblur(SEEN, PSF, axes="ZYX", across="slices")):
        with pytest.raises(tv.InputError, match="PSF is 3-D, but the picture is flat"):
            call()
    with pytest.raises(tv.InputError, match="no axis of depth"):
        tv.deblur(SEEN, PSF, axes="TYX")


@pytest.mark.parametrize("counts", [True, False], ids=["no photons", "blanked"])
def test_a_ground_without_noise_does_not_hide_the_noise_elsewhere(counts):
    rng, light = np.random.default_rng(0), np.maximum(np.linspace(-100, 200, 90), 0) * np.ones((16, 60, 1))
    voxels = rng.poisson(light) if counts else np.where(light, rng.normal(light + 30, 5), 0)
    noise = noise_curve([(voxels / 300).astype(np.float32)])
    assert 300**2 * noise.at(100 / 300) == pytest.approx(100 if counts else 25, rel=0.2)


def test_settings_that_act_only_on_slices_are_named():
    with pytest.warns(RuntimeWarning, match="without Detail"):
        tv.denoise(camera(20 * SOLID), axes="ZYX", detail=2)
    with pytest.warns(RuntimeWarning, match="without Blur error"):
        tv.deblur(camera(20 * SOLID), PSF, axes="ZYX", psf_error=1)


def test_a_widefield_psf_spans_the_stack_so_that_no_plane_gathers_the_haze():
    spacing, scene = (0.3, 0.13, 0.13), ball((12, 24, 24), (6, 12, 12), (24, 48, 48)) < 1
    seen = camera(400 * blurred(scene, tv.psf.widefield(1.3, 0.5, spacing, shape=(47, 95, 95))))
    sharp = tv.deblur(seen, Psf.parse("widefield:1.3,0.5"), axes="ZYX", spacing=spacing)
    along = sharp[:, 20:28, 20:28].mean(axis=(1, 2)) - seen.min()
    assert along[9:16].max() < 1.4 * along[9:16].min()
    assert along[[0, 1, 22, 23]].max() < 0.25 * along[12]
