"""An OME-TIFF in several files: its description, which may stand in another file, and the files that it names."""

import re
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tvstudio.files.damage import Damaged
from tvstudio.files.metadata import ifd

DESCRIPTION = 270
_LARGEST_XML = 2**28


def first_tags(path: Path) -> ifd.Directory:
    """The tags of a TIFF's first page; none if they cannot be read."""
    with path.open("rb") as file, suppress(Damaged):
        reader = ifd.Reader(file)
        return reader.directory(reader.first)[0]
    return {}


class OmeSet:
    """What the OME-XML of the TIFF at `path` says about its images and their files. Both are empty without one."""

    def __init__(self, path: Path) -> None:
        self._path, self._root = path, _parsed(_description(path))
        self._companion: Path | None = None
        #: The description that replaces this file's own: its companion's, or one without the file's former name.
        self.shared_xml: str | None = None
        pointer = self._root.find("{*}BinaryOnly")
        if pointer is not None and (companion := path.parent / pointer.get("MetadataFile", "")).is_file():
            with companion.open("rb") as file:
                text = _description(companion) or file.read(_LARGEST_XML)
            # Without its root's UUID, the description no longer claims to be that of the file which is being read.
            text = re.sub(rb"""(<(?:\w+:)?OME\b[^>]*?)\sUUID=["'][^"']*["']""", rb"\1", text, count=1)
            root = _parsed(text)
            if any(each.get("FileName") == path.name for each in root.iterfind(".//{*}UUID")):
                self._root, self._companion, self.shared_xml = root, companion, text.decode(errors="replace")
        #: Whether the description is that of a set to which this file does not belong.
        self.is_stray = False
        if not self._companion and len(names := self._only_others()) == 1:  # It was renamed, or copied from that one.
            for data in self._root.iterfind(".//{*}TiffData"):
                del data[:]
            self.shared_xml = ElementTree.tostring(self._root, "unicode")
        elif not self._companion and any((path.parent / name).is_file() for name in names):
            self._root, self.is_stray = Element(""), True

    def _only_others(self) -> set[str]:
        """The files in which the description places the pixels. Empty if this file is among them."""
        links = [data.find("{*}UUID") for data in self._root.iterfind(".//{*}TiffData")]
        own, name = self._root.get("UUID"), self._path.name
        names = {name if link is None or link.text == own else link.get("FileName", name) for link in links}
        return set() if name.lower() in map(str.lower, names) else names

    @property
    def lacks_description(self) -> bool:
        """Whether this file points to a companion that is not there, or that does not name it."""
        return self._root.find("{*}BinaryOnly") is not None

    @property
    def images(self) -> list[Element]:
        return self._root.findall("{*}Image")

    @property
    def files(self) -> list[Path]:
        """This file, and those of each image that is whole. An image that lacks a file is not read from the others."""
        found, own = [self._path], self._root.get("UUID")
        for image in self.images:
            links = image.iterfind("{*}Pixels/{*}TiffData/{*}UUID")
            # A file knows itself by its UUID, so it may have been renamed.
            names = dict.fromkeys(link.get("FileName", self._path.name) for link in links if link.text != own)
            paths = [self._path.parent / name for name in names]
            found += paths if all(path.is_file() for path in paths) else []
        return [*found, self._companion] if self._companion else found


def _description(path: Path) -> bytes:
    field = first_tags(path).get(DESCRIPTION)
    return field.data.rstrip(b"\0") if isinstance(field, ifd.Field) else b""


def _parsed(text: bytes) -> Element:
    if b"OME" in text:
        for encoded in (text, text.decode("latin-1")):  # Some programs write µ in Latin-1, whatever they declare.
            with suppress(ElementTree.ParseError, ValueError, LookupError):
                return ElementTree.fromstring(encoded)
    return Element("")
