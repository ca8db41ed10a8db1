"""The task functions take a `Picture` or a `DataArray`, return the same kind, and report as the command does."""

import dataclasses
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import convolve

import tvstudio as tv
from tvstudio.cli import main
from tvstudio.engine.steps.inputs import Input
from tvstudio.files import Metadata
from tvstudio.files.geometry import Geometry
from tvstudio.files.reading import read_lazily

RNG = np.random.default_rng(0)
GREY = RNG.normal(np.linspace(60, 180, 40), 6, (32, 40)).astype(np.uint8)
STACK = RNG.normal(np.linspace(60, 180, 24), 6, (5, 20, 24)).astype(np.float32)
MASK = np.zeros(GREY.shape, bool)
MASK[10:12, 5:20] = True
ROF = {"model": "tv", "weight": 0.1}
#: Each function with its arguments, and the flags that make the command do the same.
CALLS = {
    "denoise": (lambda image, mask, **more: tv.denoise(image, **more), []),
    "deblur": (
        lambda image, mask, **more: tv.deblur(
            image, xr.DataArray(tv.psf.motion(3, 30), dims=("y", "x")), **ROF, **more
        ),
        ["--psf", "motion:3,30", "--model", "tv", "--weight", "0.1"],
    ),
    "despeckle": (lambda image, mask, **more: tv.despeckle(image, method="tv-l1", **more), ["--method", "tv-l1"]),
    "inpaint": (lambda image, mask, **more: tv.inpaint(image, mask, **more), ["--mask", "mask.png"]),
    "decompose": (lambda image, mask, **more: tv.decompose(image, **more), []),
    "synthesize": (lambda image, mask, **more: tv.synthesize(image, **more), []),
}


def layers(result):
    return result if isinstance(result, tuple) else (result,)


@pytest.mark.parametrize("name", CALLS)
def test_the_same_kind_comes_back_with_the_same_pixels(name):
    call, metadata = CALLS[name][0], Metadata(resolution=(300, 300), unit="inch", comment="kept")
    labelled = xr.DataArray(GREY.T, {"X": np.arange(40) * 2, "run": 7}, ("X", "Y"), "scan", {"by": "me"})
    results = call(GREY, MASK), call(tv.Picture(GREY, metadata=metadata), tv.Picture(MASK)), call(labelled, MASK.T)
    for array, picture, data_array in zip(*map(layers, results), strict=True):
        np.testing.assert_array_equal(picture.pixels, array, strict=True)
        is_new = name == "synthesize"  # A new texture lies nowhere in the original.
        geometry = Geometry(to_original=None, original_size=GREY.shape) if is_new else Geometry()
        assert picture.metadata == dataclasses.replace(metadata, geometry=geometry)
        xr.testing.assert_identical(data_array, labelled.copy(data=array.T))
        assert data_array.dtype == array.dtype


