"""HEIC and AVIF. They share a container. pi-heif decodes HEIC's pixels, and imagecodecs AVIF's, both at full depth."""

import importlib.util
import io
from dataclasses import replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from tvstudio.errors import InputError
from tvstudio.files import colour, depth
from tvstudio.files.formats.table import Format
from tvstudio.files.limits import check_size
from tvstudio.files.metadata import boxes
from tvstudio.files.metadata.found import Found
from tvstudio.files.metadata.heif_items import Container, Properties
from tvstudio.files.picture import Picture, split_alpha

UPRIGHT = 1  # The container's own turns count, and EXIF's orientation only repeats them.
_PICTURE_ITEMS = (b"av01", b"hvc1", b"grid", b"iden", b"iovl")
_XMP_TYPE = b"application/rdf+xml"


def decode(file: BinaryIO, format: Format, limit: float) -> Picture:
    data = file.read()
    container, size = Container(memoryview(data)), (0, 0)
    for kind, body in container.properties[container.main]:
        if kind == b"ispe":
            check_size(*(size := (int.from_bytes(body[8:12]), int.from_bytes(body[4:8]))), limit)
    if format.name == "AVIF":
        picture = _spread(_avif(data, container.properties[container.main], size, limit), _av1_bits(container))
    else:
        picture = _heic(data, limit)
    return _metadata(container, picture).attach(picture, UPRIGHT)


def _spread(picture: Picture, bits: int) -> Picture:
    alpha = None if picture.alpha is None else depth.spread(picture.alpha, bits)
    return replace(picture, pixels=depth.spread(picture.pixels, bits), alpha=alpha)


def _heic(data: bytes, limit: float) -> Picture:
    if importlib.util.find_spec("pi_heif") is None:
        raise InputError(
            "HEIC needs the package pi-heif, which exists only for Python 3.14 and older. "
            "Install TV Studio with such a Python, or convert the file to TIFF, PNG or JPEG."
        )
    import pi_heif

    images = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = images[images.primary_index]
    check_size(image.size[1], image.size[0], limit)
    # Rows may be padded, and that padding shows as further columns.
    picture = _spread(split_alpha(np.array(np.asarray(image)[:, : image.size[0]])), image.info["bit_depth"])
    if picture.alpha is None or not image.premultiplied_alpha:
        return picture
    return replace(picture, pixels=depth.unpremultiplied(picture.pixels, picture.alpha))


def _of_main(container: Container, kind: bytes) -> list[memoryview]:
    """The main picture's properties of this kind. A grid that lacks them has those of its first tile."""
    tiles = [to[0] for name, item, to in container.references() if (name, item) == (b"dimg", container.main) and to]
    for item in (container.main, *tiles):
        if found := [body for name, body in container.properties.get(item, ()) if name == kind]:
            return found
    return []


def _av1_bits(container: Container) -> int:
    flags = next((body[2] for body in _of_main(container, b"av1C") if len(body) > 2), 0)
    return (12 if flags & 0x20 else 10) if flags & 0x40 else 8


def _avif(data: bytes, properties: Properties, size: tuple[int, int], limit: float) -> Picture:
    sizes = boxes.find(memoryview(data), b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsz")
    frames = int.from_bytes(sizes[8:12]) if sizes else 1
    check_size(*size, limit, frames)
    samples = imagecodecs.avif_decode(data) if frames > 1 else imagecodecs.avif_decode(data, index=0)[None]
    for kind, body in properties:
        if kind == b"clap" and len(body) == 32:
            samples = _cropped(samples, np.frombuffer(body, ">i4").reshape(4, 2))
        elif kind == b"irot" and body:
            samples = np.rot90(samples, body[0] & 3, (1, 2))
        elif kind == b"imir" and body:
            samples = np.flip(samples, 1 + (body[0] & 1))
    samples = np.ascontiguousarray(samples)
    return split_alpha(samples, "T") if frames > 1 else split_alpha(samples[0])


def _cropped(frames: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """To the clean aperture: a width, a height, and the offsets of its centre."""
    width, height, right, down = fractions[:, 0] / np.maximum(fractions[:, 1], 1)
    top, left = (
        max(0, int(shift + (whole - part) / 2))
        for shift, whole, part in ((down, frames.shape[1], height), (right, frames.shape[2], width))
    )
    return frames[:, top : top + round(height), left : left + round(width)]


def _metadata(container: Container, picture: Picture) -> Found:
    found, references = Found(), container.references()
    colours = {bytes(body[:4]): bytes(body[4:]) for body in _of_main(container, b"colr")}
    if profile := colours.get(b"prof") or colours.get(b"rICC"):
        found.take_icc(profile)
    elif len(codes := colours.get(b"nclx", b"")) >= 4:
        primaries, transfer = colour.PRIMARIES.get(int.from_bytes(codes[:2]), colour.SRGB), int.from_bytes(codes[2:4])
        found.icc = colour.profile(primaries, colour.coded_curve(transfer), picture.channels == 1)
        found.notes += [colour.HDR_NOTE] * (transfer in (colour.PQ, colour.HLG))
    for kind, number, targets in references:
        if container.main not in targets or not (item := container.items.get(number)):
            continue
        if item.kind == b"Exif":
            block = container.contents(number)
            found.take_exif(block[4 + int.from_bytes(block[:4]) :])
        elif item.content_type == _XMP_TYPE:
            found.xmp = container.contents(number)
        elif kind == b"cdsc":
            found.left_out.append("other metadata of the HEIF container")
        elif kind == b"auxl" or item.kind == b"tmap":
            found.left_out += _auxiliary(item.kind, container.properties.get(number, []))
    parts = {number for kind, number, _ in references if kind in (b"thmb", b"auxl")}
    parts |= {part for kind, _, targets in references if kind == b"dimg" for part in targets} - {container.main}
    shown = [each for number, each in container.items.items() if number not in parts and not each.hidden]
    if (count := sum(each.kind in _PICTURE_ITEMS for each in shown)) > 1 and picture.slices == 1:
        found.notes.append(f"The file holds {count} pictures, and its main one was read.")
    return found


def _auxiliary(kind: bytes, properties: Properties) -> list[str]:
    """The name of a picture that accompanies the main one. Its alpha channel has none, since that is read."""
    role = b"".join(body for name, body in properties if name == b"auxC")
    if b"auxiliary:alpha" in role or b"auxid:1" in role:
        return []
    if kind == b"tmap" or b"gainmap" in role:
        return ["the HDR gain map"]
    return ["the depth map" if b"auxiliary:depth" in role or b"auxid:2" in role else "the auxiliary pictures"]
