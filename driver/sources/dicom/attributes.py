"""The few attributes that say how to show the pixels. None that names a person is ever read."""

import math
from typing import Any

import numpy as np
from pydicom import Dataset

from duolux.driver.sources.dicom.greyscale import (
    Rescale,
    Slice,
    Stored,
    Table,
    Window,
    linear_function,
)


def numbers(data: Dataset, keyword: str) -> list[float]:
    """An attribute's finite values; none if it is absent or blank."""
    value = data.get(keyword)
    values = [value] if isinstance(value, int | float | str) else value or []
    return [float(each) for each in values if each not in (None, "") and math.isfinite(float(each))]


def number(data: Dataset, keyword: str, default: float = 0.0) -> float:
    return next(iter(numbers(data, keyword)), default)


def for_frame(data: Dataset, index: int, group: str) -> Dataset:
    """Where a frame's attributes are: in an enhanced image's functional groups, or at the top."""
    own = (data.get("PerFrameFunctionalGroupsSequence") or [])[index : index + 1]
    for groups in (*own, *(data.get("SharedFunctionalGroupsSequence") or [])):
        if items := groups.get(group):
            found: Dataset = items[0]
            return found
    return data


def frames_per_second(data: Dataset) -> float | None:
    frame_ms = number(data, "FrameTime")
    rates = [number(data, key) for key in ("RecommendedDisplayFrameRate", "CineRate")]
    return next((rate for rate in (frame_ms and 1000 / frame_ms, *rates) if rate > 0), None)


def pixel_aspect(data: Dataset) -> float:
    measures = for_frame(data, 0, "PixelMeasuresSequence")
    for keyword in ("PixelSpacing", "ImagerPixelSpacing", "PixelAspectRatio"):
        match numbers(measures, keyword):
            case [down, across] if 0 < down / 100 < across < down * 100:
                return across / down
    return 1.0


def slice_of(data: Dataset, index: int, stored: Stored, fallback: Window | None) -> Slice:
    order = "<" if data.file_meta.TransferSyntaxUID.is_little_endian else ">"
    signed = stored.dtype.kind != "u"
    modality = _modality(for_frame(data, index, "PixelValueTransformationSequence"), order, signed)
    signed = isinstance(modality, Rescale) and (signed or modality.intercept < 0)
    limits = [
        value
        for kind in ("Pixel", "FloatPixel", "DoubleFloatPixel")
        for value in numbers(data, f"{kind}PaddingValue")
        + numbers(data, f"{kind}PaddingRangeLimit")
    ]
    padding = (min(limits), max(limits)) if limits else None
    voi = _voi(
        for_frame(data, index, "FrameVOILUTSequence"), order, signed, linear_function(stored)
    )
    # With MONOCHROME1, INVERSE states the same inversion and not a second one.
    inverted = data.PhotometricInterpretation == "MONOCHROME1"
    inverted = inverted or data.get("PresentationLUTShape") == "INVERSE"
    return Slice(stored, modality, voi, fallback, inverted, padding)


def _modality(data: Dataset, order: str, signed: bool) -> Table | Rescale:
    if tables := data.get("ModalityLUTSequence"):
        return _table(tables[0], order, signed)
    return Rescale(number(data, "RescaleSlope") or 1.0, number(data, "RescaleIntercept"))


def _voi(data: Dataset, order: str, signed: bool, linear: str) -> Table | Window | None:
    if tables := data.get("VOILUTSequence"):
        return _table(tables[0], order, signed)
    if (width := number(data, "WindowWidth")) > 0:
        function = data.get("VOILUTFunction")
        function = function if function in ("SIGMOID", "LINEAR_EXACT") else linear
        return Window(width, number(data, "WindowCenter"), function)
    return None


def _table(item: Any, order: str, signed: bool) -> Table:
    """`signed` is whether its input is: the descriptor does not always say."""
    count, first, bits = item.LUTDescriptor
    count, entries = count % 65536 or 65536, item.LUTData
    if isinstance(entries, bytes):
        entries = np.frombuffer(entries, f"{order}u2" if len(entries) >= 2 * count else "u1")
    entries = np.array(entries, np.float64, ndmin=1)[:count]
    first -= 65536 * (signed and first >= 32768)
    return Table(first, entries, max((1 << min(bits, 16)) - 1, int(entries.max()), 1))
