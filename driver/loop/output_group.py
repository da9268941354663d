"""Drives all the outputs together: applies delays, recovers lost ones, and blanks on close."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.profile import Display
from duolux.driver.outputs.link import warn_of_gaps, warn_of_overlaps
from duolux.driver.outputs.opening import kind_of, open_output
from duolux.driver.outputs.output import Controls, Output, OutputFrame, OutputLost
from duolux.driver.outputs.screens import OnScreen
from duolux.kernels.drive import Drive, black_drive

log = logging.getLogger(__name__)

NO_PICTURE = -1
"""The frame index of the black that is shown when there is no picture. It is not recorded."""
_RETRY_S = 0.25


@dataclass(eq=False)
class _DelayedOutput:
    text: str
    """As the user wrote it: `KIND[:WHERE]`."""
    output: Output
    front_delay: int = 0
    back_delay: int = 0
    lost: bool = False

    @property
    def delay(self) -> int:
        return max(self.front_delay, self.back_delay)


class OutputGroup:
    """The open outputs. Use it on the main thread only, except for `report`.

    `on_event(event, **fields)` is called when an output is lost or recovered.
    """

    def __init__(
        self, display: Display, controls: Controls | None, on_event: Callable[..., None]
    ) -> None:
        self._controls, self._on_event = controls, on_event
        self._entries: list[_DelayedOutput] = []
        self._history: deque[OutputFrame] = deque(maxlen=1)
        self._retry_s = 0.0
        self._display, self.black = display, OutputFrame(NO_PICTURE, black_drive(display))

    @property
    def outputs(self) -> list[Output]:
        return [entry.output for entry in self._entries]

    @property
    def has_head(self) -> bool:
        return any(entry.output.paces and not entry.lost for entry in self._entries)

    @property
    def longest_delay(self) -> int:
        return max((entry.delay for entry in self._entries), default=0)

    @property
    def light_delay(self) -> int:
        """The refreshes from a flip until the rig shows that frame; or with no rig, any output."""
        rig = [entry for entry in self._entries if entry.output.modulators] or self._entries
        return max((entry.delay for entry in rig), default=0)

    def configure(self, texts: Sequence[str], delays: Mapping[str, int], display: Display) -> None:
        """Open and close outputs to match `texts`. On an error, nothing changes."""
        kept = {entry.text: entry for entry in self._entries if entry.text in texts}
        with ExitStack() as undo:
            entries = list(kept.values())
            for entry in entries if display is not self._display else ():
                entry.output.retarget(display)
                undo.callback(entry.output.retarget, self._display)
            for text in (text for text in texts if text not in kept):
                entries.append(_DelayedOutput(text, open_output(text, display, self._controls)))
                undo.callback(_blank_and_close, entries[-1:], display)
            undo.pop_all()
        try:
            _blank_and_close(
                [entry for entry in self._entries if entry not in entries], self._display
            )
        except DuoluxError as error:
            log.error("%s", error)
        # The head that waits for vsync goes first; outputs that may wait for a disk go last.
        self._entries = sorted(entries, key=lambda p: (not p.output.paces, not p.output.modulators))
        if display is not self._display:
            self._display, self.black = display, OutputFrame(NO_PICTURE, black_drive(display))
            self.flush()  # Delayed drives were solved for the old shape and power limit.
        self._set_delays(delays)
        warn_of_gaps(self.outputs)
        warn_of_overlaps(self.outputs)

    def flush(self) -> None:
        """Replace the frames that wait in the delay line with black."""
        self._history.clear()

    def draw(self, shown: OutputFrame, now_s: float) -> None:
        self._history.appendleft(shown)
        self._drop_old_target()
        if now_s >= self._retry_s:
            self._retry_s = now_s + _RETRY_S
            self._recover()
        was_connected = self.modulators_connected()
        self._each(self._entries, self._draw)
        if was_connected and not self.modulators_connected():
            self._each((entry for entry in self._entries if entry.output.modulators), self._draw)

    def flip(self) -> None:
        self._each(self._entries, lambda entry: entry.output.flip())

    def idle(self) -> None:
        """Show black in windows before the first frame; they handle events only as they flip."""
        windows = [entry for entry in self._entries if isinstance(entry.output, OnScreen)]
        self._each(windows, lambda entry: entry.output.draw(self.black))
        self._each(windows, lambda entry: entry.output.flip())

    def report(self) -> list[dict[str, Any]]:
        return [
            {
                "output": entry.text,
                "lost": entry.lost,
                "delay": entry.delay,
                **entry.output.report(),
            }
            for entry in self._entries
        ]

    def close(self, last_index: int = NO_PICTURE) -> None:
        """Send black to every output and close it. With `last_index`, recorders save the black."""
        try:
            _blank_and_close(self._entries, self._display, last_index)
        finally:
            # Cleared last: at a logout the X server can die during the call above, and
            # `close_all_but_windows` must still find the LED links.
            self._entries = []

    def close_all_but_windows(self) -> None:
        """For when the window system has died."""
        entries, self._entries = self._entries, []
        _blank_and_close(
            [entry for entry in entries if not isinstance(entry.output, OnScreen)], self._display
        )

    def _drop_old_target(self) -> None:
        """A target is large, and may be a producer's buffer, so a long delay must not keep it."""
        viewers = (entry for entry in self._entries if entry.output.wants_target)
        age = 1 + max((entry.front_delay for entry in viewers), default=0)
        if age < len(self._history) and self._history[age].target is not None:
            self._history[age] = replace(self._history[age], target=None)

    def _set_delays(self, delays: Mapping[str, int]) -> None:
        for entry in self._entries:
            own = delays.get(entry.text, delays.get(kind_of(entry.text), 0))
            entry.front_delay, entry.back_delay = (
                own + delays.get(side, 0) * (side in entry.output.modulators)
                for side in ("front", "back")
            )
        self._history = deque(list(self._history)[: self.longest_delay], self.longest_delay + 1)

    def modulators_connected(self) -> bool:
        """One modulator alone shows glare or a wrong picture, so losing one blanks them all."""
        return not any(entry.lost and entry.output.modulators for entry in self._entries)

    def _draw(self, entry: _DelayedOutput) -> None:
        if entry.output.modulators and not self.modulators_connected():
            entry.output.draw(self.black)
            return
        front, back = (
            self._history[age] if age < len(self._history) else self.black
            for age in (entry.front_delay, entry.back_delay)
        )
        if front is not back:
            index = max(front.index, back.index)
            front = OutputFrame(index, Drive(front.drive.front, back.drive.back), front.target)
        if front.index != NO_PICTURE or not entry.output.lossless:
            entry.output.draw(front)

    def _each(
        self, entries: Iterable[_DelayedOutput], action: Callable[[_DelayedOutput], None]
    ) -> None:
        """Apply `action` to each connected output, and mark those that are lost."""
        for entry in (entry for entry in entries if not entry.lost):
            try:
                action(entry)
            except OutputLost as error:
                entry.lost = True
                log.error("lost an output, and will keep trying it: %s", error)
                self._on_event("output-lost", output=entry.text, error=str(error))

    def _recover(self) -> None:
        for entry in self._entries:
            if entry.lost and entry.output.recover():
                entry.lost = False
                log.info("%s is back", entry.text)
                self._on_event("output-recovered", output=entry.text)


def send_black(output: Output, display: Display, index: int = 0) -> None:
    """Turn both modulators off at once."""
    output.draw(OutputFrame(index, black_drive(display)))
    output.flip()


def _blank_and_close(
    entries: Sequence[_DelayedOutput], display: Display, index: int = NO_PICTURE
) -> None:
    """Send black to every output, even if some fail, and only then close them."""
    with ExitStack() as closing:
        for entry in entries:
            closing.callback(entry.output.close)
            if index == NO_PICTURE and entry.output.lossless:
                continue
            with suppress(Exception):
                if entry.lost:
                    entry.output.recover()
                send_black(entry.output, display, index)
