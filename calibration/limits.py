"""The range of luminance that a display can be asked for."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from duolux.calibration.lattice import backlight
from duolux.calibration.profile import Display, Leds

EFFECTIVE_SHARE = 0.75


class Range(NamedTuple):
    black_cd_m2: float
    peak_cd_m2: float


@lru_cache(maxsize=16)
def full_backlight(display: Display) -> tuple[float, float]:
    """The mean and the maximum of an LED display's light with every LED full on, in cd/m²."""
    assert display.leds is not None
    xs, ys = (np.linspace(0, side - 1, 97) for side in (display.front.width, display.front.height))
    light = backlight(display.leds, np.ones(display.leds.count), xs, ys)
    return max(float(light.mean()), 1e-6), max(float(light.max()), 1e-6)


def luminance_range(display: Display) -> Range:
    """Black and white. LEDs can go out, so their black is that under the dimmest even backlight.

    Their white is the measured effective peak, or else 75% of the mean light with every LED full
    on (Trentacoste 2006, 4.3). The power limit may hold large areas below it.
    """
    rear = display.rear
    if isinstance(rear, Leds):
        mean, _ = full_backlight(display)
        peak = rear.effective_peak_cd_m2 or EFFECTIVE_SHARE * mean
        return Range(min(mean, peak) / rear.top / display.front.contrast, peak)
    assert display.peak_cd_m2 is not None
    return Range(display.peak_cd_m2 / rear.contrast / display.front.contrast, display.peak_cd_m2)
