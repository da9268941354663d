"""Shows a DICOM image on a perceptually uniform scale from a display's black to its peak.

Only the attributes that say how to show the pixels are read, and never one that names a person.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.pixels.processing import apply_color_lut

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.lattice import luminance_range
from duolux.calibration.display.profile import Display
from duolux.calibration.standards.gsdf import GSDF_RANGE
from duolux.calibration.standards.transfer import REFERENCE_WHITE_CD_M2, srgb_to_linear
from duolux.driver.sources.clip import Clip
from duolux.driver.sources.dicom.attributes import (
    for_frame,
    frames_per_second,
    number,
    numbers,
    pixel_aspect,
)
from duolux.driver.sources.dicom.greyscale import (
    Lut,
    Rescale,
    Shutter,
    Slice,
    Stored,
    VoiWindow,
    linear_function,
)
from duolux.driver.sources.dicom.pixels import PixelReader, confidential
from duolux.driver.sources.dicom.shutter import ShutterReader, has_damaged_shutter
from duolux.driver.sources.frame import BadFrame, Frame, Planes
from duolux.driver.sources.options import SourceOptions
from duolux.driver.sources.picture import Picture, describe, to_linear_frame
from duolux.driver.sources.stills import icc

SURVEYED_FRAMES = 16
"""How many frames, besides the first, are sampled to choose a default window."""


def slice_of(
    data: Dataset, index: int, stored: Stored, fallback: VoiWindow | None, shutter: Shutter | None
) -> Slice:
    """One frame's stored values, with the transforms that the file gives for it."""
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
    return Slice(stored, modality, voi, fallback, inverted, padding, shutter)


def stated_vois(data: Dataset) -> set[Lut | VoiWindow]:
    """The frames' VOI transforms, from the header alone. A table is good only as a sign."""
    linear = "LINEAR" if "BitsStored" in data else "LINEAR_EXACT"  # Floats have no stored bits.
    indices = range(len(data.get("PerFrameFunctionalGroupsSequence") or ()) or 1)
    found = (_voi(for_frame(data, at, "FrameVOILUTSequence"), "<", False, linear) for at in indices)
    return {voi for voi in found if voi is not None}


def _not_applied(data: Dataset) -> list[str]:
    """Notes on what would change the picture, and does not."""
    overlays = {tag.group for tag in data.keys() if tag.group >> 8 == 0x60}  # noqa: SIM118
    found = {
        "overlays": overlays - {data.get("ShutterOverlayGroup")},
        "damaged shutter": has_damaged_shutter(data),
        "presentation table": data.get("PresentationLUTSequence"),
        "subtraction mask": data.get("MaskSubtractionSequence"),
        "supplemental palette": data.get("PixelPresentation") in ("COLOR", "MIXED"),
    }
    return [f"{name} ignored" for name, present in found.items() if present]


def _modality(data: Dataset, order: str, signed: bool) -> Lut | Rescale:
    if tables := data.get("ModalityLUTSequence"):
        return _table(tables[0], order, signed)
    return Rescale(number(data, "RescaleSlope") or 1.0, number(data, "RescaleIntercept"))


def _voi(data: Dataset, order: str, signed: bool, linear: str) -> Lut | VoiWindow | None:
    if tables := data.get("VOILUTSequence"):
        return _table(tables[0], order, signed)
    if (width := number(data, "WindowWidth")) > 0:
        function = data.get("VOILUTFunction")
        function = function if function in ("SIGMOID", "LINEAR_EXACT") else linear
        return VoiWindow(width, number(data, "WindowCenter"), function)
    return None


def _table(item: Any, order: str, signed: bool) -> Lut:
    """Read a LUT. `signed` says whether its input is signed, which its descriptor may not."""
    count, first, bits = item.LUTDescriptor
    count, entries = count % 65536 or 65536, item.LUTData
    if isinstance(entries, bytes):
        entries = np.frombuffer(entries, f"{order}u2" if len(entries) >= 2 * count else "u1")
    entries = np.array(entries, np.float64, ndmin=1)[:count]
    first -= 65536 * (signed and first >= 32768)
    return Lut(first, entries, max((1 << min(bits, 16)) - 1, int(entries.max()), 1))


