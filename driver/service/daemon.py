"""The daemon: runs the player on the main thread, and slow commands on a worker thread."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from duolux.calibration.base.errors import DuoluxError, one_line
from duolux.calibration.base.types import Light
from duolux.driver.loop.clock import Clock
from duolux.driver.loop.output_group import NO_PICTURE, OutputGroup
from duolux.driver.loop.player import Player
from duolux.driver.loop.reader import LoopNeeds
from duolux.driver.loop.realtime import Realtime
from duolux.driver.loop.stats import BUDGET_SHARE, Stats
from duolux.driver.outputs.opening import kind_of
from duolux.driver.service.config import Config
from duolux.driver.service.control import protocol
from duolux.driver.service.driven import driven_monitors
from duolux.driver.service.output_notes import OutputNote
from duolux.driver.service.pipeline import (
    Change,
    Pipeline,
    Reloader,
    change_for_load,
    change_for_set,
    place_to_keep,
    rebuilt_pipeline,
    start_pipeline,
)
from duolux.driver.service.playback import SoundNotice, playback_status
from duolux.driver.service.system import (
    Notifier,
    on_x_io_error,
    rate_limited_logs,
    signal_handlers,
)
from duolux.driver.service.tasks import TaskQueue
from duolux.driver.sound.thread import SoundThread
from duolux.driver.sources.frame import Frame

log = logging.getLogger(__name__)

_POLL_S = 0.01
_ON_SCREEN = frozenset({"heads", "span", "windows", "emulator"})


class _Stopped(Exception):
    """The daemon was told to stop before the first frame."""


class Daemon:
    """Runs the frame loop and applies commands to it. It is also the outputs' `Controls`.

    `read_config` is called on construction and on every reload. `config_file` is the file that
    it reads, by which `duolux blank` knows this daemon.
    """

    def __init__(
        self,
        read_config: Callable[[], Config],
        clock: Clock | None = None,
        config_file: Path | None = None,
    ) -> None:
        self.first_config, self._clock = read_config(), clock or Clock()
        self._reloader = Reloader(read_config, self.first_config)
        self._needs, self._notifier, self._realtime = LoopNeeds(), Notifier(), Realtime()
        self._tasks, self._note = TaskQueue(), OutputNote(self.first_config, config_file)
        self._publish: Callable[[dict[str, Any]], None] = lambda event: None
        self._sound, self._sound_notice = SoundThread(), SoundNotice()
        self._stopping = self._finished = False
        self._error: str | None = None
        self._errors = 0
        self._state = ""
        self._player: Player | None = None
        self.pipeline: Pipeline

    @property
    def player(self) -> Player:
        assert self._player is not None
        return self._player

    def run(self) -> None:
        """Run until the last frame, a signal or `quit`. Every exit sends black to the outputs."""
        with ExitStack() as stack:
            stack.enter_context(signal_handlers(self._stop, partial(self.send, "reload")))
            stack.enter_context(rate_limited_logs())
            try:
                self._start(stack)
            except _Stopped:
                return
            while not (self._stopping or self._finished):
                self._refresh()
            self.player.finish()
            if self._finished:
                self._drain_delays()
            else:
                self.player.count_unshown()

    def submit(self, command: protocol.Command) -> Future[Any]:
        """Queue a command, from any thread or a signal handler.

        The future completes when the command has taken effect.
        """
        if isinstance(command, protocol.Pause | protocol.Resume | protocol.Step | protocol.Blank):
            method = type(command).__name__.lower()
            return self._tasks.between_frames(lambda: getattr(self.player, method)())
        if isinstance(command, protocol.Seek):
            return self._tasks.between_frames(partial(self._seek, command), self._has_sought)
        if not isinstance(command, protocol.Status | protocol.Quit):
            return self._tasks.in_background(partial(self._run_slow_command, command))
        future: Future[Any] = Future()
        if isinstance(command, protocol.Quit):
            self._stop()
        future.set_result(self.status() if isinstance(command, protocol.Status) else None)
        return future

    def send(self, command: str, **arguments: object) -> None:
        try:
            self.submit(protocol.command_from({"command": command, **arguments}))
        except DuoluxError as error:
            self._report_refusal(command, error)

    def status(self) -> dict[str, Any]:
        pipeline, player = self.pipeline, self._player
        leds, reader = pipeline.display.leds, pipeline.reader
        stats, state = (player.stats, player.state) if player else (Stats(), "playing")
        return {
            "state": state,
            **playback_status(reader, self._sound),
            **stats.recent(self._clock.now()),
            "vsync": bool(player and player.pacer.vsync),
            "power_w": leds and (round(player.power_w, 1) if player else 0.0),
            "power_limit_w": leds and leds.power_limit_w,
            **self._description(),
            "source_description": reader.source.description,
            "grade": pipeline.solver.grade,
            "outputs": self._output_group.report(),
            "busy": self._tasks.busy,
            "error": self._error,
            "errors": self._errors,
            "method_error": pipeline.solver.method_error,
            "settings": pipeline.config.values(),
        }

    def statistics(self) -> dict[str, Any] | None:
        """The statistics of the whole run; None if it never started."""
        return self._player.stats.whole_run() | self._description() if self._player else None

    def _description(self) -> dict[str, Any]:
        pipeline, run_options = self.pipeline, self.pipeline.config.run_options
        return {
            "refresh_hz": run_options.refresh_hz,
            "budget_ms": round(1e3 * BUDGET_SHARE / run_options.refresh_hz, 3),
            "source": run_options.source,
            "unreadable": pipeline.reader.bad_frames,
            "display": pipeline.display.name,
            "method": pipeline.solver.method,
            "backend": pipeline.solver.backend,
            **pipeline.solver.counters,
            "tone": pipeline.config.grade_options.tone,
        }

    def _start(self, stack: ExitStack) -> None:
        run_options, server = self.first_config.run_options, None
        if run_options.socket is not None:  # First, so that a second daemon touches no output.
            from duolux.driver.service.control.server import Server

            server = Server(Path(run_options.socket), self.submit)
            stack.callback(server.close)
            self._publish = server.publish
        stack.enter_context(self._realtime)
        self._predict_needs(self.first_config)
        self.pipeline = pipeline = start_pipeline(self.first_config, self._needs)
        stack.callback(lambda: self.pipeline.close())
        stack.callback(self._sound.close)
        self._output_group = OutputGroup(pipeline.display, self, self._emit)
        stack.enter_context(on_x_io_error(self._output_group.close_all_but_windows))
        stack.callback(self._note.write)
        stack.callback(self._close_outputs)
        self._await(pipeline.reader.opened)
        self._configure_outputs(pipeline)
        self._sound.configure(pipeline.config.sound_options)
        if run_options.metrics is not None:
            from duolux.driver.service.metrics import metrics_server

            stack.enter_context(metrics_server(run_options.metrics, self.status))
        self._await(
            pipeline.solver.ready, lambda: all(each.ready for each in self._output_group.outputs)
        )
        self._realtime.freeze_imports()
        self._log_pipeline()
        self._player = Player(
            self._output_group,
            self._clock,
            run_options.refresh_hz,
            pipeline.reader,
            pipeline.solver,
            self._sound,
        )
        self.player.blank_after_s = run_options.blank_after_s
        stack.enter_context(self._tasks.worker_thread())
        if server is not None:
            server.start()
        self._notifier.notify("READY=1")

    def _await(self, future: Future[None], also: Callable[[], bool] = lambda: True) -> None:
        """Wait for `future` and `also`, while keeping windows responsive."""
        while not (future.done() and (future.exception() or also())):
            if self._stopping:
                raise _Stopped
            self._output_group.idle()
            wait([Future() if future.done() else future], _POLL_S)
        future.result()

    def _predict_needs(self, config: Config) -> None:
        """The threads start before the outputs open, so infer the needs from the output kinds."""
        kinds = {kind_of(text) for text in config.run_options.output}
        self._needs.lossless, self._needs.wants_target = "record" in kinds, "emulator" in kinds
        self._needs.on_screen = bool(kinds & _ON_SCREEN)

    def _configure_outputs(self, pipeline: Pipeline) -> None:
        run_options = pipeline.config.run_options
        output_group, needs = self._output_group, self._needs
        pipeline.reader.source.avoid_monitors(driven_monitors(run_options.output))
        output_group.configure(run_options.output, pipeline.config.delays(), pipeline.display)
        needs.lossless = any(output.lossless for output in output_group.outputs)
        needs.wants_target = any(output.wants_target for output in output_group.outputs)
        # If the user can load another source, keep running after this one ends or fails.
        has_emulator = "emulator" in map(kind_of, run_options.output)
        interactive = run_options.socket is not None or has_emulator
        needs.persistent = interactive and run_options.frames is None

    def _refresh(self) -> None:
        player = self.player
        with self._tasks.around_refresh():
            player.refresh()
        if (state := player.state) != self._state:
            self._change_state(state)
        self._notifier.heartbeat(self._clock.now())
        self._realtime.collect_garbage()
        self._check_end()

    def _change_state(self, state: str) -> None:
        if state == "stalled":
            log.warning("the source has stalled; waiting for it")
        elif self._state == "stalled" and state == "playing":
            log.info("the source is back")
        self._state = state
        self._emit("state", state=state)
        self._notifier.notify(f"STATUS={state}")

    def _check_end(self) -> None:
        player, reader = self.player, self.pipeline.reader
        has_all = player.stats.frames == self.first_config.run_options.frames
        self._finished = has_all and not player.is_holding
        if self._finished or self._needs.persistent:
            return
        if failure := player.failure or (reader.failure if player.state == "ended" else None):
            raise failure
        self._finished = player.state == "ended"

    def _drain_delays(self) -> None:
        """Refresh until the last frame has been shown on the most delayed output too."""
        for _ in range(self._output_group.longest_delay):
            self.player.refresh(hold=True)
        self._clock.sleep_until(self.player.pacer.cutoff_s)

    def _close_outputs(self) -> None:
        """A complete recording holds only its frames; an interrupted one ends with black."""
        cut_short = self._player is not None and not self._finished
        try:
            self._output_group.close(self.player.next_index if cut_short else NO_PICTURE)
        finally:
            self._notifier.notify("STOPPING=1")
            self._emit("stopping")

    def _stop(self) -> None:
        self._stopping = True

    def _emit(self, event: str, **fields: object) -> None:
        self._publish({"event": event, **fields})

    def _log_pipeline(self) -> None:
        pipeline, run_options = self.pipeline, self.pipeline.config.run_options
        log.info("%s", pipeline.reader.source.description)
        log.info(
            "%s by %s on %s, to %s at %g Hz",
            pipeline.display.name,
            pipeline.solver.method,
            pipeline.solver.backend,
            ", ".join(run_options.output),
            run_options.refresh_hz,
        )
        self._sound_notice.log(pipeline.reader, self._sound)

    def _seek(self, command: protocol.Seek) -> None:
        try:
            self.player.seek(command.seconds, relative=command.relative)
        except DuoluxError as error:
            self._report_refusal("seek", error)
            raise

    def _has_sought(self) -> bool:
        return not self.player.is_seeking

    def _run_slow_command(self, command: protocol.Command) -> dict[str, Any]:
        try:
            match command:
                case protocol.Load(source):
                    self._change(change_for_load(self.pipeline, source), unblank=True)
                case protocol.Pattern(name):
                    self._change(change_for_load(self.pipeline, f"pattern:{name}"), unblank=True)
                case protocol.Set():
                    self._change(change_for_set(self.pipeline, command, self._reloader.code_files))
                case protocol.Reload():
                    self._change(self._reloader.change(self.pipeline))
                    self._reloader.accept()
                case protocol.Snapshot(path):
                    return self._snapshot(Path(path).absolute())
        except Exception as error:
            self._report_refusal(type(command).__name__.lower(), error)
            raise
        return {}

    def _change(self, change: Change, *, unblank: bool = False) -> None:
        """Build the new pipeline on the worker thread, then switch to it between frames."""
        old, playing = self.pipeline, self.player.state == "playing"
        # Keeping targets changes nothing that is shown, so it may begin before a window opens.
        self._needs.wants_target |= "emulator" in map(kind_of, change.config.run_options.output)
        try:
            with rebuilt_pipeline(old, change, self._needs, playing=playing) as new:
                self._realtime.freeze_imports()
                self._note.write(old.config, new.config)
                switch = partial(self._switch_pipeline, new, change, unblank=unblank)
                self._tasks.between_frames(switch, self._has_sought).result()
        finally:
            self._needs.wants_target = any(each.wants_target for each in self._output_group.outputs)
            self._note.write(self.pipeline.config)
        old.close(keeping=new)
        self._log_pipeline()
        self._emit("changed", settings=new.config.changed_from(old.config))

    def _switch_pipeline(self, new: Pipeline, change: Change, *, unblank: bool) -> None:
        old, player, run_options = self.pipeline, self.player, new.config.run_options
        self._configure_outputs(new)
        self.pipeline = new
        if new.display is not old.display:
            new.reader.retarget(new.display)
        player.switch_to(new.reader, new.solver, same_display=new.display is old.display)
        if place_s := place_to_keep(old, new, change):
            player.seek(place_s)
        self._sound.configure(new.config.sound_options)
        player.blank_after_s = run_options.blank_after_s
        if run_options.refresh_hz != old.config.run_options.refresh_hz:
            player.set_rate(run_options.refresh_hz)
        if unblank and player.state == "blanked":
            player.resume()

    def _snapshot(self, path: Path) -> dict[str, Any]:
        from duolux.driver.service.snapshot import save_snapshot

        player, pipeline = self.player, self.pipeline
        shown, frame = self._tasks.between_frames(lambda: (player.shown, player.frame)).result()
        target: Light | Frame | None = shown.target_light()
        if target is None and frame is not None and frame.drive is None:
            target = frame
        self._realtime.freeze_imports()
        save_snapshot(path, pipeline.display, shown.drive, target, pipeline.config.grade_options)
        return {"path": str(path)}

    def _report_refusal(self, command: str, error: Exception) -> None:
        self._error, self._errors = one_line(error), self._errors + 1
        log.error("refused to %s, and carrying on as before: %s", command, self._error)
        log.debug("it arose here", exc_info=error)
        self._emit("refused", command=command, error=self._error)
