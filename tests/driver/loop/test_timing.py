"""Queued frames, their receipts, the photodiode's patch, and counts that are true."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest

import duolux

from tests.driver.fakes import PERIOD_S, FakeSource, flat, numbered


def queued(holds, showings):
    def keep(number):
        return lambda showing: showings.update({number: replace(showing)})

    return [replace(numbered(n), refreshes=hold, on_shown=keep(n)) for n, hold in enumerate(holds)]


def stays(output):
    """Each numbered frame, and the refreshes until the next, from the times of the flips."""
    flips = zip(output.numbers, output.times_s, strict=False)
    onsets = [next(group) for _, group in groupby(flips, lambda flip: flip[0])]
    return {
        number: round((end_s - onset_s) / PERIOD_S)
        for (number, onset_s), (_, end_s) in pairwise(onsets)
    }


def test_a_thousand_queued_frames_each_stay_for_their_refreshes(bench):
    holds, showings = np.random.default_rng(0).integers(1, 6, 1000).tolist(), {}
    bench.sources["reel"] = lambda: FakeSource(queued(holds, showings))
    stats = bench.run(method="trentacoste", frames=1000)
    assert bench.front.numbers == [*np.repeat(range(1000), holds), None]
    assert [(each.refreshes, each.late) for each in showings.values()] == [
        (n, False) for n in holds
    ]
    assert (stats["frames"], stats["late"], stats["dropped"]) == (1000, 0, 0)


@pytest.mark.parametrize("hitch", [0.3, 0.7, 1, 2.4])
@pytest.mark.parametrize("at_flip", [4, 5, 7])
def test_after_a_hitch_each_frame_is_exact_or_reported_late(bench, hitch, at_flip):
    def stall():
        bench.clock.time_s += hitch * PERIOD_S * (len(bench.front.shown) == at_flip)

    holds, showings = [3, 3, 1, 1, 2, 2], {}
    bench.sources["reel"] = lambda: FakeSource(queued(holds, showings))
    bench.front.after_flip = stall
    bench.run(frames=6)
    assert stays(bench.front) == {n: each.refreshes for n, each in showings.items()}
    assert all(each.late or each.refreshes == holds[n] for n, each in showings.items())
    assert not showings[5].late
    assert any(each.late for each in showings.values()) == (
        hitch > 0.5 and (at_flip != 5 or hitch > 2)
    )


def test_the_last_frame_has_its_refreshes_before_the_run_ends(bench):
    bench.sources["reel"] = lambda: FakeSource(queued([2, 4, 9], {}))
    bench.run(frames=2)
    assert bench.front.numbers == [0, 0, 1, 1, 1, 1, None]


def test_live_frames_wait_behind_the_queue_where_only_the_newest_survives(bench, producer):
    def script():
        yield from bench.command("pause")
        for frame in (*queued([2, 3, 1, 2, 2, 90], showings), *map(numbered, (7, 8, 9))):
            producer.frames.put(frame)
        yield from bench.command("resume")
        yield from bench.until(lambda: bench.front.numbers[-1] == 9)
        yield

    showings = {}
    stats = bench.run(script(), blank_after_s=1)
    assert [n for n, _ in groupby(bench.front.numbers) if n is not None] == [0, 1, 2, 3, 4, 5, 9]
    assert (showings[5].refreshes, stats["frames"], stats["dropped"]) == (90, 7, 2)


@pytest.mark.parametrize("fault", ["blank", "pause", "unplug"])
def test_a_frame_that_is_interrupted_is_reported(bench, fault):
    def script():
        bench.leds.plugged = fault != "unplug"
        if fault != "unplug":
            yield from bench.command(fault)
        yield from bench.refreshes(25)

    showings = {}
    bench.sources["reel"] = lambda: FakeSource(queued([20, 20], showings))
    bench.run(script())
    assert showings[0].late
    assert showings[0].ended


def test_live_frames_from_before_the_start_and_after_the_end_are_counted(bench, producer):
    def script():
        yield from bench.until(lambda: bench.front.numbers[-1] == 29)
        yield from bench.command("pause")
        for n in range(5):
            producer.frames.put(numbered(n))
        reader = bench.daemon.pipeline.reader
        yield from bench.until(lambda: reader.unshown == 5)

    for n in range(30):
        producer.frames.put(numbered(n))
    stats = bench.run(script())
    assert stats["frames"] + stats["dropped"] == 35


def test_the_photodiode_patch_toggles_with_each_frame_that_is_shown(bench, profile):
    def stall():
        bench.clock.time_s += 4 * PERIOD_S * (len(bench.front.shown) == 5)

    bench.sources["reel"] = lambda: FakeSource(flat(0, n / 30) for n in range(9))
    bench.front.after_flip = stall
    assert bench.run(photodiode="bottom-right:size_px=8,cd_m2=50")["dropped"]
    display, pictures = duolux.load_display(profile), {s.index: s for s in bench.front.shown[:-1]}
    lights = np.array([duolux.emulate(display, shown.drive) for shown in pictures.values()])
    assert lights[::2, -8:, -8:].min() > 49
    assert lights[1::2, -8:, -8:].max() < 1
    assert lights[:, :-8].max() < 1


def test_the_photodiode_patch_holds_on_a_still(bench):
    bench.sources["reel"] = lambda: FakeSource([flat(5)], still=True)
    bench.run(photodiode="top-left:size_px=4", frames=4)
    assert [shown.drive.front[:4, :4].min() for shown in bench.front.shown[:4]] == [255] * 4
