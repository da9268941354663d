"""The rear imager's passes that look at neighbours: pooling, warping and blurring."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.simd import Scalar, clamp, f32, i32, larger, smaller, u32, wide_vectors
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
    in_bands(_pool, len(brightest), plane, *rows, *columns, f32(span), brightest, darkest)


@inline
def _slide(plane: Array, top: int, height: int, width: int, sign: Scalar, lines: Array) -> Array:
    """The maximum of sign × plane in the window that starts at each column."""
    line, spare = lines[0], lines[1]
    line[:] = -np.inf
    for k in range(0, height, 2):
        one, other = plane[top + k], plane[top + min(k + 1, height - 1)]
        for x in range(len(one)):
            line[x] = larger(line[x], larger(sign * one[x], sign * other[x]))
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        ahead = line[step:]
        for x in range(len(ahead)):
            spare[x] = larger(line[x], ahead[x])
        line, spare, covered = spare, line, covered + step
    return line


@kernel
def _pool(
    first: int,
    last: int,
    plane: Array,
    tops: Array,
    height: int,
    lefts: Array,
    width: int,
    span: Scalar,
    brightest: Array,
    darkest: Array,
) -> None:
    wide_vectors()
    lines = np.zeros((2, plane.shape[1]), np.float32)
    for y in range(first, last):
        line = _slide(plane, tops[y], height, width, f32(1), lines)
        for x in range(len(lefts)):
            brightest[y, x] = line[u32(lefts[x])]
        if darkest is not None:
            line = _slide(plane, tops[y], height, width, f32(-1), lines)
            for x in range(len(lefts)):
                darkest[y, x] = larger(-line[u32(lefts[x])], brightest[y, x] - span)


def warp(plane: Array, warp: Warp, out: Array) -> None:
    sharpness = np.array(warp.sharpness, np.float32)
    in_bands(_warp, len(out), plane, warp.homography, sharpness, *warp[2:], out)


@inline
def _between(at: Scalar, size: Scalar, sharpness: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """The first of two pixels inside the input, the second's share, and how much is covered."""
    before = clamp(np.floor(at), f32(0), larger(size - f32(2), f32(0)))
    share = clamp((at - before - f32(0.5)) * sharpness + f32(0.5), f32(0), f32(1))
    inside = smaller(at + f32(0.5), size - f32(0.5) - at)
    return i32(before), share, clamp(inside * sharpness + f32(0.5), f32(0), f32(1))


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
    height, width = plane.shape
    a, b, c, d, e, f, g, h, i = homography.ravel()
    sharp_x, sharp_y = sharpness
    flat, right, below = plane.ravel(), u32(min(width - 1, 1)), u32(min(height - 1, 1) * width)
    count = out.shape[1]
    corner = np.empty(count, np.uint32)
    across, down = np.empty(count, np.float32), np.empty(count, np.float32)
    for y in range(first, last):
        line = out[y]
        for x in range(count):
            u = f32(i32(x)) if shifts is None else f32(i32(x)) - shifts[0, y, x]
            v = f32(y) if shifts is None else f32(y) - shifts[1, y, x]
            scale = f32(1) / larger(g * u + h * v + i, f32(1e-9))
            column, across[x], wide = _between((a * u + b * v + c) * scale, f32(width), sharp_x)
            row, down[x], tall = _between((d * u + e * v + f) * scale, f32(height), sharp_y)
            corner[x] = row * i32(width) + column
            line[x] = wide * tall if dark_outside else f32(1)
        for x in range(count):
            at, share = corner[x], across[x]
            upper = flat[at] + share * (flat[at + right] - flat[at])
            lower = flat[at + below] + share * (flat[at + below + right] - flat[at + below])
            line[x] *= upper + down[x] * (lower - upper)


def blur(plane: Array, kernel: Array, gain: Array | None, base: Array | None, out: Array) -> None:
    in_bands(_blur, len(out), plane.reshape(out.shape), kernel, gain, base, out)


@inline
def _add_four(weights: Array, k: int, a: Array, b: Array, c: Array, d: Array, out: Array) -> None:
    wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
    for x in range(len(out)):
        out[x] += wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]


@kernel
def _blur(
    first: int, last: int, plane: Array, taps: Array, gain: Array, base: Array, out: Array
) -> None:
    wide_vectors()
    height, width = plane.shape
    radius = len(taps) // 2
    weights = np.zeros((len(taps) + 3) // 4 * 4, np.float32)
    for k in range(len(taps)):
        weights[k] = taps[k]
    padded = np.empty(width + len(weights), np.float32)
    middle = padded[radius : radius + width]
    for y in range(first, last):
        line = out[y]
        middle[:] = 0
        line[:] = 0
        for k in range(0, len(weights), 4):
            top, end = y + k - radius, height - 1
            a, b = plane[clamp(top, 0, end)], plane[clamp(top + 1, 0, end)]
            c, d = plane[clamp(top + 2, 0, end)], plane[clamp(top + 3, 0, end)]
            _add_four(weights, k, a, b, c, d, middle)
        padded[:radius] = middle[0]
        padded[radius + width :] = middle[width - 1]
        for k in range(0, len(weights), 4):
            a, b, c, d = padded[k:], padded[k + 1 :], padded[k + 2 :], padded[k + 3 :]
            _add_four(weights, k, a, b, c, d, line)
        for x in range(width):
            lit = line[x] if gain is None else line[x] * gain[y, x]
            line[x] = lit if base is None else lit + base[y, x]
