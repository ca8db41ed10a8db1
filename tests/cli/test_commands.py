import csv
import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import tvstudio as tv
from tests.reference import blocks
from tvstudio.cli import HELP, main
from tvstudio.document import snippets
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.blur_setting import Psf

PICTURE = np.clip(blocks((48, 56), noise=0.06) * 170, 0, 255).astype(np.uint8)
MASK = np.eye(48, 56, dtype=bool)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tv.write("in.png", PICTURE)
    tv.write("mask.png", MASK)
    np.save("psf.npy", 5 * tv.psf.disk(1.5))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("denoise --strength 1.5", lambda: tv.denoise(PICTURE, 1.5)),
        ("despeckle", lambda: tv.despeckle(PICTURE)),
        ("inpaint --mask mask.png", lambda: tv.inpaint(PICTURE, MASK)),
        ("deblur --psf motion:5,30 --mask mask.png", lambda: tv.deblur(PICTURE, tv.psf.motion(5, 30), mask=MASK)),
        ("deblur --psf psf.npy", lambda: tv.deblur(PICTURE, 5 * tv.psf.disk(1.5))),
        ("synthesize --seed 3", lambda: tv.synthesize(PICTURE, seed=3)),
    ],
)
def test_a_command_gives_the_pixels_of_the_api(line, expected, capsys):
    assert main([*line.split(), "in.png", "-o", "out.png", "--json"]) == 0
    np.testing.assert_array_equal(tv.read("out.png").pixels, expected())
    assert json.loads(capsys.readouterr().out)["task"] == line.split()[0]


def test_a_flawed_psf_is_named_and_can_be_mended(capsys):
    np.save("bead.npy", bead := np.roll(tv.psf.gaussian(1, 15), 3, axis=0) + 0.01)
    line = ["deblur", "in.png", "--psf", "bead.npy", "-o", "out.png"]
    assert main(line) == 0 and re.search("background.*off centre.*--mend-psf", capsys.readouterr().err)
    assert main([*line, "--mend-psf"]) == 0 and "PSF" not in capsys.readouterr().err
    mended = tv.psf.centred(tv.psf.without_background(bead))
    np.testing.assert_allclose(tv.read("out.png").pixels, tv.deblur(PICTURE, mended), atol=1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise absent.png -o out.png", "absent.png.*does not exist"),
        ("denoise in.png -o nowhere/out.png", "nowhere"),
        ("denoise in.png -o out.xyz", "xyz"),
        ("denoise in.png -o in.png", "overwrite"),
        ("deblur in.png --psf psf.npy -o psf.npy", "overwrite"),
        ("denoise in.png -o out.png --strength -1", "negative"),
        ("inpaint in.png -o out.png", "--mask"),
        ("inpaint in.png -o out.png --mask psf.npy", "56"),
        ("deblur in.png -o out.png --psf disk:40", "larger than the picture"),
        ("deblur in.png -o out.png --psf motion:9", "motion:15,30"),
        ("apply in.png in.png -o out.png", "JSON"),
        ("compare in.png --solvers pdhg,nope", "nope"),
        ("absent.png", "neither a file nor a command"),
    ],
)
def test_a_failure_is_one_line_and_status_1(line, cause, capsys, tmp_path):
    assert main(line.split()) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert re.search(cause, message) and "Unexpected" not in message
    assert not (tmp_path / "out.png").exists() and np.array_equal(tv.read("in.png").pixels, PICTURE)


@pytest.mark.parametrize(
    "line",
    [
        "denoise",
        "deblur in.png -o o.png",
        "denoize in.png -o o.png",
        "denoise in.png -o o.png --strength much",
        "denoise in.png -o o.png --nope",
        "--nope",
    ],
)
def test_a_wrong_call_is_status_2(line):
    with pytest.raises(SystemExit) as exit:
        main(line.split())
    assert exit.value.code == 2


