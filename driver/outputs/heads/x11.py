"""What GLFW does not offer on X11: a window that the window manager leaves alone.

Window managers move, shrink and cover even full-screen windows, most of all round a replug, and
few let one window span two monitors.
"""

import ctypes
from ctypes import byref, c_int, c_ulong, c_void_p
from typing import Any

import glfw

_OVERRIDE_REDIRECT = 1 << 9
_CARDINAL, _REPLACE, _REVERT_TO_POINTER_ROOT, _NOW = 6, 0, 1, 0


class _Attributes(ctypes.Structure):
    """XSetWindowAttributes."""

    _fields_ = (
        ("pixmaps_and_pixels", c_ulong * 4),
        ("gravities_and_backing_store", c_int * 3),
        ("backing_planes_and_pixel", c_ulong * 2),
        ("save_under", c_int),
        ("event_masks", c_ulong * 2),
        ("override_redirect", c_int),
        ("colormap_and_cursor", c_ulong * 2),
    )


def is_composited() -> bool:
    """Whether a compositor runs on the default X screen."""
    xlib, server = ctypes.CDLL("libX11.so.6"), c_void_p(glfw.get_x11_display())
    xlib.XInternAtom.restype = xlib.XGetSelectionOwner.restype = c_ulong
    name = f"_NET_WM_CM_S{xlib.XDefaultScreen(server)}".encode()
    return bool(xlib.XGetSelectionOwner(server, c_ulong(xlib.XInternAtom(server, name, False))))


class Unmanaged:
    """Make it before the window is first shown."""

    def __init__(self, handle: Any) -> None:
        xlib = self._xlib = ctypes.CDLL("libX11.so.6")
        server = self._server = c_void_p(glfw.get_x11_display())
        window = self._window = c_ulong(glfw.get_x11_window(handle))
        attributes = _Attributes(override_redirect=True)
        xlib.XChangeWindowAttributes(server, window, c_ulong(_OVERRIDE_REDIRECT), byref(attributes))
        xlib.XInternAtom.restype = c_ulong
        bypass = c_ulong(xlib.XInternAtom(server, b"_NET_WM_BYPASS_COMPOSITOR", False))
        on = byref(c_ulong(1))
        xlib.XChangeProperty(server, window, bypass, c_ulong(_CARDINAL), 32, _REPLACE, on, 1)

    def focus(self) -> None:
        self._xlib.XSetInputFocus(
            self._server, self._window, _REVERT_TO_POINTER_ROOT, c_ulong(_NOW)
        )
        self._xlib.XSync(self._server, False)

    def stay_visible(self) -> None:
        """Hold off the screen saver and the monitor's sleep."""
        self._xlib.XResetScreenSaver(self._server)
