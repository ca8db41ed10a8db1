"""Opening a raw file with LibRaw, and finding its EXIF data."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import rawpy

from tvstudio.errors import InputError
from tvstudio.files import colour
from tvstudio.files.damage import Damaged
from tvstudio.files.formats.raw.development import developed, first_edition
from tvstudio.files.formats.raw.dng import Dng
from tvstudio.files.limits import Wanted, check_size
from tvstudio.files.metadata import boxes, ifd, jpeg_segments, tiff_tags
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.found import Found
from tvstudio.files.picture import Picture, split_alpha

UPRIGHT = 1  # The development has turned the pixels.
_TIFF_HEADERS = {b"II": b"II*\0", b"MM": b"MM\0*"}
# Pairs of tags with the offsets and the lengths of a TIFF's strips or tiles.
_EXTENTS = ((273, 279), (324, 325))


def load(path: Path, wanted: Wanted) -> Picture:
    data, limit = path.read_bytes(), wanted.limit
    directories, order = _directories(data)
    _check_tiff(directories, order, len(data), limit)
    dng = Dng.of(directories, order)
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            check_size(raw.sizes.height, raw.sizes.width, limit)
            found = _metadata(data, raw)
            if not any(raw.camera_whitebalance[:3]) and raw.num_colors > 1:
                found.notes.append("The file states no white balance, so it was estimated from the picture.")
            pixels = first_edition(raw) if wanted.first_edition else developed(raw, dng, found.notes)
    except rawpy.LibRawFileUnsupportedError as error:
        raise InputError(
            "its raw sensor data is damaged, or from a camera or in a compression that is not supported. "
            "Convert it to DNG or TIFF."
        ) from error
    except (rawpy.LibRawIOError, rawpy.LibRawDataError) as error:
        raise Damaged("it ends early, or its sensor data is broken") from error
    found.left_out.append("the raw file's sensor data, previews and development settings")
    return found.attach(split_alpha(pixels), UPRIGHT)


def _directories(data: bytes) -> tuple[list[ifd.Directory], str]:
    """Those of a raw that is a TIFF, and their byte order."""
    if data[:4] not in _TIFF_HEADERS.values():
        return [], ""
    reader, directories = ifd.Reader(io.BytesIO(data)), list[ifd.Directory]()
    with suppress(Damaged):  # Makers bend TIFF's rules, so LibRaw is the judge of a directory that cannot be read.
        directories.extend(reader.pictures())
    return directories, reader.order


def _check_tiff(directories: list[ifd.Directory], order: str, size: int, limit: float) -> None:
    """LibRaw calls an absurd size unsupported, and fills what is missing from a file of `size` bytes with black."""
    for tags in directories:
        values = {
            tag: field.integers(order) for tag, field in tags.items() if tag < 330 and isinstance(field, ifd.Field)
        }
        check_size(max(values.get(257) or [0]), max(values.get(256) or [0]), limit)
        for offsets, lengths in _EXTENTS:
            if any(sum(pair) > size for pair in zip(values.get(offsets, ()), values.get(lengths, ()), strict=False)):
                raise Damaged("it ends early")


def _metadata(data: bytes, raw: Any) -> Found:
    """From the file's own directories; failing those, from its preview's EXIF."""
    found = Found()
    with suppress(Damaged):
        found = _of_cr3(data) if data[8:12] == b"crx " else _of_tiff(data)
    if not (found.exif and found.exif.photo):
        with suppress(Damaged, rawpy.LibRawError):
            preview = raw.extract_thumb()
            if preview.format == rawpy.ThumbFormat.JPEG:
                found.exif = jpeg_segments.split(preview.data)[1].exif or found.exif
    if found.exif:
        colour.declare_srgb(found.exif)
    else:
        found.notes.append("No EXIF data could be read from this raw file.")
    return found


def _of_tiff(data: bytes) -> Found:
    """Olympus and Panasonic change only the number in TIFF's header."""
    found, tags = Found(), Exif.parse(_TIFF_HEADERS.get(data[:2], b"") + data[4:])
    tiff_tags.take_blocks(tags.tags, found)
    found.icc = None  # It describes the sensor or the preview.
    if descriptive := tiff_tags.DESCRIPTIVE & tags.tags.keys():
        found.exif = tiff_tags.as_exif(tags, descriptive)
    return found


def _of_cr3(data: bytes) -> Found:
    """The main, the exposure's and the GPS directory are each a TIFF in a box."""
    parts = [boxes.find(memoryview(data), b"moov", b"uuid", name) for name in (b"CMT1", b"CMT2", b"CMT4")]
    if parts[0] is None:
        return Found()
    main = Exif.parse(bytes(parts[0]))
    for pointer, part in zip((ifd.EXIF, ifd.GPS), parts[1:], strict=True):
        if part is not None and (tags := Exif.parse(bytes(part)).tags):
            main.tags[pointer] = tags
    return Found(
        exif=tiff_tags.as_exif(main, tiff_tags.DESCRIPTIVE & main.tags.keys()), left_out=["Canon's maker note"]
    )
