"""Typed options, declared once.

A method or a tone operator declares its options as annotated keyword-only parameters, and users
choose it as `NAME[:key=value,...]`. Files and settings are msgspec structs.
"""

import difflib
import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgspec

from duolux.calibration.base.errors import DuoluxError

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])
_SWITCHES = {"on": "true", "yes": "true", "off": "false", "no": "false"}


@dataclass(frozen=True)
class Option:
    """The name, type annotation and default of one option."""

    name: str
    hint: Any
    default: Any

    @property
    def meta(self) -> msgspec.Meta:
        """The range and description that the annotation carries."""
        metas = (each for each in get_args(self.hint) if isinstance(each, msgspec.Meta))
        return next(metas, msgspec.Meta())

    def parse(self, value: object) -> Any:
        """Convert `value`, which may be text, to this option's type."""
        if isinstance(value, str) and isinstance(self.default, bool):
            value = _SWITCHES.get(value.lower(), value)
        try:
            parsed = msgspec.convert(value, self.hint, strict=False)
        except msgspec.ValidationError as error:
            raise DuoluxError(f"{self.name}={value}: {self._expectation(error)}") from error
        if isinstance(parsed, float) and not math.isfinite(parsed):
            raise DuoluxError(f"{self.name}={value}: expected a finite number")
        return parsed

    def _expectation(self, error: msgspec.ValidationError) -> str:
        if choices := _literals(self.hint):
            return f"choose from {', '.join(map(str, choices))}"
        return _plain_message(str(error))


def _literals(hint: Any) -> list[object]:
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [value for inner in get_args(hint) for value in _literals(inner)]


def options_of(target: Callable[..., Any]) -> dict[str, Option]:
    """The fields of a struct, or the keyword-only parameters of a function or class."""
    if isinstance(target, type) and issubclass(target, msgspec.Struct):
        fields = msgspec.structs.fields(target)
        return {each.name: Option(each.name, each.type, each.default) for each in fields}
    function = target.__init__ if isinstance(target, type) else target  # type: ignore[misc]
    hints = get_type_hints(function, include_extras=True)
    return {
        name: Option(name, hints[name], parameter.default)
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }


@dataclass(frozen=True)
class Choice(Generic[F]):
    """An entry of a table, and the options that the user gave it."""

    name: str
    target: F
    values: Mapping[str, Any]

    def __str__(self) -> str:
        pairs = ",".join(f"{key}={value}" for key, value in self.values.items())
        return f"{self.name}:{pairs}" if pairs else self.name


def choose(text: str, table: Mapping[str, F], what: str) -> Choice[F]:
    """Parse `NAME[:key=value,...]`; `what` names the table in errors."""
    name, _, rest = (part.strip() for part in text.partition(":"))
    name = name.lower()
    if name not in table:
        raise DuoluxError(unknown(what, name, table))
    options, values = options_of(table[name]), {}
    for pair in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        key = option_name(key)
        if key not in options:
            raise DuoluxError(f"{name}: {unknown('option', key, options)}")
        if not equals and not isinstance(options[key].default, bool):
            raise DuoluxError(f"{name}: {key} has no value; write {name}:{key}=VALUE")
        try:
            values[key] = options[key].parse(value if equals else True)
        except DuoluxError as error:
            raise DuoluxError(f"{name}:{error}") from error
    return Choice(name, table[name], values)


def option_name(typed: str) -> str:
    return typed.lower().replace("-", "_")


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """The error message for a name that is not in `known`, with a suggestion."""
    names = list(known)
    if near := difflib.get_close_matches(name.lower(), names, n=1, cutoff=0.75):
        return f"unknown {what} {name!r}; did you mean {near[0]}?"
    remedy = f"choose from {', '.join(names)}" if names else "there are none"
    return f"unknown {what} {name!r}; {remedy}"


def validated(data: object, struct: type[T], origin: object) -> T:
    """Convert plain data to `struct`. Errors name `origin` and the key at fault."""
    try:
        _refuse_non_finite(data, "")
        return msgspec.convert(data, struct)
    except (msgspec.ValidationError, DuoluxError) as error:
        problem, _, key = str(error).partition(" - at `$")
        key = key.strip(".`")
        if field := re.fullmatch(
            r"Object (contains unknown|missing required) field `(.*)`", problem
        ):
            key = f"{key}.{field[2]}".lstrip(".")
            missing = field[1] == "missing required"
            problem = (
                f"{key} is missing; add it" if missing else f"unknown key {key}; check its spelling"
            )
        elif problem.startswith("Invalid enum") and (choices := _choices_at(struct, key)):
            problem = (
                f"{key}: {_plain_message(problem)}; choose from {', '.join(map(str, choices))}"
            )
        elif key and not isinstance(error.__cause__, DuoluxError):
            problem = f"{key}: {_plain_message(problem)}"
        raise DuoluxError(f"{origin}: {problem}") from error


def _choices_at(struct: Any, key: str) -> list[object]:
    """The allowed values of a dotted key, if its type is a `Literal`."""
    hint = struct
    for name in key.split("."):
        tables = (each for each in (hint, *get_args(hint)) if hasattr(each, "__struct_fields__"))
        if (table := next(tables, None)) is None or name not in table.__struct_fields__:
            return []
        hint = options_of(table)[name].hint
    return _literals(hint)


def _refuse_non_finite(data: object, key: str) -> None:
    if isinstance(data, float) and not math.isfinite(data):
        raise DuoluxError(f"{key.lstrip('.')} is {data}; give a finite number")
    if isinstance(data, dict):
        for name, value in data.items():
            _refuse_non_finite(value, f"{key}.{name}")
    elif isinstance(data, list | tuple):
        for value in data:
            _refuse_non_finite(value, key)


def _plain_message(message: str) -> str:
    """A msgspec error message with its type names in plain words."""
    words = {"float": "a number", "int": "a whole number", "str": "text", "bool": "true or false"}
    words |= {"array": "a list", "object": "a table"}
    message = re.sub(r"`(\w+)( \| null)?`", lambda match: words.get(match[1], match[1]), message)
    return message[0].lower() + message[1:]


def with_option(choice: str, key: str, value: object) -> str:
    """`NAME[:key=value,...]` with one option changed. None restores its default."""
    if re.search("[,=:]", f"{key}{value}"):
        raise DuoluxError(f"{key}={value}: give one plain value")
    name, _, rest = choice.partition(":")
    key = option_name(key)
    pairs = [
        pair
        for pair in map(str.strip, rest.split(","))
        if pair and option_name(pair.partition("=")[0].strip()) != key
    ]
    pairs += [] if value is None else [f"{key}={value}"]
    return f"{name}:{','.join(pairs)}" if pairs else name
