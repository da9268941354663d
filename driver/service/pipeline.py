"""The running reader and solver threads, and how a change of settings replaces them.

A new pipeline is built while the old one runs, and shares the parts that have not changed.
"""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.options import option_name, options_of, with_option
from duolux.calibration.display.profile import Display
from duolux.calibration.display.profile_file import load_display
from duolux.driver.loop.methods import method_for
from duolux.driver.loop.photodiode import open_photodiode
from duolux.driver.loop.reader import LoopNeeds, ReaderThread
from duolux.driver.loop.solver_thread import SolverThread
from duolux.driver.service.config import FIXED_AT_START, Config, setting_name
from duolux.driver.service.control.protocol import Set
from duolux.driver.sources.options import LIVE, SourceOptions
from duolux.kernels.user_code import FunctionName
from duolux.kernels.user_method import choose_method

_OPEN_TIMEOUT_S = 30.0
_JOIN_S = 0.15
_SOURCE_OPTIONS = frozenset(SourceOptions.__struct_fields__)


@dataclass(frozen=True)
class Pipeline:
    """A config, with the display and the threads that were built for it."""

    config: Config
    display: Display
    reader: ReaderThread
    solver: SolverThread

    def close(self, keeping: "Pipeline | None" = None) -> None:
        """Stop the threads that `keeping` does not share. A stuck thread is abandoned."""
        kept = (keeping.reader, keeping.solver) if keeping else ()
        parts: list[ReaderThread | SolverThread] = [self.solver, self.reader]
        parts = [part for part in parts if part not in kept]
        for part in parts:
            part.close()
        for part in parts:
            part.thread.join(_JOIN_S)


@dataclass(frozen=True)
class Change:
    """The config that a command asks for, and what must be loaded again."""

    config: Config
    reopen: bool = False
    """Open the source again, even if it is the same."""
    reread: bool = False
    """Read the profile, a still and a user's function from disk again."""


def start_pipeline(config: Config, needs: LoopNeeds) -> Pipeline:
    """The first pipeline. Its threads are still opening the source and loading kernels."""
    display = load_display(config.split_options.display)
    reader = _start_reader(config, display, needs, config.run_options.start)
    with ExitStack() as undo:
        undo.callback(reader.close)
        solver = _start_solver(config, display, reader, needs)
        undo.pop_all()
    return Pipeline(config, display, reader, solver)


@contextmanager
def rebuilt_pipeline(
    old: Pipeline, change: Change, needs: LoopNeeds, *, playing: bool
) -> Iterator[Pipeline]:
    """Build the changed pipeline and wait for its first solved frame, which can be slow.

    `old` keeps running. If this or the body of the `with` raises, it is left as it was.
    """
    config, changed = change.config, set(change.config.changed_from(old.config))
    display = old.display
    if change.reread or "display" in changed:
        display = load_display(config.split_options.display)
        display = old.display if display == old.display else display
    new = replace(old, config=config, display=display)
    with ExitStack() as undo:
        undo.callback(lambda: new.close(keeping=old))
        stale = display is not old.display or bool(changed & {"output", "photodiode"})
        stale |= (config.split_options, config.grade_options) != (
            old.config.split_options,
            old.config.grade_options,
        )
        stale |= change.reread and bool(_code_files_of(config))
        if _must_reopen(old, change, display, changed):
            new, stale = replace(new, reader=_start_reader(config, display, needs)), True
        elif changed & _SOURCE_OPTIONS:
            undo.callback(old.reader.adjust, old.config.source_options)
            old.reader.adjust(config.source_options)
            # A frame that is held must be solved again.
            stale |= not playing or old.reader.source.live
        if stale:
            new = replace(new, solver=_start_solver(config, display, new.reader, needs))
            _wait_for_a_frame(new)
        yield new
        undo.pop_all()


def _must_reopen(old: Pipeline, change: Change, display: Display, changed: set[str]) -> bool:
    source, item = old.reader.source, old.reader.after(-1)
    if "source" in changed or source.stays_open:
        return "source" in changed
    if change.reopen or changed & (_SOURCE_OPTIONS - set(LIVE)):
        return True
    if change.reread and (source.still or old.reader.exhausted):
        return True
    # Patterns, radiographs and the demo depend on the display. Files and producers do not.
    display_specific = (
        item is None or item.frame.units == "display" or old.config.run_options.source == "demo"
    )
    return display is not old.display and display_specific and not source.live


