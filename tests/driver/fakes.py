"""A clock that never sleeps, and fake sources and outputs, for testing the daemon."""

import queue
import time

import numpy as np

from duolux.driver.loop.clock import Clock
from duolux.driver.outputs.output import Output, OutputLost
from duolux.driver.sources.frame import Frame, Source

from tests.support import small_led

PERIOD_S = 1 / 60
SHAPE = (36, 64, 3)
ODD_VALUES = (
    *(True, False, 0, -1, 1, 2**70, 0.5, 1e308, float("nan"), float("inf")),
    *(
        "",
        " ",
        "0",
        "nan",
        "1e999",
        "a\0",
        "é",
        ":",
        "=",
        "back=",
        "=1",
        "demo",
        "record:",
        "x" * 999,
    ),
    *([], [[]], [""], [1], ["a\0"], ["headless"], ["back=1"], {}, {"a": 1}),
)


def tiny(values=None):
    size = {"front.width": 64, "front.height": 36, "leds.rows": 2, "leds.columns": 3}
    return small_led(size | (values or {}))


def flat(cd_m2, time_s=None):
    return Frame(np.full(SHAPE, cd_m2, np.float32), "display", time_s=time_s)


def numbered(number, time_s=None):
    """A lit frame in which that many pixels are black, for `number_in` to count."""
    frame = flat(50, time_s)
    frame.pixels.reshape(-1, 3)[:number] = 0
    return frame


def number_in(shown):
    """The number of the `numbered` frame that was shown; None for black."""
    front = shown.drive.front
    return int((front[..., 0] == 0).sum()) if front.any() else None


def is_black(shown):
    return not (shown.drive.front.any() or shown.drive.back.any())


class FakeClock(Clock):
    """Work takes no time, unless a test advances `time_s` or `expects_frames` is false."""

    def __init__(self):
        self.time_s = 0.0
        self.expects_frames = lambda: True

    def now(self):
        return self.time_s

    def sleep_until(self, when_s):
        self.time_s = max(self.time_s, when_s)

    def let_threads_run(self):
        """Let the other threads run while a script polls."""
        time.sleep(0.001)

    def wait(self, changed, done, until_s):
        with changed:
            changed.wait_for(done, 60 if self.expects_frames() else 0.001)


class FakeSource(Source):
    """A source that returns the given frames in order, and raises any exceptions among them."""

    description = "a reel"

    def __init__(self, frames, still=False):
        self._frames, self.still, self.closed = iter(frames), still, False

    def read(self):
        frame = next(self._frames, None)
        if isinstance(frame, Exception):
            raise frame
        return frame

    def close(self):
        self.closed = True


class FakeLiveSource(Source):
    """A live source that returns what a test puts in `frames`."""

    description, live = "a producer", True

    def __init__(self):
        self.frames = queue.SimpleQueue()

    def read(self):
        try:
            frame = self.frames.get(timeout=0.01)
        except queue.Empty:
            raise TimeoutError from None
        if isinstance(frame, Exception):
            raise frame
        return frame


class FakeOutput(Output):
    """Records the frame and the time of each flip."""

    def __init__(self, clock, *modulators):
        self.modulators, self._clock = frozenset(modulators), clock
        self.shown, self.times_s = [], []
        self.plugged, self.closed = True, False
        self.after_flip = lambda: None

    @property
    def numbers(self):
        return [number_in(shown) for shown in self.shown]

    def draw(self, shown):
        if not self.plugged:
            raise OutputLost("unplugged")
        self._drawn = shown

    def flip(self):
        self.shown.append(self._drawn)
        self.after_flip()
        self.times_s.append(self._clock.now())

    def recover(self):
        return self.plugged

    def close(self):
        self.closed = True
