"""The loop's settings as a list of values that can be stepped up and down."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath
from typing import Any

from msgspec import inspect

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.options import Choice, Option, options_of
from duolux.calibration.display.profile import Display
from duolux.calibration.display.profile_file import built_in_names
from duolux.driver.prepare.tone.operators import choose_tone, operators
from duolux.driver.prepare.tone.registry import LOCALS
from duolux.driver.window.view import clamped
from duolux.kernels.family import family_of
from duolux.kernels.user_method import choose_method

_STEPS_PER_RANGE = 20
_STEP_RATIO = 1.25


@dataclass(frozen=True)
class SettingRow:
    """One setting in the sidebar, with the values one step below and above it."""

    name: str
    """As `duolux ctl set` spells it."""
    value: object
    lower: object
    higher: object
    hint: str = ""

    @property
    def label(self) -> str:
        _, nested, key = self.name.partition(".")
        return key if nested else self.name.capitalize()

    @property
    def text(self) -> str:
        if isinstance(self.value, bool):
            return "on" if self.value else "off"
        if isinstance(self.value, float):
            return f"{self.value:g}"
        return "auto" if self.value is None else PurePath(str(self.value)).name


def setting_rows(
    chosen: Mapping[str, str],
    display: Display,
    profiles: Sequence[str],
    functions: Sequence[str] = (),
) -> list[SettingRow]:
    """The rows for the chosen display, method and tone.

    `profiles` and `functions` are the user's own displays and methods.
    """
    displays = list(dict.fromkeys([*built_in_names(), *profiles]))
    hint = display.description or f"a {display.kind} display"
    return [
        _choice_row("display", chosen["display"], displays, hint),
        *_method_rows(display, chosen["method"], tuple(functions)),
        *_tone_rows(chosen["tone"]),
    ]


@lru_cache(maxsize=2)
def _method_rows(display: Display, text: str, functions: tuple[str, ...]) -> list[SettingRow]:
    names = [*family_of(display).methods, *functions]
    try:
        return _with_options("method", choose_method(display, text), names)
    except DuoluxError:
        return []  # During a change of display, the status can be one frame out of step.


@lru_cache(maxsize=2)
def _tone_rows(text: str) -> list[SettingRow]:
    # A local operator takes seconds per frame, so the list leaves those out.
    names = [name for name in operators() if name not in LOCALS]
    return _with_options("tone", choose_tone(text), names)


def _with_options(name: str, choice: Choice[Any], names: Sequence[str]) -> list[SettingRow]:
    """The row for a method or tone operator, followed by one row for each of its options."""
    summary = (choice.target.__doc__ or "").strip().partition("\n")[0].rstrip(".")
    rows = [_choice_row(name, choice.name, names, summary)]
    for key, option in options_of(choice.target).items():
        value = choice.values.get(key, option.default)
        lower, higher = (stepped(option, value, direction) for direction in (-1, 1))
        rows.append(
            SettingRow(f"{name}.{key}", value, lower, higher, option.meta.description or "")
        )
    return rows


def _choice_row(name: str, value: str, names: Sequence[str], hint: str) -> SettingRow:
    return SettingRow(name, value, _neighbour(value, names, -1), _neighbour(value, names, 1), hint)


def _neighbour(value: object, values: Sequence[object], direction: int) -> object:
    """The previous or next of `values`, wrapping round."""
    return values[(values.index(value) + direction) % len(values) if value in values else 0]


def stepped(option: Option, value: Any, direction: int) -> object:
    """The next value up or down that `option` accepts; `value` itself if there is none."""
    kind = inspect.type_info(option.hint)
    while isinstance(kind, inspect.Metadata | inspect.UnionType):
        kind = kind.type if isinstance(kind, inspect.Metadata) else kind.types[0]
    match kind:
        case inspect.BoolType():
            return not value
        case inspect.LiteralType():
            return _neighbour(value, kind.values, direction)
        case inspect.IntType() | inspect.FloatType():
            try:
                return option.parse(_next_number(kind, value, direction))
            except DuoluxError:
                return value
    return value


def _next_number(
    kind: inspect.IntType | inspect.FloatType, value: float | None, direction: int
) -> float:
    low = next(bound for bound in (kind.ge, kind.gt, -math.inf) if bound is not None)
    high = next(bound for bound in (kind.le, kind.lt, math.inf) if bound is not None)
    if value is None:
        return clamped(1, low, high)
    if isinstance(kind, inspect.IntType):
        return clamped(value + direction * max(abs(value) // 8, 1), low, high)
    step = _round_step((high - low) / _STEPS_PER_RANGE) if math.isfinite(high - low) else 1
    # A small value in a wide range changes by a ratio, because a linear step would be too large.
    if low >= 0 and value > 0 and (value < step / 2 or high > 100 * low > 0 or high == math.inf):
        return clamped(float(f"{value * _STEP_RATIO**direction:.2g}"), low, high)
    return clamped(float(f"{(round(value / step) + direction) * step:.6g}"), low, high)


def _round_step(step: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is no more than `step`."""
    decade: float = 10.0 ** math.floor(math.log10(step))
    return decade * max(each for each in (1, 2, 5) if each * decade <= step * 1.001)
