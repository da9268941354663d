"""LED methods for stimuli, where the light must be what was asked for."""

import numpy as np

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.types import Floats
from duolux.calibration.display.lattice import full_backlight
from duolux.calibration.display.led_light import led_light
from duolux.calibration.display.power import budget_scale
from duolux.calibration.display.profile import Display
from duolux.calibration.display.response import led_table
from duolux.kernels.backends.reference.led import forward, transposed
from duolux.kernels.family import FixedLuminance, fixed_luminance
from duolux.kernels.led.descent import blank_costs, cell_size_px, descent_lattice, descent_on
from duolux.kernels.led.geometry import leds_of
from duolux.kernels.led.method import LedMethod, level_budget_of
from duolux.kernels.passes import Backend
from duolux.kernels.passes.image import TINY
from duolux.kernels.passes.led import Separable
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import FAINT, CellStatistics

_ROUNDING_CODES = 1.0
"""The most that rounding the LEDs takes from the backlight, in the peak light of one code."""
_CLIP_WEIGHT = 1e10
"""Against a squared PU21 error of leak. The cost's tail then keeps the backlight above the need."""
_POWER_WEIGHT = 1e4
_ITERATIONS = 26
_SOFTNESS_STOPS = 0.2, 0.01
_EVEN_ITERATIONS = 150


def _corner_lattice(display: Display) -> Separable:
    """From levels to the backlight at the corners of the cells, those of the panel among them."""
    size_px = cell_size_px(display)
    xs, ys = (
        np.append(np.arange(0, side, size_px) - 0.5, side - 0.5).clip(0, side - 1)
        for side in (display.front.width, display.front.height)
    )
    return descent_lattice(display, xs, ys)


def _rounding_cd_m2(display: Display) -> float:
    leds = leds_of(display)
    peak_cd_m2 = leds.peak_cd_m2 * led_light(display).peak
    return float(_ROUNDING_CODES * np.diff(led_table(leds)).mean() * peak_cd_m2)


class Exact(LedMethod):
    """No clipping that the LEDs can avoid, and then the least leak; each frame on its own."""

    cells: CellStatistics

    def __init__(self, display: Display, backend: Backend) -> None:
        super().__init__(display, backend, deadband=0, hysteresis=0)
        memory, lattice = backend.memory, _corner_lattice(display)
        full_light = forward(np.ones(self._leds.count), lattice) + FAINT
        rows, columns = full_light.shape
        stack = display.front.channels, rows - 1, columns - 1
        self.cells = CellStatistics(
            memory, stack, cell_size_px(display), full_backlight(display)[1]
        )
        self._full_light, self._margin_cd_m2 = memory.constant(full_light), _rounding_cd_m2(display)
        self._costs = blank_costs(memory, 1, full_light.shape)
        self._descent = descent_on(
            display,
            backend,
            lattice,
            power_weight=_POWER_WEIGHT,
            prior=0.0,
            iterations=_ITERATIONS,
            softness_stops=_SOFTNESS_STOPS,
        )

    def _find_levels(self, light: Array) -> None:
        passes, params = self._backend.perceptual, (self._margin_cd_m2, _CLIP_WEIGHT)
        passes.corner_costs(self.cells.of(light, passes), self._full_light, *params, self._costs)
        passes.descend(self._costs, self._descent, self._levels)


class FixedLeds(LedMethod):
    """A constant, even backlight, so that only the front panel changes."""

    def __init__(self, display: Display, backend: Backend, *, cd_m2: FixedLuminance = None) -> None:
        super().__init__(display, backend, deadband=0, hysteresis=0)
        lattice, cd_m2 = _corner_lattice(display), fixed_luminance(display, cd_m2)
        levels = _even_levels(lattice, cd_m2 + _rounding_cd_m2(display))
        scale = budget_scale(self._leds, levels, level_budget_of(self._leds))
        reached = np.median(forward(scale * levels, lattice))
        if reached < 0.99 * cd_m2:
            raise DuoluxError(
                f"fixed: the LEDs of {display.name} give only about {reached:.0f} cd/m2 over the "
                f"whole panel, and not {cd_m2:g}; lower cd_m2"
            )
        backend.memory.write(self._levels, levels)

    def _find_levels(self, light: Array) -> None:
        """They never change."""


def _even_levels(lattice: Separable, cd_m2: float) -> Floats:
    """Levels whose light is nearly even, and `cd_m2` or more wherever the LEDs can give that.

    This is Richardson-Lucy deconvolution. Its target rises wherever the light stays short.
    """
    levels = np.ones(len(lattice.site))
    full_light = forward(levels, lattice) + TINY
    wanted = np.minimum(full_light, cd_m2)
    target, weights = wanted, transposed(np.ones_like(wanted), lattice) + TINY
    for _ in range(_EVEN_ITERATIONS):
        light = forward(levels, lattice) + TINY
        target = np.maximum(target * wanted / light, wanted)
        levels = np.minimum(levels * transposed(target / light, lattice) / weights, 1)
    return levels
