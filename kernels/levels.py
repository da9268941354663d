"""A caller's levels for the rear modulator, and the backlight that they give.

A level is linear light, from 0 to 1: an LED's, or that of a pixel of a back panel or projector.
"""

import numpy as np
from numpy.typing import ArrayLike

from duolux.calibration.base.errors import DuoluxError
from duolux.calibration.base.types import Floats, Light
from duolux.calibration.display.profile import Display, check_display
from duolux.kernels.family import family_of


def checked_levels(display: Display, levels: object) -> Floats:
    """One finite number for each LED, or a plane: the sub-pixels of a grey imager average."""
    shape = display.back_shape
    remedy = f"give an array of shape {shape} for {display.name}, with numbers from 0 to 1"
    try:
        values = np.asarray(levels)
    except Exception as error:  # Another library's array can raise anything.
        raise DuoluxError(f"the levels are not an array ({error}); {remedy}") from error
    if values.dtype.kind not in "fiub":
        found = "None" if levels is None else f"of type {values.dtype}"
        raise DuoluxError(f"the levels are {found}; {remedy}")
    is_grey = len(shape) == 3 and values.shape in (shape[:2], (*shape[:2], 1))
    if values.shape != shape and not is_grey:
        if (values.size,) == shape:
            remedy = "flatten them row by row, with .ravel()"
        raise DuoluxError(f"the levels have shape {values.shape}; {remedy}")
    if bad := values.size - np.count_nonzero(np.isfinite(values)):
        raise DuoluxError(f"{bad} of the levels are NaN or infinite; {remedy}")
    return values.mean(axis=2, dtype=float) if values.ndim == 3 else values.astype(float)


def backlight(display: Display, levels: ArrayLike) -> Light:
    """The (H, W) light in cd/m² that `levels` give, seen through a white front panel.

    `levels` are from 0 to 1, in `display.back_shape`. They are not rounded to codes, and the power
    limit is not applied.
    """
    check_display(display)
    limited = checked_levels(display, levels).clip(0, 1)
    return family_of(display).backlight(display, limited).astype(np.float32)
