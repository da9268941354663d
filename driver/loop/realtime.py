"""Keeping the interpreter's housekeeping out of the frame."""

import ctypes
import gc
import sys
from contextlib import ExitStack, suppress
from typing import Self

from threadpoolctl import threadpool_limits

_SWITCH_INTERVAL_S = 0.0005
"""How long a thread that runs Python may keep the GIL from the frame; 5 ms by default."""
_M_ARENA_MAX = -8
_YOUNG_OBJECTS = 2000
_FULL_COLLECTION_EVERY = 3600


class Realtime(ExitStack):
    """While entered, garbage is collected only in `tidy`, and BLAS has no pool of threads."""

    def __enter__(self) -> Self:
        self.callback(sys.setswitchinterval, sys.getswitchinterval())
        self.callback(gc.enable if gc.isenabled() else gc.disable)
        self.callback(gc.unfreeze)
        gc.disable()
        # With an arena for each thread, memory creeps up as pipelines and their threads change.
        _ask_glibc("mallopt", _M_ARENA_MAX, 1)
        self._modules = self._refreshes = 0
        return self

    def settle(self) -> None:
        """After building a pipeline, on any thread: set aside whatever it imported.

        Frozen objects are never collected, so this is done only when there are new modules.
        """
        sys.setswitchinterval(_SWITCH_INTERVAL_S)  # Not sooner, since it slows the start.
        if len(sys.modules) != self._modules:
            self.callback(threadpool_limits(1).restore_original_limits)
            gc.freeze()
            self._modules = len(sys.modules)

    def tidy(self) -> None:
        """Just after a flip, when the next is furthest away."""
        self._refreshes += 1
        if self._refreshes % _FULL_COLLECTION_EVERY == 0:
            gc.collect()
        elif gc.get_count()[0] > _YOUNG_OBJECTS:
            gc.collect(0)


def release_memory() -> None:
    """After dropping a pipeline: give its pages back to the system."""
    gc.collect()
    _ask_glibc("malloc_trim", 0)


def _ask_glibc(function: str, *arguments: int) -> None:
    with suppress(AttributeError, OSError):  # Other C libraries manage without.
        getattr(ctypes.CDLL(None), function)(*arguments)
