"""The methods that papers on local dimming compare with. They ignore how an LED's light spreads."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from msgspec import Meta

from duolux.calibration.base.types import Floats
from duolux.calibration.display.lattice import full_backlight
from duolux.calibration.display.profile import Display
from duolux.calibration.display.response import led_table
from duolux.kernels.led.method import LedMethod, level_budget_of
from duolux.kernels.led.zones import Zones
from duolux.kernels.passes import Backend
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics

_MEAN, _MAXIMUM = 0, 2
"""Planes of `cell_statistics`."""


class _ZoneMethod(LedMethod):
    """Chooses levels on the host, from each frame's cell statistics alone."""

    cells: CellStatistics

    def __init__(self, display: Display, backend: Backend) -> None:
        super().__init__(display, backend, deadband=0, hysteresis=0)
        self._zones = Zones(display)
        cells = self._zones.cells
        stack, peak = (display.front.channels, *cells.shape), full_backlight(display)[1]
        self.cells = CellStatistics(backend.memory, stack, cells.size_px, peak)
        tint = np.reshape(display.tint[: display.front.channels], (-1, 1, 1))
        self._full_light = (tint * self._zones.full_light).astype(np.float32)

    @abstractmethod
    def _levels_for(self, statistics: Floats) -> Floats | float: ...

    def _find_levels(self, light: Array) -> None:
        memory, statistics = self._backend.memory, self.cells.of(light, self._backend.perceptual)
        memory.write(self._levels, self._levels_for(memory.read(statistics)))

    def _need(self, planes: Floats) -> Floats:
        """The level at which every LED together would give each cell's brightest channel."""
        return np.asarray(np.minimum((planes / self._full_light).max(axis=0), 1))


class ZoneMax(_ZoneMethod):
    """Each LED follows the brightest pixel of its zone."""

    def _levels_for(self, statistics: Floats) -> Floats:
        return self._zones.maximum(self._need(statistics[_MAXIMUM]))


class ZoneAverage(_ZoneMethod):
    """Each LED follows the mean of its zone."""

    def __init__(
        self,
        display: Display,
        backend: Backend,
        *,
        cho: Annotated[
            bool, Meta(description="add Cho and Kwon's correction, toward the zone's maximum")
        ] = False,
    ) -> None:
        super().__init__(display, backend)
        self._cho = cho

    def _levels_for(self, statistics: Floats) -> Floats:
        mean = self._zones.mean(self._need(statistics[_MEAN]))
        if not self._cho:
            return mean
        gap = self._zones.maximum(self._need(statistics[_MAXIMUM])) - mean
        return mean + (gap + gap**2) / 2


class GlobalDimming(_ZoneMethod):
    """All the LEDs share one code, which follows the brightest pixel of the frame."""

    def __init__(self, display: Display, backend: Backend) -> None:
        super().__init__(display, backend)
        leds = self._leds
        highest = max(int(level_budget_of(leds) * leds.top / leds.count), 1)
        self._allowed = led_table(leds)[: highest + 1]

    def _levels_for(self, statistics: Floats) -> float:
        code = np.searchsorted(self._allowed, self._need(statistics[_MAXIMUM]).max())
        return float(self._allowed.take(code, mode="clip"))
