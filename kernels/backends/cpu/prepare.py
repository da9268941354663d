"""Turns a source's picture into light for the panel, a row at a time, within the CPU's cache.

A ring buffer holds the rows of one vertical filter.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from duolux.kernels.backends.cpu.blocks import BLOCK_SCRATCH, decode_blocks, unpack_blocks
from duolux.kernels.backends.cpu.cells import gather_cell_rows
from duolux.kernels.backends.cpu.grading import (
    SCRATCH,
    SPAN,
    grade_row,
    grade_span,
    grading_tables,
    store_span,
    unsigned,
)
from duolux.kernels.backends.cpu.image import rows_of
from duolux.kernels.backends.cpu.jit import kernel, leaf, specialised
from duolux.kernels.backends.cpu.lanes import (
    LANES,
    load,
    store,
)
from duolux.kernels.backends.cpu.simd import (
    aligned,
    blend_row,
    f32,
    wide_vectors,
)
from duolux.kernels.backends.cpu.threads import in_bands
from duolux.kernels.backends.cpu.video import (
    Video,
    decode_span,
    prefetch_rows,
    row_scratch,
    unpack_row,
    video_of,
)
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics
from duolux.kernels.passes.prepare import (
    Coding,
    Grade,
    Placement,
)

_GATHERED_ROWS = 20
"""Fewer would repeat too many of a vertical filter's rows."""
_NO_CELLS = np.empty((0, 0, 0, 0), np.float32)
_DRAW: Any = None
"""The kernel that `specialised` puts in each copy of `_draw_cell_rows`."""


def grade(
    image: Array,
    grading: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None = None,
) -> None:
    source = rows_of(image), None, image.shape[1]
    _launch(_grade_then_filter, source, grading, placement, out, cells)


def decode(
    planes: tuple[Array, ...],
    coding: Coding,
    grading: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None = None,
) -> None:
    source = video_of(planes, coding), coding.width
    if placement.in_blocks:
        _launch(_halve, source, grading, placement, out, cells)
    elif placement.shrinks:
        _launch(_filter_then_grade, source, grading, placement, out, cells)
    else:
        _launch(_grade_then_filter, (None, *source), grading, placement, out, cells)


