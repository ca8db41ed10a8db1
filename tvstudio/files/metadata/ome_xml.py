"""OME-XML, the description in an OME-TIFF: reading one image's channels and optics, and writing a whole one."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from tvstudio import __version__
from tvstudio.files.metadata import calibration, instrument
from tvstudio.files.metadata.instrument import number
from tvstudio.files.microscopy import Channel, Optics
from tvstudio.files.picture import METRES, Metadata, Picture

SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
OURS = "tvstudio/metadata"  # The namespace of the annotation for what OME has no place for.
EXTRAS = ("channels", "optics", "labels", "info", "provenance")
TYPES = {name: name for name in ("int8", "int16", "int32", "uint8", "uint16", "uint32")}
TYPES |= {"float32": "float", "float64": "double"}
UNITS = {"um": "µm", "inch": "in"}
MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning disk": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "light sheet": "SPIM",
}
# What is read, or stated anew by an export. Any other element is named as left out.
_CARRIED = {
    *("OME", "Image", "Pixels", "Channel", "TiffData", "UUID", "LightPath", "Instrument", "InstrumentRef"),
    *("Objective", "ObjectiveSettings", "StructuredAnnotations", "AnnotationRef", "Value", "M", "MapAnnotation"),
}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def left_out(root: Element, has_origin: bool) -> list[str]:
    """The kinds of element that no export carries."""
    foreign = any(each.get("Namespace") != OURS for each in root.iterfind(".//{*}MapAnnotation"))
    names = dict.fromkeys(element.tag.rpartition("}")[2] for element in root.iter())
    planes = root.findall(".//{*}Plane")
    if has_origin and len(planes) == 1 and all(key.startswith(("The", "Position")) for key in planes[0].attrib):
        del names["Plane"]  # It only states the origin.
    return [name for name in names if name not in _CARRIED or (name == "MapAnnotation" and foreign)]


def described(picture: Picture, root: Element, image: Element) -> Picture:
    """`picture` with the channels and the optics of `image`."""
    elements = image.findall("{*}Pixels/{*}Channel")
    channels = [_channel(element) for element in elements]
    first = elements[0] if elements else Element("")
    optics = replace(_objective(root, image), microscope=instrument.microscope(first.get("AcquisitionMode")))
    entries = root.findall(f".//{{*}}MapAnnotation[@Namespace='{OURS}']//{{*}}M")
    if not entries:  # Those have it in Airy units.
        optics = instrument.with_pinhole(optics, _micrometres(first, "PinholeSize", "µm"), channels)
    picture = instrument.described(picture, channels, optics)
    if entries:
        values = None
        with suppress(ValueError, RecursionError):
            values = {entry.get("K"): json.loads(entry.text or "") for entry in entries}
        return instrument.with_extras(picture, values)
    return picture


def _channel(element: Element) -> Channel:
    packed = element.get("Color", "")  # Red, green, blue and opacity in a signed number.
    return Channel(
        element.get("Name") or element.get("Fluor") or "",
        instrument.hex_colour(f"{int(packed) % 2**32 >> 8:06x}") if re.fullmatch("-?[0-9]{1,10}", packed) else None,
        emission=_micrometres(element, "EmissionWavelength", "nm"),
        excitation=_micrometres(element, "ExcitationWavelength", "nm"),
    )


def _micrometres(element: Element, name: str, usual_unit: str) -> float | None:
    unit = element.get(f"{name}Unit", usual_unit).replace("µ", "u")
    return number(element.get(name), METRES.get(unit, 0) / METRES["um"])


def _objective(root: Element, image: Element) -> Optics:
    settings = next(image.iterfind("{*}ObjectiveSettings"), Element(""))
    objectives = root.findall("{*}Instrument/{*}Objective")
    used = [each for each in objectives if each.get("ID") == settings.get("ID") or len(objectives) == 1]
    objective = used[0] if used else Element("")
    return Optics(
        number(objective.get("LensNA")),
        number(settings.get("RefractiveIndex")) or instrument.IMMERSIONS.get(objective.get("Immersion", "").lower()),
        magnification=number(objective.get("NominalMagnification")),
    )


def description(picture: Picture, axes: str, samples: int, notes: list[str]) -> str:
    """For pages in the order of `axes`, which are the picture's in OME's letters, with `samples` to a pixel."""
    metadata = calibration.physical(picture.metadata, "OME-TIFF", notes)
    sizes = dict(zip(axes, picture.pixels.shape, strict=True))
    optics = metadata.optics or Optics()
    root = Element("OME", xmlns=SCHEMA, Creator=f"TV Studio {__version__}")
    root.set("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")
    root.set("xsi:schemaLocation", f"{SCHEMA} {SCHEMA}/ome.xsd")
    image = Element("Image", ID="Image:0")
    if optics.na or optics.magnification or optics.immersion:
        lens = {"LensNA": optics.na, "NominalMagnification": optics.magnification}
        _add(_add(root, "Instrument", ID="Instrument:0"), "Objective", ID="Objective:0", **lens)
        _add(image, "InstrumentRef", ID="Instrument:0")
        _add(image, "ObjectiveSettings", ID="Objective:0", RefractiveIndex=optics.immersion)
    root.append(image)
    stored = "".join(letter for letter in reversed(axes) if letter in "ZCT")
    count = sizes.get("C", 1)
    pixels = _add(
        image, "Pixels", ID="Pixels:0", Type=TYPES[picture.pixels.dtype.name],
        DimensionOrder="XY" + stored + "".join(letter for letter in "ZCT" if letter not in stored),
        **{f"Size{letter}": sizes.get(letter, 1) for letter in "XYZT"}, SizeC=count * samples,
        Interleaved="true" if samples > 1 else None, **_calibration(metadata, notes),
    )  # fmt: skip
    airy = instrument.airy_diameter(optics, metadata.channels)
    for index, channel in enumerate(metadata.channels if len(metadata.channels) == count else [Channel()] * count):
        _add(
            pixels, "Channel", ID=f"Channel:0:{index}", SamplesPerPixel=samples, Name=channel.name or None,
            Color=channel.colour and int.from_bytes(bytes([*channel.colour, 255]), signed=True),
            EmissionWavelength=number(channel.emission, 1e3), ExcitationWavelength=number(channel.excitation, 1e3),
            AcquisitionMode=MODES.get(optics.microscope or ""), PinholeSize=number(optics.pinhole, airy or 0),
        )  # fmt: skip
    _add(pixels, "TiffData", IFD=0, PlaneCount=picture.slices)
    if origin := metadata.geometry.origin:
        unit = UNITS.get(metadata.unit, metadata.unit) if metadata.unit in METRES else "reference frame"
        places = {f"Position{axis}": float(f"{at:.15g}") for axis, at in zip("XYZ", origin, strict=False)}
        _add(pixels, "Plane", TheZ=0, TheT=0, TheC=0, **places, **{f"{key}Unit": unit for key in places})
    if extras := instrument.extras(metadata, EXTRAS):
        _add(image, "AnnotationRef", ID="Annotation:0")
        annotation = _add(_add(root, "StructuredAnnotations"), "MapAnnotation", ID="Annotation:0", Namespace=OURS)
        entries = _add(annotation, "Value")
        for name, value in extras.items():
            _add(entries, "M", K=name).text = json.dumps(value)
    return '<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii").decode()


def _calibration(metadata: Metadata, notes: list[str]) -> dict[str, object]:
    stated: dict[str, object] = {"TimeIncrement": metadata.interval}
    sides = dict(zip("XYZ", (*(metadata.pixel_size or (None, None)), metadata.spacing), strict=True))
    if metadata.unit not in METRES:
        notes += ["OME-TIFF needs a known unit for the pixel size, so that was left out."] * any(sides.values())
        return stated
    for axis, side in sides.items():
        if side:
            stated[f"PhysicalSize{axis}"] = float(f"{side:.15g}")
            stated[f"PhysicalSize{axis}Unit"] = UNITS.get(metadata.unit, metadata.unit)
    return stated


def _add(parent: Element, name: str, **attributes: object) -> Element:
    stated = {key: _NOT_IN_XML.sub("", str(value)) for key, value in attributes.items() if value is not None}
    return SubElement(parent, name, stated)
