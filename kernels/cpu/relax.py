"""Red-black sweeps as a wavefront: every sweep is done while a row is in the cache.

A ring holds the last few rows. When row t comes in, row t - 1 takes its first half-sweep, row
t - 2 its second, and so on, and the oldest goes out finished. Even and odd columns are stored
apart, so that one colour of a row is one contiguous loop. The ring is flat and its offsets are
unsigned, because a view or a check for a negative index would cost as much as a short row.
"""

import numpy as np

from duolux.kernels.cpu.jit import inline, kernel
from duolux.kernels.cpu.simd import Scalar, clamp, f32, larger, smaller, wide_vectors
from duolux.kernels.cpu.threads import in_bands
from duolux.kernels.passes.dual import Level, Sweeps
from duolux.kernels.passes.memory import Array

u64 = np.uint64
_LANES = 16
_LEAST_BAND_CELLS = 20_000
_FAR = np.float32(3e38)


def relax(level: Level, start: Array, sweeps: Sweeps, out: Array) -> None:
    figures = np.array([*level[3:], sweeps.omega], np.float32)
    # Each band repeats the work of its margins, which are two rows deep for each sweep.
    least = max(16 * sweeps.count, _LEAST_BAND_CELLS // out.shape[1], 1)
    in_bands(_relax, len(out), *level[:3], figures, start, 2 * sweeps.count, out, least=least)


@inline
def _unzip(
    row: Array, shift: Scalar, low: Scalar, high: Scalar, ring: Array, even: Scalar, pitch: Scalar
) -> None:
    pairs, odd = u64(len(row) // 2), even + pitch
    for i in range(pairs):
        ring[even + i] = clamp(row[i + i] + shift, low, high)
        ring[odd + i] = clamp(row[i + i + u64(1)] + shift, low, high)
    if len(row) % 2:
        ring[even + pairs] = clamp(row[-1] + shift, low, high)


@inline
def _zip(ring: Array, even: Scalar, pitch: Scalar, row: Array) -> None:
    pairs, odd = u64(len(row) // 2), even + pitch
    for i in range(pairs):
        row[i + i], row[i + i + u64(1)] = ring[even + i], ring[odd + i]
    if len(row) % 2:
        row[-1] = ring[even + pairs]


@inline
def _interpolate(
    coarse: Array, y: int, line: Array, ring: Array, even: Scalar, pitch: Scalar
) -> None:
    near, far = coarse[y // 2], coarse[clamp(y // 2 + 2 * (y % 2) - 1, 0, len(coarse) - 1)]
    for i in range(len(near)):
        line[i + 1] = near[i] + f32(0.25) * (far[i] - near[i])
    line[0], line[len(near) + 1] = line[1], line[len(near)]
    for i in range(u64(len(near))):
        middle = line[i + u64(1)]
        ring[even + i] = middle + f32(0.25) * (line[i] - middle)
        ring[even + pitch + i] = middle + f32(0.25) * (line[i + u64(2)] - middle)


@inline
def _sprung(free: Scalar, lower: Scalar, upper: Scalar, up: Scalar, down: Scalar) -> Scalar:
    raised, lowered = (free + up * lower) / (f32(1) + up), (free + down * upper) / (f32(1) + down)
    both = (free + up * lower + down * upper) / (f32(1) + up + down)
    return smaller(larger(free, raised), larger(lowered, both))


@inline
def _half_sweep(
    ring: Array,
    rows: tuple[Scalar, Scalar, Scalar],
    odd: int,
    width: int,
    pitch: Scalar,
    stiffness: Array,
    figures: tuple[Scalar, Scalar, Scalar, Scalar],
) -> None:
    """Move the even or the odd columns of the middle one of three rows."""
    floor, ceiling, load, omega = figures
    half, plane = u64(odd) * pitch, pitch + pitch
    above, own, below = rows[0] + half, rows[1] + half, rows[2] + half
    left = rows[1] if odd else rows[1] + pitch - u64(1)
    right, count = left + u64(1), (width + 1 - odd) // 2
    if not odd:
        ring[left] = ring[own]
    if (width - 1) % 2 == odd:
        ring[right + u64(count - 1)] = ring[own + u64(count - 1)]
    lower, upper, up, down = (
        own + plane,
        own + u64(2) * plane,
        own + u64(3) * plane,
        own + u64(4) * plane,
    )
    step = f32(0.25) * omega
    for i in range(u64((count + _LANES - 1) // _LANES * _LANES)):
        around = (ring[above + i] + ring[below + i]) + (ring[left + i] + ring[right + i])
        free = ring[own + i] + step * (around - f32(4) * ring[own + i] - load)
        if stiffness is None:
            ring[own + i] = clamp(free, ring[lower + i], ring[upper + i])
        else:
            springs = step * ring[up + i], step * ring[down + i]
            held = _sprung(free, ring[lower + i], ring[upper + i], springs[0], springs[1])
            ring[own + i] = clamp(held, floor, ceiling)


@kernel
def _relax(
    first: int,
    last: int,
    brightest: Array,
    darkest: Array,
    stiffness: Array,
    figures: Array,
    start: Array,
    turns: int,
    out: Array,
) -> None:
    wide_vectors()
    span, floor, ceiling, load, omega = figures
    low, high = (floor, ceiling) if stiffness is None else (-_FAR, _FAR)
    height, width = out.shape
    # A half row ends in a spare vector, for the cells that stand in for those outside.
    pitch = u64(((width + 1) // 2 + 2 * _LANES - 1) // _LANES * _LANES)
    plane = pitch + pitch
    size, slots = plane * u64(3 if stiffness is None else 5), 2
    while slots < turns + 2:
        slots *= 2
    store = np.zeros(slots * int(size) + _LANES, np.float32)
    ring, mask = store[-(np.int64(store.ctypes.data) // 4) % _LANES :], slots - 1
    line = np.empty(width + 2, np.float32)
    for t in range(max(first - turns, 0), last + turns):
        if t < height:
            at = u64(t & mask) * size
            if start.shape == out.shape:
                _unzip(start[t], f32(0), -_FAR, _FAR, ring, at, pitch)
            else:
                _interpolate(start, t, line, ring, at, pitch)
            _unzip(brightest[t], f32(0), low, high, ring, at + plane, pitch)
            _unzip(darkest[t], span, low, high, ring, at + u64(2) * plane, pitch)
            if stiffness is not None:
                for side in range(2):
                    _unzip(
                        stiffness[side, t],
                        f32(0),
                        low,
                        high,
                        ring,
                        at + u64(3 + side) * plane,
                        pitch,
                    )
        for turn in range(max(t - height, 0), turns):
            y = t - 1 - turn
            if y < max(first - (turns - 1 - turn), 0):
                break
            above, below = max(y - 1, 0) & mask, min(y + 1, height - 1) & mask
            rows = u64(above) * size, u64(y & mask) * size, u64(below) * size
            odd = (y + turn) % 2
            _half_sweep(ring, rows, odd, width, pitch, stiffness, (floor, ceiling, load, omega))
        if t - turns >= first:
            _zip(ring, u64((t - turns) & mask) * size, pitch, out[t - turns])
