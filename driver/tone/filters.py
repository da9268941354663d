"""Resampling, blurs and pyramids for the local operators.

Pillow and SciPy load on first use: the frame path imports this module with the table.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.floating[Any]]
"""float32, (H, W); or (3, H, W) where a name says colour."""

_COARSE_SIGMA_PX = 2.5


def resized(plane: Plane, shape: tuple[int, ...], box: bool = False) -> Plane:
    """Bilinear, widened when shrinking; or the mean of each `box`. Neither overshoots."""
    from PIL import Image

    if plane.shape == shape:
        return plane
    how = Image.Resampling.BOX if box else Image.Resampling.BILINEAR
    return np.asarray(
        Image.fromarray(plane.astype(np.float32, copy=False)).resize(shape[::-1], how)
    )


def reduced(plane: Plane, factor: float, box: bool = False) -> Plane:
    """Smaller by `factor`, if that is over 1."""
    return resized(plane, tuple(math.ceil(side / max(factor, 1)) for side in plane.shape), box)


def blur(plane: Plane, sigma_px: float) -> Plane:
    """A Gaussian, with the borders mirrored. A wide one is taken at a lower resolution."""
    from scipy import ndimage

    factor = max(int(sigma_px / _COARSE_SIGMA_PX), 1)
    # Going down and coming back up each blur by a triangle, whose variance is 1/6.
    sigma = math.sqrt((sigma_px / factor) ** 2 - (factor > 1) / 3)
    return resized(ndimage.gaussian_filter(reduced(plane, factor), sigma), plane.shape)


def pyramid(plane: Plane, levels: int = 32, box: bool = False) -> list[Plane]:
    """The plane and its halvings, down to two pixels a side."""
    planes = [plane]
    while len(planes) < levels and min(planes[-1].shape) > 2:
        planes.append(reduced(planes[-1], 2, box))
    return planes


def widest_calm(plane: Plane, steps: Iterable[tuple[Plane, Plane]], threshold: float) -> Plane:
    """For each pixel, the last blur before the first whose contrast reaches `threshold`.

    `steps` gives each blur of `plane`, finest first, with its contrast against a wider one. The
    choice fades over the upper half of the threshold, or contours would show where it changes.
    """
    chosen, calm = plane.copy(), np.ones_like(plane)
    for blurred, contrast in steps:
        np.clip(2 - np.abs(contrast) * (2 / threshold), 0, calm, out=calm)
        chosen += calm * (blurred - chosen)
    return chosen
