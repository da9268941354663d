"""Passes that choose LED levels by minimising a cost. docs/methods.md gives the equations.

Planes hold one value for each cell (see `passes/led.py`). A stack of C colour planes is
(C, h, w), and errors are in PU21 units.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from duolux.kernels.passes.led import Plan
from duolux.kernels.passes.memory import Array, Memory

FAINT = 1e-6
"""cd/m² that keep ratios finite."""
FOCUSED = 0.65
"""The share of a pixel's light that the eye keeps out of its veil."""

# The shape of the cost, fitted to the error through the whole eye model on real scenes.
DARK_RANGE = 5.5
"""A cell's dark pixels lie within this many times its darkest."""
DARK_ONSET = 0.15
DARK_SPREAD = 0.55
VEIL_MASKING = 0.5
"""A cell's darkest pixels get less of the veil than its average one."""
LEAK_KNEE_CD_M2 = 1.0
"""PU21 is linear below about this, and logarithmic above."""
MIN_CLIP_AREA = 0.002
"""Even one pixel that clips counts as this share of its cell."""
LEAK_FREE_SHARE = 0.5
"""A backlight below this share of contrast × a cell's darkest light counts as free of leak."""
HEADROOM = 1.04
START_GAIN = 5.6

# The descent.
LOWEST_LOG2_LEVEL = -20.0
CLIP_OFFSET = 2.0
"""The clipping cost's knee lies this many softnesses below the need, and its tail reaches above."""
CLIP_TAIL = 40.0
"""In softnesses. The tail is level from here on, so that it never becomes denormal."""
LEAST_PULL = 2.0**-20
"""Each pull on an LED counts as at least this share of the opposite one, which bounds a step."""
MOMENTUM = 0.64

# The limit penalty grows with an LED's power, so that bright areas dim before dark ones. At the
# limit it balances the LEDs' net pull, weighted by level × (SATURATED_LEVEL - level). Elsewhere it
# is multiplied by min(Σ power / budget, MAX_BUDGET_RATIO) ^ RAMP_EXPONENT.
SATURATED_LEVEL = 1.05
MAX_BUDGET_RATIO = 2.0
RAMP_EXPONENT = 8
POWER_KNOTS_PER_STOP = 32.0

# The filter over time.
RETENTION = 0.75
"""The share of a level's distance from its target that is left after a frame with nothing new."""
BACKLASH = 0.02
"""A level rests once it is this near its target, so that noise does not reach the LEDs."""
NOVELTY_FLOOR_CD_M2 = 0.2
"""Added to light before it is compared between frames, so that changes in black count little."""
RISE_STOPS = 0.28
"""A cell that is this much brighter than anything near it was halves its LEDs' retention."""
FALL_STOPS = 1.0
"""The same, for a cell that was brighter than anything near it is now."""
SCENE_CUT_STOPS = 0.1
"""The mean novelty at which the last frame is mostly forgotten. Pans have none, and cuts over 1."""
MOTION_STOPS = 0.01
"""The mean change from motion that halves novelty at the border, where a pan brings things in."""
RELEASE_RETENTION = 0.1
"""An LED that retains less than this drops its quantiser's hysteresis as well."""


class Costs(NamedTuple):
    """What a backlight B costs in each cell."""

    leak: Array
    """(4, C, h, w). For each channel: the light at which it starts to leak; the range of light over
    which the rest of the cell joins in; the weight; and 1 / the leak that doubles what is seen."""
    clip: Array
    """(3, h, w): log2 of the B below which the cell clips; the weight; a first guess at a level."""


