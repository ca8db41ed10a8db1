"""tifffile logs what is wrong with a file, and carries on with fewer pages, zeros or defaults. This sorts its log."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import tifffile

from tvstudio.files.damage import Damaged
from tvstudio.files.metadata.tiff_tags import ESSENTIAL

# A broken chain of pages, or a broken list of a page's strips.
STRUCTURE = re.compile(
    r"page offset|offset to (first )?page|corrupted tag list|circular reference|incompletely written"
    r"|missing (data|ByteCounts|required)|incorrect Strip"
)
# Warnings, while pixels are decoded, that some were made up.
MADE_UP = re.compile(r"missing|failed to|truncated|expected \d+ segments")
TAG = re.compile(r"TiffTag (\d+) ")


class Complaints:
    """The messages of one thread while it reads a file."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._records: list[logging.LogRecord] = []

    def filter(self, record: logging.LogRecord) -> bool:
        if record.thread == self._thread and record.levelno >= logging.WARNING:
            self._records.append(record)
        return record.thread != self._thread

    def raise_for_damage(self) -> None:
        """Raise if the pixels cannot be found, or would be misread."""
        for record in self._records:
            tag = TAG.search(message := record.getMessage())
            is_lost = tag and int(tag[1]) in ESSENTIAL and "word boundary" not in message
            if is_lost or STRUCTURE.search(message):
                raise Damaged("its list of pages, or a page's tags, are broken")

    @contextmanager
    def about_pixels(self) -> Iterator[None]:
        """Raise after the block if decoding in it went wrong."""
        before = len(self._records)
        yield
        for record in self._records[before:]:
            if record.levelno >= logging.ERROR or MADE_UP.search(record.getMessage()):
                raise Damaged("some of its pixel data is missing or broken")

    @property
    def is_about_the_series(self) -> bool:
        """Whether tifffile found fault with the metadata that arranges the pages."""
        return any(" series " in record.getMessage() for record in self._records)

    def notes(self) -> list[str]:
        """A note on the first complaint about metadata. Single tags have a note of their own."""
        others = [record for record in self._records if not TAG.search(record.getMessage())]
        return [f"Some of the file's metadata is odd, and was passed over ({_gist(record)})." for record in others[:1]]


def _gist(record: logging.LogRecord) -> str:
    """The message without the names of tifffile's objects."""
    return " ".join(re.sub(r"<[^<>]*>", "", record.getMessage()).split())[:150].rstrip(".")


@contextmanager
def listening() -> Iterator[Complaints]:
    """Collect this thread's messages in the block, and keep them from the log."""
    complaints = Complaints()
    tifffile.logger().addFilter(complaints)
    try:
        yield complaints
    finally:
        tifffile.logger().removeFilter(complaints)
    complaints.raise_for_damage()
