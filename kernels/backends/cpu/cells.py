"""Statistics of each cell of the frame, which are the input of the LED methods."""

import numpy as np

from duolux.kernels.backends.cpu.image import rows_of
from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    Lanes,
    highest,
    lane,
    load,
    load_some,
    lowest,
    pick,
    splat,
    store,
)
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    aligned,
    clean_below,
    f32,
    larger,
    prefetch,
    wide_vectors,
)
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.memory import Array

Sums = tuple[Lanes, ...]
"""The sum, minimum, maximum and sum of squares."""

_ROWS_PER_SWEEP = 8
_RAMP = np.arange(LANES, dtype=np.float32)


def cell_roots(
    light: Array, cell_px: int, peak: float, luma: tuple[float, ...] | None, out: Array
) -> None:
    weights = None if luma is None else np.array(luma, np.float32)
    size = light.shape[2], cell_px
    in_bands(_cell_roots, out.shape[1], rows_of(light), *size, f32(peak), weights, out, min_rows=2)


@inline
def _root(r: Scalar, g: Scalar, b: Scalar, luma: Array) -> Scalar:
    if luma is None:
        return np.sqrt(larger(r, larger(g, b)))
    return luma[0] * np.sqrt(r) + luma[1] * np.sqrt(g) + luma[2] * np.sqrt(b)


@inline
def _share(light: Scalar, peak: Scalar) -> Scalar:
    return clean_below(light, peak) * (f32(1) / peak)


@kernel
def _cell_roots(
    first: int,
    last: int,
    light: Array,
    channels: int,
    cell_px: int,
    peak: float,
    luma: Array,
    out: Array,
) -> None:
    wide_vectors()
    width = light.shape[1] // channels
    roots, squares = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(first, last):
        band = light[i * cell_px : (i + 1) * cell_px]
        roots[:] = squares[:] = 0
        for y in range(len(band)):
            row = band[y]
            if channels == 1:
                for x in range(width):
                    roots[x] += np.sqrt(_share(row[x], peak))
                    squares[x] += _share(row[x], peak)
                continue
            for x in range(width):
                r, g = _share(row[3 * x], peak), _share(row[3 * x + 1], peak)
                root = _root(r, g, _share(row[3 * x + 2], peak), luma)
                roots[x] += root
                squares[x] += root * root
        for j in range(out.shape[2]):
            cell = slice(j * cell_px, (j + 1) * cell_px)
            out[0, i, j] = roots[cell].mean() / len(band)
            out[1, i, j] = squares[cell].mean() / len(band)


def cell_statistics(light: Array, cell_px: int, peak: float, out: Array) -> None:
    in_bands(
        gather_cell_rows, out.shape[2], rows_of(light), cell_px, f32(peak), True, out, min_rows=2
    )


@leaf
def _down_columns(band: Array, peak: float, is_cold: bool, columns: Array) -> None:
    """The `Sums` of each column, a few rows to a sweep.

    Memory is fastest in one stream, so a sweep prefetches the next one's rows in their order.
    """
    wide_vectors()
    (height, width), stride = band.shape, columns.shape[1]
    for top in range(0, height, _ROWS_PER_SWEEP):
        rows = min(height - top, _ROWS_PER_SWEEP)
        for x in range(0, width, LANES):
            sums = _column(columns, x) if top else (splat(0.0), splat(peak), splat(0.0), splat(0.0))
            at = top * width + x
            if x + LANES <= width:
                for y in range(rows):
                    if is_cold:
                        prefetch(band, (top + rows) * width + rows * x + y * LANES)
                    sums = _with_row(sums, load(band, at + y * width), peak)
            else:
                for y in range(rows):
                    sums = _with_row(sums, load_some(band, at + y * width, width - x), peak)
            for k in range(4):
                store(columns, k * stride + x, sums[k])


@inline
def _with_row(sums: Sums, light: Lanes, peak: Scalar) -> Sums:
    """NaN counts as 0, since `highest` gives its second argument."""
    light = lowest(highest(light, f32(0)), peak)
    return _joined(sums, (light, light, light, light * light))


@leaf
def _across_cells(columns: Array, cell_px: int, width: int, rows: int, i: int, out: Array) -> None:
    """Reduce each cell's columns, four pixels at a time, then those four and the remainder."""
    wide_vectors()
    channels = out.shape[1]
    for j in range(out.shape[3]):
        left, pixels = j * cell_px * channels, min(cell_px, width - j * cell_px)
        rest = left + pixels // 4 * 4 * channels
        cell: Sums = splat(0.0), splat(np.inf), splat(0.0), splat(0.0)
        for x in range(left, rest, 4 * channels):
            cell = _joined(cell, _column(columns, x))
        for apart in (2, 1):
            at = load(_RAMP, 0) + f32(apart * channels)
            others = pick(cell[0], at), pick(cell[1], at), pick(cell[2], at), pick(cell[3], at)
            cell = _joined(cell, others)
        for x in range(rest, left + pixels * channels, channels):
            cell = _joined(cell, _column(columns, x))
        share = f32(1) / f32(pixels * rows)
        for k, values in enumerate((share * cell[0], cell[1], cell[2], share * cell[3])):
            for c in range(3):
                if c < channels:
                    out[k, c, np.uint64(i), j] = lane(values, c)


@inline
def _column(columns: Array, x: int) -> Sums:
    stride = columns.shape[1]
    total, least = load(columns, x), load(columns, stride + x)
    return total, least, load(columns, 2 * stride + x), load(columns, 3 * stride + x)


@inline
def _joined(a: Sums, b: Sums) -> Sums:
    return a[0] + b[0], lowest(a[1], b[1]), highest(a[2], b[2]), a[3] + b[3]


@kernel
def gather_cell_rows(
    first: int, last: int, light: Array, cell_px: int, peak: float, is_cold: bool, out: Array
) -> None:
    width, stride = light.shape[1] // out.shape[1], (light.shape[1] // LANES + 2) * LANES
    columns = aligned(4 * stride).reshape(4, stride)
    for i in range(first, last):
        band = light[i * cell_px : (i + 1) * cell_px]
        _down_columns(band, peak, is_cold, columns)
        _across_cells(columns, cell_px, width, len(band), i, out)
