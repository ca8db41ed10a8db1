"""Bringing all metadata that refers to positions in line with the picture's `Geometry`, for an export."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from PIL.ExifTags import Base

from tvstudio.files.damage import Damaged
from tvstudio.files.geometry import Geometry
from tvstudio.files.metadata import xmp as xmp_names
from tvstudio.files.metadata.exif import Exif
from tvstudio.files.metadata.xmp import Xmp
from tvstudio.files.picture import Metadata

PANORAMA = "http://ns.google.com/photos/1.0/panorama/"
# Other programs' ways to mark faces and regions, by namespace and name.
_OTHER_REGIONS = {
    ("http://ns.microsoft.com/photo/1.2/", "RegionInfo"),
    ("http://iptc.org/std/Iptc4xmpExt/2008-02-29/", "ImageRegion"),
    (xmp_names.EXIF, "SubjectArea"),
    (xmp_names.EXIF, "SubjectLocation"),
}
_SUBJECT_TAGS = {Base.SubjectLocation, 37396}  # The second is SubjectArea.


def placed(metadata: Metadata, size: tuple[int, int], implied_origin: bool, notes: list[str]) -> Metadata:
    """For a picture of this height and width. What cannot follow the pixels is removed, and named in `notes`.

    The result's geometry has only an origin, which is that of the present first pixel. With `implied_origin`, an
    original that states none lay at zero.
    """
    geometry, lost = metadata.geometry, list[str]()
    if metadata.fits_cards:
        from tvstudio.files.metadata import fits_header  # only now, since it loads astropy

        metadata = replace(metadata, fits_cards=fits_header.placed(metadata.fits_cards, geometry, size, lost))
    if geometry.original_size:
        chunks = tuple(chunk for chunk in metadata.png_chunks if chunk[0] != "oFFs")
        lost += ["the PNG's position on the page"] * (chunks != metadata.png_chunks)
        metadata = replace(
            metadata, png_chunks=chunks, exif=_exif(metadata.exif, lost), xmp=_xmp(metadata.xmp, geometry, size, lost),
            geometry=_origin(metadata, implied_origin, lost),
        )  # fmt: skip
    if lost:
        notes.append(f"Left out, as the pixels have moved: {', '.join(dict.fromkeys(lost))}.")
    return metadata


def _origin(metadata: Metadata, implied: bool, lost: list[str]) -> Geometry:
    origin, shift = metadata.geometry.origin, metadata.geometry.shift
    # Without any calibration, positions count in pixels.
    sides = metadata.pixel_size or (None if metadata.unit and origin else (1, 1))
    if not (shift and sides and (origin or implied)):
        lost += ["the position of the first pixel"] * bool(origin)
        return Geometry()
    x, y, z, time = origin or (0, 0, 0, 0)
    return Geometry.at(x + shift[0] * sides[0], y + shift[1] * sides[1], z, time)


def _exif(block: bytes | None, lost: list[str]) -> bytes | None:
    with suppress(Damaged):
        if block and (stale := _SUBJECT_TAGS & (exif := Exif.parse(block)).photo.keys()):
            for tag in stale:
                del exif.photo[tag]
            lost.append("the subject's position")
            return exif.to_bytes()
    return block


def _xmp(packet: bytes | None, geometry: Geometry, size: tuple[int, int], lost: list[str]) -> bytes | None:
    with suppress(Damaged):  # It then goes out as it came in.
        if packet:
            xmp = Xmp(packet)
            if not _move_panorama(xmp, geometry, size) and xmp.drop_properties(lambda space, _: space == PANORAMA):
                lost.append("the panorama tags")
            if _move_regions(xmp, geometry, size) | xmp.drop_properties(lambda *name: name in _OTHER_REGIONS):
                lost.append("some marked regions, such as faces")
            return xmp.to_bytes()
    return packet


def _move_panorama(xmp: Xmp, geometry: Geometry, size: tuple[int, int]) -> bool:
    """Make the picture a smaller part of the same sphere. False if that cannot be done."""
    if not (geometry.shift and geometry.original_size):
        return False
    axes = zip(
        ("Left", "Top"), ("Width", "Height"), geometry.shift, size[::-1], geometry.original_size[::-1], strict=True
    )
    for edge, side, shift, new, old in axes:
        names = f"CroppedArea{edge}Pixels", f"CroppedAreaImage{side}Pixels"
        start, length = (xmp.number(PANORAMA, name) for name in names)
        if not math.isfinite(start + length):
            return False
        scale = length / old  # The picture may have been resized since the tags were written.
        xmp.set(PANORAMA, names[0], round(start + shift * scale))
        xmp.set(PANORAMA, names[1], round(new * scale))
    return True


def _move_regions(xmp: Xmp, geometry: Geometry, size: tuple[int, int]) -> bool:
    """Returns whether any had to go, because its centre is no longer in the picture."""
    assert geometry.original_size
    forward, old, new = np.linalg.inv(geometry.matrix), np.array(geometry.original_size[::-1]), np.array(size[::-1])

    def moved(centre: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        centre = (forward[:2] @ [*(centre * old - 0.5), 1] + 0.5) / new
        half = np.abs(forward[:2, :2]) @ (sides * old) / new / 2
        low, high = np.maximum(centre - half, 0), np.minimum(centre + half, 1)
        is_inside = geometry.to_original and (np.abs(centre - 0.5) <= 0.5).all()
        return ((low + high) / 2, high - low) if is_inside else None

    return xmp.move_regions(moved, size)
