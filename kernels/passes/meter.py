"""What the scene meter computes from its samples. It works on the host, whatever the back end."""

from typing import NamedTuple, Protocol

from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.prepare import CURVE_OCTAVES, Coding

BINS_PER_STOP = 16
BINS = 2 * CURVE_OCTAVES * BINS_PER_STOP + 1
"""Their centres run from 2^-40 to 2^40, and the outer two take all that lies beyond."""
BLOCKS = 4
"""The picture is divided into this many, across and down."""


class Samples(NamedTuple):
    """Some pixels' places, as int32."""

    rows: Array
    columns: Array
    blocks: Array


class Tally(NamedTuple):
    """Of the samples that have positive luminance; `least` is of all."""

    counts: Array
    """In each of the `BINS` of log2 luminance."""
    block_stops: Array
    """Each block's mean log2 luminance, or NaN if it has no such sample."""
    least: float
    most: float
    """The extremes of any channel. With no such sample, `most` is 0."""


class MeterPasses(Protocol):
    def decode(self, planes: tuple[Array, ...], coding: Coding, samples: Samples) -> Array:
        """The (n, 3) light of planes as `PreparePasses.decode` takes, with the nearest chroma."""

    def tally(
        self, pixels: Array, samples: Samples, matrix: Array, weights: tuple[float, float, float]
    ) -> Tally:
        """Of finite (n, 1 or 3) pixels, after the matrix."""
