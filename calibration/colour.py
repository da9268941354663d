"""Linear RGB spaces, from the chromaticities of their primaries."""

import numpy as np

from duolux.calibration.profile import Primaries
from duolux.calibration.response import Floats


def rgb_to_xyz(primaries: Primaries) -> Floats:
    """The normalised primary matrix: white has Y = 1 (SMPTE RP 177)."""
    xyz = np.array([[x, y, 1 - x - y] for x, y in primaries]).T
    matrix: Floats = xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / xyz[1, 3])
    return matrix


def luminance_weights(primaries: Primaries) -> tuple[float, float, float]:
    red, green, blue = rgb_to_xyz(primaries)[1].tolist()
    return red, green, blue
