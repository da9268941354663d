"""The default LED method.

Every frame is solved afresh, by a fixed number of smooth steps. So the time is bounded, a still
needs no settling, and the result is a smooth function of the picture. A filter then steadies it.
"""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from duolux.calibration.base.types import Floats
from duolux.calibration.display.lattice import full_backlight
from duolux.calibration.display.led_light import GaussianSpread, LedLight, led_light
from duolux.calibration.display.profile import Display, Leds
from duolux.kernels.backends.reference.led import forward
from duolux.kernels.led.descent import blank_costs, cell_size_px, descent_lattice, descent_on
from duolux.kernels.led.geometry import (
    cells_of,
    nearest_led_share,
    veil_map,
)
from duolux.kernels.led.method import LedMethod
from duolux.kernels.led.smoothing import LevelSmoother
from duolux.kernels.passes import Backend
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import FAINT, CellStatistics

_SOFTNESS_STOPS = 0.4, 0.05
_FEWEST_ITERATIONS = 8
"""With fewer, the steps are too coarse to settle at the power limit."""
_SMOOTH_CODES = 25
"""Where it does not leak, the backlight is at least this many times the light of one LED code, so
that rounding the LEDs shows neither as blotches nor as flicker."""
_LATTICE_EXPONENT = 2.5
"""How steeply a highlight's best luminance falls with the share of its nearest LED's light."""
_DEEPEST_RIPPLE = 0.5
_PRIOR_GAIN = 3.0
_USUAL_FOOTPRINT_CELLS = 64
"""About how many cells the light of a direct zone would fill at its peak."""
_HYSTERESIS = 0.4
"""In codes. Less lets the dither pattern flicker, and more makes a dim, even backlight blotchy."""

Halo = Annotated[
    float, Meta(ge=0, le=1, description="0 keeps the dark around highlights, 1 their brightness")
]
Power = Annotated[
    float, Meta(ge=0.1, le=1e4, description="the weight of LED power; more saves more watts")
]
Steps = Annotated[
    int, Meta(ge=4, le=500, description="of the descent, each frame; two make an iteration")
]
PixelsPerDegree = Annotated[
    float, Meta(ge=5, le=500, description="pixels to a degree of the viewer's sight")
]


def clip_gain(halo: float) -> float:
    """How much more clipping counts than it would for the eye alone."""
    return math.pow(64, 2 * halo - 1)


def _toward_edges(centres: Floats, side: int) -> Floats:
    """The backlight falls steeply at the panel's edge, so the outer cells are judged near there."""
    moved = centres.copy()
    if len(moved) > 2:
        moved[0], moved[-1] = moved[0] / 3, side - 1 - (side - 1 - moved[-1]) / 3
    return moved


def _lattice_compensation(
    leds: Leds, light: LedLight, xs: Floats, ys: Floats
) -> tuple[Floats, float]:
    """A factor on each cell's clipping cost, and the descent's prior.

    A highlight between LEDs costs more halo than one over an LED, and so would dim as it moved
    between them. The factor cancels that, and the prior shares a highlight among several LEDs.
    Both vanish where the LEDs' light overlaps well.
    """
    share = np.maximum(nearest_led_share(leds, light, xs, ys), 1 - _DEEPEST_RIPPLE)
    return (np.median(share) / share) ** _LATTICE_EXPONENT, _PRIOR_GAIN * (1 - share.min()) ** 2


def _novelty_unit_cd_m2(leds: Leds, light: LedLight, full_light: Floats) -> float:
    """The light at which an LED answers fully to a cell's novelty: usually its peak.

    A zone of a light guide sums over far more cells, and the slight novelty of a pan would free it.
    """
    peak_cd_m2 = leds.peak_cd_m2 * light.peak
    if isinstance(light, GaussianSpread):
        return peak_cd_m2
    return max(peak_cd_m2, float(full_light.sum()) / leds.count / _USUAL_FOOTPRINT_CELLS)


class Perceptual(LedMethod):
    """The least visible clipping and leak, through the eye's glare, in real time."""

    cells: CellStatistics

    def __init__(
        self,
        display: Display,
        backend: Backend,
        *,
        halo: Halo = 0.5,
        power: Power = 10.0,
        steps: Steps = 32,
        ppd: PixelsPerDegree = 50.0,
    ) -> None:
        super().__init__(display, backend, deadband=0, hysteresis=_HYSTERESIS)
        leds, memory, front = self._leds, backend.memory, display.front
        cells = cells_of(display, cell_size_px(display))
        stack = (front.channels, *cells.shape)
        self.cells = CellStatistics(memory, stack, cells.size_px, full_backlight(display)[1])
        self._veil_map = backend.led.plan(veil_map(stack, cells.size_px / ppd))
        self._veil, self._sensitivity, self._glare_weight = (memory.zeros(stack) for _ in range(3))

        xs, ys = _toward_edges(cells.xs, front.width), _toward_edges(cells.ys, front.height)
        light, lattice = led_light(display), descent_lattice(display, xs, ys)
        compensation, prior = _lattice_compensation(leds, light, xs, ys)
        full_light = forward(np.ones(leds.count), lattice) + FAINT
        gains = memory.constant(np.array([clip_gain(halo) * compensation, 1 / full_light]))
        led_peak = leds.peak_cd_m2 * light.peak
        self._cost_params = gains, front.contrast, _SMOOTH_CODES * led_peak / leds.top
        self._costs = blank_costs(memory, front.channels, cells.shape)
        self._descent = descent_on(
            display,
            backend,
            lattice,
            power_weight=power,
            prior=prior,
            iterations=max(steps // 2, _FEWEST_ITERATIONS),
            softness_stops=_SOFTNESS_STOPS,
        )
        self._target = memory.zeros((leds.count,))
        unit_cd_m2 = _novelty_unit_cd_m2(leds, light, full_light)
        self._smoother = LevelSmoother(backend, lattice, self._descent.lattice, unit_cd_m2)

    def _find_target(self, light: Array) -> None:
        """Fill `self._target` with the levels for this frame alone."""
        led, passes = self._backend.led, self._backend.perceptual
        statistics = self.cells.of(light, passes)
        led.spread(statistics, self._veil_map, self._veil)
        passes.veil_sensitivity(statistics, self._veil, self._sensitivity)
        led.spread(self._sensitivity, self._veil_map, self._glare_weight)
        glare = self._veil, self._glare_weight
        passes.cell_costs(statistics, *glare, *self._cost_params, self._costs)
        passes.descend(self._costs, self._descent, self._target)

    def _find_levels(self, light: Array) -> None:
        self._find_target(light)
        self._smoother(self.cells.values, self._target, self._levels, self._quantiser.held)

    def reset(self) -> None:
        super().reset()
        self._smoother.reset()
