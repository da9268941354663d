"""Pacing, delays, and recovery from faults."""

import gc
import threading
from collections import Counter
from dataclasses import replace
from itertools import count, groupby

import numpy as np
import pytest

from duolux import DuoluxError
from duolux.driver.loop.clock import Pacer
from duolux.driver.loop.reader import READ_AHEAD
from duolux.driver.loop.stats import TimeHistogram
from duolux.driver.sources.frame import BadFrame
from duolux.kernels.backend_splitter import BackendSplitter

from tests.driver.fakes import (
    PERIOD_S,
    FakeClock,
    FakeSource,
    flat,
    is_black,
    numbered,
    tiny,
)
from tests.driver.outputs.receivers import UdpReceiver
from tests.support import write_profile


def numbered_source(frames, fps=None):
    return lambda: FakeSource(numbered(n, fps and n / fps) for n in range(frames))


def test_each_frame_is_shown_on_its_own_refresh_and_then_black(bench):
    bench.sources["reel"] = numbered_source(20)
    stats = bench.run()
    assert bench.front.numbers[:20] == list(range(20))
    assert np.diff(bench.front.times_s[:20]) == pytest.approx(PERIOD_S)
    assert (stats["frames"], stats["late"], stats["dropped"]) == (20, 0, 0)
    assert all(is_black(out.shown[-1]) and out.closed for out in bench.outputs.values())


@pytest.mark.parametrize(("fps", "holds"), [(24, {2, 3}), (30, {2}), (50, {1, 2}), (60, {1})])
def test_video_keeps_its_own_rate(bench, fps, holds):
    bench.sources["reel"] = numbered_source(fps + 1, fps)
    stats = bench.run()
    numbers = bench.front.numbers
    assert numbers.index(fps) == 60
    assert set(Counter(numbers[:60]).values()) == holds
    assert (stats["frames"], stats["late"], stats["dropped"]) == (fps + 1, 0, 0)


def test_video_catches_up_after_a_hitch_and_counts_what_it_cost(bench):
    bench.sources["reel"] = numbered_source(60, 60)

    def hitch():
        bench.clock.time_s += 10 * PERIOD_S * (len(bench.front.shown) == 5)

    bench.front.after_flip = hitch
    stats = bench.run()
    began_s, ended_s = (bench.front.times_s[bench.front.numbers.index(n)] for n in (0, 59))
    assert ended_s - began_s == pytest.approx(59 * PERIOD_S)
    assert (stats["frames"], stats["dropped"]) == (50, 10)
    assert stats["late"] >= 1


