"""The rear imager's passes that look at neighbours: pooling, warping and blurring."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.lanes import (
    LANES,
    Lanes,
    floor,
    gather,
    highest,
    load,
    load_some,
    lowest,
    splat,
    store,
    store_some,
)
from duolux.kernels.cpu.simd import Scalar, clamp, f32, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.rear import Warp, Windows


def pool(
    plane: Array,
    rows: Windows,
    columns: Windows,
    span: float,
    brightest: Array,
    darkest: Array | None,
) -> None:
    lefts = columns.start.astype(np.float32)
    in_bands(_pool, len(brightest), plane, *rows, lefts, columns.size, span, brightest, darkest)


@inline
def _widen(line: Array, columns: int, width: int) -> None:
    """Each value becomes the maximum of the `width` from it on, by doubling what it covers."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        for x in range(0, columns - step, LANES):
            store(line, x, highest(load(line, x), load(line, x + step)))
        covered += step


@kernel
def _pool(
    first: int,
    last: int,
    plane: Array,
    tops: Array,
    height: int,
    lefts: Array,
    width: int,
    span: float,
    brightest: Array,
    darkest: Array,
) -> None:
    wide_vectors()
    columns, count = plane.shape[1], len(lefts)
    highs, negated_lows = np.zeros((2, columns + LANES), np.float32)
    for y in range(first, last):
        for x in range(0, columns, LANES):
            high, low = splat(-np.inf), splat(np.inf)
            for row in range(tops[y], tops[y] + height):
                value = load_some(plane, row * columns + x, columns - x)
                high, low = highest(high, value), lowest(low, value)
            store(highs, x, high)
            if darkest is not None:
                store(negated_lows, x, 0.0 - low)
        _widen(highs, columns, width)
        if darkest is not None:
            _widen(negated_lows, columns, width)
        for x in range(0, count, LANES):
            left = load_some(lefts, x, count - x)
            high = gather(highs, 0.0, left, 0)
            store_some(brightest, y * count + x, high, count - x)
            if darkest is not None:
                low = highest(0.0 - gather(negated_lows, 0.0, left, 0), high - span)
                store_some(darkest, y * count + x, low, count - x)


def warp(plane: Array, warp: Warp, out: Array) -> None:
    sharpness = np.array(warp.sharpness, np.float32)
    in_bands(_warp, len(out), plane, warp.homography, sharpness, *warp[2:], out)


@inline
def _share(offset: Lanes, sharpness: Scalar) -> Lanes:
    return lowest(highest(offset * sharpness + 0.5, 0.0), 1.0)


@inline
def _around(at: Lanes, size: int, sharpness: Scalar) -> tuple[Lanes, Lanes, Lanes]:
    """The pixels on either side, kept inside the input even for NaN, and the second's share."""
    before = lowest(highest(floor(at), 0.0), size - 1.0)
    return before, lowest(before + 1.0, size - 1.0), _share(at - before - 0.5, sharpness)


@inline
def _covered(at: Lanes, size: int, sharpness: Scalar) -> Lanes:
    return _share(lowest(at + 0.5, (size - 0.5) - at), sharpness)


@inline
def _mix(a: Lanes, b: Lanes, share: Lanes) -> Lanes:
    return a * (1.0 - share) + b * share


@kernel
def _warp(
    first: int,
    last: int,
    plane: Array,
    homography: Array,
    sharpness: Array,
    dark_outside: bool,
    shifts: Array,
    out: Array,
) -> None:
    wide_vectors()
    (height, width), count = plane.shape, out.shape[1]
    a, b, c, d, e, f, g, h, i = homography.ravel()
    sharp_x, sharp_y = sharpness
    ramp = np.empty(LANES, np.float32)
    for lane in range(LANES):
        ramp[lane] = lane
    for y in range(first, last):
        for x in range(0, count, LANES):
            u, v = load(ramp, 0) + f32(x), splat(f32(y))
            if shifts is not None:
                u = u - load_some(shifts, y * count + x, count - x)
                v = v - load_some(shifts, (len(out) + y) * count + x, count - x)
            scale = 1.0 / highest(g * u + (h * v + i), 1e-9)
            u, v = (a * u + (b * v + c)) * scale, (d * u + (e * v + f)) * scale
            left, right, across = _around(u, width, sharp_x)
            top, bottom, down = _around(v, height, sharp_y)
            upper = _mix(gather(plane, top, left, width), gather(plane, top, right, width), across)
            lower = _mix(
                gather(plane, bottom, left, width), gather(plane, bottom, right, width), across
            )
            value = _mix(upper, lower, down)
            if dark_outside:
                value = value * _covered(u, width, sharp_x) * _covered(v, height, sharp_y)
            store_some(out, y * count + x, value, count - x)


def blur(plane: Array, kernel: Array, gain: Array | None, base: Array | None, out: Array) -> None:
    in_bands(_blur, len(out), plane.reshape(out.shape), kernel, gain, base, out)


@inline
def _filtered(source: Array, starts: Array, taps: Array, x: int, count: int) -> tuple[Lanes, Lanes]:
    """Σ taps[k] × source[starts[k] + x], for two vectors at once so that neither waits."""
    one = other = splat(0.0)
    if count >= 2 * LANES:
        for k in range(len(taps)):
            one = one + taps[k] * load(source, starts[k] + x)
            other = other + taps[k] * load(source, starts[k] + x + LANES)
    else:
        for k in range(len(taps)):
            one = one + taps[k] * load_some(source, starts[k] + x, count)
            other = other + taps[k] * load_some(source, starts[k] + x + LANES, count - LANES)
    return one, other


@kernel
def _blur(
    first: int, last: int, plane: Array, taps: Array, gain: Array, base: Array, out: Array
) -> None:
    wide_vectors()
    (height, width), radius = plane.shape, len(taps) // 2
    rows, columns = np.empty(len(taps), np.int64), np.arange(len(taps))
    line = np.empty(width + 2 * radius + 2 * LANES, np.float32)
    for y in range(first, last):
        for k in range(len(taps)):
            rows[k] = clamp(y + k - radius, 0, height - 1) * width
        for x in range(0, width, 2 * LANES):
            for half, value in enumerate(_filtered(plane, rows, taps, x, width - x)):
                store(line, radius + x + half * LANES, value)
        for k in range(radius):
            line[k], line[radius + width + k] = line[radius], line[radius + width - 1]
        for x in range(0, width, 2 * LANES):
            for half, value in enumerate(_filtered(line, columns, taps, x, width - x)):
                at, count = y * width + x + half * LANES, width - x - half * LANES
                lit = value if gain is None else value * load_some(gain, at, count)
                store_some(
                    out, at, lit if base is None else lit + load_some(base, at, count), count
                )
