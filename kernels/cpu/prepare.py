"""From a source's picture to light for the panel, a row at a time and without leaving the cache.

A row is unpacked into planes of red, green and blue, graded, and filtered across into a ring that
holds just the rows of one vertical filter. Tables are read by a scalar loop of their own between
two vector loops: that beats gather instructions, and needs none.
"""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.simd import (
    Scalar,
    bits,
    blend_row,
    clamp,
    f32,
    i32,
    larger,
    power,
    smaller,
    u32,
    wide_vectors,
)
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import BRIGHTEST, DARKEST
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.prepare import (
    CURVE_OCTAVES,
    CURVE_STEP_BITS,
    Coding,
    Look,
    Placement,
)

_FRACTION_BITS = 23 - CURVE_STEP_BITS
_LOWEST, _HIGHEST = np.float32(2.0**-CURVE_OCTAVES), np.float32(2.0**CURVE_OCTAVES)
_LOWEST_BITS = _LOWEST.view(np.int32)
_NO_TABLE = np.empty(0, np.uint64)
_SCRATCH_ROWS = 9
"""Red, green, blue; gain; knot; fraction; two for fetched pairs; one for chroma."""


def grade(image: Array, look: Look, placement: Placement, out: Array) -> None:
    _launch(_read_only(image.reshape(len(image), -1)), None, image.shape[1], look, placement, out)


def decode(
    planes: tuple[Array, Array, Array], coding: Coding, look: Look, placement: Placement, out: Array
) -> None:
    figures = np.array([*coding.siting, *coding.weights, coding.system_gamma - 1], np.float32)
    tables = coding.matrix, _pairs(coding.transfer), figures
    video = *map(_read_only, planes), *coding.subsampling, *tables
    _launch(None, video, coding.width, look, placement, out)


def _read_only(array: Array) -> Array:
    """Numba compiles a kernel again for an array that differs only in being writable."""
    view = array.view()
    view.flags.writeable = False
    return view


def _pairs(table: Array | None) -> Array:
    return _NO_TABLE if table is None else table.view(np.uint64).ravel()


def _launch(
    image: Array, video: Array, width: int, look: Look, placement: Placement, out: Array
) -> None:
    top, left, rows, columns = placement
    figures = np.array([*look.weights, look.by_brightest, look.peak, look.limit], np.float32)
    grading = look.matrix, _pairs(look.gains), figures
    box = out.reshape(len(out), -1), out.shape[2], top, left
    in_bands(_fit, len(out), image, video, width, grading, *rows, *columns, *box)


