"""Folders and numbered files, played in natural order, or as DICOM series."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.profile import Display
from duolux.driver.sources.camera_raw import refuse_camera_raw
from duolux.driver.sources.formats import (
    dicom_files,
    is_dicom,
    known_format,
    natural_key,
    open_disc,
    open_file,
)
from duolux.driver.sources.frame import BadFrame, Frame, Source
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.playlist import Playlist

_NUMBER = re.compile(r"%\d*d|#+")


def is_pattern(path: Path) -> bool:
    return bool(_NUMBER.search(path.name) or set("*?") & set(path.name))


def members(path: Path) -> list[Path]:
    """The pictures in a folder, or those that match a pattern, in order.

    The root of a DICOM disc gives its DICOMDIR, which opens the images below it.
    """
    files = _listed(path)
    pictures, indexes = _pictures(files), _indexes(files)
    return indexes if indexes and not any(map(is_dicom, pictures)) else pictures


def _listed(path: Path) -> list[Path]:
    folder = path if path.is_dir() else path.parent
    try:
        files = [each for each in folder.iterdir() if each.name[0] != "." and not each.is_dir()]
    except OSError as error:
        raise DuoluxError(f"{folder}: {error.strerror}; check the path") from error
    return files if folder == path else [each for each in files if _matches(each.name, path.name)]


def _indexes(files: list[Path]) -> list[Path]:
    return [each for each in files if each.name.upper().startswith("DICOMDIR")][:1]


def _pictures(files: list[Path]) -> list[Path]:
    # Keep every file that has the same suffix as a picture, so a damaged frame is counted as bad.
    by_suffix = defaultdict(list)
    for each in files:
        if not _indexes([each]):
            by_suffix[each.suffix.lower()].append(each)
    groups = (group for group in by_suffix.values() if any(map(_is_picture, group)))
    return sorted((each for group in groups for each in group), key=natural_key)


def _matches(name: str, pattern: str) -> bool:
    if _NUMBER.search(pattern):
        return bool(re.fullmatch(r"\d+".join(map(re.escape, _NUMBER.split(pattern))), name))
    return fnmatch.fnmatchcase(name, pattern)


def _is_picture(path: Path) -> bool:
    return known_format(path) not in (None, "video", "DICOMDIR")


def open_sequence(path: Path, source_options: SourceOptions, display: Display | None) -> Source:
    listed = _listed(path)
    files = _pictures(listed)
    only_a_logo = len(files) == 1 and known_format(files[0]) not in (None, "DICOM")
    is_disc = path.is_dir() and (_indexes(listed) or not files or only_a_logo)
    if is_disc and (below := dicom_files(path)):
        return open_disc(path, below, source_options, display)
    if not files:
        for each in sorted(listed):
            refuse_camera_raw(each)
        raise DuoluxError(f"{path}: no pictures found; check the path, or name a video by itself")
    if len(files) == 1:
        return open_file(files[0], source_options, display)
    if all(known_format(each) in (None, "DICOM") for each in files):
        from duolux.driver.sources.dicom.series import open_series

        return open_series(path, files, source_options, display, must_choose=False)
    openers = [partial(read, each, display=display) for each, read in with_readers(path, files)]
    return PictureSequence(openers, source_options)


def with_readers(origin: Path, files: list[Path]) -> list[tuple[Path, Callable[..., Source]]]:
    """Each file and what opens it. DICOM among other pictures keeps its order and its window."""
    scans: dict[Path, Callable[..., Source]] = {}
    if len(found := [each for each in files if is_dicom(each)]) > 1:
        from duolux.driver.sources.dicom.series import series_of

        with suppress(DuoluxError):  # They hold no images.
            scans = {i.path: s.open for s in series_of(origin, found, None) for i in s.instances}
    order = iter(scans)
    paths = [next(order) if each in scans else each for each in files]
    return [(each, scans.get(each, open_file)) for each in paths]


class PictureSequence(Playlist):
    """Files of one picture each, so that a seek opens only the one that it needs."""

    def frames_after(self, count: int) -> Iterator[Frame | BadFrame]:
        if self._count != len(self._files):
            yield from super().frames_after(count)
            return
        try:
            rest = Playlist(self._files[count:], self._options)
        except DuoluxError as error:
            yield BadFrame(str(error))
        else:
            yield from rest.frames()
