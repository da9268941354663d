"""Passes for an LED backlight."""

import numpy as np

from duolux.kernels.cpu.cells import cell_roots
from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.products import Products, forward, plan
from duolux.kernels.cpu.simd import Scalar, clamp, f32, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.led import Quantiser, Scan, Sparse, Splats
from duolux.kernels.passes.memory import Array

__all__ = ["adjust", "cell_roots", "led_levels", "mix", "plan", "quantise", "splat", "spread"]


def spread(values: Array, plan: Products, out: Array) -> None:
    forward(values.reshape(-1), plan)
    out[...] = plan.plane[0, : out.shape[0], : out.shape[1]]


def splat(levels: Array, splats: Splats, out: Array) -> None:
    in_bands(_splat, len(out), levels, *splats, out)


@kernel
def _splat(
    first: int,
    last: int,
    levels: Array,
    top: Array,
    left: Array,
    down: Array,
    across: Array,
    out: Array,
) -> None:
    wide_vectors()
    for led in range(len(levels)):
        if levels[led] == 0:
            continue
        start = np.uint64(left[led])
        for y in range(max(first, top[led]), min(last, top[led] + down.shape[1])):
            strength = levels[led] * down[led, y - top[led]]
            for x in range(across.shape[1]):
                out[y, start + np.uint64(x)] += strength * across[led, x]


def led_levels(codes: Array, table: Array, out: Array) -> None:
    table.take(codes, out=out, mode="clip")


@inline
def _row(index: Array, weights: Array, row: int, values: Array) -> Scalar:
    total = f32(0)
    for k in range(index.shape[1]):
        total += weights[row, k] * values[np.uint32(index[row, k])]
    return total


def mix(values: Array, matrix: Sparse, high: float, out: Array) -> None:
    _mix(values.reshape(-1), *matrix, f32(high), out)


@kernel
def _mix(values: Array, index: Array, weights: Array, high: float, out: Array) -> None:
    for row in range(len(out)):
        out[row] = clamp(_row(index, weights, row, values), f32(0), high)


def adjust(wanted: Array, lit: Array, scan: Scan, levels: Array) -> None:
    _adjust(wanted, lit, *scan.earlier, scan.order, levels)


@kernel
def _adjust(
    wanted: Array, lit: Array, index: Array, weights: Array, order: Array, levels: Array
) -> None:
    for led in order:
        change = wanted[led] - lit[led] - _row(index, weights, led, lit)
        lit[led] = clamp(levels[led] + change, f32(0), f32(1)) - levels[led]
        levels[led] += lit[led]


def quantise(levels: Array, quantiser: Quantiser, codes: Array) -> None:
    table, scan, stickiness, aim, limit, held, errors = quantiser
    _quantise(levels, table, *scan.earlier, scan.order, stickiness, aim, limit, held, errors)
    codes[...] = held


@inline
def _exact_code(table: Array, level: Scalar) -> Scalar:
    upper = int(clamp(level * f32(len(table) - 1) + f32(1), f32(1), f32(len(table) - 1)))
    if not table[upper - 1] < level <= table[upper]:  # The guess assumed a linear response.
        upper = min(max(np.searchsorted(table, level), 1), len(table) - 1)
    share = (level - table[upper - 1]) / max(table[upper] - table[upper - 1], f32(1e-30))
    return f32(upper - 1) + clamp(share, f32(0), f32(1))


@kernel
def _quantise(
    levels: Array,
    table: Array,
    index: Array,
    weights: Array,
    order: Array,
    stickiness: float,
    aim: float,
    limit: int,
    held: Array,
    errors: Array,
) -> None:
    scale, total = f32(min(1, aim / max(levels.sum(), 1e-30))), 0
    for led in order:
        wanted = levels[led] * scale + _row(index, weights, led, errors)
        exact = _exact_code(table, wanted)
        if abs(exact - held[led]) >= 0.5 + stickiness:
            held[led] = int(exact + 0.5)
        errors[led] = wanted - table[held[led]]
        total += held[led]
    if total > limit:
        for led in range(len(held)):
            held[led] = held[led] * limit // total
