"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from duolux.calibration.errors import DuoluxError

MAX_TEXT_BYTES = 16 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise DuoluxError(f"{path}: {error.strerror}; check the path") from error
    if len(data) > MAX_TEXT_BYTES:
        raise DuoluxError(f"{path}: over {MAX_TEXT_BYTES >> 20} MiB; check that it is a text file")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise DuoluxError(f"{path}: not a text file; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    if marked := [name for mark, name in _MARKS if data.startswith(mark)]:
        return marked[:1]
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["utf-8-sig", "cp1252"]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise DuoluxError(f"{path}: not valid TOML: {error}") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path beside `path`, with its suffix, that takes its place once fully written."""
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise DuoluxError(f"{path}: cannot write: {cause}; check the folder") from error
