"""Passes for an LED backlight."""

import numpy as np

from duolux.calibration.display.power import BISECTIONS, DEEPEST_CUT_STOPS
from duolux.kernels.backends.cpu.cells import cell_roots
from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.products import plan, spread
from duolux.kernels.backends.cpu.simd import Scalar, clamp, f32, wide_vectors
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.passes.image import TINY
from duolux.kernels.passes.led import Quantiser, Scan, Sparse, Splats
from duolux.kernels.passes.memory import Array

__all__ = [
    "cell_roots",
    "correct_levels",
    "led_levels",
    "plan",
    "quantise",
    "sparse_product",
    "splat",
    "spread",
]


def splat(levels: Array, splats: Splats, out: Array) -> None:
    in_bands(_splat, len(out), levels, *splats, out)


@leaf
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


def sparse_product(values: Array, matrix: Sparse, high: float, out: Array) -> None:
    _sparse_product(values.reshape(-1), *matrix, f32(high), out)


@leaf
def _sparse_product(values: Array, index: Array, weights: Array, high: float, out: Array) -> None:
    for row in range(len(out)):
        out[row] = clamp(_row(index, weights, row, values), f32(0), high)


def correct_levels(wanted: Array, lit: Array, scan: Scan, levels: Array) -> None:
    _correct_levels(wanted, lit, *scan.earlier, scan.order, levels)


@leaf
def _correct_levels(
    wanted: Array, lit: Array, index: Array, weights: Array, order: Array, levels: Array
) -> None:
    for led in order:
        change = wanted[led] - lit[led] - _row(index, weights, led, lit)
        lit[led] = clamp(levels[led] + change, f32(0), f32(1)) - levels[led]
        levels[led] += lit[led]


def quantise(levels: Array, quantiser: Quantiser, codes: Array) -> None:
    table, scan, deadband, hysteresis, budget, limit, steady, held, errors, *_ = quantiser
    level_sum = _apply_deadband(levels, f32(deadband), steady)
    if quantiser.is_linear:
        scale = min(1, budget / max(level_sum, TINY))
    else:
        scale = _bisected_scale(steady, table, quantiser.first_lit, budget * (len(table) - 1.0))
    response, scanning = (
        (table, quantiser.first_lit, quantiser.is_linear),
        (*scan.earlier, scan.order),
    )
    total = _diffuse(steady, f32(scale), *response, *scanning, f32(hysteresis), held, errors)
    codes[...] = held if total <= limit else held.astype(np.int64) * limit // total


@leaf
def _apply_deadband(levels: Array, deadband: float, steady: Array) -> float:
    total = 0.0
    for led in range(len(levels)):
        if abs(levels[led] - steady[led]) > deadband * steady[led]:
            steady[led] = levels[led]
        total += steady[led]
    return total


@inline
def _exact_code(table: Array, level: Scalar) -> Scalar:
    upper = int(clamp(level * f32(len(table) - 1) + f32(1), f32(1), f32(len(table) - 1)))
    if not table[upper - 1] < level <= table[upper]:  # The guess assumed a linear response.
        upper = min(max(int(np.searchsorted(table, level)), 1), len(table) - 1)
    share = (level - table[upper - 1]) / max(table[upper] - table[upper - 1], f32(TINY))
    return f32(upper - 1) + clamp(share, f32(0), f32(1))


@kernel
def _code_sum(levels: Array, scale: float, table: Array, first_lit: int) -> float:
    """Below the first lit code, an LED is dithered between that and 0."""
    total = 0.0
    for level in levels:
        exact = _exact_code(table, level * scale)
        total += exact if exact >= first_lit else max(exact - first_lit + 1, 0) * first_lit
    return total


@kernel
def _bisected_scale(levels: Array, table: Array, first_lit: int, code_budget: float) -> float:
    if _code_sum(levels, f32(1), table, first_lit) <= code_budget:
        return 1.0
    stops, step = -DEEPEST_CUT_STOPS, DEEPEST_CUT_STOPS
    for _ in range(BISECTIONS):
        step /= 2
        if _code_sum(levels, f32(2 ** (stops + step)), table, first_lit) <= code_budget:
            stops += step
    return float(2**stops)


@kernel
def _diffuse(
    levels: Array,
    scale: float,
    table: Array,
    first_lit: int,
    is_linear: bool,
    index: Array,
    weights: Array,
    order: Array,
    hysteresis: float,
    held: Array,
    errors: Array,
) -> int:
    total, top = 0, f32(len(table) - 1)
    for led in order:
        wanted = levels[led] * scale + _row(index, weights, led, errors)
        exact = clamp(wanted * top, f32(0), top) if is_linear else _exact_code(table, wanted)
        if abs(exact - held[led]) >= 0.5 + hysteresis:
            held[led] = int(exact + 0.5)
        if held[led] < first_lit or not (is_linear or levels[led] > 0):
            held[led] = 0
        errors[led] = wanted - table[held[led]]
        total += held[led]
    return total
