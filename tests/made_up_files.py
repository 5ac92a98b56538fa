"""Small files in the microscopes' own formats, built byte by byte from the formats' layouts."""

import json
import struct

import numpy as np
import tifffile

OME = '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def noise(*shape, seed=0):
    return np.random.default_rng(seed).poisson(50, shape).astype(np.uint16)


def uuid(number):
    return f"urn:uuid:0000000{number}-0000-0000-0000-000000000000"


def edit_header(path, old, new):
    text = tifffile.tiffcomment(path)
    assert old in text
    tifffile.tiffcomment(path, text.replace(old, new).encode())


def ome_with_optics(path, image, objective='LensNA="1.2"', axes="CYX", pixel=0.1, **channel):
    metadata = {"axes": axes, "PhysicalSizeX": pixel, "PhysicalSizeY": pixel, "Channel": channel}
    tifffile.imwrite(path, image, ome=True, photometric="minisblack", metadata=metadata)
    lens = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" {objective}/></Instrument>'
    edit_header(path, "<Image ", lens + "<Image ")
    return path


def ome_set(folder, image, companion=False):
    """A CZYX image with one file per channel: c0.ome.tif, c1.ome.tif."""
    channels, depth, height, width = image.shape
    blocks = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="{depth}"><UUID FileName="c{c}.ome.tif">{uuid(c)}</UUID>'
        "</TiffData>"
        for c in range(channels)
    )
    described = (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="{width}" '
        f'SizeY="{height}" SizeZ="{depth}" SizeC="{channels}" SizeT="1" PhysicalSizeX="0.1" '
        f'PhysicalSizeY="0.1" PhysicalSizeZ="0.5">{blocks}</Pixels></Image>'
    )
    folder.mkdir(exist_ok=True)
    if companion:
        (folder / "c.companion.ome").write_text(f'{OME} UUID="{uuid(9)}">{described}</OME>')
        described = f'<BinaryOnly MetadataFile="c.companion.ome" UUID="{uuid(9)}"/>'
    for c, stack in enumerate(image):
        header = f'{OME} UUID="{uuid(c)}">{described}</OME>'
        options = {"metadata": None, "description": header, "photometric": "minisblack"}
        tifffile.imwrite(folder / f"c{c}.ome.tif", stack, **options)


def metaseries(path, image, planes):
    """`planes` holds each page's properties."""
    kinds = {bool: "bool", float: "float", str: "string"}
    with tifffile.TiffWriter(path) as tiff:
        for pixels, plane in zip(image, planes, strict=True):
            properties = "".join(
                f'<prop id="{key}" type="{"time" if "time" in key else kinds[type(value)]}" '
                f'value="{["off", "on"][value] if isinstance(value, bool) else value}"/>'
                for key, value in plane.items()
            )
            text = f"<MetaData><PlaneInfo>{properties}</PlaneInfo></MetaData>"
            tiff.write(pixels, description=text, software="MetaSeries", metadata=None)


def stk(path, image, z_distance, stage):
    """A MetaMorph stack with 0.2 µm pixels. `z_distance` and `stage` are in hundredths of a micrometre."""
    count, height, width = image.shape
    values = 8 + image.nbytes
    records = [
        struct.pack("<2II3sx", 2, 10, 3, b"um\0"),
        struct.pack("<8I", 3, 1, 4, values, 5, values, 6, values + 8),
        struct.pack("<iI4I", z_distance, 100, 2455261, 0, 2455261, 0) * count,
        struct.pack("<2I", 525, 1) * count,
        struct.pack("<H", 28) + struct.pack("<iIiI", stage[0], 100, stage[1], 100) * count + bytes(2),
    ]
    starts = values + np.cumsum([len(each) for each in records])
    tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
    tags += [(273, 4, 1, 8), (278, 4, 1, height), (279, 4, 1, image[0].nbytes), (33628, 4, 4, starts[0])]
    tags += [(33629, 5, count, starts[1]), (33630, 5, count, starts[2]), (33631, 4, count, starts[3])]
    page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    path.write_bytes(struct.pack("<2sHI", b"II", 42, starts[4]) + image.tobytes() + b"".join(records) + page)
    return path


def lif_image(name, dimensions, luts=("Green",), extra=""):
    """An element and its pixels. `dimensions` are (id, count, length, unit), from the fastest."""
    stride, described = 1, ""
    for number, count, length, unit in dimensions:
        described += (
            f'<DimensionDescription DimID="{number}" NumberOfElements="{count}" Origin="0" Length="{length}" '
            f'Unit="{unit}" BytesInc="{stride}" BitInc="0"/>'
        )
        stride *= count
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" Min="0" '
        f'Max="255" Unit="" LUTName="{lut}" IsLUTInverted="0" BytesInc="{number * stride}" BitInc="0"/>'
        for number, lut in enumerate(luts)
    )
    description = f"<Channels>{channels}</Channels><Dimensions>{described}</Dimensions>"
    data = f"<Image><ImageDescription>{description}</ImageDescription>{extra}</Image>"
    return name, data, noise(min(stride * len(luts), 10**5)).astype(np.uint8).tobytes()


