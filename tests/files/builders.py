"""Small files in the formats that TV Studio only reads, built from their layouts."""

import json
import struct

import imagecodecs
import numpy as np
import tifffile

CZI_XML = """<ImageDocument><Metadata><Information><Image><Dimensions><Channels>
<Channel Name="DAPI"><Color>#FF0000FF</Color><EmissionWavelength>465</EmissionWavelength>
<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode><PinholeSizeAiry>1.2</PinholeSizeAiry></Channel>
<Channel Name="GFP"><Color>#FF00FF00</Color></Channel></Channels>
<S><Scenes><Scene Index="0" Name="A1"/><Scene Index="1" Name="B2"/></Scenes></S></Dimensions></Image>
<Instrument><Objectives><Objective><LensNA>1.4</LensNA><Immersion>Oil</Immersion></Objective></Objectives></Instrument>
</Information><Scaling><Items><Distance Id="X"><Value>1E-07</Value></Distance>
<Distance Id="Y"><Value>1E-07</Value></Distance><Distance Id="Z"><Value>3E-07</Value></Distance></Items></Scaling>
</Metadata></ImageDocument>"""


def _segment(kind, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", kind, len(body), len(body)) + body


def czi(tiles, zstd=False):
    """Each tile is 16-bit pixels, its start along each axis, and optionally the height and width that it covers."""
    data, entries = bytearray(544), []
    for pixels, starts, *covered in tiles:
        stored = dict(zip("YX", pixels.shape, strict=True))
        sizes = dict(zip("YX", covered or pixels.shape, strict=True))
        axes = [
            struct.pack("<4siifi", axis.encode(), start, sizes.get(axis, 1), 0, stored.get(axis, 1))
            for axis, start in ({"X": 0, "Y": 0} | starts).items()
        ]
        entry = struct.pack("<2siqiiBB4si", b"DV", 1, len(data), 0, 6 * zstd, 0, 0, b"", len(axes)) + b"".join(axes)
        body = pixels.astype("<u2").tobytes()
        if zstd:
            body = b"\3\1\1" + imagecodecs.zstd_encode(body[::2] + body[1::2])
        data += _segment(b"ZISRAWSUBBLOCK", struct.pack("<iiq", 0, 0, len(body)) + entry.ljust(240, b"\0") + body)
        entries.append(entry)
    directory = len(data)
    data += _segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(entries)) + b"".join(entries))
    header = struct.pack("<iiii16s16siqqiq", 1, 0, 0, 0, b"", b"", 0, directory, len(data), 0, 0)
    data += _segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(CZI_XML), 0) + CZI_XML.encode())
    data[:544] = _segment(b"ZISRAWFILE", header.ljust(512, b"\0"))
    return bytes(data)


def lif(images, claimed_width=None, settings=""):
    """`images` maps names to (positions, slices, 2 channels, rows, columns), with voxels of 0.2 × 0.2 × 0.5 µm."""
    elements, blocks = "", b""
    for number, (name, pixels) in enumerate(images.items()):
        m, z, _, y, x = pixels.shape
        x = claimed_width or x
        axes = ((1, x, 2e-7, 1), (2, y, 2e-7, x), (3, z, 5e-7, 2 * x * y), (10, m, 1, 2 * x * y * z))
        dimensions = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{count}" Origin="0" Length="{step * (count - 1)}" '
            f'Unit="m" BitInc="0" BytesInc="{stride}"/>'
            for kind, count, step, stride in axes
            if count > 1
        )
        channels = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" Min="0" '
            f'Max="255" Unit="" LUTName="{table}" IsLUTInverted="0" BytesInc="{k * x * y}" BitInc="0"/>'
            for k, table in enumerate(("Cyan", "Magenta"))
        )
        block = f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels><Dimensions>'
            f'{dimensions}</Dimensions></ImageDescription><Attachment Name="HardwareSetting">'
            '<ATLConfocalSettingDefinition NumericalAperture="1.3" RefractionIndex="1.46" PinholeAiry="0.9">'
            f"{settings}</ATLConfocalSettingDefinition>"
            f'</Attachment></Image></Data><Memory Size="{pixels.size}" MemoryBlockID="{block}"/><Children/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(block), 0x2A, pixels.size, 0x2A, len(block))
        blocks += block.encode("utf-16-le") + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    return struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le") + blocks


def dng(path, grey, orientation=1, tags=(), black=0):
    """A grey scene, from 0 to 1, under a light that the sensor sees as green. The first page is a black preview."""
    gains = np.tile([[0.5, 1], [1, 0.25]], (len(grey) // 2, grey.shape[1] // 2))
    main = [
        (271, "s", 0, "Acme"),
        (272, "s", 0, "One"),
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50721, "2i", 9, [part for value in np.eye(3, dtype=int).ravel() for part in (value, 1)]),
        (50728, "2I", 3, (1, 2, 1, 1, 1, 4)),
        *(tag for tag in tags if tag[0] == 50730),
    ]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "H", 1, 4095)]
    sensor += [(50714, "H", 1, black), *(tag for tag in tags if tag[0] != 50730)]
    counts = np.clip(np.rint(black + (4095 - black) * grey * gains), 0, 4095).astype(np.uint16)
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(np.zeros((8, 8, 3), np.uint8), subfiletype=1, subifds=1, extratags=main, metadata=None)
        tiff.write(counts, photometric="cfa", extratags=sensor, metadata=None)
    return path


