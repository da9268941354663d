"""Commands, applied between frames."""

import os
import signal
import threading
from dataclasses import replace
from itertools import count, groupby

import numpy as np
import pytest
from PIL import Image

from duolux import DuoluxError
from duolux.calibration.display.profile_file import load_display
from duolux.driver.loop.solver import FrameSolver
from duolux.driver.sources.options import SourceOptions

from tests.driver.fakes import FakeSource, flat, is_black, number_in, numbered, tiny
from tests.support import write_profile


@pytest.fixture(autouse=True)
def endless(bench):
    bench.sources["reel"] = lambda: FakeSource(numbered(n % 2000) for n in count())
    bench.sources["still"] = lambda: FakeSource([flat(400)], still=True)


def is_consecutive(numbers):
    return set(np.diff(numbers) % 2000) == {1}


def test_pause_holds_and_step_shows_one_more(bench):
    def script():
        yield from bench.command("pause")
        held, frames = bench.front.numbers[-1], bench.status["frames"]
        yield from bench.refreshes(5)
        assert bench.front.numbers[-5:] == [held] * 5
        yield from bench.command("step")
        yield from bench.refreshes(5)
        assert (bench.front.numbers[-1], bench.status["frames"]) == (held + 1, frames + 1)
        yield from bench.command("resume")
        assert bench.front.numbers[-1] > held + 1

    stats = bench.run(script())
    assert (stats["late"], stats["dropped"]) == (0, 0)


def test_blank_skips_the_delay_and_lasts_until_resume(bench):
    def script():
        yield from bench.refreshes(6)
        bench.daemon.send("blank")
        yield from bench.refreshes(9)
        assert all(map(is_black, bench.leds.shown[-9:] + bench.front.shown[-9:]))
        assert (bench.status["state"], bench.status["power_w"]) == ("blanked", 0)
        yield from bench.command("resume")
        yield from bench.refreshes(4)
        assert not is_black(bench.leds.shown[-1])

    bench.run(script(), delay="ddp=3")


def test_frames_go_on_while_a_new_method_is_built_and_none_is_lost(bench, monkeypatch):
    def slow(self, *parts, **options):
        release.wait()
        build(self, *parts, **options)

    def script():
        monkeypatch.setattr(FrameSolver, "__init__", slow)
        bench.daemon.send("set", name="method", value="crosstalk")
        yield from bench.until(lambda: bench.status["busy"])
        yield from bench.refreshes(10)
        release.set()
        yield from bench.until(lambda: bench.status["method"] == "crosstalk")
        yield from bench.refreshes(10)

    release, build = threading.Event(), FrameSolver.__init__
    assert bench.run(script(), method="trentacoste")["dropped"] == 0
    assert is_consecutive(bench.front.numbers[:-1])


def test_a_change_while_paused_redraws_the_same_frame(bench, tmp_path):
    def script():
        yield from bench.command("pause")
        before, frames = bench.front.shown[-1], bench.status["frames"]
        dim = write_profile(tmp_path / "dim.toml", tiny({"leds.peak_cd_m2": 90}))
        yield from bench.command("set", name="display", value=dim)
        after = bench.front.shown[-1]
        assert number_in(after) == number_in(before)
        assert not np.array_equal(after.drive.back, before.drive.back)
        assert bench.status["frames"] == frames

    bench.sources["reel"] = lambda: FakeSource(
        replace(numbered(n), units="absolute") for n in count()
    )
    bench.run(script(), tone="none")


def test_one_option_changes_and_the_others_stay(bench):
    def script():
        yield from bench.command("set", name="method.alpha", value=0.75)
        assert bench.status["method"] == "trentacoste:diffusion=False,alpha=0.75"
        yield from bench.command("set", name="method.alpha", value="default")
        assert bench.status["method"] == "trentacoste:diffusion=False"
        yield from bench.command("set", name="tone.bias", value="0.7")
        assert bench.status["tone"] == "drago:bias=0.7"

    bench.run(script(), method="trentacoste:diffusion=off", tone="drago")


