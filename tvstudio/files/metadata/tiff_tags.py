"""Reading a TIFF's metadata: its calibration, colour profile, EXIF, XMP and IPTC, and the names of all else."""

import json
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import unquote_to_bytes
from xml.etree import ElementTree

import tifffile
from PIL.ExifTags import Base

from tvstudio.files.metadata import calibration, ifd, imagej, instrument, iptc, ome_xml
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.found import Found, listed
from tvstudio.files.metadata.ifd import Directory, Field
from tvstudio.files.picture import Metadata, Picture

XMP, IPTC, PHOTOSHOP, ICC = 700, 33723, 34377, 34675
IMAGEJ = {50838, 50839}
OURS = "tvstudio"  # The key in tifffile's JSON for channels, optics, labels and Info.
# The tags without which the pixels cannot be found, or would be misread.
ESSENTIAL = {256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 320, *range(322, 326), 338, 339, 347}
RESOLUTION = {Base.XResolution, Base.YResolution, Base.ResolutionUnit}
# The tags that say how one file stores its pixels. An export has its own.
LAYOUT = {
    *(*ESSENTIAL, *RESOLUTION, 254, 255, 263, 274, 280, 281, 288, 289, 292, 293, 297, 326, 327, 328, 330, 332, 334),
    *(340, 341, *range(512, 522), *range(529, 533), 32995, 32996, 32997, 32998),
}
# The main directory's tags that describe the photograph, and that EXIF has too.
DESCRIPTIVE = {
    *(Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright, Base.ImageDescription, Base.Software),
    *(Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject, Base.Rating, Base.RatingPercent),
    *(Base.DocumentName, Base.PageName, Base.HostComputer, Base.PrintImageMatching, ifd.EXIF, ifd.GPS),
    *(Base.WhitePoint, Base.PrimaryChromaticities, Base.TransferFunction),
    # The exposure's tags, which TIFF/EP puts in the main directory.
    *(Base.ExposureTime, Base.FNumber, Base.ExposureProgram, Base.ISOSpeedRatings, Base.SensingMethod),
    *range(Base.DateTimeOriginal, Base.FocalLength + 1),
}
NAMES = {
    330: "the reduced copies or other pictures under its pages",
    37724: "Photoshop's layers",
    **dict.fromkeys((33550, 33922, 34264, 34735, 34736, 34737), "the GeoTIFF coordinates"),
}
# The keys of a description that an export states anew, and ImageJ's settings for playing and showing a stack.
KNOWN_KEYS = {
    *("ImageJ", "SCIFIO", "images", "channels", "slices", "frames", "hyperstack", "order", "mode", "loop"),
    *("shape", "axes", "truncated", "unit", "yunit", "zunit", "tunit", "spacing", "finterval", "caption"),
    *("min", "max", "xorigin", "yorigin", "zorigin", OURS),
}
KEY_NAMES = {
    **dict.fromkeys(("cf", "vunit", *(f"c{index}" for index in range(9))), "ImageJ's calibration of the values"),
}
# Programs that fill the description, and sometimes Software and Artist, with data that readers then act on.
STRUCTURED = ("scanimage", "fluoview", "metaseries", "stk", "svs", "scn", "philips", "qpi", "indica", "pilatus")


class Descriptions(NamedTuple):
    """The descriptions of a first page by dialect. A file may have several."""

    imagej: dict[str, str] | None
    shaped: dict[str, Any] | None
    ome: str | None
    ome_root: ElementTree.Element | None  #: None also if the XML is broken.

    @classmethod
    def of(cls, page: Any, shared_xml: str | None = None) -> "Descriptions":
        """`shared_xml` is a companion file's OME-XML, which takes the place of the page's own."""
        imagej = shaped = ome = None
        for text in (tag.value for tag in page.tags.getall(Base.ImageDescription, ()) if isinstance(tag.value, str)):
            if text.startswith(("ImageJ=", "SCIFIO=")):
                imagej = {key.strip(): value for key, _, value in (line.partition("=") for line in text.splitlines())}
            elif "<OME" in text[:4096] or text.rstrip().endswith("OME>"):
                ome = text
            elif (text.startswith("{") and '"shape":' in text) or text.startswith("shape="):
                shaped = _json_object(text)
        ome = shared_xml or ome
        try:
            return cls(imagej, shaped, ome, ElementTree.fromstring(ome) if ome else None)
        except (ElementTree.ParseError, ValueError, LookupError):
            return cls(imagej, shaped, ome, None)

    @property
    def entries(self) -> dict[str, Any]:
        """The keys and values of ImageJ's description or of tifffile's JSON."""
        return self.imagej or self.shaped or {}


def _json_object(text: str) -> dict[str, Any]:
    try:
        return values if isinstance(values := json.loads(text), dict) else {}
    except (ValueError, RecursionError):
        return {}


