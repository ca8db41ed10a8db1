"""The manual's table of solvers, against the registry."""

import re
from pathlib import Path

from tvstudio.solvers.registry import solvers


def test_the_table_has_exactly_the_registered_solvers_with_their_options():
    page = (Path(__file__).resolve().parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    rows = [line.split("|") for line in page.split("| Solver |")[1].split("\n\n")[0].splitlines()[2:]]
    listed = [(row[1].strip(" `"), re.findall("`(.+?)`", row[4])) for row in rows]
    assert listed == [
        (name, [f"{option}={default!r}" for option, default in entry.options.items()])
        for name, entry in solvers().items()
    ]
