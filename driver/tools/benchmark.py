"""Times whole frames and the split on moving pictures, beside a memcpy of one frame."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from duolux.calibration.base.stopwatch import Stopwatch
from duolux.calibration.base.types import Light
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.prepare.preparer import Preparer
from duolux.driver.sources.frame import Frame
from duolux.driver.tools.sample_video import panning_video
from duolux.kernels.backend_splitter import BackendSplitter
from duolux.kernels.backends.gpu import device_of
from duolux.kernels.backends.gpu.device import Device

Frames = Iterator[tuple[Light, bool]]

BUDGET_MS = 12.5
"""What a 60 Hz frame leaves for the split (Trentacoste 2006, 3.2)."""
PAN_PX = (2, 5)
_WARM_UP_FRAMES = 4
_GPU_STAGE_FRAMES = 100
_BUFFERS = 3
_TALLEST_VIDEO = 2160
_FRAMES_PER_COPY = 10


@dataclass
class _Times:
    totals_ms: list[float] = field(default_factory=list)
    cuts_ms: list[float] = field(default_factory=list)
    copies_ms: list[float] = field(default_factory=list)
    warm_copies_ms: list[float] = field(default_factory=list)
    stages_ms: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    traffic: Counter[str] = field(default_factory=Counter)


def panning_frames(pictures: Sequence[Light], frames: int) -> Frames:
    """Yield (frame, is_cut). Each picture in turn pans, wrapping round at its edges.

    Frames are made ahead of use, so that they come from main memory, as a decoder's would.
    """
    buffers = [np.empty_like(pictures[0]) for _ in range(_BUFFERS)]
    per_picture = -(-frames // len(pictures))
    height, width, _ = pictures[0].shape
    for index in range(1 - _BUFFERS, frames):
        if (ahead := index + _BUFFERS - 1) < frames:
            picture, out = pictures[ahead // per_picture], buffers[ahead % _BUFFERS]
            y, x = (
                (ahead % per_picture * PAN_PX[0]) % height,
                (ahead % per_picture * PAN_PX[1]) % width,
            )
            for rows, source in (
                (out[: height - y], picture[y:]),
                (out[height - y :], picture[:y]),
            ):
                rows[:, : width - x], rows[:, width - x :] = source[:, x:], source[:, :x]
        if index >= 0:
            yield buffers[index % _BUFFERS], index % per_picture == 0


def percentiles(times_ms: Sequence[float]) -> dict[str, float]:
    p50, p99, most = np.percentile(times_ms, [50, 99, 100]).tolist()
    return {"p50": p50, "p99": p99, "max": most}


def time_split(splitter: BackendSplitter, pictures: Sequence[Light], frames: int) -> dict[str, Any]:
    """Time from light on the host to a drive on the host. On a GPU this includes both transfers."""
    device = device_of(splitter.backend)
    times = _time_frames(splitter, panning_frames(pictures, frames), device)
    stages_ms = times.stages_ms
    if device:
        stages_ms = _gpu_stage_times(
            device, splitter, panning_frames(pictures, min(frames, _GPU_STAGE_FRAMES))
        )
    total, copy_ms = percentiles(times.totals_ms), float(np.median(times.copies_ms))
    return {
        "display": splitter.display.name,
        "method": str(splitter.choice),
        "backend": splitter.backend.name,
        "device": device and {"name": device.description, "is_software": device.is_software},
        "frames": frames,
        "stages_ms": {stage: percentiles(laps) for stage, laps in stages_ms.items()},
        "split_ms": total,
        "cut_ms": percentiles(times.cuts_ms),
        "per_frame": device and {name: count / frames for name, count in times.traffic.items()},
        "yardstick_ms": copy_ms,
        "warm_yardstick_ms": float(np.median(times.warm_copies_ms)),
        "yardsticks": total["p50"] / copy_ms,
        "budget_ms": BUDGET_MS,
        "meets_budget": total["p99"] <= BUDGET_MS,
    }


def time_sources(
    splitter: BackendSplitter, grading: GradeOptions, pictures: Sequence[Light], frames: int
) -> dict[str, dict[str, dict[str, float]]]:
    """Time from a source's frame to a drive: for HDR10 planes of two sizes, and for light."""
    height, width, _ = splitter.display.light_shape
    size = width + width % 2, height + height % 2
    sizes = [size, (2 * width, 2 * height)] if 2 * height <= _TALLEST_VIDEO else [size]
    sources = {f"HDR10 {w}x{h}": panning_video(pictures, (w, h), frames) for w, h in sizes}
    sources["light"] = (
        Frame(light, "absolute", None) for light, _ in panning_frames(pictures, frames)
    )
    return {name: _time_source(splitter, grading, source) for name, source in sources.items()}