def test_a_run_cut_short_says_so(capsys):
    assert main(["denoise", "in.png", "-o", "out.png", "--model", "tv", "--max-iter", "2", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["converged"] is False and "Did not converge" in err


def test_help_lists_every_task_and_each_has_its_own(capsys):
    assert re.findall(r"^  (\w+)  ", HELP, re.MULTILINE) == list(tasks())
    for name in [*tasks(), "apply", "batch", "compare"]:
        with pytest.raises(SystemExit) as exit:
            main([name, "--help"])
        assert exit.value.code == 0 and name in capsys.readouterr().out


def test_help_loads_nothing_heavy_and_the_api_loads_no_qt():
    program = (
        "import sys, tvstudio, tvstudio.cli; tvstudio.cli.main(['--help']); assert 'numpy' not in sys.modules;"
        "[getattr(tvstudio, name) for name in tvstudio.__all__]; assert 'PySide6' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tv.__path__[0] + "/..", check=False).returncode == 0


def test_compare_prints_a_table_and_writes_the_curves(capsys, tmp_path):
    line = "compare in.png --solvers pdhg,chambolle --weight 0.05 --tol 1e-4 --csv race.csv --reference in.png"
    assert main(line.split()) == 0
    table = {row.split()[0]: row.split() for row in capsys.readouterr().out.splitlines()[3:]}
    assert int(table["pdhg"][3]) < int(table["chambolle"][3]) and table["pdhg"][-1] == "converged"
    rows = [row for row in csv.DictReader((tmp_path / "race.csv").read_text().splitlines()) if row["solver"] == "pdhg"]
    assert (
        rows[-1]["iterations"] == table["pdhg"][3] and float(rows[-1]["gap"]) <= 1e-4 and float(rows[-1]["psnr"]) > 20
    )


@pytest.mark.parametrize(
    "steps",
    [
        (Step(tasks()["denoise"](strength=1.37, model="tv", variation="anisotropic", tol=1e-3)),),
        (Step(tasks()["deblur"]()),),
        (Step(tasks()["despeckle"](levels=(3.0, 100.0, 200.0))),),
        (Step(tasks()["degrade"](blur=True, psf=Psf(shape="motion", size=4.5, angle=-20))),),
        (Step(tasks()["inpaint"](), Mask.of(MASK)), Step(tasks()["deblur"](psf=Psf.of([[1, 2, 1]])))),
    ],
    ids=lambda steps: steps[0].task.name,
)
def test_copied_code_gives_the_same_pixels_whatever_the_name(steps, tmp_path):
    source, recipe = tmp_path / '-it\'s "$(odd)" é.png', tv.Recipe(steps)
    tv.write(source, PICTURE)
    assert main(shlex.split(snippets.command(recipe, source, tmp_path / "a.png"))[1:]) == 0
    exec(snippets.python(recipe, source, tmp_path / "b.png"), {})
    for name in ("a.png", "b.png"):
        np.testing.assert_array_equal(tv.read(name).pixels, recipe.apply(PICTURE))


def test_a_deeper_dtype_keeps_what_rounding_would_lose(tmp_path, capsys, rng):
    counts, results = rng.poisson(0.2, (64, 64)).astype(np.uint8), {}
    tv.write(tmp_path / "in.tif", counts)
    for dtype in ("uint8", "uint16", "float32"):
        files = [str(tmp_path / "in.tif"), "-o", str(tmp_path / "out.tif")]
        assert main(["denoise", *files, "--weight", "0.3", "--dtype", dtype]) == 0
        assert ("changed the picture's sum" in capsys.readouterr().err) == (dtype == "uint8")
        results[dtype] = tv.read(tmp_path / "out.tif").pixels
    assert [result.dtype.name for result in results.values()] == list(results)
    assert results["float32"].sum() == pytest.approx(counts.sum(), rel=2e-3)
    assert results["uint16"] == pytest.approx(257 * results["float32"], abs=0.6)
