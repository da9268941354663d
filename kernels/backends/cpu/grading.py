"""Grading a span of pixels, which is held as planar red, green and blue in a small scratch array.

LLVM vectorises a helper before inlining it, so each helper calls `wide_vectors` itself.
"""

import numpy as np

from duolux.kernels.backends.cpu.jit import inline, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    any_above,
    highest,
    interleaved,
    load,
    lowest,
    pairs_at,
    splat,
    store,
    store_some,
)
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    bits,
    clamp,
    dot,
    f32,
    from_bits,
    i32,
    larger,
    prefetch,
    smaller,
    u32,
    wide_vectors,
)
from duolux.kernels.passes.image import BRIGHTEST, DARKEST, TINY
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.prepare import (
    CURVE_FIRST_BITS,
    CURVE_FRACTION_BITS,
    CURVE_LEVELS,
    CURVE_OCTAVES,
    Grade,
)

SPAN = 64
"""Pixels that go through every step together.

It is small, so that memory access overlaps with computation. Inner steps always take a whole span,
so that their loops unroll.
"""
_RED, _GREEN, _BLUE, _GAIN, _MAX, _RAW, KNOTS = range(0, 7 * SPAN, SPAN)
SCRATCH = KNOTS + 2 * SPAN
"""Offsets in the scratch array `s`. As constants, they show LLVM that its parts do not overlap."""

_LOWEST, _HIGHEST = np.float32(2.0**-CURVE_OCTAVES), np.float32(2.0**CURVE_OCTAVES)
_LOWEST_BITS = np.int32(CURVE_FIRST_BITS)
_BY_BRIGHTEST, _PEAK, _LIMIT, _KNEE = range(12, 16)
"""Indices into the `grading` array, after the matrix and the weights."""
_NO_TABLE = np.empty((0, 2), np.float32)
_PREFETCH_DISTANCE = 4 * 3 * SPAN


def grading_tables(grading: Grade) -> tuple[Array, Array]:
    """The `grading` and `gains` arrays. Below the knee, every gain is 1."""
    gains = _NO_TABLE if grading.gains is None else grading.gains
    changed = np.flatnonzero(gains[:, 0] != 1)
    knee = np.inf if not len(changed) else CURVE_LEVELS[changed[0] - 1] if changed[0] else -1
    limits = grading.by_brightest, grading.peak, grading.limit, knee
    return np.array([*grading.matrix.flat, *grading.weights, *limits], np.float32), gains


@inline
def unsigned(index: int) -> Scalar:
    """Avoids Numba's test for a negative index, which would stop a loop from vectorising."""
    return np.int64(u32(index))


@inline
def _prefetch_span(row: Array, at: int) -> None:
    """Prefetch the cache lines of a later span of RGB."""
    for k in range(0, 3 * SPAN, 16):
        prefetch(row, at + _PREFETCH_DISTANCE + k)


