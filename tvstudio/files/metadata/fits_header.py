"""A FITS header's cards, made to fit pixels that have moved: sky coordinates, plate solutions and the Bayer pattern."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy
from astropy.io import fits

from tvstudio.errors import InputError
from tvstudio.files.geometry import Geometry

_SKY = re.compile(
    r"(CRPIX|CRVAL|CDELT|CROTA|CTYPE|CUNIT)\d[A-Z]?|(CD|PC|PV|PS)\d+_\d+[A-Z]?|[AB]P?_(\d+_\d+|ORDER|DMAX)"
)
_DESCRIPTION = re.compile(r"(?:CTYPE|CRPIX|CRVAL)[12]([A-Z]?)")  # The letter names one of several descriptions.
# The Digitized Sky Survey's solution. If any of it is left, WCSLIB takes it for the whole, and refuses the header.
_PLATE = re.compile(r"CNPIX[12]|AMD(RE)?[XY]\d+|PPO\d|[XY]PIXELSZ|PLTRA[HMS]|PLTDEC(SN|[DMS])")
_PADDED = re.compile(r"(CD|PC)(?:00|0(?=\d_))([1-9])(?:00|_0)([1-9])")  # PC001002 and PC01_02 are PC1_2 of old.
_IRAF = re.compile(r"LTV[12]|LTM[12]_[12]")  # Where the pixels lay on the detector.
_SECTIONS = re.compile(r"(DATA|TRIM|BIAS|CCD|DET|AMP)SEC|[XY]ORGSUBF")
_BAYER = re.compile(r"BAYERPAT|COLORTYP|[XY]BAYROFF|BAYOFF[XY]")
_HIGHEST_ORDER = 9  # of SIP's polynomials


@contextmanager
def parsed(cards: Sequence[str]) -> Iterator[Any]:
    with warnings.catch_warnings(action="ignore"):
        try:
            yield fits.Header([fits.Card.fromstring(card) for card in cards])
        except InputError:
            raise
        except (ValueError, fits.VerifyError) as error:
            raise InputError("a card of the FITS header is broken.") from error


def placed(cards: Sequence[str], geometry: Geometry, size: tuple[int, int], lost: list[str]) -> tuple[str, ...]:
    """For a picture of this height and width. What had to be removed is added to `lost`."""
    with parsed(cards) as header:
        stated = header.get("NAXIS2", size[0]), header.get("NAXIS1", size[1])
        if not geometry.original_size and stated == size:
            return tuple(cards)
        for match in filter(None, map(_PADDED.fullmatch, list(header))):
            header.setdefault(match.expand(r"\1\2_\3"), header.pop(match[0]))
        # Without a geometry, a program has cut the pixels by itself, and nothing tells where.
        is_known = geometry.original_size and geometry.to_original
        matrix = _in_fits_pixels(geometry, size[0], header.get("ROWORDER") == "TOP-DOWN") if is_known else None
        shift = matrix[:2, 2].tolist() if matrix is not None and geometry.shift else None
        for pattern, name, has_followed in (
            (_SKY, "the sky coordinates", matrix is not None and _move_sky(header, matrix)),
            (_PLATE, "the plate solution", shift and _add(header, ("CNPIX1", "CNPIX2"), shift)),
            (_IRAF, "the position on the detector", shift and _add(header, ("LTV1", "LTV2"), [-at for at in shift])),
            (_BAYER, "the Bayer pattern", matrix is not None and _move_bayer(header, matrix, geometry.matrix)),
            (_SECTIONS, "the detector's sections", False),
        ):
            if not has_followed and (stale := set(filter(pattern.fullmatch, header))):
                lost.append(name)
                for keyword in stale:
                    header.remove(keyword, remove_all=True)
        header.update({key: side for key, side in zip(("NAXIS2", "NAXIS1"), size, strict=True) if key in header})
        return tuple(card.image for card in header.cards)


def _in_fits_pixels(geometry: Geometry, height: int, top_down: bool) -> np.ndarray:
    """The geometry's matrix for coordinates that count from 1, and from the bottom row unless `top_down`."""
    assert geometry.original_size

    def to_fits(rows: int) -> np.ndarray:
        return np.array([[1, 0, 1], [0, 1, 1] if top_down else [0, -1, rows], [0, 0, 1]], float)

    return to_fits(geometry.original_size[0]) @ geometry.matrix @ np.linalg.inv(to_fits(height))


def _add(header: Any, keywords: tuple[str, str], amounts: list[float]) -> bool:
    if not any(keyword in header for keyword in keywords):
        return False
    values = [header.get(keyword, 0) for keyword in keywords]
    if is_sound := all(isinstance(value, int | float) for value in values):
        header.update({key: value + round(more) for key, value, more in zip(keywords, values, amounts, strict=True)})
    return is_sound