class Descent(NamedTuple):
    lattice: Plan
    """From levels to B."""
    leak: float
    """The front panel's least transmittance."""
    power_weight: float
    """The cost of a unit of level, above 0."""
    level_budget: float
    """The power that the limit allows, in LEDs at full."""
    prior: float
    """How strongly each level is drawn to its first guess, which is smooth."""
    schedule: NDArray[np.float32]
    """(iterations, 2), on the host: the softness of clipping and the step size, both in stops."""
    state: Array
    """(5, LEDs) scratch."""
    power_curve: Array | None = None
    """An LED's power, 0 to 1, at even steps of its log2 level from `LOWEST_LOG2_LEVEL` to 0, and
    linear between them. None if its power is its level."""


class PerceptualPasses(Protocol):
    def cell_statistics(self, light: Array, cell_px: int, peak: float, out: Array) -> None:
        """(4, C, h, w): the mean, minimum, maximum and mean square of min(light, peak)."""

    def veil_sensitivity(self, statistics: Array, veil: Array, out: Array) -> None:
        """(C, h, w): how visible it would be in each cell if its veil were to dim."""

    def cell_costs(
        self,
        statistics: Array,
        veil: Array,
        glare_weight: Array,
        gains: Array,
        contrast: float,
        smooth_cd_m2: float,
        out: Costs,
    ) -> None:
        """The costs that an eye would give.

        `glare_weight` is `veil_sensitivity` spread by the veil: what depends on each cell's light.
        `gains` is (2, h, w): a factor on the clipping weight, and 1 / B with every LED full on.
        Where it is free of leak, the backlight is kept at `smooth_cd_m2` or more.
        """

    def corner_costs(
        self,
        statistics: Array,
        full_light: Array,
        margin_cd_m2: float,
        clip_weight: float,
        out: Costs,
    ) -> None:
        """Costs that forbid clipping, on the (h + 1, w + 1) corners of the cells, for one channel.

        A corner takes the extremes of the cells around it. Unless they are black, it needs
        their brightest light + `margin_cd_m2`, but no more than `full_light`.
        """

    def descend(self, costs: Costs, descent: Descent, levels: Array) -> None:
        """Start from the guess, and run every iteration of `descent.schedule`.

        Each multiplies an LED's level by a power of the ratio of two pulls on it: up, from the
        cells that clip, and down, from those that leak and from the cost of power.
        """

    def cell_novelty(
        self,
        statistics: Array,
        target_light: Array,
        shown_light: Array,
        history: Array,
        out: Array,
        continuity: Array,
    ) -> None:
        """How urgently each cell needs its backlight to go from `shown_light` to `target_light`.

        A cell is novel if its light cannot have moved there from a neighbour, or away to one.
        `continuity[0]` becomes 1 if no cell is novel, and falls to 0 at a cut. `history` is
        (2, 2, h, w): scratch, and the last frame's brightest light and greatest mean square.
        """

    def smooth_levels(
        self,
        target: Array,
        urgency: Array,
        site: Array,
        continuity: Array,
        levels: Array,
        held: Array,
    ) -> None:
        """Move `levels` towards `target`: slowly, unless urgency.flat[site] or a cut says not to.

        `held` is the quantiser's, and becomes -1 for the LEDs that start afresh.
        """


class CellStatistics:
    """A method's `cell_statistics`. The pass that makes a frame's light may gather them early."""

    def __init__(self, memory: Memory, shape: tuple[int, ...], cell_px: int, peak: float) -> None:
        self.values, self.cell_px, self.peak = memory.zeros((4, *shape)), cell_px, peak
        self.gathered_from: Array | None = None
        self._has_run = False

    def fits(self, light: Array) -> bool:
        height, width, channels = light.shape
        grid = -(-height // self.cell_px), -(-width // self.cell_px)
        return bool(self.values.shape[1:] == (channels, *grid))

    def of(self, light: Array, passes: PerceptualPasses) -> Array:
        """The first call always runs the pass, so that it is loaded before a repeat needs it."""
        gathered_from, self.gathered_from = self.gathered_from, None
        if gathered_from is not light or not self._has_run:
            passes.cell_statistics(light, self.cell_px, self.peak, self.values)
            self._has_run = True
        return self.values
