"""Decoding a row of Y′CbCr planes into linear light, a span at a time."""

from typing import NamedTuple

import numpy as np

from duolux.kernels.backends.cpu.grading import (
    KNOTS,
    SPAN,
)
from duolux.kernels.backends.cpu.jit import inline, leaf
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    Lanes,
    as_knots,
    floor,
    highest,
    load,
    lowest,
    pairs_at,
    store,
)
from duolux.kernels.backends.cpu.rational import fitted, in_registers, root_of_light
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    aligned,
    clamp,
    dot,
    f32,
    i32,
    keep_in_memory,
    larger,
    power,
    prefetch,
    wide_vectors,
)
from duolux.kernels.passes.image import DARKEST
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.prepare import (
    Coding,
)

_WEIGHTS, BOOST, SITING = 12, 15, 16
"""Indices into `Video.params`, after the matrix."""
LUMA, SPARE = 2, 6
"""Rows of `row_scratch`, after Cb and Cr. A block has four rows of luma."""


class Video(NamedTuple):
    """The planes, and their `Coding` in the form that kernels take."""

    luma: Array
    blue: Array
    red: Array
    pairs: bool
    across: int
    down: int
    params: Array
    transfer: Array
    fit: Array
    """`transfer` as a rational function; empty if none fits it."""


def video_of(planes: tuple[Array, ...], coding: Coding) -> tuple[object, ...]:
    """The fields of a `Video`. Numba passes a plain tuple in faster."""
    params = *coding.matrix.flat, *coding.weights, coding.system_gamma - 1, *coding.siting
    tables = np.array(params, np.float32), coding.transfer, fitted(coding.transfer.tobytes())
    return planes[0], planes[1], planes[-1], len(planes) == 2, *coding.subsampling, *tables


