"""Reads the light of chosen parts of a frame, without converting the rest of it."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from duolux.driver.prepare.draw import draw, place, upright_views
from duolux.driver.sources.frame import Frame, Planes
from duolux.kernels.passes import Backend
from duolux.kernels.passes.prepare import Grade

Indices = NDArray[np.intp]
_ROWS = 64
_place = lru_cache(maxsize=8)(place)


class Probe:
    """Converts strips of a frame to light. The back end must be one that works in host memory."""

    def __init__(self, frame: Frame, grade: Grade, backend: Backend) -> None:
        self._frame, self._grade, self._backend = frame, grade, backend
        self.width, self.height = frame.size

    def luminance(self, rows: Indices, lefts: Indices, width: int) -> NDArray[np.float32]:
        """(len(rows), width) luminance. Each strip starts at its own row and column."""
        to_grey = np.array([self._grade.weights] * 3) @ self._grade.matrix
        return self._light(rows, lefts, width, self._grade._replace(matrix=to_grey), 1)[..., 0]

    def brightest_channels(self) -> Frame:
        """A grey frame of max(R, G, B), in rows that are spread over the picture."""
        rows = np.unique((np.arange(_ROWS) * 2 + 1) * self.height // (2 * _ROWS))
        light = self._light(rows, np.zeros_like(rows), self.width, self._grade, 3)
        levels = np.maximum(np.maximum(light[..., :1], light[..., 1:2]), light[..., 2:])
        return replace(self._frame, pixels=levels)

    def _light(
        self, rows: Indices, lefts: Indices, width: int, grade: Grade, channels: int
    ) -> NDArray[np.float32]:
        pixels = self._frame.pixels
        if isinstance(pixels, Planes):
            pixels = _plane_strips(pixels, rows, lefts, width)
        else:
            depth = pixels.shape[2]
            values = _strips(pixels.reshape(len(pixels), -1), rows, lefts * depth, width * depth)
            pixels = values.reshape(len(rows), width, depth)
        size, out = (width, len(rows)), np.empty((len(rows), width, channels), np.float32)
        placement = _place(self._backend.memory, size, size, size)
        draw(self._backend, replace(self._frame, pixels=pixels), grade, placement, out)
        return out


def _plane_strips(planes: Planes, rows: Indices, lefts: Indices, width: int) -> Planes:
    """Upright strips, each with its nearest row of chroma."""
    luma, blue, red = upright_views(planes)
    across, down = planes.subsampling
    if planes.quarter_turns % 2:
        across, down = down, across
    in_chroma = rows // down, lefts // across, -(-width // across)
    return replace(
        planes,
        luma=_strips(luma, rows, lefts, width),
        blue=_strips(blue, *in_chroma),
        red=_strips(red, *in_chroma),
        width=width,
        subsampling=(across, 1),
        siting=(0.0, 0.0),
        quarter_turns=0,
    )


def _strips(plane: NDArray[Any], rows: Indices, lefts: Indices, width: int) -> NDArray[Any]:
    return np.ascontiguousarray(sliding_window_view(plane, width, axis=1)[rows, lefts])
