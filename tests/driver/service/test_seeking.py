"""Seeking in the daemon, and keeping the place through changes."""

import logging
import time
from itertools import groupby

import numpy as np
import pytest

from duolux import DuoluxError
from duolux.driver.cli import main
from duolux.driver.commands import ctl
from duolux.driver.loop.position import format_position, parse_position
from duolux.driver.loop.solver import FrameSolver
from duolux.driver.loop.solver_thread import SOLVE_AHEAD
from duolux.driver.sound.thread import SoundThread

from tests.driver.fakes import PERIOD_S, is_black, tiny
from tests.driver.sources.sample_files import ffmpeg
from tests.support import write_profile

FPS, COUNT = 20, 200


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """Frame N has N black pixels, as `number_in` counts them. It has a sound track."""
    path = tmp_path_factory.mktemp("film") / "film.mkv"
    picture = f"color=size=64x36:rate={FPS},format=gray,geq=lum='150*gte(Y*W+X,N)'"
    inputs = ["-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", "sine"]
    ffmpeg(*inputs, "-t", COUNT / FPS, "-c:v", "ffv1", "-g", 12, "-c:a", "flac", path)
    return str(path)


@pytest.fixture(autouse=True)
def _playing_the_film(bench, film, tmp_path):
    bench.values |= {"source": film, "tone": "none", "socket": str(tmp_path / "s")}


def shown(bench, since=0):
    return [number for number, _ in groupby(bench.front.numbers[since:])]


def test_it_starts_at_the_frame_that_is_asked_for(bench):
    stats = bench.run(start=3.37, frames=3)
    assert shown(bench) == [67, 68, 69, None]
    assert (stats["late"], stats["dropped"]) == (0, 0)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"start": 11}, "give one from 0 to 10$"), ({"start": 1, "source": "demo"}, "cannot seek")],
)
def test_a_start_that_cannot_be_had_is_refused(bench, values, message):
    with pytest.raises(DuoluxError, match=message):
        bench.run(**values)


def test_a_paused_seek_shows_the_exact_frame_and_stays_paused(bench):
    def script():
        yield from bench.command("pause")
        solver = bench.daemon.pipeline.solver
        for seconds, relative, number in [
            *[(5, False, 100), (-0.05, True, 99), (1.27, True, 124), (0, True, 124)],
            *[(-60, True, 0), (60, True, 199), (0.049 - 0.002, False, 0), (10, False, 199)],
        ]:
            yield from bench.command("seek", seconds=seconds, relative=relative)
            assert bench.front.numbers[-1] == number
            yield from bench.refreshes(5)
            status = bench.status
            assert (bench.front.numbers[-1], status["state"]) == (number, "paused")
            assert (status["position_s"], status["duration_s"]) == (number / FPS, 10)
        yield from bench.command("seek", seconds=2)
        yield from bench.command("step")
        assert bench.front.numbers[-1] == 41
        assert bench.daemon.pipeline.solver is solver

    bench.run(script())


def test_playing_goes_on_from_a_seek_with_nothing_between_and_nothing_dropped(bench):
    def script():
        for seconds in (7, 1, 4.05):
            since = len(bench.front.shown)
            yield from bench.command("seek", seconds=seconds)
            yield from bench.refreshes(10)
            first = round(seconds * FPS)
            assert shown(bench, since - 1)[1:5] == list(range(first, first + 4))

    stats = bench.run(script())
    assert (stats["late"], stats["dropped"]) == (0, 0)


def test_quick_relative_seeks_add_up(bench):
    def script():
        yield from bench.command("pause")
        yield from bench.command("seek", seconds=1)
        for _ in range(3):
            bench.daemon.send("seek", seconds=2, relative=True)
        yield from bench.command("seek", seconds=-0.5, relative=True)
        assert bench.front.numbers[-1] == 130

    bench.run(script())


def test_a_film_that_has_ended_can_seek_and_reload_plays_it_again(bench):
    def script():
        for command, arguments, number in [("seek", {"seconds": 9.5}, 190), ("reload", {}, 0)]:
            yield from bench.until(lambda: bench.status["state"] == "ended")
            since = len(bench.front.shown)
            yield from bench.command(command, **arguments)
            assert shown(bench, since - 1)[:2] == [199, number]
            assert bench.status["state"] == "playing"

    bench.run(script(), start=9.8)


