"""Timing a split on moving pictures, against a frame copy timed in the same run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from duolux.kernels.splitter import Split

Light = NDArray[np.float32]

BUDGET_MS = 12.5
"""What a 60 Hz frame leaves for the split (Trentacoste 2006, 3.2)."""
PAN_PX = (2, 5)
_WARM_UP_FRAMES = 3
_BUFFERS = 3
_FRAMES_TO_A_COPY = 10


def panning(pictures: Sequence[Light], frames: int) -> Iterator[tuple[Light, bool]]:
    """Each picture in turn, sliding round, and whether the frame is a cut.

    Frames are drawn ahead of their turn, so that they come from memory as a decoder's would.
    """
    buffers = [np.empty_like(pictures[0]) for _ in range(_BUFFERS)]
    hold = -(-frames // len(pictures))
    height, width, _ = pictures[0].shape
    for index in range(1 - _BUFFERS, frames):
        if (ahead := index + _BUFFERS - 1) < frames:
            picture, out = pictures[ahead // hold], buffers[ahead % _BUFFERS]
            y, x = (ahead % hold * PAN_PX[0]) % height, (ahead % hold * PAN_PX[1]) % width
            for rows, source in (
                (out[: height - y], picture[y:]),
                (out[height - y :], picture[:y]),
            ):
                rows[:, : width - x], rows[:, width - x :] = source[:, x:], source[:, :x]
        if index >= 0:
            yield buffers[index % _BUFFERS], index % hold == 0


def spread_of(times_ms: Sequence[float]) -> dict[str, float]:
    p50, p99, most = np.percentile(times_ms, [50, 99, 100]).tolist()
    return {"p50": p50, "p99": p99, "max": most}


def time_split(split: Split, frames: Iterable[tuple[Light, bool]]) -> dict[str, Any]:
    source, copy = np.ones((2, *split.display.front_shape), np.float32)
    stages: dict[str, list[float]] = defaultdict(list)
    totals, cuts, copies = [], [], []
    for index, (light, is_cut) in enumerate(frames):
        for _ in range(_WARM_UP_FRAMES if index == 0 else 0):
            split(light)
            split.method.reset()
        if index % _FRAMES_TO_A_COPY == 0:
            began = perf_counter()
            np.copyto(copy, source)
            copies.append(1e3 * (perf_counter() - began))
        began = perf_counter()
        split(light)
        totals.append(1e3 * (perf_counter() - began))
        cuts += totals[-1:] * is_cut
        for stage, lap_ms in split.stopwatch.laps_ms.items():
            stages[stage].append(lap_ms)
    total, yardstick_ms = spread_of(totals), float(np.median(copies))
    return {
        "display": split.display.name,
        "method": str(split.choice),
        "backend": split.backend.name,
        "frames": len(totals),
        "stages_ms": {stage: spread_of(times) for stage, times in stages.items()},
        "split_ms": total,
        "cut_ms": spread_of(cuts),
        "yardstick_ms": yardstick_ms,
        "yardsticks": total["p50"] / yardstick_ms,
        "budget_ms": BUDGET_MS,
        "meets_budget": total["p99"] <= BUDGET_MS,
    }
