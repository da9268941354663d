"""Places a frame on the panel and runs the prepare passes on its pixels or video planes."""

from dataclasses import replace
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from duolux.calibration.base.types import Floats
from duolux.calibration.standards.transfer import CURVES, HLG_PEAK_CD_M2, HLG_WEIGHTS, hlg_gamma
from duolux.driver.prepare.options import Fit
from duolux.driver.sources.frame import Frame, Planes
from duolux.kernels.passes import Backend, taps
from duolux.kernels.passes.image import BRIGHTEST, Taps
from duolux.kernels.passes.memory import Array, Memory
from duolux.kernels.passes.perceptual import CellStatistics
from duolux.kernels.passes.prepare import Coding, Grade, Placement, table

Size = tuple[int, int]
"""Width and height, in pixels."""

_TRANSFER_STEPS = 219 * 16
"""Steps in a transfer table. Every limited-range grey of up to 12 bits has its own entry."""
_uploaded_tables: WeakKeyDictionary[Memory, dict[object, list[Array]]] = WeakKeyDictionary()
"""The keys are weak, so that this cache does not keep a back end's spare frames alive."""


def shown_size(size: Size, panel: Size, fit: Fit, pixel_aspect: float = 1.0) -> Size:
    """The whole picture's size in the panel's pixels, before any of it is cropped."""
    if fit == "1:1":
        return size
    width, height = size[0] * pixel_aspect, size[1]
    zoom = (min if fit == "contain" else max)(panel[0] / width, panel[1] / height)
    return max(round(width * zoom), 1), max(round(height * zoom), 1)


def halves_in_blocks(frame: Frame, shown: Size) -> bool:
    """Whether this is 4:2:0 video at exactly twice the size shown, as 4K is on a 1080p panel.

    Each pixel is then the mean light of the four luma samples that share one of chroma.
    """
    planes = frame.pixels
    if not isinstance(planes, Planes) or planes.subsampling != (2, 2):
        return False
    return frame.size == (2 * shown[0], 2 * shown[1]) and max(map(abs, planes.siting)) <= 1


def place(
    memory: Memory, size: Size, shown: Size, panel: Size, in_blocks: bool = False
) -> Placement:
    """A picture of `size`, resized to `shown` and centred on the panel."""
    (left, columns), (top, rows) = map(_axis_taps, size, shown, panel, [in_blocks] * 2)
    return Placement(
        top, left, taps.to_backend(memory, rows), taps.to_backend(memory, columns), in_blocks
    )


def _axis_taps(size: int, shown: int, panel: int, in_blocks: bool) -> tuple[int, Taps]:
    """The margin and the resampling taps for one axis.

    The filter is a tent. One with negative lobes would ring far below black beside a highlight.
    """
    visible = np.arange(min(shown, panel)) + max(shown - panel, 0) // 2
    margin = max(panel - shown, 0) // 2
    if shown == size:
        return margin, Taps(visible, np.ones((len(visible), 1)))
    if in_blocks:
        return margin, Taps(2 * visible, np.full((len(visible), 2), 0.5))
    step = size / shown
    return margin, taps.linear((visible + 0.5) * step - 0.5, size, max(step, 1.0))


def draw(
    backend: Backend,
    frame: Frame,
    grade: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None = None,
) -> None:
    """Grade the frame into `out`. The grade's tables are on the host, and go with the pixels."""
    memory = backend.memory
    if isinstance(frame.pixels, Planes):
        planes = _upright(frame.pixels)
        grade, arrays = _uploaded(memory, grade, *arrays_of(planes))
        coding = coding_of(planes, frame.peak_cd_m2, memory)
        backend.prepare.decode(tuple(arrays), coding, grade, placement, out, cells)
    else:
        grade, (image,) = _uploaded(memory, grade, frame.pixels)
        backend.prepare.grade(image, grade, placement, out, cells)


def arrays_of(planes: Planes) -> list[NDArray[Any]]:
    """Y′, and then Cb and Cr or the one plane of pairs, as in NV12, that both are views of."""
    blue, red, size = planes.blue, planes.red, planes.blue.itemsize
    if blue.strides[1] == 2 * size and red.ctypes.data == blue.ctypes.data + size:
        pairs = as_strided(blue, (len(blue), 2 * blue.shape[1]), (blue.strides[0], size))
        return [planes.luma, pairs]
    return [planes.luma, blue, red]


