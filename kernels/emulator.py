"""The light that a display emits, from its codes alone."""

from functools import lru_cache
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from duolux.calibration.profile import Display
from duolux.calibration.response import transmittance_table
from duolux.kernels.backends import open_backend
from duolux.kernels.drive import Drive, checked_drive
from duolux.kernels.family import family_of
from duolux.kernels.passes import Backend

Light = NDArray[np.float32]


class Emulator:
    """One display's optics on one back end. Drives must be in the display's shapes and types."""

    def __init__(self, display: Display, backend: Backend) -> None:
        self._display, self._backend = display, backend
        self._optics = family_of(display).exact_optics(display, backend)
        table = transmittance_table(display.front) * np.array(display.tint)[:, None]
        self._table = backend.memory.constant(table)
        self._lock = Lock()

    def __call__(self, drive: Drive) -> Light:
        memory = self._backend.memory
        with self._lock:
            backlight = self._optics(memory.upload(drive.back))
            light = memory.result(self._display.light_shape, np.float32)
            self._backend.image.emit(memory.upload(drive.front), self._table, backlight, light)
            return memory.download(light)


@lru_cache(maxsize=2)
def _emulator(display: Display) -> Emulator:
    return Emulator(display, open_backend("reference"))


def emulate(display: Display, drive: Drive) -> Light:
    """The (H, W, channels) light in cd/m² that a viewer straight in front of the display sees."""
    return _emulator(display)(checked_drive(display, drive))
