"""The items of a HEIC or AVIF container: the main picture's properties, and the metadata and pictures beside it."""

from typing import NamedTuple

from tvstudio.files.damage import Damaged
from tvstudio.files.metadata import boxes

Properties = list[tuple[bytes, memoryview]]


class Item(NamedTuple):
    kind: bytes  #: Such as av01, grid, Exif or mime.
    hidden: bool
    content_type: bytes  #: Of a mime item.


class _Numbers:
    """Reads big-endian numbers from a box's body, one after the other."""

    def __init__(self, body: memoryview) -> None:
        self._body, self.at = body, 0

    def take(self, size: int) -> int:
        self.at += size
        if self.at > len(self._body):
            raise Damaged("its list of items is broken")
        return int.from_bytes(self._body[self.at - size : self.at])


class Container:
    def __init__(self, data: memoryview) -> None:
        list(boxes.boxes(data))  # which finds a file that is cut short
        self._data = data
        main, stated, links = self._box(b"pitm"), self._box(b"iprp", b"ipco"), self._box(b"iprp", b"ipma")
        if not (main and stated and len(links) > 8):
            raise Damaged("it describes no picture")
        self.main = int.from_bytes(main[4:])
        self.every_property = list(boxes.boxes(stated))
        #: By item, in the order in which they apply.
        self.properties = self._linked_properties(links)
        if self.main not in self.properties:
            raise Damaged("it describes no picture")
        self.items = self._items()

    def references(self) -> list[tuple[bytes, int, list[int]]]:
        """The kind of each reference, the item that makes it, and those that it points to."""
        stated, found = self._box(b"iref"), []
        for kind, body in boxes.boxes(stated[4:]):
            numbers, size = _Numbers(body), 4 if stated[0] else 2
            found.append((kind, numbers.take(size), [numbers.take(size) for _ in range(numbers.take(2))]))
        return found

    def contents(self, wanted: int) -> bytes:
        """An item's bytes, which lie in the file itself or in the box idat."""
        numbers = _Numbers(self._box(b"iloc"))
        version = numbers.take(4) >> 24
        (offset_size, length_size), (base_size, index_size) = (divmod(numbers.take(1), 16) for _ in range(2))
        id_size = 4 if version == 2 else 2
        for _ in range(numbers.take(id_size)):
            item, method = numbers.take(id_size), numbers.take(2 if version else 0) & 15
            numbers.take(2)  # which file holds it
            base, parts, source = numbers.take(base_size), [], self._box(b"idat") if method else self._data
            for _ in range(numbers.take(2)):
                numbers.take(index_size if version else 0)
                start, length = base + numbers.take(offset_size), numbers.take(length_size)
                parts.append(source[start : start + length] if length else source[start:])
            if item == wanted and sum(map(len, parts)) <= len(self._data):
                return b"".join(parts)
        return b""

    def _box(self, *path: bytes) -> memoryview:
        return boxes.find(self._data, b"meta", *path) or memoryview(b"")

    def _linked_properties(self, links: memoryview) -> dict[int, Properties]:
        id_size, index_size, every = 4 if links[0] else 2, 1 + (links[3] & 1), self.every_property
        numbers, found = _Numbers(links[8:]), {}
        for _ in range(int.from_bytes(links[4:8])):
            item = numbers.take(id_size)  # An index counts from 1, and its top bit is a flag.
            indices = [numbers.take(index_size) % 2 ** (8 * index_size - 1) for _ in range(numbers.take(1))]
            found[item] = [every[index - 1] for index in indices if 0 < index <= len(every)]
        return found

    def _items(self) -> dict[int, Item]:
        stated, found = self._box(b"iinf"), {}
        for _, body in boxes.boxes(stated[8 if stated[0] else 6 :]) if stated else ():
            numbers = _Numbers(body)
            version, flags = numbers.take(1), numbers.take(3)
            item, _ = numbers.take(4 if version == 3 else 2), numbers.take(2)
            text = bytes(body[numbers.at :])
            try:
                text.decode()  # A type that is not text would crash pi-heif, and the program with it.
            except UnicodeDecodeError:
                raise Damaged("its list of items is broken") from None
            found[item] = Item(text[:4], bool(flags & 1), text[4:].partition(b"\0")[2].partition(b"\0")[0])
        return found
