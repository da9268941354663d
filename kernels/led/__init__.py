"""An LCD in front of an array of LEDs."""

from functools import partial

from duolux.kernels.family import Family
from duolux.kernels.led.optics import LedOptics
from duolux.kernels.led.published import Crosstalk, Trentacoste

FAMILY = Family(
    methods={"trentacoste": Trentacoste, "crosstalk": Crosstalk},
    optics=LedOptics,
    exact_optics=partial(LedOptics, exact=True),
)
