"""Passes on whole images. Rows are flat, so that the compiler sees one long loop."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.resample import resample
from duolux.kernels.cpu.simd import (
    Scalar,
    blend_row,
    clean,
    f32,
    i32,
    larger,
    power,
    smaller,
    wide_vectors,
)
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import DARKEST, NOISE_SIDE, Backlight, Encoder
from duolux.kernels.passes.memory import Array

__all__ = ["conform", "emit", "front_panel", "resample"]


def rows_of(image: Array) -> Array:
    return image.reshape(len(image), -1)


def conform(light: Array, weights: tuple[float, float, float], out: Array) -> None:
    if light.shape[2] == 1:
        in_bands(_repeat, len(out), rows_of(light), rows_of(out))
    else:
        in_bands(_weigh, len(out), rows_of(light), *map(f32, weights), rows_of(out))


@kernel
def _repeat(first: int, last: int, light: Array, out: Array) -> None:
    for y in range(first, last):
        row, wide = light[y], out[y]
        for x in range(len(row)):
            wide[3 * x] = wide[3 * x + 1] = wide[3 * x + 2] = row[x]


@kernel
def _weigh(first: int, last: int, light: Array, r: float, g: float, b: float, out: Array) -> None:
    wide_vectors()
    for y in range(first, last):
        row, grey = light[y], out[y]
        for x in range(len(grey)):
            grey[x] = r * clean(row[3 * x]) + g * clean(row[3 * x + 1]) + b * clean(row[3 * x + 2])


def front_panel(light: Array, backlight: Backlight, encoder: Encoder, out: Array) -> None:
    figures = np.array([encoder.leak, 1 / encoder.gamma, encoder.top, *encoder.gain], np.float32)
    rows = _colour_front if light.shape[2] == 3 else _grey_front
    behind = backlight.plane, *backlight.rows
    panel = figures, encoder.noise, encoder.correction
    in_bands(rows, len(out), rows_of(light), *behind, *panel, rows_of(out))


@inline
def _signal(transmittance: Scalar, leak: Scalar, root: Scalar) -> Scalar:
    return power(larger((transmittance - leak) * (f32(1) / (f32(1) - leak)), f32(0)), root)


@inline
def _code(
    signal: Scalar, top: Scalar, correction: Array, channel: int, threshold: Scalar
) -> Scalar:
    if correction is None:
        return i32(smaller(signal * top + threshold, top))
    at = signal * f32(correction.shape[1] - 1)
    knot = np.uint32(smaller(at, f32(correction.shape[1] - 2)))
    low, high = correction[channel, knot], correction[channel, knot + np.uint32(1)]
    return i32(smaller(low + (at - f32(knot)) * (high - low) + threshold, top))


@inline
def _tile(noise: Array, out: Array) -> None:
    for start in range(0, len(out), NOISE_SIDE):
        piece = out[start : start + NOISE_SIDE]
        for x in range(len(piece)):
            piece[x] = noise[x]


@kernel
def _colour_front(
    first: int,
    last: int,
    light: Array,
    plane: Array,
    start: Array,
    weights: Array,
    figures: Array,
    noise: Array,
    correction: Array,
    out: Array,
) -> None:
    wide_vectors()
    leak, root, top, gain_r, gain_g, gain_b = figures
    behind, thresholds = np.empty(plane.shape[1], np.float32), np.empty(plane.shape[1], np.float32)
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        _tile(noise[y % NOISE_SIDE], thresholds)
        row, codes = light[y], out[y]
        for x in range(len(behind)):
            r = clean(row[3 * x]) * gain_r
            g = clean(row[3 * x + 1]) * gain_g
            b = clean(row[3 * x + 2]) * gain_b
            scale = f32(1) / larger(larger(larger(behind[x], f32(DARKEST)), r), larger(g, b))
            threshold = thresholds[x]
            codes[3 * x] = _code(_signal(r * scale, leak, root), top, correction, 0, threshold)
            codes[3 * x + 1] = _code(_signal(g * scale, leak, root), top, correction, 1, threshold)
            codes[3 * x + 2] = _code(_signal(b * scale, leak, root), top, correction, 2, threshold)


@kernel
def _grey_front(
    first: int,
    last: int,
    light: Array,
    plane: Array,
    start: Array,
    weights: Array,
    figures: Array,
    noise: Array,
    correction: Array,
    out: Array,
) -> None:
    wide_vectors()
    leak, root, top, gain = figures[:4]
    behind, thresholds = np.empty(plane.shape[1], np.float32), np.empty(plane.shape[1], np.float32)
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        _tile(noise[y % NOISE_SIDE], thresholds)
        row, codes = light[y], out[y]
        for x in range(len(behind)):
            wanted = clean(row[x]) * gain
            signal = _signal(wanted / larger(larger(behind[x], f32(DARKEST)), wanted), leak, root)
            threshold = thresholds[x] * f32(1 / 3)
            codes[3 * x] = _code(signal, top, correction, 0, threshold)
            codes[3 * x + 1] = _code(signal, top, correction, 1, threshold + f32(1 / 3))
            codes[3 * x + 2] = _code(signal, top, correction, 2, threshold + f32(2 / 3))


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
