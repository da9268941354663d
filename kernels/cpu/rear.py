"""Passes for a grey imager behind the front panel."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.simd import (
    Scalar,
    clamp,
    clean,
    exp2,
    f32,
    i32,
    interleave,
    larger,
    log2,
    quick_power,
    smaller,
    u32,
    wide_vectors,
)
from duolux.kernels.cpu.spatial import blur, pool, warp
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import Encoder
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.rear import SLACK

__all__ = ["blur", "decode", "encode", "pool", "power", "stops", "warp"]

_QUICK_TOP = 1023
"""Up to this code, quick_power's error is far below a third of one, and tables are small."""


def stops(light: Array, black: float, peak: float, out: Array, counts: Array) -> None:
    in_bands(_stops, len(out), light.reshape(len(out), -1), f32(black), f32(peak), out, counts)


@kernel
def _stops(
    first: int, last: int, light: Array, black: Scalar, peak: Scalar, out: Array, counts: Array
) -> None:
    wide_vectors()
    least, most, share = black * f32(1 - SLACK), peak * f32(1 + SLACK), f32(1) / peak
    for y in range(first, last):
        row, line = light[y], out[y]
        if len(row) > len(line):
            for x in range(len(line)):
                red, green, blue = clean(row[3 * x]), clean(row[3 * x + 1]), clean(row[3 * x + 2])
                line[x] = larger(larger(red, green), blue)
        else:
            for x in range(len(line)):
                line[x] = clean(row[x])
        # A row's counts are exact in float32, and integers would widen to half-speed int64.
        below, above = f32(0), f32(0)
        for x in range(len(line)):
            below += f32(1) if line[x] < least else f32(0)
            above += f32(1) if line[x] > most else f32(0)
            line[x] = smaller(log2(clamp(line[x], black, peak) * share), f32(0))
            interleave()
        counts[y, 0] += int(below)
        counts[y, 1] += int(above)


def power(stops: Array, shade: Array | None, exponent: float, span: float, out: Array) -> None:
    in_bands(_power, len(out), stops, shade, f32(exponent), f32(span), out)


@kernel
def _power(
    first: int, last: int, stops: Array, shade: Array, exponent: Scalar, span: Scalar, out: Array
) -> None:
    wide_vectors()
    for y in range(first, last):
        for x in range(out.shape[1]):
            wanted = stops[y, x] if shade is None else stops[y, x] - shade[y, x]
            out[y, x] = exp2(smaller(smaller(exponent * wanted, wanted + span), f32(0)))
            interleave()


def encode(plane: Array, in_stops: bool, encoder: Encoder, white_from: int, out: Array) -> None:
    faintest = 2.0 ** -min(30 * encoder.gamma, 100)  # Keeps quick_power's result normal.
    curve = f32(encoder.leak), f32(faintest), f32(1 / encoder.gamma), f32(encoder.top)
    panel = curve, encoder.correction
    in_bands(_encode, len(out), plane, in_stops, *panel, white_from, out.reshape(len(out), -1))


@inline
def _code(signal: Scalar, top: Scalar, correction: Array) -> Scalar:
    if correction is None:
        return signal * top
    at = signal * f32(correction.shape[1] - 1)
    knot = u32(smaller(at, f32(correction.shape[1] - 2)))
    low, high = correction[0, knot], correction[0, knot + u32(1)]
    return low + (at - f32(knot)) * (high - low)


@kernel
def _encode(
    first: int,
    last: int,
    plane: Array,
    in_stops: bool,
    curve: tuple[Scalar, Scalar, Scalar, Scalar],
    correction: Array,
    white_from: int,
    out: Array,
) -> None:
    wide_vectors()
    leak, faintest, root, top = curve
    stretch, coarse = f32(1) / (f32(1) - leak), top <= _QUICK_TOP
    exact = np.empty(plane.shape[1], np.float32)
    for y in range(first, last):
        row, codes = plane[y], out[y]
        for x in range(len(row)):
            lit = clamp(((exp2(row[x]) if in_stops else row[x]) - leak) * stretch, faintest, f32(1))
            signal = quick_power(lit, root) if coarse else exp2(root * log2(lit))
            exact[x] = smaller(_code(signal, top, correction), top)
            interleave()
        exact[white_from:] = top
        for x in range(len(row)):
            codes[3 * x] = i32(exact[x] + f32(1 / 6))
            codes[3 * x + 1] = i32(exact[x] + f32(3 / 6))
            codes[3 * x + 2] = i32(exact[x] + f32(5 / 6))


def decode(codes: Array, table: Array, out: Array) -> None:
    flat = codes.reshape(len(out), -1)
    in_bands(
        _decode,
        len(out),
        flat,
        table,
        _by_sum(table) if len(table) <= _QUICK_TOP + 1 else None,
        out,
    )


@kernel
def _by_sum(table: Array) -> Array:
    """A pixel's light by the sum of its codes, where they are within one of each other."""
    by_sum = np.empty(3 * len(table) - 2, np.float32)
    for total in range(len(by_sum)):
        by_sum[total] = table[total // 3] + table[(total + 1) // 3] + table[(total + 2) // 3]
    return by_sum


@inline
def _sum_codes(row: Array, sums: Array) -> bool:
    """Whether every pixel's codes are within one of each other, as `encode` leaves them."""
    spread = np.uint16(0)
    for x in range(len(sums)):
        a, b, c = np.uint16(row[3 * x]), np.uint16(row[3 * x + 1]), np.uint16(row[3 * x + 2])
        sums[x] = a + b + c
        spread = np.uint16(spread | (larger(larger(a, b), c) - smaller(smaller(a, b), c)))
    return bool(spread <= 1)


@kernel
def _decode(first: int, last: int, codes: Array, table: Array, by_sum: Array, out: Array) -> None:
    wide_vectors()
    sums = np.empty(out.shape[1], np.uint16)
    for y in range(first, last):
        row, line = codes[y], out[y]
        if by_sum is not None and _sum_codes(row, sums):
            for x in range(len(line)):
                line[x] = by_sum[sums[x]]
        else:
            for x in range(len(line)):
                line[x] = table[row[3 * x]] + table[row[3 * x + 1]] + table[row[3 * x + 2]]