def ome_set(folder, pixels, described_in=None):
    """An OME-TIFF with a file for each plane. Each holds the description, or else points to `described_in` for it."""
    folder.mkdir(exist_ok=True)
    paths = [folder / f"s_Z{z}.ome.tif" for z in range(len(pixels))]
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="{path.name}">urn:uuid:{z}</UUID></TiffData>'
        for z, path in enumerate(paths)
    )
    image = _ome_image(0, (1, len(pixels), 1, *pixels.shape[1:]), planes)
    if described_in:
        (folder / described_in).write_text(_ome(image, "urn:uuid:companion"))
    for z, path in enumerate(paths):
        pointer = described_in not in (None, path.name) and f'<BinaryOnly MetadataFile="{described_in}" UUID="x"/>'
        tifffile.imwrite(path, pixels[z], description=_ome(pointer or image, f"urn:uuid:{z}"), metadata=None)
    return paths


def ome_positions(folder, stacks):
    """An OME-TIFF with an image for each stack, and a file for each image."""
    paths = [folder / f"p{k}.ome.tif" for k in range(len(stacks))]
    planes = '<TiffData IFD="0" PlaneCount="{}"><UUID FileName="{}">urn:uuid:{}</UUID></TiffData>'
    shape = (1, stacks.shape[1], 1, *stacks.shape[2:])
    images = "".join(_ome_image(k, shape, planes.format(shape[1], path.name, k)) for k, path in enumerate(paths))
    for k, path in enumerate(paths):
        description = _ome(images, f"urn:uuid:{k}")
        tifffile.imwrite(path, stacks[k], photometric="minisblack", description=description, metadata=None)
    return paths


def _ome(contents, uuid):
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{schema}" UUID="{uuid}">{contents}</OME>'


def _ome_image(number, shape, planes):
    sizes = " ".join(f'Size{letter}="{size}"' for letter, size in zip("TZCYX", shape, strict=True))
    return (
        f'<Image ID="Image:{number}" Name="Pos{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" '
        f'Type="uint16" {sizes} PhysicalSizeX="0.1" PhysicalSizeY="0.1">{planes}</Pixels></Image>'
    )


def micro_manager(folder, pixels, with_ome=True):
    """`pixels` are 16-bit, along position, T, Z, C, Y and X. Each position has a file, with an index of its pages."""
    folder.mkdir(exist_ok=True)
    paths = [folder / f"a_MMStack_Pos{position}.ome.tif" for position in range(len(pixels))]
    counts = dict(zip(("Positions", "Frames", "Slices", "Channels"), pixels.shape, strict=False))
    summary = json.dumps({"MicroManagerVersion": "2.0", "TimeFirst": False, "SlicesFirst": True, **counts})
    places, (height, width) = list(np.ndindex(pixels.shape[1:4])), pixels.shape[4:]
    images = ""
    for position, path in enumerate(paths):
        link = f'<UUID FileName="{path.name}">urn:uuid:{position}</UUID>'
        planes = (
            f'<TiffData FirstT="{t}" FirstZ="{z}" FirstC="{c}" IFD="{k}">{link}</TiffData>'
            for k, (t, z, c) in enumerate(places)
        )
        images += _ome_image(position, pixels.shape[1:], "".join(planes))
    for position, path in enumerate(paths):
        text = (_ome(images, f"urn:uuid:{position}") if with_ome else "no description").encode() + b"\0"
        data = bytearray(40) + summary.encode().ljust(256) + text + bytes(len(text) % 2)
        first, index, size = len(data), b"", 2 * height * width
        for k, (t, z, c) in enumerate(places):
            start = len(data) + 162 + 12 * (k == 0)
            tags = {256: width, 257: height, 258: 16, 259: 1, 262: 1, 273: start, 277: 1, 278: height, 279: size}
            entries = [(tag, 4, 1, value) for tag, value in (tags | {296: 1}).items()]
            entries += [(282, 5, 1, start + size), (283, 5, 1, start + size), (51123, 2, 8, start + size + 8)]
            entries += [(270, 2, len(text), 296)] * (k == 0)
            index += struct.pack("<5I", c, z, t, position, len(data))
            data += struct.pack("<H", len(entries)) + b"".join(struct.pack("<HHII", *each) for each in sorted(entries))
            data += struct.pack("<I", (start + size + 16) * (k + 1 < len(places)))
            data += pixels[position, t, z, c].astype("<u2").tobytes() + struct.pack("<II", 1, 1) + b'{"a":1}\0'
        data[:40] = b"II*\0" + struct.pack("<9I", first, 54773648, len(data), 483765892, 0, 99384722, 0, 2355492, 256)
        path.write_bytes(data + struct.pack("<II", 3453623, len(places)) + index)
    return paths