def test_a_seek_leaves_a_blank_display_dark(bench):
    def script():
        yield from bench.command("blank")
        yield from bench.command("seek", seconds=3)
        yield from bench.refreshes(5)
        assert is_black(bench.leds.shown[-1])
        yield from bench.command("step")
        assert bench.front.numbers[-1] == 60

    bench.run(script())


def test_a_bad_seek_is_refused_and_changes_nothing(bench):
    def script():
        yield from bench.command("pause")
        before = bench.status["position_s"]
        for seconds in (10.01, -1):
            assert "from 0 to 10" in (yield from bench.refused("seek", seconds=seconds))
        assert (bench.status["position_s"], bench.status["errors"]) == (before, 2)
        yield from bench.command("pattern", name="flat")
        assert "cannot seek" in (yield from bench.refused("seek", seconds=1))
        assert bench.status["position_s"] is bench.status["duration_s"] is None

    bench.run(script())


@pytest.mark.parametrize("paused", [False, True])
def test_changing_a_setting_keeps_the_place(bench, tmp_path, paused):
    def script():
        yield from bench.command("pause" if paused else "resume")
        other = write_profile(tmp_path / "dim.toml", tiny({"leds.peak_cd_m2": 90}))
        settings = {"range": "full", "loop": True, "fps": 10, "display": other, "volume": 5}
        for name, value in [*settings.items(), ("fps", "default")]:
            yield from bench.command("set", name=name, value=value)
            yield from bench.refreshes(4)
        assert set(np.diff(shown(bench))) <= {1}
        assert (shown(bench)[-1] < 43) == paused

    bench.run(script(), start=2, refresh_hz=240)


def test_a_loaded_source_begins_at_its_start(bench, film):
    def script():
        yield from bench.command("pause")
        yield from bench.command("load", source=film)
        assert (bench.front.numbers[-1], bench.status["position_s"]) == (0, 0)

    bench.run(script(), start=5)


def test_without_the_flag_the_sound_is_mentioned_once(bench, caplog):
    def script():
        yield from bench.command("set", name="range", value="full")
        yield from bench.command("seek", seconds=1)

    caplog.set_level(logging.INFO)
    bench.run(script())
    assert caplog.text.count("film.mkv has sound; add --audio") == 1


@pytest.fixture
def cues(monkeypatch):
    """What the loop asks of the sound, with no thread to play it."""
    cues, play = [], SoundThread.play
    monkeypatch.setattr(SoundThread, "_run", lambda self: None)
    monkeypatch.setattr(SoundThread, "play", lambda self, cue: cues.append(cue) or play(self, cue))
    return cues


def light_after_sound_s(bench, cue, number):
    lit = len(bench.leds.numbers) - bench.leds.numbers[::-1].index(number - 1)
    return bench.leds.times_s[lit] - cue.origin_s - number / FPS


@pytest.mark.parametrize(("delay", "offset_ms"), [(0, 0), (12, 0), (0, 300), (6, -400)])
def test_the_picture_follows_the_sounds_clock(bench, cues, delay, offset_ms):
    def script():
        for number, drift_s in [(20, 0.1), (50, -0.2), (80, 0)]:
            yield from bench.until(lambda number=number: bench.leds.numbers[-1:] == [number])
            error_s = light_after_sound_s(bench, cues[0], number) + offset_ms / 1e3
            assert abs(error_s) < PERIOD_S
            cues[0].origin_s += drift_s

    bench.run(script(), audio=True, delay=f"ddp={delay}", audio_offset_ms=offset_ms)
    assert len(cues) == 1


def test_the_sound_stops_and_starts_with_the_picture_and_runs_on_through_a_loop(bench, cues):
    def script():
        yield from bench.until(lambda: bench.front.numbers[-1] == 3)
        for command in ("pause", "blank"):
            held = bench.front.numbers[-1]
            yield from bench.command(command)
            assert cues[-1].until_s <= bench.clock.now()
            yield from bench.command("resume")
            yield from bench.until(lambda held=held: bench.front.numbers[-1] == held + 2)
            assert cues[-1].start_s == pytest.approx((held + 1) / FPS)
        yield from bench.command("seek", seconds=9.5)
        yield from bench.until(lambda: bench.front.numbers[-1] == 10)
        assert (len(cues), cues[-1].start_s) == (4, 9.5)
        assert light_after_sound_s(bench, cues[-1], 10) == pytest.approx(10, abs=PERIOD_S)
        yield from bench.command("set", name="audio", value="off")
        assert cues[-1].until_s <= bench.clock.now()

    stats = bench.run(script(), audio=True, loop=True)
    assert (len(cues), stats["dropped"]) == (4, 0)


