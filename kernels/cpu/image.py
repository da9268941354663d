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
    interleave,
    larger,
    quick_power,
    smaller,
    wide_vectors,
)
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import CORRECTION_SIZE, DARKEST, NOISE_SIDE, Backlight, Encoder
from duolux.kernels.passes.memory import Array

__all__ = ["conform", "emit", "front_panel", "resample"]

Curve = tuple[Scalar, Scalar, Scalar, Scalar]
"""A panel's leak, the faintest transmittance above that, 1 / gamma, and the top code."""
_LIFT = np.float32(1 + 2e-5)  # Outweighs quick_power's error, so that white is the top code.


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
    faintest = 2.0 ** -min(30 * encoder.gamma, 100)  # Keeps quick_power's result normal.
    curve = f32(encoder.leak), f32(faintest), f32(1 / encoder.gamma), f32(encoder.top)
    gain = None if encoder.gain == (1, 1, 1) else np.array(encoder.gain, np.float32)
    rows = _colour_front if light.shape[2] == 3 else _grey_front
    behind = backlight.plane, *backlight.rows
    panel = curve, gain, encoder.noise, encoder.correction
    in_bands(rows, len(out), rows_of(light), *behind, *panel, rows_of(out))


@inline
def _wanted(light: Scalar, gain: Array, channel: int) -> Scalar:
    return clean(light) if gain is None else clean(light) * gain[channel]


@inline
def _signal(wanted: Scalar, scale: Scalar, curve: Curve) -> Scalar:
    """`scale` is 1 / (backlight × (1 - leak))."""
    leak, faintest, root, _ = curve
    return quick_power(larger(wanted * scale - leak / (f32(1) - leak), faintest), root)


@inline
def _code(signal: Scalar, curve: Curve, correction: Array, channel: int, noise: Scalar) -> Scalar:
    top = curve[3]
    if correction is None:
        return i32(smaller(signal * (top * _LIFT) + noise, top))
    at = signal * (f32(CORRECTION_SIZE - 1) * _LIFT)
    knot = np.uint32(i32(smaller(at, f32(CORRECTION_SIZE - 2))))
    low, high = correction[channel, knot], correction[channel, knot + np.uint32(1)]
    return i32(smaller(low + (at - f32(knot)) * (high - low) + noise, top))


@inline
def _tile(noise: Array, out: Array) -> None:
    for tile in range(len(out) // NOISE_SIDE):
        for x in range(NOISE_SIDE):
            out[tile * NOISE_SIDE + x] = noise[x]


@kernel
def _colour_front(
    first: int,
    last: int,
    light: Array,
    plane: Array,
    start: Array,
    weights: Array,
    curve: Curve,
    gain: Array,
    noise: Array,
    correction: Array,
    out: Array,
) -> None:
    wide_vectors()
    behind = np.empty(plane.shape[1], np.float32)
    thresholds = np.empty(len(behind) + NOISE_SIDE, np.float32)
    span = f32(1) / (f32(1) - curve[0])
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        _tile(noise[y % NOISE_SIDE], thresholds)
        row, codes = light[y], out[y]
        for x in range(len(behind)):
            r = _wanted(row[3 * x], gain, 0)
            g = _wanted(row[3 * x + 1], gain, 1)
            b = _wanted(row[3 * x + 2], gain, 2)
            scale = span / larger(larger(larger(behind[x], f32(DARKEST)), r), larger(g, b))
            threshold = thresholds[x]
            codes[3 * x] = _code(_signal(r, scale, curve), curve, correction, 0, threshold)
            codes[3 * x + 1] = _code(_signal(g, scale, curve), curve, correction, 1, threshold)
            codes[3 * x + 2] = _code(_signal(b, scale, curve), curve, correction, 2, threshold)
            interleave()


@kernel
def _grey_front(
    first: int,
    last: int,
    light: Array,
    plane: Array,
    start: Array,
    weights: Array,
    curve: Curve,
    gain: Array,
    noise: Array,
    correction: Array,
    out: Array,
) -> None:
    wide_vectors()
    behind = np.empty(plane.shape[1], np.float32)
    thresholds = np.empty(len(behind) + NOISE_SIDE, np.float32)
    span = f32(1) / (f32(1) - curve[0])
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        _tile(noise[y % NOISE_SIDE], thresholds)
        row, codes = light[y], out[y]
        for x in range(len(behind)):
            wanted = _wanted(row[x], gain, 0)
            signal = _signal(wanted, span / larger(larger(behind[x], f32(DARKEST)), wanted), curve)
            threshold = thresholds[x] * f32(1 / 3)
            codes[3 * x] = _code(signal, curve, correction, 0, threshold)
            codes[3 * x + 1] = _code(signal, curve, correction, 1, threshold + f32(1 / 3))
            codes[3 * x + 2] = _code(signal, curve, correction, 2, threshold + f32(2 / 3))
            interleave()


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
