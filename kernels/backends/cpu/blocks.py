"""Decoding 4:2:0 video at half its size: each 2 × 2 block becomes the mean of its four lights."""

from duolux.kernels.backends.cpu.grading import SPAN
from duolux.kernels.backends.cpu.jit import inline, leaf
from duolux.kernels.backends.cpu.lanes import LANES, load, splat, store
from duolux.kernels.backends.cpu.rational import in_registers, root_of_light
from duolux.kernels.backends.cpu.simd import f32, i32, larger, wide_vectors
from duolux.kernels.backends.cpu.video import (
    BOOST,
    LUMA,
    SITING,
    SPARE,
    Video,
    chroma_row,
    decode_span,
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
        _in_registers(video, codes, first, s)
        return
    for luma in range(4):
        decode_span(video, codes, first, luma, s, pixels, 3 * SPAN * luma, SPAN)
    for x in range(0, 3 * SPAN, LANES):
        above = load(pixels, x) + load(pixels, 3 * SPAN + x)
        store(s, x, f32(0.25) * (above + load(pixels, 6 * SPAN + x) + load(pixels, 9 * SPAN + x)))


@inline
def _in_registers(video: Video, codes: Array, first: int, s: Array) -> None:
    """The four pixels share their chroma's part of the signal, and are summed as they come."""
    pitch, fit = codes.shape[1], in_registers(video.fit)
    for c in range(3):
        by_y, by_u, by_v, offset = matrix_row(video, c)
        for x in range(0, SPAN, LANES):
            at, total = first + x, splat(0.0)
            shared = offset + by_u * load(codes, at) + by_v * load(codes, pitch + at)
            for row in range(LUMA, LUMA + 4):
                root = root_of_light(fit, shared + by_y * load(codes, row * pitch + at))
                total = total + root * root
            store(s, c * SPAN + x, 0.25 * total)