def read(file: BinaryIO, page: Any, descriptions: Descriptions, scene: int) -> tuple[Metadata, Found]:
    """The calibration, and the rest of the metadata of tifffile's `page`."""
    found, reader = Found(), ifd.Reader(file)
    exif = Exif(reader.directory(page.offset)[0], reader.order)
    found.skipped_tags("TIFF", tuple(reader.skipped))
    metadata = _calibration(exif, descriptions, scene, found)
    take_blocks(exif.tags, found)
    descriptive = DESCRIPTIVE & exif.tags.keys()
    if isinstance(caption := descriptions.entries.get("caption"), str):
        exif.tags[Base.ImageDescription] = Field(ifd.ASCII, unquote_to_bytes(caption.encode(errors="replace")) + b"\0")
    elif any(dialect is not None for dialect in descriptions):
        descriptive.discard(Base.ImageDescription)
    elif any(getattr(page, f"is_{name}", False) for name in STRUCTURED):
        descriptive -= {Base.ImageDescription, Base.Software, Base.Artist}
        found.left_out.append("the instrument's description of the picture")
    _name_the_rest(exif.tags.keys() - LAYOUT - DESCRIPTIVE - IMAGEJ - {XMP, IPTC, PHOTOSHOP, ICC}, descriptions, found)
    if Base.SubIFDs in exif.tags:
        found.left_out.append(NAMES[Base.SubIFDs])
    if Base.ColorMap in exif.tags and page.photometric != tifffile.PHOTOMETRIC.PALETTE and not descriptions.imagej:
        found.left_out.append("the colour table")
    if descriptive - {Base.Software}:  # alone, it only names the program that wrote this file
        found.exif = as_exif(exif, descriptive)
    return metadata, found


def described(
    picture: Picture, tiff: tifffile.TiffFile, descriptions: Descriptions, scene: int, found: Found
) -> Picture:
    """`picture` with the channels, optics and labels that its flavour states."""
    if descriptions.imagej:
        stated = tiff.imagej_metadata or {}
        picture = imagej.described(picture, stated, tiff.pages.first.colormap)
        if others := [key for key in stated if key not in descriptions.imagej and key not in imagej.CARRIED]:
            found.left_out.append(f"ImageJ's {listed(others)}")
    if (root := descriptions.ome_root) is not None and (images := root.findall("{*}Image")[scene:]):
        picture = ome_xml.described(picture, root, images[0])
    if OURS in (descriptions.shaped or {}):
        picture = instrument.with_extras(picture, descriptions.entries[OURS])
    return picture


def _calibration(tags: Exif, descriptions: Descriptions, scene: int, found: Found) -> Metadata:
    x, y, unit = (tags.number(tag) for tag in (Base.XResolution, Base.YResolution, Base.ResolutionUnit))
    metadata = calibration.from_tags(x, y, unit)
    metadata = calibration.with_description(
        metadata, descriptions.entries, descriptions.imagej is not None, found.notes
    )
    if descriptions.ome is None:
        text = field.data.decode(errors="replace") if isinstance(field := tags.tags.get(270), Field) else ""
        return calibration.with_metaseries(metadata, text, found.notes) if text.startswith("<MetaData>") else metadata
    if (root := descriptions.ome_root) is None:
        found.damaged("The OME-XML")
        return replace(metadata, spacing=None, interval=None)
    pixels = next(iter(root.findall(".//{*}Pixels")[scene:]), ElementTree.Element(""))
    metadata = calibration.with_ome(metadata, pixels.attrib, found.notes)
    metadata = calibration.with_planes(metadata, [plane.attrib for plane in pixels.iterfind("{*}Plane")], found.notes)
    if others := ome_xml.left_out(root, bool(metadata.geometry)):
        found.left_out.append(f"the rest of the OME-XML ({listed(others)})")
    return metadata


def take_blocks(tags: Directory, found: Found) -> None:
    blocks = {tag: field.data for tag, field in tags.items() if isinstance(field, Field) and field.data}
    found.xmp = blocks.get(XMP)
    if ICC in blocks:
        found.take_icc(blocks[ICC])
    if IPTC in blocks:
        iptc.take_records(blocks[IPTC], found)
    if PHOTOSHOP in blocks:
        iptc.take_resources(blocks[PHOTOSHOP], found)


def _name_the_rest(tags: set[int], descriptions: Descriptions, found: Found) -> None:
    found.left_out += [NAMES[tag] for tag in sorted(tags & NAMES.keys())]
    if others := sorted(tags - NAMES.keys()):
        found.left_out.append(f"other TIFF tags ({listed(tifffile.TIFF.TAGS.get(tag, str(tag)) for tag in others)})")
    keys = sorted(descriptions.entries.keys() - KNOWN_KEYS - {""})
    named = KEY_NAMES if descriptions.imagej else {}
    found.left_out += [named[key] for key in keys if key in named]
    if unnamed := [key[:40] for key in keys if key not in named]:
        found.left_out.append(f"other entries of the description ({listed(unnamed)})")


def as_exif(tags: Exif, descriptive: set[int]) -> Exif:
    """The descriptive tags, and those that the standard demands of EXIF in a JPEG but not in a TIFF."""
    exif = Exif({tag: tags.tags[tag] for tag in (descriptive | RESOLUTION) & tags.tags.keys()}, tags.order)
    if not tags.dpi:
        dpi = Field(ifd.RATIONAL, b"".join(ifd.integer_field(part, exif.order, ifd.LONG).data for part in (72, 1)))
        exif.tags |= dict.fromkeys((Base.XResolution, Base.YResolution), dpi)  # EXIF's value for "unknown"
    if not (tags.dpi and Base.ResolutionUnit in exif.tags):
        exif.tags[Base.ResolutionUnit] = ifd.integer_field(2, exif.order)
    exif.tags[Base.YCbCrPositioning] = ifd.integer_field(1, exif.order)
    if exif.follows_the_standard:
        exif.photo.setdefault(Base.ComponentsConfiguration, Field(ifd.UNDEFINED, bytes([1, 2, 3, 0])))
        for tag in Base.ExifImageWidth, Base.ExifImageHeight:  # `refresh` fills them in
            exif.photo.setdefault(tag, ifd.integer_field(0, exif.order))
    return exif
