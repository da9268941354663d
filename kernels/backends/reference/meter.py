"""The scene meter's arithmetic. GPU back ends use it too, so that they need no Numba."""

import numpy as np

from duolux.kernels.backends.reference.prepare import decoded
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.meter import BINS, BINS_PER_STOP, BLOCKS, Samples, Tally
from duolux.kernels.passes.prepare import Coding


def decode(planes: tuple[Array, ...], coding: Coding, samples: Samples) -> Array:
    (y, x, _), (across, down) = samples, coding.subsampling
    step = 2 if len(planes) == 2 else 1  # Cb and Cr come in pairs.
    row, column = y // down, x // across * step
    blue, red = _taken(planes[1], row, column), _taken(planes[-1], row, column + step - 1)
    return decoded(np.array([_taken(planes[0], y, x), blue, red], np.float32).T, coding)


def _taken(plane: Array, y: Array, x: Array) -> Array:
    """A flat `take` has a loop that is tight enough for cache misses to overlap."""
    return plane.take(y * plane.shape[1] + x) if plane.flags.c_contiguous else plane[y, x]


def tally(
    pixels: Array, samples: Samples, matrix: Array, weights: tuple[float, float, float]
) -> Tally:
    light = matrix.astype(np.float32) @ np.broadcast_to(pixels, (len(pixels), 3)).T
    luminance = np.array(weights, np.float32) @ light
    lit = luminance > 0
    stops, blocks = np.log2(luminance[lit]), samples.blocks[lit]
    bins = np.rint(stops * BINS_PER_STOP + BINS // 2).clip(0, BINS - 1).astype(np.intp)
    with np.errstate(invalid="ignore"):
        means = np.bincount(blocks, stops, BLOCKS**2) / np.bincount(blocks, None, BLOCKS**2)
    most = light.max(axis=0)[lit].max(initial=0)
    return Tally(np.bincount(bins, minlength=BINS), means, float(light.min()), float(most))
