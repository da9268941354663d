"""The pass over the frame that an LED method starts from."""

import numpy as np

from duolux.kernels.cpu.image import rows_of
from duolux.kernels.cpu.jit import inline, kernel, leaf
from duolux.kernels.cpu.simd import Scalar, aligned, clean_below, f32, larger, smaller, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.memory import Array


def cell_roots(
    light: Array, cell_px: int, peak: float, luma: tuple[float, ...] | None, out: Array
) -> None:
    weights = None if luma is None else np.array(luma, np.float32)
    size = light.shape[2], cell_px
    in_bands(_cell_roots, out.shape[1], rows_of(light), *size, f32(peak), weights, out, least=2)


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
    in_bands(_cell_statistics, out.shape[2], rows_of(light), cell_px, f32(peak), out, least=2)


@leaf
def _down_columns(band: Array, peak: float, columns: Array) -> None:
    """The sum, minimum, maximum and sum of squares of each column, four rows to a sweep."""
    wide_vectors()
    total, lowest, highest, squares = columns[0], columns[1], columns[2], columns[3]
    for x in range(len(total)):
        total[x], lowest[x], highest[x], squares[x] = 0, peak, 0, 0
    whole = len(band) // 4 * 4
    for y in range(0, whole, 4):
        first, second, third, fourth = band[y], band[y + 1], band[y + 2], band[y + 3]
        for x in range(len(total)):
            a, b = clean_below(first[x], peak), clean_below(second[x], peak)
            c, d = clean_below(third[x], peak), clean_below(fourth[x], peak)
            total[x] += (a + b) + (c + d)
            lowest[x] = smaller(lowest[x], smaller(smaller(a, b), smaller(c, d)))
            highest[x] = larger(highest[x], larger(larger(a, b), larger(c, d)))
            squares[x] += a * a + b * b + c * c + d * d
    for y in range(whole, len(band)):
        for x in range(len(total)):
            a = clean_below(band[y, x], peak)
            total[x], squares[x] = total[x] + a, squares[x] + a * a
            lowest[x], highest[x] = smaller(lowest[x], a), larger(highest[x], a)


@kernel
def _cell_statistics(
    first: int, last: int, light: Array, cell_px: int, peak: float, out: Array
) -> None:
    channels, samples = out.shape[1], light.shape[1]
    columns = aligned(4 * samples).reshape(4, samples)
    for i in range(first, last):
        band = light[i * cell_px : (i + 1) * cell_px]
        _down_columns(band, peak, columns)
        for j in range(out.shape[3]):
            left = j * cell_px * channels
            pixels = min(cell_px, (samples - left) // channels)
            share = f32(1) / f32(pixels * len(band))
            for c in range(channels):
                total, lowest, highest, squares = f32(0), peak, f32(0), f32(0)
                for k in range(pixels):
                    x = np.uint64(left + k * channels + c)
                    total, squares = total + columns[0, x], squares + columns[3, x]
                    lowest, highest = smaller(lowest, columns[1, x]), larger(highest, columns[2, x])
                out[0, c, i, j], out[1, c, i, j] = total * share, lowest
                out[2, c, i, j], out[3, c, i, j] = highest, squares * share
