"""Passes on whole images. Rows are flattened, so that the compiler sees one long loop."""

import numpy as np

from duolux.kernels.backends.cpu.front import front_panel
from duolux.kernels.backends.cpu.jit import kernel, leaf
from duolux.kernels.backends.cpu.lanes import LANES, load, pick, splat, store
from duolux.kernels.backends.cpu.misses import find_misses
from duolux.kernels.backends.cpu.simd import blend_row, clean, f32, larger, wide_vectors
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.image import Backlight, Taps
from duolux.kernels.passes.memory import Array

__all__ = ["conform", "emit", "find_misses", "front_panel", "resample"]

_SAMPLES_PER_BAND = 200_000


def rows_of(image: Array) -> Array:
    return image.reshape(len(image), -1)


def conform(light: Array, weights: tuple[float, float, float], out: Array) -> None:
    if light.shape[2] == 1:
        in_bands(_repeat, len(out), rows_of(light), rows_of(out))
    else:
        in_bands(_to_luminance, len(out), rows_of(light), *map(f32, weights), rows_of(out))


@kernel
def _repeat(first: int, last: int, light: Array, out: Array) -> None:
    for y in range(first, last):
        row, wide = light[y], out[y]
        for x in range(len(row)):
            wide[3 * x] = wide[3 * x + 1] = wide[3 * x + 2] = row[x]


@kernel
def _to_luminance(
    first: int, last: int, light: Array, r: float, g: float, b: float, out: Array
) -> None:
    wide_vectors()
    for y in range(first, last):
        row, grey = light[y], out[y]
        for x in range(len(grey)):
            grey[x] = r * clean(row[3 * x]) + g * clean(row[3 * x + 1]) + b * clean(row[3 * x + 2])


def resample(image: Array, rows: Taps, columns: Taps, out: Array) -> None:
    channels = image.size // (image.shape[0] * image.shape[1])
    flat, flat_out = rows_of(image), rows_of(out)
    min_rows = max(_SAMPLES_PER_BAND // max(flat.shape[1], flat_out.shape[1]), 1)
    in_bands(_resample, len(out), flat, channels, *rows, *columns, flat_out, min_rows=min_rows)


@kernel
def _resample(
    first: int,
    last: int,
    image: Array,
    channels: int,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
) -> None:
    wide_vectors()
    line = np.zeros(image.shape[1] + LANES, np.float32)
    table = np.empty((len(start) // LANES, weights.shape[1] + 1, LANES), np.float32)
    runs = _tabulate(start, weights, table) if channels == 1 else 0
    for y in range(first, last):
        blend_row(image, row_start[y], row_weights[y], line[:-LANES])
        _enlarge(line, start, table[:runs], out[y])
        for x in range(runs * LANES, len(start)):
            for c in range(channels):
                total = f32(0)
                for k in range(weights.shape[1]):
                    total += weights[x, k] * line[np.uint64((start[x] + k) * channels + c)]
                out[y, x * channels + c] = total


@leaf
def _tabulate(start: Array, weights: Array, table: Array) -> int:
    """Tabulate the taps of each run of `LANES` outputs, while its inputs fit in one vector.

    Returns the number of runs that fit.
    """
    for run in range(len(table)):
        for i in range(LANES):
            place = start[run * LANES + i] - start[run * LANES]
            if not 0 <= place <= LANES - weights.shape[1]:
                return run
            table[run, 0, i] = place
            for k in range(weights.shape[1]):
                table[run, k + 1, i] = weights[run * LANES + i, k]
    return len(table)


@leaf
def _enlarge(line: Array, start: Array, table: Array, out: Array) -> None:
    """Filter across for the runs that `_tabulate` has prepared."""
    wide_vectors()
    for run in range(len(table)):
        at = run * table.shape[1] * LANES
        inputs, places, total = load(line, start[run * LANES]), load(table, at), splat(f32(0))
        for k in range(1, table.shape[1]):
            total = total + load(table, at + k * LANES) * pick(inputs, places)
            places = places + f32(1)
        store(out, run * LANES, total)


def emit(front: Array, table: Array, backlight: Backlight, out: Array) -> None:
    in_bands(_emit, len(out), rows_of(front), table, backlight.plane, *backlight.rows, rows_of(out))


@kernel
def _emit(
    first: int,
    last: int,
    front: Array,
    table: Array,
    plane: Array,
    start: Array,
    weights: Array,
    out: Array,
) -> None:
    behind = np.empty(plane.shape[1], np.float32)
    red, green, blue = table[0], table[1], table[2]
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        codes, light = front[y], out[y]
        for x in range(len(behind)):
            lit = larger(behind[x], f32(0))
            r, g, b = red[codes[3 * x]], green[codes[3 * x + 1]], blue[codes[3 * x + 2]]
            if len(light) == len(behind):
                light[x] = lit * (r + g + b) * f32(1 / 3)
            else:
                light[3 * x], light[3 * x + 1], light[3 * x + 2] = lit * r, lit * g, lit * b