def _uploaded(memory: Memory, grade: Grade, *pixels: NDArray[Any]) -> tuple[Grade, list[Array]]:
    """The grade and the pixels in the back end, after one transfer."""
    tables = [
        np.ascontiguousarray(t, np.float32) for t in (grade.matrix, grade.gains) if t is not None
    ]
    arrays = memory.upload_all([*pixels, *tables])
    matrix, gains, *_ = *arrays[len(pixels) :], None
    return grade._replace(matrix=matrix, gains=gains), arrays[: len(pixels)]


def linear_pixels(frame: Frame, backend: Backend) -> NDArray[np.float32]:
    """The frame's upright pixels on the host, in its own size, primaries and units."""
    if not isinstance(frame.pixels, Planes):
        return frame.pixels
    memory, size = backend.memory, frame.size
    grade = Grade(np.eye(3), HLG_WEIGHTS, None, False, BRIGHTEST, BRIGHTEST)
    out = memory.result((size[1], size[0], 3), np.float32)
    draw(backend, frame, grade, place(memory, size, size, size), out)
    return memory.download(out)


def coding_of(planes: Planes, peak_cd_m2: float | None, memory: Memory | None = None) -> Coding:
    """How to decode the planes. The tables are in `memory` if that is given, else on the host."""
    hlg_peak = (peak_cd_m2 or HLG_PEAK_CD_M2) if planes.transfer == "hlg" else None
    key = planes.bits, planes.full_range, planes.luma_weights, planes.transfer, hlg_peak
    matrix, transfer = _tables(*key)
    if memory is not None:
        placed = _uploaded_tables.setdefault(memory, {})
        if key not in placed:
            placed[key] = [memory.constant(matrix), memory.constant(transfer)]
        matrix, transfer = placed[key]
    gamma = hlg_gamma(hlg_peak) if hlg_peak else 1.0
    layout = planes.width, planes.subsampling, planes.siting
    return Coding(*layout, matrix, transfer, gamma, HLG_WEIGHTS)


@lru_cache(maxsize=8)
def _tables(
    bits: int,
    full_range: bool,
    luma_weights: tuple[float, float] | None,
    transfer: str,
    hlg_peak_cd_m2: float | None,
) -> tuple[Array, Array]:
    """The matrix from codes to R′G′B′, and the transfer function's table."""
    light = CURVES[transfer](np.linspace(0, 1, _TRANSFER_STEPS + 1))
    if hlg_peak_cd_m2:  # The system gamma then raises this factor to the peak.
        light = light * hlg_peak_cd_m2 ** (1 / hlg_gamma(hlg_peak_cd_m2))
    return _signal_matrix(bits, full_range, luma_weights), table(light)


def _signal_matrix(bits: int, full_range: bool, luma_weights: tuple[float, float] | None) -> Floats:
    """From (Y′, Cb, Cr, 1) codes to R′G′B′ (ITU-T H.273)."""
    unit = 2.0 ** (bits - 8)
    zero = np.array([0 if full_range else 16, 128, 128]) * unit
    span = np.full(3, 2.0**bits - 1) if full_range else np.array([219, 224, 224]) * unit
    if luma_weights is None:
        return np.column_stack([np.eye(3)[[2, 0, 1]] / span[0], np.full(3, -zero[0] / span[0])])
    (kr, kb), kg = luma_weights, 1 - sum(luma_weights)
    red, blue = np.array([1, 0, 2 - 2 * kr]), np.array([1, 2 - 2 * kb, 0])
    green = (np.array([1, 0, 0]) - kr * red - kb * blue) / kg
    matrix = np.array([red, green, blue]) / span
    return np.column_stack([matrix, -matrix @ zero])


def upright_views(planes: Planes) -> list[NDArray[Any]]:
    """Views of Y′, Cb and Cr without their padding, and with their rotation applied."""
    across, down = planes.subsampling
    chroma = np.s_[: -(-len(planes.luma) // down), : -(-planes.width // across)]
    parts = planes.luma[:, : planes.width], planes.blue[chroma], planes.red[chroma]
    return [np.rot90(part, planes.quarter_turns) for part in parts]


def _upright(planes: Planes) -> Planes:
    """The planes with their rotation applied, and their subsampling and siting to match."""
    turns = planes.quarter_turns % 4
    if not turns:
        return planes
    (width, height), (across, down) = (planes.width, len(planes.luma)), planes.subsampling
    luma, blue, red = map(np.ascontiguousarray, upright_views(planes))
    site_x, site_y = planes.siting
    for _ in range(turns):
        site_x, site_y = site_y, (width - 1) % across - site_x
        width, height, across, down = height, width, down, across
    turned = replace(planes, luma=luma, blue=blue, red=red, width=width, quarter_turns=0)
    return replace(turned, subsampling=(across, down), siting=(site_x, site_y))
