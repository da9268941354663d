"""Recordings and folders of drives, played by `duolux run`."""

import json
import shutil

import numpy as np
import pytest

from duolux import DuoluxError, load_display
from duolux.driver.cli import main

from tests.driver.fakes import PERIOD_S, FakeSource, numbered, tiny
from tests.support import write_profile


@pytest.fixture
def take(bench, tmp_path):
    """A recording of four frames at 24 fps."""
    bench.sources["reel"] = lambda: FakeSource(numbered(n, n / 24) for n in range(4))
    bench.run(output=["headless", f"record:{tmp_path}/take"], frames=4)
    bench.values |= {"source": f"{tmp_path}/take", "output": ["heads"]}
    return tmp_path / "take"


def lines(folder):
    return [json.loads(line) for line in (folder / "frames.jsonl").read_text().splitlines()]


def test_a_recording_says_what_was_shown_when_and_on_what(bench, take, profile):
    assert load_display(take / "display.toml") == load_display(profile)
    for n, line in enumerate(lines(take)):
        assert line["file"] == f"00000{n}.npz"
        assert line["onset_s"] == pytest.approx((1 + bench.watcher.numbers.index(n)) * PERIOD_S)
        assert line["refreshes"] == bench.watcher.numbers.count(n)
    assert n == 3


def test_a_recording_plays_again_refresh_for_refresh(bench, take):
    bench.run()
    for played, recorded in zip(bench.front.shown, bench.watcher.shown, strict=True):
        assert np.array_equal(played.drive.front, recorded.drive.front)
        assert np.array_equal(played.drive.back, recorded.drive.back)


@pytest.mark.parametrize(("fps", "numbers"), [(None, [0, 1, 2, 3]), (30, [0, 0, 1, 1, 2, 2, 3])])
def test_without_a_log_each_drive_has_one_refresh_or_follows_fps(bench, take, fps, numbers):
    (take / "frames.jsonl").unlink()
    bench.run(fps=fps)
    assert bench.front.numbers == [*numbers, None]


def test_a_typed_log_sets_the_order_and_a_slip_in_it_is_refused(bench, take):
    typed = '{"file": "000002.npz", "refreshes": 2}\r\n\r\n{"file": "000000.npz"}\r\n'
    (take / "frames.jsonl").write_text(typed * 2, "utf-16", newline="")
    bench.run(frames=6)
    assert bench.front.numbers == [2, 2, 0, 2, 2, 0, 1, 3, None]
    (take / "frames.jsonl").write_text(typed.replace("refreshes", "refreshs"))
    with pytest.raises(DuoluxError, match="jsonl:1: unknown key refreshs"):
        bench.run()


@pytest.mark.parametrize(("kept", "warnings"), [(4, 0), (3, 1), (0, 1)])
def test_drives_that_the_log_leaves_out_are_warned_of(bench, take, caplog, kept, warnings):
    log = take / "frames.jsonl"
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:kept]))
    bench.run()
    assert caplog.text.count(f"leaves out {4 - kept} of the drives") == warnings


def test_a_damaged_or_lost_drive_is_counted_and_a_cut_log_still_reads(bench, take):
    (take / "000001.npz").write_bytes(b"PK")
    (take / "000002.npz").unlink()
    (take / "frames.jsonl").write_bytes((take / "frames.jsonl").read_bytes()[:-20])
    assert bench.run()["unreadable"] == 2
    assert set(bench.front.numbers) == {0, 3, None}


def test_drives_over_the_limit_or_for_another_panel_are_never_sent(bench, take, tmp_path):
    for values, words in (({"leds.power_limit_w": 0.01}, "limit"), ({"front.width": 60}, "shape")):
        with pytest.raises(DuoluxError, match=rf"000000\.npz.*{words}"):
            bench.run(display=write_profile(tmp_path / "other.toml", tiny(values)))
    assert not any(shown.drive.back.any() for shown in bench.front.shown)


def test_another_profile_is_warned_of(bench, take, tmp_path, caplog):
    bench.run(display=write_profile(tmp_path / "dim.toml", tiny({"leds.peak_cd_m2": 90})))
    assert f"give --display {take}/display.toml" in caplog.text


def test_each_profile_that_a_recording_used_is_kept(bench, tmp_path, profile):
    def script():
        yield from bench.command("set", name="display", value=dim)

    dim = write_profile(tmp_path / "dim.toml", tiny({"leds.peak_cd_m2": 90}))
    bench.run(script(), source="pattern:flat", output=["headless", f"record:{tmp_path}/take"])
    first, *_, last = lines(tmp_path / "take")
    assert load_display(tmp_path / "take" / first["display"]) == load_display(profile)
    assert load_display(tmp_path / "take" / last["display"]) == load_display(dim)


def test_what_split_wrote_is_played_unless_pictures_lie_beside_it(bench, profile, tmp_path):
    out = tmp_path / "out"
    for n in (10, 9):
        np.save(tmp_path / f"s{n}.npy", numbered(n).pixels)
    flags = ["--display", profile, "--backend", "reference", "--out", str(out)]
    assert main(["split", f"{tmp_path}/*.npy", *flags]) == 0
    bench.run(source=str(out), frames=2)
    bench.run(source=str(out / "s10.npz"), frames=2)
    assert bench.front.numbers == [9, 10, None, 10, 10, None]
    shutil.copy(tmp_path / "s9.npy", out)
    bench.run(source=str(out), frames=1)
    assert "drives" not in bench.status["source_description"]
