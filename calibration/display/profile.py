"""The validated contents of a display profile. docs/profiles.md defines each key."""

from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.display.light_table import LightTable
from duolux.calibration.display.wiring import ProfileTable, Wiring
from duolux.calibration.standards.colour import Point, Primaries, encloses_white

FORMAT = 1
MAX_PIXELS = 1 << 26
MAX_LEDS = 1 << 20
MAX_KNOTS = 1024
MAX_PSF_SIDE = 1025
MAX_SIZE_RATIO = 32
"""How many times larger or smaller than the front panel a rear image may be."""
_SPREAD_KEYS = "psf_sigma_px", "psf_weight", "psf_file", "psf_step_px"

Positive = Annotated[float, Meta(ge=1e-9, le=1e9)]
Fraction = Annotated[float, Meta(ge=0, le=1)]
Side = Annotated[int, Meta(ge=1, le=16384)]
Bits = Annotated[int, Meta(ge=6, le=16)]
Length = Annotated[float, Meta(ge=0.1, le=1e6)]
Row = tuple[float, float, float]
Curve = Annotated[tuple[Fraction, ...], Meta(min_length=2, max_length=65536)]


class Modulator(ProfileTable, frozen=True, kw_only=True):
    """A panel or an array of LEDs: anything that is driven by integer codes."""

    bits: Bits

    @property
    def top(self) -> int:
        """The highest code."""
        return (1 << self.bits) - 1

    @property
    def dtype(self) -> np.dtype[np.unsignedinteger]:
        return np.dtype(np.uint8 if self.bits <= 8 else np.uint16)


class Panel(Modulator, frozen=True, kw_only=True):
    """A light valve: transmittance = 1/contrast + (1 - 1/contrast) × response(code / top)."""

    width: Side
    height: Side
    contrast: Annotated[float, Meta(gt=1, le=1e9)]
    gamma: Annotated[float, Meta(ge=0.1, le=10)]
    response: tuple[Curve, ...] | None = None
    """Measured curves that replace the power law: one, or one for each channel, from 0 to 1."""

    def check(self, key: str) -> None:
        if self.width * self.height > MAX_PIXELS:
            raise DuoluxError(f"{key} has over {MAX_PIXELS >> 20} megapixels; check its size")
        if self.response is not None and len(self.response) not in (1, 3):
            raise DuoluxError(f"{key}.response has {len(self.response)} curves; give 1 or 3")
        for curve in self.response or ():
            _check_curve(curve, f"{key}.response")


class Front(Panel, frozen=True, kw_only=True):
    pixel_pitch_mm: Positive
    channels: Literal[1, 3]
    response_ms: Annotated[float, Meta(ge=0, le=1000)] | None = None
    """The time that a pixel takes from 10% to 90% of a change. Only `evaluate` uses it."""


class Rear(Panel, frozen=True, kw_only=True):
    """A grey imager behind the front panel."""

    mirrored: bool = False
    homography: tuple[Row, Row, Row] | None = None
    """Maps its pixels, as the viewer sees them, to front pixels. None: it covers the front."""

    def check(self, key: str) -> None:
        super().check(key)
        if self.response is not None and len(self.response) != 1:
            raise DuoluxError(f"{key}.response has several curves but {key} is grey; give one")

    def check_behind(self, key: str, front: Front) -> None:
        """Refuse a homography that folds the image or puts it far from the front panel."""
        if self.homography is None:
            return
        matrix, remedy = np.array(self.homography), "run `duolux calibrate align`"
        matrix /= max(np.abs(matrix).max(), 1e-300)
        corners = np.array([[x, y, 1.0] for x in (0, self.width) for y in (0, self.height)])
        depth = corners @ matrix[2]
        before_horizon = abs(np.sign(depth).sum()) == 4 and min(abs(depth)) > max(abs(depth)) / 1e3
        if not (before_horizon and np.linalg.cond(matrix) < 1e12):
            raise DuoluxError(f"{key}.homography folds the image; {remedy}")
        with np.errstate(all="ignore"):
            seen = corners @ matrix[:2].T / depth[:, None] / (front.width, front.height)
        if np.abs(seen).max() > MAX_SIZE_RATIO or np.ptp(seen, axis=0).min() < 1 / MAX_SIZE_RATIO:
            raise DuoluxError(f"{key}.homography puts the image far from the panel's; {remedy}")


class Back(Rear, frozen=True, kw_only=True):
    """The back panel of a dual-layer display."""

    gap_mm: Annotated[float, Meta(ge=0, le=1000)]
    refractive_index: Annotated[float, Meta(ge=1, le=3)] | None = None


