"""The public `Splitter`: it checks the caller's light, and falls back to the CPU if a GPU fails."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.profile import Display, check_display
from duolux.kernels.backend_splitter import BackendSplitter
from duolux.kernels.backends.gpu import device_of
from duolux.kernels.drive import Drive
from duolux.kernels.passes.memory import Array
from duolux.kernels.selection import CpuFallback
from duolux.kernels.user_method import LevelFunction

_DLPACK_HOST = 1, 3
"""kDLCPU, and kDLCUDAHost for pinned memory."""


class Splitter:
    """Turns frames of light into drives for one display. Use it from one thread at a time.

    `method` is `NAME[:key=value,...]`, or None for the display's default. It may also be your own
    `function(light, display)`, or `FILE.py:FUNCTION`, which returns levels from 0 to 1 in
    `display.back_shape`. `backend` is auto, cpu, gl, cuda or reference. If a GPU fails, the CPU
    takes over, and a warning is logged.
    """

    def __init__(
        self, display: Display, method: str | LevelFunction | None = None, backend: str = "auto"
    ) -> None:
        check_display(display)
        self._splitter = CpuFallback(backend, partial(BackendSplitter, display, method))

    @property
    def display(self) -> Display:
        return self._splitter.current.display

    @property
    def method(self) -> str:
        return str(self._splitter.current.choice)

    @property
    def backend(self) -> str:
        """The back end in use; never `auto`."""
        return self._splitter.backend.name

    def split(self, light: ArrayLike) -> Drive:
        """The drive for (H, W, 3), (H, W, 1) or (H, W) linear light in cd/m², at the panel's size.

        Successive calls are video. NaN and negative values show as black, and +Inf as the peak.
        The cuda back end reads a CuPy array, or any other with DLPack, in place on the GPU.
        """
        return self._splitter.run(lambda splitter: splitter(_checked(light, splitter)))

    def reset(self) -> None:
        """Forget earlier frames, and call your own method's `reset()` if it has one."""
        self._splitter.run(lambda splitter: splitter.method.reset())


def _checked(light: ArrayLike, splitter: BackendSplitter) -> Array:
    """The caller's light as a contiguous float32 array that `splitter` can read."""
    device = device_of(splitter.backend)
    if device and (adopted := device.adopt(light)):
        return replace(adopted, shape=_checked_shape(splitter.display, adopted.shape))
    frame = _on_host(light)
    shape = _checked_shape(splitter.display, frame.shape)
    if frame.dtype.kind not in "fiub":
        raise DuoluxError(f"light holds {frame.dtype} values; give real numbers in cd/m2")
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(frame, np.float32).reshape(shape)


def _on_host(light: Any) -> NDArray[Any]:
    if isinstance(light, np.ndarray) or not hasattr(light, "__dlpack__"):
        return np.asarray(light)
    try:
        if light.__dlpack_device__()[0] not in _DLPACK_HOST:
            return np.from_dlpack(light, device="cpu")
        return np.asarray(light) if hasattr(light, "__array__") else np.from_dlpack(light)
    except (BufferError, RuntimeError, TypeError, ValueError) as error:
        raise DuoluxError(
            f"light cannot be brought to the host ({error}); give a NumPy array, "
            "or use the cuda back end for one on the GPU"
        ) from error


def _checked_shape(display: Display, shape: tuple[int, ...]) -> tuple[int, ...]:
    """With an axis for the channels."""
    height, width, _ = display.light_shape
    if shape not in ((height, width), (height, width, 1), (height, width, 3)):
        raise DuoluxError(
            f"light has shape {shape} but {display.name} needs ({height}, {width}, 3), "
            f"({height}, {width}, 1) or ({height}, {width}); resize it to the panel"
        )
    return (*shape, 1)[:3]
