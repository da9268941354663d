"""Passes on whole images. Rows are flat, so that the compiler sees one long loop."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.power_law import PowerLaw, power_law, raised
from duolux.kernels.cpu.resample import resample
from duolux.kernels.cpu.simd import (
    Scalar,
    blend_row,
    clean,
    f32,
    i32,
    interleave,
    larger,
    smaller,
    wide_vectors,
)
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import (
    BRIGHTEST,
    CORRECTION_SIZE,
    DARKEST,
    NOISE_SIDE,
    Backlight,
    Encoder,
)
from duolux.kernels.passes.memory import Array

__all__ = ["conform", "emit", "front_panel", "resample"]

Curve = tuple[Scalar, Scalar, Scalar, PowerLaw]
"""1 / (1 - leak), leak / (1 - leak), the top code, and the inverse of the response."""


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
    span = 1 / (1 - encoder.leak)
    reach = encoder.top if encoder.correction is None else CORRECTION_SIZE - 1
    law = power_law(1 / encoder.gamma, reach, fine=encoder.top > 255)
    curve = f32(span), f32(encoder.leak * span), f32(encoder.top), law
    gain = None if encoder.gain == (1, 1, 1) else tuple(map(f32, encoder.gain))
    behind = backlight.plane, *backlight.rows
    panel = curve, gain, encoder.noise, encoder.correction
    in_bands(_front_panel, len(out), rows_of(light), *behind, *panel, rows_of(out))


@kernel
def _front_panel(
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
    for y in range(first, last):
        blend_row(plane, start[y], weights[y], behind)
        for tile in range(len(thresholds) // NOISE_SIDE):
            for x in range(NOISE_SIDE):
                thresholds[tile * NOISE_SIDE + x] = noise[y % NOISE_SIDE, x]
        if light.shape[1] == len(behind):
            _grey_row(light[y], behind, thresholds, curve, correction, out[y])
        else:
            _colour_row(light[y], behind, thresholds, curve, gain, correction, out[y])


# Light needs no cleaning here: `larger` returns its second argument when the first is NaN.


@inline
def _colour_row(
    light: Array,
    behind: Array,
    thresholds: Array,
    curve: Curve,
    gain: Array,
    correction: Array,
    codes: Array,
) -> None:
    for x in range(len(behind)):
        r, g, b = light[3 * x], light[3 * x + 1], light[3 * x + 2]
        if gain is not None:
            r, g, b = r * gain[0], g * gain[1], b * gain[2]
        scale = _scale(larger(r, larger(g, larger(b, larger(behind[x], f32(DARKEST))))), curve)
        threshold = thresholds[x]
        codes[3 * x] = _code(_signal(r * scale, curve), curve, correction, 0, threshold)
        codes[3 * x + 1] = _code(_signal(g * scale, curve), curve, correction, 1, threshold)
        codes[3 * x + 2] = _code(_signal(b * scale, curve), curve, correction, 2, threshold)
        interleave()


@inline
def _grey_row(
    light: Array, behind: Array, thresholds: Array, curve: Curve, correction: Array, codes: Array
) -> None:
    for x in range(len(behind)):
        signal = _signal(light[x] * _scale(larger(behind[x], f32(DARKEST)), curve), curve)
        threshold = thresholds[x] * f32(1 / 3)
        codes[3 * x] = _code(signal, curve, correction, 0, threshold)
        codes[3 * x + 1] = _code(signal, curve, correction, 1, threshold + f32(1 / 3))
        codes[3 * x + 2] = _code(signal, curve, correction, 2, threshold + f32(2 / 3))
        interleave()


@inline
def _scale(divisor: Scalar, curve: Curve) -> Scalar:
    return curve[0] / smaller(divisor, f32(BRIGHTEST))


@inline
def _signal(scaled: Scalar, curve: Curve) -> Scalar:
    return raised(scaled - curve[1], curve[3])


@inline
def _code(signal: Scalar, curve: Curve, correction: Array, channel: int, noise: Scalar) -> Scalar:
    if correction is None:
        return i32(smaller(signal + noise, curve[2]))
    knot = np.uint32(i32(smaller(signal, f32(CORRECTION_SIZE - 2))))
    low, high = correction[channel, knot], correction[channel, knot + np.uint32(1)]
    return i32(smaller(low + (signal - f32(knot)) * (high - low) + noise, curve[2]))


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
