"""Queued frames, drives and receipts, between a `Ring` and a daemon."""

import fcntl
import json
import os
import socket
import uuid
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from duolux import Drive, DuoluxError, Ring, Splitter
from duolux.driver.service.control.protocol import command_from
from duolux.driver.sources.ring import protocol

from tests.driver.fakes import SHAPE, numbered, tiny
from tests.support import write_profile


@pytest.fixture
def experiment(bench):
    """Runs `trials(ring)` on another thread, against the daemon. Returns the statistics."""

    def run(trials, **values):
        def connected():
            with Ring(bench.name, timeout_s=60) as ring:
                trials(ring)

        def script():
            future = pool.submit(connected)
            yield from bench.until(future.done)
            future.result()

        with ThreadPoolExecutor(1) as pool:
            return bench.run(script(), source=f"shm:{bench.name}", **values)

    bench.name = f"test-{uuid.uuid4().hex}"
    bench.clock.expects_frames = lambda: False
    return run


def command(bench, **fields):
    return bench.daemon.submit(command_from(fields)).result(60)


def test_receipts_and_the_recording_agree_with_what_the_outputs_got(bench, experiment, tmp_path):
    def trials(ring):
        for n, hold in enumerate(holds):
            assert ring.submit(numbered(n).pixels, "display", refreshes=hold) == n
        ring.submit(numbered(99).pixels, "display")
        receipts.extend(map(ring.receipt, range(len(holds))))

    holds, receipts = [1, 5, 2, 3, 4] * 8, []
    experiment(trials, output=["heads", "headless", f"record:{tmp_path}/take"])
    numbers = bench.front.numbers
    lines = map(json.loads, (tmp_path / "take/frames.jsonl").read_text().splitlines())
    for (n, receipt), line in zip(enumerate(receipts), lines, strict=False):
        assert receipt.refreshes == numbers.count(n) == line["refreshes"] >= holds[n]
        assert receipt.late or receipt.refreshes == holds[n]
        assert receipt.onset_s == bench.front.times_s[numbers.index(n)] == line["onset_s"]
        assert (line["number"], line["late"]) == (n, receipt.late)
        assert (line["clipped_px"], line["leaking_px"]) == (receipt.clipped_px, receipt.leaking_px)
    assert n == len(holds) - 1


def test_a_frame_with_nothing_after_it_stays_and_its_receipt_says_so(bench, experiment):
    def trials(ring):
        number = ring.submit(np.ones(SHAPE), refreshes=3)
        assert ring.receipt(number).refreshes >= 3
        while (receipt := ring.receipt(number)).refreshes < 9:
            assert not receipt.ended
        assert receipt.late
        ring.submit(np.zeros(SHAPE))
        assert ring.receipt(number).ended

    experiment(trials)


def test_a_full_queue_makes_the_producer_wait_and_outlives_it(bench, experiment):
    def trials(ring):
        command(bench, command="pause")
        for n in range(protocol.BUFFERS):
            ring.submit(numbered(n).pixels, "display", refreshes=2)
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(ring.submit, numbered(8).pixels, "display", refreshes=2)
            with pytest.raises(TimeoutError):
                waiting.result(0.1)
            command(bench, command="set", name="primaries", value="bt709")
            command(bench, command="resume")
        ring.close()
        with Ring(bench.name) as another:
            another.presented(another.submit(numbered(9).pixels, "display"))

    assert experiment(trials)["dropped"] == 0
    assert list(dict.fromkeys(bench.front.numbers)) == [None, *range(10)]


def test_a_drive_is_sent_as_it_is_unless_it_does_not_fit(bench, experiment, tmp_path):
    def trials(ring):
        for bad, words in (
            (replace(drive, back=np.full(5, 255)), "over the limit"),
            (replace(drive, back=drive.back[1:]), "shape"),
            (replace(drive, front=drive.front + np.uint16(256)), "whole codes"),
            (replace(drive, front=drive.front / 2), "whole codes"),
            (drive.front, "duolux.Drive"),
        ):
            with pytest.raises(DuoluxError, match=words):
                ring.submit_drive(bad)
        for refreshes in (0, 1.5, "3", 2**70):
            with pytest.raises(DuoluxError, match="whole number"):
                ring.submit_drive(drive, refreshes=refreshes)
        number = ring.submit_drive(Drive(drive.front.astype(int), drive.back), refreshes=np.int8(2))
        assert (number, ring.receipt(number).clipped_px) == (0, 0)
        sent = bench.front.shown[-1].drive
        assert np.array_equal(sent.front, drive.front)
        assert np.array_equal(sent.back, drive.back)
        small = tiny({"front.width": 60, "leds.power_limit_w": 0.01})
        command(
            bench, command="set", name="display", value=write_profile(tmp_path / "b.toml", small)
        )
        assert ring.shape == (36, 60, 3)
        assert not bench.leds.shown[-1].drive.back.any()

    weak = tiny({"leds.power_limit_w": 3})
    drive = Splitter(weak, backend="reference").split(numbered(7).pixels)
    experiment(trials, display=write_profile(tmp_path / "weak.toml", weak))


@pytest.mark.parametrize("recording", [False, True])
def test_every_frame_of_a_flood_is_shown_or_counted(experiment, tmp_path, recording):
    def trials(ring):
        numbers = [ring.submit(np.full(SHAPE, n)) for n in range(200)]
        shown.extend(filter(None, map(ring.receipt, numbers)))

    shown = []
    stats = experiment(trials, output=["headless", *[f"record:{tmp_path}/take"] * recording])
    assert (stats["frames"], stats["dropped"]) == (len(shown), 200 - len(shown))


@pytest.mark.parametrize(
    ("units", "tone", "count"),
    [("absolute", "auto", 1), ("absolute", "none", 0), ("display", "auto", 0)],
)
def test_toning_is_logged_once(experiment, caplog, units, tone, count):
    def trials(ring):
        for _ in range(3):
            ring.presented(ring.submit(np.ones(SHAPE), units))

    experiment(trials, tone=tone)
    assert caplog.text.count("are toned") == count


@pytest.mark.parametrize(
    ("shape", "units", "fit", "count"),
    [
        ((9, 16), "display", "contain", 1),
        ((9, 16), "display", "1:1", 0),
        ((9, 16), "absolute", "contain", 0),
        (SHAPE[:2], "display", "contain", 0),
    ],
)
def test_resizing_a_stimulus_is_logged_once(experiment, caplog, shape, units, fit, count):
    def trials(ring):
        ring.presented(ring.submit_drive(Splitter(tiny(), None, "reference").split(np.ones(SHAPE))))
        for _ in range(3):
            ring.presented(ring.submit(np.ones(shape), units))

    experiment(trials, fit=fit)
    assert caplog.text.count("is resized") == count


def test_a_producer_of_the_first_release_gets_only_messages_that_it_knows(bench, experiment):
    def trials(_):
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as old:
            old.settimeout(60)
            old.connect(f"\0duolux-{os.geteuid()}-{bench.name}")
            assert json.loads(old.recv(1024))["version"] == 1
            for number in range(3):
                file = os.memfd_create("frame", os.MFD_ALLOW_SEALING)
                os.write(file, numbered(number).pixels.tobytes())
                fcntl.fcntl(file, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK)
                submit = {"number": number, "shape": SHAPE, "units": "display", "primaries": None}
                socket.send_fds(old, [json.dumps({"type": "Submit", **submit}).encode()], [file])
                os.close(file)
                while (reply := json.loads(old.recv(1024)))["type"] != "Presented":
                    assert reply["type"] == "Released"
                assert reply["number"] == bench.front.numbers[-1] == number

    experiment(trials)
