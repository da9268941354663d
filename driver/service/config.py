"""Every setting of a run, from a TOML file, from flags, and from `set` while it runs."""

import argparse
import math
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from msgspec import structs

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.files import read_text, read_toml
from duolux.calibration.base.options import Option, option_name, options_of, unknown
from duolux.calibration.base.settings import Settings, from_flags
from duolux.driver.loop.options import RunOptions, SplitOptions
from duolux.driver.outputs.opening import kind_of
from duolux.driver.prepare.options import GradeOptions
from duolux.driver.sound.options import SoundOptions
from duolux.driver.sources.opening import KINDS as SOURCE_KINDS
from duolux.driver.sources.options import SourceOptions
from duolux.kernels.user_code import FunctionName

FORMAT = 1
MIN_DELAY_LIMIT = 16
"""A delay may be this many refreshes, or a second if that is more."""
MAX_OUTPUTS = 32
_MAX_STATEMENT_LINES = 4 * MAX_OUTPUTS
FIXED_AT_START = ("start", "frames", "stats", "socket", "metrics")
OPTIONS: dict[str, Option] = {
    name: option
    for struct in (RunOptions, SplitOptions, SourceOptions, GradeOptions, SoundOptions)
    for name, option in options_of(struct).items()
}


@dataclass(frozen=True)
class Config:
    """All the options of a run, in five groups."""

    run_options: RunOptions = field(default_factory=RunOptions)
    split_options: SplitOptions = field(default_factory=SplitOptions)
    source_options: SourceOptions = field(default_factory=SourceOptions)
    grade_options: GradeOptions = field(default_factory=GradeOptions)
    sound_options: SoundOptions = field(default_factory=SoundOptions)

    def __post_init__(self) -> None:
        outputs = self.run_options.output
        if not 0 < len(set(outputs)) == len(outputs) <= MAX_OUTPUTS:
            raise DuoluxError(f"output: give from 1 to {MAX_OUTPUTS} outputs, each of them once")
        self.delays()

    @property
    def parts(self) -> list[Settings]:
        return [getattr(self, each.name) for each in fields(self)]

    def values(self) -> dict[str, Any]:
        return {name: value for part in self.parts for name, value in structs.asdict(part).items()}

    def changed_from(self, other: "Config") -> dict[str, Any]:
        before = other.values()
        return {name: value for name, value in self.values().items() if value != before[name]}

    def with_values(self, values: Mapping[str, object]) -> "Config":
        """A copy with these settings, given as typed values or text. None means the default."""
        parsed = dict(_parsed(name, value) for name, value in values.items())
        parts: list[Any] = [
            structs.replace(part, **{k: parsed[k] for k in part.__struct_fields__ if k in parsed})
            for part in self.parts
        ]
        return Config(*parts)

    def delays(self) -> dict[str, int]:
        """The delay in refreshes of each delayed output, kind of output or modulator."""
        kinds = {text: kind_of(text) for text in self.run_options.output}
        known = ["front", "back"]
        known += [name for pair in kinds.items() if pair[1] != "record" for name in set(pair)]
        delays, limit = {}, max(MIN_DELAY_LIMIT, math.ceil(self.run_options.refresh_hz))
        for text in self.run_options.delay:
            which, _, count = (part.strip() for part in text.rpartition("="))
            if not (which and re.fullmatch("[0-9]{1,4}", count) and int(count) <= limit):
                raise DuoluxError(f"delay {text}: write WHICH=FRAMES, with 0 to {limit} frames")
            if which not in known:
                raise DuoluxError(f"delay {text}: {unknown('output to delay', which, known)}")
            delays[which] = int(count)
        return delays


def setting_name(typed: str) -> str:
    """The canonical name of a setting as the user typed it."""
    name = option_name(typed.strip())
    if name not in OPTIONS:
        raise DuoluxError(unknown("setting", typed, OPTIONS))
    return name


def _parsed(typed: str, value: object) -> tuple[str, Any]:
    option = OPTIONS[setting_name(typed)]
    if value is None:
        return option.name, option.default
    if isinstance(value, str):
        if "\0" in value:
            raise DuoluxError(f"{option.name} holds a NUL character; remove it")
        value = (value,) if isinstance(option.default, tuple) else value
    return option.name, option.parse(value)


def read_config(path: Path) -> Config:
    return _config_of(read_toml(path), path)


def read_partial_config(path: Path, names: Collection[str]) -> Config:
    """Read only the settings in `names`, from a file that may have errors elsewhere."""
    lines = read_text(path).split("\n")
    table: dict[str, Any] = {}
    for first, line in enumerate(lines):
        if line.partition("=")[0].strip(" \t\"'").lower() in names:
            table |= _parse_statement(
                lines[first : first + _MAX_STATEMENT_LINES], f"{path}:{first + 1}"
            )
    return _config_of(table, path)


def _parse_statement(lines: list[str], origin: str) -> dict[str, Any]:
    """Parse the TOML statement that starts at the first line and may span several."""
    for count in range(1, len(lines) + 1):
        with suppress(ValueError, RecursionError):
            return tomllib.loads("\n".join(lines[:count]))
    raise DuoluxError(f"{origin}: not valid TOML; mend it, or give --display and --output alone")


def _config_of(table: dict[str, Any], path: Path) -> Config:
    try:
        version = table.pop("format", FORMAT)
        if type(version) is not int or version != FORMAT:
            newer = type(version) is int and version > FORMAT
            remedy = "upgrade duolux" if newer else f"write format = {FORMAT}"
            raise DuoluxError(f"format is {version!r} but this version reads {FORMAT}; {remedy}")
        for key, value in table.items():
            if isinstance(value, dict) and key not in OPTIONS:
                raise DuoluxError(f"[{key}]: a config has no tables; write its keys at the top")
        return _with_absolute_paths(Config().with_values(table), path.parent)
    except DuoluxError as error:
        raise DuoluxError(f"{path}: {error}") from error


def _with_absolute_paths(config: Config, folder: Path) -> Config:
    """Resolve paths against the config file's folder, not the working directory."""
    values = config.values()
    texts = {name: values[name] for name in ("source", "display", "method", "stats", "socket")}
    absolute = {name: text and absolute_setting(name, text, folder) for name, text in texts.items()}
    outputs = [absolute_setting("output", text, folder) for text in config.run_options.output]
    return config.with_values({**absolute, "output": outputs})


def absolute_setting(name: str, text: str, folder: Path) -> str:
    """A setting's value, with any path in it resolved against `folder`."""
    kind, _, where = text.partition(":")
    if name == "output" and kind == "record" and where:
        return f"record:{absolute_setting('stats', where, folder)}"
    is_path = name in ("stats", "socket") or (name == "method" and bool(FunctionName.parse(text)))
    if name == "source":
        is_path = kind not in SOURCE_KINDS and "://" not in text
    elif name == "display":  # So a misspelt name is not reported as a missing file.
        is_path = "." in text or "/" in text
    return str(folder.absolute() / os.path.expanduser(text)) if is_path and text else text  # noqa: PTH111


def config_from(args: argparse.Namespace, read: Callable[[Path], Config] = read_config) -> Config:
    """The file that `--config` names, if any, with the flags that were given on top."""
    base = read(args.config) if getattr(args, "config", None) else Config()
    parts: list[Any] = [from_flags(args, part) for part in base.parts]
    return Config(*parts)
