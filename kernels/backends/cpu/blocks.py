"""Decoding 4:2:0 video at half its size: each 2 × 2 block becomes the mean of its four lights."""

from duolux.kernels.backends.cpu.grading import SPAN
from duolux.kernels.backends.cpu.jit import inline, leaf
from duolux.kernels.backends.cpu.lanes import LANES, load, splat, store
from duolux.kernels.backends.cpu.rational import in_registers, root_of_light
from duolux.kernels.backends.cpu.simd import f32, i32, keep_in_memory, larger, wide_vectors
from duolux.kernels.backends.cpu.video import (
    BOOST,
    LUMA,
    SITING,
    SPARE,
    Video,
    chroma_row,
    decode_span,
    in_range,
    matrix_row,
)
from duolux.kernels.passes.memory import Array

BLOCK_SCRATCH = 12 * SPAN


@leaf
def unpack_blocks(video: Video, y: int, count: int, codes: Array) -> None:
    """Cb and Cr at the centre of each block in a row of them, and a row of luma for each corner."""
    wide_vectors()
    padded, phase = codes[SPARE], f32(0.25) - f32(0.5) * video.params[SITING]
    back, ahead = larger(-phase, f32(0)), larger(phase, f32(0))
    for c in range(2):
        chroma_row(video, c, f32(2 * y + 0.5), padded[1 : count + 1])
        padded[0], padded[count + 1], out = padded[1], padded[count], codes[c]
        for x in range(count):
            here = padded[x + 1]
            out[x] = here + back * (padded[x] - here) + ahead * (padded[x + 2] - here)
    for down in range(2):
        luma, row = video.luma[2 * y + down], LUMA + 2 * down
        left, right = codes[row], codes[row + 1]
        for x in range(count):
            left[x], right[x] = f32(i32(luma[2 * x])), f32(i32(luma[2 * x + 1]))


@inline
def decode_blocks(video: Video, codes: Array, first: int, s: Array, pixels: Array) -> None:
    """The mean light of a span of blocks, at the start of `s`."""
    if len(video.fit) and video.params[BOOST] == 0:
        _by_fit(video, codes, first, s, pixels)
        return
    for luma in range(4):
        decode_span(video, codes, first, luma, s, pixels, 3 * SPAN * luma, SPAN)
    for x in range(0, 3 * SPAN, LANES):
        above = load(pixels, x) + load(pixels, 3 * SPAN + x)
        store(s, x, f32(0.25) * (above + load(pixels, 6 * SPAN + x) + load(pixels, 9 * SPAN + x)))


@inline
def _by_fit(video: Video, codes: Array, first: int, s: Array, signals: Array) -> None:
    """The four pixels share their chroma's part of the signal, and are summed as they come."""
    pitch = codes.shape[1]
    for c in range(3):
        by_y, by_u, by_v, offset = matrix_row(video, c)
        for x in range(0, SPAN, LANES):
            shared = offset + by_u * load(codes, first + x) + by_v * load(codes, pitch + first + x)
            for k in range(4):
                signal = shared + by_y * load(codes, (LUMA + k) * pitch + first + x)
                store(signals, 4 * (c * SPAN + x) + k * LANES, in_range(signal))
    keep_in_memory()
    fit = in_registers(video.fit)
    for x in range(0, 3 * SPAN, LANES):
        total = splat(0.0)
        for k in range(4):
            root = root_of_light(fit, load(signals, 4 * x + k * LANES))
            total = total + root * root
        store(s, x, 0.25 * total)