def _time_source(
    splitter: BackendSplitter, grading: GradeOptions, source: Iterator[Frame]
) -> dict[str, dict[str, float]]:
    preparer = Preparer(splitter.display, splitter.backend, grading)
    laps: list[tuple[float, float, float]] = []

    def solve(frame: Frame) -> tuple[float, float, float]:
        began = perf_counter()
        with splitter.backend.memory.session():
            light, prepared = preparer(frame, splitter.method.cells), perf_counter()
            splitter(light)
        done = perf_counter()
        return 1e3 * (prepared - began), 1e3 * (done - prepared), 1e3 * (done - began)

    for frame in source:
        for _ in range(0 if laps else _WARM_UP_FRAMES):
            solve(replace(frame))
        laps.append(solve(frame))
    names = "prepare_ms", "split_ms", "frame_ms"
    return dict(zip(names, map(percentiles, zip(*laps, strict=True)), strict=True))


def _gpu_stage_times(
    device: Device, splitter: BackendSplitter, frames: Frames
) -> dict[str, list[float]]:
    """Time each stage on a GPU. It is asynchronous, so this extra run waits after each stage."""

    def synchronised_clock() -> float:
        device.synchronise()
        return perf_counter()

    usual, splitter.stopwatch = splitter.stopwatch, Stopwatch(synchronised_clock)
    try:
        return _time_frames(splitter, frames, device).stages_ms
    finally:
        splitter.stopwatch = usual


def _time_frames(splitter: BackendSplitter, frames: Frames, device: Device | None) -> _Times:
    source, copy = np.ones((2, *splitter.display.front_shape), np.float32)
    times = _Times()
    for index, (light, is_cut) in enumerate(frames):
        if index == 0:
            _warm_up(splitter, light, device)
            times.traffic.subtract(asdict(device.traffic) if device else {})
        if index % _FRAMES_PER_COPY == 0:
            # The frames in between have pushed both arrays out of the cache, until this copy.
            times.copies_ms.append(_elapsed_ms(np.copyto, copy, source))
            times.warm_copies_ms.append(_elapsed_ms(np.copyto, copy, source))
        # A split ends by waiting for its download, so nothing is left running on a GPU.
        times.totals_ms.append(_elapsed_ms(splitter, light))
        times.cuts_ms += times.totals_ms[-1:] * is_cut
        for stage, lap_ms in splitter.stopwatch.laps_ms.items():
            times.stages_ms[stage].append(lap_ms)
    times.traffic.update(asdict(device.traffic) if device else {})
    return times


def _warm_up(splitter: BackendSplitter, light: Light, device: Device | None) -> None:
    """Compile kernels, allocate buffers and capture graphs before the timing starts."""
    for _ in range(_WARM_UP_FRAMES):
        splitter(light)
        splitter.method.reset()
    if device:
        device.synchronise()


def _elapsed_ms(work: Callable[..., object], *arguments: object) -> float:
    began = perf_counter()
    work(*arguments)
    return 1e3 * (perf_counter() - began)
