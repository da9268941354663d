"""What each kind of display supplies: its methods, and the optics behind its front panel."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Protocol

from msgspec import Meta

from duolux.calibration.base.types import Floats
from duolux.calibration.display.lattice import luminance_range
from duolux.calibration.display.profile import Display
from duolux.kernels.passes import Backend
from duolux.kernels.passes.image import Backlight
from duolux.kernels.passes.memory import Array
from duolux.kernels.passes.perceptual import CellStatistics

FixedLuminance = Annotated[
    Annotated[float, Meta(ge=1e-3, le=1e6)] | None,
    Meta(
        description="the backlight, through a white front panel; by default a quarter of the peak"
    ),
]


def fixed_luminance(display: Display, cd_m2: float | None) -> float:
    return cd_m2 or luminance_range(display).peak_cd_m2 / 4


class Method(ABC):
    """Chooses the rear modulator's codes. Made as `Method(display, backend, **options)`."""

    cells: CellStatistics | None = None
    """For a `Preparer` to gather, if the method starts from them."""

    @abstractmethod
    def solve(self, light: Array, back: Array) -> Array | None:
        """Fill `back`. May return modified light, which the front panel then shows instead."""

    def reset(self) -> None:  # noqa: B027
        """Forget earlier frames."""

    def counters(self) -> dict[str, int]:
        """The method's own totals over all frames so far, for the daemon's status."""
        return {}

    def bypassing_user_code(self) -> AbstractContextManager[None]:
        """Within this, a user's function is not called, and its last levels are used again."""
        return nullcontext()


class GivenLevels(Method):
    """Encodes levels that were chosen elsewhere."""

    @abstractmethod
    def set_levels(self, levels: Floats) -> None:
        """From 0 to 1: one for each LED, or a plane at the imager's size."""


class Optics(Protocol):
    """The light behind the front panel, from the rear modulator's codes alone."""

    def __call__(self, back: Array) -> Backlight: ...


@dataclass(frozen=True)
class Family:
    """The methods and the optics of one kind of display."""

    methods: Mapping[str, Callable[..., Method]]
    """The first is the default."""
    exact_method: str
    """The method for stimuli, whose light must be what was asked for."""
    optics: Callable[[Display, Backend], Optics]
    """Fast enough for every frame."""
    exact_optics: Callable[[Display, Backend], Optics]
    """For the emulator."""
    given_levels: Callable[[Display, Backend], GivenLevels]
    backlight: Callable[[Display, Floats], Floats]
    """The (H, W) light that such levels give before they are rounded, on the host."""


_PACKAGES = {"led": "led", "dual-layer": "dual", "projector": "projector"}


def family_of(display: Display) -> Family:
    family: Family = import_module(f"duolux.kernels.{_PACKAGES[display.kind]}").FAMILY
    return family