@inline
def row_scratch(width: int) -> Array:
    """Rows of floats, with room for a last span that runs past the end."""
    stride = (width // SPAN + 2) * SPAN + LANES
    return aligned(7 * stride).reshape(7, stride)


@leaf
def unpack_row(video: Video, y: int, width: int, codes: Array) -> None:
    """Cb, Cr and Y′ at every pixel of a row."""
    wide_vectors()
    luma, out = video.luma[y], codes[LUMA]
    for x in range(width):
        out[x] = f32(i32(luma[x]))
    count, siting = (width + video.across - 1) // video.across, video.params[SITING]
    for c in range(2):
        if video.across == 1 and siting == 0:
            chroma_row(video, c, f32(y), codes[c, :count])
        else:
            chroma_row(video, c, f32(y), codes[SPARE, 1 : count + 1])
            _upsample(codes[SPARE], count, video.across, siting, codes[c, :width])


@inline
def chroma_row(video: Video, c: int, y: Scalar, out: Array) -> None:
    """Cb or Cr, interpolated to the height of luma row y."""
    plane, last = video.red if c else video.blue, (len(video.luma) - 1) // video.down
    at = clamp((y - video.params[SITING + 1]) / f32(video.down), f32(0), f32(last))
    _blend(plane[int(at)], plane[min(int(at) + 1, last)], at - np.floor(at), video.pairs, c, out)


@leaf
def _blend(upper: Array, lower: Array, down: Scalar, pairs: bool, c: int, out: Array) -> None:
    wide_vectors()
    if pairs:
        upper, lower = upper[c:], lower[c:]
        for x in range(len(out)):
            out[x] = (f32(1) - down) * f32(i32(upper[2 * x])) + down * f32(i32(lower[2 * x]))
    else:
        for x in range(len(out)):
            out[x] = (f32(1) - down) * f32(i32(upper[x])) + down * f32(i32(lower[x]))


@leaf
def _upsample(padded: Array, count: int, step: int, siting: Scalar, out: Array) -> None:
    """Chroma at every luma sample, from `count` samples that start at padded[1]."""
    wide_vectors()
    row, done = padded[1:], 0
    padded[0], row[count] = row[0], row[count - 1]
    if step == 2 and abs(siting) <= 1:
        even_phase, odd_phase = -siting * f32(0.5), (f32(1) - siting) * f32(0.5)
        back, ahead = larger(-even_phase, f32(0)), larger(even_phase, f32(0))
        for x in range(len(out) // 2):
            before, here, rise = padded[x], padded[x + 1], padded[x + 2] - padded[x + 1]
            out[2 * x] = here + back * (before - here) + ahead * rise
            out[2 * x + 1] = here + odd_phase * rise
        done = len(out) // 2 * 2
    for x in range(done, len(out)):
        at = clamp((f32(x) - siting) / f32(step), f32(0), f32(count - 1))
        out[x] = row[int(at)] + (at - np.floor(at)) * (row[int(at) + 1] - row[int(at)])


@inline
def decode_span(
    video: Video, codes: Array, first: int, luma: int, s: Array, out: Array, at: int, stride: int
) -> None:
    """A span's light, as three planes that start at out[at] and lie `stride` apart.

    The span starts at column `first` of `codes`, and its Y′ is in row `LUMA + luma`.
    """
    params, pitch = video.params, codes.shape[1]
    luma_at, knots = first + (LUMA + luma) * pitch, s[KNOTS:]
    for c in range(3):
        by_y, by_u, by_v, offset = matrix_row(video, c)
        for x in range(0, SPAN, LANES):
            chroma = offset + by_u * load(codes, first + x) + by_v * load(codes, pitch + first + x)
            store(out, at + c * stride + x, in_range(chroma + by_y * load(codes, luma_at + x)))
    keep_in_memory()  # Short loops overlap better than one long one does.
    for c in range(3):
        if len(video.fit):
            fit = in_registers(video.fit)
            for x in range(0, SPAN, LANES):
                root = root_of_light(fit, load(out, at + c * stride + x))
                store(out, at + c * stride + x, root * root)
        else:
            _look_up(video.transfer, knots, out, at + c * stride)
    if params[BOOST] != 0:
        _system_gamma(params, out[at:], out[at + stride :], out[at + 2 * stride :])


@inline
def matrix_row(video: Video, c: int) -> tuple[Scalar, ...]:
    params = video.params
    return params[4 * c], params[4 * c + 1], params[4 * c + 2], params[4 * c + 3]


@inline
def prefetch_rows(video: Video, y: int, rows: int, first: int, count: int) -> None:
    """Start to fetch some columns of the rows from y on, while others are being decoded."""
    chroma = (y + rows + 1) // video.down * video.blue.shape[1]
    for x in range(first, first + count, 32):
        for row in range(y, y + rows):
            prefetch(video.luma, row * video.luma.shape[1] + x)
        prefetch(video.blue, chroma + (x if video.pairs else x >> 1))
        prefetch(video.red, chroma + (x >> 1))


@inline
def in_range(signal: Lanes) -> Lanes:
    return lowest(highest(signal, 0.0), 1.0)


@inline
def _look_up(transfer: Array, knots: Array, signals: Array, at: int) -> None:
    """Replace a span of signals with their light."""
    for x in range(0, SPAN, LANES):
        place = load(signals, at + x) * f32(len(transfer) - 1)
        store(knots, x, as_knots(place))
        store(knots, SPAN + x, place - floor(place))
    keep_in_memory()
    for x in range(0, SPAN, LANES):
        light, step = pairs_at(transfer, knots, x)
        store(signals, at + x, light + step * load(knots, SPAN + x))


@leaf
def _system_gamma(params: Array, red: Array, green: Array, blue: Array) -> None:
    wide_vectors()
    weights = params[_WEIGHTS], params[_WEIGHTS + 1], params[_WEIGHTS + 2]
    boost = params[BOOST]
    for x in range(SPAN):
        r, g, b = red[x], green[x], blue[x]
        gain = power(larger(dot(weights, r, g, b), f32(DARKEST)), boost)
        red[x], green[x], blue[x] = gain * r, gain * g, gain * b
