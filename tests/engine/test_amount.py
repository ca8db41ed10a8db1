import json

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks
from tvstudio.cli import main
from tvstudio.document.pipeline import Pipeline
from tvstudio.engine.geometry import blocks as geometry
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.amount_map import AmountMap
from tvstudio.engine.geometry.box import Box
from tvstudio.engine.running.watcher import Watcher
from tvstudio.engine.steps.slices import Slices
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.denoise.task import Denoise

PICTURE = blocks((40, 48), 3, 0.07).astype(np.float32)
SHARES = np.tile(np.clip(np.linspace(-1, 2, 48), 0, 1), (40, 1))
TASKS = {
    "denoise": lambda image, **more: tv.denoise(image, model="tv", **more),
    "despeckle": tv.despeckle,
    "deblur": lambda image, **more: tv.deblur(image, tv.psf.gaussian(0.8), model="tv", **more),
}


@pytest.mark.parametrize("name", TASKS)
@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.int32])
def test_a_share_or_a_map_takes_that_much_of_the_result(name, dtype, rng):
    image = np.clip(PICTURE * 170, 0, 255).astype(dtype)
    image[rng.random((40, 48)) < 0.05] = 255
    full, unrounded = TASKS[name](image), TASKS[name](image.astype(np.float32))
    assert not np.array_equal(full, image)
    for amount, shares in ((0.6, 0.6), (SHARES, SHARES[..., None])):
        result = TASKS[name](image, amount=amount)
        expected = (1 - shares) * image.astype(float) + shares * unrounded
        expected = expected.clip(0, 255) if dtype is np.uint8 else expected
        assert result.dtype == dtype and np.abs(result - expected).max() < (1e-3 if dtype is np.float32 else 0.51)
    assert result[:, :15].tobytes() == image[:, :15].tobytes() and np.array_equal(result[:, -15:], full[:, -15:])
    assert TASKS[name](image, amount=0).tobytes() == image.tobytes()


def test_where_it_is_zero_even_what_is_not_a_number_comes_back():
    image = PICTURE[..., 0].astype(np.float64)
    image[3, 2:6], image[3, 24] = (np.nan, np.inf, -0.0, 1e-310), np.nan
    result = TASKS["denoise"](image, amount=SHARES)
    assert result[:, :15].tobytes() == image[:, :15].tobytes() and np.isfinite(result[3, 24])


@pytest.mark.parametrize(
    ("amount", "words"),
    [
        (1.5, "between 0 and 1"), (np.nan, "finite"), ("half", "number"), (SHARES * 255, "from 0 to 1"),
        (SHARES * np.nan, "from 0 to 1"), (SHARES.T, "40×48 but the picture is 48×40"), (PICTURE, r"\(H, W\)"),
    ],
)  # fmt: skip
def test_a_bad_amount_is_named(amount, words):
    with pytest.raises(tv.InputError, match=words):
        tv.denoise(PICTURE, amount=amount)


def test_tiles_are_solved_only_once_the_amount_touches_them(monkeypatch):
    monkeypatch.setattr(geometry, "WHOLE", 1000)
    monkeypatch.setattr(geometry, "TILE", 20)
    monkeypatch.setattr(Denoise, "margin", lambda *_: 4)
    task, solved, stages = Denoise(model="tv"), [], Denoise.stages
    full = Slices(tv.Picture(PICTURE)).run_all(Step(task)).picture.pixels
    monkeypatch.setattr(Denoise, "stages", lambda *given: solved.append(given[1].box) or stages(*given))
    pipeline, shares = Pipeline(tv.Picture(PICTURE)), np.zeros((40, 48))
    for count, place in ((1, (2, 2)), (1, (5, 5)), (2, (38, 46))):
        shares[place] = 1
        steps = (Step(task, amount=Amount.of(shares)),)
        pipeline.live(steps, (), Watcher())
        assert np.array_equal(pipeline.result(steps).picture.pixels, np.where(shares[..., None], full, PICTURE))
        assert len(solved) == count


@pytest.mark.parametrize("shares", [SHARES, SHARES > 0.5, np.zeros((40, 48))])
def test_a_recipe_keeps_the_amount_and_the_switch(shares):
    task = Denoise(model="tv")
    recipe = tv.Recipe((Step(task, amount=Amount(0.5, AmountMap.of(shares))), Step(task, enabled=False)))
    assert tv.Recipe.parse(recipe.text()) == recipe
    assert np.allclose(recipe.apply(PICTURE), TASKS["denoise"](PICTURE, amount=shares / 2), atol=1e-6)


def test_a_stroke_shares_the_cells_that_it_did_not_touch(rng):
    before = AmountMap.of(rng.integers(0, 256, (300, 600)) / 255)
    after = before.painted(Box(0, 0, 4, 4), np.ones((4, 4)))
    assert [cell for cell in after.cells if after.cells[cell] is not before.cells[cell]] == [Box(0, 0, 256, 256)]
    assert np.array_equal(after.crop(Box(3, 250, 290, 530), 3), after.array()[3:290:3, 250:530:3])


def test_the_command_takes_a_share_or_a_file(tmp_path, capsys):
    image, levels = np.clip(PICTURE * 170, 0, 255).astype(np.uint8), np.rint(SHARES * 255).astype(np.uint8)
    tv.write(tmp_path / "in.png", image)
    tv.write(tmp_path / "map.png", levels)
    words = ["denoise", str(tmp_path / "in.png"), "--model=tv", "--json", "-o"]
    for given, amount in (("0.25", 0.25), (str(tmp_path / "map.png"), levels / 255)):
        assert main([*words, str(tmp_path / "out.png"), "--amount", given]) == 0
        assert np.array_equal(tv.read(tmp_path / "out.png").pixels, TASKS["denoise"](image, amount=amount))
        assert json.loads(capsys.readouterr().out)["gap_covers"] == "last stage"
    assert main([*words, given, "--amount", given]) == 1 and "overwrite" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["denoise", "deblur"])
def test_it_holds_for_volumes(name, rng):
    volume = np.stack([PICTURE[..., 0]] * 5) + rng.normal(0, 0.05, (5, 40, 48)).astype(np.float32)
    more = {"axes": "ZYX", "across": "depth", "max_iter": 20, "tol": 0.5}
    full, result = (TASKS[name](volume, amount=amount, **more) for amount in (1, SHARES))
    assert np.allclose(result, volume + SHARES * (full - volume), atol=1e-6) and not np.allclose(full, volume)
    assert result[..., :15].tobytes() == volume[..., :15].tobytes()


def test_blocks_of_a_volume_are_solved_only_once_the_amount_touches_them(monkeypatch, rng):
    monkeypatch.setattr(geometry, "MOST_VOXELS", {False: 20_000})
    picture, shares = tv.Picture(rng.random((4, 24, 400), np.float32), "ZYX"), np.zeros((24, 400))
    task, solved, stages = Denoise(model="tv", across="depth"), [], Denoise.stages
    full = Slices(picture).run_all(Step(task)).picture.pixels
    monkeypatch.setattr(Denoise, "stages", lambda *given: solved.append(1) or stages(*given))
    slices = Slices(picture)
    for count, column in ((1, 0), (2, 399)):
        shares[:, column] = 1
        outcome = slices.run(step := Step(task, amount=Amount.of(shares)), (1,))
        assert outcome.skipped and not outcome.frame.pending
        assert np.array_equal(slices.run_all(step).picture.pixels, np.where(shares, full, picture.pixels))
        assert len(solved) == count
