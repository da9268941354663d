"""Statistics of each cell of the frame, which are the input of the LED methods."""

import numpy as np

from duolux.kernels.backends.cpu.image import rows_of
from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    Lanes,
    highest,
    load,
    load_some,
    lowest,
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
    smaller,
    wide_vectors,
)
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.memory import Array

_ROWS_PER_SWEEP = 4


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
    in_bands(_cell_statistics, out.shape[2], rows_of(light), cell_px, f32(peak), out, min_rows=2)


@leaf
def _down_columns(band: Array, peak: float, columns: Array) -> None:
    """The sum, minimum, maximum and sum of squares of each column, a few rows to a sweep.

    Memory is fastest in one stream, so a sweep prefetches the next one's rows in their order.
    """
    wide_vectors()
    (height, width), stride = band.shape, columns.shape[1]
    for top in range(0, height, _ROWS_PER_SWEEP):
        rows = min(height - top, _ROWS_PER_SWEEP)
        for x in range(0, width, LANES):
            total = most = squares = splat(f32(0))
            least = splat(peak)
            if top:
                total, least = load(columns, x), load(columns, stride + x)
                most, squares = load(columns, 2 * stride + x), load(columns, 3 * stride + x)
            sums, at = (total, least, most, squares), top * width + x
            if rows == _ROWS_PER_SWEEP and x + LANES <= width:
                for y in range(_ROWS_PER_SWEEP):
                    prefetch(band, (top + rows) * width + rows * x + y * LANES)
                    sums = _with_row(sums, load(band, at + y * width), peak)
            else:
                for y in range(rows):
                    sums = _with_row(sums, load_some(band, at + y * width, width - x), peak)
            for k in range(4):
                store(columns, k * stride + x, sums[k])


@inline
def _with_row(sums: tuple[Lanes, ...], light: Lanes, peak: Scalar) -> tuple[Lanes, ...]:
    """NaN counts as 0, since `highest` gives its second argument."""
    light = lowest(highest(light, f32(0)), peak)
    return sums[0] + light, lowest(sums[1], light), highest(sums[2], light), sums[3] + light * light


@leaf
def _across_cells(
    columns: Array, cell_px: int, width: int, rows: int, fours: Array, out: Array
) -> None:
    """Reduce each cell's columns, four pixels at a time, then those four and the remainder."""
    wide_vectors()
    channels, stride = out.shape[1], columns.shape[1]
    for j in range(out.shape[2]):
        left, pixels = j * cell_px * channels, min(cell_px, width - j * cell_px)
        rest = left + pixels // 4 * 4 * channels
        total = most = squares = splat(f32(0))
        least = splat(f32(np.inf))
        for x in range(left, rest, 4 * channels):
            total, least = total + load(columns, x), lowest(least, load(columns, stride + x))
            most = highest(most, load(columns, 2 * stride + x))
            squares = squares + load(columns, 3 * stride + x)
        for k, folded in enumerate((total, least, most, squares)):
            store(fours, k * LANES, folded)
        share = f32(1) / f32(pixels * rows)
        for c in range(channels):
            cell = f32(0), f32(np.inf), f32(0), f32(0)
            for k in range(4):
                cell = _joined(cell, fours, k * channels + c)
            for x in range(rest + c, left + pixels * channels, channels):
                cell = _joined(cell, columns, x)
            out[0, c, j], out[1, c, j] = cell[0] * share, cell[1]
            out[2, c, j], out[3, c, j] = cell[2], cell[3] * share


@inline
def _joined(cell: tuple[Scalar, ...], columns: Array, x: int) -> tuple[Scalar, ...]:
    at = np.uint64(x)
    extremes = smaller(cell[1], columns[1, at]), larger(cell[2], columns[2, at])
    return cell[0] + columns[0, at], extremes[0], extremes[1], cell[3] + columns[3, at]


@kernel
def _cell_statistics(
    first: int, last: int, light: Array, cell_px: int, peak: float, out: Array
) -> None:
    width, stride = light.shape[1] // out.shape[1], (light.shape[1] // LANES + 2) * LANES
    columns, fours = aligned(4 * stride).reshape(4, stride), aligned(4 * LANES).reshape(4, LANES)
    for i in range(first, last):
        band = light[i * cell_px : (i + 1) * cell_px]
        _down_columns(band, peak, columns)
        _across_cells(columns, cell_px, width, len(band), fours, out[:, :, i])