def test_bad_commands_are_refused_and_cost_no_frame(bench, tmp_path):
    def script():
        before = bench.status["settings"]
        for name, value, words in (
            ("method", "nonesuch", "unknown led method"),
            ("method.nonesuch", 1, "unknown option"),
            ("tone", "nonesuch", "nonesuch"),
            ("backend", "nonesuch", "unknown back end"),
            ("display", str(tmp_path / "absent.toml"), "absent.toml"),
            ("output", ["heads", "headless", "adalight"], "adalight:DEVICE"),
            ("delay", "artnet=1", "unknown output to delay"),
            ("refresh_hz", "fast", "expected a number"),
            ("socket", "elsewhere", "restart"),
            ("nonesuch", 1, "unknown setting"),
        ):
            assert words in (yield from bench.refused("set", name=name, value=value))
        assert "absent" in (yield from bench.refused("load", source=str(tmp_path / "absent.exr")))
        assert "no frames" in (yield from bench.refused("load", source="empty"))
        assert (bench.status["settings"], bench.status["errors"]) == (before, 12)

    bench.sources["empty"] = lambda: FakeSource([])
    bench.run(script())
    assert is_consecutive(bench.leds.numbers[:-1])


def test_a_refused_command_changes_nothing(bench, tmp_path):
    def state():
        pipeline = bench.daemon.pipeline
        needs, options = replace(pipeline.reader._needs), pipeline.reader._source_options
        return pipeline, needs, options, bench.status["settings"], set(tmp_path.rglob("*.*"))

    def script():
        before = state()
        for outputs in (
            [f"record:{tmp_path}/tiny.toml"],
            ["emulator:nowhere"],
            [f"record:{tmp_path}/new.d/take", "adalight"],
        ):
            yield from bench.refused("set", name="output", value=["headless", *outputs])
            assert state() == before
        bench.values |= {"window": 100, "output": ["headless", "adalight"]}
        yield from bench.refused("reload")
        yield from bench.refused("set", name="photodiode", value="top-left:size_px=999")
        yield from bench.refused("snapshot", path=f"{tmp_path}/new.d/frame.txt")
        assert state() == before

    bench.run(script())
    assert is_consecutive(bench.leds.numbers[:-1])


def test_a_change_never_gives_a_pipe_a_second_reader(bench, monkeypatch):
    def script():
        writer.write(first + second[:999])
        yield from bench.until(lambda: bench.front.numbers[-1] == 1)
        bench.values |= {"primaries": "p3", "method": "nonesuch"}
        yield from bench.refused("reload")
        yield from bench.command("set", name="primaries", value="bt2020")
        assert "2020" in bench.status["source_description"]
        writer.write(second[999:])
        yield from bench.until(lambda: bench.status["frames"] == 2)
        assert bench.front.numbers[-1] == 2

    first, second = (numbered(n).pixels.tobytes() for n in (1, 2))
    ends = os.pipe()
    bench.clock.expects_frames = lambda: False
    with os.fdopen(ends[0]) as stdin, os.fdopen(ends[1], "wb", buffering=0) as writer:
        monkeypatch.setattr("sys.stdin", stdin)
        bench.run(script(), source="raw:64x36")


def test_load_closes_the_old_source_and_its_threads(bench):
    def script():
        old = bench.daemon.pipeline
        yield from bench.command("blank")
        yield from bench.command("load", source="still")
        assert bench.front.numbers[-1] == 0
        yield from bench.until(
            lambda: not (old.reader.thread.is_alive() or old.solver.thread.is_alive())
        )
        assert old.reader.source.closed
        yield from bench.command("pattern", name="ramp")
        assert bench.status["source"] == "pattern:ramp"

    bench.run(script())


