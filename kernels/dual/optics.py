"""The light that a back panel puts behind the front one."""

import numpy as np

from duolux.calibration.profile import Display
from duolux.calibration.response import Floats, transmittance_table
from duolux.kernels import taps
from duolux.kernels.dual import geometry
from duolux.kernels.passes import Backend
from duolux.kernels.passes.image import Backlight
from duolux.kernels.passes.memory import Array, Memory
from duolux.kernels.passes.rear import Warp


class Imager:
    """The luminance of each of a rear imager's own pixels, seen through a white front panel."""

    def __init__(self, display: Display, backend: Backend) -> None:
        assert display.peak_cd_m2 is not None
        table = transmittance_table(geometry.imager_of(display))[0] * display.peak_cd_m2 / 3
        self._table = backend.memory.constant(table)
        self._plane = backend.memory.zeros(display.back_shape[:2])
        self._passes = backend.rear

    def __call__(self, back: Array) -> Array:
        self._passes.decode(back, self._table, self._plane)
        return self._plane


def onto_front(display: Display, memory: Memory) -> Warp:
    """The warp that finds the imager's square pixels behind the front panel's."""
    across, down = geometry.pixel_extent_px(display)
    to_imager = memory.constant(np.linalg.inv(geometry.placement(display)))
    return Warp(to_imager, (max(across, 1.0), max(down, 1.0)))


def whole(display: Display, memory: Memory) -> Backlight:
    """A backlight that has a row of its own for each of the front panel's."""
    rows = taps.placed(memory, taps.identity(display.front.height))
    return Backlight(memory.zeros(display.light_shape[:2]), rows)


class PanelOptics:
    """A front pixel takes light from the back pixels that it overlaps. The edges repeat.

    `shifts_px` is (2, H, W): how far right and down the back panel appears to slide.
    """

    def __init__(self, display: Display, backend: Backend, shifts_px: Floats | None = None) -> None:
        memory, to_front = backend.memory, geometry.placement(display)
        self._backend, self._imager = backend, Imager(display, backend)
        self._warp = self._across = None
        if shifts_px is not None or not geometry.is_upright(to_front):
            shifts = None if shifts_px is None else memory.constant(shifts_px)
            self._warp = onto_front(display, memory)._replace(shifts=shifts)
            self._plane, self._rows = whole(display, memory)
        elif geometry.is_pixel_for_pixel(display):
            self._rows = taps.placed(memory, taps.identity(display.front.height))
        else:
            front, (height, width) = display.front, display.back_shape[:2]
            rows = geometry.overlaps(to_front[1, 1], to_front[1, 2], front.height, height)
            columns = geometry.overlaps(to_front[0, 0], to_front[0, 2], front.width, width)
            self._across = taps.placed(memory, taps.identity(height)), taps.placed(memory, columns)
            self._plane, self._rows = memory.zeros((height, front.width)), taps.placed(memory, rows)

    def __call__(self, back: Array) -> Backlight:
        light = self._imager(back)
        if self._warp is not None:
            self._backend.rear.warp(light, self._warp, self._plane)
        elif self._across is not None:
            self._backend.image.resample(light, *self._across, self._plane)
        else:
            return Backlight(light, self._rows)
        return Backlight(self._plane, self._rows)
