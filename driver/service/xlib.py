"""Last words for when the X server dies: Xlib then ends the process, and nothing unwinds."""

import ctypes
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

log = logging.getLogger(__name__)

_Handler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p)


@contextmanager
def before_x_ends_us(act: Callable[[], None]) -> Iterator[None]:
    """`act` runs on whichever thread notices, and must not touch a window."""
    try:
        install = ctypes.CDLL("libX11.so.6").XSetIOErrorHandler
    except OSError:
        yield
        return
    install.argtypes, install.restype = [ctypes.c_void_p], ctypes.c_void_p
    once = Lock()

    def handle(_: int) -> int:
        once.acquire()
        try:
            log.error("the X server has gone; start it again, and then duolux")
            act()
        finally:
            os._exit(1)

    handler = _Handler(handle)
    previous = install(handler)
    try:
        yield
    finally:
        install(previous)
