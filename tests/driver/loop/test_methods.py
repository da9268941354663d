"""Stimuli get exact light, and a miss is never silent."""

import json
from dataclasses import replace

import numpy as np
import pytest

import duolux
from duolux.driver.cli import main
from duolux.driver.tools.calibrate.verify import PatchSolver
from duolux.kernels import selection
from duolux.kernels.backend_splitter import BackendSplitter
from duolux.kernels.selection import open_backend

from tests.driver.fakes import SHAPE, FakeSource, flat, tiny
from tests.support import small_dual, write_profile


@pytest.mark.parametrize(
    ("source", "chosen", "used"),
    [
        ("pattern:window", None, "exact"),
        ("pattern:window", "perceptual", "perceptual"),
        ("demo", None, "perceptual"),
        ("demo:night", "exact", "exact"),
        ("picture.npy", None, "perceptual"),
    ],
)
def test_run_split_and_bench_agree_on_the_method(
    source, chosen, used, profile, tmp_path, monkeypatch, capsys
):
    def report(*words):
        assert main([*words, source, *flags, "--frames", "1", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    np.save("picture.npy", np.full(SHAPE, 80, np.float32))
    flags = ["--display", profile, "--backend", "reference", *["--method", chosen] * bool(chosen)]
    assert report("run", "--output", "record:take")["method"] == report("bench")["method"] == used
    split, recorded = (
        np.load(report("split", "--out", "out")[0]["files"][0]),
        np.load("take/000000.npz"),
    )
    assert all(np.array_equal(split[name], recorded[name]) for name in ("front", "back"))


def test_the_method_follows_each_live_frame_with_nothing_left_to_set_up(
    bench, producer, monkeypatch
):
    def script():
        monkeypatch.delattr(BackendSplitter, "__init__")
        for count, units in enumerate(["display", "absolute", "display"], 1):
            producer.frames.put(replace(flat(50), units=units))
            yield from bench.until(lambda count=count: bench.status["frames"] == count)
            methods.append(bench.status["method"])

    methods = []
    producer.mixed = True
    bench.run(script())
    assert methods == ["exact", "perceptual", "exact"]


def test_setting_an_option_of_the_default_method_chooses_that_method(bench):
    def script():
        yield from bench.command("set", name="method.halo", value=0.8)
        assert bench.status["method"] == "perceptual:halo=0.8"

    bench.run(script(), source="pattern:flat")


@pytest.mark.parametrize("kind", ["led", "dual"])
def test_misses_are_counted_and_the_first_is_logged(bench, kind, tmp_path, caplog):
    if kind == "dual":
        bench.values["display"] = write_profile(tmp_path / "dual.toml", small_dual(64, 36))
    bench.sources["reel"] = lambda: FakeSource([flat(50), flat(90_000), flat(80_000)])
    stats = bench.run(output=["headless", f"record:{tmp_path}/take"])
    lines = map(json.loads, (tmp_path / "take/frames.jsonl").read_text().splitlines())
    everywhere = (64 * 36, 0)
    assert [(n["clipped_px"], n["leaking_px"]) for n in lines] == [(0, 0), everywhere, everywhere]
    assert (stats["frames_with_misses"], stats["clipped_px"]) == (2, 64 * 36)
    (warning,) = (message for message in caplog.messages if "cannot be shown" in message)
    display = duolux.load_display(bench.values["display"])
    shown = duolux.emulate(display, bench.watcher.shown[1].drive)
    assert "asks for 90000 cd/m2" in warning
    assert 0.98 * shown.min() < float(warning.split("shows ")[1].split(";")[0]) < 1.02 * shown.max()


@pytest.mark.parametrize(
    ("kind", "method", "tone", "counted"),
    [
        ("led", "exact", "none", True),
        ("led", "fixed:cd_m2=20", "none", True),
        ("dual", "multigrid", "none", True),
        ("led", "exact", "auto", False),
        ("led", "perceptual", "none", False),
    ],
)
def test_a_file_is_a_stimulus_with_no_tone_and_an_exact_method(
    kind, method, tone, counted, profile, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    np.save("glare.npy", np.full(SHAPE, 90_000, np.float32))
    display = profile if kind == "led" else write_profile(tmp_path / "d.toml", small_dual(64, 36))
    words = ["glare.npy", "--display", str(display), "--backend", "reference"]
    words += ["--method", method, "--tone", tone]
    assert main(["run", *words, "--frames", "1", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["clipped_px"] == (64 * 36 if counted else None)
    assert ("cannot be shown" in printed.err) == counted
    assert main(["split", *words, "--out", "out"]) == 0
    assert ("cannot be shown" in capsys.readouterr().err) == counted


@pytest.mark.parametrize(("chosen", "used"), [(None, "exact"), ("crosstalk", "crosstalk")])
def test_calibrate_verify_solves_its_patches_by_the_same_rule(chosen, used):
    frame = flat(1)
    frame.pixels[10:20, 10:20] = 300
    solver = PatchSolver(tiny(), chosen, open_backend("reference"))
    expected = duolux.Splitter(tiny(), used, "reference").split(frame.pixels)
    assert np.array_equal(solver(frame, stimulus=True).back, expected.back)


@pytest.mark.parametrize(("output", "on_screen"), [("heads", True), ("ddp", False)])
def test_auto_is_told_whether_the_drives_go_to_a_screen(bench, monkeypatch, output, on_screen):
    def automatic(*, on_screen):
        told.append(on_screen)
        return selection.BackendChoice("reference", ())

    told = []
    monkeypatch.setattr(selection, "automatic", automatic)
    bench.run(source="demo", output=[output], backend="auto", frames=1)
    assert told == [on_screen]