class Dicom(Clip):
    """A DICOM file of one or more frames, whose window can change while it is shown.

    `series_window` replaces the file's own.
    """

    def __init__(
        self,
        path: Path,
        source_options: SourceOptions,
        display: Display | None,
        series_window: VoiWindow | None = None,
    ) -> None:
        self._path, self._options = path, source_options
        self._target = luminance_range(display) if display else GSDF_RANGE
        self._window = self._series_window = series_window
        self.extremes: list[float] = []
        """If it needed a window of its own, the least and greatest values that were found."""
        with confidential(path):
            self._pixels = PixelReader(path)
            self._shutters = ShutterReader(self._pixels.data)
            self._aspect = pixel_aspect(self._pixels.data)
            self.still = self._pixels.count == 1
            self._colours = icc.from_profile(self._pixels.data.get("ICCProfile"))
            self._ignored = _not_applied(self._pixels.data)
            fps = frames_per_second(self._pixels.data)
        super().__init__(source_options, self._pixels.count, fps)
        first = self._decode(0)
        if isinstance(first, Slice) and first.stated is None and series_window is None:
            self.extremes = self._survey(first)
            self._window = VoiWindow.spanning(*self.extremes or (0, 1))
            first = replace(first, fallback=self._window)
        self._first = self._latest = first
        self._update_description()

    def frames(self) -> Iterator[Frame | BadFrame]:
        for index in range(self._pixels.count):
            try:
                self._latest = self._decode(index) if index else self._first
            except DuoluxError as error:
                yield BadFrame(str(error))
            else:
                yield self._to_frame(self._latest, self._options)

    def adjust(self, source_options: SourceOptions) -> Frame | None:
        self._options = source_options
        self._update_description()
        return (
            self._to_frame(self._latest, source_options)
            if isinstance(self._latest, Slice)
            else None
        )

    def _survey(self, first: Slice) -> list[float]:
        """The extremes of several frames, so that one window can span them all."""
        count, extremes = self._pixels.count, first.extremes()
        for index in range(count - 1, 0, -math.ceil(count / SURVEYED_FRAMES)):
            with suppress(DuoluxError):
                if isinstance(other := self._decode(index), Slice):
                    extremes += other.extremes()
        return [min(extremes), max(extremes)] if extremes else []

    def _decode(self, index: int) -> Slice | Frame:
        data = self._pixels.data
        with confidential(self._path):
            stored = self._pixels.frame(index)
            if data.PhotometricInterpretation == "PALETTE COLOR":
                return self._colour_frame(apply_color_lut(stored, data), None, index)
            if stored.ndim == 3:
                return self._colour_frame(stored, data.BitsStored, index)
            decoded = slice_of(data, index, stored, self._window, self._shutters.frame(index))
        if self._series_window and decoded.stated:
            return replace(decoded, stated=self._series_window)
        return decoded

    def _colour_frame(self, codes: Stored, bits: int | None, index: int) -> Frame:
        """A colour frame, which is never tone mapped. The GSDF is only for grey."""
        encoding = self._colours[0]
        picture = Picture(codes, encoding, bits=bits)
        light = to_linear_frame(picture, SourceOptions(), None)[0].pixels
        assert not isinstance(light, Planes)
        white_cd_m2 = min(REFERENCE_WHITE_CD_M2, self._target.peak_cd_m2)
        if shutter := self._shutters.frame(index):
            light[shutter.hidden] = srgb_to_linear(shutter.shade)
        light *= white_cd_m2 if encoding.units == "sdr" else 1
        return Frame(light, "display", encoding.primaries, pixel_aspect=self._aspect)

    def _to_frame(self, decoded: Slice | Frame, source_options: SourceOptions) -> Frame:
        if isinstance(decoded, Frame):
            return decoded
        light = decoded.light(source_options, self._target)
        readjust = partial(self._to_frame, decoded)
        return Frame(light, "display", None, pixel_aspect=self._aspect, adjusted=readjust)

    def _update_description(self) -> None:
        latest, source_options = self._latest, self._options
        notes = [self._pixels.syntax.name.split(",")[0]]
        notes += [f"{self._pixels.count} frames at {self.fps:.4g} fps"] * (not self.still)
        notes += self._ignored
        if isinstance(latest, Frame):
            colour = "colour as srgb" if self._colours == icc.UNTAGGED else self._colours[1]
            self.description = f"DICOM {describe(latest, *notes, colour)}"
            return
        black, peak = self._target
        notes += [str(latest.voi_for(source_options)), *["inverted"] * latest.inverted]
        notes += ["shutter"] * bool(latest.shutter)
        notes.append(f"{source_options.curve} from {black:.3g} to {peak:.0f} cd/m2")
        notes += [f"ambient {source_options.ambient:g} cd/m2"] * bool(source_options.ambient)
        height, width = latest.stored.shape
        self.description = ", ".join([f"DICOM {width}x{height}", *notes])
