"""A connection to an X server: its monitors, its pixels, and what has been drawn on them.

It uses XCB, whose errors are exceptions. Xlib would end the process when a server goes.
"""

import ctypes
import os
import select
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from duolux.calibration.base.errors import DuoluxError
from duolux.driver.sources.packed import Shifts
from duolux.driver.sources.screen.area import Monitors, ScreenArea

# By name, because the package's functions have no types.
xcb, xproto, damage, randr, shm, xfixes = (
    import_module(f"xcffib{name}")
    for name in ("", ".xproto", ".damage", ".randr", ".shm", ".xfixes")
)

Words = NDArray[np.uint32]
_EXTENSIONS = ("DAMAGE", "MIT-SHM", "RANDR", "XFIXES")
_IPC_PRIVATE, _IPC_CREAT, _IPC_RMID = 0, 0o1000, 0
_ALL_PLANES = 0xFFFFFFFF


class PointerImage(NamedTuple):
    argb: Words
    """(H, W), with premultiplied alpha."""
    hot_spot: tuple[int, int]


class ScreenEvents(NamedTuple):
    """What has happened since the last look."""

    drawn: list[ScreenArea]
    layout_changed: bool
    pointer_changed: bool


class XServer:
    """Use it on one thread at a time. It raises `xcb.XcffibException` if the server goes."""

    def __init__(self, name: str) -> None:
        self.name = name or os.environ.get("DISPLAY", "")
        if not self.name:
            raise DuoluxError("screen: DISPLAY is not set; set it, or write screen:server=:0")
        try:
            self._connection = xcb.connect(self.name)
        except (xcb.XcffibException, UnicodeError) as error:
            raise DuoluxError(
                f"screen: cannot connect to the X server {self.name}; "
                "check that it runs, and that XAUTHORITY admits this user"
            ) from error
        self._buffer: _SharedBuffer | None = None
        try:
            self._core = self._connection.core
            screen = self._connection.get_setup().roots[self._connection.pref_screen]
            self._root = screen.root
            self.bits, self.shifts = self._pixel_format(screen)
            self._subscribe()
        except BaseException:
            self.close()
            raise

    def monitors(self) -> Monitors:
        """The outputs that are on, from left to right, then those of `xrandr --setmonitor`."""
        ask, outputs = self._randr, {}
        resources = ask.GetScreenResourcesCurrent(self._root).reply()
        for output in resources.outputs:
            info = ask.GetOutputInfo(output, xcb.CurrentTime).reply()
            if info.crtc:
                crtc = ask.GetCrtcInfo(info.crtc, xcb.CurrentTime).reply()
                outputs[info.name.to_string()] = _area(crtc)
        found = dict(sorted(outputs.items(), key=lambda each: (each[1][:2], each[0])))
        for each in ask.GetMonitors(self._root, False).reply().monitors:
            if not each.automatic:
                found[self._core.GetAtomName(each.name).reply().name.to_string()] = _area(each)
        return found

    def events(self, timeout_s: float) -> ScreenEvents:
        """Wait until something happens. A place is reported as drawn once between grabs."""
        events = list(iter(self._connection.poll_for_event, None))
        if not events:
            select.select([self._connection.get_file_descriptor()], [], [], timeout_s)
            events = list(iter(self._connection.poll_for_event, None))
        kinds = set(map(type, events))
        return ScreenEvents(
            [_area(each.area) for each in events if isinstance(each, damage.NotifyEvent)],
            bool(kinds & {randr.ScreenChangeNotifyEvent, xproto.ConfigureNotifyEvent}),
            xfixes.CursorNotifyEvent in kinds,
        )

    def grab(self, area: ScreenArea) -> Words | None:
        """The pixels, valid until the next grab. None if the screen has just shrunk."""
        shape = area.height, area.width
        if self._buffer is None or self._buffer.words.shape != shape:
            self._release_buffer()
            self._buffer = _SharedBuffer(self._connection, shape)
        self._damage.Subtract(self._damage_id, 0, 0)
        where = _ALL_PLANES, xproto.ImageFormat.ZPixmap, self._buffer.segment, 0
        try:
            self._connection(shm.key).GetImage(self._root, *area, *where).reply()
        except xproto.MatchError:
            return None
        return self._buffer.words

    def pointer_position(self) -> tuple[int, int] | None:
        """None if it is on another of the server's screens."""
        pointer = self._core.QueryPointer(self._root).reply()
        return (pointer.root_x, pointer.root_y) if pointer.same_screen else None

    def pointer_image(self) -> PointerImage | None:
        try:
            cursor = self._xfixes.GetCursorImage().reply()
        except (xproto.CursorError, xproto.AccessError):  # There is none, or its owner has gone.
            return None
        argb = np.frombuffer(cursor.cursor_image.buf(), np.uint32)
        return PointerImage(argb.reshape(cursor.height, cursor.width), (cursor.xhot, cursor.yhot))

    def close(self) -> None:
        with suppress(xcb.XcffibException):
            self._release_buffer()
        with suppress(xcb.XcffibException):
            self._connection.disconnect()

    def _release_buffer(self) -> None:
        buffer, self._buffer = self._buffer, None
        if buffer:
            buffer.close()

    def _pixel_format(self, screen: Any) -> tuple[int, Shifts]:
        setup, depth = self._connection.get_setup(), screen.root_depth
        sizes = {each.depth: each.bits_per_pixel for each in setup.pixmap_formats}
        if depth not in (24, 30) or sizes[depth] != 32 or setup.image_byte_order:
            raise DuoluxError(
                f"screen: the X server {self.name} has depth {depth} in {sizes[depth]} bits; "
                "set `DefaultDepth 24` or 30 in xorg.conf"
            )
        visuals = (visual for each in screen.allowed_depths for visual in each.visuals)
        visual = next(each for each in visuals if each.visual_id == screen.root_visual)
        masks = visual.red_mask, visual.green_mask, visual.blue_mask
        red, green, blue = (mask.bit_length() - depth // 3 for mask in masks)
        return depth // 3, (red, green, blue)

    def _subscribe(self) -> None:
        if self._has("XWAYLAND"):
            raise DuoluxError(
                f"screen: {self.name} is Xwayland, which cannot see the desktop; "
                "log in to X11, or pipe a Wayland recorder to raw:WxH:bgr0"
            )
        if missing := [name for name in _EXTENSIONS if not self._has(name)]:
            raise DuoluxError(f"screen: the X server {self.name} lacks {missing[0]}; enable it")
        self._damage, self._randr, self._xfixes = (
            self._connection(each.key) for each in (damage, randr, xfixes)
        )
        self._damage.QueryVersion(1, 1).reply()
        self._randr.QueryVersion(1, 5).reply()
        self._xfixes.QueryVersion(4, 0).reply()
        self._damage_id = self._connection.generate_id()
        self._damage.Create(self._damage_id, self._root, damage.ReportLevel.DeltaRectangles)
        self._randr.SelectInput(self._root, randr.NotifyMask.ScreenChange)
        self._xfixes.SelectCursorInput(self._root, xfixes.CursorNotifyMask.DisplayCursor)
        # `xrandr --setmonitor` is announced only as a change of the root window.
        changes = [xproto.EventMask.StructureNotify]
        self._core.ChangeWindowAttributes(self._root, xproto.CW.EventMask, changes)

    def _has(self, extension: str) -> bool:
        return bool(self._core.QueryExtension(len(extension), extension).reply().present)


def _area(of: Any) -> ScreenArea:
    return ScreenArea(of.x, of.y, of.width, of.height)


class _SharedBuffer:
    """System V memory for the server to write into. It goes with the process, even a killed one."""

    def __init__(self, connection: Any, shape: tuple[int, int]) -> None:
        self._shm, self._libc = connection(shm.key), ctypes.CDLL(None, use_errno=True)
        self._libc.shmat.restype = ctypes.c_ssize_t
        size = ctypes.c_size_t(4 * shape[0] * shape[1])
        key = self._libc.shmget(_IPC_PRIVATE, size, _IPC_CREAT | 0o600)
        if key == -1 or (address := self._libc.shmat(key, None, 0)) == -1:
            cause = os.strerror(ctypes.get_errno())
            self._libc.shmctl(key, _IPC_RMID, None)
            raise DuoluxError(f"screen: no shared memory: {cause}; see `ipcs -l`")
        self._libc.shmctl(key, _IPC_RMID, None)  # Linux still lets the server attach it.
        self._pointer = ctypes.cast(address, ctypes.POINTER(ctypes.c_uint32))
        self.words: Words = np.ctypeslib.as_array(self._pointer, shape)
        self.segment = connection.generate_id()
        try:
            self._shm.AttachChecked(self.segment, key, False).check()
        except xcb.XcffibException as error:
            self._libc.shmdt(self._pointer)
            raise DuoluxError(
                "screen: the X server cannot share memory with duolux; "
                "run both on one machine, in one IPC namespace"
            ) from error

    def close(self) -> None:
        self._libc.shmdt(self._pointer)
        self._shm.Detach(self.segment)
