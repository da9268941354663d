"""The candidates to compare: combinations of display, method and swept profile value."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.options import choose, unknown
from duolux.calibration.display.coverage import warn_if_uncovered
from duolux.calibration.display.profile import Display
from duolux.calibration.display.profile_file import load_display, with_values
from duolux.driver.loop.methods import method_for, name_of
from duolux.driver.tools.evaluate.redesign import REDESIGNS
from duolux.driver.tools.evaluate.reference import GradingReference, grading_references
from duolux.kernels.family import family_of
from duolux.kernels.user_code import FunctionName

SHORT_KEYS = {
    "zones": "zones",
    "pitch": "leds.pitch_px",
    "psf": "leds.psf_sigma_px",
    "contrast": "front.contrast",
    "power": "leds.power_limit_w",
    "gap": "back.gap_mm",
}
_PARTS = ("leds", "back", "projector")
# These cannot be swept: all steps of a sweep share one target image and one viewing geometry.
_FIXED_KEYS = ("front.width", "front.height", "front.channels", "front.pixel_pitch_mm")

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sweep:
    """A profile key, and the values that `--vary` gives it."""

    key: str
    values: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """From `KEY=A,B,C`."""
        key, _, rest = (part.strip() for part in text.partition("="))
        key = SHORT_KEYS.get(key.lower(), key.lower())
        try:
            values = {float(word) for word in rest.split(",") if word.strip()}
        except ValueError:
            values = set()
        if not key or not values or not all(map(math.isfinite, values)):
            raise DuoluxError(f"--vary {text}: expected a key and numbers, as in contrast=200,1000")
        if key in _FIXED_KEYS:
            raise DuoluxError(f"--vary {key}: this changes the picture; give a --display for each")
        return cls(key, tuple(sorted(values)))

    def fits(self, display: Display) -> bool:
        """Whether the display has the part that this sweep varies."""
        part = "leds" if self.key in REDESIGNS else self.key.partition(".")[0]
        return part not in _PARTS or getattr(display, part) is not None

    def steps(self, display: Display) -> Iterator[tuple[float, Display]]:
        for value in self.values:
            try:
                yield value, self._varied(display, value)
            except DuoluxError as error:
                hint = f" (short keys: {', '.join(SHORT_KEYS)})" * ("unknown key" in str(error))
                raise DuoluxError(f"--vary {self.key}={value:g}: {error}{hint}") from error

    def _varied(self, display: Display, value: float) -> Display:
        # Wiring must match the LEDs and the panel's depth, and has no effect on the light.
        unwired = with_values(display, {"wiring": None})
        if unwired.leds is not None and self.key in REDESIGNS:
            return REDESIGNS[self.key](unwired, unwired.leds, value)
        return with_values(unwired, {self.key: int(value) if value.is_integer() else value})


class CandidateLabel(NamedTuple):
    """Identifies one candidate."""

    display: str
    method: str
    vary: str | None = None
    value: float | None = None
    zones: int | None = None
    """The number of LEDs, if the display has any."""

    @property
    def step(self) -> str:
        return f"{self.vary}={self.value:g}" if self.vary else ""

    @property
    def legend(self) -> str:
        """The label with its zone count, for a plot or a heading."""
        if self.zones is None or (self.vary, self.value) == ("zones", self.zones):
            return str(self)
        return f"{self} ({self.zones} zone{'s' * (self.zones > 1)})"

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.display, self.method, self.step)))


@dataclass(frozen=True)
class CandidateGroup:
    """Candidates that share one target: the input at the size of `display`."""

    name: str
    display: Display
    reference: GradingReference
    candidates: dict[CandidateLabel, Display]
    has_chosen_methods: bool
    """If not, the labels give the display's method for pictures."""

    def candidates_for(self, *, stimulus: bool) -> Iterator[tuple[CandidateLabel, Display]]:
        """The candidates, with the method that `run` would use for such an input."""
        for label, display in self.candidates.items():
            chosen = label.method if self.has_chosen_methods else None
            yield label._replace(method=method_for(display, chosen, stimulus=stimulus)), display


def plan(
    displays: Sequence[str],
    methods: Sequence[str],
    sweeps: Sequence[Sweep],
    grade_for: str = "brightest",
) -> list[CandidateGroup]:
    """One group for each display, with the methods and sweeps that apply to it.

    A method or a sweep that applies to no display is an error.
    """
    loaded = {text: load_display(text) for text in displays}
    known = {name: None for each in loaded.values() for name in family_of(each).methods}
    for method in methods:
        if function := FunctionName.parse(method):
            function.load()  # Report a bad file once, not for every input.
        elif name_of(method) not in (*known, "all"):
            raise DuoluxError(unknown("method", name_of(method), [*known, "all"]))
    for sweep in sweeps:
        if not any(map(sweep.fits, loaded.values())):
            raise DuoluxError(
                f"--vary {sweep.key}: no display here has that part; add one that has"
            )
    names = [display.name for display in loaded.values()]
    named = {
        display.name if names.count(display.name) == 1 else text: display
        for text, display in loaded.items()
    }
    references = grading_references(named, grade_for)
    groups = []
    for name, display in named.items():
        chosen = _methods(display, methods)
        used = chosen or [method_for(display, None, stimulus=False)]
        candidates = _candidates(name, display, used, sweeps)
        groups.append(CandidateGroup(name, display, references[name], candidates, bool(chosen)))
    return groups


def _candidates(
    name: str, display: Display, methods: Sequence[str], sweeps: Sequence[Sweep]
) -> dict[CandidateLabel, Display]:
    steps: list[tuple[str | None, float | None, Display]] = [
        (sweep.key, *step)
        for sweep in sweeps
        if sweep.fits(display)
        for step in sweep.steps(display)
    ] or [(None, None, display)]
    for key, value, varied in steps:
        warn_if_uncovered(varied, f"{name} with {key}={value:g}" if key else name)
    return {
        CandidateLabel(name, method, key, value, each.leds.count if each.leds else None): each
        for method in methods
        for key, value, each in steps
    }


def _methods(display: Display, asked: Sequence[str]) -> list[str]:
    table, found = family_of(display).methods, []
    for text in asked:
        if function := FunctionName.parse(text):
            found.append(str(function))
        elif name_of(text) == "all":
            found += list(table)
        elif name_of(text) in table:
            found.append(str(choose(text, table, "method")))
    if asked and not found:
        log.warning("%s has none of those methods, so it uses its default", display.name)
    return found
