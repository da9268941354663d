"""A real-time driver for dual-modulation HDR displays.

The names in `__all__` are the public interface. Every other module is private.
"""

from duolux.calibration.errors import DuoluxError
from duolux.calibration.profile import Display
from duolux.calibration.profile_file import load_display
from duolux.kernels.drive import Drive
from duolux.kernels.emulator import emulate
from duolux.kernels.splitter import Splitter

__all__ = ["Display", "Drive", "DuoluxError", "Splitter", "emulate", "load_display"]