def _move_sky(header: Any, matrix: np.ndarray) -> bool:
    """Move the reference pixel, and turn what multiplies the offsets from it. False if a card is not a number."""
    turn = matrix[:2, :2]
    is_turned = not np.array_equal(turn, np.eye(2))
    try:
        for letter in {match[1] for match in map(_DESCRIPTION.fullmatch, header) if match}:
            keywords = [f"CRPIX{axis}{letter}" for axis in (1, 2)]
            reference = np.linalg.solve(matrix, [*(float(header.get(key, 0)) for key in keywords), 1])
            header.update(zip(keywords, reference.tolist(), strict=False))
            if is_turned:
                _turn_linear_part(header, letter, turn)
        for pair in (("A", "B"), ("AP", "BP")) if is_turned else ():
            _turn_distortion(header, pair, turn)
    except (TypeError, ValueError, ArithmeticError):
        return False
    return True


def _turn_linear_part(header: Any, letter: str, turn: np.ndarray) -> None:
    """It is stated as the matrix PC, as the matrix CD, or by the old angle CROTA2, which becomes PC."""
    elements = [match for key in header if (match := re.fullmatch(rf"(CD|PC)(\d)_\d{letter}", key))]
    if not elements and not letter and (angle := math.radians(float(header.pop("CROTA2", 0)))):
        ratio = float(header.get("CDELT2", 1)) / float(header.get("CDELT1", 1))
        cos, sin = math.cos(angle), math.sin(angle)
        header.update(PC1_1=cos, PC1_2=-sin * ratio, PC2_1=sin / ratio, PC2_2=cos)
    for keyword in () if letter else ("CROTA1", "CROTA2"):
        header.pop(keyword, None)
    for kind in {match[1] for match in elements} or {"PC"}:
        for row in sorted({1, 2} | {int(match[2]) for match in elements if match[1] == kind}):
            keywords = [f"{kind}{row}_{column}{letter}" for column in (1, 2)]
            old = [float(header.get(key, kind == "PC" and row == column)) for column, key in enumerate(keywords, 1)]
            header.update(zip(keywords, (old @ turn).tolist(), strict=True))


def _turn_distortion(header: Any, pair: tuple[str, str], turn: np.ndarray) -> None:
    """SIP adds a pair of polynomials f(u) to the offsets u. For offsets v with u = T v, that is T⁻¹ f(T v)."""
    if not (order := max(int(header.get(f"{name}_ORDER", 0)) for name in pair)):
        return
    if order > _HIGHEST_ORDER:
        raise ValueError(order)
    powers = [(p, q) for p, q in np.ndindex(order + 1, order + 1) if p + q <= order]
    turned = np.zeros((2, order + 1, order + 1))
    for p, q in powers:
        term = np.ones((1, 1))  # u₁ᵖ u₂ᑫ, as coefficients of the powers of v₁ and v₂
        for along_x, along_y in [turn[0]] * p + [turn[1]] * q:
            term = scipy.signal.convolve2d(term, [[0, along_y], [along_x, 0]])
        factors = np.linalg.solve(turn, [float(header.get(f"{name}_{p}_{q}", 0)) for name in pair])
        turned[:, : len(term), : len(term)] += np.multiply.outer(factors, term)
    for name, table in zip(pair, turned, strict=True):
        header[f"{name}_ORDER"] = order
        header.pop(f"{name}_DMAX", None)
        header.update({f"{name}_{p}_{q}": table[p, q] for p, q in powers if table[p, q] or f"{name}_{p}_{q}" in header})


def _move_bayer(header: Any, in_fits: np.ndarray, from_the_top: np.ndarray) -> bool:
    """False if the mosaic was resampled, or if the new pattern depends on the program that reads it.

    Some programs count the pattern from the first stored row, and others from the top of the picture.
    """
    pattern = str(header.get("BAYERPAT", "")).strip()
    offsets = [header.get(f"{axis}BAYROFF", header.get(f"BAYOFF{axis}", 0)) for axis in "XY"]
    if len(pattern) != 4 or (in_fits % 1).any() or not all(isinstance(each, int | float) for each in offsets):
        return False
    cell = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [1, 1, 1, 1]])
    sites = (in_fits @ (cell + [[1], [1], [0]]))[:2] - 1, (from_the_top @ cell)[:2]  # noqa: RUF005 (arrays)
    patterns = set()
    for x, y in ((each + np.reshape(offsets, (2, 1))).astype(int) % 2 for each in sites):
        patterns.add("".join(pattern[at] for at in 2 * y + x))
    if len(patterns) > 1:
        return False
    new = patterns.pop()
    for keyword in set(filter(_BAYER.fullmatch, header)):
        if "OFF" in keyword or header[keyword] == pattern:
            header[keyword] = 0 if "OFF" in keyword else new
    return True
