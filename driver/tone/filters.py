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


def resized(plane: Plane, shape: tuple[int, ...]) -> Plane:
    """Bilinear, widened when shrinking. It never overshoots."""
    from PIL import Image

    if plane.shape == shape:
        return plane
    image = Image.fromarray(plane.astype(np.float32, copy=False))
    return np.asarray(image.resize((shape[1], shape[0]), Image.Resampling.BILINEAR))


def reduced(plane: Plane, factor: float) -> Plane:
    """Smaller by `factor`, if that is over 1."""
    return resized(plane, tuple(math.ceil(side / max(factor, 1)) for side in plane.shape))


def blur(plane: Plane, sigma_px: float) -> Plane:
    """A Gaussian, with the borders mirrored. A wide one is taken at a lower resolution."""
    from scipy import ndimage

    small = reduced(plane, int(sigma_px / _COARSE_SIGMA_PX))
    factors = np.divide(plane.shape, small.shape)
    # Going down and coming back up each blur by a triangle, whose variance is 1/6.
    sigmas = np.sqrt((sigma_px / factors) ** 2 - (factors > 1) / 3)
    return resized(ndimage.gaussian_filter(small, sigmas), plane.shape)


def pyramid(plane: Plane, levels: int = 32) -> list[Plane]:
    """The plane and its halvings, down to two pixels a side."""
    planes = [plane]
    while len(planes) < levels and min(planes[-1].shape) > 2:
        planes.append(reduced(planes[-1], 2))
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