def place_to_keep(old: Pipeline, new: Pipeline, change: Change) -> float | None:
    """Where `new` must seek to, if only a setting made it open the same source again."""
    was, now = old.reader.clip, new.reader.clip
    if was is None or now is None or was is now or change.reopen:
        return None
    changed = new.config.changed_from(old.config)
    plays_again = old.reader.exhausted and not changed  # A bare `reload` after the end.
    if plays_again or changed.keys() & {"source", "series"}:
        return None
    scale = was.speed / now.speed  # Another `fps` moves each frame in time.
    return min((old.reader.place_s or 0.0) * scale, now.duration_s or math.inf)


def _wait_for_a_frame(new: Pipeline) -> None:
    """Wait with a time limit for the source, and without one for the kernels to compile."""
    reader, ready = new.reader, new.solver.ready

    def has_answered() -> bool:
        return (
            ready.done() or reader.source.live or reader.after(-1) is not None or reader.exhausted
        )

    ready.add_done_callback(lambda _: reader.wake())
    try:
        reader.opened.result(_OPEN_TIMEOUT_S)
        with reader.changed:
            if not reader.changed.wait_for(has_answered, _OPEN_TIMEOUT_S):
                raise TimeoutError
    except TimeoutError:
        raise DuoluxError(
            f"{new.config.run_options.source}: no frame came in {_OPEN_TIMEOUT_S:.0f} s; check it"
        ) from None
    ready.result()


def _start_reader(
    config: Config, display: Display, needs: LoopNeeds, start_s: float | None = None
) -> ReaderThread:
    if config.run_options.source is None:
        raise DuoluxError("there is no source; give one, such as demo, or set it in the config")
    return ReaderThread(config.run_options.source, config.source_options, display, needs, start_s)


def _start_solver(
    config: Config, display: Display, reader: ReaderThread, needs: LoopNeeds
) -> SolverThread:
    corner = config.run_options.photodiode
    photodiode = None if corner is None else open_photodiode(corner, display)
    return SolverThread(
        reader, display, config.split_options, config.grade_options, needs, photodiode
    )


def change_for_load(pipeline: Pipeline, source: str) -> Change:
    """The change that a `load` or `pattern` command asks for."""
    return Change(pipeline.config.with_values({"source": source}), reopen=True)


def change_for_set(pipeline: Pipeline, command: Set, code_files: Collection[Path]) -> Change:
    """The change that a `set` command asks for. It may run no code but that in `code_files`."""
    typed, dot, key = command.name.partition(".")
    try:
        name = setting_name(typed)
    except DuoluxError as error:
        raise DuoluxError(f"{error} (one option is set as method.KEY or tone.KEY)") from error
    value = None if command.value == "default" else command.value
    if dot:
        choices = {
            "method": _method_with(key, pipeline),
            "tone": pipeline.config.grade_options.tone,
        }
        if name not in choices:
            raise DuoluxError(f"{name} has no options; only method.KEY and tone.KEY do")
        if FunctionName.parse(choices[name]):
            raise DuoluxError(f"{choices[name]} has no options; edit the file, and reload")
        value = with_option(choices[name], key, value)
    values: dict[str, object] = {name: value}
    if name == "display":
        display = pipeline.config.with_values(values).split_options.display
        if load_display(display).kind != pipeline.display.kind:
            values["method"] = None  # Each kind of display has its own methods.
    config = _changed(pipeline.config, values)
    if name == "method" and not _code_files_of(config).issubset(code_files):
        raise DuoluxError(
            f"method {value}: a command cannot name a new file of code; "
            "give it with --method, or in the config"
        )
    return Change(config, reread=name == "display")


def _code_files_of(config: Config) -> set[Path]:
    named = FunctionName.parse(config.split_options.method)
    return {named.path} if named else set()


def _method_with(key: str, pipeline: Pipeline) -> str:
    """The method that `set method.KEY` changes: the one in use, if it has that option."""
    display, in_use = pipeline.display, pipeline.solver.method
    method = choose_method(display, in_use).target
    if option_name(key) in options_of(method):
        return in_use
    return method_for(display, pipeline.config.split_options.method, stimulus=False)


class Reloader:
    """Applies only the keys that changed in the file, so `set` and `load` survive a reload."""

    def __init__(self, read: Callable[[], Config], first: Config) -> None:
        self._read, self._applied, self._pending = read, first, first
        self.code_files = _code_files_of(first)
        """The files of code that the flags or the config have named."""

    def change(self, pipeline: Pipeline) -> Change:
        self._pending = self._read()
        values = self._pending.changed_from(self._applied)
        return Change(_changed(pipeline.config, values), reread=True)

    def accept(self) -> None:
        self._applied = self._pending
        self.code_files |= _code_files_of(self._applied)


def _changed(config: Config, values: dict[str, object]) -> Config:
    if fixed := [name for name in values if name in FIXED_AT_START]:
        raise DuoluxError(f"{fixed[0]} is fixed when the daemon starts; restart it to change that")
    return config.with_values(values)
