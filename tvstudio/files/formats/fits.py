"""FITS. Each unit that holds an image is a scene. The first row is the bottom one, unless ROWORDER says otherwise."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from tvstudio.files import depth
from tvstudio.files.atomic import CheckedFile
from tvstudio.files.damage import Damaged
from tvstudio.files.formats.identify import GZIP
from tvstudio.files.formats.table import Format
from tvstudio.files.limits import Wanted
from tvstudio.files.metadata import fits_header
from tvstudio.files.metadata.instrument import AxisLayout
from tvstudio.files.picture import Metadata, Picture

BLOCK_BYTES = 2880
AXES, PROVENANCE = "TVAXES", "TVRECIPE"
# The cards that say how one file stores its values, or that new values outdate. An export has its own.
LAYOUT = re.compile(
    rf"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|BSCALE|BZERO|BLANK|CHECKSUM|DATASUM|DATAM(IN|AX)|{AXES}|{PROVENANCE}"
)
SIZE = re.compile(r"NAXIS\d+")  # Kept among the cards, to tell whether their coordinates still fit.
# The coordinates along a cube's further axes.
STACK_CARD = re.compile(
    r"(C(RPIX|RVAL|DELT|ROTA|TYPE|UNIT)[3-9]|(CD|PC|PV|PS)([3-9]_\d+)|(CD|PC)\d_[3-9])[A-Z]?|WCSAXES"
)
NOT_AN_IMAGE = "the tables of the FITS file"


def scenes(path: Path) -> list[str]:
    with _opened(path) as units:
        return [unit.name for unit in _images(units)]


def load(path: Path, wanted: Wanted) -> Picture:
    with _opened(path) as units:
        unit = _images(units)[wanted.scene]
        header = unit.header.copy()
        layout = AxisLayout(_letters(header, unit.shape), unit.shape)
        layout.check_size(wanted.limit)
        _check_length(path, units)
        try:
            values = layout.arranged(unit.data)
        except TypeError:  # What astropy lets through when a gzipped file is cut short.
            raise Damaged("it ends early") from None
        if unit is not units[0] and not units[0].shape:  # The first unit then describes the whole observation.
            header.extend(units[0].header, unique=True)
        cards = [
            card.image for card in header.cards if SIZE.fullmatch(card.keyword) or not LAYOUT.fullmatch(card.keyword)
        ]
        has_tables = any(not each.is_image for each in units)
        metadata = Metadata(
            fits_cards=tuple(cards),
            provenance=str(header.get(PROVENANCE, "")) or None,
            left_out=(NOT_AN_IMAGE,) * has_tables,
        )
        picture = layout.picture(_turned(values, layout.axes, header).copy(), metadata)
    if "BAYERPAT" in header:
        note = "The pixels are a colour sensor's mosaic. Debayer them first, since restoring would mix the colours."
        return replace(picture, notes=(*picture.notes, note))
    return picture


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"), path.open("rb") as file, fits.open(file, memmap=False) as units:
        yield units


def _images(units: Any) -> list[Any]:
    return [unit for unit in units if unit.is_image and len(unit.shape) > 1 and 0 not in unit.shape]


def _check_length(path: Path, units: Any) -> None:
    with path.open("rb") as file:
        if file.read(2) == GZIP:
            return
    last = units.fileinfo(len(units) - 1)
    if last["datLoc"] + last["datSpan"] - path.stat().st_size >= BLOCK_BYTES:  # Some writers leave the padding off.
        raise Damaged("it ends early")


def _letters(header: Any, shape: tuple[int, ...]) -> str:
    """Three planes of no stated kind are red, green and blue, as cameras' programs write them."""
    stated = str(header.get(AXES, ""))
    if len(stated) == len(shape) and stated.endswith("YX"):
        return stated
    if shape[:-2] == (3,) and str(header.get("CTYPE3", "")).strip() in ("", "RGB"):
        return "SYX"
    return ("Q" * len(shape) + "ZYX")[-len(shape) :]


def _turned(values: np.ndarray, axes: str, header: Any) -> np.ndarray:
    return values if header.get("ROWORDER") == "TOP-DOWN" else np.flip(values, axes.index("Y"))


def encode(path: Path, picture: Picture, format: Format, quality: int) -> list[str]:
    values, axes, notes = np.asarray(picture.pixels), picture.axes, list[str]()
    if values.dtype.kind == "b":
        values = depth.rescale(values, np.dtype(np.uint8))
    elif values.dtype.kind == "f" and values.itemsize not in (4, 8):
        values = depth.to_float32(values, notes)
    with fits_header.parsed(picture.metadata.fits_cards) as header:
        values = _turned(values, axes, header)
        if axes.endswith("S"):
            values, axes = np.moveaxis(values, -1, -3), axes[:-3] + "SYX"
        values, axes = _with_stated_axes(values, axes, header, notes)
        header[AXES] = axes, "The axes, slowest first; S is colour"
        if picture.metadata.provenance:
            header["LONGSTRN"] = "OGIP 1.0"
            header[PROVENANCE] = picture.metadata.provenance
    with warnings.catch_warnings(action="ignore"), CheckedFile(path) as file:
        fits.PrimaryHDU(np.ascontiguousarray(values), header).writeto(_Stream(file), "silentfix+ignore")
    return notes


def _with_stated_axes(values: np.ndarray, axes: str, header: Any, notes: list[str]) -> tuple[np.ndarray, str]:
    """Put back the axes of length 1 that reading dropped, since the header knows each axis by its number."""
    sizes = {int(keyword[5:]): header.pop(keyword) for keyword in set(filter(SIZE.fullmatch, header))}
    stated = [sizes[number] for number in sorted(sizes, reverse=True) if number > 2]
    if [size for size in stated if size != 1] == list(values.shape[:-2]):
        own, spare = iter(axes), (letter for letter in "ZTCQIJKUW" if letter not in axes)
        letters = "".join(next(spare, "Q") if size == 1 else next(own) for size in stated)
        return values.reshape(*stated, *values.shape[-2:]), letters + "YX"
    if sizes and stated != list(values.shape[:-2]):
        stale = set(filter(STACK_CARD.fullmatch, header))
        for keyword in stale if stated else ():
            header.remove(keyword, remove_all=True)
        if stale - {"WCSAXES"}:
            outcome = "were left out" if stated else "may not fit it"  # The first releases kept only two sizes.
            notes.append(f"The stack's shape is not the header's, so the coordinates along the stack {outcome}.")
    return values, axes


class _Stream:
    """Only `write` and `tell`, so that astropy does not go round `CheckedFile` to its descriptor."""

    def __init__(self, file: CheckedFile) -> None:
        self.write, self.tell = file.write, file.tell
