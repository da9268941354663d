"""Scene statistics for exposure and tone curves, smoothed within a shot and reset at a cut.

They come from a few thousand pixels of the host's copy of each frame, before that frame is graded.
So no frame is shown at an earlier shot's exposure, and nothing waits for a GPU.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from duolux.calibration.base.types import Floats
from duolux.driver.prepare.draw import arrays_of, coding_of
from duolux.driver.prepare.tone.histogram import Histogram
from duolux.driver.sources.frame import Frame, Planes
from duolux.kernels.backends.host import HostMemory
from duolux.kernels.passes.image import BRIGHTEST
from duolux.kernels.passes.meter import BINS, BINS_PER_STOP, BLOCKS, MeterPasses, Samples
from duolux.kernels.passes.prepare import CURVE_OCTAVES

_SAMPLES, _FIRST_SAMPLES = 1 << 12, 1 << 16
_STOPS = np.linspace(-CURVE_OCTAVES, CURVE_OCTAVES, BINS)
_CUT_STOPS = 0.5
_SETTLING_S = 0.3
_PEAK_DECAY_STOPS_PER_S = 0.5
_REFRESH_S = 1 / 60
_PLASTIC_NUMBER = 1.324717957244746
_HOST = HostMemory()
"""Its tables are float32, which halves the work of decoding the samples."""


class _Signature(NamedTuple):
    """A frame's histogram and block means, which are compared to detect a cut."""

    shares: Floats
    block_stops: Floats
    """The mean log2 luminance of each block of the picture; NaN where the block is black."""

    def distance_stops(self, other: "_Signature") -> float:
        """The larger of the histograms' earth mover's distance and the blocks' mean change."""
        moved = np.abs((self.shares - other.shares).cumsum()).sum() / BINS_PER_STOP
        change = np.abs(self.block_stops - other.block_stops)
        change = change[change >= 0]
        return max(float(moved), float(change.sum()) / max(len(change), 1))


class SceneMeter:
    """Tracks a video's histogram and peak, in the source's own units, before any exposure."""

    def __init__(self, passes: MeterPasses) -> None:
        self._passes = passes
        self.peak = 0.0
        """The brightest channel's value, with a peak hold that decays slowly."""
        self.in_gamut = True
        self._signature: _Signature | None = None
        self._time_s: float | None = None
        self._held_peak = 0.0
        self._smoothing_weight = 1.0
        self._smoothed: dict[str, Any] = {}
        self._shares = np.zeros(len(_STOPS))

    def measure(self, frame: Frame, matrix: Floats, weights: tuple[float, float, float]) -> None:
        """Measure the next frame. `matrix` converts its pixels to the display's primaries."""
        pixels, samples = _sample(self._passes, frame, thorough=self._signature is None)
        tally = self._passes.tally(pixels, samples, matrix, weights)
        self.in_gamut = tally.least >= 0
        elapsed_s = self._elapsed_s(frame.time_s)
        if not tally.most:  # A black frame is not a cut, and changes no statistics.
            self._smoothing_weight = 0.0
            return
        signature = _Signature(tally.counts / tally.counts.sum(), tally.block_stops)
        if self._signature is None or signature.distance_stops(self._signature) > _CUT_STOPS:
            self._smoothed.clear()
            self._held_peak = 0.0
        self._signature, self._smoothing_weight = signature, -math.expm1(-elapsed_s / _SETTLING_S)
        # Hold the peak, because the samples hit a small highlight in only some frames.
        decayed = self._held_peak * math.exp2(-_PEAK_DECAY_STOPS_PER_S * elapsed_s)
        self._held_peak = max(tally.most, decayed)
        self.peak = math.exp2(self.smoothed("peak", math.log2(self._held_peak)))
        self._shares = self.smoothed("shares", signature.shares)

    def histogram(self, gain: float = 1.0) -> Histogram:
        return Histogram(_STOPS + math.log2(gain), self._shares)

    def smoothed(self, name: str, value: Any) -> Any:
        """Low-pass a number or an array over this shot. Call it once a frame for each `name`."""
        before = self._smoothed.get(name, value)
        self._smoothed[name] = now = before + self._smoothing_weight * (value - before)
        return now

    def _elapsed_s(self, time_s: float | None) -> float:
        before, self._time_s = self._time_s, time_s
        if before is None or time_s is None or time_s <= before:
            return _REFRESH_S
        return time_s - before


@lru_cache(maxsize=4)
def _spread_samples(height: int, width: int, count: int) -> Samples:
    """The pixels to sample, in the order of their addresses.

    They follow a low-discrepancy sequence, because a regular grid would alias with a grating.
    """
    if height * width <= count:
        flat = np.arange(height * width)
    else:
        steps = np.arange(count) / _PLASTIC_NUMBER
        y, x = (steps + 0.5) % 1 * height, (steps / _PLASTIC_NUMBER + 0.5) % 1 * width
        flat = np.sort(y.astype(np.intp) * width + x.astype(np.intp))
    y, x = np.divmod(flat, width)
    blocks = y * BLOCKS // height * BLOCKS + x * BLOCKS // width
    return Samples(*np.array([y, x, blocks], np.int32))


def _sample(
    passes: MeterPasses, frame: Frame, thorough: bool
) -> tuple[NDArray[np.float32], Samples]:
    """Finite (n, 1 or 3) pixels and their places. `thorough` takes more, and the brightest."""
    source = frame.pixels
    image = source.luma[:, : source.width, None] if isinstance(source, Planes) else source
    height, width, channels = image.shape
    samples = _spread_samples(height, width, _FIRST_SAMPLES if thorough else _SAMPLES)
    if thorough and len(samples.rows) < height * width:
        brightest = *divmod(_brightest(image) // channels, width), 0
        samples = Samples(*np.insert(samples, len(samples.rows), brightest, axis=1))
    if isinstance(source, Planes):
        planes = tuple(_HOST.upload_all(arrays_of(source)))
        return passes.decode(planes, coding_of(source, frame.peak_cd_m2, _HOST), samples), samples
    pixels = image.reshape(-1, channels).take(samples.rows * width + samples.columns, axis=0)
    if not (pixels.max() < BRIGHTEST and pixels.min() > -BRIGHTEST):
        pixels[~np.all(np.abs(pixels) < BRIGHTEST, axis=1)] = 0
    return pixels, samples


def _brightest(image: NDArray[Any]) -> int:
    """The flat index of the greatest finite value."""
    found = int(image.argmax())
    if image.flat[found] < BRIGHTEST:
        return found
    return int(np.where(image < BRIGHTEST, image, 0).argmax())
