"""The pass over the frame that an LED method starts from."""

import numpy as np

from duolux.kernels.cpu.image import rows_of
from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.simd import Scalar, clean, f32, larger, smaller, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.memory import Array


def cell_roots(
    light: Array, cell_px: int, peak: float, luma: tuple[float, ...] | None, out: Array
) -> None:
    weights = None if luma is None else np.array(luma, np.float32)
    size = light.shape[2], cell_px
    in_bands(_cell_roots, out.shape[1], rows_of(light), *size, f32(peak), weights, out, least=2)


@inline
def _root(r: Scalar, g: Scalar, b: Scalar, luma: Array) -> Scalar:
    if luma is None:
        return np.sqrt(larger(r, larger(g, b)))
    return luma[0] * np.sqrt(r) + luma[1] * np.sqrt(g) + luma[2] * np.sqrt(b)


@inline
def _share(light: Scalar, peak: Scalar) -> Scalar:
    return smaller(clean(light), peak) * (f32(1) / peak)


@kernel
def _cell_roots(
    first: int,
    last: int,
    light: Array,
    channels: int,
    cell_px: int,
    peak: float,
    luma: Array,
    out: Array,
) -> None:
    wide_vectors()
    width = light.shape[1] // channels
    roots, squares = np.empty(width, np.float32), np.empty(width, np.float32)
    for i in range(first, last):
        band = light[i * cell_px : (i + 1) * cell_px]
        roots[:] = squares[:] = 0
        for y in range(len(band)):
            row = band[y]
            if channels == 1:
                for x in range(width):
                    roots[x] += np.sqrt(_share(row[x], peak))
                    squares[x] += _share(row[x], peak)
                continue
            for x in range(width):
                r, g = _share(row[3 * x], peak), _share(row[3 * x + 1], peak)
                root = _root(r, g, _share(row[3 * x + 2], peak), luma)
                roots[x] += root
                squares[x] += root * root
        for j in range(out.shape[2]):
            cell = slice(j * cell_px, (j + 1) * cell_px)
            out[0, i, j] = roots[cell].mean() / len(band)
            out[1, i, j] = squares[cell].mean() / len(band)