def test_with_a_socket_it_outlives_its_source(bench, tmp_path):
    def script():
        yield from bench.until(lambda: bench.status["state"] == "ended")
        yield from bench.refreshes(5)
        assert bench.front.numbers[-1] == 7
        yield from bench.command("load", source="still")
        assert bench.status["state"] == "playing"

    bench.sources["reel"] = lambda: FakeSource([numbered(7)])
    bench.run(script(), socket=str(tmp_path / "s"))


def test_a_lower_power_limit_holds_on_a_delayed_wire_from_the_reload_on(bench, profile, tmp_path):
    def script():
        yield from bench.refreshes(9)
        assert watts(bench.leds.shown[-1]) > 2
        write_profile(tmp_path / "tiny.toml", tiny({"leds.power_limit_w": 2}))
        os.kill(os.getpid(), signal.SIGHUP)
        yield from bench.until(lambda: bench.status["power_limit_w"] == 2)
        yield from bench.refreshes(9)
        assert 0 < max(map(watts, bench.leds.shown[-10:])) <= 2

    def watts(shown):
        return load_display(profile).leds.watts_each * shown.drive.back.sum() / 255

    bench.run(script(), source="still", delay="ddp=4")


def test_reload_applies_what_changed_in_the_file_and_keeps_what_was_set(bench):
    def script():
        yield from bench.command("set", name="fit", value="cover")
        bench.values["method"] = "nonesuch"
        yield from bench.refused("reload")
        bench.values |= {"method": "crosstalk", "output": ["heads", "headless"]}
        yield from bench.command("reload")
        assert (bench.status["method"], bench.status["settings"]["fit"]) == ("crosstalk", "cover")
        assert bench.leds.closed
        assert is_black(bench.leds.shown[-1])

    bench.run(script())


def test_an_output_that_refuses_a_display_leaves_the_others_on_the_old(bench, tmp_path):
    def refuse(display):
        raise DuoluxError("the wrong size")

    def script():
        other = write_profile(tmp_path / "other.toml", tiny({"name": "other"}))
        assert "wrong size" in (yield from bench.refused("set", name="display", value=other))
        assert targets == ["other", "small"]

    targets = []
    bench.front.retarget = lambda display: targets.append(display.name)
    bench.leds.retarget = refuse
    bench.run(script())


def test_a_window_changes_on_the_slice_that_is_paused(bench):
    def windowed(number, source_options):
        frame = numbered(number + int(source_options.window or 0))
        return replace(frame, adjusted=lambda source_options: windowed(number, source_options))

    def script():
        yield from bench.command("pause")
        held = bench.front.numbers[-1]
        yield from bench.command("set", name="window", value=100)
        yield from bench.command("step")
        yield from bench.until(lambda: bench.front.numbers[-1] == held + 101)
        assert [n for n, _ in groupby(bench.front.numbers)][-3:] == [held, held + 100, held + 101]

    bench.sources["reel"] = lambda: FakeSource(windowed(n, SourceOptions()) for n in count())
    bench.run(script())


def test_a_snapshot_is_the_displayed_frame(bench, tmp_path):
    def script():
        yield from bench.command("pause")
        for name in ("codes.npz", "sheet.png"):
            yield from bench.command("snapshot", path=str(tmp_path / name))
        assert np.array_equal(
            np.load(tmp_path / "codes.npz")["front"], bench.front.shown[-1].drive.front
        )
        assert ".png or .npz" in (yield from bench.refused("snapshot", path="frame.txt"))

    bench.run(script())
    assert Image.open(tmp_path / "sheet.png").width >= 2 * 64


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGQUIT])
def test_a_signal_ends_in_black_at_the_next_refresh(bench, number):
    bench.front.after_flip = lambda: len(bench.front.shown) == 4 and os.kill(os.getpid(), number)
    bench.run(delay="ddp=1")
    assert bench.front.numbers == [0, 1, 2, 3, None]
    assert is_black(bench.leds.shown[-1])
