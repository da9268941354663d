"""Separable filters."""

import numpy as np

from duolux.kernels.cpu.jit import kernel
from duolux.kernels.cpu.simd import blend_row, f32, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.image import Taps
from duolux.kernels.passes.memory import Array


def resample(image: Array, rows: Taps, columns: Taps, out: Array) -> None:
    channels = image.size // (image.shape[0] * image.shape[1])
    flat, flat_out = image.reshape(len(image), -1), out.reshape(len(out), -1)
    in_bands(_resample, len(out), flat, channels, *rows, *columns, flat_out)


@kernel
def _resample(
    first: int,
    last: int,
    image: Array,
    channels: int,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
) -> None:
    wide_vectors()
    line = np.empty(image.shape[1], np.float32)
    for y in range(first, last):
        blend_row(image, row_start[y], row_weights[y], line)
        for x in range(len(start)):
            for c in range(channels):
                total = f32(0)
                for k in range(weights.shape[1]):
                    total += weights[x, k] * line[np.uint64((start[x] + k) * channels + c)]
                out[y, x * channels + c] = total