@pytest.mark.parametrize("name", CALLS)
def test_the_report_is_what_the_command_prints(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    call, flags = CALLS[name]
    image = GREY.astype(np.float32)
    tv.write("in.tif", image)
    tv.write("mask.png", MASK)
    assert main([name, "in.tif", "-o", "out.tif", "--json", *flags]) == 0
    printed, (_, report) = json.loads(capsys.readouterr().out), call(image, MASK, return_report=True)
    assert list(printed) == ["input", "output", *report]
    if name == "deblur":  # The command was given the PSF's name, and the function its values.
        printed["settings"]["psf"] = report["settings"]["psf"]
    for key in report.keys() - {"seconds"}:
        assert report[key] == (
            pytest.approx(printed[key], rel=1e-3) if key == "gap" and report[key] else printed[key]
        ), key


@pytest.mark.parametrize("name", CALLS)
def test_every_task_takes_a_stack_with_axes_in_lower_case(name):
    result = CALLS[name][0](np.stack([GREY, GREY[::-1]]), MASK, axes="tyx")
    assert all(each.shape == (2, *GREY.shape) for each in layers(result))


def test_the_spacing_comes_from_the_calibration_or_the_coordinates():
    wanted = tv.denoise(STACK, axes="ZYX", spacing=(0.3, 0.1, 0.1), **ROF)
    assert np.abs(wanted - tv.denoise(STACK, axes="ZYX", **ROF)).max() > 1
    picture = tv.Picture(STACK, "ZYX", metadata=Metadata(resolution=(10, 10), unit="um", spacing=0.3))
    np.testing.assert_allclose(tv.denoise(picture, **ROF).pixels, wanted, atol=0.05)
    coords = {"z": ("z", np.arange(5) * 300, {"units": "nanometres"})}
    coords |= {name: (name, -np.arange(size) * 0.1, {"units": "µm"}) for name, size in (("y", 20), ("x", 24))}
    labelled = xr.DataArray(STACK, coords, ("z", "y", "x")).transpose("x", "z", "y")
    np.testing.assert_allclose(tv.denoise(labelled, **ROF).transpose("z", "y", "x"), wanted, atol=0.05)


@pytest.mark.parametrize(
    ("z", "spacing"), [(np.arange(5) * 0.3, 0.3), (np.arange(5), None), (np.arange(5.0) ** 2, None), ([0.0] * 5, None)]
)
def test_only_even_coordinates_that_are_not_indices_give_a_spacing(z, spacing):
    labelled = xr.DataArray(STACK, {"z": z, "y": np.arange(20) * 0.1, "x": np.arange(24) * 0.1})
    assert Input(labelled).picture.metadata.spacing == spacing


@pytest.mark.parametrize(
    ("dims", "axes", "wanted"),
    [
        (("Time", "Y", "X"), None, "TYX"),
        (("band", "lat", "lon"), None, "CYX"),
        (("y", "x", "channel"), None, "YXS"),
        (("rgb", "x", "y"), None, "YXS"),
        (("y", "x", "z"), None, "ZYX"),
        (("a", "b", "c"), "ytx", "TYX"),
        (("z", "y", "x"), "TYX", "TYX"),
    ],
)
def test_dimensions_become_axes_and_back(dims, axes, wanted):
    labelled = xr.DataArray(STACK, dims=dims)
    given = Input(labelled, axes)
    assert given.picture.axes == wanted
    xr.testing.assert_identical(given.same_kind(given.picture), labelled)


@pytest.mark.parametrize(
    ("dims", "axes", "cause"),
    [
        (("c", "energy", "y", "x"), None, "'energy' .* not understood"),
        (("c", "t", "z", "x"), None, "needs Y and X"),
        (("c", "y", "row", "x"), None, "no axis twice"),
        (("z", "y", "x"), "YX", "one letter for each"),
        (("z", "y", "x"), 3, "axes must be text"),
    ],
)
def test_dimensions_that_are_not_understood_are_refused(dims, axes, cause):
    with pytest.raises(tv.InputError, match=cause):
        tv.denoise(xr.DataArray(STACK[(None,) * (len(dims) - 3)], dims=dims), axes=axes)


def test_masks_and_amounts_follow_the_dimensions():
    labelled, holes = xr.DataArray(STACK, dims=("t", "y", "x")), np.zeros(STACK.shape, bool)
    holes[2, 4:6, 10:15] = True
    mask = xr.DataArray(holes, dims=labelled.dims).transpose("x", "t", "y")
    np.testing.assert_array_equal(tv.inpaint(labelled, mask) != labelled, holes)
    changed = tv.denoise(labelled, amount=mask.isel(t=2), across="slices", **ROF) != labelled
    np.testing.assert_array_equal(changed.any("t"), holes[2])
    with pytest.raises(tv.InputError, match="has the dimensions"):
        tv.inpaint(labelled, mask.rename(t="z"))
    with pytest.raises(tv.InputError, match="different coordinates along 'y'"):
        tv.inpaint(labelled.assign_coords(y=range(20)), mask.assign_coords(y=range(19, -1, -1)))


def test_a_dataset_is_refused():
    with pytest.raises(tv.InputError, match="one of its variables"):
        tv.denoise(xr.Dataset({"scan": (("y", "x"), GREY)}))


def test_channels_after_y_and_x_are_the_samples_of_an_array_too():
    assert Input(STACK, "yxc").picture.axes == Input(tv.Picture(STACK), "yxc").picture.axes == "YXS"


def test_a_labelled_psf_is_turned_to_the_pictures_axes():
    psf = tv.psf.motion(3, 10)
    wanted = tv.deblur(GREY, psf, **ROF)
    np.testing.assert_array_equal(tv.deblur(GREY, xr.DataArray(psf.T, dims=("x", "y")), **ROF), wanted)


def test_another_size_drops_only_the_coordinates_along_y_and_x():
    labelled = xr.DataArray(STACK[:2], {"t": [3, 4], "x": np.arange(24)}, ("t", "y", "x"), "scan")
    result = tv.synthesize(labelled, (16, 30))
    assert (result.shape, list(result.coords), result.name) == ((2, 16, 30), ["t"], "scan")


def test_a_recipe_takes_a_data_array_and_reports_each_step():
    recipe = tv.Recipe.parse(json.dumps({"steps": [{"task": "denoise", **ROF}]}))
    result, report = recipe.apply(xr.DataArray(GREY.T, dims=("x", "y")), return_report=True)
    np.testing.assert_array_equal(result.T, tv.denoise(GREY, **ROF))
    assert [step["task"] for step in report["steps"]] == ["denoise"]


def test_the_estimates_take_stacks_where_they_can():
    noise = np.random.default_rng(1).normal(100, 5, (3, 64, 64))
    noise[1] = 0
    labelled = xr.DataArray(noise, dims=("t", "y", "x")).transpose("y", "t", "x")
    assert tv.estimate_noise(labelled) == pytest.approx(5, rel=0.1)
    mask = tv.find_defects(labelled)
    assert (mask.dims, mask.shape, mask.dtype) == (labelled.dims, labelled.shape, bool)
    with pytest.raises(tv.InputError, match="one slice"):
        tv.estimate_psf(labelled)


def test_warnings_point_at_the_caller():
    for call in (lambda: tv.denoise(GREY, **ROF, max_iter=1), lambda: tv.decompose(GREY, max_iter=1)):
        with pytest.warns(RuntimeWarning, match="did not converge") as caught:
            call()
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("dims", "axes"), [(("y", "x", "wavelength"), "YXS"), (("i", "j", "k"), "YXS"), (("energy", "y", "x"), "CYX")]
)
def test_three_dimensions_with_other_names_are_taken_with_a_warning(dims, axes):
    with pytest.warns(UserWarning, match=f"taken as {axes}") as caught:
        result = tv.denoise(xr.DataArray(STACK, dims=dims), **ROF)
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(result, tv.denoise(STACK, axes=axes, **ROF))