@pytest.mark.parametrize("frames_a_solve", [1.3, 2, 4])
def test_a_slow_solver_drops_frames_and_keeps_up_with_the_sound(
    bench, cues, monkeypatch, frames_a_solve
):
    def slow_solve(self, frame, **named):
        nonlocal busy_until_s
        solved = solve(self, frame, **named)
        busy_until_s = clock.now() + frames_a_solve / FPS - 1e-6
        until(lambda: clock.now() >= busy_until_s)
        return solved

    def threads_wait_for_the_clock():
        reader, solver = bench.daemon.pipeline.reader, bench.daemon.pipeline.solver
        with reader.changed:
            last = solver.solved[-1][0].serial if solver.solved else reader.position
            is_idle = len(solver.solved) == SOLVE_AHEAD or reader.after(last) is None
            return not reader._has_room() and (is_idle or clock.now() < busy_until_s)

    def until(condition):
        while not condition():
            time.sleep(0.001)

    def script():
        nonlocal busy_until_s
        with monkeypatch.context() as patch:
            patch.setattr(FrameSolver, "__call__", slow_solve)
            patch.setattr(clock, "wait", lambda *_: until(threads_wait_for_the_clock))
            yield from bench.until(lambda: bench.status["position_s"] > 7)
        busy_until_s = 0

    clock, solve, busy_until_s = bench.clock, FrameSolver.__call__, 0
    bench.run(script(), audio=True)
    numbers = [number for number in shown(bench) if 80 < (number or 0) < 140]
    lit_s = [bench.front.times_s[bench.front.numbers.index(number)] for number in numbers]
    assert len(cues) == 1
    assert len(numbers) > 0.7 * 60 / frames_a_solve
    assert abs(np.array(lit_s) - cues[0].origin_s - np.array(numbers) / FPS).max() < 0.04


@pytest.fixture
def requests(monkeypatch):
    class FakeClient:
        def __init__(self, path, timeout_s):
            self.request = lambda *verb, **arguments: requests.append((str(path), arguments))
            self.close = lambda: None

    requests = []
    monkeypatch.setattr(ctl, "Client", FakeClient)
    monkeypatch.delenv("DUOLUX_SOCKET", raising=False)
    return requests


@pytest.mark.parametrize(
    ("word", "seconds", "relative"),
    [
        *[("90", 90, False), ("+10", 10, True), ("-2.5", -2.5, True)],
        *[("1:01:30.5", 3690.5, False), ("+1:30", 90, True), ("-1:30", -90, True)],
    ],
)
def test_a_sign_makes_a_seek_relative(requests, word, seconds, relative):
    assert main(["ctl", "seek", word, "--socket", "s"]) == 0
    assert requests == [("s", {"seconds": seconds, "relative": relative})]


@pytest.mark.parametrize("text", ["", "+", "nan", "1:", "1:2:3:4", "--1", "1,5", "ten"])
def test_a_bad_time_is_named(text):
    with pytest.raises(DuoluxError, match="not a time"):
        parse_position(text, "seek")


def test_positions_are_written_as_a_clock():
    written = [format_position(59.9), format_position(3661.25, 3), format_position(600)]
    assert written == ["0:59", "1:01:01.250", "10:00"]


def test_ctl_takes_its_socket_from_the_flag_then_the_config_then_the_environment(
    requests, monkeypatch, tmp_path, capsys
):
    config, bare = tmp_path / "a.toml", tmp_path / "bare.toml"
    config.write_text("socket = 'in-config'\nmethod = broken")
    bare.write_text("source = 'demo'")
    with pytest.raises(SystemExit):
        main(["ctl", "pause"])
    assert main(["ctl", "pause", "--config", str(bare)]) == 1
    assert "names no socket" in capsys.readouterr().err
    main(["ctl", "pause", "--config", str(config)])
    monkeypatch.setenv("DUOLUX_SOCKET", "in-environment")
    for flags in (["--config", config, "--socket", "flag"], ["--config", config], []):
        main(["ctl", "pause", *map(str, flags)])
    in_config = str(tmp_path / "in-config")
    assert [path for path, _ in requests] == [in_config, "flag", in_config, "in-environment"]
