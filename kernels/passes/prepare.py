"""Passes that turn a source's picture into light for the panel, and their look-up tables.

A pass reads and writes the frame once. Each source pixel is graded before it is resampled, so a bad
or very bright pixel gives its neighbours only light that the display can show. Video has no bad
pixels, so where it shrinks it is graded afterwards, which is less work.
"""

from typing import NamedTuple, Protocol

import numpy as np

from duolux.calibration.base.types import Floats
from duolux.kernels.passes.image import Taps
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics

CURVE_OCTAVES = 40
CURVE_STEP_BITS = 5
CURVE_SIZE = (2 * CURVE_OCTAVES << CURVE_STEP_BITS) + 1
"""A curve's knots run from 2^-40 to 2^40, in 32 equal steps to the octave: they are the float32
values whose low 18 bits are zero, so a level's bits give its knot."""
CURVE_FRACTION_BITS = 23 - CURVE_STEP_BITS
"""The low bits of a float32, which give a level's position between two knots."""
CURVE_FIRST_BITS = (127 - CURVE_OCTAVES) << 23
"""The first knot's level, as the bits of a float32."""


def _curve_levels() -> Floats:
    octave, step = np.divmod(np.arange(CURVE_SIZE), 1 << CURVE_STEP_BITS)
    return np.asarray(np.ldexp(1 + step / (1 << CURVE_STEP_BITS), octave - CURVE_OCTAVES))


CURVE_LEVELS = _curve_levels()
"""The level at each knot of a curve."""


class Grade(NamedTuple):
    """How a pixel is graded. A table is (knots, 2): a value, and the step to the next one."""

    matrix: Array
    """(3, 3) from the source's primaries to the display's, times the exposure."""
    weights: tuple[float, float, float]
    """Of luminance, in the display's primaries."""
    gains: Array | None
    """A table of CURVE_SIZE gains by level, held beyond its ends; None for a gain of 1."""
    by_brightest: bool
    """Whether a pixel's level is its brightest channel, instead of its luminance."""
    peak: float
    """The output level of a pixel that has a channel of `BRIGHTEST` or more, such as +Inf."""
    limit: float
    """No channel ends above this, which is `peak` or more."""


class Placement(NamedTuple):
    """The picture's box on the panel, which is black elsewhere. Taps' starts never decrease."""

    top: int
    left: int
    rows: Taps
    columns: Taps
    in_blocks: bool = False
    """The taps average the 2 × 2 blocks of 4:2:0 video, with chroma taken at their centres."""

    @property
    def shrinks(self) -> bool:
        """Enlarging takes two taps at most."""
        return self.in_blocks or bool(self.rows.weights.shape[1] > 2)


class Coding(NamedTuple):
    """How to decode Y′CbCr planes to light."""

    width: int
    """Luma samples in a row; rows may be padded."""
    subsampling: tuple[int, int]
    siting: tuple[float, float]
    """Chroma sample i lies at siting + i × subsampling luma samples, across and down."""
    matrix: Array
    """(3, 4) from the codes (Y′, Cb, Cr, 1) to R′G′B′ in 0 to 1."""
    transfer: Array
    """A table of light at even steps of R′G′B′ from 0 to 1, held beyond its ends."""
    system_gamma: float
    """Light is then multiplied by its luminance to the power (system_gamma - 1), as in HLG."""
    weights: tuple[float, float, float]
    """Of that luminance."""


class PreparePasses(Protocol):
    def grade(
        self,
        image: Array,
        grading: Grade,
        placement: Placement,
        out: Array,
        cells: CellStatistics | None = None,
    ) -> None:
        """(h, w, 1 or 3) pixels of any values to (H, W, 1 or 3) light. One channel is grey.

        NaN and -Inf channels are 0. After the matrix, a pixel without positive luminance is black,
        and one with a negative channel is desaturated at constant luminance until that channel is
        0. The gain and the limit scale all channels alike, except that after gains by luminance a
        pixel is desaturated to meet the limit. A grey `out` takes the first channel.

        A back end may gather the `cells` of `out` on the way, if that is faster, and say so there.
        """

    def decode(
        self,
        planes: tuple[Array, ...],
        coding: Coding,
        grading: Grade,
        placement: Placement,
        out: Array,
        cells: CellStatistics | None = None,
    ) -> None:
        """`grade`, of the light that uint8 or uint16 planes of Y′, Cb and Cr encode.

        Chroma is interpolated linearly, and its edges repeat.
        With two planes, the second holds Cb and Cr in pairs, as in NV12 and P010.
        If `placement.shrinks`, the light is resampled first and then graded.
        """


def table(values: Floats) -> Floats:
    """Pair each value with the step to the next, so that interpolation needs one fetch."""
    pairs = np.zeros((len(values), 2))
    pairs[:, 0] = values
    pairs[:-1, 1] = values[1:] - values[:-1]
    return pairs
