"""JPEG's damage: finding it, removing it, and the least TV among the pictures that give the same file."""

import io

import cvxpy as cp
import numpy as np
import pytest
from PIL import Image
from scipy import fft

import tvstudio as tv
from tests.reference import blocks
from tests.tasks.test_denoise import SAMPLES
from tvstudio.engine.geometry import blocks as geometry
from tvstudio.engine.running.live import restore
from tvstudio.engine.sources.image import SourceImage
from tvstudio.engine.steps.slices import Slices
from tvstudio.lab.metrics import psnr
from tvstudio.model.quantised import Quantised
from tvstudio.operators.block_dct import BlockGrid
from tvstudio.tasks.denoise.noise import compression_of
from tvstudio.tasks.denoise.task import Denoise

GREY = tv.read(SAMPLES / "camera.png").pixels[60:252, 150:342]
COLOUR = tv.denoise(tv.read(SAMPLES / "noisy-cat.png").pixels[60:220, 100:276])


def compressed(pixels, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return Image.open(file)


@pytest.mark.parametrize("quality", [10, 40, 75])
@pytest.mark.parametrize(("subsampling", "factors"), [(0, (1, 1)), (1, (1, 2)), (2, (2, 2))])
def test_the_grid_and_the_tables_are_found_in_cropped_pixels(quality, subsampling, factors):
    file = compressed(COLOUR, quality=quality, subsampling=subsampling)
    luma, chroma, _ = compression_of(SourceImage(np.array(file)[3:, 13:] / 255)).planes
    assert luma.grid == BlockGrid((5, 3)) and chroma.grid == BlockGrid((0, 0), factors).seen_from((3, 13))
    assert luma.steps[:3].tolist() == list(file.quantization[0][:3]) and chroma.steps[0] == file.quantization[1][0]


def test_a_files_own_tables_are_used_even_when_it_was_turned_upright(tmp_path):
    table = (10 + np.add.outer(9 * np.arange(8), 4 * np.arange(8))).ravel()
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(GREY[:189]).save(tmp_path / "a.jpg", qtables=[table.tolist()], exif=exif)
    (luma,) = compression_of(Slices(tv.read(tmp_path / "a.jpg")).source(())).planes
    assert luma.grid.origin == (0, 5) and np.array_equal(luma.steps.reshape(8, 8), table.reshape(8, 8).T)


@pytest.mark.parametrize(
    "picture",
    [
        GREY,
        COLOUR,
        np.kron(np.indices((12, 12)).sum(axis=0) % 2, np.full((12, 12), 200, np.uint8)),
        blocks((96, 96), 3, 0),
    ],
    ids=["grey", "colour", "chequers", "drawing"],
)
def test_what_was_never_a_jpeg_shows_no_blocks(picture):
    assert compression_of(SourceImage(picture)) is None
    with pytest.raises(tv.InputError, match="blocks of a JPEG"):
        tv.denoise(picture, model="jpeg-tv")


@pytest.mark.parametrize(("clean", "quality", "gain"), [(GREY, 10, 0.7), (GREY, 50, 0.4), (COLOUR, 12, 1)])
def test_the_default_removes_the_damage(clean, quality, gain):
    seen = np.array(compressed(clean, quality=quality))
    assert psnr(tv.denoise(seen), clean) > psnr(seen, clean) + gain


@pytest.mark.parametrize("model", ["auto", "jpeg-tv"])
def test_tiles_keep_to_the_grid(model, monkeypatch):
    seen = np.array(compressed(COLOUR, quality=15))[5:, 2:].astype(np.float32)
    whole = tv.denoise(seen, model=model)
    monkeypatch.setattr(geometry, "WHOLE", 5000)
    monkeypatch.setattr(geometry, "TILE", 80)
    assert (tv.denoise(seen, model=model) - whole).std() < 0.15 * (seen - whole).std()


@pytest.mark.parametrize("model", ["jpeg-tv", "jpeg-tgv"])
def test_the_least_variation_compresses_to_the_same_coefficients(model):
    file = compressed(GREY // 2 + 60, quality=20)
    seen, steps = np.array(file, np.float32), np.reshape(file.quantization[0], (8, 1, 8))
    outcome = restore(Denoise(model=model), SourceImage(seen))
    result, stored = (
        fft.dctn((each - 128).reshape(24, 8, 24, 8), axes=(1, 3), norm="ortho") / steps
        for each in (outcome.image(), seen)
    )
    assert np.abs(result - np.rint(stored)).max() < 0.501 and outcome.report.gap_covers == "result"
    assert np.abs(np.diff(outcome.image())).sum() < 0.8 * np.abs(np.diff(seen)).sum()


def test_the_minimum_and_its_bound_against_cvxpy(rng):
    f, half, reach = blocks((17, 18), 2, 0.1), rng.uniform(0.05, 0.3, (2, 64)), 0.05
    data = Quantised((BlockGrid((1, 2)), BlockGrid((1, 2), (2, 2))), tuple(half), reach)
    result = tv.solve(tv.Problem(f, data), tol=1e-5)

    cosines, means = fft.dct(np.eye(8), axis=0, norm="ortho"), np.kron(np.eye(8), [0.5, 0.5])
    luma, chroma = changes = cp.Variable((17, 18)), cp.Variable((17, 18))
    held = [each[part] == 0 for each in changes for part in (np.s_[0], np.s_[:, :2])]
    parts = [(luma[i : i + 8, j : j + 8], half[0]) for i in (1, 9) for j in (2, 10)]
    small = means @ chroma[1:, 2:] @ means.T
    held += [cp.abs(cosines @ part @ cosines.T) <= width.reshape(8, 8) for part, width in [*parts, (small, half[1])]]
    detail = [cp.vec(chroma[1 + i :: 2, 2 + j :: 2] - small, order="C") for i in (0, 1) for j in (0, 1)]
    held.append(cp.norm(cp.vstack(detail), axis=0) <= 2 * reach)
    down, across = (np.diff(np.eye(n), axis=0, append=np.eye(n)[-1:]) for n in (17, 18))
    pictures = [f[..., k] + each for k, each in enumerate(changes)]
    slopes = [cp.vec(each, order="C") for u in pictures for each in (down @ u, u @ across.T)]
    least = cp.Problem(cp.Minimize(cp.sum(cp.norm(cp.vstack(slopes), axis=0))), held).solve(cp.CLARABEL)
    assert result.converged and result.energy == pytest.approx(least, rel=1e-4)
    assert all(record.lower_bound <= least * (1 + 1e-6) for record in result.history)
