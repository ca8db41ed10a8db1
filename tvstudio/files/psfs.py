"""Point-spread functions from pictures, .npy files and tables of numbers."""

import codecs
import math
import re
import warnings
from collections.abc import Callable

import numpy as np

from tvstudio.errors import InputError
from tvstudio.files import depth
from tvstudio.files.atomic import StrPath, as_path
from tvstudio.files.formats.identify import SIGNATURE_BYTES, identify
from tvstudio.files.formats.table import READ_SUFFIXES
from tvstudio.files.picture import Picture
from tvstudio.files.reading import opened, read

LARGEST_TEXT = 2**26
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
# A spreadsheet's error values, such as #DIV/0!, start with the same sign but stand for a cell.
COMMENT = re.compile(r"#(?!N/A|DIV/0|[A-Z]+[!?]|#+\s*[,;\t]\s*\d).*")
# What tables pasted from elsewhere have around them: a spreadsheet's hint at the separator, and Markdown's fence.
FRAME = re.compile(r"(sep=.|```\w*)\s*")
# A cell between tabs that white space must not split: an empty one, or one with a space between its thousands.
ODD_CELL = re.compile(r"\d\t\t+\S|(^|\t)[1-9]\d{0,2}[^\S\t]\d{3}([,.]\d+)?(\t|$)")
# The minus sign, and the full-width forms of ASCII that East Asian keyboards type.
PLAIN_CHARACTERS = {ord("\N{MINUS SIGN}"): "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_psf(path: StrPath) -> np.ndarray:
    """A PSF's values as a 2-D float64 array, not normalised. Colour is averaged and weighted by alpha."""
    found = read_psf_or_stack(path)
    if isinstance(found, Picture):
        raise InputError(f"The PSF {path} is a stack of {found.slices} pictures. Save the one in focus.")
    return found


def _warn(note: str) -> None:
    warnings.warn(note, RuntimeWarning, stacklevel=4)


def read_psf_or_stack(path: StrPath, tell: Callable[[str], object] | None = None) -> np.ndarray | Picture:
    """`read_psf`, or the picture itself if it is a stack. `tell` gets any doubt about a table, as a sentence.

    Without it, that is a warning.
    """
    with opened(path) as file:
        start = file.read(SIGNATURE_BYTES)
        if identify(start) is None and as_path(path).suffix.lower() not in READ_SUFFIXES:
            data = start + file.read(LARGEST_TEXT)
            if file.read(1):
                raise InputError("it is too large for a table of numbers. Save the PSF as .npy or TIFF.")
            return _table(_text(data), tell or _warn)
    picture = read(path)
    if picture.slices > 1:
        return picture
    values = picture.pixels.reshape(*picture.size, -1).mean(axis=2, dtype=np.float64)
    if picture.alpha is not None:
        values *= depth.rescale(picture.alpha, values.dtype).reshape(picture.size)
    return values


def _text(data: bytes) -> str:
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page, so only comments can be affected by a replacement.
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError("it is neither a picture in a known format nor a table of numbers.")
    return text.translate(PLAIN_CHARACTERS).rstrip("\x1a")


def _table(text: str, tell: Callable[[str], object]) -> np.ndarray:
    lines = {number: COMMENT.sub("", line) for number, line in enumerate(text.splitlines(), 1)}
    lines = {number: line for number, line in lines.items() if re.search(r'[^\s,;"]', line)}
    lines = {number: line for number, line in lines.items() if not FRAME.fullmatch(line)}
    if not lines:
        raise InputError("it holds no numbers. Write one row of the PSF on each line.")
    separator = _separator("\n".join(lines.values()))
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    _check_grouping(rows)
    values = [[_value(cell, number) for cell in row] for number, row in rows.items()]
    first = min(rows)
    for number, row in rows.items():
        if len(row) != len(rows[first]):
            raise InputError(
                f"line {number} has {len(row)} values, but line {first} has {len(rows[first])}. "
                "Every row of a PSF needs the same number."
            )
    if any(re.search((separator or "\t") + '[ "]*$', line) for line in lines.values()):
        tell(
            f"The PSF's table ends in an empty column, which was left out, so it is {len(values[0])} wide. "
            "If that column stands for zeros, write them, since the PSF's centre depends on its width."
        )
    return np.array(values, np.float64)


def _separator(text: str) -> str | None:
    """What parts the values; None is white space. A comma that does not part them is a decimal comma."""
    if ";" in text:
        return ";"
    if all(re.fullmatch(r"\s*0,\d+\s*", line) for line in text.splitlines()):
        raise InputError("its commas could mark decimals or columns. Write the numbers with decimal points.")
    bare = re.sub(r'"[^"\n]*"', "0", text)
    return "," if "," in bare and not re.search(r"\d[^\S\n]+[\d+.-]", bare) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        cells = line.strip().split("\t") if "\t" in line.strip() and ODD_CELL.search(line) else line.split()
    else:
        cells = re.split(separator + r'(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line else separator, line)
    while cells and not cells[-1].strip(' \t"'):
        cells.pop()
    return [cell.strip().strip('"').strip() for cell in cells]


def _check_grouping(rows: dict[int, list[str]]) -> None:
    """Refuse 1,500 or 1.500 among whole numbers, unless another cell shows that the mark is a decimal one."""
    cells = [(cell, number) for number, row in rows.items() for cell in row]
    marked = [(cell, number) for cell, number in cells if "," in cell or "." in cell]
    if {",", "."} <= set("".join(cell for cell, _ in marked)):
        raise InputError("its numbers have both commas and points. Use decimal points and no thousands marks.")
    counts = any(cell.isdigit() and cell != "0" for cell, _ in cells)
    if marked and counts and all(GROUPED.fullmatch(cell) for cell, _ in marked):
        cell, number = marked[0]
        raise InputError(
            f"{cell!r} on line {number} could be a decimal or thousands. "
            "Leave out the thousands mark, or add a fourth decimal."
        )


def _value(cell: str, number: int) -> float:
    if not cell:
        raise InputError(f"line {number} has an empty cell. Write 0 there.")
    plain = cell.replace(",", ".")
    if not NUMBER.fullmatch(plain) or math.isinf(float(plain)):
        raise InputError(
            f"{cell[:30]!r} on line {number} is not a number. Keep only the rows of numbers, or start that line with #."
        )
    return float(plain)
