"""What many tests need: small displays, the shared data, outside tools and the command line."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from duolux import load_display
from duolux.calibration.profile_file import with_values

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def shared(*parts):
    """A path under ../shared; the test is skipped where that is absent."""
    path = SHARED.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs ../shared/{'/'.join(parts)}")
    return path


def referee(module):
    """One of the independent referee's modules: optics, perception, targets or referee."""
    folder = str(shared("referee"))
    if folder not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(module)


def unavailable(reason):
    """Skip on a developer's machine, and fail in CI, which installs everything."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def tool(name):
    return shutil.which(name) or unavailable(f"needs {name}; see .ci/packages")


def small_led(values=None):
    """A 320 x 180 corner of hdr47, with dotted keys replaced."""
    size = {"front.width": 320, "front.height": 180, "leds.rows": 7, "leds.columns": 11}
    return with_values(
        load_display("hdr47"), {"name": "small", "wiring": None, **size, **(values or {})}
    )


def scene(shape, seed=0, peak=1500.0):
    """Light with soft colour, fine grain, a dark corner and a few lamps."""
    height, width, channels = shape
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:height, :width] / max(height, width)
    waves = [np.sin(9 * (a * x + b * y) + 6 * c) for a, b, c in rng.random((channels, 3))]
    light = peak / 50 * np.exp(np.dstack(waves) + 0.2 * rng.standard_normal(shape))
    light[: height // 3, : width // 3] *= 0.003
    for at_x, at_y in rng.random((3, 2)) * (x.max(), y.max()):
        light[np.hypot(x - at_x, y - at_y) < 0.025] = peak * rng.uniform(0.5, 1, channels)
    return light.astype(np.float32)


def duolux(*words, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "duolux", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)
