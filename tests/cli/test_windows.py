"""Windows' consoles and shells, imitated."""

import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import tvstudio as tv
from tests.batch.common import TEXT, make
from tvstudio.cli import HELP, main
from tvstudio.document import snippets
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.step import Step

ODD = "σ 猫.png"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(make(tmp_path, "a.png", ODD, "[1]/b.png", "[1]/c.png", "[1]/d.tif"))


class Console(io.TextIOWrapper):
    def isatty(self):
        return True  # So that the progress bar is drawn.

    def text(self):
        self.flush()
        return self.buffer.getvalue().decode(self.encoding)


def in_code_page(encoding, *words):
    """The exit status, standard output and standard error."""
    out, err = Console(io.BytesIO(), encoding), Console(io.BytesIO(), encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        try:
            status = main(words)
        except SystemExit as exit:
            status = exit.code
    return status, out.text(), err.text()


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_every_help_is_readable_in_a_code_page(encoding):
    for command in [*tasks(), *re.findall(r"tvstudio ([a-z]+) ", HELP)]:
        status, out, _ = in_code_page(encoding, command, "--help")
        assert status == 0 and command in out and not re.search(r"\\[ux][0-9a-f]{2}", out)


def test_names_outside_the_code_page_pass_through_json_errors_and_the_bar():
    status, out, err = in_code_page("cp1252", "denoise", ODD, "-o", "out.png", "--model", "tv", "--json")
    assert status == 0 and json.loads(out)["input"] == ODD and "sigma \\u732b.png" in err
    status, _, err = in_code_page("cp1252", "batch", TEXT, f"no {ODD}", "-o", "out")
    assert status == 1 and "no sigma \\u732b.png: the file does not exist" in err


RACE = ["compare", "a.png", "--solvers", "pdhg", "--weight", "0.05", "--tol", "1e-2", "--csv", "race.csv"]


def test_compare_prints_its_formula_and_writes_its_csv_in_a_code_page():
    status, out, _ = in_code_page("cp1252", *RACE)
    assert status == 0 and "grad" in out and "\\u" not in out and "pdhg" in Path("race.csv").read_text("utf-8")


def test_compare_writes_its_csv_although_it_cannot_print(monkeypatch):
    (closed := io.StringIO()).close()
    monkeypatch.setattr(sys, "stdout", closed)
    assert main(RACE) == 1 and "pdhg" in Path("race.csv").read_text("utf-8")


def test_a_program_without_a_console_can_run_a_command(monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["batch", TEXT, "a.png", "-o", "out"]) == 0 and Path("out/a.png").exists()


def test_wildcards_are_expanded(capsys):
    assert main(["batch", TEXT, "[1]/*.png", "?.png", "-o", "out", "--jobs", "1"]) == 0
    assert sorted(path.name for path in Path("out").glob("[!.]*")) == ["a.png", "b.png", "c.png"]
    assert main(["apply", TEXT, "[1]/*.tif", "-o", "one.png"]) == 0
    assert main(["apply", TEXT, "*.png", "-o", "many.png"]) == 1 and "matches 3 files" in capsys.readouterr().err
    assert main(["batch", TEXT, "*.jpg", "-o", "out"]) == 1 and "No file matches *.jpg" in capsys.readouterr().err


def as_powershell_reads(line):
    """The words of a line that holds only plain words, pipes and single-quoted strings."""
    quote = "['‘’‚‛]"
    words = re.findall(rf"[A-Za-z-]+|\||'(?:[^'‘’‚‛]|{quote}{quote})*'", line)
    assert " ".join(words) == line
    return [re.sub(f"{quote}({quote})", r"\1", word[1:-1]) if word[0] == "'" else word for word in words]


@pytest.mark.parametrize(
    "steps",
    [
        (Step(tasks()["denoise"](strength=1.37, model="tv")),),
        (Step(tasks()["inpaint"](), Mask.of(np.eye(40, 48, dtype=bool))), Step(tasks()["denoise"](model="tv"))),
    ],
    ids=["flags", "recipe"],
)
def test_a_copied_command_is_quoted_for_powershell(steps, tmp_path, monkeypatch):
    source, recipe = Path("a.png").rename(tmp_path / "Bob’s & Al's $HOME `(1), 2;%x%.png"), tv.Recipe(steps)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        words = as_powershell_reads(snippets.command(recipe, source, tmp_path / "out.png"))
    if words[1] == "|":  # Windows PowerShell pipes ASCII.
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(words[0].encode("ascii") + b"\r\n")))
        words = words[2:]
    assert words[0] == "tvstudio" and '"' not in "".join(words) and main(words[1:]) == 0
    np.testing.assert_array_equal(tv.read("out.png").pixels, recipe.apply(tv.read(source).pixels))
