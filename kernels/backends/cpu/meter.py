"""The scene meter's arithmetic. NumPy's many small steps are slow from a cold cache."""

import numpy as np

from duolux.kernels.backends.cpu.jit import inline, kernel
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    clamp,
    dot,
    f32,
    larger,
    log2,
    power,
    prefetch,
    smaller,
    u32,
)
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.image import DARKEST
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.meter import BINS, BINS_PER_STOP, BLOCKS, Samples, Tally
from duolux.kernels.passes.prepare import Coding

_SAMPLES_PER_BAND = 512


def decode(planes: tuple[Array, ...], coding: Coding, samples: Samples) -> Array:
    out = np.empty((len(samples.rows), 3), np.float32)
    step = 2 if len(planes) == 2 else 1  # Cb and Cr come in pairs.
    source = planes[0], planes[1], planes[-1], step, *coding.subsampling
    curve = coding.matrix, coding.transfer, coding.weights, coding.system_gamma - 1.0
    in_bands(_decode, len(out), *samples[:2], *source, *curve, out, min_rows=_SAMPLES_PER_BAND)
    return out


@inline
def _light(row: Array, transfer: Array, y: Scalar, u: Scalar, v: Scalar) -> Scalar:
    at = clamp(dot(row, y, u, v) + row[3], f32(0), f32(1)) * f32(len(transfer) - 1)
    return transfer[u32(at), 0] + (at - np.floor(at)) * transfer[u32(at), 1]


@kernel
def _decode(
    first: int,
    last: int,
    rows: Array,
    columns: Array,
    luma: Array,
    blue: Array,
    red: Array,
    step: int,
    across: int,
    down: int,
    matrix: Array,
    transfer: Array,
    weights: tuple[float, float, float],
    boost: float,
    out: Array,
) -> None:
    for i in range(first, last):  # A loop of its own, so that the cache misses overlap.
        y, x = u32(rows[i]), u32(columns[i])
        chroma = y // u32(down) * blue.shape[1] + x // u32(across) * u32(step)
        prefetch(luma, y * luma.shape[1] + x)
        prefetch(blue, chroma)
        prefetch(red, chroma)
    for i in range(first, last):
        y, x = u32(rows[i]), u32(columns[i])
        row, column = y // u32(down), x // u32(across) * u32(step)
        out[i, 0], out[i, 1] = luma[y, x], blue[row, column]
        out[i, 2] = red[row, column + u32(step - 1)]
    to_red, to_green, to_blue = matrix[0], matrix[1], matrix[2]
    for i in range(first, last):
        codes = out[i, 0], out[i, 1], out[i, 2]
        r, g = _light(to_red, transfer, *codes), _light(to_green, transfer, *codes)
        b = _light(to_blue, transfer, *codes)
        gain = power(larger(dot(weights, r, g, b), f32(DARKEST)), f32(boost)) if boost else f32(1)
        out[i, 0], out[i, 1], out[i, 2] = gain * r, gain * g, gain * b


def tally(
    pixels: Array, samples: Samples, matrix: Array, weights: tuple[float, float, float]
) -> Tally:
    counts, means = np.zeros(BINS, np.intp), np.zeros(BLOCKS**2)
    extremes = _tally(pixels, samples.blocks, matrix.astype(np.float32), weights, counts, means)
    return Tally(counts, means, *extremes)


@kernel
def _tally(
    pixels: Array,
    blocks: Array,
    matrix: Array,
    weights: tuple[float, float, float],
    counts: Array,
    means: Array,
) -> tuple[float, float]:
    least, most, sizes = f32(np.inf), f32(0), np.zeros(len(means), np.int32)
    to_red, to_green, to_blue, channels = matrix[0], matrix[1], matrix[2], pixels.shape[1]
    for i in range(len(pixels)):
        pixel = pixels[i, 0], pixels[i, channels // 2], pixels[i, channels - 1]
        r, g, b = dot(to_red, *pixel), dot(to_green, *pixel), dot(to_blue, *pixel)
        least, luminance = smaller(smaller(smaller(r, g), b), least), dot(weights, r, g, b)
        if luminance > 0:
            most, stops = larger(larger(larger(r, g), b), most), log2(luminance)
            at = np.rint(stops * f32(BINS_PER_STOP) + f32(BINS // 2))
            counts[u32(clamp(at, f32(0), f32(BINS - 1)))] += 1
            means[u32(blocks[i])] += stops
            sizes[u32(blocks[i])] += 1
    for block in range(len(means)):
        means[block] /= sizes[block]
    return least, most