@leaf
def grade_row(row: Array, width: int, grading: Array, gains: Array, s: Array, out: Array) -> None:
    wide_vectors()
    for span in range((width + SPAN - 1) // SPAN):
        first = unsigned(span * SPAN)
        count = min(SPAN, width - first)
        has_bad_values = _load(row, first, count, width, s)
        if has_bad_values:
            _bound(s)
        grade_span(grading, gains, has_bad_values, s)
        store_span(s, first, count, width, out)


@inline
def _load(row: Array, first: int, count: int, width: int, s: Array) -> Scalar:
    """Load a span. Returns whether any value is negative, NaN or huge (large as unsigned bits)."""
    wide_vectors()
    first, most = unsigned(first), u32(0)
    if len(row) == width:
        for x in range(count):
            s[_RED + x] = s[_GREEN + x] = s[_BLUE + x] = grey = row[first + x]
            most = larger(most, u32(bits(grey)))
    else:
        for x in range(count):
            at = 3 * (first + x)
            r, g, b = row[at], row[at + 1], row[at + 2]
            s[_RED + x], s[_GREEN + x], s[_BLUE + x] = r, g, b
            most = larger(larger(most, u32(bits(r))), larger(u32(bits(g)), u32(bits(b))))
        _prefetch_span(row, 3 * first)
    return most >= u32(bits(f32(BRIGHTEST)))


@inline
def _bound(s: Array) -> None:
    """Replace NaN and infinities, and record each pixel's brightest channel in `_RAW`."""
    wide_vectors()
    for x in range(3 * SPAN):
        value = s[_RED + x]
        bounded = clamp(value, f32(-BRIGHTEST), f32(BRIGHTEST))
        s[_RED + x] = bounded if value > f32(-np.inf) else f32(0)
    for x in range(SPAN):
        s[_RAW + x] = larger(larger(s[_RED + x], s[_GREEN + x]), s[_BLUE + x])


@inline
def grade_span(grading: Array, gains: Array, has_bad_values: bool, s: Array) -> None:
    """Grade a span, skipping the costly steps where they would change nothing."""
    is_outside, is_bright = _convert(grading, s)
    if is_outside:
        _into_gamut(grading, s)  # This never raises the brightest channel.
    if is_bright or has_bad_values:
        most = _unit_gains(s)
        if most > grading[_KNEE]:
            most = _look_up_gains(grading, gains, s)
        if most > grading[_LIMIT] or has_bad_values:
            _under_limit(grading, len(gains) > 0 and not grading[_BY_BRIGHTEST], has_bad_values, s)
        for x in range(0, 3 * SPAN, LANES):
            store(s, x, load(s, x) * load(s, _GAIN + x % SPAN))


@inline
def _weights(grading: Array) -> Scalar:
    return grading[9], grading[10], grading[11]


@inline
def _convert(grading: Array, s: Array) -> tuple[bool, bool]:
    """Convert the primaries. Returns whether any channel is then negative, and any is bright."""
    rr, rg, rb, gr, gg, gb = grading[0], grading[1], grading[2], grading[3], grading[4], grading[5]
    br, bg, bb = grading[6], grading[7], grading[8]
    least = most = splat(f32(0))
    for x in range(0, SPAN, LANES):
        a, b, c = load(s, _RED + x), load(s, _GREEN + x), load(s, _BLUE + x)
        r, g, b = rr * a + rg * b + rb * c, gr * a + gg * b + gb * c, br * a + bg * b + bb * c
        least = lowest(least, lowest(lowest(r, g), b))
        most = highest(most, highest(highest(r, g), b))
        store(s, _RED + x, r)
        store(s, _GREEN + x, g)
        store(s, _BLUE + x, b)
    return any_above(f32(0), least), any_above(most, smaller(grading[_KNEE], grading[_LIMIT]))


@inline
def _into_gamut(grading: Array, s: Array) -> None:
    wide_vectors()
    weights = _weights(grading)
    for x in range(SPAN):
        r, g, b = s[_RED + x], s[_GREEN + x], s[_BLUE + x]
        grey = larger(dot(weights, r, g, b), f32(0))
        least = smaller(smaller(smaller(r, g), b), f32(0))
        kept = grey / larger(grey - least, f32(TINY)) if least < 0 else f32(1)
        r, g, b = kept * (r - least), kept * (g - least), kept * (b - least)
        s[_RED + x], s[_GREEN + x], s[_BLUE + x] = r, g, b


@inline
def _unit_gains(s: Array) -> Scalar:
    """Start each gain at 1, and record each pixel's brightest channel. Returns their greatest."""
    wide_vectors()
    most = i32(0)
    for x in range(SPAN):
        s[_MAX + x] = brightest = larger(larger(s[_RED + x], s[_GREEN + x]), s[_BLUE + x])
        s[_GAIN + x], most = 1, larger(most, bits(brightest))
    return from_bits(most)


@inline
def _look_up_gains(grading: Array, gains: Array, s: Array) -> Scalar:
    """Returns the brightest channel after the gains."""
    wide_vectors()
    weights, by_brightest, most = _weights(grading), grading[_BY_BRIGHTEST], i32(0)
    for x in range(SPAN):
        grey = dot(weights, s[_RED + x], s[_GREEN + x], s[_BLUE + x])
        level = clamp(s[_MAX + x] if by_brightest else grey, _LOWEST, _HIGHEST)
        at = i32(bits(level) - _LOWEST_BITS)
        s[KNOTS + x] = from_bits(i32(at >> CURVE_FRACTION_BITS))
        fraction = i32(at & ((1 << CURVE_FRACTION_BITS) - 1))
        s[_GAIN + x] = f32(fraction) * f32(2.0**-CURVE_FRACTION_BITS)
    for x in range(0, SPAN, LANES):
        gain, step = pairs_at(gains, s, KNOTS + x)
        store(s, _GAIN + x, gain + step * load(s, _GAIN + x))
    for x in range(SPAN):
        most = larger(most, bits(s[_GAIN + x] * s[_MAX + x]))
    return from_bits(most)


@inline
def _under_limit(grading: Array, desaturate: bool, has_bad_values: bool, s: Array) -> None:
    wide_vectors()
    weights, peak, limit = _weights(grading), grading[_PEAK], grading[_LIMIT]
    cap, infinite = (
        f32(3e38) if desaturate else limit,
        f32(BRIGHTEST) if has_bad_values else f32(np.inf),
    )
    for x in range(SPAN):
        share, gain = f32(1) / larger(s[_MAX + x], f32(DARKEST)), s[_GAIN + x]
        s[_GAIN + x] = peak * share if s[_RAW + x] >= infinite else smaller(gain, cap * share)
    if desaturate:
        for x in range(SPAN):
            gain = s[_GAIN + x]
            r, g, b = gain * s[_RED + x], gain * s[_GREEN + x], gain * s[_BLUE + x]
            grey, brightest = smaller(dot(weights, r, g, b), limit), gain * s[_MAX + x]
            kept = (limit - grey) / (brightest - grey) if brightest > limit else f32(1)
            lift = grey - kept * grey
            r, g, b = lift + kept * r, lift + kept * g, lift + kept * b
            s[_RED + x], s[_GREEN + x], s[_BLUE + x], s[_GAIN + x] = r, g, b, f32(1)


@inline
def store_span(s: Array, first: int, count: int, width: int, out: Array) -> None:
    if len(out) == width:
        for x in range(0, count, LANES):
            store_some(out, first + x, load(s, _RED + x), count - x)
        return
    _prefetch_span(out, 3 * first)
    if count == SPAN:
        _store_pixels(s, first, SPAN, out)
    else:
        _store_pixels(s, first, count, out)


@inline
def _store_pixels(s: Array, first: int, count: int, out: Array) -> None:
    for x in range(0, count, LANES):
        parts = interleaved(load(s, _RED + x), load(s, _GREEN + x), load(s, _BLUE + x))
        for k in range(3):
            store_some(out, 3 * (first + x) + k * LANES, parts[k], 3 * (count - x) - k * LANES)
