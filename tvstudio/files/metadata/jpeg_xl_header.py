"""The header of a JPEG XL codestream: its size, depth and colours, which imagecodecs does not tell."""

from typing import NamedTuple

from tvstudio.files import colour
from tvstudio.files.damage import Damaged

# A number is stored in one of four ways, each an offset and a count of bits.
Ways = tuple[tuple[int, int], ...]
_ENUM = ((0, 0), (1, 0), (2, 4), (18, 6))
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_CHROMATICITY = ((0, 19), (2**19, 19), (2**20, 20), (2**21, 21))
_RATIOS = (None, (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_WHITES = {10: (1 / 3, 1 / 3), 11: (0.314, 0.351)}
_GREY, _XYB, _CUSTOM = 1, 2, 2
_ALPHA, _SPOT_COLOUR, _COLOUR_FILTER = 0, 2, 5


class Header(NamedTuple):
    height: int
    width: int
    orientation: int = 1
    animated: bool = False
    bits: int = 8
    extra_channels: tuple[int, ...] = ()  #: Their kinds: 0 is alpha.
    lossy: bool = True  #: Stored in the format's own colour space, XYB.
    has_icc: bool = False
    chromaticities: colour.Chromaticities = colour.SRGB
    curve: colour.Curve = colour.srgb_curve
    hdr: bool = False
    premultiplied: bool = False  #: The colours are stored multiplied by alpha.
    depth_at: int = 0  #: Where `bits` is stated, in bits from the start of the codestream.


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data, "little"), 8 * len(data)
        self.position = 0

    def take(self, count: int) -> int:
        if count > self._left:
            raise Damaged("it ends early")
        taken, self._value, self._left = self._value % 2**count, self._value >> count, self._left - count
        self.position += count
        return taken

    def number(self, ways: Ways) -> int:
        offset, count = ways[self.take(2)]
        return offset + self.take(count)


def parse(codestream: bytes) -> Header:
    bits = _Bits(codestream)
    bits.take(16)  # the signature
    header = Header(*_size(bits))
    if bits.take(1):  # Everything else has its default.
        return header
    if bits.take(1):
        header = header._replace(orientation=1 + bits.take(3))
        if bits.take(1):
            _size(bits)  # at which to show it
        if bits.take(1):
            _skip_preview(bits)
        if bits.take(1):
            header = header._replace(animated=True)
            bits.number(((100, 0), (1000, 0), (1, 10), (1, 30)))
            bits.number(((1, 0), (1001, 0), (1, 8), (1, 10)))
            bits.number(((0, 0), (0, 3), (0, 16), (0, 32)))
            bits.take(1)
    header = header._replace(depth_at=bits.position, bits=_depth(bits))
    bits.take(1)
    extras = [_extra_channel(bits) for _ in range(bits.number(((0, 0), (1, 0), (2, 4), (1, 12))))]
    kinds, premultiplied = tuple(kind for kind, _ in extras), any(flag for _, flag in extras)
    header = header._replace(extra_channels=kinds, premultiplied=premultiplied, lossy=bool(bits.take(1)))
    return header if bits.take(1) else _with_colours(header, bits)


def deepened(codestream: bytes, header: Header) -> bytes:
    """A lossy codestream of 8 or 10 bits, restated as one of 12. Any other is returned as it is.

    A lossy file holds floats, and its depth only tells the decoder how to round them. 12 is the deepest that can be
    stated without moving the rest of the header.
    """
    at, shift = divmod(header.depth_at, 8)
    pair = int.from_bytes(codestream[at : at + 2], "little")
    if not (header.lossy and header.depth_at and pair >> shift & 0b111 in (0b000, 0b010)):
        return codestream
    return codestream[:at] + (pair & ~(0b111 << shift) | 0b100 << shift).to_bytes(2, "little") + codestream[at + 2 :]


def _size(bits: _Bits) -> tuple[int, int]:
    small = bits.take(1)

    def side() -> int:
        return 8 * (1 + bits.take(5)) if small else bits.number(_SIDE)

    height, ratio = side(), _RATIOS[bits.take(3)]
    return height, height * ratio[0] // ratio[1] if ratio else side()


def _skip_preview(bits: _Bits) -> None:
    ways = ((16, 0), (32, 0), (1, 5), (33, 9)) if bits.take(1) else ((1, 6), (65, 8), (321, 10), (1345, 12))
    bits.number(ways)
    if not bits.take(3):
        bits.number(ways)


def _depth(bits: _Bits) -> int:
    if not bits.take(1):
        return bits.number(((8, 0), (10, 0), (12, 0), (1, 6)))
    depth = bits.number(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.take(4)  # of which are the float's exponent
    return depth


def _extra_channel(bits: _Bits) -> tuple[int, bool]:
    """Its kind, and whether it is an alpha by which the colours are multiplied."""
    if bits.take(1):
        return _ALPHA, False
    kind = bits.number(_ENUM)
    _depth(bits)
    bits.number(((0, 0), (3, 0), (4, 0), (1, 3)))
    bits.take(8 * bits.number(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    premultiplied = kind == _ALPHA and bool(bits.take(1))
    bits.take(64 * (kind == _SPOT_COLOUR))
    if kind == _COLOUR_FILTER:
        bits.number(((1, 0), (0, 2), (3, 4), (19, 8)))
    return kind, premultiplied


def _with_colours(header: Header, bits: _Bits) -> Header:
    has_icc, space = bits.take(1), bits.number(_ENUM)
    if has_icc or space == _XYB:
        return header._replace(has_icc=bool(has_icc))

    def custom(count: int) -> tuple[float, ...]:
        packed = [bits.number(_CHROMATICITY) for _ in range(count)]
        return tuple((-(each + 1) // 2 if each % 2 else each // 2) / 1e6 for each in packed)

    code = bits.number(_ENUM)
    white = custom(2) if code == _CUSTOM else _WHITES.get(code, colour.D65)
    code = 1 if space == _GREY else bits.number(_ENUM)
    header = header._replace(
        chromaticities=white + (custom(6) if code == _CUSTOM else colour.PRIMARIES.get(code, colour.SRGB)[2:])
    )
    if bits.take(1):
        return header._replace(curve=colour.power(1e7 / max(bits.take(24), 1)))
    code = bits.number(_ENUM)
    return header._replace(curve=colour.coded_curve(code), hdr=code in (colour.PQ, colour.HLG))