class Projector(Rear, frozen=True, kw_only=True):
    blur_sigma_px: Annotated[float, Meta(ge=0, le=256)]
    """In the front panel's pixels."""
    vignetting: tuple[tuple[Annotated[float, Meta(gt=0, le=1)], ...], ...] | None = None
    """Relative brightness on an even grid whose corners are the front's corner pixels."""

    def check(self, key: str) -> None:
        super().check(key)
        rows = self.vignetting
        if rows is not None and (len({len(row) for row in rows}) != 1 or not rows[0]):
            raise DuoluxError(f"{key}.vignetting is not a grid; give rows of equal length")
        if rows is not None and max(len(rows), len(rows[0])) > MAX_KNOTS:
            raise DuoluxError(f"{key}.vignetting is over {MAX_KNOTS} a side; give a coarser grid")


class Leds(Modulator, frozen=True, kw_only=True):
    """One LED adds gain × response(code / top) × peak × its light (see led_light.py)."""

    layout: Literal["hex", "grid"]
    rows: Side
    columns: Side
    short_odd_rows: bool = False
    origin_px: Point
    pitch_px: tuple[Length, Length]
    peak_cd_m2: Positive
    watts_each: Positive
    power_limit_w: Positive
    psf_sigma_px: Annotated[tuple[Length, ...], Meta(min_length=1, max_length=16)] = ()
    psf_weight: tuple[Annotated[float, Meta(ge=0, le=1e6)], ...] = ()
    psf_file: LightTable | None = None
    """A path in the profile's text, and that file's table once loaded. So is `maps_file`."""
    psf_step_px: Length | None = None
    edge_reflectance: Fraction | None = None
    maps_file: LightTable | None = None
    response: Curve | None = None
    gain: tuple[Annotated[float, Meta(ge=0, le=100)], ...] | None = None
    offset_px: tuple[Point, ...] | None = None
    tint: tuple[Positive, Positive, Positive] | None = None
    """The backlight's red, green and blue, relative to the display's white."""
    effective_peak_cd_m2: Positive | None = None

    @property
    def count(self) -> int:
        short = self.layout == "hex" and self.short_odd_rows
        return self.rows * self.columns - short * (self.rows // 2)

    def check(self, key: str) -> None:
        if self.count > MAX_LEDS:
            raise DuoluxError(f"{key} has {self.count} LEDs; the limit is {MAX_LEDS}")
        self._check_light(key)
        if len(self.psf_weight) != len(self.psf_sigma_px):
            raise DuoluxError(
                f"{key}.psf_weight has {len(self.psf_weight)} values but {key}.psf_sigma_px has "
                f"{len(self.psf_sigma_px)}; give one weight for each sigma"
            )
        for name, values in (("gain", self.gain), ("offset_px", self.offset_px)):
            if values is not None and len(values) != self.count:
                raise DuoluxError(
                    f"{key}.{name} has {len(values)} values but there are {self.count} LEDs; "
                    "give one for each"
                )
        for name, factors in (("psf_weight", self.psf_weight), ("gain", self.gain)):
            if factors and max(factors) < 1e-6:
                raise DuoluxError(f"{key}.{name} is all zero; the LEDs would give no light")
        if self.response is not None:
            _check_curve(self.response, f"{key}.response")

    def _check_light(self, key: str) -> None:
        """The light is given in exactly one way, with only the keys that go with it."""
        given = [name for name in ("psf_sigma_px", "psf_file", "maps_file") if getattr(self, name)]
        if not given:
            raise DuoluxError(f"{key}.psf_sigma_px is missing; add it, or psf_file or maps_file")
        unused = {
            "psf_sigma_px": ("psf_step_px",),
            "psf_file": ("psf_sigma_px", "psf_weight"),
            "maps_file": (*_SPREAD_KEYS, "edge_reflectance", "offset_px"),
        }[given[-1]]
        for name in unused:
            if getattr(self, name):
                raise DuoluxError(f"{key}.{name} has no meaning beside {given[-1]}; remove one")
        if self.psf_file is not None:
            _check_psf_table(self.psf_file, f"{key}.psf_file")
            if self.psf_step_px is None:
                raise DuoluxError(f"{key}.psf_step_px is missing; psf_file needs it")
        if self.maps_file is not None:
            _check_maps(self.maps_file, self.count, f"{key}.maps_file")

    def check_behind(self, key: str, front: Front) -> None:
        """Refuse a lattice whose light misses the front panel."""
        if self.maps_file is not None:
            return
        reach = 3 * max(self.psf_sigma_px, default=0)
        if self.psf_file is not None and self.psf_step_px is not None:
            reach = self.psf_step_px * max(self.psf_file.shape) / 2
        counts, sides = (self.columns, self.rows), (front.width, front.height)
        for start, pitch, count, side in zip(
            self.origin_px, self.pitch_px, counts, sides, strict=True
        ):
            if start - reach > side or start + pitch * count + reach < 0:
                raise DuoluxError(f"{key}.origin_px puts every LED off the panel; check it")


class Display(ProfileTable, frozen=True, kw_only=True):
    """A front panel, and the LEDs, back panel or projector that light it."""

    format: int
    name: Annotated[str, Meta(min_length=1, max_length=200)]
    kind: Literal["led", "dual-layer", "projector"]
    description: str = ""
    modelled: bool = False
    peak_cd_m2: Positive | None = None
    primaries: Primaries | None = None
    front: Front
    leds: Leds | None = None
    back: Back | None = None
    projector: Projector | None = None
    wiring: Wiring | None = None

    def __post_init__(self) -> None:
        needs = {
            "led": {"leds"},
            "dual-layer": {"back", "peak_cd_m2"},
            "projector": {"projector", "peak_cd_m2"},
        }[self.kind]
        for key in ("leds", "back", "projector", "peak_cd_m2"):
            if key in needs and getattr(self, key) is None:
                raise DuoluxError(f"{key} is missing; kind = {self.kind!r} needs it")
            if key not in needs and getattr(self, key) is not None:
                raise DuoluxError(f"{key} has no meaning for kind = {self.kind!r}; remove it")
        front = self.front
        front.check("front")
        (key,) = needs - {"peak_cd_m2"}
        self.rear.check(key)
        self.rear.check_behind(key, front)
        if self.primaries is not None and not encloses_white(self.primaries):
            raise DuoluxError(
                "primaries do not enclose their white; give xy of red, green, blue, white"
            )
        if self.wiring is not None:
            if self.leds is None:
                raise DuoluxError("wiring describes LEDs, and this display has none; remove it")
            self.wiring.check(
                self.leds.count, self.leds.bits, front.width, front.height, front.bits
            )

    @property
    def rear(self) -> Leds | Back | Projector:
        """Whichever modulator is behind the front panel."""
        rear = self.leds or self.back or self.projector
        assert rear is not None
        return rear

    @property
    def tint(self) -> tuple[float, float, float]:
        """The backlight's colour cast; a grey display has none."""
        cast = self.leds.tint if self.leds is not None and self.front.channels == 3 else None
        return cast or (1.0, 1.0, 1.0)

    @property
    def light_shape(self) -> tuple[int, int, int]:
        return self.front.height, self.front.width, self.front.channels

    @property
    def front_shape(self) -> tuple[int, int, int]:
        return self.front.height, self.front.width, 3

    @property
    def back_shape(self) -> tuple[int, ...]:
        rear = self.rear
        return (rear.count,) if isinstance(rear, Leds) else (rear.height, rear.width, 3)


def check_display(display: object) -> None:
    """For a public function's argument, which is easily given as a name."""
    if not isinstance(display, Display):
        raise DuoluxError(f"{display!r} is not a display; pass duolux.load_display(NAME)")


def _check_psf_table(table: LightTable, key: str) -> None:
    if len(table.shape) != 2 or not all(side % 2 for side in table.shape):
        raise DuoluxError(f"{key} is {table}; give two odd sides, with the LED at the centre")
    if max(table.shape) > MAX_PSF_SIDE:
        raise DuoluxError(
            f"{key} is {table}, over {MAX_PSF_SIDE} a side; crop it, or take a longer psf_step_px"
        )


def _check_maps(table: LightTable, count: int, key: str) -> None:
    if len(table.shape) != 3 or table.shape[0] != count or min(table.shape[1:]) < 2:
        raise DuoluxError(
            f"{key} is {table}; give {count} maps, one for each LED, of 2 x 2 or more"
        )
    if max(table.shape[1:]) > MAX_KNOTS:
        raise DuoluxError(f"{key} is {table}, over {MAX_KNOTS} a side; give a coarser grid")


def _check_curve(curve: tuple[float, ...], key: str) -> None:
    if curve[0] != 0 or curve[-1] != 1:
        raise DuoluxError(f"{key} runs from {curve[0]} to {curve[-1]}; scale it from 0 to 1")
    if any(after < before for before, after in pairwise(curve)):
        raise DuoluxError(f"{key} falls somewhere; each value must be at least the one before")
