"""Passes for a grey imager behind the front panel."""

import numpy as np

from duolux.kernels.backends.cpu.encoding import corrected, law_of
from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    Lanes,
    channels,
    count_above,
    floor,
    highest,
    ldexp,
    load,
    load_some,
    lowest,
    mantissa,
    octave,
    repeat3,
    store,
    store_codes,
    store_some,
)
from duolux.kernels.backends.cpu.power_law import MIN_INPUT, PowerLaw, apply_power_law
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    aligned,
    f32,
    larger,
    prefetch,
    smaller,
    wide_vectors,
)
from duolux.kernels.backends.cpu.spatial import blur, pool, warp
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.image import Encoder
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.rear import RANGE_TOLERANCE

__all__ = ["blur", "decode", "encode", "pool", "power", "stops", "warp"]

_THRESHOLDS = (np.arange(3 * LANES, dtype=np.float32) % 3 + 0.5) / 3
_PREFETCH_DISTANCE = 512
"""In elements."""
_SPAN = 256
"""Pixels that take each step of `_encode` together, which hides the latency of the steps."""
_SUMMED_CODES = 1024
"""The most codes for which the table of `_by_sum` stays in the cache."""


@inline
def _log2(x: Lanes) -> Lanes:
    """Within 3e-6, and exact at powers of two."""
    m = mantissa(x) - 1.0
    p = 0.45754908 + m * (-0.27790514 + m * (0.12179775 + m * -0.0258414))
    return octave(x) + m * (1.4425449 + m * (-0.71814523 + m * p))


@inline
def _exp2(x: Lanes) -> Lanes:
    """For x < 127, within 4e-6 of the value; never less than 2^-125."""
    x = highest(x, -125.0)
    whole = floor(x)
    f = x - whole
    p = 0.69303212 + f * (0.24137976 + f * (0.052032369 + f * 0.013555747))
    return ldexp(1.0 + f * p, whole)


@inline
def _load_streaming(plane: Array, at: int, count: int) -> Lanes:
    prefetch(plane, at + _PREFETCH_DISTANCE)
    return load_some(plane, at, count)


def stops(light: Array, black: float, peak: float, out: Array, counts: Array) -> None:
    in_bands(_stops, len(out), light, f32(black), f32(peak), out, counts)


@inline
def _brightest(light: Array, at: int, count: int) -> Lanes:
    """NaN counts as 0, since `highest` gives its second argument."""
    if light.shape[2] == 1:
        return highest(_load_streaming(light, at, count), 0.0)
    red, green, blue = channels(
        _load_streaming(light, 3 * at, 3 * count),
        _load_streaming(light, 3 * at + LANES, 3 * count - LANES),
        _load_streaming(light, 3 * at + 2 * LANES, 3 * count - 2 * LANES),
    )
    return highest(red, highest(green, highest(blue, 0.0)))


@leaf
def _stops(
    first: int, last: int, light: Array, black: Scalar, peak: Scalar, out: Array, counts: Array
) -> None:
    wide_vectors()
    least, most, share = (
        black * f32(1 - RANGE_TOLERANCE),
        peak * f32(1 + RANGE_TOLERANCE),
        f32(1) / peak,
    )
    width = out.shape[1]
    for y in range(first, last):
        below, above = -(-width % LANES), 0  # Lanes past the row's end are black.
        for x in range(0, width, LANES):
            at = y * width + x
            lit = _brightest(light, at, width - x)
            below, above = below + count_above(least, lit), above + count_above(lit, most)
            prefetch(out, at + _PREFETCH_DISTANCE)
            store_some(out, at, _log2(lowest(highest(lit, black) * share, 1.0)), width - x)
        counts[y, 0] += below
        counts[y, 1] += above


def power(stops: Array, log_gain: Array | None, exponent: float, span: float, out: Array) -> None:
    in_bands(_power, len(out), stops, log_gain, f32(exponent), f32(span), out)