def test_a_single_picture_takes_any_mask_that_its_array_takes():
    y, wanted = np.arange(32) * 0.1, tv.inpaint(GREY, MASK)
    labelled = xr.DataArray(GREY, {"y": y}, ("y", "x"))
    for mask in (xr.DataArray(MASK, dims=("row", "col")), xr.DataArray(MASK, {"y": y + 5}, ("y", "x"))):
        with pytest.warns(UserWarning, match="matched by position") as caught:
            np.testing.assert_array_equal(tv.inpaint(labelled, mask), wanted)
        assert caught[0].filename == __file__
    rounded = xr.DataArray(MASK, {"y": y.astype(np.float32)}, ("y", "x"))
    for image, mask in ((labelled, rounded), (xr.DataArray(GREY), rounded), (labelled, MASK[..., None])):
        with warnings.catch_warnings(action="error"):
            np.testing.assert_array_equal(tv.inpaint(image, mask), wanted)


def test_a_plain_psf_and_a_shape_are_in_the_order_of_the_pictures_dimensions():
    psf, labelled = tv.psf.motion(5, 10), xr.DataArray(GREY.T, dims=("x", "y"))
    np.testing.assert_array_equal(tv.deblur(labelled, psf.T, **ROF).T, tv.deblur(GREY, psf, **ROF))
    assert tv.synthesize(labelled, (16, 30)).shape == (16, 30)


def test_an_estimated_psf_is_in_the_order_of_the_pictures_dimensions():
    clean = np.kron(np.random.default_rng(0).uniform(0, 255, (8, 8)), np.ones((12, 12)))
    blurred = convolve(clean, tv.psf.motion(7, 0)) + np.random.default_rng(1).normal(0, 1, clean.shape)
    psf = tv.estimate_psf(xr.DataArray(blurred.T, dims=("x", "y")))
    assert psf.error is not None and psf.sum(axis=0).max() > 2 * psf.sum(axis=1).max()


def test_a_labelled_mask_is_turned_to_a_pictures_axes():
    filled = tv.inpaint(tv.Picture(GREY[:, :32]), xr.DataArray(MASK[:, :32].T, dims=("x", "y")))
    np.testing.assert_array_equal(filled.pixels, tv.inpaint(GREY[:, :32], MASK[:, :32]))


def test_a_picture_as_a_mask_or_an_amount_means_what_its_file_means():
    colour, strokes = np.dstack([GREY, GREY[::-1], GREY]), MASK * np.uint8(255)
    red, black_on_clear = tv.Picture(strokes[..., None] * np.uint8([1, 0, 0])), tv.Picture(0 * strokes, alpha=strokes)
    for mask in (red, black_on_clear):
        np.testing.assert_array_equal(tv.inpaint(colour, mask), tv.inpaint(colour, MASK))
    np.testing.assert_array_equal(tv.denoise(GREY, amount=red, **ROF), tv.denoise(GREY, amount=1.0 * MASK, **ROF))


def test_the_float_layers_of_integers_are_not_saved_as_integers():
    labelled = xr.DataArray(GREY, dims=("y", "x"))
    labelled.encoding = {"dtype": "uint8"}
    assert [layer.encoding for layer in tv.decompose(labelled)] == [{}, {}]
    assert tv.denoise(labelled, **ROF).encoding == labelled.encoding


@pytest.mark.parametrize("name", CALLS)
def test_a_stack_may_stay_on_disk_until_a_task_reads_it(name, tmp_path):
    stack = tv.Picture(np.stack([np.dstack([GREY] * 3), np.dstack([GREY[::-1]] * 3)]), "TYXS")
    tv.write(tmp_path / "in.tif", stack)
    lazy, mask = read_lazily(tmp_path / "in.tif", above=1), np.dstack([MASK] * 3)
    assert lazy.lazy
    for ours, wanted in zip(*(layers(CALLS[name][0](each, mask)) for each in (lazy, stack)), strict=True):
        np.testing.assert_array_equal(ours.pixels, wanted.pixels)
