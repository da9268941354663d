"""The descent of LED levels. All its iterations are one call, so it takes the GIL once."""

import numpy as np

from duolux.kernels.backends.cpu.jit import kernel, leaf
from duolux.kernels.backends.cpu.products import SeparablePlan, copy_corner, forward, transposed
from duolux.kernels.backends.cpu.simd import (
    Scalar,
    aligned,
    clamp,
    exp2,
    f32,
    interleave,
    larger,
    log2,
    smaller,
    wide_vectors,
)
from duolux.kernels.passes import perceptual as model
from duolux.kernels.passes.image import TINY
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import RAMP_EXPONENT, Costs, Descent

_FAINT, _LOWEST = f32(model.FAINT), f32(model.LOWEST_LOG2_LEVEL)
_STOPS, _VELOCITY, _GUESS, _UP, _DOWN = range(5)
"""The rows of `Descent.state`."""
_NO_CURVE = np.zeros(0, np.float32)


def descend(costs: Costs, descent: Descent, levels: Array) -> None:
    lattice, *params, schedule, state, curve = descent
    curve = _NO_CURVE if curve is None else curve
    leak = costs.leak.reshape(4, costs.leak.shape[1], -1)
    arguments: tuple[Array, ...] = *map(f32, params), schedule, state, curve, levels
    _descend(leak, costs.clip, lattice, *arguments)


@kernel
def _descend(
    leak_costs: Array,
    clip_costs: Array,
    lattice: SeparablePlan,
    leak: float,
    power_weight: float,
    level_budget: float,
    prior: float,
    schedule: Array,
    state: Array,
    power_curve: Array,
    levels: Array,
) -> None:
    _, height, width = clip_costs.shape
    backlight, pull = aligned(height * width), aligned(height * width)
    clip_costs, padded = clip_costs.reshape(3, -1), lattice.plane[0]
    _gather(clip_costs[2], width, lattice, state[_UP])
    pull[:] = 1
    _gather(pull, width, lattice, state[_DOWN])
    _first_guess(state, levels)
    power = np.empty_like(levels) if len(power_curve) else levels
    for i in range(len(schedule)):
        forward(levels, lattice)
        copy_corner(padded, backlight.reshape(height, width), height, width)
        _clip_pull(backlight, clip_costs, schedule[i, 0], pull)
        _gather(pull, width, lattice, state[_UP])
        _leak_pull(backlight, leak_costs, leak, pull)
        _gather(pull, width, lattice, state[_DOWN])
        if len(power_curve):
            _look_up_power(state[_STOPS], power_curve, power)
        penalty = _limit_penalty(levels, power, state, power_weight, level_budget)
        _step(state, power, power_weight, penalty, prior, schedule[i, 1], levels)


@kernel
def _gather(cells: Array, width: int, lattice: SeparablePlan, out: Array) -> None:
    plane = cells.reshape(-1, width)
    copy_corner(plane, lattice.plane[0], len(plane), width)
    transposed(lattice, out)


@leaf
def _first_guess(state: Array, levels: Array) -> None:
    for i in range(len(levels)):
        guess = clamp(log2(state[_UP, i] / (state[_DOWN, i] + f32(TINY))), _LOWEST, f32(0))
        state[_STOPS, i] = state[_GUESS, i] = guess
        state[_VELOCITY, i], levels[i] = 0, exp2(guess)


@leaf
def _clip_pull(backlight: Array, costs: Array, softness: float, out: Array) -> None:
    wide_vectors()
    need, weight = costs[0], costs[1]
    for i in range(len(out)):
        light = backlight[i] + _FAINT
        shortfall = (need[i] - log2(light)) * (f32(1) / softness) - f32(model.CLIP_OFFSET)
        tail = exp2(clamp(shortfall, f32(-model.CLIP_TAIL), f32(0)))
        out[i] = weight[i] * softness * (f32(np.log(2)) * larger(shortfall, f32(0)) + tail) / light
        interleave()


@leaf
def _leak_pull(backlight: Array, costs: Array, leak: float, out: Array) -> None:
    wide_vectors()
    for c in range(costs.shape[1]):
        dark, spread, weight, knee = costs[0, c], costs[1, c], costs[2, c], costs[3, c]
        for i in range(len(out)):
            # The reference's fractions over one denominator, since division is slow.
            over = larger(leak * (backlight[i] + _FAINT) - dark[i], f32(0))
            square, reach = over * over, over + spread[i]
            bent = square * knee[i]
            below = (reach + bent) * (reach + f32(0.5) * bent)
            out[i] = (out[i] if c else f32(0)) + leak * weight[i] * square * reach / below


@leaf
def _look_up_power(stops: Array, curve: Array, out: Array) -> None:
    for i in range(len(out)):
        at = (stops[i] - _LOWEST) * f32(model.POWER_KNOTS_PER_STOP)
        knot = min(max(int(at), 0), len(curve) - 2)
        out[i] = curve[knot] + (at - f32(knot)) * (curve[knot + 1] - curve[knot])


@leaf
def _limit_penalty(
    levels: Array, power: Array, state: Array, power_weight: float, level_budget: float
) -> Scalar:
    wide_vectors()
    up, down = state[_UP], state[_DOWN]
    total = freedom = gain = f32(0)
    for i in range(len(levels)):
        free = levels[i] * (f32(model.SATURATED_LEVEL) - levels[i])
        total += power[i]
        freedom += free * power[i]
        gain += free * (up[i] - down[i] - power_weight)
    ratio = smaller(total / level_budget, f32(model.MAX_BUDGET_RATIO))
    return larger(gain / freedom, f32(0)) * f32(ratio**RAMP_EXPONENT)


@leaf
def _step(
    state: Array,
    power: Array,
    power_weight: float,
    penalty: float,
    prior: float,
    step_size: float,
    levels: Array,
) -> None:
    wide_vectors()
    stops, velocity, guess = state[_STOPS], state[_VELOCITY], state[_GUESS]
    ups, downs, least = state[_UP], state[_DOWN], f32(model.LEAST_PULL)
    for i in range(len(levels)):
        up, down = ups[i], downs[i] + power_weight + penalty * power[i]
        force = log2((up + least * down) / (down + least * up)) - prior * (stops[i] - guess[i])
        velocity[i] = f32(model.MOMENTUM) * velocity[i] + step_size * force
    for i in range(len(levels)):
        stops[i] = clamp(stops[i] + velocity[i], _LOWEST, f32(0))
        levels[i] = exp2(stops[i])
