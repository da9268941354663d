"""Display shutters (PS3.3, C.7.6.11 and C.7.6.15), which hide what lies outside the X-ray beam."""

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from pydicom import Dataset

from duolux.driver.sources.dicom.attributes import for_frame, number, numbers, pixel_aspect
from duolux.driver.sources.dicom.greyscale import Shutter

Mask = NDArray[np.bool_]


class ShutterReader:
    """Gives each frame's shutter. Frames mostly share one, and it is then drawn only once."""

    def __init__(self, data: Dataset) -> None:
        self._data = data
        self._latest: tuple[Dataset, Shutter | None] | None = None

    def frame(self, index: int) -> Shutter | None:
        stated = for_frame(self._data, index, "FrameDisplayShutterSequence")
        if self._latest is None or self._latest[0] is not stated:
            self._latest = stated, _shutter(stated, self._data)
        return self._latest[1]


def _shutter(stated: Dataset, data: Dataset) -> Shutter | None:
    """With several shapes, only what is inside them all is seen."""
    if not (masks := [each for each in _masks(stated, data) if each is not None]):
        return None
    shade = number(stated, "ShutterPresentationValue") / 65535
    return Shutter(np.logical_or.reduce(masks), min(max(shade, 0), 1))


def has_damaged_shutter(data: Dataset) -> bool:
    stated = for_frame(data, 0, "FrameDisplayShutterSequence")
    return any(each is None for each in _masks(stated, data))


def _masks(stated: Dataset, data: Dataset) -> list[Mask | None]:
    """What each shape hides; None if it is unknown, or if its outline is missing."""

    def outside(shape: str) -> Mask | None:
        with suppress(KeyError, ValueError, TypeError, AttributeError):
            return np.broadcast_to(_SHAPES[shape](stated, data), (data.Rows, data.Columns))
        return None

    shapes = stated.get("ShutterShape") or []
    return list(map(outside, dict.fromkeys([shapes] if isinstance(shapes, str) else shapes)))


def _positions(data: Dataset) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """Rows and columns, which DICOM counts from 1."""
    return np.arange(1, data.Rows + 1)[:, None], np.arange(1, data.Columns + 1)


def _outside_rectangle(stated: Dataset, data: Dataset) -> Mask:
    rows, columns = _positions(data)
    left, right = (
        number(stated, "ShutterLeftVerticalEdge"),
        number(stated, "ShutterRightVerticalEdge", np.inf),
    )
    top, bottom = (
        number(stated, "ShutterUpperHorizontalEdge"),
        number(stated, "ShutterLowerHorizontalEdge", np.inf),
    )
    return (columns < left) | (columns > right) | (rows < top) | (rows > bottom)


def _outside_circle(stated: Dataset, data: Dataset) -> Mask:
    """The radius is in pixels along a row, and the circle is round on the screen."""
    (rows, columns), (row, column) = _positions(data), numbers(stated, "CenterOfCircularShutter")
    distance = np.hypot((rows - row) / pixel_aspect(data), columns - column)
    return np.asarray(distance > number(stated, "RadiusOfCircularShutter", np.inf))


def _outside_polygon(stated: Dataset, data: Dataset) -> Mask:
    corners = np.reshape(numbers(stated, "VerticesOfThePolygonalShutter"), (-1, 2)) - 1
    mask = Image.new("1", (data.Columns, data.Rows), 1)
    ImageDraw.Draw(mask).polygon(corners[:, ::-1].ravel().tolist(), fill=0)
    return np.asarray(mask, bool)


def _under_bitmap(stated: Dataset, data: Dataset) -> Mask:
    return data.overlay_array(int(number(stated, "ShutterOverlayGroup"))).astype(bool)


_SHAPES = {
    "RECTANGULAR": _outside_rectangle,
    "CIRCULAR": _outside_circle,
    "POLYGONAL": _outside_polygon,
    "BITMAP": _under_bitmap,
}
