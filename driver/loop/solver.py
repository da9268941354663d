"""Turns one source frame into a drive: prepare, split, and check the power."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from duolux.calibration.base.types import Light
from duolux.calibration.display.profile import Display
from duolux.driver.loop.methods import Splitters, asks_for_exact_light
from duolux.driver.loop.options import SplitOptions
from duolux.driver.loop.photodiode import Photodiode
from duolux.driver.outputs.output import Target
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.prepare.preparer import Preparer
from duolux.driver.sources.drives import checked_power, safe_drive
from duolux.driver.sources.frame import Frame
from duolux.kernels.backend_splitter import BackendSplitter, Fetch, Misses
from duolux.kernels.drive import Drive
from duolux.kernels.passes import Backend
from duolux.kernels.selection import CpuFallback
from duolux.kernels.user_code import UserCodeError

log = logging.getLogger(__name__)

Defer = Callable[[Callable[[], Light]], Target]
"""Takes the function that downloads a target, and decides when to call it."""


@dataclass(frozen=True, eq=False)
class SolvedFrame:
    drive: Drive
    target: Target | None
    power_w: float | None
    laps_ms: dict[str, float] = field(default_factory=dict)
    """The time of each stage. Empty if an earlier drive was reused, or the drive came solved."""
    method: str | None = None
    misses: Misses | None = None
    """None if they were not counted."""

    @property
    def has_misses(self) -> bool:
        return self.misses is not None and self.misses.clipped_px + self.misses.leaking_px > 0


class _Stages(NamedTuple):
    preparer: Preparer
    splitters: Splitters


class FrameSolver:
    """Prepares and splits frames on one back end. Create, call and drop it on one thread."""

    def __init__(
        self,
        display: Display,
        options: SplitOptions,
        grade_options: GradeOptions,
        photodiode: Photodiode | None = None,
        *,
        on_screen: bool = False,
    ) -> None:
        def build(backend: Backend) -> _Stages:
            preparer = Preparer(display, backend, grade_options)
            return _Stages(preparer, Splitters(display, options.method, backend))

        self._display, self._photodiode = display, photodiode
        self._stages = CpuFallback(options.backend, build, on_screen=on_screen)
        self._counts_all = asks_for_exact_light(display, options.method, grade_options.tone)
        self._has_levels = False
        self._failed_places: set[str] = set()
        self.method_error: str | None = None
        """The latest fault of a user's function."""

    @property
    def preparer(self) -> Preparer:
        return self._stages.current.preparer

    @property
    def splitter(self) -> BackendSplitter:
        """The one that split the latest frame."""
        return self._stages.current.splitters.current

    def __call__(
        self,
        frame: Frame,
        *,
        stimulus: bool = False,
        defer_target: Defer | None = None,
        on_host: bool = True,
    ) -> SolvedFrame:
        """With `on_host` false, images stay on the GPU if windows can show them from there.

        The target is kept only if there is a `defer_target`.
        """
        if frame.drive is not None:
            drive, power_w = safe_drive(self._display, frame.drive)
            return SolvedFrame(drive, None, power_w, misses=Misses())
        on_host |= self._photodiode is not None
        solved = self._stages.run(lambda _: self._solve(frame, stimulus, defer_target, on_host))
        self._has_levels = True
        return solved

    def warm_up(self, frame: Frame, *, stimulus: bool, on_host: bool) -> None:
        """Set up the frame's method and load its kernels, with an untimed solve."""
        on_host |= self._photodiode is not None
        self._stages.run(lambda _: self._warm_up(frame, stimulus, on_host))

    def warm_up_for_any(self, *, stimuli_too: bool, on_host: bool) -> None:
        """Warm up on black, for frames that have not come yet. Stimuli are often grey."""
        black = np.zeros(self._display.light_shape, np.float32)
        if stimuli_too:
            grey = Frame(black[..., :1].copy(), "display", None)
            self.warm_up(grey, stimulus=True, on_host=on_host)
        self.warm_up(Frame(black, "absolute"), stimulus=False, on_host=on_host)
        self.preparer.reset()

    def counters(self) -> dict[str, int]:
        return self._stages.run(lambda _: self.splitter.method.counters())

    def _warm_up(self, frame: Frame, stimulus: bool, on_host: bool) -> None:
        if not on_host:
            self._share_with_windows()  # It may replace the method.
        with self.splitter.method.bypassing_user_code():
            self._solve(frame, stimulus, None, on_host)
            self.splitter.method.reset()

    def _solve(
        self, frame: Frame, stimulus: bool, defer_target: Defer | None, on_host: bool
    ) -> SolvedFrame:
        fetch = None if on_host else self._share_with_windows()
        preparer, splitters = self._stages.current
        splitter, memory = splitters.select(stimulus=stimulus), splitters.backend.memory
        count_misses = stimulus or self._counts_all or frame.refreshes is not None
        with memory.session():
            patch = self._photodiode
            if patch is None:
                light = preparer(frame, splitter.method.cells)
            else:
                light = patch.lit(preparer.on_host(frame))
            laps_ms = {"prepare": sum(preparer.stopwatch.laps_ms.values())}
            drive = self._outliving_user_code(
                partial(splitter, light, fetch, count_misses=count_misses)
            )
            laps_ms |= splitter.stopwatch.laps_ms
            target: Target | None = None
            if defer_target is not None:
                is_here = isinstance(light, np.ndarray)
                target = light if is_here else defer_target(partial(memory.download, light))
        power_w = checked_power(self._display, drive, splitter.choice, "choose another method")
        misses = splitter.misses if count_misses else None
        return SolvedFrame(drive, target, power_w, laps_ms, str(splitter.choice), misses)

    def _outliving_user_code(self, split: Callable[[], Drive]) -> Drive:
        """If a user's function fails, show the frame on its last levels, if it gave any."""
        try:
            return split()
        except UserCodeError as error:
            if not self._has_levels:
                raise
            self.method_error = str(error)
            if error.place not in self._failed_places:
                self._failed_places.add(error.place)
                log.error("%s (while it fails, the backlight keeps its last levels)", error)
                log.debug("it arose here", exc_info=error)
        with self.splitter.method.bypassing_user_code():
            return split()

    def _share_with_windows(self) -> Fetch | None:
        """Move to a GL context that is shared with the windows, which may open after the solver.

        Returns a `Fetch` that leaves images on the GPU, or None if nothing can be shared.
        """
        if self._stages.backend.name != "gl":
            return None
        from duolux.kernels.backends.gpu.gl.device import keep_images_on_gpu, window_sharing_backend

        if (backend := window_sharing_backend(self._stages.backend)) is None:
            return None
        if backend is not self._stages.backend:
            self._stages.move_to(backend)
        return partial(keep_images_on_gpu, backend)
