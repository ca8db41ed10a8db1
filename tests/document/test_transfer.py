"""Steps that go to other pictures."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tvstudio.cli import main
from tvstudio.document import snippets
from tvstudio.document.following import followed
from tvstudio.document.transfer import explained, for_others, has_paint
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.steps.step import Step
from tvstudio.gui.theme import resource
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.adjust.levels import Levels
from tvstudio.tasks.blur_setting import AUTO, Psf
from tvstudio.tasks.deblur import finding
from tvstudio.tasks.deblur.task import Deblur
from tvstudio.tasks.denoise.task import Denoise
from tvstudio.tasks.inpaint.steering import Hint, flattened
from tvstudio.tasks.inpaint.task import Inpaint

CAMERA = tv.read(resource("samples", "camera.png")).pixels
STREAK = Psf(shape="motion", size=9, angle=40)
ESTIMATED = tv.Recipe((Step(Deblur(psf=replace(STREAK, origin="estimated"), psf_error=0.7)),))


def scene(psf=None, side=96):
    rng = np.random.default_rng(0)
    clean = np.kron(rng.uniform(20, 235, (8, 8)), np.ones((side // 8, side // 8)))
    seen = clean if psf is None else ndimage.convolve(clean, psf)
    return clean, seen + rng.normal(0, 1, clean.shape)


def test_an_estimated_blur_is_estimated_anew_with_its_error():
    clean, blurred = scene(tv.psf.disk(3))
    result, report = tv.Recipe.parse(for_others(ESTIMATED).text()).apply(blurred, return_report=True)
    psf = tv.estimate_psf(blurred)
    np.testing.assert_allclose(result, tv.deblur(blurred, psf), atol=0.5)
    assert report["steps"][0]["used"]["psf_error"] == psf.error and np.std(result - clean) < np.std(blurred - clean) / 2


def test_a_saved_estimate_is_known_as_one_but_applies_exactly(tmp_path):
    given = tv.Recipe((Step(Deblur(psf=STREAK, psf_error=0.7)),))
    saved, blurred = tv.Recipe.parse(ESTIMATED.text()), scene(tv.psf.disk(3), 48)[1]
    assert saved == ESTIMATED != given and np.array_equal(saved.apply(blurred), given.apply(blurred))
    assert "estimated" not in given.text() + snippets.command(saved, tmp_path.parent, tmp_path.parent)
    assert for_others(given) == given and "same one" in explained(given)[0] and "anew" in explained(saved)[0]
    assert saved.steps[0].task.psf.replace(size=5).origin == "given"
    with pytest.raises(tv.InputError, match="psf_estimated"):
        tv.Recipe.parse(json.dumps({"steps": [{"task": "deblur", "psf_estimated": "yes"}]}))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("sharp", "why"),
    [(scene()[1], "The blur could not be estimated"), (CAMERA[100:196, 200:296], "No blur was found")],
    ids=["repeating", "photograph"],
)
def test_a_sharp_picture_stays_as_it_is_with_a_note(sharp, why):
    result, report = for_others(ESTIMATED).apply(sharp, return_report=True)
    assert np.array_equal(result, sharp) and report["steps"][0]["notes"] == [f"Deblur changed nothing. {why}."]


def test_every_other_estimate_doubts_the_echo_of_a_repeating_pattern(tmp_path, capsys):
    with pytest.warns(RuntimeWarning, match="unsure: this blur is in separate pieces"):
        tv.estimate_psf(sharp := scene()[1])
    tv.write(path := tmp_path / "grid.tif", sharp)
    assert main(["deblur", str(path), "-o", str(tmp_path / "out.tif"), "--psf", "auto"]) == 0
    assert "separate pieces" in capsys.readouterr().err


def test_a_stack_notes_the_slices_without_a_blur():
    stack = np.stack([scene(tv.psf.disk(3))[1], CAMERA[100:196, 200:296]])
    with pytest.warns(RuntimeWarning, match="slices in which no blur"):
        assert np.array_equal(for_others(ESTIMATED).apply(stack, axes="ZYX")[1], stack[1])


def test_an_unsure_estimate_is_noted(monkeypatch):
    monkeypatch.setattr(finding, "find_psf", lambda source: finding.PsfEstimate(Psf(), 0.3, "unsure"))
    with pytest.warns(RuntimeWarning, match="unsure"):
        for_others(ESTIMATED).apply(scene(tv.psf.gaussian(1), 48)[1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("pixels", [np.full((40, 40), 9, np.uint8), np.arange(30, dtype=np.uint8).reshape(5, 6)])
def test_a_blank_or_tiny_picture_survives_the_estimate(pixels):
    np.testing.assert_allclose(for_others(ESTIMATED).apply(pixels).astype(int), pixels, atol=2)


def test_paint_stays_behind_unless_it_is_asked_for():
    mask, sky = Mask.of(np.eye(40, dtype=bool)), Amount(0.5, Amount.of(np.tri(40)).map)
    dust = Inpaint(find_defects=True, within=mask, spared=mask, take_from=(0, 0, 9, 9))
    steps = Step(Inpaint(), mask), Step(dust, mask), Step(Denoise(noise_area=(0, 0, 32, 32)), amount=sky)
    recipe = tv.Recipe(steps)
    assert for_others(recipe).steps == (Step(Inpaint(find_defects=True)), Step(Denoise(), amount=Amount(0.5)))
    assert for_others(recipe, with_paint=True).steps == (*steps[:2], Step(Denoise(), amount=sky))
    assert has_paint(recipe) and not has_paint(for_others(recipe)) and len(explained(recipe)) == 4
    assert not explained(tv.Recipe((Step(Denoise(), mask),)))


@pytest.mark.parametrize("hint", [Hint(5, 6, 2, 0, 0), Hint(5, 6, 0, 9, -3)], ids=["try again", "take from"])
def test_the_steering_of_holes_stays_behind_even_where_nothing_is_painted(hint):
    recipe = tv.Recipe((Step(Inpaint(find_defects=True, steering=flattened([hint]))),))
    assert for_others(recipe).steps == (Step(Inpaint(find_defects=True)),) and for_others(recipe, True) == recipe
    assert has_paint(recipe) and "Heal (Inpaint) is left out" in explained(recipe)[0]


@pytest.mark.parametrize(
    ("task", "words"),
    [(Crop(angle=2), "same angle"), (Crop(turn="left"), "same angle"), (Levels(grey=(9, 8, 7)), "grey")],
)
def test_a_turn_and_a_picked_grey_go_along_and_are_named(task, words):
    recipe = tv.Recipe((Step(task),))
    assert for_others(recipe) == recipe and words in explained(recipe)[0]


@pytest.mark.parametrize(
    "psf", [ESTIMATED.steps[0].task.psf, replace(Psf.of(np.eye(5)), origin="estimated"), AUTO, STREAK]
)
@pytest.mark.parametrize("crop", [Crop(turn="left"), Crop(angle=3)])
def test_a_blur_keeps_its_origin_when_an_earlier_crop_turns(psf, crop):
    steps = Step(Crop()), Step(Deblur(psf=psf))
    turned = tv.Recipe(followed(steps, (Step(crop), steps[1]), (60, 80)))
    assert tv.Recipe.parse(turned.text()).steps[1].task.psf.origin == psf.origin
