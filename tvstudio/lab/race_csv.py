"""A race as a CSV file: every check of every solver, and the problem that they raced on.

The problem is stated in further columns of every row, in ASCII and without commas. So a program that reads only the
first nine columns needs to know nothing of comment lines, quoting or encodings. No cell can be read as a spreadsheet
formula.
"""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np

from tvstudio.engine.running.report import Posed
from tvstudio.files import atomic_path
from tvstudio.lab.race import Lap
from tvstudio.solvers.result import Record

_COLUMNS = [
    "solver",
    *(each.name for each in fields(Record)),
    "psnr",
    "running",
    "problem",
    "weight",
    "picture",
    "scale",
]
_IN_ASCII = str.maketrans(
    {
        "Σ": "sum", "∇": "grad ", "∂": "d", "‖": "||", "²": "^2", "₁": "_1", "∞": "_inf", "Ψ": "Psi ",
        "·": "*", "∗": "conv", "−": "-", "≤": "<=", "≥": ">=", ",": ";",
    }
)  # fmt: skip


def save_csv(path: Path, posed: Posed, laps: Sequence[Lap]) -> None:
    """`problem` and `weight` are in the picture's units. The solvers saw its values divided by `scale`."""
    formula = posed.formula.translate(_IN_ASCII).encode("ascii", "backslashreplace").decode()
    statement = [formula, posed.weight and f"{posed.weight:.12g}", _picture(posed), posed.span]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    for lap in laps:
        for record, psnr, running in zip(lap.records, lap.psnrs, lap.running, strict=False):
            writer.writerow([lap.solver, *astuple(record), None if math.isnan(psnr) else psnr, running, *statement])
    with atomic_path(path) as draft:
        draft.write_text(text.getvalue(), "ascii", newline="")


def _picture(posed: Posed) -> str:
    """What the formula leaves unsaid."""
    problem, box = posed.problem, posed.box
    parts = [f"{_sides(problem.shape)} from column {box.left} and row {box.top}"]
    if blur := problem.blur:
        parts.append(f"PSF {_sides(blur.psf.shape)} with {blur.border} border")
    if problem.operator:
        parts.append(f"operator with {problem.observed(np.float64).samples} known measurements")
    elif problem.mask is not None:
        parts.append(f"{problem.laid_out(problem.mask).any(axis=0).sum()} pixels missing")
    if bound := problem.bound:
        parts.append(f"{bound.wavelet} packets of depth {bound.depth}")
    return "; ".join(parts)


def _sides(shape: tuple[int, ...]) -> str:
    """From the last axis to the first: the width, the height, any depth, and any channels."""
    return " x ".join(map(str, reversed(shape)))