def lif(path, elements):
    children = "".join(
        f'<Element Name="{name}" UniqueID="u{number}"><Data>{data}</Data>'
        f'<Memory Size="{len(pixels)}" MemoryBlockID="MemBlock_{number}"/><Children/></Element>'
        for number, (name, data, pixels) in enumerate(elements, 1)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data><Experiment/></Data>'
        f'<Memory Size="0" MemoryBlockID="MemBlock_0"/><Children>{children}</Children></Element>'
        "</LMSDataContainerHeader>"
    )
    content = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    for number, pixels in enumerate([b"", *(each[2] for each in elements)]):
        name = f"MemBlock_{number}"
        content += struct.pack("<IIBQBI", 0x70, 14 + 2 * len(name), 0x2A, len(pixels), 0x2A, len(name))
        content += name.encode("utf-16-le") + pixels
    path.write_bytes(content)
    return path


def czi(path, blocks, image_xml="", more_xml=""):
    """16-bit `blocks`, each ({letter: (start, size)} from X outwards, compression, bytes)."""

    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    body, entries, start = b"", b"", 32 + 512
    for extents, compression, packed in blocks:
        entry = struct.pack("<2siqiiB5xi", b"DV", 1, start + len(body), 0, compression, 0, len(extents))
        for letter, (first, size) in extents.items():
            entry += struct.pack("<4siifi", letter.encode(), first, size, 0, size)
        entries += entry
        body += segment(
            b"ZISRAWSUBBLOCK", (struct.pack("<iiq", 0, 0, len(packed)) + entry).ljust(256, b"\0") + packed
        )
    xml = (
        f"<ImageDocument><Metadata><Information><Image>{image_xml}</Image></Information>{more_xml}</Metadata>"
        "</ImageDocument>"
    ).encode()
    metadata = segment(b"ZISRAWMETADATA", struct.pack("<ii248x", len(xml), 0) + xml)
    directory = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    places = (start + len(body) + len(metadata), start + len(body))
    header = struct.pack("<ii8x32xiqqiq", 1, 0, 0, *places, 0, 0).ljust(512, b"\0")
    path.write_bytes(segment(b"ZISRAWFILE", header) + body + metadata + directory)
    return path


def deltavision(path, image, waves, records, order="<"):
    """A TCZYX image. `records` is TCZ by 32 numbers for the extended header."""
    frames, channels, depth, height, width = image.shape
    extended = np.concatenate([np.zeros((*records.shape[:3], 8)), records], axis=-1).astype(f"{order}f4")
    header = bytearray(1024)
    for offset, form, values in [
        (0, "4i", (width, height, frames * channels * depth, 6)),
        (40, "3f", (0.1, 0.1, 0.2)),
        (92, "ih", (extended.nbytes, -16224)),
        (128, "2h", (8, 32)),
        (162, "h", (10003,)),
        (180, "2h", (frames, 2)),
        (196, f"{1 + channels}h", (channels, *waves)),
    ]:
        struct.pack_into(order + form, header, offset, *values)
    path.write_bytes(header + extended.tobytes() + image.astype(f"{order}u2").tobytes())
    return path


def micromanager(path, planes, summary):
    """One file of a stack. `planes` maps (channel, slice, frame, position) to 16-bit pixels."""
    text = json.dumps({"MicroManagerVersion": "2.0", "Prefix": "run", **summary}).encode()
    text += b" " * (len(text) % 2)
    body, index, start = b"", b"", 40 + len(text)
    for number, (place, pixels) in enumerate(planes.items()):
        at, (height, width) = start + len(body), pixels.shape
        after = at + 162 + pixels.nbytes
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, at + 162), (277, 3, 1, 1), (278, 4, 1, height), (279, 4, 1, pixels.nbytes)]
        tags += [(51123, 2, 8, after)]
        page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        page += struct.pack("<I", after + 8 if number + 1 < len(planes) else 0)
        body += page.ljust(162, b"\0") + pixels.astype("<u2").tobytes() + b"{     }\0"
        index += struct.pack("<5I", *place, at)
    header = struct.pack(
        "<2sH9I", b"II", 42, start, 54773648, start + len(body), 0, 0, 0, 0, 2355492, len(text)
    )
    path.write_bytes(header + text + body + struct.pack("<II", 3453623, len(planes)) + index)
    return path
