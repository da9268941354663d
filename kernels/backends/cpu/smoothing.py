"""The filter that steadies LED levels over time."""

import math

import numpy as np

from duolux.kernels.backends.cpu.jit import inline, kernel, leaf
from duolux.kernels.backends.cpu.simd import Scalar, clamp, f32, larger, log2, wide_vectors
from duolux.kernels.passes import perceptual as model
from duolux.kernels.passes.memory import Array

_FLOOR = f32(model.NOVELTY_FLOOR_CD_M2)


def cell_novelty(
    statistics: Array,
    target_light: Array,
    shown_light: Array,
    history: Array,
    out: Array,
    continuity: Array,
) -> None:
    continuity[0] = _cell_novelty(statistics, target_light, shown_light, history, out)


@kernel
def _cell_novelty(
    statistics: Array, target_light: Array, shown_light: Array, history: Array, out: Array
) -> float:
    """Returns the continuity."""
    wide_vectors()
    now, before = history[0], history[1]
    height, width = out.shape
    _greatest_channel(statistics[2].reshape(-1, out.size), _FLOOR, now[0].reshape(-1))
    _greatest_channel(statistics[3].reshape(-1, out.size), _FLOOR * _FLOOR, now[1].reshape(-1))
    columns = np.empty((2, width + 2), np.float32)
    came, went = np.empty(width, np.float32), np.empty(width, np.float32)
    novelty = motion = f32(0)
    for y in range(height):
        _stops_beyond(now, before, y, columns, came)
        _stops_beyond(before, now, y, columns, went)
        for x in range(width):
            novelty += came[x] + went[x]
            change = f32(0.5) * abs(log2(now[1, y, x] / before[1, y, x]))
            motion += larger(change - came[x] - went[x], f32(0))
        for x in range(width):
            wanted = log2((target_light[y, x] + _FLOOR) / (shown_light[y, x] + _FLOOR))
            out[y, x] = _urgency(wanted, came[x], went[x])
    newest, kept = now.reshape(-1), before.reshape(-1)
    for i in range(len(kept)):
        kept[i] = newest[i]
    trust = f32((1 + (motion / out.size / model.MOTION_STOPS) ** 2) ** -3)
    for y in range(height):
        for x in range(0, width, max(width - 1, 1) if 0 < y < height - 1 else 1):
            out[y, x] *= trust
    return math.exp(-((novelty / out.size / model.SCENE_CUT_STOPS) ** 2))


@inline
def _urgency(wanted: Scalar, came: Scalar, went: Scalar) -> Scalar:
    rise, fall = clamp(wanted, f32(0), came), clamp(-wanted, f32(0), went)
    novelty = rise * f32(1 / model.RISE_STOPS) + fall * f32(1 / model.FALL_STOPS)
    return novelty * novelty * novelty


@leaf
def _greatest_channel(planes: Array, floor: float, out: Array) -> None:
    wide_vectors()
    first, middle, last = planes[0], planes[len(planes) // 2], planes[len(planes) - 1]
    for i in range(len(out)):
        out[i] = larger(larger(first[i], middle[i]), last[i]) + floor


@leaf
def _stops_beyond(these: Array, those: Array, y: int, columns: Array, out: Array) -> None:
    wide_vectors()
    above, below, width = max(y - 1, 0), min(y + 1, those.shape[1] - 1), len(out)
    peaks, sums = columns[0], columns[1]
    for x in range(width):
        peaks[x + 1] = larger(larger(those[0, above, x], those[0, y, x]), those[0, below, x])
        sums[x + 1] = those[1, above, x] + those[1, y, x] + those[1, below, x]
    for row in (peaks, sums):
        row[0], row[width + 1] = row[1], row[width]
    for x in range(width):
        peak = these[0, y, x] / larger(larger(peaks[x], peaks[x + 1]), peaks[x + 2])
        energy = these[1, y, x] / (sums[x] + sums[x + 1] + sums[x + 2])
        out[x] = log2(larger(larger(peak, np.sqrt(energy)), f32(1)))


def smooth_levels(
    target: Array, urgency: Array, site: Array, continuity: Array, levels: Array, held: Array
) -> None:
    _smooth_levels(target, urgency.reshape(-1), site, continuity[0], levels, held)


@leaf
def _smooth_levels(
    target: Array, urgency: Array, site: Array, continuity: float, levels: Array, held: Array
) -> None:
    for i in range(len(levels)):
        # The floor is far below rounding, and keeps the products clear of slow denormals.
        kept = larger(continuity / (f32(1) + urgency[site[i]]), f32(1e-18))
        slack = f32(model.BACKLASH) * kept * target[i]
        near = clamp(levels[i], target[i] - slack, target[i] + slack)
        levels[i] = near + f32(model.RETENTION) * kept * (levels[i] - near)
        if kept < f32(model.RELEASE_RETENTION):
            held[i] = -1