def test_a_source_whose_time_starts_again_plays_on(bench):
    bench.sources["reel"] = lambda: FakeSource(numbered(n, n % 5 / 30) for n in range(15))
    assert bench.run()["dropped"] == 0
    assert bench.front.numbers[:28] == [n // 2 for n in range(28)]


def test_a_frame_that_misses_its_refresh_is_late(bench):
    def frames():
        yield from map(numbered, range(3))
        held_up.wait()
        yield from map(numbered, range(3, 6))

    def script():
        yield from bench.refreshes(6)
        held_up.set()
        yield from bench.until(lambda: bench.status["frames"] == 5)

    held_up = threading.Event()
    bench.sources["reel"] = lambda: FakeSource(frames())
    bench.clock.expects_frames = lambda: held_up.is_set() or len(bench.front.shown) < 3
    stats = bench.run(script())
    assert (stats["late"], stats["dropped"]) == (1, 0)


def test_reading_runs_ahead_but_only_so_far(bench):
    def script():
        yield from bench.command("pause")
        yield from bench.until(lambda: len(read) == bench.status["frames"] + READ_AHEAD)
        for _ in range(20):
            bench.clock.let_threads_run()
            yield
        assert len(read) == bench.status["frames"] + READ_AHEAD

    read = []
    bench.sources["reel"] = lambda: FakeSource(read.append(n) or numbered(n) for n in count())
    bench.run(script())


def test_the_back_end_is_used_on_one_thread_that_is_not_the_outputs(bench, monkeypatch):
    def record_thread(method):
        return lambda *args, **named: threads.add(threading.get_ident()) or method(*args, **named)

    threads = set()
    monkeypatch.setattr(BackendSplitter, "__init__", record_thread(BackendSplitter.__init__))
    monkeypatch.setattr(BackendSplitter, "__call__", record_thread(BackendSplitter.__call__))
    bench.sources["reel"] = numbered_source(5)
    bench.run()
    assert len(threads) == 1
    assert threading.get_ident() not in threads


def test_the_collector_is_off_during_frames_and_back_afterwards(bench):
    def script():
        assert not gc.isenabled()
        yield

    bench.sources["reel"] = numbered_source(9)
    bench.run(script())
    assert gc.isenabled()


def test_an_output_is_delayed_by_whole_frames_and_still_gets_the_last(bench):
    bench.sources["reel"] = numbered_source(9)
    bench.run(delay="ddp=2", frames=5)
    assert bench.leds.numbers == [None, None, 0, 1, 2, 3, 4, None]
    assert bench.front.numbers == [0, 1, 2, 3, 4, 4, 4, None]


def test_a_delay_reaches_a_second(bench):
    bench.sources["reel"] = numbered_source(3)
    bench.run(delay="ddp=120", refresh_hz=120, frames=3)
    assert bench.leds.numbers == [None] * 120 + [0, 1, 2, None]


def test_one_modulator_of_an_output_can_be_delayed(bench):
    bench.front.modulators = frozenset({"front", "back"})
    bench.sources["reel"] = lambda: FakeSource(flat(5 * 3**n) for n in range(4))
    bench.run(delay="back=1")
    for n in range(1, 4):
        sent = bench.front.shown[n].drive
        assert sent.front is bench.watcher.shown[n].drive.front
        assert sent.back is bench.watcher.shown[n - 1].drive.back


@pytest.mark.parametrize(("lost", "other"), [("leds", "front"), ("front", "leds")])
def test_while_one_modulator_is_lost_the_other_is_black(bench, lost, other):
    def script():
        yield from bench.refreshes(3)
        lost.plugged, since = False, len(other.shown)
        yield from bench.refreshes(40)
        assert all(map(is_black, other.shown[since:]))
        assert not is_black(bench.watcher.shown[-1])
        assert sum(each["lost"] for each in bench.status["outputs"]) == 1
        lost.plugged = True
        yield from bench.refreshes(20)
        assert lost.numbers[-1] == other.numbers[-1] == bench.watcher.numbers[-1]

    lost, other = getattr(bench, lost), getattr(bench, other)
    bench.sources["reel"] = numbered_source(99)
    bench.run(script())


@pytest.mark.parametrize(("part", "warned"), [("0-5", False), ("0-3", True)])
def test_a_run_warns_of_leds_that_no_output_is_sent(bench, caplog, tmp_path, part, warned):
    bench.sources["reel"] = numbered_source(1)
    display = write_profile(tmp_path / "grid.toml", tiny({"leds.layout": "grid"}))
    with UdpReceiver() as leds:
        bench.run(display=display, output=f"ddp:127.0.0.1:{leds.port},leds={part}")
    assert ("no output is sent 2 of" in caplog.text) == warned


def test_a_producer_that_stalls_or_dies_is_waited_for(bench, producer):
    def shows(number):
        producer.frames.put(replace(numbered(number), on_presented=presented.append))
        yield from bench.until(lambda: bench.front.numbers[-1] == number)
        yield
        assert bench.status["state"] == "playing"

    def script():
        yield from shows(1)
        yield from bench.refreshes(70)
        assert (bench.status["state"], bench.front.numbers[-1]) == ("stalled", 1)
        yield from bench.refreshes(60)
        assert is_black(bench.leds.shown[-1])
        yield from shows(2)
        producer.frames.put(OSError("gone"))
        yield from shows(3)

    opened, presented = [], []
    bench.sources["reel"] = lambda: opened.append(1) or producer
    bench.run(script(), blank_after_s=2)
    assert (len(opened), len(presented)) == (2, 3)


def test_the_newest_frame_of_a_live_source_wins(bench, producer):
    def script():
        yield from bench.command("pause")
        for n in range(1, 30):
            producer.frames.put(numbered(n))
        solved = bench.daemon.pipeline.solver.solved
        yield from bench.until(lambda: any(item.serial == 28 for item, _ in list(solved)))
        yield from bench.command("resume")
        assert set(bench.front.numbers) == {None, 29}

    bench.run(script())


def test_a_live_frame_gives_way_to_one_that_is_solved_by_the_cut_off(bench, producer, monkeypatch):
    def slow_split(self, light, fetch, **named):
        may_finish.wait(60)
        return split(self, light, fetch, **named)

    def wait_for_the_solver(changed, done, until_s):
        with changed:
            may_finish.set()
            changed.wait_for(done, 60)

    def script():
        yield from bench.command("pause")
        pipeline = bench.daemon.pipeline
        producer.frames.put(numbered(1))
        yield from bench.until(lambda: pipeline.solver.solved)
        monkeypatch.setattr(BackendSplitter, "__call__", slow_split)
        producer.frames.put(numbered(2))
        yield from bench.until(lambda: pipeline.reader.after(0))
        bench.clock.wait = wait_for_the_solver
        bench.daemon.player.resume()
        yield
        bench.clock.wait = lambda *_: None
        assert set(bench.front.numbers) == {None, 2}

    may_finish, split = threading.Event(), BackendSplitter.__call__
    bench.run(script())


def test_a_bad_frame_is_skipped_and_a_dead_file_is_an_error_after_black(bench):
    frames = [numbered(1), BadFrame("torn"), numbered(2), DuoluxError("cut short")]
    bench.sources["reel"] = lambda: FakeSource(frames)
    with pytest.raises(DuoluxError, match="cut short"):
        bench.run()
    assert [number for number, _ in groupby(bench.leds.numbers)] == [1, 2, None]


def test_a_drive_over_the_power_limit_never_reaches_an_output(bench, monkeypatch, tmp_path):
    def overdriven(self, light, fetch, **named):
        drive = split(self, light, **named)
        drive.back[:] = 255 * (light.max() > 100)
        return drive

    split = BackendSplitter.__call__
    monkeypatch.setattr(BackendSplitter, "__call__", overdriven)
    bench.sources["reel"] = lambda: FakeSource([flat(1), flat(500)])
    with pytest.raises(DuoluxError, match="over the limit"):
        bench.run(display=write_profile(tmp_path / "weak.toml", tiny({"leds.power_limit_w": 3})))
    assert not any(shown.drive.back.any() for shown in bench.leds.shown)


def test_an_output_that_crashes_leaves_the_others_black(bench):
    bench.sources["reel"] = numbered_source(9)
    bench.front.after_flip = lambda: 1 / (len(bench.front.shown) < 3)
    with pytest.raises(ZeroDivisionError):
        bench.run()
    assert bench.leds.numbers == [0, 1, None]
    assert bench.leds.closed


@pytest.mark.parametrize(("vblank_s", "follows"), [(1 / 59.9, True), (1 / 60.1, True), (0, False)])
def test_a_head_sets_the_pace_unless_its_vsync_does_nothing(vblank_s, follows):
    clock, times_s = FakeClock(), []
    pacer = Pacer(clock, 60, has_head=True)
    for _ in range(1000):
        pacer.wait()
        clock.time_s += 0.002
        if vblank_s:
            clock.time_s = (clock.time_s // vblank_s + 1) * vblank_s
        assert pacer.flipped() or not follows
        times_s.append(clock.time_s)
    assert pacer.vsync == follows
    assert np.diff(times_s[20:]) == pytest.approx(vblank_s or PERIOD_S)


def test_percentiles_agree_with_numpy():
    samples, times = np.random.default_rng(0).lognormal(2, 1, 5000), TimeHistogram()
    for sample in samples:
        times.add(sample)
    for percent in (50, 99):
        wanted = np.percentile(samples, percent, method="inverted_cdf")
        assert times.percentile(percent) == pytest.approx(wanted, rel=0.006)


def test_a_still_stops_being_solved_once_it_has_settled(bench, monkeypatch):
    calls, split = [], BackendSplitter.__call__
    monkeypatch.setattr(
        BackendSplitter,
        "__call__",
        lambda *given, **named: calls.append(1) or split(*given, **named),
    )
    assert bench.run(source="pattern:flat", frames=400)["frames"] == 400
    assert 0 < len(calls) < 130
