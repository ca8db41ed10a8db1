"""Every script in docs/examples runs, converges, and improves on what it is compared with."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import tvstudio as tv

DOCS = Path(__file__).parents[1] / "docs"
LEAST_GAINS = {"zooming": 1, "mri": 15, "tomography": 5, "varying_blur": 4, "own_prior": 2, "own_solver": 15}  # In dB.


@pytest.fixture
def importable(monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "examples")
    yield
    for name in ("pictures", "mri"):
        sys.modules.pop(name, None)


def test_every_script_is_tested_and_on_the_page_with_its_picture():
    assert {path.stem for path in (DOCS / "examples").glob("*.py")} == {*LEAST_GAINS, "pictures"}
    page = (DOCS / "examples.md").read_text("utf-8")
    assert all(f"(examples/{name}.py)" in page and f"(pictures/{name}.png)" in page for name in LEAST_GAINS)


@pytest.mark.parametrize("name", LEAST_GAINS)
def test_an_example_runs(name, importable, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = runpy.run_path(str(DOCS / "examples" / f"{name}.py"), run_name="__main__")["result"]
    before, after = map(float, re.findall(r"([\d.]+) dB", capsys.readouterr().out))
    assert result.converged and after - before > LEAST_GAINS[name]
    assert tv.read(f"{name}.png").pixels.shape == tv.read(DOCS / "pictures" / f"{name}.png").pixels.shape


def test_zooming_beats_bicubic_on_a_picture_of_set5(shared_data, importable):
    script = runpy.run_path(str(DOCS / "examples" / "zooming.py"))
    truth, small = (
        tv.read(shared_data / "set5" / f"img_003_SRF_2_{size}.png").pixels[..., 1] / 255 for size in ("HR", "LR")
    )
    result = tv.solve(script["zooming"](small, truth.shape, tv.Hessian()), tol=0.1)
    assert np.std(result.image - truth) < 0.8 * np.std(script["resized"](small, truth.shape) - truth)
