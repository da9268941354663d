"""Passes that smooth a back panel."""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.lanes import (
    LANES,
    Lanes,
    evens,
    highest,
    load_some,
    lowest,
    odds,
    store_some,
)
from duolux.kernels.cpu.relax import relax
from duolux.kernels.cpu.simd import (
    Scalar,
    clamp,
    exp2,
    f32,
    i32,
    interleave,
    larger,
    log2,
    smaller,
    u32,
    wide_vectors,
)
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.dual import STIFFNESS_STOPS, TYPICAL_FORCE, Level, Sweeps
from duolux.kernels.passes.memory import Array
from duolux.kernels.reference import dual as reference

__all__ = ["cascade", "relax", "restrict", "revolve", "weigh"]

_LEAST_BAND_CELLS = 40_000


def weigh(level: Level, adaptation: Array, table: Array, black: float) -> None:
    in_bands(_weigh, len(adaptation), *level[:3], adaptation, table, f32(black))


@kernel
def _weigh(
    first: int,
    last: int,
    brightest: Array,
    darkest: Array,
    stiffness: Array,
    adaptation: Array,
    table: Array,
    black: Scalar,
) -> None:
    wide_vectors()
    end, most = f32(len(table) - 1), f32(STIFFNESS_STOPS)
    line = np.empty(adaptation.shape[1], np.float32)
    for y in range(first, last):
        for x in range(len(line)):
            line[x] = clamp(end - log2(adaptation[y, x]) * (end / black), f32(0), end)
            interleave()
        for x in range(len(line)):
            knot = u32(i32(smaller(line[x], end - f32(1))))
            line[x] = table[knot] + (line[x] - f32(knot)) * (table[knot + u32(1)] - table[knot])
        for side, stops in enumerate((brightest[y], darkest[y])):
            for x in range(len(line)):
                stiffness[side, y, x] = exp2(clamp(f32(2) * (stops[x] + line[x]), -most, most))


def restrict(fine: Level, coarse: Level) -> None:
    height, width = coarse.brightest.shape
    least = _LEAST_BAND_CELLS // width + 1
    if fine.stiffness is None or coarse.stiffness is None:
        in_bands(_tightest, height, *fine[:2], f32(fine.span), *coarse[:2], least=least)
        return
    for side, sign in enumerate((f32(-1), f32(1))):
        springs = fine[side], fine.stiffness[side], coarse[side], coarse.stiffness[side]
        in_bands(_one_spring, height, sign, *springs, least=least)


@inline
def _pairs(plane: Array, y: int, x: int) -> tuple[Lanes, Lanes]:
    """The left and the right cells of the blocks from x on."""
    at, left = y * plane.shape[1] + 2 * x, plane.shape[1] - 2 * x
    a, b = load_some(plane, at, left), load_some(plane, at + LANES, left - LANES)
    return evens(a, b), odds(a, b)


@kernel
def _tightest(
    first: int,
    last: int,
    brightest: Array,
    darkest: Array,
    span: Scalar,
    coarse_brightest: Array,
    coarse_darkest: Array,
) -> None:
    wide_vectors()
    height, width = brightest.shape
    half = coarse_brightest.shape[1]
    for y in range(first, last):
        top, bottom = 2 * y, min(2 * y + 1, height - 1)
        for x in range(0, width // 2, LANES):
            a, b = _pairs(brightest, top, x)
            c, d = _pairs(brightest, bottom, x)
            high = highest(highest(a, b), highest(c, d))
            a, b = _pairs(darkest, top, x)
            c, d = _pairs(darkest, bottom, x)
            low = lowest(lowest(a, b), lowest(c, d))
            give = 0.5 * highest(high - low - span, 0.0)
            store_some(coarse_brightest, y * half + x, high - give, half - x)
            store_some(coarse_darkest, y * half + x, low + give, half - x)
        if width % 2:
            most = larger(brightest[top, -1], brightest[bottom, -1])
            least = smaller(darkest[top, -1], darkest[bottom, -1])
            excess = f32(0.5) * larger(most - least - span, f32(0))
            coarse_brightest[y, -1], coarse_darkest[y, -1] = most - excess, least + excess


@inline
def _pulling(bound: Scalar, stiffness: Scalar, reached: Scalar) -> Scalar:
    return stiffness if bound <= reached else f32(0)


@kernel
def _one_spring(
    first: int,
    last: int,
    sign: Scalar,
    bounds: Array,
    stiffness: Array,
    coarse_bounds: Array,
    coarse_stiffness: Array,
) -> None:
    """`sign` turns a lower bound into an upper one. A cell outside has no stiffness."""
    wide_vectors()
    height, width = bounds.shape
    b, k = np.zeros((2, width + 1), np.float32), np.zeros((2, width + 1), np.float32)
    reach = np.full(width + 1, np.inf, np.float32)
    for y in range(first, last):
        top, bottom = 2 * y, min(2 * y + 1, height - 1)
        for x in range(width):
            b[0, x], b[1, x] = sign * bounds[top, x], sign * bounds[bottom, x]
        for x in range(width):
            k[0, x], k[1, x] = stiffness[top, x], stiffness[bottom, x]
        for x in range(width):
            force = f32(TYPICAL_FORCE)
            reach[x] = smaller(b[0, x] + force / k[0, x], b[1, x] + force / k[1, x])
        if bottom == top:
            k[1] = 0
        for x in range(coarse_bounds.shape[1]):
            reached, total, moment = smaller(reach[2 * x], reach[2 * x + 1]), f32(0), f32(0)
            for row in range(2):
                for column in range(2):
                    bound = b[row, 2 * x + column]
                    pulling = _pulling(bound, k[row, 2 * x + column], reached)
                    total, moment = total + pulling, moment + pulling * bound
            coarse_bounds[y, x], coarse_stiffness[y, x] = sign * moment / total, total


def cascade(
    level: Level, sweeps: Sweeps, history: Array | None, scratch: Array, out: Array
) -> None:
    """These grids are so small that only the sweeps are worth compiling."""
    reference.cascade(level, sweeps, history, scratch, out, restrict, relax)


def revolve(plane: Array, least: Array, distance: int, out: Array) -> None:
    in_bands(_revolve, len(out), plane, least, distance, out)


@kernel
def _revolve(first: int, last: int, plane: Array, least: Array, distance: int, out: Array) -> None:
    wide_vectors()
    height, width = plane.shape
    line, step = np.empty(width, np.float32), min(distance, width)
    for y in range(first, last):
        above = plane[y - distance if y >= distance else y]
        below = plane[y + distance if y + distance < height else y]
        row, ahead, behind = out[y], line[step:], out[y, step:]
        for x in range(width):
            row[x] = line[x] = f32(0.5) * plane[y, x] + f32(0.25) * (above[x] + below[x])
        for x in range(width - step):
            row[x] += f32(0.25) * (ahead[x] - line[x])
        for x in range(width - step):
            behind[x] += f32(0.25) * (line[x] - ahead[x])
        for x in range(width):
            row[x] = larger(row[x], least[y, x])
