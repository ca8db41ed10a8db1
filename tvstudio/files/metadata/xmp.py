"""XMP: captions, keywords and ratings as XML. A packet stays byte for byte as it is unless part of it went stale."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

import numpy as np

from tvstudio.files.damage import Damaged
from tvstudio.files.metadata.exif import THUMBNAIL
from tvstudio.files.metadata.orientation import Turn

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
XMLNS = "http://www.w3.org/2000/xmlns/"
BASIC = "http://ns.adobe.com/xap/1.0/"
TIFF = "http://ns.adobe.com/tiff/1.0/"
EXIF = "http://ns.adobe.com/exif/1.0/"
NOTE = "http://ns.adobe.com/xmp/note/"
AREA = "http://ns.adobe.com/xmp/sType/Area#"
DIMENSIONS = "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
REGIONS = "http://www.metadataworkinggroup.com/schemas/regions/"
# Properties that announce a gain map or a video after a JPEG's picture, by namespace and start of their names.
# No export has those, and a viewer that believed the properties would look for them in vain.
ANNOUNCEMENTS = {
    "http://ns.adobe.com/hdr-gain-map/1.0/": ("",),
    "http://ns.apple.com/HDRGainMap/1.0/": ("",),
    "http://ns.google.com/photos/1.0/container/": ("",),
    "http://ns.google.com/photos/1.0/camera/": ("MotionPhoto", "MicroVideo"),
}
WRAPPER = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>\n{}\n<?xpacket end="w"?>'
SKELETON = f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="{RDF}"/></x:xmpmeta>'.encode()
DEEPEST = 100  # real packets nest a dozen elements, and minidom recurses

# XMP may state a property as an attribute or as an element.
Property = minidom.Attr | minidom.Element


class Xmp:
    """A parsed packet. Raises `Damaged` for one that is not well-formed."""

    def __init__(self, packet: bytes) -> None:
        self._packet, self._changed = packet, b"\0" in packet  # UTF-16, which only TIFF may hold
        if b"<!DOCTYPE" in packet.replace(b"\0", b""):
            raise Damaged("it has a document type")
        try:
            self._document = minidom.parseString(packet if self._changed else packet.strip())
        except (ExpatError, LookupError, ValueError) as error:
            raise Damaged(str(error)) from error
        level = _elements(self._document)
        for _ in range(DEEPEST):
            level = [child for element in level for child in _elements(element)]
        roots = [] if level else self._document.getElementsByTagNameNS(RDF, "RDF")
        if not roots:
            raise Damaged("it has no RDF element")
        self._root = roots[0]

    def to_bytes(self) -> bytes:
        return WRAPPER.format(self._xml()).encode() if self._changed else self._packet

    def refresh(self, size: tuple[int, int]) -> None:
        """Make the sizes that it states fit a picture of this height and width."""
        for namespace, height, width in (
            (TIFF, "ImageLength", "ImageWidth"),
            (EXIF, "PixelYDimension", "PixelXDimension"),
        ):
            self.set(namespace, height, size[0])
            self.set(namespace, width, size[1])

    def make_upright(self, turn: Turn) -> None:
        """Reset the orientation, and move marked regions, such as faces, with the pixels."""
        self.set(TIFF, "Orientation", 1)
        if turn.transpose:
            for description in self._descriptions():
                self._swap(description, TIFF, "XResolution", "YResolution")
            for dimensions in self._root.getElementsByTagNameNS(REGIONS, "AppliedToDimensions"):
                self._swap(dimensions, DIMENSIONS, "w", "h")
        for area in self._root.getElementsByTagNameNS(REGIONS, "Area"):
            if turn.transpose:
                self._swap(area, AREA, "x", "y")
                self._swap(area, AREA, "w", "h")
            for name in "x" * turn.flip_x + "y" * turn.flip_y:  # the area's centre, from 0 to 1
                for centre in _find(area, AREA, name):
                    if math.isfinite(value := _number(centre)):
                        self._write(centre, f"{1 - value:.6f}")

    def drop_stale(self) -> list[str]:
        """Remove what shows the old pixels or announces data that stays behind. Returns what the user may miss."""
        missed = []
        for description, item in self._properties():
            name, starts = item.localName or "", ANNOUNCEMENTS.get(item.namespaceURI or "", ())
            if (item.namespaceURI, name) == (BASIC, "Thumbnails"):
                missed.append(THUMBNAIL)
            elif (item.namespaceURI, name) == (NOTE, "HasExtendedXMP"):
                missed.append("the extended XMP that it announces but lacks")
            elif not name.startswith(starts):
                continue
            self._remove(description, item)
        return missed

    def drop(self, is_unwanted: Callable[[str], bool]) -> None:
        """Remove the properties with such a name, at any depth."""
        for element in [self._root, *self._root.getElementsByTagName("*")]:
            items: list[Property] = [*_attributes(element), *_elements(element)]
            for item in items:
                if item.namespaceURI != XMLNS and is_unwanted(item.localName or ""):
                    self._remove(element, item)

    def drop_properties(self, is_unwanted: Callable[[str, str], bool]) -> bool:
        """Remove top-level properties by their namespace and name. Returns whether there were any."""
        found = [
            pair for pair in self._properties() if is_unwanted(pair[1].namespaceURI or "", pair[1].localName or "")
        ]
        for description, item in found:
            self._remove(description, item)
        return bool(found)

    def number(self, namespace: str, name: str) -> float:
        """NaN if the property is missing, or no number."""
        return next(map(_number, _find(self._root, namespace, name)), math.nan)

    def set(self, namespace: str, name: str, value: int) -> None:
        """Change a top-level property, if it is there."""
        for _, item in self._properties():
            if (item.namespaceURI, item.localName) == (namespace, name):
                self._write(item, str(value))

    def move_regions(self, moved: Callable[[Any, Any], Any], size: tuple[int, int]) -> bool:
        """`moved` takes a region's centre and sides as fractions of the picture, and gives the new ones, or None.

        A region without a new place is removed. Returns whether any was.
        """
        removed = False
        for dimensions in self._root.getElementsByTagNameNS(REGIONS, "AppliedToDimensions"):
            for name, side in zip("hw", size, strict=True):
                for item in _find(dimensions, DIMENSIONS, name):
                    self._write(item, str(side))
        for region in self._root.getElementsByTagNameNS(RDF, "li"):
            for area in region.getElementsByTagNameNS(REGIONS, "Area")[:1]:
                items = [next(_find(area, AREA, name), None) for name in "xywh"]
                old = np.array([0 if item is None else _number(item) for item in items])
                if np.isfinite(old).all() and (new := moved(old[:2], old[2:])):
                    for stated, value in zip(items, np.concatenate(new), strict=True):
                        if stated is not None:
                            self._write(stated, f"{value:.6f}")
                elif isinstance(region.parentNode, minidom.Element):
                    self._remove(region.parentNode, region)
                    removed = True
        return removed

    @property
    def extension_id(self) -> bytes | None:
        """The name of the JPEG segments that hold the rest of the packet."""
        return next((_text(item).encode() for item in _find(self._root, NOTE, "HasExtendedXMP")), None)

    def merge(self, extension: "Xmp") -> None:
        """Take in the properties of the extended packet."""
        for description, item in self._properties():
            if (item.namespaceURI, item.localName) == (NOTE, "HasExtendedXMP"):
                self._remove(description, item)
        for description, item in extension._properties():
            self._adopt(description, item)

    def split(self, largest: int) -> tuple[bytes, bytes, bytes]:
        """A packet of at most `largest` bytes, the extended packet with the longest properties, and its name."""
        self._changed, extension = True, Xmp(SKELETON)  # written anew, it loses its padding
        if len(self.to_bytes()) <= largest:
            return self.to_bytes(), b"", b""
        link = self._description()
        link.setAttributeNS(XMLNS, "xmlns:xmpNote", NOTE)
        by_length = sorted(self._properties(), key=lambda pair: _length(pair[1]))
        link.setAttributeNS(NOTE, "xmpNote:HasExtendedXMP", "0" * 32)
        while (excess := len(self.to_bytes()) - largest) > 0:
            if not by_length:
                raise Damaged("it is too long even without its properties")
            while excess > 0 and by_length:
                description, item = by_length.pop()
                excess -= _length(item)
                extension._adopt(description, item)
                self._remove(description, item)
        rest = extension._xml().encode()
        name = hashlib.md5(rest, usedforsecurity=False).hexdigest().upper()
        link.setAttributeNS(NOTE, "xmpNote:HasExtendedXMP", name)
        return self.to_bytes(), rest, name.encode()

    def _xml(self) -> str:
        return _elements(self._document)[0].toxml()

    def _descriptions(self) -> list[minidom.Element]:
        return _elements(self._root)

    def _properties(self) -> list[tuple[minidom.Element, Property]]:
        """The top-level properties, each with the description that holds it."""
        found: list[tuple[minidom.Element, Property]] = []
        for description in self._descriptions():
            items: list[Property] = [*_attributes(description), *_elements(description)]
            found += [(description, item) for item in items if item.namespaceURI not in (None, RDF, XMLNS)]
        return found

    def _description(self) -> minidom.Element:
        """A new, empty description of the same subject as the others."""
        prefix = self._root.prefix or "rdf"
        subject = next((each.getAttributeNS(RDF, "about") for each in self._descriptions()), "")
        description = self._document.createElementNS(RDF, f"{prefix}:Description")
        description.setAttributeNS(XMLNS, f"xmlns:{prefix}", RDF)
        description.setAttributeNS(RDF, f"{prefix}:about", subject)
        self._root.appendChild(description)
        self._changed = True
        return description

    def _adopt(self, source: minidom.Element, item: Property) -> None:
        """Copy a property of another packet, with the namespace prefixes that were in force for it."""
        description = self._description()
        scope: minidom.Node | None = source
        while isinstance(scope, minidom.Element):
            for attribute in _attributes(scope):
                if attribute.namespaceURI == XMLNS and not description.hasAttribute(attribute.name):
                    description.setAttributeNS(XMLNS, attribute.name, attribute.value)
            scope = scope.parentNode
        if isinstance(item, minidom.Attr):
            description.setAttributeNS(item.namespaceURI, item.name, item.value)
        else:
            description.appendChild(self._document.importNode(item, True))

    def _remove(self, description: minidom.Element, item: Property) -> None:
        if isinstance(item, minidom.Attr):
            description.removeAttribute(item.name)
        else:
            description.removeChild(item)
        self._changed = True

    def _swap(self, scope: minidom.Element, namespace: str, first: str, second: str) -> None:
        for one, other in zip(_find(scope, namespace, first), _find(scope, namespace, second), strict=False):
            texts = _text(one), _text(other)
            self._write(one, texts[1])
            self._write(other, texts[0])

    def _write(self, item: Property, text: str) -> None:
        if _text(item) == text:
            return
        self._changed = True
        if isinstance(item, minidom.Attr):
            item.value = text
            return
        for child in list(item.childNodes):
            item.removeChild(child)
        item.appendChild(self._document.createTextNode(text))


def _elements(parent: minidom.Element | minidom.Document) -> list[minidom.Element]:
    return [node for node in parent.childNodes if isinstance(node, minidom.Element)]


def _attributes(element: minidom.Element) -> list[minidom.Attr]:
    return [node for node in element.attributes.values() if isinstance(node, minidom.Attr)]


def _find(scope: minidom.Element, namespace: str, name: str) -> Iterator[Property]:
    """The properties of this name anywhere in `scope`."""
    for element in (scope, *scope.getElementsByTagName("*")):
        items: list[Property] = [element, *_attributes(element)]
        yield from (item for item in items if (item.namespaceURI, item.localName) == (namespace, name))


def _text(item: Property) -> str:
    if isinstance(item, minidom.Attr):
        return item.value.strip()
    return "".join(node.data for node in item.childNodes if isinstance(node, minidom.Text)).strip()


def _number(item: Property) -> float:
    try:
        return float(_text(item))
    except ValueError:
        return math.nan


def _length(item: Property) -> int:
    return len((item.name + item.value if isinstance(item, minidom.Attr) else item.toxml()).encode())
