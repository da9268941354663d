"""Red-black sweeps as a wavefront: every sweep is done while a row is in the cache.

A ring holds the last few rows. When row t comes in, row t - 1 takes its first half-sweep, row
t - 2 its second, and so on, and the oldest goes out finished. Even and odd columns are stored
apart, so that one colour of a row is contiguous. The ring is flat and is reached by offsets,
because making a view costs as much as sweeping a short row.
"""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.lanes import (
    LANES,
    Lanes,
    evens,
    highest,
    load,
    load_some,
    lowest,
    odds,
    store,
    store_some,
    zip_high,
    zip_low,
)
from duolux.kernels.cpu.simd import Scalar, clamp, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.dual import Level, Sweeps
from duolux.kernels.passes.memory import Array

_SHARED_CELLS = 50_000
_ROWS_A_SWEEP = 40
"""A band is halved only if it has that many cells, and this many rows for each sweep."""


def relax(level: Level, start: Array, sweeps: Sweeps, out: Array) -> None:
    figures = level.span, level.floor, level.ceiling, level.load, sweeps.omega / 4
    shared = level.darkest is level.brightest
    problem = *level[:3], shared, *map(float, figures)
    in_bands(_relax, len(out), *problem, start, 2 * sweeps.times, out, least=_band(out, sweeps))


def _band(out: Array, sweeps: Sweeps) -> int:
    """Rows to a band. Each repeats the work of its margins, and an odd one out idles a core."""
    rows = len(out)
    while rows >= _ROWS_A_SWEEP * sweeps.times and rows * out.shape[1] >= _SHARED_CELLS:
        rows //= 2
    return max(rows, 1)


@inline
def _unzip(plane: Array, y: int, width: int, ring: Array, even: int, pitch: int) -> None:
    for x in range(0, width, 2 * LANES):
        a = load_some(plane, y * width + x, width - x)
        b = load_some(plane, y * width + x + LANES, width - x - LANES)
        store(ring, even + (x >> 1), evens(a, b))
        store(ring, even + pitch + (x >> 1), odds(a, b))


@inline
def _zip(ring: Array, even: int, pitch: int, plane: Array, y: int, width: int) -> None:
    for x in range(0, width, 2 * LANES):
        a, b = load(ring, even + (x >> 1)), load(ring, even + pitch + (x >> 1))
        store_some(plane, y * width + x, zip_low(a, b), width - x)
        store_some(plane, y * width + x + LANES, zip_high(a, b), width - x - LANES)


@inline
def _interpolate(coarse: Array, y: int, ring: Array, line: int, even: int, pitch: int) -> None:
    """Row y of the finer grid, by way of a `line` of the ring that has room on either side."""
    height, width = coarse.shape
    near, far = y // 2 * width, clamp(y // 2 + 2 * (y % 2) - 1, 0, height - 1) * width
    for x in range(0, width, LANES):
        a, b = load_some(coarse, near + x, width - x), load_some(coarse, far + x, width - x)
        store(ring, line + x, a + 0.25 * (b - a))
    ring[line - 1], ring[line + width] = ring[line], ring[line + width - 1]
    for x in range(0, width, LANES):
        a = load(ring, line + x)
        store(ring, even + x, a + 0.25 * (load(ring, line + x - 1) - a))
        store(ring, even + pitch + x, a + 0.25 * (load(ring, line + x + 1) - a))


@inline
def _sprung(free: Lanes, lower: Lanes, upper: Lanes, up: Lanes, down: Lanes) -> Lanes:
    raised, lowered = (free + up * lower) / (1.0 + up), (free + down * upper) / (1.0 + down)
    both = (free + up * lower + down * upper) / (1.0 + up + down)
    return lowest(highest(free, raised), highest(lowered, both))


@inline
def _half_sweep(
    ring: Array,
    rows: tuple[int, int, int],
    odd: int,
    layout: tuple[int, int, int],
    stiffness: Array,
    figures: tuple[Scalar, ...],
) -> None:
    """Move the even or the odd columns of the middle one of three rows."""
    span, floor, ceiling, weight, step = figures
    width, pitch, to_darkest = layout
    above, own, below = rows[0] + odd * pitch, rows[1] + odd * pitch, rows[2] + odd * pitch
    left, count = rows[1] if odd else rows[1] + pitch - 1, (width + 1 - odd) >> 1
    if not odd:
        ring[left] = ring[own]
    if (width - 1) & 1 == odd:
        ring[left + count] = ring[own + count - 1]
    for x in range(0, count, LANES):
        u = load(ring, own + x)
        around = load(ring, above + x) + load(ring, below + x)
        around = around + (load(ring, left + x) + load(ring, left + x + 1))
        free = u + step * (around - (4.0 * u + weight))
        lower, upper = load(ring, own + 2 * pitch + x), load(ring, own + to_darkest + x) + span
        if stiffness is None:
            held = lowest(highest(free, lower), upper)
        else:
            up, down = load(ring, own + 6 * pitch + x), load(ring, own + 8 * pitch + x)
            held = _sprung(free, lower, upper, step * up, step * down)
        store(ring, own + x, lowest(highest(held, floor), ceiling))


@kernel
def _relax(
    first: int,
    last: int,
    brightest: Array,
    darkest: Array,
    stiffness: Array,
    shared: bool,
    span: float,
    floor: float,
    ceiling: float,
    weight: float,
    step: float,
    start: Array,
    turns: int,
    out: Array,
) -> None:
    wide_vectors()
    height, width = out.shape
    # A half row ends in a spare vector, for the cells that stand in for those outside.
    pitch = ((width + 1) // 2 + 2 * LANES - 1) // LANES * LANES
    # A slot holds two half rows each of the membrane, its two bounds, and their stiffness.
    size, slots = pitch * (6 if stiffness is None else 10), 2
    while slots < turns + 2:
        slots *= 2
    ring = np.zeros(slots * size + pitch + 3 * LANES, np.float32)
    base, mask = -(np.int64(ring.ctypes.data) // 4) % LANES, slots - 1
    layout, figures = (
        (width, pitch, (2 if shared else 4) * pitch),
        (span, floor, ceiling, weight, step),
    )
    for t in range(max(first - turns, 0), last + turns):
        if t < height:
            at = base + (t & mask) * size
            if start.shape == out.shape:
                _unzip(start, t, width, ring, at, pitch)
            else:
                _interpolate(start, t, ring, base + slots * size + LANES, at, pitch)
            _unzip(brightest, t, width, ring, at + 2 * pitch, pitch)
            if not shared:
                _unzip(darkest, t, width, ring, at + 4 * pitch, pitch)
            if stiffness is not None:
                _unzip(stiffness, t, width, ring, at + 6 * pitch, pitch)
                _unzip(stiffness, height + t, width, ring, at + 8 * pitch, pitch)
        for turn in range(max(t - height, 0), turns):
            y = t - 1 - turn
            if y < max(first - (turns - 1 - turn), 0):
                break
            above, below = max(y - 1, 0) & mask, min(y + 1, height - 1) & mask
            rows = base + above * size, base + (y & mask) * size, base + below * size
            _half_sweep(ring, rows, (y + turn) & 1, layout, stiffness, figures)
        if t - turns >= first:
            _zip(ring, base + ((t - turns) & mask) * size, pitch, out, t - turns, width)