@kernel
def _fit(
    first: int,
    last: int,
    image: Array,
    video: Array,
    width: int,
    grading: Array,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
    channels: int,
    top: int,
    left: int,
) -> None:
    begin, end, depth = left * channels, (left + len(start)) * channels, row_weights.shape[1]
    as_wide = weights.shape[1] == 1 and len(start) == width
    scratch = np.empty((_SCRATCH_ROWS, (width + 31) // 16 * 16), np.float32)
    line, ring = np.empty(width * channels, np.float32), np.empty((depth, end - begin), np.float32)
    ready = 0
    for y in range(first, last):
        if not top <= y < top + len(row_start):
            _clear(out[y])
            continue
        _clear(out[y, :begin])
        _clear(out[y, end:])
        box, highest = out[y, begin:end], row_start[y - top]
        for source in range(highest if depth == 1 else max(ready, highest), highest + depth):
            if image is not None:
                _unpack(image[source], width, scratch)
            if video is not None:
                _decode_row(video, source, width, scratch)
            filtered = box if depth == 1 else ring[source % depth]
            _grade_row(scratch, width, grading, filtered if as_wide else line)
            if not as_wide:
                _across(line, channels, start, weights, filtered)
        ready = highest + depth
        if depth > 1:
            _down(ring, highest, row_weights[y - top], box)


@inline
def _clear(row: Array) -> None:
    for x in range(len(row)):
        row[x] = 0


@inline
def _bounded(value: Scalar) -> Scalar:
    return clamp(value, f32(-BRIGHTEST), f32(BRIGHTEST)) if value > f32(-np.inf) else f32(0)


@kernel
def _unpack(row: Array, width: int, scratch: Array) -> None:
    wide_vectors()
    red, green, blue = scratch[0], scratch[1], scratch[2]
    if len(row) == width:
        for x in range(width):
            red[x] = green[x] = blue[x] = _bounded(row[x])
    else:
        for x in range(width):
            r, g, b = row[3 * x], row[3 * x + 1], row[3 * x + 2]
            red[x], green[x], blue[x] = _bounded(r), _bounded(g), _bounded(b)


@kernel
def _interpolate(table: Array, width: int, scratch: Array, out: Array) -> None:
    """The table's values at the knots and fractions that `scratch` holds."""
    wide_vectors()
    knots, fractions, pairs = scratch[4].view(np.uint32), scratch[5], scratch[6:8].ravel()
    fetched = pairs.view(np.uint64)
    for x in range(width):
        fetched[x] = table[knots[x]]
    for x in range(width):
        out[x] = pairs[2 * x] + fractions[x] * pairs[2 * x + 1]


@kernel
def _grade_row(scratch: Array, width: int, grading: Array, out: Array) -> None:
    wide_vectors()
    m, table, figures = grading
    weight_r, weight_g, weight_b, by_brightest, peak, limit = figures
    (rr, rg, rb), (gr, gg, gb), (br, bg, bb) = m[0], m[1], m[2]
    red, green, blue, gains = scratch[0], scratch[1], scratch[2], scratch[3]
    infinite = scratch[8]
    for x in range(width):
        a, b, c = red[x], green[x], blue[x]
        infinite[x] = larger(larger(a, b), c)
        r, g, b = rr * a + rg * b + rb * c, gr * a + gg * b + gb * c, br * a + bg * b + bb * c
        grey = larger(weight_r * r + weight_g * g + weight_b * b, f32(0))
        lowest = smaller(smaller(smaller(r, g), b), f32(0))
        kept = grey / larger(grey - lowest, f32(1e-30)) if lowest < 0 else f32(1)
        red[x], green[x], blue[x] = kept * (r - lowest), kept * (g - lowest), kept * (b - lowest)
    if len(table):
        knots, fractions = scratch[4].view(np.uint32), scratch[5]
        for x in range(width):
            r, g, b = red[x], green[x], blue[x]
            level = weight_r * r + weight_g * g + weight_b * b
            level = larger(level, by_brightest * larger(larger(r, g), b))
            at = i32(bits(clamp(level, _LOWEST, _HIGHEST)) - _LOWEST_BITS)
            knots[x] = u32(at >> _FRACTION_BITS)
            fractions[x] = f32(i32(at & ((1 << _FRACTION_BITS) - 1))) * f32(2.0**-_FRACTION_BITS)
        _interpolate(table, width, scratch, gains)
    else:
        for x in range(width):
            gains[x] = 1
    for x in range(width):
        share = f32(1) / larger(larger(larger(red[x], f32(DARKEST)), green[x]), blue[x])
        overflows = infinite[x] >= f32(BRIGHTEST)
        gains[x] = peak * share if overflows else smaller(gains[x], limit * share)
    if len(out) == width:
        for x in range(width):
            out[x] = red[x] * gains[x]
    else:
        for x in range(width):
            r, g, b = red[x] * gains[x], green[x] * gains[x], blue[x] * gains[x]
            out[3 * x], out[3 * x + 1], out[3 * x + 2] = r, g, b


@kernel
def _across(line: Array, channels: int, start: Array, weights: Array, out: Array) -> None:
    taps, one = weights.shape[1], np.uint64(1)
    if channels == 1:
        for x in range(len(start)):
            total = f32(0)
            for k in range(taps):
                total += weights[x, k] * line[np.uint64(start[x] + k)]
            out[x] = total
        return
    for x in range(len(start)):
        r = g = b = f32(0)
        at, k = np.uint64(3 * start[x]), np.uint64(0)
        # Counted by hand, because a vector loop over so few taps costs more than it saves.
        while k < np.uint64(taps):
            weight = weights[x, k]
            r += weight * line[at]
            g += weight * line[at + one]
            b += weight * line[at + one + one]
            at, k = at + np.uint64(3), k + one
        out[3 * x], out[3 * x + 1], out[3 * x + 2] = r, g, b


@kernel
def _down(ring: Array, highest: int, weights: Array, out: Array) -> None:
    wide_vectors()
    depth = len(ring)
    if depth == 2:
        upper, lower = ring[highest % 2], ring[1 - highest % 2]
        above, below = weights[0], weights[1]
        for x in range(len(out)):
            out[x] = above * upper[x] + below * lower[x]
    else:
        turned = np.empty(depth, np.float32)
        for k in range(depth):
            turned[(highest + k) % depth] = weights[k]
        blend_row(ring, 0, turned, out)


@kernel
def _decode_row(video: Array, y: int, width: int, scratch: Array) -> None:
    wide_vectors()
    luma, cb, cr, across, down, m, table, figures = video
    site_x, site_y, weight_r, weight_g, weight_b, boost = figures
    red, green, blue = scratch[0], scratch[1], scratch[2]
    last_row = (len(luma) - 1) // down
    at = clamp((f32(y) - site_y) / f32(down), f32(0), f32(last_row))
    upper, lower = int(at), min(int(at) + 1, last_row)
    _upsample(cb[upper], cb[lower], at - f32(upper), across, site_x, scratch[8], green[:width])
    _upsample(cr[upper], cr[lower], at - f32(upper), across, site_x, scratch[8], blue[:width])
    (ry, ru, rv, r0), (gy, gu, gv, g0), (by, bu, bv, b0) = m[0], m[1], m[2]
    codes = luma[y]
    for x in range(width):
        code, u, v = f32(codes[x]), green[x], blue[x]
        red[x] = ry * code + ru * u + rv * v + r0
        green[x] = gy * code + gu * u + gv * v + g0
        blue[x] = by * code + bu * u + bv * v + b0
    for channel in range(3):
        _transfer(table, width, scratch, scratch[channel])
    if boost != 0:
        for x in range(width):
            r, g, b = red[x], green[x], blue[x]
            gain = power(larger(weight_r * r + weight_g * g + weight_b * b, f32(DARKEST)), boost)
            red[x], green[x], blue[x] = gain * r, gain * g, gain * b


@kernel
def _transfer(table: Array, width: int, scratch: Array, signal: Array) -> None:
    wide_vectors()
    knots, fractions, steps = scratch[4].view(np.uint32), scratch[5], f32(len(table) - 1)
    for x in range(width):
        at = clamp(signal[x], f32(0), f32(1)) * steps
        knots[x] = i32(at)
        fractions[x] = at - np.floor(at)
    _interpolate(table, width, scratch, signal)


@kernel
def _upsample(
    upper: Array, lower: Array, down: Scalar, step: int, siting: Scalar, padded: Array, out: Array
) -> None:
    """A row of chroma at every luma sample, `down` of the way from `upper` to `lower`."""
    wide_vectors()
    count = (len(out) + step - 1) // step
    row = out if step == 1 and siting == 0 else padded[1:]
    for x in range(count):
        row[x] = f32(upper[x]) + down * (f32(lower[x]) - f32(upper[x]))
    if step == 1 and siting == 0:
        return
    padded[0], row[count] = row[0], row[count - 1]
    done = 0
    if step == 2 and abs(siting) <= 1:
        even, odd, after = -siting * f32(0.5), (f32(1) - siting) * f32(0.5), padded[2:]
        back, ahead = larger(-even, f32(0)), larger(even, f32(0))
        for x in range(len(out) // 2):
            before, here, rise = padded[x], row[x], after[x] - row[x]
            out[2 * x] = here + back * (before - here) + ahead * rise
            out[2 * x + 1] = here + odd * rise
        done = len(out) // 2 * 2
    for x in range(done, len(out)):
        at = clamp((f32(x) - siting) / f32(step), f32(0), f32(count - 1))
        out[x] = row[int(at)] + (at - np.floor(at)) * (row[int(at) + 1] - row[int(at)])
