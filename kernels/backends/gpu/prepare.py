"""Launches for the passes that turn a picture into light."""

from duolux.kernels.backends.gpu.constants import PATCH, SQUARE
from duolux.kernels.backends.gpu.device import Kernel, Scalar
from duolux.kernels.backends.gpu.image import size_of, tap_count
from duolux.kernels.backends.gpu.memory import Launches
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics
from duolux.kernels.passes.prepare import Coding, Grade, Placement

GRADE = Kernel("grade", SQUARE)
DECODE = Kernel("decode", SQUARE)


class PrepareLaunches(Launches):
    def grade(
        self,
        image: Array,
        grading: Grade,
        placement: Placement,
        out: Array,
        cells: CellStatistics | None = None,
    ) -> None:
        self._place(GRADE, grading, placement, out, (image,), *image.shape[1:])

    def decode(
        self,
        planes: tuple[Array, ...],
        coding: Coding,
        grading: Grade,
        placement: Placement,
        out: Array,
        cells: CellStatistics | None = None,
    ) -> None:
        luma, blue, red = planes[0], planes[1], planes[-1]
        self._place(
            *(DECODE, grading, placement, out),
            (luma, blue, red, coding.matrix, coding.transfer),
            *(coding.width, luma.shape[0], *(plane.shape[1] for plane in (luma, blue, red))),
            *(len(planes) == 2, placement.in_blocks, placement.shrinks),
            *(luma.dtype.itemsize, *coding.subsampling, coding.transfer.shape[0]),
            *map(float, (*coding.siting, coding.system_gamma, *coding.weights)),
        )

    def _place(
        self,
        kernel: Kernel,
        grading: Grade,
        placement: Placement,
        out: Array,
        source: tuple[Array, ...],
        *source_scalars: Scalar,
    ) -> None:
        top, left, rows, columns, _ = placement
        down, across = tap_count(rows), tap_count(columns)
        # A triangle filter spans two outputs, and a thread loads six pixels of each patch.
        patches = (9 * down / PATCH + 1) * (9 * across / PATCH + 1)
        self._device.check_loop_limit(kernel, down * (across + across / PATCH + 4) + 10 * patches)
        self._launch(
            kernel,
            kernel.groups_for(*size_of(out)),
            (out, *rows, *columns, grading.matrix, grading.gains, *source),
            *(*size_of(out), out.shape[2], left, top, columns.start.size, rows.start.size),
            *(across, down, grading.gains is not None, bool(grading.by_brightest)),
            *map(float, (*grading.weights, grading.peak, grading.limit)),
            *source_scalars,
        )
