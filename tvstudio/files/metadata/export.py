"""The metadata that goes into an export, and the notes on all that does not."""

from contextlib import suppress
from dataclasses import replace

from tvstudio.files.damage import Damaged
from tvstudio.files.formats.table import OME_ZARR, Format
from tvstudio.files.metadata import instrument, png_chunks, provenance
from tvstudio.files.metadata.exif import THUMBNAIL, Exif
from tvstudio.files.metadata.placement import placed
from tvstudio.files.metadata.xmp import Xmp
from tvstudio.files.picture import Metadata, Picture

NAMES = {
    "icc": "the colour profile",
    "exif": "the EXIF data",
    "xmp": "the XMP data",
    "iptc": "the IPTC data",
    "comment": "the comment",
    "resolution": "the resolution or pixel size",
    "spacing": "the slice spacing",
    "interval": "the frame interval",
    "gamma": "the gamma value (gAMA) that its colours depend on",
    "channels": "the channels' names and colours",
    "optics": "the optics",
    "labels": "the slices' labels",
    "info": "the Info text",
    "fits_cards": "the FITS header",
}


def fit_metadata(picture: Picture, format: Format, notes: list[str]) -> Metadata:
    """What `format` holds of the picture's metadata, brought up to date. The rest is named in `notes`."""
    metadata = _fitting(picture, notes)
    lost = [name for name in NAMES if getattr(metadata, name) and name not in format.holds]
    names = [NAMES[name] for name in lost]
    if metadata.geometry.origin and "origin" not in format.holds:
        names.append("the position of the first pixel")
        metadata = replace(metadata, geometry=replace(metadata.geometry, origin=None))
    if "png_chunks" not in format.holds:
        names, metadata = png_chunks.names(metadata) + names, replace(metadata, png_chunks=())
    if names:
        notes.append(f"Not kept in {format.name}: {', '.join(names)}.")
    metadata = replace(metadata, **{name: getattr(Metadata(), name) for name in lost})
    metadata = placed(metadata, picture.size, format is OME_ZARR and not metadata.is_for_printing, notes)
    colour = picture.channels >= 3 or format.name == "WebP"
    if metadata.icc and metadata.icc[16:20] in {b"CMYK", b"GRAY" if colour else b"RGB "}:
        notes.append("The colour profile is for another kind of pixel than was written, so it was left out.")
        metadata = replace(metadata, icc=None)
    metadata = _refreshed(metadata, picture.size, notes)
    if metadata.left_out:
        notes.append(f"Not carried over from the original file: {'; '.join(dict.fromkeys(metadata.left_out))}.")
    if metadata.provenance and "xmp" in format.holds and format is not OME_ZARR:
        packet = provenance.added(metadata.xmp, metadata.provenance)
        notes += ["The recipe could not be recorded, since the XMP data is damaged."] * (packet is None)
        metadata = replace(metadata, xmp=packet or metadata.xmp)
    return metadata


def _fitting(picture: Picture, notes: list[str]) -> Metadata:
    """Without the lists that no longer fit the channels or the slices."""
    metadata = picture.metadata
    counts = {
        "channels": (0, instrument.channel_count(picture)),
        "labels": range(picture.slices * picture.channels + 1),
    }
    for name, fitting in counts.items():
        if len(getattr(metadata, name)) not in fitting:
            notes.append(f"Left out, as their number does not fit the picture: {NAMES[name]}.")
            metadata = replace(metadata, **{name: ()})  # type: ignore[arg-type]
    return metadata


def _refreshed(metadata: Metadata, size: tuple[int, int], notes: list[str]) -> Metadata:
    """With the sizes that EXIF and XMP state made right, since a step may have changed them."""
    if metadata.xmp:
        with suppress(Damaged):  # it goes out as it came in
            xmp = Xmp(metadata.xmp)
            xmp.refresh(size)
            metadata = replace(metadata, xmp=xmp.to_bytes())
    if not metadata.exif:
        return metadata
    try:
        exif = Exif.parse(metadata.exif)
    except Damaged:
        notes.append("The EXIF data is damaged, so it was left out.")
        return replace(metadata, exif=None)
    exif.refresh(size)
    dropped = (THUMBNAIL,) * exif.has_thumbnail + ("the damaged EXIF tags",) * bool(exif.skipped)
    return replace(metadata, exif=exif.to_bytes(), left_out=metadata.left_out + dropped)
