import pytest

from duolux import DuoluxError
from duolux.driver.loop import output_group, reader
from duolux.driver.service.config import Config
from duolux.driver.service.control.protocol import command_from
from duolux.driver.service.daemon import Daemon

from tests.driver.fakes import FakeClock, FakeLiveSource, FakeOutput, tiny
from tests.support import write_profile


@pytest.fixture
def profile(tmp_path):
    return write_profile(tmp_path / "tiny.toml", tiny())


class DaemonHarness:
    """Runs a daemon on this thread. A script is a generator that advances once per refresh."""

    def __init__(self, profile):
        self.clock = FakeClock()
        self.front, self.leds = FakeOutput(self.clock, "front"), FakeOutput(self.clock, "back")
        self.watcher = FakeOutput(self.clock)
        self.outputs = {"heads": self.front, "ddp": self.leds, "headless": self.watcher}
        self.sources = {}
        self.values = {"display": profile, "backend": "reference", "source": "reel"}
        self.values["output"] = list(self.outputs)

    def run(self, script=None, **values):
        self.values |= values
        self.daemon = Daemon(lambda: Config().with_values(self.values), self.clock)
        if script is not None:
            self.watcher.after_flip = lambda: self._step(script)
        self.daemon.run()
        assert script is None or script.gi_frame is None, "the daemon left before the script ended"
        return self.daemon.statistics()

    def _step(self, script):
        if next(script, "ended") == "ended":
            self.daemon.send("quit")

    def command(self, command, **arguments):
        future = self.daemon.submit(command_from({"command": command, **arguments}))
        yield from self.until(future.done)
        return future.result()

    def refused(self, command, **arguments):
        with pytest.raises(DuoluxError) as refusal:
            yield from self.command(command, **arguments)
        return str(refusal.value)

    def until(self, condition):
        while not condition():
            self.clock.let_threads_run()
            yield

    def refreshes(self, count):
        yield from [None] * count

    @property
    def status(self):
        return self.daemon.status()


@pytest.fixture
def bench(profile, monkeypatch):
    bench = DaemonHarness(profile)
    open_source, open_output = reader.open_source, output_group.open_output
    monkeypatch.setattr(
        reader,
        "open_source",
        lambda text, *rest: (
            bench.sources[text]() if text in bench.sources else open_source(text, *rest)
        ),
    )
    monkeypatch.setattr(
        output_group,
        "open_output",
        lambda text, *rest: bench.outputs.get(text) or open_output(text, *rest),
    )
    return bench


@pytest.fixture
def producer(bench):
    """A live source for the daemon, whose clock then waits for no frame."""
    producer = FakeLiveSource()
    bench.sources["reel"] = lambda: producer
    bench.clock.expects_frames = lambda: False
    return producer