def _launch(
    rows_kernel: Callable[..., None],
    source: tuple[object, ...],
    grading: Grade,
    placement: Placement,
    out: Array,
    cells: CellStatistics | None,
) -> None:
    top, left, rows, columns, _ = placement
    (height, _, channels), width = out.shape, len(columns.start)
    out[:top] = out[top + len(rows.start) :] = out[:, :left] = out[:, left + width :] = 0
    light = rows_of(out)
    box = light[top:], left * channels, (left + width) * channels
    arguments = *source, *grading_tables(grading), *rows, *columns, *box
    cell_px, peak, statistics = 1, 0.0, _NO_CELLS
    if cells is not None and cells.fits(out):
        cell_px, peak, statistics = cells.cell_px, cells.peak, cells.values
        cells.gathered_from = None
    grid = light, top, top + len(rows.start), cell_px, f32(peak), statistics
    step = -(-_GATHERED_ROWS // cell_px)
    in_bands(_gathering(rows_kernel), -(-height // cell_px), step, *grid, arguments, min_rows=step)
    if cells is not None and statistics is cells.values:
        cells.gathered_from = out


@cache
def _gathering(rows_kernel: Callable[..., None]) -> Callable[..., None]:
    return specialised(_draw_cell_rows, "_DRAW", rows_kernel)


def _draw_cell_rows(
    first: int,
    last: int,
    step: int,
    light: Array,
    top: int,
    bottom: int,
    cell_px: int,
    peak: float,
    statistics: Array,
    arguments: tuple[object, ...],
) -> None:
    """Draw `step` rows of cells at a time, and gather their statistics from the cache."""
    step = step if len(statistics) else last - first
    for i in range(first, last, step):
        end = min(i + step, last)
        _DRAW(max(i * cell_px, top) - top, min(end * cell_px, bottom) - top, *arguments)
        if len(statistics):
            gather_cell_rows(i, end, light, cell_px, peak, False, statistics)


@kernel
def _grade_then_filter(
    first: int,
    last: int,
    image: Array,
    video: Array,
    width: int,
    grading: Array,
    gains: Array,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Grade each source row, and then resize. One of `image` and `video` is None."""
    channels, depth = (end - begin) // len(start), row_weights.shape[1]
    same_width = weights.shape[1] == 1 and len(start) == width
    codes, s = row_scratch(width), aligned(SCRATCH)
    line, ring = np.empty(width * channels, np.float32), np.empty((depth, end - begin), np.float32)
    ready = 0
    for y in range(first, last):
        box, first_row = out[y, begin:end], row_start[y]
        for source in range(first_row if depth == 1 else max(ready, first_row), first_row + depth):
            filtered = box if depth == 1 else ring[source % depth]
            graded = filtered if same_width else line
            if video is not None:
                planes = Video(*video)
                unpack_row(planes, source, width, codes)
                _decode_and_grade(planes, source, codes, width, grading, gains, s, graded)
            if image is not None:
                grade_row(image[source], width, grading, gains, s, graded)
            if not same_width:
                _filter_across(line, channels, start, weights, filtered)
        ready = first_row + depth
        if depth > 1:
            _filter_down(ring, first_row, row_weights[y], box)


@leaf
def _decode_and_grade(
    video: Video,
    y: int,
    codes: Array,
    width: int,
    grading: Array,
    gains: Array,
    s: Array,
    out: Array,
) -> None:
    wide_vectors()
    for first in range(0, width, SPAN):
        prefetch_rows(video, y + 1, 1, first, SPAN)
        decode_span(video, codes, first, 0, s, s, 0, SPAN)
        grade_span(grading, gains, False, s)
        store_span(s, first, min(SPAN, width - first), width, out)


@kernel
def _filter_then_grade(
    first: int,
    last: int,
    video: Array,
    width: int,
    grading: Array,
    gains: Array,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Shrink video as planes of red, green and blue light, and grade only the result."""
    planes, depth = Video(*video), row_weights.shape[1]
    codes, s = row_scratch(width), aligned(SCRATCH)
    stride = codes.shape[1]
    ring, line = aligned(depth * 3 * stride).reshape(depth, -1), aligned(3 * stride)
    narrow, ready = row_scratch(len(start)), 0
    for y in range(first, last):
        for source in range(max(ready, row_start[y]), row_start[y] + depth):
            unpack_row(planes, source, width, codes)
            _decode_planar(planes, source, codes, width, s, ring[source % depth])
        ready = row_start[y] + depth
        _filter_down(ring, row_start[y], row_weights[y], line)
        _shrink_across(line.reshape(3, -1), start, weights, narrow)
        _grade_planar(narrow, len(start), grading, gains, s, out[y, begin:end])


@leaf
def _decode_planar(video: Video, y: int, codes: Array, width: int, s: Array, out: Array) -> None:
    wide_vectors()
    for first in range(0, width, SPAN):
        prefetch_rows(video, y + 1, 1, first, SPAN)
        decode_span(video, codes, first, 0, s, out, first, len(out) // 3)


@leaf
def _shrink_across(line: Array, start: Array, weights: Array, out: Array) -> None:
    red, green, blue, one = line[0], line[1], line[2], np.uint64(1)
    for x in range(len(start)):
        r = g = b = f32(0)
        tap, n = np.uint64(start[x]), np.uint64(0)
        while n < np.uint64(weights.shape[1]):
            weight = weights[x, n]
            r, g, b = r + weight * red[tap], g + weight * green[tap], b + weight * blue[tap]
            tap, n = tap + one, n + one
        out[0, x], out[1, x], out[2, x] = r, g, b


@leaf
def _grade_planar(
    planes: Array, width: int, grading: Array, gains: Array, s: Array, out: Array
) -> None:
    wide_vectors()
    for first in range(0, width, SPAN):
        for c in range(3):
            for x in range(0, SPAN, LANES):
                store(s, c * SPAN + x, load(planes, c * planes.shape[1] + first + x))
        grade_span(grading, gains, False, s)
        store_span(s, first, min(SPAN, width - first), width, out)


@kernel
def _halve(
    first: int,
    last: int,
    video: Array,
    width: int,
    grading: Array,
    gains: Array,
    row_start: Array,
    row_weights: Array,
    start: Array,
    weights: Array,
    out: Array,
    begin: int,
    end: int,
) -> None:
    """Each output is the mean of a 2 × 2 block, so the taps only say which blocks are seen."""
    planes, codes = Video(*video), row_scratch(width // 2)
    scratch, seen = (codes, aligned(SCRATCH), aligned(BLOCK_SCRATCH)), (start[0] // 2, len(start))
    for y in range(first, last):
        unpack_blocks(planes, row_start[y] // 2, width // 2, codes)
        _grade_blocks(planes, row_start[y], *seen, grading, gains, *scratch, out[y, begin:end])


@leaf
def _grade_blocks(
    video: Video,
    y: int,
    left: int,
    width: int,
    grading: Array,
    gains: Array,
    codes: Array,
    s: Array,
    spare: Array,
    out: Array,
) -> None:
    wide_vectors()
    for first in range(0, width, SPAN):
        prefetch_rows(video, y + 2, 2, 2 * (left + first), 2 * SPAN)
        decode_blocks(video, codes, left + first, s, spare)
        grade_span(grading, gains, False, s)
        store_span(s, first, min(SPAN, width - first), width, out)


@leaf
def _filter_across(line: Array, channels: int, start: Array, weights: Array, out: Array) -> None:
    taps, one = weights.shape[1], np.uint64(1)
    if channels == 1:
        for x in range(len(start)):
            total = f32(0)
            for k in range(taps):
                total += weights[x, k] * line[np.uint64(start[x] + k)]
            out[x] = total
        return
    if taps == 2:
        for x in range(len(start)):
            at, left, right = unsigned(3 * start[x]), weights[x, 0], weights[x, 1]
            r = left * line[at] + right * line[at + 3]
            g = left * line[at + 1] + right * line[at + 4]
            b = left * line[at + 2] + right * line[at + 5]
            out[3 * x], out[3 * x + 1], out[3 * x + 2] = r, g, b
        return
    for x in range(len(start)):
        r = g = b = f32(0)
        tap, n = np.uint64(3 * start[x]), np.uint64(0)
        # Counted by hand, because a vector loop over so few taps costs more than it saves.
        while n < np.uint64(taps):
            weight = weights[x, n]
            r += weight * line[tap]
            g += weight * line[tap + one]
            b += weight * line[tap + one + one]
            tap, n = tap + np.uint64(3), n + one
        out[3 * x], out[3 * x + 1], out[3 * x + 2] = r, g, b


@kernel
def _filter_down(ring: Array, first_row: int, weights: Array, out: Array) -> None:
    wide_vectors()
    depth = len(ring)
    if depth == 2:
        upper, lower = ring[first_row % 2], ring[1 - first_row % 2]
        above, below = weights[0], weights[1]
        for x in range(len(out)):
            out[x] = above * upper[x] + below * lower[x]
    else:
        rotated = np.empty(depth, np.float32)
        for k in range(depth):
            rotated[(first_row + k) % depth] = weights[k]
        blend_row(ring, 0, rotated, out)
