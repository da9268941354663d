"""Exposes, tone maps, converts and resizes frames into linear light for a display."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from duolux.calibration.base.stopwatch import Stopwatch
from duolux.calibration.base.types import Floats, Range
from duolux.calibration.display.lattice import luminance_range
from duolux.calibration.display.profile import Display
from duolux.calibration.standards.colour import BT709, Primaries, conversion, luminance_weights
from duolux.calibration.standards.transfer import REFERENCE_WHITE_CD_M2
from duolux.driver.prepare.draw import Size, draw, halves_in_blocks, place, shown_size
from duolux.driver.prepare.meter import SceneMeter
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.prepare.probe import Probe
from duolux.driver.prepare.tone.highlights import Highlights
from duolux.driver.prepare.tone.native import exposure, roll_off
from duolux.driver.prepare.tone.operators import (
    ASSUMED_KEY_CD_M2,
    by_brightest,
    choose_tone,
    is_expansion,
    is_local,
    tone_curve,
)
from duolux.driver.prepare.tone.specular import WhiteTracker
from duolux.driver.sources.frame import Frame, Planes, Source, good_frames
from duolux.kernels.backends.gpu.device import CapacityError
from duolux.kernels.backends.reference import meter as reference_meter
from duolux.kernels.passes import Backend
from duolux.kernels.passes.image import BRIGHTEST
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics
from duolux.kernels.passes.prepare import CURVE_LEVELS, Grade, table
from duolux.kernels.selection import cause_of, open_backend

log = logging.getLogger(__name__)

_ROUNDING = 1e-4
"""A decoded peak may be too high by this share, and still need no roll-off."""


class PanelTarget(NamedTuple):
    """The properties of a display that a `Preparer` needs."""

    size: Size
    channels: int
    primaries: Primaries
    range: Range

    @classmethod
    def of(cls, display: Display) -> "PanelTarget":
        height, width, channels = display.light_shape
        return cls((width, height), channels, display.primaries or BT709, luminance_range(display))


class _GradePlan(NamedTuple):
    """The exposure, tone curve and limit to apply to one frame."""

    scale: float = 1.0
    gains: Floats | None = None
    by_brightest: bool = False
    limit: float = BRIGHTEST
    unchanged: bool = True
    """Grading would change no level, so only the size and primaries may need converting."""


class Preparer:
    """Fits frames to a display's size, primaries and range. Successive frames count as video."""

    def __init__(
        self, display: Display | PanelTarget, backend: Backend, grading: GradeOptions
    ) -> None:
        self.target = display if isinstance(display, PanelTarget) else PanelTarget.of(display)
        self.backend = backend
        self.stopwatch = Stopwatch()
        self.description = ""
        """One line on what was done to the latest frame."""
        self._weights = luminance_weights(self.target.primaries)
        self._place = lru_cache(maxsize=4)(place)
        self._oversized: Size | None = None
        self.grading = grading

    @property
    def grading(self) -> GradeOptions:
        return self._grading

    @grading.setter
    def grading(self, grading: GradeOptions) -> None:
        self._tone, self._grading = choose_tone(grading.tone), grading
        self._warned = False
        self.reset()

    def reset(self) -> None:
        """Forget earlier frames."""
        self._meter, self._whites, self._count = _meter_for(self.backend), WhiteTracker(), 0
        self._frame: Frame | None = None
        self._light: Array = None

    def __call__(self, frame: Frame, cells: CellStatistics | None = None) -> Array:
        """The frame as read-only light in the back end; its own array if it needs no change.

        Giving the `cells` of the method that will split it may save a pass.
        """
        self.stopwatch.start()
        if frame is not self._frame or self._light is None:
            self._light = None  # The next light then takes its memory, which may still be cached.
            self._light, self._frame = self._prepare(frame, cells), frame
        self.stopwatch.lap("grade")
        return self._light

    def on_host(self, frame: Frame) -> NDArray[np.float32]:
        """The frame as light in host memory, which the caller may keep."""
        return self._fetched(self(frame))

    def _prepare(self, frame: Frame, cells: CellStatistics | None) -> Array:
        target, fit = self.target, self._grading.fit
        shown = shown_size(frame.size, target.size, fit, frame.pixel_aspect)
        if is_local(self._tone) and frame.units != "display":
            frame, plan = (
                self._apply_local_operator(frame, shown),
                _GradePlan(limit=target.range.peak_cd_m2),
            )
        else:
            plan = self._plan(frame, shown)
        self.stopwatch.lap("meter")
        if plan.unchanged and shown == target.size and self._matches_panel(frame):
            return frame.pixels
        return self._draw(frame, plan, shown, target.size, cells=cells)

    def _matches_panel(self, frame: Frame) -> bool:
        """Whether the pixels are linear, and already have the panel's shape and primaries."""
        (width, height), channels, primaries, _ = self.target
        if isinstance(frame.pixels, Planes) or frame.pixels.shape != (height, width, channels):
            return False
        return channels == 1 or frame.primaries in (None, primaries)

    def _conversion(self, frame: Frame) -> Floats:
        grey = not isinstance(frame.pixels, Planes) and frame.pixels.shape[2] == 1
        source = self.target.primaries if grey else frame.primaries or self.target.primaries
        return _conversion(source, self.target.primaries, self.target.channels == 1 and not grey)

    def _stated_scale(self, frame: Frame) -> float | None:
        """The cd/m² of a pixel of 1, or None if the exposure is automatic."""
        if self._grading.scale or frame.units == "relative":
            return self._grading.scale
        return self._sdr_white if frame.units == "sdr" else 1.0

    @property
    def _sdr_white(self) -> float:
        return min(REFERENCE_WHITE_CD_M2, self.target.range.peak_cd_m2)

    def _plan(self, frame: Frame, shown: Size) -> _GradePlan:
        name, scale, meter = self._tone.name, self._stated_scale(frame), self._meter
        if frame.units == "display":
            if name not in ("auto", "none") or self._grading.scale:
                self._warn_once(
                    "this source is made for the display, so tone and scale do not apply"
                )
            self.description = "shown as it is"
            return _GradePlan()
        if name != "none" or scale is None:
            levels = self._probe(frame).brightest_channels() if by_brightest(self._tone) else frame
            meter.measure(levels, self._conversion(levels), self._weights)
        if is_expansion(self._tone):
            scale = scale or ASSUMED_KEY_CD_M2 / meter.histogram().key
            return self._expansion_plan(frame, scale, shown)
        if name not in ("auto", "none"):
            return self._operator_plan(scale)
        if scale is None:
            stops = math.log2(exposure(meter.histogram(), self.target.range))
            scale = math.exp2(meter.smoothed("exposure", stops))
            if self._frame is None:
                log.info("the source has no units; exposing it as --scale %.3g would", scale)
        self.description = f"a pixel of 1 is {scale:.4g} cd/m2"
        return (
            _GradePlan(scale, unchanged=scale == 1)
            if name == "none"
            else self._roll_off(frame, scale)
        )

    def _roll_off(self, frame: Frame, scale: float) -> _GradePlan:
        meter, peak = self._meter, self.target.range.peak_cd_m2
        stated = frame.peak_cd_m2 if frame.units == "absolute" else None
        content = scale * min(meter.peak, stated or math.inf)
        if content <= peak * (1 + _ROUNDING):
            # The first frame always runs the pass, so it is loaded before a highlight needs it.
            unchanged = (
                self._frame is not None and scale == 1 and meter.in_gamut and meter.peak <= peak
            )
            return _GradePlan(scale, limit=peak, unchanged=unchanged)
        self.description += f"; highlights roll off from {content:.0f} to {peak:.0f} cd/m2"
        gains = roll_off(CURVE_LEVELS, content, peak) / CURVE_LEVELS
        return _GradePlan(scale, gains, by_brightest=True, limit=peak, unchanged=False)

    def _operator_plan(self, scale: float | None) -> _GradePlan:
        scene, target = self._meter.histogram(scale or 1.0), self.target.range
        shown = tone_curve(self._tone, CURVE_LEVELS, scene, target, relative=scale is None)
        # Smooth the curve too: it can jump when a lamp enters the histogram's tail, even slowly.
        shown = np.exp2(self._meter.smoothed("curve", np.log2(np.maximum(shown, 1e-30))))
        return self._curve_plan(scale or 1.0, shown)

    def _expansion_plan(self, frame: Frame, scale: float, shown: Size) -> _GradePlan:
        if self._frame is None:  # It may be a still, so there is time to see it as it is shown.
            light = self._at_most_shown(frame, 1.0, shown, self._sdr_white / scale)
            frame = replace(frame, pixels=light, primaries=None)
        self._count += 1
        # A smoothed count lags behind, except where the meter has started again at a cut.
        is_cut = self._meter.smoothed("count", self._count) == self._count
        highlights = Highlights(self._probe(frame, scale, self._sdr_white), self._sdr_white)
        whites = self._whites.follow(highlights, frame.time_s, is_cut)
        levels = CURVE_LEVELS * whites.white  # So that the bend at diffuse white is on a knot.
        shown = self._tone.target(levels, whites, self.target.range, **self._tone.values)
        return self._curve_plan(scale / whites.white, shown)

    def _curve_plan(self, scale: float, shown: Floats) -> _GradePlan:
        self.description = f"toned by {self._tone}"
        gains, peak = shown / CURVE_LEVELS, self.target.range.peak_cd_m2
        return _GradePlan(scale, gains, by_brightest(self._tone), peak, unchanged=False)

    def _probe(self, frame: Frame, scale: float = 1.0, infinity: float = 0.0) -> Probe:
        """Reads the host's copy of the frame, so that nothing waits for a GPU."""
        matrix = scale * self._conversion(frame)
        grade = Grade(matrix, self._weights, None, False, infinity, BRIGHTEST)
        return Probe(frame, grade, self.backend if self.backend.name == "reference" else self._cpu)

    def _draw(
        self,
        frame: Frame,
        plan: _GradePlan,
        shown: Size,
        panel: Size,
        peak: float = 0,
        cells: CellStatistics | None = None,
    ) -> Array:
        """Run the prepare pass. +Inf becomes `peak`, or by default the display's peak."""
        matrix = plan.scale * self._conversion(frame)
        gains = None if plan.gains is None else table(plan.gains)
        peak = peak or self.target.range.peak_cd_m2
        grade = Grade(matrix, self._weights, gains, plan.by_brightest, peak, plan.limit)
        try:
            return self._draw_on(self.backend, frame, grade, shown, panel, cells)
        except CapacityError as error:
            if frame.size != self._oversized:
                self._oversized = frame.size
                log.info("the CPU prepares this %d x %d source: %s", *frame.size, cause_of(error))
        return self._draw_on(self._cpu, frame, grade, shown, panel, None)

    def _draw_on(
        self,
        backend: Backend,
        frame: Frame,
        grade: Grade,
        shown: Size,
        panel: Size,
        cells: CellStatistics | None,
    ) -> Array:
        light = backend.memory.result((panel[1], panel[0], self.target.channels), np.float32)
        sizes = frame.size, shown, panel, halves_in_blocks(frame, shown)
        draw(backend, frame, grade, self._place(backend.memory, *sizes), light, cells)
        return light

    @cached_property
    def _cpu(self) -> Backend:
        """For probes, and for a source too large for the GPU, which still splits the light."""
        return open_backend("cpu")

    def _fetched(self, light: Array) -> NDArray[np.float32]:
        return light if isinstance(light, np.ndarray) else self.backend.memory.download(light)

    def _at_most_shown(
        self, frame: Frame, scale: float, shown: Size, peak: float
    ) -> NDArray[np.float32]:
        """The whole picture's light on the host, with no curve, and shrunk if it is to be."""
        size = min(frame.size[0], shown[0]), min(frame.size[1], shown[1])
        return self._fetched(self._draw(frame, _GradePlan(scale), size, size, peak))

    def _apply_local_operator(self, frame: Frame, shown: Size) -> Frame:
        """Apply a local operator, before bars are added and at no more than the displayed size."""
        from duolux.driver.prepare.tone.stills import render

        began, scale = perf_counter(), self._stated_scale(frame)
        meter = _meter_for(self.backend)
        meter.measure(frame, self._conversion(frame), self._weights)
        scene = self._at_most_shown(frame, scale or 1.0, shown, meter.peak * (scale or 1.0))
        light = render(self._tone, scene, self.target.range, self._weights, scale is None)
        if self._frame is not None:
            rate = 1 / (perf_counter() - began)
            self._warn_once(
                f"{self._tone.name} is a local operator, meant for stills: on this video it "
                f"reaches {rate:.2g} frames a second; choose a global curve for real time"
            )
        self.description = f"toned by {self._tone}"
        return replace(frame, pixels=np.ascontiguousarray(light, np.float32), primaries=None)

    def _warn_once(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            log.warning("%s", message)


def _meter_for(backend: Backend) -> SceneMeter:
    if backend.name != "cpu":
        return SceneMeter(reference_meter)
    from duolux.kernels.backends.cpu import meter

    return SceneMeter(meter)


@lru_cache(maxsize=16)
def _conversion(source: Primaries, target: Primaries, to_grey: bool) -> Floats:
    return np.array([luminance_weights(source)] * 3) if to_grey else conversion(source, target)


def prepared_frames(
    source: Source, display: Display, grading: GradeOptions, backend: Backend
) -> Iterator[NDArray[np.float32]]:
    """The source's frames as light on the host. Bad ones are logged and skipped."""
    preparer = Preparer(display, backend, grading)
    for frame in good_frames(source, []):
        yield preparer.on_host(frame)


def graded(
    frame: Frame, target: Range, primaries: Primaries, grading: GradeOptions, backend: str = "auto"
) -> NDArray[np.float32]:
    """One frame as (H, W, 3) light at its own size, tone mapped as the loop would do it."""
    panel = PanelTarget(frame.size, 3, primaries, target)
    unresized = GradeOptions(grading.tone, grading.scale, "1:1")
    return Preparer(panel, open_backend(backend), unresized).on_host(frame)
