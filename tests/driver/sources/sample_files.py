"""Small files with known contents, and short ways to read them."""

import struct
import subprocess
import zlib

import numpy as np
import OpenEXR
import pydicom

from duolux import read_frames
from duolux.driver.sources.opening import open_source
from duolux.driver.sources.options import SourceOptions

from tests.colour_science import colour
from tests.support import tool

PATIENT = "Featherstonehaugh"
HDR10 = ["-color_trc", "smpte2084", "-color_primaries", "bt2020", "-colorspace", "bt2020nc"]


def opened(path, display=None, **source_options):
    return open_source(str(path), SourceOptions(**source_options), display)


def first(path, **keywords):
    """The first frame, unscaled if the file has no units."""
    return next(read_frames(path, white_cd_m2=1, **keywords))


def to_bt709(rgb, space):
    return colour.RGB_to_RGB(rgb, space, "ITU-R BT.709", chromatic_adaptation_transform="Bradford")


def ffmpeg(*words, stdin=None):
    command = [tool("ffmpeg"), "-v", "error", "-y", *map(str, words)]
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


def clip(path, planes, pixel_format, *words, count=1, rate=25):
    """`count` copies of the planes, losslessly unless `words` name a codec."""
    height, width = planes[0].shape[:2]
    raw = ["-f", "rawvideo", "-pix_fmt", pixel_format, "-s", f"{width}x{height}", "-r", rate]
    stdin = b"".join(plane.tobytes() for plane in planes) * count
    ffmpeg(*raw, "-i", "-", "-c:v", "ffv1", *words, path, stdin=stdin)
    return path


def numbered_clip(path, *words, count=10):
    source = ["-f", "lavfi", "-i", "testsrc2=size=64x48:rate=25", "-frames:v", count]
    ffmpeg(*source, *words, path)
    return path


def flat_planes(luma, blue, red, dtype=np.uint16):
    chroma = [np.full((8, 16), code, dtype) for code in (blue, red)]
    return [np.full((16, 32), luma, dtype), *chroma]


def exr(path, channels, **header):
    arrays = {name: np.ascontiguousarray(each, np.float32) for name, each in channels.items()}
    OpenEXR.File(header, arrays).write(str(path))
    return path


def radiance(path, header="", size="-Y 1 +X 1", pixels=(128, 64, 32, 129)):
    """The default pixel is (1, 0.5, 0.25)."""
    path.write_bytes(f"#?RADIANCE\n{header}\n{size}\n".encode() + bytes(pixels))
    return path


def png(path, codes, size=None, **chunks):
    height, width, channels = codes.shape
    kind = {1: 0, 2: 4, 3: 2, 4: 6}[channels]
    head = struct.pack(">IIBBxxx", *(size or (width, height)), 8 * codes.itemsize, kind)
    rows = b"".join(b"\0" + row.astype(f">u{codes.itemsize}").tobytes() for row in codes)
    data = b"\x89PNG\r\n\x1a\n"
    for name, body in {"IHDR": head, **chunks, "IDAT": zlib.compress(rows), "IEND": b""}.items():
        chunk = name.encode() + body
        data += len(body).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    path.write_bytes(data)
    return path


def dataset(**attributes):
    data = pydicom.Dataset()
    data.update(attributes)
    return data


def dicom(path, stored, photometric="MONOCHROME2", syntax=None, **attributes):
    data = dataset(PatientName=PATIENT, PatientID=PATIENT, SOPClassUID="1.2.840.10008.5.1.4.1.1.7")
    data.set_pixel_data(stored, photometric, 8 * stored.itemsize)
    if syntax and syntax.is_compressed:
        data.compress(syntax)
    elif syntax:
        data.file_meta.TransferSyntaxUID = syntax
    data.update(attributes)
    data.save_as(path, enforce_file_format=True)
    return path


def icc_profile(space, gamma):
    """The tags of a matrix profile, with colour-science's colourants."""
    d50 = colour.XYZ_to_xy([0.9642, 1, 0.8249])
    colourants = colour.RGB_to_XYZ(np.eye(3), space, d50, "Bradford")
    tags = {}
    for name, xyz in zip("rgb", np.rint(colourants * 65536).astype(">i4"), strict=True):
        tags[f"{name}XYZ"] = b"XYZ \0\0\0\0" + xyz.tobytes()
        tags[f"{name}TRC"] = b"para" + bytes(8) + round(gamma * 65536).to_bytes(4)
    table, body, start = len(tags).to_bytes(4), b"", 132 + 12 * len(tags)
    for name, tag in tags.items():
        table += struct.pack(">4sII", name.encode(), start + len(body), len(tag))
        body += tag
    header = struct.pack(">I4x4s12s12x4s", start + len(body), b"\4\0\0\0", b"mntrRGB XYZ ", b"acsp")
    return header.ljust(128, b"\0") + table + body