@leaf
def _power(
    first: int, last: int, stops: Array, log_gain: Array, exponent: Scalar, span: Scalar, out: Array
) -> None:
    wide_vectors()
    end = last * out.shape[1]
    for at in range(first * out.shape[1], end, LANES):
        wanted = _load_streaming(stops, at, end - at)
        if log_gain is not None:
            wanted = wanted - _load_streaming(log_gain, at, end - at)
        store_some(out, at, _exp2(lowest(lowest(exponent * wanted, wanted + span), 0.0)), end - at)


def encode(plane: Array, in_stops: bool, encoder: Encoder, white_from: int, out: Array) -> None:
    curve = f32(encoder.leak), law_of(encoder), encoder.correction
    in_bands(_encode, len(out), plane, in_stops, *curve, out)
    out[:, white_from:] = encoder.top


@kernel
def _encode(
    first: int,
    last: int,
    plane: Array,
    in_stops: bool,
    leak: Scalar,
    law: PowerLaw,
    correction: Array,
    out: Array,
) -> None:
    wide_vectors()
    start, end = first * plane.shape[1], last * plane.shape[1]
    leak_gain, exact = f32(1) / (f32(1) - leak), aligned(_SPAN)
    for at in range(start, end, _SPAN):
        count = min(end - at, _SPAN)
        for x in range(0, count, LANES):
            wanted = _load_streaming(plane, at + x, count - x)
            store(exact, x, ((_exp2(wanted) if in_stops else wanted) - leak) * leak_gain)
        for x in range(0, count, LANES):
            lit = lowest(highest(load(exact, x), MIN_INPUT), 1.0)
            store(exact, x, corrected(apply_power_law(lit, *law), correction, 0.0))
            prefetch(out, 3 * (at + x + _PREFETCH_DISTANCE))
        for x in range(0, count, LANES):
            for k, part in enumerate(repeat3(load(exact, x))):
                code = part + load(_THRESHOLDS, k * LANES)
                store_codes(out, 3 * (at + x) + k * LANES, code, 3 * (count - x) - k * LANES)


def decode(codes: Array, table: Array, out: Array) -> None:
    by_sum = _by_sum(table) if len(table) <= _SUMMED_CODES else None
    in_bands(_decode, len(out), codes.reshape(-1), table, by_sum, out)


@kernel
def _by_sum(table: Array) -> Array:
    """A pixel's light by the sum of its codes, where they are within one of each other."""
    by_sum = np.empty(3 * len(table) - 2, np.float32)
    for total in range(len(by_sum)):
        by_sum[total] = table[total // 3] + table[(total + 1) // 3] + table[(total + 2) // 3]
    return by_sum


@inline
def _sum_codes(codes: Array, count: int, sums: Array) -> bool:
    """Whether every pixel's codes are within one of each other, as `encode` leaves them."""
    wide_vectors()
    spread = np.uint16(0)
    for x in range(count):
        a, b, c = codes[3 * x], codes[3 * x + 1], codes[3 * x + 2]
        sums[x] = a + b + c
        spread = np.uint16(spread | (larger(larger(a, b), c) - smaller(smaller(a, b), c)))
    return bool(spread <= 1)


@kernel
def _decode(first: int, last: int, codes: Array, table: Array, by_sum: Array, out: Array) -> None:
    wide_vectors()
    width = out.shape[1]
    sums = np.empty(width, np.uint16)
    for y in range(first, last):
        row, line = codes[3 * y * width :], out[y]
        if by_sum is not None and _sum_codes(row, width, sums):
            whole = width - width % LANES
            for x in range(0, whole, LANES):
                prefetch(row, 3 * (width + x))
                prefetch(line, x + _PREFETCH_DISTANCE)
                for k in range(LANES):
                    line[np.uint64(x + k)] = by_sum[sums[np.uint64(x + k)]]
            for x in range(whole, width):
                line[x] = by_sum[sums[x]]
        else:
            for x in range(width):
                line[x] = table[row[3 * x]] + table[row[3 * x + 1]] + table[row[3 * x + 2]]
