"""Detects a file's format from its first bytes, and opens it with the right reader."""

import os
import re
import stat
from contextlib import suppress
from importlib import import_module
from itertools import islice
from pathlib import Path

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.profile import Display
from duolux.driver.sources.camera_raw import refuse_camera_raw
from duolux.driver.sources.clip import Still
from duolux.driver.sources.decoding import decoding
from duolux.driver.sources.frame import Source
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.picture import to_linear_frame

HEAD_BYTES = 1024
MAX_DISC_DEPTH = 8
"""The most that a DICOM file set may have (PS3.10, 8.2)."""
MAX_DISC_FOLDERS = 2000
# The order matters: a DICOM preamble may hold a TIFF header, and HEIF is a kind of MP4.
SIGNATURES = {
    "DICOMDIR": rb".{128}DICM.{0,64}1\.2\.840\.10008\.1\.3\.10(?![.\d])",
    "DICOM": rb".{128}DICM|[\x02\x08]\x00[\x00-\x18]\x00([A-Z]{2}|.\x00\x00\x00)",
    "OpenEXR": rb"\x76\x2f\x31\x01",
    "Radiance": rb"#\?|([^\0]*\n)?FORMAT=32-bit_rle_",
    "PFM": rb"P[Ff]\s",
    "NumPy": rb"\x93NUMPY",
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "JPEG XL": rb"\xff\x0a|\x00{3}\x0cJXL ",
    "JPEG XR": rb"II\xbc",
    "TIFF": rb"II[*+]\x00|MM\x00[*+]",
    "AVIF": rb".{4}ftyp(.{4}){0,8}?avi[fs]",
    "HEIF": rb".{4}ftyp(.{4}){0,8}?(hei[cxms]|mif[12]|msf1)",
    "video": (
        rb".{4}(ftyp|moov|mdat|wide|free)|\x1a\x45\xdf\xa3|RIFF.{4}AVI |YUV4MPEG2|DKIF|OggS|FLV\x01"
        rb"|nut/multi|\x06\x0e\x2b\x34|\x00{2,3}\x01|(.{4})?G.{187}(.{4})?G.{187}(.{4})?G"
    ),
}
# The module in `stills` that has `read_FORMAT(path) -> Picture`.
STILLS = {
    "OpenEXR": "exr",
    "Radiance": "radiance",
    "PFM": "arrays",
    "NumPy": "arrays",
    "PNG": "png",
    "JPEG": "jpeg",
    "JPEG XL": "jpeg_xl",
    "JPEG XR": "jpeg_xr",
    "TIFF": "tiff",
}


def _head_of(path: Path) -> bytes:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise DuoluxError(f"{path}: not a regular file; for a pipe, use the source raw:WxH")
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        raise DuoluxError(f"{path}: {error.strerror}; check the path") from error
    if not head:
        raise DuoluxError(f"{path}: the file is empty; copy or export it again")
    return head


def format_of(path: Path) -> str:
    """A key of `SIGNATURES`."""
    head = _head_of(path)
    if head[128:132] != b"DICM":
        refuse_camera_raw(path)
    for name, signature in SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return name
    raise DuoluxError(f"{path}: unsupported format; convert it to one of {', '.join(SIGNATURES)}")


def open_file(path: Path, source_options: SourceOptions, display: Display | None) -> Source:
    name = format_of(path)
    if name == "DICOMDIR":
        return open_disc(path.parent, dicom_files(path.parent), source_options, display)
    if name == "DICOM":
        from duolux.driver.sources.dicom.file import Dicom

        return Dicom(path, source_options, display)
    if name in STILLS:
        module = import_module(f"duolux.driver.sources.stills.{STILLS[name]}")
        with decoding(path, name):
            picture = getattr(module, f"read_{name.lower().replace(' ', '_')}")(path)
            frame, how = to_linear_frame(picture, source_options, display)
        return Still(frame, f"{name} {how}")
    if name in ("AVIF", "HEIF"):
        from duolux.driver.sources.heif.file import is_animated, read_heif

        if not is_animated(path):
            with decoding(path, name):
                picture = read_heif(path, source_options)
                frame, how = to_linear_frame(picture, SourceOptions(), display)
            return Still(frame, f"{name} {how}")
    from duolux.driver.sources.video.file import VideoFile

    return VideoFile(path, name, source_options, display)


def known_format(path: Path) -> str | None:
    """As `format_of`, with None for a file that cannot be read."""
    try:
        return format_of(path)
    except DuoluxError:
        return None


def is_dicom(path: Path) -> bool:
    """Whether `known_format` is DICOM. Of any other file it reads only the first bytes."""
    with suppress(DuoluxError):
        if re.match(SIGNATURES["DICOM"], _head_of(path), re.DOTALL):
            return format_of(path) == "DICOM"
    return False


def dicom_files(root: Path) -> list[Path]:
    """The DICOM files in and below a folder. A DICOMDIR's own paths often miss by their case."""
    found, folders = [], os.walk(root)
    for folder, inner, names in islice(folders, MAX_DISC_FOLDERS):
        too_deep = len(Path(folder).relative_to(root).parts) >= MAX_DISC_DEPTH
        inner[:] = [] if too_deep else [name for name in inner if name[0] != "."]
        found += [Path(folder, name) for name in names if name[0] != "."]
    files = [path for path in found if is_dicom(path)]
    if files and any(folders):
        raise DuoluxError(
            f"{root}: it has over {MAX_DISC_FOLDERS} folders; name the one that holds the series"
        )
    return sorted(files, key=lambda path: [natural_key(Path(part)) for part in path.parts])


def open_disc(
    root: Path, files: list[Path], source_options: SourceOptions, display: Display | None
) -> Source:
    from duolux.driver.sources.dicom.series import open_series

    return open_series(root, files, source_options, display, must_choose=True)


def natural_key(path: Path) -> tuple[list[int | str], str]:
    """Sorts frame9 before frame10, whatever the case."""
    pieces = re.split(r"(\d+)", path.name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path.name
